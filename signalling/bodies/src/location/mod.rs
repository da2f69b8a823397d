//! The `application/vnd.3gpp.mcptt-location-info+xml` body (TS 24.379 13, F.3).

mod configuration;
mod geography;
mod network;
mod report;
mod trigger;

use std::sync::Arc;

use keyup_xmlsec::xml::Element;
use serde::{Deserialize, Serialize};

pub use self::configuration::{Configuration, Scope, Wanted};
pub use self::geography::{Area, Point, Position};
pub use self::network::{Ecgi, Ncgi, NetworkCode, Plmn, TrackingArea};
pub use self::report::{Report, ReportType};
pub use self::trigger::{Event, Trigger};
use crate::document::Secrecy::Open;
use crate::document::{Body, Escaped, Opener, Sealer, Value, attribute, children, only};
use crate::{List, OpenError};

const NAMESPACE: &str = "urn:3gpp:ns:mcpttLocationInfo:1.0";

/// A location body. It usually holds one of the three.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Location {
    /// Tells a client what to report, and when.
    pub configuration: Option<Arc<Configuration>>,
    /// Asks for a report now.
    pub request: Option<Request>,
    /// Where users are. A client sends one.
    pub reports: List<Report>,
}

/// A request for a report.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Request {
    /// Comes back as the [`Report::id`].
    pub id: Arc<str>,
    /// Whether a server must ask the client, rather than reply with what it knows.
    pub refresh: bool,
}

impl From<Configuration> for Location {
    fn from(configuration: Configuration) -> Self {
        let configuration = Some(Arc::new(configuration));
        Self {
            configuration,
            ..Self::default()
        }
    }
}

impl From<Request> for Location {
    fn from(request: Request) -> Self {
        let request = Some(request);
        Self {
            request,
            ..Self::default()
        }
    }
}

impl From<Report> for Location {
    fn from(report: Report) -> Self {
        let reports = [report].into();
        Self {
            reports,
            ..Self::default()
        }
    }
}

/// Writes the element `name` around `holder`, encrypted where confidentiality is on.
fn sensitive(sealer: &mut Sealer<'_>, name: &str, holder: &str, value: Option<&impl Value>) {
    if let Some(value) = value {
        sealer.sensitive(NAMESPACE, name, holder, (">", Escaped(value)));
    }
}

impl Body for Location {
    const CONTENT_TYPE: &str = "application/vnd.3gpp.mcptt-location-info+xml";
    const NAMESPACE: &str = NAMESPACE;
    const ROOT: &str = "location-info";

    fn read(root: Element<'_>, opener: &Opener<'_>) -> Result<Self, OpenError> {
        let configuration = only(root, NAMESPACE, "Configuration")?
            .map(|element| Configuration::read(element, opener).map(Arc::new));
        let request = only(root, NAMESPACE, "Request")?.map(|request| {
            Ok::<_, OpenError>(Request {
                id: opener.required_attribute(request, "RequestId", Open)?,
                refresh: opener.attribute(request, "refresh", Open)?.unwrap_or(false),
            })
        });
        Ok(Self {
            configuration: configuration.transpose()?,
            request: request.transpose()?,
            reports: children(root, NAMESPACE, "Report", |report| {
                Report::read(report, opener)
            })?,
        })
    }

    fn write(&self, sealer: &mut Sealer<'_>) {
        if let Some(configuration) = &self.configuration {
            configuration.write(sealer);
        }
        if let Some(request) = &self.request {
            let refresh = attribute("refresh", request.refresh.then_some(&true));
            sealer.put((
                "<Request",
                attribute("RequestId", Some(&request.id)),
                refresh,
                "/>",
            ));
        }
        self.reports.iter().for_each(|report| report.write(sealer));
    }
}
