//! Datagrams from audio ports, which are handled some at a time.
//!
//! A stream has a packet every 20 ms, and by then its state has left the cache. The packet's way leads
//! through a dozen tables, each found by the last, so alone it waits for memory a dozen times. Taken
//! step by step for many packets, those waits overlap.

use std::net::SocketAddr;
use std::ops::Range;

use super::ports::Lane;

/// More than a CPU has reads under way, and few enough that their state fits its cache.
pub(super) const BATCH: usize = 32;

#[derive(Debug, Default)]
pub(super) struct Arrivals {
    datagrams: Vec<(Lane, SocketAddr, Range<usize>)>,
    bytes: Vec<u8>,
}

impl Arrivals {
    /// With room for a batch of the largest datagrams, so that it never allocates.
    pub(super) fn new() -> Self {
        Self {
            datagrams: Vec::with_capacity(BATCH),
            bytes: Vec::with_capacity(BATCH * 2048),
        }
    }

    pub(super) fn len(&self) -> usize {
        self.datagrams.len()
    }

    pub(super) fn push(&mut self, lane: Lane, from: SocketAddr, bytes: &[u8]) {
        let start = self.bytes.len();
        self.bytes.extend_from_slice(bytes);
        self.datagrams.push((lane, from, start..self.bytes.len()));
    }

    pub(super) fn sources(&self) -> impl Iterator<Item = (Lane, SocketAddr)> {
        self.datagrams.iter().map(|&(lane, from, _)| (lane, from))
    }

    /// Hands each to `handle` in the order of their arrival, and forgets them.
    pub(super) fn drain(&mut self, mut handle: impl FnMut(Lane, SocketAddr, &mut [u8])) {
        for (lane, from, range) in self.datagrams.drain(..) {
            handle(lane, from, &mut self.bytes[range]);
        }
        self.bytes.clear();
    }
}
