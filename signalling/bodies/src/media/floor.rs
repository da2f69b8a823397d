//! The floor control stream and its parameters (TS 24.380 12.1.2, 14).

use std::net::{IpAddr, SocketAddr};
use std::str::FromStr;

use keyup_sip::Piece;
use keyup_sip::sdp::{Media, Writer};
use serde::{Deserialize, Serialize};

use super::{MediaError, Separated};

const FORMAT: &str = "MCPTT";

/// The floor control stream: `m=application <port> udp MCPTT`. It has no RTCP companion.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct Floor {
    /// Where the describing side receives floor control.
    pub address: SocketAddr,
    /// What `a=fmtp:MCPTT` holds.
    pub params: FloorParams,
}

impl Floor {
    /// Whether `media` is a floor control line, in use or not.
    pub(super) fn is(media: &Media<'_>) -> bool {
        media.kind().eq_ignore_ascii_case("application")
            && media.protocol().eq_ignore_ascii_case("udp")
            && media
                .formats()
                .any(|format| format.eq_ignore_ascii_case(FORMAT))
    }

    pub(super) fn read(media: &Media<'_>) -> Result<Option<Self>, MediaError> {
        let Some(address) = media.address() else {
            return Ok(None);
        };
        let mut params = FloorParams::default();
        media.fmtps(FORMAT).try_for_each(|list| params.read(list))?;
        Ok(Some(Self { address, params }))
    }

    /// Writes the stream, or rejects it.
    pub(super) fn write(floor: Option<Self>, session: IpAddr, writer: &mut Writer<'_>) {
        let port = floor.map_or(0, |floor| floor.address.port());
        writer.media("application", port, "udp", FORMAT);
        let Some(Self { address, params }) = floor else {
            return;
        };
        if address.ip() != session {
            writer.connection(address.ip());
        }
        if params != FloorParams::default() {
            writer.fmtp(FORMAT, params.listed());
        }
    }
}

/// The parameters of floor control. Unknown ones are passed over.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct FloorParams {
    /// `mc_queueing`: floor requests can be queued.
    pub queueing: bool,
    /// `mc_priority`: the highest priority of a floor request.
    pub priority: Option<u8>,
    /// `mc_granted`: in an offer, the answer may grant the floor; in an answer, it does.
    pub granted: bool,
    /// `mc_implicit_request`: in an offer, asks for the floor; in an answer, accepts the request.
    pub implicit_request: bool,
    /// `mc_ssrc`: the SSRC for the voice of the talker whose implicit request is accepted.
    pub ssrc: Option<u32>,
    /// `mc_floor_ssrc`: the SSRC that the other side must put in its floor control packets.
    pub floor_ssrc: Option<u32>,
    /// `mc_no_floor_ctrl`: the call has no floor control.
    pub no_floor_control: bool,
}

impl FloorParams {
    /// Adds what one `fmtp` attribute lists. Some releases separate its items by colons.
    fn read(&mut self, list: &str) -> Result<(), MediaError> {
        fn number<T: FromStr>(name: &'static str, value: &str) -> Result<Option<T>, MediaError> {
            let number = value.trim_ascii().parse();
            number.map(Some).map_err(|_| MediaError::Attribute(name))
        }
        let mut rest = list;
        while !rest.is_empty() {
            let item;
            (item, rest) = cut(rest, |byte| byte == b';' || byte == b':');
            let (name, value) = cut(item, |byte| byte == b'=');
            match name.trim_ascii() {
                "mc_queueing" => self.queueing = true,
                "mc_priority" => self.priority = number("mc_priority", value)?,
                "mc_granted" => self.granted = true,
                "mc_implicit_request" => self.implicit_request = true,
                "mc_ssrc" => self.ssrc = number("mc_ssrc", value)?,
                "mc_floor_ssrc" => self.floor_ssrc = number("mc_floor_ssrc", value)?,
                "mc_no_floor_ctrl" => self.no_floor_control = true,
                _ => {}
            }
        }
        Ok(())
    }

    /// These parameters, without what `offer` lacks (TS 24.380 14.3.1).
    pub(super) fn within(self, offer: Self) -> Self {
        Self {
            queueing: self.queueing && offer.queueing,
            priority: self.priority.min(offer.priority),
            granted: self.granted && offer.granted,
            implicit_request: self.implicit_request && offer.implicit_request,
            no_floor_control: self.no_floor_control && offer.no_floor_control,
            ..self
        }
    }

    fn listed(&self) -> impl Piece {
        Separated((
            self.queueing.then_some("mc_queueing;"),
            self.priority.map(|value| ("mc_priority=", value, ";")),
            self.granted.then_some("mc_granted;"),
            self.implicit_request.then_some("mc_implicit_request;"),
            self.ssrc.map(|value| ("mc_ssrc=", value, ";")),
            self.floor_ssrc.map(|value| ("mc_floor_ssrc=", value, ";")),
            self.no_floor_control.then_some("mc_no_floor_ctrl;"),
        ))
    }
}

/// `text` on both sides of the first ASCII separator. It spares `split` the decoding of characters.
fn cut(text: &str, is_separator: impl Fn(u8) -> bool) -> (&str, &str) {
    (text.bytes().position(is_separator)).map_or((text, ""), |at| (&text[..at], &text[at + 1..]))
}
