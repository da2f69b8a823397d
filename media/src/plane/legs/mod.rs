//! The legs of this loop, from opening to closing.

mod branch;
mod claims;
mod fan_out;
mod inbox;
mod keys;
mod latch;
mod leg;
mod path;
mod receive;
mod session;
mod warm;

use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;

use hashbrown::HashMap;
use keyup_floor::{Ssrc, preestablished};
use keyup_reactor::{Time, Timers};
use rand::Rng;
use rand::rngs::StdRng;
use slab::Slab;

use self::branch::{Branch, Early};
use self::claims::{Claim, Claims, Held};
use self::inbox::Inbox;
use self::keys::Keys;
use self::latch::Departed;
use self::leg::{Leg, Protection, Terms, Wire};
use self::path::Path;
use super::note::{Report, Turn};
use super::ports::{Channel, Lane, Sockets};
use super::{
    CallId, Census, Event, Failure, LegId, LegSetup, Local, Peer, PortPlan, Settings, Tap,
};
use crate::{Allowance, FloorKey, Reservation};

/// How many lanes are tried for a client that shows no sign of NAT. A clash costs a re-INVITE at
/// worst, and trying every lane would slow a load in which all legs clash.
const USUAL_TRIES: u8 = 4;

/// A leg's place in the table of its loop.
type Slot = u32;

#[derive(Clone, Copy, Debug)]
enum Timer {
    /// A leg that joined a call has not been opened.
    Early(LegId),
    /// T55 or T56.
    Session(Slot),
}

#[derive(Debug)]
pub(super) struct Legs {
    legs: Slab<Leg>,
    slots: HashMap<LegId, Slot>,
    claims: Claims,
    /// Room for the claims of one leg.
    wanted: Vec<Claim>,
    departed: Departed,
    branches: HashMap<CallId, Branch>,
    early: HashMap<LegId, Early>,
    inbox: Inbox,
    timers: Timers<Timer>,
    wire: Wire,
    plan: PortPlan,
    last_lane: Lane,
    rng: StdRng,
    max_legs: usize,
    session_timers: preestablished::Timers,
}

impl Legs {
    pub(super) fn new(
        plan: &PortPlan,
        sockets: Sockets,
        settings: &Settings,
        allowance: Allowance,
        rng: StdRng,
    ) -> Self {
        Self {
            legs: Slab::new(),
            slots: HashMap::new(),
            claims: Claims::default(),
            wanted: Vec::with_capacity(32),
            departed: Departed::default(),
            branches: HashMap::new(),
            early: HashMap::new(),
            inbox: Inbox::default(),
            timers: Timers::default(),
            wire: Wire {
                host: plan.advertised(),
                sockets,
                keys: Keys::new(allowance, settings.max_keys),
                scratch: Vec::new(),
            },
            plan: plan.clone(),
            last_lane: Lane(0),
            rng,
            max_legs: settings.max_legs,
            session_timers: settings.session_timers,
        }
    }

    pub(super) fn open(&mut self, leg: LegId, setup: LegSetup, turn: &mut Turn<'_>) {
        match self.insert(leg, setup, turn) {
            Ok(slot) => {
                let local = self.local(slot);
                turn.tell(Event::LegOpened { leg, local });
                self.take_early_seat(slot, turn);
            }
            Err(failure) => turn.refuse(Event::LegFailed { leg, failure }),
        }
    }

    fn insert(&mut self, id: LegId, setup: LegSetup, turn: &mut Turn<'_>) -> Result<Slot, Failure> {
        if self.slots.contains_key(&id) {
            return Err(Failure::Duplicate);
        }
        if self.legs.len() >= self.max_legs {
            return Err(Failure::Full);
        }
        let (protection, [name, own_ssrc]) = match &setup.floor_key {
            Some(key) => self.protect(id, key, turn)?,
            // With ten digits each, descriptions are equally long and can leave together.
            None => (
                None,
                self.rng.random::<[u32; 2]>().map(|it| Ssrc(it | 1 << 31)),
            ),
        };
        let key_id = setup.floor_key.as_ref().map(FloorKey::id);
        let host = setup.signalling_host.map(|host| host.to_canonical());
        let trunk = setup.trunk || setup.floor_key.as_ref().and_then(FloorKey::side).is_some();
        let slot = self.legs.insert(Leg {
            id,
            path: Path::new(name, key_id, host, trunk),
            claims: Held::default(),
            terms: None,
            protection,
            sdes: None,
            own_ssrc,
            seat: None,
            session: None,
            clashed: false,
            taps: Box::default(),
        }) as Slot;
        self.slots.insert(id, slot);
        if let Some(peer) = setup.peer {
            self.describe(slot, peer, host);
        }
        let tries = match trunk || self.leg(slot).path.is_behind_nat() {
            true => u8::MAX,
            false => USUAL_TRIES,
        };
        self.leg_mut(slot).path.lane = self.choose_lane(slot, tries).0;
        self.settle(slot, turn);
        Ok(slot)
    }

    /// The protection of a new leg under `key`, with an SSRC for each direction.
    fn protect(
        &mut self,
        id: LegId,
        key: &FloorKey,
        turn: &mut Turn<'_>,
    ) -> Result<(Option<Protection>, [Ssrc; 2]), Failure> {
        if self.plan.loop_for(key) != turn.out.home() {
            return Err(Failure::WrongLoop);
        }
        let keys = &mut self.wire.keys;
        let protection = Protection::new(keys.acquire(key, id, turn)?, key.side());
        let Protection { key, side, .. } = protection;
        let [Some(name), Some(own)] = [(); 2].map(|()| keys.get(key).mint_ssrc(side, id, turn))
        else {
            keys.release(key);
            return Err(Failure::NoIndex);
        };
        Ok((Some(protection), [name, own]))
    }

    pub(super) fn connect(
        &mut self,
        id: LegId,
        peer: Peer,
        host: Option<IpAddr>,
        turn: &mut Turn<'_>,
    ) {
        let Some(&slot) = self.slots.get(&id) else {
            return;
        };
        let floor_route = |leg: &Leg| (leg.path.lane, leg.path.flow(Channel::Floor).target());
        let before = floor_route(self.leg(slot));
        self.describe(slot, peer, host.map(|host| host.to_canonical()));
        self.settle(slot, turn);
        let leg = &mut self.legs[slot as usize];
        if floor_route(leg) != before {
            leg.on_reachable(&mut self.wire, turn);
        }
        leg.ask_for_voice(turn);
    }

    fn describe(&mut self, slot: Slot, peer: Peer, host: Option<IpAddr>) {
        let usable = |address: Option<SocketAddr>| address.filter(|&to| self.plan.may_send_to(to));
        let addresses = [peer.audio, peer.floor].map(usable);
        let leg = self.leg_mut(slot);
        leg.path.describe(addresses, host);
        leg.clashed = false;
        leg.terms = Some(Terms {
            floor_ssrc: peer.floor_ssrc,
            payload_type: peer.payload_type,
            deaf: peer.deaf,
            sdes: peer.sdes.is_some(),
        });
        if let Some(keys) = peer.sdes {
            leg.rekey(keys);
        }
    }

    pub(super) fn plan_move(&mut self, leg: LegId, turn: &mut Turn<'_>) {
        match self.reserve_lane(leg) {
            Ok(local) => turn.tell(Event::LegMoved { leg, local }),
            Err(failure) => turn.refuse(Event::LegFailed { leg, failure }),
        }
    }

    fn reserve_lane(&mut self, id: LegId) -> Result<Local, Failure> {
        let &slot = self.slots.get(&id).ok_or(Failure::Gone)?;
        if self.leg(slot).path.next_lane.is_none() {
            let (lane, rivalry) = self.choose_lane(slot, u8::MAX);
            let path = &mut self.leg_mut(slot).path;
            let bearable = match rivalry {
                Rivalry::None => true,
                Rivalry::Host => !path.is_behind_nat(),
                Rivalry::Address => false,
            };
            if !bearable || lane == path.lane {
                return Err(Failure::NoPort);
            }
            path.next_lane = Some(lane);
            self.claim(slot);
        }
        Ok(self.local(slot))
    }

    /// The best of the next `tries` lanes. They are taken in turn, which spreads legs over sockets and
    /// leaves a port unused for as long as possible.
    fn choose_lane(&mut self, slot: Slot, tries: u8) -> (Lane, Rivalry) {
        let (path, lanes) = (&self.leg(slot).path, self.wire.sockets.lanes);
        let mut best = (Lane((self.last_lane.0 + 1) % lanes), Rivalry::Address);
        for step in 1..=tries.min(lanes) {
            let lane = Lane((self.last_lane.0 + step) % lanes);
            let is_made = |claim| self.claims.is_made(claim);
            if path.address_claims(lane).any(is_made) {
                continue;
            }
            if !path.host_claims(lane).any(is_made) {
                best = (lane, Rivalry::None);
                break;
            }
            if best.1 == Rivalry::Address {
                best = (lane, Rivalry::Host);
            }
        }
        self.last_lane = best.0;
        best
    }

    pub(super) fn close(&mut self, id: LegId, turn: &mut Turn<'_>) {
        let Some(slot) = self.slots.remove(&id) else {
            return;
        };
        self.leg(slot).report(Report::Left, turn);
        self.unseat(slot);
        let mut leg = self.legs.remove(slot as usize);
        self.claims.set(slot, &mut leg.claims, &[]);
        self.departed.remember(&leg.path, turn.now);
        if let Some(timer) = leg.session.and_then(|session| session.timer) {
            self.timers.cancel(timer);
        }
        if let Some(protection) = leg.protection {
            self.wire.keys.release(protection.key);
        }
    }

    pub(super) fn tap(&mut self, id: LegId, tap: Arc<dyn Tap>) {
        if let Some(&slot) = self.slots.get(&id) {
            let taps = &mut self.leg_mut(slot).taps;
            let open = taps.iter().filter(|tap| tap.is_open()).cloned();
            *taps = open.chain([tap]).collect();
        }
    }

    pub(super) fn reserved(&mut self, reservation: &Reservation) {
        self.wire.keys.confirm(reservation);
    }

    pub(super) fn rebase(&mut self, allowance: Allowance) {
        self.wire.keys.rebase(allowance);
    }

    pub(super) fn on_timers(&mut self, turn: &mut Turn<'_>) {
        while let Some(timer) = self.timers.pop_due(turn.now) {
            match timer {
                Timer::Session(slot) => {
                    self.drive_session(slot, turn, preestablished::Server::on_timer)
                }
                Timer::Early(leg) => self.give_up_early_seat(leg, turn),
            }
        }
    }

    pub(super) fn deadline(&self) -> Option<Time> {
        self.timers.deadline()
    }

    pub(super) fn count(&self, census: &mut Census) {
        census.legs = self.legs.len();
        census.branches = self.branches.len();
        census.claims = self.claims.len();
        census.keys_in_use = self.wire.keys.in_use();
        census.timers += self.timers.len();
    }

    fn local(&self, slot: Slot) -> Local {
        let path = &self.leg(slot).path;
        let lane = path.next_lane.unwrap_or(path.lane);
        Local {
            audio_port: self.wire.sockets.port(lane, Channel::Audio),
            floor_port: self.wire.sockets.port(lane, Channel::Floor),
            floor_ssrc: path.name,
        }
    }

    /// Brings a leg's claims into line with its path.
    fn claim(&mut self, slot: Slot) {
        let leg = &mut self.legs[slot as usize];
        leg.path.claims(leg.terms.is_some(), &mut self.wanted);
        self.claims.set(slot, &mut leg.claims, &self.wanted);
    }

    fn leg(&self, slot: Slot) -> &Leg {
        &self.legs[slot as usize]
    }

    fn leg_mut(&mut self, slot: Slot) -> &mut Leg {
        &mut self.legs[slot as usize]
    }
}

/// What a leg would share with others on a lane.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Rivalry {
    None,
    /// A host, which matters only if one of them has to latch.
    Host,
    Address,
}
