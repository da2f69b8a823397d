//! The same server on virtual time, with seeded randomness and its ledger in memory.

use std::path::PathBuf;
use std::sync::Arc;
use std::sync::mpsc::Receiver;
use std::time::SystemTime;

use keyup_control::{InPlace, Message, Server, Topology, Verifier};
use keyup_media::{Reservation, Reservations};
use keyup_reactor::LoopId;
use keyup_reactor::sim::{Host, World};
use rand::SeedableRng;
use rand::rngs::StdRng;

use super::layout::Layout;
use super::ledger::confirmation;
use super::{Error, check_ownership};
use crate::config::{Config, DEFAULT_PORTS};

/// The CPUs of a simulated host, so that a default layout is the same on every machine.
const CPUS: &[usize] = &[0, 1];

/// A server in a [`World`]. There, port 0 is the transport's default, `"auto"` is the default range
/// of ports, and no name is looked up. Tokens and I_MESSAGEs are checked in place.
#[derive(Debug)]
pub struct SimulatedNode {
    host: Host<Server>,
    loops: u16,
    config: Config,
    topology: Topology,
    ledger: Reservations,
    checker: Arc<InPlace>,
    requests: Receiver<Reservation>,
}

impl SimulatedNode {
    /// Starts a server that has never run. Its secrets follow from `seed`, and the world's time
    /// begins with 1970.
    pub fn spawn(world: &mut World, config: Config, seed: u64) -> Result<Self, Error> {
        Self::spawn_at(world, config, seed, SystemTime::UNIX_EPOCH)
    }

    /// Like [`spawn`](Self::spawn), in a world whose time began when the wall clock showed `epoch`.
    pub fn spawn_at(
        world: &mut World,
        config: Config,
        seed: u64,
        epoch: SystemTime,
    ) -> Result<Self, Error> {
        Self::boot(world, config, Reservations::default(), seed, epoch)
    }

    /// Kills the server and starts another with the same configuration and ledger.
    pub fn restart(&mut self, world: &mut World, seed: u64) -> Result<(), Error> {
        world.kill(self.host);
        *self = Self::boot(
            world,
            self.config.clone(),
            self.ledger.clone(),
            seed,
            self.checker.epoch,
        )?;
        Ok(())
    }

    fn boot(
        world: &mut World,
        config: Config,
        mut ledger: Reservations,
        seed: u64,
        epoch: SystemTime,
    ) -> Result<Self, Error> {
        let verifier = Arc::new(Verifier::new(config.auth.authorities.clone()));
        let checker = Arc::new(InPlace { verifier, epoch });
        let layout = Layout::new(&config.cpus, CPUS);
        let mut listeners = config.listeners.clone();
        for listener in listeners
            .iter_mut()
            .filter(|listener| listener.address.port() == 0)
        {
            listener.address.set_port(listener.transport.default_port());
        }
        let ports = layout.ports(&config, config.media.ports.clone().unwrap_or(DEFAULT_PORTS))?;
        let path = PathBuf::from("memory");
        let allowance = ledger
            .boot()
            .map_err(|cause| Error::Ledger { path, cause })?;
        let assembly = layout.assemble(
            &config,
            &listeners,
            ports,
            allowance,
            StdRng::seed_from_u64(seed),
            |blueprint| blueprint.check_with(checker.clone()),
        )?;
        let loops = assembly
            .loops
            .into_iter()
            .map(|one| (one.server, one.endpoints));
        Ok(Self {
            loops: loops.len() as u16,
            host: world.spawn(loops.collect()),
            config,
            topology: assembly.topology,
            ledger,
            checker,
            requests: assembly.requests,
        })
    }

    /// Its loops in the world.
    pub fn host(&self) -> Host<Server> {
        self.host
    }

    /// The handler of each loop.
    pub fn servers<'a>(&self, world: &'a World) -> impl Iterator<Item = &'a Server> + use<'a> {
        let host = self.host;
        (0..self.loops).map(move |id| world.get(host, LoopId(id)))
    }

    /// Posts to each signalling loop, for [`Message::drain`] and [`Message::release_all`].
    pub fn tell_signalling(&self, world: &mut World, message: fn() -> Message) {
        for &id in self.topology.signalling() {
            world.post(self.host, id, message());
        }
    }

    /// Takes on the users, groups and aliases of `new`, and tells how many have changed.
    pub fn reload(&mut self, world: &mut World, new: Config) -> Result<usize, Error> {
        check_ownership(&self.config, &new.directory)?;
        let changes = self.config.directory.changes_to(&new.directory);
        let count = changes.len();
        for (to, message) in changes
            .into_iter()
            .flat_map(|it| self.topology.announce(it))
        {
            world.post(self.host, to, message);
        }
        self.checker
            .verifier
            .replace(self.config.auth.follow(new.auth));
        self.config.directory = new.directory;
        Ok(count)
    }

    /// Does the work of the ledger's thread: records and confirms what the loops have asked for,
    /// and tells how many requests that was. A key needs it after thousands of floor messages.
    pub fn keep_ledger(&mut self, world: &mut World) -> usize {
        let requests: Vec<_> = self.requests.try_iter().collect();
        for &request in &requests {
            self.ledger.extend(&request);
            let (to, message) = confirmation(request);
            world.post(self.host, to, message);
        }
        requests.len()
    }
}
