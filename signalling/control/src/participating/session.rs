//! A session: a dialog with one device, a media leg, and its part in a call.

use std::sync::Arc;

use keyup_bodies::{
    AmbientListeningType, FloorParams, Hop, McpttId, McpttInfo, Refusal, ReleaseReason, Warning,
    service,
};
use keyup_media::{Command, Failure, Local};
use keyup_sip::agent::{Cause, Contact, Flow, SessionEvent, SessionId, Trust};
use keyup_sip::{Header, Message, Status};

use super::leg::{Leg, Offer};
use super::originating::Calling;
use super::partner::{partner_denial, remarks};
use super::preestablished::PreEstablished;
use super::reinvite::Offers;
use super::user::Users;
use super::wire::open;
use super::{Participating, UserKey};
use crate::cluster::Item;
use crate::context::Context;
use crate::requests::{
    Attachment, CallKey, CallType, DeviceId, Ending, Forwardings, Invitation, Order, Party,
    PartyId, PrivateKind, Report, SessionIdentity, SessionKey,
};

pub(crate) struct Session {
    pub(super) user: UserKey,
    pub(super) device: DeviceId,
    /// Whether the dialog runs through a trusted core.
    pub(super) trust: Trust,
    /// From our INVITE or the client's, until the dialog ends.
    pub(super) dialog: Option<SessionId>,
    pub(super) leg: Leg,
    /// The client's offer that awaits our answer.
    pub(super) offer: Option<Box<Offer>>,
    /// Ours, while a re-INVITE of ours is in progress or due.
    pub(super) offers: Option<Box<Offers>>,
    pub(super) preestablished: Option<Box<PreEstablished>>,
    /// How many calls it has left.
    pub(super) round: u32,
    /// A session that is not pre-established ends with its part.
    pub(super) part: Option<Part>,
}

/// A session's part in a call.
pub(super) struct Part {
    /// Once the controlling function has admitted it.
    pub(super) call: Option<CallKey>,
    pub(super) identity: Option<SessionIdentity>,
    pub(super) call_type: CallType,
    /// The other user of a private call.
    pub(super) peer: Option<McpttId>,
    pub(super) is_originator: bool,
    /// Who has forwarded the call so far, as long as it may be forwarded again.
    pub(super) forwardings: Option<Box<Forwardings>>,
    pub(super) stage: Stage,
}

pub(super) enum Stage {
    Calling(Box<Calling>),
    Invited(Arc<Invitation>),
    Active,
}

impl Part {
    fn is_listened_to(&self) -> bool {
        let CallType::Private(PrivateKind::Ambient(initiation)) = self.call_type else {
            return false;
        };
        self.is_originator == (initiation == AmbientListeningType::LocalInit)
    }
}

impl Session {
    pub(super) fn hop<'u>(&self, users: &'u Users, cx: &Context<'_>) -> Hop<'u> {
        users[self.user].hop(self.device, cx.settings)
    }

    pub(super) fn inward<'u>(&self, users: &'u Users, cx: &Context<'_>) -> Hop<'u> {
        users[self.user].inward(self.device, cx.settings)
    }

    pub(super) fn party_id(&self, session: SessionKey) -> PartyId {
        let round = self.round;
        PartyId { session, round }
    }

    /// Tells the session's call, if it has one.
    pub(super) fn report(&self, key: SessionKey, report: Report, cx: &mut Context<'_>) {
        if let Some(call) = self.part.as_ref().and_then(|part| part.call) {
            cx.report(call, self.party_id(key), report);
        }
    }
}

/// The host that a device's media may come from whatever its SDP says: that of a direct client.
pub(super) fn signalling_host(flow: Flow, trust: Trust) -> Option<std::net::IpAddr> {
    (trust == Trust::Untrusted).then(|| flow.peer().ip().to_canonical())
}

impl Participating {
    /// Makes a session without a dialog or a part, and asks for its leg.
    pub(super) fn open_session(
        &mut self,
        (key, device): (UserKey, DeviceId),
        (flow, trust): (Flow, Trust),
        offer: Option<Box<Offer>>,
        cx: &mut Context<'_>,
    ) -> Result<SessionKey, Refusal> {
        let user = &mut self.users[key];
        if !user.can_be_protected(device, cx.settings) {
            return Err(Refusal::forbidden(Warning::ServiceAuthorisationFailed));
        }
        // A partner's group has a trunk for each of our users in its call.
        let limits = &cx.settings.limits;
        let most = user
            .visit
            .as_ref()
            .map_or(limits.sessions_per_user, |_| limits.affiliated);
        if user.sessions.len() >= most || self.sessions.is_full() {
            cx.commons.counters.overloads += 1;
            return Err(Refusal::status(Status::BUSY_HERE));
        }
        let id = self.sessions.next_key(key.partition());
        user.sessions.push(id);
        let floor_key = user.floor_key(device, cx.settings);
        let session = Session {
            user: key,
            device,
            trust,
            dialog: None,
            leg: Leg::open(
                id,
                (floor_key, user.visit.is_some()),
                signalling_host(flow, trust),
                offer.as_deref(),
                cx,
            ),
            offer,
            offers: None,
            preestablished: None,
            round: 0,
            part: None,
        };
        Ok(self.sessions.insert(key.partition(), session))
    }

    /// The sessions of a user that have a part in a call.
    pub(super) fn parts(
        &self,
        user: UserKey,
    ) -> impl Iterator<Item = (SessionKey, &Session, &Part)> {
        self.users[user].sessions.iter().filter_map(|&key| {
            let session = self.sessions.get(key)?;
            Some((key, session, session.part.as_ref()?))
        })
    }

    pub(super) fn party(&self, key: SessionKey, session: &Session) -> Party {
        let user = &self.users[session.user];
        Party {
            id: session.party_id(key),
            radio: user.radio(session.device),
            public_identity: user.profile().public_identity.clone(),
            leg: session.leg.id,
        }
    }

    /// The session's media, as a call of this type takes it.
    pub(super) fn attachment(
        &self,
        session: &Session,
        call_type: &CallType,
        floor: FloorParams,
    ) -> Attachment {
        let user = &self.users[session.user];
        let show_location = user
            .profile()
            .allows(keyup_bodies::Allow::LocationWhenTalking);
        Attachment {
            leg: session.leg.id,
            floor,
            alias: call_type
                .group()
                .and_then(|group| user.aliases.bound_to(group)),
            show_location,
            location: user.location.clone().filter(|_| show_location),
            mikey: session.leg.answered_key.clone(),
        }
    }

    pub(super) fn set_identity(&mut self, dialog: SessionId, identity: SessionIdentity) {
        let contact = Contact {
            user: identity.as_str(),
            params: service::FOCUS_TAGS,
        };
        let _ = self.wire.agent.set_contact(dialog, contact);
    }

    /// Another call takes a device that is being listened to (TS 24.379 11.1.6.3.3).
    pub(super) fn stop_ambient_listening(
        &mut self,
        (user, device): (UserKey, DeviceId),
        reason: ReleaseReason,
        cx: &mut Context<'_>,
    ) {
        let is_open = |(_, session, part): &(_, &Session, &Part)| {
            session.device == device && part.is_listened_to()
        };
        let open: Vec<_> = self
            .parts(user)
            .filter(is_open)
            .map(|(key, ..)| key)
            .collect();
        for key in open {
            self.leave(key, Ending::because(reason), cx);
        }
    }

    pub(super) fn leg_opened(&mut self, key: SessionKey, ports: Local, cx: &mut Context<'_>) {
        let Some(session) = self.sessions.get_mut(key) else {
            return;
        };
        session.leg.ports = Some(ports);
        match session.part.as_ref().map(|part| &part.stage) {
            // It comes from another node, and has yet to move its peer here.
            _ if session.leg.has_sent() => self.refresh(key, cx),
            Some(Stage::Calling(_)) => self.originate(key, cx),
            Some(Stage::Invited(_)) => self.send_invite(key, cx),
            Some(Stage::Active) => {}
            None => self.establish(key, cx),
        }
        self.trace_new_session(key, cx);
    }

    pub(super) fn leg_failed(&mut self, key: SessionKey, failure: Failure, cx: &mut Context<'_>) {
        tracing::warn!("a session has no media: {failure}");
        if self
            .sessions
            .get(key)
            .is_some_and(|session| session.leg.ports.is_none())
        {
            cx.commons.counters.overloads += 1;
            self.close(key, Status::SERVER_INTERNAL_ERROR.into(), cx);
        }
    }

    pub(super) fn obey(
        &mut self,
        party: PartyId,
        call: CallKey,
        order: Order,
        cx: &mut Context<'_>,
    ) {
        let key = party.session;
        let session = self
            .sessions
            .get_mut(key)
            .filter(|session| session.round == party.round);
        let Some(part) = session.and_then(|session| session.part.as_mut()) else {
            // A party that knew its call has told it so.
            if matches!(order, Order::Admitted) {
                cx.report(call, party, Report::Left(Ending::default()));
            }
            return;
        };
        cx.changed(Item::Session(key));
        match order {
            Order::Admitted => part.call = Some(call),
            Order::Progress(status) => self.progress(key, status, cx),
            Order::Unconfirmed => {
                self.wire
                    .fields()
                    .field(Header::PAnswerState, "Unconfirmed");
                self.progress(key, Status::SESSION_PROGRESS, cx);
            }
            Order::Trace(trace) => self.trace_session(key, trace, cx),
            Order::Correct(flags) => self.correct(key, flags, cx),
            Order::Accept(acceptance) => self.accept(key, *acceptance, cx),
            Order::Modified(outcome) => self.modified(key, outcome, cx),
            Order::Update(update) => self.update(key, update, cx),
            Order::Release(ending) => {
                part.call = None;
                if !self.redirect(key, &ending.denial, cx) {
                    self.leave(key, ending, cx);
                }
            }
        }
    }

    pub(super) fn on_session_event(
        &mut self,
        key: SessionKey,
        event: SessionEvent,
        message: Option<&Message<'_>>,
        cx: &mut Context<'_>,
    ) {
        let Some(session) = self.sessions.get_mut(key) else {
            return;
        };
        cx.changed(Item::Session(key));
        match (event, message) {
            (SessionEvent::Progress(Status::RINGING), _) => {
                session.report(key, Report::Ringing, cx)
            }
            (SessionEvent::Answered, Some(response)) => {
                let early = self.wire.agent.take_early_answer();
                let whole = (early.as_ref())
                    .and_then(|it| Message::parse(it, &cx.settings.sip.limits).ok());
                self.answered(key, whole.as_ref().unwrap_or(response), cx);
            }
            (SessionEvent::Progress(_), Some(response))
                if self.users[session.user].visit.is_some()
                    && remarks(response, None).unconfirmed =>
            {
                session.report(key, Report::Unconfirmed, cx);
            }
            (SessionEvent::Offer, Some(request)) => self.on_offer(key, request, cx),
            (SessionEvent::OfferWithdrawn, _) => session.offer = None,
            (SessionEvent::AnswerInAck, Some(ack)) => {
                self.take_answer(key, ack, cx);
            }
            (SessionEvent::Reinvited(status), _) => self.reinvited(key, status, message, cx),
            (SessionEvent::RefreshDue, _) => self.refresh(key, cx),
            (SessionEvent::Request(transaction), Some(request)) => {
                self.on_session_request(key, transaction, request, cx);
            }
            (SessionEvent::Ended(cause), _) => {
                session.dialog = None;
                let ending = match cause {
                    Cause::Refused(status) => {
                        partner_denial(&self.users[session.user], status, message, cx).into()
                    }
                    Cause::Bye => {
                        let hop = session.inward(&self.users, cx);
                        let bye = message.filter(|bye| !bye.body().is_empty());
                        let bodies = bye.and_then(|bye| open(hop, bye, cx).ok());
                        Ending::given_in(bodies.as_ref().and_then(|it| it.info.as_ref()))
                    }
                    _ => Ending::default(),
                };
                self.close(key, ending, cx);
            }
            _ => {}
        }
    }

    /// Ends the session's part in its call, and with that an on-demand session.
    pub(super) fn leave(&mut self, key: SessionKey, ending: Ending, cx: &mut Context<'_>) {
        if self
            .sessions
            .get(key)
            .is_some_and(|session| session.preestablished.is_none())
        {
            return self.close(key, ending, cx);
        }
        if let Some(part) = self.take_part(key, &ending, cx) {
            self.disconnect(key, part, ending, cx);
        }
    }

    /// Takes the part from its session, tells its call, and undoes what was done for it.
    pub(super) fn take_part(
        &mut self,
        key: SessionKey,
        ending: &Ending,
        cx: &mut Context<'_>,
    ) -> Option<Part> {
        let session = self.sessions.get_mut(key)?;
        if let Some(joined) = &mut self.joined {
            joined.remove(&key);
            cx.changed(Item::Session(key));
        }
        session.report(key, Report::Left(ending.clone()), cx);
        let part = session.part.take()?;
        session.round = session.round.wrapping_add(1);
        if let Some(offers) = &mut session.offers {
            offers.forget_call();
        }
        let radio = (session.user, session.device);
        if let Stage::Calling(calling) = &part.stage {
            self.abandon(radio, &part.call_type, calling, ending, cx);
        }
        Some(part)
    }

    /// Ends a session in whatever state it is.
    pub(super) fn close(&mut self, key: SessionKey, ending: Ending, cx: &mut Context<'_>) {
        self.take_part(key, &ending, cx);
        let Some(session) = self.sessions.remove(key) else {
            return;
        };
        cx.media(Command::CloseLeg {
            leg: session.leg.id,
        });
        let user = &mut self.users[session.user];
        user.sessions.retain(|other| *other != key);
        let Some(dialog) = session.dialog else { return };
        let hop = user.hop(session.device, cx.settings);
        if !session.leg.has_sent() {
            let status = self.wire.deny(Some(hop), ending.denial, cx);
            let _ = self.wire.send(cx, |agent, turn, content| {
                agent.refuse(turn, dialog, status, content)
            });
        } else {
            let info = ending.release_reason().map(|reason| McpttInfo {
                release_reason: Some(reason),
                ..McpttInfo::default()
            });
            self.wire.attach(hop, info, cx);
            self.wire
                .send(cx, |agent, turn, content| agent.end(turn, dialog, content));
        }
    }
}
