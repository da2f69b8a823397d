//! Real nodes, NATS servers and radios, on a network of their own. The fault suite and the cluster's
//! benchmark both use it.

#![allow(
    dead_code,
    unused_imports,
    reason = "the suite and the benchmark each use a part"
)]

mod network;
mod radios;
mod site;
#[path = "../../interop/support/tool.rs"]
pub(crate) mod tool;

use std::thread;
use std::time::{Duration, Instant};

pub(crate) use self::network::{Network, again_inside, is_inside, loopback_up};
pub(crate) use self::radios::{Radios, Roll};
pub(crate) use self::site::{NODES, Options, Site};

/// Waits until `holds`, which a sound cluster reaches long before this gives up.
#[track_caller]
pub(crate) fn eventually(what: &str, mut holds: impl FnMut() -> bool) {
    let began = Instant::now();
    while !holds() {
        assert!(began.elapsed() < tool::PATIENCE, "never: {what}");
        thread::sleep(Duration::from_millis(50));
    }
}
