//! A flow in terms that outlast the process, whose sockets, connections and hops are numbered anew.

use std::net::SocketAddr;

use super::hop::Hops;
use super::{Agent, Flow, Transport};
use crate::Uri;

/// What it takes to reach a peer again after a restart.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct RememberedFlow {
    /// The transport.
    pub transport: Transport,
    /// The address that our listener was bound to.
    pub local: SocketAddr,
    /// Where the peer takes datagrams or connections.
    pub peer: SocketAddr,
    /// The name that it must prove on a TLS connection, if not its address.
    pub name: Option<String>,
}

impl<U: Copy> Agent<U> {
    /// A connection that the peer opened came from a port that takes none, so the port is then that
    /// of `named`: the peer's Contact, or the first entry of its Path.
    pub fn remember(&self, flow: Flow, named: Option<Uri<'_>>) -> Option<RememberedFlow> {
        let (router, transport) = (&self.network.router, flow.transport());
        let name = flow.names.first().and_then(|hop| router.hop_name(hop));
        Some(RememberedFlow {
            transport,
            local: router.listener(flow.listener)?.local,
            peer: flow.reachable_at(named),
            name: name.map(str::to_owned),
        })
    }

    /// The flow from the listener that suits best now, unless none reaches the peer.
    pub fn recall(&self, remembered: &RememberedFlow) -> Option<Flow> {
        let router = &self.network.router;
        let near = Some(remembered.local);
        let mut flow = router.flow_to(remembered.transport, remembered.peer, near)?;
        flow.names = router.recognise(Hops::default(), remembered.name.as_slice());
        Some(flow)
    }
}
