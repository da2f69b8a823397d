//! Fan-out in slices, so that a large group holds up no other call of its loop.

use std::collections::VecDeque;
use std::time::Duration;

use keyup_bodies::GroupId;
use keyup_reactor::TimerKey;

use crate::context::{Context, GroupTimer, Timer};
use crate::requests::ToParticipating;

/// About a millisecond of work.
const SLICE: usize = 64;
const PAUSE: Duration = Duration::from_millis(1);
/// Past this, requests that would add to it are refused.
const LIMIT: usize = 100_000;

/// What a group has yet to send to its members, in order.
pub(super) struct Backlog {
    group: GroupId,
    waiting: VecDeque<ToParticipating>,
    /// Set while anything waits.
    timer: Option<TimerKey>,
}

impl Backlog {
    pub(super) fn new(group: GroupId) -> Self {
        Self {
            group,
            waiting: VecDeque::new(),
            timer: None,
        }
    }

    pub(super) fn is_empty(&self) -> bool {
        self.waiting.is_empty()
    }

    /// How many invitations have yet to be sent.
    pub(super) fn invitations(&self) -> usize {
        let is_invitation = |it: &&ToParticipating| matches!(it, ToParticipating::Invite(_));
        self.waiting.iter().filter(is_invitation).count()
    }

    pub(super) fn is_full(&self) -> bool {
        self.waiting.len() >= LIMIT
    }

    pub(super) fn send(
        &mut self,
        requests: impl IntoIterator<Item = ToParticipating>,
        cx: &mut Context<'_>,
    ) {
        self.waiting.extend(requests);
        if self.timer.is_none() {
            self.resume(cx);
        }
    }

    pub(super) fn resume(&mut self, cx: &mut Context<'_>) {
        for request in self.waiting.drain(..SLICE.min(self.waiting.len())) {
            cx.participating(request);
        }
        if self.waiting.is_empty() {
            cx.stop(&mut self.timer);
            self.waiting.shrink_to(SLICE);
        } else {
            let timer = Timer::Group(self.group.clone(), GroupTimer::Backlog);
            cx.start(&mut self.timer, PAUSE, timer);
        }
    }

    pub(super) fn flush(&mut self, cx: &mut Context<'_>) {
        while !self.waiting.is_empty() {
            self.resume(cx);
        }
    }

    /// Drops the invitations to a call that has ended.
    pub(super) fn withdraw_invitations(&mut self) {
        self.waiting
            .retain(|request| !matches!(request, ToParticipating::Invite(_)));
    }
}
