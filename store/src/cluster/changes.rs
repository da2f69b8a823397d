//! Changes to records, in the bytes in which they are stored.

use std::fmt;

/// A key, and its new value or none.
pub type Change<'a> = (&'a str, Option<&'a [u8]>);

/// In place of a value's length.
const REMOVED: u32 = u32::MAX;

/// A series of changes, of which a later one overrides an earlier. Each is its key and its value, both
/// after their lengths in 4 bytes.
#[derive(Clone, Default)]
pub struct Changes(Vec<u8>);

fn field<'a>(bytes: &mut &'a [u8]) -> Option<Option<&'a [u8]>> {
    match u32::from_be_bytes(bytes.split_off(..4)?.try_into().ok()?) {
        REMOVED => Some(None),
        length => bytes.split_off(..length as usize).map(Some),
    }
}

fn take<'a>(bytes: &mut &'a [u8]) -> Option<Change<'a>> {
    Some((str::from_utf8(field(bytes)??).ok()?, field(bytes)?))
}

impl Changes {
    /// None unless `bytes` are whole changes.
    pub(super) fn read(bytes: Vec<u8>) -> Option<Self> {
        let mut rest = &bytes[..];
        while !rest.is_empty() {
            take(&mut rest)?;
        }
        Some(Self(bytes))
    }

    pub(super) fn bytes(&self) -> &[u8] {
        &self.0
    }

    /// Adds one at the end.
    pub fn push(&mut self, (key, value): Change<'_>) {
        let (bytes, length) = (&mut self.0, value.map_or(REMOVED, |it| it.len() as u32));
        bytes.extend((key.len() as u32).to_be_bytes());
        bytes.extend_from_slice(key.as_bytes());
        bytes.extend(length.to_be_bytes());
        bytes.extend_from_slice(value.unwrap_or_default());
    }

    /// Forgets all, and keeps the room of an ordinary batch.
    pub fn clear(&mut self) {
        self.0.clear();
        self.0.shrink_to(1 << 17);
    }

    /// Whether there is none.
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// The earliest first.
    pub fn iter(&self) -> impl Iterator<Item = Change<'_>> {
        let mut rest = &self.0[..];
        std::iter::from_fn(move || take(&mut rest))
    }

    /// The one that counts for each key, in the order of the keys.
    pub fn latest(&self) -> Vec<Change<'_>> {
        latest(self.iter())
    }

    /// Where each begins, for [`at`](Self::at).
    pub(super) fn starts(&self) -> Vec<usize> {
        let mut rest = &self.0[..];
        let next = || {
            let start = self.0.len() - rest.len();
            take(&mut rest).map(|_| start)
        };
        std::iter::from_fn(next).collect()
    }

    pub(super) fn at(&self, start: usize) -> Change<'_> {
        take(&mut &self.0[start..]).expect("a change starts there")
    }
}

/// The last of `changes` for each key, in the order of the keys.
pub(super) fn latest<'a>(changes: impl Iterator<Item = Change<'a>>) -> Vec<Change<'a>> {
    let mut all = Vec::from_iter(changes);
    all.sort_by_key(|it| it.0);
    all.dedup_by(|later, kept| {
        let overrides = later.0 == kept.0;
        if overrides {
            *kept = *later;
        }
        overrides
    });
    all
}

impl<'a> FromIterator<Change<'a>> for Changes {
    fn from_iter<I: IntoIterator<Item = Change<'a>>>(changes: I) -> Self {
        let changes = Vec::from_iter(changes);
        let size = |(key, value): &Change<'_>| 8 + key.len() + value.map_or(0, <[u8]>::len);
        let mut all = Self(Vec::with_capacity(changes.iter().map(size).sum()));
        changes.into_iter().for_each(|it| all.push(it));
        all
    }
}

/// Values may hold secrets.
impl fmt::Debug for Changes {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Changes({} bytes)", self.0.len())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn format_1_is_read_and_written_and_nothing_that_is_cut_short() {
        let stored = b"\0\0\0\x01b\0\0\0\x02hi\0\0\0\x01a\0\0\0\0\0\0\0\x01b\xff\xff\xff\xff";
        let all: [Change<'_>; 3] = [("b", Some(b"hi")), ("a", Some(b"")), ("b", None)];
        assert_eq!(Changes::from_iter(all).bytes(), stored);
        let changes = Changes::read(stored.into()).unwrap();
        assert_eq!(Vec::from_iter(changes.iter()), all);
        assert_eq!(changes.latest(), all[1..]);
        let whole = (0..stored.len()).filter(|&end| Changes::read(stored[..end].into()).is_some());
        assert_eq!(Vec::from_iter(whole), changes.starts());
    }
}
