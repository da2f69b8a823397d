//! The tags and branches that we make up, and the keyed hashes of what peers make up.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::ops::RangeInclusive;

use rand::Rng;
use rand::rngs::StdRng;

use crate::{Hex, Message, Piece};

/// RFC 3261 8.1.1.7
const COOKIE: &str = "z9hG4bK";
const MARK_PREFIX: &str = "k";
const STATELESS_PREFIX: &str = "s";
const MARK_BYTES: usize = 2 + 4 + 8;

/// A number of the caller's choice that our tags and branches carry, so that a message can be
/// steered to the agent that knows it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Shard(pub u16);

impl Shard {
    /// The shard in a response's top branch or a request's To tag, if an agent could have put it
    /// there. A peer can forge any value.
    pub fn of(message: &Message<'_>) -> Option<Self> {
        let mark = match message.status() {
            Some(_) => Mark::from_branch(message.via().branch()?),
            None => Mark::from_tag(message.to().tag()?),
        };
        Some(mark?.shard)
    }
}

/// What a tag or branch of ours says: where its state lies, and a secret that proves it.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Mark {
    pub(super) shard: Shard,
    pub(super) index: u32,
    pub(super) check: u64,
}

impl Mark {
    /// A mark that leads to a shard but to no slot.
    pub(super) fn unplaced(shard: Shard, check: u64) -> Self {
        Self {
            shard,
            index: u32::MAX,
            check,
        }
    }

    pub(super) fn from_branch(branch: &str) -> Option<Self> {
        Self::from_tag(branch.strip_prefix(COOKIE)?)
    }

    pub(super) fn from_tag(tag: &str) -> Option<Self> {
        let digits = tag.strip_prefix(MARK_PREFIX)?.as_bytes();
        let digits: &[u8; 2 * MARK_BYTES] = digits.try_into().ok()?;
        let word = |start: usize| hex(*digits[start..].first_chunk()?);
        Some(Self {
            shard: Shard((word(0)? >> 16) as u16),
            index: word(4)?,
            check: u64::from(word(12)?) << 32 | u64::from(word(20)?),
        })
    }

    pub(super) fn branch(self) -> impl Piece {
        (COOKIE, self)
    }
}

/// As a tag.
impl Piece for Mark {
    fn put(&self, out: &mut Vec<u8>) {
        let mut bytes = [0; MARK_BYTES];
        bytes[..2].copy_from_slice(&self.shard.0.to_be_bytes());
        bytes[2..6].copy_from_slice(&self.index.to_be_bytes());
        bytes[6..].copy_from_slice(&self.check.to_be_bytes());
        (MARK_PREFIX, Hex(bytes)).put(out);
    }
}

/// Reads eight digits at once, since a branch on each random digit would often be mispredicted.
fn hex(digits: [u8; 8]) -> Option<u32> {
    const EACH: u64 = u64::from_be_bytes([1; 8]);
    let text = u64::from_be_bytes(digits);
    let values = (text & (EACH * 0xf)) + (text >> 6 & EACH) * 9;
    // Only lower-case digits are written back as they were.
    let letters = (values + EACH * 6) >> 4 & EACH;
    let written = values + EACH * u64::from(b'0') + letters * u64::from(b'a' - b'0' - 10);
    let pairs = (values | values >> 4) & 0x00ff_00ff_00ff_00ff;
    let fours = (pairs | pairs >> 8) & 0x0000_ffff_0000_ffff;
    (written == text && values & (EACH * 0x10) == 0).then_some((fours | fours >> 16) as u32)
}

/// Whether `tag` is one that [`Mint::stateless_tag`] could have made.
pub(super) fn is_stateless(tag: &str) -> bool {
    tag.strip_prefix(STATELESS_PREFIX)
        .is_some_and(|digits| digits.len() == 16)
}

/// Hands SipHash its input in one piece, since each write costs it as much as some forty bytes do.
struct Gathering {
    inner: DefaultHasher,
    bytes: [u8; Self::ROOM],
    len: usize,
}

impl Gathering {
    const ROOM: usize = 128;

    #[cold]
    fn spill(&mut self, more: &[u8]) {
        self.inner
            .write(&self.bytes[..std::mem::take(&mut self.len)]);
        self.inner.write(more);
    }
}

impl Hasher for Gathering {
    #[inline(always)]
    fn write(&mut self, bytes: &[u8]) {
        match self.bytes.get_mut(self.len..self.len + bytes.len()) {
            Some(room) => {
                room.copy_from_slice(bytes);
                self.len += bytes.len();
            }
            None => self.spill(bytes),
        }
    }

    fn finish(&self) -> u64 {
        let mut inner = self.inner.clone();
        inner.write(&self.bytes[..self.len]);
        inner.finish()
    }
}

/// An agent's randomness and its secret hash key.
pub(super) struct Mint {
    pub(super) rng: StdRng,
    /// SipHash with 128 secret bits absorbed.
    keyed: DefaultHasher,
}

impl Mint {
    pub(super) fn new(mut rng: StdRng) -> Self {
        let mut keyed = DefaultHasher::new();
        keyed.write_u128(rng.random());
        Self { rng, keyed }
    }

    pub(super) fn check(&mut self) -> u64 {
        self.rng.random()
    }

    pub(super) fn call_id(&mut self) -> Hex<[u8; 16]> {
        Hex(self.rng.random())
    }

    pub(super) fn between(&mut self, range: RangeInclusive<u32>) -> u32 {
        self.rng.random_range(range)
    }

    pub(super) fn hash(&self, value: impl Hash) -> u64 {
        let mut hasher = Gathering {
            inner: self.keyed.clone(),
            bytes: [0; Gathering::ROOM],
            len: 0,
        };
        value.hash(&mut hasher);
        hasher.finish()
    }

    /// The To tag of a response that leaves no state, the same for each retransmission of
    /// `request` (RFC 3261 8.2.7).
    pub(super) fn stateless_tag(&self, request: &Message<'_>) -> impl Piece + use<> {
        let hash = self.hash((request.call_id(), request.from().tag(), request.cseq()));
        (STATELESS_PREFIX, Hex(hash.to_be_bytes()))
    }

    /// The To tag of the responses of a transaction that makes no dialog.
    pub(super) fn transaction_tag(&self, shard: Shard, key: u64) -> Mark {
        Mark::unplaced(shard, self.hash(key))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn text(piece: impl Piece) -> String {
        let mut out = Vec::new();
        piece.put(&mut out);
        String::from_utf8(out).unwrap()
    }

    #[test]
    fn marks_are_read_back_from_tags_and_branches() {
        let mark = Mark {
            shard: Shard(0xbeef),
            index: 7,
            check: 0x0123_4567_89ab_cdef,
        };
        assert_eq!(text(mark), "kbeef000000070123456789abcdef");
        assert!(Mark::from_tag(&text(mark)) == Some(mark));
        assert!(Mark::from_branch(&text(mark.branch())) == Some(mark));
    }

    #[test]
    fn other_tags_are_no_marks() {
        for tag in [
            "",
            "k",
            "kbeef000000070123456789abcde",
            "kbeef000000070123456789abcdef0",
            "kbeef000000070123456789abcdeg",
            "k+eef000000070123456789abcdef",
            "xbeef000000070123456789abcdef",
        ] {
            assert!(Mark::from_tag(tag).is_none(), "{tag}");
        }
    }

    #[test]
    fn only_lower_case_digits_are_read_in_any_place() {
        for (place, byte) in (0..8).flat_map(|place| (0..=u8::MAX).map(move |byte| (place, byte))) {
            let mut digits = *b"09af3c71";
            digits[place] = byte;
            let text = str::from_utf8(&digits).ok();
            let text = text.filter(|_| matches!(byte, b'0'..=b'9' | b'a'..=b'f'));
            assert_eq!(
                hex(digits),
                text.map(|it| u32::from_str_radix(it, 16).unwrap())
            );
        }
    }
}
