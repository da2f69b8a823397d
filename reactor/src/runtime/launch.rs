//! A loop's thread, from its start to its end.
//!
//! A ring must be made on the thread that uses it, yet all loops are to run on one back end, and none
//! before all can. So each thread prepares what it is told to, reports, and waits for the word.

use std::any::Any;
use std::io;
use std::panic::{self, AssertUnwindSafe};
use std::sync::Arc;
use std::sync::mpsc::{self, Receiver, Sender};
use std::thread::{self, JoinHandle};

use core_affinity::CoreId;

use super::Shared;
use super::event_loop::EventLoop;
use super::streams::Security;
use crate::driver::{Driver, Epoll, Fixtures, Uring};
use crate::{
    Backend, Failure, Fallback, Handler, LoopId, Settings, StartError, Tls, available_cpus,
};

/// All that a loop's thread takes with it.
pub(super) struct Plan<H: Handler> {
    pub(super) id: LoopId,
    pub(super) name: String,
    pub(super) cpu: Option<usize>,
    pub(super) handler: H,
    pub(super) fixtures: Fixtures,
    pub(super) settings: Settings,
    pub(super) tls: Tls,
    pub(super) shared: Arc<Shared<H::Message>>,
}

enum Order {
    Prepare(Backend),
    Run,
}

/// A thread that waits for orders.
pub(super) struct Launch<H> {
    name: String,
    orders: Sender<Order>,
    reports: Receiver<Result<(), StartError>>,
    thread: JoinHandle<H>,
}

impl<H: Handler + Send + 'static> Launch<H> {
    pub(super) fn spawn(plan: Plan<H>) -> Result<Self, StartError> {
        let name = plan.name.clone();
        let (orders, inbox) = mpsc::channel();
        let (outbox, reports) = mpsc::channel();
        let thread = thread::Builder::new()
            .name(name.replace('\0', ""))
            .spawn(move || match plan.await_start(&inbox, &outbox) {
                Some(driver) => plan.run(driver),
                None => plan.handler,
            })
            .map_err(|cause| system_error(&name, cause))?;
        Ok(Self {
            name,
            orders,
            reports,
            thread,
        })
    }

    pub(super) fn prepare(&self, backend: Backend) -> Result<(), StartError> {
        // If the thread is gone, the answer says so.
        let _ = self.orders.send(Order::Prepare(backend));
        (self.reports.recv()).map_err(|error| system_error(&self.name, io::Error::other(error)))?
    }

    pub(super) fn run(self) -> JoinHandle<H> {
        let _ = self.orders.send(Order::Run);
        self.thread
    }

    /// Ends the thread, which closes its sockets.
    pub(super) fn abort(self) {
        drop(self.orders);
        let _ = self.thread.join();
    }
}

impl<H: Handler> Plan<H> {
    fn await_start(
        &self,
        orders: &Receiver<Order>,
        reports: &Sender<Result<(), StartError>>,
    ) -> Option<Box<dyn Driver>> {
        let mut driver = None;
        while let Order::Prepare(backend) = orders.recv().ok()? {
            let prepared = self.pin().and_then(|()| self.prepare(backend));
            (reports.send(prepared.map(|prepared| driver = Some(prepared)))).ok()?;
        }
        driver
    }

    fn pin(&self) -> Result<(), StartError> {
        let Some(cpu) = self.cpu else { return Ok(()) };
        let available = available_cpus();
        if available.contains(&cpu) && core_affinity::set_for_current(CoreId { id: cpu }) {
            return Ok(());
        }
        Err(StartError::Cpu {
            name: self.name.clone(),
            cpu,
            available,
        })
    }

    fn prepare(&self, backend: Backend) -> Result<Box<dyn Driver>, StartError> {
        let fixtures = self.fixtures.clone();
        if backend == Backend::Mio {
            let epoll = Epoll::new(fixtures).map_err(|cause| system_error(&self.name, cause))?;
            return Ok(Box::new(epoll));
        }
        let uring = Uring::new(fixtures).map_err(|cause| match Fallback::diagnose(&cause) {
            Some(reason) => StartError::UringRefused(reason),
            None => system_error(&self.name, cause),
        })?;
        Ok(Box::new(uring))
    }

    fn run(self, mut driver: Box<dyn Driver>) -> H {
        crate::recycler::begin();
        let (name, shared) = (self.name, self.shared);
        let security = Security::new(self.tls, &self.fixtures.sockets);
        let mut event_loop = EventLoop::new(
            self.id,
            self.handler,
            self.settings,
            security,
            shared.clone(),
        );
        let outcome = panic::catch_unwind(AssertUnwindSafe(|| event_loop.run(&mut *driver)));

        shared.mailboxes[self.id.position()].close();
        self.fixtures.meters.kernel_drops();
        self.fixtures.meters.streams_open.set(0);
        let report = |cause| shared.watch.report(Failure { name, cause });
        match outcome {
            Ok(Ok(())) => {}
            Ok(Err(error)) => report(error.to_string()),
            Err(panic) => {
                report(describe(&*panic));
                panic::resume_unwind(panic);
            }
        }
        event_loop.into_handler()
    }
}

pub(super) fn system_error(name: &str, cause: io::Error) -> StartError {
    let name = name.into();
    StartError::System { name, cause }
}

fn describe(panic: &(dyn Any + Send)) -> String {
    let text = (panic.downcast_ref::<&str>().copied())
        .or_else(|| panic.downcast_ref::<String>().map(String::as_str));
    format!("it panicked: {}", text.unwrap_or("no message"))
}
