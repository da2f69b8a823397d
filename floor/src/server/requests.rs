//! What members ask for, by message or in an SDP offer (6.3.5).

use keyup_reactor::Time;
use serde::{Deserialize, Serialize};

use super::burst::Phase;
use super::queue::{Origin, Request};
use super::{Arbiter, MemberId, Output, Standing};
use crate::packet::{Kind, Packet};
use crate::{DenyCause, Priority, Ssrc};

/// An implicit floor request: an SDP offer with `mc_implicit_request` (14.2.5).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Implicit {
    /// A grant must come as a Floor Granted message.
    GrantByMessage,
    /// The offer also has `mc_granted`, so the answer may carry the grant.
    GrantInSdp,
}

/// What the SDP answer says about an implicit request (14.3.4 to 14.3.6).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Answer {
    /// Nothing: there was no request, or it came to nothing.
    Declined,
    /// `mc_implicit_request` and this `mc_ssrc`: the outcome comes by message.
    Accepted(Ssrc),
    /// `mc_implicit_request`, `mc_granted` and this `mc_ssrc`: the member may talk.
    Granted(Ssrc),
}

impl Arbiter {
    /// Takes a message from a member. One that has no procedure here is discarded (6.3.5.1).
    ///
    /// Whatever needs an answer is charged to the member's allowance, and dropped beyond it; but
    /// giving up the floor or a place in the queue always works.
    pub fn receive(&mut self, member: MemberId, message: Packet<'_>, now: Time, out: &mut Output) {
        if !self.is_controlled() {
            return;
        }
        let Some(member) = self.sender(member, message, now, out) else {
            return;
        };
        match message.kind() {
            Kind::Request if self.charge(member, now, out) => {
                self.on_request(member, message, now, out);
            }
            Kind::Release => self.on_release(member, message, now, out),
            Kind::QueuePositionRequest if self.charge(member, now, out) => {
                self.tell_position(member, out);
            }
            Kind::QueuedFloorRequests if self.charge(member, now, out) => {
                self.on_cancel(member, message, now, out);
            }
            Kind::UnicastMediaFlowControl if self.charge(member, now, out) => {
                self.on_flow_control(member, message, out);
            }
            Kind::Ack if message.acknowledged() == Some(Kind::Granted) => {
                self.on_grant_acknowledged(member, now);
            }
            _ => {}
        }
    }

    /// Takes the implicit request of a re-INVITE that upgrades the call (6.3.5.3.9, 6.3.5.4.8).
    /// Raise the member's standing first, with [`update`](Self::update).
    pub fn implicit_request(
        &mut self,
        member: MemberId,
        implicit: Implicit,
        now: Time,
        out: &mut Output,
    ) -> Answer {
        if !self.is_controlled() || self.is_trunk(member) {
            return Answer::Declined;
        }
        match self.burst_of(member).map(|index| &self.bursts[index]) {
            Some(burst) if burst.revoked().is_some() => return Answer::Declined,
            Some(burst) if implicit == Implicit::GrantByMessage => {
                self.tell_talker(burst, now, out);
            }
            Some(_) => {}
            None => {
                let priority = self.policy.implicit_priority();
                self.submit(member, priority, Origin::Offer(implicit), now, out);
            }
        }
        let burst = self.burst_of(member).map(|index| &self.bursts[index]);
        match (burst, implicit) {
            (Some(burst), Implicit::GrantInSdp) => Answer::Granted(burst.announced),
            (Some(burst), Implicit::GrantByMessage) => Answer::Accepted(burst.announced),
            (None, _) => match (self.queue.find(member), self.member(member)) {
                (Some(_), Some(member)) => Answer::Accepted(member.ssrc),
                _ => Answer::Declined,
            },
        }
    }

    pub(super) fn charge(&mut self, member: MemberId, now: Time, out: &mut Output) -> bool {
        self.roster.charge(member, &self.policy, now, out)
    }

    /// 6.3.5.3.4, 6.3.5.4.4; from a talker, whose answer was lost, 6.3.4.4.8.
    fn on_request(&mut self, member: MemberId, request: Packet<'_>, now: Time, out: &mut Output) {
        if let Some(seat) = self.roster.get_mut(member) {
            seat.member.locate(request);
        }
        if let Some(index) = self.burst_of(member) {
            return self.tell_talker(&self.bursts[index], now, out);
        }
        let priority = request.priority().unwrap_or(self.policy.default_priority);
        self.submit(member, priority, Origin::Message, now, out);
    }

    /// Refuses a request that its member may not make, or puts it up for arbitration.
    fn submit(
        &mut self,
        id: MemberId,
        asked: Priority,
        origin: Origin,
        now: Time,
        out: &mut Output,
    ) {
        let Some(seat) = self.roster.get(id) else {
            return;
        };
        let request = Request {
            member: id,
            rank: seat.member.rank(asked),
            origin,
            may_wait: self.may_wait(&seat.member),
            told: None,
        };
        let refusal = if !self.may_talk(&seat.member) {
            Some(DenyCause::ReceiveOnly)
        } else if origin == Origin::Message && self.roster.len() == 1 && !self.expecting {
            Some(DenyCause::OnlyParticipant)
        } else if now < seat.barred_until && seat.member.standing == Standing::Ordinary {
            Some(DenyCause::RetryAfter)
        } else {
            None
        };
        match refusal {
            Some(cause) => {
                self.queue.cancel(id);
                self.deny(request, cause, out);
            }
            None => self.queue.put(request),
        }
        self.arbitrate(now, out);
    }

    /// From a talker, 6.3.5.5.4 and 6.3.5.6.5; from anybody else, 6.3.5.3.7, 6.3.5.4.5 and
    /// 6.3.5.7.4, where the state of the floor is the answer that stops T100.
    fn on_release(&mut self, member: MemberId, release: Packet<'_>, now: Time, out: &mut Output) {
        let burst = self.burst_of(member);
        let gives_up = burst.is_some() || self.queue.cancel(member).is_some();
        if !gives_up && !self.charge(member, now, out) {
            return;
        }
        self.acknowledge(member, release, out);
        match burst {
            Some(index) => self.end_burst(index, now, out),
            None => self.tell_floor(member, out),
        }
        self.arbitrate(now, out);
    }

    fn on_grant_acknowledged(&mut self, member: MemberId, now: Time) {
        if let Some(index) = self.burst_of(member)
            && let Phase::Granted { repeat } = &mut self.bursts[index].phase
        {
            *repeat = None;
            self.schedule(now);
        }
    }
}
