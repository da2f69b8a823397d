//! One run of a node, from joining to leaving.

use std::collections::BTreeMap;
use std::fmt;
use std::net::{SocketAddr, UdpSocket};
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use futures_util::future::join4;
use keyup_store::cluster::Connection;
use tokio::sync::Notify;

use crate::archive::Archivist;
use crate::plan::{Plan, Run, Stage};
use crate::pulse::Pulses;
use crate::roster::Roster;
use crate::standing::Standing;
use crate::steward::Steward;
use crate::warden::Warden;
use crate::{Error, joining};

/// How often in one lease a member renews it and pings the others.
const BEATS: u32 = 8;
/// For how long a member that leaves waits for its last checkpoints to be stored.
const LAST_WRITES: Duration = Duration::from_secs(5);

/// Who a node is.
#[derive(Debug, Clone)]
pub struct Settings {
    /// Its name, which no other node has.
    pub name: String,
    /// Where the others reach it. Holding this address proves that its last run there is over.
    pub address: SocketAddr,
    /// For how long it may decide after a renewal, and so how long the others wait when it fails.
    pub lease: Duration,
    /// The version of what hosts send each other and store. All members have the same.
    pub protocol: u32,
    /// Where JetStream is.
    pub store: keyup_store::cluster::Settings,
}

/// What serves a member's partitions.
pub trait Host: Send + Sync {
    /// It may decide until then, and with none not at all. It must not block.
    fn permit(&self, until: Option<Instant>);

    /// The plan has changed. It must not block.
    fn follow(&self, plan: &Plan);

    /// The membership has ended against its will, and it must drop all that it holds. It must not block.
    fn expel(&self, cause: Error);

    /// It is about to get partitions that the members with these numbers had last.
    fn succeed(&self, holders: &[u8]) -> Result<(), keyup_store::Error>;

    /// Reads the checkpoints of a partition that it has from the epoch `since`, and returns what
    /// starts to serve it.
    fn read(
        &self,
        partition: u8,
        since: u64,
        checkpoints: &mut dyn Iterator<Item = (&str, &[u8])>,
    ) -> Box<dyn FnOnce() + '_>;

    /// Stops serving up to `most` of `offered`, gives the [`Archivist`] their last checkpoints, and
    /// tells which. Only `by_force` may that lose anything.
    fn give_up(&self, offered: &[u8], most: usize, by_force: bool) -> Vec<u8>;
}

pub(crate) struct State {
    pub(crate) plan: Plan,
    pub(crate) standing: Standing,
    /// The revision of the tables that is in force here, and at each run that has been heard.
    pub(crate) revision: u64,
    pub(crate) heard: BTreeMap<Run, u64>,
    /// How many partitions the host serves.
    pub(crate) held: usize,
    pub(crate) needs_mend: bool,
    pub(crate) is_hurried: bool,
    /// Why the membership is over.
    pub(crate) end: Option<&'static str>,
    host: Option<Arc<dyn Host>>,
}

/// What the tasks and threads of a member have in common.
pub(crate) struct Shared {
    pub(crate) run: Run,
    lease: Duration,
    state: Mutex<State>,
    changed: Condvar,
    /// This member knows something that the others should, or the other way round.
    pub(crate) has_news: Notify,
    pub(crate) is_behind: Notify,
}

impl Shared {
    pub(crate) fn beat(&self) -> Duration {
        self.lease / BEATS
    }

    fn lock(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(crate) fn read<T>(&self, look: impl FnOnce(&State) -> T) -> T {
        look(&self.lock())
    }

    pub(crate) fn is_member(&self) -> bool {
        self.read(|it| it.end.is_none())
    }

    /// The host hears of the lease under the same lock, so it never acts on one that has been cut short.
    pub(crate) fn change<T>(&self, act: impl FnOnce(&mut State) -> T) -> T {
        let mut state = self.lock();
        let result = act(&mut state);
        if let Some(host) = &state.host {
            host.permit(
                (state.standing.valid_until(Instant::now())).filter(|_| state.end.is_none()),
            );
        }
        self.changed.notify_all();
        result
    }

    /// Waits until `is_done` or the membership ends, and tells whether it is done.
    pub(crate) fn wait(&self, patience: Duration, is_done: impl Fn(&State) -> bool) -> bool {
        let waited = (self.changed)
            .wait_timeout_while(self.lock(), patience, |it| !is_done(it) && it.end.is_none());
        is_done(&waited.unwrap_or_else(PoisonError::into_inner).0)
    }

    pub(crate) fn install(&self, plan: Plan) {
        let is_out = self.change(|state| {
            if plan.epoch <= state.plan.epoch || state.end.is_some() {
                return false;
            }
            if plan.member(self.run).is_none() {
                return true;
            }
            report(&state.plan, &plan);
            state.standing.follow(&plan, Instant::now());
            state.heard.retain(|&run, _| plan.member(run).is_some());
            state.host.iter().for_each(|host| host.follow(&plan));
            state.plan = plan;
            self.has_news.notify_one();
            false
        });
        if is_out {
            self.end("the other nodes have taken its partitions");
        }
    }

    pub(crate) fn end(&self, cause: &'static str) {
        let host = self.change(|it| {
            it.end
                .is_none()
                .then(|| (it.end = Some(cause), it.host.clone()).1)
        });
        host.flatten()
            .inspect(|host| host.expel(Error::Expelled(cause)));
    }
}

fn report(old: &Plan, new: &Plan) {
    for member in old.members.iter().filter(|it| new.member(it.run).is_none()) {
        match old.partitions_of(member.number).count() {
            0 => tracing::info!(node = member.name, "a node has left"),
            partitions => tracing::warn!(
                node = member.name,
                partitions,
                "a node is lost, and its partitions move"
            ),
        }
    }
    let was_serving = |run| {
        old.member(run)
            .is_some_and(|it| it.stage != Stage::Starting)
    };
    for member in new.serving().filter(|it| !was_serving(it.run)) {
        tracing::info!(node = member.name, address = %member.address, "a node serves");
    }
}

/// A node's place in a cluster. Dropping it stops the host from deciding, and leaves the cluster.
pub struct Membership {
    shared: Arc<Shared>,
    number: u8,
    archivist: Archivist,
    steward: Mutex<Option<JoinHandle<()>>>,
    /// Leases have a connection and a thread of their own, so that no large write delays them.
    leases: Connection,
    data: Connection,
}

impl Membership {
    /// Enters the plan, with no partitions yet. `socket` must be bound to the address in `settings`,
    /// and to that alone. Checkpoints go by `data`. This and the other methods block.
    pub fn join(settings: &Settings, socket: UdpSocket, data: Connection) -> Result<Self, Error> {
        let (leases, run) = (Connection::open(&settings.store, "lease")?, rand::random());
        let shared = Arc::new(Shared {
            run,
            lease: settings.lease,
            state: Mutex::new(State {
                plan: Plan::default(),
                standing: Standing::new(run, settings.lease),
                revision: 0,
                heard: BTreeMap::new(),
                held: 0,
                needs_mend: false,
                is_hurried: false,
                end: None,
                host: None,
            }),
            changed: Condvar::new(),
            has_news: Notify::new(),
            is_behind: Notify::new(),
        });
        let (roster, settings, own) = (
            Roster(leases.roster().clone()),
            settings.clone(),
            shared.clone(),
        );
        leases.run(async move {
            let pulses = Arc::new(Pulses::new(
                socket,
                settings.store.secret.clone(),
                own.clone(),
            )?);
            let listener = pulses.clone();
            tokio::spawn(async move { listener.listen().await });
            let revision = joining::join(&settings, &roster, &pulses, &own).await?;
            let warden = Warden {
                roster,
                shared: own,
            };
            tokio::spawn(async move {
                join4(
                    warden.renew(revision),
                    warden.follow(),
                    warden.watch(),
                    pulses.beat(),
                )
                .await;
            });
            Ok::<_, Error>(())
        })?;
        let number = shared.read(|it| Some(it.plan.member(run)?.number));
        Ok(Self {
            number: number.ok_or(Error::Expelled("it was removed as it joined"))?,
            shared,
            archivist: Archivist::start(&data),
            steward: Mutex::new(None),
            leases,
            data,
        })
    }

    /// Its number in the plan.
    pub fn number(&self) -> u8 {
        self.number
    }

    /// What takes the checkpoints of its partitions.
    pub fn archivist(&self) -> Archivist {
        self.archivist.clone()
    }

    /// Starts to take its share of the partitions, and tells the others `outline`.
    pub fn serve(&self, host: Arc<dyn Host>, outline: serde_json::Value) -> Result<(), Error> {
        self.shared.change(|it| it.host = Some(host.clone()));
        self.reach(Stage::Serving, Some(outline))?;
        let steward = Steward {
            shared: self.shared.clone(),
            number: self.number,
            connection: self.data.clone(),
            archivist: self.archivist(),
            host,
            held: BTreeMap::new(),
        };
        let thread = thread::Builder::new()
            .name("steward".into())
            .spawn(|| steward.run())?;
        *self.steward.lock().unwrap_or_else(PoisonError::into_inner) = Some(thread);
        Ok(())
    }

    /// Starts to give all its partitions away, each at a moment when that loses nothing.
    pub fn drain(&self) -> Result<(), Error> {
        self.reach(Stage::Draining, None)
    }

    /// From now on partitions are given away whatever that loses.
    pub fn hurry(&self) {
        self.shared.change(|it| it.is_hurried = true);
    }

    fn reach(&self, stage: Stage, outline: Option<serde_json::Value>) -> Result<(), Error> {
        let (roster, run) = (Roster(self.leases.roster().clone()), self.shared.run);
        let change = move |plan: &mut Plan| {
            let member = plan
                .member_mut(run)
                .ok_or(Error::Expelled("its lease had run out"))?;
            member.outline = outline.clone().unwrap_or(member.outline.take());
            let is_new = std::mem::replace(&mut member.stage, stage) != stage;
            plan.reassign(&[]);
            Ok(is_new)
        };
        self.shared
            .install(self.leases.run(async move { roster.amend(change).await })?);
        Ok(())
    }

    /// Lets `look` see the plan as this member knows it.
    pub fn with_plan<T>(&self, look: impl FnOnce(&Plan) -> T) -> T {
        self.shared.read(|it| look(&it.plan))
    }

    /// How many partitions its host serves.
    pub fn held(&self) -> usize {
        self.shared.read(|it| it.held)
    }

    /// Waits until its host serves all that the plan gives it, and tells whether it does.
    pub fn await_partitions(&self, patience: Duration) -> bool {
        (self.shared).wait(patience, |it| {
            it.held == it.plan.partitions_of(self.number).count()
        })
    }

    /// Whether JetStream takes its renewals.
    pub fn renews(&self) -> bool {
        self.shared
            .read(|it| it.standing.healthy_for(Instant::now()).is_some())
    }

    /// Whether the member with this number renews its lease and answers.
    pub fn is_well(&self, number: u8) -> bool {
        self.shared.read(|state| {
            let member = state.plan.members.iter().find(|it| it.number == number);
            member.is_some_and(|it| state.standing.is_well(it.run, Instant::now()))
        })
    }

    /// Says that messages between hosts have been lost, which raises the plan's
    /// [`mends`](Plan::mends).
    pub fn ask_for_mend(&self) {
        self.shared.change(|it| it.needs_mend = true);
    }

    /// Tells the others that this revision of the tables is in force here.
    pub fn publish_revision(&self, revision: u64) {
        if self
            .shared
            .change(|it| revision > std::mem::replace(&mut it.revision, revision))
        {
            self.shared.has_news.notify_one();
        }
    }

    /// Waits until every other member that is well has `revision` in force too.
    pub fn await_others(&self, revision: u64, patience: Duration) {
        self.shared.wait(patience, |state| {
            let is_behind = |(&run, &theirs): (&Run, &u64)| {
                theirs < revision
                    && state.plan.member(run).is_some()
                    && state.standing.is_well(run, Instant::now())
            };
            !state.heard.iter().any(is_behind)
        });
    }

    /// Waits until another member has a later revision in force, and tells whether this is a member
    /// still.
    pub fn await_revision(&self, patience: Duration) -> bool {
        self.shared.wait(patience, |it| {
            it.heard.values().any(|&theirs| theirs > it.revision)
        });
        self.shared.is_member()
    }

    /// Stores what is left to store, stops the host from deciding, and leaves the plan if it can.
    /// Otherwise the others remove it when its lease has run out.
    pub fn leave(&self) {
        if self.shared.is_member() && self.renews() {
            let _ = (self.archivist.release(Vec::from_iter(0..=u8::MAX))).recv_timeout(LAST_WRITES);
        }
        self.shared
            .change(|it| it.end = it.end.or(Some("it has left")));
        let is_first = self.shared.change(|it| {
            it.host = None;
            std::mem::take(&mut it.plan).epoch > 0
        });
        let steward = self
            .steward
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
            .take();
        steward.map(JoinHandle::join);
        if is_first {
            let (roster, run) = (Roster(self.leases.roster().clone()), self.shared.run);
            let _ = self.leases.run(async move { roster.strike(run).await });
        }
    }
}

impl Drop for Membership {
    fn drop(&mut self) {
        self.leave();
    }
}

impl fmt::Debug for Membership {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Membership({})", self.number)
    }
}
