//! Which way a request or a response goes (RFC 3261 12.2.1.1, 18.2.2; RFC 3581).

use std::net::{IpAddr, SocketAddr};

use keyup_reactor::{NodeId, SocketId, Time};

use super::dialog::Leg;
use super::flow::Carrier;
use super::hop::{Candidates, Hops};
use super::mint::Mark;
use super::neighbours::abroad;
use super::shorthand::Shorthand;
use super::{
    Address, Flow, Hop, HopId, Listener, Settings, SettingsError, Transport, Trust, charging,
};
use crate::{Header, Piece, Rport, Scheme, Uri, Via, Writer};

struct Local {
    listener: Listener,
    /// The advertised host and port, as text.
    sent_by: Box<[u8]>,
}

impl Local {
    fn new(listener: Listener) -> Self {
        let mut sent_by = Vec::new();
        listener.advertised.put(&mut sent_by);
        let sent_by = sent_by.into();
        Self { listener, sent_by }
    }

    fn is_ours(&self) -> bool {
        abroad(self.listener.socket).is_none()
    }
}

/// Our listeners, and the choice of a flow from them.
pub(super) struct Router {
    pub(super) charging: charging::Domain,
    pub(super) shorthand: Shorthand,
    pub(super) node: NodeId,
    /// In order of socket, and so ours before those of other nodes.
    locals: Vec<Local>,
    /// In order of [`HopId`].
    hops: Vec<(Hop, Candidates)>,
    proxy: Option<HopId>,
}

impl Router {
    pub(super) fn new(settings: &Settings) -> Result<Self, SettingsError> {
        let mut router = Self {
            charging: charging::Domain::new(settings),
            shorthand: Shorthand::default(),
            node: NodeId::ALONE,
            locals: settings.listeners.iter().copied().map(Local::new).collect(),
            hops: Vec::new(),
            proxy: settings.outbound_proxy,
        };
        router.locals.sort_by_key(|local| local.listener.socket);
        for (id, hop) in settings.hops() {
            let is_beyond = |at: &&Address| router.flow_to(at.transport, at.peer, None).is_none();
            if let Some(address) = hop.addresses.iter().find(is_beyond) {
                return Err(SettingsError::Unreachable(address.peer));
            }
            router.hops.push((hop.clone(), Candidates::default()));
            router.set_addresses(id, &hop.addresses);
        }
        Ok(router)
    }

    pub(super) fn set_neighbours(&mut self, own: NodeId, others: impl Iterator<Item = Listener>) {
        self.node = own;
        self.locals.retain(Local::is_ours);
        self.locals.extend(others.map(Local::new));
        self.locals.sort_by_key(|local| local.listener.socket);
    }

    pub(super) fn knows(&self, socket: SocketId) -> bool {
        self.local(socket).is_some()
    }

    /// `flow`, or if that is another node's, the flow to the same peer from here.
    pub(super) fn at_home(&self, flow: Flow) -> Flow {
        let own =
            abroad(flow.listener).and_then(|_| self.flow_to(flow.transport(), flow.peer, None));
        own.unwrap_or(flow)
    }

    pub(super) fn proxy_for(&self, is_direct: bool) -> Option<HopId> {
        self.proxy.filter(|_| !is_direct)
    }

    pub(super) fn is_proxy(&self, flow: Flow) -> bool {
        flow.hop.is_some() && flow.hop == self.proxy
    }

    pub(super) fn candidates(&self, hop: HopId) -> Option<&Candidates> {
        Some(&self.hops.get(hop.index())?.1)
    }

    pub(super) fn candidates_mut(&mut self, hop: HopId) -> Option<&mut Candidates> {
        Some(&mut self.hops.get_mut(hop.index())?.1)
    }

    pub(super) fn set_addresses(&mut self, id: HopId, addresses: &[Address]) {
        let reach = |&address: &Address| {
            let mut flow = self.flow_to(address.transport, address.peer, None)?;
            flow.hop = Some(id);
            if flow.is_secure {
                flow.names = flow.names.with(id);
            }
            Some((flow, address))
        };
        let reachable: Vec<_> = addresses.iter().filter_map(reach).collect();
        if let Some(candidates) = self.candidates_mut(id) {
            candidates.replace(reachable.into_iter());
        }
    }

    /// The name that the peer must prove on a new TLS connection.
    pub(super) fn server_name(&self, flow: Flow) -> String {
        match (flow.names.first()).and_then(|hop| self.hops.get(hop.index())) {
            Some((hop, _)) => hop.name.clone(),
            None => flow.host().to_string(),
        }
    }

    pub(super) fn hop_name(&self, hop: HopId) -> Option<&str> {
        Some(&self.hops.get(hop.index())?.0.name)
    }

    pub(super) fn hop_named(&self, name: &str) -> Option<HopId> {
        let mut hops = (0..).map(HopId).zip(&self.hops);
        hops.find_map(|(id, (hop, _))| (hop.name == name).then_some(id))
    }

    /// Adds the hops that a certificate names to `proven`.
    pub(super) fn recognise(&self, proven: Hops, names: &[String]) -> Hops {
        let hops = (0..).map(HopId).zip(&self.hops);
        hops.filter(|(_, (hop, _))| names.iter().any(|name| hop.is_named_by(name)))
            .fold(proven, |proven, (id, _)| proven.with(id))
    }

    pub(super) fn listener(&self, socket: SocketId) -> Option<&Listener> {
        self.local(socket).map(|local| &local.listener)
    }

    /// The address to open a connection from, so that the peer sees the host that it knows.
    pub(super) fn source(&self, flow: Flow) -> Option<IpAddr> {
        let ip = self.listener(self.at_home(flow).listener)?.local.ip();
        (!ip.is_unspecified()).then_some(ip)
    }

    /// A flow from the listener that suits best: one of that transport, and at the address `near`.
    pub(super) fn flow_to(
        &self,
        transport: Transport,
        peer: SocketAddr,
        near: Option<SocketAddr>,
    ) -> Option<Flow> {
        let ours = self.locals.iter().take_while(|local| local.is_ours());
        let listeners = ours.map(|local| &local.listener);
        let listener = listeners
            .filter(|listener| reaches(listener, transport, peer))
            .min_by_key(|listener| {
                let same_host = near.map(|near| near.ip()) == Some(listener.local.ip());
                let same_address = near == Some(listener.local);
                // A listener on loopback reaches no other host.
                let confined = listener.local.ip().is_loopback() != peer.ip().is_loopback();
                let other_transport = listener.transport != transport;
                (!same_address, !same_host, confined, other_transport)
            })?;
        Some(Flow::new(transport, listener.socket, peer))
    }

    /// The flow for a request in a dialog.
    pub(super) fn next_hop(&self, now: Time, leg: &Leg) -> Flow {
        if let Some(proxy) = self.proxy_for(leg.is_direct) {
            let address = (self.candidates(proxy)).and_then(|all| all.near(now, leg.flow));
            return address.unwrap_or(leg.flow);
        }
        // A direct peer may be behind a NAT, where only its flow reaches it.
        if leg.trust == Trust::Untrusted && !leg.dialog.has_routes() {
            return leg.flow;
        }
        prefer_connection(leg.flow, self.named_hop(leg))
    }

    /// The flow to the first route or the remote target, if that is an address and is allowed.
    pub(super) fn named_hop(&self, leg: &Leg) -> Option<Flow> {
        self.hop_to(leg.dialog.next_uri()?, leg.flow, leg.trust)
    }

    /// The flow to `uri`, which came by `flow`, if it is an address that the peer may name.
    /// After TLS it is TLS again, to a peer of the same name.
    pub(super) fn hop_to(&self, uri: Uri<'_>, flow: Flow, trust: Trust) -> Option<Flow> {
        let (transport, named) = literal(uri)?;
        let peer = if named.ip() == flow.host() {
            flow.at_port(named.port()).peer
        } else if trust == Trust::Trusted {
            named
        } else {
            return None;
        };
        // A trusted peer is behind no NAT, so it is reached without the node that it came through.
        let own = self.listener(match trust {
            Trust::Trusted => self.at_home(flow).listener,
            Trust::Untrusted => flow.listener,
        })?;
        let mut named = match reaches(own, transport, peer) {
            true => Flow::new(transport, own.socket, peer),
            false => self.flow_to(transport, peer, Some(own.local))?,
        };
        named.names = flow.names;
        flow.may_yield_to(named).then_some(named)
    }

    pub(super) fn write_via(&self, writer: &mut Writer<'_>, flow: Flow, mark: Mark) {
        let protocol = ("SIP/2.0/", via_name(flow.transport()), " ");
        let params = (";branch=", mark.branch(), ";rport");
        writer.field(Header::Via, (protocol, self.sent_by(flow), params));
    }

    pub(super) fn write_contact(&self, writer: &mut Writer<'_>, leg: &Leg) {
        let (dialog, flow) = match leg.trust {
            Trust::Trusted => (&leg.dialog, self.at_home(leg.flow)),
            Trust::Untrusted => (&leg.dialog, leg.flow),
        };
        let (user, params) = dialog.contact();
        let user = (!user.is_empty()).then_some((user, "@"));
        let (scheme, transport) = match flow.transport() {
            Transport::Udp => ("<sip:", ""),
            Transport::Tcp => ("<sip:", ";transport=tcp"),
            // RFC 3261 8.1.1.8, 12.1.1
            Transport::Tls if dialog.is_sips() => ("<sips:", ""),
            Transport::Tls => ("<sip:", ";transport=tls"),
        };
        let uri = (scheme, user, self.sent_by(flow), transport, ">");
        writer.field(Header::Contact, (uri, self.shorthand.expand(params)));
    }

    fn sent_by(&self, flow: Flow) -> &[u8] {
        (self.local(flow.listener))
            .or_else(|| self.local(self.at_home(flow).listener))
            .map_or(&[], |local| &local.sent_by)
    }

    fn local(&self, socket: SocketId) -> Option<&Local> {
        let found = (self.locals).binary_search_by_key(&socket, |local| local.listener.socket);
        self.locals.get(found.ok()?)
    }
}

/// The `named` flow, unless there is none or `known` is a connection to the same peer.
pub(super) fn prefer_connection(known: Flow, named: Option<Flow>) -> Flow {
    let is_connected = |named: &Flow| match known.carrier {
        Carrier::Datagrams => false,
        _ if !named.may_yield_to(known) => false,
        Carrier::Accepted(_) => named.host() == known.host(),
        Carrier::AnyStream | Carrier::Dialled(_) => named.peer == known.peer,
    };
    named.filter(|named| !is_connected(named)).unwrap_or(known)
}

/// A TCP connection can be opened from a UDP listener's address too.
fn reaches(listener: &Listener, transport: Transport, peer: SocketAddr) -> bool {
    listener.local.is_ipv4() == peer.is_ipv4()
        && (listener.transport == transport
            || (listener.transport, transport) == (Transport::Udp, Transport::Tcp))
}

/// The transport and address that `uri` spells out. Its `maddr` is never believed.
fn literal(uri: Uri<'_>) -> Option<(Transport, SocketAddr)> {
    let named = match uri.param("transport") {
        None => None,
        Some(name) => Some(transport_named(name)?),
    };
    let transport = match (uri.scheme(), named) {
        (Scheme::Sip, named) => named.unwrap_or(Transport::Udp),
        (Scheme::Sips, None | Some(Transport::Tcp | Transport::Tls)) => Transport::Tls,
        _ => return None,
    };
    let port = uri.port().unwrap_or(transport.default_port());
    let (ip, usable) = (uri.ip()?.to_canonical(), port != 0);
    (usable && !ip.is_unspecified() && !ip.is_multicast()).then_some((transport, (ip, port).into()))
}

pub(super) fn via_name(transport: Transport) -> &'static str {
    match transport {
        Transport::Udp => "UDP",
        Transport::Tcp => "TCP",
        Transport::Tls => "TLS",
    }
}

fn transport_named(name: &str) -> Option<Transport> {
    [Transport::Udp, Transport::Tcp, Transport::Tls]
        .into_iter()
        .find(|&transport| name.eq_ignore_ascii_case(via_name(transport)))
}

/// The port at which the sender of `via` listens.
pub(super) fn listening_port(via: &Via<'_>) -> u16 {
    let transport = || transport_named(via.transport()).unwrap_or(Transport::Udp);
    via.port().unwrap_or_else(|| transport().default_port())
}

/// The way back for a request that came by `flow`. It always leads to the source host, whatever
/// `maddr` and `received` say.
pub(super) fn return_flow(flow: Flow, via: &Via<'_>) -> Flow {
    match flow.is_reliable() || via.rport() != Rport::Absent {
        true => flow,
        false => flow.at_port(listening_port(via)),
    }
}
