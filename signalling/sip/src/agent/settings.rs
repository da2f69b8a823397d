//! What an agent is told once: its listeners, timers, capabilities and bounds.

use std::net::SocketAddr;
use std::time::Duration;

use ipnet::IpNet;
use keyup_reactor::SocketId;

use super::{Hop, HopId, Transport};
use crate::{Limits, Method};

/// A socket on which SIP arrives.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Listener {
    pub(super) socket: SocketId,
    pub(super) transport: Transport,
    pub(super) local: SocketAddr,
    pub(super) advertised: SocketAddr,
}

impl Listener {
    /// A listener bound to `local`.
    pub fn new(socket: SocketId, transport: Transport, local: SocketAddr) -> Self {
        Self {
            socket,
            transport,
            local,
            advertised: local,
        }
    }

    /// Gives the address for Via and Contact, which a wildcard listener needs.
    #[must_use]
    pub fn advertising(self, advertised: SocketAddr) -> Self {
        Self { advertised, ..self }
    }

    /// Its socket, its transport and the address that it advertises.
    pub fn outline(&self) -> (SocketId, Transport, SocketAddr) {
        (self.socket, self.transport, self.advertised)
    }
}

/// Which end of a session refreshes it (RFC 4028).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Refresher {
    /// This agent.
    Local,
    /// The peer.
    Remote,
}

/// The settings of an [`Agent`](super::Agent) and its [`Inlet`](super::Inlet).
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Settings {
    /// The listeners. A client that only opens connections needs one too, for its address.
    pub listeners: Vec<Listener>,
    hops: Vec<Hop>,
    /// Takes every request but the [direct](super::Terms::direct) ones, by its own transport
    /// whatever the size.
    pub outbound_proxy: Option<HopId>,
    /// How long an address of a hop is passed over after it has failed. Default 60 s.
    pub failover_pause: Duration,
    /// The round-trip estimate from which all transaction timers follow. Default 500 ms.
    pub t1: Duration,
    /// How long an INVITE may go without a final response, in either role. Default 3 minutes.
    pub ring_limit: Duration,
    /// The session interval that we ask for, and to which we lower a peer's. Default 30 minutes.
    pub session_interval: Duration,
    /// The shortest session interval that we accept. Default 90 s.
    pub min_session_interval: Duration,
    /// Who refreshes when the peer's INVITE leaves the choice to us. Default the peer.
    pub refresher: Refresher,
    /// The methods that the caller handles. Others get 405 or 501. PRACK among them makes the
    /// agent itself send and acknowledge reliable provisional responses, where a peer requires them.
    pub methods: Vec<Method>,
    /// The option tags that the caller supports; the agent adds `timer`. Requiring another gets 420.
    pub extensions: Vec<String>,
    /// The hosts whose [charging](super::Charging) fields are believed, and that get ours.
    pub charging_peers: Vec<IpNet>,
    /// The hops that count among them over TLS, wherever they are.
    pub charging_hops: Vec<super::HopId>,
    /// Our inter-operator identifier in those fields (RFC 7315 4.6).
    pub ioi: String,
    /// A longer request to a UDP peer tries TCP first (RFC 3261 18.1.1). Default 1,300 bytes.
    pub max_datagram: usize,
    /// The bounds on a received message.
    pub limits: Limits,
    /// The bound on the bytes of incomplete messages on all connections together. Default 64 MiB.
    pub max_buffered: usize,
    /// The bound on sessions and subscriptions. Default 250,000.
    pub max_sessions: usize,
    /// The bound on transactions in progress. Default 250,000.
    pub max_transactions: usize,
    /// The bound on finished transactions kept to absorb retransmissions. Default 4,000,000.
    pub max_finished: usize,
    /// The bound on connections that we accept. Default 100,000.
    pub max_accepted: usize,
    /// The bound on connections that we open, and on peers remembered to refuse. Default 16,384.
    pub max_dialled: usize,
    /// A connection is closed when nothing has arrived on it for so long. Default 2 hours.
    pub connection_idle: Duration,
}

impl Settings {
    /// The defaults, on these listeners.
    pub fn new(listeners: impl IntoIterator<Item = Listener>) -> Self {
        Self {
            listeners: listeners.into_iter().collect(),
            hops: Vec::new(),
            outbound_proxy: None,
            failover_pause: Duration::from_secs(60),
            t1: Duration::from_millis(500),
            ring_limit: Duration::from_secs(180),
            session_interval: Duration::from_secs(1800),
            min_session_interval: Duration::from_secs(90),
            refresher: Refresher::Remote,
            methods: vec![
                Method::Invite,
                Method::Ack,
                Method::Cancel,
                Method::Bye,
                Method::Update,
                Method::Options,
                Method::Info,
                Method::Message,
                Method::Notify,
                Method::Refer,
                Method::Prack,
            ],
            extensions: Vec::new(),
            charging_peers: Vec::new(),
            charging_hops: Vec::new(),
            ioi: String::new(),
            max_datagram: 1300,
            limits: Limits::default(),
            max_buffered: 64 << 20,
            max_sessions: 250_000,
            max_transactions: 250_000,
            max_finished: 4_000_000,
            max_accepted: 100_000,
            max_dialled: 16_384,
            connection_idle: Duration::from_secs(2 * 3600),
        }
    }

    /// Adds one of at most 64 peers that are known by name.
    pub fn add_hop(&mut self, hop: Hop) -> Result<HopId, SettingsError> {
        if self.hops.len() == HopId::LIMIT {
            return Err(SettingsError::TooManyHops);
        }
        self.hops.push(hop);
        Ok(HopId(self.hops.len() as u8 - 1))
    }

    /// The hops, in the order in which they were added.
    pub fn hops(&self) -> impl Iterator<Item = (HopId, &Hop)> {
        (0..).map(HopId).zip(&self.hops)
    }

    /// The longest interval between retransmissions of anything but an INVITE.
    pub(super) fn t2(&self) -> Duration {
        8 * self.t1
    }

    /// Timers B, D, F, H, J, L and M.
    pub(super) fn patience(&self) -> Duration {
        64 * self.t1
    }

    pub(super) fn check(&self) -> Result<(), SettingsError> {
        let unnamed = |listener: &&Listener| listener.advertised.ip().is_unspecified();
        if let Some(listener) = self.listeners.iter().find(unnamed) {
            return Err(SettingsError::Wildcard(listener.local));
        }
        if self.t1 < Duration::from_millis(1) || self.t1 > Duration::from_secs(60) {
            return Err(SettingsError::T1);
        }
        if self.min_session_interval < Duration::from_secs(1)
            || self.session_interval < self.min_session_interval
        {
            return Err(SettingsError::SessionInterval);
        }
        Ok(())
    }
}

/// Why [`Settings`] cannot be used.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum SettingsError {
    /// A wildcard listener has no address to put in Via and Contact.
    #[error("the listener on {0} needs an address to advertise, or a specific address to bind")]
    Wildcard(SocketAddr),
    /// No listener has the family and transport of a hop's address.
    #[error("no listener can reach {0}; add one of its transport and family")]
    Unreachable(SocketAddr),
    /// There are more than 64 hops.
    #[error("at most 64 proxies and partners can be named; put a proxy in front of the rest")]
    TooManyHops,
    /// T1 is out of range.
    #[error("T1 must be between 1 ms and 60 s")]
    T1,
    /// The session intervals contradict each other.
    #[error("the session interval must be at least the minimum session interval, and that 1 s")]
    SessionInterval,
}
