//! A voice packet's way through the media plane, from its datagram to those for the listeners.

use std::net::{Ipv4Addr, SocketAddr};
use std::sync::Arc;
use std::time::{Duration, Instant};

use criterion::{Criterion, Throughput};
use keyup_floor::Ssrc;
use keyup_floor::server::{CallKind, Implicit, Member, Policy};
use keyup_media::{
    CallId, CallSetup, Command, Counter, Event, Joiner, JoinerKind, LegId, LegSetup, MediaPlane,
    Peer, PortPlan, Reservations, Settings, rtp,
};
use keyup_reactor::sim::{Endpoint, Host, World};
use keyup_reactor::{Handler, Input, LoopId, Mail, Outbox, SocketId, Time};
use rand::SeedableRng;
use rand::rngs::StdRng;

const HOME: LoopId = LoopId(0);

/// So many packets are timed together.
const BATCH: u64 = 16;

enum Order {
    Command(Command),
    /// Call control's part is not played.
    Event,
    /// Has the talker send so many packets.
    Talk(u64),
}

impl From<Command> for Order {
    fn from(command: Command) -> Self {
        Self::Command(command)
    }
}

impl From<Event> for Order {
    fn from(_: Event) -> Self {
        Self::Event
    }
}

struct Timed {
    plane: MediaPlane,
    taken: Duration,
}

fn address(member: u64) -> SocketAddr {
    (Ipv4Addr::new(192, 0, 2, 2), 10_000 + member as u16).into()
}

impl Handler for Timed {
    type Message = Order;

    fn input(&mut self, _: Input<'_>, _: Time, _: &mut Outbox, _: &mut Mail<Order>) {}

    fn message(&mut self, order: Order, now: Time, out: &mut Outbox, mail: &mut Mail<Order>) {
        let count = match order {
            Order::Command(command) => return self.plane.command(command, now, out, mail),
            Order::Event => return,
            Order::Talk(count) => count,
        };
        let mut packet = Vec::new();
        let header = rtp::Header {
            payload_type: 97,
            ..rtp::Header::default()
        };
        header.write(&mut packet);
        packet.resize(73, 0);
        let start = Instant::now();
        for _ in 0..count {
            let input = Input::Datagram {
                socket: SocketId(0),
                from: address(0),
                bytes: &mut packet,
            };
            self.plane.input(input, now, out, mail);
        }
        self.plane.tick(now, out, mail);
        self.taken += start.elapsed();
    }

    fn tick(&mut self, now: Time, out: &mut Outbox, mail: &mut Mail<Order>) -> Option<Time> {
        self.plane.tick(now, out, mail)
    }
}

/// A call whose first member has the floor.
fn call(members: u64, world: &mut World) -> Host<Timed> {
    let plan = PortPlan::new([192, 0, 2, 1].into(), 40_000..=40_003, &[HOME]);
    let plan = plan.expect("there is room for a pair");
    let allowance = Reservations::default().boot().expect("the ledger is new");
    let (settings, rng) = (Settings::default(), StdRng::seed_from_u64(1));
    let plane = MediaPlane::new(HOME, &plan, SocketId(0), &settings, allowance, rng);
    let timed = Timed {
        plane: plane.expect("the loop has media"),
        taken: Duration::ZERO,
    };
    let host = world.spawn(vec![(
        timed,
        plan.sockets(HOME).map(Endpoint::Udp).collect(),
    )]);
    let mut command = |command| world.post(host, HOME, Order::Command(command));
    let (media, signalling) = (HOME, HOME);
    let call = CallId {
        media,
        signalling,
        serial: 0,
    };
    let setup = CallSetup {
        policy: Arc::new(Policy::default()),
        kind: CallKind::Normal,
        expecting: false,
        end_to_end: true,
        ends_on_leave: false,
    };
    command(Command::OpenCall { call, setup });
    for serial in (0..members).rev() {
        let leg = LegId {
            media,
            signalling,
            serial,
        };
        let peer = Peer {
            audio: Some(address(serial)),
            ..Peer::default()
        };
        let setup = Box::new(LegSetup {
            peer: Some(peer),
            ..LegSetup::default()
        });
        command(Command::OpenLeg { leg, setup });
        let joiner = Box::new(Joiner {
            member: Member::new(format!("sip:user{serial}@example.org").into(), Ssrc(0)),
            implicit: (serial == 0).then_some(Implicit::GrantInSdp),
            invited: false,
            kind: JoinerKind::Participant,
        });
        command(Command::Join { call, leg, joiner });
    }
    host
}

pub(crate) fn delivery(criterion: &mut Criterion) {
    let mut group = criterion.benchmark_group("fan-out");
    group.measurement_time(Duration::from_secs(1));
    for members in [2, 100, 1000] {
        group.throughput(Throughput::Elements(members - 1));
        group.bench_function(format!("{members} members"), |it| {
            it.iter_custom(|packets| {
                let mut world = World::new(1);
                let host = call(members, &mut world);
                for done in (0..packets).step_by(BATCH as usize) {
                    world.post(host, HOME, Order::Talk(BATCH.min(packets - done)));
                    world.run_for(Duration::from_micros(100));
                }
                world.run_for(Duration::from_millis(10));
                world.with(host, HOME, |timed, _, _, _| {
                    let sent = timed.plane.counters().get(Counter::VoiceSent);
                    assert_eq!(sent, packets * (members - 1));
                    timed.taken
                })
            });
        });
    }
}
