//! The life of a group call: parties come and go, and it starts and ends (TS 24.379 6.3.3.3, 6.3.8).

use std::sync::Arc;

use keyup_bodies::{GroupId, GroupKind, ReleaseReason, Warning};
use keyup_floor::server::Answer;
use keyup_media::Function;
use keyup_reactor::TimerKey;
use keyup_sip::Status;

use super::GroupState;
use super::conference::Conference;
use super::invite::Muster;
use super::seats::{Seats, Stage};
use crate::context::{Context, GroupTimer};
use crate::controlling::CallEvent;
use crate::controlling::floor::{Arbitration, Floor, FloorNews, Role, Trunk};
use crate::priority::Priority;
use crate::requests::{
    Acceptance, Attachment, CallKey, CallType, Ending, GroupRequest, Invitation, Order,
    Origination, Party, PartyId, Preferences, Radio, Report, SessionIdentity, SessionKey,
    ToParticipating, Update,
};

pub(super) struct GroupCall {
    pub(super) key: CallKey,
    pub(super) identity: SessionIdentity,
    pub(super) originator: Radio,
    pub(super) floor: Floor,
    /// What the next party to be invited is told.
    pub(super) invitation: Arc<Invitation>,
    /// The latest change of priority.
    pub(super) last_update: Option<Arc<Update>>,
    pub(super) seats: Seats,
    /// The invitations that their participating function has not yet replied to.
    pub(super) awaited: usize,
    /// Whether all who then have no seat are to be invited once those replies are in.
    pub(super) must_invite_all: bool,
    /// Whether an invitation from the temporary group has crossed ours to it.
    pub(super) is_summoned: bool,
    /// Until the call starts.
    pub(super) muster: Option<Muster>,
    pub(super) conference: Conference,
    /// TNG3
    pub(super) duration: Option<TimerKey>,
}

impl GroupState {
    pub(super) fn new_call(
        &self,
        key: CallKey,
        origination: &Origination,
        request: &GroupRequest,
        cx: &mut Context<'_>,
    ) -> Box<GroupCall> {
        let (group, priority, originator) =
            (&self.document, self.priority(), &origination.party.radio);
        let invites = group.kind == GroupKind::Prearranged;
        let broadcast = request.broadcast && invites;
        let call_type = CallType::Group(self.public_id().clone(), group.kind);
        let invitation = Invitation {
            caller: self.speaker(&originator.user, &origination.urge, cx),
            queueing: group.floor.queueing,
            priority,
            broadcast,
            preferences: Preferences::default(),
            associated_group: group.temporary_group.as_ref().map(|_| group.id.clone()),
            ..Invitation::new(key, call_type, origination, cx.rng())
        };
        let arbitration = match (&group.temporary_group, group.constituents.is_empty()) {
            (Some(_), _) => Arbitration::Partner(Function::NonControlling),
            (None, true) => Arbitration::Here,
            (None, false) => Arbitration::Temporary,
        };
        // An upgrade keeps the floor of a broadcast what it is, so the call opens as one.
        let opening = if broadcast {
            Priority::Normal
        } else {
            priority
        };
        let mut floor = Floor::open(
            key,
            origination,
            (&group.floor, arbitration),
            opening.call_kind(broadcast),
            cx,
        );
        if self.upstream().as_ref() == Some(originator) {
            floor.relay_through(origination.party.leg, cx);
        }
        if opening != priority {
            floor.set_kind(priority.call_kind(broadcast), cx);
        }
        Box::new(GroupCall {
            key,
            identity: invitation.identity,
            originator: originator.clone(),
            floor,
            invitation: Arc::new(invitation),
            last_update: None,
            seats: Seats::default(),
            awaited: 0,
            must_invite_all: false,
            is_summoned: false,
            muster: invites.then(|| self.new_muster(originator)),
            conference: Conference::default(),
            duration: None,
        })
    }

    pub(in crate::controlling) fn parties(&self) -> impl Iterator<Item = &Party> {
        let seats = self.call.iter().flat_map(|call| call.seats.iter());
        seats.filter(|it| it.is_present()).map(|seat| &seat.party)
    }

    pub(in crate::controlling) fn participants(&self) -> usize {
        self.call.as_ref().map_or(0, |call| call.seats.present())
    }

    /// The group that the parties are told the call is of.
    pub(super) fn public_id(&self) -> &GroupId {
        self.document
            .temporary_group
            .as_ref()
            .unwrap_or(&self.document.id)
    }

    pub(in crate::controlling) fn handle(&mut self, event: CallEvent, cx: &mut Context<'_>) {
        match event {
            CallEvent::Invited(invited) => self.invited(*invited, cx),
            CallEvent::Report(party, report) => self.on_report(party, report, cx),
            CallEvent::Floor(FloorNews::Answer(session, answer)) => {
                self.accept(session, answer, cx)
            }
            CallEvent::Floor(FloorNews::Expel(session)) => {
                self.expel(session, Status::SERVER_INTERNAL_ERROR.into(), cx);
            }
            // Members stay in a chat group however quiet it is.
            CallEvent::Floor(FloorNews::Inactive) if self.document.kind == GroupKind::Chat => {}
            CallEvent::Floor(FloorNews::Inactive) => self.end_call(Ending::default(), cx),
            CallEvent::Unanswered => {
                if let Some(call) = &mut self.call {
                    call.awaited = self.backlog.invitations();
                }
            }
            CallEvent::Resolved(_) | CallEvent::Forwarded(_) | CallEvent::Timer => {}
            CallEvent::Administrator => {
                self.end_call(Ending::because(ReleaseReason::AdministratorAction), cx);
            }
        }
        self.review(cx);
    }

    fn on_report(&mut self, party: PartyId, report: Report, cx: &mut Context<'_>) {
        let Some(call) = &self.call else { return };
        let Some(seat) = call.seats.get(party) else {
            return;
        };
        let user = seat.party.radio.user.clone();
        let trunk = self.trunk(&user);
        match (report, seat.leg()) {
            (Report::Unconfirmed, _) => self.note_unconfirmed(),
            (Report::Answered(attachment, remarks), _) if !seat.is_present() => {
                // 10.1.1.5.5: a call that was running has invited this group before.
                let is_new = call.is_summoned || remarks.warning != Some(Warning::SessionExists);
                self.answered(party.session, attachment, cx);
                if trunk == Some(Trunk::Upstream) && is_new {
                    self.review_muster(cx);
                    self.invite_all(cx);
                }
            }
            (Report::Modify(modification), _) => self.modify(party, *modification, cx),
            (Report::Moved(report), Some(leg)) => call.floor.set_location(leg, &report, cx),
            (Report::Left(ending), _) => {
                self.unseat(party.session, cx);
                match (trunk, &ending.denial.members) {
                    (Some(Trunk::Upstream), _) => self.end_call(ending, cx),
                    (Some(Trunk::Downstream), Some(members)) => {
                        self.invite_guests(&user, members, cx)
                    }
                    _ => {}
                }
            }
            _ => {}
        }
    }

    fn answered(&mut self, session: SessionKey, attachment: Box<Attachment>, cx: &mut Context<'_>) {
        if self.is_full() {
            return self.expel(session, Ending::default(), cx);
        }
        let Some(call) = &mut self.call else { return };
        call.seats
            .advance(session, Stage::Waiting(attachment, None));
        if let Some(user) = call
            .seats
            .at(session)
            .map(|seat| seat.party.radio.user.clone())
        {
            self.note_arrival(&user);
        }
        self.connect_if_started(session, cx);
    }

    /// Brings a waiting party into the call's media.
    pub(super) fn connect_if_started(&mut self, session: SessionKey, cx: &mut Context<'_>) {
        let Some(call) = self.call.as_ref().filter(|call| call.muster.is_none()) else {
            return;
        };
        let Some(seat) = call.seats.at(session) else {
            return;
        };
        let Stage::Waiting(attachment, unanswered) = &seat.stage else {
            return;
        };
        let user = seat.party.radio.user.clone();
        let role = Role {
            membership: self.membership(&user).unwrap_or_default(),
            priority: self.priority_of(&user),
            implicit: unanswered.and(attachment.implicit_request()),
            originator: seat.party.radio == call.originator,
            invited: unanswered.is_none(),
            trunk: self.trunk(&user),
        };
        call.floor.join(&seat.party, attachment, role, cx);
        // Whoever raised the priority may be behind it.
        for raiser in self
            .raisers()
            .filter(|_| role.trunk == Some(Trunk::Downstream))
        {
            call.floor
                .set_priority_behind(attachment.leg, raiser, self.priority(), cx);
        }
        let stage = match *unanswered {
            Some(unanswered) => Stage::Joining(attachment.leg, unanswered),
            None => Stage::Joined(attachment.leg),
        };
        if let Some(call) = &mut self.call {
            call.seats.advance(session, stage);
        }
        self.note_in_roster(user, cx);
    }

    /// Sends the 200 that was waiting for the floor's answer.
    pub(super) fn accept(&mut self, session: SessionKey, floor: Answer, cx: &mut Context<'_>) {
        let priority = self.priority();
        let Some(call) = &self.call else { return };
        let Some(seat) = call.seats.at(session) else {
            return;
        };
        let (leg, unanswered, order): (_, _, fn(_) -> _) = match seat.stage {
            Stage::Joining(leg, unanswered) => (leg, unanswered, Order::Accept),
            Stage::Modifying(leg, unanswered) => (leg, unanswered, |it| Order::Modified(Ok(it))),
            _ => return,
        };
        let membership = self.membership(&seat.party.radio.user);
        let acceptance = Box::new(Acceptance {
            identity: call.identity,
            floor,
            octet_align: Some(call.invitation.speech.audio.codec.octet_align),
            floor_priority: membership.unwrap_or_default().priority,
            queueing: call.invitation.queueing,
            unconfirmed: self.document.kind == GroupKind::Prearranged && call.seats.present() == 1,
            warning: unanswered.warning,
            priority,
            correction: unanswered.correction,
            peer: None,
            mikey: None,
        });
        cx.order(seat.party.id, call.key, order(acceptance));
        if let Some(call) = &mut self.call {
            call.seats.advance(session, Stage::Joined(leg));
        }
    }

    /// Forgets a party, and returns who it was.
    fn unseat(&mut self, session: SessionKey, cx: &mut Context<'_>) -> Option<(PartyId, CallKey)> {
        let call = self.call.as_mut()?;
        let (seat, key) = (call.seats.remove(session)?, call.key);
        let user = seat.party.radio.user.clone();
        match seat.leg() {
            Some(leg) => {
                call.floor.leave(leg, cx);
                self.note_in_roster(user, cx);
            }
            None => self.note_absence(&user),
        }
        Some((seat.party.id, key))
    }

    pub(super) fn expel(&mut self, session: SessionKey, ending: Ending, cx: &mut Context<'_>) {
        if let Some((party, call)) = self.unseat(session, cx) {
            cx.order(party, call, Order::Release(ending));
        }
    }

    /// Starts or ends the call if the time has come (6.3.8.1).
    pub(super) fn review(&mut self, cx: &mut Context<'_>) {
        self.review_muster(cx);
        let constituents = self
            .document
            .constituents
            .iter()
            .map(super::regroup::trunk_to);
        let Some(call) = &mut self.call else { return };
        // The members behind a trunk may be talking among themselves.
        let trunks = constituents
            .filter(|trunk| call.seats.of(trunk).is_some())
            .count();
        let needs_originator = call.invitation.broadcast || call.muster.is_some();
        // A call from another node has its parties back only once they have all been heard.
        if call.muster.is_none() && cx.is_gathering(&self.document.id) {
            return;
        }
        let is_deserted = call.seats.present() == 0
            || self.document.kind == GroupKind::Prearranged
                && call.seats.len() + call.awaited + trunks < 2
            || needs_originator && call.seats.of(&call.originator).is_none();
        if is_deserted {
            return self.end_call(Ending::default(), cx);
        }
        let expecting = call.awaited > 0 || call.seats.len() > call.seats.present();
        call.floor.expect(expecting, cx);
    }

    /// TNG3 runs while the group is not in an emergency.
    pub(super) fn start_duration_timer(&mut self, cx: &mut Context<'_>) {
        let timer = self.timer(GroupTimer::MaxDuration);
        let is_emergency = self.priority() == Priority::Emergency;
        let Some(call) = &mut self.call else { return };
        match self.document.max_duration {
            Some(limit) if !is_emergency => cx.start(&mut call.duration, limit, timer),
            _ => cx.stop(&mut call.duration),
        }
    }

    pub(super) fn end_call(&mut self, ending: Ending, cx: &mut Context<'_>) {
        let Some(mut call) = self.call.take() else {
            return;
        };
        call.floor.close(&ending, cx);
        cx.stop(&mut call.duration);
        if let Some(muster) = &mut call.muster {
            cx.stop(&mut muster.timer);
        }
        self.backlog.withdraw_invitations();
        let release =
            |party| ToParticipating::Order(party, call.key, Order::Release(ending.clone()));
        let releases = call.seats.iter().map(|seat| release(seat.party.id));
        self.backlog.send(releases, cx);
        self.backlog.send(call.conference.close(cx), cx);
        self.dismiss_guests(cx);
        // The priority was the temporary group's, of which we now hear no more.
        if self.document.temporary_group.is_some() {
            self.replace_crisis(Priority::Normal, cx);
        }
    }
}
