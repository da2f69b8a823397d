//! Calls between two users: private, first-to-answer and ambient listening calls
//! (TS 24.379 11.1.1.4, 11.1.6.4).

mod ambient;
mod emergency;
mod failover;
mod setup;

use keyup_bodies::ReleaseReason;
use keyup_floor::server::Answer;
use keyup_reactor::TimerKey;
use keyup_sip::Status;

use self::emergency::Change;
pub(super) use self::failover::SavedPrivateCall;
use self::setup::Setup;
use super::floor::{Floor, FloorNews};
use super::forward::Forward;
use super::{CallEvent, Fate};
use crate::Membership;
use crate::context::Context;
use crate::priority::{Flags, Priority};
use crate::requests::{
    Acceptance, Attachment, CallKey, Ending, Order, Party, PartyId, PrivateKind, Report,
    SessionIdentity, SessionKey,
};

pub(crate) struct PrivateCall {
    key: CallKey,
    identity: SessionIdentity,
    kind: PrivateKind,
    floor: Floor,
    caller: Party,
    /// The party that answered first.
    callee: Option<Party>,
    /// Until the caller has its 200 and every invitation is settled.
    setup: Option<Box<Setup>>,
    priority: Priority,
    is_raised_by_callee: bool,
    /// In a cluster, the media of the caller and of the callee, for when the floor starts again.
    attachments: Option<Box<[Option<Attachment>; 2]>>,
    /// A change of priority that is under way.
    change: Option<Box<Change>>,
    timer: Option<TimerKey>,
}

impl PrivateCall {
    pub(super) fn handle(&mut self, event: CallEvent, cx: &mut Context<'_>) -> Fate {
        match event {
            CallEvent::Invited(invited) => self.invited(*invited, cx),
            CallEvent::Report(party, report) => self.on_report(party, report, cx),
            CallEvent::Floor(FloorNews::Answer(session, answer)) => {
                self.on_floor_answer(session, answer, cx);
                Fate::Lives
            }
            CallEvent::Floor(FloorNews::Expel(_)) => {
                self.end(None, Status::SERVER_INTERNAL_ERROR.into(), cx)
            }
            CallEvent::Floor(FloorNews::Inactive) => self.end(None, Ending::default(), cx),
            CallEvent::Resolved(holders) => self.resolved(&holders, cx),
            CallEvent::Forwarded(outcome) => self.end(None, Forward::ending(outcome), cx),
            CallEvent::Timer if self.forward(cx) => Fate::Lives,
            CallEvent::Timer => {
                self.end(None, Ending::because(ReleaseReason::PrivateCallExpiry), cx)
            }
            CallEvent::Unanswered if self.awaits_reply() && self.callee.is_none() => {
                self.end(None, Status::SERVER_INTERNAL_ERROR.into(), cx)
            }
            CallEvent::Unanswered => self.stop_waiting(cx),
            CallEvent::Administrator => self.end(
                None,
                Ending::because(ReleaseReason::AdministratorAction),
                cx,
            ),
        }
    }

    fn on_report(&mut self, party: PartyId, report: Report, cx: &mut Context<'_>) -> Fate {
        let leg = self.seat(party).map(|seat| seat.leg);
        match (report, leg) {
            (Report::Left(ending), Some(_)) => return self.end(Some(party), ending, cx),
            (Report::Left(ending), None) => return self.declined(party, ending.denial.refusal, cx),
            (Report::Ringing, None) => self.ringing(cx),
            (Report::Unconfirmed, None) => self.unconfirmed(cx),
            (Report::Answered(attachment, _), None) => self.answered(party, &attachment, cx),
            (Report::Modify(modification), Some(_)) => self.modify(party, *modification, cx),
            (Report::Updated(outcome), Some(_)) => self.updated(party, outcome.map(drop), cx),
            (Report::Moved(report), Some(leg)) => self.floor.set_location(leg, &report, cx),
            _ => {}
        }
        Fate::Lives
    }

    fn on_floor_answer(&mut self, session: SessionKey, answer: Answer, cx: &mut Context<'_>) {
        if session == self.caller.id.session && self.accept(answer, cx) {
            return;
        }
        self.complete_change(session, answer, cx);
    }

    /// Those that are in the call's media.
    pub(super) fn parties(&self) -> impl Iterator<Item = &Party> {
        [&self.caller].into_iter().chain(&self.callee)
    }

    fn seat(&self, party: PartyId) -> Option<&Party> {
        self.parties().find(|seat| seat.id == party)
    }

    fn acceptance(&self, floor: Answer, correction: Flags, cx: &Context<'_>) -> Box<Acceptance> {
        Box::new(Acceptance {
            identity: self.identity,
            floor,
            octet_align: None,
            floor_priority: Membership::default().priority,
            queueing: cx.settings.private_floor.queueing,
            unconfirmed: self.callee.is_none(),
            warning: None,
            priority: self.priority,
            correction,
            peer: None,
            mikey: None,
        })
    }

    /// TS 24.379 11.1.3.3: releases everyone but the party that has `left`.
    fn end(&mut self, left: Option<PartyId>, ending: Ending, cx: &mut Context<'_>) -> Fate {
        self.audit(false, cx);
        self.floor.close(&ending, cx);
        cx.stop(&mut self.timer);
        let invited = self.setup.iter().flat_map(|setup| &setup.invited);
        for party in self.parties().chain(invited) {
            if Some(party.id) != left {
                cx.order(party.id, self.key, Order::Release(ending.clone()));
            }
        }
        Fate::Over
    }
}
