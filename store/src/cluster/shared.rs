//! The tables that all nodes share, on one shelf. A key there is a letter for its table, and an ID.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::{Duration, Instant};

use tokio::sync::{Mutex, OwnedMutexGuard};

use super::{Changes, Connection, Shelf};
use crate::embedded::FILE;
use crate::files::Lock;
use crate::{Batch, Error, Table};

const LETTERS: [(Table, &str); 4] = [
    (Table::Users, "u"),
    (Table::Groups, "g"),
    (Table::Aliases, "a"),
    (Table::GroupKeys, "k"),
];
/// For how long a write that was not confirmed is looked into. An election takes some seconds.
const INQUIRY: Duration = Duration::from_secs(10);
const PAUSE: Duration = Duration::from_millis(200);

fn letter(table: Table) -> Option<&'static str> {
    LETTERS.iter().find(|it| it.0 == table).map(|it| it.1)
}

fn split(key: &str) -> Option<(Table, &str)> {
    (LETTERS.iter()).find_map(|&(table, letter)| Some((table, key.strip_prefix(letter)?)))
}

/// The keys of groups have a writer of their own, which need not know of changes to the rest.
fn reader(table: Table) -> usize {
    usize::from(table == Table::GroupKeys)
}

#[derive(Debug)]
struct Replica {
    shelf: Shelf,
    /// By [`reader`], the keys that others have changed.
    unseen: [BTreeSet<Box<str>>; 2],
    key_changes: u64,
}

impl Replica {
    async fn refresh(&mut self) -> Result<(), Error> {
        for key in self.shelf.refresh().await? {
            if let Some((table, _)) = split(&key) {
                self.key_changes += u64::from(table == Table::GroupKeys);
                self.unseen[reader(table)].insert(key);
            }
        }
        Ok(())
    }

    /// It reads first, so that without a majority no write is left on its way.
    async fn commit(&mut self, changes: Changes, reader: usize) -> Result<(), Error> {
        let (began, mut doubt) = (Instant::now(), None);
        loop {
            let outcome = async {
                self.refresh().await?;
                let is_made = |shelf: &Shelf| {
                    let records = shelf.records();
                    (changes.latest().into_iter()).all(|(key, value)| records.get(key) == value)
                };
                match self.unseen[reader].is_empty() {
                    false if doubt.is_some() && is_made(&self.shelf) => Ok(true),
                    false => Ok(false),
                    true => self.shelf.commit(&changes).await.map(|()| true),
                }
            };
            match outcome.await {
                Ok(true) => return Ok(()),
                Ok(false) => return Err(Error::Outdated),
                Err(Error::Outdated) if began.elapsed() < INQUIRY => continue,
                Err(Error::Unconfirmed(cause)) => doubt = Some(cause),
                Err(error) if doubt.is_none() => return Err(error),
                Err(_) => {}
            }
            if let Some(cause) = doubt.take_if(|_| began.elapsed() > INQUIRY) {
                return Err(Error::Unconfirmed(cause));
            }
            tokio::time::sleep(PAUSE).await;
        }
    }
}

#[derive(Debug)]
pub(crate) struct Shared {
    connection: Connection,
    replica: Arc<Mutex<Replica>>,
    /// These can be read while a write waits for NATS.
    revision: AtomicU64,
    unseen: [AtomicU64; 2],
    disk: Option<(PathBuf, Lock)>,
}

impl Shared {
    pub(crate) fn open(connection: &Connection, dir: Option<&Path>) -> Result<Self, Error> {
        let disk = dir.map(|dir| Lock::take(dir).map(|lock| (dir.join(FILE), lock)));
        let (disk, mut shelf) = (disk.transpose()?, Shelf::new(connection, "tables"));
        let shelf = connection.run(async move { shelf.refresh().await.map(|_| shelf) })?;
        Ok(Self {
            connection: connection.clone(),
            revision: shelf.revision().into(),
            replica: Arc::new(Mutex::new(Replica {
                shelf,
                unseen: Default::default(),
                key_changes: 0,
            })),
            unseen: Default::default(),
            disk,
        })
    }

    pub(crate) fn path(&self) -> Option<&Path> {
        self.disk.as_ref().map(|(path, _)| &**path)
    }

    pub(crate) fn revision(&self) -> u64 {
        self.revision.load(Relaxed)
    }

    pub(crate) fn key_changes(&self) -> u64 {
        self.lock().key_changes
    }

    fn lock(&self) -> OwnedMutexGuard<Replica> {
        self.connection.run(self.replica.clone().lock_owned())
    }

    /// Lets `act` use the replica on the connection's thread.
    fn change<F>(&self, act: impl FnOnce(OwnedMutexGuard<Replica>) -> F) -> Result<(), Error>
    where
        F: Future<Output = (OwnedMutexGuard<Replica>, Result<(), Error>)> + Send + 'static,
    {
        let (replica, outcome) = self.connection.run(act(self.lock()));
        for (count, unseen) in self.unseen.iter().zip(&replica.unseen) {
            count.store(unseen.len() as u64, Relaxed);
        }
        self.revision.store(replica.shelf.revision(), Relaxed);
        outcome
    }

    pub(crate) fn refresh(&self) -> Result<(), Error> {
        self.change(|mut replica| async move {
            let outcome = replica.refresh().await;
            (replica, outcome)
        })
    }

    pub(crate) fn commit(&self, batch: &Batch) -> Result<(), Error> {
        let Some(&(first, ..)) = batch.0.first() else {
            return Ok(());
        };
        let mut changes = Changes::default();
        for (table, id, record) in &batch.0 {
            let letter = letter(*table)
                .ok_or_else(|| Error::Garbled(format!("it has no table {}", table.definition())))?;
            changes.push((&format!("{letter}{id}"), record.as_deref()));
        }
        self.change(|mut replica| async move {
            let outcome = replica.commit(changes, reader(first)).await;
            (replica, outcome)
        })
    }

    pub(crate) fn for_each(
        &self,
        table: Table,
        mut visit: impl FnMut(&str, &[u8]) -> Result<(), Error>,
    ) -> Result<(), Error> {
        let Some(letter) = letter(table) else {
            return Ok(());
        };
        let replica = self.lock();
        (replica.shelf.records().starting_with(letter))
            .try_for_each(|(key, record)| visit(&key[letter.len()..], record))
    }

    /// All of one revision.
    pub(crate) fn records(&self) -> Vec<(Table, Box<str>, Vec<u8>)> {
        let replica = self.lock();
        let record = |(key, record): (&str, &[u8])| {
            split(key).map(|(table, id)| (table, id.into(), record.to_vec()))
        };
        replica
            .shelf
            .records()
            .starting_with("")
            .filter_map(record)
            .collect()
    }

    pub(crate) fn take_changes(&self, table: Table) -> Vec<(Table, Box<str>, Option<Vec<u8>>)> {
        if self.unseen[reader(table)].load(Relaxed) == 0 {
            return Vec::new();
        }
        let mut replica = self.lock();
        self.unseen[reader(table)].store(0, Relaxed);
        let keys = std::mem::take(&mut replica.unseen[reader(table)]);
        let records = replica.shelf.records();
        let change = |key: &str| {
            split(key).map(|(table, id)| (table, id.into(), records.get(key).map(<[u8]>::to_vec)))
        };
        keys.iter().filter_map(|key| change(key)).collect()
    }
}
