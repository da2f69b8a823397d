//! The lines of a session description, and the values in them.

use std::fmt;
use std::net::IpAddr;

use serde::{Deserialize, Serialize};

use crate::{scan, syntax};

/// Takes the next line that is not empty off `text`. It may end with LF alone (RFC 8866 5), or,
/// before a MIME delimiter, with nothing.
#[inline]
pub(super) fn take_line<'a>(text: &mut &'a str) -> Option<&'a str> {
    let rest = text.trim_ascii_start();
    let end = scan::find([b'\n'], rest.as_bytes()).unwrap_or(rest.len());
    let line;
    (line, *text) = rest.split_at(end);
    Some(line.trim_ascii_end()).filter(|line| !line.is_empty())
}

/// A set of first letters, in any case. Other characters may pass for letters.
#[derive(Clone, Copy, Default)]
struct Initials(u32);

impl Initials {
    fn bit(word: &[u8]) -> u32 {
        1 << (word.first().unwrap_or(&b':') % 32)
    }

    fn add(&mut self, word: &[u8]) {
        self.0 |= Self::bit(word);
    }

    fn has(self, word: &str) -> bool {
        self.0 & Self::bit(word.as_bytes()) != 0
    }
}

/// The lines of the session or of one stream. Most searches are for what is absent, and the
/// initials tell that without reading the lines again.
#[derive(Clone, Copy, Default)]
pub(super) struct Lines<'a> {
    pub(super) text: &'a str,
    kinds: Initials,
    attributes: Initials,
}

impl<'a> Lines<'a> {
    /// Notes a line of the text.
    pub(super) fn note(&mut self, kind: u8, value: &str) {
        self.kinds.add(&[kind]);
        if kind == b'a' {
            self.attributes.add(value.as_bytes());
        }
    }

    /// The values of those that start with `label`.
    pub(super) fn values(self, label: &'static str) -> impl Iterator<Item = &'a str> + Clone {
        let mut rest = if self.kinds.has(label) { self.text } else { "" };
        std::iter::from_fn(move || take_line(&mut rest))
            .filter_map(move |line| line.strip_prefix(label))
    }

    pub(super) fn attributes(self) -> impl Iterator<Item = Attribute<'a>> + Clone {
        self.values("a=").map(Attribute::new)
    }

    /// The values of the attributes that are called `name`.
    pub(super) fn named(self, name: &str) -> impl Iterator<Item = &'a str> + Clone {
        let candidates = Some(self).filter(|_| self.attributes.has(name));
        candidates
            .unwrap_or_default()
            .values("a=")
            .filter_map(move |line| {
                let (own, rest) = line.split_at_checked(name.len())?;
                let value = rest.strip_prefix(':').or(rest.is_empty().then_some(rest))?;
                syntax::same(own, name).then(|| value.trim_ascii_start())
            })
    }
}

/// The first word of `text`, and what follows the space after it.
pub(super) fn word(text: &str) -> (&str, &str) {
    let (word, rest) = syntax::cut(text, b' ').unwrap_or((text, ""));
    (word, rest.trim_ascii_start())
}

/// One `a=` line.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Attribute<'a> {
    /// The name, in the sender's case.
    pub name: &'a str,
    /// What follows the colon; empty for a flag.
    pub value: &'a str,
}

impl<'a> Attribute<'a> {
    pub(super) fn new(text: &'a str) -> Self {
        let (name, value) = syntax::cut(text, b':').unwrap_or((text, ""));
        let value = value.trim_ascii_start();
        Self { name, value }
    }

    /// Whether the name is `name`, in any case.
    pub fn is(&self, name: &str) -> bool {
        self.name.eq_ignore_ascii_case(name)
    }
}

/// Leaves out the value, which may be a key.
impl fmt::Debug for Attribute<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Attribute")
            .field("name", &self.name)
            .finish_non_exhaustive()
    }
}

/// What tells one description from another, in the `o=` line (RFC 3264 8).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Origin<'a> {
    /// The session's identifier.
    pub id: &'a str,
    /// The version, which rises with each change. One that is too large reads as the largest.
    pub version: u64,
}

impl<'a> Origin<'a> {
    /// Reads from the end, because some devices put spaces in the user name or leave it out.
    pub(super) fn parse(value: &'a str) -> Option<Self> {
        let mut words = value.split_ascii_whitespace().rev();
        let version = syntax::number(words.nth(3)?)?;
        let id = words.next()?;
        Some(Self { id, version })
    }
}

/// The address in a `c=` line.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Connection<'a> {
    /// An IPv4 or IPv6 address. The unspecified one means that nothing is to be sent (RFC 3264 8.4).
    Ip(IpAddr),
    /// A host name.
    Name(&'a str),
}

impl<'a> Connection<'a> {
    /// The address decides its own family, because devices label IPv6 addresses `IP4`.
    pub(super) fn parse(value: &'a str) -> Option<Self> {
        let ("IN", rest) = word(value) else {
            return None;
        };
        let ("IP4" | "IP6", address) = word(rest) else {
            return None;
        };
        let address = without_count(address);
        syntax::ip(address).map(Self::Ip).or_else(|| {
            let (name, rest) = syntax::host(address)?;
            rest.is_empty().then_some(Self::Name(name))
        })
    }

    /// The address, unless this is a name.
    pub fn ip(self) -> Option<IpAddr> {
        match self {
            Self::Ip(ip) => Some(ip),
            Self::Name(_) => None,
        }
    }
}

/// An address or a port without the TTL or the count that may follow it.
pub(super) fn without_count(text: &str) -> &str {
    syntax::cut(text, b'/').map_or(text, |(first, _)| first)
}

/// Which way a stream flows, as the describing side sees it (RFC 3264 5.1).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Direction {
    /// `a=sendrecv`
    #[default]
    SendRecv,
    /// `a=sendonly`
    SendOnly,
    /// `a=recvonly`
    RecvOnly,
    /// `a=inactive`
    Inactive,
}

impl Direction {
    pub(super) fn from_name(name: &str) -> Option<Self> {
        [
            Self::SendRecv,
            Self::SendOnly,
            Self::RecvOnly,
            Self::Inactive,
        ]
        .into_iter()
        .find(|direction| direction.as_str().eq_ignore_ascii_case(name))
    }

    /// The attribute's name.
    pub const fn as_str(self) -> &'static str {
        match self {
            Self::SendRecv => "sendrecv",
            Self::SendOnly => "sendonly",
            Self::RecvOnly => "recvonly",
            Self::Inactive => "inactive",
        }
    }

    /// The same flow as the other side sees it, which is what an answer says (RFC 3264 6.1).
    pub const fn reversed(self) -> Self {
        match self {
            Self::SendOnly => Self::RecvOnly,
            Self::RecvOnly => Self::SendOnly,
            both_or_neither => both_or_neither,
        }
    }

    /// Whether the describing side sends.
    pub const fn sends(self) -> bool {
        matches!(self, Self::SendRecv | Self::SendOnly)
    }

    /// Whether the describing side receives.
    pub const fn receives(self) -> bool {
        self.reversed().sends()
    }
}

/// The value of `a=rtpmap` (RFC 8866 6.6).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct RtpMap<'a> {
    /// The payload type, up to 127.
    pub payload_type: u8,
    /// The name of the codec, in the sender's case.
    pub encoding: &'a str,
    /// The rate of the RTP clock in hertz, never zero.
    pub clock_rate: u32,
    /// The number of channels, if it is given.
    pub channels: Option<u8>,
}

impl<'a> RtpMap<'a> {
    pub(super) fn parse(value: &'a str) -> Option<Self> {
        let (number, rest) = word(value);
        let (encoding, rest) = syntax::token(rest)?;
        let (rate, rest) = syntax::digits(rest.strip_prefix('/')?)?;
        let channels = match rest {
            "" => None,
            _ => Some(syntax::number(rest.strip_prefix('/')?)?),
        };
        Some(Self {
            payload_type: payload_type(number)?,
            encoding,
            clock_rate: u32::try_from(rate).ok().filter(|&rate| rate > 0)?,
            channels,
        })
    }
}

pub(super) fn payload_type(format: &str) -> Option<u8> {
    syntax::number(format).filter(|&number: &u8| number < 128)
}
