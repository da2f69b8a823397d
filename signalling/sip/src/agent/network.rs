//! Sending on a flow, and the connections that we open for it (RFC 3261 18.1.1).

use std::collections::{BTreeSet, HashMap};
use std::net::SocketAddr;
use std::time::Duration;

use keyup_reactor::{SocketId, Staged, StreamId, Time, TimerKey, Timers};

use super::arena::{Handle, Key};
use super::flow::Carrier;
use super::neighbours::abroad;
use super::routing::Router;
use super::{Flow, HopId, RequestId, Settings, SettingsError, TransactionId, Transport, Turn};

/// How long a peer is taken to have no TCP after one failed attempt.
const REFUSAL_MEMORY: Duration = Duration::from_secs(600);
/// An attempt to connect is given up after this many T1: time for the kernel's third retry.
const DIAL_LIMIT: u32 = 16;

/// Each listener has its own connection to a peer, so that radios with a socket each stay apart.
/// A TLS connection serves only the name that it was opened for (RFC 5923 9.3).
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct Ends {
    listener: SocketId,
    peer: SocketAddr,
    is_secure: bool,
    name: Option<HopId>,
}

#[derive(Clone, Copy)]
enum Reach {
    Dialling {
        stream: StreamId,
        since: Time,
        timer: TimerKey,
    },
    Open(StreamId),
    Refused(TimerKey),
}

struct Connection {
    ends: Ends,
    /// We send keep-alives on it, so the line breaks that come back are answers.
    pinged: bool,
}

/// A transaction that must learn of its connection's fate.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Waiter {
    Client(RequestId),
    Server(TransactionId),
}

/// How a request that is too long for a datagram should go.
pub(super) enum Upgrade {
    Now(Flow),
    /// On this connection if it is made by that time.
    Soon(Flow, Time),
    Never,
}

/// How far a connection had come when it was lost.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Loss {
    NeverMade,
    Broken,
}

pub(super) struct Network {
    pub(super) router: Router,
    /// What has been sent, if anybody wants to know.
    pub(super) sent: Option<Vec<(Flow, Staged)>>,
    peers: HashMap<Ends, Reach>,
    connections: hashbrown::HashMap<StreamId, Connection>,
    waiters: BTreeSet<(StreamId, Waiter)>,
    timers: Timers<Ends>,
    t1: Duration,
    max_dialled: usize,
}

impl Network {
    pub(super) fn new(settings: &Settings) -> Result<Self, SettingsError> {
        Ok(Self {
            router: Router::new(settings)?,
            sent: None,
            peers: HashMap::new(),
            connections: hashbrown::HashMap::new(),
            waiters: BTreeSet::new(),
            timers: Timers::default(),
            t1: settings.t1,
            max_dialled: settings.max_dialled,
        })
    }

    /// Sends with no transaction to learn of a failure.
    pub(super) fn send(&mut self, turn: &mut Turn<'_>, flow: Flow, bytes: Staged) {
        if let Some(flow) = self.resolve(turn, flow) {
            self.transmit(turn, flow, bytes);
        }
    }

    /// Sends a message on a flow that has been [resolved](Self::resolve).
    pub(super) fn transmit(&mut self, turn: &mut Turn<'_>, flow: Flow, message: Staged) {
        if let Some(sent) = &mut self.sent {
            sent.push((flow, message));
        }
        match abroad(flow.listener).filter(|_| !flow.is_reliable()) {
            None => transmit(turn, flow, message),
            Some((node, socket)) if self.router.knows(flow.listener) => {
                turn.out.send_through(node, socket, flow.peer, message);
            }
            Some(_) => {
                let own = Some(self.router.at_home(flow)).filter(|&own| own != flow);
                own.into_iter().for_each(|own| transmit(turn, own, message));
            }
        }
    }

    /// Ties a TCP flow to a connection, opening one if need be and the bound allows.
    pub(super) fn resolve(&mut self, turn: &mut Turn<'_>, flow: Flow) -> Option<Flow> {
        match flow.carrier {
            Carrier::Datagrams | Carrier::Accepted(_) => Some(flow),
            Carrier::Dialled(stream)
                if stream.owner() != turn.out.home() || self.connections.contains_key(&stream) =>
            {
                Some(flow)
            }
            Carrier::Dialled(_) | Carrier::AnyStream => {
                let stream = match self.peers.get(&ends(flow)) {
                    Some(&(Reach::Open(stream) | Reach::Dialling { stream, .. })) => stream,
                    Some(Reach::Refused(_)) | None => self.dial(turn, flow)?,
                };
                Some(flow.by(Carrier::Dialled(stream)))
            }
        }
    }

    /// Looks for TCP at the address of a UDP flow. A NAT drops the attempt without a word, so it
    /// gets only T1 before requests stop waiting for it.
    pub(super) fn upgrade(&mut self, turn: &mut Turn<'_>, flow: Flow) -> Upgrade {
        let on = |stream| flow.by(Carrier::Dialled(stream));
        match self.peers.get(&ends(flow)) {
            Some(&Reach::Open(stream)) => Upgrade::Now(on(stream)),
            Some(&Reach::Dialling { stream, since, .. }) if turn.now < since + self.t1 => {
                Upgrade::Soon(on(stream), since + self.t1)
            }
            Some(Reach::Dialling { .. } | Reach::Refused(_)) => Upgrade::Never,
            None => match self.dial(turn, flow) {
                Some(stream) => Upgrade::Soon(on(stream), turn.now + self.t1),
                None => Upgrade::Never,
            },
        }
    }

    /// Notes that a connection of ours is made, and returns its flow.
    pub(super) fn connected(&mut self, stream: StreamId) -> Option<Flow> {
        let ends = self.connections.get(&stream)?.ends;
        self.replace(ends, Some(Reach::Open(stream)));
        let transport = if ends.is_secure {
            Transport::Tls
        } else {
            Transport::Tcp
        };
        let mut flow = Flow::new(transport, ends.listener, ends.peer).by(Carrier::Dialled(stream));
        if let Some(hop) = ends.name {
            flow.names = flow.names.with(hop);
        }
        Some(flow)
    }

    /// Forgets a connection, which may be anyone's.
    pub(super) fn closed(&mut self, now: Time, stream: StreamId) -> Loss {
        let Some(Connection { ends, .. }) = self.connections.remove(&stream) else {
            return Loss::Broken;
        };
        if !matches!(self.replace(ends, None), Some(Reach::Dialling { .. })) {
            return Loss::Broken;
        }
        if self.refusals() < self.max_dialled {
            let timer = self.timers.set(now + REFUSAL_MEMORY, ends);
            self.peers.insert(ends, Reach::Refused(timer));
        }
        Loss::NeverMade
    }

    /// Forgets old refusals, and returns an attempt that has hung and is now closed.
    pub(super) fn expire(&mut self, turn: &mut Turn<'_>) -> Option<StreamId> {
        while let Some(ends) = self.timers.pop_due(turn.now) {
            if let Some(&Reach::Dialling { stream, .. }) = self.peers.get(&ends) {
                turn.out.close(stream);
                return Some(stream);
            }
            self.peers.remove(&ends);
        }
        None
    }

    pub(super) fn deadline(&self) -> Option<Time> {
        self.timers.deadline()
    }

    pub(super) fn ping(&mut self, turn: &mut Turn<'_>, flow: Flow, ping: Staged) {
        let Some(flow) = self.resolve(turn, flow) else {
            return;
        };
        if let Some(connection) = flow.stream().and_then(|id| self.connections.get_mut(&id)) {
            connection.pinged = true;
        }
        transmit(turn, flow, ping);
    }

    pub(super) fn is_pinged(&self, stream: StreamId) -> bool {
        (self.connections.get(&stream)).is_some_and(|connection| connection.pinged)
    }

    /// Moves a transaction's `flow` to `new`, and its watch with it.
    pub(super) fn shift(&mut self, waiter: Waiter, flow: &mut Flow, new: Flow) {
        if flow.stream() != new.stream() {
            self.unwatch(waiter, *flow);
        }
        self.watch(waiter, new);
        *flow = new;
    }

    pub(super) fn watch(&mut self, waiter: Waiter, flow: Flow) {
        if let Some(stream) = flow.stream() {
            self.waiters.insert((stream, waiter));
        }
    }

    pub(super) fn unwatch(&mut self, waiter: Waiter, flow: Flow) {
        if let Some(stream) = flow.stream() {
            self.waiters.remove(&(stream, waiter));
        }
    }

    pub(super) fn waiters_on(&self, stream: StreamId) -> Vec<Waiter> {
        let first = Waiter::Client(RequestId::from_handle(Handle::FIRST));
        let from_first = self.waiters.range((stream, first)..);
        from_first
            .map_while(|&(on, waiter)| (on == stream).then_some(waiter))
            .collect()
    }

    pub(super) fn waiters(&self) -> usize {
        self.waiters.len()
    }

    pub(super) fn timers(&self) -> usize {
        self.timers.len()
    }

    pub(super) fn connections(&self) -> usize {
        self.connections.len()
    }

    pub(super) fn refusals(&self) -> usize {
        self.peers.len() - self.connections.len()
    }

    fn dial(&mut self, turn: &mut Turn<'_>, flow: Flow) -> Option<StreamId> {
        if self.connections.len() >= self.max_dialled {
            return None;
        }
        let (ends, since) = (ends(flow), turn.now);
        let from = self.router.source(flow);
        let stream = match flow.is_secure {
            true => (turn.out).connect_tls(from, flow.peer, &self.router.server_name(flow)),
            false => turn.out.connect(from, flow.peer),
        };
        let timer = self.timers.set(since + DIAL_LIMIT * self.t1, ends);
        let dialling = Reach::Dialling {
            stream,
            since,
            timer,
        };
        self.replace(ends, Some(dialling));
        let pinged = false;
        self.connections.insert(stream, Connection { ends, pinged });
        Some(stream)
    }

    fn replace(&mut self, ends: Ends, reach: Option<Reach>) -> Option<Reach> {
        let old = match reach {
            Some(reach) => self.peers.insert(ends, reach),
            None => self.peers.remove(&ends),
        };
        if let Some(Reach::Dialling { timer, .. } | Reach::Refused(timer)) = old {
            self.timers.cancel(timer);
        }
        old
    }
}

fn ends(flow: Flow) -> Ends {
    Ends {
        listener: flow.listener,
        peer: flow.peer,
        is_secure: flow.is_secure,
        name: flow.names.first(),
    }
}

/// Sends on a flow that [`Network::resolve`] has tied to a connection if it needs one.
pub(super) fn transmit(turn: &mut Turn<'_>, flow: Flow, bytes: Staged) {
    match flow.carrier {
        Carrier::Datagrams => turn.out.send(flow.listener, flow.peer, bytes),
        Carrier::Dialled(stream) | Carrier::Accepted(stream) => turn.out.write(stream, bytes),
        Carrier::AnyStream => {}
    }
}
