//! Which nodes there are, and which of them owns each partition.

use std::collections::BTreeMap;
use std::net::SocketAddr;

use keyup_reactor::{LoopId, NodeId, SocketId};
use keyup_sip::agent::Transport;
use serde::{Deserialize, Serialize};

use crate::topology::Partition;
use crate::watch::CallId;

/// What other nodes must know of a node's loops and sockets.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Outline {
    /// Where its media loops take links.
    pub(crate) link: SocketAddr,
    pub(crate) signalling: Vec<LoopId>,
    /// Each with the address that it advertises.
    pub(crate) listeners: Vec<(SocketId, Transport, SocketAddr)>,
}

/// One node's time with one partition.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Tenure {
    /// The owner.
    pub node: NodeId,
    /// The epoch in which it began.
    pub since: u64,
}

/// The cluster at one moment.
#[derive(Debug, Clone, Default)]
pub struct View {
    /// Rises with each change.
    pub epoch: u64,
    /// Rises when messages between living nodes have been lost.
    pub mends: u64,
    /// The nodes whose loops run.
    pub nodes: BTreeMap<NodeId, Outline>,
    /// By partition. One that is absent has no owner.
    pub tenures: Vec<Option<Tenure>>,
}

impl View {
    /// The node that has the user, group or alias with this canonical ID.
    pub fn node_of(&self, id: &str) -> Option<NodeId> {
        Some(self.tenure(Partition::of(id))?.node)
    }

    /// The node that has a call.
    pub fn node_of_call(&self, call: CallId) -> Option<NodeId> {
        Some(self.tenure(call.key.partition())?.node)
    }

    pub(crate) fn tenure(&self, partition: Partition) -> Option<Tenure> {
        *self.tenures.get(usize::from(partition.0))?
    }

    /// The loop that has a partition, by the same rule as in [`Topology`](crate::Topology).
    pub(crate) fn owner(&self, partition: Partition) -> Option<LoopId> {
        let loops = &self.nodes.get(&self.tenure(partition)?.node)?.signalling;
        Some(loops[usize::from(partition.0).checked_rem(loops.len())?])
    }

    pub(crate) fn signalling(&self) -> impl Iterator<Item = LoopId> {
        (self.nodes.values()).flat_map(|node| node.signalling.iter().copied())
    }
}

/// A set of partitions.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Partitions([u64; 4]);

impl Partitions {
    pub(crate) fn contains(&self, Partition(number): Partition) -> bool {
        self.0[usize::from(number / 64)] >> (number % 64) & 1 == 1
    }

    /// Whether it has the partition of a user, group or alias.
    pub(crate) fn covers(&self, identity: &str) -> bool {
        self.contains(Partition::of(identity))
    }

    pub(crate) fn set(&mut self, Partition(number): Partition, is_in: bool) {
        let word = &mut self.0[usize::from(number / 64)];
        *word = *word & !(1 << (number % 64)) | u64::from(is_in) << (number % 64);
    }

    pub(crate) fn is_empty(&self) -> bool {
        *self == Self::default()
    }

    pub(crate) fn iter(self) -> impl Iterator<Item = Partition> {
        Partition::all().filter(move |&it| self.contains(it))
    }
}

impl FromIterator<Partition> for Partitions {
    fn from_iter<I: IntoIterator<Item = Partition>>(all: I) -> Self {
        let mut set = Self::default();
        all.into_iter().for_each(|it| set.set(it, true));
        set
    }
}
