//! Kamailio, as `baseline/kamailio.cfg` sets it up.

use std::path::PathBuf;
use std::process::Command;

use tempfile::TempDir;

use super::{Host, Process, Result, free_port, tool};

const CONFIGURATION: &str = include_str!("../baseline/kamailio.cfg");

/// Its default allocator is about three times slower under this load than TLSF.
const FLAGS: &str = "-DD -E -M 32 -x tlsf -X tlsf";

/// Lets `kamcmd` read the memory counters. The modules take no part in a call.
const CONTROL: &str = r#"loadmodule "kex.so"
loadmodule "ctl.so"
modparam("ctl", "binrpc", "unix:kamailio.ctl")
"#;

pub(crate) struct Kamailio {
    pub(crate) process: Process,
    pub(crate) port: u16,
    home: TempDir,
}

impl Kamailio {
    /// How it relays in the baseline's file.
    pub(crate) const RELAY: &str = r#"t_relay_to_udp("127.0.0.1", "5070")"#;

    fn program() -> Result<PathBuf> {
        tool("kamailio", "kamailio")
    }

    /// Its version, and how it is run.
    pub(crate) fn describe() -> Result<String> {
        let output = Command::new(Self::program()?).arg("-v").output()?;
        let text = String::from_utf8_lossy(&output.stdout);
        let version = text.split_whitespace().nth(2).unwrap_or_default();
        Ok(format!("Kamailio {version}, {FLAGS}"))
    }

    /// Starts it on `cpu` with so many mebibytes, and with each text in its file replaced.
    pub(crate) fn start(
        host: &Host,
        cpu: usize,
        memory: u32,
        changes: &[(&str, &str)],
    ) -> Result<Self> {
        let (port, home) = (free_port()?, TempDir::new_in(host.scratch())?);
        let mut text = CONFIGURATION.replace(":5060\n", &format!(":{port}\n{CONTROL}"));
        for (old, new) in changes {
            text = text.replace(old, new);
        }
        let (file, memory) = (home.path().join("kamailio.cfg"), memory.to_string());
        std::fs::write(&file, text)?;
        let (file, place) = (file.to_string_lossy(), home.path().to_string_lossy());
        let own = ["-f", &file, "-w", &place, "-Y", &place, "-m", &memory];
        let arguments = own.into_iter().chain(FLAGS.split(' '));
        let process = Process::start(host, "Kamailio", cpu, &Self::program()?, arguments)?;
        process.await_port(host, port)?;
        Ok(Self {
            process,
            port,
            home,
        })
    }

    /// In bytes. It makes its whole pool resident at the start, so its own counter is read.
    pub(crate) fn peak_memory(&self) -> Result<u64> {
        let output = Command::new(tool("kamcmd", "kamailio")?)
            .args(["-s", "unix:kamailio.ctl", "core.shmmem"])
            .current_dir(self.home.path())
            .output()?;
        let text = String::from_utf8_lossy(&output.stdout);
        match text.lines().find_map(|l| l.split_once("max_used:")) {
            Some((_, bytes)) => Ok(bytes.trim().parse()?),
            None => self.process.fail("did not tell kamcmd its memory"),
        }
    }
}
