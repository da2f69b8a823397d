//! Loops on real threads, sockets and time.

mod courier;
mod event_loop;
mod failure;
mod launch;
mod mailbox;
mod pace;
mod remote;
mod settings;
mod strain;
mod stream;
mod streams;

use std::sync::{Arc, mpsc};
use std::thread::{self, JoinHandle};
use std::time::Instant;
use std::{fmt, panic};

use self::failure::Watch;
pub use self::failure::{Failure, StartError};
use self::launch::{Launch, Plan, system_error};
use self::mailbox::{Letter, Mailbox};
pub use self::remote::{NotRunning, Remote};
pub use self::settings::{Backend, LoopSpec, Settings};
use crate::counters::Meters;
use crate::driver::Fixtures;
use crate::{Counters, Fallback, Handler, LoopId, NodeId, Time, Tls};

/// How many times a message may lead to another before a stopping reactor gives up on quiet.
const SETTLING_ROUNDS: usize = 64;

/// What all threads see of a reactor, by [`LoopId`].
struct Shared<M> {
    origin: Instant,
    mailboxes: Vec<Mailbox<M>>,
    meters: Vec<Arc<Meters>>,
    watch: Watch,
}

impl<M> Shared<M> {
    fn now(&self) -> Time {
        Time::ZERO + self.origin.elapsed()
    }

    fn instant(&self, at: Time) -> Option<Instant> {
        self.origin.checked_add(at.since(Time::ZERO))
    }

    fn open_mailbox(&self, id: LoopId) -> Option<&Mailbox<M>> {
        (self.mailboxes.get(id.position())).filter(|mailbox| !mailbox.is_closed())
    }

    fn broadcast(&self, letter: impl Fn() -> Letter<M>) {
        for mailbox in &self.mailboxes {
            mailbox.push(letter());
            mailbox.notify();
        }
    }

    /// Waits until every loop has read its letters, and tells whether that may have led to more.
    fn settle(&self) -> bool {
        let (asker, answers) = mpsc::channel();
        self.broadcast(|| Letter::Settle(asker.clone()));
        drop(asker);
        answers.iter().filter(|&busy| busy).count() > 0
    }
}

/// Running loops, each on a thread of its own. Dropping it stops them.
pub struct Reactor<H: Handler> {
    shared: Arc<Shared<H::Message>>,
    threads: Vec<JoinHandle<H>>,
    backend: Backend,
    fallback: Option<Fallback>,
}

impl<H: Handler + Send + 'static> Reactor<H> {
    /// Starts all of the loops or none. Each begins with a turn, so its handler can set a timer.
    pub fn start(
        settings: impl Into<Settings>,
        loops: Vec<LoopSpec<H>>,
    ) -> Result<Self, StartError> {
        Self::start_with_tls(settings, &Tls::default(), loops)
    }

    /// Like [`start`](Self::start), for loops that accept or open TLS connections.
    pub fn start_with_tls(
        settings: impl Into<Settings>,
        tls: &Tls,
        loops: Vec<LoopSpec<H>>,
    ) -> Result<Self, StartError> {
        Self::start_as(NodeId::ALONE, settings, tls, loops)
    }

    /// Like [`start_with_tls`](Self::start_with_tls), as one node of a cluster.
    pub fn start_as(
        node: NodeId,
        settings: impl Into<Settings>,
        tls: &Tls,
        loops: Vec<LoopSpec<H>>,
    ) -> Result<Self, StartError> {
        let settings = settings.into();
        let (shared, plans) = plan(node, settings, tls, loops)?;
        let mut launches = Vec::new();
        let prepared = (plans.into_iter())
            .try_for_each(|plan| Launch::spawn(plan).map(|launch| launches.push(launch)))
            .and_then(|()| prepare(&launches, settings.backend));
        match prepared {
            Ok((backend, fallback)) => Ok(Self {
                shared,
                threads: launches.into_iter().map(Launch::run).collect(),
                backend,
                fallback,
            }),
            Err(error) => {
                launches.into_iter().for_each(Launch::abort);
                Err(error)
            }
        }
    }
}

impl<H: Handler> Reactor<H> {
    /// The back end that runs, which is never [`Backend::Auto`].
    pub fn backend(&self) -> Backend {
        self.backend
    }

    /// Why [`Backend::Auto`] chose mio, if it did. The reactor does not log this.
    pub fn fallback(&self) -> Option<&Fallback> {
        self.fallback.as_ref()
    }

    /// A handle for other threads.
    pub fn remote(&self) -> Remote<H::Message> {
        Remote(self.shared.clone())
    }

    /// Makes new handshakes use `tls`. The connections that are open stay as they are.
    pub fn replace_tls(&self, tls: &Tls) {
        self.shared.broadcast(|| Letter::Tls(tls.clone()));
    }

    /// Each loop's counters, as from [`Remote::counters`].
    pub fn counters(&self) -> Vec<Counters> {
        self.remote().counters()
    }

    /// The first loop that has died, if any has.
    pub fn failure(&self) -> Option<Failure> {
        self.shared.watch.failure()
    }

    /// Calls `watcher` when a loop dies, on that loop's thread, or at once if one has died.
    pub fn on_failure(&self, watcher: impl FnOnce(&Failure) + Send + 'static) {
        self.shared.watch.subscribe(Box::new(watcher));
    }

    /// Stops the loops, closes their sockets and returns their handlers.
    ///
    /// First the messages that were posted are delivered, with those that they lead to, and the
    /// outputs are sent. Peers get five seconds to take what was written to them.
    ///
    /// # Panics
    ///
    /// If a handler has panicked, with that panic.
    pub fn stop(mut self) -> Vec<H> {
        let handlers: thread::Result<_> = self.halt().into_iter().collect();
        handlers.unwrap_or_else(|panic| panic::resume_unwind(panic))
    }

    fn halt(&mut self) -> Vec<thread::Result<H>> {
        for _ in 0..SETTLING_ROUNDS {
            if !self.shared.settle() {
                break;
            }
        }
        self.shared.broadcast(|| Letter::Stop);
        self.threads.drain(..).map(JoinHandle::join).collect()
    }
}

impl<H: Handler> Drop for Reactor<H> {
    fn drop(&mut self) {
        self.halt();
    }
}

impl<H: Handler> fmt::Debug for Reactor<H> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Reactor")
            .field("backend", &self.backend)
            .field("loops", &self.threads.len())
            .finish_non_exhaustive()
    }
}

type Planned<H> = (Arc<Shared<<H as Handler>::Message>>, Vec<Plan<H>>);

fn plan<H: Handler>(
    node: NodeId,
    settings: Settings,
    tls: &Tls,
    loops: Vec<LoopSpec<H>>,
) -> Result<Planned<H>, StartError> {
    let mut shared = Shared {
        origin: Instant::now(),
        mailboxes: Vec::new(),
        meters: Vec::new(),
        watch: Watch::default(),
    };
    let has_neighbours = loops.len() > 1;
    let mut parts = Vec::new();
    for spec in loops {
        let mailbox = Mailbox::new(has_neighbours).map_err(|e| system_error(&spec.name, e))?;
        let sockets = Arc::new(spec.sockets);
        let fixtures = Fixtures {
            bell: mailbox.bell.clone(),
            meters: Arc::new(Meters::new(&sockets)),
            sockets,
            segments: settings.segmentation_offload,
        };
        shared.mailboxes.push(mailbox);
        shared.meters.push(fixtures.meters.clone());
        parts.push((spec.name, spec.cpu, spec.handler, fixtures));
    }
    let shared = Arc::new(shared);
    let plans = (0..=u16::MAX).zip(parts);
    let plans = plans.map(|(id, (name, cpu, handler, fixtures))| Plan {
        id: node.loop_at(id),
        name,
        cpu,
        handler,
        fixtures,
        settings,
        tls: tls.clone(),
        shared: shared.clone(),
    });
    let plans = plans.collect();
    Ok((shared, plans))
}

/// Has every loop prepare the same back end, and returns which, and why if it is second choice.
fn prepare<H: Handler + Send + 'static>(
    launches: &[Launch<H>],
    wanted: Backend,
) -> Result<(Backend, Option<Fallback>), StartError> {
    let all = |backend| {
        let prepared = launches.iter().try_for_each(|one| one.prepare(backend));
        prepared.map(|()| backend)
    };
    match wanted {
        Backend::Uring | Backend::Mio => Ok((all(wanted)?, None)),
        Backend::Auto => match all(Backend::Uring) {
            Err(StartError::UringRefused(reason)) => Ok((all(Backend::Mio)?, Some(reason))),
            other => Ok((other?, None)),
        },
    }
}
