//! The store of a single server: one redb file.

use std::fs::{self, File, Permissions};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::sync::{Mutex, MutexGuard, PoisonError};

use redb::backends::InMemoryBackend;
use redb::{Database, ReadableDatabase, ReadableTable, TableDefinition, WriteTransaction};

use crate::files::{self, Lock, Plain};
use crate::{Batch, Error, Table, rehearsal};

/// The version of the tables and of the records in them.
pub(crate) const FORMAT: u64 = 1;
pub(crate) const FORMAT_KEY: &str = "format";
pub(crate) const META: TableDefinition<&str, u64> = TableDefinition::new("meta");
pub(crate) const FILE: &str = "store.redb";

/// The loops hold everything in memory, so the store is read whole only at the start.
const CACHE: usize = 16 << 20;

#[derive(Debug)]
pub(crate) struct Embedded {
    /// None after a failure, since redb then serves only once it has been opened again.
    database: Mutex<Option<Database>>,
    /// Its file, unless it is in memory.
    disk: Option<(PathBuf, Lock)>,
}

impl Embedded {
    pub(crate) fn open(dir: &Path) -> Result<Self, Error> {
        let (lock, path) = (Lock::take(dir)?, dir.join(FILE));
        match path.try_exists().map_err(|cause| Error::io(&path, cause))? {
            true => drop(rehearsal::open(&path)?),
            false => create(&path, |_| Ok(()))?,
        }
        let private = fs::set_permissions(&path, Permissions::from_mode(0o600));
        private.map_err(|cause| Error::io(&path, cause))?;
        let store = Self {
            database: Mutex::new(None),
            disk: Some((path, lock)),
        };
        drop(store.database()?);
        Ok(store)
    }

    pub(crate) fn in_memory() -> Self {
        let database = builder().create_with_backend(InMemoryBackend::new());
        let database = database.expect("memory has no I/O errors");
        initialise(&database, |_| Ok(())).expect("memory has no I/O errors");
        Self {
            database: Mutex::new(Some(database)),
            disk: None,
        }
    }

    /// A backup, which is only read.
    pub(crate) fn of_backup(path: &Path) -> Result<Self, Error> {
        Ok(Self {
            database: Mutex::new(Some(rehearsal::open(path)?)),
            disk: None,
        })
    }

    pub(crate) fn path(&self) -> Option<&Path> {
        self.disk.as_ref().map(|(path, _)| &**path)
    }

    pub(crate) fn for_each(
        &self,
        table: Table,
        mut visit: impl FnMut(&str, &[u8]) -> Result<(), Error>,
    ) -> Result<(), Error> {
        self.with(|database| {
            let table = database.begin_read()?.open_table(table.definition())?;
            for entry in table.iter()? {
                let (id, record) = entry?;
                if let Err(error) = visit(id.value(), record.value()) {
                    return Ok(Err(error));
                }
            }
            Ok(Ok(()))
        })?
    }

    pub(crate) fn commit(&self, batch: &Batch) -> Result<(), Error> {
        if batch.0.is_empty() {
            return Ok(());
        }
        self.with(|database| {
            let transaction = begin(database)?;
            for run in batch.0.chunk_by(|a, b| a.0 == b.0) {
                let mut table = transaction.open_table(run[0].0.definition())?;
                for (_, id, record) in run {
                    match record {
                        Some(record) => table.insert(&**id, &**record)?,
                        None => table.remove(&**id)?,
                    };
                }
            }
            Ok(transaction.commit()?)
        })
    }

    /// Lets `act` use the database. Users take turns, so that none holds it while it is reopened.
    pub(crate) fn with<T>(
        &self,
        act: impl FnOnce(&Database) -> Result<T, redb::Error>,
    ) -> Result<T, Error> {
        let mut slot = self.database()?;
        let outcome = act(slot.as_ref().expect("it has just been opened"));
        if outcome.is_err() && self.disk.is_some() {
            *slot = None;
        }
        outcome.map_err(|cause| Error::of(self.name(), cause))
    }

    fn database(&self) -> Result<MutexGuard<'_, Option<Database>>, Error> {
        let mut slot = self.database.lock().unwrap_or_else(PoisonError::into_inner);
        if slot.is_none() {
            let path = self.name();
            let file = File::options().read(true).write(true).open(path);
            let file = file.map_err(|cause| Error::io(path, cause))?;
            let database = builder().create_with_backend(Plain(file));
            *slot = Some(database.map_err(|cause| Error::of(path, cause))?);
        }
        Ok(slot)
    }

    pub(crate) fn name(&self) -> &Path {
        self.path().unwrap_or(Path::new("the store in memory"))
    }
}

pub(crate) fn builder() -> redb::Builder {
    let mut builder = Database::builder();
    builder.set_cache_size(CACHE);
    builder
}

/// With one phase, redb would take damage to the last commit for a crash during it, and go back to
/// the one before without a word.
fn begin(database: &Database) -> Result<WriteTransaction, redb::Error> {
    let mut transaction = database.begin_write()?;
    transaction.set_two_phase_commit(true);
    Ok(transaction)
}

fn initialise(
    database: &Database,
    fill: impl FnOnce(&WriteTransaction) -> Result<(), redb::Error>,
) -> Result<(), redb::Error> {
    let transaction = begin(database)?;
    transaction.open_table(META)?.insert(FORMAT_KEY, FORMAT)?;
    for table in [Table::LASTING, Table::PASSING].concat() {
        transaction.open_table(table.definition())?;
    }
    fill(&transaction)?;
    Ok(transaction.commit()?)
}

/// Makes a store that appears at `path` only once it is whole.
pub(crate) fn create(
    path: &Path,
    fill: impl FnOnce(&WriteTransaction) -> Result<(), redb::Error>,
) -> Result<(), Error> {
    let draft = path.with_extension("new");
    let write = || -> Result<(), redb::Error> {
        let database = builder().create_with_backend(Plain(files::create(&draft)?))?;
        initialise(&database, fill)?;
        database.close()?;
        Ok(files::rename(&draft, path)?)
    };
    write().map_err(|cause| {
        let _ = fs::remove_file(&draft);
        Error::of(path, cause)
    })
}
