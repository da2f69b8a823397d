//! Renewing this member's lease, following the plan, and removing members whose leases have ended.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Instant;

use futures_util::future::join_all;
use keyup_store::Error::Outdated;
use tokio::time::{sleep, sleep_until, timeout};

use crate::Error;
use crate::member::Shared;
use crate::plan::{Member, Run};
use crate::roster::Roster;
use crate::standing::{State, Verdict};

pub(crate) struct Warden {
    pub(crate) roster: Roster,
    pub(crate) shared: Arc<Shared>,
}

impl Warden {
    /// Renews the lease, whose last revision is `revision`, until the membership ends.
    pub(crate) async fn renew(&self, mut revision: u64) {
        let (shared, mut has_warned) = (&self.shared, false);
        while shared.read(|it| it.end.is_none()) {
            let sent = Instant::now();
            let renewal = shared.read(|it| it.standing.renewal(sent));
            match self
                .roster
                .write_lease(shared.run, &renewal, revision)
                .await
            {
                Ok(next) => {
                    revision = next;
                    shared.change(|it| it.standing.renew(sent));
                    if std::mem::take(&mut has_warned) {
                        tracing::info!("NATS is back");
                    }
                }
                // Either another member has written, or this one did and heard nothing of it.
                Err(Error::Store(Outdated)) => match self.roster.lease(shared.run).await {
                    Ok((_, it)) if it.state != State::Held => shared.end("its lease had run out"),
                    // If the read is stale, the next write is refused in turn.
                    Ok((latest, _)) => revision = latest,
                    Err(_) => {}
                },
                Err(error) if !std::mem::replace(&mut has_warned, true) => {
                    tracing::warn!(
                        "cannot renew the lease: {error}; calls go on while all other nodes answer"
                    );
                }
                Err(_) => {}
            }
            sleep_until((sent + shared.beat()).into()).await;
        }
    }

    /// Reads the plan now and then, and at once when another member has a later one.
    pub(crate) async fn follow(&self) {
        loop {
            if let Ok(plan) = self.roster.plan().await {
                self.shared.install(plan);
            }
            let _ = timeout(4 * self.shared.beat(), self.shared.is_behind.notified()).await;
        }
    }

    pub(crate) async fn watch(&self) {
        let (shared, mut reported) = (&self.shared, BTreeSet::<Run>::new());
        loop {
            let mut others = shared.read(|it| it.plan.members.clone());
            others.retain(|it| it.run != shared.run);
            join_all(others.iter().map(|member| self.review(member))).await;
            let now = Instant::now();
            if shared.read(|it| it.standing.must_give_way(now)) {
                shared.end("it cannot reach another node that is alive");
            }
            for Member { name, run, .. } in &others {
                if shared.read(|it| it.standing.is_beyond_reach(*run, now)) && reported.insert(*run)
                {
                    tracing::error!(
                        "the node {name} is silent, and may be serving its partitions unaware of this one; \
                         start it again, or make sure that it has stopped and run `keyup ctl cluster forget {name}`"
                    );
                }
            }
            // A lease that is about to end is looked at more often.
            let is_calm = shared.read(|it| {
                others
                    .iter()
                    .all(|other| it.standing.is_well(other.run, now))
            });
            sleep(shared.beat() / if is_calm { 1 } else { 4 }).await;
        }
    }

    async fn review(&self, member: &Member) -> Result<(), Error> {
        let (shared, run) = (&self.shared, member.run);
        let (mut revision, mut renewal) = self.roster.lease(run).await?;
        loop {
            let verdict = shared.change(|it| {
                let now = Instant::now();
                it.standing.sight(run, revision, renewal, now);
                it.standing.judge(run, now)
            });
            match verdict {
                Verdict::Keep => return Ok(()),
                Verdict::Remove => break,
                Verdict::Revoke(revoked, expected) => {
                    revision = self.roster.write_lease(run, &revoked, expected).await?;
                    renewal = revoked;
                }
            }
        }
        // Only a member's promise counts, so only a member may remove another.
        let plan = self.roster.amend(|plan| {
            let may_remove = plan.member(shared.run).is_some() && plan.member(run).is_some();
            plan.remove(run);
            Ok(may_remove)
        });
        let plan = plan.await?;
        let is_gone = plan.member(run).is_none();
        shared.install(plan);
        if is_gone {
            self.roster.discard_lease(run).await;
        }
        Ok(())
    }
}
