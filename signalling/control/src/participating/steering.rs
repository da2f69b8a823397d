//! Taking a message to the loop that holds its state.
//!
//! Behind a SIP core all traffic has one source, so the socket that a message arrives on says
//! nothing. A response or a request in a dialog bears our partition. Any other request goes to the
//! partition of the public identity that it claims, and from there to its user's.

use std::fmt;

use keyup_bodies::{McpttId, PublicIdentity, Refusal};
use keyup_reactor::LoopId;
use keyup_sip::agent::{Flow, Shard};
use keyup_sip::{Header, Message, Method, Status};

use super::Participating;
use super::authentication::is_trusted;
use super::partner::{self, Claim};
use crate::context::Context;
use crate::message::Letter;
use crate::topology::Partition;

/// A message on its way to another loop, which parses it again.
pub(crate) struct Steered {
    bytes: Box<[u8]>,
    flow: Flow,
    errand: Errand,
}

enum Errand {
    /// To the transaction or dialog that it names.
    Deliver,
    /// To the index of the nth identity that it claims.
    LookUp(usize),
    /// To this user.
    Serve(McpttId),
    /// To the visitor that a partner speaks for.
    Visit(Claim),
    /// A CANCEL that visits each loop until it is back at this one.
    Tour(LoopId),
}

/// Leaves out the bytes, which may hold credentials.
impl fmt::Debug for Steered {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Steered")
            .field("flow", &self.flow)
            .finish_non_exhaustive()
    }
}

/// The nth public identity that a request claims to come from. A core may assert two (RFC 3325 9.1).
fn claim(request: &Message<'_>, nth: usize, is_trusted: bool) -> Option<PublicIdentity> {
    let is_asserted = is_trusted && request.field(Header::PAssertedIdentity).is_some();
    let address = match request.method() {
        Method::Register => Some(request.to()).filter(|_| nth == 0),
        _ if is_asserted => request
            .addresses(Header::PAssertedIdentity)
            .flatten()
            .take(2)
            .nth(nth),
        _ => Some(request.from()).filter(|_| nth == 0),
    };
    PublicIdentity::from_uri(&address?.uri()).ok()
}

impl Participating {
    /// A message has arrived on this loop's sockets.
    pub(crate) fn arrive(&mut self, message: &Message<'_>, flow: Flow, cx: &mut Context<'_>) {
        let is_request = message.status().is_none();
        let follows_another = [Method::Ack, Method::Cancel].contains(&message.method());
        let is_counted = is_request && !follows_another && message.to().tag().is_none()
            || is_request && [Method::Register, Method::Publish].contains(&message.method());
        if is_counted && !self.is_within_rate(message, flow, cx) {
            let refusal = Refusal::status(Status::SERVER_INTERNAL_ERROR);
            return self.refuse(message, flow, refusal, cx);
        }
        let errand = match (message.method(), message.to().tag()) {
            _ if !is_request => Errand::Deliver,
            (Method::Register | Method::Publish, _) => Errand::LookUp(0),
            (Method::Cancel, None) => Errand::Tour(cx.home()),
            (Method::Ack | Method::Options, _) | (_, Some(_)) => Errand::Deliver,
            (_, None) => Errand::LookUp(0),
        };
        let is_new = matches!(errand, Errand::LookUp(_));
        let partner = is_new.then(|| partner::identify(message, flow, cx.settings));
        match partner
            .flatten()
            .map(|partner| self.claim(partner, message, cx))
        {
            Some(Ok(claim)) => self.pursue(message, flow, Errand::Visit(claim), cx),
            Some(Err(refusal)) => self.refuse(message, flow, refusal, cx),
            None => self.pursue(message, flow, errand, cx),
        }
    }

    pub(crate) fn resume(&mut self, steered: Steered, cx: &mut Context<'_>) {
        if let Ok(message) = Message::parse(&steered.bytes, &cx.settings.sip.limits) {
            self.pursue(&message, steered.flow, steered.errand, cx);
        }
    }

    fn pursue(&mut self, message: &Message<'_>, flow: Flow, errand: Errand, cx: &mut Context<'_>) {
        let owner = |partition: Partition| cx.topology.owner(partition);
        let elsewhere = |partition: Partition| Some(owner(partition)).filter(|&to| to != cx.home());
        let (to, errand) = match errand {
            Errand::Deliver => match Shard::of(message).and_then(|shard| elsewhere(shard.into())) {
                Some(to) => (to, errand),
                None => return self.receive(message, flow, None, cx),
            },
            Errand::LookUp(nth) => {
                let Some(identity) = claim(message, nth, is_trusted(flow, cx.settings)) else {
                    return self.receive(message, flow, None, cx);
                };
                match elsewhere(Partition::of(identity.as_str())) {
                    Some(to) => (to, errand),
                    None => {
                        let user = self.index.get(&identity).cloned();
                        let errand = user.map_or(Errand::LookUp(nth + 1), Errand::Serve);
                        return self.pursue(message, flow, errand, cx);
                    }
                }
            }
            Errand::Serve(ref id) => match elsewhere(Partition::of(id.as_str())) {
                Some(to) => (to, errand),
                None if self.can_be_shed_unread(message, cx) => {
                    return self.receive(message, flow, None, cx);
                }
                None => return self.receive(message, flow, self.users.find(id), cx),
            },
            Errand::Visit(ref claim) => match elsewhere(Partition::of(claim.visitor.as_str())) {
                Some(to) => (to, errand),
                None => {
                    return match self.visit(&claim.visitor, claim.partner, cx) {
                        Ok(visitor) => self.receive(message, flow, Some(visitor), cx),
                        Err(refusal) => self.refuse(message, flow, refusal, cx),
                    };
                }
            },
            Errand::Tour(start) => {
                let next = cx.topology.after(cx.home());
                if self.cancel(message, flow, next == start, cx) {
                    return;
                }
                (next, errand)
            }
        };
        // A datagram will come again. Queueing it would let a flood grow our memory without bound.
        if cx.out.is_congested() && flow.stream().is_none() {
            cx.commons.counters.overloads += 1;
            return;
        }
        cx.commons.counters.steered += 1;
        let bytes = message.bytes().into();
        let steered = Box::new(Steered {
            bytes,
            flow,
            errand,
        });
        cx.mail.post(to, crate::Message(Letter::Sip(steered)));
    }
}
