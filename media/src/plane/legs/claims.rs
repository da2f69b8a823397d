//! Which legs a packet may belong to.
//!
//! Any number of legs may make the same claim, as under a signalling load test, so making and
//! releasing one costs O(1) and a search looks at the newest few.

use std::hash::{BuildHasher, Hash, Hasher};
use std::net::{IpAddr, SocketAddr};
use std::num::{NonZeroU32, NonZeroU64};
use std::{iter, mem};

use hashbrown::hash_table::Entry;
use hashbrown::{DefaultHashBuilder, HashTable};
use keyup_floor::Ssrc;
use slab::Slab;
use smallvec::SmallVec;

use super::Slot;
use crate::plane::ports::{Channel, Lane};

/// How many claimants a search looks at.
pub(super) const MAX_SEARCH: usize = 16;

/// A kind of packet that a leg expects. A leg compares and hashes dozens, and holds five.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Claim {
    word: Word,
    /// Zero unless the word [says so](Word::has_ipv6).
    ipv6: u128,
}

/// From the top: the [`Kind`] in 3 bits, whether the host is of IPv6, the channel, the lane in 8, a port,
/// and an IPv4 host or a number.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
struct Word(NonZeroU64);

#[derive(Clone, Copy)]
enum Kind {
    Address = 1,
    Host,
    Name,
    Key,
}

impl Word {
    const KIND_SHIFT: u32 = 58;
    const IPV6: u64 = 1 << 57;

    fn new(kind: Kind, Lane(lane): Lane, rest: u64) -> Self {
        let bits = (kind as u64) << Self::KIND_SHIFT | u64::from(lane) << 48 | rest;
        Self(NonZeroU64::new(bits).expect("no kind is zero"))
    }

    fn has_ipv6(self) -> bool {
        self.0.get() & Self::IPV6 != 0
    }
}

impl Claim {
    /// From this host and port.
    pub(super) fn address(lane: Lane, channel: Channel, address: SocketAddr) -> Self {
        Self::of_sender(Kind::Address, (lane, channel), address.ip(), address.port())
    }

    /// From any port of this host, until the address is learned.
    pub(super) fn host(lane: Lane, channel: Channel, host: IpAddr) -> Self {
        Self::of_sender(Kind::Host, (lane, channel), host, 0)
    }

    /// With the SSRC that we gave the leg.
    pub(super) fn name(lane: Lane, Ssrc(name): Ssrc) -> Self {
        let word = Word::new(Kind::Name, lane, name.into());
        Self { word, ipv6: 0 }
    }

    /// SRTCP with this MKI.
    pub(super) fn key(lane: Lane, id: u32) -> Self {
        let word = Word::new(Kind::Key, lane, id.into());
        Self { word, ipv6: 0 }
    }

    pub(super) fn is_of_address(self) -> bool {
        self.word.0.get() >> Word::KIND_SHIFT == Kind::Address as u64
    }

    fn of_sender(kind: Kind, (lane, channel): (Lane, Channel), host: IpAddr, port: u16) -> Self {
        let (low, ipv6) = match host {
            IpAddr::V4(host) => (host.to_bits().into(), 0),
            IpAddr::V6(host) => (Word::IPV6, host.to_bits()),
        };
        let word = Word::new(
            kind,
            lane,
            (channel as u64) << 56 | u64::from(port) << 32 | low,
        );
        Self { word, ipv6 }
    }
}

impl Hash for Claim {
    fn hash<H: Hasher>(&self, state: &mut H) {
        state.write_u64(self.word.0.get());
        if self.word.has_ipv6() {
            state.write_u128(self.ipv6);
        }
    }
}

/// A node's place in its slab, from 1 so that an absent one takes no more room.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
struct Place(NonZeroU32);

impl Place {
    fn index(self) -> usize {
        self.0.get() as usize - 1
    }
}

/// The claims that one leg holds.
#[derive(Debug, Default)]
pub(super) struct Held(SmallVec<[Place; 6]>);

#[derive(Debug)]
struct Node {
    word: Word,
    leg: Slot,
    newer: Option<Place>,
    older: Option<Place>,
}

#[derive(Debug, Default)]
struct Nodes {
    slab: Slab<Node>,
    /// The rest of each claim that has one, at its node's index. It stays empty on IPv4.
    ipv6: Vec<u128>,
}

impl Nodes {
    fn at(&self, place: Place) -> &Node {
        &self.slab[place.index()]
    }

    fn claim(&self, place: Place) -> Claim {
        let word = self.at(place).word;
        let ipv6 = if word.has_ipv6() {
            self.ipv6[place.index()]
        } else {
            0
        };
        Claim { word, ipv6 }
    }

    fn insert(&mut self, Claim { word, ipv6 }: Claim, leg: Slot) -> Place {
        let index = self.slab.insert(Node {
            word,
            leg,
            newer: None,
            older: None,
        });
        if word.has_ipv6() {
            self.ipv6.resize(self.ipv6.len().max(index + 1), 0);
            self.ipv6[index] = ipv6;
        }
        Place(NonZeroU32::MIN.saturating_add(index as u32))
    }

    /// Makes two nodes neighbours, as far as they exist.
    fn link(&mut self, newer: Option<Place>, older: Option<Place>) {
        if let Some(newer) = newer {
            self.slab[newer.index()].older = older;
        }
        if let Some(older) = older {
            self.slab[older.index()].newer = newer;
        }
    }
}

#[derive(Debug, Default)]
pub(super) struct Claims {
    /// The newest node of each claim.
    newest: HashTable<Place>,
    hasher: DefaultHashBuilder,
    nodes: Nodes,
}

impl Claims {
    pub(super) fn len(&self) -> usize {
        self.nodes.slab.len()
    }

    pub(super) fn is_made(&self, claim: Claim) -> bool {
        self.claimants(claim).next().is_some()
    }

    /// The legs that make `claim`, the newest first.
    pub(super) fn claimants(&self, claim: Claim) -> impl Iterator<Item = Slot> {
        let (hash, nodes) = (self.hasher.hash_one(claim), &self.nodes);
        let newest = self.newest.find(hash, |&at| nodes.claim(at) == claim);
        iter::successors(newest.copied(), |&at| nodes.at(at).older).map(|at| nodes.at(at).leg)
    }

    /// Makes `wanted` the claims of a leg. Those that it holds already keep their age.
    pub(super) fn set(&mut self, leg: Slot, held: &mut Held, wanted: &[Claim]) {
        held.0.retain(|&mut at| {
            let keep = wanted.contains(&self.nodes.claim(at));
            if !keep {
                self.release(at);
            }
            keep
        });
        for &claim in wanted {
            if held.0.iter().all(|&at| self.nodes.claim(at) != claim) {
                held.0.push(self.make(claim, leg));
            }
        }
    }

    fn make(&mut self, claim: Claim, leg: Slot) -> Place {
        let Self {
            newest,
            hasher,
            nodes,
        } = self;
        let place = nodes.insert(claim, leg);
        let rehash = |&at: &Place| hasher.hash_one(nodes.claim(at));
        match newest.entry(
            hasher.hash_one(claim),
            |&at| nodes.claim(at) == claim,
            rehash,
        ) {
            Entry::Occupied(entry) => {
                nodes.link(Some(place), Some(mem::replace(entry.into_mut(), place)))
            }
            Entry::Vacant(entry) => _ = entry.insert(place),
        }
        place
    }

    fn release(&mut self, place: Place) {
        let claim = self.nodes.claim(place);
        let Node { newer, older, .. } = self.nodes.slab.remove(place.index());
        self.nodes.link(newer, older);
        if newer.is_none()
            && let Ok(entry) =
                (self.newest).find_entry(self.hasher.hash_one(claim), |&at| at == place)
        {
            match older {
                Some(older) => *entry.into_mut() = older,
                None => _ = entry.remove(),
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn claims_that_differ_in_any_one_respect_find_only_their_own_legs() {
        let address =
            |lane, channel, text: &str| Claim::address(Lane(lane), channel, text.parse().unwrap());
        let all = [
            address(0, Channel::Audio, "0.0.0.1:0"),
            address(127, Channel::Audio, "0.0.0.1:0"),
            address(0, Channel::Floor, "0.0.0.1:0"),
            address(0, Channel::Audio, "0.0.0.1:65535"),
            address(0, Channel::Audio, "0.0.0.0:0"),
            address(0, Channel::Audio, "[::]:0"),
            address(0, Channel::Audio, "[::1]:0"),
            address(0, Channel::Audio, "[1::1]:0"),
            Claim::host(Lane(0), Channel::Audio, [0, 0, 0, 1].into()),
            Claim::name(Lane(0), Ssrc(1)),
            Claim::key(Lane(0), 1),
        ];
        let (mut claims, mut held) = (Claims::default(), Vec::new());
        for (leg, claim) in (0..).zip(all.iter().chain(&all)) {
            held.push(Held::default());
            claims.set(leg, &mut held[leg as usize], &[*claim]);
        }
        for (older, claim) in (0..).zip(all) {
            let newer = older + all.len() as Slot;
            assert_eq!(claims.claimants(claim).collect::<Vec<_>>(), [newer, older]);
            let [first, last] = if older % 2 == 0 {
                [newer, older]
            } else {
                [older, newer]
            };
            claims.set(first, &mut held[first as usize], &[]);
            assert_eq!(claims.claimants(claim).collect::<Vec<_>>(), [last]);
            claims.set(last, &mut held[last as usize], &[]);
            assert!(!claims.is_made(claim));
        }
        assert_eq!((claims.len(), claims.newest.len()), (0, 0));
    }
}
