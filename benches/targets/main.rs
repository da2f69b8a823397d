//! keyup's targets for speed and memory, each measured beside its peer.
//!
//! docs/performance.md has the method.

mod bench;
mod calls;
mod ceiling;
mod chart;
mod fan_out;
mod floor;
mod loops;
mod overload;
mod relay;
#[path = "../rig/mod.rs"]
mod rig;
mod size;
mod table;

use std::path::PathBuf;
use std::process::ExitCode;

use bench::Bench;
use clap::{Parser, ValueEnum, value_parser};
use rig::{Host, KeyupOptions, Placement, Result};
use table::Table;

/// Measures keyup against Kamailio, rtpengine and the bare kernel, and prints the table of targets.
#[derive(Parser)]
#[command(bin_name = "cargo bench --bench targets --")]
struct Options {
    /// Measures only these, separated by commas
    #[arg(long, value_delimiter = ',')]
    only: Vec<Part>,
    /// How often each side runs
    #[arg(long, default_value_t = 5, value_parser = value_parser!(u32).range(1..=100))]
    rounds: u32,
    /// Also draws the table, as SVG
    #[arg(long, value_name = "FILE")]
    chart: Option<PathBuf>,
    #[command(flatten)]
    keyup: KeyupOptions,
    #[command(flatten)]
    placement: Placement,
    /// Cargo passes this
    #[arg(long, hide = true)]
    bench: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, ValueEnum)]
enum Part {
    /// CPU and memory under SIPp's 5,000 calls/s
    Calls,
    /// The highest rate with no failed call
    Ceiling,
    /// CPU per relayed packet
    Relay,
    /// CPU per packet delivered in a group
    FanOut,
    /// Floor Request to Floor Granted under load
    Floor,
    /// Memory per user and per held call
    Memory,
    /// CPU per call with a million users
    Growth,
    /// Twice the load that it can take
    Overload,
    /// What a second loop costs
    Loops,
}

fn main() -> ExitCode {
    rig::main(|| measure(&Options::parse()))
}

fn measure(options: &Options) -> Result<Vec<String>> {
    keyup_reactor::raise_descriptor_limit()?;
    let host = Host::new(options.placement)?;
    println!("{host}\n{}", options.keyup);
    let bench = Bench {
        host: &host,
        keyup: &options.keyup,
        rounds: options.rounds,
    };
    let is_wanted = |part: &&Part| options.only.is_empty() || options.only.contains(part);
    let (mut table, mut outcome) = (Table::default(), Ok(()));
    for part in Part::value_variants().iter().filter(is_wanted) {
        println!("\n{part:?}");
        let measured = match part {
            Part::Calls => calls::measure(&bench, &mut table),
            Part::Ceiling => ceiling::measure(&bench, &mut table),
            Part::Relay => relay::measure(&bench, &mut table),
            Part::FanOut => fan_out::measure(&bench, &mut table),
            Part::Floor => floor::measure(&bench, &mut table),
            Part::Memory => size::memory(&bench, &mut table),
            Part::Growth => size::growth(&bench, &mut table),
            Part::Overload => overload::measure(&bench, &mut table),
            Part::Loops => loops::measure(&bench, &mut table),
        };
        if let Err(error) = measured {
            // Only Ctrl-C costs the other parts their turn.
            host.pause(std::time::Duration::ZERO)?;
            eprintln!("{error}");
            outcome = Err(format!("{part:?} could not be measured"));
        }
    }
    println!("\n{table}");
    if let Some(file) = &options.chart {
        let written = std::fs::write(file, chart::draw(&table)?);
        written.map_err(|cause| format!("cannot write {}: {cause}", file.display()))?;
    }
    outcome?;
    Ok(table.missed())
}
