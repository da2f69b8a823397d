//! Taking a message to the loop that holds its state.
//!
//! Behind a SIP core all traffic has one source, so the socket that a message arrives on says
//! nothing. A response or a request in a dialog bears our partition. Any other request goes to the
//! partition of the public identity that it claims, and from there to its user's.

use std::fmt;

use keyup_bodies::{McpttId, PublicIdentity, Refusal};
use keyup_sip::agent::{Flow, Shard, SharedFlow};
use keyup_sip::{Header, Message, Method, Status};
use serde::{Deserialize, Serialize};

use super::Participating;
use super::authentication::is_trusted;
use super::partner::{self, Claim};
use crate::cluster::Dispatch;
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
    /// A CANCEL that visits each loop, of which this many are left after this one.
    Tour(usize),
}

/// A message on its way to another node.
pub(crate) struct Carried {
    pub(crate) bytes: Box<[u8]>,
    pub(crate) flow: SharedFlow,
    pub(crate) commission: Commission,
}

/// An [`Errand`] in terms that hold on every node.
#[derive(Serialize, Deserialize)]
pub(crate) enum Commission {
    /// Find out again where it belongs.
    Steer,
    Serve(McpttId),
    Tour(usize),
}

impl fmt::Debug for Carried {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Carried")
            .field("flow", &self.flow)
            .finish_non_exhaustive()
    }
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
        self.steer(message, flow, cx);
    }

    fn steer(&mut self, message: &Message<'_>, flow: Flow, cx: &mut Context<'_>) {
        let errand = match (message.method(), message.to().tag()) {
            _ if message.status().is_some() => Errand::Deliver,
            (Method::Register | Method::Publish, _) => Errand::LookUp(0),
            (Method::Cancel, None) => Errand::Tour(cx.signalling_loops().count() - 1),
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

    pub(crate) fn take_carried(&mut self, carried: &Carried, cx: &mut Context<'_>) {
        let Ok(message) = Message::parse(&carried.bytes, &cx.settings.sip.limits) else {
            return;
        };
        let flow = self.wire.agent.take_up(&carried.flow);
        match &carried.commission {
            Commission::Steer => self.steer(&message, flow, cx),
            Commission::Serve(id) => self.pursue(&message, flow, Errand::Serve(id.clone()), cx),
            Commission::Tour(left) => self.pursue(&message, flow, Errand::Tour(*left), cx),
        }
    }

    fn pursue(&mut self, message: &Message<'_>, flow: Flow, errand: Errand, cx: &mut Context<'_>) {
        // This loop itself, for a partition that is on its way to or from it.
        let elsewhere = |partition| {
            Some(cx.route(partition)).filter(|&to| to != cx.home() || !cx.serves(partition))
        };
        let (to, errand) = match errand {
            Errand::Deliver => match Shard::of(message).and_then(|shard| elsewhere(shard.into())) {
                Some(to) => (to, errand),
                None => return self.receive(message, flow, None, cx),
            },
            Errand::LookUp(nth) => {
                let Some(identity) = claim(message, nth, is_trusted(flow, cx.settings)) else {
                    return self.receive(message, flow, None, cx);
                };
                // Each node has the whole index.
                let index = cx.topology.owner(Partition::of(identity.as_str()));
                match Some(index).filter(|&to| to != cx.home()) {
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
            Errand::Tour(left) => {
                let later = cx
                    .signalling_loops()
                    .skip_while(|&it| it != cx.home())
                    .nth(1);
                let next = later.or(cx.signalling_loops().next()).filter(|_| left > 0);
                match (self.cancel(message, flow, next.is_none(), cx), next) {
                    (false, Some(next)) => (next, Errand::Tour(left - 1)),
                    _ => return,
                }
            }
        };
        // A datagram will come again. Queueing it would let a flood grow our memory without bound.
        if cx.out.is_congested() && flow.stream().is_none() {
            cx.commons.counters.overloads += 1;
            return;
        }
        cx.commons.counters.steered += 1;
        let bytes = message.bytes().into();
        if to.node() != cx.home().node() {
            let commission = match errand {
                Errand::Serve(id) => Commission::Serve(id),
                Errand::Tour(left) => Commission::Tour(left),
                Errand::Deliver | Errand::LookUp(_) | Errand::Visit(_) => Commission::Steer,
            };
            let flow = self.wire.agent.share(flow);
            let carried = Box::new(Carried {
                bytes,
                flow,
                commission,
            });
            return cx.mail.post(to, Dispatch::Sip(carried).into());
        }
        let steered = Box::new(Steered {
            bytes,
            flow,
            errand,
        });
        match &mut cx.commons.cluster {
            Some(custody) if to == cx.out.home() => custody.put_off(Letter::Sip(steered)),
            _ => cx.mail.post(to, crate::Message(Letter::Sip(steered))),
        }
    }
}
