//! The names of users, groups and clients, each with a type of its own.

use std::borrow::Borrow;
use std::fmt;
use std::str::FromStr;
use std::sync::Arc;

use keyup_sip::{InvalidUri, Piece, Scheme, Uri};
use serde::{Deserialize, Serialize};

/// A floor control field carries an identity behind a length of one byte (TS 24.380 8.2.3.6).
const MAX_LENGTH: usize = 255;

/// Why text is not an identity.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum InvalidIdentity {
    /// It is no URI.
    #[error(transparent)]
    Uri(#[from] InvalidUri),
    /// It is a URI of another kind.
    #[error("expected a sip:, sips: or tel: URI")]
    Scheme,
    /// Its canonical form is longer than 255 bytes.
    #[error("an identity may have at most {MAX_LENGTH} bytes")]
    TooLong,
    /// It is an encrypted URI, which only stands for an identity.
    #[error("the domain is reserved for encrypted URIs")]
    Encrypted,
    /// A client ID is empty, or holds something other than visible ASCII.
    #[error("expected visible ASCII without spaces, such as urn:uuid:…")]
    ClientId,
}

fn canonical(uri: &Uri<'_>) -> Result<Arc<str>, InvalidIdentity> {
    if !matches!(uri.scheme(), Scheme::Sip | Scheme::Sips | Scheme::Tel) {
        return Err(InvalidIdentity::Scheme);
    }
    match &*uri.address_of_record() {
        text if text.len() > MAX_LENGTH => Err(InvalidIdentity::TooLong),
        text if keyup_xmlsec::is_encrypted_uri(text) => Err(InvalidIdentity::Encrypted),
        text => Ok(text.into()),
    }
}

/// A name that is shared when it is cloned, and that a table can look up by `&str`.
macro_rules! name {
    ($(#[$doc:meta])* $name:ident) => {
        $(#[$doc])*
        #[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
        pub struct $name(Arc<str>);

        impl $name {
            /// The canonical form: at most 255 bytes of visible ASCII.
            pub fn as_str(&self) -> &str {
                &self.0
            }
        }

        impl From<$name> for Arc<str> {
            fn from(name: $name) -> Self {
                name.0
            }
        }

        impl Borrow<str> for $name {
            fn borrow(&self) -> &str {
                &self.0
            }
        }

        impl FromStr for $name {
            type Err = InvalidIdentity;

            fn from_str(text: &str) -> Result<Self, InvalidIdentity> {
                Self::parse(text)
            }
        }

        impl fmt::Display for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.pad(&self.0)
            }
        }

        impl serde::Serialize for $name {
            fn serialize<S: serde::Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
                to.serialize_str(&self.0)
            }
        }

        impl<'de> serde::Deserialize<'de> for $name {
            fn deserialize<D: serde::Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
                Self::parse(&String::deserialize(from)?).map_err(serde::de::Error::custom)
            }
        }

        impl Piece for $name {
            fn put(&self, out: &mut Vec<u8>) {
                self.as_str().put(out);
            }
        }
    };
}

macro_rules! uris {
    ($($(#[$doc:meta])* $name:ident,)*) => {$(
        name!($(#[$doc])* $name);

        impl $name {
            /// Reads a `sip:`, `sips:` or `tel:` URI. Every spelling of one
            /// [address of record](Uri::address_of_record) gives the same value.
            pub fn parse(text: &str) -> Result<Self, InvalidIdentity> {
                Self::from_uri(&Uri::parse(text)?)
            }

            /// Like [`parse`](Self::parse), for a URI that has been read already.
            pub fn from_uri(uri: &Uri<'_>) -> Result<Self, InvalidIdentity> {
                canonical(uri).map(Self)
            }
        }
    )*};
}

uris! {
    /// A user, as the MCPTT service knows it. It is hidden from the SIP core.
    McpttId,
    /// An MCPTT group.
    GroupId,
    /// A role that users take on, such as the driver of one train.
    FunctionalAlias,
    /// A user or a service, as the SIP core knows it.
    PublicIdentity,
    /// A user, a group or a functional alias, where only the procedure can tell which.
    Target,
}

macro_rules! targets {
    ($($name:ident $convert:ident,)*) => {$(
        impl Target {
            #[doc = concat!("This target as a [`", stringify!($name), "`], whether or not one exists.")]
            pub fn $convert(&self) -> $name {
                $name(self.0.clone())
            }
        }

        impl From<$name> for Target {
            fn from(identity: $name) -> Self {
                Self(identity.0)
            }
        }
    )*};
}

targets! {
    McpttId to_user,
    GroupId to_group,
    FunctionalAlias to_alias,
}

name! {
    /// One of a user's devices (TS 24.379 4.10).
    ClientId
}

impl ClientId {
    /// Reads a client ID. It should be a UUID URN, whose case does not count (RFC 4122 3); any
    /// other is kept as it is.
    pub fn parse(text: &str) -> Result<Self, InvalidIdentity> {
        if text.len() > MAX_LENGTH {
            return Err(InvalidIdentity::TooLong);
        }
        if text.is_empty() || !text.bytes().all(|byte| byte.is_ascii_graphic()) {
            return Err(InvalidIdentity::ClientId);
        }
        Ok(Self(match text.get(..9) {
            Some(urn) if urn.eq_ignore_ascii_case("urn:uuid:") => text.to_ascii_lowercase().into(),
            _ => text.into(),
        }))
    }
}

/// The token by which a client proves its MCPTT ID (TS 33.180 B.2.2). `Debug` does not show it.
#[derive(Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct AccessToken(Arc<str>);

impl AccessToken {
    /// A token with this text, which is not checked here.
    pub fn new(text: &str) -> Self {
        Self(text.into())
    }

    /// The secret text.
    pub fn expose(&self) -> &str {
        &self.0
    }
}

impl fmt::Debug for AccessToken {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("AccessToken(..)")
    }
}

#[cfg(test)]
mod tests {
    use std::collections::HashSet;

    use super::*;

    #[test]
    fn spellings_of_one_identity_are_equal() {
        for (written, canonical) in [
            ("SIP:alice@Example.ORG", "sip:alice@example.org"),
            (
                "sip:%61lice@example.org;user=ip?a=b",
                "sip:alice@example.org",
            ),
            ("sip:Alice@example.org", "sip:Alice@example.org"),
            ("sips:alice@example.org", "sips:alice@example.org"),
            ("tel:+1-555-0100", "tel:+15550100"),
        ] {
            assert_eq!(McpttId::parse(written).unwrap().as_str(), canonical);
            assert_eq!(McpttId::parse(written), McpttId::parse(canonical));
        }
    }

    #[test]
    fn error_names_the_cause() {
        let of_length = |length: usize| format!("sip:{}@h", "a".repeat(length - 6));
        assert!(GroupId::parse(&of_length(255)).is_ok());
        for (text, error) in [
            ("fire", InvalidIdentity::Uri(InvalidUri::Scheme)),
            ("sip:@example.org", InvalidIdentity::Uri(InvalidUri::User)),
            ("mailto:fire@example.org", InvalidIdentity::Scheme),
            (&of_length(256), InvalidIdentity::TooLong),
            (
                "sip:x@mc1-encryption.3gppnetwork.org",
                InvalidIdentity::Encrypted,
            ),
        ] {
            assert_eq!(GroupId::parse(text), Err(error), "{text}");
        }
        assert!(GroupId::parse("sip:a@h\r\nVia: x").is_err());
    }

    #[test]
    fn table_is_searched_by_text() {
        let users = HashSet::from([McpttId::parse("sip:alice@Example.org").unwrap()]);
        assert!(users.contains("sip:alice@example.org"));
    }

    #[test]
    fn target_converts_without_a_copy() {
        let group = GroupId::parse("sip:fire@example.org").unwrap();
        let back = Target::from(group.clone()).to_group();
        assert!(std::ptr::eq(back.as_str(), group.as_str()));
    }

    #[test]
    fn only_a_uuid_client_id_loses_its_case() {
        assert_eq!(
            ClientId::parse("URN:UUID:AB-12").unwrap().as_str(),
            "urn:uuid:ab-12"
        );
        assert_eq!(ClientId::parse("Radio-7").unwrap().as_str(), "Radio-7");
        for text in ["", "a b", "é"] {
            assert_eq!(ClientId::parse(text), Err(InvalidIdentity::ClientId));
        }
        assert_eq!(
            ClientId::parse(&"a".repeat(256)),
            Err(InvalidIdentity::TooLong)
        );
    }

    #[test]
    fn debug_hides_a_token() {
        assert_eq!(
            format!("{:?}", AccessToken::new("secret")),
            "AccessToken(..)"
        );
    }
}
