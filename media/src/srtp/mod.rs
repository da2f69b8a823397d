//! The 3GPP profile of SRTP and SRTCP (TS 33.180 7.5): AEAD_AES_128_GCM (RFC 7714) with an MKI.
//!
//! Everything works in place. To seal, write the packet at the end of a buffer and say where it
//! starts; the trailer is appended. To open, hand over the datagram and get the clear packet, which
//! is its front. A packet that fails to open is left unusable.
//!
//! [`Sender`] and [`Receiver`] keep rollover counters and replay windows. [`RtpCipher`] and
//! [`RtcpCipher`] keep nothing and take the index from the caller.

mod cipher;
mod keys;
mod stream;
mod window;

pub use cipher::{Mki, Rollover, RtcpCipher, RtpCipher};
pub use keys::MasterKey;
pub use stream::{Receiver, Sender};

pub(crate) use cipher::{Gcm, RtcpTrailer};
pub(crate) use keys::SessionKey;
pub(crate) use window::{SparseWindow, Window, Windows};

/// Why a packet was not sealed or opened.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The header or trailer is cut short, or the version is wrong.
    #[error("the packet's header or trailer is malformed")]
    Malformed,
    /// The MKI names another key.
    #[error("the packet's MKI names another key")]
    UnknownKey,
    /// An SRTCP packet is authenticated only.
    #[error("the SRTCP packet is not encrypted")]
    NotEncrypted,
    /// The tag is wrong.
    #[error("the packet failed authentication")]
    Authentication,
    /// The index was used before, or is too old to tell.
    #[error("the packet's index was used before, or is too old to tell")]
    Replayed,
    /// The key has no indexes or sources left.
    #[error("the key has protected all that it may; a new key is needed")]
    Exhausted,
}

impl From<crate::rtp::Error> for Error {
    fn from(_: crate::rtp::Error) -> Self {
        Self::Malformed
    }
}
