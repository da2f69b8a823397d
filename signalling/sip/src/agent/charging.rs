//! P-Charging-Vector and P-Charging-Function-Addresses (RFC 7315 4.5, 4.6; TS 24.229 5.7.1.2).
//!
//! They are believed only from a trusted host, and written only once a message's next hop is known
//! to be one. So no caller can leak them, whatever it passes on.

use std::sync::Arc;

use ipnet::IpNet;
use serde::{Deserialize, Serialize};

use super::{Agent, Flow, HopId, Settings};
use crate::syntax::TOKEN;
use crate::{Header, Message, Param, Params, Piece, Quoted, With, Writer};

/// The most text of both fields together that is kept or repeated.
const MAX_TEXT: usize = 1024;

/// The parameters that hold from end to end. The others speak of one hop or one access network.
const CORRELATION: [&str; 3] = [
    "icid-generated-at",
    "related-icid",
    "related-icid-generated-at",
];

/// The charging identifier and charging functions of a request, for those that it causes.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Charging(Arc<Box<[u8]>>);

impl Charging {
    /// The IMS charging identifier, by which the core's records know the request.
    pub fn icid(&self) -> Option<&str> {
        let lines = str::from_utf8(&self.0).ok()?;
        let (_, rest) = lines.split_once("icid-value=")?;
        match rest.strip_prefix('"') {
            Some(quoted) => quoted.split('"').next(),
            None => rest.split([';', '\r']).next(),
        }
    }

    /// The header lines of our requests.
    pub(super) fn lines(&self) -> &[u8] {
        &self.0
    }
}

impl<U: Copy> Agent<U> {
    /// What a request that came by `flow` says of charging, for [`Terms::charging`]. The agent
    /// itself repeats it in the responses, and in its requests in the dialog that it makes.
    ///
    /// [`Terms::charging`]: super::Terms::charging
    pub fn charging(&self, request: &Message<'_>, flow: Flow) -> Option<Charging> {
        let domain = &self.network.router.charging;
        let (vector, mut lines) = (domain.vector(request, flow)?, Vec::new());
        vector.write(&mut lines, (";orig-ioi=", &domain.ioi));
        Some(Charging(Arc::new(lines.into())))
    }
}

/// The hosts that share these fields with us, and our name among them.
pub(super) struct Domain {
    peers: Vec<IpNet>,
    hops: Vec<HopId>,
    /// As the value of a parameter.
    ioi: Box<[u8]>,
}

impl Domain {
    pub(super) fn new(settings: &Settings) -> Self {
        let (name, mut ioi) = (settings.ioi.as_str(), Vec::new());
        match TOKEN.split(name) {
            (token, "") if !token.is_empty() => token.put(&mut ioi),
            _ => Quoted(name).put(&mut ioi),
        }
        Self {
            peers: settings.charging_peers.clone(),
            hops: settings.charging_hops.clone(),
            ioi: ioi.into(),
        }
    }

    /// Writes a dialog's [`Charging::lines`] into a request that goes by `flow`.
    pub(super) fn write_request(&self, out: &mut Vec<u8>, lines: &[u8], flow: Flow) {
        if !lines.is_empty() && self.includes(flow) {
            lines.put(out);
        }
    }

    /// Writes the fields of a response to `request`, which name both operators (TS 24.229 5.7.2).
    pub(super) fn write_response(&self, out: &mut Vec<u8>, request: &Message<'_>, flow: Flow) {
        if let Some(vector) = self.vector(request, flow) {
            let theirs = vector.param("orig-ioi").map(|it| (";orig-ioi=", it.raw()));
            vector.write(out, (theirs, ";term-ioi=", &self.ioi));
        }
    }

    /// Nothing is written to a new TLS connection before its peer has proven the flow's name.
    fn includes(&self, flow: Flow) -> bool {
        (self.peers.iter()).any(|network| network.contains(&flow.host()))
            || flow.is_secure && self.hops.iter().any(|&hop| flow.names.contains(hop))
    }

    fn vector<'m>(&self, request: &'m Message<'m>, flow: Flow) -> Option<Vector<'m>> {
        let field = request.field(Header::PChargingVector)?;
        let addresses = request.fields(Header::PChargingFunctionAddresses);
        let length = addresses.map(|it| it.len() + 1).sum::<usize>() + field.len();
        let vector = Vector { request, field };
        let is_sound = length <= MAX_TEXT && vector.param("icid-value").is_some();
        (is_sound && self.includes(flow)).then_some(vector)
    }
}

/// A P-Charging-Vector with an icid, from a trusted host.
struct Vector<'m> {
    request: &'m Message<'m>,
    field: &'m str,
}

impl<'m> Vector<'m> {
    /// A value with an open quote would swallow the parameters that we add.
    fn param(&self, name: &str) -> Option<Param<'m>> {
        let param = Params::new(self.field).find(|param| param.is(name))?;
        param.has_sound_value().then_some(param)
    }

    fn write(&self, out: &mut Vec<u8>, operators: impl Piece) {
        let icid = self.param("icid-value").map(|it| ("icid-value=", it.raw()));
        let correlation = With(|out: &mut Vec<u8>| {
            for name in CORRELATION {
                (self.param(name).map(|it| (";", name, "=", it.raw()))).put(out);
            }
        });
        Writer::new(out)
            .field(Header::PChargingVector, (icid, correlation, operators))
            .copy(self.request, Header::PChargingFunctionAddresses);
    }
}
