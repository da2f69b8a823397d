//! Datagrams from peers.

use std::mem;
use std::net::SocketAddr;

use keyup_floor::{Ssrc, packet};

use super::Legs;
use super::latch::Origin;
use super::leg::drop_reason;
use crate::plane::note::{Report, Turn};
use crate::plane::ports::{Channel, Lane};
use crate::plane::relay::{Content, Inbound};
use crate::{Counter, keepalive, rtp};

impl Legs {
    /// Takes a datagram from an audio port, and returns it if it is a member's voice, or else
    /// what to count it as.
    pub(in crate::plane) fn receive_audio<'a>(
        &mut self,
        lane: Lane,
        from: SocketAddr,
        bytes: &'a mut [u8],
        turn: &mut Turn<'_>,
    ) -> Result<Inbound<'a>, Counter> {
        if rtp::rtcp_sender(bytes).is_some() {
            return Err(Counter::RtcpOnAudio);
        }
        let packet = rtp::Packet::parse(bytes).map_err(|_| Counter::Malformed)?;
        let header = packet.header();
        let origin = Origin {
            lane,
            channel: Channel::Audio,
            from,
            ssrc: Ssrc(header.ssrc),
            key_id: None,
        };
        let (slot, evidence) = self.identify(origin, turn)?;
        if let Some(astray) = self.learn(slot, origin, evidence, turn) {
            self.leg_mut(slot).on_audio_learned(astray, turn);
        }
        if keepalive::is_audio(&packet, bytes.len()) {
            return Err(Counter::KeepAlives);
        }
        let leg = self.leg_mut(slot);
        let (terms, seat) = leg.in_call()?;
        let ticket = leg.ticket(seat);
        let bytes = match leg.sdes() {
            Some(sdes) => sdes.receiver.open(bytes).map_err(drop_reason)?,
            None => bytes,
        };
        let relabel = terms.payload_type == Some(header.payload_type);
        Ok(Inbound {
            home: seat.call.media,
            ticket,
            content: Content::Voice { relabel },
            bytes,
        })
    }

    /// Takes a datagram from a floor port. Its floor messages wait in the inbox.
    pub(in crate::plane) fn receive_floor(
        &mut self,
        lane: Lane,
        from: SocketAddr,
        bytes: &mut [u8],
        turn: &mut Turn<'_>,
    ) -> Result<(), Counter> {
        let origin = Origin {
            lane,
            channel: Channel::Floor,
            from,
            ssrc: Ssrc(rtp::rtcp_sender(bytes).ok_or(Counter::Malformed)?),
            key_id: bytes.last_chunk().copied().map(u32::from_be_bytes),
        };
        let (slot, evidence) = self.identify(origin, turn)?;
        let leg = &mut self.legs[slot as usize];
        let clear = leg.open_floor(origin.ssrc, bytes, &mut self.wire.keys)?;
        for tap in &leg.taps {
            tap.floor(from, leg.local(&self.wire), clear);
        }
        let has_messages = packet::read(clear).next().is_some();

        // A first keep-alive shows that the client now listens, which it may not have when it joined.
        let learned = self.learn(slot, origin, evidence, turn);
        let for_session = self.receive_session(slot, clear, turn);
        if learned.is_some_and(|astray| astray || !(has_messages || for_session)) {
            self.leg(slot).report(Report::Reachable, turn);
        }
        if !has_messages {
            return for_session.then_some(()).ok_or(Counter::KeepAlives);
        }
        let (_, seat) = self.leg(slot).in_call()?;
        let kept = (self.inbox).push(
            seat.call.media,
            self.legs[slot as usize].ticket(seat),
            clear,
        );
        kept.then_some(()).ok_or(Counter::Throttled)
    }

    /// Hands the turn's floor packets to `handle`, and forgets them.
    pub(in crate::plane) fn drain_inbox(&mut self, mut handle: impl FnMut(Inbound<'_>, &mut Self)) {
        let mut inbox = mem::take(&mut self.inbox);
        inbox.messages().for_each(|packet| handle(packet, self));
        inbox.clear();
        self.inbox = inbox;
    }
}
