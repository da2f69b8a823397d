//! The floor keys of this loop: their SRTCP indexes, SSRCs and replay windows.
//!
//! These outlast legs and calls, because the key does. Every index comes from the key's one counter
//! and lies below what the ledger has on disk, so no nonce repeats whatever SSRC a peer asks for.

use std::time::Duration;

use hashbrown::HashMap;
use keyup_floor::Ssrc;
use keyup_reactor::Time;
use slab::Slab;

use crate::floor_key::SERVER_INDEXES;
use crate::ledger::{BOOT_RANGE, END_OF_INDEXES};
use crate::plane::note::Turn;
use crate::srtp::{self, RtcpTrailer, SparseWindow, Window, Windows};
use crate::{Allowance, Event, Failure, Fingerprint, FloorKey, LegId, Reservation, Side};

/// A key asks for more when it has fewer indexes left than its margin, which starts at this and
/// doubles with each reservation.
const MIN_MARGIN: u32 = BOOT_RANGE / 2;
const MAX_MARGIN: u32 = 1 << 20;

/// The margin is also at least this for each leg, since all of an SPK's legs may send at once.
const MARGIN_PER_LEG: u32 = 64;

/// How long a reservation may take before it is asked for again.
const PATIENCE: Duration = Duration::from_secs(1);

/// How many SSRCs a key keeps a replay window for. A leg keeps its own besides.
const MAX_SOURCES: usize = 64;

/// How many keys are looked at to find one to forget.
const MAX_SWEEP: usize = 64;

/// The end of the indexes that the ledger has on disk.
#[derive(Clone, Copy, Debug)]
struct Reserve {
    end: u32,
    margin: u32,
    ask_at: Time,
}

impl Reserve {
    fn new(end: u32) -> Self {
        Self {
            end,
            margin: MIN_MARGIN,
            ask_at: Time::ZERO,
        }
    }

    /// Asks for more if `next` is near the end, and tells whether it is below it.
    fn covers(
        &mut self,
        next: u32,
        key: Option<Fingerprint>,
        leg: LegId,
        turn: &mut Turn<'_>,
    ) -> bool {
        let short = next + self.margin > self.end && self.end < END_OF_INDEXES;
        if short && turn.now >= self.ask_at {
            self.ask_at = turn.now + PATIENCE;
            let end = (next + 4 * self.margin).min(END_OF_INDEXES);
            let start = self.end;
            turn.tell(Event::Reserve(Reservation {
                leg,
                key,
                start,
                end,
            }));
        }
        next < self.end
    }

    fn widen(&mut self, legs: u32) {
        let needed = legs.saturating_mul(MARGIN_PER_LEG).min(MAX_MARGIN);
        self.margin = self.margin.max(needed);
    }

    fn confirm(&mut self, end: u32) {
        if end > self.end {
            *self = Self {
                margin: (self.margin * 2).min(MAX_MARGIN),
                ..Self::new(end)
            };
        }
    }
}

#[derive(Debug)]
pub(super) struct Key {
    fingerprint: Fingerprint,
    /// Only while it has legs, so that an idle key leaves no secret here. It is expanded for each
    /// message: those are few, and expanded it would take a third of a held call's memory.
    secret: Option<FloorKey>,
    legs: u32,
    next: u32,
    reserve: Reserve,
    heard: Windows,
}

impl Key {
    fn take_index(&mut self, side: Side, leg: LegId, turn: &mut Turn<'_>) -> Option<u32> {
        let (index, key) = (self.next, Some(self.fingerprint));
        let reserved = self.reserve.covers(index, key, leg, turn);
        self.next += u32::from(reserved);
        reserved.then(|| side.index(index))
    }

    /// An SSRC that this key has never had: an index, scattered by steps that can each be undone.
    /// The two sides of an SPK therefore never mint the same.
    pub(super) fn mint_ssrc(
        &mut self,
        side: Side,
        leg: LegId,
        turn: &mut Turn<'_>,
    ) -> Option<Ssrc> {
        let mut ssrc = self.take_index(side, leg, turn)?;
        for salt in self.fingerprint.0.as_chunks().0 {
            ssrc = (ssrc ^ u32::from_be_bytes(*salt)).wrapping_mul(0x9e37_79b1);
            ssrc ^= ssrc >> 15;
        }
        Some(Ssrc(ssrc))
    }

    /// Seals the scratch copy of a floor message, and tells whether there was an index for it.
    pub(super) fn seal(
        &mut self,
        packet: &mut Vec<u8>,
        side: Side,
        leg: LegId,
        turn: &mut Turn<'_>,
    ) -> bool {
        let index = self.take_index(side, leg, turn);
        (index.zip(self.secret.as_ref()))
            .is_some_and(|(index, key)| key.cipher().seal(packet, 0, index).is_ok())
    }

    /// Opens a client's packet, if neither the key nor its leg's `window` has seen the index.
    pub(super) fn open<'a>(
        &mut self,
        packet: &'a mut [u8],
        window: &mut Window,
    ) -> Result<&'a mut [u8], srtp::Error> {
        let RtcpTrailer { ssrc, index } = peer_trailer(packet, Side::Upper)?;
        let index = u64::from(index);
        window.check(index)?;
        self.heard.get(ssrc).unwrap_or_default().check(index)?;
        let clear = self.decrypt(packet)?;
        window.mark(index);
        self.heard.mark(ssrc, index);
        self.heard.trim(MAX_SOURCES);
        Ok(clear)
    }

    /// Opens a partner's packet, if its leg's `window` has not seen the index. The key needs no
    /// window of its own: the packet bears an SSRC that no other leg has had, or will have.
    pub(super) fn open_from_partner<'a>(
        &self,
        packet: &'a mut [u8],
        side: Side,
        window: &mut SparseWindow,
    ) -> Result<&'a mut [u8], srtp::Error> {
        let index = peer_trailer(packet, side)?.index;
        window.check(index)?;
        let clear = self.decrypt(packet)?;
        window.mark(index);
        Ok(clear)
    }

    fn decrypt<'a>(&self, packet: &'a mut [u8]) -> Result<&'a mut [u8], srtp::Error> {
        let key = self.secret.as_ref().ok_or(srtp::Error::UnknownKey)?;
        Ok(key.cipher().open(packet)?.0)
    }
}

/// A packet with an index of our own `side` is one of ours, sent back.
fn peer_trailer(packet: &[u8], side: Side) -> Result<RtcpTrailer, srtp::Error> {
    let trailer = RtcpTrailer::peek(packet)?;
    match side.owns(trailer.index) {
        true => Err(srtp::Error::Replayed),
        false => Ok(trailer),
    }
}

/// A key's place in [`Keys`], which it keeps while it has legs.
#[derive(Clone, Copy, Debug)]
pub(super) struct KeySlot(u32);

#[derive(Debug)]
pub(super) struct Keys {
    keys: Slab<Key>,
    slots: HashMap<Fingerprint, KeySlot>,
    allowance: Allowance,
    /// No forgotten key has used this index or a later one. As any key may be a forgotten one, all
    /// start here.
    forgotten: u32,
    /// What is reserved for every key.
    common: Reserve,
    /// Where the next search for a key to forget starts.
    hand: usize,
    in_use: usize,
    max: usize,
}

impl Keys {
    pub(super) fn new(allowance: Allowance, max: usize) -> Self {
        Self {
            keys: Slab::new(),
            slots: HashMap::new(),
            forgotten: SERVER_INDEXES,
            common: Reserve::new(allowance.common_end()),
            allowance,
            hand: 0,
            in_use: 0,
            max,
        }
    }

    pub(super) fn in_use(&self) -> usize {
        self.in_use
    }

    pub(super) fn get(&mut self, slot: KeySlot) -> &mut Key {
        &mut self.keys[slot.0 as usize]
    }

    /// Counts one more leg under `key`.
    pub(super) fn acquire(
        &mut self,
        key: &FloorKey,
        leg: LegId,
        turn: &mut Turn<'_>,
    ) -> Result<KeySlot, Failure> {
        let slot = match self.slots.get(&key.fingerprint()) {
            Some(&slot) => slot,
            None => self.learn(key.fingerprint(), leg, turn)?,
        };
        let state = &mut self.keys[slot.0 as usize];
        state.legs += 1;
        state.reserve.widen(state.legs);
        if state.legs == 1 {
            state.secret = Some(key.clone());
            self.in_use += 1;
        }
        Ok(slot)
    }

    pub(super) fn release(&mut self, slot: KeySlot) {
        let state = self.get(slot);
        state.legs -= 1;
        if state.legs == 0 {
            state.secret = None;
            self.in_use -= 1;
        }
    }

    pub(super) fn confirm(&mut self, reservation: &Reservation) {
        match reservation.key.map(|key| self.slots.get(&key).copied()) {
            Some(Some(slot)) => {
                let key = self.get(slot);
                // The indexes in between are another node's.
                if reservation.start > key.reserve.end {
                    key.next = reservation.start;
                }
                key.reserve.confirm(reservation.end);
            }
            Some(None) => {}
            None => self.common.confirm(reservation.end),
        }
    }

    /// Moves every key on to its indexes in a later allowance.
    pub(super) fn rebase(&mut self, allowance: Allowance) {
        for (_, key) in &mut self.keys {
            let allowed = allowance.of(key.fingerprint);
            (key.next, key.reserve) = (key.next.max(allowed.start), Reserve::new(allowed.end));
            key.reserve.widen(key.legs);
        }
        (self.common, self.allowance) = (Reserve::new(allowance.common_end()), allowance);
    }

    fn learn(
        &mut self,
        fingerprint: Fingerprint,
        leg: LegId,
        turn: &mut Turn<'_>,
    ) -> Result<KeySlot, Failure> {
        if self.keys.len() >= self.max {
            self.forget_one(leg, turn).ok_or(Failure::Full)?;
        }
        let allowed = self.allowance.of(fingerprint);
        let slot = KeySlot(self.keys.insert(Key {
            fingerprint,
            secret: None,
            legs: 0,
            next: allowed.start.max(self.forgotten),
            reserve: Reserve::new(allowed.end.max(self.common.end)),
            heard: Windows::default(),
        }) as u32);
        self.slots.insert(fingerprint, slot);
        Ok(slot)
    }

    /// Forgets an idle key that has used few indexes, if new keys still have room above them.
    fn forget_one(&mut self, leg: LegId, turn: &mut Turn<'_>) -> Option<()> {
        let len = self.keys.len();
        let sweep = (self.hand..self.hand + MAX_SWEEP.min(len)).map(|at| at % len);
        self.hand = (self.hand + MAX_SWEEP).checked_rem(len)?;
        let idle = |at| Some((self.keys.get(at).filter(|key| key.legs == 0)?.next, at));
        let (next, at) = sweep.filter_map(idle).min()?;
        let roomy = (next + MIN_MARGIN / 2).min(END_OF_INDEXES);
        self.common.covers(roomy, None, leg, turn).then(|| {
            self.forgotten = self.forgotten.max(next);
            self.slots.remove(&self.keys.remove(at).fingerprint);
        })
    }
}
