//! Where a message came from or goes.

use std::net::{IpAddr, SocketAddr};

use keyup_reactor::{SocketId, StreamId};
use serde::{Deserialize, Serialize};

use super::HopId;
use super::hop::Hops;
use crate::Uri;

/// A transport protocol of SIP.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Transport {
    /// Datagrams, which transactions retransmit.
    Udp,
    /// A stream.
    Tcp,
    /// A stream under TLS.
    Tls,
}

impl Transport {
    /// The port of an address that names none (RFC 3261 19.1.2).
    pub fn default_port(self) -> u16 {
        match self {
            Self::Udp | Self::Tcp => 5060,
            Self::Tls => 5061,
        }
    }
}

/// The path between one of our listeners and a peer.
///
/// It means the same on every loop that has the same listeners, so it may be stored with a
/// registration or sent to another loop.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Flow {
    pub(super) listener: SocketId,
    pub(super) peer: SocketAddr,
    pub(super) carrier: Carrier,
    /// Whether its connections are under TLS.
    pub(super) is_secure: bool,
    /// The hops whose names the peer has proven on this connection. On a new one it must prove the
    /// first of them, or else its IP address.
    pub(super) names: Hops,
    /// The hop whose other addresses can take this one's place.
    pub(super) hop: Option<HopId>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(super) enum Carrier {
    Datagrams,
    /// Whichever connection we have to the peer's address, or a new one.
    AnyStream,
    /// A connection that we opened, and so can open again.
    Dialled(StreamId),
    /// A connection that the peer opened, from a port that takes none.
    Accepted(StreamId),
}

impl Flow {
    /// A flow to `peer`. The agent opens a connection when it needs one, and reuses it. Over TLS
    /// the peer must prove its IP address; for a name, see [`flow_to_hop`](super::Agent::flow_to_hop).
    pub fn new(transport: Transport, listener: SocketId, peer: SocketAddr) -> Self {
        let carrier = match transport {
            Transport::Udp => Carrier::Datagrams,
            Transport::Tcp | Transport::Tls => Carrier::AnyStream,
        };
        Self {
            listener,
            peer,
            carrier,
            is_secure: transport == Transport::Tls,
            names: Hops::default(),
            hop: None,
        }
    }

    /// The transport.
    pub fn transport(self) -> Transport {
        match self.carrier {
            Carrier::Datagrams => Transport::Udp,
            _ if self.is_secure => Transport::Tls,
            _ => Transport::Tcp,
        }
    }

    /// Our end.
    pub fn listener(self) -> SocketId {
        self.listener
    }

    /// The other end.
    pub fn peer(self) -> SocketAddr {
        self.peer
    }

    /// The connection, if the flow is tied to one.
    pub fn stream(self) -> Option<StreamId> {
        match self.carrier {
            Carrier::Dialled(stream) | Carrier::Accepted(stream) => Some(stream),
            Carrier::Datagrams | Carrier::AnyStream => None,
        }
    }

    /// Whether the flow is a TLS connection whose peer has proven the name of `hop` by its
    /// certificate, whichever end opened it.
    pub fn has_proven(self, hop: HopId) -> bool {
        self.is_secure && self.stream().is_some() && self.names.contains(hop)
    }

    /// Whether what went by this flow may go by `other` without losing protection.
    pub(super) fn may_yield_to(self, other: Self) -> bool {
        !self.is_secure || other.is_secure
    }

    pub(super) fn is_reliable(self) -> bool {
        self.carrier != Carrier::Datagrams
    }

    pub(super) fn is_accepted(self) -> bool {
        matches!(self.carrier, Carrier::Accepted(_))
    }

    /// The peer's host, the same whether or not a dual-stack socket saw it.
    pub(super) fn host(self) -> IpAddr {
        self.peer.ip().to_canonical()
    }

    /// Where the peer takes datagrams or connections. One that it opened came from a port that takes
    /// none, so the port is then that of `named`.
    pub(super) fn reachable_at(self, named: Option<Uri<'_>>) -> SocketAddr {
        let named = named.and_then(|uri| uri.port());
        match self.is_accepted() {
            true => (self.at_port(named.unwrap_or(self.transport().default_port()))).peer,
            false => self.peer,
        }
    }

    pub(super) fn by(self, carrier: Carrier) -> Self {
        Self { carrier, ..self }
    }

    pub(super) fn at_port(mut self, port: u16) -> Self {
        self.peer.set_port(port);
        self
    }
}

/// Whether what a peer writes may direct our traffic.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Trust {
    /// Its Contact and Record-Route never lead to a host other than the flow's.
    #[default]
    Untrusted,
    /// Its Contact and Record-Route are followed.
    Trusted,
}
