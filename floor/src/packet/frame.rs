//! The RTCP APP framing that every media plane control protocol shares (8.1.2, 8.1.3).
//!
//! Nothing here knows a subtype or a field ID: those belong to the protocol that the name selects.

use std::iter;
use std::ops::Range;

use super::Ssrc;

const VERSION: u8 = 2;
const PADDED: u8 = 0x20;
const SUBTYPE: u8 = 0x1f;
const APP: u8 = 204;
const LENGTH: Range<usize> = 2..4;
const SSRC: Range<usize> = 4..8;
const NAME: Range<usize> = 8..12;
const HEADER: usize = 12;
/// Fields from this ID up have a length of two octets.
const FIRST_LONG_FIELD: u8 = 192;

/// The subtype bit that asks for an acknowledgement.
pub(crate) const ACK_REQUESTED: u8 = 0x10;

/// The four letters that select a protocol.
pub(crate) type Name = [u8; 4];

/// Why bytes are not a media plane control message.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum PacketError {
    /// The datagram ends inside a packet.
    #[error("the RTCP packet needs {needed} bytes, but the datagram has {left} left")]
    Truncated {
        /// The packet's size.
        needed: usize,
        /// What the datagram still held.
        left: usize,
    },
    /// The first two bits are not RTCP's.
    #[error("RTCP version is {0}, not 2")]
    Version(u8),
    /// The length field leaves no room for the SSRC and the name.
    #[error("an RTCP APP packet of {0} bytes is shorter than its header")]
    Short(usize),
    /// The padding count is zero, or reaches into the header.
    #[error("RTCP padding of {0} bytes does not fit the packet")]
    Padding(u8),
    /// A field claims more bytes than the packet has.
    #[error("field {0} runs past the end of the packet")]
    FieldOverrun(u8),
    /// A message means nothing without this field, which is absent or malformed.
    #[error("the message lacks its mandatory field {0}")]
    MissingField(u8),
}

/// The APP packets called `name` in a datagram.
pub(crate) fn read(
    mut datagram: &[u8],
    name: Name,
) -> impl Iterator<Item = Result<Frame<'_>, PacketError>> {
    iter::from_fn(move || (!datagram.is_empty()).then(|| split(&mut datagram)))
        .filter_map(move |packet| packet.and_then(|p| Frame::named(p, name)).transpose())
}

/// A field's value as text, unless it is empty or not UTF-8.
pub(crate) fn text(bytes: &[u8]) -> Option<&str> {
    str::from_utf8(bytes).ok().filter(|text| !text.is_empty())
}

/// Takes the first RTCP packet off `datagram`. After an error nothing is left, because the start
/// of the next packet is unknown.
fn split<'a>(datagram: &mut &'a [u8]) -> Result<&'a [u8], PacketError> {
    let bytes = std::mem::take(datagram);
    let truncated = |needed| PacketError::Truncated {
        needed,
        left: bytes.len(),
    };
    let &[first, _, high, low] = bytes.first_chunk().ok_or(truncated(LENGTH.end))?;
    if first >> 6 != VERSION {
        return Err(PacketError::Version(first >> 6));
    }
    let size = (usize::from(u16::from_be_bytes([high, low])) + 1) * 4;
    let (packet, rest) = bytes.split_at_checked(size).ok_or(truncated(size))?;
    *datagram = rest;
    Ok(packet)
}

/// One APP packet, at least as long as its header.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Frame<'a>(&'a [u8]);

impl<'a> Frame<'a> {
    /// Views a packet from [`split`], if it is an APP packet called `name`.
    fn named(packet: &'a [u8], name: Name) -> Result<Option<Self>, PacketError> {
        if packet.get(1) != Some(&APP) {
            return Ok(None);
        }
        let found = packet.get(NAME).ok_or(PacketError::Short(packet.len()))?;
        Ok((found == name).then_some(Self(packet)))
    }

    /// Views what a [`FrameWriter`] wrote.
    pub(crate) fn written(packet: &'a [u8]) -> Self {
        debug_assert!(packet.len() >= HEADER);
        Self(packet)
    }

    /// Checks that the fields fill the packet.
    pub(crate) fn check(self) -> Result<(), PacketError> {
        let mut rest = self.data()?;
        while let Some(&id) = rest.first() {
            take_field(&mut rest).ok_or(PacketError::FieldOverrun(id))?;
        }
        Ok(())
    }

    pub(crate) fn bytes(self) -> &'a [u8] {
        self.0
    }

    pub(crate) fn subtype(self) -> u8 {
        self.0[0] & SUBTYPE
    }

    pub(crate) fn ssrc(self) -> Ssrc {
        let octets = &self.0[SSRC];
        Ssrc(u32::from_be_bytes([
            octets[0], octets[1], octets[2], octets[3],
        ]))
    }

    /// The ID and value of each field.
    pub(crate) fn fields(self) -> impl Iterator<Item = (u8, &'a [u8])> {
        let mut rest = self.data().unwrap_or_default();
        iter::from_fn(move || take_field(&mut rest))
    }

    /// The value of the first field `id`.
    pub(crate) fn value(self, id: u8) -> Option<&'a [u8]> {
        let mut fields = self.fields();
        fields.find_map(|(found, value)| (found == id).then_some(value))
    }

    pub(crate) fn pair(self, id: u8) -> Option<[u8; 2]> {
        self.value(id)?.try_into().ok()
    }

    pub(crate) fn number(self, id: u8) -> Option<u16> {
        self.pair(id).map(u16::from_be_bytes)
    }

    /// Appends a copy whose header carries `ssrc`.
    pub(crate) fn write(self, ssrc: Ssrc, out: &mut Vec<u8>) {
        let start = out.len();
        out.extend_from_slice(self.0);
        out[start..][SSRC].copy_from_slice(&ssrc.0.to_be_bytes());
    }

    /// What follows the header, less the padding of RFC 3550 6.4.1.
    fn data(self) -> Result<&'a [u8], PacketError> {
        let data = &self.0[HEADER..];
        if self.0[0] & PADDED == 0 {
            return Ok(data);
        }
        let padding = data.last().copied().unwrap_or(0);
        match data.len().checked_sub(padding.into()) {
            Some(end) if padding > 0 => Ok(&data[..end]),
            _ => Err(PacketError::Padding(padding)),
        }
    }
}

fn take_field<'a>(data: &mut &'a [u8]) -> Option<(u8, &'a [u8])> {
    let (id, start, length) = match **data {
        [id @ FIRST_LONG_FIELD..=u8::MAX, high, low, ..] => {
            (id, 3, u16::from_be_bytes([high, low]))
        }
        [id @ 0..FIRST_LONG_FIELD, length, ..] => (id, 2, length.into()),
        _ => return None,
    };
    let end = start + usize::from(length);
    let value = data.get(start..end)?;
    *data = data.get(end.next_multiple_of(4)..).unwrap_or_default();
    Some((id, value))
}

/// Appends one APP packet to a buffer. The packet is complete after every call.
#[derive(Debug)]
pub(crate) struct FrameWriter<'a> {
    out: &'a mut Vec<u8>,
    start: usize,
}

impl<'a> FrameWriter<'a> {
    /// The longest value of a field with a one-octet length.
    pub(crate) const MAX_VALUE: usize = u8::MAX as usize;

    pub(crate) fn new(out: &'a mut Vec<u8>, name: Name, subtype: u8, ssrc: Ssrc) -> Self {
        let start = out.len();
        out.extend_from_slice(&[VERSION << 6 | subtype, APP, 0, 2]);
        out.extend_from_slice(&ssrc.0.to_be_bytes());
        out.extend_from_slice(&name);
        Self { out, start }
    }

    pub(crate) fn subtype(&self) -> u8 {
        self.out[self.start] & SUBTYPE
    }

    pub(crate) fn set_subtype(&mut self, subtype: u8) {
        self.out[self.start] = VERSION << 6 | subtype;
    }

    /// Appends a field whose value `fill` appends. A field that does not fit is left out whole.
    pub(crate) fn field(&mut self, id: u8, fill: impl FnOnce(&mut Vec<u8>)) {
        let field = self.out.len();
        let width = if id < FIRST_LONG_FIELD { 1 } else { 2 };
        let value = field + 1 + width;
        self.out.extend_from_slice(&[id, 0, 0]);
        self.out.truncate(value);
        fill(self.out);
        let length = self.out.len() - value;
        let size = (self.out.len() - self.start).next_multiple_of(4);
        let (0, Ok(words)) = (length >> (8 * width), u16::try_from(size / 4 - 1)) else {
            return self.out.truncate(field);
        };
        // With one octet for the length, the second write replaces the first.
        self.out[field + 1] = (length >> 8) as u8;
        self.out[value - 1] = length as u8;
        self.out.extend_from_slice(&[0; 3]);
        self.out.truncate(self.start + size);
        self.out[self.start..][LENGTH].copy_from_slice(&words.to_be_bytes());
    }

    pub(crate) fn bytes(&mut self, id: u8, value: &[u8]) {
        self.field(id, |out| out.extend_from_slice(value));
    }
}
