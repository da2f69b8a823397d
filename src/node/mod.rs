//! A whole server, made from a [`Config`]: on threads and sockets, or in a simulated world.

mod checks;
pub(crate) mod cluster;
mod courier;
mod error;
pub(crate) mod footprint;
mod http;
mod jwks;
mod keeper;
mod layout;
mod ledger;
mod simulated;
mod sockets;
mod storage;

use std::net::SocketAddr;
use std::path::Path;
use std::sync::{Arc, OnceLock};
use std::thread;
use std::time::Duration;

use keyup_admin::{Admin, Health, Kind, Loops, Provisioning, Records, Reload, Services, Xcap};
use keyup_control::{Directory, Gauge, Message, Server, Verifier};
use keyup_media::PortPlan;
use keyup_reactor::{
    Backend, Counters, Failure, Fallback, LoopSpec, NodeId, Reactor, available_cpus,
};
use rand::SeedableRng;
use rand::rngs::StdRng;

use self::cluster::{Applicant, Recruit, Tie};
use self::courier::Courier;
pub use self::error::Error;
pub(crate) use self::jwks::Jwks;
use self::keeper::Keeper;
use self::layout::Layout;
use self::ledger::Ledger;
pub use self::simulated::SimulatedNode;
use self::sockets::Sockets;
use self::storage::Storage;
use crate::config::{Config, Listener, Rules};
use crate::dns;
use crate::provision::Registry;

/// How long a loop that runs may take to answer.
const PATIENCE: Duration = Duration::from_secs(2);
/// How long the loops may take to take up what was saved, or to hand over what is not.
const LONG_PATIENCE: Duration = Duration::from_secs(60);

/// The answer to a request for a reload that nobody takes.
pub(crate) const NO_FILE: &str =
    "this server has no configuration file; start it with --config FILE";

/// A running server. Dropping it stops its loops.
pub struct Node {
    // In the order in which they must end.
    http: http::Listeners,
    reactor: Reactor<Server>,
    _keeper: Keeper,
    tie: Option<Tie>,
    _ledger: Arc<Ledger>,
    registry: Arc<Registry>,
    /// The settings that it started with. Its entries have gone to the registry.
    config: Config,
    courier: Courier,
    health: Arc<Health>,
    records: Arc<Records>,
    reload: Arc<OnceLock<Reload>>,
    listeners: Vec<Listener>,
    loops: Vec<LoopInfo>,
    _names: Option<dns::Watch>,
    verifier: Arc<Verifier>,
}

impl std::fmt::Debug for Node {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "Node({:?})", self.listeners)
    }
}

#[derive(Debug)]
pub(crate) struct LoopInfo {
    pub(crate) name: String,
    pub(crate) cpu: usize,
    calls: Gauge,
}

/// What a reload did.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Reloaded {
    /// How many users, groups and aliases were added, changed or removed.
    pub changes: usize,
    /// The settings that have changed in the file but not in the server.
    pub needs_restart: Vec<String>,
    /// About the stored entries that clash with the file.
    pub warnings: Vec<String>,
}

/// A loop that has stopped.
#[derive(Debug)]
pub struct Stopped {
    /// The name of its thread.
    pub name: String,
    /// Its handler, with its counters and what it still held.
    pub server: Server,
    /// What it counted of its own I/O.
    pub io: Counters,
}

impl Node {
    /// Binds the sockets, opens the store, reserves SRTCP indexes and starts the loops.
    pub fn start(mut config: Config) -> Result<Self, Error> {
        let layout = Layout::new(&config.cpus, &available_cpus());
        // Binding comes first, so that restarts against a busy port use up no indexes.
        let mut sockets = Sockets::bind(&config, &layout)?;
        let http = http::Bound::bind(&mut config)?;
        let applicant = config.cluster.as_ref().map(Applicant::new).transpose()?;
        let Storage {
            store,
            records,
            health,
            catalogue,
            saved,
        } = Storage::open(&mut config, applicant.as_ref().map(|it| &it.connection))?;
        let mut recruit = applicant.map(Applicant::join).transpose()?;
        let layout = layout.on(recruit.as_ref().map_or(NodeId::ALONE, Recruit::node));
        let register = recruit.as_ref().map(Recruit::register);
        let (ledger, allowance) = Ledger::boot(&config, store.clone(), register)?;
        let (ports, rng) = (
            layout.ports(&config, sockets.ports.clone())?,
            StdRng::from_os_rng(),
        );
        let (queue, backlog) = checks::queue(config.auth.queue);
        let (outlet, unwritten) = keeper::queues(health.clone());
        let assembly =
            layout.assemble(&config, &sockets.listeners, ports, allowance, rng, |it| {
                it.check_with(queue);
                it.keep_in(outlet, saved);
                recruit.iter_mut().for_each(|recruit| recruit.equip(it));
            })?;
        config.directory = Directory::default();

        let (mut loops, mut specs) = (Vec::new(), Vec::new());
        for one in assembly.loops {
            loops.push(LoopInfo {
                name: one.name.clone(),
                cpu: one.cpu,
                calls: one.server.calls(),
            });
            specs.push(LoopSpec {
                name: one.name,
                cpu: Some(one.cpu),
                sockets: sockets.take(&one.endpoints),
                handler: one.server,
            });
        }
        let reactor = Reactor::start_as(layout.node(), config.reactor, &config.tls, specs)?;
        let (remote, signalling) = (reactor.remote(), layout.signalling.clone());
        let names = config.dns.watch(&sockets.listeners, move |hop, addresses| {
            for &id in &signalling {
                // A loop that has ended needs no addresses.
                let _ = remote.post(id, Message::addresses(hop, addresses.to_vec()));
            }
        });
        let names = names.map_err(Error::Resolver)?;

        let verifier = Arc::new(Verifier::new(config.auth.authorities.clone()));
        if config.settings.needs_token || config.settings.takes_csks {
            let started = backlog.work_off(config.auth.threads, &verifier, &reactor.remote());
            started.map_err(Error::Thread)?;
        }

        let courier = Courier {
            remote: reactor.remote(),
            topology: assembly.topology.clone(),
            loops: loops.len() as u16,
        };
        let ledger = Arc::new(ledger);
        let (kept, teller) = (Arc::downgrade(&ledger), courier.clone());
        let keep = move || Ledger::keep(&kept, &assembly.requests, &teller);
        (thread::Builder::new().name("ledger".into()).spawn(keep)).map_err(Error::Thread)?;
        let loop_names = loops.iter().map(|it| it.name.clone()).collect();
        let asked = Loops::new(reactor.remote(), assembly.topology, loop_names);
        let keeper = unwritten.work_off(store.clone(), records.clone(), &asked);
        let keeper = keeper.map_err(Error::Thread)?;
        let announcer = courier.clone();
        let announce = Box::new(move |changes| announcer.announce(changes));
        let registry = Registry::new(
            catalogue,
            store.clone(),
            records.clone(),
            health.clone(),
            announce,
        );
        let (registry, reload) = (Arc::new(registry), Arc::new(OnceLock::<Reload>::new()));
        let serve = |it: Recruit| {
            let (loops, tables) = (
                (courier.clone(), asked.clone()),
                (registry.clone(), store.clone()),
            );
            it.serve(
                loops,
                ledger.clone(),
                tables,
                config.settings.documents.clone(),
            )
        };
        let tie = recruit.map(serve).transpose()?;
        let asked = match &tie {
            Some(tie) => asked.among(tie.cluster.clone()),
            None => asked,
        };
        let reloader = reload.clone();
        let services = Services {
            provisioning: registry.clone(),
            loops: asked,
            health: health.clone(),
            records: records.clone(),
            reload: Arc::new(move |actor| reloader.get().ok_or(NO_FILE)?(actor)),
            hep: config.admin.as_ref().and_then(|it| it.hep),
        };
        let http = http.serve(
            &config,
            services,
            (verifier.clone(), store),
            reactor.remote(),
        );
        let http = http.map_err(Error::Thread)?;
        courier.visit(LONG_PATIENCE, |_| ());
        health.set_ready(true);
        Ok(Self {
            http,
            reactor,
            _keeper: keeper,
            tie,
            registry,
            config,
            courier,
            health,
            records,
            reload,
            listeners: sockets.listeners,
            loops,
            _ledger: ledger,
            _names: names,
            verifier,
        })
    }

    /// The SIP listeners in the order of the configuration, with the ports that were bound.
    pub fn listeners(&self) -> &[Listener] {
        &self.listeners
    }

    /// Where the admin listener is, if there is one.
    pub fn admin(&self) -> Option<SocketAddr> {
        self.http.admin.as_ref().map(Admin::address)
    }

    /// Its users, groups and aliases.
    pub fn provisioning(&self) -> Arc<dyn Provisioning> {
        self.registry.clone()
    }

    /// Where the XCAP listener is, if there is one.
    pub fn xcap(&self) -> Option<SocketAddr> {
        self.http.xcap.as_ref().map(Xcap::address)
    }

    /// Tells, on any thread, whether every loop answers within 2 s.
    pub(crate) fn pulse(&self) -> impl Fn() -> bool + Send + use<> {
        let courier = self.courier.clone();
        move || courier.visit(PATIENCE, |_| ())
    }

    /// The service and its size, in a few words.
    pub(crate) fn summary(&self) -> String {
        let count = |kind| self.registry.count(kind);
        self.config
            .summary_with(count(Kind::User), count(Kind::Group))
    }

    /// The media ports that were bound.
    pub fn media(&self) -> &PortPlan {
        self.courier.topology.media()
    }

    /// The back end that runs.
    pub fn backend(&self) -> Backend {
        self.reactor.backend()
    }

    /// Why that is not io_uring, if the host refused it.
    pub fn fallback(&self) -> Option<&Fallback> {
        self.reactor.fallback()
    }

    pub(crate) fn config(&self) -> &Config {
        &self.config
    }

    pub(crate) fn loops(&self) -> &[LoopInfo] {
        &self.loops
    }

    /// How many calls are in progress.
    pub fn calls(&self) -> usize {
        self.loops.iter().map(|one| one.calls.get()).sum()
    }

    /// Calls `watcher` when a loop dies.
    pub fn on_failure(&self, watcher: impl FnOnce(&Failure) + Send + 'static) {
        self.reactor.on_failure(watcher);
    }

    /// Calls `watcher` when the other nodes have dropped this one, which then serves nobody.
    pub(crate) fn on_expulsion(&self, watcher: impl FnOnce(keyup_cluster::Error) + Send + 'static) {
        if let Some(tie) = &self.tie {
            tie.cluster.on_expulsion(watcher);
        }
    }

    /// Takes on the users, groups, aliases, certificates, token keys and key material of `new`.
    /// After an error, nothing has changed.
    pub fn reload(&mut self, mut new: Config) -> Result<Reloaded, Error> {
        check_ownership(&self.config, &new.directory)?;
        let needs_restart = self.config.restart_needed_for(&new);
        let rules = Rules {
            floor: new.group_floor.clone(),
            ..self.config.rules()
        };
        let texts = std::mem::take(&mut new.texts);
        let (changes, warnings) = self.registry.reload(rules, (&new.directory, texts))?;
        // The listeners stay until a restart, and so must a certificate for them.
        if new.tls.server.is_some() {
            self.reactor.replace_tls(&new.tls);
        }
        self.verifier
            .replace(self.config.auth.follow(new.auth.clone()));
        self.http.reload(&new);
        Ok(Reloaded {
            changes,
            needs_restart,
            warnings,
        })
    }

    /// Makes `reload` answer the API's requests for a reload, which are refused until then.
    pub fn on_reload_request(&self, reload: Reload) {
        let _ = self.reload.set(reload);
    }

    /// Writes to the audit log and the metrics that `actor` has asked for a reload.
    pub(crate) fn note_reload(&self, actor: &str, file: &Path, has_succeeded: bool) {
        let action = if has_succeeded {
            "configuration.reload"
        } else {
            "configuration.refused"
        };
        self.health.note_reload(has_succeeded);
        self.records.audit(actor, [(action, file.display())]);
    }

    /// From now on new calls are refused, and calls in progress go on.
    pub fn drain(&self) {
        self.health.set_ready(false);
        self.courier.tell_signalling(Message::drain);
    }

    /// In a cluster, starts or goes on giving the partitions to other nodes, with their calls. Tells
    /// whether some are left, unless no node can take them.
    pub(crate) fn hand_over(&self) -> Option<bool> {
        let cluster = &self.tie.as_ref()?.cluster;
        self.health.set_ready(false);
        cluster.hand_over().then(|| cluster.has_partitions())
    }

    /// Gives other nodes the partitions that are left, and releases the calls that cannot move.
    pub(crate) fn hand_over_now(&self) {
        self.tie.iter().for_each(|tie| tie.cluster.hurry());
    }

    /// How many SIP messages its loops have passed on.
    pub(crate) fn steered(&self) -> u64 {
        let steered = |&id| self.courier.ask(id, |it| it.readings().control.steered);
        (self.courier.topology.signalling().iter())
            .filter_map(steered)
            .sum()
    }

    /// Releases every call, pre-established session and subscription.
    pub fn release_all(&self) {
        self.courier.tell_signalling(Message::release_all);
    }

    /// Stops the loops and frees the ports and the data directory. It fails if a loop has died.
    pub fn stop(self) -> Result<Vec<Stopped>, Error> {
        if let Some(failure) = self.reactor.failure() {
            return Err(failure.into());
        }
        drop(self.http);
        self.courier.visit(LONG_PATIENCE, |it| it.flush());
        let remote = self.reactor.remote();
        let servers = self.reactor.stop();
        let loops = self.loops.into_iter().zip(servers).zip(remote.counters());
        Ok(loops
            .map(|((LoopInfo { name, .. }, server), io)| Stopped { name, server, io })
            .collect())
    }
}

/// Partners change only with a restart, so a reload must leave them what they have.
fn check_ownership(running: &Config, new: &Directory) -> Result<(), Error> {
    let users = new.users.iter().map(|it| it.profile.id.as_str());
    let groups = new.groups.iter().map(|it| it.id.as_str());
    let aliases = new.aliases.iter().map(|it| it.id.as_str());
    let mut all = users.chain(groups).chain(aliases);
    match all.find(|id| running.settings.partners.owner(id).is_some()) {
        Some(id) => Err(Error::StillPartners(id.into())),
        None => Ok(()),
    }
}
