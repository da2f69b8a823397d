//! The requests that make or change a dialog, as the caller serves them.

use super::dialog::{Dialog, Leg};
use super::event::Notice;
use super::routing::return_flow;
use super::screen::Received;
use super::session::{Phase, Session, Usage};
use super::{
    Agent, Cause, Content, DialogRequest, Error, Event, NewRequest, SessionEvent, SessionId, Terms,
    TransactionId, Turn,
};
use crate::{Header, Message, Method, Params, Status};

impl<U: Copy> Agent<U> {
    /// Makes a session of an INVITE, or a subscription of a SUBSCRIBE or REFER, to be
    /// [`answer`](Self::answer)ed or [`refuse`](Self::refuse)d now or later. A subscription lasts
    /// until the caller [`end`](Self::end)s it or a NOTIFY fails.
    ///
    /// After an error the agent has refused the request.
    pub fn accept(
        &mut self,
        turn: &mut Turn<'_>,
        request: NewRequest<'_>,
        terms: &Terms<'_>,
        token: U,
    ) -> Result<SessionId, Error> {
        let accepted = self.open_session(turn, &request.0, terms, token);
        accepted.inspect_err(|&error| self.turn_away(turn, &request.0, error))
    }

    /// Sends a provisional response to the peer's INVITE or [`Offer`](SessionEvent::Offer).
    ///
    /// If that requires `100rel`, the response is sent reliably, after the PRACK for the one before.
    /// Then it is [`Unfit`](Error::Unfit) if it has a body or the INVITE has none.
    pub fn progress(
        &mut self,
        turn: &mut Turn<'_>,
        session: SessionId,
        status: Status,
        content: Content<'_>,
    ) -> Result<(), Error> {
        let id = self.unanswered(session)?;
        self.reply_provisionally(turn, id, status, content)
    }

    /// Sends 200 to the request that was [`accept`](Self::accept)ed, or to an
    /// [`Offer`](SessionEvent::Offer). The agent adds Contact and the session timer's fields.
    pub fn answer(
        &mut self,
        turn: &mut Turn<'_>,
        session: SessionId,
        content: Content<'_>,
    ) -> Result<(), Error> {
        let id = self.unanswered(session)?;
        self.conclude(turn, id, Status::OK, content);
        let state = self.held(session)?;
        state.phase = match (state.phase, state.usage) {
            (Phase::Called, Usage::Call) => Phase::Answered,
            (Phase::Called, Usage::Subscription) => Phase::Confirmed,
            (phase, _) => phase,
        };
        self.advance(turn, session);
        Ok(())
    }

    /// Sends a status of 300 or more instead of an [`answer`](Self::answer). Refusing the first
    /// request ends the session, with no further event; refusing an offer leaves it as it was.
    pub fn refuse(
        &mut self,
        turn: &mut Turn<'_>,
        session: SessionId,
        status: Status,
        content: Content<'_>,
    ) -> Result<(), Error> {
        if status < Status::MULTIPLE_CHOICES {
            return Err(Error::Unfit);
        }
        let id = self.unanswered(session)?;
        self.conclude(turn, id, status, content);
        match self.held(session)?.phase {
            Phase::Called => self.end(turn, session, Content::NONE),
            _ => self.advance(turn, session),
        }
        Ok(())
    }

    /// Lets a request change its dialog, and tells what it means to the caller. The agent itself
    /// answers BYE, OPTIONS, PRACK, an UPDATE without a body, and an offer that collides with another.
    pub fn admit(
        &mut self,
        turn: &mut Turn<'_>,
        request: DialogRequest<'_, U>,
    ) -> Option<Event<U>> {
        let (id, request) = (request.session, &request.received);
        let served = self.serve(turn, id, request);
        let served = served.inspect_err(|&error| self.turn_away(turn, request, error));
        let event = served.ok()?.and_then(|notice| self.report(notice));
        if ends_subscription(request.message)
            && (self.held(id)).is_ok_and(|session| session.usage == Usage::Subscription)
        {
            let ended = self.lose(turn, id, Cause::Terminated);
            self.notices.extend(ended);
        }
        event
    }

    /// The peer has our 2xx to its INVITE or re-INVITE.
    pub(super) fn acknowledged(
        &mut self,
        turn: &mut Turn<'_>,
        id: SessionId,
        holds_answer: bool,
    ) -> Option<Notice<U>> {
        let event = match self.sessions.get_mut(id)?.confirm() {
            true => Some(SessionEvent::Confirmed),
            false => holds_answer.then_some(SessionEvent::AnswerInAck),
        };
        self.advance(turn, id);
        Some(Notice::Session(id, event?))
    }

    /// Refuses the peer's INVITE or offer before the caller could answer it.
    pub(super) fn withdraw(
        &mut self,
        turn: &mut Turn<'_>,
        id: SessionId,
        cause: Cause,
    ) -> Option<Notice<U>> {
        if self.sessions.get(id)?.phase == Phase::Called {
            return self.lose(turn, id, cause);
        }
        self.advance(turn, id);
        Some(Notice::Session(id, SessionEvent::OfferWithdrawn))
    }

    fn open_session(
        &mut self,
        turn: &mut Turn<'_>,
        request: &Received<'_>,
        terms: &Terms<'_>,
        token: U,
    ) -> Result<SessionId, Error> {
        let message = request.message;
        if !makes_dialog(message.method()) {
            return Err(Error::Unfit);
        }
        self.room_for_session()?;
        let tag = self.next_session_tag(terms.shard);
        let charging = self.charging(message, request.flow);
        let terms = &terms.charging(charging.as_ref());
        let own = self
            .network
            .router
            .shorthand
            .shorten(terms.contact.unwrap_or_default());
        let dialog = Dialog::incoming(&mut self.scratch, message, (tag, own), terms);
        let flow = return_flow(request.flow, &message.via());
        let leg = Leg::new(dialog.ok_or(Error::BadField)?, flow, terms);

        let id = self.sessions.next_key();
        let transaction = self.open_server(turn, request, tag, Some(id))?;
        let method = message.method();
        let mut session = Session::new(token, tag, method, Phase::Called, leg, &self.settings);
        session.remote_cseq = Some(message.cseq());
        session.inbound = Some(transaction);
        session.expiry.learn(message);
        Ok(self.sessions.insert(session))
    }

    /// The peer's request that waits for `answer` or `refuse`.
    fn unanswered(&mut self, session: SessionId) -> Result<TransactionId, Error> {
        let inbound = self.held(session)?.inbound;
        let pending = inbound.filter(|&id| self.servers.get(id).is_some_and(|s| s.is_pending()));
        pending.ok_or(Error::Unfit)
    }

    fn serve(
        &mut self,
        turn: &mut Turn<'_>,
        id: SessionId,
        request: &Received<'_>,
    ) -> Result<Option<Notice<U>>, Error> {
        let (message, method) = (request.message, request.message.method());
        self.enter(id, request)?;
        let shard = self.held(id)?.leg.shard;
        let tag = self.response_tag(request, shard);
        let event = match method {
            Method::Bye => {
                self.settle(turn, request, tag.shard, Status::OK, Content::NONE);
                return Ok(self.hung_up(turn, id));
            }
            Method::Options => {
                self.settle(turn, request, tag.shard, Status::OK, Content::NONE);
                return Ok(None);
            }
            Method::Prack => {
                let status = self.receive_prack(id, message);
                self.settle(turn, request, tag.shard, status, Content::NONE);
                if status.is_success() {
                    self.resume_provisionals(turn, id);
                }
                return Ok(None);
            }
            Method::Update if message.body().is_empty() => {
                let transaction = self.open_server(turn, request, tag, Some(id))?;
                self.conclude(turn, transaction, Status::OK, Content::NONE);
                None
            }
            Method::Invite | Method::Update => {
                if self.refuse_collision(turn, id, request) {
                    return Ok(None);
                }
                let transaction = self.open_server(turn, request, tag, Some(id))?;
                self.take_offer(turn, id, transaction)?;
                Some(SessionEvent::Offer)
            }
            _ => {
                let transaction = self.open_server(turn, request, tag, Some(id))?;
                Some(SessionEvent::Request(transaction))
            }
        };
        let session = self.sessions.get_mut(id).ok_or(Error::Gone)?;
        if refreshes_target(method) && session.phase != Phase::Calling {
            (session.leg.dialog).refresh_target(&mut self.scratch, message);
            session.expiry.learn(message);
        }
        self.advance(turn, id);
        Ok(event.map(|event| Notice::Session(id, event)))
    }

    /// Notes the request's sequence number and where it came from.
    fn enter(&mut self, id: SessionId, request: &Received<'_>) -> Result<(), Error> {
        let message = request.message;
        let session = self.sessions.get_mut(id).filter(|s| s.is_held());
        let session = session.ok_or(Error::Gone)?;
        if session.phase == Phase::Calling {
            // Any fork may speak before the 2xx, but only a NOTIFY makes a dialog (RFC 6665 4.1.2.4).
            if (session.usage, message.method()) != (Usage::Subscription, Method::Notify) {
                return Ok(());
            }
            let dialog = session.leg.dialog.established(&mut self.scratch, message);
            session.leg.dialog = dialog.ok_or(Error::BadField)?;
            session.phase = Phase::Confirmed;
        }
        session.remote_cseq = Some(message.cseq());
        (session.leg).follow(return_flow(request.flow, &message.via()));
        Ok(())
    }

    /// Refuses an offer while another is open (RFC 3261 14.2, RFC 3311 5.2, RFC 5407 3.1.5).
    fn refuse_collision(
        &mut self,
        turn: &mut Turn<'_>,
        id: SessionId,
        request: &Received<'_>,
    ) -> bool {
        let Some(session) = self.sessions.get(id) else {
            return false;
        };
        let shard = session.leg.shard;
        let theirs = session.inbound.and_then(|id| self.servers.get(id));
        let ours = self.own_offer(id).and_then(|id| self.clients.get(id));
        if theirs.is_some_and(|server| server.is_pending()) {
            let retry_after = self.retry_after();
            let content = Content::headers(&retry_after);
            self.settle(turn, request, shard, Status::SERVER_INTERNAL_ERROR, content);
        } else if theirs.is_some_and(|server| server.asks_for_offer)
            || ours.is_some_and(|client| !client.is_waiting())
        {
            self.settle(turn, request, shard, Status::REQUEST_PENDING, Content::NONE);
        } else {
            return false;
        }
        true
    }

    /// A new offer shows that the peer has our last 2xx, whatever became of its ACK (RFC 5407 3.1.4).
    fn take_offer(
        &mut self,
        turn: &mut Turn<'_>,
        id: SessionId,
        transaction: TransactionId,
    ) -> Result<(), Error> {
        let session = self.held(id)?;
        let overtaken = session.inbound.replace(transaction);
        if session.confirm() {
            (self.notices).push_back(Notice::Session(id, SessionEvent::Confirmed));
        }
        if let Some(overtaken) = overtaken {
            self.absorb(turn, overtaken);
        }
        Ok(())
    }

    fn hung_up(&mut self, turn: &mut Turn<'_>, id: SessionId) -> Option<Notice<U>> {
        match self.sessions.get(id)?.phase {
            // Our INVITE is still open, and must be cancelled or its 2xx acknowledged.
            Phase::Calling => self.close(turn, id, Cause::Bye),
            _ => self.lose(turn, id, Cause::Bye),
        }
    }
}

pub(super) fn makes_dialog(method: Method) -> bool {
    matches!(method, Method::Invite | Method::Subscribe | Method::Refer)
}

/// Whether the request and its 2xx carry a Contact.
pub(super) fn refreshes_target(method: Method) -> bool {
    makes_dialog(method) || matches!(method, Method::Update | Method::Notify)
}

fn ends_subscription(request: &Message<'_>) -> bool {
    let state = request.field(Header::SubscriptionState);
    request.method() == Method::Notify
        && state.is_some_and(|state| Params::split(state).0.eq_ignore_ascii_case("terminated"))
}
