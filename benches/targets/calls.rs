//! CPU and memory under SIPp's private calls.

use std::time::Instant;

use crate::bench::{Bench, micros, undisturbed};
use crate::rig::{Contender, Cpu, Kamailio, Load, LoadOptions, Result, Server};
use crate::table::{Series, Table, Target};

const LOAD: LoadOptions = LoadOptions {
    rate: 5000,
    users: 10_000,
    duration: 10,
    hold: 0,
};

/// A run whose server has yet to free its last transactions, which it does while the next runs.
struct Run {
    server: Server,
    before: Cpu,
    offered: u64,
    failed: u64,
    ends: Instant,
}

struct Sample {
    total: f64,
    user: f64,
    megabytes: f64,
    failed: f64,
}

pub(crate) fn measure(bench: &Bench, table: &mut Table) -> Result<()> {
    println!("{}", Kamailio::describe()?);
    let load = Load::new(bench.host, LOAD)?;
    let sides = [Contender::Keyup, Contender::Protected, Contender::Kamailio];
    let (mut order, mut samples) = ([0, 1, 2], sides.map(|_| Vec::new()));
    let mut waiting: Vec<(usize, Run)> = Vec::new();
    for _ in 0..bench.rounds {
        for side in order {
            let run = undisturbed(|| Run::new(sides[side], bench, &load))?;
            waiting.push((side, run));
            // Kamailio's freeing is enough work to disturb the next run.
            let is_due = |(_, run): &mut (usize, Run)| {
                run.server.contender == Contender::Kamailio || run.ends <= Instant::now()
            };
            for (side, run) in waiting.extract_if(.., is_due) {
                samples[side].push(run.end(bench)?);
            }
        }
        order.reverse();
    }
    for (side, run) in waiting {
        samples[side].push(run.end(bench)?);
    }

    let [keyup, protected, kamailio] = &samples;
    let mut compare = |measure, own: &[Sample], figure: fn(&Sample) -> f64, unit, most| {
        (table.add(
            measure,
            (Series::of(own, figure), unit),
            Target::AtMost(most),
        ))
        .against("Kamailio", Series::of(kamailio, figure));
    };
    compare("CPU per private call", keyup, |it| it.total, " µs", 0.5);
    compare(
        "CPU per private call, in user space",
        keyup,
        |it| it.user,
        " µs",
        0.25,
    );
    compare(
        "CPU per private call with protected XML",
        protected,
        |it| it.total,
        " µs",
        1.0,
    );
    compare(
        "Memory at 5,000 calls/s",
        keyup,
        |it| it.megabytes,
        " MB",
        0.25,
    );
    let failed = keyup
        .iter()
        .zip(protected)
        .map(|(a, b)| a.failed + b.failed);
    table.add(
        "Calls that failed in those runs",
        (failed.collect(), ""),
        Target::Never,
    );
    Ok(())
}

impl Run {
    fn new(contender: Contender, bench: &Bench, load: &Load) -> Result<Self> {
        // Memory is at its peak only once the first transactions are being freed.
        let duration = match contender {
            Contender::Keyup => contender.clean_up().as_secs() as u32,
            Contender::Protected | Contender::Kamailio => LOAD.duration,
        };
        let server = Server::start(contender, bench.host, load, bench.keyup)?;
        load.register(&server)?;
        let before = server.process().cpu()?;
        let calls = load.call(&server, duration)?;
        Ok(Self {
            server,
            before,
            offered: calls.offered,
            failed: calls.offered - calls.completed,
            ends: Instant::now() + contender.clean_up(),
        })
    }

    fn end(self, bench: &Bench) -> Result<Sample> {
        (bench.host).pause(self.ends.saturating_duration_since(Instant::now()))?;
        let cpu = self.server.process().cpu()? - self.before;
        let [total, user] = [cpu.total(), cpu.user].map(|it| micros(it) / self.offered as f64);
        let megabytes = self.server.peak_memory()? as f64 / 1e6;
        let name = match self.server.contender {
            Contender::Protected => "keyup, protected".into(),
            other => other.to_string(),
        };
        println!(
            "{name}: {total:.1} µs a call, {user:.1} in user space; {megabytes:.0} MB; {} of {} failed",
            self.failed, self.offered
        );
        Ok(Sample {
            total,
            user,
            megabytes,
            failed: self.failed as f64,
        })
    }
}
