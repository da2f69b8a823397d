//! The core's media sockets, and the voice that passes them.

use std::collections::VecDeque;
use std::net::SocketAddr;

use keyup_bodies::{Audio, Security};
use keyup_client::amr::Frame;
use keyup_media::{rtp, sdes};
use keyup_reactor::SocketId;

/// The start of an octet-aligned payload that asks for no mode (RFC 4867 4.4.1).
const NO_REQUEST: u8 = 0xf0;

/// A socket for voice and one for floor control.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct Pair(usize);

impl Pair {
    /// That of every call without voice. What arrives there is dropped.
    pub(super) const IDLE: Self = Self(0);

    pub(super) fn socket(self, channel: Channel) -> SocketId {
        SocketId((1 + 2 * self.0 + channel as usize) as u32)
    }
}

#[derive(Clone, Copy)]
pub(super) enum Channel {
    Audio,
    Floor,
}

#[derive(Clone, Copy)]
pub(super) enum Owner {
    Caller(u32),
    Callee(u64),
}

pub(super) struct Ports {
    addresses: Vec<SocketAddr>,
    owners: Vec<Option<Owner>>,
    /// The longest rested first.
    free: VecDeque<Pair>,
}

impl Ports {
    /// `addresses` are those of the sockets after the first.
    pub(super) fn new(addresses: &[SocketAddr]) -> Self {
        let pairs = addresses.len() / 2;
        Self {
            addresses: addresses.into(),
            owners: vec![None; pairs],
            free: (1..pairs).map(Pair).collect(),
        }
    }

    /// A pair for one end of a call, if there is one to spare.
    pub(super) fn take(&mut self, owner: Owner) -> Option<Pair> {
        if self.owners.len() == 1 {
            return Some(Pair::IDLE);
        }
        let pair = self.free.pop_front()?;
        self.owners[pair.0] = Some(owner);
        Some(pair)
    }

    pub(super) fn give_back(&mut self, pair: Pair) {
        if self.owners[pair.0].take().is_some() {
            self.free.push_back(pair);
        }
    }

    pub(super) fn address(&self, pair: Pair, channel: Channel) -> SocketAddr {
        self.addresses[2 * pair.0 + channel as usize]
    }

    pub(super) fn owner(&self, socket: SocketId) -> Option<(Owner, Channel)> {
        let place = (socket.0 as usize).checked_sub(1)?;
        let channel = [Channel::Audio, Channel::Floor][place % 2];
        Some((self.owners[place / 2]?, channel))
    }
}

/// The key that the side which describes `audio` sends under.
pub(super) fn key_of(audio: &Audio) -> Option<sdes::Key> {
    let Security::Sdes(crypto) = &audio.security else {
        return None;
    };
    let suite = sdes::Suite::from_name(crypto.suite().name())?;
    sdes::Key::new(suite, crypto.key()).ok()
}

/// Which frame of which call a packet holds.
#[derive(Clone, Copy)]
pub(super) struct Stamp {
    pub(super) call: u32,
    pub(super) frame: u32,
}

impl Stamp {
    /// Appends the RTP packet.
    pub(super) fn write(self, payload_type: u8, ssrc: u32, out: &mut Vec<u8>) {
        let frame = Frame::numbered(u64::from(self.call) << 32 | u64::from(self.frame));
        let header = rtp::Header {
            marker: self.frame == 0,
            payload_type,
            sequence: self.frame as u16,
            timestamp: self.frame.wrapping_mul(320),
            ssrc,
        };
        header.write(out);
        out.extend([NO_REQUEST, frame.frame_type() << 3 | 1 << 2]);
        out.extend_from_slice(frame.bytes());
    }

    /// Reads an RTP packet, unless it is damaged.
    pub(super) fn read(packet: &[u8]) -> Option<Self> {
        let [NO_REQUEST, entry, bytes @ ..] = rtp::Packet::parse(packet).ok()?.payload().ok()?
        else {
            return None;
        };
        let number = Frame::new(entry >> 3, bytes).ok()?.number()?;
        Some(Self {
            call: (number >> 32) as u32,
            frame: number as u32,
        })
    }
}
