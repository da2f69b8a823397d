//! The CPU that a private call costs keyup and Kamailio under the same SIPp load.
//!
//! docs/performance.md has the method.

mod report;
#[path = "../rig/mod.rs"]
mod rig;

use std::process::ExitCode;

use clap::{Parser, value_parser};

use report::Run;
use rig::{Contender, Host, KeyupOptions, Load, LoadOptions, Placement, Result, Server};

/// Runs keyup and Kamailio in turn under the same SIPp load, and prints the CPU per call of both.
#[derive(Parser)]
#[command(bin_name = "cargo bench --bench kamailio --")]
struct Options {
    #[command(flatten)]
    load: LoadOptions,
    /// How often each server runs
    #[arg(long, default_value_t = 5, value_parser = value_parser!(u32).range(1..=100))]
    rounds: u32,
    /// Runs one server alone, for profiling
    #[arg(long)]
    only: Option<Contender>,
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
    let load = Load::new(&host, options.load)?;
    let mut contenders = match options.only {
        Some(contender) => vec![contender],
        None => vec![Contender::Keyup, Contender::Kamailio],
    };

    println!("{host}");
    for contender in &contenders {
        println!("{}", contender.describe(&options.keyup)?);
    }
    println!("{}\n\n{}", options.load, Run::HEADING);

    let mut runs = Vec::new();
    for round in 1..=options.rounds {
        for &contender in &contenders {
            let server = Server::start(contender, &host, &load, &options.keyup)?;
            let run = measure(round, &server, &host, (&load, options.load.duration))?;
            println!("{run}");
            runs.push(run);
        }
        // Neither server always has the machine as the other one left it.
        contenders.reverse();
    }
    Ok(report::conclude(&runs))
}

fn measure(
    round: u32,
    server: &Server,
    host: &Host,
    (load, duration): (&Load, u32),
) -> Result<Run> {
    load.register(server)?;
    let before = server.process().cpu()?;
    let calls = load.call(server, duration)?;
    host.pause(server.contender.clean_up())?;
    Ok(Run {
        round,
        contender: server.contender,
        calls,
        cpu: server.process().cpu()? - before,
        peak_memory: server.peak_memory()?,
    })
}
