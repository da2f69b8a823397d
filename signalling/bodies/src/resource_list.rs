//! The `application/resource-lists+xml` body (RFC 4826 3, RFC 5366, RFC 5368).

use std::borrow::Cow;
use std::sync::Arc;

use keyup_xmlsec::is_encrypted_uri;
use keyup_xmlsec::xml::Element;
use serde::{Deserialize, Serialize};
use smallvec::SmallVec;

use crate::document::{Body, Opener, Sealer, Secrecy};
use crate::{OpenError, Referral, Target};

const NAMESPACE: &str = "urn:ietf:params:xml:ns:resource-lists";

/// The users, groups or functional aliases that a request names.
///
/// Lists, nested ones too, are read as one. References to lists elsewhere (`<entry-ref>` and
/// `<external>`) are not followed.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct ResourceList {
    entries: SmallVec<[(Target, Option<Arc<Referral>>); 1]>,
}

/// As its targets. What a REFER asks of each is left out.
impl Serialize for ResourceList {
    fn serialize<S: serde::Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        to.collect_seq(self.entries.iter().map(|(target, _)| target))
    }
}

impl<'de> Deserialize<'de> for ResourceList {
    fn deserialize<D: serde::Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        Ok(Vec::<Target>::deserialize(from)?.into_iter().collect())
    }
}

impl ResourceList {
    /// The value of Refer-To that points to the list in sealed [`Bodies`](crate::Bodies).
    pub const REFER_TO: &str = "<cid:list@mcptt.invalid>";

    /// A list of one entry.
    pub fn of(target: impl Into<Target>) -> Self {
        Self::from_iter([target])
    }

    /// The list of a REFER, which asks for the same request to each of `targets`.
    pub fn referring<T: Into<Target>>(
        targets: impl IntoIterator<Item = T>,
        referral: Referral,
    ) -> Self {
        let referral = Arc::new(referral);
        let entry = |target: T| (target.into(), Some(referral.clone()));
        Self {
            entries: targets.into_iter().map(entry).collect(),
        }
    }

    /// The entries in the order of the document, repeated ones included.
    pub fn entries(&self) -> impl ExactSizeIterator<Item = &Target> + Clone {
        self.entries.iter().map(|(target, _)| target)
    }

    /// The entries, each with what the headers of its URI ask for, if it has any.
    pub fn referrals(&self) -> impl ExactSizeIterator<Item = (&Target, Option<&Referral>)> + Clone {
        self.entries
            .iter()
            .map(|(target, referral)| (target, referral.as_deref()))
    }

    /// The entry, if there is exactly one.
    pub fn sole(&self) -> Option<&Target> {
        self.entries().next().filter(|_| self.entries.len() == 1)
    }

    fn read_list(&mut self, list: Element<'_>, opener: &Opener<'_>) -> Result<(), OpenError> {
        list.children()
            .try_for_each(|child| match (child.namespace(), child.name()) {
                (NAMESPACE, "list") => self.read_list(child, opener),
                (NAMESPACE, "entry") => self.read_entry(child, opener),
                _ => opener.skip(child),
            })
    }

    fn read_entry(&mut self, entry: Element<'_>, opener: &Opener<'_>) -> Result<(), OpenError> {
        if self.entries.len() >= opener.hop.limits.list_entries {
            return Err(OpenError::TooManyEntries);
        }
        let uri = entry.attribute("uri").ok_or(OpenError::Value("entry"))?;
        let mut inner = Opener {
            hop: opener.hop,
            referrals: false,
        };

        // We encrypt the identity and the nested values apart (6.6.2.1). Some peers encrypt the
        // URI with its headers, and then all that is in it was confidential.
        let (address, headers) = split_headers(uri);
        let (uri, secrecy) = match is_encrypted_uri(address) && headers.is_none() {
            true => {
                inner.hop.protection.confidentiality = false;
                (Cow::Owned(opener.key()?.decrypt_uri(uri)?), Secrecy::Open)
            }
            false => (Cow::Borrowed(uri), Secrecy::Sensitive),
        };
        let (address, headers) = split_headers(&uri);

        let target = opener.text(address, "entry", secrecy)?;
        let headers = headers.filter(|_| opener.referrals);
        let referral = headers
            .map(|headers| Referral::read(headers, &inner))
            .transpose()?;
        self.entries.push((target, referral.map(Arc::new)));
        opener.skip(entry)
    }
}

/// A URI before and after the `?` of its headers. A user part may hold a `?` of its own.
fn split_headers(uri: &str) -> (&str, Option<&str>) {
    let host = uri.find('@').unwrap_or(0);
    match uri[host..].find('?') {
        Some(mark) => (&uri[..host + mark], Some(&uri[host + mark + 1..])),
        None => (uri, None),
    }
}

impl<T: Into<Target>> FromIterator<T> for ResourceList {
    fn from_iter<I: IntoIterator<Item = T>>(targets: I) -> Self {
        Self {
            entries: targets
                .into_iter()
                .map(|target| (target.into(), None))
                .collect(),
        }
    }
}

impl Body for ResourceList {
    const CONTENT_TYPE: &str = "application/resource-lists+xml";
    const DISPOSITION: Option<&str> = Some("recipient-list");
    const NAMESPACE: &str = NAMESPACE;
    const ROOT: &str = "resource-lists";

    fn read(root: Element<'_>, opener: &Opener<'_>) -> Result<Self, OpenError> {
        let mut list = Self::default();
        list.read_list(root, opener)?;
        Ok(list)
    }

    fn write(&self, sealer: &mut Sealer<'_>) {
        sealer.element("list", "", |sealer| {
            for (target, referral) in self.referrals() {
                sealer.put("<entry uri=\"");
                sealer.uri(target);
                if let Some(referral) = referral {
                    referral.write(sealer);
                }
                sealer.put("\"/>");
            }
        });
    }
}
