//! What is configured for a call: how the floor is shared, and the timers and counters (11.1.3,
//! 11.2.3).

use std::time::Duration;

use super::member::Rank;
use crate::{Indicator, Priority, QueuePosition};

/// How the floor is shared.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Mode {
    /// One talker at a time.
    #[default]
    SingleTalker,
    /// Each request takes the floor at once, unless the talker has the higher
    /// [`Standing`](super::Standing). Nothing is queued.
    AudioCutIn,
    /// A pre-emptive request is granted beside the talker, who goes on (6.3.6).
    DualFloor,
    /// Up to this many talk at once.
    MultiTalker(u8),
    /// One side talks for as long as the call lasts: T1, T2 and T4 do not run, and nothing
    /// pre-empts or waits. Make the listening side [`receive_only`](super::Member::receive_only),
    /// and let the other join with an implicit request.
    AmbientListening,
    /// Everybody's voice passes; no message is sent and no timer runs.
    NoFloorControl,
}

/// The kind of call, which the Floor Indicator of every message shows.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum CallKind {
    /// None of the others.
    #[default]
    Normal,
    /// Only the originator may talk.
    Broadcast,
    /// A system call.
    System,
    /// An emergency call.
    Emergency,
    /// An imminent peril call.
    ImminentPeril,
}

impl CallKind {
    /// The flags of a call that had `before` and becomes of this kind. Neither an upgrade nor its
    /// cancellation ends a broadcast or a system call.
    pub(super) fn indicator(self, before: Indicator) -> Indicator {
        let lasting = Indicator(before.0 & (Indicator::BROADCAST | Indicator::SYSTEM).0);
        match self {
            Self::Normal if lasting != Indicator::default() => lasting,
            Self::Normal => Indicator::NORMAL,
            Self::Broadcast => Indicator::BROADCAST,
            Self::System => Indicator::SYSTEM,
            Self::Emergency => Indicator::EMERGENCY | lasting,
            Self::ImminentPeril => Indicator::IMMINENT_PERIL | lasting,
        }
    }
}

/// The rules of a floor. Calls share one through an `Arc`.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Policy {
    /// How the floor is shared.
    pub mode: Mode,
    /// Whether the call is a temporary group's, which every Floor Indicator then shows. Default: no.
    pub temporary_group: bool,
    /// The Message Sequence Number before the first. A floor that takes another's place goes on above
    /// that one's, or its messages would seem overtaken. Default: 0.
    pub sequence: u16,
    /// How many floor participants behind one non-controlling function are known at once. Beyond it
    /// the longest idle is forgotten, or if none is idle the newcomer is denied. Default: 256.
    pub trunk_participants: u16,
    /// Whether a request may wait for the floor, if its member negotiated that. Default: no.
    pub queueing: bool,
    /// How many requests may wait, at most 253. Beyond it the one that would be served last is
    /// denied. Default: 16.
    pub queue_size: u8,
    /// A request at or above this takes the floor from a talker below it. Default: none does.
    pub preemptive_priority: Option<Priority>,
    /// The priority of a request that names none. Default: 1.
    pub default_priority: Priority,
    /// Whether messages ask for a Floor Ack. A grant is then repeated by T20 until its Floor Ack
    /// or voice arrives. Default: no.
    pub request_acks: bool,
    /// T1: the silence that ends a burst. Default: 4 s.
    pub t1_end_of_media: Duration,
    /// T2: the longest burst, from its first voice packet. Default: 30 s.
    pub t2_stop_talking: Duration,
    /// T3: how long a revoked talker is still heard. Audio cut-in has no grace. Default: 3 s.
    pub t3_grace: Duration,
    /// T4: the idle time after which the call is reported inactive. Default: 30 s.
    pub t4_inactivity: Option<Duration>,
    /// T7: the interval between Floor Idle messages. Default: 1 s.
    pub t7_idle: Duration,
    /// C7: how many Floor Idle messages follow a burst. Default: 10.
    pub c7_idle: u8,
    /// T8: the interval between Floor Revoke messages. Default: 1 s.
    pub t8_revoke: Duration,
    /// T11: as T1, for an overriding talker. Default: 4 s.
    pub t11_end_of_dual_media: Duration,
    /// T12: as T2, for an overriding talker. Default: 30 s.
    pub t12_stop_talking_dual: Duration,
    /// T20: the interval between Floor Granted messages for a request that its member is not
    /// repeating, such as a queued one. Default: 1 s.
    pub t20_granted: Duration,
    /// C20: how many such Floor Granted messages are sent. Default: 3.
    pub c20_granted: u8,
    /// How long a member is denied the floor after a burst that was too long, unless it is in an
    /// emergency or imminent peril. Default: 5 s.
    pub retry_after: Duration,
    /// How long after a burst its late packets are dropped without a Floor Revoke.
    /// Default: 500 ms.
    pub voice_in_flight: Duration,
    /// The number of Floor Revoke messages in a row, for voice without permission, at which
    /// [`Event::KeepsSending`](super::Event::KeepsSending) is raised. Default: 3.
    pub revokes_before_report: u8,
    /// How many messages of one member are answered back to back. Default: 20.
    pub request_burst: u8,
    /// After that, one is answered per this interval. At the default of 100 ms, a member who
    /// takes and releases the floor without pause causes fewer packets than one who talks.
    pub request_interval: Duration,
}

impl Default for Policy {
    fn default() -> Self {
        Self {
            mode: Mode::SingleTalker,
            temporary_group: false,
            sequence: 0,
            trunk_participants: 256,
            queueing: false,
            queue_size: 16,
            preemptive_priority: None,
            default_priority: Priority(1),
            request_acks: false,
            t1_end_of_media: Duration::from_secs(4),
            t2_stop_talking: Duration::from_secs(30),
            t3_grace: Duration::from_secs(3),
            t4_inactivity: Some(Duration::from_secs(30)),
            t7_idle: Duration::from_secs(1),
            c7_idle: 10,
            t8_revoke: Duration::from_secs(1),
            t11_end_of_dual_media: Duration::from_secs(4),
            t12_stop_talking_dual: Duration::from_secs(30),
            t20_granted: Duration::from_secs(1),
            c20_granted: 3,
            retry_after: Duration::from_secs(5),
            voice_in_flight: Duration::from_millis(500),
            revokes_before_report: 3,
            request_burst: 20,
            request_interval: Duration::from_millis(100),
        }
    }
}

impl Policy {
    /// How many requests may wait; zero without queueing.
    pub(super) fn queue_capacity(&self) -> usize {
        if self.queueing && !matches!(self.mode, Mode::AudioCutIn | Mode::AmbientListening) {
            self.queue_size.min(QueuePosition::LAST).into()
        } else {
            0
        }
    }

    /// Whether bursts and silence are timed.
    pub(super) fn is_timed(&self) -> bool {
        self.mode != Mode::AmbientListening
    }

    pub(super) fn grace(&self) -> Duration {
        match self.mode {
            Mode::AudioCutIn => Duration::ZERO,
            _ => self.t3_grace,
        }
    }

    /// Whether `request` may take the floor from `talker` (4.1.1.4).
    pub(super) fn preempts(&self, request: Rank, talker: Rank) -> bool {
        if self.mode == Mode::AmbientListening {
            return false;
        }
        if request.standing != talker.standing {
            return request.standing > talker.standing;
        }
        self.mode == Mode::AudioCutIn
            || self
                .preemptive_priority
                .is_some_and(|level| request.priority >= level && talker.priority < level)
    }

    /// 6.3.5.2.2: an implicit request has its member's highest priority short of pre-emption.
    pub(super) fn implicit_priority(&self) -> Priority {
        let level = self.preemptive_priority;
        Priority(level.map_or(u8::MAX, |level| level.0.saturating_sub(1)))
    }

    /// The flags that every message of the call carries besides its kind.
    pub(super) fn indicator(&self) -> Indicator {
        let mut flags = Indicator::default();
        if self.queue_capacity() > 0 {
            flags |= Indicator::QUEUEING;
        }
        if let Mode::MultiTalker(_) = self.mode {
            flags |= Indicator::MULTI_TALKER;
        }
        if self.temporary_group {
            flags |= Indicator::TEMPORARY_GROUP;
        }
        flags
    }
}
