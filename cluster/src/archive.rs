//! Writing the checkpoints of this member's partitions, each to the shelf of its partition.

use std::collections::BTreeMap;
use std::sync::mpsc;
use std::time::Duration;

use futures_util::{StreamExt, stream};
use keyup_store::cluster::{Change, Changes, Connection, Shelf};
use tokio::sync::mpsc::{UnboundedReceiver, UnboundedSender, unbounded_channel};
use tokio::time::{Instant, timeout_at};

use crate::Error;

/// The least time between two commits to one shelf. A commit costs far more than a checkpoint in it.
const PACE: Duration = Duration::from_millis(400);
/// Commits that are on their way. Later ones then find their buffers in the cache.
const AT_ONCE: usize = 48;

/// Changes to checkpoints, each with its partition.
#[derive(Debug, Default)]
pub struct Deposits {
    partitions: Vec<u8>,
    changes: Changes,
}

impl Deposits {
    /// Adds one at the end.
    pub fn push(&mut self, partition: u8, change: Change<'_>) {
        self.partitions.push(partition);
        self.changes.push(change);
    }

    fn iter(&self) -> impl Iterator<Item = (u8, Change<'_>)> {
        self.partitions.iter().copied().zip(self.changes.iter())
    }
}

pub(crate) fn shelf_of(connection: &Connection, partition: u8) -> Shelf {
    Shelf::new(connection, &format!("partition-{partition}"))
}

enum Order {
    Keep(Deposits),
    Hold(u8, Shelf),
    /// Lets go of these once all that came before is stored, and then says so.
    Release(Vec<u8>, mpsc::Sender<()>),
}

/// Takes checkpoints, on any thread and without blocking.
#[derive(Debug, Clone)]
pub struct Archivist(UnboundedSender<Order>);

impl Archivist {
    pub(crate) fn start(connection: &Connection) -> Self {
        let (orders, inbox) = unbounded_channel();
        connection.spawn(Archive::default().run(inbox));
        Self(orders)
    }

    /// Stores `deposits` soon, those of one partition together. While NATS is away only the latest
    /// of each key is kept, so memory stays bounded.
    pub fn keep(&self, deposits: Deposits) {
        if !deposits.changes.is_empty() {
            let _ = self.0.send(Order::Keep(deposits));
        }
    }

    pub(crate) fn hold(&self, partition: u8, shelf: Shelf) {
        let _ = self.0.send(Order::Hold(partition, shelf));
    }

    pub(crate) fn release(&self, partitions: Vec<u8>) -> mpsc::Receiver<()> {
        let (done, outcome) = mpsc::channel();
        let _ = self.0.send(Order::Release(partitions, done));
        outcome
    }
}

struct Holding {
    shelf: Shelf,
    tenure: u64,
    unwritten: Changes,
    /// The keys of a commit that may or may not have happened. Their removals must be kept.
    doubtful: Vec<Box<str>>,
}

impl Holding {
    fn is_stored(&self) -> bool {
        self.unwritten.is_empty() || self.shelf.claimed().0 != self.tenure
    }

    async fn write(&mut self) -> Result<(), keyup_store::Error> {
        let Err(error) = self.shelf.commit(&self.unwritten).await else {
            self.unwritten.clear();
            self.doubtful.clear();
            return Ok(());
        };
        if matches!(error, keyup_store::Error::Unconfirmed(_)) {
            let keys = self
                .unwritten
                .latest()
                .into_iter()
                .map(|(key, _)| key.into());
            self.doubtful = keys.collect();
        }
        self.condense();
        if matches!(error, keyup_store::Error::Outdated) {
            // That doubtful commit has happened, or the partition has a new owner.
            self.shelf.refresh().await?;
        }
        Err(error)
    }

    /// Forgets the changes that later ones override, and the removals of what was never stored.
    fn condense(&mut self) {
        let stored = self.shelf.records();
        let is_doubtful = |key: &str| self.doubtful.binary_search_by(|it| (**it).cmp(key)).is_ok();
        let mut latest = self.unwritten.latest();
        latest.retain(|&(key, value)| {
            value.is_some() || is_doubtful(key) || stored.get(key).is_some()
        });
        self.unwritten = latest.into_iter().collect();
    }
}

#[derive(Default)]
struct Archive {
    holdings: BTreeMap<u8, Holding>,
    releases: Vec<(Vec<u8>, mpsc::Sender<()>)>,
    has_failed: bool,
}

impl Archive {
    async fn run(mut self, mut inbox: UnboundedReceiver<Order>) {
        let mut next = Instant::now();
        loop {
            if self.holdings.values().all(Holding::is_stored) {
                let Some(order) = inbox.recv().await else {
                    return;
                };
                self.take(order);
            }
            while (self.releases.is_empty() || self.has_failed)
                && let Ok(order) = timeout_at(next, inbox.recv()).await
            {
                let Some(order) = order else { return };
                self.take(order);
            }
            while let Ok(order) = inbox.try_recv() {
                self.take(order);
            }
            next = Instant::now() + PACE;
            self.write().await;
        }
    }

    fn take(&mut self, order: Order) {
        match order {
            Order::Keep(deposits) => {
                for (partition, change) in deposits.iter() {
                    if let Some(holding) = self.holdings.get_mut(&partition) {
                        holding.unwritten.push(change);
                    }
                }
            }
            Order::Hold(partition, shelf) => {
                let (tenure, unwritten, doubtful) =
                    (shelf.claimed().0, Changes::default(), Vec::new());
                self.holdings.insert(
                    partition,
                    Holding {
                        shelf,
                        tenure,
                        unwritten,
                        doubtful,
                    },
                );
            }
            Order::Release(partitions, done) => self.releases.push((partitions, done)),
        }
    }

    async fn write(&mut self) {
        let due = self.holdings.values_mut().filter(|it| !it.is_stored());
        let writes = stream::iter(Vec::from_iter(due.map(Holding::write)));
        let outcomes: Vec<_> = writes.buffer_unordered(AT_ONCE).collect().await;
        let failure = outcomes.into_iter().find_map(Result::err);
        if let Some(error) = failure.as_ref().filter(|_| !self.has_failed) {
            tracing::warn!(
                "cannot store checkpoints: {error}; until then, the loss of this node would lose what is new"
            );
        }
        if std::mem::replace(&mut self.has_failed, failure.is_some()) && failure.is_none() {
            tracing::info!("checkpoints are stored again");
        }
        let holdings = &mut self.holdings;
        self.releases.retain(|(partitions, done)| {
            let is_stored = |it| holdings.get(it).is_none_or(Holding::is_stored);
            let is_done = partitions.iter().all(is_stored);
            if is_done {
                partitions.iter().for_each(|it| drop(holdings.remove(it)));
                let _ = done.send(());
            }
            !is_done
        });
    }
}

/// Stores checkpoints in the partitions that no member has ever had, and tells how many. It blocks.
pub fn seed(connection: &Connection, deposits: &Deposits) -> Result<usize, Error> {
    let mut partitions = BTreeMap::<u8, Changes>::new();
    for (partition, change) in deposits.iter() {
        partitions.entry(partition).or_default().push(change);
    }
    let seed = |(partition, changes): (u8, Changes)| {
        let mut shelf = shelf_of(connection, partition);
        connection.run(async move {
            shelf.refresh().await?;
            let count = changes.iter().count();
            match shelf.claimed().0 {
                0 => Ok(shelf.commit(&changes).await.map(|()| count)?),
                _ => Ok(0),
            }
        })
    };
    partitions.into_iter().map(seed).sum()
}
