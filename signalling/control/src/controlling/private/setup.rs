//! From the caller's request to its 200 (TS 24.379 11.1.1.4.1, 11.1.1.4.2).

use std::sync::Arc;

use keyup_bodies::{McpttId, McpttInfo, Mikey, Refusal, ReleaseReason, Warning};
use keyup_floor::server::Answer;
use keyup_sip::Status;
use smallvec::SmallVec;

use super::{PrivateCall, ambient};
use crate::Membership;
use crate::context::{Context, Timer};
use crate::controlling::floor::{Arbitration, Floor, Role};
use crate::controlling::forward::Forward;
use crate::controlling::{Fate, alias};
use crate::priority::{Flags, Priority, Scope};
use crate::requests::{
    Attachment, CallKey, CallType, Callees, Denial, Ending, Invitation, Invite, Invited, Order,
    Origination, Party, PartyId, PrivateKind, PrivateRequest, Referred, ToControlling,
    ToParticipating,
};

/// How far the caller has come.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Progress {
    Waiting,
    Alerted,
    /// The media plane is judging its implicit floor request.
    Joining,
    Accepted,
}

pub(super) struct Setup {
    invitation: Arc<Invitation>,
    attachment: Attachment,
    correction: Flags,
    progress: Progress,
    /// The users whose participating function has not yet replied.
    awaited: usize,
    /// The devices that have neither answered nor refused.
    pub(super) invited: SmallVec<[Party; 1]>,
    /// The refusal that tells the caller the most.
    refusal: Option<Refusal>,
    forward: Option<Forward>,
    /// The key that the first to answer has made, until the caller is told.
    mikey: Option<Mikey>,
}

impl PrivateCall {
    pub(in crate::controlling) fn originate(
        key: CallKey,
        origination: &Origination,
        request: &PrivateRequest,
        cx: &mut Context<'_>,
    ) -> Result<Box<Self>, Denial> {
        let Origination { party, urge, .. } = origination;
        urge.authorise(Scope::Private, Priority::Normal)?;
        let (priority, alert) = (urge.raised(), urge.alert_outcome());
        let attachment = &origination.attachment;
        let invitation = Invitation {
            queueing: cx.settings.private_floor.queueing,
            commencement: request.commencement,
            referred: match &request.callees {
                Callees::Alias(alias) => Some(Referred::Redirect(alias.clone())),
                Callees::Users(_) => request.referred.clone(),
            },
            ..Invitation::new(key, CallType::Private(request.kind), origination, cx.rng())
        };
        let policy = ambient::policy(request.kind, &cx.settings.private_floor);
        let mut call = Box::new(Self {
            key,
            identity: invitation.identity,
            kind: request.kind,
            floor: Floor::open(
                key,
                origination,
                (&policy, Arbitration::Here),
                priority.call_kind(false),
                cx,
            ),
            caller: party.clone(),
            callee: None,
            setup: Some(Box::new(Setup {
                mikey: None,
                invitation: Arc::new(invitation),
                attachment: attachment.clone(),
                correction: alert.correction(),
                progress: Progress::Waiting,
                awaited: 0,
                invited: SmallVec::new(),
                refusal: None,
                forward: None,
            })),
            priority,
            is_raised_by_callee: false,
            attachments: (cx.commons.cluster.as_ref())
                .map(|_| Box::new([Some(attachment.clone()), None])),
            change: None,
            timer: None,
        });
        cx.order(party.id, key, Order::Admitted);
        match &request.callees {
            Callees::Users(users) => call.invite(users, cx),
            Callees::Alias(alias) => cx.controlling(ToControlling::Resolve(alias.clone(), key)),
        }
        Ok(call)
    }

    /// Steps 8a and 12: the holders of the called alias are known.
    pub(super) fn resolved(&mut self, holders: &[McpttId], cx: &mut Context<'_>) -> Fate {
        let caller = self.caller.radio.user.clone();
        let Some(selected) = alias::select(holders, &[&caller]) else {
            let refusal = Refusal::forbidden(Warning::CalledPartyUnknown);
            return self.end(None, refusal.into(), cx);
        };
        if self.kind == PrivateKind::FirstToAnswer {
            let others = holders.iter().rev().filter(|&holder| *holder != caller);
            self.invite(others.take(cx.settings.limits.first_to_answer), cx);
            return Fate::Lives;
        }
        let info = McpttInfo {
            request_uri: Some(selected.clone().into()),
            ..McpttInfo::default()
        };
        let denial = Denial::with_info(Status::MULTIPLE_CHOICES, info);
        self.end(None, denial.into(), cx)
    }

    fn invite<'a>(&mut self, users: impl IntoIterator<Item = &'a McpttId>, cx: &mut Context<'_>) {
        let Some(setup) = &mut self.setup else { return };
        for user in users {
            setup.awaited += 1;
            cx.participating(ToParticipating::Invite(Invite {
                invitation: setup.invitation.clone(),
                user: user.clone(),
                device: None,
                floor_priority: Membership::default().priority,
            }));
        }
    }

    pub(super) fn invited(&mut self, invited: Invited, cx: &mut Context<'_>) -> Fate {
        let Some(setup) = &mut self.setup else {
            for party in invited.parties.iter().flatten() {
                cx.order(
                    party.id,
                    self.key,
                    Order::Release(Ending::because(ReleaseReason::NotSelected)),
                );
            }
            return Fate::Lives;
        };
        setup.awaited = setup.awaited.saturating_sub(1);
        match invited.parties {
            Ok(parties) => setup.invited.extend(parties),
            Err(refusal) => setup.note(refusal),
        }
        if self.callee.is_some() {
            self.release_invited(Ending::because(ReleaseReason::NotSelected), cx);
        } else if let Some(forwarding) = invited.forwarding {
            let call = (self.key, &self.caller.radio.user, invited.user);
            setup.forward = Some(Forward::plan(forwarding, call, &mut self.timer, cx));
        } else if invited.unconfirmed {
            self.unconfirmed(cx);
        }
        self.review(cx)
    }

    /// A device will answer by itself, so the caller may talk at once.
    pub(super) fn unconfirmed(&mut self, cx: &mut Context<'_>) {
        if self.kind != PrivateKind::FirstToAnswer {
            self.join_caller(cx);
        }
    }

    /// Forwards the call now if that was planned, and tells whether it was.
    pub(super) fn forward(&mut self, cx: &mut Context<'_>) -> bool {
        let Some(forward) = self.setup.as_mut().and_then(|setup| setup.forward.as_mut()) else {
            return false;
        };
        forward.ask(&mut self.timer, cx);
        self.release_invited(Ending::default(), cx);
        true
    }

    pub(super) fn ringing(&mut self, cx: &mut Context<'_>) {
        let Some(setup) = &mut self.setup else { return };
        if setup.progress == Progress::Waiting {
            setup.progress = Progress::Alerted;
            let status = match self.kind {
                PrivateKind::Private => Status::RINGING,
                _ => Status::SESSION_PROGRESS,
            };
            cx.order(self.caller.id, self.key, Order::Progress(status));
        }
    }

    /// The first answer wins. The other parties have their release by the time a second is read.
    pub(super) fn answered(&mut self, id: PartyId, attachment: &Attachment, cx: &mut Context<'_>) {
        let Some(setup) = &mut self.setup else { return };
        let Some(party) = setup.take(id) else { return };
        setup.forward = None;
        setup.mikey = attachment
            .mikey
            .clone()
            .filter(|_| self.kind == PrivateKind::FirstToAnswer);
        let role = ambient::role_of_callee(self.kind, &setup.attachment);
        self.release_invited(Ending::because(ReleaseReason::NotSelected), cx);
        // The caller joins first, so that the callee's first floor message is Floor Taken.
        self.join_caller(cx);
        self.floor.join(&party, attachment, role, cx);
        self.floor.expect(false, cx);
        self.callee = Some(party);
        if let Some(attachments) = &mut self.attachments {
            attachments[1] = Some(attachment.clone());
        }
        self.audit(true, cx);
        match cx.settings.timers.max_private_call {
            Some(limit) => cx.start(&mut self.timer, limit, Timer::Call(self.key)),
            None => cx.stop(&mut self.timer),
        }
        self.settle();
    }

    pub(super) fn declined(&mut self, id: PartyId, refusal: Refusal, cx: &mut Context<'_>) -> Fate {
        let Some(setup) = &mut self.setup else {
            return Fate::Lives;
        };
        if setup.take(id).is_none() {
            return Fate::Lives;
        }
        setup.note(refusal);
        // One device that declines speaks for the user, as a 6xx would (RFC 3261 16.7).
        let is_declined =
            refusal.warning == Some(Warning::Declined) || refusal.status.code() >= 600;
        if is_declined && self.kind != PrivateKind::FirstToAnswer {
            return self.end(None, self.refusal(refusal).into(), cx);
        }
        self.review(cx)
    }

    /// Gives up once nobody can answer any more.
    pub(super) fn review(&mut self, cx: &mut Context<'_>) -> Fate {
        let Some(setup) = &self.setup else {
            return Fate::Lives;
        };
        if self.callee.is_some() || setup.awaited > 0 || !setup.invited.is_empty() {
            self.settle();
            return Fate::Lives;
        }
        let refusal = setup.refusal.map(|refusal| self.refusal(refusal));
        match self.forward(cx) {
            true => Fate::Lives,
            false => self.end(None, refusal.map(Ending::from).unwrap_or_default(), cx),
        }
    }

    /// What the caller is told of a callee's refusal. 11.1.6.4.2 hides it in ambient listening.
    fn refusal(&self, refusal: Refusal) -> Refusal {
        match self.kind {
            PrivateKind::Ambient(_) => Refusal::status(Status::TEMPORARILY_UNAVAILABLE),
            _ => refusal,
        }
    }

    fn join_caller(&mut self, cx: &mut Context<'_>) {
        let Some(setup) = &mut self.setup else { return };
        if matches!(setup.progress, Progress::Waiting | Progress::Alerted) {
            setup.progress = Progress::Joining;
            let role = Role {
                priority: self.priority,
                ..ambient::role_of_caller(self.kind, &setup.attachment)
            };
            self.floor.join(&self.caller, &setup.attachment, role, cx);
        }
    }

    /// Sends the caller's 200 if it was waiting for `answer`, and tells whether it was.
    pub(super) fn accept(&mut self, answer: Answer, cx: &mut Context<'_>) -> bool {
        let joining = |setup: &&mut Box<Setup>| setup.progress == Progress::Joining;
        let Some(setup) = self.setup.as_mut().filter(joining) else {
            return false;
        };
        setup.progress = Progress::Accepted;
        let (correction, mikey) = (setup.correction, setup.mikey.take());
        let mut acceptance = self.acceptance(answer, correction, cx);
        acceptance.mikey = mikey;
        let invited = self.setup.iter().flat_map(|setup| &setup.invited);
        let peer = self.callee.iter().chain(invited).next();
        acceptance.peer = peer.map(|peer| (peer.radio.user.clone(), peer.public_identity.clone()));
        cx.order(self.caller.id, self.key, Order::Accept(acceptance));
        self.settle();
        true
    }

    pub(super) fn release_invited(&mut self, ending: Ending, cx: &mut Context<'_>) {
        let Some(setup) = &mut self.setup else { return };
        for party in setup.invited.drain(..) {
            cx.order(party.id, self.key, Order::Release(ending.clone()));
        }
    }

    /// Frees what a held call does not need.
    /// Whether it waits for another loop, and not for a device that rings.
    pub(super) fn awaits_reply(&self) -> bool {
        (self.setup.as_ref())
            .is_some_and(|it| it.awaited > 0 || it.invited.is_empty() && self.callee.is_none())
    }

    /// Goes on without the replies to its invitations.
    pub(super) fn stop_waiting(&mut self, cx: &mut Context<'_>) -> Fate {
        match self.setup.as_mut().filter(|_| self.callee.is_some()) {
            Some(setup) => setup.awaited = 0,
            None => return Fate::Lives,
        }
        self.review(cx)
    }

    fn settle(&mut self) {
        let is_answered = self.callee.is_some();
        self.setup.take_if(|setup| {
            is_answered && setup.awaited == 0 && setup.progress == Progress::Accepted
        });
    }
}

impl Setup {
    fn take(&mut self, id: PartyId) -> Option<Party> {
        let position = self.invited.iter().position(|party| party.id == id)?;
        Some(self.invited.remove(position))
    }

    /// Keeps a device's own answer in preference to mere absence.
    fn note(&mut self, refusal: Refusal) {
        let is_absence = |refusal: Refusal| {
            matches!(
                refusal.status,
                Status::TEMPORARILY_UNAVAILABLE | Status::NOT_FOUND
            )
        };
        if self.refusal.is_none_or(is_absence) {
            self.refusal = Some(refusal);
        }
    }
}
