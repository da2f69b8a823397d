//! The loops, as what serves a member's partitions. A stored checkpoint ends with when it was taken:
//! the milliseconds since 1970, in 8 bytes.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex, PoisonError, RwLock};
use std::time::{Duration, Instant, SystemTime};

use keyup_cluster::{Archivist, Deposits, Host, Member, Plan, Stage};
use keyup_control::Message;
use keyup_control::cluster::{Checkpoint, Embassy, Estate, Lease, Tenure, View};
use keyup_reactor::{NodeId, Time};

use crate::node::Error;
use crate::node::courier::Courier;
use crate::node::ledger::Ledger;

fn unix_millis(time: SystemTime) -> u64 {
    (time.duration_since(SystemTime::UNIX_EPOCH)).map_or(0, |it| it.as_millis() as u64)
}

/// Adds a checkpoint to `deposits`, with when it was `taken`.
pub(super) fn deposit(deposits: &mut Deposits, mut checkpoint: Checkpoint, taken: SystemTime) {
    let (key, value) = (&checkpoint.key, &mut checkpoint.value);
    (value.iter_mut()).for_each(|it| it.extend(unix_millis(taken).to_be_bytes()));
    deposits.push(checkpoint.partition, (key, value.as_deref()));
}

/// The loops' way to the store.
pub(super) struct Depot {
    pub(super) archivist: Archivist,
    pub(super) needs_mend: AtomicBool,
}

impl Embassy for Depot {
    fn keep(&self, _: Time, checkpoints: &mut dyn Iterator<Item = Checkpoint>) {
        let (mut deposits, now) = (Deposits::default(), SystemTime::now());
        checkpoints.for_each(|it| deposit(&mut deposits, it, now));
        self.archivist.keep(deposits);
    }

    fn ask_for_mend(&self) {
        self.needs_mend.store(true, Relaxed);
    }
}

type Watcher = Box<dyn FnOnce(keyup_cluster::Error) + Send>;

/// Whichever comes first of an expulsion and who is to hear of it.
#[derive(Default)]
pub(super) struct Alarm(Mutex<(Option<keyup_cluster::Error>, Option<Watcher>)>);

impl Alarm {
    pub(super) fn add(&self, cause: Option<keyup_cluster::Error>, watcher: Option<Watcher>) {
        let mut known = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        match (cause.or(known.0.take()), watcher.or(known.1.take())) {
            (Some(cause), Some(watcher)) => watcher(cause),
            half => *known = half,
        }
    }
}

pub(super) struct Loops {
    pub(super) courier: Courier,
    pub(super) lease: Arc<Lease>,
    pub(super) ledger: Arc<Ledger>,
    pub(super) view: RwLock<Arc<View>>,
    pub(super) alarm: Alarm,
}

fn view_of(plan: &Plan) -> View {
    let node = |it: &Member| {
        Some((
            NodeId::new(it.number)?,
            serde_json::from_value(it.outline.clone()).ok()?,
        ))
    };
    let tenure = |it: &Option<keyup_cluster::Tenure>| {
        let (node, since) = it.and_then(|it| Some((NodeId::new(it.owner)?, it.since)))?;
        Some(Tenure { node, since })
    };
    let running = plan.members.iter().filter(|it| it.stage != Stage::Starting);
    View {
        epoch: plan.epoch,
        mends: plan.mends,
        nodes: running.filter_map(node).collect(),
        tenures: plan.tenures.iter().map(tenure).collect(),
    }
}

impl Host for Loops {
    fn permit(&self, until: Option<Instant>) {
        (self.lease).set(until.map_or(Time::ZERO, |it| self.courier.remote.time_of(it)));
    }

    fn follow(&self, plan: &Plan) {
        let view = Arc::new(view_of(plan));
        self.courier.tell_all(|| Message::prepare(view.clone()));
        self.courier.tell_all(Message::commit);
        *self.view.write().unwrap_or_else(PoisonError::into_inner) = view;
    }

    fn expel(&self, cause: keyup_cluster::Error) {
        self.alarm.add(Some(cause), None);
    }

    fn succeed(&self, holders: &[u8]) -> Result<(), keyup_store::Error> {
        match self.ledger.overtake(holders, &self.courier) {
            Err(Error::Store(error)) => Err(error),
            // No index repeats without it, so calls are better served than not.
            Err(error) => {
                tracing::error!(
                    "{error}; clients that come from another node may discard floor control"
                );
                Ok(())
            }
            Ok(()) => Ok(()),
        }
    }

    fn read(
        &self,
        partition: u8,
        since: u64,
        checkpoints: &mut dyn Iterator<Item = (&str, &[u8])>,
    ) -> Box<dyn FnOnce() + '_> {
        let (mut estate, now) = (
            Estate::new(partition, since),
            unix_millis(SystemTime::now()),
        );
        for (key, value) in checkpoints {
            let (value, taken) = value.split_last_chunk().unwrap_or((&[], &[0; 8]));
            let age = Duration::from_millis(now.saturating_sub(u64::from_be_bytes(*taken)));
            if let Err(error) = estate.add(key, value, age) {
                tracing::error!("{error}, and is left out");
            }
        }
        let home = self.courier.topology.home_of_partition(partition);
        Box::new(move || self.courier.post((home, Message::adopt(estate))))
    }

    fn give_up(&self, offered: &[u8], most: usize, by_force: bool) -> Vec<u8> {
        let (loops, mut given) = (self.courier.topology.signalling(), Vec::new());
        for (at, &id) in loops.iter().enumerate() {
            // Each loop gives its part, so that all keep about as many.
            let (offered, most) = (
                offered.to_vec(),
                (most - given.len()).div_ceil(loops.len() - at),
            );
            given.extend(
                (self
                    .courier
                    .ask(id, move |it| it.give_up(&offered, most, by_force)))
                .unwrap_or_default(),
            );
        }
        // A loop answers before it has posted its turn's commands. Only when the media loops have
        // those are the floors closed, and may another node open them.
        let media = self.courier.topology.media().loops();
        for &id in [loops, loops, media]
            .concat()
            .iter()
            .filter(|_| !given.is_empty())
        {
            self.courier.ask(id, |_| ());
        }
        given
    }
}
