//! What the two halves of the plane tell each other. Unlike a packet, a note is never dropped.

use std::collections::VecDeque;
use std::sync::Arc;

use keyup_reactor::{LoopId, Outbox, Staged, Time};
use serde::{Deserialize, Serialize};

use super::first_words::Recording;
use super::relay::{Relay, Ticket};
use super::{CallId, Counter, Counters, Event};

#[derive(Debug, Serialize, Deserialize)]
pub(super) enum Note {
    ToLeg(CallId, Ticket, Order),
    ToCall(CallId, Ticket, Report),
}

impl Note {
    pub(super) fn destination(&self) -> LoopId {
        match self {
            Self::ToLeg(_, ticket, _) => ticket.leg.media,
            Self::ToCall(call, ..) => call.media,
        }
    }
}

/// From a call to one of its legs.
#[derive(Debug, Serialize, Deserialize)]
pub(super) enum Order {
    Attach(Attachment),
    /// Answers [`Report::AwaitsVoice`]: send what was said so far, then live voice.
    Resume(Option<Arc<Recording>>),
    /// Whether to withhold voice, at the peer's own wish.
    Mute(bool),
    Detach,
}

/// A leg's place in a call.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(super) struct Attachment {
    /// The member's index, by which a delivery leaves it out.
    pub(super) index: u32,
    /// Whether it is owed the first words, and so gets no voice before [`Order::Resume`].
    pub(super) owed: bool,
    /// Whether it is the trunk of a relayed call, and so gets no floor message that is for all.
    pub(super) upstream: bool,
}

/// From a leg to its call.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(super) enum Report {
    /// Floor messages now reach the peer; earlier ones may not have.
    Reachable,
    /// Voice would now reach the peer, which is owed the first words.
    AwaitsVoice,
    /// The leg is closed, or in another call.
    Left,
}

/// The time and the outputs, for the length of one input.
pub(super) struct Turn<'a> {
    pub(super) now: Time,
    pub(super) out: &'a mut Outbox,
    pub(super) counters: &'a mut Counters,
    pub(super) notes: &'a mut VecDeque<Note>,
    pub(super) events: &'a mut Vec<Event>,
}

impl Turn<'_> {
    pub(super) fn count(&mut self, counter: Counter) {
        self.counters.add(counter);
    }

    pub(super) fn note(&mut self, note: Note) {
        self.notes.push_back(note);
    }

    pub(super) fn tell(&mut self, event: Event) {
        self.events.push(event);
    }

    pub(super) fn refuse(&mut self, event: Event) {
        self.count(Counter::Refusals);
        self.tell(event);
    }

    pub(super) fn relay(&mut self, to: LoopId, relay: Relay, bytes: Staged) {
        self.out.relay(to, relay.tag(), bytes);
    }
}
