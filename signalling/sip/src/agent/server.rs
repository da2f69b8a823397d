//! Server transactions (RFC 3261 17.2, RFC 6026), and the repetition of a 2xx (RFC 3261 13.3.1.4).

use std::time::Duration;

use keyup_reactor::Time;

use super::alarm::{Alarm, Backoff, Timer};
use super::arena::key;
use super::dialog::MAX_TEXT;
use super::event::Notice;
use super::expiry::Agreement;
use super::flow::Carrier;
use super::ledger::Kept;
use super::mint::Mark;
use super::network::{Loss, Waiter};
use super::prack::Reliable;
use super::response::{write_echo, write_record_route};
use super::routing::{listening_port, return_flow};
use super::screen::Received;
use super::{Agent, Cause, Content, Error, Flow, Incoming, NewRequest, SessionId, Shard, Turn};
use crate::{Header, Method, Status};

/// RFC 3261 17.2.1
const TRYING_DELAY: Duration = Duration::from_millis(200);
/// How often a provisional response is repeated, lest a proxy give up (RFC 3261 13.3.1.1).
const REMINDER: Duration = Duration::from_secs(60);
/// In T1: when the peer's retransmissions have slowed to T2, so that 100 may be sent (RFC 4320 4.1).
const PLAIN_TRYING_DELAY: u32 = 7;
/// In T1: the last moment at which a response still reaches the peer before its Timer F.
const PLAIN_LIMIT: u32 = 56;

key!(
    /// A received request that awaits [`Agent::reply`].
    pub TransactionId
);

pub(super) struct Server {
    key: u64,
    origin: u64,
    pub(super) method: Method,
    pub(super) tag: Mark,
    pub(super) session: Option<SessionId>,
    /// An INVITE without a body, whose ACK holds the answer.
    pub(super) asks_for_offer: bool,
    /// The session timer that a 2xx would start.
    pub(super) agreement: Option<Agreement>,
    pub(super) reliable: Option<Box<Reliable>>,
    pub(super) flow: Flow,
    /// Where the peer listens, should its connection close (RFC 3261 18.2.2).
    port: u16,
    pub(super) state: State,
    /// The last response, or nothing.
    pub(super) last: Box<[u8]>,
    pub(super) alarm: Alarm,
}

pub(super) enum State {
    Pending {
        /// The lines that responses take from the request, with Record-Route from `routes` on.
        echo: Box<[u8]>,
        routes: usize,
        /// When to stop waiting for the caller, and with what status.
        limit: (Time, Status),
    },
    /// An INVITE has a final response and no ACK.
    Final(Status, Backoff),
}

impl Server {
    pub(super) fn is_pending(&self) -> bool {
        matches!(self.state, State::Pending { .. })
    }
}

impl<U: Copy> Agent<U> {
    /// Keeps a request that makes no dialog for a [`reply`](Self::reply) in a later turn. If none
    /// comes within 56 × T1, the agent sends 504.
    ///
    /// After an error the agent has refused the request.
    pub fn defer(
        &mut self,
        turn: &mut Turn<'_>,
        request: NewRequest<'_>,
        shard: Shard,
    ) -> Result<TransactionId, Error> {
        let tag = self.response_tag(&request.0, shard);
        let opened = self.open_server(turn, &request.0, tag, None);
        opened.inspect_err(|&error| self.turn_away(turn, &request.0, error))
    }

    pub(super) fn open_server(
        &mut self,
        turn: &mut Turn<'_>,
        request: &Received<'_>,
        tag: Mark,
        session: Option<SessionId>,
    ) -> Result<TransactionId, Error> {
        self.room_for_transaction()?;
        let (message, method) = (request.message, request.message.method());
        self.scratch.clear();
        write_echo(&mut self.scratch, message, request.flow, tag);
        (self.network.router.charging).write_response(&mut self.scratch, message, request.flow);
        let routes = self.scratch.len();
        write_record_route(&mut self.scratch, message);
        if self.scratch.len() > MAX_TEXT {
            return Err(Error::BadField);
        }
        let (trying, limit, status) = self.allowance(request);
        let id = self.servers.next_key();
        let mut alarm = Alarm::default();
        let first = turn.now + trying.min(limit);
        alarm.set(&mut self.timers, first, Timer::Server(id));
        let flow = return_flow(request.flow, &message.via());
        self.network.watch(Waiter::Server(id), flow);
        self.ledger.open(request.key, request.origin, id);
        let reliable = self.reliable_for(message);
        Ok(self.servers.insert(Server {
            key: request.key,
            origin: request.origin,
            method,
            tag,
            session,
            asks_for_offer: method == Method::Invite && message.body().is_empty(),
            agreement: Agreement::with_request(&self.settings, message),
            reliable,
            flow,
            port: listening_port(&message.via()),
            state: State::Pending {
                echo: self.scratch.as_slice().into(),
                routes,
                limit: (turn.now + limit, status),
            },
            last: Box::default(),
            alarm,
        }))
    }

    /// Ends an INVITE transaction whose response need not be repeated.
    pub(super) fn absorb(&mut self, turn: &mut Turn<'_>, id: TransactionId) {
        self.retire(turn, id, Kept::Absorbed);
    }

    /// Our tag, which only the INVITE's sender has seen, ties an ACK to it whatever its branch.
    pub(super) fn receive_ack(
        &mut self,
        turn: &mut Turn<'_>,
        ack: &Received<'_>,
    ) -> Option<Notice<U>> {
        let tag = ack.message.to().tag().unwrap_or_default();
        let id = match self.ledger.get(ack.key).map(|entry| &entry.kept) {
            Some(&Kept::Live(id)) => id,
            known => {
                self.counters.strays += u64::from(known.is_none());
                return None;
            }
        };
        let server = self.servers.get(id)?;
        if server.is_pending() || Mark::from_tag(tag) != Some(server.tag) {
            self.counters.strays += 1;
            return None;
        }
        let (session, holds_answer) = (server.session, server.asks_for_offer);
        self.absorb(turn, id);
        self.acknowledged(turn, session?, holds_answer)
    }

    pub(super) fn receive_cancel<'m>(
        &mut self,
        turn: &mut Turn<'_>,
        cancel: &Received<'_>,
    ) -> Option<Incoming<'m, U>> {
        let (message, flow) = (cancel.message, cancel.flow);
        let entry = (self.ledger.get(cancel.key)).filter(|entry| entry.origin == cancel.origin);
        let id = match entry.map(|entry| &entry.kept) {
            None => return Some(Incoming::StrayCancel),
            Some(&Kept::Live(id)) => id,
            Some(_) => {
                self.reject(turn, message, flow, Status::OK, Content::NONE);
                return None;
            }
        };
        let server = self.servers.get(id)?;
        // The origin covers the host, but radios behind one NAT differ only by port.
        if !server.flow.is_reliable() && server.flow.peer != return_flow(flow, &message.via()).peer
        {
            return Some(Incoming::StrayCancel);
        }
        let tag = server.tag;
        self.echo(
            turn,
            message,
            flow,
            Status::OK,
            tag,
            Content::NONE.as_tail(),
        );
        let notice = self.give_up(turn, id, Status::REQUEST_TERMINATED, Cause::Cancelled)?;
        self.report(notice).map(Incoming::Event)
    }

    pub(super) fn server_timer(
        &mut self,
        turn: &mut Turn<'_>,
        id: TransactionId,
    ) -> Option<Notice<U>> {
        let server = self.servers.get_mut(id)?;
        match &mut server.state {
            &mut State::Pending { limit, .. } if turn.now >= limit.0 => {
                return self.give_up(turn, id, limit.1, Cause::Unanswered);
            }
            State::Pending { .. } if server.last.is_empty() => {
                (self.reply_provisionally(turn, id, Status::TRYING, Content::NONE)).ok()?;
            }
            State::Pending { .. } => {
                if let Some(backoff) = server
                    .reliable
                    .as_mut()
                    .and_then(|it| it.unacknowledged.as_mut())
                {
                    // RFC 3262 3
                    if backoff.is_over(turn.now) {
                        self.counters.timeouts += 1;
                        return self.give_up(turn, id, Status::SERVER_TIMEOUT, Cause::NoAck);
                    }
                    backoff.double(self.settings.patience());
                    self.counters.retransmissions_sent += 1;
                }
                self.resend_response(turn, id);
                self.await_caller(turn, id);
            }
            State::Final(_, backoff) if backoff.is_over(turn.now) => {
                self.counters.timeouts += 1;
                return self.abandon(turn, id, Cause::NoAck);
            }
            State::Final(_, backoff) => {
                backoff.double(self.settings.t2());
                (server.alarm).set(&mut self.timers, backoff.next(turn.now), Timer::Server(id));
                self.counters.retransmissions_sent += 1;
                self.resend_response(turn, id);
            }
        }
        None
    }

    pub(super) fn server_disconnected(
        &mut self,
        turn: &mut Turn<'_>,
        id: TransactionId,
        loss: Loss,
    ) -> Option<Notice<U>> {
        let server = self.servers.get_mut(id)?;
        let was_accepted = server.flow.is_accepted();
        let flow = server.flow.at_port(server.port).by(Carrier::AnyStream);
        (self.network).shift(Waiter::Server(id), &mut server.flow, flow);
        if loss == Loss::Broken {
            if was_accepted {
                self.resend_response(turn, id);
            }
            return None;
        }
        self.counters.transport_failures += 1;
        self.abandon(turn, id, Cause::TransportFailure)
    }

    /// When to send 100, and when to stop waiting for the caller and with what status.
    fn allowance(&self, request: &Received<'_>) -> (Duration, Duration, Status) {
        let (t1, ring_limit) = (self.settings.t1, self.settings.ring_limit);
        if request.message.method() != Method::Invite {
            let status = Status::SERVER_TIMEOUT;
            return (PLAIN_TRYING_DELAY * t1, PLAIN_LIMIT * t1, status);
        }
        let expires = request.message.number(Header::Expires).ok().flatten();
        match expires.map(|seconds| Duration::from_secs(seconds.into())) {
            // RFC 3261 13.3.1
            Some(expires) if expires < ring_limit => {
                (TRYING_DELAY, expires, Status::REQUEST_TERMINATED)
            }
            _ => (TRYING_DELAY, ring_limit, Status::TEMPORARILY_UNAVAILABLE),
        }
    }

    pub(super) fn await_caller(&mut self, turn: &mut Turn<'_>, id: TransactionId) {
        if let Some(server) = self.servers.get_mut(id)
            && let State::Pending { limit, .. } = server.state
        {
            let repetition = server
                .reliable
                .as_ref()
                .and_then(|it| it.deadline(turn.now));
            let at = limit.0.min(repetition.unwrap_or(turn.now + REMINDER));
            server.alarm.set(&mut self.timers, at, Timer::Server(id));
        }
    }

    /// Refuses a request in the caller's place, unless it has its final response.
    fn give_up(
        &mut self,
        turn: &mut Turn<'_>,
        id: TransactionId,
        status: Status,
        cause: Cause,
    ) -> Option<Notice<U>> {
        let session = self.servers.get(id).filter(|s| s.is_pending())?.session;
        let session = session.filter(|&session| {
            (self.sessions.get(session)).is_some_and(|session| session.inbound == Some(id))
        });
        self.conclude(turn, id, status, Content::NONE);
        self.withdraw(turn, session?, cause)
    }

    /// Ends a transaction whose peer is silent or out of reach, and its session. The dialog of a
    /// 2xx stands even without an ACK, and takes a BYE (RFC 3261 13.3.1.4).
    fn abandon(
        &mut self,
        turn: &mut Turn<'_>,
        id: TransactionId,
        cause: Cause,
    ) -> Option<Notice<U>> {
        let session = self.servers.get(id)?.session;
        self.absorb(turn, id);
        self.sessions.get_mut(session?)?.confirm();
        self.close(turn, session?, cause)
    }

    pub(super) fn detach(&mut self, id: TransactionId) {
        let session = (self.servers.get_mut(id)).and_then(|server| server.session.take());
        if let Some(session) = session.and_then(|session| self.sessions.get_mut(session)) {
            session.inbound.take_if(|inbound| *inbound == id);
        }
    }

    pub(super) fn retire(&mut self, turn: &mut Turn<'_>, id: TransactionId, kept: Kept) {
        self.detach(id);
        if let Some(mut server) = self.servers.remove(id) {
            server.alarm.clear(&mut self.timers);
            self.network.unwatch(Waiter::Server(id), server.flow);
            (self.ledger).finish(turn.now, server.key, server.origin, kept);
        }
    }
}
