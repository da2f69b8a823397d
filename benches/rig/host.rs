//! The machine that a benchmark runs on: its CPUs, a scratch directory, and Ctrl-C.

use std::net::{Ipv4Addr, UdpSocket};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU16, Ordering};
use std::time::{Duration, Instant};
use std::{fmt, fs, thread};

use rustix::thread::{CpuSet, sched_setaffinity};
use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM};
use tempfile::TempDir;

use super::Result;

const POLL_INTERVAL: Duration = Duration::from_millis(10);

/// Which CPU runs what.
#[derive(Clone, Copy, clap::Args)]
pub(crate) struct Placement {
    /// The CPU of the server
    #[arg(long, default_value_t = 0)]
    pub(crate) server_cpu: usize,
    /// The CPU of the load
    #[arg(long, default_value_t = 1)]
    pub(crate) load_cpu: usize,
}

pub(crate) struct Host {
    pub(crate) placement: Placement,
    cpus: usize,
    scratch: TempDir,
    interrupted: Arc<AtomicBool>,
}

impl Host {
    /// Moves this process to the load's CPU, out of the server's way.
    pub(crate) fn new(placement: Placement) -> Result<Self> {
        let cpus = keyup_reactor::available_cpus();
        let (server, load) = (placement.server_cpu, placement.load_cpu);
        if server == load || !cpus.contains(&server) || !cpus.contains(&load) {
            let remedy = "--server-cpu and --load-cpu must be two different CPUs";
            return Err(format!("{remedy} of those available, {cpus:?}").into());
        }
        pin(load)?;

        let interrupted = Arc::new(AtomicBool::new(false));
        for signal in [SIGINT, SIGTERM, SIGHUP] {
            signal_hook::flag::register(signal, interrupted.clone())?;
        }
        Ok(Self {
            placement,
            cpus: cpus.len(),
            scratch: TempDir::with_prefix("keyup-bench-")?,
            interrupted,
        })
    }

    /// A directory that is removed at the end.
    pub(crate) fn scratch(&self) -> &Path {
        self.scratch.path()
    }

    /// Writes a file into the scratch directory.
    pub(crate) fn write(&self, name: &str, text: &str) -> Result<PathBuf> {
        let path = self.scratch().join(name);
        fs::write(&path, text)?;
        Ok(path)
    }

    /// Lets time pass. Ctrl-C is an error.
    pub(crate) fn pause(&self, time: Duration) -> Result<()> {
        self.wait(time, || Ok(false)).map(drop)
    }

    /// Polls until `done` or for `limit`, and says whether it was done. Ctrl-C is an error, so that
    /// the children end as their owners are dropped.
    pub(crate) fn wait(
        &self,
        limit: Duration,
        mut done: impl FnMut() -> Result<bool>,
    ) -> Result<bool> {
        let start = Instant::now();
        loop {
            if self.interrupted.load(Ordering::Relaxed) {
                return Err("interrupted".into());
            }
            if done()? {
                return Ok(true);
            }
            if start.elapsed() >= limit {
                return Ok(false);
            }
            thread::sleep(POLL_INTERVAL);
        }
    }
}

impl fmt::Display for Host {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let read = |path| fs::read_to_string(path).unwrap_or_default();
        let (cpuinfo, load) = (read("/proc/cpuinfo"), read("/proc/loadavg"));
        let model = cpuinfo
            .lines()
            .find_map(|line| line.strip_prefix("model name")?.split_once(':'))
            .map_or(std::env::consts::ARCH, |(_, model)| model.trim());
        write!(
            f,
            "{model}, {} CPUs, Linux {}, load average {}; server on CPU {}, load on CPU {}",
            self.cpus,
            read("/proc/sys/kernel/osrelease").trim(),
            load.split(' ').next().unwrap_or_default(),
            self.placement.server_cpu,
            self.placement.load_cpu,
        )
    }
}

/// The time that the hypervisor has withheld from this machine's CPUs so far.
pub(crate) fn stolen() -> Result<Duration> {
    const STEAL: usize = 8;
    let text = fs::read_to_string("/proc/stat")?;
    let ticks: u64 = text.split_whitespace().nth(STEAL).unwrap_or("0").parse()?;
    Ok(Duration::from_millis(
        ticks * 1000 / rustix::param::clock_ticks_per_second(),
    ))
}

/// Moves the calling thread to `cpu`.
pub(crate) fn pin(cpu: usize) -> std::io::Result<()> {
    let mut own = CpuSet::new();
    own.set(cpu);
    Ok(sched_setaffinity(None, &own)?)
}

/// A UDP port on loopback that nobody has just now, and that has not been returned lately. It lies below
/// keyup's automatic media ports and those that Linux hands out, so neither takes it meanwhile.
pub(crate) fn free_port() -> Result<u16> {
    const FIRST: u16 = 6000;
    const COUNT: u16 = 1000;
    // SIPp also takes the port two above its media port.
    const STEP: u16 = 4;
    static NEXT: AtomicU16 = AtomicU16::new(0);
    let mut ports = (0..COUNT).map(|_| FIRST + NEXT.fetch_add(1, Ordering::Relaxed) % COUNT * STEP);
    let is_free = |&port: &u16| UdpSocket::bind((Ipv4Addr::LOCALHOST, port)).is_ok();
    ports
        .find(is_free)
        .ok_or_else(|| format!("no UDP port from {FIRST} on is free").into())
}
