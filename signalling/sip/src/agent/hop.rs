//! Next hops that have a name and several addresses (RFC 3263, RFC 2782, RFC 5922).

use std::net::SocketAddr;

use keyup_reactor::Time;

use super::{Flow, Transport};

/// A hop's position in [`Settings::hops`](super::Settings::hops). It means the same on every loop.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct HopId(pub(super) u8);

impl HopId {
    /// The most hops that an agent knows.
    pub(super) const LIMIT: usize = u64::BITS as usize;

    /// Its position.
    pub fn index(self) -> usize {
        self.0.into()
    }
}

/// A set of hops.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub(super) struct Hops(u64);

impl Hops {
    pub(super) fn with(self, hop: HopId) -> Self {
        Self(self.0 | 1 << hop.0)
    }

    pub(super) fn contains(self, hop: HopId) -> bool {
        self.with(hop) == self
    }

    pub(super) fn iter(self) -> impl Iterator<Item = HopId> {
        let hops = (0..u64::BITS - self.0.leading_zeros()).map(|index| HopId(index as u8));
        hops.filter(move |&hop| self.contains(hop))
    }

    pub(super) fn first(self) -> Option<HopId> {
        (self.0 != 0).then(|| HopId(self.0.trailing_zeros() as u8))
    }
}

/// A peer that is known by name, such as an outbound proxy or a partner system.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Hop {
    /// The domain or IP address that its certificate proves.
    pub name: String,
    /// Where it is reached until [`set_addresses`](super::Agent::set_addresses) says otherwise.
    pub addresses: Vec<Address>,
}

impl Hop {
    /// A hop whose addresses are yet to be looked up.
    pub fn named(name: &str) -> Self {
        Self {
            name: name.to_owned(),
            addresses: Vec::new(),
        }
    }

    /// A hop that has no name but its address.
    pub fn literal(transport: Transport, peer: SocketAddr) -> Self {
        Self::named(&peer.ip().to_string()).at(transport, peer)
    }

    /// Adds an address, to be tried after those that it has.
    #[must_use]
    pub fn at(mut self, transport: Transport, peer: SocketAddr) -> Self {
        let priority = self.addresses.len() as u16;
        self.addresses.push(Address {
            transport,
            peer,
            priority,
            weight: 0,
        });
        self
    }

    /// Whether a subject alternative name is this hop's. No wildcard is (RFC 5922 7.1, 7.2).
    pub(super) fn is_named_by(&self, alternative: &str) -> bool {
        let domain = alternative.strip_prefix("sip:").unwrap_or(alternative);
        domain.eq_ignore_ascii_case(&self.name)
    }
}

/// One way to reach a [`Hop`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Address {
    /// The transport.
    pub transport: Transport,
    /// The host and port.
    pub peer: SocketAddr,
    /// The lowest that has not failed is used.
    pub priority: u16,
    /// Its share of the requests among addresses of its priority.
    pub weight: u16,
}

/// The addresses of a hop that a request has failed at, by position.
#[derive(Clone, Copy, Default)]
pub(super) struct Tried(u32);

struct Candidate {
    flow: Flow,
    priority: u16,
    weight: u64,
    rests_until: Time,
}

/// A hop's addresses, and which of them have failed lately.
#[derive(Default)]
pub(super) struct Candidates(Vec<Candidate>);

impl Candidates {
    /// Takes the best of a new list. An address that stays keeps its pause.
    pub(super) fn replace(&mut self, reachable: impl Iterator<Item = (Flow, Address)>) {
        let candidate = |(flow, address): (Flow, Address)| Candidate {
            flow,
            priority: address.priority,
            // RFC 2782 leaves a weight of 0 a very small chance.
            weight: 1 + (u64::from(address.weight) << 8),
            rests_until: (self.0.iter().find(|old| old.flow == flow))
                .map_or(Time::ZERO, |old| old.rests_until),
        };
        let mut new: Vec<_> = reachable.map(candidate).collect();
        new.sort_by_key(|candidate| candidate.priority);
        new.truncate(u32::BITS as usize);
        self.0 = new;
    }

    pub(super) fn len(&self) -> usize {
        self.0.len()
    }

    pub(super) fn first(&self) -> Option<Flow> {
        self.0.first().map(|candidate| candidate.flow)
    }

    /// Draws an address by priority and weight. If all rest, it is the one that failed longest ago.
    pub(super) fn draw(&self, now: Time, tried: Tried, roll: u64) -> Option<Flow> {
        let untried = (self.0.iter().zip(0..))
            .filter_map(|(candidate, at)| (tried.0 >> at & 1 == 0).then_some(candidate));
        let ready = untried.clone().filter(|one| one.rests_until <= now);
        let Some(best) = ready.clone().next() else {
            return Some(untried.min_by_key(|one| one.rests_until)?.flow);
        };
        let mut equals = ready.take_while(|one| one.priority == best.priority);
        let roll = roll % equals.clone().map(|one| one.weight).sum::<u64>();
        let mut sum = 0;
        let drawn = equals.find(|one| {
            sum += one.weight;
            roll < sum
        });
        drawn.map(|one| one.flow)
    }

    /// Stays with the server that `known` leads to, which may hold a dialog's or a challenge's
    /// state, unless that has failed.
    pub(super) fn near(&self, now: Time, known: Flow) -> Option<Flow> {
        if let [only] = &self.0[..] {
            return Some(only.flow);
        }
        let same_host =
            (self.0.iter()).filter(|one| one.rests_until <= now && one.flow.host() == known.host());
        match same_host.min_by_key(|one| one.distance(known)) {
            Some(one) => Some(one.flow),
            None => self.draw(now, Tried::default(), 0),
        }
    }

    /// Leaves the address of `failed` alone until then.
    pub(super) fn rest(&mut self, failed: Flow, until: Time, tried: &mut Tried) -> Option<()> {
        let at_peer = (self.0.iter_mut().zip(0..)).filter(|(one, _)| one.flow.peer == failed.peer);
        let (candidate, at) = at_peer.min_by_key(|(one, _)| one.distance(failed))?;
        candidate.rests_until = until;
        tried.0 |= 1 << at;
        Some(())
    }
}

impl Candidate {
    fn distance(&self, other: Flow) -> (bool, bool) {
        let own = self.flow;
        (own.peer != other.peer, own.transport() != other.transport())
    }
}
