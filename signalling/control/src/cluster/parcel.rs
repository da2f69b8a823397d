//! What one loop sends a loop of another node: a [`Parcel`], and after it any bytes that it is about.

use std::fmt;
use std::net::SocketAddr;

use keyup_media::Internal;
use keyup_reactor::{LoopId, SocketId, StreamId};
use keyup_sip::agent::SharedFlow;
use serde::{Deserialize, Serialize};

use crate::participating::Commission;
use crate::requests::{ToControlling, ToParticipating};

#[derive(Serialize, Deserialize)]
pub(super) enum Parcel {
    /// A relayed packet with this tag. It must stay the first, for [`is_packet`].
    Packet([u64; 2]),
    Participating(ToParticipating),
    Controlling(ToControlling),
    Media(Internal),
    /// A SIP message that has arrived.
    Sip(SharedFlow, Commission),
    /// One to send from this socket.
    Datagram(SocketId, SocketAddr),
    /// One that this loop writes to a connection.
    Write(LoopId, StreamId),
    Close(StreamId),
    Gone(StreamId),
    Announced(LoopId, u64),
}

impl Parcel {
    /// Appends it and `bytes`, and tells whether it can cross. A trace cannot.
    pub(super) fn write(&self, bytes: &[u8], out: &mut Vec<u8>) -> bool {
        let is_written = postcard::to_io(self, &mut *out).is_ok();
        out.extend_from_slice(bytes);
        is_written
    }
}

pub(super) fn is_packet(encoded: &[u8]) -> bool {
    encoded.first() == Some(&0)
}

/// A parcel as it came off a link.
pub(crate) struct Sealed(pub(super) Box<[u8]>);

impl Sealed {
    pub(super) fn open(&mut self) -> Option<(Parcel, &mut [u8])> {
        let (parcel, rest) = postcard::take_from_bytes(&self.0).ok()?;
        let start = self.0.len() - rest.len();
        Some((parcel, &mut self.0[start..]))
    }
}

/// Leaves out the bytes, which may hold credentials.
impl fmt::Debug for Sealed {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Sealed({} bytes)", self.0.len())
    }
}
