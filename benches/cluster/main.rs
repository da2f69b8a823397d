//! What a cluster costs a call, and how soon talk is back when a node is killed.
//!
//! docs/cluster.md has the method and the figures.

mod cost;
mod failover;
#[path = "../../tests/cluster/rig/mod.rs"]
mod faults;
#[path = "../rig/mod.rs"]
mod rig;

use std::process::ExitCode;

use clap::{Parser, ValueEnum, value_parser};
use rig::{KeyupOptions, Placement, Result, median};

/// Measures a node's CPU per call against a single server's, and the time that a failover takes.
#[derive(Parser)]
#[command(bin_name = "cargo bench --bench cluster --")]
struct Options {
    /// Measures only this
    #[arg(long)]
    only: Option<Part>,
    /// How often each case runs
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

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Part {
    /// CPU per call within one node, and without a cluster
    Cost,
    /// Talk after `kill -9` of one node of three
    Failover,
}

/// A median, with the range after it.
fn spread(figures: &[f64], digits: usize) -> String {
    let least = figures.iter().copied().fold(f64::INFINITY, f64::min);
    let most = figures.iter().copied().fold(f64::NEG_INFINITY, f64::max);
    let median = median(figures.iter().copied());
    format!("{median:.digits$} ({least:.digits$} to {most:.digits$})")
}

fn measure(options: Options) -> Result<Vec<String>> {
    let mut missed = Vec::new();
    // The second pins this thread, and with it whatever it would start later.
    if options.only != Some(Part::Cost) {
        missed.extend(failover::measure(&options)?);
    }
    if options.only != Some(Part::Failover) {
        missed.extend(cost::measure(&options)?);
    }
    Ok(missed)
}

fn main() -> ExitCode {
    if faults::is_inside() || !std::env::args().any(|argument| argument == "--bench") {
        return rig::main(|| measure(Options::parse()));
    }
    let status = faults::again_inside()
        .args(std::env::args_os().skip(1))
        .status();
    ExitCode::from(status.ok().and_then(|it| it.code()).unwrap_or(2) as u8)
}
