//! `keyup load`: registers users, makes calls at a rate, and reports how the server did.

mod fleet;
mod radios;
mod report;
mod sip_core;

use std::fs::OpenOptions;
use std::io::{self, Write};
use std::net::SocketAddr;
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError};
use std::time::Duration;

use indicatif::{ProgressBar, ProgressStyle};
use keyup_client::Transport;
use keyup_client::amr::Frame;
use keyup_reactor::Backend;
use signal_hook::consts::{SIGINT, SIGTERM};

use self::fleet::Fleet;
use self::report::{Generator, Report, Tally};
use crate::{Outcome, args, signals};

const PROGRESS_INTERVAL: Duration = Duration::from_millis(200);

const MAX_USERS: i64 = 10_000_000;
const DEFAULT_CALLS: u32 = 100;
const DEFAULT_GROUP_CALLS: u32 = 3;

/// A generator that is behind still reads its sockets between so many calls.
const CALLS_PER_TURN: usize = 16;

/// How long after the last frame was sent one that is missing counts as lost.
const STRAGGLERS: Duration = Duration::from_secs(3);

const WRONG_FILE: &str =
    "does the server run the file that --write-config writes for these options?";

/// The command line.
#[derive(Debug, clap::Args)]
#[command(
    after_help = "The server must know the users. Write its file, serve it, and run:\n  \
    keyup load --write-config load.toml\n  keyup serve --config load.toml &\n  keyup load"
)]
pub struct Args {
    /// The server
    #[arg(long, value_name = "URL", default_value = "udp://127.0.0.1:5060", value_parser = args::server)]
    server: (Transport, SocketAddr),
    /// Write the configuration of a server for this load to a new file, and exit
    #[arg(long, value_name = "FILE")]
    write_config: Option<PathBuf>,
    /// Print the report as JSON
    #[arg(long)]
    json: bool,

    /// How many users register. Without --core, each is in one call at a time [default: 100, or one group]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(2..=MAX_USERS), help_heading = "Users")]
    users: Option<u32>,
    /// Make group calls with this many members, the caller included, instead of private calls
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(2..=10_000), help_heading = "Users")]
    group_size: Option<u32>,
    /// Do without XML protection, SRTCP and end-to-end SRTP
    #[arg(long, help_heading = "Users")]
    no_protection: bool,
    /// Assert identities as a SIP core would, instead of answering digest challenges
    #[arg(long, help_heading = "Users")]
    no_digest: bool,
    /// The text from which passwords and keys are derived. Needed beyond loopback
    #[arg(long, value_name = "TEXT", help_heading = "Users")]
    secret: Option<fleet::Secret>,

    /// How many calls to make [default: 100, or 3 group calls]
    #[arg(long, value_name = "N", help_heading = "Calls")]
    calls: Option<u32>,
    /// How many calls start each second, if enough users are free
    #[arg(long, value_name = "N", default_value_t = 20.0, value_parser = rate, help_heading = "Calls")]
    rate: f64,
    /// How long the caller talks. With 0 nobody asks for the floor
    #[arg(long, value_name = "TIME", default_value = "1s", value_parser = up_to_an_hour, help_heading = "Calls")]
    voice: Duration,
    /// How long a call stays up after that
    #[arg(long, value_name = "TIME", default_value = "0", value_parser = up_to_an_hour, help_heading = "Calls")]
    hold: Duration,
    /// How long a registration or a step of a call may take
    #[arg(long, value_name = "TIME", default_value = "10s", value_parser = up_to_an_hour, help_heading = "Calls")]
    timeout: Duration,
    /// Start nothing new after this long, and fail
    #[arg(long, value_name = "TIME", default_value = "10m", value_parser = args::duration, help_heading = "Calls")]
    time_limit: Duration,

    #[command(flatten)]
    core: sip_core::Args,

    /// The generator's I/O back end
    #[arg(long, default_value = "auto", value_parser = args::backend(), help_heading = "Generator")]
    io: Backend,
    /// Pin the generator's loop to this CPU
    #[arg(long, value_name = "N", help_heading = "Generator")]
    cpu: Option<usize>,
}

impl Args {
    fn calls(&self) -> u32 {
        let usual = self
            .group_size
            .map_or(DEFAULT_CALLS, |_| DEFAULT_GROUP_CALLS);
        self.calls.unwrap_or(usual)
    }

    fn script(&self) -> Script {
        Script {
            frames: self.voice.as_nanos().div_ceil(Frame::DURATION.as_nanos()) as u32,
            hold: self.hold,
            timeout: self.timeout,
        }
    }
}

fn rate(text: &str) -> Result<f64, &'static str> {
    let rate = text
        .parse()
        .ok()
        .filter(|rate| (0.001..=1e6).contains(rate));
    rate.ok_or("write a number from 0.001 to 1000000")
}

fn up_to_an_hour(text: &str) -> Result<Duration, &'static str> {
    match args::duration(text)? {
        long if long > Duration::from_secs(3600) => Err("write at most 1h"),
        duration => Ok(duration),
    }
}

/// What wakes the main thread.
enum Wake {
    Finished,
    Signal,
}

/// What every call does.
#[derive(Clone, Copy, Debug)]
struct Script {
    frames: u32,
    hold: Duration,
    timeout: Duration,
}

/// A load that is under way on a loop of its own.
trait Run {
    fn progress(&self) -> Outcome<Progress>;

    /// Ends the calls that are up, and starts no more.
    fn interrupt(&self) -> Outcome;

    /// Stops the loop.
    fn finish(self: Box<Self>) -> Outcome<(Tally, Generator)>;
}

/// How far a run has got.
struct Progress {
    phase: &'static str,
    done: u64,
    total: u64,
    remark: String,
}

impl Progress {
    /// That of a `roll` call of the users, with its name, or else that of the calls.
    fn new(roll: Option<(&'static str, usize, usize)>, up: usize, tally: &Tally) -> Self {
        let failed = tally.failed();
        let (phase, done, total) = match roll {
            Some((phase, done, total)) => (phase, done as u64, total as u64),
            None => ("calls", tally.completed + failed, tally.planned.into()),
        };
        Self {
            phase,
            done,
            total,
            remark: format!("{up} calls up, {failed} failed"),
        }
    }
}

/// Runs the command.
pub fn run(args: Args) -> Outcome {
    let fleet = Fleet::new(&args)?;
    if let Some(file) = &args.write_config {
        return write_config(file, &fleet.server_file(args.server.1));
    }
    if args.server.1.port() == 0 {
        return Err("port 0 is only for --write-config; give the port that the server logs".into());
    }
    keyup_reactor::raise_descriptor_limit()?;
    let (wake, woken) = mpsc::channel();
    signals::forward(&[SIGINT, SIGTERM], wake.clone(), |_| Wake::Signal)?;
    let run = match args.core.core {
        true => sip_core::start(&args, &fleet, wake)?,
        false => radios::start(&args, &fleet, wake)?,
    };
    follow(&*run, &woken)?;

    let (tally, generator) = run.finish()?;
    let server = crate::Listener::new(args.server.0, args.server.1);
    let report = Report::new(server.to_string(), &fleet, tally, generator);
    match args.json {
        true => writeln!(io::stdout(), "{}", serde_json::to_string_pretty(&report)?)?,
        false => write!(io::stdout(), "{report}")?,
    }
    report.verdict()
}

/// The file holds keys, so it is its owner's alone. Only one that this command wrote is replaced.
fn write_config(file: &Path, text: &str) -> Outcome {
    let name = file.display();
    let old = std::fs::read(file).unwrap_or_default();
    if !old.is_empty() && !old.starts_with(fleet::BANNER.as_bytes()) {
        return Err(format!("{name} holds something else; remove it, or name another file").into());
    }
    let mut options = OpenOptions::new();
    let opened = options
        .write(true)
        .create(true)
        .truncate(true)
        .mode(0o600)
        .open(file);
    let written = opened.and_then(|mut file| file.write_all(text.as_bytes()));
    written.map_err(|cause| format!("cannot write {name}: {cause}"))?;
    let next = "and then this command without --write-config";
    Ok(writeln!(
        io::stderr(),
        "wrote {name}; run `keyup serve --config {name}`, {next}"
    )?)
}

/// Shows the progress until the run is over. A first signal winds it down, a second ends it.
fn follow(run: &dyn Run, woken: &Receiver<Wake>) -> Outcome {
    // It draws only on a terminal.
    let bar = ProgressBar::no_length();
    bar.set_style(ProgressStyle::with_template(
        "{prefix:14} {bar:30} {pos}/{len}  {msg}",
    )?);
    let mut signalled = false;
    loop {
        match woken.recv_timeout(PROGRESS_INTERVAL) {
            Ok(Wake::Signal) if !signalled => {
                signalled = true;
                run.interrupt()?;
            }
            Ok(_) | Err(RecvTimeoutError::Disconnected) => break,
            Err(RecvTimeoutError::Timeout) => {
                let progress = run.progress()?;
                bar.set_prefix(progress.phase);
                bar.set_length(progress.total);
                bar.set_message(progress.remark);
                bar.set_position(progress.done);
            }
        }
    }
    bar.finish_and_clear();
    Ok(())
}
