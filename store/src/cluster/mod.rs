//! A cluster's store, in three key-value buckets of NATS JetStream.
//!
//! It relies on two promises alone: a write that is acknowledged is on a majority of the servers, and
//! of all writes over one revision of a key at most one succeeds, which takes [some care](Bucket::swap).
//! A read may be stale, so nothing is concluded from one until such a write has confirmed it. No watch,
//! expiry or order between keys is used. Every value is encrypted and bound to its key.

mod bucket;
mod changes;
mod connection;
mod records;
mod secret;
mod shared;
mod shelf;

pub use self::bucket::{Bucket, Entry};
pub use self::changes::{Change, Changes};
pub use self::connection::{Connection, Settings};
pub use self::records::Records;
pub use self::secret::Secret;
pub(crate) use self::shared::Shared;
pub use self::shelf::Shelf;
