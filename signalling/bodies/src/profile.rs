//! What a user may do: the MCPTT user profile (TS 24.484 8.3).

use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::{FunctionalAlias, GroupId, McpttId, PublicIdentity, Refusal, Target, Warning};

macro_rules! permissions {
    ($($(#[$doc:meta])* $variant:ident = $name:literal,)*) => {
        /// An element of a profile's `<ruleset>`.
        #[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
        #[non_exhaustive]
        pub enum Allow {
            $(#[doc = concat!("`<allow-", $name, ">`.")] $(#[$doc])* $variant,)*
        }

        impl Allow {
            /// Every permission.
            pub const ALL: &[Self] = &[$(Self::$variant,)*];

            /// The element's name without `allow-`.
            pub const fn name(self) -> &'static str {
                match self {
                    $(Self::$variant => $name,)*
                }
            }
        }
    };
}

permissions! {
    PrivateCall = "private-call",
    PrivateCallToAnyUser = "private-call-to-any-user",
    ManualCommencement = "manual-commencement",
    AutomaticCommencement = "automatic-commencement",
    ForceAutoAnswer = "force-auto-answer",
    EmergencyGroupCall = "emergency-group-call",
    EmergencyPrivateCall = "emergency-private-call",
    CancelGroupEmergency = "cancel-group-emergency",
    CancelPrivateEmergencyCall = "cancel-private-emergency-call",
    ImminentPerilCall = "imminent-peril-call",
    CancelImminentPeril = "cancel-imminent-peril",
    ActivateEmergencyAlert = "activate-emergency-alert",
    CancelEmergencyAlert = "cancel-emergency-alert",
    RequestAffiliatedGroups = "request-affiliated-groups",
    RequestToAffiliateOtherUsers = "request-to-affiliate-other-users",
    RecommendToAffiliateOtherUsers = "recommend-to-affiliate-other-users",
    RequestCallBack = "request-private-call-call-back",
    CancelCallBack = "cancel-private-call-call-back",
    RemoteAmbientListening = "request-remote-initiated-ambient-listening",
    LocalAmbientListening = "request-locally-initiated-ambient-listening",
    FirstToAnswerCall = "request-first-to-answer-call",
    RemotePrivateCall = "request-remote-init-private-call",
    RemoteGroupCall = "request-remote-init-group-call",
    CallTransfer = "call-transfer",
    CallTransferToAnyUser = "call-transfer-to-any-user",
    CallForwardManualInput = "call-forward-manual-input",
    AliasBinding = "functional-alias-binding-with-group",
    QueryAliasOfOtherUser = "query-functional-alias-other-user",
    TakeOverAlias = "takeover-functional-alias-other-user",
    LocationWhenTalking = "location-info-when-talking",
    /// The name is keyup's: the user may ask where another user is.
    RequestLocation = "request-location-info",

    // These govern the client alone, or services that need no permission here.
    PresenceStatus = "presence-status",
    RequestPresence = "request-presence",
    QueryAvailability = "query-availability-for-private-calls",
    EnableDisableUser = "enable-disable-user",
    EnableDisableUe = "enable-disable-UE",
    CreateDeleteUserAlias = "create-delete-user-alias",
    FailureRestriction = "failure-restriction",
    OffNetwork = "offnetwork",
    ImminentPerilChange = "imminent-peril-change",
    PrivateCallMediaProtection = "private-call-media-protection",
    PrivateCallFloorControlProtection = "private-call-floor-control-protection",
    Regroup = "regroup",
    PrivateCallParticipation = "private-call-participation",
    OverrideOfTransmission = "override-of-transmission",
    ManualOffNetworkSwitch = "manual-off-network-switch",
    ListenBothOverridingAndOverridden = "listen-both-overriding-and-overridden",
    TransmitDuringOverride = "transmit-during-override",
    OffNetworkChangeToEmergency = "off-network-group-call-change-to-emergency",
    RevokeTransmit = "revoke-transmit",
    CreateGroupBroadcastGroup = "create-group-broadcast-group",
    CreateUserBroadcastGroup = "create-user-broadcast-group",
}

impl Allow {
    /// The permission with this [name](Self::name).
    pub fn from_name(name: &str) -> Option<Self> {
        Self::ALL.iter().copied().find(|allow| allow.name() == name)
    }

    const fn bit(self) -> u128 {
        1 << self as u32
    }
}

/// A set of permissions.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Ruleset(u128);

impl Ruleset {
    /// Whether `allow` is in the set.
    pub const fn contains(self, allow: Allow) -> bool {
        self.0 & allow.bit() != 0
    }
}

impl FromIterator<Allow> for Ruleset {
    fn from_iter<I: IntoIterator<Item = Allow>>(permissions: I) -> Self {
        Self(permissions.into_iter().fold(0, |set, one| set | one.bit()))
    }
}

/// The kind of a group, and of its calls.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum GroupKind {
    /// A call invites the affiliated members.
    Prearranged,
    /// Members join by themselves.
    Chat,
}

/// A functional alias that a user may activate.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct AliasEntry {
    /// The alias.
    pub alias: FunctionalAlias,
    /// The aliases that may be called under it. Empty means any.
    pub may_call: Vec<FunctionalAlias>,
}

impl AliasEntry {
    /// An entry under which any alias may be called.
    pub fn new(alias: FunctionalAlias) -> Self {
        let may_call = Vec::new();
        Self { alias, may_call }
    }
}

/// Where a user's private calls are sent instead (TS 24.379 11.1.9).
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Forwarding {
    /// A user or a functional alias.
    pub target: Target,
    /// Whether `target` is a functional alias.
    pub to_alias: bool,
    /// How long the user's own devices ring first. With `None` they do not.
    pub no_answer: Option<Duration>,
}

/// A user's identities, permissions and lists.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Profile {
    /// The MCPTT ID.
    pub id: McpttId,
    /// The identity under which the user registers.
    pub public_identity: PublicIdentity,
    /// What is allowed. Everything else is not.
    pub allow: Ruleset,
    /// The kinds of group call that the user may not make.
    pub deny: Vec<GroupKind>,
    /// The groups to which each device is affiliated when it registers.
    pub implicit_affiliations: Vec<GroupId>,
    /// The users and aliases that may be called. Empty means any.
    pub private_call_list: Vec<Target>,
    /// The users and aliases to which a call may be transferred.
    pub transfer_targets: Vec<Target>,
    /// The aliases that may be activated.
    pub functional_aliases: Vec<AliasEntry>,
    /// The users whose selected group may be changed.
    pub remote_group_selection: Vec<McpttId>,
    /// N2: the most groups to be affiliated to at once. Default 64.
    pub max_affiliations: u32,
    /// N6: the most group calls to be in at once. Default 16.
    pub max_group_calls: u32,
    /// The most devices to have the service at once. By default, what the server allows any user.
    pub max_devices: Option<u32>,
    /// Where private calls are forwarded.
    pub forwarding: Option<Box<Forwarding>>,
}

impl Profile {
    /// A profile that allows nothing but group calls.
    pub fn new(id: McpttId, public_identity: PublicIdentity) -> Self {
        Self {
            id,
            public_identity,
            allow: Ruleset::default(),
            deny: Vec::new(),
            implicit_affiliations: Vec::new(),
            private_call_list: Vec::new(),
            transfer_targets: Vec::new(),
            functional_aliases: Vec::new(),
            remote_group_selection: Vec::new(),
            max_affiliations: 64,
            max_group_calls: 16,
            max_devices: None,
            forwarding: None,
        }
    }

    /// Whether the ruleset has `allow`.
    pub fn allows(&self, allow: Allow) -> bool {
        self.allow.contains(allow)
    }

    /// Refuses with 403 and `warning` unless the ruleset has `allow`.
    pub fn require(&self, allow: Allow, warning: Warning) -> Result<(), Refusal> {
        if self.allows(allow) {
            Ok(())
        } else {
            Err(Refusal::forbidden(warning))
        }
    }

    /// Whether the private call list lets the user call `target`.
    pub fn may_call(&self, target: &Target) -> bool {
        self.allows(Allow::PrivateCallToAnyUser)
            || self.private_call_list.is_empty()
            || self.private_call_list.contains(target)
    }

    /// Whether a user who may transfer calls at all may do so to `target`.
    pub fn may_transfer_to(&self, target: &Target) -> bool {
        self.allows(Allow::CallTransferToAnyUser) || self.transfer_targets.contains(target)
    }

    /// The entry for `alias`, if the user may activate it.
    pub fn alias(&self, alias: &FunctionalAlias) -> Option<&AliasEntry> {
        let mut entries = self.functional_aliases.iter();
        entries.find(|entry| entry.alias == *alias)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_permission_has_its_own_name_and_bit() {
        for &allow in Allow::ALL {
            assert_eq!(Allow::from_name(allow.name()), Some(allow));
            let set = Ruleset::from_iter([allow]);
            let held: Vec<_> = Allow::ALL.iter().filter(|&&a| set.contains(a)).collect();
            assert_eq!(held, [&allow]);
        }
        assert_eq!(Allow::from_name("allow-private-call"), None);
    }

    #[test]
    fn call_list_binds_only_a_user_who_has_one_and_may_not_call_everyone() {
        let [bob, carol] = ["sip:bob@h", "sip:carol@h"].map(|id| Target::parse(id).unwrap());
        let alice = "sip:alice@h";
        let mut profile = Profile::new(alice.parse().unwrap(), alice.parse().unwrap());
        assert!(profile.may_call(&carol));
        profile.private_call_list.push(bob.clone());
        assert!(profile.may_call(&bob) && !profile.may_call(&carol));
        profile.allow = Ruleset::from_iter([Allow::PrivateCallToAnyUser]);
        assert!(profile.may_call(&carol));
    }
}
