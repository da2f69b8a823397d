//! SRTP keyed by `a=crypto` (RFC 4568), which the server terminates.

mod receiver;
mod sender;
mod transform;

use std::fmt;

use rand::CryptoRng;
use zeroize::Zeroizing;

pub use receiver::Receiver;
pub use sender::Sender;

/// A crypto suite.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Suite {
    /// `AES_CM_128_HMAC_SHA1_80`.
    AesCm128HmacSha1_80,
    /// `AES_CM_128_HMAC_SHA1_32`.
    AesCm128HmacSha1_32,
    /// `AEAD_AES_128_GCM`.
    AeadAes128Gcm,
    /// `AEAD_AES_256_GCM`.
    AeadAes256Gcm,
}

impl Suite {
    /// Every suite, the strongest first.
    pub const ALL: &[Self] = &[
        Self::AeadAes256Gcm,
        Self::AeadAes128Gcm,
        Self::AesCm128HmacSha1_80,
        Self::AesCm128HmacSha1_32,
    ];

    /// Its name in SDP.
    pub fn name(self) -> &'static str {
        match self {
            Self::AesCm128HmacSha1_80 => "AES_CM_128_HMAC_SHA1_80",
            Self::AesCm128HmacSha1_32 => "AES_CM_128_HMAC_SHA1_32",
            Self::AeadAes128Gcm => "AEAD_AES_128_GCM",
            Self::AeadAes256Gcm => "AEAD_AES_256_GCM",
        }
    }

    /// The suite with this name, in any case (RFC 4568 4).
    pub fn from_name(name: &str) -> Option<Self> {
        let mut suites = Self::ALL.iter().copied();
        suites.find(|suite| suite.name().eq_ignore_ascii_case(name))
    }

    fn key_len(self) -> usize {
        match self {
            Self::AeadAes256Gcm => 32,
            _ => 16,
        }
    }

    fn material_len(self) -> usize {
        match self {
            Self::AesCm128HmacSha1_80 | Self::AesCm128HmacSha1_32 => self.key_len() + 14,
            Self::AeadAes128Gcm | Self::AeadAes256Gcm => self.key_len() + 12,
        }
    }

    fn tag_len(self) -> usize {
        match self {
            Self::AesCm128HmacSha1_80 => 10,
            Self::AesCm128HmacSha1_32 => 4,
            Self::AeadAes128Gcm | Self::AeadAes256Gcm => 16,
        }
    }
}

/// Key material of the wrong length for its suite.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{} takes {} bytes of key and salt, not {found}", suite.name(), suite.material_len())]
pub struct KeyLengthError {
    suite: Suite,
    found: usize,
}

/// One direction's suite, master key and master salt.
#[derive(Clone, PartialEq, Eq)]
pub struct Key {
    suite: Suite,
    material: Zeroizing<Vec<u8>>,
}

impl Key {
    /// Takes the decoded `inline:` value: the key, then the salt.
    pub fn new(suite: Suite, material: &[u8]) -> Result<Self, KeyLengthError> {
        let found = material.len();
        if found != suite.material_len() {
            return Err(KeyLengthError { suite, found });
        }
        let material = material.to_vec().into();
        Ok(Self { suite, material })
    }

    /// Makes a fresh key.
    pub fn random(suite: Suite, rng: &mut impl CryptoRng) -> Self {
        let mut material = Zeroizing::new(vec![0; suite.material_len()]);
        rng.fill_bytes(&mut material);
        Self { suite, material }
    }

    /// Its suite.
    pub fn suite(&self) -> Suite {
        self.suite
    }

    /// The key, then the salt, to be encoded after `inline:`.
    pub fn material(&self) -> &[u8] {
        &self.material
    }
}

impl fmt::Debug for Key {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Key({})", self.suite.name())
    }
}
