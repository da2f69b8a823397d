//! Asking the loops, and reading their clock.

use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, SystemTime};

use axum::http::StatusCode;
use keyup_control::watch::Inspector;
use keyup_control::{Message, Topology};
use keyup_reactor::{LoopId, Remote, Time};
use tokio::sync::oneshot;

use crate::Peers;
use crate::http::Problem;

/// How long a loop has to answer.
const PATIENCE: Duration = Duration::from_secs(2);
/// By how many milliseconds the wall clock must have been set for that to count.
const STEP: u64 = 100;

/// The loops of a server, from another thread.
#[derive(Clone)]
pub struct Loops {
    pub(crate) remote: Remote<Message>,
    pub(crate) topology: Topology,
    /// By [`LoopId`].
    pub(crate) names: Arc<[String]>,
    /// The wall clock at [`Time::ZERO`], in milliseconds since 1970.
    epoch: Arc<AtomicU64>,
    pub(crate) peers: Option<Arc<dyn Peers>>,
}

impl std::fmt::Debug for Loops {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "Loops({:?})", self.names)
    }
}

impl Loops {
    /// The loops with these names, in the order of their IDs.
    pub fn new(remote: Remote<Message>, topology: Topology, names: Vec<String>) -> Self {
        Self {
            remote,
            topology,
            names: names.into(),
            epoch: Arc::default(),
            peers: None,
        }
    }

    /// The same loops as those of a node, whose API then serves the whole cluster.
    pub fn among(self, peers: Arc<dyn Peers>) -> Self {
        let peers = Some(peers);
        Self { peers, ..self }
    }

    /// Turns the loops' times into milliseconds since 1970. One time gives one result, unless the
    /// wall clock is set.
    pub fn clock(&self) -> impl Fn(Time) -> u64 + Copy + use<> {
        let millis = |time: Time| time.since(Time::ZERO).as_millis() as u64;
        let found = unix_millis().saturating_sub(millis(self.remote.now()));
        if found.abs_diff(self.epoch.load(Relaxed)) > STEP {
            self.epoch.store(found, Relaxed);
        }
        let epoch = self.epoch.load(Relaxed);
        move |time| epoch + millis(time)
    }

    /// What `look` finds on one loop.
    pub(crate) async fn ask<T: Send + 'static>(
        &self,
        to: LoopId,
        look: impl FnOnce(&mut Inspector<'_>) -> T + Send + 'static,
    ) -> Result<T, Problem> {
        self.receive(to, self.post(to, look)).await
    }

    /// What `look` finds on each loop.
    pub(crate) async fn ask_all<T: Send + 'static>(
        &self,
        look: impl FnOnce(&mut Inspector<'_>) -> T + Clone + Send + 'static,
    ) -> Result<Vec<T>, Problem> {
        let ids = (0..self.names.len() as u16).map(LoopId);
        let asked: Vec<_> = ids.map(|to| (to, self.post(to, look.clone()))).collect();
        let mut answers = Vec::new();
        for (to, answer) in asked {
            answers.push(self.receive(to, answer).await?);
        }
        Ok(answers)
    }

    fn post<T: Send + 'static>(
        &self,
        to: LoopId,
        look: impl FnOnce(&mut Inspector<'_>) -> T + Send + 'static,
    ) -> oneshot::Receiver<T> {
        let (reply, answer) = oneshot::channel();
        let ask = move |it: &mut Inspector<'_>| {
            // An order is not carried out once its giver has been told that it failed.
            if !reply.is_closed() {
                let _ = reply.send(look(it));
            }
        };
        // A loop that has ended drops the closure, and that is the answer.
        let _ = self.remote.post(to, Message::inspect(ask));
        answer
    }

    async fn receive<T>(&self, from: LoopId, answer: oneshot::Receiver<T>) -> Result<T, Problem> {
        let answer = tokio::time::timeout(PATIENCE, answer).await;
        answer.ok().and_then(Result::ok).ok_or_else(|| {
            let name = &self.names[from.position()];
            let text = format!("the loop {name} does not answer; try again, and see the log");
            Problem::new(StatusCode::SERVICE_UNAVAILABLE, text)
        })
    }
}

/// The wall clock, in milliseconds since 1970.
pub(crate) fn unix_millis() -> u64 {
    let since = SystemTime::now().duration_since(SystemTime::UNIX_EPOCH);
    since.unwrap_or_default().as_millis() as u64
}
