//! What outlasts the process: registrations with all that hangs on them, and emergencies.
//!
//! These types are part of the store's format. A field may be added with a default; any other
//! change needs a new format version. Times are the milliseconds that were left when it was taken.

use std::collections::BTreeMap;
use std::fmt;
use std::net::SocketAddr;
use std::time::Duration;

use keyup_bodies::{ClientId, FunctionalAlias, GroupId, McpttId, PublicIdentity};
use keyup_reactor::Time;
use keyup_sip::agent::Transport;
use serde::{Deserialize, Deserializer, Serialize, Serializer};
use zeroize::Zeroizing;

use crate::priority::Priority;

/// The state of some users and groups of one loop. None stands for one that has nothing to keep.
#[derive(Debug)]
pub struct Snapshot {
    /// When it was taken.
    pub at: Time,
    /// The users that have changed.
    pub users: Vec<(McpttId, Option<SavedUser>)>,
    /// The groups that have changed.
    pub groups: Vec<(GroupId, Option<SavedGroup>)>,
}

/// The latest state of each user and group, with how long ago it was taken.
#[derive(Debug, Default)]
pub struct Saved {
    /// The users.
    pub users: Vec<(McpttId, SavedUser, Duration)>,
    /// The groups.
    pub groups: Vec<(GroupId, SavedGroup, Duration)>,
}

/// A user's bindings, affiliations, active aliases and CSKs.
#[derive(Debug, Serialize, Deserialize)]
pub struct SavedUser {
    /// A hash of what the devices had to show. They are not served if that has changed.
    pub(crate) credentials: Bytes,
    pub(crate) devices: Vec<SavedDevice>,
    pub(crate) registrations: u32,
    /// The profile's implicit affiliations, which the devices' reflect.
    pub(crate) implicit: Vec<GroupId>,
    pub(crate) aliases: SavedAliases,
    pub(crate) spent: SavedSpent,
}

#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct SavedDevice {
    pub(crate) id: u32,
    pub(crate) has_service: bool,
    pub(crate) client_id: Option<ClientId>,
    pub(crate) instance: Option<ClientId>,
    pub(crate) contact: Box<str>,
    pub(crate) route: Box<str>,
    #[serde(with = "transport")]
    pub(crate) transport: Transport,
    pub(crate) local: SocketAddr,
    pub(crate) peer: SocketAddr,
    pub(crate) peer_name: Option<String>,
    pub(crate) is_trusted: bool,
    pub(crate) is_third_party: bool,
    pub(crate) sequence: (u64, u32),
    pub(crate) registration: Option<Left>,
    pub(crate) token: Option<Left>,
    pub(crate) settings: Option<Left>,
    pub(crate) answers_by_hand: bool,
    pub(crate) groups: Vec<GroupId>,
    pub(crate) affiliations: Option<Left>,
    pub(crate) tags: [Option<[u8; 4]>; 3],
    pub(crate) keys: SavedKeyring,
    /// In a cluster, the flow itself, for as long as the node that it passes through lives.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) shared: Option<keyup_sip::agent::SharedFlow>,
}

#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct SavedAliases {
    pub(crate) active: Vec<FunctionalAlias>,
    pub(crate) bindings: BTreeMap<GroupId, FunctionalAlias>,
    pub(crate) left: Option<Left>,
}

#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct SavedKeyring {
    /// The older first. None is the provisioned key.
    pub(crate) keys: Vec<Option<SavedCsk>>,
    pub(crate) message: Option<Bytes>,
    pub(crate) has_had_provisioned: bool,
}

#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct SavedCsk {
    pub(crate) id: u32,
    pub(crate) key: Bytes,
    pub(crate) rand: Bytes,
}

/// The fingerprints of CSKs, and their timestamps in nanoseconds since 1970.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct SavedSpent {
    pub(crate) keys: Vec<(Bytes, u64)>,
    pub(crate) forgotten: Option<u64>,
}

/// A group's emergency or imminent peril, and its alerts.
#[derive(Debug, Serialize, Deserialize)]
pub struct SavedGroup {
    pub(crate) priority: Priority,
    pub(crate) raised_by: Vec<McpttId>,
    pub(crate) left: Option<Left>,
    pub(crate) alerts: Vec<SavedAlert>,
}

#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct SavedAlert {
    pub(crate) user: McpttId,
    pub(crate) public_identity: PublicIdentity,
    pub(crate) alias: Option<FunctionalAlias>,
}

/// How long something had yet to last.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct Left(u64);

impl Left {
    pub(crate) fn until(end: Time, now: Time) -> Self {
        Self(end.since(now).as_millis() as u64)
    }

    /// What remains after `age`, which is zero if it has ended.
    pub(crate) fn after(self, age: Duration) -> Duration {
        Duration::from_millis(self.0).saturating_sub(age)
    }

    /// Whether there was an end, and it has come within `age`.
    pub(crate) fn has_run_out(left: Option<Self>, age: Duration) -> bool {
        left.is_some_and(|left| left.after(age).is_zero())
    }
}

/// Bytes that are written in hex. `Debug` does not show them.
#[derive(PartialEq, Eq)]
pub(crate) struct Bytes(pub(crate) Zeroizing<Vec<u8>>);

impl From<&[u8]> for Bytes {
    fn from(bytes: &[u8]) -> Self {
        Self(bytes.to_vec().into())
    }
}

impl fmt::Debug for Bytes {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Bytes(..)")
    }
}

impl Serialize for Bytes {
    fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        to.serialize_str(&Zeroizing::new(base16ct::lower::encode_string(&self.0)))
    }
}

impl<'de> Deserialize<'de> for Bytes {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        let text = Zeroizing::new(String::deserialize(from)?);
        let bytes = base16ct::lower::decode_vec(&*text).map_err(serde::de::Error::custom)?;
        Ok(Self(bytes.into()))
    }
}

mod transport {
    use super::*;

    pub(super) fn serialize<S: Serializer>(it: &Transport, to: S) -> Result<S::Ok, S::Error> {
        to.serialize_str(match it {
            Transport::Udp => "udp",
            Transport::Tcp => "tcp",
            _ => "tls",
        })
    }

    pub(super) fn deserialize<'de, D: Deserializer<'de>>(from: D) -> Result<Transport, D::Error> {
        match &*String::deserialize(from)? {
            "udp" => Ok(Transport::Udp),
            "tcp" => Ok(Transport::Tcp),
            "tls" => Ok(Transport::Tls),
            _ => Err(serde::de::Error::custom("unknown transport")),
        }
    }
}
