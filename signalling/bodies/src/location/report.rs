//! Where a client says that it is (TS 24.379 13.3.4).

use std::sync::Arc;

use keyup_xmlsec::xml::Element;
use serde::{Deserialize, Serialize};

use super::{Ecgi, NAMESPACE, Ncgi, Position, sensitive};
use crate::document::Secrecy::{Open, Sensitive};
use crate::document::{Escaped, Octets, Opener, Sealer, Value, attribute, children, only, words};
use crate::{FunctionalAlias, List, McpttId, OpenError, Timestamp};

words! {
    /// Which part of the configuration a report follows.
    #[derive(Default)]
    ReportType {
        /// That for ordinary times.
        #[default]
        NonEmergency = "NonEmergency",
        /// That for an emergency.
        Emergency = "Emergency",
    }
}

/// One location report. Releases add fields: build it with `..Default::default()`.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Report {
    /// The ID of the [`Request`](super::Request) that this answers.
    pub id: Option<Arc<str>>,
    /// Whether the user is in an emergency.
    pub kind: ReportType,
    /// The IDs of the [`Trigger`](super::Trigger)s that fired.
    pub triggers: List<Arc<str>>,
    /// Whose location it is, when a server passes it on.
    pub user: Option<McpttId>,
    /// The functional alias under which the user acts.
    pub alias: Option<FunctionalAlias>,
    /// When the location was found.
    pub time: Option<Timestamp>,
    /// The coordinates.
    pub position: Option<Position>,
    /// The velocity, coded as in TS 23.032 8.15.
    pub velocity: Option<[u8; 7]>,
    /// The LTE cell that serves the client.
    pub serving_cell: Option<Ecgi>,
    /// The other LTE cells that it receives.
    pub neighbouring_cells: List<Ecgi>,
    /// The NR cell that serves the client.
    pub serving_nr_cell: Option<Ncgi>,
    /// The other NR cells that it receives.
    pub neighbouring_nr_cells: List<Ncgi>,
    /// Its MBMS service area.
    pub mbms_area: Option<u16>,
    /// Its MBSFN area.
    pub mbsfn_area: Option<u8>,
}

impl Report {
    pub(super) fn read(report: Element<'_>, opener: &Opener<'_>) -> Result<Self, OpenError> {
        fn all<V: Value>(
            parent: Element<'_>,
            name: &'static str,
            opener: &Opener<'_>,
        ) -> Result<List<V>, OpenError> {
            children(parent, NAMESPACE, name, |cell| {
                opener.value(cell, name, Sensitive)
            })
        }
        let current = only(report, NAMESPACE, "CurrentLocation")?;
        let current = current.ok_or(OpenError::Value("CurrentLocation"))?;
        let position = only(current, NAMESPACE, "CurrentCoordinate")?;
        let velocity = opener.child(current, "CL_BearingAndSpeed", Open)?;
        Ok(Self {
            id: opener.attribute(report, "ReportID", Open)?,
            kind: opener.required_attribute(report, "ReportType", Open)?,
            triggers: children(report, NAMESPACE, "TriggerId", |id| {
                opener.value(id, "TriggerId", Open)
            })?,
            user: opener.child(report, "mcptt-reporting-uri", Sensitive)?,
            alias: opener.child(current, "FunctionalAlias", Sensitive)?,
            time: opener.child(current, "locTimestamp", Open)?,
            position: position
                .map(|element| Position::read(element, opener))
                .transpose()?,
            velocity: velocity.map(|Octets(octets)| octets),
            serving_cell: opener.child(current, "CurrentServingEcgi", Sensitive)?,
            neighbouring_cells: all(current, "NeighbouringEcgi", opener)?,
            serving_nr_cell: opener.child(current, "CurrentServingNcgi", Sensitive)?,
            neighbouring_nr_cells: all(current, "CL_NeighbouringNcgi", opener)?,
            mbms_area: opener.child(current, "MbmsSaId", Sensitive)?,
            mbsfn_area: opener.child(current, "MbsfnArea", Sensitive)?,
        })
    }

    pub(super) fn write(&self, sealer: &mut Sealer<'_>) {
        let attributes = (
            attribute("ReportID", self.id.as_ref()),
            attribute("ReportType", Some(&self.kind)),
        );
        sealer.element("Report", attributes, |sealer| {
            self.triggers
                .iter()
                .for_each(|id| sealer.bare("TriggerId", Some(id)));
            sealer.uri_element("mcptt-reporting-uri", self.user.as_ref());
            sealer.element("CurrentLocation", "", |sealer| {
                self.write_location(sealer);
                sealer.unless_empty("anyExt", |sealer| self.write_extensions(sealer));
            });
        });
    }

    fn write_location(&self, sealer: &mut Sealer<'_>) {
        // The schema gives these two the types of triggers, which must have an ID.
        const NO_TRIGGER: &str = " TriggerId=\"\">";
        sensitive(
            sealer,
            "CurrentServingEcgi",
            "Ecgi",
            self.serving_cell.as_ref(),
        );
        for cell in &self.neighbouring_cells {
            sensitive(sealer, "NeighbouringEcgi", "Ecgi", Some(cell));
        }
        if let Some(area) = self.mbms_area {
            sealer.sensitive(NAMESPACE, "MbmsSaId", "SaId", (NO_TRIGGER, area));
        }
        if let Some(area) = self.mbsfn_area {
            sealer.sensitive(NAMESPACE, "MbsfnArea", "MbsfnAreaId", (NO_TRIGGER, area));
        }
        if let Some(position) = &self.position {
            sealer.element("CurrentCoordinate", "", |sealer| position.write(sealer));
        }
    }

    fn write_extensions(&self, sealer: &mut Sealer<'_>) {
        let serving = self
            .serving_nr_cell
            .iter()
            .map(|cell| ("CurrentServingNcgi", cell));
        let others = self
            .neighbouring_nr_cells
            .iter()
            .map(|cell| ("CL_NeighbouringNcgi", cell));
        for (name, cell) in serving.chain(others) {
            sealer.sensitive(
                NAMESPACE,
                name,
                "anyExt",
                ("><Ncgi>", Escaped(cell), "</Ncgi>"),
            );
        }
        // The schema has no place for an encrypted velocity, so it is then left out.
        if let Some(velocity) = self
            .velocity
            .filter(|_| !sealer.hop.protection.confidentiality)
        {
            sealer.element("CL_BearingAndSpeed", "", |s| {
                s.bare("BearingAndSpeed", Some(&Octets(velocity)))
            });
        }
        sealer.bare("locTimestamp", self.time.as_ref());
        sealer.uri_element("FunctionalAlias", self.alias.as_ref());
    }
}
