//! One leg: what was negotiated for it, and its protection.

use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;

use keyup_floor::Ssrc;

use super::branch::Seat;
use super::claims::Held;
use super::keys::{KeySlot, Keys};
use super::path::Path;
use super::session::Session;
use crate::plane::note::Turn;
use crate::plane::ports::{Channel, Sockets};
use crate::plane::relay::Ticket;
use crate::srtp::{self, SparseWindow, Window};
use crate::{Counter, LegId, SdesKeys, Side, Tap, sdes};

/// The peer's SDP, less its addresses and keys.
#[derive(Clone, Copy, Debug)]
pub(super) struct Terms {
    pub(super) floor_ssrc: Option<Ssrc>,
    pub(super) payload_type: Option<u8>,
    pub(super) deaf: bool,
    pub(super) sdes: bool,
}

/// The contexts of an SDES leg. They are kept through an SDP without `a=crypto`, since a fresh sender
/// under a key that came back would repeat its indexes.
#[derive(Debug)]
pub(super) struct Sdes {
    pub(super) receiver: sdes::Receiver,
    pub(super) sender: sdes::Sender,
}

/// SRTCP on the floor channel.
#[derive(Debug)]
pub(super) struct Protection {
    pub(super) key: KeySlot,
    /// The half of the indexes that we send with.
    pub(super) side: Side,
    heard: Heard,
}

/// The peer's authenticated packets.
#[derive(Debug)]
enum Heard {
    /// Their SSRC and indexes, once there is one.
    Client(Option<(Ssrc, Window)>),
    Partner(Box<SparseWindow>),
}

impl Protection {
    /// Under an SPK if there is a `side`, and else under a CSK.
    pub(super) fn new(key: KeySlot, side: Option<Side>) -> Self {
        let (side, heard) = match side {
            Some(side) => (side, Heard::Partner(Box::new(SparseWindow::new()))),
            None => (Side::Upper, Heard::Client(None)),
        };
        Self { key, side, heard }
    }
}

#[derive(Debug)]
pub(super) struct Leg {
    pub(super) id: LegId,
    pub(super) path: Path,
    pub(super) claims: Held,
    /// None until the peer's first SDP.
    pub(super) terms: Option<Terms>,
    pub(super) protection: Option<Protection>,
    pub(super) sdes: Option<Box<Sdes>>,
    /// The SSRC of our floor messages, unless the peer names one.
    pub(super) own_ssrc: Ssrc,
    pub(super) seat: Option<Seat>,
    pub(super) session: Option<Box<Session>>,
    /// Whether a clash was reported since the last SDP.
    pub(super) clashed: bool,
    pub(super) taps: Box<[Arc<dyn Tap>]>,
}

impl Leg {
    pub(super) fn ticket(&self, seat: Seat) -> Ticket {
        Ticket {
            leg: self.id,
            serial: seat.serial,
        }
    }

    pub(super) fn rekey(&mut self, SdesKeys { theirs, ours }: SdesKeys) {
        match &mut self.sdes {
            Some(contexts) => {
                contexts.receiver.rekey(theirs);
                contexts.sender.rekey(ours);
            }
            None => {
                self.sdes = Some(Box::new(Sdes {
                    receiver: sdes::Receiver::new(theirs),
                    sender: sdes::Sender::new(ours),
                }));
            }
        }
    }

    /// The SDES contexts, if the latest SDP has keys.
    pub(super) fn sdes(&mut self) -> Option<&mut Sdes> {
        let negotiated = self.terms.is_some_and(|terms| terms.sdes);
        self.sdes.as_deref_mut().filter(|_| negotiated)
    }

    /// Whether an SRTCP packet with `ssrc` may be this leg's. A client that does not know
    /// `mc_floor_ssrc` uses an SSRC of its own, and is held to the first.
    pub(super) fn answers_to(&self, ssrc: Ssrc) -> bool {
        let may_be_its_own = match self.protection.as_ref().map(|state| &state.heard) {
            Some(Heard::Partner(_)) => false,
            Some(Heard::Client(Some((first, _)))) => *first == ssrc,
            Some(Heard::Client(None)) | None => true,
        };
        ssrc == self.path.name
            || may_be_its_own && self.terms.is_some_and(|terms| terms.floor_ssrc.is_none())
    }

    /// Takes the protection off a packet from the floor port.
    pub(super) fn open_floor<'a>(
        &mut self,
        ssrc: Ssrc,
        packet: &'a mut [u8],
        keys: &mut Keys,
    ) -> Result<&'a mut [u8], Counter> {
        let is_ours = self.answers_to(ssrc);
        let Some(protection) = &mut self.protection else {
            return Ok(packet);
        };
        if !is_ours {
            return Err(Counter::WrongSsrc);
        }
        let key = keys.get(protection.key);
        let opened = match &mut protection.heard {
            Heard::Partner(window) => key.open_from_partner(packet, protection.side, window),
            Heard::Client(heard) => {
                let known = heard.filter(|&(known, _)| known == ssrc);
                let mut window = known.map(|(_, window)| window).unwrap_or_default();
                let opened = key.open(packet, &mut window);
                opened.inspect(|_| *heard = Some((ssrc, window)))
            }
        };
        opened.map_err(drop_reason)
    }

    /// Its SDP and its place in a call, if the peer's packets are to reach that call.
    pub(super) fn in_call(&self) -> Result<(Terms, Seat), Counter> {
        let both = self.terms.zip(self.seat).filter(|_| self.carries_media());
        both.ok_or(Counter::NotInCall)
    }

    pub(super) fn send_floor(&self, message: &[u8], wire: &mut Wire, turn: &mut Turn<'_>) {
        if self.carries_media() {
            self.send_control(message, wire, turn);
        }
    }

    /// Our end of the floor channel, as the peer knows it.
    pub(super) fn local(&self, wire: &Wire) -> SocketAddr {
        (wire.host, wire.sockets.port(self.path.lane, Channel::Floor)).into()
    }

    /// Sends one message on the floor port, under this leg's SSRC and key.
    pub(super) fn send_control(&self, message: &[u8], wire: &mut Wire, turn: &mut Turn<'_>) {
        let (Some(terms), Some(to)) = (self.terms, self.path.flow(Channel::Floor).target()) else {
            return;
        };
        let Some((header, body)) = message.split_first_chunk::<8>() else {
            return;
        };
        let (ssrc, local) = (terms.floor_ssrc.unwrap_or(self.own_ssrc), self.local(wire));
        let packet = &mut wire.scratch;
        packet.clear();
        for part in [&header[..4], &ssrc.0.to_be_bytes(), body] {
            packet.extend_from_slice(part);
        }
        self.taps
            .iter()
            .for_each(|tap| tap.floor(local, to, packet));
        if let Some(Protection { key, side, .. }) = self.protection
            && !wire.keys.get(key).seal(packet, side, self.id, turn)
        {
            return turn.count(Counter::NoIndex);
        }
        let packet = turn.out.stage(packet);
        let socket = wire.sockets.socket(self.path.lane, Channel::Floor);
        turn.out.send(socket, to, packet);
        turn.count(Counter::FloorSent);
    }
}

/// What all legs need in order to send.
#[derive(Debug)]
pub(super) struct Wire {
    pub(super) host: IpAddr,
    pub(super) sockets: Sockets,
    pub(super) keys: Keys,
    pub(super) scratch: Vec<u8>,
}

pub(super) fn drop_reason(error: srtp::Error) -> Counter {
    match error {
        srtp::Error::Malformed => Counter::Malformed,
        srtp::Error::Replayed => Counter::Replayed,
        srtp::Error::Exhausted => Counter::NoIndex,
        srtp::Error::UnknownKey | srtp::Error::NotEncrypted | srtp::Error::Authentication => {
            Counter::Unauthentic
        }
    }
}
