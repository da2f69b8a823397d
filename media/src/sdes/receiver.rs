//! Opening what an SDES peer sends.

use super::Key;
use super::transform::{Place, Transform};
use crate::rtp;
use crate::srtp::{Error, Windows};

/// How many SSRCs are remembered. Past it, the half that has been silent longest is forgotten.
const MAX_SOURCES: usize = 256;

/// RFC 3711 9.2
const MAX_INDEX: u64 = 1 << 48;

/// Opens one peer's voice, each packet once. Only an authenticated packet changes its state.
#[derive(Debug)]
pub struct Receiver {
    key: Key,
    transform: Transform,
    heard: Windows,
}

impl Receiver {
    /// Expects every SSRC to start at rollover counter zero (RFC 4568 6.4).
    pub fn new(key: Key) -> Self {
        Self {
            transform: Transform::new(&key),
            key,
            heard: Windows::default(),
        }
    }

    /// Takes the key of a new offer or answer. If it is unchanged, so is the state.
    pub fn rekey(&mut self, key: Key) {
        if key != self.key {
            *self = Self::new(key);
        }
    }

    /// Fetches its state into the cache.
    pub(crate) fn warm(&self) {
        std::hint::black_box((self.heard.get(0), self.key.suite));
        self.transform.warm();
    }

    /// Opens an SRTP packet and returns the RTP packet, which is its front.
    pub fn open<'a>(&mut self, packet: &'a mut [u8]) -> Result<&'a mut [u8], Error> {
        let view = rtp::Packet::parse(packet)?;
        if packet.len() < view.header_len() + self.key.suite.tag_len() {
            return Err(Error::Malformed);
        }
        let rtp::Header { sequence, ssrc, .. } = view.header();
        let known = self.heard.get(ssrc);
        let window = known.unwrap_or_default();
        let place = Place {
            ssrc,
            index: window.estimate(sequence),
            header_len: view.header_len(),
        };
        window.check(place.index)?;
        if place.index >= MAX_INDEX {
            return Err(Error::Exhausted);
        }
        let clear = self.transform.open(packet, place)?;
        if known.is_none() && self.heard.len() == MAX_SOURCES {
            self.heard.trim(MAX_SOURCES / 2);
        }
        self.heard.mark(ssrc, place.index);
        Ok(clear)
    }
}
