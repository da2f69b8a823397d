//! A loop's side of sending to other loops.

use std::mem;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use super::Shared;
use super::mailbox::{Letter, Mailbox, Placed};
use crate::LoopId;
use crate::counters::Meters;

pub(super) struct Courier<M> {
    shared: Arc<Shared<M>>,
    home: LoopId,
    meters: Arc<Meters>,
    /// The loops that were sent something in this turn.
    addressed: Vec<LoopId>,
    has_sent: bool,
}

impl<M> Courier<M> {
    pub(super) fn new(shared: Arc<Shared<M>>, home: LoopId, meters: Arc<Meters>) -> Self {
        Self {
            addressed: Vec::with_capacity(shared.mailboxes.len()),
            shared,
            home,
            meters,
            has_sent: false,
        }
    }

    pub(super) fn send(&mut self, to: LoopId, letter: Letter<M>) {
        self.has_sent = true;
        match self.address(to).map(|mailbox| mailbox.push(letter)) {
            Some(Placed::Queue) => {}
            Some(Placed::Backlog) => self.meters.messages_backlogged.add(1),
            None => self.meters.messages_undeliverable.add(1),
        }
    }

    pub(super) fn relay(&mut self, to: LoopId, tag: u128, bytes: &[u8]) {
        self.has_sent = true;
        if !(self.address(to)).is_some_and(|mailbox| mailbox.push_packet(tag, bytes)) {
            self.meters.relays_dropped.add(1);
        }
    }

    /// Wakes those of the turn's addressees that sleep, each once.
    pub(super) fn notify(&mut self) {
        for to in self.addressed.drain(..) {
            let woken = self.shared.mailboxes[to.position()].notify();
            self.meters.wakeups_sent.add(woken.into());
        }
    }

    /// Whether another loop has a backlog.
    pub(super) fn is_congested(&self) -> bool {
        (self.shared.mailboxes.iter().enumerate())
            .any(|(index, mailbox)| index != self.home.position() && mailbox.is_congested())
    }

    /// Whether any loop is overloaded, this one included.
    pub(super) fn is_overloaded(&self) -> bool {
        (self.shared.mailboxes.iter()).any(|mailbox| mailbox.overloaded.load(Relaxed))
    }

    /// Whether anything was sent since the last call.
    pub(super) fn take_has_sent(&mut self) -> bool {
        mem::take(&mut self.has_sent)
    }

    fn address(&mut self, to: LoopId) -> Option<&Mailbox<M>> {
        let mailbox = self.shared.open_mailbox(to)?;
        if !self.addressed.contains(&to) {
            self.addressed.push(to);
        }
        Some(mailbox)
    }
}
