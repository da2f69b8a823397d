//! The SIP messages that the core writes.
//!
//! A Call-ID holds the run and the number of a call or a user, so a response needs no table to find
//! its request, and an ACK is written from its response alone.

use std::net::SocketAddr;
use std::time::Duration;

use keyup_bodies::{ContentType, service};
use keyup_reactor::{Outbox, SocketId};
use keyup_sip::{Header, Hex, Message, Method, Piece, Status, Writer, sdp};
use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};

use crate::load::fleet::{DOMAIN, RADIO};

/// When a request is first repeated (RFC 3261 17.1.1.1).
pub(super) const T1: Duration = Duration::from_millis(500);

pub(super) const CALLER_TAG: &str = "caller";
const CALLEE_TAG: &str = "callee";

/// In seconds: longer than any run, with the runs that follow it.
const LIFETIME: u32 = 4 * 3600;

/// Who calls whom, and how.
#[derive(Clone, Copy)]
pub(super) struct Invitation {
    pub(super) number: u32,
    pub(super) caller: usize,
    /// The callee, if the Request-URI names it and not the service.
    pub(super) routed_to: Option<usize>,
    pub(super) is_emergency: bool,
}

pub(super) struct Wire {
    local: SocketAddr,
    server: SocketAddr,
    /// Tells this run's calls from any other's.
    pub(super) run: u32,
    pub(super) rng: StdRng,
    pub(super) retransmissions: u64,
}

/// The public identity of a user.
fn identity(user: usize) -> impl Piece {
    ("<sip:", RADIO, user, "@", DOMAIN, ">")
}

/// The user whom a request is for.
pub(super) fn addressee(request: &Message<'_>) -> Option<usize> {
    let name = request.request_uri()?.user()?;
    name.strip_prefix(RADIO)?.parse().ok()
}

impl Wire {
    pub(super) fn new(local: SocketAddr, server: SocketAddr) -> Self {
        let mut rng = StdRng::from_os_rng();
        Self {
            local,
            server,
            run: rng.random(),
            rng,
            retransmissions: 0,
        }
    }

    fn call_id(&self, number: u32) -> impl Piece + use<> {
        Hex((u64::from(self.run) << 32 | u64::from(number)).to_be_bytes())
    }

    /// The number in a Call-ID of this run.
    pub(super) fn number_in(&self, call_id: &str) -> Option<u32> {
        let both = u64::from_str_radix(call_id, 16).ok()?;
        (both >> 32 == u64::from(self.run)).then_some(both as u32)
    }

    fn contact(&self, user: usize) -> impl Piece + use<> {
        let uri = ("<sip:", RADIO, user, "@", self.local, ">");
        (uri, service::CONTACT_TAGS)
    }

    /// Starts a request. Its `transaction` tells it from the others with its number.
    fn request<'o>(
        &self,
        (method, uri): (Method, impl Piece),
        (number, transaction): (u32, &str),
        out: &'o mut Vec<u8>,
    ) -> Writer<'o> {
        let branch = (";branch=z9hG4bK", self.call_id(number), transaction);
        let mut writer = Writer::new(out);
        writer
            .request_line(method, uri)
            .field(Header::Via, ("SIP/2.0/UDP ", self.local, branch))
            .field(Header::MaxForwards, 70u8)
            .field(Header::CallId, self.call_id(number));
        writer
    }

    pub(super) fn register(&self, user: usize, out: &mut Outbox) {
        let bytes = out.stage_with(|out| {
            let line = (Method::Register, ("sip:", DOMAIN));
            self.request(line, (user as u32, "r"), out)
                .field(Header::From, (identity(user), ";tag=", CALLER_TAG))
                .field(Header::To, identity(user))
                .field(Header::CSeq, "1 REGISTER")
                .field(Header::Contact, self.contact(user))
                .field(Header::PAssertedIdentity, identity(user))
                .field(Header::Expires, LIFETIME)
                .no_body();
        });
        out.send(SocketId(0), self.server, bytes);
    }

    fn target(&self, routed_to: Option<usize>) -> impl Piece + use<> {
        let callee = routed_to.map(|user| ("sip:", RADIO, user, "@", self.local));
        (
            callee,
            routed_to.is_none().then_some(("sip:mcptt@", DOMAIN)),
        )
    }

    pub(super) fn invite(
        &self,
        call: Invitation,
        content_type: &ContentType,
        body: impl Piece,
    ) -> Vec<u8> {
        let mut out = Vec::with_capacity(2048);
        let (user, target) = (identity(call.caller), self.target(call.routed_to));
        let mut writer = self.request((Method::Invite, &target), (call.number, "i"), &mut out);
        writer
            .field(Header::From, (&user, ";tag=", CALLER_TAG))
            .field(Header::To, ("<", &target, ">"))
            .field(Header::CSeq, "1 INVITE")
            .field(Header::Contact, self.contact(call.caller));
        for value in service::ACCEPT_CONTACT {
            writer.field(Header::AcceptContact, value);
        }
        if call.is_emergency {
            writer.field(Header::ResourcePriority, "mcpttp.15");
        }
        writer
            .field(Header::PAssertedIdentity, &user)
            .field(Header::PAssertedService, service::ICSI)
            .field(Header::AnswerMode, "Manual")
            .field(Header::Supported, "timer")
            .field(Header::SessionExpires, (LIFETIME, ";refresher=uas"))
            .body_with(content_type, |out| body.put(out));
        out
    }

    /// Acknowledges a final response to an INVITE (RFC 3261 13.2.2.4, 17.1.1.3).
    pub(super) fn acknowledge(&self, call: Invitation, response: &Message<'_>, out: &mut Outbox) {
        let bytes = out.stage_with(|out| {
            if response.status().is_some_and(Status::is_success) {
                return self.in_dialog((Method::Ack, 1), call.number, response, out);
            }
            let line = (Method::Ack, self.target(call.routed_to));
            self.request(line, (call.number, "i"), out)
                .field(Header::From, response.from())
                .field(Header::To, response.to())
                .field(Header::CSeq, "1 ACK")
                .no_body();
        });
        out.send(SocketId(0), self.server, bytes);
    }

    /// The BYE for the dialog that `response` has made.
    pub(super) fn bye(&self, number: u32, response: &Message<'_>) -> Vec<u8> {
        let mut out = Vec::with_capacity(512);
        self.in_dialog((Method::Bye, 2), number, response, &mut out);
        out
    }

    /// RFC 3261 12.2.1.1, with loose routers.
    fn in_dialog(
        &self,
        (method, cseq): (Method, u32),
        number: u32,
        response: &Message<'_>,
        out: &mut Vec<u8>,
    ) {
        let contact = response.addresses(Header::Contact).flatten().next();
        let target = contact.unwrap_or(response.to()).uri();
        let mut writer = self.request((method, target), (number, method.as_str()), out);
        let routes: Vec<_> = response.values(Header::RecordRoute).collect();
        for route in routes.into_iter().rev() {
            writer.field(Header::Route, route);
        }
        writer
            .field(Header::From, response.from())
            .field(Header::To, response.to())
            .field(Header::CSeq, (cseq, " ", method))
            .no_body();
    }

    pub(super) fn send(&self, request: &[u8], out: &mut Outbox) {
        let bytes = out.stage(request);
        out.send(SocketId(0), self.server, bytes);
    }

    /// Sends a final response. It has a `description` if it accepts an offer, for that user.
    pub(super) fn respond(
        &self,
        (request, from): (&Message<'_>, SocketAddr),
        status: Status,
        description: Option<(usize, &[u8])>,
        out: &mut Outbox,
    ) {
        let bytes = out.stage_with(|out| {
            let tag = (request.to().tag().is_none()).then_some((";tag=", CALLEE_TAG));
            let mut writer = Writer::new(out);
            writer
                .status_line(status)
                .vias(request, from)
                .copy(request, Header::RecordRoute)
                .field(Header::From, request.from())
                .field(Header::To, (request.to(), tag))
                .field(Header::CallId, request.call_id())
                .copy(request, Header::CSeq);
            match description {
                Some((user, description)) => writer
                    .field(Header::Contact, self.contact(user))
                    .body(sdp::CONTENT_TYPE, description),
                None => writer.no_body(),
            }
        });
        out.send(SocketId(0), from, bytes);
    }
}
