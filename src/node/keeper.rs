//! The threads that write what the loops hand over: their state to the store, and their records.

use std::collections::HashMap;
use std::io;
use std::sync::Arc;
use std::thread::{self, JoinHandle};
use std::time::{Duration, SystemTime};

use crossbeam::channel::{self, Receiver, RecvTimeoutError, Sender};
use keyup_admin::{Health, Loops, Records};
use keyup_bodies::Target;
use keyup_control::watch::{Outlet, Record};
use keyup_control::{Saved, Snapshot};
use keyup_store::{Batch, Store, Table};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

/// How many snapshots may wait. Beyond that the loops only remember who has changed.
const MAX_SNAPSHOTS: usize = 256;
/// How many batches of records may wait: some ten seconds of one loop's.
const MAX_BATCHES: usize = 64;
/// How soon a failed write is tried again.
const RETRY: Duration = Duration::from_secs(1);

/// A record of the tables of state.
#[derive(Serialize, Deserialize)]
struct Stamped<T> {
    /// In milliseconds since 1970.
    saved_at: u64,
    state: T,
}

/// What the store has of the last run.
pub(crate) fn load(store: &Store) -> Result<Saved, keyup_store::Error> {
    Ok(Saved {
        users: load_table(store, Table::UserStates, |id| id.to_user())?,
        groups: load_table(store, Table::GroupStates, |id| id.to_group())?,
    })
}

fn load_table<K, T: DeserializeOwned>(
    store: &Store,
    table: Table,
    key: fn(Target) -> K,
) -> Result<Vec<(K, T, Duration)>, keyup_store::Error> {
    let (now, mut all) = (SystemTime::now(), Vec::new());
    store.for_each(table, |id, bytes| {
        let read = Target::parse(id)
            .ok()
            .zip(serde_json::from_slice(bytes).ok());
        let (id, Stamped { saved_at, state }) = read.ok_or_else(|| store.unreadable(table, id))?;
        let age = now.duration_since(SystemTime::UNIX_EPOCH + Duration::from_millis(saved_at));
        all.push((key(id), state, age.unwrap_or_default()));
        Ok(())
    })?;
    Ok(all)
}

/// The loops' end of the queues. None in one of them tells its thread to end.
#[derive(Debug)]
pub(super) struct Queues {
    snapshots: Sender<Option<Snapshot>>,
    records: Sender<Option<Vec<Record>>>,
    health: Arc<Health>,
}

/// The threads' end.
pub(super) struct Backlog {
    queues: Arc<Queues>,
    snapshots: Receiver<Option<Snapshot>>,
    records: Receiver<Option<Vec<Record>>>,
}

pub(super) fn queues(health: Arc<Health>) -> (Arc<Queues>, Backlog) {
    let (snapshots, records) = (channel::unbounded(), channel::unbounded());
    let queues = Arc::new(Queues {
        snapshots: snapshots.0,
        records: records.0,
        health,
    });
    let backlog = Backlog {
        queues: queues.clone(),
        snapshots: snapshots.1,
        records: records.1,
    };
    (queues, backlog)
}

impl Outlet for Queues {
    fn has_room(&self) -> bool {
        self.snapshots.len() < MAX_SNAPSHOTS
    }

    fn save(&self, snapshot: Snapshot) {
        // Once the thread has ended, the server is stopping.
        let _ = self.snapshots.send(Some(snapshot));
    }

    fn record(&self, records: Vec<Record>) {
        let count = records.len();
        if self.records.len() >= MAX_BATCHES || self.records.send(Some(records)).is_err() {
            self.health.note_lost_records(count);
        }
    }
}

/// The two threads. Dropping it waits until they have written what they were given.
#[derive(Debug)]
pub(super) struct Keeper {
    queues: Arc<Queues>,
    threads: Vec<JoinHandle<()>>,
}

impl Backlog {
    pub(super) fn work_off(
        self,
        store: Arc<Store>,
        records: Arc<Records>,
        loops: &Loops,
    ) -> io::Result<Keeper> {
        let (health, named) = (self.queues.health.clone(), |name: &str| {
            thread::Builder::new().name(name.into())
        });
        let mut keeper = Keeper {
            queues: self.queues,
            threads: Vec::new(),
        };
        let [for_states, for_records] = [loops.clone(), loops.clone()];
        let keep = move || keep_states(&self.snapshots, &store, &for_states, &health);
        keeper.threads.push(named("store").spawn(keep)?);
        let write = move || {
            for batch in self.records.iter().map_while(|batch| batch) {
                records.write(&batch, for_records.clock());
            }
        };
        keeper.threads.push(named("records").spawn(write)?);
        Ok(keeper)
    }
}

impl Drop for Keeper {
    fn drop(&mut self) {
        let _ = (
            self.queues.snapshots.send(None),
            self.queues.records.send(None),
        );
        self.threads
            .drain(..)
            .for_each(|thread| drop(thread.join()));
    }
}

/// What has yet to be written, which is the latest of each user and group and so is bounded.
#[derive(Default)]
struct Unwritten([HashMap<Target, Option<Vec<u8>>>; 2]);

impl Unwritten {
    fn add(&mut self, snapshot: Snapshot, saved_at: u64) {
        fn encode<K: Into<Target>>(
            (id, state): (K, Option<impl Serialize>),
            saved_at: u64,
        ) -> (Target, Option<Vec<u8>>) {
            let json = |state| {
                serde_json::to_vec(&Stamped { saved_at, state }).expect("every key is text")
            };
            (id.into(), state.map(json))
        }
        let [users, groups] = &mut self.0;
        users.extend(snapshot.users.into_iter().map(|it| encode(it, saved_at)));
        groups.extend(snapshot.groups.into_iter().map(|it| encode(it, saved_at)));
    }

    fn is_empty(&self) -> bool {
        self.0.iter().all(HashMap::is_empty)
    }

    fn batch(&self) -> Batch {
        let mut batch = Batch::default();
        for (table, records) in [Table::UserStates, Table::GroupStates]
            .into_iter()
            .zip(&self.0)
        {
            for (id, record) in records {
                match record {
                    Some(record) => batch.put(table, id.as_str(), record.clone()),
                    None => batch.delete(table, id.as_str()),
                }
            }
        }
        batch
    }
}

fn keep_states(
    snapshots: &Receiver<Option<Snapshot>>,
    store: &Store,
    loops: &Loops,
    health: &Health,
) {
    let (mut unwritten, mut is_last) = (Unwritten::default(), false);
    while !is_last {
        // After a failure it gathers for a while, and else takes only what is there.
        let patience = if unwritten.is_empty() {
            Duration::ZERO
        } else {
            RETRY
        };
        let until = std::time::Instant::now() + patience;
        let mut first = unwritten
            .is_empty()
            .then(|| snapshots.recv().unwrap_or(None));
        for _ in 0..MAX_SNAPSHOTS {
            match first
                .take()
                .map_or_else(|| snapshots.recv_deadline(until), Ok)
            {
                Ok(Some(snapshot)) => {
                    let saved_at = loops.clock()(snapshot.at);
                    unwritten.add(snapshot, saved_at);
                    continue;
                }
                Ok(None) | Err(RecvTimeoutError::Disconnected) => is_last = true,
                Err(RecvTimeoutError::Timeout) => {}
            }
            break;
        }
        if unwritten.is_empty() {
            continue;
        }
        let outcome = store.commit(&unwritten.batch());
        health.note_write(outcome.is_ok());
        match outcome {
            Ok(()) => unwritten = Unwritten::default(),
            Err(error) => {
                tracing::error!("{error}; until then, a restart would forget new registrations")
            }
        }
    }
}
