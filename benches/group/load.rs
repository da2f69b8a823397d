//! One run of `keyup load` against a fresh `keyup serve`.

use crate::rig::{Generator, Host, KeyupOptions, Launch, Report, Result};

pub(crate) struct Run {
    pub(crate) report: Report,
    /// The server's, in microseconds from its start.
    pub(crate) cpu: f64,
}

/// Calls of one group, one after the other.
pub(crate) struct Load<'a> {
    host: &'a Host,
    keyup: &'a KeyupOptions,
    pub(crate) members: u32,
}

impl<'a> Load<'a> {
    pub(crate) fn new(host: &'a Host, keyup: &'a KeyupOptions, members: u32) -> Self {
        Self {
            host,
            keyup,
            members,
        }
    }

    /// Registers the members, and makes `calls` calls with a talk burst of `seconds`.
    pub(crate) fn run(&self, calls: u32, seconds: u32) -> Result<Run> {
        let Self { host, keyup, .. } = *self;
        let group = format!("--group-size {}", self.members);
        let server = Generator::serve(host, keyup, (&group, ""), Launch::Plain)?;
        let options = format!("{group} --calls {calls} --rate 1000 --voice {seconds}s");
        let report = Generator::start(host, keyup, (server.port, 0), &options)?.report(host)?;
        let cpu = server.process.run_time()?.as_secs_f64() * 1e6;
        Ok(Run { report, cpu })
    }
}
