//! What processes have cost, as the kernel accounts for it in `/proc`.

use std::fs;
use std::ops::{Add, Sub};
use std::time::Duration;

use rustix::process::Pid;

use super::Result;

/// Time on a CPU.
#[derive(Clone, Copy, Default)]
pub(crate) struct Cpu {
    pub(crate) user: Duration,
    pub(crate) system: Duration,
}

impl Cpu {
    pub(crate) fn total(self) -> Duration {
        self.user + self.system
    }
}

impl Add for Cpu {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self {
            user: self.user + other.user,
            system: self.system + other.system,
        }
    }
}

impl Sub for Cpu {
    type Output = Self;

    fn sub(self, earlier: Self) -> Self {
        Self {
            user: self.user.saturating_sub(earlier.user),
            system: self.system.saturating_sub(earlier.system),
        }
    }
}

/// The time of every process in a group, with their threads and children that have ended.
pub(super) fn cpu_of_group(group: Pid) -> Result<Cpu> {
    // Most entries are not processes, and a process may end between the listing and the reading.
    Ok(fs::read_dir("/proc")?
        .filter_map(|entry| fs::read_to_string(entry.ok()?.path().join("stat")).ok())
        .filter_map(|stat| cpu_if_in(group, &stat))
        .fold(Cpu::default(), Add::add))
}

/// Reads the fields of proc_pid_stat(5), which numbers them from 1.
fn cpu_if_in(group: Pid, stat: &str) -> Option<Cpu> {
    const FIRST_AFTER_NAME: usize = 3;
    const GROUP: usize = 5;
    const USER: [usize; 2] = [14, 16];
    const SYSTEM: [usize; 2] = [15, 17];

    let fields: Vec<_> = stat.rsplit_once(") ")?.1.split(' ').collect();
    let field = |number: usize| fields.get(number - FIRST_AFTER_NAME)?.parse::<u32>().ok();
    let tick = Duration::from_secs(1) / rustix::param::clock_ticks_per_second() as u32;
    let time = |[own, children]: [usize; 2]| Some(tick * (field(own)? + field(children)?));
    if field(GROUP)? != group.as_raw_pid().cast_unsigned() {
        return None;
    }
    Some(Cpu {
        user: time(USER)?,
        system: time(SYSTEM)?,
    })
}

/// How long the present threads of a process have run, to the nanosecond.
pub(super) fn run_time(process: Pid) -> Result<Duration> {
    let mut nanoseconds = 0;
    for thread in fs::read_dir(format!("/proc/{}/task", process.as_raw_pid()))? {
        let text = fs::read_to_string(thread?.path().join("schedstat"))?;
        nanoseconds += text.split(' ').next().unwrap_or_default().parse::<u64>()?;
    }
    Ok(Duration::from_nanos(nanoseconds))
}

/// One of the sizes in proc_pid_status(5), in bytes.
pub(super) fn memory(process: Pid, name: &str) -> Result<u64> {
    let status = fs::read_to_string(format!("/proc/{}/status", process.as_raw_pid()))?;
    let kibibytes = status
        .lines()
        .find_map(|line| line.strip_prefix(name)?.strip_suffix("kB"))
        .ok_or("the kernel does not report resident memory")?;
    Ok(kibibytes.trim().parse::<u64>()? << 10)
}
