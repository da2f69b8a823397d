//! The requests that stand for MESSAGE, PUBLISH, SUBSCRIBE and NOTIFY.

use std::sync::Arc;
use std::time::Duration;

use keyup_bodies::location::{Location, Report as LocationReport};
use keyup_bodies::{
    AffiliationCommand, ClientId, FunctionalAlias, GroupId, McpttId, McpttInfo, PublicIdentity,
    Refusal,
};
use keyup_sip::agent::Charging;
use serde::{Deserialize, Serialize};

use super::{CallKey, Denial, DeviceId, Radio, SessionIdentity};
use crate::arena::Key;
use crate::participating::{Pending, Subscription};
use crate::priority::{Priority, Urge};

pub(crate) type RequestKey = Key<Pending>;
pub(crate) type SubscriptionKey = Key<Subscription>;

/// 200, or the error to pass back.
pub(crate) type Outcome = Result<(), Denial>;

/// Who awaits an [`Outcome`], which is sent exactly once.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) enum ReplyTo {
    Nobody,
    Request(RequestKey),
    /// A private call that is being forwarded.
    Call(CallKey),
}

/// What a MESSAGE to a client holds.
#[derive(Debug, Default, Serialize, Deserialize)]
pub(crate) struct Notice {
    /// The sender's, unless the server itself speaks.
    pub(crate) public_identity: Option<PublicIdentity>,
    /// `<mcptt-request-uri>` is filled in for each recipient.
    pub(crate) info: McpttInfo,
    /// For a partner's controlling function, whom the request is for.
    pub(crate) list: Option<keyup_bodies::ResourceList>,
    pub(crate) location: Option<Location>,
    pub(crate) command: Option<AffiliationCommand>,
    pub(crate) priority: Priority,
    /// The call that an announced transfer replaces.
    pub(crate) replaces: Option<CallKey>,
    pub(crate) charging: Option<Charging>,
}

/// What a controlling function must look up before it passes a MESSAGE on.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) enum Subject {
    None,
    Group(GroupId),
    /// The target of a transfer or a forwarding.
    Alias(FunctionalAlias),
    /// Those who hold that alias, as the partner that owns it has said.
    Holders(Vec<McpttId>),
}

/// An authorised MESSAGE from one user to another.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Relay {
    pub(crate) sender: McpttId,
    /// The resource list's entries.
    pub(crate) recipients: Vec<McpttId>,
    /// Whether Accept-Contact named the MCPTT service.
    pub(crate) is_for_mcptt: bool,
    pub(crate) subject: Subject,
    pub(crate) notice: Notice,
    pub(crate) reply: ReplyTo,
}

#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Delivery {
    pub(crate) user: McpttId,
    /// Without one, the service decides which devices get it.
    pub(crate) device: Option<DeviceId>,
    pub(crate) notice: Arc<Notice>,
    pub(crate) reply: ReplyTo,
}

/// A MESSAGE that raises or cancels an emergency alert, or ends a group's emergency.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Alert {
    pub(crate) group: GroupId,
    pub(crate) radio: Radio,
    pub(crate) public_identity: PublicIdentity,
    pub(crate) client_id: Option<ClientId>,
    pub(crate) alias: Option<FunctionalAlias>,
    pub(crate) location: Option<Arc<LocationReport>>,
    pub(crate) urge: Urge,
    /// Whether to affiliate the device first.
    pub(crate) affiliate: bool,
    pub(crate) charging: Option<Charging>,
    pub(crate) reply: ReplyTo,
}

/// The state of a user's functional alias.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Activation {
    Active,
    /// Others hold it, and it may be taken from them.
    TakeOverPossible,
    Inactive,
}

/// The whole set of groups or aliases that is wanted.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) enum Wanted {
    /// For the device with this client ID, or else this device, or else every device.
    Groups(Option<ClientId>, Option<DeviceId>, Vec<GroupId>),
    /// With whether they may be taken over.
    Aliases(Vec<FunctionalAlias>, bool),
}

#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Publication {
    pub(crate) user: McpttId,
    pub(crate) wanted: Wanted,
    pub(crate) lifetime: Duration,
    /// The `<p-id>`, for notifications to repeat.
    pub(crate) id: Option<Arc<str>>,
    pub(crate) reply: ReplyTo,
}

/// A user's status that can be subscribed to.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Topic {
    Affiliations,
    Aliases,
}

#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct ConferenceWatch {
    pub(crate) group: GroupId,
    /// Without one, whichever call the group has.
    pub(crate) identity: Option<SessionIdentity>,
    pub(crate) user: McpttId,
    pub(crate) subscription: SubscriptionKey,
}

/// Who is in a call (RFC 4575).
#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Roster {
    pub(crate) group: GroupId,
    /// Whether `users` are all the participants, or only those who came or went.
    pub(crate) is_full: bool,
    /// Each with whether it is connected.
    pub(crate) users: Vec<(McpttId, bool)>,
}

/// What a subscriber is told.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) enum News {
    Presence(Arc<keyup_bodies::Presence>),
    Roster(Arc<Roster>),
    /// As the partner that controls the call has sent it.
    Conference(Arc<keyup_bodies::ConferenceInfo>),
    /// The subscription is refused, or over.
    Ended(Refusal),
    #[serde(skip)]
    Documents(crate::documents::Editions),
}
