//! A call or a subscription: its dialog, the order of our requests in it, and its end.

use smallvec::SmallVec;

use super::arena::{Key, key};
use super::client::{Client, Owner};
use super::dialog::Leg;
use super::event::Notice;
use super::expiry::Expiry;
use super::mint::Mark;
use super::{
    Agent, Cause, Content, Error, Event, RequestId, SessionEvent, Settings, TransactionId, Turn,
};
use crate::{Method, Status};

key!(
    /// A call or a subscription of one agent. Once that is over, it names nothing.
    pub SessionId
);

pub(super) struct Session<U> {
    holder: Holder<U>,
    /// The secret in our tag.
    check: u64,
    pub(super) usage: Usage,
    pub(super) phase: Phase,
    pub(super) owns_call_id: bool,
    pub(super) leg: Leg,
    pub(super) remote_cseq: Option<u32>,
    /// The peer's first request or its offer, until that is refused, or answered and acknowledged.
    pub(super) inbound: Option<TransactionId>,
    /// Our requests, oldest first.
    pub(super) requests: SmallVec<[RequestId; 2]>,
    pub(super) expiry: Expiry,
}

#[derive(Clone, Copy)]
enum Holder<U> {
    Caller(U),
    /// The session has ended, and the caller is yet to be told.
    Leaving(U),
    /// The agent is finishing alone.
    Nobody,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Usage {
    Call,
    Subscription,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Phase {
    /// Our first request has no final response.
    Calling,
    /// The peer's first request has no final response.
    Called,
    /// Our 2xx to the peer's first INVITE has no ACK.
    Answered,
    Confirmed,
    /// There is no dialog, so nothing new is sent.
    Over,
}

impl<U: Copy> Session<U> {
    pub(super) fn new(
        token: U,
        tag: Mark,
        method: Method,
        phase: Phase,
        leg: Leg,
        settings: &Settings,
    ) -> Self {
        Self {
            holder: Holder::Caller(token),
            check: tag.check,
            usage: match method {
                Method::Invite => Usage::Call,
                _ => Usage::Subscription,
            },
            phase,
            owns_call_id: phase == Phase::Calling,
            leg,
            remote_cseq: None,
            inbound: None,
            requests: SmallVec::new(),
            expiry: Expiry::new(settings),
        }
    }

    pub(super) fn tag(&self, id: SessionId) -> Mark {
        Mark {
            shard: self.leg.shard,
            index: id.handle().index(),
            check: self.check,
        }
    }

    /// The caller's token, until the session ends.
    pub(super) fn token(&self) -> Option<U> {
        match self.holder {
            Holder::Caller(token) => Some(token),
            Holder::Leaving(_) | Holder::Nobody => None,
        }
    }

    pub(super) fn is_held(&self) -> bool {
        self.token().is_some()
    }

    pub(super) fn hold(&mut self, token: U) {
        self.holder = Holder::Caller(token);
    }

    /// Stops waiting for the first ACK, and tells whether it was waiting.
    pub(super) fn confirm(&mut self) -> bool {
        let waiting = self.phase == Phase::Answered;
        if waiting {
            self.phase = Phase::Confirmed;
        }
        waiting
    }
}

impl<U: Copy> Agent<U> {
    /// Leaves a session in whatever state it is. No further event follows for it, and one that has
    /// already ended is no error.
    ///
    /// The agent sends BYE once that is allowed; or CANCEL, and ACK and BYE if a 2xx crosses it; or
    /// 480 to a request that has no answer yet. Each carries `content`, a CANCEL only its fields.
    /// In a subscription it sends only what is queued, such as a last NOTIFY.
    pub fn end(&mut self, turn: &mut Turn<'_>, session: SessionId, content: Content<'_>) {
        let Some(state) = self.sessions.get_mut(session) else {
            return;
        };
        let was_held = state.is_held();
        state.holder = Holder::Nobody;
        if was_held {
            self.drop_waiting(session, Client::changes_session);
            self.wind_down(turn, session, Status::TEMPORARILY_UNAVAILABLE, content);
        }
        self.advance(turn, session);
    }

    /// A session that the caller still holds.
    pub(super) fn held(&mut self, id: SessionId) -> Result<&mut Session<U>, Error> {
        let session = self.sessions.get_mut(id);
        session.filter(|s| s.is_held()).ok_or(Error::Gone)
    }

    /// Makes an event of a notice, if the caller still cares.
    pub(super) fn report(&mut self, notice: Notice<U>) -> Option<Event<U>> {
        let (session, event) = match notice {
            Notice::Session(session, event) => (session, event),
            Notice::Completed(request, token, outcome) => {
                return Some(Event::Completed {
                    request,
                    token,
                    outcome,
                });
            }
        };
        let state = self.sessions.get_mut(session)?;
        let token = match (state.holder, event) {
            (Holder::Caller(token), _) => token,
            (Holder::Leaving(token), SessionEvent::Ended(_)) => {
                state.holder = Holder::Nobody;
                self.reap(session);
                token
            }
            _ => return None,
        };
        Some(Event::Session {
            session,
            token,
            event,
        })
    }

    /// Ends a session that the peer may still believe in.
    pub(super) fn close(
        &mut self,
        turn: &mut Turn<'_>,
        id: SessionId,
        cause: Cause,
    ) -> Option<Notice<U>> {
        let session = self.sessions.get_mut(id)?;
        let token = session.token();
        if let Some(token) = token {
            session.holder = Holder::Leaving(token);
        }
        self.drop_waiting(id, |client| client.method != Method::Bye);
        if token.is_some() {
            self.wind_down(turn, id, Status::REQUEST_TERMINATED, Content::NONE);
        }
        self.advance(turn, id);
        token.map(|_| Notice::Session(id, SessionEvent::Ended(cause)))
    }

    /// Ends a session that has no dialog at the other end.
    pub(super) fn lose(
        &mut self,
        turn: &mut Turn<'_>,
        id: SessionId,
        cause: Cause,
    ) -> Option<Notice<U>> {
        let session = self.sessions.get_mut(id)?;
        session.phase = Phase::Over;
        if let Some(inbound) = session.inbound
            && self.servers.get(inbound).is_some_and(|s| !s.is_pending())
        {
            self.absorb(turn, inbound);
        }
        self.drop_waiting(id, |_| true);
        self.close(turn, id, cause)
    }

    /// Adds a request to a session's queue.
    pub(super) fn enqueue(
        &mut self,
        id: SessionId,
        owner: Owner<U>,
        method: Method,
        content: Content<'_>,
    ) -> Option<RequestId> {
        let session = self.sessions.get_mut(id)?;
        let leg = &session.leg;
        let client = Client::new(owner, method, leg.flow, content, leg.dialog.len());
        let request = self.clients.insert(client);
        session.requests.push(request);
        Some(request)
    }

    /// Sends the queued requests whose turn has come, and frees a session with nothing left to do.
    pub(super) fn advance(&mut self, turn: &mut Turn<'_>, id: SessionId) {
        while let Some(request) = self.next_to_send(id) {
            self.launch(turn, request);
        }
        self.reap(id);
    }

    /// Our INVITE, or UPDATE with a body, that waits or is in progress.
    pub(super) fn own_offer(&self, id: SessionId) -> Option<RequestId> {
        self.find_request(id, Client::is_offer)
    }

    pub(super) fn find_request(
        &self,
        id: SessionId,
        wanted: impl Fn(&Client<U>) -> bool,
    ) -> Option<RequestId> {
        let mut requests = self.sessions.get(id)?.requests.iter().copied();
        requests.find(|&request| self.clients.get(request).is_some_and(&wanted))
    }

    fn next_to_send(&self, id: SessionId) -> Option<RequestId> {
        let session = self.sessions.get(id)?;
        match session.phase {
            Phase::Calling => self.find_request(id, |client| {
                client.is_queued() && matches!(client.owner, Owner::Opening(_))
            }),
            Phase::Confirmed => {
                // A BYE waits for no response, and so neither does what must go before it.
                let hurried = session.usage == Usage::Call && !session.is_held();
                if !hurried && self.find_request(id, Client::may_be_overtaken).is_some() {
                    return None;
                }
                self.find_request(id, |client| {
                    client.is_queued() && !(client.is_offer() && session.inbound.is_some())
                })
            }
            Phase::Called | Phase::Answered | Phase::Over => None,
        }
    }

    /// Does what ends a session in its phase. `refusal` goes to a first request with no answer.
    fn wind_down(
        &mut self,
        turn: &mut Turn<'_>,
        id: SessionId,
        refusal: Status,
        content: Content<'_>,
    ) {
        let Some(session) = self.sessions.get_mut(id) else {
            return;
        };
        session.expiry.stop(&mut self.timers);
        let (usage, phase, inbound) = (session.usage, session.phase, session.inbound);
        let (refusal, reason) = match phase {
            Phase::Called => {
                session.phase = Phase::Over;
                self.drop_waiting(id, |_| true);
                (refusal, content)
            }
            // RFC 3261 15.1.2
            _ => (Status::REQUEST_TERMINATED, Content::NONE),
        };
        if let Some(inbound) = inbound {
            self.conclude(turn, inbound, refusal, reason);
        }
        if usage == Usage::Subscription || matches!(phase, Phase::Called | Phase::Over) {
            return;
        }
        if phase == Phase::Calling
            && let Some(invite) = self.own_offer(id)
        {
            self.cancel(turn, invite, Content::headers(content.headers));
        }
        self.enqueue(id, Owner::Dialog(id), Method::Bye, content);
    }

    fn drop_waiting(&mut self, id: SessionId, unwanted: impl Fn(&Client<U>) -> bool) {
        while let Some(request) = self.find_request(id, |c| c.is_waiting() && unwanted(c)) {
            self.remove_client(request);
        }
    }

    fn reap(&mut self, id: SessionId) {
        if self.sessions.get(id).is_some_and(|session| {
            matches!(session.holder, Holder::Nobody)
                && session.requests.is_empty()
                && session.inbound.is_none()
        }) {
            let session = self.sessions.remove(id);
            if let Some(session) = session.filter(|_| !self.restored.is_empty()) {
                self.restored.remove(&session.check);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn held_call_takes_four_cache_lines_beside_its_text() {
        assert!(size_of::<Session<u64>>() <= 256);
    }
}
