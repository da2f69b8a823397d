//! From a packet to its leg.
//!
//! The local port and the remote address decide, the SDP's address first. A leg behind NAT learns each
//! address once, from a packet that can be no other leg's. Two legs are never merged: a packet that
//! may be either's is dropped, and the newer leg is reported so that it can be moved.

use std::collections::VecDeque;
use std::net::SocketAddr;
use std::time::Duration;

use hashbrown::HashSet;
use keyup_floor::Ssrc;
use keyup_reactor::Time;

use super::claims::{Claim, MAX_SEARCH};
use super::leg::Leg;
use super::path::{Evidence, Path};
use super::{Legs, Slot};
use crate::plane::note::Turn;
use crate::plane::ports::{Channel, Lane};
use crate::{Counter, Event};

/// How long a closed leg's packets may still arrive. A client repeats its keep-alives for longer, so
/// one that returns to the same port is only delayed.
const LINGER: Duration = Duration::from_millis(500);
const MAX_DEPARTED: usize = 1 << 16;

/// The addresses of legs that have just closed, whose last packets must not latch another leg.
#[derive(Debug, Default)]
pub(super) struct Departed {
    addresses: HashSet<Claim>,
    /// The oldest first.
    expiries: VecDeque<(Time, Claim)>,
}

impl Departed {
    pub(super) fn remember(&mut self, path: &Path, now: Time) {
        for channel in Channel::BOTH {
            let Some(address) = path.flow(channel).learned() else {
                continue;
            };
            self.expire(now);
            let claim = Claim::address(path.lane, channel, address);
            if self.expiries.len() < MAX_DEPARTED && self.addresses.insert(claim) {
                self.expiries.push_back((now + LINGER, claim));
            }
        }
    }

    fn contains(&mut self, claim: Claim, now: Time) -> bool {
        self.expire(now);
        self.addresses.contains(&claim)
    }

    fn expire(&mut self, now: Time) {
        while let Some(&(_, claim)) = self.expiries.front().filter(|(at, _)| *at <= now) {
            self.addresses.remove(&claim);
            self.expiries.pop_front();
        }
    }
}

/// What a packet says about its origin. Nothing of it is authenticated.
#[derive(Clone, Copy, Debug)]
pub(super) struct Origin {
    pub(super) lane: Lane,
    pub(super) channel: Channel,
    pub(super) from: SocketAddr,
    pub(super) ssrc: Ssrc,
    /// What would be the MKI, on the floor channel.
    pub(super) key_id: Option<u32>,
}

enum Found {
    None,
    One(Slot),
    Several(Claim),
}

impl Legs {
    /// The leg of a packet. If that leg authenticates the channel, it has yet to do so.
    pub(super) fn identify(
        &mut self,
        origin: Origin,
        turn: &mut Turn<'_>,
    ) -> Result<(Slot, Evidence), Counter> {
        let (found, evidence) = self.search(origin, turn.now);
        match found {
            // A lane that a leg has reserved for its move is not yet its own.
            Found::One(slot) if self.leg(slot).path.lane == origin.lane => Ok((slot, evidence)),
            Found::One(_) | Found::None => Err(Counter::Stranger),
            Found::Several(claim) => {
                self.report_newest(claim, turn);
                Err(Counter::Ambiguous)
            }
        }
    }

    fn search(&mut self, origin: Origin, now: Time) -> (Found, Evidence) {
        let Origin {
            lane,
            channel,
            from,
            ssrc,
            key_id,
        } = origin;
        let address = Claim::address(lane, channel, from);
        let by_address = |leg: &Leg| {
            let flow = leg.path.flow(channel);
            flow.learned() == Some(from) || flow.is_open()
        };
        let by_name = |Leg { path, .. }: &Leg| {
            path.flow(channel).is_open()
                && (path.authenticates(channel) || path.hosts(channel).any(|h| h == from.ip()))
        };
        let found = (self.find(address, by_address))
            .or_else(|| self.find(Claim::name(lane, ssrc), by_name))
            .or_else(|| match key_id {
                Some(id) => self.find(Claim::key(lane, id), |leg| leg.answers_to(ssrc)),
                None => Found::None,
            });
        match found {
            Found::None if !self.departed.contains(address, now) => {
                let host = Claim::host(lane, channel, from.ip());
                (self.find(host, |_| true), Evidence::Host)
            }
            found => (found, Evidence::Own),
        }
    }

    fn find(&self, claim: Claim, fits: impl Fn(&Leg) -> bool) -> Found {
        let mut found = Found::None;
        for (searched, slot) in self.claims.claimants(claim).enumerate() {
            if searched == MAX_SEARCH {
                return Found::Several(claim);
            }
            if fits(self.leg(slot)) {
                let Found::None = found else {
                    return Found::Several(claim);
                };
                found = Found::One(slot);
            }
        }
        found
    }

    /// Asks for the newest of several claimants to be moved. Legs that merely share a host are left
    /// alone unless one is known to be behind NAT: the packet is far more likely a stray.
    fn report_newest(&mut self, claim: Claim, turn: &mut Turn<'_>) {
        let needs_moving = |&slot: &Slot| {
            let leg = self.leg(slot);
            leg.terms.is_some() && (claim.is_of_address() || leg.path.is_behind_nat())
        };
        let newest = (self.claims.claimants(claim).take(MAX_SEARCH)).find(needs_moving);
        if let Some(slot) = newest {
            self.report_clash(slot, turn);
        }
    }

    fn report_clash(&mut self, slot: Slot, turn: &mut Turn<'_>) {
        let leg = self.leg_mut(slot);
        if !std::mem::replace(&mut leg.clashed, true) {
            turn.count(Counter::Clashes);
            turn.tell(Event::Clash { leg: leg.id });
        }
    }

    /// Learns from a packet that is accepted as the leg's. If that is news, tells whether what was
    /// sent until now went elsewhere.
    pub(super) fn learn(
        &mut self,
        slot: Slot,
        origin: Origin,
        evidence: Evidence,
        turn: &mut Turn<'_>,
    ) -> Option<bool> {
        let path = &mut self.leg_mut(slot).path;
        let before = *path.flow(origin.channel);
        if !path.learn(origin.channel, origin.from, evidence) {
            return None;
        }
        if before.described().is_some_and(|sdp| sdp != origin.from) {
            turn.count(Counter::Latches);
        }
        self.claim(slot);
        Some(before.target() != Some(origin.from))
    }

    /// Makes a leg's claims after an SDP, and settles with the legs that claim the same addresses.
    pub(super) fn settle(&mut self, slot: Slot, turn: &mut Turn<'_>) {
        self.claim(slot);
        for channel in Channel::BOTH {
            let path = &self.leg(slot).path;
            let (flow, host) = (*path.flow(channel), path.signalling_host);
            let Some(described) = flow.described() else {
                continue;
            };
            let claim = Claim::address(path.lane, channel, described);
            // The first is this leg, unless it made the claim before.
            let mut claimants = self.claims.claimants(claim);
            let rivals = [(); 3].map(|()| claimants.next());
            drop(claimants);
            for rival in rivals.into_iter().flatten().filter(|&rival| rival != slot) {
                let path = &mut self.leg_mut(rival).path;
                let theirs = *path.flow(channel);
                let Some(learned) = theirs.learned() else {
                    continue;
                };
                if learned == described && theirs.is_guess() {
                    // It latched onto this leg's early keep-alive.
                    path.flow_mut(channel).forget();
                    self.claim(rival);
                } else if learned != described && flow.is_open() && host == Some(learned.ip()) {
                    // One socket behind a NAT serves both: this leg's packets would pass as the rival's.
                    self.report_clash(slot, turn);
                }
            }
        }
    }
}

impl Found {
    fn or_else(self, next: impl FnOnce() -> Self) -> Self {
        match self {
            Self::None => next(),
            found => found,
        }
    }
}
