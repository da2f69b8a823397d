//! The XML protection key and what is derived from it (TS 33.180 F.1.4).

use std::fmt;

use aws_lc_rs::aead::{AES_128_GCM, Aad, LessSafeKey, Nonce, UnboundKey};
use hmac::{Hmac, Mac};
use rand::CryptoRng;
use sha2::Sha256;
use zeroize::Zeroizing;

use crate::xml::Element;
use crate::{DSIG, b64};

pub(crate) const IV_LEN: usize = 12;

const FC_CONFIDENTIALITY: u8 = 0x51;
const FC_INTEGRITY: u8 = 0x52;

/// The identifier of a key: a purpose tag in the top four bits, then 28 random bits.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct KeyId(u32);

impl KeyId {
    /// The identifier with this value.
    pub const fn new(value: u32) -> Self {
        Self(value)
    }

    /// The identifier's value.
    pub const fn get(self) -> u32 {
        self.0
    }

    pub(crate) fn from_base64(text: &str) -> Option<Self> {
        b64::decode_array(text).map(u32::from_be_bytes).map(Self)
    }

    /// The key that the `KeyInfo` under `parent` names.
    pub(crate) fn named_in(parent: Element<'_>) -> Option<Self> {
        let name = parent.child(DSIG, "KeyInfo")?.child(DSIG, "KeyName")?;
        Self::from_base64(&name.text())
    }
}

impl fmt::Display for KeyId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:08x}", self.0)
    }
}

impl fmt::Debug for KeyId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "KeyId({self})")
    }
}

/// Why encrypted content could not be read.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum DecryptError {
    /// The named piece is missing or cannot be read.
    #[error("the encrypted content has no valid {0}")]
    Malformed(&'static str),
    /// The algorithm is not AES-128-GCM.
    #[error("the content is encrypted with an algorithm other than AES-128-GCM")]
    Algorithm,
    /// The content names another key.
    #[error("the content is encrypted under the unknown key {0}")]
    UnknownKey(KeyId),
    /// The authentication tag does not match.
    #[error("the encrypted content was altered, or its key differs from ours")]
    Authentication,
}

/// The encryption and signing keys of one hop, derived from a CSK or an SPK.
///
/// Derive it once and keep it. The keys are wiped when it is dropped.
pub struct Xpk {
    id: KeyId,
    // Expanded, the two would take 2 kB for each user, and longer to fetch from memory than to expand.
    encryption: Zeroizing<[u8; 16]>,
    signing: Zeroizing<[u8; 16]>,
}

impl Xpk {
    /// Derives the keys from `key`. `identity` is the client's MCPTT ID for a CSK, and the
    /// sender's public service identity for an SPK; both ends must spell it alike.
    pub fn derive(id: KeyId, key: &[u8; 16], identity: &str) -> Self {
        Self {
            id,
            encryption: kdf(key, FC_CONFIDENTIALITY, identity, id),
            signing: kdf(key, FC_INTEGRITY, identity, id),
        }
    }

    /// The identifier that protected content carries.
    pub fn id(&self) -> KeyId {
        self.id
    }

    /// The HMAC of `text`, to be finished or verified.
    pub(crate) fn mac(&self, text: &[u8]) -> Hmac<Sha256> {
        hmac(&self.signing).chain_update(text)
    }

    fn cipher(&self) -> LessSafeKey {
        let key = UnboundKey::new(&AES_128_GCM, &*self.encryption);
        LessSafeKey::new(key.expect("the key has 128 bits"))
    }

    pub(crate) fn write_id(&self, engine: &base64::engine::GeneralPurpose, out: &mut Vec<u8>) {
        b64::append(engine, &self.id.0.to_be_bytes(), out);
    }

    /// Encrypts `out[start..]` in place under a fresh IV, appends the tag, and returns the IV.
    pub(crate) fn seal_tail(
        &self,
        start: usize,
        rng: &mut (impl CryptoRng + ?Sized),
        out: &mut Vec<u8>,
    ) -> [u8; IV_LEN] {
        let mut iv = [0; IV_LEN];
        rng.fill_bytes(&mut iv);
        let nonce = Nonce::assume_unique_for_key(iv);
        let tag = self
            .cipher()
            .seal_in_place_separate_tag(nonce, Aad::empty(), &mut out[start..])
            .expect("a message is far below the 64 GiB that GCM allows");
        out.extend_from_slice(tag.as_ref());
        iv
    }

    /// Decrypts `sealed[start..]`, a ciphertext followed by its tag.
    pub(crate) fn open(
        &self,
        iv: [u8; IV_LEN],
        mut sealed: Vec<u8>,
        start: usize,
    ) -> Result<String, DecryptError> {
        let nonce = Nonce::assume_unique_for_key(iv);
        let length = self
            .cipher()
            .open_within(nonce, Aad::empty(), &mut sealed, start..)
            .map_err(|_| DecryptError::Authentication)?
            .len();
        sealed.truncate(length);
        String::from_utf8(sealed).map_err(|_| DecryptError::Malformed("UTF-8 plaintext"))
    }
}

impl fmt::Debug for Xpk {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Xpk")
            .field("id", &self.id)
            .finish_non_exhaustive()
    }
}

fn hmac(key: &[u8; 16]) -> Hmac<Sha256> {
    Hmac::new_from_slice(key).expect("HMAC takes any key")
}

/// The KDF of TS 33.220 B.2, cut to its 128 least significant bits. F.1.4 prints a fixed value for
/// both lengths; the KDF defines them as those of the parameters.
fn kdf(master: &[u8; 16], function: u8, identity: &str, id: KeyId) -> Zeroizing<[u8; 16]> {
    let identity_length = u16::try_from(identity.len()).unwrap_or(u16::MAX);
    let mac = hmac(master)
        .chain_update([function])
        .chain_update(identity)
        .chain_update(identity_length.to_be_bytes())
        .chain_update(id.0.to_be_bytes())
        .chain_update(4u16.to_be_bytes());
    let output = Zeroizing::new(<[u8; 32]>::from(mac.finalize().into_bytes()));
    let mut key = Zeroizing::new([0; 16]);
    key.copy_from_slice(&output[16..]);
    key
}

#[cfg(test)]
mod tests {
    use super::*;

    const KEY: [u8; 16] = 0x0001_0203_0405_0607_0809_0a0b_0c0d_0e0f_u128.to_be_bytes();
    const ID: KeyId = KeyId::new(0x2ddd_5bf0);

    /// No vector is published; these were computed with Python's `hmac` module.
    #[test]
    fn keys_are_the_last_half_of_the_kdf_output() {
        let derive = |fc| u128::from_be_bytes(*kdf(&KEY, fc, "sip:alice@mcptt.example.org", ID));
        assert_eq!(
            derive(FC_CONFIDENTIALITY),
            0xfe408b470b2d74b6afac5706516f2744
        );
        assert_eq!(derive(FC_INTEGRITY), 0x9b79ebbcbcfc7a587d033d023b6709d5);
    }

    #[test]
    fn debug_shows_the_identifier_alone() {
        let xpk = Xpk::derive(ID, &KEY, "sip:alice@mcptt.example.org");
        assert_eq!(format!("{xpk:?}"), "Xpk { id: KeyId(2ddd5bf0), .. }");
    }

    #[test]
    fn keys_can_be_shared_between_threads() {
        let xpk = std::sync::Arc::new(Xpk::derive(ID, &KEY, "sip:alice@mcptt.example.org"));
        assert_eq!(std::thread::spawn(move || xpk.id()).join().unwrap(), ID);
    }
}
