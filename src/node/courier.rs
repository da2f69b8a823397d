//! Posting to the loops from a thread that may wait.

use std::sync::mpsc;
use std::time::{Duration, Instant};

use keyup_control::watch::Inspector;
use keyup_control::{Change, Message, Topology};
use keyup_reactor::{LoopId, Remote};

/// For how long changes yield to loops that are behind, before they add to the backlog.
const PATIENCE: Duration = Duration::from_secs(10);
/// After this many changes the loops are waited for, so that an import holds up no call.
const SLICE: usize = 256;

/// The death of a loop is reported elsewhere, so nothing here fails.
#[derive(Clone, Debug)]
pub(super) struct Courier {
    pub(super) remote: Remote<Message>,
    pub(super) topology: Topology,
    pub(super) loops: u16,
}

impl Courier {
    /// Returns once the loops have taken the changes, so that a request which follows meets them.
    pub(super) fn announce(&self, changes: Vec<Change>) {
        let mut is_patient = true;
        for slice in changes.chunks(SLICE) {
            for (to, message) in slice
                .iter()
                .flat_map(|it| self.topology.announce(it.clone()))
            {
                let _ = self.remote.post(to, message);
            }
            is_patient = is_patient && self.visit(PATIENCE, |_| ());
        }
    }

    pub(super) fn post(&self, (to, message): (LoopId, Message)) {
        let _ = self.remote.post(to, message);
    }

    pub(super) fn tell_all(&self, message: impl Fn() -> Message) {
        (0..self.loops).for_each(|at| self.post((LoopId(at), message())));
    }

    /// What `look` finds on one loop, however long that takes, unless the loop has ended.
    pub(super) fn ask<T: Send + 'static>(
        &self,
        id: LoopId,
        look: impl FnOnce(&mut Inspector<'_>) -> T + Send + 'static,
    ) -> Option<T> {
        let (reply, answer) = mpsc::channel();
        self.post((id, Message::inspect(move |it| drop(reply.send(look(it))))));
        answer.recv().ok()
    }

    pub(super) fn tell_signalling(&self, message: fn() -> Message) {
        for &id in self.topology.signalling() {
            let _ = self.remote.post(id, message());
        }
    }

    /// Has every loop run `act`, and tells whether all did so in time.
    pub(super) fn visit(&self, patience: Duration, act: fn(&mut Inspector<'_>)) -> bool {
        let ((reply, replies), until) = (mpsc::channel(), Instant::now() + patience);
        for id in (0..self.loops).map(LoopId) {
            let reply = reply.clone();
            let visit = move |it: &mut Inspector<'_>| {
                act(it);
                let _ = reply.send(());
            };
            let _ = self.remote.post(id, Message::inspect(visit));
        }
        drop(reply);
        (0..self.loops).all(|_| {
            replies
                .recv_timeout(until.saturating_duration_since(Instant::now()))
                .is_ok()
        })
    }
}
