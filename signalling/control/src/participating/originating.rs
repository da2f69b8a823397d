//! A call that the user makes, from its request to its 200 (TS 24.379 6.3.2.1).

use keyup_bodies::{
    AnswerMode, Bodies, FloorParams, FunctionalAlias, McpttInfo, MediaDescription, ReleaseReason,
    ResourcePriority, Warning,
};
use keyup_sip::{Header, Method, Status};

use super::authorisation::{Authorised, CallRequest};
use super::dispatch::{Reply, Request};
use super::leg::{FloorTerms, Offer};
use super::reinvite::Purpose;
use super::session::{Part, Stage};
use super::{Participating, UserKey};
use crate::context::Context;
use crate::priority::{Flags, Priority};
use crate::requests::{
    Acceptance, CallType, Callees, Denial, DeviceId, Ending, Forwardings, Origination, Preferences,
    PrivateKind, Referred, Regroup, RequestKey, Service, SessionKey, Speech, ToControlling,
};

/// TS 24.379 D.3: the server can release an ambient listening call.
pub(super) const AMBIENT_RELEASE: &str = "*;+g.3gpp.mcptt.ambient-listening-call-release";

/// A call that awaits the controlling function's answer.
pub(super) struct Calling {
    /// Until the leg is open; in a temporary group, as long as it may be redirected.
    origination: Option<Box<Origination>>,
    /// Whether the device is affiliated to the group only for this call's sake.
    is_affiliating: bool,
    /// The alias that is called.
    alias: Option<FunctionalAlias>,
    /// The REFER, if its response waits for the call's.
    pub(super) refer: Option<RequestKey>,
}

impl Participating {
    pub(super) fn on_invite(
        &mut self,
        request: Request<'_>,
        device: DeviceId,
        mut bodies: Box<Bodies>,
        cx: &mut Context<'_>,
    ) -> Result<Reply, Denial> {
        let (message, radio) = (request.message, (request.user, device));
        self.note_location(request.user, bodies.location.as_ref(), cx);
        let is_call = bodies.list.is_some()
            || bodies
                .info
                .as_ref()
                .is_some_and(|it| it.session_type.is_some());
        if !is_call {
            return self.on_preestablish(request, device, bodies.media.take(), cx);
        }
        let info = &*bodies.info.get_or_insert_default();
        let answer_mode = |header| message.field(header).and_then(AnswerMode::parse);
        let call = CallRequest {
            info,
            targets: bodies.list.iter().flat_map(|list| list.entries()).collect(),
            group: info.request_uri.as_ref(),
            rejoin: request.session_identity(),
            answer_mode: answer_mode(Header::AnswerMode),
            priv_answer_mode: answer_mode(Header::PrivAnswerMode),
            resource_priority: ResourcePriority::of(message),
            has_replaces: message.field(Header::Replaces).is_some(),
            preferences: Preferences::of_invite(message, info),
        };
        let authorised = self.authorise(radio, &call, cx)?;
        self.open_call(request, device, authorised, bodies.media.take(), cx)
    }

    /// Makes a session for an INVITE whose call has been authorised.
    pub(super) fn open_call(
        &mut self,
        request: Request<'_>,
        device: DeviceId,
        authorised: Authorised,
        offer: Option<MediaDescription>,
        cx: &mut Context<'_>,
    ) -> Result<Reply, Denial> {
        let (radio, description) = (
            (request.user, device),
            offer.ok_or(Status::NOT_ACCEPTABLE_HERE)?,
        );
        let floor = description
            .floor
            .map(|floor| floor.params)
            .unwrap_or_default();
        let speech = Speech::of(&description);
        let offer = Offer::new(description, None, cx);
        let key = self.open_session(radio, (request.flow, request.trust), Some(offer), cx)?;
        self.begin_call(key, authorised, speech, floor, cx);
        Ok(Reply::Session(key))
    }

    /// Gives a session its part in a call that has been authorised.
    pub(super) fn begin_call(
        &mut self,
        key: SessionKey,
        authorised: Authorised,
        speech: Speech,
        floor: FloorParams,
        cx: &mut Context<'_>,
    ) {
        let Some(session) = self.sessions.get(key) else {
            return;
        };
        let (radio, call_type) = ((session.user, session.device), authorised.call_type());
        let mut attachment = self.attachment(session, &call_type, floor);
        attachment.alias = authorised.alias.or(attachment.alias);
        let party = self.party(key, session);
        if let Some(joined) = &mut self.joined {
            joined.insert(key, (&attachment).into());
        }
        let mut calling = Box::new(Calling {
            origination: None,
            is_affiliating: false,
            alias: None,
            refer: None,
        });
        let (mut peer, mut forwardings) = (None, None);
        match &authorised.service {
            Service::Group(request) if request.affiliate => {
                calling.is_affiliating = true;
                self.begin_implicit_affiliation(radio, &request.group);
            }
            Service::Group(_) => {}
            Service::Terminating(user, _) => peer = Some(user.clone()),
            Service::Private(request) => {
                match &request.callees {
                    Callees::Users(users) if users.len() == 1 => peer = users.first().cloned(),
                    Callees::Users(_) => {}
                    Callees::Alias(alias) => calling.alias = Some(alias.clone()),
                }
                if let (Some(referred), Some(peer)) = (&request.referred, &peer) {
                    self.users[radio.0].referrals.spend(referred, peer.as_str());
                }
                forwardings = Some(match &request.referred {
                    Some(Referred::Forwarding(earlier)) => Box::new(earlier.clone()),
                    _ => Box::<Forwardings>::default(),
                });
            }
        }
        calling.origination = Some(Box::new(Origination {
            party,
            attachment,
            speech,
            urge: authorised.urge,
            charging: self.wire.charging.clone(),
            service: authorised.service,
            preferences: authorised.preferences,
        }));
        self.stop_ambient_listening(radio, ReleaseReason::CallByListenedTo, cx);
        let Some(session) = self.sessions.get_mut(key) else {
            return;
        };
        session.part = Some(Part {
            call: None,
            identity: None,
            call_type,
            peer,
            is_originator: true,
            forwardings,
            stage: Stage::Calling(calling),
        });
        if session.leg.ports.is_some() {
            self.originate(key, cx);
        }
    }

    pub(super) fn calling(&mut self, key: SessionKey) -> Option<&mut Calling> {
        match &mut self.sessions.get_mut(key)?.part.as_mut()?.stage {
            Stage::Calling(calling) => Some(calling),
            _ => None,
        }
    }

    /// The leg is open, so the controlling function can take the call.
    pub(super) fn originate(&mut self, key: SessionKey, cx: &mut Context<'_>) {
        let Some(calling) = self.calling(key) else {
            return;
        };
        let Some(origination) = calling.origination.take() else {
            return;
        };
        if matches!(&origination.service, Service::Group(it) if matches!(it.regroup, Regroup::Through(_)))
        {
            calling.origination = Some(origination.clone());
        }
        cx.controlling(ToControlling::Originate(origination));
    }

    /// 6.3.2.1.10: follows a 302 to the caller's constituent group, and tells whether `denial` is one.
    /// A partner's participating function does so itself.
    pub(super) fn redirect(
        &mut self,
        key: SessionKey,
        denial: &Denial,
        cx: &mut Context<'_>,
    ) -> bool {
        let is_ours = self
            .sessions
            .get(key)
            .is_some_and(|it| self.users[it.user].visit.is_none());
        let calling = self
            .calling(key)
            .filter(|_| is_ours && denial.refusal.status == Status::MOVED_TEMPORARILY);
        let Some(mut origination) = calling.and_then(|calling| calling.origination.take()) else {
            return false;
        };
        if let Service::Group(request) = &mut origination.service {
            request.enter_constituent();
        }
        cx.controlling(ToControlling::Originate(origination));
        true
    }

    pub(super) fn progress(&mut self, key: SessionKey, status: Status, cx: &mut Context<'_>) {
        if let Some(refer) = self.calling(key).and_then(|calling| calling.refer.take()) {
            self.complete(refer, Ok(()), cx);
        }
        let on_demand = self
            .sessions
            .get(key)
            .filter(|session| session.preestablished.is_none());
        let dialog = on_demand.and_then(|session| session.dialog);
        self.wire.send(cx, |agent, turn, content| {
            agent.progress(turn, dialog?, status, content).ok()
        });
    }

    pub(super) fn accept(&mut self, key: SessionKey, acceptance: Acceptance, cx: &mut Context<'_>) {
        let Some(session) = self.sessions.get_mut(key) else {
            return;
        };
        let Some(part) = &mut session.part else {
            return;
        };
        let Stage::Calling(calling) = std::mem::replace(&mut part.stage, Stage::Active) else {
            return;
        };
        part.identity = Some(acceptance.identity);
        part.forwardings.take_if(|_| !acceptance.unconfirmed);
        part.peer = acceptance
            .peer
            .as_ref()
            .map(|(id, _)| id.clone())
            .or(part.peer.take());
        let (radio, call_type) = ((session.user, session.device), part.call_type.clone());
        let (dialog, is_preestablished) = (session.dialog, session.preestablished.is_some());
        if let Some(group) = call_type.group().filter(|_| calling.is_affiliating) {
            self.settle_implicit_affiliation(radio, group, true, cx);
        }
        if let Some(refer) = calling.refer {
            self.complete(refer, Ok(()), cx);
        }
        if is_preestablished && acceptance.mikey.is_some() {
            return self.plan_reinvite(key, Purpose::Key(acceptance.into()), cx);
        }
        if is_preestablished {
            return self.connect_originator(key, &acceptance, cx);
        }
        let (Some(dialog), Some(session)) = (dialog, self.sessions.get_mut(key)) else {
            return;
        };
        session.leg.terms = FloorTerms {
            priority: acceptance.floor_priority,
            queueing: acceptance.queueing,
        };
        let peer = acceptance.peer.as_ref().map(|(_, identity)| identity);
        let asserted = self.users[session.user].asserted(peer, cx.settings);
        self.set_identity(dialog, acceptance.identity);
        let mut fields = self.wire.fields();
        fields.field(Header::PAssertedIdentity, ("<", asserted, ">"));
        if acceptance.unconfirmed {
            fields.field(Header::PAnswerState, "Unconfirmed");
        }
        let mut info = priority_info(acceptance.priority);
        match call_type {
            CallType::Private(PrivateKind::Ambient(_)) => {
                fields.field(Header::FeatureCaps, AMBIENT_RELEASE);
            }
            CallType::Private(PrivateKind::FirstToAnswer) => {
                info.get_or_insert_default().called_party =
                    acceptance.peer.as_ref().map(|(id, _)| id.clone().into());
            }
            _ => {}
        }
        self.answer(key, &acceptance, info, cx);
        self.reinvite(key, cx);
    }

    /// Sends the 200 to the client's offer, and after warning 149 the INFO (6.3.3.1.18).
    pub(super) fn answer(
        &mut self,
        key: SessionKey,
        acceptance: &Acceptance,
        info: Option<McpttInfo>,
        cx: &mut Context<'_>,
    ) {
        let is_corrected = !acceptance.correction.is_empty();
        self.wire
            .warn(is_corrected.then_some(Warning::InfoPending), cx);
        self.wire.warn(acceptance.warning, cx);
        let extras = (info, acceptance.mikey.clone());
        self.send_answer(key, acceptance.floor, acceptance.octet_align, extras, cx);
        if is_corrected {
            self.correct(key, acceptance.correction, cx);
        }
    }

    /// The INFO that warning 149 announces.
    pub(super) fn correct(&mut self, key: SessionKey, flags: Flags, cx: &mut Context<'_>) {
        let Some(session) = self.sessions.get(key) else {
            return;
        };
        let mut fields = self.wire.fields();
        fields.field(Header::InfoPackage, "g.3gpp.mcptt-info");
        fields.field(Header::ContentDisposition, "Info-Package");
        self.wire
            .attach(session.hop(&self.users, cx), Some(flags.info()), cx);
        self.wire.send(cx, |agent, turn, content| {
            agent
                .send(turn, session.dialog?, Method::Info, content)
                .ok()
        });
    }

    /// Undoes what was done for a call that fails.
    pub(super) fn abandon(
        &mut self,
        radio: (UserKey, DeviceId),
        call_type: &CallType,
        calling: &Calling,
        ending: &Ending,
        cx: &mut Context<'_>,
    ) {
        if let Some(group) = call_type.group().filter(|_| calling.is_affiliating) {
            self.settle_implicit_affiliation(radio, group, false, cx);
        }
        let Denial { refusal, info, .. } = &ending.denial;
        let holder = info.as_ref().and_then(|info| info.request_uri.clone());
        if let (Status::MULTIPLE_CHOICES, Some(holder), Some(alias)) =
            (refusal.status, holder, &calling.alias)
        {
            self.users[radio.0]
                .referrals
                .add(holder, Referred::Redirect(alias.clone()), cx);
        }
        if let Some(refer) = calling.refer {
            self.complete(refer, Err(ending.denial.clone()), cx);
        }
    }
}

/// What tells a client that its call has a priority.
pub(super) fn priority_info(priority: Priority) -> Option<McpttInfo> {
    (priority > Priority::Normal).then(|| priority.flag(true).info())
}
