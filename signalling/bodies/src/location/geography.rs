//! Points and areas, coded as in TS 23.032.

use std::f64::consts::TAU;

use keyup_xmlsec::xml::Element;
use serde::{Deserialize, Serialize};

use super::{NAMESPACE, sensitive};
use crate::document::Secrecy::{Open, Sensitive};
use crate::document::{Opener, Sealer, Secrecy, children, only};
use crate::{List, OpenError};

/// The top bit of a coordinate's three bytes.
const SIGN: u32 = 1 << 23;
const LATITUDE_STEP: f64 = 90.0 / SIGN as f64;
const LONGITUDE_STEP: f64 = 180.0 / SIGN as f64;
/// The mean radius of the WGS 84 ellipsoid, in metres.
const EARTH_RADIUS: f64 = 6_371_008.8;

/// A point on the WGS 84 ellipsoid, to within 3 m (TS 23.032 6.1).
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Point {
    /// A sign, set for south, and a magnitude.
    latitude: u32,
    /// In two's complement.
    longitude: u32,
}

impl Point {
    /// The point so many degrees north and east, if these are within 90 and 180.
    pub fn from_degrees(latitude: f64, longitude: f64) -> Option<Self> {
        let magnitude = ((latitude.abs() / LATITUDE_STEP) as u32).min(SIGN - 1);
        let east = (longitude / LONGITUDE_STEP).floor() as i32;
        (latitude.abs() <= 90.0 && longitude.abs() <= 180.0).then_some(Self {
            latitude: if latitude < 0.0 {
                SIGN | magnitude
            } else {
                magnitude
            },
            longitude: east.cast_unsigned() % (2 * SIGN),
        })
    }

    /// Degrees north; negative for south.
    pub fn latitude(self) -> f64 {
        let degrees = f64::from(self.latitude % SIGN) * LATITUDE_STEP;
        if self.latitude < SIGN {
            degrees
        } else {
            -degrees
        }
    }

    /// Degrees east; negative for west.
    pub fn longitude(self) -> f64 {
        f64::from((self.longitude << 8).cast_signed() >> 8) * LONGITUDE_STEP
    }

    /// The latitude and the longitude as 24-bit codes, which floor control also carries.
    pub const fn codes(self) -> (u32, u32) {
        (self.latitude, self.longitude)
    }

    /// The point with these [`codes`](Self::codes), if each has 24 bits.
    pub fn from_codes(latitude: u32, longitude: u32) -> Option<Self> {
        (latitude < 2 * SIGN && longitude < 2 * SIGN).then_some(Self {
            latitude,
            longitude,
        })
    }

    /// The metres to `other` along a great circle, which is within 0.6 % of the ellipsoid's.
    pub fn distance(self, other: Self) -> f64 {
        let haversine = |degrees: f64| (degrees / 720.0 * TAU).sin().powi(2);
        let (from, to) = (self.latitude(), other.latitude());
        let narrowing = from.to_radians().cos() * to.to_radians().cos();
        let chord =
            haversine(to - from) + narrowing * haversine(other.longitude() - self.longitude());
        2.0 * EARTH_RADIUS * chord.min(1.0).sqrt().asin()
    }

    fn read(point: Element<'_>, opener: &Opener<'_>, secrecy: Secrecy) -> Result<Self, OpenError> {
        let coordinate = |name| match opener.required_child(point, name, secrecy)? {
            code if code < 2 * SIGN => Ok(code),
            _ => Err(OpenError::Value(name)),
        };
        Ok(Self {
            longitude: coordinate("longitude")?,
            latitude: coordinate("latitude")?,
        })
    }

    fn write(self, sealer: &mut Sealer<'_>) {
        sensitive(sealer, "longitude", "threebytes", Some(&self.longitude));
        sensitive(sealer, "latitude", "threebytes", Some(&self.latitude));
    }
}

/// Where a client is.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct Position {
    /// Its place on the ellipsoid.
    pub point: Point,
    /// Metres above the ellipsoid.
    pub altitude: Option<i16>,
    /// The uncertainty code of TS 23.032 6.2, up to 127.
    pub horizontal_accuracy: Option<u8>,
    /// The uncertainty code of TS 23.032 6.4, up to 127.
    pub vertical_accuracy: Option<u8>,
}

impl From<Point> for Position {
    fn from(point: Point) -> Self {
        Self {
            point,
            altitude: None,
            horizontal_accuracy: None,
            vertical_accuracy: None,
        }
    }
}

impl Position {
    pub(super) fn read(element: Element<'_>, opener: &Opener<'_>) -> Result<Self, OpenError> {
        Ok(Self {
            point: Point::read(element, opener, Sensitive)?,
            altitude: opener.child(element, "altitude", Sensitive)?,
            horizontal_accuracy: opener.child(element, "horizontalaccuracy", Sensitive)?,
            vertical_accuracy: opener.child(element, "verticalaccuracy", Sensitive)?,
        })
    }

    pub(super) fn write(&self, sealer: &mut Sealer<'_>) {
        const CODE: &str = "onebyteunsignedhalfrange";
        self.point.write(sealer);
        sealer.unless_empty("anyExt", |sealer| {
            sensitive(sealer, "altitude", "twobytes", self.altitude.as_ref());
            sensitive(
                sealer,
                "horizontalaccuracy",
                CODE,
                self.horizontal_accuracy.as_ref(),
            );
            sensitive(
                sealer,
                "verticalaccuracy",
                CODE,
                self.vertical_accuracy.as_ref(),
            );
        });
    }
}

/// A region that a client reports entering or leaving.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub enum Area {
    /// From 3 to 15 corners, clockwise (TS 23.032 5.4).
    Polygon(List<Point>),
    /// A sector of a circle, in the codes of TS 23.032 6.6 and 6.7.
    Arc {
        /// The centre.
        center: Point,
        /// The radius.
        radius: u32,
        /// Where the sector starts, clockwise from north.
        offset_angle: u8,
        /// How far it runs.
        included_angle: u8,
    },
}

impl Area {
    /// Reads the `<GeographicalArea>` in `parent`. It is not where a user is, so it may be in the
    /// clear.
    pub(super) fn read(parent: Element<'_>, opener: &Opener<'_>) -> Result<Self, OpenError> {
        let required = |parent, name| only(parent, NAMESPACE, name)?.ok_or(OpenError::Value(name));
        let area = required(parent, "GeographicalArea")?;
        if let Some(polygon) = only(area, NAMESPACE, "PolygonArea")? {
            let corners: List<_> = children(polygon, NAMESPACE, "Corner", |c| {
                Point::read(c, opener, Open)
            })?;
            return match corners.len() {
                3..=15 => Ok(Self::Polygon(corners)),
                _ => Err(OpenError::Value("PolygonArea")),
            };
        }
        let arc = required(area, "EllipsoidArcArea")?;
        Ok(Self::Arc {
            center: Point::read(required(arc, "Center")?, opener, Open)?,
            radius: opener.required_child(arc, "Radius", Open)?,
            offset_angle: opener.required_child(arc, "OffsetAngle", Open)?,
            included_angle: opener.required_child(arc, "IncludedAngle", Open)?,
        })
    }

    pub(super) fn write(&self, sealer: &mut Sealer<'_>) {
        sealer.element("GeographicalArea", "", |sealer| match self {
            Self::Polygon(corners) => sealer.element("PolygonArea", "", |sealer| {
                for corner in corners {
                    sealer.element("Corner", "", |sealer| corner.write(sealer));
                }
            }),
            Self::Arc {
                center,
                radius,
                offset_angle,
                included_angle,
            } => {
                sealer.element("EllipsoidArcArea", "", |sealer| {
                    sealer.element("Center", "", |sealer| center.write(sealer));
                    sealer.bare("Radius", Some(radius));
                    sealer.bare("OffsetAngle", Some(offset_angle));
                    sealer.bare("IncludedAngle", Some(included_angle));
                });
            }
        });
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn at(latitude: f64, longitude: f64) -> Point {
        Point::from_degrees(latitude, longitude).unwrap()
    }

    #[test]
    fn latitude_has_a_sign_and_longitude_a_complement() {
        let codes = |point: Point| (point.latitude, point.longitude);
        assert_eq!(codes(at(45.0, 90.0)), (0x40_0000, 0x40_0000));
        assert_eq!(codes(at(-45.0, -90.0)), (0xc0_0000, 0xc0_0000));
        assert_eq!(codes(at(-22.5, -45.0)), (0xa0_0000, 0xe0_0000));
        assert_eq!(codes(at(90.0, 180.0)), (0x7f_ffff, 0x80_0000));
        assert_eq!(codes(at(0.0, -1e-9)), (0, 0xff_ffff));
    }

    #[test]
    fn degrees_come_back_within_one_step() {
        for (latitude, longitude) in [(48.8584, 2.2945), (-33.8568, 151.2153), (-13.16, -72.545)] {
            let point = at(latitude, longitude);
            assert!((point.latitude() - latitude).abs() < LATITUDE_STEP);
            assert!((point.longitude() - longitude).abs() < LONGITUDE_STEP);
        }
        for (latitude, longitude) in [(90.1, 0.0), (0.0, -180.1), (f64::NAN, 0.0)] {
            assert_eq!(Point::from_degrees(latitude, longitude), None);
        }
    }

    #[test]
    fn degree_of_the_equator_is_111_km_also_across_the_date_line() {
        assert!((at(0.0, 179.5).distance(at(0.0, -179.5)) - 111_195.0).abs() < 5.0);
        assert!((at(60.0, 0.0).distance(at(60.0, 1.0)) - 55_597.0).abs() < 5.0);
    }
}
