//! The tables, and the one interface to both places where they may be.

use std::fmt;
use std::path::Path;

use redb::TableDefinition;

use crate::Error;
use crate::cluster::{Connection, Shared};
use crate::embedded::Embedded;

/// A table of records, each under the canonical ID that it is about.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Table {
    /// Users that the API has made.
    Users,
    /// Groups that the API has made.
    Groups,
    /// Functional aliases that the API has made.
    Aliases,
    /// The keys of groups.
    GroupKeys,
    /// Each user's bindings, affiliations, active aliases and CSKs.
    UserStates,
    /// Each group's emergency and alerts.
    GroupStates,
}

impl Table {
    pub(crate) const LASTING: &[Self] =
        &[Self::Users, Self::Groups, Self::Aliases, Self::GroupKeys];
    pub(crate) const PASSING: &[Self] = &[Self::UserStates, Self::GroupStates];

    pub(crate) fn definition(self) -> TableDefinition<'static, &'static str, &'static [u8]> {
        TableDefinition::new(match self {
            Self::Users => "users",
            Self::Groups => "groups",
            Self::Aliases => "aliases",
            Self::GroupKeys => "group_keys",
            Self::UserStates => "user_states",
            Self::GroupStates => "group_states",
        })
    }
}

/// Changes that are made together, in their order.
#[derive(Default)]
pub struct Batch(pub(crate) Vec<(Table, Box<str>, Option<Vec<u8>>)>);

impl Batch {
    /// Adds or replaces a record.
    pub fn put(&mut self, table: Table, id: &str, record: Vec<u8>) {
        self.0.push((table, id.into(), Some(record)));
    }

    /// Removes a record, if it is there.
    pub fn delete(&mut self, table: Table, id: &str) {
        self.0.push((table, id.into(), None));
    }
}

/// Leaves out the records, which hold secrets.
impl fmt::Debug for Batch {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Batch({} changes)", self.0.len())
    }
}

/// An open store, for any number of threads. Every method blocks.
#[derive(Debug)]
pub struct Store(pub(crate) Backend);

#[derive(Debug)]
pub(crate) enum Backend {
    Embedded(Embedded),
    Cluster(Box<Shared>),
}

impl Store {
    /// Opens the store in `dir`, and makes both if they are not there.
    pub fn open(dir: &Path) -> Result<Self, Error> {
        Ok(Self(Backend::Embedded(Embedded::open(dir)?)))
    }

    /// An empty store that ends with the process.
    pub fn in_memory() -> Self {
        Self(Backend::Embedded(Embedded::in_memory()))
    }

    /// Opens a backup. What is committed to it is not kept.
    pub fn of_backup(path: &Path) -> Result<Self, Error> {
        Ok(Self(Backend::Embedded(Embedded::of_backup(path)?)))
    }

    /// Reads the store of a cluster, and locks `dir` for what this node keeps beside it.
    ///
    /// It has what is provisioned and the keys of groups. The states of users and groups go with
    /// their partitions, each on a [`Shelf`](crate::cluster::Shelf). It is read from a copy in
    /// memory, which [`refresh`](Self::refresh) brings up to date.
    pub fn of_cluster(connection: &Connection, dir: Option<&Path>) -> Result<Self, Error> {
        Ok(Self(Backend::Cluster(Box::new(Shared::open(
            connection, dir,
        )?))))
    }

    /// Its file, or in a cluster where that would be.
    pub fn path(&self) -> Option<&Path> {
        match &self.0 {
            Backend::Embedded(it) => it.path(),
            Backend::Cluster(it) => it.path(),
        }
    }

    /// The error for a record that its reader cannot make sense of.
    pub fn unreadable(&self, table: Table, id: &str) -> Error {
        let cause = format!("the record of {id} in {} is unreadable", table.definition());
        match &self.0 {
            Backend::Embedded(it) => Error::damaged(it.name(), cause),
            Backend::Cluster(_) => Error::Garbled(cause),
        }
    }

    /// Shows `visit` each record of a table, in the order of their IDs, until it fails.
    pub fn for_each(
        &self,
        table: Table,
        visit: impl FnMut(&str, &[u8]) -> Result<(), Error>,
    ) -> Result<(), Error> {
        match &self.0 {
            Backend::Embedded(it) => it.for_each(table, visit),
            Backend::Cluster(it) => it.for_each(table, visit),
        }
    }

    /// Makes all of `batch` durable, or none of it.
    ///
    /// In a cluster it fails with [`Error::Outdated`] while there are
    /// [changes](Self::take_changes) that its writer has not seen.
    pub fn commit(&self, batch: &Batch) -> Result<(), Error> {
        match &self.0 {
            Backend::Embedded(it) => it.commit(batch),
            Backend::Cluster(it) => it.commit(batch),
        }
    }

    /// Whether other nodes write to it too.
    pub fn is_shared(&self) -> bool {
        matches!(self.0, Backend::Cluster(_))
    }

    /// Reads what other nodes have written.
    pub fn refresh(&self) -> Result<(), Error> {
        match &self.0 {
            Backend::Embedded(_) => Ok(()),
            Backend::Cluster(it) => it.refresh(),
        }
    }

    /// A number that rises with each change to a cluster's store, and is the same on every node
    /// that has read it.
    pub fn revision(&self) -> u64 {
        match &self.0 {
            Backend::Embedded(_) => 0,
            Backend::Cluster(it) => it.revision(),
        }
    }

    /// How often another node has changed the key of a group.
    pub fn key_changes(&self) -> u64 {
        match &self.0 {
            Backend::Embedded(_) => 0,
            Backend::Cluster(it) => it.key_changes(),
        }
    }

    /// What other nodes have changed since the last call: among the keys of groups if that is
    /// `table`, and otherwise among users, groups and aliases. None stands for a removed record.
    pub fn take_changes(&self, table: Table) -> Vec<(Table, Box<str>, Option<Vec<u8>>)> {
        match &self.0 {
            Backend::Embedded(_) => Vec::new(),
            Backend::Cluster(it) => it.take_changes(table),
        }
    }
}
