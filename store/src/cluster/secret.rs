//! The keys that follow from a cluster's secret.

use std::fmt;

use aws_lc_rs::aead::{AES_256_GCM, Aad, LessSafeKey, Nonce, UnboundKey};
use aws_lc_rs::hmac;

const SALT: usize = 24;

/// What all nodes of a cluster know.
#[derive(Clone)]
pub struct Secret(hmac::Key);

impl Secret {
    /// That of a text, which must be too long and random to guess.
    pub fn new(text: &str) -> Self {
        let extracted = hmac::sign(
            &hmac::Key::new(hmac::HMAC_SHA256, b"keyup cluster"),
            text.as_bytes(),
        );
        Self(hmac::Key::new(hmac::HMAC_SHA256, extracted.as_ref()))
    }

    /// The key for one purpose.
    pub fn key_for(&self, purpose: &str) -> [u8; 32] {
        self.derive(b"purpose", purpose.as_bytes())
    }

    fn derive(&self, label: &[u8; 7], input: &[u8]) -> [u8; 32] {
        let tag = hmac::sign(&self.0, &[label, input].concat());
        std::array::from_fn(|at| tag.as_ref()[at])
    }

    /// Each value has a key of its own, since a cluster seals more than random nonces allow one key.
    fn cipher(&self, salt: &[u8]) -> (LessSafeKey, Nonce) {
        let key = UnboundKey::new(&AES_256_GCM, &self.derive(b"sealing", salt));
        let key = LessSafeKey::new(key.expect("the key has 32 bytes"));
        (key, Nonce::assume_unique_for_key([0; 12]))
    }

    /// Encrypts `text`, so that it opens only as `context`.
    pub fn seal(&self, context: &str, text: &[u8]) -> Vec<u8> {
        let salt: [u8; SALT] = rand::random();
        let ((key, nonce), mut sealed) = (
            self.cipher(&salt),
            Vec::with_capacity(SALT + text.len() + 16),
        );
        sealed.extend(salt);
        sealed.extend_from_slice(text);
        let tag = key.seal_in_place_separate_tag(nonce, Aad::from(context), &mut sealed[SALT..]);
        sealed.extend_from_slice(tag.expect("a value is far below 64 GiB").as_ref());
        sealed
    }

    /// What was [sealed](Self::seal) under this secret and for this context.
    pub fn open(&self, context: &str, sealed: &[u8]) -> Option<Vec<u8>> {
        let (salt, body) = sealed.split_at_checked(SALT)?;
        let ((key, nonce), mut text) = (self.cipher(salt), body.to_vec());
        let length = key
            .open_in_place(nonce, Aad::from(context), &mut text)
            .ok()?
            .len();
        text.truncate(length);
        Some(text)
    }
}

impl fmt::Debug for Secret {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Secret(..)")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn value_opens_only_whole_and_with_its_secret_and_context() {
        let secret = Secret::new("one secret");
        let sealed = secret.seal("key", b"a password");
        assert_eq!(secret.open("key", &sealed).unwrap(), b"a password");
        assert_ne!(secret.seal("key", b"a password"), sealed);
        assert_eq!(secret.open("other key", &sealed), None);
        assert_eq!(Secret::new("another").open("key", &sealed), None);
        for at in 0..sealed.len() {
            let mut altered = sealed.clone();
            altered[at] ^= 1;
            assert_eq!(secret.open("key", &altered), None);
            assert_eq!(secret.open("key", &sealed[..at]), None);
        }
    }
}
