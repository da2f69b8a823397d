//! The events on which a client reports its location (TS 24.379 F.3.3).

use std::sync::Arc;

use keyup_xmlsec::xml::Element;
use serde::{Deserialize, Serialize};

use super::{Area, Ecgi, NAMESPACE, Ncgi, Plmn, TrackingArea};
use crate::document::Secrecy::Open;
use crate::document::{Escaped, Opener, Sealer, Value, attribute, children, only};
use crate::{List, OpenError};

/// One reason to report.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Trigger {
    /// Comes back in [`Report::triggers`](super::Report::triggers).
    pub id: Arc<str>,
    /// What must happen.
    pub event: Event,
}

/// What the element of a trigger holds.
trait Argument: Sized {
    fn from(
        element: Element<'_>,
        name: &'static str,
        opener: &Opener<'_>,
    ) -> Result<Self, OpenError>;

    fn write_to(&self, sealer: &mut Sealer<'_>);
}

impl<V: Value> Argument for V {
    fn from(element: Element<'_>, name: &'static str, opener: &Opener<'_>) -> Result<V, OpenError> {
        opener.value(element, name, Open)
    }

    fn write_to(&self, sealer: &mut Sealer<'_>) {
        sealer.put(Escaped(self));
    }
}

impl Argument for Area {
    fn from(element: Element<'_>, _: &'static str, opener: &Opener<'_>) -> Result<Self, OpenError> {
        Self::read(element, opener)
    }

    fn write_to(&self, sealer: &mut Sealer<'_>) {
        self.write(sealer);
    }
}

/// Where the schema puts the element of an event.
struct Place {
    /// The child of the criteria that holds it; empty if it is such a child itself.
    group: &'static str,
    name: &'static str,
    /// How many stand directly in the group. Further ones go under its `<anyExt>`.
    direct: usize,
    read: fn(Element<'_>, &Opener<'_>) -> Result<Event, OpenError>,
}

const MANY: usize = usize::MAX;

/// Defines the events, each as `Variant(argument: Type) "name" direct`, in the schema's order.
macro_rules! events {
    ($($group:literal {
        $($(#[$doc:meta])* $variant:ident $(($argument:ident: $type:ty))?
        $name:literal $direct:expr,)*
    })*) => {
        /// What makes a client report.
        #[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
        #[non_exhaustive]
        pub enum Event {
            $($($(#[$doc])* $variant $(($type))?,)*)*
        }

        const PLACES: &[Place] = &[$($(Place {
            group: $group,
            name: $name,
            direct: $direct,
            read: |_element, _opener| {
                Ok(Event::$variant $((<$type as Argument>::from(_element, $name, _opener)?))?)
            },
        },)*)*];

        impl Event {
            fn name(&self) -> &'static str {
                match self {
                    $($(Self::$variant { .. } => $name,)*)*
                }
            }

            fn write_argument(&self, sealer: &mut Sealer<'_>) {
                match self {
                    $($(Self::$variant $(($argument))? => { $($argument.write_to(sealer))? })*)*
                }
            }
        }
    };
}

events! {
    "CellChange" {
        /// The serving cell changes.
        CellChange "AnyCellChange" 1,
        /// The client enters this LTE cell.
        EnterCell(cell: Ecgi) "EnterSpecificCell" MANY,
        /// The client leaves this LTE cell.
        ExitCell(cell: Ecgi) "ExitSpecificCell" MANY,
        /// The client enters this NR cell.
        EnterNrCell(cell: Ncgi) "EnterSpecificNRCell" 0,
        /// The client leaves this NR cell.
        ExitNrCell(cell: Ncgi) "ExitSpecificNRCell" 0,
    }
    "TrackingAreaChange" {
        /// The tracking area changes.
        TrackingAreaChange "AnyTrackingAreaChange" 1,
        /// The client enters this tracking area.
        EnterTrackingArea(area: TrackingArea) "EnterSpecificTrackingArea" MANY,
        /// The client leaves this tracking area.
        ExitTrackingArea(area: TrackingArea) "ExitSpecificTrackingArea" MANY,
    }
    "PlmnChange" {
        /// The network changes.
        PlmnChange "AnyPlmnChange" 1,
        /// The client enters this network.
        EnterPlmn(network: Plmn) "EnterSpecificPlmn" MANY,
        /// The client leaves this network.
        ExitPlmn(network: Plmn) "ExitSpecificPlmn" MANY,
    }
    "MbmsSaChange" {
        /// The MBMS service area changes.
        MbmsAreaChange "AnyMbmsSaChange" 1,
        /// The client enters this MBMS service area.
        EnterMbmsArea(area: u16) "EnterSpecificMbmsSa" 1,
        /// The client leaves this MBMS service area.
        ExitMbmsArea(area: u16) "ExitSpecificMbmsSa" 1,
    }
    "MbsfnAreaChange" {
        /// The client enters this MBSFN area.
        EnterMbsfnArea(area: u8) "EnterSpecificMbsfnArea" 1,
        /// The client leaves this MBSFN area.
        ExitMbsfnArea(area: u8) "ExitSpecificMbsfnArea" 1,
        /// The MBSFN area changes.
        MbsfnAreaChange "AnyMbsfnAreaChange" 0,
    }
    "" {
        /// So many seconds have passed. The schema allows one of these.
        Periodic(seconds: u32) "PeriodicReport" MANY,
        /// The client has moved so many metres. The schema allows one of these.
        Travelled(metres: u32) "TravelledDistance" MANY,
    }
    "McpttSignallingEvent" {
        /// The user logs on.
        LogOn "InitialLogOn" 1,
        /// The user makes a group call that is no emergency.
        GroupCall "GroupCallNonEmergency" 1,
        /// The user makes a private call that is no emergency.
        PrivateCall "PrivateCallNonEmergency" 1,
        /// A configuration arrives.
        Configured "LocationConfigurationReceived" 1,
        /// The user activates a functional alias.
        AliasActivated "FunctionalAliasActivation" 0,
        /// The user deactivates a functional alias.
        AliasDeactivated "FunctionalAliasDeactivation" 0,
    }
    "GeographicalAreaChange" {
        /// The client enters or leaves any area that it knows.
        AreaChange "AnyAreaChange" 1,
        /// The client enters this area.
        EnterArea(area: Area) "EnterSpecificAreaType" 1,
        /// The client leaves this area.
        ExitArea(area: Area) "ExitSpecificAreaType" 1,
    }
}

/// The one group that the schema requires, even when it is empty.
const REQUIRED_GROUP: &str = "GeographicalAreaChange";

pub(super) fn read(criteria: Element<'_>, opener: &Opener<'_>) -> Result<List<Trigger>, OpenError> {
    let mut triggers = Vec::new();
    for place in PLACES {
        let parent = match place.group {
            "" => Some(criteria),
            group => only(criteria, NAMESPACE, group)?,
        };
        let Some(parent) = parent else { continue };
        children::<(), ()>(parent, NAMESPACE, place.name, |element| {
            triggers.push(Trigger {
                id: opener.required_attribute(element, "TriggerId", Open)?,
                event: (place.read)(element, opener)?,
            });
            Ok(())
        })?;
    }
    Ok(triggers.into_iter().collect())
}

pub(super) fn write(triggers: &[Trigger], sealer: &mut Sealer<'_>) {
    for places in PLACES.chunk_by(|a, b| a.group == b.group) {
        let some = |direct: bool, sealer: &mut Sealer<'_>| {
            for place in places {
                let here = triggers
                    .iter()
                    .filter(|trigger| trigger.event.name() == place.name);
                for (_, trigger) in here
                    .enumerate()
                    .filter(|&(i, _)| (i < place.direct) == direct)
                {
                    let id = attribute("TriggerId", Some(&trigger.id));
                    sealer.element(place.name, id, |sealer| {
                        trigger.event.write_argument(sealer)
                    });
                }
            }
        };
        let all = |sealer: &mut Sealer<'_>| {
            some(true, sealer);
            sealer.unless_empty("anyExt", |sealer| some(false, sealer));
        };
        match places[0].group {
            "" => all(sealer),
            REQUIRED_GROUP => sealer.element(REQUIRED_GROUP, "", all),
            group => sealer.unless_empty(group, all),
        }
    }
}
