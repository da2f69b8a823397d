//! The participating and controlling MCPTT functions of 3GPP TS 24.379, without I/O.
//!
//! A [`Blueprint`] makes one [`Server`] for each loop of a reactor, real or simulated. A server does
//! signalling, media or both, as the [`Topology`] says.
//!
//! The *participating* function serves users: it authenticates them, opens and protects their
//! bodies, checks their profiles, and holds their dialogs and media legs. The *controlling* function
//! owns calls, groups and functional aliases. The two exchange typed requests, in the same way
//! within a loop as between loops, so each procedure exists once.

mod arena;
mod census;
pub mod cluster;
mod context;
mod controlling;
mod credentials;
mod directory;
mod documents;
mod message;
mod participating;
mod partner;
mod priority;
mod requests;
mod saved;
mod server;
mod settings;
mod signalling;
mod topology;
pub mod watch;

pub use census::{Census, Counters, Gauge};
pub use credentials::{
    Authorities, BadToken, Check, Checker, InPlace, Issuer, KeySource, Recipient, Submission,
    TokenKeyError, TokenKeys, Verdict, Verifier,
};
pub use directory::{
    Alias, Change, Csk, Directory, Group, Membership, Password, Subscriber, WithoutRequired,
};
pub use documents::{Catalogue, Notifier, NotifierInbox, Unavailable};
pub use message::Message;
pub use partner::{Partner, Partners};
pub use saved::{Saved, SavedGroup, SavedUser, Snapshot};
pub use server::{Blueprint, Server};
pub use settings::{Limits, Priorities, RateLimit, Settings, Timeouts};
pub use topology::Topology;
