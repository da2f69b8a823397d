//! Client transactions (RFC 3261 17.1), from waiting their turn to their final response.

use std::time::Duration;

use keyup_reactor::Time;

use super::alarm::{Alarm, Backoff, Timer};
use super::arena::{Key, key};
use super::carriage::Detour;
use super::dialog::Leg;
use super::draft::{Draft, Heading};
use super::event::Notice;
use super::failover::Failover;
use super::mint::Mark;
use super::network::Waiter;
use super::prack::{self, EarlyDialogs};
use super::session::Usage;
use super::uas::refreshes_target;
use super::{Agent, Cause, Content, Flow, Outcome, SeriesId, SessionId, Shard, Turn};
use crate::{Header, Method, Piece, Writer};

key!(
    /// A request of ours, through all its attempts.
    pub RequestId
);

pub(super) struct Client<U> {
    pub(super) owner: Owner<U>,
    pub(super) method: Method,
    has_body: bool,
    pub(super) state: State,
    pub(super) draft: Draft,
    /// The secret in the present attempt's branch.
    pub(super) check: u64,
    pub(super) cseq: u32,
    pub(super) flow: Flow,
    pub(super) detour: Detour,
    pub(super) failover: Failover,
    pub(super) retries: u8,
    /// Whether a proxy's challenge has been answered, and a server's.
    pub(super) challenged: [bool; 2],
    /// Present once the peer of this INVITE has required reliable provisional responses.
    pub(super) early: Option<Box<EarlyDialogs>>,
    /// The CANCEL of this INVITE, which may have finished.
    pub(super) cancel: Option<RequestId>,
    alarm: Alarm,
}

/// For whom a request is sent.
pub(super) enum Owner<U> {
    /// It makes this session.
    Opening(SessionId),
    Dialog(SessionId),
    /// It is the agent's own refresh of this session.
    Refresh(SessionId),
    Alone(Box<Alone<U>>),
    Cancel,
}

/// What a request without a session needs.
pub(super) struct Alone<U> {
    pub(super) leg: Leg,
    /// Absent for a PRACK, and for the BYE to a fork that lost.
    pub(super) token: Option<U>,
    pub(super) series: Option<SeriesId>,
    pub(super) has_contact: bool,
}

#[derive(Clone, Copy)]
pub(super) enum State {
    /// Waits its turn in its dialog, or as a CANCEL for a provisional response.
    Queued,
    /// Waits out a 491.
    Pausing,
    /// Too long for a datagram, it waits to learn whether the peer takes TCP.
    Connecting,
    /// Sent, and repeated if need be.
    Trying(Backoff),
    /// An INVITE with a provisional response.
    Proceeding,
    /// No connection could be opened, which the timer reports.
    Unsendable,
}

impl<U> Owner<U> {
    pub(super) fn session(&self) -> Option<SessionId> {
        match *self {
            Self::Opening(id) | Self::Dialog(id) | Self::Refresh(id) => Some(id),
            Self::Alone(_) | Self::Cancel => None,
        }
    }
}

impl<U> Client<U> {
    pub(super) fn new(
        owner: Owner<U>,
        method: Method,
        flow: Flow,
        content: Content<'_>,
        dialog_len: usize,
    ) -> Self {
        Self {
            owner,
            method,
            has_body: !content.body.is_empty(),
            state: State::Queued,
            draft: Draft::new(content, dialog_len),
            check: 0,
            cseq: 0,
            flow,
            detour: Detour::Reconnect,
            failover: Failover::default(),
            retries: 0,
            challenged: [false; 2],
            early: None,
            cancel: None,
            alarm: Alarm::default(),
        }
    }

    pub(super) fn is_queued(&self) -> bool {
        matches!(self.state, State::Queued)
    }

    /// Whether no attempt is in progress.
    pub(super) fn is_waiting(&self) -> bool {
        matches!(self.state, State::Queued | State::Pausing)
    }

    pub(super) fn is_waiting_reinvite(&self) -> bool {
        self.method == Method::Invite && matches!(self.owner, Owner::Dialog(_)) && self.is_waiting()
    }

    /// Whether it has a sequence number that the peer is not known to have seen.
    pub(super) fn may_be_overtaken(&self) -> bool {
        !self.is_waiting() && !matches!(self.state, State::Proceeding)
    }

    pub(super) fn is_offer(&self) -> bool {
        self.method == Method::Invite || (self.method == Method::Update && self.has_body)
    }

    pub(super) fn changes_session(&self) -> bool {
        matches!(self.method, Method::Invite | Method::Update)
    }

    pub(super) fn replace_content(&mut self, content: Content<'_>) {
        self.draft = Draft::new(content, 0);
    }
}

impl<U: Copy> Agent<U> {
    /// Makes an attempt, with a new branch and the next sequence number.
    pub(super) fn launch(&mut self, turn: &mut Turn<'_>, id: RequestId) {
        self.attempt(turn, id, None);
    }

    /// Makes an attempt with a new branch. One at another address of its hop, `instead`, keeps its
    /// sequence number, so that a peer which gets both sees one request (RFC 3263 4.3).
    pub(super) fn attempt(&mut self, turn: &mut Turn<'_>, id: RequestId, instead: Option<Flow>) {
        let Some(client) = self.clients.get_mut(id) else {
            return;
        };
        let (router, method) = (&self.network.router, client.method);
        let in_dialog = matches!(client.owner, Owner::Dialog(_) | Owner::Refresh(_));
        let session = (client.owner.session()).and_then(|id| self.sessions.get_mut(id));
        let (leg, expiry, has_contact) = match (&mut client.owner, session) {
            (Owner::Alone(alone), _) => {
                let series = alone.series.filter(|_| instead.is_none());
                if let Some(series) = series.and_then(|id| self.series.get_mut(id)) {
                    alone.leg.cseq = series.cseq;
                    series.cseq = series.cseq.saturating_add(1);
                }
                (&mut alone.leg, None, alone.has_contact)
            }
            (_, Some(session)) => {
                let is_timed = session.usage == Usage::Call
                    && matches!(method, Method::Invite | Method::Update);
                let expiry = is_timed.then_some(&session.expiry);
                (&mut session.leg, expiry, refreshes_target(method))
            }
            (_, None) => return self.schedule(turn.now, id, State::Unsendable),
        };
        if instead.is_none() {
            leg.cseq = leg.cseq.saturating_add(1);
            client.cseq = leg.cseq;
        }
        let in_dialog = in_dialog || matches!(method, Method::Bye | Method::Prack);
        let flow = match (instead, in_dialog) {
            (Some(flow), true) => flow,
            (None, true) => router.next_hop(turn.now, leg),
            (_, false) => {
                leg.flow = instead.unwrap_or(leg.flow);
                leg.flow
            }
        };
        client.check = self.mint.check();
        client.failover.was_heard = false;
        // Another address of a proxy can route a request in a dialog; another peer lacks the dialog.
        client.failover.hop = if in_dialog {
            router.proxy_for(leg.is_direct)
        } else {
            flow.hop
        };
        let heading = Heading {
            method,
            cseq: client.cseq,
            branch: branch(leg.shard, id, client.check),
            flow,
        };
        let out = client.draft.begin(&heading, router, &leg.dialog);
        if has_contact {
            router.write_contact(&mut Writer::new(out), leg);
        }
        if let Some(expiry) = expiry {
            self.capabilities.put(out);
            expiry.write_request(&mut Writer::new(out));
        }
        if client.early.is_some() {
            Writer::new(out).field(Header::Supported, prack::OPTION_TAG);
        }
        if let Some(account) = leg.account.and_then(|id| self.accounts.get_mut(id)) {
            let uri = str::from_utf8(leg.dialog.request_uri()).unwrap_or_default();
            let rng = &mut self.mint.rng;
            (client.draft).sign(|writer| account.authorize(writer, method, uri, rng));
        }
        self.choose_transport(turn, id, heading.flow);
    }

    /// Cancels an INVITE as soon as it has a provisional response (RFC 3261 9.1).
    pub(super) fn cancel(&mut self, turn: &mut Turn<'_>, id: RequestId, content: Content<'_>) {
        let next = self.clients.next_key();
        let Some(invite) = self.clients.get_mut(id).filter(|c| c.cancel.is_none()) else {
            return;
        };
        invite.cancel = Some(next);
        let (flow, state) = (invite.flow, invite.state);
        (self.clients).insert(Client::new(Owner::Cancel, Method::Cancel, flow, content, 0));
        if matches!(state, State::Proceeding) {
            self.send_cancel(turn, id);
        }
    }

    /// Takes note of a provisional response.
    pub(super) fn proceed(&mut self, turn: &mut Turn<'_>, id: RequestId) {
        let Some(client) = self.clients.get_mut(id) else {
            return;
        };
        let State::Trying(backoff) = &mut client.state else {
            return;
        };
        if client.method != Method::Invite {
            return backoff.slow_to(self.settings.t2());
        }
        self.schedule(turn.now + self.settings.ring_limit, id, State::Proceeding);
        self.send_cancel(turn, id);
    }

    /// Ends the present attempt. The next may start after `pause`.
    pub(super) fn requeue(&mut self, turn: &mut Turn<'_>, id: RequestId, pause: Duration) {
        let Some(client) = self.clients.get_mut(id) else {
            return;
        };
        self.network.unwatch(Waiter::Client(id), client.flow);
        if !pause.is_zero() {
            return self.schedule(turn.now + pause, id, State::Pausing);
        }
        client.alarm.clear(&mut self.timers);
        client.state = State::Queued;
        match client.owner.session() {
            Some(session) => self.advance(turn, session),
            None => self.launch(turn, id),
        }
    }

    /// Forgets a request, and with an INVITE its CANCEL.
    pub(super) fn remove_client(&mut self, id: RequestId) -> Option<Client<U>> {
        let mut client = self.clients.remove(id)?;
        client.alarm.clear(&mut self.timers);
        self.network.unwatch(Waiter::Client(id), client.flow);
        if let Some(session) = (client.owner.session()).and_then(|id| self.sessions.get_mut(id)) {
            session.requests.retain(|request| *request != id);
        }
        if let Some(cancel) = client.cancel {
            self.remove_client(cancel);
        }
        Some(client)
    }

    pub(super) fn client_timer(&mut self, turn: &mut Turn<'_>, id: RequestId) -> Option<Notice<U>> {
        let client = self.clients.get_mut(id)?;
        match client.state {
            State::Queued | State::Pausing => self.requeue(turn, id, Duration::ZERO),
            State::Connecting => self.fall_back(turn, id),
            State::Unsendable => return self.fail(turn, id, Outcome::TransportFailure),
            State::Trying(mut backoff) if !backoff.is_over(turn.now) => {
                backoff.double(match client.method {
                    Method::Invite => self.settings.patience(),
                    _ => self.settings.t2(),
                });
                self.counters.retransmissions_sent += 1;
                self.put_on_wire(turn, id, backoff);
            }
            State::Proceeding if client.cancel.is_none() => match client.owner {
                Owner::Opening(session) => return self.close(turn, session, Cause::Unanswered),
                _ => self.cancel(turn, id, Content::NONE),
            },
            State::Trying(_) | State::Proceeding => return self.fail(turn, id, Outcome::Timeout),
        }
        None
    }

    /// The leg that a request is sent on.
    pub(super) fn leg_of(&self, id: RequestId) -> Option<&Leg> {
        match &self.clients.get(id)?.owner {
            Owner::Alone(alone) => Some(&alone.leg),
            owner => Some(&self.sessions.get(owner.session()?)?.leg),
        }
    }

    /// Sends the CANCEL that waits, and gives the INVITE 64 × T1 more.
    fn send_cancel(&mut self, turn: &mut Turn<'_>, id: RequestId) -> Option<()> {
        let cancel_id = self.clients.get(id)?.cancel?;
        let mut draft = std::mem::take(&mut self.clients.get_mut(cancel_id)?.draft);
        let invite = self.clients.get(id)?;
        let (check, cseq, flow) = (invite.check, invite.cseq, invite.flow);
        draft.begin_cancel(&invite.draft, cseq);
        let cancel = self.clients.get_mut(cancel_id)?;
        (cancel.draft, cancel.check, cancel.cseq) = (draft, check, cseq);
        self.start(turn, cancel_id, flow);
        self.schedule(turn.now + self.settings.patience(), id, State::Proceeding);
        Some(())
    }

    pub(super) fn schedule(&mut self, at: Time, id: RequestId, state: State) {
        if let Some(client) = self.clients.get_mut(id) {
            client.state = state;
            client.alarm.set(&mut self.timers, at, Timer::Client(id));
        }
    }
}

fn branch(shard: Shard, id: RequestId, check: u64) -> Mark {
    let index = id.handle().index();
    Mark {
        shard,
        index,
        check,
    }
}
