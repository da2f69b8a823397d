//! The speech stream (TS 24.379 6.2.1, 6.2.2).

use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;

use keyup_sip::With;
use keyup_sip::sdp::{Direction, Media, Writer};
use rand::CryptoRng;
use serde::{Deserialize, Serialize};

use super::{AmrWb, Crypto, Security};

/// The speech stream: `m=audio`.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Audio {
    /// Where the describing side receives RTP.
    pub address: SocketAddr,
    /// The payload type that it prefers.
    pub codec: AmrWb,
    /// In an offer, a payload type with the other [alignment](AmrWb::octet_align).
    pub alternative: Option<AmrWb>,
    /// The transport profile.
    pub security: Security,
    /// Which way speech flows, as the describing side sees it.
    pub direction: Direction,
    /// The milliseconds of speech that it wants in a packet.
    pub ptime: Option<u16>,
    /// The most that it accepts.
    pub max_ptime: Option<u16>,
    /// `b=AS`, in kbit/s, from which a network sizes the bearer.
    pub bandwidth: Option<u32>,
}

impl Audio {
    /// Speech both ways at `address`: the default [`AmrWb`] over plain RTP, 20 ms to a packet.
    pub fn new(address: SocketAddr) -> Self {
        Self {
            address,
            codec: AmrWb::default(),
            alternative: None,
            security: Security::Plain,
            direction: Direction::SendRecv,
            ptime: Some(20),
            max_ptime: None,
            bandwidth: None,
        }
    }

    /// What a server at `address` offers onwards for this offer: the same format and direction.
    /// An SDES key belongs to its hop, so the result has a fresh one.
    pub fn relayed(&self, address: SocketAddr, rng: &mut (impl CryptoRng + ?Sized)) -> Self {
        Self {
            address,
            alternative: None,
            security: self.security.answer(rng),
            ..*self
        }
    }

    /// What accepts this offer at `address`: its preferred payload type, and the reverse direction.
    pub fn answer(&self, address: SocketAddr, rng: &mut (impl CryptoRng + ?Sized)) -> Self {
        Self {
            direction: self.direction.reversed(),
            ..self.relayed(address, rng)
        }
    }

    /// What accepts this offer in a session where our stream is `ours`. The address stays, and so
    /// does the key unless the suite changes, so that the SRTP context goes on.
    pub fn answer_again(&self, ours: &Self, rng: &mut (impl CryptoRng + ?Sized)) -> Self {
        let mut answer = self.answer(ours.address, rng);
        if self.security.matches(&ours.security) {
            answer.security = ours.security.clone();
        }
        answer
    }

    /// The offered payload type that has this alignment, as a call in progress may need.
    pub fn codec_with(&self, octet_align: bool) -> Option<AmrWb> {
        let mut offered = [self.codec].into_iter().chain(self.alternative);
        offered.find(|codec| codec.octet_align == octet_align)
    }

    /// Reads `media`, if it is speech that we can carry.
    pub(super) fn read(media: &Media<'_>) -> Option<Self> {
        if !media.kind().eq_ignore_ascii_case("audio") {
            return None;
        }
        let security = match media.protocol() {
            plain if plain.eq_ignore_ascii_case("RTP/AVP") => Security::Plain,
            other if !other.eq_ignore_ascii_case("RTP/SAVP") => return None,
            _ if media.crypto().next().is_none() => Security::EndToEnd,
            _ => Security::Sdes(Arc::new(media.crypto().find_map(Crypto::parse)?)),
        };
        let mut codecs = AmrWb::all(media);
        let codec = codecs.next()?;
        let time = |name| media.named(name).last()?.parse().ok();
        Some(Self {
            address: media.address()?,
            codec,
            alternative: codecs.find(|other| other.octet_align != codec.octet_align),
            security,
            direction: media.direction(),
            ptime: time("ptime"),
            max_ptime: time("maxptime"),
            bandwidth: media.bandwidth("AS"),
        })
    }

    pub(super) fn write(&self, session: IpAddr, writer: &mut Writer<'_>) {
        let protocol = match self.security {
            Security::Plain => "RTP/AVP",
            Security::EndToEnd | Security::Sdes(_) => "RTP/SAVP",
        };
        let formats = (
            self.codec.payload_type,
            self.alternative.map(|other| (" ", other.payload_type)),
        );
        writer
            .media("audio", self.address.port(), protocol, formats)
            .title("speech");
        if self.address.ip() != session {
            writer.connection(self.address.ip());
        }
        if let Some(bandwidth) = self.bandwidth {
            writer.bandwidth("AS", bandwidth);
        }
        self.codec.write(writer);
        if let Some(alternative) = self.alternative {
            alternative.write(writer);
        }
        for (name, time) in [("ptime", self.ptime), ("maxptime", self.max_ptime)] {
            if let Some(time) = time {
                writer.attribute(name, time);
            }
        }
        if let Security::Sdes(crypto) = &self.security {
            writer.attribute("crypto", With(|out: &mut Vec<u8>| crypto.write(out)));
        }
        if self.direction != Direction::SendRecv {
            writer.direction(self.direction);
        }
    }
}
