//! The other nodes of a cluster, as the routes see them.

use std::net::SocketAddr;
use std::sync::Arc;

use keyup_control::cluster::View;
use keyup_reactor::NodeId;
use serde::Serialize;

/// How a cluster stands, as one of its nodes sees it.
#[derive(Debug, Clone, Serialize)]
pub struct ClusterStatus {
    /// That node's name.
    pub node: String,
    /// Whether it may serve its partitions now.
    pub deciding: bool,
    /// Whether JetStream takes its renewals.
    pub nats: bool,
    /// Rises with each change to the members or their partitions.
    pub epoch: u64,
    /// The members.
    pub nodes: Vec<NodeStatus>,
}

/// One member of a cluster.
#[derive(Debug, Clone, Serialize)]
pub struct NodeStatus {
    /// Its number.
    #[serde(skip)]
    pub id: NodeId,
    /// Its `cluster.node`.
    pub name: String,
    /// Its `cluster.listen`.
    pub address: SocketAddr,
    /// `starting`, `serving` or `draining`.
    pub stage: &'static str,
    /// How many partitions it has.
    pub partitions: usize,
    /// Whether it renews its lease and answers.
    pub well: bool,
}

/// A node's way to the others.
pub trait Peers: Send + Sync {
    /// Who has which partition.
    fn view(&self) -> Arc<View>;

    /// How the cluster stands.
    fn status(&self) -> ClusterStatus;

    /// What the [loops](crate::Loops::answer) of `node` answer, or why they cannot be asked. It blocks.
    fn ask(&self, node: NodeId, question: &[u8]) -> Result<Vec<u8>, String>;
}
