//! The vocabulary of 3GPP TS 24.379: identities, bodies, profiles, groups and warnings.
//!
//! [`Bodies`] holds all the bodies of one message as owned, typed values. They are opened under the
//! protection of the [`Hop`] that they came over, and sealed under that of the next:
//!
//! ```
//! use keyup_bodies::*;
//!
//! let invite = Bodies {
//!     media: Some(MediaDescription::offer(7, Audio::new("192.0.2.1:4000".parse()?), None)),
//!     info: Some(McpttInfo { session_type: Some(SessionType::Private), ..Default::default() }),
//!     list: Some(ResourceList::of(McpttId::parse("sip:bob@example.org")?)),
//!     ..Default::default()
//! };
//! let key = Xpk::derive(KeyId::new(0x2ddd_5bf0), &[7; 16], "sip:alice@example.org");
//! let hop = Hop::new(Protection::FULL, Some(&key));
//!
//! let mut body = Vec::new();
//! let content_type = invite.seal(hop, &mut rand::rng(), &mut body)?;
//! assert!(!str::from_utf8(&body)?.contains("bob@"));
//! assert_eq!(Bodies::open(content_type.as_str(), &body, hop)?, invite);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod answer_mode;
mod command;
mod conference;
mod document;
mod envelope;
mod identity;
mod info;
mod list;
pub mod location;
mod media;
mod mikey;
mod presence;
mod priority;
mod profile;
mod referral;
mod resource_list;
pub mod service;
mod settings;
mod timestamp;
mod warning;
pub mod xcap;

pub use answer_mode::AnswerMode;
pub use command::AffiliationCommand;
pub use conference::{
    ConferenceInfo, ConferenceUser, Endpoint, EndpointStatus, Extent, MissedNotification,
};
pub use envelope::{Bodies, ContentType, Hop, Limits, OpenError, Protection, SealError};
pub use identity::{
    AccessToken, ClientId, FunctionalAlias, GroupId, InvalidIdentity, McpttId, PublicIdentity,
    Target,
};
pub use info::{
    AmbientListeningType, FloorState, ForwardingReason, KeyTransport, McpttInfo, Outcome,
    ReleaseReason, RequestType, ResponseType, SessionType, Urgency,
};
pub use keyup_sip::sdp::Direction;
pub use keyup_xmlsec::{KeyId, UriStyle, Xpk};
pub use list::List;
pub use media::{
    AmrWb, Audio, Crypto, Floor, FloorParams, KeptDescription, MediaDescription, MediaError,
    Outlines, Security, Suite,
};
pub use mikey::Mikey;
pub use presence::{AffiliationStatus, AliasStatus, Presence, Standing, Tuple};
pub use priority::{PriorityNamespace, ResourcePriority};
pub use profile::{AliasEntry, Allow, Forwarding, GroupKind, Profile, Ruleset};
pub use referral::Referral;
pub use resource_list::ResourceList;
pub use settings::{ClientSettings, PocSettings};
pub use timestamp::Timestamp;
pub use warning::{Refusal, Warning};
