//! Why a node cannot join, or no longer belongs.

/// What went wrong. The message names the remedy.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// JetStream failed.
    #[error(transparent)]
    Store(#[from] keyup_store::Error),
    /// A member at another address has this node's name.
    #[error(
        "the cluster has a node {name} at {address}; give this one another `cluster.node`, or if that one is gone for good, wait until the others drop it or run `keyup ctl cluster forget {name}`"
    )]
    NameTaken {
        /// The name.
        name: String,
        /// Where that member is.
        address: std::net::SocketAddr,
    },
    /// A living member does not answer.
    #[error(
        "the node {name} renews its lease but does not answer at {address}; let UDP and TCP pass between the `cluster.listen` addresses"
    )]
    Unreachable {
        /// Its name.
        name: String,
        /// Where it was asked.
        address: std::net::SocketAddr,
    },
    /// The members speak another version.
    #[error(
        "the cluster speaks version {theirs} between nodes and this keyup {ours}; run the keyup that the other nodes do"
    )]
    Protocol {
        /// The cluster's.
        theirs: u32,
        /// This node's.
        ours: u32,
    },
    /// Every number is taken.
    #[error("the cluster has 127 nodes, which is the most")]
    Full,
    /// The node is not a member any more.
    #[error("this node is no longer a member, because {0}")]
    Expelled(&'static str),
    /// No member has this name.
    #[error("the cluster has no node {0}")]
    Unknown(String),
    /// A member that was to be forgotten is alive.
    #[error("the node {0} still renews its lease; stop it instead")]
    Alive(String),
    /// The system refused a socket or a thread.
    #[error("cannot take part in the cluster: {0}")]
    System(#[from] std::io::Error),
}

impl Error {
    /// Whether trying again may help.
    pub fn is_passing(&self) -> bool {
        match self {
            Self::Store(error) => error.is_passing(),
            _ => matches!(
                self,
                Self::NameTaken { .. } | Self::Unreachable { .. } | Self::Expelled(_)
            ),
        }
    }
}
