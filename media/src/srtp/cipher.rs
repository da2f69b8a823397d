//! The packet transforms of RFC 7714, at an index that the caller chooses.

use std::fmt;

use aws_lc_rs::aead::{AES_128_GCM, Aad, Algorithm, LessSafeKey, Nonce, UnboundKey};
use zeroize::Zeroizing;

use super::{Error, MasterKey, SessionKey};
use crate::rtp;

const TAG_LEN: usize = 16;
const RTCP_HEADER_LEN: usize = 8;
const ENCRYPTED_BIT: u32 = 1 << 31;

/// The master key identifier that follows the tag (TS 33.180 7.4).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Mki {
    bytes: [u8; 8],
    len: u8,
}

impl Mki {
    /// No identifier.
    pub const NONE: Self = Self {
        bytes: [0; 8],
        len: 0,
    };

    /// A PCK-ID, CSK-ID or SPK-ID.
    pub fn key(id: u32) -> Self {
        Self {
            len: 4,
            ..Self::group(id, 0)
        }
    }

    /// A GMK-ID and the talker's GUK-ID.
    pub fn group(gmk_id: u32, guk_id: u32) -> Self {
        Self {
            bytes: (u64::from(gmk_id) << 32 | u64::from(guk_id)).to_be_bytes(),
            len: 8,
        }
    }

    /// Reads the GMK-ID and GUK-ID that an SRTP packet of a group call claims, to choose its key by.
    pub fn peek_group(packet: &[u8], rollover: Rollover) -> Option<(u32, u32)> {
        let end = packet.len().checked_sub(rollover.len())?;
        let ids = u64::from_be_bytes(*packet[..end].last_chunk()?);
        Some(((ids >> 32) as u32, ids as u32))
    }

    fn as_bytes(&self) -> &[u8] {
        &self.bytes[..usize::from(self.len)]
    }

    /// The length of `packet` without this identifier at its end.
    fn strip(&self, packet: &[u8]) -> Result<usize, Error> {
        let rest = packet.strip_suffix(self.as_bytes());
        rest.map(<[u8]>::len).ok_or(Error::UnknownKey)
    }
}

/// How a receiver learns the rollover counter.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Rollover {
    /// By counting from zero (RFC 3711 3.3.1), as in a private call.
    Inferred,
    /// From the end of every packet (RFC 4771, mode 3), so that a group call can be joined late.
    Carried,
}

impl Rollover {
    fn len(self) -> usize {
        match self {
            Self::Inferred => 0,
            Self::Carried => 4,
        }
    }
}

/// AES-GCM under a session key.
pub(crate) struct Gcm {
    key: LessSafeKey,
    salt: Zeroizing<[u8; 12]>,
}

impl Gcm {
    fn of(session: &SessionKey) -> Self {
        Self::new(&AES_128_GCM, &*session.key, session.salt.clone())
    }

    pub(crate) fn new(
        algorithm: &'static Algorithm,
        key: &[u8],
        salt: Zeroizing<[u8; 12]>,
    ) -> Self {
        let key = UnboundKey::new(algorithm, key).expect("the key suits its algorithm");
        Self {
            key: LessSafeKey::new(key),
            salt,
        }
    }

    /// RFC 7714 8.1 and 9.1 agree once the index is seen as 48 bits.
    pub(crate) fn nonce(&self, ssrc: u32, index: u64) -> Nonce {
        let input = (u128::from(ssrc) << 48 | u128::from(index)).to_be_bytes();
        Nonce::assume_unique_for_key(std::array::from_fn(|i| self.salt[i] ^ input[4 + i]))
    }

    pub(crate) fn seal(
        &self,
        nonce: Nonce,
        clear: &[u8],
        secret: &mut [u8],
    ) -> Result<impl AsRef<[u8]> + use<>, Error> {
        self.key
            .seal_in_place_separate_tag(nonce, Aad::from(clear), secret)
            .map_err(|_| Error::Malformed)
    }

    pub(crate) fn open(
        &self,
        nonce: Nonce,
        clear: &[u8],
        secret_and_tag: &mut [u8],
    ) -> Result<(), Error> {
        self.key
            .open_in_place(nonce, Aad::from(clear), secret_and_tag)
            .map(drop)
            .map_err(|_| Error::Authentication)
    }
}

impl fmt::Debug for Gcm {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Gcm").finish_non_exhaustive()
    }
}

/// SRTP: header, ciphertext, tag, MKI, and the rollover counter if it is carried.
#[derive(Debug)]
pub struct RtpCipher {
    gcm: Gcm,
    mki: Mki,
    rollover: Rollover,
}

impl RtpCipher {
    /// Derives the session key.
    pub fn new(master: &MasterKey, mki: Mki, rollover: Rollover) -> Self {
        Self {
            gcm: Gcm::of(&master.rtp()),
            mki,
            rollover,
        }
    }

    /// Seals the RTP packet `buffer[start..]`. The caller must never use the same SSRC, sequence
    /// number and `roc` twice under one key.
    pub fn seal(&self, buffer: &mut Vec<u8>, start: usize, roc: u32) -> Result<(), Error> {
        let packet = buffer.get_mut(start..).ok_or(Error::Malformed)?;
        let (nonce, header_len) = self.locate(packet, roc)?;
        let (header, payload) = packet.split_at_mut(header_len);
        let tag = self.gcm.seal(nonce, header, payload)?;
        buffer.extend_from_slice(tag.as_ref());
        buffer.extend_from_slice(self.mki.as_bytes());
        buffer.extend_from_slice(&roc.to_be_bytes()[..self.rollover.len()]);
        Ok(())
    }

    /// The rollover counter that `packet` claims, if this cipher's packets carry one.
    pub fn carried_roc(&self, packet: &[u8]) -> Option<u32> {
        let carried = packet.last_chunk().copied().map(u32::from_be_bytes);
        carried.filter(|_| self.rollover == Rollover::Carried)
    }

    /// Opens an SRTP packet. It does not look for replays.
    pub fn open<'a>(&self, packet: &'a mut [u8], roc: u32) -> Result<&'a mut [u8], Error> {
        let (nonce, header_len) = self.locate(packet, roc)?;
        if packet.len() < header_len + TAG_LEN + self.mki.as_bytes().len() + self.rollover.len() {
            return Err(Error::Malformed);
        }
        let end = self
            .mki
            .strip(&packet[..packet.len() - self.rollover.len()])?;
        let (header, secret) = packet[..end].split_at_mut(header_len);
        self.gcm.open(nonce, header, secret)?;
        Ok(&mut packet[..end - TAG_LEN])
    }

    fn locate(&self, packet: &[u8], roc: u32) -> Result<(Nonce, usize), Error> {
        let view = rtp::Packet::parse(packet)?;
        let header = view.header();
        let index = u64::from(roc) << 16 | u64::from(header.sequence);
        Ok((self.gcm.nonce(header.ssrc, index), view.header_len()))
    }
}

/// What an SRTCP packet with a four-byte MKI says of itself, before it is authenticated.
#[derive(Clone, Copy, Debug)]
pub(crate) struct RtcpTrailer {
    pub(crate) ssrc: u32,
    pub(crate) index: u32,
}

impl RtcpTrailer {
    pub(crate) fn peek(packet: &[u8]) -> Result<Self, Error> {
        if packet.len() < RTCP_HEADER_LEN + TAG_LEN + 8 {
            return Err(Error::Malformed);
        }
        Ok(Self {
            ssrc: rtcp_ssrc(packet)?,
            index: word(packet, packet.len() - 8) & !ENCRYPTED_BIT,
        })
    }
}

/// SRTCP: eight clear bytes, ciphertext, tag, index, MKI.
#[derive(Debug)]
pub struct RtcpCipher {
    gcm: Gcm,
    mki: Mki,
}

impl RtcpCipher {
    /// Derives the session key.
    pub fn new(master: &MasterKey, mki: Mki) -> Self {
        Self::from_session(&master.rtcp(), mki)
    }

    pub(crate) fn from_session(session: &SessionKey, mki: Mki) -> Self {
        Self {
            gcm: Gcm::of(session),
            mki,
        }
    }

    /// Seals the RTCP packet `buffer[start..]`. The caller must never use the same SSRC and `index`,
    /// which has 31 bits, twice under one key.
    pub fn seal(&self, buffer: &mut Vec<u8>, start: usize, index: u32) -> Result<(), Error> {
        if index & ENCRYPTED_BIT != 0 {
            return Err(Error::Exhausted);
        }
        let packet = buffer.get_mut(start..).ok_or(Error::Malformed)?;
        let nonce = self.gcm.nonce(rtcp_ssrc(packet)?, index.into());
        let clear = associated_data(packet, index);
        let tag = self
            .gcm
            .seal(nonce, &clear, &mut packet[RTCP_HEADER_LEN..])?;
        buffer.extend_from_slice(tag.as_ref());
        buffer.extend_from_slice(&clear[RTCP_HEADER_LEN..]);
        buffer.extend_from_slice(self.mki.as_bytes());
        Ok(())
    }

    /// Opens an SRTCP packet, and gives its index too. It does not look for replays.
    pub fn open<'a>(&self, packet: &'a mut [u8]) -> Result<(&'a mut [u8], u32), Error> {
        let ssrc = rtcp_ssrc(packet)?;
        if packet.len() < RTCP_HEADER_LEN + TAG_LEN + 4 + self.mki.as_bytes().len() {
            return Err(Error::Malformed);
        }
        let end = self.mki.strip(packet)? - 4;
        let index = word(packet, end)
            .checked_sub(ENCRYPTED_BIT)
            .ok_or(Error::NotEncrypted)?;
        let clear = associated_data(packet, index);
        let nonce = self.gcm.nonce(ssrc, index.into());
        self.gcm
            .open(nonce, &clear, &mut packet[RTCP_HEADER_LEN..end])?;
        Ok((&mut packet[..end - TAG_LEN], index))
    }
}

fn rtcp_ssrc(packet: &[u8]) -> Result<u32, Error> {
    if packet.len() < RTCP_HEADER_LEN || packet[0] >> 6 != 2 {
        return Err(Error::Malformed);
    }
    Ok(word(packet, 4))
}

/// RFC 7714 9.2.
fn associated_data(packet: &[u8], index: u32) -> [u8; 12] {
    let mut data = [0; 12];
    data[..RTCP_HEADER_LEN].copy_from_slice(&packet[..RTCP_HEADER_LEN]);
    data[RTCP_HEADER_LEN..].copy_from_slice(&(ENCRYPTED_BIT | index).to_be_bytes());
    data
}

fn word(bytes: &[u8], at: usize) -> u32 {
    u32::from_be_bytes(std::array::from_fn(|i| bytes[at + i]))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn hex(text: &str) -> Vec<u8> {
        let byte = |at| u8::from_str_radix(&text[at..at + 2], 16).unwrap();
        (0..text.len()).step_by(2).map(byte).collect()
    }

    fn rfc_7714_key() -> SessionKey {
        SessionKey {
            key: std::array::from_fn(|i| i as u8).into(),
            salt: (*b"Quid pro quo").into(),
        }
    }

    #[test]
    fn srtp_matches_rfc_7714_16_1() {
        let cipher = RtpCipher {
            gcm: Gcm::of(&rfc_7714_key()),
            mki: Mki::NONE,
            rollover: Rollover::Inferred,
        };
        let mut clear = hex("8040f17b8041f8d35501a0b2");
        clear.extend_from_slice(b"Gallia est omnis divisa in partes tres");
        let mut packet = clear.clone();
        cipher.seal(&mut packet, 0, 0).unwrap();
        let sealed = "8040f17b8041f8d35501a0b2f24de3a3fb34de6cacba861c9d7e4bcabe633bd50d294e6f\
                      42a5f47a51c7d19b36de3adf8833899d7f27beb16a9152cf765ee4390cce";
        assert_eq!(packet, hex(sealed));
        assert_eq!(cipher.open(&mut packet, 0).unwrap(), clear);
    }

    #[test]
    fn srtcp_matches_rfc_7714_17_1() {
        let cipher = RtcpCipher::from_session(&rfc_7714_key(), Mki::NONE);
        let clear = hex(
            "81c8000d4d6172734e5450314e545032525450200000042a0000e9304c756e61\
                         deadbeefdeadbeefdeadbeefdeadbeefdeadbeef",
        );
        let mut packet = clear.clone();
        cipher.seal(&mut packet, 0, 0x5d4).unwrap();
        let sealed = "81c8000d4d61727363e94885dcdab67ca727d7662f6b7e997ff5c0f76c06f32dc676a5f1\
                      730d6fda4ce09b4686303ded0bb9275bc84aa45896cf4d2fc5abf87245d9eade800005d4";
        assert_eq!(packet, hex(sealed));
        let (opened, index) = cipher.open(&mut packet).unwrap();
        assert_eq!((&*opened, index), (&clear[..], 0x5d4));
    }
}
