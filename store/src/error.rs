//! Why the store cannot be opened, read or written.

use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};

use crate::embedded::FORMAT;

/// What went wrong. The message names the remedy.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// Another process has the directory.
    #[error("another keyup is using {}; stop it, or give this one its own `data_dir` and CSKs", .0.display())]
    Locked(PathBuf),
    /// The disk has no room.
    #[error("cannot write {}: {cause}; nothing stored is lost, and writing resumes once there is room", path.display())]
    Full {
        /// The file.
        path: PathBuf,
        /// What the system said.
        cause: io::Error,
    },
    /// The system refused something else.
    #[error("cannot use {}: {cause}; `data_dir` must be a writable directory with free space", path.display())]
    Io {
        /// The file or directory.
        path: PathBuf,
        /// What the system said.
        cause: io::Error,
    },
    /// The file is not a whole store.
    #[error("{} is damaged or is no keyup store ({cause}), and was left as it is; put a backup in its place with `keyup ctl restore`", path.display())]
    Damaged {
        /// The file.
        path: PathBuf,
        /// What is wrong with it.
        cause: String,
    },
    /// A later version wrote the file.
    #[error("{} has format {found} and this keyup reads up to {FORMAT}, so it was left as it is; run the newer keyup that wrote it", path.display())]
    Newer {
        /// The file.
        path: PathBuf,
        /// Its format version.
        found: u64,
    },
    /// NATS cannot be reached, or has no majority. Nothing was written.
    #[error(
        "NATS is not available ({0}); check that a majority of the servers in `cluster.nats` runs with JetStream and can be reached"
    )]
    Away(String),
    /// NATS went away during a write.
    #[error(
        "NATS did not confirm the write ({0}), so it may or may not take effect; look again once NATS is back"
    )]
    Unconfirmed(String),
    /// Another node has written meanwhile.
    #[error("another node has changed the store meanwhile; try again")]
    Outdated,
    /// What is in NATS was sealed under another secret.
    #[error(
        "what NATS holds for this domain cannot be decrypted; give every node the same `cluster.secret`"
    )]
    WrongSecret,
    /// What is in NATS is not as this version writes it.
    #[error(
        "the cluster's store cannot be read ({0}), and was left as it is; run the version of keyup that wrote it"
    )]
    Garbled(String),
}

impl Error {
    /// Whether the cause lies with NATS or with another node, so that trying again may help.
    pub fn is_passing(&self) -> bool {
        matches!(self, Self::Away(_) | Self::Outdated | Self::Unconfirmed(_))
    }

    pub(crate) fn io(path: &Path, cause: io::Error) -> Self {
        let path = path.to_owned();
        match cause.kind() {
            ErrorKind::StorageFull | ErrorKind::QuotaExceeded | ErrorKind::FileTooLarge => {
                Self::Full { path, cause }
            }
            // These are redb's words for a file that is foreign or cut short.
            ErrorKind::InvalidData | ErrorKind::UnexpectedEof => Self::damaged(&path, cause),
            _ => Self::Io { path, cause },
        }
    }

    pub(crate) fn damaged(path: &Path, cause: impl ToString) -> Self {
        let (path, cause) = (path.to_owned(), cause.to_string());
        Self::Damaged { path, cause }
    }

    pub(crate) fn of(path: &Path, cause: impl Into<redb::Error>) -> Self {
        match cause.into() {
            redb::Error::Io(cause) => Self::io(path, cause),
            redb::Error::DatabaseAlreadyOpen => Self::Locked(path.to_owned()),
            cause @ (redb::Error::PreviousIo | redb::Error::DatabaseClosed) => {
                Self::io(path, io::Error::other(cause.to_string()))
            }
            cause => Self::damaged(path, cause),
        }
    }
}
