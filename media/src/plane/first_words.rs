//! The start of a call, kept for invited listeners who are not yet reachable.
//!
//! With automatic commencement the caller is answered, and talks, before the others have answered.
//! Those who are there hear it live. Each latecomer gets all of it at once, and
//! live voice from then on, so nobody waits for the slowest.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

/// Three seconds of G.711, and six of AMR-WB in the 3GPP profile of SRTP.
const MAX_BYTES: usize = 32 * 1024;

/// The talker's serial, the relabel flag and the length.
const HEADER_LEN: usize = 7;

/// Voice packets in the order in which they passed the gate.
#[derive(Debug, Serialize, Deserialize)]
pub(super) struct Recording(Vec<u8>);

/// One packet of a [`Recording`].
pub(super) struct Kept<'a> {
    /// The serial of the talker's ticket.
    pub(super) talker: u32,
    pub(super) relabel: bool,
    pub(super) bytes: &'a [u8],
}

impl Recording {
    /// Allocates all that it will ever need.
    pub(super) fn new() -> Self {
        Self(Vec::with_capacity(MAX_BYTES))
    }

    /// Appends a packet, and tells whether there was room.
    pub(super) fn push(&mut self, packet: &Kept<'_>) -> bool {
        let fits = self.0.len() + HEADER_LEN + packet.bytes.len() <= MAX_BYTES;
        if fits {
            self.0.extend(packet.talker.to_ne_bytes());
            self.0.push(packet.relabel.into());
            self.0.extend((packet.bytes.len() as u16).to_ne_bytes());
            self.0.extend_from_slice(packet.bytes);
        }
        fits
    }

    /// A copy that other loops can read.
    pub(super) fn snapshot(&self) -> Arc<Self> {
        Arc::new(Self(self.0.clone()))
    }

    pub(super) fn packets(&self) -> impl Iterator<Item = Kept<'_>> {
        let mut rest = &self.0[..];
        std::iter::from_fn(move || {
            let (&[a, b, c, d, relabel, low, high], body) = rest.split_first_chunk()?;
            let bytes;
            (bytes, rest) = body.split_at_checked(u16::from_ne_bytes([low, high]).into())?;
            Some(Kept {
                talker: u32::from_ne_bytes([a, b, c, d]),
                relabel: relabel != 0,
                bytes,
            })
        })
    }
}
