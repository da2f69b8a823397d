//! `keyup ctl`: the admin API from the command line.

mod api;
mod backup;
mod changes;
mod cluster;
mod entries;
mod export;
mod failure;
mod files;
mod import;
mod members;
mod output;
mod secrets;
mod server;
mod tls;
mod trace;
mod watch;

use std::path::PathBuf;
use std::process::ExitCode;

use keyup_admin::Kind;

use self::failure::Result;
use self::output::Output;

const AFTER_HELP: &str = "\
Exit status:
  0  done                     4  the input is not valid
  1  another failure          5  read-only, exists already, or clashes
  2  a wrong command line     6  the token was refused
  3  no such entry or call    7  the server cannot be reached, or is unable";

/// The command line.
#[derive(Debug, clap::Args)]
#[command(after_help = AFTER_HELP)]
pub struct Args {
    #[command(subcommand)]
    action: Action,
    #[command(flatten)]
    server: server::Args,
    /// Print JSON, for scripts
    #[arg(long, global = true, display_order = 100)]
    json: bool,
}

#[derive(Debug, clap::Subcommand)]
enum Action {
    /// Show whether the server is ready, and how busy it is
    Status,
    /// List, show, add, change and remove users
    #[command(subcommand, alias = "user")]
    Users(entries::Action),
    /// The same for groups, and their members
    #[command(subcommand, alias = "group")]
    Groups(GroupAction),
    /// The same for the rules of functional aliases
    #[command(subcommand, alias = "alias")]
    Aliases(entries::Action),
    /// List, show and end calls
    #[command(subcommand, alias = "call")]
    Calls(watch::CallAction),
    /// List the groups that are in an emergency or imminent peril, or have alerts
    Emergencies,
    /// Capture the SIP and floor control of one user or call, as pcap or to Homer
    #[command(subcommand, alias = "traces")]
    Trace(trace::Action),
    /// Import CSV files, or 3GPP's XML documents
    Import(import::Args),
    /// Export entries as CSV, without passwords and keys
    Export(export::Args),
    /// Have the server copy its store into a file under its data_dir
    Backup,
    /// Put a backup in place of a stopped server's store
    Restore {
        /// The backup
        file: PathBuf,
        /// The server's data_dir [default: that of --config]
        #[arg(long, value_name = "DIR")]
        data_dir: Option<PathBuf>,
    },
    /// Have the server read its configuration file again
    Reload,
    /// Show the nodes of a cluster, or bring a single server's store into one
    #[command(subcommand)]
    Cluster(cluster::Action),
}

#[derive(Debug, clap::Subcommand)]
enum GroupAction {
    #[command(flatten)]
    Entry(entries::Action),
    /// List, add and remove a group's members
    #[command(subcommand, alias = "member")]
    Members(members::Action),
}

/// Runs the command, and tells of a failure.
pub fn run(args: Args) -> ExitCode {
    let output = Output::new(args.json);
    match act(args.action, &args.server, output) {
        Ok(()) => ExitCode::SUCCESS,
        Err(failure) => failure.tell(output),
    }
}

fn act(action: Action, server: &server::Args, out: Output) -> Result {
    let api = || server.connect();
    match action {
        Action::Status => watch::status(&api()?, out),
        Action::Users(action) => action.run(Kind::User, &api()?, out),
        Action::Groups(GroupAction::Entry(action)) => action.run(Kind::Group, &api()?, out),
        Action::Groups(GroupAction::Members(action)) => action.run(&api()?, out),
        Action::Aliases(action) => action.run(Kind::Alias, &api()?, out),
        Action::Calls(action) => action.run(&api()?, out),
        Action::Emergencies => watch::emergencies(&api()?, out),
        Action::Trace(action) => action.run(&api()?, out),
        Action::Import(args) => args.run(&api()?, out),
        Action::Export(args) => args.run(&api()?, out),
        Action::Backup => backup::back_up(&api()?, out),
        Action::Restore { file, data_dir } => {
            let data_dir = data_dir.map_or_else(|| server.data_dir(), Ok)?;
            backup::restore(&file, &data_dir, out)
        }
        Action::Cluster(action) => action.run(server, out),
        Action::Reload => backup::reload(&api()?, out),
    }
}
