//! From bytes to a [`Session`].

use std::fmt;

use smallvec::SmallVec;

use super::SdpError;
use super::line::{Attribute, Connection, Direction, Lines, Origin, take_line};
use super::media::{Inherited, Media};
use crate::scan;

const MAX_BYTES: usize = 32 * 1024;
const MAX_LINES: usize = 512;
const MAX_STREAMS: usize = 16;

/// A checked view of a session description.
///
/// Lines may come in any order within their section, `s=` and `t=` may be absent, and lines of
/// unknown types are passed over.
#[derive(Clone)]
pub struct Session<'a> {
    origin: Origin<'a>,
    /// The lines before the first `m=` line.
    section: Lines<'a>,
    media: SmallVec<[Media<'a>; 4]>,
}

impl<'a> Session<'a> {
    /// Checks that the whole of `bytes` is one session description.
    pub fn parse(bytes: &'a [u8]) -> Result<Self, SdpError> {
        if bytes.len() > MAX_BYTES {
            return Err(SdpError::TooLarge);
        }
        let mut rest = simdutf8::basic::from_utf8(bytes).map_err(|_| SdpError::Encoding)?;
        if take_line(&mut rest) != Some("v=0") {
            return Err(SdpError::Version);
        }
        let mut reader = Reader { rest, lines: 1 };
        let top = reader.section(Inherited::default())?;
        let mut session = Self {
            origin: top.origin.ok_or(SdpError::Missing('o'))?,
            section: top.lines,
            media: SmallVec::new(),
        };
        let mut next = top.next_media;
        while let Some(value) = next {
            if session.media.len() == MAX_STREAMS {
                return Err(SdpError::TooLarge);
            }
            let section = reader.section(top.inherited)?;
            let media = Media::new(value, section.lines, section.inherited)?;
            session.media.push(media);
            next = section.next_media;
        }
        Ok(session)
    }

    /// The `o=` line.
    pub fn origin(&self) -> Origin<'a> {
        self.origin
    }

    /// The session's own attributes, in order.
    pub fn attributes(&self) -> impl Iterator<Item = Attribute<'a>> + Clone + use<'a> {
        self.section.attributes()
    }

    /// The value of the session's first attribute called `name`; empty for a flag.
    pub fn attribute(&self, name: &str) -> Option<&'a str> {
        self.named(name).next()
    }

    /// The value of each of them, in order.
    pub fn named(&self, name: &str) -> impl Iterator<Item = &'a str> + Clone {
        self.section.named(name)
    }

    /// The streams, in order.
    pub fn media(&self) -> &[Media<'a>] {
        &self.media
    }
}

/// Leaves out the attributes, which may hold keys.
impl fmt::Debug for Session<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Session")
            .field("origin", &self.origin)
            .field("media", &self.media)
            .finish_non_exhaustive()
    }
}

struct Reader<'a> {
    rest: &'a str,
    lines: usize,
}

/// The lines up to an `m=` line or the end.
struct Section<'a> {
    lines: Lines<'a>,
    origin: Option<Origin<'a>>,
    inherited: Inherited<'a>,
    /// The value of the `m=` line that ended the section.
    next_media: Option<&'a str>,
}

impl<'a> Reader<'a> {
    fn section(&mut self, outer: Inherited<'a>) -> Result<Section<'a>, SdpError> {
        let start = self.rest;
        let (mut origin, mut connection, mut direction) = (None, None, None);
        let mut lines = Lines::default();
        let (end, next_media) = loop {
            let end = start.len() - self.rest.len();
            let (kind, value) = match self.line()? {
                None => break (end, None),
                Some((b'm', value)) => break (end, Some(value)),
                Some(line) => line,
            };
            lines.note(kind, value);
            match kind {
                b'a' => direction = direction.or(Direction::from_name(value)),
                // Further ones are the layers of a multicast stream (RFC 8866 5.7).
                b'c' if connection.is_none() => {
                    connection = Some(Connection::parse(value).ok_or(SdpError::Invalid('c'))?);
                }
                b'o' if origin.is_none() => {
                    origin = Some(Origin::parse(value).ok_or(SdpError::Invalid('o'))?);
                }
                b'o' | b'v' => return Err(SdpError::Invalid(kind.into())),
                _ => {}
            }
        };
        lines.text = &start[..end];
        Ok(Section {
            lines,
            origin,
            inherited: Inherited {
                connection: connection.or(outer.connection),
                direction: direction.unwrap_or(outer.direction),
            },
            next_media,
        })
    }

    /// The type and the value of the next line.
    fn line(&mut self) -> Result<Option<(u8, &'a str)>, SdpError> {
        let rest = self.rest.trim_ascii_start();
        let end = scan::find([b'\r', b'\n', 0], rest.as_bytes()).unwrap_or(rest.len());
        let (line, after) = rest.split_at(end);
        if rest.is_empty() {
            return Ok(None);
        }
        self.lines += 1;
        if self.lines > MAX_LINES {
            return Err(SdpError::TooLarge);
        }
        self.rest = match after.strip_prefix("\r\n") {
            Some(next) => next,
            None => after_blanks(after).ok_or(SdpError::Line)?,
        };
        match line.trim_ascii_end() {
            line if matches!(line.as_bytes(), [b'a'..=b'z', b'=', ..]) => {
                Ok(Some((line.as_bytes()[0], &line[2..])))
            }
            _ => Err(SdpError::Line),
        }
    }
}

/// What follows the end of a line, unless a NUL or a stray CR has cut that short.
#[cold]
fn after_blanks(text: &str) -> Option<&str> {
    let (blanks, next) = text.split_once('\n').unwrap_or((text, ""));
    blanks.trim_ascii().is_empty().then_some(next)
}
