//! The names of mobile networks, and of their cells and areas (TS 23.003).

use std::borrow::Cow;
use std::fmt;

use serde::{Deserialize, Serialize};

use crate::OpenError;
use crate::document::Value;

/// A network's six digits, then a number of `BITS` bits that names something in that network.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct NetworkCode<const BITS: usize> {
    plmn: u32,
    number: u64,
}

/// A network.
pub type Plmn = NetworkCode<0>;
/// An LTE tracking area.
pub type TrackingArea = NetworkCode<16>;
/// An LTE cell.
pub type Ecgi = NetworkCode<28>;
/// An NR cell.
pub type Ncgi = NetworkCode<36>;

impl<const BITS: usize> NetworkCode<BITS> {
    /// The code, if the country and the network have at most three digits and `number` fits.
    pub fn new(country: u16, network: u16, number: u64) -> Option<Self> {
        let plmn = u32::from(country) * 1000 + u32::from(network);
        let fits = (u64::BITS - number.leading_zeros()) as usize <= BITS;
        (country < 1000 && network < 1000 && fits).then_some(Self { plmn, number })
    }

    /// The network that this is, or is in.
    pub const fn plmn(self) -> Plmn {
        NetworkCode {
            plmn: self.plmn,
            number: 0,
        }
    }

    /// The number within the network.
    pub const fn number(self) -> u64 {
        self.number
    }

    /// Reads six decimal digits and then `BITS` binary ones.
    pub fn parse(text: &str) -> Option<Self> {
        let (plmn, bits) = text.split_at_checked(6)?;
        if bits.len() != BITS || !text.bytes().all(|byte| byte.is_ascii_digit()) {
            return None;
        }
        Some(Self {
            plmn: plmn.parse().ok()?,
            number: if BITS == 0 {
                0
            } else {
                u64::from_str_radix(bits, 2).ok()?
            },
        })
    }
}

impl<const BITS: usize> fmt::Display for NetworkCode<BITS> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match BITS {
            0 => write!(f, "{:06}", self.plmn),
            _ => write!(f, "{:06}{:0BITS$b}", self.plmn, self.number),
        }
    }
}

impl<const BITS: usize> Value for NetworkCode<BITS> {
    fn read(name: &'static str, text: &str) -> Result<Self, OpenError> {
        Self::parse(text).ok_or(OpenError::Value(name))
    }

    fn text(&self) -> Cow<'_, str> {
        self.to_string().into()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn code_is_decimal_and_then_binary() {
        let area = TrackingArea::new(1, 1, 5).unwrap();
        assert_eq!(area.to_string(), "0010010000000000000101");
        assert_eq!(TrackingArea::parse("0010010000000000000101"), Some(area));
        assert_eq!(Plmn::parse("001001"), Some(area.plmn()));
        assert_eq!(TrackingArea::new(1, 1, 1 << 16), None);
        assert_eq!(Plmn::new(1, 1000, 0), None);
        for text in [
            "",
            "001001101",
            "0010010000000000000102",
            "+010010000000000000101",
        ] {
            assert_eq!(TrackingArea::parse(text), None, "{text}");
        }
    }
}
