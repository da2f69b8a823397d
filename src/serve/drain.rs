//! Stopping without dropping calls: they end by themselves, or in a cluster move to other nodes.

use std::sync::mpsc::{Receiver, RecvTimeoutError};
use std::thread;
use std::time::{Duration, Instant};

use tracing::{info, warn};

use super::Event;
use crate::node::Node;

/// How often a draining server counts its calls.
const POLL: Duration = Duration::from_millis(50);
/// Time for the last BYEs to go out and, at the default T1, to be sent once more.
const FAREWELL: Duration = Duration::from_millis(700);
/// A node without partitions goes on passing SIP to the others until none has come for this long.
const LULL: Duration = Duration::from_secs(1);

/// Waits until nothing would be lost, for the `drain_timeout` or another signal, and ends the rest.
pub(super) fn drain(node: &Node, events: &Receiver<Event>) {
    let (patience, started) = (node.config().drain_timeout, Instant::now());
    let (mut traffic, mut is_refusing) = ((0, started), false);
    let mut is_done = || match node.hand_over().filter(|_| !is_refusing) {
        Some(has_partitions) => {
            let steered = node.steered();
            if has_partitions || steered != traffic.0 {
                traffic = (steered, Instant::now());
            }
            traffic.1.elapsed() >= LULL
        }
        None => {
            if !std::mem::replace(&mut is_refusing, true) {
                node.drain();
            }
            node.calls() == 0
        }
    };
    let calls = node.calls();
    let mut has_ended = is_done();
    info!(
        calls,
        "draining for up to {patience:?}; signal again to end the calls now"
    );
    while !has_ended && started.elapsed() < patience {
        match events.recv_timeout(POLL) {
            Ok(Event::Reload(_)) => warn!("not reloaded: the server is draining"),
            Err(RecvTimeoutError::Timeout) => {}
            Ok(_) | Err(RecvTimeoutError::Disconnected) => break,
        }
        has_ended = is_done();
    }
    node.hand_over_now();
    info!(calls = node.calls(), "releasing what is left");
    node.release_all();
    thread::sleep(FAREWELL);
}
