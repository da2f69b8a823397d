//! A call's floor, and the inputs that come from call control.

use std::sync::Arc;

use keyup_reactor::Time;
use smallvec::SmallVec;

use super::burst::Burst;
use super::member::Roster;
use super::queue::{Queue, Request};
use super::timers::Idle;
use super::{Answer, CallKind, Implicit, Member, MemberId, Mode, Output, Policy};
use crate::{DenyCause, Indicator, RevokeCause};

/// The floor control server of one call.
///
/// The work for an input depends on the number of talkers and waiting requests, which the
/// [`Policy`] bounds, and never on the number of members.
#[derive(Clone, Debug)]
pub struct Arbiter {
    pub(super) policy: Arc<Policy>,
    pub(super) roster: Roster,
    /// In the order granted.
    pub(super) bursts: SmallVec<[Burst; 1]>,
    pub(super) queue: Queue,
    /// The timers of 'G: Floor Idle', while in that state.
    pub(super) idle: Option<Idle>,
    pub(super) deadline: Option<Time>,
    /// The flags for the kind of call.
    pub(super) kind: Indicator,
    /// The Message Sequence Number of the latest Floor Taken or Floor Idle.
    pub(super) sequence: u16,
    pub(super) expecting: bool,
}

impl Arbiter {
    /// An idle floor without members. It allocates nothing until the first one joins.
    pub fn new(policy: Arc<Policy>, kind: CallKind) -> Self {
        Self {
            sequence: policy.sequence,
            policy,
            roster: Roster::default(),
            bursts: SmallVec::new(),
            queue: Queue::default(),
            idle: Some(Idle::default()),
            deadline: None,
            kind: kind.indicator(Indicator::default()),
            expecting: false,
        }
    }

    /// Adds a member, and tells it who talks or that nobody does (6.3.5.2.2). The [`Answer`] is to
    /// its implicit request, and [`Answer::Declined`] if it made none.
    pub fn join(
        &mut self,
        member: Member,
        implicit: Option<Implicit>,
        now: Time,
        out: &mut Output,
    ) -> (MemberId, Answer) {
        let starts = self.roster.len() == 0 || self.is_ringing();
        let id = self.roster.insert(member);
        if !self.is_controlled() {
            return (id, Answer::Declined);
        }
        if starts {
            self.start_timers(now);
        }
        let sequence = self.sequence;
        let answer = match implicit {
            Some(implicit) => self.implicit_request(id, implicit, now, out),
            None => Answer::Declined,
        };
        if self.sequence == sequence || self.bursts.len() > 1 {
            self.tell_floor(id, out);
        }
        self.schedule(now);
        (id, answer)
    }

    /// Removes a member, and passes the floor on if it talked (6.3.4.4.11, 6.3.5.8).
    pub fn leave(&mut self, member: MemberId, now: Time, out: &mut Output) {
        if self.roster.get(member).is_none() {
            return;
        }
        for participant in self.behind(member).to_vec() {
            self.unseat(participant, now, out);
        }
        self.unseat(member, now, out);
        self.arbitrate(now, out);
    }

    fn unseat(&mut self, member: MemberId, now: Time, out: &mut Output) {
        self.queue.cancel(member);
        let burst = self.burst_of(member).map(|index| self.bursts.remove(index));
        let left = self.roster.remove(member);
        if let (Some(burst), Some(left)) = (burst, left) {
            self.announce_end(&burst, &left, now, out);
        }
    }

    /// Changes what is known about a member. Its burst or waiting request is judged anew: a raised
    /// standing may pre-empt, and a talker made receive-only is cut off.
    pub fn update(
        &mut self,
        member: MemberId,
        change: impl FnOnce(&mut Member),
        now: Time,
        out: &mut Output,
    ) {
        if let Some(seat) = self.roster.get_mut(member) {
            change(&mut seat.member);
            self.review(member, now, out);
            for participant in self.behind(member).to_vec() {
                self.conform(participant);
                self.review(participant, now, out);
            }
            self.arbitrate(now, out);
        }
    }

    /// Changes the kind of call for the messages from now on. A broadcast or system call stays
    /// one when it is upgraded to an emergency or imminent peril, and when that is cancelled.
    pub fn set_kind(&mut self, kind: CallKind, now: Time, out: &mut Output) {
        self.kind = kind.indicator(self.kind);
        let active: SmallVec<[MemberId; 8]> = self.talkers().chain(self.queued()).collect();
        for member in active {
            self.review(member, now, out);
        }
        self.arbitrate(now, out);
    }

    /// Says whether invited members are still being rung; at first none is.
    ///
    /// While they are, a sole member may have the floor. Its own call may not be answered yet, so
    /// T4, and T1 and T20 of a grant without voice, wait until somebody joins.
    pub fn set_expecting(&mut self, expecting: bool, now: Time) {
        let was_ringing = self.is_ringing();
        self.expecting = expecting;
        if was_ringing && !expecting {
            self.start_timers(now);
        }
        self.schedule(now);
    }

    /// Tells a member again how the floor stands for it. Call this when messages to it may have
    /// gone astray, as before its address was learned.
    pub fn remind(&self, member: MemberId, now: Time, out: &mut Output) {
        if !self.is_controlled() || self.roster.get(member).is_none() {
            return;
        }
        self.tell_floor(member, out);
        for &id in self.behind(member).iter().chain([&member]) {
            self.repeat_answer(id, now, out);
        }
    }

    fn repeat_answer(&self, member: MemberId, now: Time, out: &mut Output) {
        if let Some(index) = self.burst_of(member) {
            self.tell_talker(&self.bursts[index], now, out);
        } else if let Some(index) = self.queue.find(member)
            && self.queue.get(index).is_some_and(|queued| queued.may_wait)
        {
            self.tell_position(member, out);
        }
    }

    /// What is known about a member, unless it has left.
    pub fn member(&self, member: MemberId) -> Option<&Member> {
        self.roster.get(member).map(|seat| &seat.member)
    }

    /// Every member, and every participant that is known behind a trunk.
    pub fn members(&self) -> impl Iterator<Item = MemberId> {
        self.roster.ids()
    }

    /// The members who hold the floor, in the order granted.
    pub fn talkers(&self) -> impl Iterator<Item = MemberId> {
        self.bursts.iter().map(|burst| burst.member)
    }

    /// The members who wait for the floor, the next one first.
    pub fn queued(&self) -> impl Iterator<Item = MemberId> {
        self.queue.members()
    }

    pub(super) fn is_controlled(&self) -> bool {
        self.policy.mode != Mode::NoFloorControl
    }

    /// Whether the originator is waiting for the first invited member.
    pub(super) fn is_ringing(&self) -> bool {
        self.expecting && self.roster.len() == 1
    }

    pub(super) fn burst_of(&self, member: MemberId) -> Option<usize> {
        self.bursts.iter().position(|burst| burst.member == member)
    }

    pub(super) fn may_talk(&self, member: &Member) -> bool {
        !member.receive_only && (member.originator || !self.kind.contains(Indicator::BROADCAST))
    }

    pub(super) fn may_wait(&self, member: &Member) -> bool {
        member.queueing && self.policy.queue_capacity() > 0
    }

    /// Brings a member's burst or request into line with what it is now allowed.
    fn review(&mut self, id: MemberId, now: Time, out: &mut Output) {
        let Some(member) = self.member(id) else {
            return;
        };
        let may_talk = self.may_talk(member);
        if let Some(index) = self.burst_of(id) {
            self.bursts[index].rank = member.rank(self.bursts[index].rank.priority);
            if !may_talk {
                self.cut_off(index, RevokeCause::NoPermission, now, out);
            }
        } else if let Some(request) = self.queue.find(id).and_then(|at| self.queue.get(at)) {
            if may_talk {
                self.queue.put(Request {
                    rank: member.rank(request.rank.priority),
                    may_wait: self.may_wait(member),
                    ..request
                });
            } else {
                self.queue.cancel(id);
                self.send_deny(id, DenyCause::ReceiveOnly, out);
            }
        }
    }
}
