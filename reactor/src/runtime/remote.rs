//! How other threads reach the loops.

use std::fmt;
use std::sync::Arc;
use std::time::Instant;

use super::Shared;
use super::mailbox::{Letter, Mailbox};
use crate::{Counters, LoopId, Time};

/// A handle by which any thread posts to the loops and reads their counters.
pub struct Remote<M>(pub(super) Arc<Shared<M>>);

/// A message was posted to a loop that has ended or never existed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("loop {} is not running", .0.0)]
pub struct NotRunning(LoopId);

impl<M> Remote<M> {
    /// Posts a message without blocking. One thread's messages to a loop arrive in their order, and
    /// none is dropped while the loop runs, so a thread that can outpace it must heed
    /// [`is_congested`](Self::is_congested).
    pub fn post(&self, to: LoopId, message: M) -> Result<(), NotRunning> {
        let mailbox = self.0.open_mailbox(to).ok_or(NotRunning(to))?;
        mailbox.push(Letter::Message(message));
        mailbox.notify();
        Ok(())
    }

    /// Whether messages wait for room in some loop's queue, so that new work should be refused.
    pub fn is_congested(&self) -> bool {
        self.0.mailboxes.iter().any(Mailbox::is_congested)
    }

    /// How many messages and packets wait for each loop.
    pub fn queued(&self) -> Vec<usize> {
        self.0.mailboxes.iter().map(Mailbox::len).collect()
    }

    /// The time on the loops' clock.
    pub fn now(&self) -> Time {
        self.0.now()
    }

    /// `instant` on the loops' clock.
    pub fn time_of(&self, instant: Instant) -> Time {
        Time::ZERO + instant.saturating_duration_since(self.0.origin)
    }

    /// Each loop's counters. This takes a system call for each UDP socket.
    pub fn counters(&self) -> Vec<Counters> {
        self.0.meters.iter().map(|meters| meters.read()).collect()
    }
}

impl<M> Clone for Remote<M> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl<M> fmt::Debug for Remote<M> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Remote").finish_non_exhaustive()
    }
}
