//! What the participating and the controlling function say to each other.
//!
//! Each value owns its data and names state only by keys, since its recipient may be on another
//! loop. Between two loops values arrive in order. One rule keeps both sides free of leftovers:
//! whoever gets a value about a call or a party that it no longer has answers with the release.

mod call;
mod notice;
mod preferences;

use std::sync::Arc;

use keyup_bodies::{FunctionalAlias, GroupId, McpttId, McpttInfo, Refusal};
use keyup_sip::Status;
use serde::{Deserialize, Serialize};

pub(crate) use self::call::*;
pub(crate) use self::notice::*;
pub(crate) use self::preferences::Preferences;
use crate::Membership;
use crate::topology::Partition;

/// One of a user's registered devices. The number is never given to another of them.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) struct DeviceId(pub(crate) u32);

impl DeviceId {
    /// Stands for all devices of a partner's user, which only its own system tells apart.
    pub(crate) const VISITOR: Self = Self(0);
}

/// A device, among those of all users.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) struct Radio {
    pub(crate) user: McpttId,
    pub(crate) device: DeviceId,
}

/// A final response of 300 or above, with the body that some procedures give it.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Denial {
    pub(crate) refusal: Refusal,
    pub(crate) info: Option<Box<McpttInfo>>,
    /// The users to invite in place of a constituent group (RFC 5318).
    pub(crate) members: Option<Arc<[McpttId]>>,
}

impl Denial {
    pub(crate) fn with_info(status: Status, info: McpttInfo) -> Self {
        Self {
            info: Some(Box::new(info)),
            ..status.into()
        }
    }
}

impl From<Refusal> for Denial {
    fn from(refusal: Refusal) -> Self {
        Self {
            refusal,
            info: None,
            members: None,
        }
    }
}

impl From<Status> for Denial {
    fn from(status: Status) -> Self {
        Refusal::status(status).into()
    }
}

/// A request to the controlling function.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) enum ToControlling {
    /// Answered by [`Order::Admitted`] or [`Order::Release`].
    Originate(Box<Origination>),
    /// The one answer to [`ToParticipating::Invite`].
    Invited(Box<Invited>),
    Report(CallKey, PartyId, Report),
    /// In place of the media plane's answer, for the trunk that has the floor's arbiter behind it.
    TrunkJoined(CallKey, SessionKey),
    /// Answered by [`ToParticipating::Affiliated`].
    Affiliate(GroupId, Radio),
    Deaffiliate(GroupId, Radio),
    /// From a constituent to its temporary group: how a device now stands, if it is affiliated.
    Follow {
        group: GroupId,
        through: GroupId,
        radio: Radio,
        membership: Option<Membership>,
    },
    /// Asks a constituent to tell a temporary group of all its devices.
    Gather(GroupId, GroupId),
    /// Answered by [`ToParticipating::Activated`].
    Activate {
        alias: FunctionalAlias,
        user: McpttId,
        take_over: bool,
    },
    Deactivate(FunctionalAlias, McpttId),
    /// Asks who holds an alias. Answered by [`Self::Resolved`].
    Resolve(FunctionalAlias, CallKey),
    Resolved(CallKey, Vec<McpttId>),
    /// A partner asks who holds an alias. Answered by [`ToParticipating::News`].
    Holders(FunctionalAlias, SubscriptionKey),
    Relay(Box<Relay>),
    Alert(Box<Alert>),
    /// The outcome of a forwarding request that a call sent to its caller.
    Forwarded(CallKey, Outcome),
    /// Starts or refreshes a subscription to a call's participants.
    Watch(Box<ConferenceWatch>),
    Unwatch(GroupId, SubscriptionKey),
    /// Answered by [`Order::Admitted`] or [`Order::Release`].
    Rejoin(Box<Rejoin>),
}

impl ToControlling {
    pub(crate) fn partition(&self) -> Partition {
        Partition::of(match self {
            Self::Report(call, ..)
            | Self::TrunkJoined(call, _)
            | Self::Resolved(call, _)
            | Self::Forwarded(call, _) => {
                return call.partition();
            }
            Self::Invited(invited) => return invited.call.partition(),
            Self::Rejoin(rejoin) => return rejoin.call.partition(),
            Self::Originate(origination) => match &origination.service {
                Service::Private(_) | Service::Terminating(..) => {
                    return origination.party.id.session.partition();
                }
                Service::Group(request) => request.group.as_str(),
            },
            Self::Affiliate(group, _) | Self::Deaffiliate(group, _) | Self::Unwatch(group, _) => {
                group.as_str()
            }
            Self::Activate { alias, .. } | Self::Deactivate(alias, _) | Self::Resolve(alias, _) => {
                alias.as_str()
            }
            Self::Follow { group, .. } | Self::Gather(group, _) => group.as_str(),
            Self::Holders(alias, _) => alias.as_str(),
            Self::Relay(relay) => match &relay.subject {
                Subject::Group(group) => group.as_str(),
                Subject::Alias(alias) => alias.as_str(),
                Subject::None | Subject::Holders(_) => relay.sender.as_str(),
            },
            Self::Alert(alert) => alert.group.as_str(),
            Self::Watch(watch) => watch.group.as_str(),
        })
    }
}

/// A request to the participating function.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) enum ToParticipating {
    /// Answered by [`ToControlling::Invited`].
    Invite(Invite),
    Order(PartyId, CallKey, Order),
    /// Whether the device is affiliated. It also comes unasked, when a member is removed.
    Affiliated(Radio, GroupId, bool),
    /// The user has become a member of the group, so an implicit affiliation can now be made.
    Eligible(McpttId, GroupId),
    /// The state of a user's alias. It also comes unasked, when the alias is taken over.
    Activated(McpttId, FunctionalAlias, Activation),
    Deliver(Delivery),
    /// The outcome of a request that a client is waiting for.
    Outcome(RequestKey, Outcome),
    /// A publication for a user, by that user or another.
    Publish(Box<Publication>),
    /// Starts or refreshes a subscription to a user's status.
    Watch(McpttId, Topic, SubscriptionKey),
    Unwatch(McpttId, SubscriptionKey),
    News(SubscriptionKey, News),
}

impl ToParticipating {
    pub(crate) fn partition(&self) -> Partition {
        let user = match self {
            Self::Order(party, ..) => return party.session.partition(),
            Self::Outcome(request, _) => return request.partition(),
            Self::News(subscription, _) => return subscription.partition(),
            Self::Invite(invite) => &invite.user,
            Self::Affiliated(radio, ..) => &radio.user,
            Self::Eligible(user, _) => user,
            Self::Activated(user, ..) | Self::Watch(user, ..) | Self::Unwatch(user, _) => user,
            Self::Deliver(delivery) => &delivery.user,
            Self::Publish(publication) => &publication.user,
        };
        Partition::of(user.as_str())
    }

    /// A MESSAGE to one device, whose response nobody awaits.
    pub(crate) fn tell(radio: &Radio, notice: &Arc<Notice>) -> Self {
        Self::Deliver(Delivery {
            user: radio.user.clone(),
            device: Some(radio.device),
            notice: notice.clone(),
            reply: ReplyTo::Nobody,
        })
    }
}
