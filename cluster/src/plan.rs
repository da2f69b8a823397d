//! The members and their partitions. This is a stored format: a field may be added with a default.

use std::net::SocketAddr;
use std::time::Duration;

use serde::{Deserialize, Serialize};

/// How many partitions there are.
pub const PARTITIONS: usize = 256;
const MAX_NUMBER: u8 = 127;

/// Names one run of a node, among all that ever were.
pub(crate) type Run = u64;

/// How far a member has come.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Stage {
    /// Its loops do not run yet.
    Starting,
    /// It takes its share of the partitions.
    Serving,
    /// It gives its partitions away.
    Draining,
}

/// One run of a node.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Member {
    /// As in its configuration.
    pub name: String,
    /// From 1 to 127. They are given out in turn, so one comes back only after long.
    pub number: u8,
    /// Where it hears from the others.
    pub address: SocketAddr,
    /// How far it has come.
    pub stage: Stage,
    /// What its host tells the others of itself, once its loops run.
    pub outline: serde_json::Value,
    pub(crate) run: Run,
    pub(crate) lease: Duration,
    /// Every plan from this epoch on has it, or an earlier run at its address that is known to be over.
    pub(crate) since: u64,
    /// The epoch in which this run joined.
    pub(crate) joined: u64,
}

/// One member's time with one partition.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct Tenure {
    /// The member's number.
    pub owner: u8,
    /// The epoch in which it began. It fences the partition's checkpoints.
    pub since: u64,
}

/// The cluster, as JetStream has it.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Plan {
    /// Rises with each change.
    pub epoch: u64,
    /// How often a member has lost messages to another.
    pub mends: u64,
    /// In the order of their joining.
    pub members: Vec<Member>,
    /// By partition.
    pub tenures: Vec<Option<Tenure>>,
    pub(crate) protocol: u32,
    last_number: u8,
}

impl Default for Plan {
    fn default() -> Self {
        Self {
            epoch: 0,
            mends: 0,
            members: Vec::new(),
            tenures: vec![None; PARTITIONS],
            protocol: 0,
            last_number: 0,
        }
    }
}

impl Plan {
    /// The partitions of the member with this number.
    pub fn partitions_of(&self, number: u8) -> impl Iterator<Item = u8> {
        let tenures = (0..=u8::MAX).zip(&self.tenures);
        tenures
            .filter_map(move |(partition, it)| (it.as_ref()?.owner == number).then_some(partition))
    }

    pub(crate) fn member(&self, run: Run) -> Option<&Member> {
        self.members.iter().find(|it| it.run == run)
    }

    pub(crate) fn member_mut(&mut self, run: Run) -> Option<&mut Member> {
        self.members.iter_mut().find(|it| it.run == run)
    }

    pub(crate) fn serving(&self) -> impl Iterator<Item = &Member> {
        self.members.iter().filter(|it| it.stage == Stage::Serving)
    }

    /// The next number that nobody has.
    pub(crate) fn take_number(&mut self) -> Option<u8> {
        let mut numbers = (0..MAX_NUMBER).map(|step| (self.last_number + step) % MAX_NUMBER + 1);
        self.last_number =
            numbers.find(|&number| self.members.iter().all(|it| it.number != number))?;
        Some(self.last_number)
    }

    pub(crate) fn remove(&mut self, run: Run) {
        let Some(number) = self.member(run).map(|it| it.number) else {
            return;
        };
        self.members.retain(|it| it.run != run);
        self.reassign(&Vec::from_iter(self.partitions_of(number)));
    }

    /// Begins a new tenure of each of `partitions`, and of all that have no owner, with the serving
    /// member that has the fewest.
    pub(crate) fn reassign(&mut self, partitions: &[u8]) {
        for &partition in partitions {
            self.tenures[usize::from(partition)] = None;
        }
        let load = |it: &Member| (self.partitions_of(it.number).count(), it.number);
        let mut loads: Vec<_> = self.serving().map(load).collect();
        for tenure in self.tenures.iter_mut().filter(|it| it.is_none()) {
            let Some((count, owner)) = loads.iter_mut().min() else {
                return;
            };
            *count += 1;
            *tenure = Some(Tenure {
                owner: *owner,
                since: self.epoch,
            });
        }
    }

    /// How many partitions a member should give away.
    pub(crate) fn surplus(&self, member: &Member) -> usize {
        let owned = self.partitions_of(member.number).count();
        match (member.stage, self.serving().count()) {
            (_, 0) => 0,
            (Stage::Serving, serving) => owned.saturating_sub(PARTITIONS.div_ceil(serving)),
            _ => owned,
        }
    }
}

#[cfg(test)]
pub(crate) mod tests {
    use super::*;

    pub(crate) const LEASE: Duration = Duration::from_millis(1500);

    pub(crate) fn add(plan: &mut Plan, run: Run) {
        plan.epoch += 1;
        let member = Member {
            name: run.to_string(),
            number: plan.take_number().unwrap(),
            address: ([127, 0, 0, 1], run as u16).into(),
            stage: Stage::Serving,
            outline: serde_json::Value::Null,
            run,
            lease: LEASE,
            since: plan.epoch,
            joined: plan.epoch,
        };
        plan.members.push(member);
        plan.reassign(&[]);
    }

    fn loads(plan: &Plan) -> Vec<usize> {
        let load = |it: &Member| plan.partitions_of(it.number).count();
        plan.members.iter().map(load).collect()
    }

    fn balance(plan: &mut Plan) {
        for member in plan.members.clone() {
            let given = plan
                .partitions_of(member.number)
                .take(plan.surplus(&member));
            plan.reassign(&Vec::from_iter(given));
        }
    }

    #[test]
    fn newcomer_evens_out_the_load_and_no_more_than_a_share_moves() {
        let mut plan = Plan::default();
        for run in 1..=12 {
            add(&mut plan, run);
            let before = plan.tenures.clone();
            balance(&mut plan);
            let moved = before.iter().zip(&plan.tenures).filter(|(a, b)| a != b);
            assert!(moved.count() <= PARTITIONS / run as usize);
            assert_eq!(loads(&plan).iter().sum::<usize>(), PARTITIONS);
            assert_eq!(
                loads(&plan).iter().max(),
                Some(&PARTITIONS.div_ceil(run as usize))
            );
        }
    }

    #[test]
    fn only_the_partitions_of_a_removed_member_begin_new_tenures() {
        let mut plan = Plan::default();
        (1..=3).for_each(|run| add(&mut plan, run));
        balance(&mut plan);
        let lost: Vec<_> = plan.partitions_of(2).collect();
        plan.epoch += 1;
        plan.remove(2);
        assert_eq!(loads(&plan), [128, 128]);
        for (partition, tenure) in (0..=u8::MAX).zip(&plan.tenures) {
            assert_eq!(
                tenure.unwrap().since == plan.epoch,
                lost.contains(&partition)
            );
        }
    }

    #[test]
    fn draining_member_keeps_its_partitions_while_nobody_else_serves() {
        let mut plan = Plan::default();
        add(&mut plan, 1);
        plan.members[0].stage = Stage::Draining;
        assert_eq!(plan.surplus(&plan.members[0]), 0);
        add(&mut plan, 2);
        assert_eq!(plan.surplus(&plan.members[0]), PARTITIONS);
    }

    #[test]
    fn numbers_go_round_and_skip_those_in_use() {
        let mut plan = Plan::default();
        (1..=127).for_each(|run| add(&mut plan, run));
        assert_eq!(plan.take_number(), None);
        plan.remove(5);
        assert_eq!(plan.take_number(), Some(5));
    }
}
