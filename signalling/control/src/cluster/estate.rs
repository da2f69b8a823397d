//! Checkpoints as they are stored, and the state of a partition as it is read from them.
//!
//! A key is a letter for its kind, and an ID or the 16 hex digits of a serial. Users and groups are the
//! JSON of the embedded store. Dialogs and calls are many, so they are written with postcard.

use std::fmt;
use std::time::Duration;

use keyup_bodies::{GroupId, McpttId};
use serde::Serialize;

use super::Item;
use crate::arena::Key;
use crate::controlling::SavedCall;
use crate::participating::{SavedSession, SavedSubscription};
use crate::topology::Partition;
use crate::{Saved, SavedGroup, SavedUser};

/// The latest state of a user, a group, a dialog or a call.
#[non_exhaustive]
pub struct Checkpoint {
    /// The partition that it belongs to.
    pub partition: u8,
    /// What it is of.
    pub key: String,
    /// None if there is nothing to keep any more. It may hold secrets.
    pub value: Option<Vec<u8>>,
}

impl Checkpoint {
    /// That of a user.
    pub fn of_user(id: &McpttId, state: Option<&SavedUser>) -> Self {
        Self::of_entry('u', id.as_str(), state)
    }

    /// That of a group.
    pub fn of_group(id: &GroupId, state: Option<&SavedGroup>) -> Self {
        Self::of_entry('g', id.as_str(), state)
    }

    fn of_entry(kind: char, id: &str, state: Option<&impl Serialize>) -> Self {
        Self {
            partition: Partition::of(id).0,
            key: format!("{kind}{id}"),
            value: state.map(|it| serde_json::to_vec(it).expect("every key is text")),
        }
    }

    pub(super) fn of_item(item: Item, value: Option<Vec<u8>>) -> Self {
        let (kind, serial) = match item {
            Item::Session(key) => ('s', key.serial()),
            Item::Subscription(key) => ('n', key.serial()),
            Item::Call(key) => ('c', key.serial()),
        };
        let digit = |at: u64| char::from(b"0123456789abcdef"[(serial >> (4 * at) & 15) as usize]);
        let key = [kind].into_iter().chain((0..16).rev().map(digit)).collect();
        let partition = item.partition().0;
        Self {
            partition,
            key,
            value,
        }
    }

    pub(super) fn encode(state: Option<impl Serialize>) -> Option<Vec<u8>> {
        let state = state?;
        postcard::to_extend(&state, Vec::with_capacity(768)).ok()
    }
}

impl fmt::Debug for Checkpoint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Checkpoint({})", self.key)
    }
}

/// A checkpoint that this version cannot read.
#[derive(Debug, thiserror::Error)]
#[error("the checkpoint {0:?} is unreadable")]
pub struct Unreadable(String);

/// What the last owner of a partition has left.
pub struct Estate {
    pub(super) partition: Partition,
    pub(super) since: u64,
    pub(super) saved: Saved,
    pub(super) sessions: Vec<SavedSession>,
    pub(super) subscriptions: Vec<SavedSubscription>,
    pub(super) calls: Vec<(SavedCall, Duration)>,
    /// The keys of the last three.
    pub(super) items: Vec<Item>,
}

impl Estate {
    /// An empty one, for the tenure of `partition` that began in the epoch `since`.
    pub fn new(partition: u8, since: u64) -> Self {
        Self {
            partition: Partition(partition),
            since,
            saved: Saved::default(),
            sessions: Vec::new(),
            subscriptions: Vec::new(),
            calls: Vec::new(),
            items: Vec::new(),
        }
    }

    /// Adds a checkpoint that was taken `age` ago.
    pub fn add(&mut self, key: &str, value: &[u8], age: Duration) -> Result<(), Unreadable> {
        self.read(key, value, age)
            .ok_or_else(|| Unreadable(key.into()))
    }

    fn read(&mut self, key: &str, value: &[u8], age: Duration) -> Option<()> {
        let (kind, name) = key.split_at_checked(1)?;
        let serial = || u64::from_str_radix(name, 16).ok();
        match kind {
            "u" => (self.saved.users).push((
                name.parse().ok()?,
                serde_json::from_slice(value).ok()?,
                age,
            )),
            "g" => (self.saved.groups).push((
                name.parse().ok()?,
                serde_json::from_slice(value).ok()?,
                age,
            )),
            "s" => {
                self.items.push(Item::Session(Key::from_serial(serial()?)));
                self.sessions.push(postcard::from_bytes(value).ok()?);
            }
            "n" => {
                self.items
                    .push(Item::Subscription(Key::from_serial(serial()?)));
                self.subscriptions.push(postcard::from_bytes(value).ok()?);
            }
            "c" => {
                self.items.push(Item::Call(Key::from_serial(serial()?)));
                self.calls.push((postcard::from_bytes(value).ok()?, age));
            }
            _ => return None,
        }
        Some(())
    }
}

impl fmt::Debug for Estate {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Estate({})", self.partition.0)
    }
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};

    use super::*;

    /// postcard stores no names, so a field or a variant that is added or moved would misread what
    /// users have stored. Each line has a checkpoint as format 1 wrote it, and what that means.
    #[test]
    fn checkpoints_of_format_1_keep_their_meaning() {
        let mut kinds = String::new();
        for line in include_str!("format-1.jsonl").lines() {
            let line: Value = serde_json::from_str(line).unwrap();
            let [key, hex] = ["key", "stored"].map(|it| line[it].as_str().unwrap());
            let byte = |at| u8::from_str_radix(&hex[at..at + 2], 16).unwrap();
            let stored = Vec::from_iter((0..hex.len()).step_by(2).map(byte));
            let mut estate = Estate::new(0, 0);
            estate.add(key, &stored, Duration::ZERO).unwrap();
            let means = match estate.items[0] {
                Item::Session(_) => json!(estate.sessions[0]),
                Item::Subscription(_) => json!(estate.subscriptions[0]),
                Item::Call(_) => json!(estate.calls[0].0),
            };
            assert_eq!(means, line["means"], "{key}");
            assert_eq!(Checkpoint::of_item(estate.items[0], None).key, key);
            kinds.push_str(&key[..1]);
        }
        assert!("snc".chars().all(|it| kinds.contains(it)));
    }
}
