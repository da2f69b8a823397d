//! What an operator uses to provision and watch a keyup server: the HTTP API, metrics, records,
//! traces and the console. And the XCAP server, from which radios read what is provisioned.
//!
//! All of it runs on helper threads. It reaches the loops by [asking](Loops) them, and what is
//! provisioned through [`Provisioning`].

mod api;
mod app;
mod console;
pub mod csv;
mod health;
mod history;
mod http;
mod loops;
mod metrics;
mod openapi;
mod peers;
mod provisioning;
mod records;
mod sync;
mod trace;
mod xcap;

pub(crate) use app::App;
pub use app::{Access, Admin, Reload, Services};
pub use health::Health;
pub use loops::Loops;
pub use peers::{ClusterStatus, NodeStatus, Peers};
pub use provisioning::{
    Applied, Edit, Entry, Expects, Fault, Fields, Kind, Manner, Page, Provisioning, Query, Refused,
    Remark, Version,
};
pub use records::{Records, Retention};
pub use xcap::{Sources, Xcap};
