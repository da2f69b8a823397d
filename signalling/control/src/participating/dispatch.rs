//! From what the SIP agent reports to the procedure that handles it.

use keyup_bodies::{Bodies, ClientId, GroupId, McpttId, OpenError, Refusal, Warning, service};
use keyup_sip::agent::{DialogRequest, Event, Flow, Incoming, NewRequest, TransactionId, Trust};
use keyup_sip::mime::MediaType;
use keyup_sip::{Header, Message, Method, Status, sdp};

use super::admission::{is_urgent, shed};
use super::authentication::is_vouched_for;
use super::service_authorisation::Attempt;
use super::user::{User, terms};
use super::wire::refuse_bodies;
use super::{Participating, Token, UserKey};
use crate::Settings;
use crate::context::Context;
use crate::requests::{
    Denial, DeviceId, Ending, Outcome, ReplyTo, RequestKey, SessionIdentity, SessionKey,
    SubscriptionKey,
};

pub(super) const UNKNOWN: Refusal = Refusal::not_found(Warning::UserUnknown);

/// The requests that lead to others, and that may be about an emergency.
const CAUSE_REQUESTS: [Method; 3] = [Method::Invite, Method::Refer, Method::Message];

/// An authenticated request outside any dialog.
#[derive(Clone, Copy)]
pub(super) struct Request<'m> {
    pub(super) message: &'m Message<'m>,
    pub(super) flow: Flow,
    pub(super) user: UserKey,
    /// Whether a trusted core vouched for it.
    pub(super) trust: Trust,
}

impl Request<'_> {
    /// The session that the request is addressed to, if not to the service.
    pub(super) fn session_identity(&self) -> Option<SessionIdentity> {
        SessionIdentity::parse(self.message.request_uri()?.user()?)
    }
}

/// How a request that is not refused is answered. The fields that a procedure has added to the wire
/// go into the 200 of the first two.
pub(super) enum Reply {
    Now,
    Later(RequestKey),
    /// When this session has its call or its media.
    Session(SessionKey),
    /// When this subscription has its first news.
    Subscription(SubscriptionKey),
}

/// A request that awaits an [`Outcome`].
pub(crate) struct Pending {
    pub(super) user: UserKey,
    device: DeviceId,
    pub(super) transaction: Option<TransactionId>,
    /// The request itself, while its credentials are checked.
    pub(super) attempt: Option<Box<Attempt>>,
    fields: Box<[u8]>,
    /// The implicit affiliation that stands or falls with the request.
    pub(super) affiliation: Option<(DeviceId, GroupId)>,
}

impl Participating {
    /// Takes a message on the loop that holds its state. `user` is whom it claims to come from.
    pub(super) fn receive(
        &mut self,
        message: &Message<'_>,
        flow: Flow,
        user: Option<UserKey>,
        cx: &mut Context<'_>,
    ) {
        self.capture_received(message, flow, cx);
        let may_be_served = user.is_some() || message.to().tag().is_some();
        if may_be_served && message.status().is_none() && CAUSE_REQUESTS.contains(&message.method())
        {
            self.wire.charging = self.wire.agent.charging(message, flow);
        }
        match self.wire.agent.receive(&mut cx.turn(), message, flow) {
            Some(Incoming::Request(request)) => self.on_request(request, user, cx),
            Some(Incoming::InDialog(request)) => self.on_dialog_request(request, cx),
            Some(Incoming::Event(event)) => self.on_event(event, Some(message), cx),
            Some(Incoming::StrayCancel) => {
                self.reject(message, flow, Status::CALL_DOES_NOT_EXIST, cx)
            }
            None => {}
        }
        self.wire.charging = None;
    }

    /// Tries a CANCEL on this loop, and tells whether that settles it.
    pub(super) fn cancel(
        &mut self,
        message: &Message<'_>,
        flow: Flow,
        is_last: bool,
        cx: &mut Context<'_>,
    ) -> bool {
        self.capture_received(message, flow, cx);
        match self.wire.agent.receive(&mut cx.turn(), message, flow) {
            Some(Incoming::StrayCancel) if !is_last => return false,
            Some(Incoming::StrayCancel) => {
                self.reject(message, flow, Status::CALL_DOES_NOT_EXIST, cx)
            }
            Some(Incoming::Event(event)) => self.on_event(event, Some(message), cx),
            _ => {}
        }
        true
    }

    pub(crate) fn poll(&mut self, cx: &mut Context<'_>) {
        while let Some(event) = self.wire.agent.poll(&mut cx.turn()) {
            self.on_event(event, None, cx);
        }
    }

    /// Refuses a request of which nothing is kept.
    pub(super) fn refuse(
        &mut self,
        message: &Message<'_>,
        flow: Flow,
        refusal: Refusal,
        cx: &mut Context<'_>,
    ) {
        let status = self.wire.deny(None, refusal.into(), cx);
        self.reject(message, flow, status, cx);
    }

    /// Requests in a dialog get no answer, so that they come again when it has a new owner.
    pub(crate) fn refuse_while_fenced(
        &mut self,
        message: &Message<'_>,
        flow: Flow,
        cx: &mut Context<'_>,
    ) {
        if message.status().is_none() && message.to().tag().is_none() {
            self.refuse(
                message,
                flow,
                Refusal::status(Status::SERVICE_UNAVAILABLE),
                cx,
            );
        }
    }

    fn reject(&mut self, message: &Message<'_>, flow: Flow, status: Status, cx: &mut Context<'_>) {
        self.wire.send(cx, |agent, turn, content| {
            agent.reject(turn, message, flow, status, content)
        });
    }

    fn on_request(&mut self, new: NewRequest<'_>, user: Option<UserKey>, cx: &mut Context<'_>) {
        let (message, flow) = (new.message(), new.flow());
        if message.method() == Method::Options {
            return self.options(message, flow, cx);
        }
        if user.is_some_and(|user| self.postpone(user, message, flow, cx)) {
            return;
        }
        // A request reaches a visitor only once its partner is known to have sent it.
        let is_visitor = user.is_some_and(|key| self.users[key].visit.is_some());
        if !is_visitor && self.can_be_shed_unread(message, cx) {
            let refusal = Refusal::status(shed(cx));
            return self.refuse(message, flow, refusal, cx);
        }
        let trust = match is_visitor || is_vouched_for(message, flow, cx.settings) {
            true => Trust::Trusted,
            false if self.check_digest(message, flow, user, cx) => Trust::Untrusted,
            false => return,
        };
        let Some(user) = user else {
            return self.refuse(message, flow, UNKNOWN, cx);
        };
        let request = Request {
            message,
            flow,
            user,
            trust,
        };
        let shard = user.partition().into();
        let status = match self.serve(request, cx) {
            Ok(Reply::Now) => Status::OK,
            Ok(Reply::Later(key)) => {
                let transaction = self.wire.agent.defer(&mut cx.turn(), new, shard).ok();
                return self.hold(key, transaction);
            }
            Ok(Reply::Session(key)) => {
                let terms = terms(user, trust, is_visitor);
                let dialog =
                    self.wire
                        .agent
                        .accept(&mut cx.turn(), new, &terms, Token::Session(key));
                return match (dialog, self.sessions.get_mut(key)) {
                    (Ok(dialog), Some(session)) => session.dialog = Some(dialog),
                    _ => self.close(key, Ending::default(), cx),
                };
            }
            Ok(Reply::Subscription(key)) => {
                let terms = terms(user, trust, is_visitor).contact("", service::CONTACT_TAGS);
                let dialog =
                    self.wire
                        .agent
                        .accept(&mut cx.turn(), new, &terms, Token::Subscription(key));
                return self.open_subscription(key, dialog.ok(), cx);
            }
            Err(status) => status,
        };
        self.wire.send(cx, |agent, turn, content| {
            agent.respond(turn, new, shard, status, content)
        });
    }

    /// A refusal is left on the wire.
    fn serve(&mut self, request: Request<'_>, cx: &mut Context<'_>) -> Result<Reply, Status> {
        let (method, is_congested) = (request.message.method(), cx.out.is_congested());
        if is_congested && !CAUSE_REQUESTS.contains(&method) {
            return Err(self.wire.deny(None, shed(cx).into(), cx));
        }
        // A partner's users are authorised by their own system.
        let is_visitor = self.users[request.user].visit.is_some();
        let authorised = match is_visitor {
            true => Ok(None),
            false => self.authorise_service(request, cx),
        };
        if let Some(reply) = authorised.map_err(|denial| self.wire.deny(None, denial, cx))? {
            return Ok(reply);
        }
        if request.message.method() == Method::Register && !is_visitor {
            let reply = self.register(request, cx);
            return reply.map_err(|denial| self.wire.deny(None, denial, cx));
        }
        let (device, bodies) = self
            .open_request(request, cx)
            .map_err(|refusal| self.wire.deny(None, refusal.into(), cx))?;
        let reply = match method {
            Method::Message if is_congested && !is_urgent(bodies.info.as_ref()) => {
                Err(shed(cx).into())
            }
            _ if is_visitor => self.serve_partner(request, *bodies, cx),
            Method::Invite => self.on_invite(request, device, bodies, cx),
            Method::Refer => self.on_refer(request, *bodies, cx),
            Method::Message => self.on_message(request, device, *bodies, cx),
            Method::Publish => self.on_publish(request, device, *bodies, cx),
            Method::Subscribe => self.on_subscribe(request, device, *bodies, cx),
            _ => Err(Status::CALL_DOES_NOT_EXIST.into()),
        };
        reply.map_err(|denial| self.deny((request.user, device), denial, cx))
    }

    /// The device that sent `request`, and the bodies. One that had no client ID takes theirs.
    fn open_request(
        &mut self,
        request: Request<'_>,
        cx: &mut Context<'_>,
    ) -> Result<(DeviceId, Box<Bodies>), Refusal> {
        let user = &mut self.users[request.user];
        let likeliest = user.sender(None, request.message, request.flow);
        let likeliest = likeliest.ok_or(UNKNOWN)?;
        if !is_for_us(request, cx) {
            return Err(Refusal::status(Status::NOT_FOUND));
        }
        if request.message.method() == Method::Invite && !accepts_sdp(request.message) {
            return Err(Refusal::status(Status::NOT_ACCEPTABLE));
        }
        let (id, bodies) = open_from(user, likeliest, request, cx.settings).map_err(|error| {
            match user.device(likeliest) {
                Some(_) => refuse_bodies(&error, request.message, cx),
                None => UNKNOWN,
            }
        })?;
        let is_signed = cx.settings.protection.integrity && bodies.info.is_some();
        if !is_signed && !user.may_have_sent(id, request, cx.settings) {
            return Err(UNKNOWN);
        }
        let named = client_id(&bodies, user.id());
        let device = user.device_mut(id).ok_or(UNKNOWN)?;
        if device.client_id.is_none() && named.is_some() {
            device.client_id = named.cloned();
            cx.user_changed(user.id());
        }
        Ok((id, bodies))
    }

    /// Makes the next message the response for `denial` to a device, and returns its status.
    pub(super) fn deny(
        &mut self,
        (user, device): (UserKey, DeviceId),
        denial: Denial,
        cx: &mut Context<'_>,
    ) -> Status {
        let hop = self.users.get(user).map(|it| it.hop(device, cx.settings));
        self.wire.deny(hop, denial, cx)
    }

    /// Answers for the server, so that a core or a load balancer can probe it without credentials.
    fn options(&mut self, message: &Message<'_>, flow: Flow, cx: &mut Context<'_>) {
        let status = match self.is_draining || self.is_leaving {
            true => self.wire.deny(None, Status::SERVICE_UNAVAILABLE.into(), cx),
            false => Status::OK,
        };
        self.wire
            .fields()
            .field(Header::Accept, Bodies::ACCEPT)
            .field(
                Header::AllowEvents,
                super::documents::allowed_events(cx.settings),
            );
        self.reject(message, flow, status, cx);
    }

    fn on_dialog_request(&mut self, request: DialogRequest<'_, Token>, cx: &mut Context<'_>) {
        let (message, flow) = (request.message(), request.flow());
        let peer = match request.token() {
            Token::Session(key) => self.sessions.get(key).map(|it| (it.user, it.trust)),
            Token::Subscription(key) => self.subscriptions.get(key).map(|it| (it.user, it.trust)),
            Token::Uplink(key) => self.uplinks.get(key).map(|it| it.peer()),
            Token::Fork(_) | Token::None => None,
        };
        let Some(peer) = peer else {
            return self.reject(message, flow, Status::CALL_DOES_NOT_EXIST, cx);
        };
        if !self.postpone(peer.0, message, flow, cx)
            && self.check_in_dialog(message, flow, peer, cx)
            && let Some(event) = self.wire.agent.admit(&mut cx.turn(), request)
        {
            self.on_event(event, Some(message), cx);
        }
    }

    /// `message` is the one that caused the event, unless a timer did.
    fn on_event(
        &mut self,
        event: Event<Token>,
        message: Option<&Message<'_>>,
        cx: &mut Context<'_>,
    ) {
        match event {
            Event::Session { token, event, .. } => match token {
                Token::Session(key) => self.on_session_event(key, event, message, cx),
                Token::Subscription(key) => self.on_subscription_event(key, event, message, cx),
                Token::Uplink(key) => self.on_uplink_event(key, event, message, cx),
                Token::Fork(_) | Token::None => {}
            },
            Event::Completed { token, outcome, .. } => match token {
                Token::Fork(key) => self.on_delivered(key, outcome, message, cx),
                Token::Uplink(key) => self.on_published(key, outcome, message, cx),
                _ => {}
            },
        }
    }

    /// Makes a request wait for what is sent to the returned address.
    pub(super) fn await_outcome(
        &mut self,
        user: UserKey,
        device: DeviceId,
    ) -> (RequestKey, ReplyTo) {
        let pending = Pending {
            user,
            device,
            transaction: None,
            attempt: None,
            fields: Box::default(),
            affiliation: None,
        };
        let key = self.pending.insert(user.partition(), pending);
        (key, ReplyTo::Request(key))
    }

    /// Makes a request wait for a verdict, under the key that was next.
    pub(super) fn await_attempt(&mut self, user: UserKey, attempt: Attempt) {
        let (key, _) = self.await_outcome(user, DeviceId(0));
        if let Some(pending) = self.pending.get_mut(key) {
            pending.attempt = Some(Box::new(attempt));
        }
    }

    /// Keeps a request's transaction, and the fields for its 200, until its outcome comes.
    pub(super) fn hold(&mut self, key: RequestKey, transaction: Option<TransactionId>) {
        let fields = self.wire.take_fields();
        if let Some(pending) = self.pending.get_mut(key) {
            (pending.transaction, pending.fields) = (transaction, fields);
        }
    }

    pub(super) fn complete(&mut self, key: RequestKey, outcome: Outcome, cx: &mut Context<'_>) {
        let Some(pending) = self.pending.remove(key) else {
            return;
        };
        if let Some((device, group)) = &pending.affiliation
            && self.users.get(pending.user).is_some()
        {
            self.settle_implicit_affiliation((pending.user, *device), group, outcome.is_ok(), cx);
        }
        let Some(transaction) = pending.transaction else {
            return;
        };
        let status = match outcome {
            Ok(()) => {
                self.wire.restore_fields(&pending.fields);
                Status::OK
            }
            Err(denial) => self.deny((pending.user, pending.device), denial, cx),
        };
        self.reply(transaction, status, cx);
    }

    pub(super) fn reply(
        &mut self,
        transaction: TransactionId,
        status: Status,
        cx: &mut Context<'_>,
    ) {
        // The agent may have given up on the transaction, and told the client so.
        let _ = self.wire.send(cx, |agent, turn, content| {
            agent.reply(turn, transaction, status, content)
        });
    }
}

/// Whether the Request-URI is a session, the public service identity, or its user at an address.
pub(super) fn is_for_us(request: Request<'_>, cx: &Context<'_>) -> bool {
    let (Some(uri), psi) = (request.message.request_uri(), cx.settings.psi.as_str()) else {
        return false;
    };
    let has_our_user = || keyup_sip::Uri::parse(psi).is_ok_and(|psi| psi.user() == uri.user());
    uri.address_of_record() == psi
        || request.session_identity().is_some()
        || uri.ip().is_some() && has_our_user()
}

/// Whether the 200 to an INVITE may carry the answer (RFC 3261 20.1, RFC 4475 3.3.15).
fn accepts_sdp(invite: &Message<'_>) -> bool {
    let covering = [sdp::CONTENT_TYPE, "application/*", "*/*"];
    let mut ranges = invite.values(Header::Accept).filter_map(MediaType::parse);
    invite.field(Header::Accept).is_none()
        || ranges.any(|range| covering.iter().any(|name| range.is(name)))
}

/// Opens a request's bodies, and tells from which device they are. A key that they are under says
/// that for certain; without one it is the device that they name, or else `likeliest`.
fn open_from(
    user: &User,
    likeliest: DeviceId,
    request: Request<'_>,
    settings: &Settings,
) -> Result<(DeviceId, Box<Bodies>), OpenError> {
    let open = |id| Bodies::boxed_of(request.message, user.inward(id, settings)).map(|it| (id, it));
    let keyed = || user.devices.iter().filter(|it| !it.keys.is_empty());
    let opened = open(likeliest)
        .or_else(|error| match (&error, keyed().next()) {
            (OpenError::NoKeyToVerify | OpenError::NoKeyToDecrypt, Some(any)) => open(any.id),
            _ => Err(error),
        })
        .or_else(|error| {
            let holder = |key| keyed().find(|it| it.keys.holds(key));
            let holder = error.unknown_key().and_then(holder);
            open(holder.ok_or(error)?.id)
        })?;
    let named = client_id(&opened.1, user.id());
    let named = user.sender(named, request.message, request.flow);
    let other = named.filter(|&id| id != opened.0);
    Ok(other.and_then(|id| open(id).ok()).unwrap_or(opened))
}

/// The device that the bodies of a request from `user` name as their sender.
pub(super) fn client_id<'a>(bodies: &'a Bodies, user: &McpttId) -> Option<&'a ClientId> {
    let in_settings = || Some(&bodies.settings.as_ref()?.clients.first()?.id);
    let in_presence = || {
        let own = bodies
            .presence
            .as_ref()
            .filter(|it| it.entity.as_str() == user.as_str());
        Some(&own?.tuples.first()?.id)
    };
    let in_info = bodies
        .info
        .as_ref()
        .and_then(|info| info.client_id.as_ref());
    in_info.or_else(in_settings).or_else(in_presence)
}
