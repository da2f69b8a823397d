//! Bringing what a single server has stored into a cluster.

use std::collections::HashMap;
use std::path::Path;
use std::time::SystemTime;

use keyup_cluster::Deposits;
use keyup_control::cluster::Checkpoint;
use keyup_reactor::NodeId;
use keyup_store::cluster::Connection;
use keyup_store::{Batch, Store, Table};

use super::{Register, host};
use crate::node::{Error, keeper, ledger};

const TABLES: [Table; 4] = [
    Table::Users,
    Table::Groups,
    Table::Aliases,
    Table::GroupKeys,
];

/// What came of an import.
pub(crate) enum Imported {
    Done {
        /// Users, groups, aliases and keys of groups.
        entries: [usize; 4],
        /// The registrations and emergencies that were stored, and those that were left out because
        /// a node has had their partitions.
        states: [usize; 2],
    },
    /// Nothing was written, since the cluster has other entries with these IDs.
    Clash(Vec<String>),
}

/// Copies `source`, which is a data directory or a backup. That is left as it is, and a second import
/// changes nothing.
pub(crate) fn import(source: &Path, connection: &Connection) -> Result<Imported, Error> {
    let own = match source.is_dir() {
        true => Store::open(source)?,
        false => Store::of_backup(source)?,
    };
    let (saved, shared) = (keeper::load(&own)?, Store::of_cluster(connection, None)?);
    let (mut batch, mut clashes, mut entries) = (Batch::default(), Vec::new(), [0; 4]);
    for (table, count) in TABLES.into_iter().zip(&mut entries) {
        let mut theirs = HashMap::new();
        shared.for_each(table, |id, record| {
            theirs.insert(id.to_owned(), record.to_vec());
            Ok(())
        })?;
        own.for_each(table, |id, record| {
            match theirs.get(id) {
                Some(theirs) if theirs == record => {}
                // Members hold the cluster's key by now.
                Some(_) if table == Table::GroupKeys => return Ok(()),
                Some(_) => clashes.push(id.to_owned()),
                None => batch.put(table, id, record.to_vec()),
            }
            *count += 1;
            Ok(())
        })?;
    }
    if !clashes.is_empty() {
        return Ok(Imported::Clash(clashes));
    }
    // The indexes come first, so that no node has a key without them.
    if source.is_dir() {
        let mut used = ledger::read(source)?;
        Register::new(connection.clone(), NodeId::ALONE).change(&mut used, |_| ())?;
    }
    shared.commit(&batch)?;
    let now = SystemTime::now();
    let users = (saved.users.iter()).map(|(id, it, age)| (Checkpoint::of_user(id, Some(it)), *age));
    let groups =
        (saved.groups.iter()).map(|(id, it, age)| (Checkpoint::of_group(id, Some(it)), *age));
    let mut deposits = Deposits::default();
    for (checkpoint, age) in users.chain(groups) {
        host::deposit(&mut deposits, checkpoint, now - age);
    }
    let all = saved.users.len() + saved.groups.len();
    let stored = keyup_cluster::seed(connection, &deposits)?;
    let states = [stored, all - stored];
    Ok(Imported::Done { entries, states })
}
