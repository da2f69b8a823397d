//! The values that fields carry (8.2.3).

use std::fmt;
use std::ops::{BitOr, BitOrAssign};

use serde::{Deserialize, Serialize};

use super::codes::codes;

/// An RTP synchronisation source.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize,
)]
pub struct Ssrc(pub u32);

/// A floor priority: 0 is the lowest, 255 the highest.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Priority(pub u8);

/// The flags of the Floor Indicator field. The default is none.
#[derive(Clone, Copy, Default, PartialEq, Eq, Hash)]
pub struct Indicator(pub u16);

impl Indicator {
    /// A normal call.
    pub const NORMAL: Self = Self(0x8000);
    /// A broadcast group call.
    pub const BROADCAST: Self = Self(0x4000);
    /// A system call.
    pub const SYSTEM: Self = Self(0x2000);
    /// An emergency call.
    pub const EMERGENCY: Self = Self(0x1000);
    /// An imminent peril call.
    pub const IMMINENT_PERIL: Self = Self(0x0800);
    /// Requests can be queued.
    pub const QUEUEING: Self = Self(0x0400);
    /// The message is about the second talker of a dual floor.
    pub const DUAL_FLOOR: Self = Self(0x0200);
    /// A temporary group call.
    pub const TEMPORARY_GROUP: Self = Self(0x0100);
    /// Several members may talk at once.
    pub const MULTI_TALKER: Self = Self(0x0080);

    /// Whether every one of `flags` is set.
    pub fn contains(self, flags: Self) -> bool {
        self.0 & flags.0 == flags.0
    }

    pub(crate) fn without(self, flags: Self) -> Self {
        Self(self.0 & !flags.0)
    }
}

impl BitOr for Indicator {
    type Output = Self;

    fn bitor(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }
}

impl BitOrAssign for Indicator {
    fn bitor_assign(&mut self, other: Self) {
        self.0 |= other.0;
    }
}

impl fmt::Debug for Indicator {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Indicator({:#06x})", self.0)
    }
}

codes! {
    /// Why a request was refused (8.2.6.2).
    DenyCause {
        FloorHeld = 1, "somebody else has the floor";
        InternalError = 2, "the server failed";
        OnlyParticipant = 3, "nobody else is in the call";
        RetryAfter = 4, "too soon after a revoked burst";
        ReceiveOnly = 5, "this member may only listen";
        NoResources = 6, "the server is out of resources";
        QueueFull = 7, "the queue is full";
        Other = 255, "no reason given";
    }
}

codes! {
    /// Why a talker must stop (8.2.10.2).
    RevokeCause {
        OnlyParticipant = 1, "nobody else is in the call";
        BurstTooLong = 2, "talked for too long";
        NoPermission = 3, "no permission to talk";
        Preempted = 4, "pre-empted";
        NoResources = 6, "the server is out of resources";
        Other = 255, "no reason given";
    }
}

codes! {
    /// Who sent a Floor Ack (8.2.3.12).
    Source {
        Participant = 0, "the floor participant";
        Participating = 1, "the participating function";
        Controlling = 2, "the controlling function";
        NonControlling = 3, "the non-controlling function";
    }
}

codes! {
    /// What a Queued Floor Requests message is for (8.2.3.23).
    CancelPurpose {
        Request = 0, "cancel queued requests";
        Result = 1, "the outcome, for the user who asked";
        Notification = 2, "the receiver's request was cancelled";
    }
}

codes! {
    /// The outcome of cancelling queued requests (8.2.3.25).
    CancelResult {
        Cancelled = 0, "the requests are cancelled";
        NotAuthorised = 1, "this member may not cancel requests";
        QueueEmpty = 2, "the queue was empty";
        NoneQueued = 3, "none of the users was queued";
        Failed = 4, "no reason given";
        SomeNotQueued = 5, "only some of the users were queued";
    }
}

/// Where a request stands in the queue (8.2.3.5).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum QueuePosition {
    /// At this place, from 1 (next to talk) to [`QueuePosition::LAST`].
    At(u8),
    /// Not in the queue.
    NotQueued,
    /// In the queue, at a place that the server does not tell.
    Undisclosed,
}

impl QueuePosition {
    /// The last place that the field can express.
    pub const LAST: u8 = 253;

    pub(super) fn from_code(code: u8) -> Self {
        match code {
            254 => Self::NotQueued,
            255 => Self::Undisclosed,
            place => Self::At(place),
        }
    }

    pub(super) fn code(self) -> u8 {
        match self {
            Self::At(place @ ..=Self::LAST) => place,
            Self::NotQueued => 254,
            Self::At(_) | Self::Undisclosed => 255,
        }
    }
}

/// The Queue Info field.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct QueueInfo {
    /// The request's place.
    pub position: QueuePosition,
    /// The priority at which it waits.
    pub priority: Priority,
}

/// The Track Info field, by which a non-controlling function routes a message (8.2.3.13).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct TrackInfo<'a> {
    /// Whether the participant's client supports queueing.
    pub queueing: bool,
    /// The participant's type in its group, such as "dispatcher".
    pub participant_type: &'a str,
    /// One reference for each function passed.
    pub references: &'a [[u8; 4]],
}
