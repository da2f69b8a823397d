//! Flows that pass through another node of a cluster.
//!
//! A peer behind a NAT, or on a connection, is reached only from where its messages arrive. So a flow
//! stays with the listener that it came by, whichever node's agent uses it.

use std::net::SocketAddr;

use keyup_reactor::{NodeId, SocketId, StreamId};
use serde::{Deserialize, Serialize};

use super::flow::Carrier;
use super::hop::Hops;
use super::{Agent, Flow, Listener, SessionId, Transport, Turn};
use crate::Uri;

/// Another node's listener has that node's number above these bits of its [`SocketId`].
const SOCKET_BITS: u32 = 25;

/// The node of a listener and its socket there, unless it is one of ours.
pub(super) fn abroad(listener: SocketId) -> Option<(NodeId, SocketId)> {
    let node = NodeId::new((listener.0 >> SOCKET_BITS) as u8)?;
    Some((node, SocketId(listener.0 & ((1 << SOCKET_BITS) - 1))))
}

fn of_node(node: NodeId, socket: SocketId) -> SocketId {
    SocketId(u32::from(node.get()) << SOCKET_BITS | socket.0)
}

/// A [`Flow`] in terms that hold on every node.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct SharedFlow {
    node: NodeId,
    listener: SocketId,
    peer: SocketAddr,
    carrier: Carrier,
    is_secure: bool,
    /// Nodes may number their hops differently, so these go by name.
    names: Vec<String>,
    hop: Option<String>,
}

impl SharedFlow {
    /// Whether what is lost on it is not sent again.
    pub fn is_reliable(&self) -> bool {
        self.carrier != Carrier::Datagrams
    }
}

impl<U: Copy> Agent<U> {
    /// Says which node this is, and where the others take SIP: each listener with its node, its
    /// socket there, and the address that it advertises.
    pub fn set_neighbours(
        &mut self,
        own: NodeId,
        others: impl IntoIterator<Item = (NodeId, SocketId, Transport, SocketAddr)>,
    ) {
        let listener = |(node, socket, transport, address)| {
            Listener::new(of_node(node, socket), transport, address)
        };
        (self.network.router).set_neighbours(own, others.into_iter().map(listener));
    }

    /// `flow`, for another node's agent.
    pub fn share(&self, flow: Flow) -> SharedFlow {
        let router = &self.network.router;
        let (node, listener) = abroad(flow.listener).unwrap_or((router.node, flow.listener));
        let name = |hop| router.hop_name(hop).map(str::to_owned);
        SharedFlow {
            node,
            listener,
            peer: flow.peer,
            carrier: flow.carrier,
            is_secure: flow.is_secure,
            names: flow.names.iter().filter_map(name).collect(),
            hop: flow.hop.and_then(name),
        }
    }

    /// The flow that some node has [shared](Self::share). It may be [stranded](Self::is_stranded).
    pub fn take_up(&self, shared: &SharedFlow) -> Flow {
        let router = &self.network.router;
        let flow = Flow {
            listener: match shared.node == router.node {
                true => shared.listener,
                false => of_node(shared.node, shared.listener),
            },
            peer: shared.peer,
            carrier: shared.carrier,
            is_secure: shared.is_secure,
            names: router.recognise(Hops::default(), &shared.names),
            hop: shared.hop.as_deref().and_then(|it| router.hop_named(it)),
        };
        // Any node reaches a hop, and can open a connection.
        match flow.hop.is_some() || flow.carrier == Carrier::AnyStream {
            true => self.bring_home(flow, None).unwrap_or(flow),
            false => flow,
        }
    }

    /// Whether `flow` passes through a node that has left.
    pub fn is_stranded(&self, flow: Flow) -> bool {
        abroad(flow.listener).is_some() && !self.network.router.knows(flow.listener)
    }

    /// The flow to the same peer from a listener of ours. `named` is as in
    /// [`remember`](Self::remember).
    pub fn bring_home(&self, flow: Flow, named: Option<Uri<'_>>) -> Option<Flow> {
        let (transport, peer) = (flow.transport(), flow.reachable_at(named));
        let own = self.network.router.flow_to(transport, peer, None)?;
        let (names, hop) = (flow.names, flow.hop);
        Some(Flow { names, hop, ..own })
    }

    /// Brings a session's flow home if it is stranded, and tells whether it was. The peer then
    /// needs our new Contact.
    pub fn rescue(&mut self, session: SessionId) -> bool {
        let leg = self.sessions.get(session).map(|it| &it.leg);
        let stranded = leg.filter(|leg| self.is_stranded(leg.flow));
        let own = stranded.and_then(|leg| self.bring_home(leg.flow, leg.dialog.next_uri()));
        let both = own.zip(self.sessions.get_mut(session));
        both.map(|(own, session)| session.leg.flow = own).is_some()
    }

    /// Takes word from another node that a connection of its own is gone.
    pub fn lose_stream(&mut self, turn: &mut Turn<'_>, stream: StreamId) {
        self.stream_closed(turn, stream);
    }
}
