//! What an operator can see of a running server.
//!
//! A loop hands its [`Record`]s and [`Snapshot`]s to an [`Outlet`] in batches. Anything else is
//! asked for, by a closure that the loop runs with an [`Inspector`].

mod call;
mod inspector;
mod logbook;
mod outlet;
mod trace;

pub use self::call::{Burst, CallId, CallKind, CallQuery, CallView, Cause, Particulars};
pub use self::inspector::{DeviceView, GroupView, Inspector, Readings, UserView};
pub(crate) use self::logbook::{Logbook, SavedAccount};
pub(crate) use self::outlet::Backlog;
pub use self::outlet::{CallRecord, Listening, Outlet, Record};
pub(crate) use self::trace::Traces;
pub use self::trace::{Capture, Protocol, Trace};
#[cfg(doc)]
use crate::Snapshot;
pub use crate::priority::Priority;
