//! What a loop runs: a state machine that takes events and writes outputs.

use std::io::ErrorKind;
use std::net::SocketAddr;

use serde::{Deserialize, Serialize};

use crate::{Export, Mail, Outbox, Time};

/// A loop's position among the loops of its reactor, and in a cluster its [node](Self::node).
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct LoopId(pub u16);

/// A UDP socket's or TCP listener's position among the sockets given to its loop.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct SocketId(pub u32);

/// A TCP connection. The identifier is never reused, and any loop may write to it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
// Without padding, since every call holds one.
#[derive(Serialize, Deserialize)]
#[repr(Rust, packed(2))]
pub struct StreamId {
    pub(crate) owner: LoopId,
    pub(crate) serial: u64,
}

impl StreamId {
    /// The loop that accepted or opened the connection, and reads from it.
    pub fn owner(self) -> LoopId {
        self.owner
    }
}

/// Something that the network did.
#[derive(Debug)]
pub enum Input<'a> {
    /// A datagram arrived. The bytes may be changed in place.
    Datagram {
        /// Where it arrived.
        socket: SocketId,
        /// Who sent it.
        from: SocketAddr,
        /// Its payload.
        bytes: &'a mut [u8],
    },
    /// A listener accepted a connection. Under TLS, its handshake is complete.
    Accepted {
        /// The listener.
        listener: SocketId,
        /// The new connection.
        stream: StreamId,
        /// Who opened it.
        peer: SocketAddr,
    },
    /// A connection from [`Outbox::connect`] or [`Outbox::connect_tls`] is established.
    Connected {
        /// The connection.
        stream: StreamId,
    },
    /// The peer of a TLS connection has shown a valid certificate. This comes straight after
    /// [`Accepted`](Self::Accepted) or [`Connected`](Self::Connected).
    Proven {
        /// The connection.
        stream: StreamId,
        /// The DNS names and URIs among the certificate's subject alternative names.
        names: &'a [String],
    },
    /// Bytes arrived on a connection.
    Data {
        /// The connection.
        stream: StreamId,
        /// The next bytes of the stream, split anywhere.
        bytes: &'a [u8],
    },
    /// A connection ended or could not be made, other than by [`Outbox::close`]. Also the answer to
    /// a write on a connection that is gone, on whichever loop wrote, so it may come more than once.
    Closed {
        /// The connection.
        stream: StreamId,
        /// Why, unless the peer closed it in order.
        error: Option<ErrorKind>,
    },
    /// A packet from [`Outbox::relay`] arrived. The bytes may be changed in place.
    Relayed {
        /// The sender's label.
        tag: u128,
        /// The packet.
        bytes: &'a mut [u8],
    },
}

/// The state machine of one loop. It does no I/O, so it runs alike under io_uring, under mio and
/// on virtual time.
///
/// A loop works in turns: messages, then inputs, then [`tick`](Self::tick), then the outputs.
/// What it posts or relays to itself is delivered within the turn, and `tick` follows that too.
///
/// Two orders hold. Messages and relayed packets from one loop to another arrive in the order of
/// their turns, a turn's relayed packets before its messages. And a message is delivered before any
/// input that was caused by a datagram or write of the same or a later turn of its sender.
pub trait Handler {
    /// What loops send each other.
    type Message: Send + 'static;

    /// Handles one input from the network.
    fn input(
        &mut self,
        input: Input<'_>,
        now: Time,
        out: &mut Outbox,
        mail: &mut Mail<Self::Message>,
    );

    /// Handles a message from this loop, another loop or a helper thread.
    fn message(
        &mut self,
        message: Self::Message,
        now: Time,
        out: &mut Outbox,
        mail: &mut Mail<Self::Message>,
    );

    /// Ends a turn: fires the timers that are due, and returns when it next needs a turn.
    fn tick(&mut self, now: Time, out: &mut Outbox, mail: &mut Mail<Self::Message>)
    -> Option<Time>;

    /// Takes what this loop has addressed to another node, in the order that holds between loops.
    /// A [`tick`](Self::tick) follows. A handler that knows no other node drops it.
    fn export(
        &mut self,
        export: Export<Self::Message>,
        now: Time,
        out: &mut Outbox,
        mail: &mut Mail<Self::Message>,
    ) {
        let _ = (export, now, out, mail);
    }
}
