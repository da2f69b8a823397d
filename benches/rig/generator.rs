//! `keyup load`, and the server that it writes a file for.

use std::collections::BTreeMap;
use std::fs;
use std::time::Duration;

use serde::Deserialize;

use super::{Host, Keyup, KeyupOptions, Launch, Process, Result, free_port, tool};

/// Longer than the ten minutes after which `keyup load` gives up by itself.
const LIMIT: Duration = Duration::from_secs(12 * 60);

/// The part of the generator's report that is read; see docs/load.md.
#[derive(Deserialize)]
pub(crate) struct Report {
    pub(crate) error: Option<String>,
    pub(crate) calls: Calls,
    pub(crate) setup_ms: Option<Times>,
    pub(crate) all_joined_ms: Option<Times>,
    pub(crate) grant_ms: Option<Times>,
    pub(crate) echo_ms: Option<Times>,
    pub(crate) late_ms: Option<Times>,
    pub(crate) frames: Frames,
    pub(crate) generator: Own,
}

#[derive(Deserialize)]
pub(crate) struct Calls {
    pub(crate) planned: u64,
    pub(crate) completed: u64,
    pub(crate) failures: BTreeMap<String, u64>,
    pub(crate) seconds: f64,
}

#[derive(Clone, Copy, Deserialize)]
pub(crate) struct Times {
    pub(crate) count: u64,
    pub(crate) p50: f64,
    pub(crate) p99: f64,
    pub(crate) max: f64,
}

#[derive(Deserialize)]
pub(crate) struct Frames {
    pub(crate) expected: u64,
    pub(crate) delivered: u64,
}

#[derive(Deserialize)]
pub(crate) struct Own {
    pub(crate) kernel_drops: u64,
}

impl Report {
    /// Fails unless every call was completed and every frame heard.
    pub(crate) fn clean(self) -> Result<Self> {
        match &self.error {
            Some(error) => Err(format!("keyup load: {error} {:?}", self.calls.failures).into()),
            None => Ok(self),
        }
    }
}

/// A run of `keyup load`.
pub(crate) struct Generator(pub(crate) Process);

impl Generator {
    /// Starts it on the load's CPU against a UDP `port`. With a higher `niceness` it yields to others.
    pub(crate) fn start(
        host: &Host,
        keyup: &KeyupOptions,
        (port, niceness): (u16, u8),
        options: &str,
    ) -> Result<Self> {
        let (program, niceness) = (keyup.program()?, niceness.to_string());
        let program = program.to_string_lossy();
        let options = format!("load --json --server udp://127.0.0.1:{port} {options}");
        let arguments = ["-n", &niceness, &program].into_iter();
        let arguments = arguments.chain(options.split_whitespace());
        let (cpu, nice) = (host.placement.load_cpu, tool("nice", "coreutils")?);
        Process::start(host, "keyup load", cpu, &nice, arguments).map(Self)
    }

    fn end(&self, host: &Host) -> Result<()> {
        match host.wait(LIMIT, || Ok(self.0.has_ended()))? {
            true => Ok(()),
            false => self.0.fail("did not end"),
        }
    }

    /// Waits for its end.
    pub(crate) fn report(self, host: &Host) -> Result<Report> {
        self.end(host)?;
        // After a failure, its reason follows the report.
        let output = self.0.output();
        let mut json = serde_json::Deserializer::from_str(&output);
        Report::deserialize(&mut json).or_else(|_| self.0.fail("wrote no report"))
    }

    /// Starts a server for a load with these `options`. Its file gets `more` tables.
    pub(crate) fn serve(
        host: &Host,
        keyup: &KeyupOptions,
        (options, more): (&str, &str),
        launch: Launch,
    ) -> Result<Keyup> {
        let (port, file) = (free_port()?, host.scratch().join("load.toml"));
        let options = format!("{options} --write-config load.toml");
        let writer = Self::start(host, keyup, (port, 0), &options)?;
        writer.end(host)?;
        let Ok(configuration) = fs::read_to_string(&file) else {
            return writer.0.fail("wrote no configuration");
        };
        fs::remove_file(file)?;
        keyup.serve(host, port, &(configuration + more), launch)
    }
}
