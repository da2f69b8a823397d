//! A message's way from one loop to another, each on a CPU of its own.

use std::sync::mpsc::{self, Sender};
use std::time::Instant;

use criterion::Criterion;
use keyup_reactor::{Backend, Handler, Input, LoopId, LoopSpec, Mail, Outbox, Reactor, Time};

/// Hands each message to the other loop until it has made its number of hops.
struct Juggler(Sender<()>);

impl Handler for Juggler {
    type Message = u64;

    fn input(&mut self, _: Input<'_>, _: Time, _: &mut Outbox, _: &mut Mail<u64>) {}

    fn message(&mut self, hops: u64, _: Time, out: &mut Outbox, mail: &mut Mail<u64>) {
        match hops.checked_sub(1) {
            Some(left) => mail.post(LoopId(1 - out.home().0), left),
            None => self.0.send(()).expect("the benchmark waits"),
        }
    }

    fn tick(&mut self, _: Time, _: &mut Outbox, _: &mut Mail<u64>) -> Option<Time> {
        None
    }
}

pub(crate) fn crossing(criterion: &mut Criterion) {
    let (cpus, (landed, landings)) = (keyup_reactor::available_cpus(), mpsc::channel());
    let specs = [cpus.first(), cpus.last()].map(|cpu| LoopSpec {
        name: "juggler".into(),
        cpu: cpu.copied(),
        sockets: Vec::new(),
        handler: Juggler(landed.clone()),
    });
    let reactor = Reactor::start(Backend::Auto, specs.into()).expect("the loops start");
    let mut group = criterion.benchmark_group("hop");
    for (name, together) in [("to a loop that sleeps", 1), ("between busy loops", 1024)] {
        group.bench_function(name, |it| {
            it.iter_custom(|hops| {
                let start = Instant::now();
                for nth in 0..together {
                    let share = (hops + nth) / together;
                    (reactor.remote().post(LoopId(nth as u16 % 2), share)).expect("the loop runs");
                }
                landings.iter().take(together as usize).for_each(drop);
                start.elapsed()
            });
        });
    }
}
