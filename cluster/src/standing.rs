//! Until when this node may decide, and whom it may remove. It does no I/O.
//!
//! A member decides until the later of two times:
//!
//! - a lease after it *sent* its last renewal that JetStream took;
//! - a lease after it sent the last ping to which *every* other member of its plan has promised.
//!
//! A remover ends both. It waits for a lease after it first *saw* that renewal, and then revokes it by
//! compare-and-set, which fails if there was a later one. And it has promised nothing for a lease, and
//! promises nothing until it sees a later renewal. That ends the second time only if the member counts
//! on this remover, so a renewal says which plan its writer knows.
//!
//! Only lengths of time are compared, each on one clock, with a margin for clocks that run at
//! different rates.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};

use crate::plan::{Plan, Run};

/// For how long a member that cannot renew, while this one can, is still promised to. Its own NATS
/// server may just have failed.
const PATIENCE: Duration = Duration::from_secs(10);

/// What a member writes to JetStream, over and over.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Renewal {
    pub(crate) state: State,
    /// The epoch of the plan that it knows.
    pub(crate) knows: u64,
    /// The members that renew their leases, and do not answer its pings.
    pub(crate) deaf_to: Vec<Run>,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum State {
    #[default]
    Held,
    /// By another member. Its holder may still be living on promises.
    Revoked,
    /// Its holder is known to have stopped.
    Left,
}

/// What to do about another member.
#[derive(Debug, PartialEq, Eq)]
pub(crate) enum Verdict {
    Keep,
    /// Write this over that revision of its lease.
    Revoke(Renewal, u64),
    Remove,
}

struct Sighting {
    revision: u64,
    renewal: Renewal,
    at: Instant,
    /// Since when its renewals have followed each other without a lapse.
    steady_since: Instant,
}

struct Peer {
    lease: Duration,
    joined: u64,
    sighting: Option<Sighting>,
    /// Our promise to it.
    promised_until: Instant,
    is_denied: bool,
    /// When we sent the last ping that it answered, and the last that it promised to.
    answered: Instant,
    promised: Option<Instant>,
}

pub(crate) struct Standing {
    run: Run,
    lease: Duration,
    epoch: u64,
    since: u64,
    joined: u64,
    /// When the last renewal was sent, and the first of its unbroken series.
    renewed: Option<(Instant, Instant)>,
    peers: BTreeMap<Run, Peer>,
}

fn with_margin(lease: Duration) -> Duration {
    lease + lease / 20
}

impl Standing {
    pub(crate) fn new(run: Run, lease: Duration) -> Self {
        Self {
            run,
            lease,
            epoch: 0,
            since: u64::MAX,
            joined: 0,
            renewed: None,
            peers: BTreeMap::new(),
        }
    }

    /// Takes a plan that has this member.
    pub(crate) fn follow(&mut self, plan: &Plan, now: Instant) {
        let Some(own) = plan.member(self.run) else {
            return;
        };
        (self.epoch, self.since, self.joined) = (plan.epoch, own.since, own.joined);
        self.peers.retain(|&run, _| plan.member(run).is_some());
        for member in plan.members.iter().filter(|it| it.run != self.run) {
            self.peers.entry(member.run).or_insert(Peer {
                lease: member.lease,
                joined: member.joined,
                sighting: None,
                // An earlier run at this address may have promised until a moment ago.
                promised_until: now + with_margin(member.lease),
                is_denied: false,
                answered: now,
                promised: None,
            });
        }
    }

    /// Until when this member may decide, if at all.
    pub(crate) fn valid_until(&self, now: Instant) -> Option<Instant> {
        let mut promises = self.peers.values().map(|it| it.promised);
        let promised = promises.try_fold(now, |earliest, it| Some(earliest.min(it?)));
        let promised = promised.filter(|_| self.epoch > 0);
        Some(self.renewed.map(|it| it.0).max(promised)? + self.lease)
    }

    pub(crate) fn renewal(&self, now: Instant) -> Renewal {
        let is_deaf = |peer: &Peer| self.unheard_for(peer, now) > peer.lease;
        let deaf_to = self.peers.iter().filter(|(_, it)| is_deaf(it));
        Renewal {
            state: State::Held,
            knows: self.epoch,
            deaf_to: deaf_to.map(|(&run, _)| run).collect(),
        }
    }

    /// JetStream has taken the renewal that was `sent` then.
    pub(crate) fn renew(&mut self, sent: Instant) {
        let unbroken = self.renewed.filter(|&(last, _)| sent < last + self.lease);
        self.renewed = Some((sent, unbroken.map_or(sent, |it| it.1)));
    }

    /// For how long its own renewals have succeeded. While JetStream is away, or after this whole
    /// host has stood still, the silence of others means nothing.
    pub(crate) fn healthy_for(&self, now: Instant) -> Option<Duration> {
        let (last, first) = self.renewed.filter(|&(last, _)| now < last + self.lease)?;
        Some(last - first)
    }

    /// Notes another member's lease, as it has just been read.
    pub(crate) fn sight(&mut self, run: Run, revision: u64, renewal: Renewal, now: Instant) {
        let Some(peer) = self.peers.get_mut(&run) else {
            return;
        };
        if peer
            .sighting
            .as_ref()
            .is_none_or(|it| revision > it.revision)
        {
            let steady = peer.sighting.as_ref().filter(|it| now < it.at + peer.lease);
            peer.is_denied = renewal.state != State::Held;
            peer.sighting = Some(Sighting {
                revision,
                renewal,
                at: now,
                steady_since: steady.map_or(now, |it| it.steady_since),
            });
        }
    }

    /// Answers a member's ping: whether we promise not to remove it for the length of its lease.
    pub(crate) fn promise(&mut self, run: Run, now: Instant) -> bool {
        let peer = self.peers.get_mut(&run).filter(|it| !it.is_denied);
        peer.map(|it| it.promised_until = it.promised_until.max(now + with_margin(it.lease)))
            .is_some()
    }

    /// A member has answered the ping that was `sent` then.
    pub(crate) fn hear(&mut self, run: Run, sent: Instant, is_promise: bool) {
        if let Some(peer) = self.peers.get_mut(&run) {
            peer.answered = peer.answered.max(sent);
            peer.promised = peer.promised.max(is_promise.then_some(sent));
        }
    }

    pub(crate) fn judge(&mut self, run: Run, now: Instant) -> Verdict {
        let healthy_for = self.healthy_for(now).unwrap_or_default();
        let Some((peer, sighting)) =
            (self.peers.get(&run)).and_then(|it| Some((it, it.sighting.as_ref()?)))
        else {
            return Verdict::Keep;
        };
        let (renewal, silence) = (&sighting.renewal, now - sighting.at);
        let counts_on_us = renewal.knows.max(peer.joined) >= self.since;
        let has_lapsed = silence >= with_margin(peer.lease) && healthy_for >= peer.lease / 2;
        let is_free = counts_on_us && now >= peer.promised_until;
        let verdict = match renewal.state {
            State::Left => Verdict::Remove,
            State::Revoked if is_free => Verdict::Remove,
            State::Held if is_free && has_lapsed => {
                let state = State::Revoked;
                Verdict::Revoke(
                    Renewal {
                        state,
                        ..renewal.clone()
                    },
                    sighting.revision,
                )
            }
            _ => Verdict::Keep,
        };
        let is_lost = counts_on_us && has_lapsed && silence.min(healthy_for) >= PATIENCE;
        if let Some(peer) = self.peers.get_mut(&run) {
            peer.is_denied |= is_lost || verdict != Verdict::Keep;
        }
        verdict
    }

    /// Whether a member has been silent for long, and this one may not remove it.
    pub(crate) fn is_beyond_reach(&self, run: Run, now: Instant) -> bool {
        let sighting = self
            .peers
            .get(&run)
            .and_then(|it| Some((it.joined, it.sighting.as_ref()?)));
        sighting.is_some_and(|(joined, it)| {
            now - it.at > PATIENCE && it.renewal.knows.max(joined) < self.since
        })
    }

    /// For how long a member has renewed its lease without answering us.
    fn unheard_for(&self, peer: &Peer, now: Instant) -> Duration {
        let alive = peer
            .sighting
            .as_ref()
            .filter(|it| it.renewal.state == State::Held && now < it.at + peer.lease);
        alive.map_or(Duration::ZERO, |it| {
            it.at
                .saturating_duration_since(peer.answered.max(it.steady_since))
        })
    }

    /// Whether this member should leave because it and another cannot reach each other. Of two such,
    /// that one leaves which reaches fewer, or else the later to join.
    pub(crate) fn must_give_way(&self, now: Instant) -> bool {
        let own = (self.renewal(now).deaf_to.len(), self.joined);
        self.peers.values().any(|peer| {
            let deaf_to = peer
                .sighting
                .as_ref()
                .map_or(&[][..], |it| &it.renewal.deaf_to);
            self.unheard_for(peer, now) > 2 * peer.lease
                && deaf_to.contains(&self.run)
                && own > (deaf_to.len(), peer.joined)
        })
    }

    /// Whether a member renews its lease and answers.
    pub(crate) fn is_well(&self, run: Run, now: Instant) -> bool {
        self.peers
            .get(&run)
            .map_or(self.healthy_for(now).is_some(), |peer| {
                let is_recent = |at: Instant| now < at + peer.lease / 2;
                peer.promised.is_some_and(is_recent)
                    && peer.sighting.as_ref().is_some_and(|it| is_recent(it.at))
            })
    }
}

#[cfg(test)]
mod tests;
