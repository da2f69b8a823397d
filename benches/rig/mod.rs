//! What the benchmarks share: pinned child processes, their cost, and the server under test.

#![allow(dead_code, unused_imports, reason = "each benchmark uses a part")]

mod contender;
mod generator;
mod host;
mod kamailio;
mod keyup;
mod process;
mod scenarios;
mod sealed;
mod sipp;
mod usage;

use std::error::Error;
use std::process::ExitCode;

pub(crate) use contender::{Contender, Server};
pub(crate) use generator::{Generator, Report};
pub(crate) use host::{Host, Placement, free_port, pin, stolen};
pub(crate) use kamailio::Kamailio;
pub(crate) use keyup::{Keyup, KeyupOptions, Launch};
pub(crate) use process::{Process, tool};
pub(crate) use scenarios::{Calls, Load, LoadOptions};
pub(crate) use usage::Cpu;

pub(crate) type Result<T> = std::result::Result<T, Box<dyn Error>>;

/// Runs a benchmark that returns the targets it missed. Exits with 1 if there are any, and with 2
/// if it could not measure.
pub(crate) fn main(benchmark: impl FnOnce() -> Result<Vec<String>>) -> ExitCode {
    // `cargo test --all-targets` runs benchmarks too, unoptimised and without this flag.
    if !std::env::args().any(|argument| argument == "--bench") {
        return ExitCode::SUCCESS;
    }
    match benchmark() {
        Ok(missed) if missed.is_empty() => ExitCode::SUCCESS,
        Ok(missed) => {
            for target in missed {
                eprintln!("FAILED: {target}");
            }
            ExitCode::from(1)
        }
        Err(error) => {
            eprintln!("error: {error}");
            ExitCode::from(2)
        }
    }
}

/// The median of at least one value.
pub(crate) fn median(values: impl IntoIterator<Item = f64>) -> f64 {
    let mut values: Vec<_> = values.into_iter().collect();
    values.sort_by(f64::total_cmp);
    values[(values.len() - 1) / 2].midpoint(values[values.len() / 2])
}
