//! The durable record of which SRTCP indexes the server may have used.
//!
//! An index is recorded before it is used, so a crash wastes indexes but never repeats one. Each boot
//! reserves a range for all keys at once; only a key that outgrows it has an entry of its own.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;

use aws_lc_rs::digest;

use crate::floor_key::SERVER_INDEXES;
use crate::{Fingerprint, LegId};

/// One past the last SRTCP index (RFC 3711 3.4).
pub(crate) const END_OF_INDEXES: u32 = 1 << 31;

/// What a boot reserves for each key. There are 32,768 such ranges.
pub(crate) const BOOT_RANGE: u32 = 1 << 15;

/// Past this many entries, the lower half is folded into the range of all keys.
const MAX_ENTRIES: usize = 1 << 20;

/// The same for the ledger of a cluster, which must fit one message.
const MAX_SHARED_ENTRIES: usize = 1 << 14;

const MAGIC: &[u8; 8] = b"keyupidx";
const VERSION: u32 = 1;
const ENTRY_LEN: usize = 20;

/// Why a ledger cannot be used.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum LedgerError {
    /// It is cut short, altered, or another kind of file.
    #[error(
        "the ledger of SRTCP indexes is damaged; an older copy would repeat nonces, \
         so change every CSK and then delete it"
    )]
    Damaged,
    /// A later version wrote it.
    #[error("the ledger of SRTCP indexes has format {0}; run the later keyup that wrote it")]
    Version(u32),
    /// Every index has been reserved.
    #[error("the ledger has no SRTCP indexes left; change every CSK and then delete it")]
    Exhausted,
}

/// A media loop's request for more indexes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Reservation {
    /// The leg whose traffic prompted it.
    pub(crate) leg: LegId,
    /// None stands for every key.
    pub(crate) key: Option<Fingerprint>,
    /// Where the loop's indexes end so far, or once [granted](Reservations::grant), where the new
    /// ones begin.
    pub(crate) start: u32,
    pub(crate) end: u32,
}

/// The ledger. It holds no secret.
///
/// ```
/// # use keyup_media::Reservations;
/// # let stored: Option<Vec<u8>> = None;
/// let mut ledger = match stored {
///     Some(bytes) => Reservations::decode(&bytes)?,
///     None => Reservations::default(),
/// };
/// let allowance = ledger.boot()?;
/// let bytes = ledger.encode(); // Write these durably before any media loop starts.
/// # assert_eq!(Reservations::decode(&bytes)?, ledger);
/// # Ok::<(), keyup_media::LedgerError>(())
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Reservations {
    /// Any key may have used the indexes below this.
    common: u32,
    /// The keys that may have gone further.
    ends: BTreeMap<Fingerprint, u32>,
}

/// The indexes that one run of the server may use without asking. Every media loop gets a clone.
#[derive(Clone, Debug)]
pub struct Allowance(Arc<Reservations>);

impl Allowance {
    pub(crate) fn of(&self, key: Fingerprint) -> Range<u32> {
        let start = self.0.end(key);
        start..after_boot(start)
    }

    /// The end of what any key may use.
    pub(crate) fn common_end(&self) -> u32 {
        after_boot(self.0.common)
    }
}

fn after_boot(end: u32) -> u32 {
    (end + BOOT_RANGE).min(END_OF_INDEXES)
}

impl Default for Reservations {
    /// The ledger of a server that has never run.
    fn default() -> Self {
        Self {
            common: SERVER_INDEXES,
            ends: BTreeMap::new(),
        }
    }
}

impl Reservations {
    /// Reserves the indexes for one run of the server.
    pub fn boot(&mut self) -> Result<Allowance, LedgerError> {
        if self.common == END_OF_INDEXES {
            return Err(LedgerError::Exhausted);
        }
        let allowance = Allowance(Arc::new(self.clone()));
        for end in self.ends.values_mut().chain([&mut self.common]) {
            *end = after_boot(*end);
        }
        Ok(allowance)
    }

    /// Records what a media loop asked for.
    pub fn extend(&mut self, reservation: &Reservation) {
        match reservation.key {
            Some(key) if reservation.end > self.end(key) => {
                self.ends.insert(key, reservation.end);
            }
            Some(_) => {}
            None => self.raise_common(reservation.end),
        }
        if self.ends.len() > MAX_ENTRIES {
            self.fold();
        }
    }

    /// Records what a media loop asked for in a ledger that other nodes share, and returns the
    /// indexes that it gets. Those next to its own may have gone to another node meanwhile.
    ///
    /// None if it asks for more for every key. That takes a [boot](Self::boot), and a
    /// [rebase](crate::MediaPlane::rebase).
    pub fn grant(&mut self, asked: &Reservation) -> Option<Reservation> {
        let start = self.end(asked.key?);
        let granted = Reservation {
            start,
            end: (start.saturating_add(asked.end.saturating_sub(asked.start))).min(END_OF_INDEXES),
            ..*asked
        };
        self.extend(&granted);
        self.shrink();
        Some(granted)
    }

    /// Records all that `other` does, for keys that move from its server to this cluster.
    pub fn absorb(&mut self, other: &Self) {
        self.raise_common(other.common);
        for (&key, &end) in &other.ends {
            if end > self.end(key) {
                self.ends.insert(key, end);
            }
        }
        self.shrink();
    }

    fn shrink(&mut self) {
        while self.ends.len() > MAX_SHARED_ENTRIES {
            self.fold();
        }
    }

    fn end(&self, key: Fingerprint) -> u32 {
        self.ends.get(&key).copied().unwrap_or(self.common)
    }

    fn fold(&mut self) {
        let mut ends: Vec<u32> = self.ends.values().copied().collect();
        self.raise_common(*ends.select_nth_unstable(self.ends.len() / 2).1);
    }

    fn raise_common(&mut self, end: u32) {
        self.common = self.common.max(end);
        self.ends.retain(|_, end| *end > self.common);
    }

    /// The bytes to store: a name, a version, the common end, each key with its end, and SHA-256 of
    /// all that. Numbers have four bytes, big-endian.
    pub fn encode(&self) -> Vec<u8> {
        let mut bytes = MAGIC.to_vec();
        bytes.extend_from_slice(&VERSION.to_be_bytes());
        bytes.extend_from_slice(&self.common.to_be_bytes());
        for (key, end) in &self.ends {
            bytes.extend_from_slice(&key.0);
            bytes.extend_from_slice(&end.to_be_bytes());
        }
        let checksum = digest::digest(&digest::SHA256, &bytes);
        bytes.extend_from_slice(checksum.as_ref());
        bytes
    }

    /// Reads what [`encode`](Self::encode) wrote.
    pub fn decode(bytes: &[u8]) -> Result<Self, LedgerError> {
        let (version, body) = checked(bytes).ok_or(LedgerError::Damaged)?;
        if version != VERSION {
            return Err(LedgerError::Version(version));
        }
        Self::read(body).ok_or(LedgerError::Damaged)
    }

    fn read(body: &[u8]) -> Option<Self> {
        let index = |bytes: &[u8], least| {
            let index = u32::from_be_bytes(bytes.try_into().ok()?);
            (least..=END_OF_INDEXES).contains(&index).then_some(index)
        };
        let (common, entries) = body.split_at_checked(4)?;
        let common = index(common, SERVER_INDEXES)?;
        let entry = |entry: &[u8]| {
            let (key, end) = entry.split_first_chunk()?;
            Some((Fingerprint(*key), index(end, common)?))
        };
        let ends = entries
            .chunks(ENTRY_LEN)
            .map(entry)
            .collect::<Option<_>>()?;
        Some(Self { common, ends })
    }
}

/// The version and body of a ledger whose name and checksum are right.
fn checked(bytes: &[u8]) -> Option<(u32, &[u8])> {
    let (content, checksum) = bytes.split_last_chunk::<{ digest::SHA256_OUTPUT_LEN }>()?;
    let (version, body) = content.strip_prefix(MAGIC)?.split_first_chunk()?;
    let intact = digest::digest(&digest::SHA256, content).as_ref() == checksum;
    intact.then_some((u32::from_be_bytes(*version), body))
}

#[cfg(test)]
mod tests {
    use keyup_reactor::LoopId;

    use super::*;

    fn key(n: u8) -> Fingerprint {
        Fingerprint([n; 16])
    }

    fn ledger(extensions: &[u8]) -> Reservations {
        let mut ledger = Reservations::default();
        let leg = LegId {
            media: LoopId(0),
            signalling: LoopId(0),
            serial: 0,
        };
        for &n in extensions {
            let (key, end) = (Some(key(n)), SERVER_INDEXES + u32::from(n) * 100_000);
            ledger.extend(&Reservation {
                leg,
                key,
                start: 0,
                end,
            });
        }
        ledger
    }

    #[test]
    fn each_boot_starts_where_the_last_may_have_ended() {
        let mut ledger = ledger(&[3]);
        let first = ledger.boot().unwrap();
        let mut ledger = Reservations::decode(&ledger.encode()).unwrap();
        let second = ledger.boot().unwrap();
        assert_eq!(first.of(key(9)).start, SERVER_INDEXES);
        assert_eq!(first.of(key(3)).start, SERVER_INDEXES + 300_000);
        for key in [key(3), key(9)] {
            assert_eq!(first.of(key).end, second.of(key).start);
        }
    }

    #[test]
    fn folding_shrinks_the_ledger_and_lowers_no_end() {
        let before = ledger(&[1, 2, 3, 4, 5]);
        let mut after = before.clone();
        after.fold();
        assert_eq!(after.ends.len(), 2);
        assert!((0..7).all(|n| after.end(key(n)) >= before.end(key(n))));
    }

    #[test]
    fn last_boot_ends_at_the_last_index() {
        let mut ledger = ledger(&[]);
        ledger.common = END_OF_INDEXES - 5;
        assert_eq!(ledger.boot().unwrap().of(key(1)).end, END_OF_INDEXES);
        assert_eq!(ledger.boot().err(), Some(LedgerError::Exhausted));
    }

    #[test]
    fn any_changed_or_missing_byte_is_noticed() {
        let bytes = ledger(&[1, 2]).encode();
        for at in 0..bytes.len() {
            let mut changed = bytes.clone();
            changed[at] ^= 1;
            for damaged in [&changed[..], &bytes[..at]] {
                assert_eq!(Reservations::decode(damaged), Err(LedgerError::Damaged));
            }
        }
    }

    #[test]
    fn later_format_is_named() {
        let mut bytes = b"keyupidx\0\0\0\x02".to_vec();
        bytes.extend_from_slice(digest::digest(&digest::SHA256, &bytes).as_ref());
        assert_eq!(Reservations::decode(&bytes), Err(LedgerError::Version(2)));
    }
}
