//! A call as an operator sees it.

use std::fmt;
use std::str::FromStr;
use std::sync::Arc;

use keyup_bodies::{GroupId, GroupKind, McpttId, Refusal, ReleaseReason, Target};
use keyup_reactor::Time;
use keyup_sip::agent::Charging;
use keyup_sip::{Hex, Piece};
use serde::{Deserialize, Serialize};

use super::Priority;
use crate::requests::{CallKey, CallType, Callees, Origination, PrivateKind, Service};

/// Names a call, also among those of earlier runs. As text it is 24 hex digits.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct CallId {
    pub(crate) key: CallKey,
    pub(super) salt: u32,
}

impl fmt::Display for CallId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:016x}{:08x}", self.key.serial(), self.salt)
    }
}

/// As it is displayed.
impl Piece for CallId {
    fn put(&self, out: &mut Vec<u8>) {
        (
            Hex(self.key.serial().to_be_bytes()),
            Hex(self.salt.to_be_bytes()),
        )
            .put(out);
    }
}

impl FromStr for CallId {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let is_sound = text.len() == 24 && text.bytes().all(|byte| byte.is_ascii_hexdigit());
        let number = u128::from_str_radix(text, 16).ok().filter(|_| is_sound);
        let number = number.ok_or("a call's ID is 24 hex digits")?;
        Ok(Self {
            key: CallKey::from_serial((number >> 32) as u64),
            salt: number as u32,
        })
    }
}

/// What kind of call it is.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum CallKind {
    /// Between two users.
    Private,
    /// With whichever of several users answers first.
    FirstToAnswer,
    /// One user listens to another's surroundings.
    AmbientListening,
    /// Of a prearranged group.
    Prearranged,
    /// Of a chat group.
    Chat,
    /// Of a prearranged group, in which only the caller talks.
    Broadcast,
}

impl CallKind {
    /// Every kind.
    pub const ALL: &[Self] = &[
        Self::Private,
        Self::FirstToAnswer,
        Self::AmbientListening,
        Self::Prearranged,
        Self::Chat,
        Self::Broadcast,
    ];

    /// Its name in records and metrics.
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Private => "private",
            Self::FirstToAnswer => "first-to-answer",
            Self::AmbientListening => "ambient-listening",
            Self::Prearranged => "prearranged",
            Self::Chat => "chat",
            Self::Broadcast => "broadcast",
        }
    }

    fn of(call_type: &CallType, is_broadcast: bool) -> Self {
        match call_type {
            CallType::Private(PrivateKind::Private) => Self::Private,
            CallType::Private(PrivateKind::FirstToAnswer) => Self::FirstToAnswer,
            CallType::Private(PrivateKind::Ambient(_)) => Self::AmbientListening,
            CallType::Group(_, GroupKind::Chat) => Self::Chat,
            CallType::Group(..) if is_broadcast => Self::Broadcast,
            CallType::Group(..) => Self::Prearranged,
        }
    }
}

/// What is known of a call from its start to its end.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Particulars {
    /// Its name.
    pub id: CallId,
    /// Its kind.
    pub kind: CallKind,
    /// Who made it.
    pub caller: McpttId,
    /// The user or alias that is called, and then the user who has answered.
    pub callee: Option<Target>,
    /// The group that is called.
    pub group: Option<GroupId>,
    /// What the SIP core charges it under.
    pub charging: Option<Charging>,
    /// When the controlling function took it on.
    pub started: Time,
    /// When it first had two parties.
    pub answered: Option<Time>,
    /// How often the floor has been granted.
    pub bursts: u32,
    /// By how many milliseconds its times are too late. The clock begins with the process, and a
    /// call from another node may be older.
    pub(super) shift: u32,
}

impl Particulars {
    /// When it started and when it was answered, by a `clock` that gives milliseconds.
    pub fn times(&self, clock: impl Fn(Time) -> u64) -> (u64, Option<u64>) {
        let time = |time| clock(time).saturating_sub(self.shift.into());
        (time(self.started), self.answered.map(time))
    }

    pub(super) fn new(id: CallId, origination: &Origination, now: Time) -> Self {
        let own = &origination.party.radio.user;
        let (call_type, is_broadcast, caller, callee) = match &origination.service {
            Service::Private(request) => {
                let callee = match &request.callees {
                    Callees::Users(users) if users.len() == 1 => Some(users[0].clone().into()),
                    Callees::Users(_) => None,
                    Callees::Alias(alias) => Some(alias.clone().into()),
                };
                (CallType::Private(request.kind), false, own, callee)
            }
            Service::Group(it) => {
                let call_type = CallType::Group(it.group.clone(), it.kind);
                (call_type, it.broadcast, own, None)
            }
            Service::Terminating(user, it) => {
                let callee = Some(user.clone().into());
                (it.call_type.clone(), it.broadcast, &it.caller, callee)
            }
        };
        Self {
            id,
            kind: CallKind::of(&call_type, is_broadcast),
            caller: caller.clone(),
            callee,
            group: call_type.group().cloned(),
            charging: origination.charging.clone(),
            started: now,
            answered: None,
            bursts: 0,
            shift: 0,
        }
    }

    /// Whether its caller, callee or group holds `text`, in any case.
    pub(super) fn mentions(&self, text: &str) -> bool {
        let holds = |name: &str| {
            let mut parts = name.as_bytes().windows(text.len().max(1));
            text.is_empty() || parts.any(|part| part.eq_ignore_ascii_case(text.as_bytes()))
        };
        holds(self.caller.as_str())
            || self.callee.as_ref().is_some_and(|it| holds(it.as_str()))
            || self.group.as_ref().is_some_and(|it| holds(it.as_str()))
    }
}

/// A call in progress.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct CallView {
    /// What it is.
    pub call: Particulars,
    /// How urgent it is now.
    pub priority: Priority,
    /// How many parties are in it.
    pub participants: usize,
    /// The MCPTT IDs of those who hold the floor.
    pub talkers: Vec<Arc<str>>,
}

/// Which calls to list. The most urgent come first, and those of one priority by their IDs.
#[derive(Clone, Debug)]
pub struct CallQuery {
    /// Only those after this place in the order.
    pub after: Option<(Priority, CallId)>,
    /// Only those whose caller, callee or group holds this text.
    pub search: Option<String>,
    /// At most this many.
    pub limit: usize,
}

/// The time for which somebody held the floor.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Burst {
    /// The talker's MCPTT ID.
    pub talker: Arc<str>,
    /// The grant.
    pub started: Time,
    /// The end, once it has come.
    pub ended: Option<Time>,
    pub(super) member: u32,
}

/// Why a call has ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Cause {
    /// Its parties left, or it reached its longest duration.
    Released,
    /// Nobody talked for T4.
    Inactivity,
    /// The reason that the parties were given.
    Reason(ReleaseReason),
    /// It never had two parties.
    Unanswered(Refusal),
}
