//! Copies of what is provisioned.
//!
//! A backup is itself a store. It leaves out registrations and emergencies: restored later, they would
//! bring back devices that have since been logged off.

use std::fs;
use std::path::{Path, PathBuf};

use redb::{ReadTransaction, ReadableDatabase, ReadableTable, ReadableTableMetadata};

use crate::embedded::{self, FILE};
use crate::files::{self, Lock};
use crate::store::Backend;
use crate::{Error, Store, Table, rehearsal};

/// What [`restore`] did.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Restored {
    /// How many users the store now has.
    pub users: u64,
    /// How many groups.
    pub groups: u64,
    /// How many aliases.
    pub aliases: u64,
    /// Where the store that was there before has been put.
    pub previous: Option<PathBuf>,
}

impl Store {
    /// Writes a backup into `dir`, with `label` in its name, and tells where. Writes go on meanwhile.
    pub fn back_up(&self, dir: &Path, label: &str) -> Result<PathBuf, Error> {
        files::create_private_dir(dir).map_err(|cause| Error::io(dir, cause))?;
        let path = unused(dir, &format!("keyup-{label}"));
        match &self.0 {
            Backend::Embedded(it) => copy(&it.with(|database| Ok(database.begin_read()?))?, &path)?,
            Backend::Cluster(it) => embedded::create(&path, |target| {
                for (table, id, record) in it.records() {
                    target
                        .open_table(table.definition())?
                        .insert(&*id, &*record)?;
                }
                Ok(())
            })?,
        }
        Ok(path)
    }
}

/// Makes `backup` the store in `data_dir`, which no server may be using. The store that is there is
/// kept under another name, whatever its state.
pub fn restore(backup: &Path, data_dir: &Path) -> Result<Restored, Error> {
    let database = rehearsal::open(backup)?;
    let read = || -> Result<_, redb::Error> {
        let source = database.begin_read()?;
        let count = |table: Table| -> Result<_, redb::Error> {
            Ok(source.open_table(table.definition())?.len()?)
        };
        let counts = (
            count(Table::Users)?,
            count(Table::Groups)?,
            count(Table::Aliases)?,
        );
        Ok((source, counts))
    };
    let (source, (users, groups, aliases)) = read().map_err(|cause| Error::of(backup, cause))?;

    let (_lock, path) = (Lock::take(data_dir)?, data_dir.join(FILE));
    let previous = path.exists().then(|| unused(data_dir, "store-replaced"));
    // By a link, so that a crash at any point leaves a store in place.
    if let Some(previous) = &previous {
        fs::hard_link(&path, previous).map_err(|cause| Error::io(previous, cause))?;
    }
    copy(&source, &path).inspect_err(|_| drop(previous.as_ref().map(fs::remove_file)))?;
    Ok(Restored {
        users,
        groups,
        aliases,
        previous,
    })
}

fn copy(source: &ReadTransaction, to: &Path) -> Result<(), Error> {
    embedded::create(to, |target| {
        for table in Table::LASTING {
            let mut copy = target.open_table(table.definition())?;
            for entry in source.open_table(table.definition())?.iter()? {
                let (id, record) = entry?;
                copy.insert(id.value(), record.value())?;
            }
        }
        Ok(())
    })
}

fn unused(dir: &Path, stem: &str) -> PathBuf {
    let (mut path, mut number) = (dir.join(format!("{stem}.redb")), 1);
    while path.exists() {
        number += 1;
        path = dir.join(format!("{stem}-{number}.redb"));
    }
    path
}
