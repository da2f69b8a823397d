//! What a caller's INVITE says.

use std::sync::Arc;

use keyup_bodies::{
    Audio, Bodies, ContentType, Crypto, Floor, FloorParams, McpttInfo, MediaDescription,
    ResourceList, Security, SessionType, Suite,
};

use super::Commons;
use super::media::{Channel, Pair};
use super::wire::Invitation;
use crate::load::fleet::{self, DOMAIN};

/// A body on both sides of the callee's number.
pub(super) struct Template {
    content_type: ContentType,
    before: String,
    after: String,
}

impl Template {
    fn new(content_type: ContentType, body: &[u8], callee: usize) -> Option<Self> {
        let host = format!("@{DOMAIN}");
        let (before, after) =
            (str::from_utf8(body).ok()?).split_once(&format!("{callee}{host}"))?;
        Some(Self {
            content_type,
            before: before.into(),
            after: host + after,
        })
    }
}

impl Commons {
    pub(super) fn invitation(&self, number: u32) -> Invitation {
        let (caller, callee) = self.parties(number);
        Invitation {
            number,
            caller,
            routed_to: self.options.proxy.then_some(callee),
            is_emergency: self.options.emergency,
        }
    }

    /// A call without voice asks for the floor in its offer, and one with voice by a message.
    pub(super) fn offer(&mut self, pair: Pair) -> MediaDescription {
        let mut audio = Audio::new(self.ports.address(pair, Channel::Audio));
        audio.codec.octet_align = true;
        if self.options.sdes {
            let crypto = Crypto::generate(1, Suite::AesCm128HmacSha1_80, &mut self.wire.rng);
            audio.security = Security::Sdes(Arc::new(crypto));
        }
        let is_silent = self.script.frames == 0;
        let floor = (is_silent || !self.options.proxy).then(|| Floor {
            address: self.ports.address(pair, Channel::Floor),
            params: FloorParams {
                queueing: true,
                priority: Some(5),
                granted: is_silent,
                implicit_request: is_silent,
                ..FloorParams::default()
            },
        });
        MediaDescription::offer(self.wire.run, audio, floor)
    }

    /// The INVITE of a call.
    pub(super) fn invite(&mut self, number: u32, offer: &MediaDescription) -> Vec<u8> {
        let (call, (_, callee)) = (self.invitation(number), self.parties(number));
        if let Some(usual) = &self.usual {
            let body = (&usual.before, callee, &usual.after);
            return self.wire.invite(call, &usual.content_type, body);
        }
        let bodies = Bodies {
            media: Some(offer.clone()),
            info: Some(McpttInfo {
                session_type: Some(SessionType::Private),
                emergency: call.is_emergency.then_some(true),
                alert: call.is_emergency.then_some(false),
                ..McpttInfo::default()
            }),
            list: Some(ResourceList::of(fleet::mcptt_id(callee))),
            ..Bodies::default()
        };
        let mut body = Vec::new();
        let sealed = self.with_hop(call.caller, |hop, wire| {
            bodies.seal(hop, &mut wire.rng, &mut body)
        });
        let content_type = sealed.expect("a protected hop has its key");
        let invite = self.wire.invite(call, &content_type, &body[..]);
        if self.calls_are_alike() {
            self.usual = Template::new(content_type, &body, callee);
        }
        invite
    }
}
