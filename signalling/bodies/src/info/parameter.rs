//! The forms that the elements of an mcptt-info body take.

use std::sync::Arc;

use keyup_xmlsec::xml::Element;
use serde::{Deserialize, Serialize};

use super::NAMESPACE;
use crate::document::Secrecy::{Open, Sensitive};
use crate::document::{Escaped, Octets, Opener, Sealer, Secrecy, Value, attribute, children, only};
use crate::{GroupId, List, McpttId, OpenError, Timestamp};

type Name = &'static str;

/// How the schema writes a `T`, and whether TS 24.379 4.8 protects it.
pub(super) trait Form<T> {
    fn read(name: Name, element: Element<'_>, opener: &Opener<'_>) -> Result<T, OpenError>;

    fn write(name: Name, value: &T, sealer: &mut Sealer<'_>);

    /// Takes in a further element of the same name.
    fn repeat(name: Name, _earlier: &mut T, _later: T) -> Result<(), OpenError> {
        Err(OpenError::Repeated(name))
    }
}

pub(super) fn read<T, F: Form<T>>(
    name: Name,
    element: Element<'_>,
    opener: &Opener<'_>,
    field: &mut Option<T>,
) -> Result<(), OpenError> {
    let value = F::read(name, element, opener)?;
    match field {
        Some(earlier) => F::repeat(name, earlier, value)?,
        None => *field = Some(value),
    }
    Ok(())
}

/// Defines the forms of a single value, which are all read alike.
macro_rules! single {
    ($(
        $(#[$doc:meta])*
        $form:ident, $secrecy:expr, |$name:ident, $value:ident, $sealer:ident| $write:expr;
    )*) => {$(
        $(#[$doc])*
        pub(super) struct $form;

        impl<V: Value> Form<V> for $form {
            fn read(name: Name, element: Element<'_>, opener: &Opener<'_>) -> Result<V, OpenError> {
                opener.value(element, name, $secrecy)
            }

            fn write($name: Name, $value: &V, $sealer: &mut Sealer<'_>) {
                $write
            }
        }
    )*};
}

single! {
    /// Text.
    Bare, Open, |name, value, sealer| sealer.bare(name, Some(value));
    /// A `contentType` that stays in the clear.
    Wrapped, Open, |name, value, sealer| sealer.wrapped(name, V::HOLDER, (">", Escaped(value)));
    /// A `contentType` whose content is encrypted.
    Secret, Sensitive, |name, value, sealer| {
        sealer.sensitive(NAMESPACE, name, V::HOLDER, (">", Escaped(value)))
    };
    /// An `xs:anyURI`, which takes the encrypted URI form.
    SecretUri, Sensitive, |name, value, sealer| sealer.uri_element(name, Some(value));
    /// A `selected-user-profile-indexType`.
    Index, Open, |name, value, sealer| {
        sealer.element(name, "", |sealer| sealer.bare("user-profile-index", Some(value)))
    };
}

/// One [`Secret`] element for each user.
pub(super) struct Each;

impl Form<List<McpttId>> for Each {
    fn read(
        name: Name,
        element: Element<'_>,
        opener: &Opener<'_>,
    ) -> Result<List<McpttId>, OpenError> {
        Secret::read(name, element, opener).map(|user| [user].into())
    }

    fn write(name: Name, users: &List<McpttId>, sealer: &mut Sealer<'_>) {
        users
            .iter()
            .for_each(|user| Secret::write(name, user, sealer));
    }

    fn repeat(_: Name, earlier: &mut List<McpttId>, later: List<McpttId>) -> Result<(), OpenError> {
        later.iter().for_each(|user| earlier.push(user.clone()));
        Ok(())
    }
}

/// The URI of an `EntryType`.
fn entry<V: Value>(
    entry: Element<'_>,
    opener: &Opener<'_>,
    secrecy: Secrecy,
) -> Result<V, OpenError> {
    opener.required_child(entry, "uri-entry", secrecy)
}

/// An `mcpttIdListType`.
pub(super) struct Entries;

impl Form<List<McpttId>> for Entries {
    fn read(
        _: Name,
        element: Element<'_>,
        opener: &Opener<'_>,
    ) -> Result<List<McpttId>, OpenError> {
        children(element, NAMESPACE, "entry", |e| entry(e, opener, Sensitive))
    }

    fn write(name: Name, users: &List<McpttId>, sealer: &mut Sealer<'_>) {
        sealer.element(name, "", |sealer| {
            for user in users {
                sealer.element("entry", "", |s| s.uri_element("uri-entry", Some(user)));
            }
        });
    }
}

/// An `EntryType` inside an element of its own name.
pub(super) struct Doubled;

impl Form<Arc<str>> for Doubled {
    fn read(name: Name, element: Element<'_>, opener: &Opener<'_>) -> Result<Arc<str>, OpenError> {
        entry(
            only(element, NAMESPACE, name)?.unwrap_or(element),
            opener,
            Open,
        )
    }

    fn write(name: Name, uri: &Arc<str>, sealer: &mut Sealer<'_>) {
        sealer.element(name, "", |s| {
            s.element(name, "", |s| s.bare("uri-entry", Some(uri)))
        });
    }
}

/// A group key transport payload (TS 24.481 7.7): a key, wrapped for its recipient.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct KeyTransport {
    /// Tells it from the group's other payloads.
    pub id: Arc<str>,
    /// When the key comes into use.
    pub activation: Option<Timestamp>,
    /// The temporary group that the key is for, while the group is part of one.
    pub temporary_group: Option<GroupId>,
    /// The payload, unopened.
    pub payload: Arc<[u8]>,
}

/// A `singleTypeGKTPsType`.
pub(super) struct Keys;

impl Keys {
    const NAMESPACE: Name = "urn:3gpp:ns:mcpttGKTP:1.0";
    const REGROUPED: Name = "on-network-regrouped-GKTPs";
    const GROUP: Name = "temporary-MCPTT-group-ID";

    fn under(parent: Element<'_>, opener: &Opener<'_>) -> Result<Vec<KeyTransport>, OpenError> {
        let group: Option<GroupId> = opener.attribute(parent, Self::GROUP, Sensitive)?;
        children(parent, Self::NAMESPACE, "GKTP", |key| {
            Ok(KeyTransport {
                id: opener.required_attribute(key, "id", Open)?,
                activation: opener.attribute(key, "activationtime", Open)?,
                temporary_group: group.clone(),
                payload: opener.value::<Octets<_>>(key, "GKTP", Open)?.0,
            })
        })
    }

    fn write_one(key: &KeyTransport, sealer: &mut Sealer<'_>) {
        let attributes = (
            (" xmlns=\"", Self::NAMESPACE, "\""),
            attribute("id", Some(&key.id)),
            attribute("activationtime", key.activation.as_ref()),
        );
        sealer.element("GKTP", attributes, |s| {
            s.put(Escaped(&Octets(key.payload.clone())))
        });
    }
}

impl Form<List<KeyTransport>> for Keys {
    fn read(
        _: Name,
        element: Element<'_>,
        opener: &Opener<'_>,
    ) -> Result<List<KeyTransport>, OpenError> {
        let mut keys = Self::under(element, opener)?;
        for regrouped in element.children_named(Self::NAMESPACE, Self::REGROUPED) {
            keys.extend(Self::under(regrouped, opener)?);
        }
        Ok(keys.into_iter().collect())
    }

    fn write(name: Name, keys: &List<KeyTransport>, sealer: &mut Sealer<'_>) {
        sealer.element(name, "", |sealer| {
            for key in keys.iter().filter(|key| key.temporary_group.is_none()) {
                Self::write_one(key, sealer);
            }
            for key in keys.iter().filter(|key| key.temporary_group.is_some()) {
                sealer.put(("<", Self::REGROUPED, " xmlns=\"", Self::NAMESPACE, "\""));
                sealer.uri_attribute(Self::GROUP, key.temporary_group.as_ref());
                sealer.put(">");
                Self::write_one(key, sealer);
                sealer.put(("</", Self::REGROUPED, ">"));
            }
        });
    }
}
