//! Becoming a member.

use std::sync::Arc;
use std::time::Instant;

use tokio::time::sleep;

use crate::Error;
use crate::member::{Settings, Shared};
use crate::plan::{Member, Plan, Stage};
use crate::pulse::Pulses;
use crate::roster::Roster;
use crate::standing::Renewal;

/// Enters the plan, and returns the revision of the new lease.
pub(crate) async fn join(
    settings: &Settings,
    roster: &Roster,
    pulses: &Pulses,
    shared: &Arc<Shared>,
) -> Result<u64, Error> {
    let plan = roster.plan().await?;
    for member in plan
        .members
        .iter()
        .filter(|it| !is_predecessor(it, settings))
    {
        probe(member, roster, pulses, shared).await?;
    }
    // A trial, so that a refusal leaves no lease behind.
    let mut trial = plan.clone();
    trial.epoch += 1;
    enter(&mut trial, settings, shared)?;
    let sent = Instant::now();
    let revision = roster
        .write_lease(shared.run, &Renewal::default(), 0)
        .await?;
    let entered = roster.amend(|plan| enter(plan, settings, shared)).await?;
    for gone in plan
        .members
        .iter()
        .filter(|it| entered.member(it.run).is_none())
    {
        roster.discard_lease(gone.run).await;
    }
    shared.change(|it| it.standing.renew(sent));
    shared.install(entered);
    Ok(revision)
}

/// This run holds the member's address, so that one has stopped.
fn is_predecessor(member: &Member, settings: &Settings) -> bool {
    (&member.name, member.address) == (&settings.name, settings.address)
}

/// Fails if a member is alive and out of reach, since one of the two would then have to leave.
async fn probe(
    member: &Member,
    roster: &Roster,
    pulses: &Pulses,
    shared: &Shared,
) -> Result<(), Error> {
    let (before, began) = (roster.lease(member.run).await?.0, Instant::now());
    while began.elapsed() < member.lease / 2 {
        pulses.ping((member.run, member.address)).await;
        sleep(shared.beat() / 10).await;
        if shared.read(|it| it.heard.contains_key(&member.run)) {
            return Ok(());
        }
    }
    let (after, renewal) = roster.lease(member.run).await?;
    match after > before && renewal.state == Renewal::default().state {
        true => Err(Error::Unreachable {
            name: member.name.clone(),
            address: member.address,
        }),
        false => Ok(()),
    }
}

fn enter(plan: &mut Plan, settings: &Settings, shared: &Shared) -> Result<bool, Error> {
    let predecessor = plan.members.iter().find(|it| is_predecessor(it, settings));
    let (since, predecessor) = (
        predecessor.map_or(plan.epoch, |it| it.since),
        predecessor.map(|it| it.run),
    );
    predecessor.into_iter().for_each(|run| plan.remove(run));
    if let Some(Member { name, address, .. }) =
        plan.members.iter().find(|it| it.name == settings.name)
    {
        return Err(Error::NameTaken {
            name: name.clone(),
            address: *address,
        });
    }
    if plan.epoch > 1 && plan.protocol != settings.protocol {
        return Err(Error::Protocol {
            theirs: plan.protocol,
            ours: settings.protocol,
        });
    }
    plan.protocol = settings.protocol;
    let member = Member {
        name: settings.name.clone(),
        number: plan.take_number().ok_or(Error::Full)?,
        address: settings.address,
        stage: Stage::Starting,
        outline: serde_json::Value::Null,
        run: shared.run,
        lease: settings.lease,
        since,
        joined: plan.epoch,
    };
    plan.members.push(member);
    Ok(true)
}
