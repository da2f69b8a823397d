//! Which dialogs and calls are due for a checkpoint.
//!
//! A change only leaves a note. The checkpoint is taken a little later, of whatever is there then, so
//! a call that is over by that time costs nothing more.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use hashbrown::HashSet;
use keyup_reactor::Time;

use super::{Checkpoint, Embassy, Partitions};
use crate::Snapshot;
use crate::requests::{CallKey, SessionKey, SubscriptionKey};
use crate::signalling::Signalling;
use crate::topology::Partition;
use crate::watch::{Outlet, Record};

/// A note waits at least this long, and at most a [`BEAT`] longer. That leaves 700 ms for the
/// store, so that a call which is a second old survives its node.
const DELAY: Duration = Duration::from_millis(250);
const BEAT: Duration = Duration::from_millis(50);
/// Items whose state is brought into the cache together.
const BATCH: usize = 32;

/// What has a checkpoint under a key of this node's.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum Item {
    Session(SessionKey),
    Subscription(SubscriptionKey),
    Call(CallKey),
}

impl Item {
    pub(super) fn partition(self) -> Partition {
        match self {
            Self::Session(key) => key.partition(),
            Self::Subscription(key) => key.partition(),
            Self::Call(key) => key.partition(),
        }
    }
}

#[derive(Default)]
pub(super) struct Journal {
    /// The notes of each beat, with when they are due.
    notes: VecDeque<(Time, Vec<Item>)>,
    stored: HashSet<Item>,
}

impl Journal {
    pub(super) fn note(&mut self, item: Item, now: Time) {
        match self.notes.back_mut() {
            Some((due, items)) if *due >= now + DELAY => {
                if items.last() != Some(&item) {
                    items.push(item);
                }
            }
            _ => self.notes.push_back((now + DELAY + BEAT, vec![item])),
        }
    }

    /// Notes another node's checkpoints, which name nothing here and so will be deleted.
    pub(super) fn supersede(&mut self, items: &[Item], now: Time) {
        self.stored.extend(items);
        items.iter().for_each(|&item| self.note(item, now));
    }

    /// Makes all notes due together, so that what is restored and what it replaces are stored as one.
    pub(super) fn hasten(&mut self, now: Time) {
        self.notes.iter_mut().for_each(|(due, _)| *due = now);
    }

    pub(super) fn forget(&mut self, partitions: Partitions) {
        self.stored
            .retain(|item| !partitions.contains(item.partition()));
    }

    pub(super) fn deadline(&self) -> Option<Time> {
        self.notes.front().map(|(due, _)| *due)
    }
}

impl Signalling {
    /// Gives the embassy the checkpoints that are due by `until`, or else all.
    pub(super) fn write_journal(&mut self, until: Option<Time>, now: Time) {
        let Some(mut custody) = self.commons.cluster.take() else {
            return;
        };
        let Journal { notes, stored } = &mut custody.journal;
        let due = notes.partition_point(|(due, _)| until.is_none_or(|until| *due <= until));
        let mut items: Vec<_> = notes.drain(..due).flat_map(|(_, items)| items).collect();
        items.sort_unstable();
        items.dedup();
        items.retain(|item| custody.held.contains(item.partition()));
        let checkpoint = |item| {
            let value = match item {
                Item::Session(key) => Checkpoint::encode(self.participating.save_session(key)),
                Item::Subscription(key) => {
                    Checkpoint::encode(self.participating.save_subscription(key))
                }
                Item::Call(key) => {
                    Checkpoint::encode(self.controlling.save_call(key, &self.commons, now))
                }
            };
            let is_news = match value {
                Some(_) => stored.insert(item) | true,
                None => stored.remove(&item),
            };
            is_news.then(|| Checkpoint::of_item(item, value))
        };
        let warm = |batch: &&[Item]| {
            for item in *batch {
                if let Item::Session(key) = *item {
                    self.participating.warm_session(key);
                }
            }
        };
        let items = items.chunks(BATCH).inspect(warm).flatten().copied();
        (custody.embassy).keep(now, &mut items.filter_map(checkpoint));
        self.commons.cluster = Some(custody);
    }
}

/// An outlet whose snapshots go to the cluster, and only its records to the disk.
pub(crate) struct Diverted(
    pub(crate) Option<Arc<dyn Outlet>>,
    pub(crate) Arc<dyn Embassy>,
);

impl Outlet for Diverted {
    fn has_room(&self) -> bool {
        true
    }

    fn save(&self, snapshot: Snapshot) {
        let users = (snapshot.users.iter()).map(|(id, it)| Checkpoint::of_user(id, it.as_ref()));
        let groups = (snapshot.groups.iter()).map(|(id, it)| Checkpoint::of_group(id, it.as_ref()));
        self.1.keep(snapshot.at, &mut users.chain(groups));
    }

    fn record(&self, records: Vec<Record>) {
        if let Some(outlet) = &self.0 {
            outlet.record(records);
        }
    }
}
