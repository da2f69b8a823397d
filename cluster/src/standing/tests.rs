//! Three members on virtual time, with a register in place of JetStream and a network that loses,
//! delays and partitions.

use std::collections::BTreeSet;

use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};

use super::*;
use crate::plan::tests::{LEASE, add};

const STEP: Duration = Duration::from_millis(50);
const RUNS: [Run; 3] = [0, 1, 2];

enum Event {
    Ping {
        from: Run,
        sent: Instant,
    },
    Pong {
        from: Run,
        sent: Instant,
        is_promise: bool,
    },
    /// A write of this member's reaches the register. Its acknowledgement may be lost.
    Swap {
        lease: Run,
        renewal: Renewal,
        expected: u64,
        sent: Instant,
    },
    Renewed(Instant),
    Read {
        lease: Run,
        revision: u64,
        renewal: Renewal,
    },
}

#[derive(Default)]
struct Faults {
    frozen: BTreeSet<Run>,
    without_nats: BTreeSet<Run>,
    cut: BTreeSet<(Run, Run)>,
    /// In steps.
    delay: u32,
}

struct World {
    now: Instant,
    plan: Plan,
    leases: [(u64, Renewal); 3],
    nodes: [Standing; 3],
    /// What each has told its loops, which go by it even while the rest of it is frozen.
    published: [Option<Instant>; 3],
    events: Vec<(Instant, Run, Event)>,
    faults: Faults,
    rng: StdRng,
}

impl World {
    fn new(seed: u64) -> Self {
        let (now, mut plan) = (Instant::now(), Plan::default());
        RUNS.into_iter().for_each(|run| add(&mut plan, run));
        let mut nodes = RUNS.map(|run| Standing::new(run, LEASE));
        nodes.iter_mut().for_each(|it| it.follow(&plan, now));
        let mut world = Self {
            now,
            plan,
            leases: Default::default(),
            nodes,
            published: [None; 3],
            events: Vec::new(),
            faults: Faults::default(),
            rng: StdRng::seed_from_u64(seed),
        };
        world.run_for(2 * LEASE);
        world
    }

    fn send(&mut self, to: Run, event: Event) {
        let delay = STEP * self.rng.random_range(0..=self.faults.delay);
        self.events.push((self.now + delay, to, event));
    }

    fn reaches(&self, a: Run, b: Run) -> bool {
        !self.faults.cut.contains(&(a.min(b), a.max(b)))
    }

    fn happen(&mut self, run: Run, event: Event) {
        let (now, node) = (self.now, &mut self.nodes[run as usize]);
        match event {
            Event::Ping { from, sent } => {
                let is_promise = node.promise(from, now);
                self.send(
                    from,
                    Event::Pong {
                        from: run,
                        sent,
                        is_promise,
                    },
                );
            }
            Event::Pong {
                from,
                sent,
                is_promise,
            } => node.hear(from, sent, is_promise),
            Event::Renewed(sent) => node.renew(sent),
            Event::Read {
                lease,
                revision,
                renewal,
            } => node.sight(lease, revision, renewal, now),
            Event::Swap {
                lease,
                renewal,
                expected,
                sent,
            } => {
                if self.leases[lease as usize].0 == expected {
                    self.leases[lease as usize] = (expected + 1, renewal);
                    if lease == run && !self.faults.without_nats.contains(&run) {
                        self.send(run, Event::Renewed(sent));
                    }
                }
            }
        }
    }

    fn act(&mut self, run: Run) {
        let (sent, at) = (self.now, run as usize);
        for other in RUNS.into_iter().filter(|&it| it != run) {
            if self.reaches(run, other) {
                self.send(other, Event::Ping { from: run, sent });
            }
        }
        self.published[at] = self.nodes[at].valid_until(sent);
        // A member that has been removed is taken to learn nothing of it, which is the worst case.
        if self.faults.without_nats.contains(&run) || self.plan.member(run).is_none() {
            return;
        }
        self.nodes[at].follow(&self.plan, sent);
        for lease in RUNS {
            let (revision, renewal) = self.leases[lease as usize].clone();
            let write = match self.nodes[at].judge(lease, sent) {
                _ if lease == run && renewal.state == State::Held => {
                    Some((self.nodes[at].renewal(sent), revision))
                }
                Verdict::Revoke(renewal, expected) => Some((renewal, expected)),
                Verdict::Remove => {
                    self.plan.epoch += 1;
                    self.plan.remove(lease);
                    None
                }
                Verdict::Keep => None,
            };
            if let Some((renewal, expected)) = write {
                self.send(
                    run,
                    Event::Swap {
                        lease,
                        renewal,
                        expected,
                        sent,
                    },
                );
            }
            self.send(
                run,
                Event::Read {
                    lease,
                    revision,
                    renewal,
                },
            );
        }
    }

    fn run_for(&mut self, span: Duration) {
        for _ in 0..span.as_millis() / STEP.as_millis() {
            self.now += STEP;
            let (now, frozen) = (self.now, self.faults.frozen.clone());
            let is_due = |(at, to, event): &mut (Instant, Run, Event)| {
                *at <= now && (!frozen.contains(to) || matches!(event, Event::Swap { .. }))
            };
            for (_, run, event) in Vec::from_iter(self.events.extract_if(.., is_due)) {
                self.happen(run, event);
            }
            for run in RUNS.into_iter().filter(|it| !frozen.contains(it)) {
                self.act(run);
            }
            for run in RUNS {
                assert!(
                    self.is_member(run) || !self.decides(run),
                    "{run} decides, and has been removed"
                );
            }
        }
    }

    fn is_member(&self, run: Run) -> bool {
        self.plan.member(run).is_some()
    }

    fn decides(&self, run: Run) -> bool {
        self.published[run as usize].is_some_and(|until| self.now < until)
    }
}

#[test]
fn no_member_decides_once_it_is_removed_whatever_fails() {
    let mut removals = 0;
    for seed in 0..150 {
        let mut world = World::new(seed);
        for _ in 0..8 {
            let rng = &mut world.rng;
            let mut some = |share| {
                RUNS.into_iter()
                    .filter(|_| rng.random_bool(share))
                    .collect::<BTreeSet<_>>()
            };
            let (frozen, without_nats, cut) = (some(0.1), some(0.4), some(0.2));
            world.faults = Faults {
                frozen,
                without_nats,
                cut: cut
                    .into_iter()
                    .map(|it| [(0, 1), (0, 2), (1, 2)][it as usize])
                    .collect(),
                delay: [0, 2, 40][rng.random_range(0..3)],
            };
            let span = STEP * [10, 35, 60, 260][rng.random_range(0..4)];
            world.run_for(span);
        }
        removals += RUNS.len() - world.plan.members.len();
    }
    assert!(removals > 100, "only {removals} members were removed");
}

#[test]
fn silent_member_is_removed_soon_after_its_lease() {
    let mut world = World::new(0);
    world.faults.frozen.insert(1);
    world.run_for(LEASE);
    assert!(world.is_member(1));
    world.run_for(LEASE / 3);
    assert!(!world.is_member(1) && world.decides(0) && world.decides(2));
}

#[test]
fn without_nats_all_go_on_until_one_of_them_fails() {
    let mut world = World::new(0);
    world.faults.without_nats = RUNS.into();
    world.run_for(3 * PATIENCE);
    assert!(RUNS.into_iter().all(|run| world.decides(run)));
    world.faults.frozen.insert(2);
    world.run_for(LEASE + STEP);
    assert!(!RUNS.into_iter().any(|run| world.decides(run)));
    world.faults.without_nats.clear();
    world.run_for(2 * LEASE);
    assert!(world.decides(0) && world.decides(1) && !world.is_member(2));
}

#[test]
fn member_that_alone_lacks_nats_goes_on_for_a_while_and_is_then_removed() {
    let mut world = World::new(0);
    world.faults.without_nats.insert(0);
    world.run_for(PATIENCE);
    assert!(world.decides(0));
    world.run_for(2 * LEASE);
    assert!(!world.is_member(0));
}

#[test]
fn members_that_all_stood_still_remove_nobody() {
    let mut world = World::new(0);
    world.faults.frozen = RUNS.into();
    world.run_for(3 * LEASE);
    world.faults.frozen = [2].into();
    world.run_for(LEASE / 3);
    world.faults.frozen.clear();
    world.run_for(3 * LEASE);
    assert!(
        RUNS.into_iter()
            .all(|run| world.is_member(run) && world.decides(run))
    );
}

#[test]
fn of_members_that_cannot_reach_each_other_one_gives_way() {
    for (cut, leaver) in [(vec![(0, 1), (0, 2)], 0), (vec![(0, 1)], 1)] {
        let mut world = World::new(0);
        world.faults.cut = cut.into_iter().collect();
        world.run_for(3 * LEASE);
        let leavers = RUNS
            .into_iter()
            .filter(|&it| world.nodes[it as usize].must_give_way(world.now));
        assert_eq!(Vec::from_iter(leavers), [leaver]);
    }
}

#[test]
fn newcomer_may_not_remove_a_member_that_has_not_heard_of_it() {
    let (mut now, mut plan) = (Instant::now(), Plan::default());
    [0, 1].into_iter().for_each(|run| add(&mut plan, run));
    for (knows, may_revoke) in [(1, false), (2, true)] {
        let mut newcomer = Standing::new(1, LEASE);
        newcomer.follow(&plan, now);
        newcomer.sight(
            0,
            7,
            Renewal {
                knows,
                ..Renewal::default()
            },
            now,
        );
        for _ in 0..400 {
            now += STEP;
            newcomer.renew(now);
        }
        assert_eq!(
            matches!(newcomer.judge(0, now), Verdict::Revoke(_, 7)),
            may_revoke
        );
        assert_eq!(newcomer.is_beyond_reach(0, now), !may_revoke);
    }
}
