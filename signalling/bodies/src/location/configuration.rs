//! What a client is to report, and when (TS 24.379 13.2.2).

use keyup_xmlsec::xml::Element;
use serde::{Deserialize, Serialize};

use super::{NAMESPACE, Trigger, trigger};
use crate::document::Secrecy::Open;
use crate::document::{Opener, Sealer, attribute, children, only, words};
use crate::{List, OpenError};

const ORDINARY: &str = "NonEmergencyLocationInformation";
const EMERGENCY: &str = "EmergencyLocationInformation";
const TRIGGERS: &str = "TriggeringCriteria";
const EMERGENCY_TRIGGERS: &str = "EmergencyTriggeringCriteria";

words! {
    /// What becomes of a client's earlier configuration.
    #[derive(Default)]
    Scope {
        /// It is replaced.
        #[default]
        Full = "Full",
        /// It is added to.
        Update = "Update",
    }
}

/// A client's location reporting. The default reports nothing.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Configuration {
    /// Whether this is all of it.
    pub scope: Scope,
    /// What a report holds.
    pub wanted: Option<Wanted>,
    /// What a report holds in an emergency.
    pub wanted_in_emergency: Option<Wanted>,
    /// When to report. They are read in the order of [`Event`](super::Event).
    pub triggers: List<Trigger>,
    /// When to report in an emergency.
    pub emergency_triggers: List<Trigger>,
}

/// Defines [`Wanted`] from its empty elements, in the schema's order.
macro_rules! wanted {
    ($([$($(#[$doc:meta])* $field:ident $name:literal,)*])*) => {
        /// The parts of a [`Report`](super::Report) that are asked for.
        #[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
        pub struct Wanted {
            /// The seconds that must pass between two reports. Less than 1 is sent as 1.
            pub minimum_interval: u32,
            $($($(#[$doc])* pub $field: bool,)*)*
        }

        impl Wanted {
            fn read(element: Element<'_>, opener: &Opener<'_>) -> Result<Self, OpenError> {
                let has = |name| {
                    children(element, NAMESPACE, name, Ok).map(|all: Vec<_>| !all.is_empty())
                };
                let interval = opener.required_child(element, "minimumIntervalLength", Open);
                Ok(Self {
                    minimum_interval: interval?,
                    $($($field: has($name)?,)*)*
                })
            }

            /// The elements before the interval, and those under `<anyExt>`.
            fn elements(&self) -> [String; 2] {
                [$([$(if self.$field { concat!("<", $name, "/>") } else { "" },)*].concat(),)*]
            }
        }
    };
}

wanted! {
    [
        /// The serving LTE cell.
        serving_cell "ServingEcgi",
        /// The other LTE cells.
        neighbouring_cells "NeighbouringEcgi",
        /// The MBMS service area.
        mbms_area "MbmsSaId",
        /// The MBSFN area.
        mbsfn_area "MbsfnArea",
        /// The coordinates.
        position "GeographicalCoordinate",
    ]
    [
        /// The serving NR cell.
        serving_nr_cell "ServingNcgi",
        /// The other NR cells.
        neighbouring_nr_cells "NeighbouringNcgi",
        /// The velocity.
        velocity "R_BearingAndSpeed",
    ]
}

impl Wanted {
    fn write(&self, sealer: &mut Sealer<'_>) {
        let [basic, extensions] = self.elements();
        sealer.put(basic);
        sealer.bare("minimumIntervalLength", Some(&self.minimum_interval.max(1)));
        sealer.unless_empty("anyExt", |sealer| sealer.put(extensions));
    }
}

impl Configuration {
    pub(super) fn read(element: Element<'_>, opener: &Opener<'_>) -> Result<Self, OpenError> {
        let wanted = |name| {
            only(element, NAMESPACE, name)?
                .map(|e| Wanted::read(e, opener))
                .transpose()
        };
        let triggers = |name| match only(element, NAMESPACE, name)? {
            Some(criteria) => trigger::read(criteria, opener),
            None => Ok(List::default()),
        };
        Ok(Self {
            scope: opener
                .attribute(element, "ConfigScope", Open)?
                .unwrap_or_default(),
            wanted: wanted(ORDINARY)?,
            wanted_in_emergency: wanted(EMERGENCY)?,
            triggers: triggers(TRIGGERS)?,
            emergency_triggers: triggers(EMERGENCY_TRIGGERS)?,
        })
    }

    pub(super) fn write(&self, sealer: &mut Sealer<'_>) {
        sealer.element(
            "Configuration",
            attribute("ConfigScope", Some(&self.scope)),
            |sealer| {
                for (name, wanted) in [
                    (ORDINARY, self.wanted),
                    (EMERGENCY, self.wanted_in_emergency),
                ] {
                    sealer.unless_empty(name, |sealer| wanted.iter().for_each(|w| w.write(sealer)));
                }
                sealer.element(TRIGGERS, "", |sealer| {
                    trigger::write(&self.triggers, sealer)
                });
                if !self.emergency_triggers.is_empty() {
                    sealer.element("anyExt", "", |sealer| {
                        sealer.element(EMERGENCY_TRIGGERS, "", |s| {
                            trigger::write(&self.emergency_triggers, s)
                        });
                    });
                }
            },
        );
    }
}
