//! The durable state of a keyup server: tables of records with a format version, in one file or
//! in the JetStream of a [cluster].
//!
//! The store knows nothing of what the records mean. A [`Batch`] is written whole or not at all, and
//! is on disk when [`Store::commit`] returns. A file that is damaged or of a newer format is refused
//! and left as it is.

mod backup;
pub mod cluster;
mod embedded;
mod error;
mod files;
mod rehearsal;
mod store;

pub use backup::{Restored, restore};
pub use error::Error;
pub use store::{Batch, Store, Table};
