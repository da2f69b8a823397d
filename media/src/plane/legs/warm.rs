//! Fetches into the cache what a batch of [arrivals](crate::plane::arrivals) is about to need.
//!
//! Each loop here is short and no round of it depends on another, so the CPU runs many at once.

use std::hint::black_box;
use std::net::SocketAddr;

use smallvec::SmallVec;

use super::claims::Claim;
use super::leg::Leg;
use super::{Legs, Slot};
use crate::plane::arrivals::BATCH;
use crate::plane::command::{CallId, LegId};
use crate::plane::ports::{Channel, Lane};

type Batch<T> = SmallVec<[T; BATCH]>;

impl Leg {
    fn warm(&self) {
        let (audio, seat) = (self.path.flow(Channel::Audio), self.seat.as_ref());
        black_box((audio.learned().is_some(), audio.described().is_some()));
        black_box((self.terms, seat.map(|it| it.muted), self.session.is_some()));
    }
}

impl Legs {
    /// Reads the legs that these sources are likely to be, and the listeners of those in small calls.
    /// Returns each talker's call.
    pub(in crate::plane) fn warm(
        &self,
        sources: impl Iterator<Item = (Lane, SocketAddr)>,
    ) -> Batch<(CallId, LegId)> {
        let claims = sources.map(|(lane, from)| Claim::address(lane, Channel::Audio, from));
        let talkers: Batch<Slot> = claims
            .filter_map(|it| self.claims.claimants(it).next())
            .collect();
        let talkers = || talkers.iter().map(|&slot| self.leg(slot));
        let seats: Batch<_> = (talkers().inspect(|leg| leg.warm()))
            .filter_map(|leg| Some((leg.seat?.call, leg.id)))
            .collect();
        // A large call's legs are many waits already, none of which depends on another.
        let listeners: Batch<Slot> = (seats.iter())
            .filter_map(|(call, talker)| match self.branches.get(call)?[..] {
                [one, other] if self.leg(one).id == *talker => Some(other),
                [one] | [one, _] => Some(one),
                _ => None,
            })
            .collect();
        let listeners = || listeners.iter().map(|&slot| self.leg(slot));
        listeners().for_each(Leg::warm);
        for sdes in talkers().filter_map(|leg| leg.sdes.as_deref()) {
            sdes.receiver.warm();
        }
        for sdes in listeners().filter_map(|leg| leg.sdes.as_deref()) {
            sdes.sender.warm();
        }
        seats
    }
}
