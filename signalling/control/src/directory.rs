//! What an operator provisions: users, groups and functional aliases.

use std::collections::BTreeMap;
use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use keyup_bodies::{FunctionalAlias, GroupId, GroupKind, McpttId, Profile, PublicIdentity};
use keyup_floor::server::Policy;
use serde::{Deserialize, Serialize};
use zeroize::Zeroizing;

/// A client-server key, or the key between two servers (TS 33.180 5.4, 5.5). `Debug` shows only its ID.
#[derive(Clone, PartialEq, Eq)]
pub struct Csk {
    pub(crate) id: u32,
    pub(crate) key: Zeroizing<[u8; 16]>,
    pub(crate) rand: Box<[u8]>,
}

impl Csk {
    /// A key with its CSK-ID and the RAND from which the floor's key is derived.
    pub fn new(id: u32, key: [u8; 16], rand: [u8; 16]) -> Self {
        let key = Zeroizing::new(key);
        let rand = rand.into();
        Self { id, key, rand }
    }

    /// Is the same for two keys only if their IDs and secrets are, and does not reveal either.
    pub fn fingerprint(&self) -> [u8; 16] {
        let text = Zeroizing::new([&self.id.to_be_bytes()[..], &*self.key].concat());
        let hash = aws_lc_rs::digest::digest(&aws_lc_rs::digest::SHA256, &text);
        std::array::from_fn(|at| hash.as_ref()[at])
    }
}

impl fmt::Debug for Csk {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Csk({:08x})", self.id)
    }
}

/// A password for digest authentication. `Debug` does not show it.
#[derive(Clone, PartialEq, Eq)]
pub struct Password(pub(crate) Zeroizing<Box<str>>);

impl Password {
    /// A password with this text.
    pub fn new(text: &str) -> Self {
        Self(Zeroizing::new(text.into()))
    }

    /// The secret text.
    pub fn expose(&self) -> &str {
        &self.0
    }
}

impl fmt::Debug for Password {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Password(..)")
    }
}

/// A user.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Subscriber {
    /// Identities, permissions and lists.
    pub profile: Profile,
    /// Without one, the user is served only through a trusted core.
    pub password: Option<Password>,
    /// Without one, each device brings its own, or is served only where nothing is protected.
    pub csk: Option<Csk>,
    /// What people call the user.
    pub display_name: Option<Box<str>>,
}

impl Subscriber {
    /// A user with no password and no key.
    pub fn new(profile: Profile) -> Self {
        Self {
            profile,
            password: None,
            csk: None,
            display_name: None,
        }
    }
}

/// What a group's document says of one member (TS 24.481 7.2.4).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Membership {
    /// Caps `mc_priority` and floor requests. Default 1.
    pub priority: u8,
    /// Whether a call waits for this member's answer. Default no.
    pub required: bool,
    /// Whether the member may only listen. Default no.
    pub receive_only: bool,
    /// Whether the member may start a prearranged call. Default yes.
    pub may_initiate: bool,
    /// Whether the member may join a running call, or a chat group. Default yes.
    pub may_join: bool,
    /// Whether the member may subscribe to the list of participants. Default yes.
    pub may_subscribe: bool,
}

impl Default for Membership {
    fn default() -> Self {
        Self {
            priority: 1,
            required: false,
            receive_only: false,
            may_initiate: true,
            may_join: true,
            may_subscribe: true,
        }
    }
}

impl Membership {
    /// That of a party whose own system has applied the limits.
    pub(crate) fn unlimited() -> Self {
        Self {
            priority: u8::MAX,
            ..Self::default()
        }
    }
}

/// What becomes of a call when a required member does not answer.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum WithoutRequired {
    /// It goes ahead, with warning 111.
    #[default]
    Proceed,
    /// It is refused, with warning 112.
    Abandon,
}

/// A group (TS 24.481 7.2).
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Group {
    /// The MCPTT group ID.
    pub id: GroupId,
    /// What people call the group.
    pub display_name: Option<Box<str>>,
    /// How its calls start.
    pub kind: GroupKind,
    /// Who may affiliate.
    pub members: BTreeMap<McpttId, Membership>,
    /// The rules of its floor.
    pub floor: Arc<Policy>,
    /// Whether every call is refused, with warning 115. Default no.
    pub disabled: bool,
    /// Whether it is only a template for regrouping: warnings 167 and 168. Default no.
    pub preconfigured_only: bool,
    /// Whether emergency calls, imminent peril calls and alerts are allowed. Default yes.
    pub priority_calls: bool,
    /// The most participants in a call. Default no limit.
    pub max_participants: Option<u32>,
    /// TNG3: the longest call, unless it is an emergency. Default no limit.
    pub max_duration: Option<Duration>,
    /// TNG1: how long a call waits for its required members. Default 5 s.
    pub required_timeout: Duration,
    /// What happens then.
    pub without_required: WithoutRequired,
    /// The groups, here or in partner systems, that make up this temporary group. It then has no
    /// `members` of its own.
    pub constituents: Vec<GroupId>,
    /// The temporary group that this is a constituent of, and that takes its calls.
    pub temporary_group: Option<GroupId>,
}

impl Group {
    /// A group with no members and the defaults.
    pub fn new(id: GroupId, kind: GroupKind, floor: Arc<Policy>) -> Self {
        Self {
            id,
            display_name: None,
            kind,
            members: BTreeMap::new(),
            floor,
            disabled: false,
            preconfigured_only: false,
            priority_calls: true,
            max_participants: None,
            max_duration: None,
            required_timeout: Duration::from_secs(5),
            without_required: WithoutRequired::Proceed,
            constituents: Vec::new(),
            temporary_group: None,
        }
    }
}

/// The rules of a functional alias (TS 24.379 9A). One that only profiles name has the defaults.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Alias {
    /// The alias.
    pub id: FunctionalAlias,
    /// How many users may hold it at once. Default 1.
    pub max_users: u32,
    /// Whether a user whose profile allows it may take it from another. Default yes.
    pub take_over: bool,
    /// The users of partner systems who may activate it. Ours need it in their profiles.
    pub partner_users: Vec<McpttId>,
}

impl Alias {
    /// An alias with the defaults.
    pub fn new(id: FunctionalAlias) -> Self {
        Self {
            id,
            max_users: 1,
            take_over: true,
            partner_users: Vec::new(),
        }
    }
}

/// All that is provisioned. No two users have the same MCPTT ID or public identity.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Directory {
    /// The users.
    pub users: Vec<Arc<Subscriber>>,
    /// The groups.
    pub groups: Vec<Arc<Group>>,
    /// The functional aliases whose rules are not the defaults.
    pub aliases: Vec<Arc<Alias>>,
}

impl Directory {
    /// What turns this into `new`, in the order in which to announce it.
    pub fn changes_to(&self, new: &Self) -> Vec<Change> {
        let (gone_users, users) = compare(&self.users, &new.users, |user| {
            (&user.profile.id, &user.profile.public_identity)
        });
        let (gone_groups, groups) = compare(&self.groups, &new.groups, |group| &group.id);
        let (gone_aliases, aliases) = compare(&self.aliases, &new.aliases, |alias| &alias.id);
        let gone_users =
            gone_users.map(|(id, public)| Change::RemoveUser(id.clone(), public.clone()));
        gone_users
            .chain(gone_groups.cloned().map(Change::RemoveGroup))
            .chain(gone_aliases.cloned().map(Change::RemoveAlias))
            .chain(aliases.into_iter().map(Change::PutAlias))
            .chain(groups.into_iter().map(Change::PutGroup))
            .chain(users.into_iter().map(Change::PutUser))
            .collect()
    }
}

/// The keys that only `old` has, and the entries that are new or changed.
fn compare<'a, T: PartialEq, K: Ord>(
    old: &'a [Arc<T>],
    new: &'a [Arc<T>],
    key: impl Fn(&'a T) -> K,
) -> (impl Iterator<Item = K>, Vec<Arc<T>>) {
    let mut old: BTreeMap<_, _> = old.iter().map(|entry| (key(entry), entry)).collect();
    let changed = new
        .iter()
        .filter(|&entry| old.remove(&key(entry)) != Some(entry));
    let changed = changed.cloned().collect();
    (old.into_keys(), changed)
}

/// One change to what is provisioned. A [`Topology`](crate::Topology) sends it to its owners.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Change {
    /// Adds a user, or replaces one of the same MCPTT ID and public identity, who stays registered.
    PutUser(Arc<Subscriber>),
    /// Removes a user, and releases the user's calls.
    RemoveUser(McpttId, PublicIdentity),
    /// Adds or replaces a group. Whoever is no longer a member loses the affiliation and the call.
    PutGroup(Arc<Group>),
    /// Removes a group, and releases its call.
    RemoveGroup(GroupId),
    /// Adds or replaces the rules of an alias.
    PutAlias(Arc<Alias>),
    /// Returns an alias to the default rules.
    RemoveAlias(FunctionalAlias),
}
