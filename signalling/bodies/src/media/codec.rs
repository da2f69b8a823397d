//! The AMR-WB payload format (RFC 4867 8), which every MCPTT client has (TS 26.179 4.1).

use keyup_sip::sdp::{Media, Writer};
use keyup_sip::{Params, Piece, With};
use serde::{Deserialize, Serialize};

const ENCODING: &str = "AMR-WB";
const CLOCK_RATE: u32 = 16_000;
/// From 6.60 kbit/s, mode 0, to 23.85 kbit/s.
const MODES: u8 = 9;

/// One AMR-WB payload type. A server never transcodes, so it passes on all that is here.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct AmrWb {
    /// The RTP payload type.
    pub payload_type: u8,
    /// Whether frames are octet-aligned rather than bandwidth-efficient. Both ends must agree.
    pub octet_align: bool,
    /// The modes that may be sent, mode 0 in the lowest bit; all if it is absent.
    pub mode_set: Option<u16>,
    /// The frames between two changes of mode.
    pub mode_change_period: Option<u8>,
    /// 2 if the describing side can keep to such a period.
    pub mode_change_capability: Option<u8>,
    /// 1 if the mode may change only to a neighbouring one.
    pub mode_change_neighbor: Option<u8>,
    /// The longest delay of a redundant frame, in milliseconds.
    pub max_red: Option<u16>,
}

impl AmrWb {
    /// A payload type without further parameters.
    pub const fn new(payload_type: u8, octet_align: bool) -> Self {
        Self {
            payload_type,
            octet_align,
            mode_set: None,
            mode_change_period: None,
            mode_change_capability: None,
            mode_change_neighbor: None,
            max_red: None,
        }
    }

    /// The usable payload types of `media`, most preferred first.
    pub(super) fn all(media: &Media<'_>) -> impl Iterator<Item = Self> {
        media.formats().filter_map(|format| {
            let map = media.rtpmap(format.parse().ok()?)?;
            let wideband =
                map.encoding.eq_ignore_ascii_case(ENCODING) && map.clock_rate == CLOCK_RATE;
            (wideband && map.channels.unwrap_or(1) == 1).then_some(())?;
            Self::read(map.payload_type, media.fmtp(format).unwrap_or(""))
        })
    }

    /// Checksums, sorting and interleaving change the payload, and few clients have them.
    fn read(payload_type: u8, parameters: &str) -> Option<Self> {
        let mut codec = Self::new(payload_type, false);
        for parameter in Params::new(parameters) {
            let value = parameter.value();
            let is = |name| parameter.is(name);
            if is("mode-change-capability") {
                codec.mode_change_capability = Some(value.parse().ok()?);
            } else if is("max-red") {
                codec.max_red = Some(value.parse().ok()?);
            } else if is("octet-align") {
                codec.octet_align = value != "0";
            } else if is("mode-set") {
                codec.mode_set = Some(mode_set(value)?);
            } else if is("mode-change-period") {
                codec.mode_change_period = Some(value.parse().ok()?);
            } else if is("mode-change-neighbor") {
                codec.mode_change_neighbor = Some(value.parse().ok()?);
            } else if is("interleaving") || (is("crc") || is("robust-sorting")) && value != "0" {
                return None;
            }
        }
        Some(codec)
    }

    pub(super) fn write(&self, writer: &mut Writer<'_>) {
        writer.rtpmap(self.payload_type, ENCODING, CLOCK_RATE);
        if *self == Self::new(self.payload_type, false) {
            return;
        }
        let modes = |set: u16| {
            With(move |out: &mut Vec<u8>| {
                (0..MODES)
                    .filter(|mode| set >> mode & 1 == 1)
                    .for_each(|mode| (mode, ",").put(out));
                out.pop();
            })
        };
        let parameters = (
            self.octet_align.then_some("octet-align=1;"),
            self.mode_set.map(|set| ("mode-set=", modes(set), ";")),
            self.mode_change_period
                .map(|value| ("mode-change-period=", value, ";")),
            self.mode_change_capability
                .map(|value| ("mode-change-capability=", value, ";")),
            self.mode_change_neighbor
                .map(|value| ("mode-change-neighbor=", value, ";")),
            self.max_red.map(|value| ("max-red=", value, ";")),
        );
        writer.fmtp(self.payload_type, super::Separated(parameters));
    }
}

/// Bandwidth-efficient, as TS 26.114 prefers, in any mode and without redundancy.
impl Default for AmrWb {
    fn default() -> Self {
        Self {
            mode_change_capability: Some(2),
            max_red: Some(0),
            ..Self::new(97, false)
        }
    }
}

fn mode_set(list: &str) -> Option<u16> {
    list.split(',').try_fold(0, |set, mode| {
        let mode: u8 = mode.trim_ascii().parse().ok()?;
        (mode < MODES).then(|| set | 1 << mode)
    })
}
