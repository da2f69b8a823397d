//! Loops on other nodes. The reactor names them, and leaves it to the handler to reach them.

use std::fmt;
use std::net::SocketAddr;

use serde::{Deserialize, Serialize};

use crate::{LoopId, SocketId, Staged, StreamId};

/// A [`LoopId`] has the position of its loop in these bits, and its node above them.
const POSITION_BITS: u32 = 9;

/// A reactor's number among those of a cluster.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize,
)]
pub struct NodeId(u8);

impl NodeId {
    /// That of a reactor outside any cluster.
    pub const ALONE: Self = Self(0);

    /// The node of a cluster with this number, which must be from 1 to 127.
    pub const fn new(number: u8) -> Option<Self> {
        match number {
            1..=127 => Some(Self(number)),
            _ => None,
        }
    }

    /// Its number.
    pub const fn get(self) -> u8 {
        self.0
    }

    /// Its loop at `position`, which is below 512.
    pub const fn loop_at(self, position: u16) -> LoopId {
        LoopId((self.0 as u16) << POSITION_BITS | position)
    }
}

impl fmt::Display for NodeId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

impl LoopId {
    /// The node that it runs on.
    pub const fn node(self) -> NodeId {
        NodeId((self.0 >> POSITION_BITS) as u8)
    }

    /// Its position among the loops of that node.
    pub const fn position(self) -> usize {
        (self.0 & ((1 << POSITION_BITS) - 1)) as usize
    }
}

/// What a handler has addressed to another node. See [`Handler::export`](crate::Handler::export).
#[derive(Debug)]
#[non_exhaustive]
pub enum Export<M> {
    /// From [`Mail::post`](crate::Mail::post).
    Message(LoopId, M),
    /// From [`Outbox::relay`](crate::Outbox::relay).
    Packet(LoopId, u128, Staged),
    /// From [`Outbox::send_through`](crate::Outbox::send_through).
    Datagram(NodeId, SocketId, SocketAddr, Staged),
    /// From [`Outbox::write`](crate::Outbox::write).
    Write(StreamId, Staged),
    /// From [`Outbox::close`](crate::Outbox::close).
    Close(StreamId),
}
