//! Real handlers on virtual time, over a network in memory. A seed replays a run exactly.
//!
//! This is a tool for tests: misuse, such as binding an address twice, panics.
//!
//! ```
//! use std::time::Duration;
//!
//! use keyup_reactor::sim::{Endpoint, World};
//! use keyup_reactor::{Handler, Input, Mail, Outbox, Time};
//!
//! struct Echo;
//!
//! impl Handler for Echo {
//!     type Message = ();
//!
//!     fn input(&mut self, input: Input<'_>, _: Time, out: &mut Outbox, _: &mut Mail<()>) {
//!         if let Input::Datagram { socket, from, bytes } = input {
//!             let reply = out.stage(bytes);
//!             out.send(socket, from, reply);
//!         }
//!     }
//!
//!     fn message(&mut self, (): (), _: Time, _: &mut Outbox, _: &mut Mail<()>) {}
//!
//!     fn tick(&mut self, _: Time, _: &mut Outbox, _: &mut Mail<()>) -> Option<Time> {
//!         None
//!     }
//! }
//!
//! let server = "192.0.2.1:7".parse().unwrap();
//! let mut world = World::new(1);
//! world.spawn(vec![(Echo, vec![Endpoint::Udp(server)])]);
//! let peer = world.bind("192.0.2.2:4000".parse().unwrap());
//! world.send(peer, server, b"hello");
//! world.run_for(Duration::from_millis(2));
//! assert_eq!(world.received(peer)[0].bytes, b"hello");
//! ```

mod agenda;
mod network;
mod node;
mod raw;
mod streams;

use std::fmt;
use std::marker::PhantomData;
use std::net::SocketAddr;
use std::ops::Range;
use std::time::Duration;

use self::agenda::Event;
pub use self::network::{Conditions, Datagram, Endpoint};
use self::network::{Network, Owner};
use self::node::{Arrival, Letter, Node};
use self::raw::Raw;
pub use self::raw::{RawListener, RawSocket, RawStream};
use self::streams::Streams;
use crate::{Handler, LoopId, Mail, NodeId, Outbox, SocketId, Time};

/// One reactor in a [`World`]: several loops that run handlers of type `H`.
pub struct Host<H> {
    first: usize,
    loops: usize,
    handler: PhantomData<fn() -> H>,
}

impl<H> Host<H> {
    fn nodes(self) -> Range<usize> {
        self.first..self.first + self.loops
    }

    fn node(self, id: LoopId) -> usize {
        node_of(&self.nodes(), id)
    }
}

impl<H> Clone for Host<H> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<H> Copy for Host<H> {}

impl<H> fmt::Debug for Host<H> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Host").field(&self.nodes()).finish()
    }
}

fn node_of(host: &Range<usize>, id: LoopId) -> usize {
    let node = host.start + id.position();
    assert!(node < host.end, "the host has no {id:?}");
    node
}

/// Hosts, the network between them, and their clock.
pub struct World {
    /// The loops of all hosts.
    nodes: Vec<Node>,
    network: Network,
    streams: Streams,
    raw: Raw,
}

impl World {
    /// An empty world at [`Time::ZERO`], in which `seed` decides all that is left to chance.
    pub fn new(seed: u64) -> Self {
        Self {
            nodes: Vec::new(),
            network: Network::new(seed),
            streams: Streams::default(),
            raw: Raw::default(),
        }
    }

    /// The virtual time.
    pub fn now(&self) -> Time {
        self.network.agenda.now()
    }

    /// How the network treats what is sent from now on.
    pub fn conditions(&mut self) -> &mut Conditions {
        &mut self.network.conditions
    }

    /// Shows every datagram to `filter` as it is sent, in place of any earlier filter. It may change
    /// the addresses and the bytes, and returns whether the datagram goes on.
    pub fn filter(&mut self, filter: impl FnMut(&mut Datagram) -> bool + 'static) {
        self.network.filter = Box::new(filter);
    }

    /// Starts a host with one loop for each handler; their first turns come when the world runs.
    ///
    /// An endpoint's position is its [`SocketId`]. Loops that name the same endpoint share it as
    /// under `SO_REUSEPORT`: the source address picks the loop.
    pub fn spawn<H: Handler + 'static>(&mut self, loops: Vec<(H, Vec<Endpoint>)>) -> Host<H> {
        self.spawn_as(NodeId::ALONE, loops)
    }

    /// Like [`spawn`](Self::spawn), as one node of a cluster.
    pub fn spawn_as<H: Handler + 'static>(
        &mut self,
        number: NodeId,
        loops: Vec<(H, Vec<Endpoint>)>,
    ) -> Host<H> {
        let host = Host {
            first: self.nodes.len(),
            loops: loops.len(),
            handler: PhantomData,
        };
        for ((handler, mut endpoints), id) in loops.into_iter().zip(0..) {
            let node = self.nodes.len();
            for (endpoint, socket) in endpoints.iter_mut().zip(0..) {
                let socket = SocketId(socket);
                let owner = Owner::Loop { node, socket };
                *endpoint = self.network.bind(*endpoint, owner, host.nodes());
            }
            self.nodes.push(Node::new(
                number.loop_at(id),
                handler,
                endpoints,
                host.nodes(),
            ));
            self.wake(node);
        }
        host
    }

    /// Makes a host vanish: it takes no more turns, and nothing answers at its addresses or on its
    /// connections. Its handlers can still be read, and its addresses bound again.
    pub fn stop<H>(&mut self, host: Host<H>) {
        for node in host.nodes() {
            for endpoint in self.nodes[node].stop() {
                self.network.silence(endpoint);
            }
        }
    }

    /// Like [`stop`](Self::stop), but only the process dies, so its kernel closes its connections.
    pub fn kill<H>(&mut self, host: Host<H>) {
        self.stop(host);
        host.nodes().for_each(|node| self.close_streams_of(node));
    }

    /// A loop's handler.
    pub fn get<H: Handler + 'static>(&self, host: Host<H>, id: LoopId) -> &H {
        &self.nodes[host.node(id)].turns::<H>().handler
    }

    /// The address of a loop's endpoint, with the port that was chosen if it asked for port 0.
    pub fn local_addr<H>(&self, host: Host<H>, id: LoopId, socket: SocketId) -> SocketAddr {
        self.nodes[host.node(id)].endpoints[socket.0 as usize].address()
    }

    /// Gives a loop a turn now, and calls `act` in it just before the tick.
    pub fn with<H: Handler + 'static, R>(
        &mut self,
        host: Host<H>,
        id: LoopId,
        act: impl FnOnce(&mut H, Time, &mut Outbox, &mut Mail<H::Message>) -> R,
    ) -> R {
        let (node, now) = (host.node(id), self.now());
        assert!(self.nodes[node].is_running(), "the host was stopped");
        self.begin_turn(node);
        let turns = self.nodes[node].turns_mut::<H>();
        let result = act(&mut turns.handler, now, &mut turns.out, &mut turns.mail);
        self.end_turn(node);
        result
    }

    /// Posts a message as a helper thread would. It is delivered when the world runs.
    pub fn post<H: Handler>(&mut self, host: Host<H>, id: LoopId, message: H::Message) {
        self.mail(host.node(id), Letter::Message(Box::new(message)));
    }

    /// Sets what [`Outbox::is_overloaded`] tells a host's loops, since no work takes virtual time.
    pub fn set_overloaded<H: Handler + 'static>(&mut self, host: Host<H>, is_overloaded: bool) {
        for node in host.nodes() {
            self.nodes[node].turns_mut::<H>().out.overloaded = is_overloaded;
        }
    }

    /// Runs all that happens within `span`, its last instant included.
    pub fn run_for(&mut self, span: Duration) {
        self.run_until(span, |_| false);
    }

    /// Runs until `done` holds, but no longer than `limit`, and tells whether it held. `done` is
    /// asked at each instant at which something happened, once all of it has.
    pub fn run_until(&mut self, limit: Duration, mut done: impl FnMut(&World) -> bool) -> bool {
        let end = self.now() + limit;
        loop {
            while let Some(event) = self.network.agenda.pop_due() {
                self.happen(event);
            }
            if done(self) {
                return true;
            }
            if self.now() == end {
                return false;
            }
            self.network.agenda.advance(end);
        }
    }

    fn happen(&mut self, event: Event) {
        match event {
            Event::Turn(node) => {
                if self.nodes[node].wants_turn(self.now()) {
                    self.begin_turn(node);
                    self.end_turn(node);
                }
            }
            Event::Datagram(datagram) => {
                match self
                    .network
                    .owner(Endpoint::Udp(datagram.to), datagram.from)
                {
                    Ok(Owner::Loop { node, socket }) => {
                        self.arrive(node, Arrival::Datagram(socket, datagram));
                    }
                    Ok(Owner::Raw(socket)) => self.raw.sockets[socket].push(datagram),
                    Err(_) => {}
                }
            }
            Event::Segment(end, segment) => self.receive_segment(end, segment),
        }
    }
}

impl fmt::Debug for World {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("World")
            .field("now", &self.now())
            .field("loops", &self.nodes.len())
            .finish_non_exhaustive()
    }
}
