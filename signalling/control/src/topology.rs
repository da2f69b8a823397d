//! Which loop owns what.

use std::net::IpAddr;

use keyup_media::{FloorKey, PortPlan};
use keyup_reactor::LoopId;
use keyup_sip::agent::Shard;

use crate::message::Letter;
use crate::watch::CallId;
use crate::{Change, Message};

/// One of the 256 shares into which users, groups and aliases fall. A partition belongs to one
/// signalling loop.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Partition(pub(crate) u8);

impl Partition {
    pub(crate) fn all() -> impl Iterator<Item = Self> {
        (0..=u8::MAX).map(Self)
    }

    /// The partition of a canonical identity. It must be the same in every version. The final
    /// multiplication spreads names that differ in their last digit.
    pub(crate) fn of(identity: &str) -> Self {
        let hash = stable_hash(identity);
        Self(((hash ^ hash >> 32).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 56) as u8)
    }
}

/// FNV-1a, for hashes that are stored.
pub(crate) fn stable_hash(text: &str) -> u64 {
    text.bytes().fold(0xcbf2_9ce4_8422_2325, |hash, byte| {
        (hash ^ u64::from(byte)).wrapping_mul(0x100_0000_01b3)
    })
}

impl From<Partition> for Shard {
    fn from(partition: Partition) -> Self {
        Self(partition.0.into())
    }
}

impl From<Shard> for Partition {
    fn from(shard: Shard) -> Self {
        Self(shard.0 as u8)
    }
}

/// The signalling loops and the media loops of a server. A loop may be both.
#[derive(Clone, Debug)]
pub struct Topology {
    signalling: Box<[LoopId]>,
    media: PortPlan,
}

impl Topology {
    /// A topology, if there is at least one signalling loop.
    pub fn new(signalling: Vec<LoopId>, media: PortPlan) -> Option<Self> {
        (!signalling.is_empty()).then(|| Self {
            signalling: signalling.into(),
            media,
        })
    }

    /// The signalling loops.
    pub fn signalling(&self) -> &[LoopId] {
        &self.signalling
    }

    /// The media loops and their ports.
    pub fn media(&self) -> &PortPlan {
        &self.media
    }

    /// The messages that carry out `change`, each with the loop to post it to.
    pub fn announce(&self, change: Change) -> impl Iterator<Item = (LoopId, Message)> + use<> {
        let (subject, index) = match &change {
            Change::PutUser(user) => {
                let profile = &user.profile;
                (profile.id.as_str(), Some(&profile.public_identity))
            }
            Change::RemoveUser(id, public_identity) => (id.as_str(), Some(public_identity)),
            Change::PutGroup(group) => (group.id.as_str(), None),
            Change::RemoveGroup(id) => (id.as_str(), None),
            Change::PutAlias(alias) => (alias.id.as_str(), None),
            Change::RemoveAlias(id) => (id.as_str(), None),
        };
        let owner = self.owner(Partition::of(subject));
        let index = index.map(|identity| self.owner(Partition::of(identity.as_str())));
        let loops = [Some(owner), index.filter(|&index| index != owner)];
        let message = move |to| (to, Message(Letter::Change(change.clone())));
        loops.into_iter().flatten().map(message)
    }

    /// The loop that has the user, group or alias with this canonical ID.
    pub fn home_of(&self, id: &str) -> LoopId {
        self.owner(Partition::of(id))
    }

    /// The loop that has a call.
    pub fn home_of_call(&self, call: CallId) -> LoopId {
        self.owner(call.key.partition())
    }

    /// The loop that has a partition, whenever this node does.
    pub fn home_of_partition(&self, partition: u8) -> LoopId {
        self.owner(Partition(partition))
    }

    pub(crate) fn owner(&self, partition: Partition) -> LoopId {
        self.signalling[usize::from(partition.0) % self.signalling.len()]
    }

    /// The address that the media sockets are bound to.
    pub(crate) fn media_address(&self) -> Option<IpAddr> {
        let first = *self.media.loops().first()?;
        self.media.sockets(first).next().map(|socket| socket.ip())
    }

    /// The media loop for the legs of a user in `partition`.
    pub(crate) fn media_loop(&self, partition: Partition, key: Option<&FloorKey>) -> LoopId {
        let loops = self.media.loops();
        match key {
            Some(key) => self.media.loop_for(key),
            None => loops[usize::from(partition.0) % loops.len()],
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbered_users_spread_evenly() {
        let mut counts = [0; 256];
        for n in 0..256_000 {
            counts[usize::from(Partition::of(&format!("sip:u{n}@example.org")).0)] += 1;
        }
        assert!(counts.iter().all(|count| (850..1150).contains(count)));
    }
}
