//! The plan and the leases, as keys of JetStream.

use std::thread;

use keyup_store::Error::{Garbled, Outdated};
use keyup_store::cluster::{Bucket, Connection};
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::Error;
use crate::plan::{Plan, Run};
use crate::standing::{Renewal, State};

const PLAN: &str = "plan";

fn lease_key(run: Run) -> String {
    format!("lease.{run:016x}")
}

/// Its methods must run on the thread of the bucket's connection.
#[derive(Clone)]
pub(crate) struct Roster(pub(crate) Bucket);

impl Roster {
    /// A revision and its value, or 0 and the default.
    async fn read<T: DeserializeOwned + Default>(&self, key: &str) -> Result<(u64, T), Error> {
        let Some(entry) = self.0.get(key).await? else {
            return Ok(Default::default());
        };
        let value =
            serde_json::from_slice(&entry.value).map_err(|it| Garbled(format!("{key}: {it}")))?;
        Ok((entry.revision, value))
    }

    async fn write(&self, key: &str, value: &impl Serialize, expected: u64) -> Result<u64, Error> {
        let value = serde_json::to_vec(value).expect("every key is text");
        Ok(self.0.swap(key, &value, expected).await?)
    }

    pub(crate) async fn plan(&self) -> Result<Plan, Error> {
        Ok(self.read(PLAN).await?.1)
    }

    /// Commits what `change` makes of the latest plan, and returns the result. `change` sees the new
    /// epoch, and tells whether it has changed anything.
    pub(crate) async fn amend(
        &self,
        mut change: impl FnMut(&mut Plan) -> Result<bool, Error>,
    ) -> Result<Plan, Error> {
        loop {
            let (revision, latest): (_, Plan) = self.read(PLAN).await?;
            let mut plan = latest.clone();
            plan.epoch += 1;
            if !change(&mut plan)? {
                return Ok(latest);
            }
            match self.write(PLAN, &plan, revision).await {
                Err(Error::Store(Outdated)) => {}
                outcome => return outcome.map(|_| plan),
            }
        }
    }

    pub(crate) async fn lease(&self, run: Run) -> Result<(u64, Renewal), Error> {
        self.read(&lease_key(run)).await
    }

    pub(crate) async fn write_lease(
        &self,
        run: Run,
        renewal: &Renewal,
        expected: u64,
    ) -> Result<u64, Error> {
        self.write(&lease_key(run), renewal, expected).await
    }

    /// Drops the lease of a run that has left the plan. Its next renewal, if any, then fails.
    pub(crate) async fn discard_lease(&self, run: Run) {
        self.0.discard(&lease_key(run)).await;
    }

    /// Takes a run that has certainly stopped out of the plan.
    pub(crate) async fn strike(&self, run: Run) -> Result<Plan, Error> {
        let plan = self.amend(|plan| {
            let is_member = plan.member(run).is_some();
            plan.remove(run);
            Ok(is_member)
        });
        let plan = plan.await?;
        self.discard_lease(run).await;
        Ok(plan)
    }
}

/// The plan of a cluster, for a tool that is no member. It blocks.
pub fn read_plan(connection: &Connection) -> Result<Plan, Error> {
    let roster = Roster(connection.roster().clone());
    connection.run(async move { roster.plan().await })
}

/// Removes a member that no other may, on an operator's word that it has stopped. It blocks for that
/// member's lease, and fails if the lease is renewed meanwhile.
pub fn forget(connection: &Connection, name: &str) -> Result<(), Error> {
    let plan = read_plan(connection)?;
    let member = plan.members.iter().find(|it| it.name == name);
    let member = member.ok_or_else(|| Error::Unknown(name.into()))?;
    let (roster, run) = (Roster(connection.roster().clone()), member.run);
    let reader = roster.clone();
    let (revision, renewal) = connection.run(async move { reader.lease(run).await })?;
    thread::sleep(2 * member.lease);
    let name = name.to_owned();
    connection.run(async move {
        let left = Renewal {
            state: State::Left,
            ..renewal
        };
        match roster.write_lease(run, &left, revision).await {
            Err(Error::Store(Outdated)) => Err(Error::Alive(name)),
            Err(other) => Err(other),
            Ok(_) => roster.strike(run).await.map(drop),
        }
    })
}
