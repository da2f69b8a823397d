//! From bytes to a [`Message`] (RFC 3261 7, 8.1.1, 18.3).

use super::lines::{Lines, skip_breaks, split_field};
use super::{Field, Limits, Malformed, Message, StartLine, Table};
use crate::syntax::{self, TOKEN};
use crate::{Header, Method, NameAddr, Status, Uri, Via};

/// The fields of which a second would leave the message's meaning open.
const SINGLE: u128 = Header::CallId.bit()
    | Header::ContentLength.bit()
    | Header::ContentType.bit()
    | Header::CSeq.bit()
    | Header::From.bit()
    | Header::MaxForwards.bit()
    | Header::To.bit();

impl<'a> Message<'a> {
    /// Reads the message in a datagram or a [`Frame`](crate::Frame). Without a Content-Length the
    /// body is all that follows the head; with one, bytes after the body are ignored.
    pub fn parse(bytes: &'a [u8], limits: &Limits) -> Result<Self, Malformed> {
        let bytes = skip_breaks(bytes);
        if bytes.is_empty() {
            return Err(Malformed::Empty);
        }
        if bytes.len() > limits.message_bytes.min(u32::MAX as usize) {
            return Err(Malformed::TooLarge);
        }
        let mut table = Table::new();
        let (first_line, head) = index(bytes, limits, &mut table)?;
        let start_line = start_line(first_line)?;

        let optional = |header| table.first(head, header);
        let via = required(Header::Via, optional, Via::parse)?;
        let from = required(Header::From, optional, NameAddr::parse)?;
        let to = required(Header::To, optional, NameAddr::parse)?;
        let call_id = required(Header::CallId, optional, call_id)?;
        let (cseq, method_name) = required(Header::CSeq, optional, cseq)?;
        if matches!(start_line, StartLine::Request { method, .. } if method != method_name) {
            return Err(Malformed::MethodMismatch);
        }
        let max_forwards = optional(Header::MaxForwards)
            .map(|value| syntax::number(value).ok_or(Malformed::Invalid(Header::MaxForwards)))
            .transpose()?;
        let bytes = match optional(Header::ContentLength) {
            Some(value) => {
                let length = syntax::number(value).ok_or(Malformed::Invalid(Header::ContentLength));
                let end = head.len().saturating_add(length?);
                bytes.get(..end).ok_or(Malformed::ShortBody)?
            }
            None => bytes,
        };
        Ok(Self {
            bytes,
            head,
            table,
            start_line,
            method: Method::from_name(method_name),
            method_name,
            cseq,
            call_id,
            from,
            to,
            via,
            max_forwards,
        })
    }
}

/// Fills `table`, and returns the first line and the whole head with its empty line.
fn index<'a>(
    bytes: &'a [u8],
    limits: &Limits,
    table: &mut Table,
) -> Result<(&'a str, &'a str), Malformed> {
    let mut lines = Lines::new(bytes);
    let first_line = lines.next().unwrap_or_default();
    for (count, line) in lines.by_ref().enumerate() {
        if count == limits.fields {
            return Err(Malformed::TooManyFields);
        }
        let (header, value) = split_field(bytes, line).ok_or(Malformed::FieldLine)?;
        let Some(header) = header else { continue };
        let (start, end) = (value.start as u32, value.end as u32);
        if !table.push(Field { header, start, end }) && SINGLE & header.bit() != 0 {
            return Err(Malformed::Repeated(header));
        }
    }
    if lines.saw_stray_break() {
        return Err(Malformed::LineBreak);
    }
    let end = lines.body_start().ok_or(Malformed::Unterminated)?;
    let head = simdutf8::basic::from_utf8(&bytes[..end]).map_err(|_| Malformed::Encoding)?;
    Ok((&head[first_line], head))
}

#[inline(always)]
fn required<'a, T>(
    header: Header,
    find: impl Fn(Header) -> Option<&'a str>,
    read: impl Fn(&'a str) -> Option<T>,
) -> Result<T, Malformed> {
    let value = find(header).ok_or(Malformed::Missing(header))?;
    read(value).ok_or(Malformed::Invalid(header))
}

fn start_line(line: &str) -> Result<StartLine<'_>, Malformed> {
    if line == "SIP/2.0 200 OK" {
        let (status, reason) = (Status::OK, "OK");
        return Ok(StartLine::Response { status, reason });
    }
    let (first, rest) = syntax::cut(line, b' ').ok_or(Malformed::StartLine)?;
    if TOKEN.matches(first) {
        let space = rest.bytes().rposition(|byte| byte == b' ');
        let (uri, last) = rest.split_at(space.ok_or(Malformed::StartLine)?);
        version(&last[1..])?;
        return match Uri::parse(uri) {
            Ok(uri) if !uri.has_headers() => Ok(StartLine::Request { method: first, uri }),
            _ => Err(Malformed::RequestUri),
        };
    }
    version(first)?;
    let (code, reason) = syntax::cut(rest, b' ').unwrap_or((rest, ""));
    match syntax::number(code).and_then(Status::new) {
        Some(status) if code.len() == 3 => Ok(StartLine::Response { status, reason }),
        _ => Err(Malformed::StartLine),
    }
}

fn version(text: &str) -> Result<(), Malformed> {
    if syntax::same(text, "SIP/2.0") {
        return Ok(());
    }
    let is_another = syntax::cut(text, b'/').is_some_and(|(name, number)| {
        let numbers = syntax::cut(number, b'.');
        name.eq_ignore_ascii_case("SIP")
            && numbers.is_some_and(|(major, minor)| {
                syntax::number::<u64>(major).is_some() && syntax::number::<u64>(minor).is_some()
            })
    });
    Err(if is_another {
        Malformed::Version
    } else {
        Malformed::StartLine
    })
}

fn call_id(value: &str) -> Option<&str> {
    let visible = value
        .bytes()
        .fold(true, |all, byte| all & byte.is_ascii_graphic());
    (visible && !value.is_empty()).then_some(value)
}

fn cseq(value: &str) -> Option<(u32, &str)> {
    let (number, rest) = syntax::digits(value)?;
    let method = rest.trim_ascii_start();
    let well_formed = method.len() < rest.len() && TOKEN.matches(method);
    well_formed.then_some((u32::try_from(number).ok()?, method))
}
