//! What a handler asks of the network during one turn.

use std::net::{IpAddr, SocketAddr};
use std::ops::Range;
use std::time::{Duration, Instant};

use crate::{LoopId, NodeId, SocketId, StreamId};

/// Bytes held by an [`Outbox`] until the end of the turn, which can be sent any number of times.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Staged {
    start: usize,
    end: usize,
}

impl Staged {
    pub(crate) fn range(self) -> Range<usize> {
        self.start..self.end
    }
}

/// One request to the network.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Output {
    Datagram {
        socket: SocketId,
        to: SocketAddr,
        bytes: Staged,
    },
    Connect {
        stream: StreamId,
        from: Option<IpAddr>,
        to: SocketAddr,
        /// For TLS, the name that the peer must prove.
        name: Option<Staged>,
    },
    Write {
        stream: StreamId,
        bytes: Staged,
    },
    Close {
        stream: StreamId,
    },
    Relay {
        to: LoopId,
        tag: u128,
        bytes: Staged,
    },
}

/// A turn's outputs. Its buffers are reused, so sending allocates nothing once they have grown.
#[derive(Debug)]
pub struct Outbox {
    home: LoopId,
    next_stream: u64,
    pub(crate) bytes: Vec<u8>,
    pub(crate) outputs: Vec<Output>,
    /// The connections that were closed in this turn.
    pub(crate) closed: Vec<StreamId>,
    /// Packets for this loop itself, which never leave it.
    pub(crate) own_packets: Vec<(u128, Staged)>,
    /// Packets, datagrams, writes and closes for other nodes.
    pub(crate) exports: Vec<(NodeId, Output)>,
    pub(crate) congested: bool,
    pub(crate) overloaded: bool,
    /// None on virtual time, where a turn takes none.
    pub(crate) inputs_since: Option<Instant>,
}

impl Outbox {
    pub(crate) fn new(home: LoopId) -> Self {
        Self {
            home,
            next_stream: 0,
            bytes: Vec::new(),
            outputs: Vec::new(),
            closed: Vec::new(),
            own_packets: Vec::new(),
            exports: Vec::new(),
            congested: false,
            overloaded: false,
            inputs_since: None,
        }
    }

    /// The loop that this outbox belongs to.
    pub fn home(&self) -> LoopId {
        self.home
    }

    /// Whether messages wait for room in another loop's queue, so that new work should be refused.
    pub fn is_congested(&self) -> bool {
        self.congested
    }

    /// Whether some loop gets more than it can do, so that work which can wait should be refused.
    pub fn is_overloaded(&self) -> bool {
        self.overloaded || self.congested
    }

    /// About how long ago the turn's inputs reached the host. It reads the real clock, so it is for
    /// measurements and never for a decision.
    pub fn delay(&self) -> Duration {
        self.inputs_since.map(|it| it.elapsed()).unwrap_or_default()
    }

    /// Copies `bytes` in.
    pub fn stage(&mut self, bytes: &[u8]) -> Staged {
        self.stage_with(|buffer| buffer.extend_from_slice(bytes))
    }

    /// Lets `write` append the bytes. It must leave alone what the buffer already holds.
    pub fn stage_with(&mut self, write: impl FnOnce(&mut Vec<u8>)) -> Staged {
        let start = self.bytes.len();
        write(&mut self.bytes);
        Staged {
            start,
            end: self.bytes.len(),
        }
    }

    /// The bytes that were staged in this turn as `staged`.
    pub fn staged(&self, staged: Staged) -> &[u8] {
        &self.bytes[staged.range()]
    }

    /// Sends a datagram from one of this loop's sockets.
    pub fn send(&mut self, socket: SocketId, to: SocketAddr, bytes: Staged) {
        self.outputs.push(Output::Datagram { socket, to, bytes });
    }

    /// Sends a datagram from a socket of another node.
    pub fn send_through(&mut self, node: NodeId, socket: SocketId, to: SocketAddr, bytes: Staged) {
        self.address(node, Output::Datagram { socket, to, bytes });
    }

    /// Opens a connection, from the local address `from` if given. Writes wait until it is made.
    pub fn connect(&mut self, from: Option<IpAddr>, to: SocketAddr) -> StreamId {
        self.open(from, to, None)
    }

    /// Opens a TLS connection. It is made once the peer has proven `name`, which is a DNS name or an
    /// IP address, and otherwise fails with [`InvalidData`](std::io::ErrorKind::InvalidData).
    pub fn connect_tls(&mut self, from: Option<IpAddr>, to: SocketAddr, name: &str) -> StreamId {
        let name = self.stage(name.as_bytes());
        self.open(from, to, Some(name))
    }

    fn open(&mut self, from: Option<IpAddr>, to: SocketAddr, name: Option<Staged>) -> StreamId {
        let stream = self.mint_stream();
        self.outputs.push(Output::Connect {
            stream,
            from,
            to,
            name,
        });
        stream
    }

    /// Writes to a connection of any loop. One write is never interleaved with another.
    pub fn write(&mut self, stream: StreamId, bytes: Staged) {
        self.address(stream.owner().node(), Output::Write { stream, bytes });
    }

    /// Closes a connection of any loop, after what was written to it.
    pub fn close(&mut self, stream: StreamId) {
        self.address(stream.owner().node(), Output::Close { stream });
        self.closed.push(stream);
    }

    /// Hands a packet to another loop without allocating. It is dropped and counted if that loop's
    /// queue is full.
    pub fn relay(&mut self, to: LoopId, tag: u128, bytes: Staged) {
        if to == self.home {
            self.own_packets.push((tag, bytes));
        } else {
            self.address(to.node(), Output::Relay { to, tag, bytes });
        }
    }

    fn address(&mut self, node: NodeId, output: Output) {
        match node == self.home.node() {
            true => self.outputs.push(output),
            false => self.exports.push((node, output)),
        }
    }

    /// Forgets the turn's outputs, once they have been carried out.
    pub(crate) fn clear(&mut self) {
        self.bytes.clear();
        self.outputs.clear();
        self.closed.clear();
    }

    pub(crate) fn mint_stream(&mut self) -> StreamId {
        self.next_stream += 1;
        StreamId {
            owner: self.home,
            serial: self.next_stream,
        }
    }
}
