//! A group and its call across a move of its own partition, or of its members'.

use std::sync::Arc;
use std::time::Duration;

use keyup_reactor::{Time, Timers};
use serde::{Deserialize, Serialize};

use super::GroupState;
use super::call::GroupCall;
use super::seats::{Seat, Stage};
use crate::cluster::Partitions;
use crate::context::{Context, GroupTimer, Timer};
use crate::controlling::floor::{Arbitration, Floor, Nature, Role};
use crate::priority::Priority;
use crate::requests::{CallKey, Ending, Invitation, PartyId, Radio, Rejoin, SessionIdentity};
use crate::saved::Left;

#[derive(Serialize, Deserialize)]
pub(in crate::controlling) struct SavedGroupCall {
    originator: Radio,
    nature: Nature,
    invitation: Invitation,
    /// Of TNG3.
    left: Option<Left>,
}

impl GroupState {
    pub(in crate::controlling) fn call_identity(&self) -> Option<SessionIdentity> {
        Some(self.call.as_ref()?.identity)
    }

    /// A call is saved once it has started, unless a partner arbitrates it.
    pub(in crate::controlling) fn save_call(
        &self,
        timers: &Timers<Timer>,
        now: Time,
    ) -> Option<Box<SavedGroupCall>> {
        let call =
            (self.call.as_ref()).filter(|it| it.muster.is_none() && self.upstream().is_none())?;
        let end = call.duration.and_then(|key| timers.due(key));
        Some(Box::new(SavedGroupCall {
            originator: call.originator.clone(),
            nature: call.floor.nature,
            invitation: Invitation::clone(&call.invitation),
            left: end.map(|end| Left::until(end, now)),
        }))
    }

    /// Takes up a call with nobody in it yet, and tells whether the group still allows it.
    pub(in crate::controlling) fn restore_call(
        &mut self,
        (key, identity): (CallKey, SessionIdentity),
        saved: SavedGroupCall,
        age: Duration,
        cx: &mut Context<'_>,
    ) -> bool {
        let (group, priority) = (&self.document, self.priority());
        if self.call.is_some() || group.disabled || group.temporary_group.is_some() {
            return false;
        }
        let arbitration = match group.constituents.is_empty() {
            true => Arbitration::Here,
            false => Arbitration::Temporary,
        };
        let broadcast = saved.invitation.broadcast;
        let opening = if broadcast {
            Priority::Normal
        } else {
            priority
        };
        let floor = Floor::start(
            (key, None),
            saved.nature.again(),
            (&group.floor, arbitration),
            opening.call_kind(broadcast),
            cx,
        );
        if opening != priority {
            floor.set_kind(priority.call_kind(broadcast), cx);
        }
        let mut call = Box::new(GroupCall {
            key,
            identity,
            originator: saved.originator,
            floor,
            invitation: Arc::new(Invitation {
                call: key,
                priority,
                ..saved.invitation
            }),
            last_update: None,
            seats: Default::default(),
            awaited: 0,
            must_invite_all: false,
            is_summoned: false,
            muster: None,
            conference: Default::default(),
            duration: None,
        });
        if let Some(left) = saved.left {
            cx.start(
                &mut call.duration,
                left.after(age),
                self.timer(GroupTimer::MaxDuration),
            );
        }
        self.call = Some(call);
        true
    }

    /// Gives a party the seat of its device, and returns who had that. None if it may have none.
    pub(in crate::controlling) fn take_back(
        &mut self,
        rejoin: &Rejoin,
        cx: &mut Context<'_>,
    ) -> Option<Option<PartyId>> {
        let Rejoin {
            party, attachment, ..
        } = rejoin;
        let user = &party.radio.user;
        // A temporary group may have yet to hear of its members from its constituents.
        let is_gathering =
            !self.document.constituents.is_empty() && cx.is_gathering(&self.document.id);
        let membership = self
            .membership(user)
            .or(is_gathering.then(Default::default))?;
        let (priority, trunk) = (self.priority_of(user), self.trunk(user));
        let call = self.call.as_mut()?;
        let former = call
            .seats
            .of(&party.radio)
            .map(|it| (it.party.id, it.leg()));
        match former {
            // It waits for the call to start, which will bring it into the media.
            Some((id, None)) if id == party.id => return Some(Some(id)),
            Some((id, leg)) => {
                call.seats.remove(id.session);
                leg.into_iter().for_each(|leg| call.floor.leave(leg, cx));
            }
            None => {}
        }
        let role = Role {
            membership,
            priority,
            originator: party.radio == call.originator,
            trunk,
            ..Role::default()
        };
        call.floor.seat(user, attachment, role, cx);
        call.seats
            .insert(party.clone(), Stage::Joined(attachment.leg));
        Some(former.map(|(id, _)| id))
    }

    /// The affiliated devices whose users are in `partitions`.
    pub(in crate::controlling) fn members_in(
        &self,
        partitions: Partitions,
    ) -> impl Iterator<Item = &Radio> {
        (self.affiliated.iter()).filter(move |it| partitions.covers(it.user.as_str()))
    }

    pub(in crate::controlling) fn forget_watchers(&mut self, partitions: Partitions) {
        if let Some(call) = &mut self.call {
            call.conference.forget(partitions);
        }
    }

    /// The parties of its call, and whether that awaits a reply.
    pub(in crate::controlling) fn involved(&self) -> (Vec<PartyId>, bool) {
        let seats = self.call.iter().flat_map(|it| it.seats.iter());
        let is_waiting = self.call.as_ref().is_some_and(|it| it.awaited > 0);
        (seats.map(|it| it.party.id).collect(), is_waiting)
    }

    pub(in crate::controlling) fn is_at_rest(&self) -> bool {
        let is_in = |seat: &Seat| matches!(seat.stage, Stage::Joined(_));
        let is_at_rest =
            |it: &GroupCall| it.muster.is_none() && it.awaited == 0 && it.seats.iter().all(is_in);
        self.call.as_deref().is_none_or(is_at_rest) && self.upstream().is_none()
    }

    pub(in crate::controlling) fn has_backlog(&self) -> bool {
        !self.backlog.is_empty()
    }

    pub(in crate::controlling) fn flush(&mut self, cx: &mut Context<'_>) {
        self.backlog.flush(cx);
    }

    /// Leaves only the document. What it sends meanwhile goes nowhere.
    pub(in crate::controlling) fn evict(&mut self, cx: &mut Context<'_>) {
        self.end_call(Ending::default(), cx);
        self.backlog.flush(cx);
        if let Some(crisis) = &mut self.crisis {
            cx.stop(&mut crisis.timer);
        }
        *self = Self::new(self.document.clone());
        self.note_alarm(cx);
    }
}
