//! A server and its radios in one simulated world.

use std::fmt::Debug;
use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::ops::Range;
use std::str::FromStr;
use std::sync::{Arc, mpsc};
use std::time::Duration;

pub(crate) use keyup_bodies::{Allow, McpttId, Refusal, Warning};
use keyup_bodies::{GroupKind, Profile, Protection};
pub(crate) use keyup_client::amr::Frame;
pub(crate) use keyup_client::sim::Handset;
pub(crate) use keyup_client::*;
use keyup_control::cluster::sim::{Cluster, partition_of};
use keyup_control::{
    Blueprint, Csk, Directory, Group, InPlace, Membership, Password, Server, Subscriber, Topology,
    Verifier,
};
use keyup_floor::server::Policy;
use keyup_media::{Allowance, PortPlan, Reservations};
use keyup_reactor::sim::{Endpoint, Host, World};
use keyup_reactor::{LoopId, NodeId, SocketId};
pub(crate) use keyup_sip::Status;
use keyup_sip::agent::{self, Listener};
use rand::SeedableRng;
use rand::rngs::StdRng;

pub(crate) const SERVER: SocketAddr =
    SocketAddr::new(IpAddr::V4(Ipv4Addr::new(192, 0, 2, 1)), 5060);
const LINK_PORT: u16 = 7400;
const PASSWORD: &str = "a secret";

/// Takes the first event of a radio that matches, waiting for it, and gives what the arm makes of it.
macro_rules! await_event {
    ($lab:expr, $radio:expr, $pattern:pat $(if $guard:expr)? $(=> $value:expr)?) => {
        $lab.expect($radio, stringify!($pattern), |event| match event.clone() {
            $pattern $(if $guard)? => Some({ $($value)? }),
            _ => None,
        })
    };
}
pub(crate) use await_event;

pub(crate) fn id<T: FromStr<Err: Debug>>(name: &str) -> T {
    format!("sip:{name}@mcptt.example.org").parse().unwrap()
}

pub(crate) fn user(name: &str) -> McpttId {
    id(name)
}

pub(crate) fn seconds(count: u64) -> Duration {
    Duration::from_secs(count)
}

pub(crate) fn frames(numbers: Range<u64>) -> Vec<Frame> {
    numbers.map(Frame::numbered).collect()
}

pub(crate) fn forbidden(warning: Warning) -> Failure {
    Failure::Refused(Refusal::forbidden(warning))
}

pub(crate) fn ringing(callee: &str) -> Dial {
    Dial::private(user(callee)).commencement(Commencement::Manual)
}

/// A profile that allows everything.
pub(crate) fn profile(name: &str) -> Profile {
    let mut profile = Profile::new(
        id(name),
        format!("sip:{name}@ims.example.org").parse().unwrap(),
    );
    profile.allow = Allow::ALL.iter().copied().collect();
    profile.implicit_affiliations = vec![id("fire")];
    profile.functional_aliases = ["driver", "guard"]
        .map(|it| keyup_bodies::AliasEntry::new(id(it)))
        .into();
    profile.remote_group_selection = vec![id("bob")];
    profile
}

pub(crate) fn without(profile: &mut Profile, lacking: Allow) {
    profile.allow = Allow::ALL
        .iter()
        .copied()
        .filter(|&it| it != lacking)
        .collect();
}

fn csk(name: &str) -> (u32, [u8; 16], [u8; 16]) {
    let mut key = [7; 16];
    key[..name.len()].copy_from_slice(name.as_bytes());
    (0x2ddd_5bf0, key, [9; 16])
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Mode {
    /// UDP and digest, in the clear, with one server loop.
    Plain,
    /// TCP and asserted identities, protected, with several loops.
    Core,
    /// UDP and digest, protected, with all radios in one client.
    Shared,
    /// UDP and digest, protected, with three nodes.
    Cluster,
    /// The same with TCP, asserted identities and several loops.
    ClusterCore,
}

impl Mode {
    pub(crate) const CLUSTERS: [Self; 2] = [Self::Cluster, Self::ClusterCore];

    fn is_cluster(self) -> bool {
        Self::CLUSTERS.contains(&self)
    }
}

/// Plays a scenario in each mode. Each run ends by showing that neither side has kept anything.
pub(crate) fn scenario(play: impl Fn(&mut Lab)) {
    for mode in [Mode::Plain, Mode::Core, Mode::Shared]
        .into_iter()
        .chain(Mode::CLUSTERS)
    {
        println!("{mode:?}");
        let mut lab = Lab::new(mode, 1);
        play(&mut lab);
        lab.finish();
    }
}

/// The server starts with the first radio, so its settings and directory are changed before.
pub(crate) struct Lab {
    pub(crate) mode: Mode,
    pub(crate) world: World,
    pub(crate) settings: keyup_control::Settings,
    pub(crate) media_pairs: u16,
    pub(crate) authorities: keyup_control::Authorities,
    pub(crate) directory: Directory,
    server: Option<(Host<Server>, Vec<LoopId>)>,
    pub(crate) cluster: Cluster,
    radios: Vec<Handset>,
}

impl Lab {
    /// Four users, all members of the groups `fire` (implicitly affiliated), `police` and `chat`.
    pub(crate) fn new(mode: Mode, seed: u64) -> Self {
        let listeners = [(0, Transport::Udp), (1, Transport::Tcp)];
        let sip =
            agent::Settings::new(listeners.map(|(at, by)| Listener::new(SocketId(at), by, SERVER)));
        let mut settings = keyup_control::Settings::new("mcptt.example.org", id("mcptt"), sip);
        settings.trusted = vec!["198.51.100.0/24".parse().unwrap()];
        if mode == Mode::Plain {
            (settings.protection, settings.protect_floor) = (Protection::NONE, false);
        }
        let mut lab = Self {
            mode,
            world: World::new(seed),
            settings,
            media_pairs: 4,
            authorities: Default::default(),
            directory: Directory::default(),
            server: None,
            cluster: Cluster::default(),
            radios: Vec::new(),
        };
        let kinds = [
            GroupKind::Prearranged,
            GroupKind::Prearranged,
            GroupKind::Chat,
        ];
        for (name, kind) in ["fire", "police", "chat"].into_iter().zip(kinds) {
            lab.directory
                .groups
                .push(Arc::new(Group::new(id(name), kind, Arc::default())));
        }
        ["alice", "bob", "carol", "dave"]
            .into_iter()
            .for_each(|name| lab.add_user(name));
        lab
    }

    pub(crate) fn add_user(&mut self, name: &str) {
        let (mut subscriber, (key_id, key, rand)) = (Subscriber::new(profile(name)), csk(name));
        subscriber.password = Some(Password::new(PASSWORD));
        subscriber.csk = Some(Csk::new(key_id, key, rand));
        self.directory.users.push(Arc::new(subscriber));
        for group in &mut self.directory.groups {
            Arc::make_mut(group)
                .members
                .insert(id(name), Membership::default());
        }
    }

    /// The profile that the server has.
    pub(crate) fn profile(&mut self, name: &str) -> &mut Profile {
        let found = self
            .directory
            .users
            .iter_mut()
            .find(|it| it.profile.id == id(name));
        &mut Arc::make_mut(found.unwrap()).profile
    }

    pub(crate) fn fire(&mut self) -> &mut Group {
        Arc::make_mut(&mut self.directory.groups[0])
    }

    pub(crate) fn fire_floor(&mut self) -> &mut Policy {
        Arc::make_mut(&mut self.fire().floor)
    }

    /// The blueprint of a server at `address`, and its loops.
    fn design(
        &self,
        (node, address): (NodeId, SocketAddr),
        allowance: Allowance,
    ) -> (Blueprint, Topology, Vec<LoopId>) {
        let loops = |range: Range<u16>| range.map(|it| node.loop_at(it)).collect::<Vec<_>>();
        let (signalling, media, all) = match self.mode {
            Mode::Core | Mode::ClusterCore => (loops(0..2), loops(1..3), loops(0..3)),
            _ => (loops(0..1), loops(0..1), loops(0..1)),
        };
        let plan = PortPlan::new(address.ip(), 40000..=40127, &media).unwrap();
        let (topology, mut settings) = (
            Topology::new(signalling, plan).unwrap(),
            self.settings.clone(),
        );
        let listeners = [(0, Transport::Udp), (1, Transport::Tcp)];
        settings.sip.listeners = listeners
            .map(|(at, by)| Listener::new(SocketId(at), by, address))
            .into();
        let seed =
            self.world.now().since(Default::default()).as_secs() + 1000 * u64::from(node.get());
        let mut blueprint = Blueprint::new(
            settings,
            topology.clone(),
            Default::default(),
            allowance,
            mpsc::channel().0,
            StdRng::seed_from_u64(seed),
        );
        let verifier = Arc::new(Verifier::new(self.authorities.clone()));
        let epoch = std::time::UNIX_EPOCH;
        blueprint.check_with(Arc::new(InPlace { verifier, epoch }));
        (blueprint, topology, all)
    }

    pub(crate) fn start_server(&mut self) {
        if self.mode.is_cluster() {
            return self.start_cluster();
        }
        let allowance = Reservations::default().boot().unwrap();
        let (mut blueprint, topology, all) = self.design((NodeId::ALONE, SERVER), allowance);
        let handlers = all.iter().map(|&home| {
            let sip = [Endpoint::Udp(SERVER), Endpoint::Tcp(SERVER)];
            let sip = sip
                .into_iter()
                .filter(|_| topology.signalling().contains(&home));
            let endpoints = sip
                .chain(topology.media().sockets(home).map(Endpoint::Udp))
                .collect();
            (blueprint.server(home, &self.directory).unwrap(), endpoints)
        });
        self.server = Some((self.world.spawn(handlers.collect()), all));
    }

    /// The radios reach the first node, which has no partition. Each call crosses the other two.
    fn start_cluster(&mut self) {
        self.cluster = Cluster::default();
        let [_, left, right] = [1, 2, 3].map(|host| self.add_node(host));
        self.settle();
        let is_right = |partition| match ["alice", "carol", "chat", "bob", "dave", "fire"]
            .iter()
            .position(|it| partition_of(user(it).as_str()) == partition)
        {
            Some(at) => at >= 3,
            None => partition % 2 == 1,
        };
        let owner = |partition| Some(if is_right(partition) { right } else { left });
        assert_eq!(self.cluster.hand_over(&mut self.world, owner, false), 0);
        self.settle();
    }

    /// Starts a node at 192.0.2.`host`.
    pub(crate) fn add_node(&mut self, host: u8) -> NodeId {
        let address = SocketAddr::from(([192, 0, 2, host], SERVER.port()));
        let (mut cluster, mut world) = (std::mem::take(&mut self.cluster), World::new(0));
        std::mem::swap(&mut world, &mut self.world);
        let place = ((address.ip(), LINK_PORT).into(), &self.directory);
        let node = cluster.join(&mut world, place, |node, allowance| {
            self.design((node, address), allowance).0
        });
        (self.cluster, self.world) = (cluster, world);
        node.unwrap()
    }

    pub(crate) fn stop_server(&mut self) {
        if let Some((host, _)) = self.server {
            self.world.stop(host);
        }
        for node in self.cluster.nodes() {
            self.cluster.kill(&mut self.world, node);
        }
    }

    /// A radio that has not registered.
    pub(crate) fn idle_radio(
        &mut self,
        name: &str,
        adjust: impl FnOnce(&mut RadioSettings),
    ) -> Handset {
        if self.server.is_none() && self.cluster.nodes().is_empty() {
            self.start_server();
        }
        let number = self.radios.len() as u8;
        let (ip, transport, access) = match self.mode {
            Mode::Core | Mode::ClusterCore => {
                ([198, 51, 100, number], Transport::Tcp, Access::ASSERTED)
            }
            _ => (
                [203, 0, 113, number],
                Transport::Udp,
                Access::digest(PASSWORD),
            ),
        };
        let host = match self.radios.first().filter(|_| self.mode == Mode::Shared) {
            Some(first) => first.host,
            None => {
                let sockets = sim::sockets(ip.into(), self.media_pairs);
                let settings = Settings::new(SERVER, transport, id("mcptt"), sockets).unwrap();
                sim::spawn(&mut self.world, settings, 1000 + u64::from(number)).unwrap()
            }
        };
        let mut settings = RadioSettings::new(id(name), profile(name).public_identity, access);
        if self.mode != Mode::Plain {
            let (key_id, key, rand) = csk(name);
            settings = settings.protected(Key::new(key_id, key, rand));
        }
        adjust(&mut settings);
        self.radios
            .push(Handset::add(&mut self.world, host, settings).unwrap());
        self.radios[self.radios.len() - 1]
    }

    pub(crate) fn radio_with(
        &mut self,
        name: &str,
        adjust: impl FnOnce(&mut RadioSettings),
    ) -> Handset {
        let radio = self.idle_radio(name, adjust);
        self.command(radio, Command::Register);
        await_event!(self, radio, Event::Registered);
        self.world.run_for(Duration::from_millis(20));
        radio
    }

    pub(crate) fn radios<const N: usize>(&mut self, names: [&str; N]) -> [Handset; N] {
        names.map(|name| self.radio_with(name, |_| {}))
    }

    #[track_caller]
    pub(crate) fn command(&mut self, radio: Handset, command: Command) {
        radio.command(&mut self.world, command).unwrap();
    }

    /// Gives a command, and waits until its request is over.
    #[track_caller]
    pub(crate) fn request(&mut self, radio: Handset, command: Command) -> Result<(), Failure> {
        self.command(radio, command);
        await_event!(self, radio, Event::Completed(_, result) => result)
    }

    #[track_caller]
    pub(crate) fn act(&mut self, radio: Handset, call: CallId, action: Action) {
        self.command(radio, Command::In(call, action));
    }

    #[track_caller]
    pub(crate) fn dial(&mut self, radio: Handset, dial: Dial) -> CallId {
        radio.call(&mut self.world, dial).unwrap()
    }

    #[track_caller]
    pub(crate) fn call(&mut self, radio: Handset, dial: Dial) -> (CallId, CallDetails) {
        self.dial(radio, dial);
        self.established(radio)
    }

    #[track_caller]
    pub(crate) fn established(&mut self, radio: Handset) -> (CallId, CallDetails) {
        let call = await_event!(self, radio, Event::Call(call, CallEvent::Established(details)) => (call, *details));
        self.world.run_for(Duration::from_millis(10));
        call
    }

    #[track_caller]
    pub(crate) fn incoming(&mut self, radio: Handset) -> CallId {
        await_event!(self, radio, Event::Call(call, CallEvent::Incoming(_)) => call)
    }

    #[track_caller]
    pub(crate) fn ended(&mut self, radio: Handset, call: CallId) -> Ending {
        await_event!(self, radio, Event::Call(it, CallEvent::Ended(ending)) if it == call => ending)
    }

    #[track_caller]
    pub(crate) fn pre_establish(&mut self, radio: Handset) {
        self.command(radio, Command::PreEstablish);
        await_event!(self, radio, Event::SessionReady);
        self.settle();
    }

    /// Takes all a radio's events, and gives the voice among them.
    pub(crate) fn heard(&mut self, radio: Handset) -> Vec<Voice> {
        let voice = |event| match event {
            Event::Call(_, CallEvent::Voice(voice)) => Some(voice),
            _ => None,
        };
        self.events(radio).into_iter().filter_map(voice).collect()
    }

    /// Lets `talker` say ten frames, and asserts that each listener hears just those, and from whom.
    #[track_caller]
    pub(crate) fn assert_carries(
        &mut self,
        name: &str,
        talker: (Handset, CallId),
        listeners: &[Handset],
    ) {
        self.act(talker.0, talker.1, Action::Talk(frames(0..10)));
        await_event!(
            self,
            talker.0,
            Event::Call(
                _,
                CallEvent::Spoken {
                    sent: 10,
                    discarded: 0
                }
            )
        );
        self.settle();
        for &listener in listeners {
            let heard = self.heard(listener);
            assert_eq!(
                heard.iter().map(|it| it.frame).collect::<Vec<_>>(),
                frames(0..10)
            );
            assert!(
                heard.iter().all(|it| it.talker == Some(user(name))),
                "{heard:?}"
            );
        }
    }

    pub(crate) fn events(&mut self, radio: Handset) -> Vec<Event> {
        radio.events(&mut self.world)
    }

    pub(crate) fn settle(&mut self) {
        self.world.run_for(Duration::from_millis(100));
    }

    #[track_caller]
    pub(crate) fn expect<T>(
        &mut self,
        radio: Handset,
        what: &str,
        pick: impl FnMut(&Event) -> Option<T>,
    ) -> T {
        let Some(picked) = radio.wait(&mut self.world, seconds(20), pick) else {
            panic!("no {what} among {:?}", self.events(radio));
        };
        picked
    }

    pub(crate) fn finish(&mut self) {
        for radio in self.radios.clone() {
            self.command(radio, Command::Unregister);
        }
        self.world.run_for(seconds(70));
        for radio in &self.radios {
            assert_eq!(radio.client(&self.world).census(), Census::default());
        }
        let alone = self
            .server
            .iter()
            .flat_map(|(host, loops)| loops.iter().map(|&it| self.world.get(*host, it)));
        let nodes = self.cluster.nodes().into_iter();
        for server in alone.chain(nodes.flat_map(|it| self.cluster.servers(&self.world, it))) {
            let census = server.census();
            let held = (
                census.devices,
                census.calls,
                census.sessions,
                census.subscriptions,
                census.affiliations + census.active_aliases + census.requests,
            );
            assert_eq!(held, (0, 0, 0, 0, 0), "{census:?}");
            let media = server.media().map(|it| it.census());
            assert_eq!(media.unwrap_or_default(), Default::default());
        }
        let kept = self.cluster.checkpoints();
        assert!(
            kept.iter().all(|key| key.starts_with(['u', 'g'])),
            "{kept:?}"
        );
    }
}
