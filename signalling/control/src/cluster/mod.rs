//! One node's part in a cluster, without I/O.
//!
//! Who owns which partition is decided elsewhere, and comes as a [`View`]. Every node's loops hold all
//! users and groups, and serve those of their own partitions. What is for another partition crosses
//! a link to its owner.
//!
//! When partitions move, only users, groups, dialogs and a few facts of each call are brought along.
//! The rest is *soft*: the participating functions announce again who is affiliated, holds an alias
//! or is in a call, and once all loops have, the controlling functions drop what nobody claimed.

mod custody;
mod estate;
mod gateway;
mod journal;
mod link;
mod parcel;
pub mod sim;
mod view;

use std::fmt;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use keyup_media::{Allowance, LegId};
use keyup_reactor::{LoopId, NodeId, StreamId, Time};

pub(crate) use self::custody::{Custody, Upheaval};
pub use self::estate::{Checkpoint, Estate, Unreadable};
pub(crate) use self::gateway::Gateway;
pub(crate) use self::journal::{Diverted, Item};
pub(crate) use self::view::Partitions;
pub use self::view::{Outline, Tenure, View};
use crate::Message;
use crate::participating::Carried;

/// The version of what nodes send each other and of their checkpoints. Both are written without
/// the names of fields, so any change to a type in them needs a new version.
pub const PROTOCOL: u32 = 1;

/// Until when this node may decide for its partitions. Past that its loops stand still.
#[derive(Debug, Default)]
pub struct Lease(AtomicU64);

impl Lease {
    /// Makes it end at `until`.
    pub fn set(&self, until: Time) {
        self.0
            .store(until.since(Time::ZERO).as_nanos() as u64, Relaxed);
    }

    /// Whether it has not ended by `now`.
    pub fn holds(&self, now: Time) -> bool {
        now < Time::ZERO + Duration::from_nanos(self.0.load(Relaxed))
    }
}

/// Takes what the loops have for the cluster's store. It is called on a loop, so it must not block.
pub trait Embassy: Send + Sync {
    /// Takes the state at `at` of some users, groups, dialogs and calls. Those of one partition
    /// must be stored together.
    fn keep(&self, at: Time, checkpoints: &mut dyn Iterator<Item = Checkpoint>);

    /// Messages to another node have been lost. A view with more [`mends`](View::mends) repairs it.
    fn ask_for_mend(&self);
}

/// What makes the loops of a [`Blueprint`](crate::Blueprint) those of a node.
#[derive(Clone)]
pub struct Enlistment {
    /// The node, of which all loops in the topology are.
    pub node: NodeId,
    /// The same on every node. Links are authenticated and encrypted under it.
    pub link_key: [u8; 32],
    /// Its right to decide.
    pub lease: Arc<Lease>,
    /// Its way to the store.
    pub embassy: Arc<dyn Embassy>,
}

impl fmt::Debug for Enlistment {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Enlistment({})", self.node)
    }
}

/// What only the loops of a cluster are sent.
#[derive(Debug)]
pub(crate) enum Dispatch {
    Prepare(Arc<View>),
    Commit,
    Adopt(Box<Estate>),
    Rebase(Allowance),
    Leave,
    /// From a link, and yet to be decoded.
    Parcel(parcel::Sealed),
    Sip(Box<Carried>),
    /// This loop has announced all that it had to for this epoch.
    Announced(LoopId, u64),
    /// Another node's connection, which this loop has written to, is closed.
    Gone(StreamId),
    /// For a media loop: this pre-established session is in a call.
    Resume(LegId),
}

impl From<Dispatch> for Message {
    fn from(dispatch: Dispatch) -> Self {
        Self(crate::message::Letter::Cluster(dispatch))
    }
}

impl Message {
    /// For every loop of a node: the cluster is now as in `view`. Post it to all of them, and then
    /// [`commit`](Self::commit) to all, so that none acts on a view that another has yet to hear of.
    pub fn prepare(view: Arc<View>) -> Self {
        Dispatch::Prepare(view).into()
    }

    /// For every loop of a node: the [prepared](Self::prepare) view is in force.
    pub fn commit() -> Self {
        Dispatch::Commit.into()
    }

    /// For the [loop](crate::Topology::home_of_partition) of a partition that a view has given this
    /// node: its state. Until then, whatever is for that partition waits.
    pub fn adopt(estate: Estate) -> Self {
        Dispatch::Adopt(Box::new(estate)).into()
    }

    /// For each media loop: see [`MediaPlane::rebase`](keyup_media::MediaPlane::rebase).
    pub fn rebase(allowance: Allowance) -> Self {
        Dispatch::Rebase(allowance).into()
    }

    /// For each signalling loop: OPTIONS gets 503, so that a core turns to other nodes. Calls are
    /// still taken.
    pub fn leave() -> Self {
        Dispatch::Leave.into()
    }
}
