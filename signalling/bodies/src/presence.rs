//! The `application/pidf+xml` body (RFC 3863) of affiliation (TS 24.379 9.3.1) and of functional
//! aliases (9A.3.1).

use std::sync::Arc;

use keyup_xmlsec::xml::Element;
use serde::{Deserialize, Serialize};

use crate::document::Secrecy::{Open, Sensitive};
use crate::document::{Body, Opener, Sealer, Value, attribute, children, only, words};
use crate::{ClientId, FunctionalAlias, GroupId, List, McpttId, OpenError, Target, Timestamp};

const PIDF: &str = "urn:ietf:params:xml:ns:pidf";
const AFFILIATION: &str = "urn:3gpp:ns:mcpttPresInfo:1.0";
const ALIAS: &str = "urn:3gpp:ns:mcpttPresInfoFA:1.0";

/// The affiliations or the functional aliases of a user: in a PUBLISH all that a client wants, in
/// a NOTIFY how they stand. Between servers it is instead about one group or one alias.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Presence {
    /// The user; between servers, the group or the functional alias.
    pub entity: Target,
    /// One for each of the user's clients; between servers, for each user.
    pub tuples: List<Tuple>,
    /// `<p-id>`: names a PUBLISH for affiliation, and is echoed in the NOTIFY that it causes.
    pub affiliation_request: Option<Arc<str>>,
    /// `<p-id-fa>`: the same for functional aliases.
    pub alias_request: Option<Arc<str>>,
}

/// The state of one client; between servers, of one user.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Tuple {
    /// The client; between servers, the text of an MCPTT ID.
    pub id: ClientId,
    /// The groups to which the client is affiliated.
    pub groups: List<Standing<GroupId, AffiliationStatus>>,
    /// The functional aliases that the user holds.
    pub aliases: List<Standing<FunctionalAlias, AliasStatus>>,
    /// Whether the aliases are to be taken over from users who hold them.
    pub take_over: bool,
    /// Between servers, the user's clients that are affiliated to the group.
    pub clients: List<Standing<ClientId, AffiliationStatus>>,
    /// Between servers, the users who hold the functional alias.
    pub users: List<Standing<McpttId, AliasStatus>>,
}

/// One affiliation or one activation.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Standing<Id, Status> {
    /// What it is of.
    pub id: Id,
    /// How far it has got. A client's PUBLISH has none.
    pub status: Option<Status>,
    /// When it ends.
    pub expires: Option<Timestamp>,
}

words! {
    /// How far an affiliation has got. One that is over is not listed.
    AffiliationStatus {
        /// The group's owner has not confirmed it yet.
        Affiliating = "affiliating",
        /// It holds.
        Affiliated = "affiliated",
        /// The group's owner has not confirmed its end yet.
        Deaffiliating = "deaffiliating",
    }

    /// How far the activation of a functional alias has got. One that is over is not listed.
    AliasStatus {
        /// The alias's owner has not confirmed it yet.
        Activating = "activating",
        /// It holds.
        Activated = "activated",
        /// The alias's owner has not confirmed its end yet.
        Deactivating = "deactivating",
        /// Another user holds the alias, and this one may take it over.
        TakeOverPossible = "take-over-possible",
    }
}

impl Presence {
    /// A document that names no request.
    pub fn new(entity: impl Into<Target>, tuples: impl IntoIterator<Item = Tuple>) -> Self {
        Self {
            entity: entity.into(),
            tuples: tuples.into_iter().collect(),
            affiliation_request: None,
            alias_request: None,
        }
    }
}

impl Tuple {
    /// A client without affiliations or functional aliases.
    pub fn new(id: ClientId) -> Self {
        Self {
            id,
            groups: List::default(),
            aliases: List::default(),
            take_over: false,
            clients: List::default(),
            users: List::default(),
        }
    }

    fn read(tuple: Element<'_>, opener: &Opener<'_>) -> Result<Self, OpenError> {
        // Example 8 of TS 24.379 4.8 leaves the ID in the clear.
        let id = opener.required_attribute(tuple, "id", Open)?;
        let Some(status) = only(tuple, PIDF, "status")? else {
            return Ok(Self::new(id));
        };
        let take_over = only(status, ALIAS, "take-over")?;
        let take_over = take_over.map(|element| opener.value(element, "take-over", Open));
        Ok(Self {
            id,
            groups: GROUPS.read(status, opener)?,
            aliases: ALIASES.read(status, opener)?,
            take_over: take_over.transpose()?.unwrap_or(false),
            clients: CLIENTS.read(status, opener)?,
            users: USERS.read(status, opener)?,
        })
    }

    fn write(&self, sealer: &mut Sealer<'_>) {
        sealer.put("<tuple");
        sealer.uri_attribute("id", Some(&self.id));
        sealer.put("><status>");
        GROUPS.write(&self.groups, sealer);
        CLIENTS.write(&self.clients, sealer);
        ALIASES.write(&self.aliases, sealer);
        USERS.write(&self.users, sealer);
        sealer.bare("fa:take-over", self.take_over.then_some(&true));
        sealer.put("</status></tuple>");
    }
}

impl<Id, Status> Standing<Id, Status> {
    /// As a client asks for it.
    pub const fn wanted(id: Id) -> Self {
        Self {
            id,
            status: None,
            expires: None,
        }
    }
}

/// The elements that hold one kind of [`Standing`], told apart by the attribute with its identity.
struct Kind {
    namespace: &'static str,
    prefix: &'static str,
    element: &'static str,
    identity: &'static str,
    /// The attributes of which such an element must have one.
    identities: [&'static str; 2],
}

const GROUPS: Kind = Kind {
    namespace: AFFILIATION,
    prefix: "af:",
    element: "affiliation",
    identity: "group",
    identities: ["group", "client"],
};
const CLIENTS: Kind = Kind {
    identity: "client",
    ..GROUPS
};
const ALIASES: Kind = Kind {
    namespace: ALIAS,
    prefix: "fa:",
    element: "functionalAlias",
    identity: "functionalAliasID",
    identities: ["functionalAliasID", "user"],
};
const USERS: Kind = Kind {
    identity: "user",
    ..ALIASES
};

impl Kind {
    fn read<Id: Value, Status: Value>(
        &self,
        status: Element<'_>,
        opener: &Opener<'_>,
    ) -> Result<List<Standing<Id, Status>>, OpenError> {
        let all: Vec<_> = children(status, self.namespace, self.element, |element| {
            if self
                .identities
                .iter()
                .all(|name| element.attribute(name).is_none())
            {
                return Err(OpenError::Value(self.element));
            }
            let Some(id) = opener.attribute(element, self.identity, Sensitive)? else {
                return Ok(None);
            };
            Ok(Some(Standing {
                id,
                status: opener.attribute(element, "status", Open)?,
                expires: opener.attribute(element, "expires", Open)?,
            }))
        })?;
        Ok(all.into_iter().flatten().collect())
    }

    fn write(&self, list: &[Standing<impl Value, impl Value>], sealer: &mut Sealer<'_>) {
        for standing in list {
            sealer.put(("<", self.prefix, self.element));
            sealer.uri_attribute(self.identity, Some(&standing.id));
            sealer.put(attribute("status", standing.status.as_ref()));
            sealer.put((attribute("expires", standing.expires.as_ref()), "/>"));
        }
    }
}

impl Body for Presence {
    const CONTENT_TYPE: &str = "application/pidf+xml";
    const NAMESPACE: &str = PIDF;
    const ROOT: &str = "presence";

    fn read(root: Element<'_>, opener: &Opener<'_>) -> Result<Self, OpenError> {
        let request = |namespace, name| {
            let element = only(root, namespace, name)?;
            element
                .map(|element| opener.value(element, name, Open))
                .transpose()
        };
        Ok(Self {
            entity: opener.required_attribute(root, "entity", Sensitive)?,
            tuples: children(root, PIDF, "tuple", |tuple| Tuple::read(tuple, opener))?,
            affiliation_request: request(AFFILIATION, "p-id")?,
            alias_request: request(ALIAS, "p-id-fa")?,
        })
    }

    fn write_attributes(&self, sealer: &mut Sealer<'_>) {
        // Some servers tell the two kinds of PUBLISH apart by the namespaces that are declared.
        let any = |test: fn(&Tuple) -> bool| self.tuples.iter().any(test);
        if self.affiliation_request.is_some() || any(|t| t.groups.len() + t.clients.len() > 0) {
            sealer.put((" xmlns:af=\"", AFFILIATION, "\""));
        }
        if self.alias_request.is_some()
            || any(|t| t.take_over || t.aliases.len() + t.users.len() > 0)
        {
            sealer.put((" xmlns:fa=\"", ALIAS, "\""));
        }
        sealer.uri_attribute("entity", Some(&self.entity));
    }

    fn write(&self, sealer: &mut Sealer<'_>) {
        self.tuples.iter().for_each(|tuple| tuple.write(sealer));
        sealer.bare("af:p-id", self.affiliation_request.as_ref());
        sealer.bare("fa:p-id-fa", self.alias_request.as_ref());
    }
}
