//! What is done with a request before the caller sees it (RFC 3261 8.2, 9.2, 12.2.2, 17.2.3).

use super::ledger::Kept;
use super::mint::{Mark, is_stateless};
use super::response::{line, list};
use super::session::Usage;
use super::{
    Agent, Content, DialogId, Flow, Incoming, SessionId, Settings, Shard, Turn, expiry, prack,
};
use crate::{Header, Message, Method, Piece, Scheme, Status};

/// A request that is no retransmission.
#[derive(Debug)]
pub(super) struct Received<'m> {
    pub(super) message: &'m Message<'m>,
    pub(super) flow: Flow,
    /// The same for each copy of the request, by whatever path it came.
    pub(super) key: u64,
    /// Tells one path from another.
    pub(super) origin: u64,
}

/// A request outside any dialog that has passed the general checks.
#[derive(Debug)]
pub struct NewRequest<'m>(pub(super) Received<'m>);

impl<'m> NewRequest<'m> {
    /// The request.
    pub fn message(&self) -> &'m Message<'m> {
        self.0.message
    }

    /// Where it came from.
    pub fn flow(&self) -> Flow {
        self.0.flow
    }
}

/// A request that names one of the caller's sessions and has passed the general checks.
#[derive(Debug)]
pub struct DialogRequest<'m, U> {
    pub(super) received: Received<'m>,
    pub(super) session: SessionId,
    token: U,
}

impl<'m, U: Copy> DialogRequest<'m, U> {
    /// The request.
    pub fn message(&self) -> &'m Message<'m> {
        self.received.message
    }

    /// Where it came from.
    pub fn flow(&self) -> Flow {
        self.received.flow
    }

    /// The session that it names.
    pub fn session(&self) -> SessionId {
        self.session
    }

    /// The caller's token for that session.
    pub fn token(&self) -> U {
        self.token
    }
}

/// The Allow and Supported lines.
pub(super) struct Capabilities(Vec<u8>);

impl Capabilities {
    pub(super) fn new(settings: &Settings) -> Self {
        let allow = line(Header::Allow, list(settings.methods.iter()));
        let supported = line(Header::Supported, list(extensions(settings)));
        Self([allow, supported].concat())
    }
}

impl Piece for Capabilities {
    fn put(&self, out: &mut Vec<u8>) {
        out.extend_from_slice(&self.0);
    }
}

/// A status, and the header lines that explain it.
pub(super) type Objection = (Status, Vec<u8>);

impl<U: Copy> Agent<U> {
    pub(super) fn receive_request<'m>(
        &mut self,
        turn: &mut Turn<'_>,
        message: &'m Message<'m>,
        flow: Flow,
    ) -> Option<Incoming<'m, U>> {
        // Under overload these are half of all requests.
        if message.method() == Method::Ack && message.to().tag().is_some_and(is_stateless) {
            return None;
        }
        let request = self.identify(message, flow);
        let screened = match message.method() {
            Method::Ack => {
                let notice = self.receive_ack(turn, &request)?;
                return self.report(notice).map(Incoming::Event);
            }
            Method::Cancel => return self.receive_cancel(turn, &request),
            _ => self.screen(turn, request),
        };
        screened.unwrap_or_else(|(status, lines)| {
            self.counters.screened += 1;
            self.reject(turn, message, flow, status, Content::headers(&lines));
            None
        })
    }

    /// The To tag of the responses to a request that makes no dialog.
    pub(super) fn response_tag(&self, request: &Received<'_>, shard: Shard) -> Mark {
        let own = request.message.to().tag().and_then(Mark::from_tag);
        own.unwrap_or_else(|| self.mint.transaction_tag(shard, request.key))
    }

    /// An ACK or a CANCEL gets the key of its INVITE.
    fn identify<'m>(&self, message: &'m Message<'m>, flow: Flow) -> Received<'m> {
        let method = match message.method() {
            Method::Ack | Method::Cancel => Method::Invite,
            method => method,
        };
        let (via, from) = (message.via(), message.from().tag());
        Received {
            message,
            flow,
            key: (self.mint).hash((message.call_id(), from, message.cseq(), method as u8)),
            origin: (self.mint).hash((via.branch(), via.host(), via.port(), flow.host())),
        }
    }

    fn screen<'m>(
        &mut self,
        turn: &mut Turn<'_>,
        request: Received<'m>,
    ) -> Result<Option<Incoming<'m, U>>, Objection> {
        let message = request.message;
        // These never belong to a dialog, and some clients repeat the tag of the last response.
        let dialogless = matches!(message.method(), Method::Register | Method::Publish);
        let dialog = DialogId::of_request(message).filter(|_| !dialogless);
        match (self.ledger.get(request.key), dialog) {
            (Some(entry), _) if entry.origin == request.origin => {
                self.repeat(turn, &request);
                return Ok(None);
            }
            (Some(_), None) => return Err(bare(Status::LOOP_DETECTED)),
            (Some(_), Some(_)) => return Err(bare(Status::SERVER_INTERNAL_ERROR)),
            (None, _) => self.inspect(message)?,
        }
        if let Some(dialog) = dialog {
            return self.screen_in_dialog(turn, request, dialog);
        }
        match message.method() {
            Method::Bye | Method::Update | Method::Info | Method::Prack => {
                return Err(bare(Status::CALL_DOES_NOT_EXIST));
            }
            // Its last hop may answer an OPTIONS (RFC 4475 3.3.11); we would relay the others.
            Method::Options => {}
            _ if message.max_forwards() == Some(0) => return Err(bare(Status::TOO_MANY_HOPS)),
            _ => {}
        }
        if let Err(error) = self.require_room(self.ledger.has_room()) {
            self.turn_away(turn, &request, error);
            return Ok(None);
        }
        Ok(Some(Incoming::Request(NewRequest(request))))
    }

    /// RFC 3261 8.2.1 to 8.2.3.
    fn inspect(&self, request: &Message<'_>) -> Result<(), Objection> {
        if !self.settings.methods.contains(&request.method()) {
            let status = match request.method() {
                Method::Other => Status::NOT_IMPLEMENTED,
                _ => Status::METHOD_NOT_ALLOWED,
            };
            return Err((status, self.capabilities.0.clone()));
        }
        if request.request_uri().map(|uri| uri.scheme()) == Some(Scheme::Other) {
            return Err(bare(Status::UNSUPPORTED_URI_SCHEME));
        }
        // No registrar can bind such an address, or authenticate it (RFC 4475 3.3.4).
        if request.method() == Method::Register && request.to().uri().scheme() == Scheme::Other {
            return Err(bare(Status::BAD_REQUEST));
        }
        let unsupported = request.values(Header::Require).filter(|required| {
            let reliable = prack::is_supported(&self.settings).then_some(prack::OPTION_TAG);
            !(extensions(&self.settings).chain(reliable))
                .any(|known| known.eq_ignore_ascii_case(required))
        });
        if unsupported.clone().next().is_some() {
            let lines = line(Header::Unsupported, list(unsupported));
            return Err((Status::BAD_EXTENSION, lines));
        }
        let mut encodings = request.values(Header::ContentEncoding);
        if encodings.any(|encoding| !encoding.eq_ignore_ascii_case("identity")) {
            let lines = line(Header::AcceptEncoding, "identity");
            return Err((Status::UNSUPPORTED_MEDIA_TYPE, lines));
        }
        expiry::inspect(&self.settings, request)
    }

    fn screen_in_dialog<'m>(
        &mut self,
        turn: &mut Turn<'_>,
        request: Received<'m>,
        dialog: DialogId<'_>,
    ) -> Result<Option<Incoming<'m, U>>, Objection> {
        let (message, method) = (request.message, request.message.method());
        let needs_call = matches!(
            method,
            Method::Invite | Method::Update | Method::Bye | Method::Info | Method::Prack
        );
        let (id, session) = (self.locate(dialog))
            .filter(|(_, session)| session.usage == Usage::Call || !needs_call)
            .ok_or(bare(Status::CALL_DOES_NOT_EXIST))?;
        if session.remote_cseq >= Some(message.cseq()) {
            return Err(bare(Status::SERVER_INTERNAL_ERROR));
        }
        match session.token() {
            Some(token) => Ok(Some(Incoming::InDialog(DialogRequest {
                received: request,
                session: id,
                token,
            }))),
            // It crossed our own (RFC 5407 3.2.1).
            None if method == Method::Bye => {
                let shard = session.leg.shard;
                self.settle(turn, &request, shard, Status::OK, Content::NONE);
                Ok(None)
            }
            None => Err(bare(Status::CALL_DOES_NOT_EXIST)),
        }
    }

    /// Answers a retransmission as its first copy was answered.
    fn repeat(&mut self, turn: &mut Turn<'_>, request: &Received<'_>) {
        self.counters.retransmissions_absorbed += 1;
        let (message, flow) = (request.message, request.flow);
        match self.ledger.get(request.key).map(|entry| &entry.kept) {
            Some(&Kept::Live(id)) => self.repeat_response(turn, id, request),
            Some(&Kept::Status(status, shard)) => {
                let tag = self.response_tag(request, shard);
                self.echo(turn, message, flow, status, tag, Content::NONE.as_tail());
            }
            Some(Kept::Response(reply)) => {
                let (status, tag, tail) = (reply.status, reply.tag, reply.tail.clone());
                self.echo(turn, message, flow, status, tag, tail);
            }
            _ => {}
        }
    }
}

pub(super) fn bare(status: Status) -> Objection {
    (status, Vec::new())
}

fn extensions(settings: &Settings) -> impl Iterator<Item = &str> + Clone {
    let others = settings.extensions.iter().map(String::as_str);
    std::iter::once(expiry::OPTION_TAG).chain(others)
}
