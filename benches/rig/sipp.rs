//! One run of SIPp, and its statistics.

use std::fs;
use std::path::PathBuf;

use super::{Host, Process, Result, free_port, tool};

/// Loopback alone, with buffers for a burst, and no call that waits for ever.
const FLAGS: &str = "-i 127.0.0.1 -bind_local -mi 127.0.0.1 -ci 127.0.0.1 -buff_size 4194304 \
                     -nostdin -recv_timeout 32s -trace_stat -fd 1";

/// What one SIPp counted.
pub(crate) struct Tally {
    pub(crate) completed: u64,
    pub(crate) retransmissions: u64,
}

pub(crate) struct Sipp {
    pub(crate) process: Process,
    statistics: PathBuf,
}

impl Sipp {
    pub(crate) fn program() -> Result<PathBuf> {
        tool("sipp", "sip-tester")
    }

    /// Plays `calls` calls of the scratch directory's `scenario`.xml from `port`.
    pub(crate) fn start(
        host: &Host,
        scenario: &str,
        port: u16,
        calls: u64,
        more: &str,
    ) -> Result<Self> {
        let statistics = host.write(&format!("{scenario}.csv"), "")?;
        let (media, control) = (free_port()?, free_port()?);
        let arguments = format!(
            "{FLAGS} -sf {scenario}.xml -stf {scenario}.csv -p {port} -mp {media} -cp {control} \
             -m {calls} {more}"
        );
        let process = Process::start(
            host,
            &format!("SIPp's {scenario}"),
            host.placement.load_cpu,
            &Self::program()?,
            arguments.split_whitespace(),
        )?;
        Ok(Self {
            process,
            statistics,
        })
    }

    /// The totals in its last row of statistics, which it writes each second and as it ends.
    pub(crate) fn tally(&self) -> Result<Tally> {
        let text = fs::read_to_string(&self.statistics)?;
        let column = |name| {
            let mut rows = text.lines().map(|row| row.split(';'));
            let (_, value) = (rows.next()?.zip(rows.next_back()?)).find(|(it, _)| *it == name)?;
            value.parse().ok()
        };
        match (column("SuccessfulCall(C)"), column("Retransmissions(C)")) {
            (Some(completed), Some(retransmissions)) => Ok(Tally {
                completed,
                retransmissions,
            }),
            _ => self.process.fail("wrote no statistics"),
        }
    }
}
