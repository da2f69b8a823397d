//! The ledger of SRTCP indexes as a key of JetStream.
//!
//! Its value is the ledger after 128 numbers of 8 bytes: for each node, how many changes the ledger
//! had seen when that node last made one.

use keyup_media::Reservations;
use keyup_reactor::NodeId;
use keyup_store::Error;
use keyup_store::cluster::Connection;

const KEY: &str = "ledger";
const NODES: usize = 128;

pub(in crate::node) struct Register {
    connection: Connection,
    node: NodeId,
    /// The numbers of this node's last change, and of its last boot.
    changed: u64,
    booted: u64,
}

#[derive(Default)]
struct Stored {
    revision: u64,
    changes: Vec<u64>,
    ledger: Reservations,
}

impl Register {
    pub(in crate::node) fn new(connection: Connection, node: NodeId) -> Self {
        Self {
            connection,
            node,
            changed: 0,
            booted: 0,
        }
    }

    fn read(&self) -> Result<Stored, Error> {
        let bucket = self.connection.roster().clone();
        let Some(entry) = self.connection.run(async move { bucket.get(KEY).await })? else {
            let changes = vec![0; NODES];
            return Ok(Stored {
                changes,
                ..Stored::default()
            });
        };
        let (changes, ledger) = entry.value.split_at_checked(8 * NODES).unwrap_or_default();
        Ok(Stored {
            revision: entry.revision,
            changes: changes
                .as_chunks()
                .0
                .iter()
                .map(|&it| u64::from_be_bytes(it))
                .collect(),
            ledger: Reservations::decode(ledger).map_err(|it| Error::Garbled(it.to_string()))?,
        })
    }

    /// Lets `act` change the latest ledger, with all that `own` records, and makes that `own`.
    pub(in crate::node) fn change<T>(
        &mut self,
        own: &mut Reservations,
        mut act: impl FnMut(&mut Reservations) -> T,
    ) -> Result<T, Error> {
        loop {
            let Stored {
                revision,
                mut changes,
                mut ledger,
            } = self.read()?;
            ledger.absorb(own);
            let (result, number) = (
                act(&mut ledger),
                changes.iter().max().map_or(1, |it| it + 1),
            );
            changes[usize::from(self.node.get())] = number;
            match self.write(&changes, &ledger, revision) {
                Err(Error::Outdated) => {}
                Err(error) => return Err(error),
                Ok(()) => {
                    (*own, self.changed) = (ledger, number);
                    return Ok(result);
                }
            }
        }
    }

    pub(in crate::node) fn note_boot(&mut self) {
        self.booted = self.changed;
    }

    /// Whether one of `nodes` has reserved indexes since this node's last boot. A stale read could
    /// hide that, so the answer no is confirmed by a write.
    pub(in crate::node) fn is_behind(&self, nodes: &[u8]) -> Result<bool, Error> {
        if nodes.is_empty() {
            return Ok(false);
        }
        loop {
            let Stored {
                revision,
                changes,
                ledger,
            } = self.read()?;
            if nodes.iter().any(|&it| {
                changes
                    .get(usize::from(it))
                    .is_none_or(|&it| it > self.booted)
            }) {
                return Ok(true);
            }
            match self.write(&changes, &ledger, revision) {
                Err(Error::Outdated) => {}
                outcome => return outcome.map(|()| false),
            }
        }
    }

    fn write(&self, changes: &[u64], ledger: &Reservations, revision: u64) -> Result<(), Error> {
        let value = changes
            .iter()
            .flat_map(|it| it.to_be_bytes())
            .chain(ledger.encode());
        let (bucket, value) = (self.connection.roster().clone(), Vec::from_iter(value));
        (self.connection).run(async move { bucket.swap(KEY, &value, revision).await.map(drop) })
    }
}
