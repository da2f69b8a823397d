//! The `application/conference-info+xml` body (RFC 4575, TS 24.379 10.1.3).

use std::collections::HashMap;
use std::hash::Hash;
use std::sync::Arc;

use keyup_xmlsec::xml::Element;
use serde::{Deserialize, Serialize};

use crate::document::Secrecy::{Open, Sensitive};
use crate::document::{Body, Opener, Sealer, attribute, children, only, words};
use crate::{FunctionalAlias, List, McpttId, OpenError, Target};

const NAMESPACE: &str = "urn:ietf:params:xml:ns:conference-info";
const EXTENSION: &str = "urn:3gpp:ns:mcpttConfInfo:1.0";

/// Who takes part in a group call, or what has changed in that.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct ConferenceInfo {
    /// The group.
    pub entity: Target,
    /// Whether this is all, a change, or the end of the call.
    pub extent: Extent,
    /// Rises by one with each document of a subscription.
    pub version: Option<u32>,
    /// The number of participants, who need not all be listed.
    pub user_count: Option<u32>,
    /// Whether `users` is the whole list. In a full document it is.
    pub users_extent: Extent,
    /// The participants.
    pub users: List<ConferenceUser>,
}

/// A user in a call.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct ConferenceUser {
    /// The user.
    pub id: McpttId,
    /// Whether `endpoints` is the whole list or a change, or the user has left.
    pub extent: Extent,
    /// The user's devices in the call.
    pub endpoints: List<Endpoint>,
}

/// A device in a call.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Endpoint {
    /// Tells it from the user's other devices.
    pub entity: Option<Arc<str>>,
    /// Whether this is all or a change, or the device has left.
    pub extent: Extent,
    /// How it takes part.
    pub status: Option<EndpointStatus>,
    /// The functional alias under which the user takes part.
    pub alias: Option<FunctionalAlias>,
}

words! {
    /// How much an element says (RFC 4575 4.4).
    Extent {
        /// It replaces what was known.
        Full = "full",
        /// It changes only what it holds.
        Partial = "partial",
        /// What it names is gone.
        Deleted = "deleted",
    }

    /// How a device takes part (RFC 4575 5.7.3).
    EndpointStatus {
        /// It is expected.
        Pending = "pending",
        /// It is being invited.
        DialingOut = "dialing-out",
        /// It is joining.
        DialingIn = "dialing-in",
        /// It rings.
        Alerting = "alerting",
        /// It is in the call without media.
        OnHold = "on-hold",
        /// It is in the call.
        Connected = "connected",
        /// It may only listen.
        MutedViaFocus = "muted-via-focus",
        /// It is leaving.
        Disconnecting = "disconnecting",
        /// It has left.
        Disconnected = "disconnected",
    }
}

/// A change that does not follow what is known. A refreshed subscription brings the full state.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[error("a notification of the conference was missed")]
pub struct MissedNotification;

impl ConferenceInfo {
    /// A document with these users, who are all there are unless `extent` is partial.
    pub fn new(
        group: impl Into<Target>,
        extent: Extent,
        version: u32,
        users: impl IntoIterator<Item = ConferenceUser>,
    ) -> Self {
        Self {
            entity: group.into(),
            extent,
            version: Some(version),
            user_count: None,
            users_extent: extent,
            users: users.into_iter().collect(),
        }
    }

    /// Brings this state up to date with the `next` document of its subscription. One that is not
    /// newer changes nothing (RFC 4575 4.6).
    pub fn apply(&mut self, next: &Self) -> Result<(), MissedNotification> {
        let step = self
            .version
            .zip(next.version)
            .map(|(known, next)| next.saturating_sub(known));
        match (next.extent, step) {
            (_, Some(0)) => {}
            (Extent::Full | Extent::Deleted, _) => self.clone_from(next),
            (Extent::Partial, Some(1)) => {
                self.version = next.version;
                self.user_count = next.user_count.or(self.user_count);
                self.users = merge(&self.users, next.users_extent, &next.users);
            }
            (Extent::Partial, _) => return Err(MissedNotification),
        }
        Ok(())
    }
}

/// An element that a partial document changes by its key.
trait Keyed: Clone {
    fn key(&self) -> impl Hash + Eq;

    fn extent(&self) -> Extent;

    /// What is known once `self`, a change, is applied to `known`.
    fn applied_to(&self, known: Option<&Self>) -> Self;
}

fn merge<T: Keyed>(known: &[T], extent: Extent, changes: &[T]) -> List<T> {
    let (known, changes) = match extent {
        Extent::Full => (&[][..], changes),
        Extent::Partial => (known, changes),
        Extent::Deleted => return List::default(),
    };
    let mut places: HashMap<_, _> = known.iter().map(T::key).zip(0..).collect();
    let mut merged: Vec<_> = known.iter().cloned().map(Some).collect();
    for change in changes {
        let place = *places.entry(change.key()).or_insert_with(|| {
            merged.push(None);
            merged.len() - 1
        });
        merged[place] = match change.extent() {
            Extent::Full => Some(change.applied_to(None)),
            Extent::Partial => Some(change.applied_to(merged[place].as_ref())),
            Extent::Deleted => None,
        };
    }
    merged.into_iter().flatten().collect()
}

impl Keyed for ConferenceUser {
    fn key(&self) -> impl Hash + Eq {
        &self.id
    }

    fn extent(&self) -> Extent {
        self.extent
    }

    fn applied_to(&self, known: Option<&Self>) -> Self {
        let endpoints = known.map_or(&[][..], |user| &user.endpoints);
        Self {
            id: self.id.clone(),
            extent: Extent::Full,
            endpoints: merge(endpoints, Extent::Partial, &self.endpoints),
        }
    }
}

impl Keyed for Endpoint {
    fn key(&self) -> impl Hash + Eq {
        &self.entity
    }

    fn extent(&self) -> Extent {
        self.extent
    }

    fn applied_to(&self, known: Option<&Self>) -> Self {
        Self {
            entity: self.entity.clone(),
            extent: Extent::Full,
            status: self.status.or_else(|| known?.status),
            alias: self.alias.clone().or_else(|| known?.alias.clone()),
        }
    }
}

fn extent_of(element: Element<'_>, opener: &Opener<'_>) -> Result<Extent, OpenError> {
    Ok(opener
        .attribute(element, "state", Open)?
        .unwrap_or(Extent::Full))
}

impl ConferenceUser {
    /// A user who is in the call with one device.
    pub fn connected(id: McpttId, alias: Option<FunctionalAlias>) -> Self {
        let endpoint = Endpoint {
            entity: Some(id.as_str().into()),
            extent: Extent::Full,
            status: Some(EndpointStatus::Connected),
            alias,
        };
        Self {
            id,
            extent: Extent::Full,
            endpoints: [endpoint].into(),
        }
    }

    /// For a partial document, a user who has left.
    pub fn deleted(id: McpttId) -> Self {
        Self {
            id,
            extent: Extent::Deleted,
            endpoints: List::default(),
        }
    }

    fn read(user: Element<'_>, opener: &Opener<'_>) -> Result<Self, OpenError> {
        Ok(Self {
            id: opener.required_attribute(user, "entity", Sensitive)?,
            extent: extent_of(user, opener)?,
            endpoints: children(user, NAMESPACE, "endpoint", |e| Endpoint::read(e, opener))?,
        })
    }

    fn write(&self, sealer: &mut Sealer<'_>) {
        sealer.put("<user");
        sealer.uri_attribute("entity", Some(&self.id));
        sealer.put((attribute("state", Some(&self.extent)), ">"));
        self.endpoints
            .iter()
            .for_each(|endpoint| endpoint.write(sealer));
        sealer.put("</user>");
    }
}

impl Endpoint {
    fn read(endpoint: Element<'_>, opener: &Opener<'_>) -> Result<Self, OpenError> {
        let alias = only(endpoint, EXTENSION, "functional-alias")?
            .map(|alias| opener.value(alias, "functional-alias", Sensitive));
        Ok(Self {
            // It may be a contact address, which is no secret from the SIP core.
            entity: opener.attribute(endpoint, "entity", Open)?,
            extent: extent_of(endpoint, opener)?,
            status: opener.child(endpoint, "status", Open)?,
            alias: alias.transpose()?,
        })
    }

    fn write(&self, sealer: &mut Sealer<'_>) {
        sealer.put("<endpoint");
        sealer.uri_attribute("entity", self.entity.as_ref());
        sealer.put((attribute("state", Some(&self.extent)), ">"));
        sealer.bare("status", self.status.as_ref());
        if let Some(alias) = &self.alias {
            sealer.element("functional-alias", (" xmlns=\"", EXTENSION, "\""), |s| {
                s.uri(alias)
            });
        }
        sealer.put("</endpoint>");
    }
}

impl Body for ConferenceInfo {
    const CONTENT_TYPE: &str = "application/conference-info+xml";
    const NAMESPACE: &str = NAMESPACE;
    const ROOT: &str = "conference-info";

    fn read(root: Element<'_>, opener: &Opener<'_>) -> Result<Self, OpenError> {
        let extent = extent_of(root, opener)?;
        let (users_extent, users) = match only(root, NAMESPACE, "users")? {
            Some(users) => (
                extent_of(users, opener)?,
                children(users, NAMESPACE, "user", |user| {
                    ConferenceUser::read(user, opener)
                })?,
            ),
            None => (extent, List::default()),
        };
        Ok(Self {
            entity: opener.required_attribute(root, "entity", Sensitive)?,
            extent,
            version: opener.attribute(root, "version", Open)?,
            user_count: match only(root, NAMESPACE, "conference-state")? {
                Some(state) => opener.child(state, "user-count", Open)?,
                None => None,
            },
            users_extent,
            users,
        })
    }

    fn write_attributes(&self, sealer: &mut Sealer<'_>) {
        sealer.uri_attribute("entity", Some(&self.entity));
        sealer.put(attribute("state", Some(&self.extent)));
        sealer.put(attribute("version", self.version.as_ref()));
    }

    fn write(&self, sealer: &mut Sealer<'_>) {
        // RFC 4575 5.2 wants a description and the users in a full document, none in a deleted one.
        match self.extent {
            Extent::Full => sealer.put("<conference-description/>"),
            Extent::Partial => {}
            Extent::Deleted => return,
        }
        sealer.unless_empty("conference-state", |s| {
            s.bare("user-count", self.user_count.as_ref())
        });
        sealer.element(
            "users",
            attribute("state", Some(&self.users_extent)),
            |sealer| {
                self.users.iter().for_each(|user| user.write(sealer));
            },
        );
    }
}
