//! What a request asks about emergencies, imminent perils and alerts.

use keyup_bodies::{Allow, McpttId, McpttInfo, Refusal, ResourcePriority, Ruleset, Warning};
use keyup_floor::server::{CallKind, Standing};
use keyup_sip::Status;
use serde::{Deserialize, Serialize};

use crate::Priorities;
use crate::requests::Denial;

/// How urgent a call is.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Priority {
    /// Neither of the others.
    #[default]
    Normal,
    /// Somebody is about to be in danger.
    ImminentPeril,
    /// Somebody is.
    Emergency,
}

impl Priority {
    pub(crate) fn resource_priority(self, values: &Priorities) -> ResourcePriority {
        match self {
            Self::Normal => values.normal,
            Self::ImminentPeril => values.imminent_peril,
            Self::Emergency => values.emergency,
        }
    }

    pub(crate) fn call_kind(self, broadcast: bool) -> CallKind {
        match self {
            Self::Normal if broadcast => CallKind::Broadcast,
            Self::Normal => CallKind::Normal,
            Self::ImminentPeril => CallKind::ImminentPeril,
            Self::Emergency => CallKind::Emergency,
        }
    }

    pub(crate) fn of(kind: CallKind) -> Self {
        match kind {
            CallKind::Emergency => Self::Emergency,
            CallKind::ImminentPeril => Self::ImminentPeril,
            _ => Self::Normal,
        }
    }

    pub(crate) fn standing(self) -> Standing {
        match self {
            Self::Normal => Standing::Ordinary,
            Self::ImminentPeril => Standing::ImminentPeril,
            Self::Emergency => Standing::Emergency,
        }
    }

    /// The indicator that says whether this priority holds.
    pub(crate) fn flag(self, holds: bool) -> Flags {
        Flags {
            emergency: (self == Self::Emergency).then_some(holds),
            imminent_peril: (self == Self::ImminentPeril).then_some(holds),
            alert: None,
        }
    }
}

/// `<emergency-ind>`, `<imminentperil-ind>` and `<alert-ind>`, as the server sends them.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Flags {
    pub(crate) emergency: Option<bool>,
    pub(crate) imminent_peril: Option<bool>,
    pub(crate) alert: Option<bool>,
}

impl Flags {
    pub(crate) fn with_alert(self, alert: Option<bool>) -> Self {
        Self { alert, ..self }
    }

    pub(crate) fn of(info: &McpttInfo) -> Self {
        Self {
            emergency: info.emergency,
            imminent_peril: info.imminent_peril,
            alert: info.alert,
        }
    }

    /// The priority that they say holds.
    pub(crate) fn priority(self) -> Priority {
        match (self.emergency, self.imminent_peril) {
            (Some(true), _) => Priority::Emergency,
            (_, Some(true)) => Priority::ImminentPeril,
            _ => Priority::Normal,
        }
    }

    pub(crate) fn is_empty(self) -> bool {
        self == Self::default()
    }

    pub(crate) fn info(self) -> McpttInfo {
        McpttInfo {
            emergency: self.emergency,
            imminent_peril: self.imminent_peril,
            alert: self.alert,
            ..McpttInfo::default()
        }
    }

    /// 403 with these flags as the true state (TS 24.379 6.3.3.1.14).
    pub(crate) fn forbid(self) -> Denial {
        Denial::with_info(Status::FORBIDDEN, self.info())
    }
}

/// The change of priority that a request asks for.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Wish {
    #[default]
    None,
    Raise(Priority),
    Cancel(Priority),
}

/// Whose priority is at stake, which decides the permissions that count.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Scope {
    Private,
    Group,
}

/// The priority parameters of a request, with the permissions of its sender.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Urge {
    pub(crate) wish: Wish,
    /// Whether an alert is to be raised or cancelled.
    pub(crate) alert: Option<bool>,
    /// Whose alert is to be cancelled, if not the sender's.
    pub(crate) originated_by: Option<McpttId>,
    /// Whom the request names as its sender. It counts only from another group's function.
    pub(crate) speaker: Option<McpttId>,
    /// What Resource-Priority claims.
    pub(crate) claim: Priority,
    pub(crate) allow: Ruleset,
}

/// What becomes of the alert in a request that is otherwise accepted.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum AlertOutcome {
    Unchanged,
    Set(bool),
    /// The sender may not do so, and is told that the alert is still this.
    Kept(bool),
}

impl AlertOutcome {
    pub(crate) fn change(self) -> Option<bool> {
        match self {
            Self::Set(raised) => Some(raised),
            _ => None,
        }
    }

    /// What the INFO after warning 149 says (TS 24.379 6.3.3.1.18).
    pub(crate) fn correction(self) -> Flags {
        match self {
            Self::Kept(raised) => Flags::default().with_alert(Some(raised)),
            _ => Flags::default(),
        }
    }
}

impl Urge {
    /// Reads an INVITE, a re-INVITE or a REFER, and validates it (TS 24.379 6.3.3.1.17).
    pub(crate) fn of_call(
        info: &McpttInfo,
        header: Option<ResourcePriority>,
        values: &Priorities,
        allow: Ruleset,
    ) -> Result<Self, Refusal> {
        let mut urge = match (info.emergency, info.imminent_peril, info.alert) {
            (Some(true), None, Some(_))
            | (Some(false), None, _)
            | (None, Some(_), None)
            | (None, None, None | Some(false)) => Self::of_alert(info, allow),
            _ => return Err(Refusal::forbidden(Warning::InvalidCombination)),
        };
        // Beside anything but a cancellation, a false `<alert-ind>` only says that none is raised.
        if !matches!(urge.wish, Wish::Cancel(_)) {
            urge.alert = urge.alert.filter(|&raised| raised);
        }
        urge.claim = [Priority::Emergency, Priority::ImminentPeril]
            .into_iter()
            .find(|priority| header == Some(priority.resource_priority(values)))
            .unwrap_or_default();
        Ok(urge)
    }

    /// Reads a MESSAGE (TS 24.379 12.1).
    pub(crate) fn of_alert(info: &McpttInfo, allow: Ruleset) -> Self {
        Self {
            wish: match (info.emergency, info.imminent_peril) {
                (Some(true), _) => Wish::Raise(Priority::Emergency),
                (Some(false), _) => Wish::Cancel(Priority::Emergency),
                (None, Some(true)) => Wish::Raise(Priority::ImminentPeril),
                (None, Some(false)) => Wish::Cancel(Priority::ImminentPeril),
                (None, None) => Wish::None,
            },
            alert: info.alert,
            originated_by: info.originated_by.clone(),
            speaker: info.calling_user.clone(),
            claim: Priority::Normal,
            allow,
        }
    }

    /// The request as it is passed on, without an alert that its sender may not raise or cancel.
    pub(crate) fn info(&self) -> McpttInfo {
        let alert = self.alert_outcome().change();
        let flags = match self.wish {
            Wish::Raise(Priority::Emergency) => Priority::Emergency
                .flag(true)
                .with_alert(alert.or(Some(false))),
            Wish::Raise(priority) => priority.flag(true),
            Wish::Cancel(priority) => priority.flag(false).with_alert(alert),
            Wish::None => Flags::default().with_alert(alert),
        };
        McpttInfo {
            originated_by: self.originated_by.clone().filter(|_| alert == Some(false)),
            ..flags.info()
        }
    }

    /// The priority that is asked for.
    pub(crate) fn raised(&self) -> Priority {
        match self.wish {
            Wish::Raise(priority) => priority,
            _ => Priority::Normal,
        }
    }

    /// TS 24.379 6.3.3.1.13.2, 6.3.3.1.13.4 to 6.3.3.1.13.6: whether the profile allows the wish.
    pub(crate) fn is_allowed(&self, scope: Scope) -> bool {
        use Priority::Emergency;
        self.allow.contains(match (scope, self.wish) {
            (_, Wish::None) => return true,
            (Scope::Private, Wish::Raise(Emergency)) => Allow::EmergencyPrivateCall,
            (Scope::Private, Wish::Cancel(Emergency)) => Allow::CancelPrivateEmergencyCall,
            (Scope::Private, _) => return false,
            (Scope::Group, Wish::Raise(Emergency)) => Allow::EmergencyGroupCall,
            (Scope::Group, Wish::Cancel(Emergency)) => Allow::CancelGroupEmergency,
            (Scope::Group, Wish::Raise(_)) => Allow::ImminentPerilCall,
            (Scope::Group, Wish::Cancel(_)) => Allow::CancelImminentPeril,
        })
    }

    /// The refusal of the wish, which tells the client the state to return to.
    pub(crate) fn denial(&self) -> Denial {
        match self.wish {
            Wish::Cancel(priority) => {
                let alert = self.alert_outcome().correction().alert;
                priority.flag(true).with_alert(alert)
            }
            _ => {
                let alert = (self.raised() == Priority::Emergency).then_some(false);
                self.raised().flag(false).with_alert(alert)
            }
        }
        .forbid()
    }

    /// Authorises the wish and the Resource-Priority for a call whose priority is `current`.
    pub(crate) fn authorise(&self, scope: Scope, current: Priority) -> Result<(), Denial> {
        if !self.is_allowed(scope) {
            return Err(self.denial());
        }
        let entitled = match self.wish {
            Wish::Cancel(priority) if priority == current => Priority::Normal,
            _ => current.max(self.raised()),
        };
        if self.claim > entitled {
            return Err(Refusal::status(Status::FORBIDDEN).into());
        }
        Ok(())
    }

    /// TS 24.379 6.3.3.1.13.1, 6.3.3.1.13.3
    pub(crate) fn alert_outcome(&self) -> AlertOutcome {
        let Some(raise) = self.alert else {
            return AlertOutcome::Unchanged;
        };
        let needed = match raise {
            true => Allow::ActivateEmergencyAlert,
            false => Allow::CancelEmergencyAlert,
        };
        match self.allow.contains(needed) {
            true => AlertOutcome::Set(raise),
            false => AlertOutcome::Kept(!raise),
        }
    }
}
