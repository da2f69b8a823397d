//! `keyup serve`, confined to one CPU.

use std::net::{Ipv4Addr, SocketAddr, TcpListener};
use std::path::PathBuf;
use std::{fmt, fs};

use tempfile::TempDir;

use super::{Host, Placement, Process, Result, tool};

/// Which server to measure.
#[derive(clap::Args)]
pub(crate) struct KeyupOptions {
    /// How keyup's loop talks to the kernel
    #[arg(long, default_value = "uring", value_parser = ["uring", "mio", "auto"])]
    io: String,
    /// keyup's `batch_window`, if not its default
    #[arg(long, value_name = "TIME")]
    batch_window: Option<String>,
    /// Another build of keyup to measure
    #[arg(long, value_name = "FILE")]
    binary: Option<PathBuf>,
}

impl KeyupOptions {
    /// The binary.
    pub(crate) fn program(&self) -> Result<PathBuf> {
        match &self.binary {
            Some(binary) => fs::canonicalize(binary)
                .map_err(|cause| format!("cannot run {}: {cause}", binary.display()).into()),
            None => Ok(env!("CARGO_BIN_EXE_keyup").into()),
        }
    }

    /// Starts it with a `configuration` that has SIP on a UDP `port`, no `[admin]` and no CPUs. It
    /// then runs a loop, for signalling and media, on each CPU that it is allowed.
    pub(crate) fn serve(
        &self,
        host: &Host,
        port: u16,
        configuration: &str,
        launch: Launch,
    ) -> Result<Keyup> {
        let mut text = format!("io = {:?}\n", self.io);
        if let Some(window) = &self.batch_window {
            text += &format!("batch_window = {window:?}\n");
        }
        let admin = TcpListener::bind((Ipv4Addr::LOCALHOST, 0))?.local_addr()?;
        text += &format!("{configuration}\n[admin]\nlisten = \"{admin}\"\n");
        let Placement {
            server_cpu,
            load_cpu,
        } = host.placement;
        let cpus = match launch {
            Launch::OnBothCpus => format!("{server_cpu},{load_cpu}"),
            Launch::Plain | Launch::Frugal => server_cpu.to_string(),
        };
        for table in ["[sip]\n", "[media]\n"] {
            text = text.replacen(table, &format!("{table}cpus = [{cpus}]\n"), 1);
        }
        let home = TempDir::new_in(host.scratch())?;
        let file = home.path().join("keyup.toml");
        fs::write(&file, text)?;

        let settings: &[_] = match launch {
            Launch::Frugal => &["MIMALLOC_PURGE_DELAY=0", "MIMALLOC_ALLOW_THP=0"],
            Launch::Plain | Launch::OnBothCpus => &[],
        };
        let program = self.program()?;
        let (program, file) = (program.to_string_lossy(), file.to_string_lossy());
        let arguments = settings
            .iter()
            .copied()
            .chain([&program, "serve", "--config", &file]);
        let process = Process::start(host, "keyup", cpus, &tool("env", "coreutils")?, arguments)?;
        process.await_output(host, "ready:")?;
        Ok(Keyup {
            process,
            port,
            admin,
            _home: home,
        })
    }
}

/// How a server is started.
#[derive(Clone, Copy)]
pub(crate) enum Launch {
    Plain,
    /// Its allocator takes small pages and gives freed ones back at once, so that what is resident
    /// follows what is used.
    Frugal,
    /// With a second loop, on the load's CPU.
    OnBothCpus,
}

/// A running server, with a data directory of its own.
pub(crate) struct Keyup {
    pub(crate) process: Process,
    pub(crate) port: u16,
    admin: SocketAddr,
    _home: TempDir,
}

impl Keyup {
    /// The sum of the series of a metric.
    pub(crate) fn metric(&self, name: &str) -> Result<f64> {
        let agent: ureq::Agent = ureq::Agent::config_builder().proxy(None).build().into();
        let response = agent.get(format!("http://{}/metrics", self.admin)).call();
        let text = response?.body_mut().read_to_string()?;
        let values = text.lines().filter_map(|line| {
            let rest = line
                .strip_prefix(name)
                .filter(|it| it.starts_with([' ', '{']))?;
            rest.rsplit(' ').next()?.parse::<f64>().ok()
        });
        (values.reduce(|sum, value| sum + value))
            .ok_or_else(|| format!("keyup has no metric {name}").into())
    }
}

impl fmt::Display for KeyupOptions {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.binary {
            Some(binary) => write!(f, "{}", binary.display())?,
            None => write!(f, "keyup {}", env!("CARGO_PKG_VERSION"))?,
        }
        write!(f, ", io = {}", self.io)?;
        match &self.batch_window {
            Some(window) => write!(f, ", batch_window = {window}"),
            None => Ok(()),
        }
    }
}
