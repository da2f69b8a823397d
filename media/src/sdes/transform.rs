//! The packet transforms of RFC 3711 and RFC 7714, in place and at an index that the caller chooses.

use std::fmt;
use std::hint::black_box;

use aes::cipher::{BlockEncrypt, KeyInit};
use aes::{Aes128Enc, Aes256Enc, Block};
use aws_lc_rs::aead::{AES_128_GCM, AES_256_GCM};
use hmac::{Hmac, Mac};
use sha1::Sha1;
use zeroize::Zeroizing;

use super::{Key, Suite};
use crate::srtp::{Error, Gcm};

/// The labels of RFC 3711 4.3.2.
const ENCRYPTION: u8 = 0;
const AUTHENTICATION: u8 = 1;
const SALT: u8 = 2;

/// Where a packet stands in its stream, and where its payload starts.
#[derive(Clone, Copy)]
pub(super) struct Place {
    pub(super) ssrc: u32,
    pub(super) index: u64,
    pub(super) header_len: usize,
}

enum Cipher {
    CounterMode(Box<CounterMode>),
    Gcm(Gcm),
}

/// One direction's session keys.
pub(super) struct Transform {
    cipher: Cipher,
    tag_len: usize,
}

struct CounterMode {
    aes: Aes128Enc,
    /// In the top 112 bits.
    salt: Zeroizing<u128>,
    mac: Hmac<Sha1>,
}

/// Adds the key stream that starts at the counter `first` (RFC 3711 4.1.1).
fn apply(
    aes: &impl BlockEncrypt<BlockSize = aes::cipher::consts::U16>,
    first: u128,
    bytes: &mut [u8],
) {
    for (step, chunk) in (0..).zip(bytes.chunks_mut(16)) {
        let mut block = Block::from(first.wrapping_add(step).to_be_bytes());
        aes.encrypt_block(&mut block);
        (chunk.iter_mut().zip(block)).for_each(|(byte, key)| *byte ^= key);
    }
}

/// A session key or salt, at the rate 0 (RFC 3711 4.3.1, RFC 7714 11).
fn derive<const N: usize>(key: &Key, label: u8) -> Zeroizing<[u8; N]> {
    let (master, salt) = key.material.split_at(key.suite.key_len());
    let mut counter = Zeroizing::new([0; 16]);
    counter[..salt.len()].copy_from_slice(salt);
    counter[7] ^= label;
    let (first, mut derived) = (u128::from_be_bytes(*counter), Zeroizing::new([0; N]));
    match key.suite {
        Suite::AeadAes256Gcm => apply(&Aes256Enc::new(master.into()), first, &mut *derived),
        _ => apply(&Aes128Enc::new(master.into()), first, &mut *derived),
    }
    derived
}

impl Transform {
    pub(super) fn new(key: &Key) -> Self {
        let secret = derive::<32>(key, ENCRYPTION);
        let secret = &secret[..key.suite.key_len()];
        let cipher = match key.suite {
            Suite::AeadAes128Gcm => Cipher::Gcm(Gcm::new(&AES_128_GCM, secret, derive(key, SALT))),
            Suite::AeadAes256Gcm => Cipher::Gcm(Gcm::new(&AES_256_GCM, secret, derive(key, SALT))),
            Suite::AesCm128HmacSha1_80 | Suite::AesCm128HmacSha1_32 => {
                let mac = <Hmac<Sha1> as Mac>::new_from_slice(&*derive::<20>(key, AUTHENTICATION));
                Cipher::CounterMode(Box::new(CounterMode {
                    aes: Aes128Enc::new(secret.into()),
                    salt: (u128::from_be_bytes(*derive(key, SALT)) & !0xffff).into(),
                    mac: mac.expect("HMAC takes any key"),
                }))
            }
        };
        let tag_len = key.suite.tag_len();
        Self { cipher, tag_len }
    }

    /// Fetches the keys into the cache, where they are ours to read.
    pub(super) fn warm(&self) {
        if let Cipher::CounterMode(cipher) = &self.cipher {
            let mut block = Block::from(cipher.salt.to_be_bytes());
            cipher.aes.encrypt_block(&mut block);
            black_box((block, cipher.mac.clone()));
        }
    }

    /// Seals the RTP packet `buffer[start..]`.
    pub(super) fn seal(&self, buffer: &mut Vec<u8>, start: usize, at: Place) -> Result<(), Error> {
        let packet = &mut buffer[start..];
        match &self.cipher {
            Cipher::CounterMode(cipher) => {
                cipher.apply(packet, at);
                let tag = cipher.mac(packet, at).finalize().into_bytes();
                buffer.extend_from_slice(&tag[..self.tag_len]);
            }
            Cipher::Gcm(gcm) => {
                let (header, payload) = packet.split_at_mut(at.header_len);
                let tag = gcm.seal(gcm.nonce(at.ssrc, at.index), header, payload)?;
                buffer.extend_from_slice(tag.as_ref());
            }
        }
        Ok(())
    }

    /// Opens an SRTP packet that has room for its tag, and returns the RTP packet.
    pub(super) fn open<'a>(&self, packet: &'a mut [u8], at: Place) -> Result<&'a mut [u8], Error> {
        let end = packet.len() - self.tag_len;
        match &self.cipher {
            Cipher::CounterMode(cipher) => {
                let (covered, tag) = packet.split_at_mut(end);
                let verdict = cipher.mac(covered, at).verify_truncated_left(tag);
                verdict.map_err(|_| Error::Authentication)?;
                cipher.apply(covered, at);
            }
            Cipher::Gcm(gcm) => {
                let (header, secret) = packet.split_at_mut(at.header_len);
                gcm.open(gcm.nonce(at.ssrc, at.index), header, secret)?;
            }
        }
        Ok(&mut packet[..end])
    }
}

impl CounterMode {
    fn apply(&self, packet: &mut [u8], at: Place) {
        let first = *self.salt ^ u128::from(at.ssrc) << 64 ^ u128::from(at.index) << 16;
        apply(&self.aes, first, &mut packet[at.header_len..]);
    }

    /// RFC 3711 4.2: it covers the rollover counter too.
    fn mac(&self, packet: &[u8], at: Place) -> Hmac<Sha1> {
        let rollovers = (at.index >> 16) as u32;
        (self.mac.clone().chain_update(packet)).chain_update(rollovers.to_be_bytes())
    }
}

impl fmt::Debug for Transform {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Transform").finish_non_exhaustive()
    }
}
