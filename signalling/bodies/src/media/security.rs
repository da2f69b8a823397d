//! How speech is protected, and the keys of SDES (RFC 4568, RFC 7714 14.1).

use std::fmt;
use std::sync::Arc;

use base64::Engine;
use keyup_sip::Piece;
use rand::CryptoRng;
use serde::{Deserialize, Serialize};
use zeroize::Zeroizing;

use crate::mikey::BASE64;

/// The longest master key with its salt.
const MAX_KEY: usize = 44;

/// The transport profile of speech.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub enum Security {
    /// `RTP/AVP`.
    #[default]
    Plain,
    /// `RTP/SAVP` without `a=crypto`: SRTP under a key that only the clients hold.
    EndToEnd,
    /// `RTP/SAVP` with `a=crypto`: SRTP for this hop, sent under this key by the describing side.
    Sdes(Arc<Crypto>),
}

impl Security {
    /// What answers this offer: the same profile, and for SDES the same tag and suite with a
    /// fresh key (RFC 4568 5.1.2).
    pub fn answer(&self, rng: &mut (impl CryptoRng + ?Sized)) -> Self {
        match self {
            Self::Sdes(offer) => {
                Self::Sdes(Arc::new(Crypto::generate(offer.tag, offer.suite, rng)))
            }
            other => other.clone(),
        }
    }

    /// Whether one of the two can answer the other.
    pub(super) fn matches(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Sdes(a), Self::Sdes(b)) => (a.tag, a.suite) == (b.tag, b.suite),
            _ => self == other,
        }
    }
}

/// An SRTP crypto suite.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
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
    /// The suite with this name, in any case.
    pub fn from_name(name: &str) -> Option<Self> {
        use Suite::*;
        [
            AesCm128HmacSha1_80,
            AesCm128HmacSha1_32,
            AeadAes128Gcm,
            AeadAes256Gcm,
        ]
        .into_iter()
        .find(|suite| suite.name().eq_ignore_ascii_case(name))
    }

    /// The name in `a=crypto`.
    pub const fn name(self) -> &'static str {
        match self {
            Self::AesCm128HmacSha1_80 => "AES_CM_128_HMAC_SHA1_80",
            Self::AesCm128HmacSha1_32 => "AES_CM_128_HMAC_SHA1_32",
            Self::AeadAes128Gcm => "AEAD_AES_128_GCM",
            Self::AeadAes256Gcm => "AEAD_AES_256_GCM",
        }
    }

    /// The length of the master key and the master salt together.
    const fn key_length(self) -> usize {
        match self {
            Self::AesCm128HmacSha1_80 | Self::AesCm128HmacSha1_32 => 16 + 14,
            Self::AeadAes128Gcm => 16 + 12,
            Self::AeadAes256Gcm => 32 + 12,
        }
    }
}

/// One `a=crypto` attribute. `Debug` does not show its key, which is wiped when it is dropped.
#[derive(Clone, PartialEq, Eq)]
pub struct Crypto {
    tag: u32,
    suite: Suite,
    key: Zeroizing<[u8; MAX_KEY]>,
}

impl Crypto {
    /// An attribute with a fresh key.
    pub fn generate(tag: u32, suite: Suite, rng: &mut (impl CryptoRng + ?Sized)) -> Self {
        let mut key = Zeroizing::new([0; MAX_KEY]);
        rng.fill_bytes(&mut key[..suite.key_length()]);
        Self { tag, suite, key }
    }

    /// The number by which an answer names the attribute that it accepts.
    pub fn tag(&self) -> u32 {
        self.tag
    }

    /// The suite.
    pub fn suite(&self) -> Suite {
        self.suite
    }

    /// The master key followed by the master salt.
    pub fn key(&self) -> &[u8] {
        &self.key[..self.suite.key_length()]
    }

    /// Reads the attribute's value, unless it asks for what we do not do: another suite, several
    /// keys, an MKI, or a session parameter that may not be ignored (RFC 4568 6.3.7).
    pub(super) fn parse(value: &str) -> Option<Self> {
        let mut words = value.split_ascii_whitespace();
        let tag = words.next().filter(|tag| tag.len() <= 9)?.parse().ok()?;
        let suite = Suite::from_name(words.next()?)?;
        let (method, info) = words.next()?.split_once(':')?;
        let (encoded, lifetime) = info.split_once('|').unwrap_or((info, ""));
        let usable = method.eq_ignore_ascii_case("inline")
            && lifetime.bytes().all(|b| b.is_ascii_digit() || b == b'^')
            && words.all(|word| word.starts_with('-') || word.starts_with("WSH="));

        let mut key = Zeroizing::new([0; MAX_KEY]);
        let length = BASE64.decode_slice(encoded, &mut *key).ok()?;
        (usable && length == suite.key_length()).then_some(Self { tag, suite, key })
    }

    /// Appends the attribute's value, key and all.
    pub(super) fn write(&self, out: &mut Vec<u8>) {
        let mut encoded = Zeroizing::new([0; MAX_KEY.div_ceil(3) * 4]);
        let length = BASE64
            .encode_slice(self.key(), &mut *encoded)
            .expect("there is room for the longest key");
        (
            self.tag,
            " ",
            self.suite.name(),
            " inline:",
            &encoded[..length],
        )
            .put(out);
    }
}

impl fmt::Debug for Crypto {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Crypto")
            .field("tag", &self.tag)
            .field("suite", &self.suite)
            .finish_non_exhaustive()
    }
}

/// With its key, so only for what is encrypted in turn.
impl Serialize for Crypto {
    fn serialize<S: serde::Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        (self.tag, self.suite, self.key()).serialize(to)
    }
}

impl<'de> Deserialize<'de> for Crypto {
    fn deserialize<D: serde::Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        let (tag, suite, bytes): (_, Suite, Zeroizing<Vec<u8>>) = Deserialize::deserialize(from)?;
        if bytes.len() != suite.key_length() {
            return Err(serde::de::Error::custom("the key does not fit its suite"));
        }
        let mut key = Zeroizing::new([0; MAX_KEY]);
        key[..bytes.len()].copy_from_slice(&bytes);
        Ok(Self { tag, suite, key })
    }
}
