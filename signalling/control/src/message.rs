//! What the loops of a server send each other.

use std::fmt;

use keyup_media::{Command, Event};
use keyup_sip::agent::{Address, HopId};

use crate::cluster::Dispatch;
use crate::participating::Steered;
use crate::requests::{ToControlling, ToParticipating};
use crate::watch::Inspector;
use crate::{Change, Verdict};

/// A message for a [`Server`](crate::Server).
#[derive(Debug)]
pub struct Message(pub(crate) Letter);

#[derive(Debug)]
pub(crate) enum Letter {
    Sip(Box<Steered>),
    Participating(ToParticipating),
    Controlling(ToControlling),
    Command(Command),
    Event(Event),
    Change(Change),
    Verdict(Verdict),
    Addresses(HopId, Vec<Address>),
    Drain,
    ReleaseAll,
    Inspect(Inspection),
    Cluster(Dispatch),
}

pub(crate) struct Inspection(pub(crate) Box<dyn FnOnce(&mut Inspector<'_>) + Send>);

impl fmt::Debug for Inspection {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Inspection")
    }
}

impl Message {
    /// For each signalling loop: where a hop of the SIP settings is reached from now on.
    pub fn addresses(hop: HopId, addresses: Vec<Address>) -> Self {
        Self(Letter::Addresses(hop, addresses))
    }

    /// For each signalling loop: from now on new calls get 503, and calls in progress go on.
    pub fn drain() -> Self {
        Self(Letter::Drain)
    }

    /// For each signalling loop: releases every call, pre-established session and subscription.
    pub fn release_all() -> Self {
        Self(Letter::ReleaseAll)
    }

    /// For any loop: it runs `look`, which must not block.
    pub fn inspect(look: impl FnOnce(&mut Inspector<'_>) + Send + 'static) -> Self {
        Self(Letter::Inspect(Inspection(Box::new(look))))
    }
}

impl From<Command> for Message {
    fn from(command: Command) -> Self {
        Self(Letter::Command(command))
    }
}

impl From<Event> for Message {
    fn from(event: Event) -> Self {
        Self(Letter::Event(event))
    }
}
