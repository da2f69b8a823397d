//! `keyup serve`: runs the server until a signal ends it.

mod drain;
mod reload;
mod report;
mod sample;
mod systemd;

use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::mpsc::{self, Receiver, Sender};
use std::time::Duration;

use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM, SIGXFSZ};
use tracing::{error, warn};

use self::systemd::Manager;
use crate::log::Log;
use crate::{Config, Node, Outcome, signals};

/// How soon a node that could not join its cluster tries again.
const RETRY: Duration = Duration::from_secs(1);

/// The command line.
#[derive(Debug, clap::Args)]
pub struct Args {
    /// The configuration file. Without one, a sample fleet is served on loopback
    #[arg(long, short, value_name = "FILE")]
    config: Option<PathBuf>,
}

enum Event {
    Reload(reload::Request),
    Stop,
    LoopDied,
    Expelled(keyup_cluster::Error),
}

/// Runs the command.
pub fn run(args: Args) -> Outcome {
    // From here on a signal waits for its turn, instead of ending a server that is half started.
    let (sender, events) = mpsc::channel();
    signals::forward(
        &[SIGHUP, SIGINT, SIGTERM],
        sender.clone(),
        |signal| match signal {
            SIGHUP => Event::Reload(reload::Request::by_signal()),
            _ => Event::Stop,
        },
    )?;
    // A write beyond `ulimit -f` then fails as on a full disk, and does not end the process.
    signal_hook::flag::register(SIGXFSZ, Arc::default())?;
    let file = args.config.as_deref();
    let config = file.map(Config::load).transpose()?;
    let _log = match &config {
        Some(config) => Log::start_in(config.log_format, config.log_level)?,
        None => Log::start(tracing::Level::INFO)?,
    };
    if let Err(cause) = keyup_reactor::raise_descriptor_limit() {
        warn!("cannot raise the limit on open files: {cause}; raise it with `ulimit -n`");
    }

    let mut node = match config.zip(file) {
        Some((config, file)) => {
            report::warnings(&config);
            report::shortfalls(&config);
            start(config, file, &events)?
        }
        None => Some(sample::start(&mut io::stdout())?),
    };
    let manager = Manager::from_environment();
    while let Some(mut running) = node {
        let expulsion = serve(&mut running, file, &manager, (&sender, &events))?;
        let Some((cause, file)) = expulsion.zip(file) else {
            // Whoever still waits for a reload is told that there will be none.
            drop(events);
            report::stopped(&running.stop()?);
            break;
        };
        error!("{cause}; it drops all that it has, and joins again");
        let _feeder = manager.feed_watchdog(|| true)?;
        // A request for a reload would keep the admin listener from closing.
        if events.try_iter().any(|it| matches!(it, Event::Stop)) {
            break;
        }
        drop(running);
        node = start(Config::load(file)?, file, &events)?;
    }
    Ok(())
}

/// Starts the server, and waits for NATS and for other nodes if it must. None if it is stopped first.
fn start(mut config: Config, file: &Path, events: &Receiver<Event>) -> Outcome<Option<Node>> {
    loop {
        match Node::start(config) {
            Err(error) if error.is_passing() => warn!("cannot join the cluster yet: {error}"),
            outcome => return Ok(Some(outcome?)),
        }
        if let Ok(Event::Stop) = events.recv_timeout(RETRY) {
            return Ok(None);
        }
        config = Config::load(file)?;
    }
}

/// Serves until it has drained or a loop has died, or else returns why its cluster has dropped it.
fn serve(
    node: &mut Node,
    file: Option<&Path>,
    manager: &Manager,
    (sender, events): (&Sender<Event>, &Receiver<Event>),
) -> Outcome<Option<keyup_cluster::Error>> {
    node.on_reload_request(reload::through(sender.clone()));
    let [on_failure, on_expulsion] = [sender.clone(), sender.clone()];
    node.on_failure(move |_| drop(on_failure.send(Event::LoopDied)));
    node.on_expulsion(move |cause| drop(on_expulsion.send(Event::Expelled(cause))));
    report::started(node);
    manager.ready(&serving(node));
    let _feeder = manager.feed_watchdog(node.pulse())?;
    loop {
        match events.recv()? {
            Event::Reload(request) => {
                manager.reloading();
                let failure = request.carry_out(node, file).err();
                let failure = failure.map(|text| format!("; {text}"));
                manager.ready(&(serving(node) + &failure.unwrap_or_default()));
            }
            Event::Stop => {
                manager.stopping(node.config().drain_timeout);
                drain::drain(node, events);
                return Ok(None);
            }
            Event::LoopDied => return Ok(None),
            Event::Expelled(cause) => return Ok(Some(cause)),
        }
    }
}

fn serving(node: &Node) -> String {
    format!("Serving {}", node.summary())
}
