//! What a protected group call costs per member, in a small group and in a large one.
//!
//! docs/performance.md has the method.

mod load;
mod report;
#[path = "../rig/mod.rs"]
mod rig;

use std::process::ExitCode;

use clap::{Parser, value_parser};

use load::Load;
use report::Sample;
use rig::{Host, KeyupOptions, Placement, Result};

/// How many members join in a run without voice, whatever the size of the group.
const JOINS: u32 = 20_000;

/// Sets up group calls of two sizes, and prints their delays, delivery and CPU per member.
#[derive(Parser)]
#[command(bin_name = "cargo bench --bench group --")]
struct Options {
    /// Members of the small group, the caller included
    #[arg(long, default_value_t = 100, value_parser = value_parser!(u32).range(2..=10_000))]
    small: u32,
    /// Members of the large group
    #[arg(long, default_value_t = 1000, value_parser = value_parser!(u32).range(2..=10_000))]
    large: u32,
    /// Calls with a talk burst, for each size in each round
    #[arg(long, default_value_t = 5, value_parser = value_parser!(u32).range(1..=20))]
    calls: u32,
    /// Seconds of a talk burst
    #[arg(long, default_value_t = 2, value_parser = value_parser!(u32).range(1..=20))]
    burst: u32,
    /// How often each size runs
    #[arg(long, default_value_t = 5, value_parser = value_parser!(u32).range(1..=100))]
    rounds: u32,
    #[command(flatten)]
    keyup: KeyupOptions,
    #[command(flatten)]
    placement: Placement,
    /// Cargo passes this
    #[arg(long, hide = true)]
    bench: bool,
}

fn main() -> ExitCode {
    rig::main(|| compare(&Options::parse()))
}

fn compare(options: &Options) -> Result<Vec<String>> {
    let host = Host::new(options.placement)?;
    let Options { calls, burst, .. } = options;
    println!("{host}\n{}", options.keyup);
    println!("{calls} calls a round with a talk burst of {burst} s; digest and all protection on");
    println!("\n{}", Sample::HEADING);

    let (mut small, mut large) = (Vec::new(), Vec::new());
    let mut sizes = [(options.small, &mut small), (options.large, &mut large)];
    for round in 1..=options.rounds {
        for (members, samples) in &mut sizes {
            let load = Load::new(&host, &options.keyup, *members);
            let sample = measure(&load, options)?;
            println!("{round:>6}  {sample}");
            samples.push(sample);
        }
        sizes.reverse();
    }
    Ok(report::conclude(&small, &large))
}

/// Takes the costs as differences between three runs, in which starting and registering cancel out.
fn measure(load: &Load, options: &Options) -> Result<Sample> {
    let more_calls = JOINS / load.members;
    let one_call = load.run(1, 0)?;
    let silent = load.run(1 + more_calls, 0)?;
    let spoken = load.run(options.calls, options.burst)?;

    let call = (silent.cpu - one_call.cpu) / f64::from(more_calls);
    let voice = spoken.cpu - one_call.cpu - call * f64::from(options.calls - 1);
    let report = spoken.report;
    let times = report.setup_ms.zip(report.all_joined_ms);
    let (answered, all_joined) =
        times.ok_or("keyup load reported no call that everybody joined")?;
    Ok(Sample {
        members: load.members,
        answered: answered.p50,
        all_joined: all_joined.p50,
        granted: report.grant_ms.map_or(f64::NAN, |times| times.p50),
        heard: report.frames.delivered,
        due: report.frames.expected,
        cpu_per_member: call / f64::from(load.members),
        cpu_per_frame: voice / report.frames.expected as f64,
        faults: [one_call.report.error, silent.report.error, report.error]
            .into_iter()
            .flatten()
            .collect(),
    })
}
