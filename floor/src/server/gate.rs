//! Whose voice passes, and what happens to a member who talks without the floor (6.3.5.7).

use keyup_reactor::Time;

use super::member::Roster;
use super::{Arbiter, Event, MemberId, Output, Policy};
use crate::packet::Packet;
use crate::{RevokeCause, Ssrc, repeat};

/// What to do with a voice packet.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[must_use]
pub enum Gate {
    /// Send it to every other member that [wants voice](Arbiter::wants_voice).
    Forward,
    /// Send it to nobody.
    Drop,
}

/// A member's run of voice without permission.
///
/// T8 is checked when the next such packet arrives, so any number of members can be in this state
/// without a timer each, and one that has fallen silent is left in peace.
// Without padding, since every member has one.
#[derive(Clone, Copy, Debug, Default)]
#[repr(Rust, packed(2))]
pub(super) struct Trespass {
    /// No Floor Revoke is sent before this.
    quiet_until: Time,
    revokes: u16,
}

impl Trespass {
    /// Overlooks voice until `until`.
    pub(super) fn excuse(&mut self, until: Time) {
        *self = Self {
            quiet_until: until,
            revokes: 0,
        };
    }
}

impl Arbiter {
    /// Decides on one voice packet. This never changes [`deadline`](Self::deadline), and adds to
    /// `out` only when it returns [`Gate::Drop`].
    ///
    /// `ssrc` has no say in the decision, because the header of end-to-end SRTP cannot be made to
    /// match what was announced. It is remembered for the member's next grant.
    #[inline]
    pub fn voice(&mut self, member: MemberId, ssrc: Ssrc, now: Time, out: &mut Output) -> Gate {
        let member = match self.burst_of(member) {
            Some(_) => member,
            None => self.speaker(member, ssrc),
        };
        match self.bursts.iter_mut().find(|burst| burst.member == member) {
            Some(burst) => {
                burst.hear(ssrc, now);
                Gate::Forward
            }
            None => self.voice_without_floor(member, now, out),
        }
    }

    /// Whether a member is to be sent voice. It is, unless it has asked for a stop with a Unicast
    /// Media Flow Control message.
    #[inline]
    pub fn wants_voice(&self, member: MemberId) -> bool {
        self.roster.wants_voice(member)
    }

    pub(super) fn on_flow_control(&mut self, id: MemberId, message: Packet<'_>, out: &mut Output) {
        if self.roster.control_flow(id, message, out) {
            self.acknowledge(id, message, out);
        }
    }

    fn voice_without_floor(&mut self, id: MemberId, now: Time, out: &mut Output) -> Gate {
        if self.is_controlled() {
            if self.roster.trespass(id, &self.policy, now, out) {
                self.send_revoke(id, RevokeCause::NoPermission, false, out);
            }
        } else if self.member(id).is_some_and(|member| !member.receive_only) {
            return Gate::Forward;
        }
        Gate::Drop
    }
}

impl Roster {
    pub(super) fn wants_voice(&self, member: MemberId) -> bool {
        self.get(member).is_some_and(|seat| seat.wants_voice)
    }

    /// Takes a Unicast Media Flow Control message, and tells whether it is valid (8.2.16).
    pub(super) fn control_flow(
        &mut self,
        id: MemberId,
        message: Packet<'_>,
        out: &mut Output,
    ) -> bool {
        let (Some(seat), Some(wanted)) = (self.get_mut(id), message.media_flow()) else {
            return false;
        };
        if seat.wants_voice != wanted {
            seat.wants_voice = wanted;
            out.event(Event::FlowChanged(id));
        }
        true
    }

    /// Notes voice without permission, and tells whether a Floor Revoke is due (6.3.5.3.8,
    /// 6.3.5.4.6, 6.3.5.7.3).
    pub(super) fn trespass(
        &mut self,
        id: MemberId,
        policy: &Policy,
        now: Time,
        out: &mut Output,
    ) -> bool {
        let trespass = self.get_mut(id).map(|seat| &mut seat.trespass);
        let Some(trespass) = trespass.filter(|trespass| { trespass.quiet_until } <= now) else {
            return false;
        };
        if now.since(trespass.quiet_until) > policy.t8_revoke {
            trespass.revokes = 0;
        }
        trespass.quiet_until = repeat::after(now, policy.t8_revoke);
        trespass.revokes = trespass.revokes.saturating_add(1);
        if { trespass.revokes } == policy.revokes_before_report.into() {
            out.event(Event::KeepsSending(id));
        }
        true
    }
}
