//! The called users. They answer at once, and wait to be released.

use std::hash::BuildHasher;
use std::net::SocketAddr;
use std::sync::Arc;

use hashbrown::HashMap;
use keyup_bodies::{Bodies, Floor, FloorParams, MediaDescription};
use keyup_media::sdes;
use keyup_sip::{Message, Method, Status};

use super::media::{self, Channel, Owner, Pair, Stamp};
use super::{Commons, Turn, wire};

struct Leg {
    user: usize,
    pair: Pair,
    /// Our answer, for a retransmission or a refresh.
    description: Arc<[u8]>,
    receiver: Option<Box<sdes::Receiver>>,
}

#[derive(Default)]
pub(super) struct Callees {
    /// By a hash of the Call-ID.
    legs: HashMap<u64, Leg>,
    /// The answer to every offer, where calls [are alike](Commons::calls_are_alike).
    usual: Option<Arc<[u8]>>,
    /// How many have had their BYE.
    pub(super) released: u64,
}

impl Callees {
    /// A 200 that is lost needs no timer: without a provisional response the INVITE comes again.
    pub(super) fn request(
        &mut self,
        request: &Message<'_>,
        from: SocketAddr,
        commons: &mut Commons,
        turn: &mut Turn<'_>,
    ) {
        let key = self.legs.hasher().hash_one(request.call_id());
        let (mut status, mut description) = (Status::OK, None);
        match request.method() {
            Method::Ack => return,
            Method::Invite => {
                if request.to().tag().is_none() && !self.legs.contains_key(&key) {
                    match Leg::new(key, request, &mut self.usual, commons) {
                        Ok(leg) => _ = self.legs.insert(key, leg),
                        Err(refusal) => status = refusal,
                    }
                }
                description = self.legs.get(&key).map(|it| (it.user, &*it.description));
                if description.is_none() && status.is_success() {
                    status = Status::CALL_DOES_NOT_EXIST;
                }
            }
            Method::Bye => {
                if let Some(leg) = self.legs.remove(&key) {
                    commons.ports.give_back(leg.pair);
                    self.released += 1;
                }
            }
            _ => {}
        }
        (commons.wire).respond((request, from), status, description, turn.out);
    }

    /// What a voice packet for a leg holds, if it is intact and from a call to that user.
    pub(super) fn hear(&mut self, leg: u64, packet: &mut [u8], commons: &Commons) -> Option<Stamp> {
        let leg = self.legs.get_mut(&leg)?;
        let clear = match &mut leg.receiver {
            Some(receiver) => receiver.open(packet).ok()?,
            None => packet,
        };
        Stamp::read(clear).filter(|it| commons.parties(it.call).1 == leg.user)
    }
}

impl Leg {
    fn new(
        key: u64,
        invite: &Message<'_>,
        usual: &mut Option<Arc<[u8]>>,
        commons: &mut Commons,
    ) -> Result<Self, Status> {
        let user = wire::addressee(invite).ok_or(Status::NOT_FOUND)?;
        if let Some(description) = usual.clone() {
            return Ok(Self {
                user,
                pair: Pair::IDLE,
                description,
                receiver: None,
            });
        }
        let bodies = commons.with_hop(user, |hop, _| Bodies::of(invite, hop));
        let offer = bodies.map_err(|it| it.refusal().status)?.media;
        let offer = offer.filter(|it| media::key_of(&it.audio).is_some() == commons.options.sdes);
        let offer: MediaDescription = offer.ok_or(Status::NOT_ACCEPTABLE_HERE)?;
        let Commons { ports, wire, .. } = commons;
        let pair = ports.take(Owner::Callee(key)).ok_or(Status::BUSY_HERE)?;
        let audio = (offer.audio).answer(ports.address(pair, Channel::Audio), &mut wire.rng);
        let floor = Floor {
            address: ports.address(pair, Channel::Floor),
            params: FloorParams {
                queueing: true,
                ..FloorParams::default()
            },
        };
        let mut description = Vec::with_capacity(384);
        (offer.answer(wire.run, audio, Some(floor))).write(&mut description);
        let description = Arc::from(description);
        *usual = commons.calls_are_alike().then(|| Arc::clone(&description));
        Ok(Self {
            user,
            pair,
            description,
            receiver: media::key_of(&offer.audio).map(|it| Box::new(sdes::Receiver::new(it))),
        })
    }
}
