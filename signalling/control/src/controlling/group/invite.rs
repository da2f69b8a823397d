//! Inviting a group's members, and waiting for the required ones (TS 24.379 6.3.3.3, 6.3.5.5).

use std::collections::BTreeMap;
use std::sync::Arc;

use keyup_bodies::{McpttId, Refusal, Warning};
use keyup_reactor::TimerKey;
use keyup_sip::Status;

use super::seats::Stage;
use super::{GroupState, devices_of};
use crate::context::{Context, GroupTimer};
use crate::controlling::floor::Trunk;
use crate::requests::{
    CallType, Ending, Invitation, Invite, Invited, Order, Radio, ToParticipating,
};
use crate::{Group, WithoutRequired};

const ABANDONED: Refusal = Refusal::unavailable(Warning::RequiredMembersAbsent);

/// A prearranged call whose originator is still waiting.
pub(super) struct Muster {
    /// The required members who have not answered, each with the devices that still may.
    required: BTreeMap<McpttId, usize>,
    /// Whether a required member will not come.
    is_incomplete: bool,
    /// Whether some members were not invited, for want of room.
    is_crowded: bool,
    /// Whether a member who answers automatically is being invited.
    is_unconfirmed: bool,
    /// TNG1
    pub(super) timer: Option<TimerKey>,
}

fn required_members<'a>(
    group: &'a Group,
    originator: &McpttId,
) -> impl Iterator<Item = &'a McpttId> {
    let required = group.members.iter().filter(|(_, member)| member.required);
    required
        .map(|(user, _)| user)
        .filter(move |&user| user != originator)
}

impl GroupState {
    /// A non-controlling function waits for the controlling one alone.
    pub(super) fn new_muster(&self, originator: &Radio) -> Muster {
        let required = match self.upstream() {
            Some(upstream) if upstream == *originator => BTreeMap::new(),
            Some(upstream) => BTreeMap::from([(upstream.user, 1)]),
            None => required_members(&self.document, &originator.user)
                .map(|user| (user.clone(), 0))
                .collect(),
        };
        Muster {
            required,
            is_incomplete: false,
            is_crowded: false,
            is_unconfirmed: self.trunk(&originator.user) == Some(Trunk::Downstream),
            timer: None,
        }
    }

    /// Refuses a prearranged call that cannot succeed, before anybody is disturbed.
    pub(super) fn check_attendance(&self, originator: &Radio) -> Result<(), Refusal> {
        match (self.trunk(&originator.user), &self.document.temporary_group) {
            (Some(Trunk::Downstream), _) | (None, Some(_)) => return Ok(()),
            _ => {}
        }
        if self.document.without_required == WithoutRequired::Abandon && self.upstream().is_none() {
            let mut required = required_members(&self.document, &originator.user);
            if required.any(|user| !self.is_affiliated(user)) {
                return Err(ABANDONED);
            }
        }
        match self.affiliated.iter().any(|radio| radio != originator) {
            true => Ok(()),
            false => Err(Refusal::status(Status::TEMPORARILY_UNAVAILABLE)),
        }
    }

    /// Invites every affiliated device that has no seat, the required members first.
    pub(super) fn invite_all(&mut self, cx: &mut Context<'_>) {
        let timer = self.timer(GroupTimer::RequiredMembers);
        let Some(call) = &mut self.call else { return };
        // While invitations are on their way, those who will get them have no seat yet.
        call.must_invite_all = call.awaited > 0;
        if call.must_invite_all {
            return;
        }
        let room = self
            .document
            .max_participants
            .map_or(usize::MAX, |limit| limit as usize);
        let room = room.saturating_sub(call.seats.len());
        let required = call.muster.iter().flat_map(|muster| muster.required.keys());
        let is_required = |radio: &Radio| {
            call.muster
                .as_ref()
                .is_some_and(|m| m.required.contains_key(&radio.user))
        };
        let mut radios: Vec<_> = required
            .flat_map(|user| self.affiliated.range(devices_of(user)))
            .chain(self.affiliated.iter().filter(|radio| !is_required(radio)))
            .filter(|radio| call.seats.of(radio).is_none())
            .cloned()
            .collect();
        let is_crowded = radios.len() > room;
        radios.truncate(room);
        if let Some(muster) = call.muster.as_mut().filter(|muster| muster.timer.is_none()) {
            for radio in &radios {
                muster
                    .required
                    .entry(radio.user.clone())
                    .and_modify(|devices| *devices += 1);
            }
            let named = muster.required.len();
            muster.required.retain(|_, devices| *devices > 0);
            muster.is_incomplete |= muster.required.len() < named;
            muster.is_crowded = is_crowded;
            if !muster.required.is_empty() {
                cx.start(&mut muster.timer, self.document.required_timeout, timer);
            }
        }
        self.invite(radios, cx);
    }

    /// Late entry, for a device that has just affiliated.
    pub(super) fn invite_late(&mut self, radio: Radio, cx: &mut Context<'_>) {
        let is_seated = self
            .call
            .as_ref()
            .is_some_and(|it| it.seats.of(&radio).is_some());
        if !self.is_full() && !is_seated && !cx.is_gathering(&self.document.id) {
            self.invite(vec![radio], cx);
        }
    }

    pub(super) fn invite(&mut self, radios: Vec<Radio>, cx: &mut Context<'_>) {
        let Some(call) = &self.call else { return };
        let invitations = radios.into_iter().map(|radio| {
            ToParticipating::Invite(Invite {
                invitation: self.invitation_for(&radio, &call.invitation),
                floor_priority: self.membership(&radio.user).unwrap_or_default().priority,
                user: radio.user,
                device: Some(radio.device),
            })
        });
        let invitations: Vec<_> = invitations.collect();
        if let Some(call) = &mut self.call {
            call.awaited += invitations.len();
        }
        self.backlog.send(invitations, cx);
    }

    /// In a temporary group's call, a member is told its constituent, and a function only our group.
    fn invitation_for(&self, radio: &Radio, common: &Arc<Invitation>) -> Arc<Invitation> {
        let (group, associated_group) =
            match (self.trunk(&radio.user), self.followers.constituent(radio)) {
                (Some(_), _) => (&self.document.id, None),
                (None, Some(constituent)) => (self.public_id(), Some(constituent.clone())),
                (None, None) => return common.clone(),
            };
        Arc::new(Invitation {
            call_type: CallType::Group(group.clone(), self.document.kind),
            associated_group,
            ..Invitation::clone(common)
        })
    }

    pub(super) fn invited(&mut self, invited: Invited, cx: &mut Context<'_>) {
        let priority = self.priority();
        let is_upstream = self.trunk(&invited.user) == Some(Trunk::Upstream);
        if let (true, Err(refusal)) = (is_upstream, &invited.parties) {
            return self.end_call((*refusal).into(), cx);
        }
        let Some(call) = &mut self.call else { return };
        call.awaited = call.awaited.saturating_sub(1);
        let must_invite_all = call.must_invite_all && call.awaited == 0;
        let mut is_seated = false;
        for party in invited.parties.into_iter().flatten() {
            if call.seats.of(&party.radio).is_some()
                || !(is_upstream || self.affiliated.contains(&party.radio))
            {
                cx.order(party.id, call.key, Order::Release(Ending::default()));
                continue;
            }
            // The priority may have changed while the invitation was on its way.
            if let Some(update) = call
                .last_update
                .as_ref()
                .filter(|_| invited.priority != priority)
            {
                cx.order(party.id, call.key, Order::Update(update.clone()));
            }
            if is_upstream {
                call.floor.relay_through(party.leg, cx);
            }
            call.seats.insert(party, Stage::Invited);
            is_seated = true;
        }
        match &mut call.muster {
            Some(muster) if is_seated => muster.is_unconfirmed |= invited.unconfirmed,
            _ if is_seated => {}
            _ => self.note_absence(&invited.user),
        }
        if must_invite_all {
            self.invite_all(cx);
        }
    }

    /// A partner's user will answer by itself.
    pub(super) fn note_unconfirmed(&mut self) {
        if let Some(muster) = self.muster() {
            muster.is_unconfirmed = true;
        }
    }

    fn muster(&mut self) -> Option<&mut Muster> {
        self.call.as_mut()?.muster.as_mut()
    }

    /// A device of `user` has answered or called.
    pub(super) fn note_arrival(&mut self, user: &McpttId) {
        if let Some(muster) = self.muster() {
            muster.required.remove(user);
        }
    }

    /// An invited device of `user` will not answer.
    pub(super) fn note_absence(&mut self, user: &McpttId) {
        let Some(muster) = self.muster() else { return };
        match muster.required.get_mut(user) {
            Some(devices @ 2..) => *devices -= 1,
            Some(_) => {
                muster.required.remove(user);
                muster.is_incomplete = true;
            }
            None => {}
        }
    }

    /// TNG1 has expired.
    pub(super) fn give_up_on_required(&mut self, cx: &mut Context<'_>) {
        if let Some(muster) = self.muster() {
            muster.is_incomplete |= !muster.required.is_empty();
            muster.required.clear();
        }
        self.review(cx);
    }

    /// Starts the call once the required members have answered and somebody will listen.
    pub(super) fn review_muster(&mut self, cx: &mut Context<'_>) {
        let upstream = self.upstream();
        let Some(call) = &mut self.call else { return };
        let Some(muster) = &mut call.muster else {
            return;
        };
        if muster.is_incomplete && self.document.without_required == WithoutRequired::Abandon {
            return self.end_call(ABANDONED.into(), cx);
        }
        let has_listener = muster.is_unconfirmed || call.seats.present() > 1;
        let originator = call
            .seats
            .of(&call.originator)
            .map(|seat| seat.party.id.session);
        let Some(originator) = originator.filter(|_| has_listener && muster.required.is_empty())
        else {
            return;
        };
        cx.stop(&mut muster.timer);
        let warning = match (muster.is_incomplete, muster.is_crowded) {
            (true, _) => Some(Warning::ProceededWithoutRequiredMembers),
            (false, true) => Some(Warning::TooManyParticipants),
            (false, false) => None,
        };
        call.muster = None;
        call.seats.warn(originator, warning);
        // The originator's implicit floor request comes before anyone else's, but needs the arbiter.
        let upstream = upstream
            .and_then(|it| call.seats.of(&it))
            .map(|seat| seat.party.id.session);
        let others = call.seats.iter().filter(|seat| seat.is_present());
        let others: Vec<_> = others.map(|seat| seat.party.id.session).collect();
        for session in upstream.into_iter().chain([originator]).chain(others) {
            self.connect_if_started(session, cx);
        }
    }
}
