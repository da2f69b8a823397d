//! A caller's talk burst: the floor, the frames, and which of them have been heard.

use std::net::SocketAddr;
use std::time::Instant;

use keyup_bodies::MediaDescription;
use keyup_floor::Ssrc;
use keyup_floor::packet::{self, Kind, Writer};
use keyup_media::{FloorKey, FloorReceiver, FloorSender, sdes};
use keyup_reactor::Outbox;

use super::media::{Channel, Pair, Stamp};

/// What an echo is sent. It is as long as a Floor Request.
const PING: &[u8; 12] = b"keyup load\r\n";

/// The server's end of floor control.
struct Arbiter {
    address: SocketAddr,
    protection: Option<(FloorSender, FloorReceiver)>,
}

pub(super) struct Talk {
    pair: Pair,
    audio: SocketAddr,
    payload_type: u8,
    ssrc: u32,
    sealer: Option<sdes::Sender>,
    arbiter: Option<Arbiter>,
    pub(super) sent: u32,
    /// A bit for each frame.
    heard: Vec<u64>,
    pub(super) delivered: u32,
    /// When the echo was called.
    pinged: Option<Instant>,
}

impl Talk {
    /// `keys` are those of floor control and of our voice, where they are protected.
    pub(super) fn new(
        pair: Pair,
        answer: &MediaDescription,
        own_ssrc: u32,
        keys: (Option<FloorKey>, Option<sdes::Key>),
    ) -> Self {
        // The server names an SSRC that the key has never had, so the indexes may start afresh.
        let protect = |key| Some((FloorSender::new(&key, 0).ok()?, FloorReceiver::new(&key)));
        let named = answer.floor.and_then(|it| it.params.floor_ssrc);
        Self {
            pair,
            audio: answer.audio.address,
            payload_type: answer.audio.codec.payload_type,
            ssrc: named.unwrap_or(own_ssrc),
            sealer: keys.1.map(sdes::Sender::new),
            arbiter: answer.floor.map(|floor| Arbiter {
                address: floor.address,
                protection: keys.0.and_then(protect),
            }),
            sent: 0,
            heard: Vec::new(),
            delivered: 0,
            pinged: None,
        }
    }

    pub(super) fn has_floor_control(&self) -> bool {
        self.arbiter.is_some()
    }

    pub(super) fn tell(&self, kind: Kind, out: &mut Outbox) {
        let Some(arbiter) = &self.arbiter else { return };
        let bytes = out.stage_with(|out| {
            let start = out.len();
            Writer::new(out, kind, Ssrc(self.ssrc));
            if let Some((sender, _)) = &arbiter.protection {
                let sealed = sender.seal(out, start);
                sealed.expect("a call sends far fewer messages than a key has indexes");
            }
        });
        out.send(self.pair.socket(Channel::Floor), arbiter.address, bytes);
    }

    /// The kind of a message from the server.
    pub(super) fn read(&mut self, datagram: &mut [u8]) -> Option<Kind> {
        let clear = match &mut self.arbiter.as_mut()?.protection {
            Some((_, receiver)) => receiver.open(datagram).ok()?,
            None => datagram,
        };
        Some(packet::read(clear).next()?.ok()?.kind())
    }

    /// Sends the next frame of `call`.
    pub(super) fn speak(&mut self, call: u32, out: &mut Outbox) {
        let frame = self.sent;
        self.sent += 1;
        self.heard.resize(self.sent.div_ceil(64) as usize, 0);
        let bytes = out.stage_with(|out| {
            let start = out.len();
            Stamp { call, frame }.write(self.payload_type, self.ssrc, out);
            if let Some(sealer) = &mut self.sealer {
                (sealer.seal(out, start)).expect("each frame is new, and an hour has few");
            }
        });
        out.send(self.pair.socket(Channel::Audio), self.audio, bytes);
    }

    /// Notes that the callee has a frame, and tells whether it was sent and not heard before.
    pub(super) fn note_heard(&mut self, frame: u32) -> bool {
        let bit = 1 << (frame % 64);
        let is_due = frame < self.sent && self.heard[frame as usize / 64] & bit == 0;
        if is_due {
            self.heard[frame as usize / 64] |= bit;
            self.delivered += 1;
        }
        is_due
    }

    pub(super) fn ping(&mut self, echo: SocketAddr, out: &mut Outbox) {
        let bytes = out.stage(PING);
        out.send(self.pair.socket(Channel::Floor), echo, bytes);
        self.pinged = Some(Instant::now());
    }

    /// When the echo was called, if it has not been heard since.
    pub(super) fn take_ping(&mut self) -> Option<Instant> {
        self.pinged.take()
    }
}
