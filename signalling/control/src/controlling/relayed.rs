//! A call that a partner controls, with one of our users in it.
//!
//! Towards our participating function this stands in for the partner's controlling function. It has
//! two parties: the user's session, and a session with the partner, the *trunk*. What one of them
//! reports becomes an order to the other, and the media plane passes voice and floor control between
//! their legs (TS 24.379 6.3.2.1, 6.3.2.2; TS 24.380 6.4).

use std::sync::Arc;

use keyup_bodies::{FloorParams, McpttId, McpttInfo, ReleaseReason};
use keyup_floor::Ssrc;
use keyup_floor::server::Answer;
use keyup_media::Function;
use keyup_reactor::TimerKey;
use keyup_sip::Status;

use super::floor::{Arbitration, Floor, FloorNews, Role};
use super::forward::Forward;
use super::{CallEvent, Fate};
use crate::context::Context;
use crate::priority::{Flags, Scope};
use crate::requests::{
    Acceptance, Attachment, CallKey, CallType, Denial, Ending, GroupRequest, Invitation, Invite,
    Invited, Modification, Order, Origination, Party, PartyId, Regroup, Remarks, Report,
    SessionIdentity, ToParticipating, Update,
};

#[derive(Clone, Copy, PartialEq, Eq)]
enum Direction {
    /// Our user calls, and the trunk is invited.
    Outbound,
    /// The trunk calls, and our user's devices are invited.
    Inbound,
}

pub(crate) struct RelayedCall {
    direction: Direction,
    invitation: Arc<Invitation>,
    floor: Floor,
    caller: Party,
    /// The caller's media, until the call is answered.
    attachment: Option<Box<Attachment>>,
    invited: Vec<Party>,
    callee: Option<Party>,
    /// What our user asked for and may not do. Set while its request awaits the partner's response.
    correction: Option<Flags>,
    forward: Option<Forward>,
    timer: Option<TimerKey>,
}

impl RelayedCall {
    /// Our user calls a partner's group.
    pub(super) fn outbound(
        key: CallKey,
        origination: &Origination,
        request: &GroupRequest,
        cx: &mut Context<'_>,
    ) -> Box<Self> {
        let (group, associated_group) = match &request.regroup {
            Regroup::None => (request.group.clone(), None),
            Regroup::Through(constituent) => (request.group.clone(), Some(constituent.clone())),
            Regroup::Into(temporary) => (temporary.clone(), Some(request.group.clone())),
        };
        let invitation = Invitation {
            associated_group,
            broadcast: request.broadcast,
            queueing: origination.attachment.floor.queueing,
            upward: Some(origination.attachment.floor),
            ..Invitation::new(
                key,
                CallType::Group(group, request.kind),
                origination,
                cx.rng(),
            )
        };
        let trunk = keyup_bodies::Target::from(request.group.clone()).to_user();
        Self::open(Direction::Outbound, invitation, trunk, origination, cx)
    }

    /// A partner's controlling function invites our user.
    pub(super) fn inbound(
        key: CallKey,
        origination: &Origination,
        user: &McpttId,
        invitation: &Invitation,
        cx: &mut Context<'_>,
    ) -> Box<Self> {
        let invitation = Invitation {
            call: key,
            identity: SessionIdentity::new(key, cx.rng()),
            ..invitation.clone()
        };
        Self::open(
            Direction::Inbound,
            invitation,
            user.clone(),
            origination,
            cx,
        )
    }

    fn open(
        direction: Direction,
        invitation: Invitation,
        user: McpttId,
        origination: &Origination,
        cx: &mut Context<'_>,
    ) -> Box<Self> {
        let (key, kind) = (
            invitation.call,
            invitation.priority.call_kind(invitation.broadcast),
        );
        let (invitation, policy) = (Arc::new(invitation), &cx.settings.private_floor);
        let mut call = Box::new(Self {
            direction,
            floor: Floor::open(
                key,
                origination,
                (policy, Arbitration::Partner(Function::Participating)),
                kind,
                cx,
            ),
            invitation: invitation.clone(),
            caller: origination.party.clone(),
            attachment: Some(Box::new(origination.attachment.clone())),
            invited: Vec::new(),
            callee: None,
            correction: Some(origination.urge.alert_outcome().correction()),
            forward: None,
            timer: None,
        });
        if direction == Direction::Inbound {
            call.floor.relay_through(call.caller.leg, cx);
        }
        cx.order(call.caller.id, key, Order::Admitted);
        cx.participating(ToParticipating::Invite(Invite {
            invitation,
            user,
            device: None,
            // The partner caps it.
            floor_priority: origination.attachment.floor.priority.unwrap_or(u8::MAX),
        }));
        call
    }

    pub(super) fn handle(&mut self, event: CallEvent, cx: &mut Context<'_>) -> Fate {
        match event {
            CallEvent::Invited(invited) => self.invited(*invited, cx),
            CallEvent::Report(party, report) => self.on_report(party, report, cx),
            CallEvent::Floor(FloorNews::Expel(_)) => {
                self.end(Status::SERVER_INTERNAL_ERROR.into(), cx)
            }
            CallEvent::Floor(_) | CallEvent::Resolved(_) => Fate::Lives,
            CallEvent::Unanswered if self.involved().1 => {
                self.end(Status::SERVER_INTERNAL_ERROR.into(), cx)
            }
            CallEvent::Unanswered => Fate::Lives,
            CallEvent::Timer => self.give_up(Ending::default(), cx),
            CallEvent::Forwarded(outcome) => self.end(Forward::ending(outcome), cx),
            CallEvent::Administrator => {
                self.end(Ending::because(ReleaseReason::AdministratorAction), cx)
            }
        }
    }

    fn invited(&mut self, invited: Invited, cx: &mut Context<'_>) -> Fate {
        if let Some(forwarding) = invited.forwarding {
            let call = (self.invitation.call, &self.invitation.caller, invited.user);
            self.forward = Some(Forward::plan(forwarding, call, &mut self.timer, cx));
        }
        match invited.parties {
            Ok(parties) if !parties.is_empty() => self.invited = parties.into_vec(),
            Ok(_) => return self.give_up(Ending::default(), cx),
            Err(refusal) => return self.give_up(refusal.into(), cx),
        }
        if let Some(trunk) = self.invited.first() {
            self.floor.relay_through(trunk.leg, cx);
        }
        if invited.unconfirmed {
            self.order(self.caller.id, Order::Unconfirmed, cx);
        }
        Fate::Lives
    }

    fn on_report(&mut self, party: PartyId, report: Report, cx: &mut Context<'_>) -> Fate {
        if let Some(position) = self.invited.iter().position(|it| it.id == party) {
            match report {
                Report::Ringing => self.order(self.caller.id, Order::Progress(Status::RINGING), cx),
                Report::Answered(attachment, remarks) => {
                    let callee = self.invited.remove(position);
                    self.answered(callee, &attachment, remarks, cx);
                }
                Report::Left(ending) if self.invited.len() == 1 => return self.give_up(ending, cx),
                Report::Left(_) => drop(self.invited.remove(position)),
                _ => {}
            }
            return Fate::Lives;
        }
        let callee = self.callee.as_ref().map(|callee| callee.id);
        let other = match party {
            _ if party == self.caller.id => callee,
            _ if Some(party) == callee => Some(self.caller.id),
            _ => return Fate::Lives,
        };
        let is_trunk = (party == self.caller.id) == (self.direction == Direction::Inbound);
        match (report, other) {
            (Report::Left(ending), _) => return self.end(ending, cx),
            (Report::Modify(change), Some(user)) if is_trunk => {
                self.pass_down(party, user, *change, cx)
            }
            (Report::Modify(change), Some(trunk)) => self.pass_up(party, trunk, *change, cx),
            (Report::Updated(outcome), Some(user)) if is_trunk => {
                if let Some(correction) = self.correction.take() {
                    let accept = |(floor, remarks)| self.acceptance(floor, remarks, correction);
                    self.order(user, Order::Modified(outcome.map(accept)), cx);
                }
            }
            (Report::Corrected(flags), Some(user)) if is_trunk => {
                self.order(user, Order::Correct(flags), cx)
            }
            _ => {}
        }
        Fate::Lives
    }

    fn answered(
        &mut self,
        callee: Party,
        media: &Attachment,
        remarks: Remarks,
        cx: &mut Context<'_>,
    ) {
        let Some(callers) = self.attachment.take() else {
            return;
        };
        self.release_invited(Ending::because(ReleaseReason::NotSelected), cx);
        self.forward = None;
        cx.stop(&mut self.timer);
        match self.direction {
            Direction::Outbound => self.floor.join(&self.caller, &callers, Role::relayed(), cx),
            Direction::Inbound => self.floor.join(&callee, media, Role::relayed(), cx),
        }
        let correction = self.correction.take().unwrap_or_default();
        let mut acceptance = self.acceptance(media.floor, remarks, correction);
        if self.direction == Direction::Inbound {
            (acceptance.floor, acceptance.unconfirmed) = (Answer::Declined, false);
            acceptance.mikey = media.mikey.clone();
        }
        self.order(self.caller.id, Order::Accept(acceptance), cx);
        self.callee = Some(callee);
    }

    /// Our 200, from that of the other side.
    fn acceptance(
        &self,
        floor: FloorParams,
        remarks: Remarks,
        correction: Flags,
    ) -> Box<Acceptance> {
        Box::new(Acceptance {
            identity: self.invitation.identity,
            floor: match floor.ssrc.map(Ssrc).filter(|_| floor.implicit_request) {
                Some(ssrc) if floor.granted => Answer::Granted(ssrc),
                Some(ssrc) => Answer::Accepted(ssrc),
                None => Answer::Declined,
            },
            octet_align: None,
            floor_priority: floor.priority.unwrap_or(u8::MAX),
            queueing: floor.queueing,
            unconfirmed: remarks.unconfirmed,
            warning: remarks.warning,
            priority: remarks.priority,
            correction,
            peer: None,
            mikey: None,
        })
    }

    /// The call's priority has changed. The partner is answered at once, so a silent device cannot
    /// hold it up.
    fn pass_down(
        &mut self,
        trunk: PartyId,
        user: PartyId,
        change: Modification,
        cx: &mut Context<'_>,
    ) {
        if !change.urge.is_allowed(self.scope()) {
            return self.order(trunk, Order::Modified(Err(change.urge.denial())), cx);
        }
        let is_party =
            |user: &McpttId| self.scope() == Scope::Group || *user == self.invitation.caller;
        let info = McpttInfo {
            calling_user: change.urge.speaker.clone().filter(is_party),
            calling_group: self.invitation.call_type.group().cloned(),
            ..change.urge.info()
        };
        self.order(
            user,
            Order::Update(Update::new(change.urge.raised(), info)),
            cx,
        );
        let acceptance =
            self.acceptance(FloorParams::default(), Remarks::default(), Flags::default());
        self.order(trunk, Order::Modified(Ok(acceptance)), cx);
    }

    /// Our user asks for a change, which its profile must allow before the partner hears of it.
    fn pass_up(
        &mut self,
        user: PartyId,
        trunk: PartyId,
        change: Modification,
        cx: &mut Context<'_>,
    ) {
        let Modification { urge, implicit } = change;
        let denial: Denial = match (urge.is_allowed(self.scope()), self.correction) {
            (false, _) => urge.denial(),
            (true, Some(_)) => Status::REQUEST_PENDING.into(),
            (true, None) => {
                self.correction = Some(urge.alert_outcome().correction());
                let (priority, info) = (urge.raised(), urge.info());
                return self.order(
                    trunk,
                    Order::Update(Arc::new(Update {
                        priority,
                        info,
                        implicit,
                    })),
                    cx,
                );
            }
        };
        self.order(user, Order::Modified(Err(denial)), cx);
    }

    pub(super) fn parties(&self) -> impl Iterator<Item = &Party> {
        [&self.caller].into_iter().chain(&self.callee)
    }

    pub(super) fn identity(&self) -> SessionIdentity {
        self.invitation.identity
    }

    /// Its parties with those that are being invited, and whether it awaits a reply.
    pub(super) fn involved(&self) -> (Vec<PartyId>, bool) {
        let all = self.parties().chain(&self.invited).map(|it| it.id);
        (
            all.collect(),
            self.callee.is_none() && self.invited.is_empty(),
        )
    }

    fn scope(&self) -> Scope {
        let group = self.invitation.call_type.group();
        group.map_or(Scope::Private, |_| Scope::Group)
    }

    /// Nobody has answered.
    fn give_up(&mut self, ending: Ending, cx: &mut Context<'_>) -> Fate {
        self.release_invited(Ending::default(), cx);
        match &mut self.forward {
            Some(forward) => {
                forward.ask(&mut self.timer, cx);
                Fate::Lives
            }
            None => self.end(ending, cx),
        }
    }

    fn release_invited(&mut self, ending: Ending, cx: &mut Context<'_>) {
        for party in std::mem::take(&mut self.invited) {
            self.order(party.id, Order::Release(ending.clone()), cx);
        }
    }

    fn end(&mut self, ending: Ending, cx: &mut Context<'_>) -> Fate {
        self.floor.close(&ending, cx);
        cx.stop(&mut self.timer);
        self.invited.extend(self.callee.take());
        self.invited.push(self.caller.clone());
        self.release_invited(ending, cx);
        Fate::Over
    }

    fn order(&self, party: PartyId, order: Order, cx: &mut Context<'_>) {
        cx.order(party, self.invitation.call, order);
    }
}
