//! Where a leg's peer is: what its SDP says, and what its packets have shown.

use std::net::{IpAddr, SocketAddr, SocketAddrV6};

use keyup_floor::Ssrc;

use super::claims::Claim;
use crate::plane::ports::{Channel, Lane};

/// What shows that a packet is a leg's.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Evidence {
    /// Its address, its SSRC or its authentication.
    Own,
    /// Only that no other leg expects its host.
    Host,
}

/// A socket address in three quarters of the room, since a leg has four.
#[derive(Clone, Copy, Debug)]
struct Address {
    host: IpAddr,
    port: u16,
    scope: u32,
}

impl From<SocketAddr> for Address {
    fn from(address: SocketAddr) -> Self {
        let scope = match address {
            SocketAddr::V4(_) => 0,
            SocketAddr::V6(address) => address.scope_id(),
        };
        let (host, port) = (address.ip(), address.port());
        Self { host, port, scope }
    }
}

impl From<Address> for SocketAddr {
    fn from(Address { host, port, scope }: Address) -> Self {
        match host {
            IpAddr::V4(host) => (host, port).into(),
            IpAddr::V6(host) => SocketAddrV6::new(host, port, 0, scope).into(),
        }
    }
}

/// The peer's end of one channel.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Flow {
    /// An SDP names no scope.
    described: Option<(IpAddr, u16)>,
    learned: Option<(Address, Evidence)>,
}

impl Flow {
    pub(super) fn described(&self) -> Option<SocketAddr> {
        self.described.map(Into::into)
    }

    pub(super) fn learned(&self) -> Option<SocketAddr> {
        self.learned.map(|(address, _)| address.into())
    }

    /// Where to send.
    pub(super) fn target(&self) -> Option<SocketAddr> {
        let described = self.described()?;
        Some(self.learned().unwrap_or(described))
    }

    /// Whether it latched onto another port of the SDP's own host, on no other evidence. That may
    /// have been another client's stray packet, so better evidence corrects it.
    pub(super) fn is_guess(&self) -> bool {
        matches!((self.learned, self.described()), (Some((learned, Evidence::Host)), Some(described))
            if learned.port != described.port() && learned.host == described.ip())
    }

    /// Whether a packet may still teach it an address.
    pub(super) fn is_open(&self) -> bool {
        self.learned.is_none() || self.is_guess()
    }

    pub(super) fn forget(&mut self) {
        self.learned = None;
    }
}

/// Both flows of a leg, and our ports for them.
#[derive(Debug)]
pub(super) struct Path {
    pub(super) lane: Lane,
    /// Where it moves with the next SDP.
    pub(super) next_lane: Option<Lane>,
    /// Our `mc_floor_ssrc`.
    pub(super) name: Ssrc,
    /// The MKI of its floor control, if that is protected.
    key_id: Option<u32>,
    pub(super) signalling_host: Option<IpAddr>,
    /// Whether the peer is a server. Its other legs have the same host and key, so neither is evidence.
    trunk: bool,
    flows: [Flow; 2],
}

impl Path {
    pub(super) fn new(
        name: Ssrc,
        key_id: Option<u32>,
        signalling_host: Option<IpAddr>,
        trunk: bool,
    ) -> Self {
        Self {
            lane: Lane(0),
            next_lane: None,
            name,
            key_id,
            signalling_host,
            trunk,
            flows: Default::default(),
        }
    }

    pub(super) fn flow(&self, channel: Channel) -> &Flow {
        &self.flows[channel as usize]
    }

    pub(super) fn flow_mut(&mut self, channel: Channel) -> &mut Flow {
        &mut self.flows[channel as usize]
    }

    /// Takes an SDP's addresses. What was learned stays unless either end has moved; before the
    /// first SDP the peer's keep-alives may well have come already.
    pub(super) fn describe(&mut self, addresses: [Option<SocketAddr>; 2], host: Option<IpAddr>) {
        let moved = self.next_lane.is_some()
            || self.signalling_host.is_some() && self.signalling_host != host;
        self.lane = self.next_lane.take().unwrap_or(self.lane);
        self.signalling_host = host;
        for (flow, address) in self.flows.iter_mut().zip(addresses) {
            if moved || flow.described().is_some() && flow.described() != address {
                flow.forget();
            }
            flow.described = address.map(|it| (it.ip(), it.port()));
        }
    }

    /// Notes where a packet came from, and tells whether that is news.
    pub(super) fn learn(&mut self, channel: Channel, from: SocketAddr, evidence: Evidence) -> bool {
        let flow = self.flow_mut(channel);
        let news = flow.learned() != Some(from);
        if news {
            flow.learned = Some((from.into(), evidence));
        }
        news
    }

    /// Whether only an authenticated packet teaches this channel's address, from whatever host.
    pub(super) fn authenticates(&self, channel: Channel) -> bool {
        channel == Channel::Floor && self.key_id.is_some()
    }

    /// The hosts from which an unauthenticated packet may teach a channel's address.
    pub(super) fn hosts(&self, channel: Channel) -> impl Iterator<Item = IpAddr> + use<> {
        let authenticated = self.key_id.and(self.flow(Channel::Floor).learned());
        let addresses = [self.flow(channel).described(), authenticated];
        let hosts = addresses.into_iter().flatten().map(|address| address.ip());
        let open = !self.trunk && !self.authenticates(channel);
        hosts.chain(self.signalling_host).filter(move |_| open)
    }

    /// Whether the peer has been seen at another host than its SDP names.
    pub(super) fn is_behind_nat(&self) -> bool {
        Channel::BOTH.into_iter().any(|channel| {
            let described = self.flow(channel).described();
            described.is_some_and(|sdp| self.hosts(channel).any(|host| host != sdp.ip()))
        })
    }

    /// What it would claim at `lane` for the SDP's addresses.
    pub(super) fn address_claims(&self, lane: Lane) -> impl Iterator<Item = Claim> {
        let claim = move |channel| {
            Some(Claim::address(
                lane,
                channel,
                self.flow(channel).described()?,
            ))
        };
        Channel::BOTH.into_iter().filter_map(claim)
    }

    /// What it would claim at `lane` until it has learned its addresses.
    pub(super) fn host_claims(&self, lane: Lane) -> impl Iterator<Item = Claim> {
        (Channel::BOTH.into_iter()).flat_map(move |channel| self.channel_host_claims(lane, channel))
    }

    fn channel_host_claims(&self, lane: Lane, channel: Channel) -> impl Iterator<Item = Claim> {
        (self.hosts(channel)).map(move |host| Claim::host(lane, channel, host))
    }

    /// All that it claims now. `described` tells whether it has had an SDP, so that a channel without
    /// an address is one that the peer does not have.
    pub(super) fn claims(&self, described: bool, claims: &mut Vec<Claim>) {
        let lane = self.lane;
        claims.clear();
        claims.extend(self.address_claims(lane));
        for channel in Channel::BOTH {
            let flow = self.flow(channel);
            if described && flow.described().is_none() {
                continue;
            }
            match flow.learned() {
                Some(learned) => claims.push(Claim::address(lane, channel, learned)),
                None if self.trunk => {}
                None if self.authenticates(channel) => {
                    claims.extend(self.key_id.map(|id| Claim::key(lane, id)));
                }
                None => claims.extend(self.channel_host_claims(lane, channel)),
            }
            if flow.is_open() {
                claims.push(Claim::name(lane, self.name));
            }
        }
        if let Some(next) = self.next_lane {
            claims.extend(self.address_claims(next).chain(self.host_claims(next)));
        }
    }
}
