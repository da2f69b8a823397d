//! The table of runs, and the verdict.

use std::fmt;
use std::time::Duration;

use crate::rig::{Calls, Contender, Cpu, median};

/// How many times cheaper than Kamailio keyup must be.
const TARGET: f64 = 1.3;

/// One server's part of a round.
pub(crate) struct Run {
    pub(crate) round: u32,
    pub(crate) contender: Contender,
    pub(crate) calls: Calls,
    pub(crate) cpu: Cpu,
    pub(crate) peak_memory: u64,
}

impl Run {
    pub(crate) const HEADING: &str = "\
round  server    calls/s  completed  failed  retransmitted  floor msgs  \
user µs  system µs  µs/call  peak MB";

    fn failed(&self) -> u64 {
        self.calls.offered - self.calls.completed
    }

    /// In microseconds. A call that failed counts too, so failing never makes a server look dear.
    fn per_call(&self, time: Duration) -> f64 {
        time.as_secs_f64() * 1e6 / self.calls.offered as f64
    }

    fn cost(&self) -> f64 {
        self.per_call(self.cpu.total())
    }
}

impl fmt::Display for Run {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "{:>5}  {:<8}  {:>7.0}  {:>9}  {:>6}  {:>13}  {:>10}  {:>7.1}  {:>9.1}  {:>7.1}  {:>7}",
            self.round,
            self.contender,
            self.calls.rate,
            self.calls.completed,
            self.failed(),
            self.calls.retransmissions,
            self.calls.floor_messages,
            self.per_call(self.cpu.user),
            self.per_call(self.cpu.system),
            self.cost(),
            self.peak_memory / 1_000_000,
        )
    }
}

/// Prints the medians and the ratios, and returns the targets that were missed.
pub(crate) fn conclude(runs: &[Run]) -> Vec<String> {
    let is_peer = |run: &&Run| run.contender == Contender::Kamailio;
    let (kamailio, keyup): (Vec<_>, Vec<_>) = runs.iter().partition(is_peer);
    println!();
    for runs in [&keyup, &kamailio].into_iter().filter(|it| !it.is_empty()) {
        println!(
            "{:<8}  median {:.1} µs a call (user {:.1}, system {:.1})",
            runs[0].contender,
            median(runs.iter().map(|run| run.cost())),
            median(runs.iter().map(|run| run.per_call(run.cpu.user))),
            median(runs.iter().map(|run| run.per_call(run.cpu.system))),
        );
    }

    let mut missed = Vec::new();
    let lost: u64 = keyup.iter().map(|run| run.failed()).sum();
    if lost > 0 {
        missed.push(format!("keyup lost {lost} calls"));
    }
    let ratios: Vec<_> = (keyup.iter().zip(&kamailio))
        .map(|(keyup, kamailio)| kamailio.cost() / keyup.cost())
        .collect();
    if !ratios.is_empty() {
        let by_round: Vec<_> = ratios.iter().map(|ratio| format!("{ratio:.2}")).collect();
        let ratio = median(ratios);
        println!("Kamailio / keyup by round: {}", by_round.join(", "));
        println!("Median ratio: {ratio:.2} (target: at least {TARGET})");
        if !ratio.is_finite() {
            missed.push("the runs were too short for the kernel to count their CPU".into());
        } else if ratio < TARGET {
            missed.push(format!("the ratio is {ratio:.2}, under {TARGET}"));
        }
    }
    missed
}
