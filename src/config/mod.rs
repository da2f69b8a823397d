//! The server's configuration file, which docs/configuration.md describes.

pub(crate) mod admin;
pub(crate) mod auth;
pub(crate) mod cluster;
mod directory;
mod floor;
pub(crate) mod hops;
mod media;
mod partner;
pub(crate) mod read;
mod service;
mod sip;
pub(crate) mod source;
pub(crate) mod table;
pub(crate) mod tls;
mod written;
pub(crate) mod xcap;

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use keyup_admin::Retention;
use keyup_bodies::PublicIdentity;
use keyup_control::{Directory, Settings};
use keyup_floor::server::Policy;
use keyup_reactor::{Backend, Tls};
use keyup_sip::agent;
use tracing::Level;

use self::admin::Admin;
use self::auth::Auth;
use self::directory::Lists;
pub(crate) use self::directory::{EntryText, Meaning, Reference, Rules};
pub(crate) use self::media::{DEFAULT_PORTS, Media};
pub use self::sip::Listener;
pub use self::source::Diagnostic;
use self::source::{Result, Source};
use self::table::{Table, Value};
use self::written::Written;
use self::xcap::Xcap;
use crate::dns::Dns;
use crate::log::Format;

/// A signalling loop owns at least one of the 256 partitions.
const MAX_LOOPS: usize = 256;

const BATCH_WINDOW: Duration = Duration::from_millis(1);

pub(crate) const BACKENDS: &[(&str, Backend)] = &[
    ("auto", Backend::Auto),
    ("uring", Backend::Uring),
    ("mio", Backend::Mio),
];

const LEVELS: &[(&str, Level)] = &[
    ("error", Level::ERROR),
    ("warn", Level::WARN),
    ("info", Level::INFO),
    ("debug", Level::DEBUG),
];

const FORMATS: &[(&str, Format)] = &[("text", Format::Text), ("json", Format::Json)];

/// A configuration that has been checked.
#[derive(Clone, Debug)]
pub struct Config {
    /// Without its listeners, whose ports are known only once they are bound.
    pub(crate) settings: Settings,
    pub(crate) directory: Directory,
    /// Its entries as they are written, in its order: users, groups, aliases.
    pub(crate) texts: Vec<EntryText>,
    /// The defaults of a group's floor.
    pub(crate) group_floor: Arc<Policy>,
    pub(crate) auth: Auth,
    pub(crate) admin: Option<Admin>,
    pub(crate) xcap: Option<Xcap>,
    pub(crate) cluster: Option<keyup_cluster::Settings>,
    pub(crate) records: Retention,
    pub(crate) listeners: Vec<Listener>,
    pub(crate) tls: Tls,
    pub(crate) dns: Dns,
    pub(crate) media: Media,
    pub(crate) cpus: Cpus,
    pub(crate) reactor: keyup_reactor::Settings,
    /// None where no key outlives the process.
    pub(crate) data_dir: Option<PathBuf>,
    pub(crate) log_level: Level,
    pub(crate) log_format: Format,
    pub(crate) drain_timeout: Duration,
    warnings: Vec<Diagnostic>,
    written: Written,
}

/// The CPU of each loop. An empty list leaves the choice of one to the server.
#[derive(Clone, Debug)]
pub(crate) struct Cpus {
    pub(crate) sip: Vec<usize>,
    pub(crate) media: Vec<usize>,
}

impl Config {
    /// Reads a file, for a server on this host.
    pub fn load(file: &Path) -> Result<Self> {
        Self::read(&Source::read(file)?, Some(&keyup_reactor::available_cpus()))
    }

    /// Reads text as if it were `keyup.toml` in the working directory. It may name CPUs that this
    /// host lacks, as a simulation does.
    pub fn parse(text: &str) -> Result<Self> {
        Self::read(&Source::new(Path::new("keyup.toml"), text.into()), None)
    }

    /// Promises that every CSK was made up for this run and is never used again, so that the ledger
    /// of SRTCP indexes and the store stay in memory, and `data_dir` is not touched.
    #[must_use]
    pub fn with_throwaway_keys(self) -> Self {
        Self {
            data_dir: None,
            ..self
        }
    }

    /// What is allowed but probably not meant.
    pub fn warnings(&self) -> &[Diagnostic] {
        &self.warnings
    }

    /// The settings of call control.
    pub fn settings(&self) -> &Settings {
        &self.settings
    }

    /// The users, groups and aliases.
    pub fn directory(&self) -> &Directory {
        &self.directory
    }

    /// By which an entry that does not come from the file is read.
    pub(crate) fn rules(&self) -> Rules {
        Rules {
            settings: self.settings.clone(),
            floor: self.group_floor.clone(),
        }
    }

    /// The service and its size, in a few words.
    pub(crate) fn summary(&self) -> String {
        self.summary_with(self.directory.users.len(), self.directory.groups.len())
    }

    pub(crate) fn summary_with(&self, users: usize, groups: usize) -> String {
        let counted = |count: usize, noun| match count {
            1 => format!("1 {noun}"),
            _ => format!("{count} {noun}s"),
        };
        let (users, groups) = (counted(users, "user"), counted(groups, "group"));
        format!("{} with {users} and {groups}", self.settings.psi)
    }

    /// The settings that differ in `new`, and that only a restart applies.
    pub(crate) fn restart_needed_for(&self, new: &Self) -> Vec<String> {
        let mut keys = self.written.differences(&new.written);
        let reloaded = [&tls::RELOADED[..], &admin::RELOADED, &xcap::RELOADED].concat();
        keys.retain(|key| !reloaded.contains(&&**key));
        for ((table, ours), (_, theirs)) in
            self.http_listeners().into_iter().zip(new.http_listeners())
        {
            match (ours, theirs) {
                _ if ours == theirs => {}
                (Some(_), Some(_)) => _ = keys.insert(format!("{table}.tls")),
                _ => _ = keys.insert(table.into()),
            }
        }
        if self.settings.private_floor != new.settings.private_floor {
            keys.insert("floor (for private calls)".into());
        }
        let switches = |it: &Settings| [it.needs_token, it.takes_csks, it.ends_with_token];
        let (ours, theirs) = (switches(&self.settings), switches(&new.settings));
        let names = ["auth", "kms", "auth.ends_with_token"]
            .into_iter()
            .enumerate();
        keys.extend(
            names
                .filter(|&(i, _)| ours[i] != theirs[i])
                .map(|(_, name)| name.into()),
        );
        keys.into_iter().collect()
    }

    /// The table of each, and if that is there, whether it has TLS.
    fn http_listeners(&self) -> [(&'static str, Option<bool>); 2] {
        [
            (
                "admin",
                self.admin.as_ref().map(|it| it.access.tls.is_some()),
            ),
            ("xcap", self.xcap.as_ref().map(|it| it.tls.is_some())),
        ]
    }

    fn read(source: &Source, available: Option<&[usize]>) -> Result<Self> {
        let document = source.parse()?;
        let mut root = Table::root(source, document.get_ref());

        let mut settings = identity(&mut root)?;
        let mut reactor = keyup_reactor::Settings {
            batch_window: BATCH_WINDOW,
            ..Default::default()
        };
        let window = Duration::ZERO..=Duration::from_millis(20);
        root.set("io", &mut reactor.backend, read::word(BACKENDS))?;
        root.set(
            "batch_window",
            &mut reactor.batch_window,
            read::duration(window),
        )?;
        root.set(
            "overload_after",
            &mut reactor.overload_after,
            read::or_none(read::interval),
        )?;
        let data_dir = data_dir(&mut root, source)?;
        let log_level = root.read("log_level", read::word(LEVELS))?;
        let log_format = root.read("log_format", read::word(FORMATS))?;
        let drain_timeout = root.read("drain_timeout", read::delay)?;
        (settings.protection, settings.protect_floor) =
            read::protection(root.section("protection")?)?;
        service::timers(root.section("timers")?, &mut settings)?;
        service::limits(root.section("limits")?, &mut settings)?;
        service::priorities(root.section("priorities")?, &mut settings.priorities)?;
        let mut warnings = Vec::new();
        let auth = Auth::read(&mut root, source, &mut settings, &mut warnings)?;
        let admin = Admin::read(&mut root, &mut warnings)?;
        let xcap = Xcap::read(&mut root, &settings, &mut warnings)?;
        let cluster = cluster::read(&mut root, &settings.domain, &mut warnings)?;
        let records = admin::records(root.section("records")?)?;
        let (group_floor, private_floor) = floor::defaults(root.section("floor")?)?;
        settings.private_floor = private_floor;
        let (mut sip, mut media) = (root.section("sip")?, root.section("media")?);
        let partners = root.list("partner").collect();
        let lists = Lists::take(&mut root);
        root.finish()?;

        let cpus = Cpus {
            sip: cpus(&mut sip, available)?,
            media: cpus(&mut media, available)?,
        };
        let sip::Transports {
            listeners,
            tls,
            mut dns,
        } = sip::read(&mut sip, &mut settings, &mut reactor)?;
        let media = media::read(&mut media, &listeners, cpus.media.len().max(1))?;
        settings.advertised_media = Some(media.advertised).filter(|&ip| ip != media.address);
        let transports = (&listeners[..], &tls, &mut dns);
        settings.partners = partner::read(partners, &mut settings, transports)?;
        let texts = lists.texts();
        let (directory, doubts) = lists.read(&settings, &group_floor)?;
        warnings.extend(doubts);
        Ok(Self {
            settings,
            directory,
            texts,
            group_floor,
            auth,
            admin,
            xcap,
            cluster,
            records,
            listeners,
            tls,
            dns,
            media,
            cpus,
            reactor,
            data_dir: Some(data_dir),
            log_level: log_level.unwrap_or(Level::INFO),
            log_format: log_format.unwrap_or_default(),
            drain_timeout: drain_timeout.unwrap_or(Duration::from_secs(30)),
            warnings,
            written: Written::of(
                document.get_ref(),
                &[&Lists::KEYS[..], &Auth::RELOADED, &["floor", "log_level"]].concat(),
            ),
        })
    }
}

/// The key `data_dir`, or `state` beside the file.
pub(crate) fn data_dir(root: &mut Table<'_>, source: &Source) -> Result<PathBuf> {
    let written = root.read("data_dir", Value::path)?;
    Ok(written.unwrap_or_else(|| source.resolve(Path::new("state"))))
}

/// The default settings of the service that `domain` and `psi` name.
fn identity(root: &mut Table<'_>) -> Result<Settings> {
    let value = root.require("domain")?;
    let domain = read::domain(value)?;
    let psi = match root.read("psi", read::identity)? {
        Some(psi) => psi,
        None => PublicIdentity::parse(&format!("sip:mcptt@{domain}"))
            .map_err(|cause| value.error(format_args!("{cause}; choose another")))?,
    };
    Ok(Settings::new(&domain, psi, agent::Settings::new([])))
}

fn cpus(table: &mut Table<'_>, available: Option<&[usize]>) -> Result<Vec<usize>> {
    let cpu = |value: Value<'_>| match (read::number(0..=65_535)(value)?, available) {
        (cpu, Some(available)) if !available.contains(&cpu) => Err(value.error(format_args!(
            "CPU {cpu} is not available to this process; choose from {available:?}"
        ))),
        (cpu, _) => Ok(cpu),
    };
    match table.read("cpus", read::some(cpu))?.unwrap_or_default() {
        cpus if cpus.len() <= MAX_LOOPS => Ok(cpus),
        _ => Err(table.error(&["cpus"], format_args!("write at most {MAX_LOOPS} entries"))),
    }
}
