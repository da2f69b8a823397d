//! The responses of a server transaction.

use keyup_reactor::Staged;

use super::alarm::{Backoff, Timer};
use super::ledger::{Kept, Reply};
use super::network::Waiter;
use super::response::ends_alone;
use super::routing::return_flow;
use super::screen::Received;
use super::server::State;
use super::uas::refreshes_target;
use super::{Agent, Content, Error, TransactionId, Turn};
use crate::{Method, Piece, Status, Writer};

impl<U: Copy> Agent<U> {
    /// Sends the final response to a request that was [`defer`](Self::defer)red or is a
    /// [`Request`](super::SessionEvent::Request) in a dialog, even one that has since ended.
    pub fn reply(
        &mut self,
        turn: &mut Turn<'_>,
        transaction: TransactionId,
        status: Status,
        content: Content<'_>,
    ) -> Result<(), Error> {
        let server = self.servers.get(transaction).filter(|s| s.is_pending());
        if !ends_alone(server.ok_or(Error::Gone)?.method, status) {
            return Err(Error::Unfit);
        }
        self.conclude(turn, transaction, status, content);
        Ok(())
    }

    pub(super) fn reply_provisionally(
        &mut self,
        turn: &mut Turn<'_>,
        id: TransactionId,
        status: Status,
        content: Content<'_>,
    ) -> Result<(), Error> {
        let server = self.servers.get(id).ok_or(Error::Gone)?;
        // RFC 4320 4.1
        if status.is_final() || (server.method != Method::Invite && status != Status::TRYING) {
            return Err(Error::Unfit);
        }
        match server.reliable.is_some() && status != Status::TRYING {
            true => self.reply_reliably(turn, id, status, content),
            false => self.send_provisional(turn, id, status, content),
        }
    }

    pub(super) fn send_provisional(
        &mut self,
        turn: &mut Turn<'_>,
        id: TransactionId,
        status: Status,
        content: Content<'_>,
    ) -> Result<(), Error> {
        let (response, _) = (self.emit(turn, id, status, content)).ok_or(Error::Gone)?;
        let server = self.servers.get_mut(id).ok_or(Error::Gone)?;
        server.last = turn.out.staged(response).into();
        self.await_caller(turn, id);
        Ok(())
    }

    /// Sends the final response, unless that has been done.
    pub(super) fn conclude(
        &mut self,
        turn: &mut Turn<'_>,
        id: TransactionId,
        status: Status,
        content: Content<'_>,
    ) {
        let Some((response, tail)) = self.emit(turn, id, status, content) else {
            return;
        };
        let Some(server) = self.servers.get_mut(id) else {
            return;
        };
        let (tag, session, agreement) = (server.tag, server.session, server.agreement);
        if server.method == Method::Invite {
            // A 2xx is repeated on any transport, since a later hop may be UDP.
            let repeats = status.is_success() || !server.flow.is_reliable();
            let backoff = Backoff::new(turn.now, &self.settings, repeats);
            (server.alarm).set(&mut self.timers, backoff.next(turn.now), Timer::Server(id));
            server.state = State::Final(status, backoff);
            server.last = turn.out.staged(response).into();
            if !status.is_success() {
                self.detach(id);
            }
        } else {
            let is_bare =
                content.is_empty() && !(session.is_some() && refreshes_target(server.method));
            let kept = match is_bare {
                true => Kept::Status(status, tag.shard),
                false => Reply::kept(status, tag, &turn.out.staged(response)[tail..]),
            };
            self.retire(turn, id, kept);
        }
        if let (Some(session), Some(agreement), true) = (session, agreement, status.is_success()) {
            self.start_expiry(turn, session, agreement);
        }
    }

    pub(super) fn repeat_response(
        &mut self,
        turn: &mut Turn<'_>,
        id: TransactionId,
        request: &Received<'_>,
    ) {
        let Some(server) = self.servers.get_mut(id) else {
            return;
        };
        // The peer has given up its connection, or found that we take no TCP.
        if server.flow.is_reliable() && server.flow.may_yield_to(request.flow) {
            let flow = return_flow(request.flow, &request.message.via());
            (self.network).shift(Waiter::Server(id), &mut server.flow, flow);
        }
        // A 2xx is repeated by its timer alone (RFC 6026 7.1).
        if !matches!(server.state, State::Final(status, _) if status.is_success()) {
            self.resend_response(turn, id);
        }
    }

    pub(super) fn resend_response(&mut self, turn: &mut Turn<'_>, id: TransactionId) {
        if let Some(server) = self.servers.get(id).filter(|s| !s.last.is_empty()) {
            let response = turn.out.stage(&server.last);
            self.send_response(turn, id, response);
        }
    }

    /// Writes and sends a response. Returns it, and where the part that is no echo starts.
    fn emit(
        &mut self,
        turn: &mut Turn<'_>,
        id: TransactionId,
        status: Status,
        content: Content<'_>,
    ) -> Option<(Staged, usize)> {
        let server = self.servers.get(id)?;
        let State::Pending { echo, routes, .. } = &server.state else {
            return None;
        };
        let in_dialog = status > Status::TRYING && status < Status::MULTIPLE_CHOICES;
        let session = server.session.and_then(|id| self.sessions.get(id));
        let mut tail = 0;
        let response = turn.out.stage_with(|out| {
            let start = out.len();
            Writer::new(out).status_line(status);
            echo[..if in_dialog { echo.len() } else { *routes }].put(out);
            if status.is_success() && matches!(server.method, Method::Invite | Method::Options) {
                self.capabilities.put(out);
            }
            tail = out.len() - start;
            let writer = &mut Writer::new(out);
            if let Some(session) = session.filter(|_| in_dialog && refreshes_target(server.method))
            {
                (self.network.router).write_contact(writer, &session.leg);
            }
            if let Some(agreement) = server.agreement.filter(|_| status.is_success()) {
                agreement.write_response(writer);
            }
            content.write(out);
        });
        self.send_response(turn, id, response);
        Some((response, tail))
    }

    fn send_response(&mut self, turn: &mut Turn<'_>, id: TransactionId, response: Staged) {
        if let Some(server) = self.servers.get_mut(id)
            && let Some(flow) = self.network.resolve(turn, server.flow)
        {
            (self.network).shift(Waiter::Server(id), &mut server.flow, flow);
            self.network.transmit(turn, flow, response);
        }
    }
}
