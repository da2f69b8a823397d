//! What a loop hands over to be written to disk.

use std::collections::VecDeque;
use std::hash::Hash;
use std::sync::Arc;
use std::time::Duration;

use hashbrown::HashSet;
use keyup_bodies::{AmbientListeningType, GroupId, McpttId};
use keyup_reactor::Time;

use super::{CallId, Cause, Particulars, Priority};
use crate::Snapshot;

/// How long changes and records are gathered. It leaves most of a second for the disk.
const GATHER: Duration = Duration::from_millis(200);
/// Between the slices of a large batch, so that it holds up no call.
const PAUSE: Duration = Duration::from_millis(1);

/// Takes what must reach the disk. It is called on a loop, so it must not block.
pub trait Outlet: Send + Sync {
    /// Whether it can take another snapshot. Until it can, the loop remembers what has changed.
    fn has_room(&self) -> bool;

    /// Takes the latest state of some users and groups.
    fn save(&self, snapshot: Snapshot);

    /// Takes records, or counts them as lost.
    fn record(&self, records: Vec<Record>);
}

/// Something that has happened.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Record {
    /// A call has ended.
    Call(CallRecord),
    /// Ambient listening has begun or ended.
    Listening(Listening),
}

/// A call that has ended.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct CallRecord {
    /// What it was.
    pub call: Particulars,
    /// The highest that it had.
    pub priority: Priority,
    /// How often a party joined it, the caller included.
    pub joins: u32,
    /// When it ended.
    pub ended: Time,
    /// Why.
    pub cause: Cause,
}

/// The listened-to user is shown nothing, so this is what tells of it.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Listening {
    /// The call.
    pub call: Option<CallId>,
    /// When.
    pub at: Time,
    /// Whether it has begun, and not ended.
    pub begins: bool,
    /// Which of the two made the call.
    pub initiation: AmbientListeningType,
    /// Who hears.
    pub listener: McpttId,
    /// Who is heard.
    pub listened_to: McpttId,
}

/// Names in the order in which they were first added, each once.
pub(crate) struct Changed<T> {
    order: VecDeque<T>,
    members: HashSet<T>,
}

impl<T: Clone + Eq + Hash> Changed<T> {
    fn add(&mut self, name: &T) {
        if self.members.insert(name.clone()) {
            self.order.push_back(name.clone());
        }
    }

    pub(crate) fn take(&mut self, most: usize) -> Vec<T> {
        let taken: Vec<_> = self.order.drain(..most.min(self.order.len())).collect();
        for name in &taken {
            self.members.remove(name);
        }
        taken
    }
}

impl<T> Default for Changed<T> {
    fn default() -> Self {
        let (order, members) = Default::default();
        Self { order, members }
    }
}

/// What has yet to go to the outlet. Without one, it keeps nothing.
#[derive(Default)]
pub(crate) struct Backlog {
    pub(crate) outlet: Option<Arc<dyn Outlet>>,
    pub(crate) users: Changed<McpttId>,
    pub(crate) groups: Changed<GroupId>,
    records: Vec<Record>,
    due: Option<Time>,
}

impl Backlog {
    pub(crate) fn add_user(&mut self, user: &McpttId, now: Time) {
        if self.expect(now) {
            self.users.add(user);
        }
    }

    pub(crate) fn add_group(&mut self, group: &GroupId, now: Time) {
        if self.expect(now) {
            self.groups.add(group);
        }
    }

    pub(crate) fn add_record(&mut self, record: Record, now: Time) {
        if self.expect(now) {
            self.records.push(record);
        }
    }

    fn expect(&mut self, now: Time) -> bool {
        self.due = self.due.or(self.outlet.as_ref().map(|_| now + GATHER));
        self.outlet.is_some()
    }

    pub(crate) fn due(&self) -> Option<Time> {
        self.due
    }

    /// Hands over the records and `snapshot`, and plans for what is left: soon, unless it `is_idle`.
    pub(crate) fn hand_over(&mut self, snapshot: Snapshot, is_idle: bool) {
        let Some(outlet) = &self.outlet else { return };
        let is_empty = snapshot.users.is_empty() && snapshot.groups.is_empty();
        let has_more = !self.users.order.is_empty() || !self.groups.order.is_empty();
        self.due = has_more.then(|| snapshot.at + if is_idle { GATHER } else { PAUSE });
        if !is_empty {
            outlet.save(snapshot);
        }
        if !self.records.is_empty() {
            let next = Vec::with_capacity(self.records.len());
            outlet.record(std::mem::replace(&mut self.records, next));
        }
    }
}
