//! Which nodes form a cluster, which of them owns each partition, and for how long it may act on that.
//!
//! The [`Plan`] is one record in JetStream, and changes only by compare-and-set. A node may decide for
//! its partitions while it renews its lease there, or failing that while every other member promises it
//! directly not to take them. It is removed from the plan only once both have ended.
//!
//! The crate knows nothing of what a partition holds. Its [`Host`] serves them, and its checkpoints
//! are bytes.

mod archive;
mod error;
mod joining;
mod member;
mod plan;
mod pulse;
mod roster;
mod standing;
mod steward;
mod warden;

pub use archive::{Archivist, Deposits, seed};
pub use error::Error;
pub use member::{Host, Membership, Settings};
pub use plan::{Member, PARTITIONS, Plan, Stage, Tenure};
pub use roster::{forget, read_plan};
