//! Why a server does not start, reload or go on.

use std::io;
use std::path::PathBuf;

use keyup_media::{LedgerError, PortPlanError};
use keyup_reactor::{BindError, Failure, StartError};
use keyup_sip::agent::SettingsError;

/// What went wrong with a server. The message names the remedy.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// An address cannot be bound.
    #[error(transparent)]
    Bind(#[from] BindError),
    /// The media ports are too few.
    #[error(transparent)]
    Ports(#[from] PortPlanError),
    /// The SIP layer refuses its settings.
    #[error(transparent)]
    Sip(#[from] SettingsError),
    /// The loops cannot start.
    #[error(transparent)]
    Start(#[from] StartError),
    /// A loop has died.
    #[error(transparent)]
    Died(#[from] Failure),
    /// The system refused a helper thread.
    #[error("cannot start a thread: {0}; check the limits that `ulimit -a` shows")]
    Thread(io::Error),
    /// Names cannot be looked up.
    #[error("cannot set up DNS: {0}; mend /etc/resolv.conf, or write `sip.name_servers`")]
    Resolver(io::Error),
    /// The store is in use, damaged, newer, or cannot be written.
    #[error(transparent)]
    Store(#[from] keyup_store::Error),
    /// An HTTP listener cannot be bound.
    #[error("cannot listen on {address}: {cause}; stop what has that port, or change `{key}`")]
    Http {
        /// The setting that names it.
        key: &'static str,
        /// The address.
        address: std::net::SocketAddr,
        /// What the system said.
        cause: io::Error,
    },
    /// The data directory cannot be read or written.
    #[error("cannot use {}: {cause}; `data_dir` must be a writable directory with free space", path.display())]
    Storage {
        /// The file or directory.
        path: PathBuf,
        /// What the system said.
        cause: io::Error,
    },
    /// The ledger is damaged or used up.
    #[error("{}: {cause}", path.display())]
    Ledger {
        /// Its file.
        path: PathBuf,
        /// What is wrong with it.
        cause: LedgerError,
    },
    /// A reload provisions what the running server routes to a partner.
    #[error("{0} belongs to a partner until the server restarts; restart to provision it here")]
    StillPartners(String),
    /// The node cannot join its cluster.
    #[error(transparent)]
    Cluster(#[from] keyup_cluster::Error),
}

impl Error {
    /// Whether the cause lies with NATS or with other nodes, and may pass.
    pub(crate) fn is_passing(&self) -> bool {
        match self {
            Self::Store(error) => error.is_passing(),
            Self::Cluster(error) => error.is_passing(),
            _ => false,
        }
    }
}
