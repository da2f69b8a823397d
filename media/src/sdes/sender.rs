//! Sealing the voice of many talkers for one SDES listener.

use std::hash::{BuildHasher, RandomState};

use super::Key;
use super::transform::{Place, Transform};
use crate::rtp;
use crate::srtp::{Error, Window};

/// How many SSRCs a listener is shown under one key.
const MAX_STREAMS: usize = 256;

/// A longer step is a talker's new numbering, not loss (RFC 3550 A.1).
const MAX_DROPOUT: u64 = 3000;

/// A stream starts no later, lest the listener lose all before the wrap and miscount rollovers.
const LATEST_START: u16 = 0xff00;

/// How many packets back a duplicate is recognised.
const RECENT: usize = 16;

/// How many times a listener's key may change.
const MAX_KEYS: usize = 4096;

/// One SSRC as the listener sees it.
#[derive(Debug)]
struct Stream {
    ssrc: u32,
    /// The talker's SSRC. It differs once there have been more talkers than streams.
    source: u32,
    /// From the talker's sequence numbers to the listener's.
    offset: u16,
    sent: Window,
}

impl Stream {
    /// The index that keeps the talker's order and gaps, if it is free.
    fn natural_index(&self, sequence: u16) -> Option<u64> {
        let index = self.sent.estimate(sequence.wrapping_add(self.offset));
        let usable = index <= self.sent.top() + MAX_DROPOUT && self.sent.check(index).is_ok();
        usable.then_some(index)
    }

    /// Carries on after the highest index sent.
    fn resume(&mut self, sequence: u16) -> u64 {
        let index = self.sent.top() + 1;
        self.offset = (index as u16).wrapping_sub(sequence);
        index
    }
}

/// Seals voice for one listener, whatever the talkers' numbering.
///
/// A talker's SSRC and sequence numbers are kept where that is safe. Otherwise packets are
/// renumbered, so that every stream starts at rollover counter zero and no index is used twice. After
/// 256 SSRCs, a new talker takes over the stream that has been silent longest.
#[derive(Debug)]
pub struct Sender {
    key: Key,
    /// Absent under a key that was used before, whose indexes are no longer known.
    transform: Option<Transform>,
    /// The latest comes last.
    streams: Vec<Stream>,
    hasher: RandomState,
    recent_packets: [u64; RECENT],
    earlier_keys: Vec<u64>,
}

impl Sender {
    /// The key must be fresh: no other sender may ever use it.
    pub fn new(key: Key) -> Self {
        Self {
            transform: Some(Transform::new(&key)),
            key,
            streams: Vec::new(),
            hasher: RandomState::new(),
            recent_packets: [0; RECENT],
            earlier_keys: Vec::new(),
        }
    }

    /// Takes the key of a new offer or answer. If it is unchanged, so is the state. Otherwise it must
    /// be fresh: nothing is sealed under an earlier key, even with another suite.
    pub fn rekey(&mut self, key: Key) {
        if key == self.key {
            return;
        }
        if self.earlier_keys.len() < MAX_KEYS {
            let print = self.hasher.hash_one(&self.key.material[..16]);
            self.earlier_keys.push(print);
        }
        let print = self.hasher.hash_one(&key.material[..16]);
        let fresh = self.earlier_keys.len() < MAX_KEYS && !self.earlier_keys.contains(&print);
        self.transform = fresh.then(|| Transform::new(&key));
        self.key = key;
        self.streams.clear();
    }

    /// Fetches its state into the cache.
    pub(crate) fn warm(&self) {
        std::hint::black_box((self.streams.last().map(|it| it.source), self.recent_packets));
        self.transform.iter().for_each(Transform::warm);
    }

    /// Lets recent packets be sealed again, under new indexes, because they went astray.
    pub(crate) fn allow_repeats(&mut self) {
        self.recent_packets = [0; RECENT];
    }

    /// Seals the RTP packet `buffer[start..]`. An exact duplicate of a recent packet is refused as
    /// [`Error::Replayed`].
    pub fn seal(&mut self, buffer: &mut Vec<u8>, start: usize) -> Result<(), Error> {
        let packet = buffer.get_mut(start..).ok_or(Error::Malformed)?;
        let view = rtp::Packet::parse(packet)?;
        let (header, header_len) = (view.header(), view.header_len());
        let (ssrc, index) = self.number(&header, self.hasher.hash_one(&*packet))?;
        rtp::renumber(packet, index as u16, ssrc);

        let place = Place {
            ssrc,
            index,
            header_len,
        };
        let transform = self.transform.as_ref().ok_or(Error::Exhausted)?;
        transform.seal(buffer, start, place)
    }

    /// Takes an unused SSRC and index for the packet with this header and hash.
    fn number(&mut self, header: &rtp::Header, hash: u64) -> Result<(u32, u64), Error> {
        let rtp::Header { sequence, ssrc, .. } = *header;
        let recent = &mut self.recent_packets[usize::from(sequence) % RECENT];
        let duplicate = std::mem::replace(recent, hash) == hash;

        let (mut stream, index) = match self.streams.iter().rposition(|s| s.source == ssrc) {
            Some(at) => {
                let natural = self.streams[at].natural_index(sequence);
                if natural.is_none() && duplicate {
                    return Err(Error::Replayed);
                }
                let mut stream = self.streams.remove(at);
                let index = natural.unwrap_or_else(|| stream.resume(sequence));
                (stream, index)
            }
            None if self.streams.len() == MAX_STREAMS => {
                let own = self.streams.iter().position(|s| s.ssrc == ssrc);
                let mut stream = self.streams.remove(own.unwrap_or(0));
                stream.source = ssrc;
                let index = stream.resume(sequence);
                (stream, index)
            }
            None => {
                let offset = if sequence > LATEST_START { 1 << 15 } else { 0 };
                let stream = Stream {
                    ssrc,
                    source: ssrc,
                    offset,
                    sent: Window::default(),
                };
                (stream, sequence.wrapping_add(offset).into())
            }
        };
        stream.sent.mark(index);
        let ssrc = stream.ssrc;
        self.streams.push(stream);
        Ok((ssrc, index))
    }
}
