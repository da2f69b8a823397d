//! A cluster on virtual time. The nodes and their links are real; leases, the plan and the store are
//! played by the caller's own steps.

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, mpsc};
use std::time::Duration;

use keyup_media::{Allowance, Reservations};
use keyup_reactor::sim::{Endpoint, Host, World};
use keyup_reactor::{LoopId, NodeId, Time};
use keyup_sip::agent::{SettingsError, Transport};

use super::{Checkpoint, Embassy, Enlistment, Estate, Lease, Tenure, View};
use crate::topology::Partition;
use crate::{Blueprint, Directory, Message, Server, Topology};

/// How long a step is given to reach every loop.
const STEP: Duration = Duration::from_millis(1);

#[derive(Debug, Default)]
struct Stored {
    checkpoints: BTreeMap<(u8, String), (Time, Vec<u8>)>,
    needs_mend: bool,
}

#[derive(Debug, Default)]
struct Store(Mutex<Stored>);

impl Store {
    fn lock(&self) -> MutexGuard<'_, Stored> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Embassy for Store {
    fn keep(&self, at: Time, checkpoints: &mut dyn Iterator<Item = Checkpoint>) {
        let stored = &mut self.lock().checkpoints;
        for Checkpoint {
            partition,
            key,
            value,
        } in checkpoints
        {
            match value {
                Some(value) => stored.insert((partition, key), (at, value)),
                None => stored.remove(&(partition, key)),
            };
        }
    }

    fn ask_for_mend(&self) {
        self.lock().needs_mend = true;
    }
}

#[derive(Debug)]
struct Member {
    host: Host<Server>,
    loops: Vec<LoopId>,
    topology: Arc<Topology>,
    lease: Arc<Lease>,
}

/// The nodes of one system in a [`World`].
#[derive(Debug, Default)]
pub struct Cluster {
    view: View,
    members: BTreeMap<NodeId, Member>,
    store: Arc<Store>,
    ledger: Reservations,
    joined: u8,
}

/// The partition of the user, group or alias with this canonical ID.
pub fn partition_of(id: &str) -> u8 {
    Partition::of(id).0
}

impl Cluster {
    /// Starts the node that `design` describes, with its links at `link`. It gets the partitions
    /// that have no owner, and no others.
    pub fn join(
        &mut self,
        world: &mut World,
        (link, directory): (SocketAddr, &Directory),
        design: impl FnOnce(NodeId, Allowance) -> Blueprint,
    ) -> Result<NodeId, SettingsError> {
        self.joined = self.joined % 127 + 1;
        let (node, lease) = (
            NodeId::new(self.joined).unwrap_or_default(),
            Arc::<Lease>::default(),
        );
        let mut blueprint = design(node, self.allowance());
        let enlistment = Enlistment {
            node,
            link_key: [7; 32],
            lease: lease.clone(),
            embassy: self.store.clone(),
        };
        let (outline, topology) = (
            blueprint.enlist(enlistment, link),
            blueprint.topology.clone(),
        );
        let mut loops = [topology.signalling(), topology.media().loops()].concat();
        loops.sort_unstable();
        loops.dedup();
        let mut handlers = Vec::new();
        for &id in &loops {
            let sip = outline
                .listeners
                .iter()
                .map(|&(_, transport, address)| match transport {
                    Transport::Udp => Endpoint::Udp(address),
                    _ => Endpoint::Tcp(address),
                });
            let sip = sip.filter(|_| topology.signalling().contains(&id));
            let link = topology
                .media()
                .loops()
                .contains(&id)
                .then_some(Endpoint::Tcp(link));
            let endpoints = sip
                .chain(topology.media().sockets(id).map(Endpoint::Udp))
                .chain(link);
            handlers.push((blueprint.server(id, directory)?, endpoints.collect()));
        }
        let host = world.spawn_as(node, handlers);
        self.members.insert(
            node,
            Member {
                host,
                loops,
                topology,
                lease,
            },
        );
        self.set_fenced(node, false);
        self.view.nodes.insert(node, outline);
        self.view.tenures.resize(Partition::all().count(), None);
        let orphans = Partition::all().filter(|&it| self.view.tenure(it).is_none());
        self.assign(world, orphans.map(|it| (it.0, node)).collect());
        Ok(node)
    }

    fn allowance(&mut self) -> Allowance {
        self.ledger
            .boot()
            .expect("a simulation makes fewer than 32,768 moves")
    }

    /// Begins new tenures, and tells every node.
    fn assign(&mut self, world: &mut World, moves: Vec<(u8, NodeId)>) {
        self.view.epoch += 1;
        self.view.mends += u64::from(std::mem::take(&mut self.store.lock().needs_mend));
        let since = self.view.epoch;
        for &(partition, node) in &moves {
            self.view.tenures[usize::from(partition)] = Some(Tenure { node, since });
        }
        let view = Arc::new(self.view.clone());
        for node in self.nodes() {
            let allowance = moves
                .iter()
                .any(|it| it.1 == node)
                .then(|| self.allowance());
            let Member {
                host,
                loops,
                topology,
                ..
            } = &self.members[&node];
            let mut tell = |to: &[LoopId], message: &dyn Fn() -> Message| {
                to.iter().for_each(|&id| world.post(*host, id, message()));
            };
            tell(loops, &|| Message::prepare(view.clone()));
            tell(loops, &Message::commit);
            if let Some(allowance) = allowance {
                tell(topology.media().loops(), &|| {
                    Message::rebase(allowance.clone())
                });
            }
        }
        // As in a real cluster, requests for a partition come before its state does.
        world.run_for(STEP);
        for (partition, node) in moves {
            let (mut estate, store) = (Estate::new(partition, since), self.store.lock());
            let later = store.checkpoints.range((partition, String::new())..);
            for ((_, key), (at, value)) in later.take_while(|(key, _)| key.0 == partition) {
                (estate.add(key, value, world.now().since(*at))).expect("this version wrote it");
            }
            let Member { host, topology, .. } = &self.members[&node];
            world.post(
                *host,
                topology.home_of_partition(partition),
                Message::adopt(estate),
            );
        }
        world.run_for(STEP);
    }

    /// Its members.
    pub fn nodes(&self) -> Vec<NodeId> {
        self.members.keys().copied().collect()
    }

    /// Who has which partition.
    pub fn view(&self) -> &View {
        &self.view
    }

    /// The handlers of a node.
    pub fn servers<'a>(
        &'a self,
        world: &'a World,
        node: NodeId,
    ) -> impl Iterator<Item = &'a Server> {
        let Member { host, loops, .. } = &self.members[&node];
        loops.iter().map(|&id| world.get(*host, id))
    }

    /// The keys of the checkpoints that are stored.
    pub fn checkpoints(&self) -> Vec<String> {
        self.store
            .lock()
            .checkpoints
            .keys()
            .map(|it| it.1.clone())
            .collect()
    }

    /// Posts a change of provisioning to every node.
    pub fn announce(&self, world: &mut World, change: &crate::Change) {
        for member in self.members.values() {
            (member.topology.announce(change.clone()))
                .for_each(|(to, it)| world.post(member.host, to, it));
        }
    }

    /// Ends a node's lease, or gives it back.
    pub fn set_fenced(&self, node: NodeId, is_fenced: bool) {
        let until = if is_fenced {
            Duration::ZERO
        } else {
            Duration::MAX
        };
        self.members[&node].lease.set(Time::ZERO + until);
    }

    /// Moves each partition to the node that `owner` names for it, and tells how many could not go
    /// because they were busy.
    pub fn hand_over(
        &mut self,
        world: &mut World,
        owner: impl Fn(u8) -> Option<NodeId>,
        by_force: bool,
    ) -> usize {
        let ((gives, given), mut due) = (mpsc::channel(), 0);
        for (&node, Member { host, topology, .. }) in &self.members {
            let must_go = |it: &Partition| {
                self.view.tenure(*it).is_some_and(|it| it.node == node)
                    && owner(it.0).is_some_and(|it| it != node)
            };
            let offered = Vec::from_iter(Partition::all().filter(must_go).map(|it| it.0));
            due += offered.len();
            for &id in topology.signalling() {
                let (gives, offered) = (gives.clone(), offered.clone());
                let give = Message::inspect(move |it| {
                    drop(gives.send(it.give_up(&offered, usize::MAX, by_force)))
                });
                world.post(*host, id, give);
            }
        }
        world.run_for(STEP);
        let moves = Vec::from_iter(
            given
                .try_iter()
                .flatten()
                .filter_map(|it| Some((it, owner(it)?))),
        );
        let busy = due - moves.len();
        self.assign(world, moves);
        busy
    }

    /// Kills a node. The others know nothing of that until it is [removed](Self::remove).
    pub fn kill(&self, world: &mut World, node: NodeId) {
        world.kill(self.members[&node].host);
    }

    /// Takes a node that is dead or fenced out of the view, and deals out its partitions.
    pub fn remove(&mut self, world: &mut World, node: NodeId) {
        self.members.remove(&node);
        self.view.nodes.remove(&node);
        let lost = (0..=u8::MAX).zip(&mut self.view.tenures);
        let lost =
            lost.filter_map(|(partition, it)| it.take_if(|it| it.node == node).map(|_| partition));
        let lost = Vec::from_iter(lost);
        let moves = lost.into_iter().zip(self.nodes().into_iter().cycle());
        self.assign(world, moves.collect());
    }

    /// Has all nodes announce again what they have, as after a link has broken.
    pub fn mend(&mut self, world: &mut World) {
        self.store.ask_for_mend();
        self.assign(world, Vec::new());
    }
}
