//! A server as one node of a cluster.

mod host;
mod import;
mod peers;
mod register;

use std::net::UdpSocket;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::thread::{self, JoinHandle};
use std::time::Duration;

use keyup_cluster::{Membership, Settings, Stage};
use keyup_control::cluster::{Enlistment, Outline};
use keyup_control::{Blueprint, Message, NotifierInbox};
use keyup_reactor::NodeId;
use keyup_store::Store;
use keyup_store::cluster::Connection;

use self::host::{Depot, Loops};
pub(crate) use self::import::{Imported, import};
pub(super) use self::register::Register;
use super::Error;
use super::courier::Courier;
use super::ledger::Ledger;
use crate::provision::Registry;

/// How often the tables are read without a reason, for writers that are no nodes.
const POLL: Duration = Duration::from_secs(1);
/// For how long a write waits until the other nodes have it in force.
const SPREAD: Duration = Duration::from_secs(1);
/// For how long a node waits for its partitions to come or to go.
const MOVE: Duration = Duration::from_secs(10);

/// A node that has its address and its connection, and is no member yet.
pub(super) struct Applicant {
    settings: Settings,
    socket: UdpSocket,
    pub(super) connection: Connection,
}

/// A member whose loops do not run yet.
pub(super) struct Recruit {
    settings: Settings,
    connection: Connection,
    membership: Membership,
    depot: Arc<Depot>,
    enlistment: Enlistment,
    outline: Option<Outline>,
}

/// A member that serves.
pub(super) struct Cluster {
    name: String,
    connection: Connection,
    membership: Membership,
    loops: Arc<Loops>,
    depot: Arc<Depot>,
}

/// Dropping it leaves the cluster, so the loops must have stopped by then.
pub(super) struct Tie {
    pub(super) cluster: Arc<Cluster>,
    follower: Option<JoinHandle<()>>,
}

impl Applicant {
    pub(super) fn new(settings: &Settings) -> Result<Self, Error> {
        let (key, address) = ("cluster.listen", settings.address);
        Ok(Self {
            socket: UdpSocket::bind(address).map_err(|cause| Error::Http {
                key,
                address,
                cause,
            })?,
            connection: Connection::open(&settings.store, "nats")?,
            settings: settings.clone(),
        })
    }

    pub(super) fn join(self) -> Result<Recruit, Error> {
        let membership = Membership::join(&self.settings, self.socket, self.connection.clone())?;
        let depot = Arc::new(Depot {
            archivist: membership.archivist(),
            needs_mend: false.into(),
        });
        let enlistment = Enlistment {
            node: NodeId::new(membership.number()).expect("a member's number is a node's"),
            link_key: self.settings.store.secret.key_for("links"),
            lease: Arc::default(),
            embassy: depot.clone(),
        };
        Ok(Recruit {
            settings: self.settings,
            connection: self.connection,
            membership,
            depot,
            enlistment,
            outline: None,
        })
    }
}

impl Recruit {
    pub(super) fn node(&self) -> NodeId {
        self.enlistment.node
    }

    pub(super) fn register(&self) -> Register {
        Register::new(self.connection.clone(), self.node())
    }

    pub(super) fn equip(&mut self, blueprint: &mut Blueprint) {
        self.outline = Some(blueprint.enlist(self.enlistment.clone(), self.settings.address));
    }

    /// Starts to take partitions, to follow what other nodes provision and to answer their APIs.
    pub(super) fn serve(
        self,
        (courier, asked): (Courier, keyup_admin::Loops),
        ledger: Arc<Ledger>,
        (registry, store): (Arc<Registry>, Arc<Store>),
        documents: Option<NotifierInbox>,
    ) -> Result<Tie, Error> {
        self.connection
            .answer_as(&self.node().to_string(), move |question| {
                let loops = asked.clone();
                async move { loops.answer(&question).await }
            });
        let cluster = Arc::new(Cluster {
            name: self.settings.name,
            connection: self.connection,
            membership: self.membership,
            loops: Arc::new(Loops {
                courier,
                lease: self.enlistment.lease,
                ledger,
                view: Default::default(),
                alarm: Default::default(),
            }),
            depot: self.depot,
        });
        let weak = Arc::downgrade(&cluster);
        registry.spread_by(Box::new(move |revision| {
            if let Some(cluster) = weak.upgrade() {
                cluster.membership.publish_revision(revision);
                cluster.membership.await_others(revision, SPREAD);
            }
        }));
        cluster
            .membership
            .publish_revision(registry.follow_others()?);
        let outline = serde_json::to_value(self.outline).expect("every key is text");
        let mut tie = Tie {
            cluster: cluster.clone(),
            follower: None,
        };
        cluster.membership.serve(cluster.loops.clone(), outline)?;
        let follow = move || cluster.follow(&registry, &store, documents.as_ref());
        let follower = thread::Builder::new().name("follower".into()).spawn(follow);
        tie.follower = Some(follower.map_err(Error::Thread)?);
        tie.cluster.membership.await_partitions(MOVE);
        Ok(tie)
    }
}

impl Cluster {
    fn follow(&self, registry: &Registry, store: &Store, documents: Option<&NotifierInbox>) {
        let mut key_changes = 0;
        while self.membership.await_revision(POLL) {
            if self.depot.needs_mend.swap(false, Relaxed) {
                self.membership.ask_for_mend();
            }
            match registry.follow_others() {
                Ok(revision) => self.membership.publish_revision(revision),
                // The lease says so when NATS is away.
                Err(error) if error.is_passing() => thread::sleep(POLL / 5),
                Err(error) => {
                    tracing::error!("what other nodes provision is not in force here: {error}");
                    thread::sleep(POLL);
                }
            }
            if std::mem::replace(&mut key_changes, store.key_changes()) != key_changes {
                documents.inspect(|it| it.review_all());
            }
        }
    }

    pub(super) fn on_expulsion(&self, watcher: impl FnOnce(keyup_cluster::Error) + Send + 'static) {
        self.loops.alarm.add(None, Some(Box::new(watcher)));
    }

    /// Starts to give its partitions to other nodes, or goes on with that, and tells whether there
    /// is one to take them.
    pub(super) fn hand_over(&self) -> bool {
        let (own, membership) = (self.membership.number(), &self.membership);
        let serving = membership.with_plan(|plan| {
            let serving = plan.members.iter().filter(|it| it.stage == Stage::Serving);
            Vec::from_iter(serving.map(|it| it.number))
        });
        if serving.contains(&own) {
            self.loops.courier.tell_signalling(Message::leave);
            // After a failure the next call tries again.
            let _ = membership.renews().then(|| membership.drain());
        }
        serving.iter().any(|&it| it != own) && membership.renews()
    }

    pub(super) fn has_partitions(&self) -> bool {
        let owns = |plan: &keyup_cluster::Plan| {
            plan.partitions_of(self.membership.number())
                .next()
                .is_some()
        };
        self.membership.with_plan(owns)
    }

    /// Gives away what is left, whatever that loses.
    pub(super) fn hurry(&self) {
        self.membership.hurry();
        let began = std::time::Instant::now();
        while self.hand_over() && self.has_partitions() && began.elapsed() < MOVE {
            thread::sleep(POLL / 50);
        }
    }
}

impl Drop for Tie {
    fn drop(&mut self) {
        self.cluster.membership.leave();
        self.follower.take().map(JoinHandle::join);
    }
}
