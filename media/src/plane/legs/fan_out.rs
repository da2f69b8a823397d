//! From a call to the peers of its legs.

use std::net::SocketAddr;

use keyup_reactor::Staged;
use smallvec::SmallVec;

use super::branch::Hearing;
use super::leg::{Leg, Wire, drop_reason};
use super::{Legs, Slot};
use crate::plane::first_words::Recording;
use crate::plane::note::Turn;
use crate::plane::ports::Channel;
use crate::plane::relay::{Content, Delivery};
use crate::{Counter, rtp};

/// How many payload types of one packet are staged once for all their listeners.
const MAX_VARIANTS: usize = 8;

/// One voice packet on its way to any number of listeners.
struct Voice<'a> {
    bytes: &'a [u8],
    relabel: bool,
    /// By the payload type written into it, if any.
    staged: SmallVec<[(Option<u8>, Staged); MAX_VARIANTS]>,
}

impl<'a> Voice<'a> {
    fn new(bytes: &'a [u8], relabel: bool) -> Self {
        Self {
            bytes,
            relabel,
            staged: SmallVec::new(),
        }
    }

    fn write(&self, label: Option<u8>, buffer: &mut Vec<u8>) {
        let start = buffer.len();
        buffer.extend_from_slice(self.bytes);
        if let Some(payload_type) = label {
            rtp::relabel(&mut buffer[start..], payload_type);
        }
    }

    fn shared(&mut self, label: Option<u8>, turn: &mut Turn<'_>) -> Staged {
        if let Some(&(_, staged)) = self.staged.iter().find(|(known, _)| *known == label) {
            return staged;
        }
        let staged = turn.out.stage_with(|buffer| self.write(label, buffer));
        if self.staged.len() < MAX_VARIANTS {
            self.staged.push((label, staged));
        }
        staged
    }
}

impl Legs {
    /// Sends a call's packet, which the arbiter wrote or a leg has checked.
    pub(in crate::plane) fn deliver(&mut self, to: Delivery, packet: &[u8], turn: &mut Turn<'_>) {
        let (call, except, content) = match to {
            Delivery::Call {
                call,
                except,
                content,
            } => (call, except, content),
            Delivery::One(ticket) => {
                if let Some(slot) = self.seated(ticket) {
                    self.legs[slot as usize].send_floor(packet, &mut self.wire, turn);
                }
                return;
            }
        };
        let mut voice = match content {
            Content::Voice { relabel } => Some(Voice::new(packet, relabel)),
            Content::Floor => None,
        };
        for &slot in self.branches.get(&call).into_iter().flatten() {
            let leg = &mut self.legs[slot as usize];
            let Some(seat) = leg.seat.as_ref().filter(|seat| Some(seat.index) != except) else {
                continue;
            };
            match (&mut voice, seat.hearing) {
                (None, _) if seat.upstream => {}
                (None, _) => leg.send_floor(packet, &mut self.wire, turn),
                (Some(_), Hearing::Owed | Hearing::Awaiting) => {}
                (Some(voice), _) => _ = leg.send_voice(voice, &self.wire, turn),
            }
        }
    }

    /// Sends a listener what the others have said so far, and lets live voice follow.
    pub(super) fn resume(&mut self, slot: Slot, words: Option<&Recording>, turn: &mut Turn<'_>) {
        let leg = &mut self.legs[slot as usize];
        let Some(seat) = &mut leg.seat else {
            return;
        };
        seat.hearing = match leg.path.flow(Channel::Audio).learned() {
            Some(_) => Hearing::Live,
            None => Hearing::Unconfirmed,
        };
        let own = seat.serial;
        for kept in words.iter().flat_map(|words| words.packets()) {
            let voice = &mut Voice::new(kept.bytes, kept.relabel);
            if kept.talker != own && leg.send_voice(voice, &self.wire, turn) {
                turn.count(Counter::FirstWordsSent);
            }
        }
    }
}

impl Leg {
    /// Where its peer wants voice, if it does.
    pub(super) fn listens_at(&self) -> Option<SocketAddr> {
        let wanted = self.terms.is_some_and(|terms| !terms.deaf)
            && self.seat.as_ref().is_some_and(|seat| !seat.muted)
            && self.carries_media();
        self.path.flow(Channel::Audio).target().filter(|_| wanted)
    }

    /// Tells whether the packet was sent.
    fn send_voice(&mut self, voice: &mut Voice<'_>, wire: &Wire, turn: &mut Turn<'_>) -> bool {
        let (Some(to), Some(terms)) = (self.listens_at(), self.terms) else {
            return false;
        };
        let label = terms.payload_type.filter(|_| voice.relabel);
        let mut sealed = Ok(());
        let packet = match self.sdes() {
            None => voice.shared(label, turn),
            Some(sdes) => turn.out.stage_with(|buffer| {
                let start = buffer.len();
                voice.write(label, buffer);
                sealed = sdes.sender.seal(buffer, start);
            }),
        };
        if let Err(error) = sealed {
            turn.count(drop_reason(error));
            return false;
        }
        let socket = wire.sockets.socket(self.path.lane, Channel::Audio);
        turn.out.send(socket, to, packet);
        turn.count(Counter::VoiceSent);
        true
    }
}
