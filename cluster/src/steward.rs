//! Taking up the partitions that the plan gives this member, and giving away its surplus.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::mpsc::RecvTimeoutError;
use std::thread;
use std::time::{Duration, Instant};

use futures_util::future::join_all;
use keyup_store::cluster::{Connection, Shelf};

use crate::Error;
use crate::archive::{Archivist, shelf_of};
use crate::member::{Host, Shared};
use crate::plan::{Member, Plan, Tenure};
use crate::roster::Roster;

/// How many partitions move at once. Each is out of service until its next owner has read it.
const BATCH: usize = 32;
const RETRY: Duration = Duration::from_millis(50);

pub(crate) struct Steward {
    pub(crate) shared: Arc<Shared>,
    pub(crate) number: u8,
    pub(crate) connection: Connection,
    pub(crate) archivist: Archivist,
    pub(crate) host: Arc<dyn Host>,
    /// The epoch from which the host has each partition.
    pub(crate) held: BTreeMap<u8, u64>,
}

impl Steward {
    /// Works until the membership ends.
    pub(crate) fn run(mut self) {
        let mut has_warned = false;
        while let Some(plan) = self
            .shared
            .read(|it| it.end.is_none().then(|| it.plan.clone()))
        {
            let outcome = self
                .mend()
                .and_then(|()| self.adopt(&plan))
                .and_then(|()| self.give(&plan));
            if let (Err(error), false) = (&outcome, has_warned) {
                tracing::warn!("cannot move partitions yet: {error}");
            }
            has_warned = outcome.is_err();
            match outcome {
                Ok(true) => {
                    _ = self.shared.wait(Duration::MAX, |it| {
                        it.plan.epoch > plan.epoch || it.needs_mend
                    })
                }
                _ => _ = self.shared.wait(RETRY, |it| it.plan.epoch > plan.epoch),
            }
        }
    }

    fn amend(
        &self,
        change: impl FnMut(&mut Plan) -> Result<bool, Error> + Send + 'static,
    ) -> Result<(), Error> {
        let roster = Roster(self.connection.roster().clone());
        let plan = (self.connection).run(async move { roster.amend(change).await })?;
        self.shared.install(plan);
        Ok(())
    }

    fn mend(&self) -> Result<(), Error> {
        if !self.shared.change(|it| std::mem::take(&mut it.needs_mend)) {
            return Ok(());
        }
        tracing::warn!(
            "messages to another node were lost, so all nodes announce again what they have"
        );
        let run = self.shared.run;
        let mended = self.amend(move |plan| {
            plan.mends += 1;
            Ok(plan.member(run).is_some())
        });
        mended.inspect_err(|_| self.shared.change(|it| it.needs_mend = true))
    }

    fn adopt(&mut self, plan: &Plan) -> Result<(), Error> {
        let tenure = |partition: u8| Some((partition, plan.tenures[usize::from(partition)]?.since));
        let owned = plan.partitions_of(self.number).filter_map(tenure);
        let new = owned.filter(|(partition, since)| self.held.get(partition) != Some(since));
        let shelves: Vec<_> = new
            .map(|it| (it, shelf_of(&self.connection, it.0)))
            .collect();
        if shelves.is_empty() {
            return Ok(());
        }
        let (began, number) = (Instant::now(), self.number);
        let read =
            async |(name, mut shelf): (_, Shelf)| shelf.refresh().await.map(|_| (name, shelf));
        let read = self.connection.run(join_all(shelves.into_iter().map(read)));
        let mut shelves = read.into_iter().collect::<Result<Vec<_>, _>>()?;
        // A later claim means a later plan, which is on its way.
        shelves.retain(|((_, since), shelf)| shelf.claimed().0 <= *since);
        let holders = shelves.iter().map(|(_, shelf)| shelf.claimed().1);
        self.host
            .succeed(&Vec::from_iter(holders.filter(|&it| it != 0)))?;
        let claim = move |((partition, since), mut shelf): ((u8, u64), Shelf)| async move {
            shelf
                .claim(since, number)
                .await
                .map(|()| (partition, since, shelf))
        };
        let claimed = self
            .connection
            .run(join_all(shelves.into_iter().map(claim)));
        let (mut outcome, before) = (Ok(()), self.held.len());
        for one in claimed {
            match one {
                Ok((partition, since, shelf)) => {
                    let start =
                        self.host
                            .read(partition, since, &mut shelf.records().starting_with(""));
                    self.archivist.hold(partition, shelf);
                    start();
                    self.held.insert(partition, since);
                }
                Err(error) => outcome = Err(error.into()),
            }
        }
        let partitions = self.held.len() - before;
        self.shared.change(|it| it.held = self.held.len());
        tracing::info!(
            partitions,
            "took over in {} ms",
            began.elapsed().as_millis()
        );
        outcome
    }

    /// Gives away some of the surplus, and tells whether there was none.
    fn give(&mut self, plan: &Plan) -> Result<bool, Error> {
        let surplus = plan
            .member(self.shared.run)
            .map_or(0, |it| plan.surplus(it));
        let (is_calm, by_force) = self.shared.read(|state| {
            let is_well = |it: &Member| state.standing.is_well(it.run, Instant::now());
            (
                plan.members.iter().all(is_well) && state.plan.epoch == plan.epoch,
                state.is_hurried,
            )
        });
        if surplus == 0 || !is_calm {
            return Ok(surplus == 0);
        }
        let offered = Vec::from_iter(self.held.keys().copied());
        let given = self.host.give_up(&offered, surplus.min(BATCH), by_force);
        if given.is_empty() {
            return Ok(false);
        }
        let owner = self.number;
        let ended = |it: &u8| {
            Some((
                *it,
                Tenure {
                    owner,
                    since: self.held.remove(it)?,
                },
            ))
        };
        let ended: Arc<[_]> = given.iter().filter_map(ended).collect();
        // Nobody serves them now, so there is no way but on.
        let stored = self.archivist.release(given);
        while stored.recv_timeout(RETRY) == Err(RecvTimeoutError::Timeout)
            && self.shared.is_member()
        {}
        while self.shared.is_member() && self.reassign(ended.clone()).is_err() {
            thread::sleep(RETRY);
        }
        self.shared.change(|it| it.held = self.held.len());
        Ok(false)
    }

    fn reassign(&self, ended: Arc<[(u8, Tenure)]>) -> Result<(), Error> {
        self.amend(move |plan| {
            let is_current = |(partition, tenure): &&(u8, _)| {
                plan.tenures[usize::from(*partition)] == Some(*tenure)
            };
            let partitions = Vec::from_iter(ended.iter().filter(is_current).map(|it| it.0));
            plan.reassign(&partitions);
            Ok(!partitions.is_empty())
        })
    }
}
