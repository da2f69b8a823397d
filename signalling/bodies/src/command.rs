//! The `application/vnd.3gpp.mcptt-affiliation-command+xml` body (TS 24.379 F.4).

use keyup_xmlsec::xml::Element;
use serde::{Deserialize, Serialize};

use crate::document::Secrecy::Sensitive;
use crate::document::{Body, Opener, Sealer, children, only};
use crate::{GroupId, List, OpenError};

/// What one user asks another to change in its affiliations (TS 24.379 9.2.1.4).
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct AffiliationCommand {
    /// The groups to affiliate to.
    pub affiliate: List<GroupId>,
    /// The groups to leave.
    pub deaffiliate: List<GroupId>,
}

impl Body for AffiliationCommand {
    const CONTENT_TYPE: &str = "application/vnd.3gpp.mcptt-affiliation-command+xml";
    const NAMESPACE: &str = "urn:3gpp:ns:affiliationCommand:1.0";
    const ROOT: &str = "command-list";

    fn read(root: Element<'_>, opener: &Opener<'_>) -> Result<Self, OpenError> {
        let group = |element| opener.value(element, "group", Sensitive);
        let groups = |name| match only(root, Self::NAMESPACE, name)? {
            Some(command) => children(command, Self::NAMESPACE, "group", group),
            None => Ok(List::default()),
        };
        Ok(Self {
            affiliate: groups("affiliate")?,
            deaffiliate: groups("de-affiliate")?,
        })
    }

    fn write(&self, sealer: &mut Sealer<'_>) {
        for (name, groups) in [
            ("affiliate", &self.affiliate),
            ("de-affiliate", &self.deaffiliate),
        ] {
            sealer.unless_empty(name, |sealer| {
                groups
                    .iter()
                    .for_each(|group| sealer.uri_element("group", Some(group)));
            });
        }
    }
}
