//! What call control holds, and what it has done.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use keyup_sip::agent;

/// What one signalling loop holds. Taking it costs time in proportion to the users and groups.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Census {
    /// Provisioned users.
    pub users: usize,
    /// Partners' users, groups and aliases that are being dealt with.
    pub visitors: usize,
    /// Registered devices.
    pub devices: usize,
    /// Affiliations of a device to a group, as the groups count them.
    pub affiliations: usize,
    /// Functional aliases that somebody holds.
    pub active_aliases: usize,
    /// Calls.
    pub calls: usize,
    /// Dialogs with a media leg, whether on demand or pre-established.
    pub sessions: usize,
    /// Subscriptions, ours at partners among them.
    pub subscriptions: usize,
    /// Requests that await an outcome from another user or function.
    pub requests: usize,
    /// Timers of call control, among them one for each device.
    pub timers: usize,
    /// What the SIP layer holds.
    pub sip: agent::Census,
}

/// What one signalling loop has done.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Counters {
    /// Calls that a controlling function took on.
    pub calls: u64,
    /// Messages that arrived on one loop and were handed to another.
    pub steered: u64,
    /// Sessions that were taken over from another node.
    pub restored: u64,
    /// Requests that were challenged, or whose credentials were refused.
    pub unauthenticated: u64,
    /// Requests for service authorisation that were refused after a check.
    pub unauthorised: u64,
    /// Bodies that were malformed or failed their protection.
    pub bad_bodies: u64,
    /// Requests that were refused at a limit.
    pub overloads: u64,
    /// Requests that were refused because a loop was overloaded.
    pub shed: u64,
    /// Requests that were refused because their source was over its rate.
    pub rate_limited: u64,
}

/// How many calls a loop holds, for another thread to read.
#[derive(Clone, Debug, Default)]
pub struct Gauge(Arc<AtomicUsize>);

impl Gauge {
    /// The number at the end of the loop's last turn.
    pub fn get(&self) -> usize {
        self.0.load(Ordering::Relaxed)
    }

    pub(crate) fn set(&self, value: usize) {
        self.0.store(value, Ordering::Relaxed);
    }
}
