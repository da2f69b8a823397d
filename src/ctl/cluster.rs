//! `keyup ctl cluster`. Only `status` goes through the API; the others talk to NATS themselves, since
//! they are needed when no node serves.

use std::path::{Path, PathBuf};

use keyup_store::cluster::Connection;
use serde_json::json;

use super::failure::{Exit, Failure, Result};
use super::output::{Output, note};
use super::server;
use crate::node::Error;
use crate::node::cluster::{Imported, import};

/// How many clashing IDs are named.
const MAX_NAMED: usize = 5;

#[derive(Debug, clap::Subcommand)]
pub(super) enum Action {
    /// List the nodes, as one of them sees them
    Status,
    /// Copy a stopped server's store, or a backup, into the cluster that --config names
    Import {
        /// The server's data_dir, or a backup [default: the data_dir of --config]
        source: Option<PathBuf>,
    },
    /// Remove a node that has stopped for good, and that the others may not remove
    Forget {
        /// Its `cluster.node`. If it is in fact running, two nodes will serve the same groups
        node: String,
    },
}

impl Action {
    pub(super) fn run(self, server: &server::Args, out: Output) -> Result {
        let connect =
            || Connection::open(&server.cluster()?.store, "nats").map_err(|it| failure(it.into()));
        match self {
            Self::Status => status(&server.connect()?.get("/cluster")?, out),
            Self::Import { source } => {
                let source = source.map_or_else(|| server.data_dir(), Ok)?;
                if !(source.is_file() || source.join("store.redb").is_file()) {
                    return Err(Exit::Missing.at(
                        &source,
                        "there is no store; name a server's data_dir, or a backup",
                    ));
                }
                report(import(&source, &connect()?).map_err(failure)?, &source, out)
            }
            Self::Forget { node } => {
                keyup_cluster::forget(&connect()?, &node).map_err(|it| failure(it.into()))?;
                out.done(
                    &json!({ "node": node }),
                    format_args!("forgot the node {node}"),
                )
            }
        }
    }
}

fn failure(error: Error) -> Failure {
    use keyup_cluster::Error::{Alive, Unknown};
    match error {
        Error::Store(keyup_store::Error::Locked(dir)) => {
            Exit::Conflict.at(&dir, "a server is using it; stop that first")
        }
        Error::Cluster(Unknown(_)) => Exit::Missing.with(error),
        Error::Cluster(Alive(_)) => Exit::Conflict.with(error),
        _ if error.is_passing() => Exit::Unavailable.with(error),
        _ => Exit::Other.with(error),
    }
}

fn status(cluster: &serde_json::Value, out: Output) -> Result {
    if out.is_json() {
        return out.json(cluster);
    }
    if cluster["deciding"] == false {
        note("this node reaches neither NATS nor all other nodes, so it has stopped serving");
    } else if cluster["nats"] == false {
        note("this node does not reach NATS, so it refuses provisioning and no node can fail over");
    }
    let columns = [
        ("NODE", "name"),
        ("ADDRESS", "address"),
        ("STAGE", "stage"),
        ("PARTITIONS", "partitions"),
        ("WELL", "well"),
    ];
    out.table(&columns, &cluster["nodes"], "there are no nodes")
}

fn report(imported: Imported, source: &Path, out: Output) -> Result {
    let ([users, groups, aliases, keys], [states, left_out]) = match imported {
        Imported::Done { entries, states } => (entries, states),
        Imported::Clash(ids) => {
            let (count, named) = (ids.len(), ids[..ids.len().min(MAX_NAMED)].join(", "));
            let problem = format!(
                "nothing was imported, because the cluster has other entries under {count} of its IDs, such as {named}; remove those there first"
            );
            return Err(Exit::Conflict.at(source, problem));
        }
    };
    if left_out > 0 && !out.is_json() {
        note(format_args!(
            "{left_out} registrations and emergencies were left out, because the cluster has run before"
        ));
    }
    out.done(
        &json!({ "users": users, "groups": groups, "aliases": aliases, "group_keys": keys, "states": states, "states_left_out": left_out }),
        format_args!("imported users: {users}, groups: {groups}, aliases: {aliases}, keys of groups: {keys}, registrations and emergencies: {states}"),
    )
}
