//! Between typed values and SIP: every body is opened and protected here.

use keyup_bodies::{
    Bodies, ContentType, Hop, McpttInfo, OpenError, Refusal, ResourceList, SealError, Warning,
};
use keyup_sip::agent::{Agent, Charging, Content, SettingsError, Turn};
use keyup_sip::{Header, Message, Method, Status, Writer};
use rand::rngs::StdRng;

use super::Token;
use crate::Settings;
use crate::context::Context;
use crate::requests::Denial;

/// The SIP agent, and the message that is being put together for it.
pub(super) struct Wire {
    pub(super) agent: Agent<Token>,
    /// That of the request that is being served, for the call or the MESSAGE that it causes.
    pub(super) charging: Option<Charging>,
    fields: Vec<u8>,
    body: Vec<u8>,
    content_type: Option<ContentType>,
}

impl Wire {
    pub(super) fn new(settings: &Settings, rng: StdRng) -> Result<Self, SettingsError> {
        use Method::*;
        let mut sip = settings.sip.clone();
        sip.methods = vec![
            Invite, Ack, Cancel, Bye, Update, Options, Register, Publish, Subscribe, Message,
            Refer, Info, Prack, Notify,
        ];
        let extensions = [
            "norefersub",
            "multiple-refer",
            "tdialog",
            "replaces",
            "path",
            "recipient-list-invite",
        ];
        sip.extensions = extensions.map(String::from).into();
        sip.charging_peers.clone_from(&settings.trusted);
        sip.charging_hops.clone_from(&settings.trusted_hops);
        sip.ioi.clone_from(&settings.ioi);
        Ok(Self {
            agent: Agent::new(sip, rng)?,
            charging: None,
            fields: Vec::new(),
            body: Vec::new(),
            content_type: None,
        })
    }

    /// Adds header fields to the next message.
    pub(super) fn fields(&mut self) -> Writer<'_> {
        Writer::new(&mut self.fields)
    }

    /// Takes the fields that were added, for a message that is sent later.
    pub(super) fn take_fields(&mut self) -> Box<[u8]> {
        self.fields.drain(..).collect()
    }

    pub(super) fn restore_fields(&mut self, fields: &[u8]) {
        self.fields.extend_from_slice(fields);
    }

    pub(super) fn warn(&mut self, warning: Option<Warning>, cx: &Context<'_>) {
        if let Some(warning) = warning {
            self.fields()
                .field(Header::Warning, warning.value(cx.settings.domain.as_str()));
        }
    }

    /// Gives the next message `bodies`, protected for `hop`. Without the key it gets none.
    pub(super) fn seal(
        &mut self,
        hop: Hop<'_>,
        bodies: &Bodies,
        cx: &mut Context<'_>,
    ) -> Result<(), SealError> {
        self.body.clear();
        self.content_type = Some(bodies.seal(hop, cx.rng(), &mut self.body)?);
        Ok(())
    }

    /// Like [`seal`](Self::seal), for a message that can do without its body.
    pub(super) fn attach(&mut self, hop: Hop<'_>, info: Option<McpttInfo>, cx: &mut Context<'_>) {
        if let Some(info) = info {
            let _ = self.seal(hop, &info.into(), cx);
        }
    }

    /// Makes the next message the response for `denial`, and returns its status.
    pub(super) fn deny(
        &mut self,
        hop: Option<Hop<'_>>,
        denial: Denial,
        cx: &mut Context<'_>,
    ) -> Status {
        let Refusal { status, warning } = denial.refusal;
        cx.count_refusal(denial.refusal);
        self.warn(warning, cx);
        match status {
            Status::SERVER_INTERNAL_ERROR | Status::SERVICE_UNAVAILABLE => {
                self.fields().field(Header::RetryAfter, 2u32);
            }
            Status::MULTIPLE_CHOICES | Status::MOVED_TEMPORARILY => {
                self.fields()
                    .field(Header::Contact, ("<", &cx.settings.psi, ">"));
            }
            Status::UNSUPPORTED_MEDIA_TYPE => {
                self.fields().field(Header::Accept, Bodies::ACCEPT);
            }
            _ => {}
        }
        match (hop, denial.members) {
            (Some(hop), Some(members)) => {
                // The group's own identity is sensitive, so the service's stands for it.
                let refused = ("<", &cx.settings.psi, ">;members=", ResourceList::REFER_TO);
                self.fields().field(Header::PRefusedUriList, refused);
                let list: ResourceList = members.iter().cloned().collect();
                let _ = self.seal(hop, &list.into(), cx);
            }
            (Some(hop), None) => self.attach(hop, denial.info.map(|info| *info), cx),
            (None, _) => {}
        }
        status
    }

    /// Hands what has been put together to `send`, and starts afresh.
    pub(super) fn send<R>(
        &mut self,
        cx: &mut Context<'_>,
        send: impl FnOnce(&mut Agent<Token>, &mut Turn<'_>, Content<'_>) -> R,
    ) -> R {
        let content_type = self.content_type.take();
        let content_type = content_type.as_ref().map_or("", ContentType::as_str);
        let content = Content::headers(&self.fields).with_body(content_type, &self.body);
        let result = send(&mut self.agent, &mut cx.turn(), content);
        self.fields.clear();
        self.body.clear();
        result
    }
}

/// Verifies and decrypts the bodies of a message that came over `hop`.
pub(super) fn open(
    hop: Hop<'_>,
    message: &Message<'_>,
    cx: &mut Context<'_>,
) -> Result<Box<Bodies>, Refusal> {
    Bodies::boxed_of(message, hop).map_err(|error| refuse_bodies(&error, message, cx))
}

pub(super) fn refuse_bodies(
    error: &OpenError,
    message: &Message<'_>,
    cx: &mut Context<'_>,
) -> Refusal {
    cx.commons.counters.bad_bodies += 1;
    tracing::debug!(call_id = message.call_id(), %error, "bodies refused");
    error.refusal()
}

/// A client's final response, as it is passed back to another client.
pub(super) fn refusal_of(status: Status, response: Option<&Message<'_>>) -> Refusal {
    match status.code() {
        // These speak to the previous hop, and would mislead or redirect the other client.
        300..=399 | 401 | 407 | 420..=423 | 503 => Refusal::status(Status::TEMPORARILY_UNAVAILABLE),
        _ => Refusal {
            status,
            warning: response.and_then(Warning::of),
        },
    }
}
