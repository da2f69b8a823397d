//! What a caller asks of the next hop, and the server passes on without acting on it
//! (TS 24.379 6.3.2.1.3 steps 1 and 8).

use std::sync::Arc;

use keyup_bodies::{McpttInfo, Referral, service};
use keyup_sip::{Header, Message, Writer};
use serde::{Deserialize, Serialize};

/// Bounds what one request adds to the INVITE of every callee.
const MAX_RULES: usize = 20;

#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
enum Rule {
    Accept,
    Reject,
}

impl Rule {
    fn header(self) -> Header {
        match self {
            Self::Accept => Header::AcceptContact,
            Self::Reject => Header::RejectContact,
        }
    }
}

/// Most calls have none, and then nothing is allocated.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Preferences {
    /// Accept-Contact and Reject-Contact values, but for those that every request has.
    rules: Vec<(Rule, Arc<str>)>,
    /// `<user-requested-priority>`
    pub(crate) application_priority: Option<u32>,
}

impl Preferences {
    pub(crate) fn of_invite(invite: &Message<'_>, info: &McpttInfo) -> Self {
        let rules = |rule: Rule| invite.values(rule.header()).map(move |value| (rule, value));
        let rules = rules(Rule::Accept).chain(rules(Rule::Reject));
        Self::new(rules, info)
    }

    pub(crate) fn of_referral(entry: &Referral, info: &McpttInfo) -> Self {
        let accepted = entry.accept_contact.iter();
        let accepted = accepted.map(|value| (Rule::Accept, &**value));
        let rejected = entry.reject_contact.iter();
        let rejected = rejected.map(|value| (Rule::Reject, &**value));
        Self::new(accepted.chain(rejected), info)
    }

    fn new<'a>(rules: impl Iterator<Item = (Rule, &'a str)>, info: &McpttInfo) -> Self {
        let own = rules.filter(|(_, value)| !service::ACCEPT_CONTACT.contains(value));
        Self {
            rules: (own
                .take(MAX_RULES)
                .map(|(rule, value)| (rule, value.into())))
            .collect(),
            application_priority: info.user_requested_priority,
        }
    }

    pub(crate) fn write(&self, fields: &mut Writer<'_>) {
        for (rule, value) in &self.rules {
            fields.field(rule.header(), &**value);
        }
    }
}
