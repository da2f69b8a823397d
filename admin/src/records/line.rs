//! The lines of the call records and of the audit log.

use std::fmt;

use keyup_bodies::{GroupId, McpttId, Target, Timestamp};
use keyup_control::watch::{CallId, CallRecord, Cause, Listening, Priority};
use keyup_reactor::Time;
use keyup_sip::Piece;
use serde::{Serialize, Serializer};

/// Milliseconds since 1970, written as in RFC 3339.
pub(super) struct Moment(pub(super) u64);

impl Serialize for Moment {
    fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        let mut text = Vec::new();
        Calendar::default().put(self.0, &mut text);
        to.serialize_str(&String::from_utf8_lossy(&text))
    }
}

/// Something that is written as its text.
pub(super) struct Text<T>(pub(super) T);

impl<T: fmt::Display> Serialize for Text<T> {
    fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        to.collect_str(&self.0)
    }
}

/// Writes moments, and remembers the last second, which most of a batch share.
#[derive(Default)]
pub(super) struct Calendar(Option<(u64, String)>);

impl Calendar {
    fn put(&mut self, millis: u64, out: &mut Vec<u8>) {
        let second = millis / 1000;
        self.0.take_if(|(known, _)| *known != second);
        let spell = || {
            (
                second,
                Timestamp::from_unix(second as i64)
                    .to_string()
                    .replace('Z', "."),
            )
        };
        let (_, text) = self.0.get_or_insert_with(spell);
        let digits = [100, 10, 1].map(|unit| b'0' + (millis / unit % 10) as u8);
        (&*text, &digits[..], "Z").put(out);
    }
}

/// Appends a call's record. Serde would take a twentieth of all that the call has cost.
pub(super) fn put_call(
    record: &CallRecord,
    clock: impl Fn(Time) -> u64,
    calendar: &mut Calendar,
    out: &mut Vec<u8>,
) {
    let (call, ended) = (&record.call, clock(record.ended));
    let (cause, refusal) = match record.cause {
        Cause::Inactivity => ("inactivity", None),
        Cause::Reason(reason) => (reason.as_str(), None),
        Cause::Unanswered(refusal) => ("unanswered", Some(refusal)),
        _ => ("released", None),
    };
    let priority = match record.priority {
        Priority::Normal => "normal",
        Priority::ImminentPeril => "imminent-peril",
        Priority::Emergency => "emergency",
    };
    (r#"{"id":""#, call.id, r#"","kind":""#, call.kind.as_str()).put(out);
    (r#"","priority":""#, priority, "\"").put(out);
    let texts = [
        (r#","caller":"#, Some(call.caller.as_str())),
        (r#","callee":"#, call.callee.as_ref().map(Target::as_str)),
        (r#","group":"#, call.group.as_ref().map(GroupId::as_str)),
        (
            r#","icid":"#,
            call.charging.as_ref().and_then(|it| it.icid()),
        ),
    ];
    for (key, text) in texts {
        text.map(|text| (key, Json(text))).put(out);
    }
    let (started, answered) = call.times(&clock);
    let moments = [
        (r#","started":"#, Some(started)),
        (r#","answered":"#, answered),
        (r#","ended":"#, Some(ended)),
    ];
    for (key, moment) in moments {
        (key, moment.map_or("null", |_| "\"")).put(out);
        if let Some(moment) = moment {
            calendar.put(moment, out);
            out.push(b'"');
        }
    }
    (r#","duration_ms":"#, ended - answered.unwrap_or(ended)).put(out);
    (
        r#","participants":"#,
        record.joins,
        r#","bursts":"#,
        call.bursts,
    )
        .put(out);
    let status = refusal.map(|it| (r#","status":"#, it.status.code()));
    let warning = (refusal.and_then(|it| it.warning)).map(|it| (r#","warning":"#, it.code()));
    (r#","cause":""#, cause, "\"", status, warning, "}").put(out);
}

/// A peer's text as a JSON string.
struct Json<'a>(&'a str);

impl Piece for Json<'_> {
    fn put(&self, out: &mut Vec<u8>) {
        let is_special = |byte| (byte < b' ') | (byte == b'"') | (byte == b'\\');
        match self
            .0
            .bytes()
            .fold(false, |any, byte| any | is_special(byte))
        {
            true => serde_json::to_writer(out, self.0).expect("memory takes any text"),
            false => ("\"", self.0, "\"").put(out),
        }
    }
}

#[derive(Serialize)]
pub(super) struct AuditLine<'a, A, S> {
    pub(super) time: Moment,
    pub(super) actor: &'a str,
    pub(super) action: A,
    pub(super) subject: S,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) call: Option<Text<CallId>>,
}

impl<'a> AuditLine<'a, String, &'a McpttId> {
    pub(super) fn of(listening: &'a Listening, clock: impl Fn(Time) -> u64) -> Self {
        let step = if listening.begins { "begin" } else { "end" };
        Self {
            time: Moment(clock(listening.at)),
            actor: listening.listener.as_str(),
            action: format!("ambient-listening.{}.{step}", listening.initiation.as_str()),
            subject: &listening.listened_to,
            call: listening.call.map(Text),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn moments_are_written_to_the_millisecond_in_any_order() {
        let (mut calendar, mut text) = (Calendar::default(), Vec::new());
        for millis in [1_700_000_000_007, 1_700_000_000_980, 999] {
            calendar.put(millis, &mut text);
        }
        let expected = "2023-11-14T22:13:20.007Z2023-11-14T22:13:20.980Z1970-01-01T00:00:00.999Z";
        assert_eq!(text, expected.as_bytes());
    }

    #[test]
    fn any_text_reads_back_from_its_json() {
        for text in ["sip:é@example.org", "a\"b", "a\\b", "a\nb", ""] {
            let mut json = Vec::new();
            Json(text).put(&mut json);
            assert_eq!(serde_json::from_slice::<String>(&json).unwrap(), text);
        }
    }
}
