//! A child that is pinned to a CPU and never outlives the benchmark.

use std::fs;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};
use std::{env, thread};

use rustix::process::{Pid, Signal, WaitId, WaitIdOptions, kill_process, kill_process_group};
use tempfile::{NamedTempFile, TempPath};

use super::{Cpu, Host, Result, usage};

const START_LIMIT: Duration = Duration::from_secs(300);
const STOP_LIMIT: Duration = Duration::from_secs(5);
const LOG_LINES: usize = 12;

/// Finds a program, or names the Debian package that has it.
pub(crate) fn tool(name: &str, package: &str) -> Result<PathBuf> {
    let path = env::var_os("PATH").unwrap_or_default();
    env::split_paths(&path)
        .chain(["/usr/sbin".into()])
        .map(|directory| directory.join(name))
        .find(|candidate| candidate.is_file())
        .ok_or_else(|| format!("{name} is not installed; on Debian: apt install {package}").into())
}

/// The leader of a process group of its own, which ends when this is dropped.
pub(crate) struct Process {
    name: String,
    child: Child,
    log: TempPath,
}

impl Process {
    /// Starts `program` in the scratch directory, with its output in a log there.
    pub(crate) fn start<'a>(
        host: &Host,
        name: &str,
        cpus: impl ToString,
        program: &Path,
        arguments: impl IntoIterator<Item = &'a str>,
    ) -> Result<Self> {
        let (output, log) = NamedTempFile::new_in(host.scratch())?.into_parts();
        // Both wrappers replace themselves with the next, so the child's id is the program's. The
        // first has the kernel end it even if the benchmark is killed outright.
        let child = Command::new(tool("setpriv", "util-linux")?)
            .args(["--pdeathsig", "TERM"])
            .arg(tool("taskset", "util-linux")?)
            .args(["--cpu-list", &cpus.to_string()])
            .arg(program)
            .args(arguments)
            .current_dir(host.scratch())
            .process_group(0)
            .stdin(Stdio::null())
            .stdout(output.try_clone()?)
            .stderr(output)
            .spawn()?;
        let name = name.to_owned();
        Ok(Self { name, child, log })
    }

    /// Waits until it has bound a UDP port on loopback, from when on the kernel keeps what is sent.
    pub(crate) fn await_port(&self, host: &Host, port: u16) -> Result<()> {
        let local = format!(": {:08X}:{port:04X} ", u32::from_ne_bytes([127, 0, 0, 1]));
        let bound = host.wait(START_LIMIT, || {
            self.check()?;
            Ok(fs::read_to_string("/proc/net/udp")?.contains(&local))
        })?;
        if !bound {
            return self.fail(&format!("did not listen on port {port}"));
        }
        Ok(())
    }

    /// Waits until its output holds `text`.
    pub(crate) fn await_output(&self, host: &Host, text: &str) -> Result<()> {
        let has_written = || self.check().map(|()| self.output().contains(text));
        match host.wait(START_LIMIT, has_written)? {
            true => Ok(()),
            false => self.fail(&format!("did not write {text:?}")),
        }
    }

    /// Ends it with no chance to take leave.
    pub(crate) fn kill(self) {
        let _ = kill_process(self.id(), Signal::KILL);
    }

    /// Leaves it unreaped, so that its id cannot pass to a stranger before it is signalled.
    pub(crate) fn has_ended(&self) -> bool {
        let peek = WaitIdOptions::EXITED | WaitIdOptions::NOHANG | WaitIdOptions::NOWAIT;
        !matches!(
            rustix::process::waitid(WaitId::Pid(self.id()), peek),
            Ok(None)
        )
    }

    /// Fails if it has ended.
    pub(crate) fn check(&self) -> Result<()> {
        if self.has_ended() {
            return self.fail("ended early");
        }
        Ok(())
    }

    /// What it has written to its standard output and error.
    pub(crate) fn output(&self) -> String {
        String::from_utf8_lossy(&fs::read(&self.log).unwrap_or_default()).into()
    }

    /// An error that says `what` it did, with the end of its output.
    pub(crate) fn fail<T>(&self, what: &str) -> Result<T> {
        let log = self.output();
        let lines: Vec<_> = log.lines().collect();
        let tail = lines[lines.len().saturating_sub(LOG_LINES)..].join("\n");
        Err(format!("{} {what}. Its last output:\n{tail}", self.name).into())
    }

    /// What all its processes and threads have used so far.
    pub(crate) fn cpu(&self) -> Result<Cpu> {
        self.check()?;
        usage::cpu_of_group(self.id())
    }

    /// How long the present threads of its first process have run. It is finer than
    /// [`cpu`](Self::cpu), which counts in steps of 10 ms.
    pub(crate) fn run_time(&self) -> Result<Duration> {
        self.check()?;
        usage::run_time(self.id())
    }

    /// The most bytes that its first process has had resident.
    pub(crate) fn peak_resident(&self) -> Result<u64> {
        usage::memory(self.id(), "VmHWM:")
    }

    /// The bytes that its first process has resident now, apart from files.
    pub(crate) fn resident(&self) -> Result<u64> {
        usage::memory(self.id(), "RssAnon:")
    }

    fn id(&self) -> Pid {
        Pid::from_child(&self.child)
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = kill_process(self.id(), Signal::TERM);
        let asked = Instant::now();
        while !self.has_ended() && asked.elapsed() < STOP_LIMIT {
            thread::sleep(Duration::from_millis(10));
        }
        let _ = kill_process_group(self.id(), Signal::KILL);
        let _ = self.child.wait();
    }
}
