//! Tables whose keys can travel between loops and outlive their entries.

use std::cmp::Ordering;
use std::fmt;
use std::hash::{Hash, Hasher};
use std::marker::PhantomData;

use serde::{Deserialize, Deserializer, Serialize, Serializer};
use slab::Slab;

use crate::cluster::Partitions;
use crate::topology::Partition;

const SLOT_BITS: u32 = 24;

/// Names an entry of an [`Arena`]: its partition, its slot, and which of the slot's tenants it is.
pub(crate) struct Key<T>(u64, PhantomData<fn() -> T>);

impl<T> Key<T> {
    /// The key with this [`serial`](Self::serial).
    pub(crate) fn from_serial(serial: u64) -> Self {
        Self(serial, PhantomData)
    }

    /// The key as a number.
    pub(crate) fn serial(self) -> u64 {
        self.0
    }

    pub(crate) fn partition(self) -> Partition {
        Partition((self.0 >> 56) as u8)
    }

    fn slot(self) -> usize {
        (self.0 >> 32) as usize & ((1 << SLOT_BITS) - 1)
    }
}

impl<T> Clone for Key<T> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<T> Copy for Key<T> {}

impl<T> PartialEq for Key<T> {
    fn eq(&self, other: &Self) -> bool {
        self.0 == other.0
    }
}

impl<T> Eq for Key<T> {}

impl<T> PartialOrd for Key<T> {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl<T> Ord for Key<T> {
    fn cmp(&self, other: &Self) -> Ordering {
        self.0.cmp(&other.0)
    }
}

impl<T> Hash for Key<T> {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.0.hash(state);
    }
}

impl<T> Serialize for Key<T> {
    fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        self.0.serialize(to)
    }
}

impl<'de, T> Deserialize<'de> for Key<T> {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        u64::deserialize(from).map(Self::from_serial)
    }
}

impl<T> fmt::Debug for Key<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:016x}", self.0)
    }
}

/// A table in which the key of a removed entry finds nothing.
pub(crate) struct Arena<T> {
    entries: Slab<(Key<T>, T)>,
    inserted: u32,
}

impl<T> Arena<T> {
    /// Counts its tenants from `first`, so that another node's keys find nothing here.
    pub(crate) fn count_from(&mut self, first: u32) {
        self.inserted = first;
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = (Key<T>, &T)> {
        self.entries.iter().map(|(_, (key, value))| (*key, value))
    }

    /// The keys in `partitions`.
    pub(crate) fn keys_in(&self, partitions: Partitions) -> Vec<Key<T>> {
        let keys = self.iter().map(|(key, _)| key);
        keys.filter(|key| partitions.contains(key.partition()))
            .collect()
    }

    /// Whether no key is left. Callers have smaller bounds of their own.
    pub(crate) fn is_full(&self) -> bool {
        self.entries.len() >> SLOT_BITS != 0
    }

    /// The key that the next [`insert`](Self::insert) in `partition` returns.
    pub(crate) fn next_key(&self, partition: Partition) -> Key<T> {
        let place = u64::from(partition.0) << SLOT_BITS | self.entries.vacant_key() as u64;
        Key::from_serial(place << 32 | u64::from(self.inserted))
    }

    pub(crate) fn insert(&mut self, partition: Partition, value: T) -> Key<T> {
        let key = self.next_key(partition);
        self.inserted = self.inserted.wrapping_add(1);
        self.entries.insert((key, value));
        key
    }

    pub(crate) fn get(&self, key: Key<T>) -> Option<&T> {
        let (tenant, value) = self.entries.get(key.slot())?;
        (*tenant == key).then_some(value)
    }

    pub(crate) fn get_mut(&mut self, key: Key<T>) -> Option<&mut T> {
        let (tenant, value) = self.entries.get_mut(key.slot())?;
        (*tenant == key).then_some(value)
    }

    pub(crate) fn remove(&mut self, key: Key<T>) -> Option<T> {
        self.get(key)?;
        Some(self.entries.remove(key.slot()).1)
    }

    pub(crate) fn len(&self) -> usize {
        self.entries.len()
    }

    pub(crate) fn keys(&self) -> Vec<Key<T>> {
        self.entries.iter().map(|(_, (key, _))| *key).collect()
    }
}

impl<T> Default for Arena<T> {
    fn default() -> Self {
        Self {
            entries: Slab::new(),
            inserted: 0,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn key_of_a_removed_entry_misses_the_next_tenant() {
        let mut arena = Arena::default();
        let old = arena.insert(Partition(255), "old");
        assert_eq!(arena.remove(old), Some("old"));
        let new = arena.insert(Partition(255), "new");
        assert_eq!(old.slot(), new.slot());
        assert_eq!((arena.get(old), arena.get(new)), (None, Some(&"new")));
        assert_eq!(arena.remove(old), None);
        assert_eq!(new.partition(), Partition(255));
    }
}
