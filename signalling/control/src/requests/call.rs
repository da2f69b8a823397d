//! The requests that set up, change and release calls.

use std::fmt;
use std::sync::Arc;

use keyup_bodies::location::Report as LocationReport;
use keyup_bodies::{
    AmbientListeningType, AmrWb, AnswerMode, Audio, FloorParams, Forwarding, FunctionalAlias,
    GroupId, GroupKind, McpttId, McpttInfo, MediaDescription, Mikey, PublicIdentity, Refusal,
    ReleaseReason, Security, Warning,
};
use keyup_floor::server::{Answer, Implicit};
use keyup_media::LegId;
use keyup_sip::Status;
use keyup_sip::agent::Charging;
use serde::{Deserialize, Serialize};
use smallvec::SmallVec;

use super::{Denial, DeviceId, Preferences, Radio};
use crate::arena::Key;
use crate::controlling::Call;
use crate::participating::Session;
use crate::priority::{Flags, Priority, Urge};
use crate::watch::Trace;

pub(crate) type CallKey = Key<Call>;
pub(crate) type SessionKey = Key<Session>;

/// A session's part in one call. A pre-established session has one round for each of its calls.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct PartyId {
    pub(crate) session: SessionKey,
    pub(crate) round: u32,
}

/// Who a party is.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Party {
    pub(crate) id: PartyId,
    pub(crate) radio: Radio,
    pub(crate) public_identity: PublicIdentity,
    pub(crate) leg: LegId,
}

/// The user part of an MCPTT session identity (TS 24.379 4.5): its partition, then randomness.
#[derive(Hash, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct SessionIdentity([u8; Self::LENGTH]);

impl SessionIdentity {
    const PREFIX: &[u8] = b"session-";
    const LENGTH: usize = Self::PREFIX.len() + 20;

    pub(crate) fn new<T>(owner: Key<T>, rng: &mut impl rand::Rng) -> Self {
        let mut bytes: [u8; 10] = rng.random();
        bytes[0] = owner.partition().0;
        let mut text = SmallVec::<[u8; Self::LENGTH]>::from_slice(Self::PREFIX);
        let digit = |nibble: u8| b"0123456789abcdef"[usize::from(nibble)];
        text.extend(bytes.iter().flat_map(|b| [digit(b >> 4), digit(b & 15)]));
        Self(std::array::from_fn(|i| text[i]))
    }

    pub(crate) fn parse(user: &str) -> Option<Self> {
        let bytes = user.as_bytes();
        bytes.starts_with(Self::PREFIX).then_some(())?;
        bytes.try_into().ok().map(Self)
    }

    pub(crate) fn as_str(&self) -> &str {
        str::from_utf8(&self.0).unwrap_or_default()
    }
}

impl fmt::Debug for SessionIdentity {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.as_str())
    }
}

/// What all parties of a call must agree on, since the server never transcodes.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Speech {
    /// As the originator offers it.
    pub(crate) audio: Audio,
    pub(crate) floor_control: bool,
    /// The key of a private call, which only the clients can open.
    pub(crate) mikey: Option<Mikey>,
}

impl Speech {
    pub(crate) fn of(offer: &MediaDescription) -> Self {
        Self {
            audio: offer.audio.clone(),
            floor_control: offer
                .floor
                .is_some_and(|floor| !floor.params.no_floor_control),
            mikey: offer.mikey.clone(),
        }
    }

    pub(crate) fn is_end_to_end(&self) -> bool {
        self.audio.security == Security::EndToEnd
    }
}

/// The payload type of `offer` in which packets can pass to and from those of `call`.
pub(crate) fn common_codec(call: &Audio, offer: &Audio) -> Option<AmrWb> {
    let is_end_to_end = |audio: &Audio| audio.security == Security::EndToEnd;
    let codec = offer.codec_with(call.codec.octet_align);
    codec.filter(|_| is_end_to_end(call) == is_end_to_end(offer))
}

/// A party's media, ready to join a call.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Attachment {
    pub(crate) leg: LegId,
    pub(crate) floor: FloorParams,
    pub(crate) alias: Option<FunctionalAlias>,
    /// Whether the profile lets others know where the user talks from.
    pub(crate) show_location: bool,
    /// The last report, if so.
    pub(crate) location: Option<Arc<LocationReport>>,
    /// The key that its answer brings, as in a first-to-answer call.
    pub(crate) mikey: Option<Mikey>,
}

impl Attachment {
    /// TS 24.379 6.4
    pub(crate) fn implicit_request(&self) -> Option<Implicit> {
        implicit_request(self.floor)
    }
}

pub(crate) fn implicit_request(offer: FloorParams) -> Option<Implicit> {
    offer.implicit_request.then_some(match offer.granted {
        true => Implicit::GrantInSdp,
        false => Implicit::GrantByMessage,
    })
}

/// How the invited client is asked to answer (RFC 5373).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Commencement {
    /// As its own settings say.
    #[default]
    Preferred,
    Asked(AnswerMode),
    /// `Priv-Answer-Mode: Auto`.
    Forced,
}

/// An authorised request for a call, whether it came by INVITE or by REFER.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Origination {
    pub(crate) party: Party,
    pub(crate) attachment: Attachment,
    pub(crate) speech: Speech,
    pub(crate) urge: Urge,
    pub(crate) service: Service,
    pub(crate) charging: Option<Charging>,
    pub(crate) preferences: Preferences,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) enum Service {
    Private(PrivateRequest),
    Group(GroupRequest),
    /// A partner's controlling function invites this user. The call gives the invitation its key
    /// and its identity.
    Terminating(McpttId, Box<Invitation>),
}

/// The calls between two users.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum PrivateKind {
    Private,
    FirstToAnswer,
    Ambient(AmbientListeningType),
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) enum Callees {
    Users(SmallVec<[McpttId; 1]>),
    Alias(FunctionalAlias),
}

/// What led the caller to make a private call.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) enum Referred {
    /// A 300 for a call to this alias.
    Redirect(FunctionalAlias),
    /// A transfer, which if it was announced replaces this call of the target's.
    Transfer(Option<CallKey>),
    Forwarding(Forwardings),
}

/// The users who have forwarded a call so far.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Forwardings {
    pub(crate) immediate: keyup_bodies::List<McpttId>,
    pub(crate) other: keyup_bodies::List<McpttId>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct PrivateRequest {
    pub(crate) kind: PrivateKind,
    pub(crate) callees: Callees,
    pub(crate) commencement: Commencement,
    pub(crate) referred: Option<Referred>,
}

/// How a request for a group call concerns a temporary group.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Regroup {
    None,
    /// It is for a temporary group, by a member of this constituent.
    Through(GroupId),
    /// It has been redirected to a constituent, for this temporary group (TS 24.379 6.3.2.1.10).
    Into(GroupId),
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct GroupRequest {
    pub(crate) group: GroupId,
    pub(crate) kind: GroupKind,
    pub(crate) regroup: Regroup,
    pub(crate) broadcast: bool,
    /// The call to rejoin, if the request was addressed to one.
    pub(crate) rejoin: Option<SessionIdentity>,
    /// Whether to affiliate the device first (TS 24.379 9.2.2.3.7).
    pub(crate) affiliate: bool,
}

impl GroupRequest {
    /// Turns a request for a temporary group into one for the constituent that it names.
    pub(crate) fn enter_constituent(&mut self) {
        if let Regroup::Through(constituent) = &self.regroup {
            self.regroup = Regroup::Into(std::mem::replace(&mut self.group, constituent.clone()));
        }
    }
}

/// The kind of call that a party is in.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum CallType {
    Private(PrivateKind),
    Group(GroupId, GroupKind),
}

impl CallType {
    pub(crate) fn group(&self) -> Option<&GroupId> {
        match self {
            Self::Group(group, _) => Some(group),
            Self::Private(_) => None,
        }
    }
}

/// What all who are invited to a call are told.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Invitation {
    pub(crate) call: CallKey,
    pub(crate) identity: SessionIdentity,
    pub(crate) call_type: CallType,
    pub(crate) charging: Option<Charging>,
    pub(crate) caller: McpttId,
    pub(crate) public_identity: PublicIdentity,
    pub(crate) alias: Option<FunctionalAlias>,
    pub(crate) location: Option<Arc<LocationReport>>,
    pub(crate) speech: Speech,
    pub(crate) queueing: bool,
    pub(crate) commencement: Commencement,
    pub(crate) priority: Priority,
    pub(crate) alert: bool,
    pub(crate) broadcast: bool,
    pub(crate) referred: Option<Referred>,
    /// The caller's, unless a group invites.
    pub(crate) preferences: Preferences,
    /// In a temporary group's call, the constituent through which the party takes part.
    pub(crate) associated_group: Option<GroupId>,
    /// The caller's floor parameters, if this is its own request on the way to a partner's group.
    pub(crate) upward: Option<FloorParams>,
}

impl Invitation {
    /// An invitation to a new call, in the name of its originator.
    pub(crate) fn new(
        call: CallKey,
        call_type: CallType,
        origination: &Origination,
        rng: &mut impl rand::Rng,
    ) -> Self {
        let Origination {
            party,
            attachment,
            urge,
            ..
        } = origination;
        Self {
            call,
            identity: SessionIdentity::new(call, rng),
            call_type,
            charging: origination.charging.clone(),
            caller: party.radio.user.clone(),
            public_identity: party.public_identity.clone(),
            alias: attachment.alias.clone(),
            location: attachment.location.clone(),
            speech: origination.speech.clone(),
            queueing: false,
            commencement: Commencement::Preferred,
            priority: urge.raised(),
            alert: urge.alert_outcome().change() == Some(true),
            broadcast: false,
            referred: None,
            preferences: origination.preferences.clone(),
            associated_group: None,
            upward: None,
        }
    }
}

#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Invite {
    pub(crate) invitation: Arc<Invitation>,
    pub(crate) user: McpttId,
    /// Without one, every device of the user.
    pub(crate) device: Option<DeviceId>,
    /// The highest floor priority to offer.
    pub(crate) floor_priority: u8,
}

/// Whom an [`Invite`] reached.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Invited {
    pub(crate) call: CallKey,
    pub(crate) user: McpttId,
    /// The priority that the invitation gave.
    pub(crate) priority: Priority,
    /// The devices that are being invited, or why there are none.
    pub(crate) parties: Result<SmallVec<[Party; 1]>, Refusal>,
    /// Whether one of them answers by itself: 183 with `P-Answer-State: Unconfirmed` (RFC 4964).
    pub(crate) unconfirmed: bool,
    /// Where the user's calls go instead.
    pub(crate) forwarding: Option<Forwarding>,
}

/// How a party's part in a call ends.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Ending {
    /// The response for a request that is still unanswered.
    pub(crate) denial: Denial,
    /// What a BYE says.
    pub(crate) reason: Option<ReleaseReason>,
}

impl Ending {
    pub(crate) fn because(reason: ReleaseReason) -> Self {
        Self {
            reason: Some(reason),
            ..Self::default()
        }
    }

    /// What a BYE or a Disconnect says. A caller who had its 200 early learns so of a bad key.
    pub(crate) fn release_reason(&self) -> Option<ReleaseReason> {
        let is_bad_key = self.denial.refusal == crate::credentials::BAD_KEY_MESSAGE;
        self.reason
            .or(is_bad_key.then_some(ReleaseReason::MikeyAuthenticationFailed))
    }

    /// Why a client leaves. Only a bad key is its to report, and the other user is told of that.
    pub(crate) fn given_in(info: Option<&McpttInfo>) -> Self {
        let reason = info.and_then(|info| info.release_reason);
        Self {
            reason: reason.filter(|&it| it == ReleaseReason::MikeyAuthenticationFailed),
            ..Self::default()
        }
    }
}

impl Default for Ending {
    fn default() -> Self {
        Status::TEMPORARILY_UNAVAILABLE.into()
    }
}

impl<T: Into<Denial>> From<T> for Ending {
    fn from(denial: T) -> Self {
        Self {
            denial: denial.into(),
            reason: None,
        }
    }
}

/// A party that was in a call when its own partition or the call's moved.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Rejoin {
    /// As the party last knew it.
    pub(crate) call: CallKey,
    pub(crate) identity: SessionIdentity,
    pub(crate) party: Party,
    pub(crate) attachment: Attachment,
}

/// What a party tells its call.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) enum Report {
    Ringing,
    /// A partner's user will answer by itself (RFC 4964).
    Unconfirmed,
    Answered(Box<Attachment>, Remarks),
    /// A re-INVITE asks for a change of priority. Answered by [`Order::Modified`].
    Modify(Box<Modification>),
    /// The client's response to an [`Order::Update`].
    Updated(Result<(FloorParams, Remarks), Denial>),
    /// The INFO that follows a partner's warning 149.
    Corrected(Flags),
    /// The user has reported a new location, which may be shown.
    Moved(Arc<LocationReport>),
    Left(Ending),
}

/// What a 200 says beside its SDP. It matters only from a partner's controlling function.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Remarks {
    pub(crate) warning: Option<Warning>,
    pub(crate) unconfirmed: bool,
    pub(crate) priority: Priority,
}

#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Modification {
    pub(crate) urge: Urge,
    pub(crate) implicit: Option<Implicit>,
}

/// What a call tells a party.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) enum Order {
    /// Gives an originating party the key of its call.
    Admitted,
    Progress(Status),
    /// For a partner's controlling function: the invited device will answer by itself.
    Unconfirmed,
    Accept(Box<Acceptance>),
    Modified(Result<Box<Acceptance>, Denial>),
    /// The call's priority has changed; the party sends this in a re-INVITE.
    Update(Arc<Update>),
    /// What a partner has refused of a request that it accepted.
    Correct(Flags),
    Release(Ending),
    /// The party's dialog and leg become part of a trace.
    #[serde(skip)]
    Trace(Arc<dyn Trace>),
}

/// What the 200 to an INVITE or re-INVITE says.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Acceptance {
    pub(crate) identity: SessionIdentity,
    pub(crate) floor: Answer,
    /// The call's alignment, where the party may have offered both.
    pub(crate) octet_align: Option<bool>,
    pub(crate) floor_priority: u8,
    pub(crate) queueing: bool,
    pub(crate) unconfirmed: bool,
    pub(crate) warning: Option<Warning>,
    /// The call's priority.
    pub(crate) priority: Priority,
    /// What was asked for and refused, to follow warning 149 in an INFO.
    pub(crate) correction: Flags,
    /// The other user of a private call.
    pub(crate) peer: Option<(McpttId, PublicIdentity)>,
    /// The key that this user has made for a first-to-answer call.
    pub(crate) mikey: Option<Mikey>,
}

#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Update {
    pub(crate) priority: Priority,
    pub(crate) info: McpttInfo,
    /// A user's implicit floor request, on its way to a partner.
    pub(crate) implicit: Option<Implicit>,
}

impl Update {
    pub(crate) fn new(priority: Priority, info: McpttInfo) -> Arc<Self> {
        let implicit = None;
        Arc::new(Self {
            priority,
            info,
            implicit,
        })
    }
}
