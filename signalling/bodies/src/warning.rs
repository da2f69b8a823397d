//! The warnings of TS 24.379 4.4, and the refusals that carry them.

use std::fmt;

use keyup_sip::{Header, Message, Piece, Status, Values};
use serde::{Deserialize, Serialize};

macro_rules! warnings {
    ($($code:literal $name:ident $text:literal,)*) => {
        /// An MCPTT warning (TS 24.379 table 4.4.2-2).
        #[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
        #[non_exhaustive]
        #[repr(u16)]
        pub enum Warning {
            $(#[doc = concat!($code, " ", $text)] $name = $code,)*
        }

        impl Warning {
            /// The warning with this three-digit code, if it is known.
            pub const fn from_code(code: u16) -> Option<Self> {
                match code {
                    $($code => Some(Self::$name),)*
                    _ => None,
                }
            }

            /// The text that follows the code.
            pub const fn text(self) -> &'static str {
                match self {
                    $(Self::$name => $text,)*
                }
            }
        }
    };
}

warnings! {
    100 FunctionNotAllowed "function not allowed due to local policy",
    101 ServiceAuthorisationFailed "service authorisation failed",
    102 TooManyAffiliations "too many simultaneous affiliations",
    103 TooManyGroupCalls "maximum simultaneous MCPTT group calls reached",
    104 IsfocusNotAssigned "isfocus not assigned",
    105 BroadcastSubscriptionNotAllowed "subscription not allowed in a broadcast group call",
    106 ChatJoinNotAuthorised "user not authorised to join chat group",
    107 PrivateCallNotAuthorised "user not authorised to make private calls",
    108 ChatCallNotAuthorised "user not authorised to make group calls",
    109 PrearrangedCallNotAuthorised "user not authorised to make prearranged group calls",
    110 Declined "user declined the call invitation",
    111 ProceededWithoutRequiredMembers "group call proceeded without all required group members",
    112 RequiredMembersAbsent "group call abandoned due to required group members not part of the group session",
    113 NoGroupDocument "group document does not exist",
    114 GroupDocumentUnavailable "unable to retrieve group document",
    115 GroupDisabled "group is disabled",
    116 NotGroupMember "user is not part of the MCPTT group",
    117 GroupIsPrearranged "the group identity indicated in the request is a prearranged group",
    118 GroupIsChat "the group identity indicated in the request is a chat group",
    119 GroupCallInitiationNotAuthorised "user is not authorised to initiate the group call",
    120 NotAffiliated "user is not affiliated to this group",
    121 GroupCallJoinNotAuthorised "user is not authorised to join the group call",
    122 TooManyParticipants "too many participants",
    123 SessionExists "MCPTT session already exists",
    124 TooManyPrivateCalls "maximum number of private calls reached",
    125 AutomaticCommencementNotAuthorised "user not authorised to make private call with automatic commencement",
    126 ManualCommencementNotAuthorised "user not authorised to make private call with manual commencement",
    127 BeingCalledNotAuthorised "user not authorised to be called in private call",
    128 IsfocusAlreadyAssigned "isfocus already assigned",
    136 MikeyAuthenticationFailed "authentication of the MIKEY-SAKKE I_MESSAGE failed",
    137 NoSuchGroupCall "the indicated group call does not exist",
    138 ConferenceSubscriptionNotAllowed "subscription of conference events not allowed",
    139 IntegrityCheckFailed "integrity protection check failed",
    140 UnableToDecrypt "unable to decrypt XML content",
    141 UserUnknown "user unknown to the participating function",
    142 ControllingFunctionUnknown "unable to determine the controlling function",
    143 ForcedAnswerNotAuthorised "not authorised to force auto answer",
    144 CalleeNotAuthorised "user not authorised to call this particular user",
    145 CalledPartyUnknown "unable to determine called party",
    146 ServiceSettingsUnknown "T-PF unable to determine the service settings for the called user",
    147 TemporaryGroupCallAuthorised "user is authorized to initiate a temporary group call",
    148 GroupRegrouped "group is regrouped",
    149 InfoPending "SIP INFO request pending",
    150 InvalidCombination "invalid combinations of data received in MIME body",
    151 CallBackNotAuthorised "user not authorised to make a private call call-back request",
    152 CallBackCancelNotAuthorised "user not authorised to make a private call call-back cancel request",
    153 FirstToAnswerCalleesNotAuthorised "user not authorised to call any of the users requested in the first-to-answer call",
    154 AmbientListeningNotAuthorised "The MCPTT user is not authorised to make an ambient listening call",
    155 GroupChangeNotAuthorised "user not authorised to change user's selected group",
    156 FirstToAnswerNotAuthorised "user not authorised to originate a first-to-answer call",
    157 RemoteGroupCallNotAuthorised "user not authorised to request a remotely initiated group call",
    158 RemotePrivateCallNotAuthorised "user not authorised to request a remotely initiated private call",
    159 CallerNotAuthorised "user not authorised to be called by this originating user",
    160 RegroupCreationNotAuthorised "user not authorised to request creation of a regroup",
    161 RegroupRemovalNotAuthorised "user not authorised to request removal of a regroup",
    162 RequiredMembersNotAffiliated "group call abandoned due to required group members not affiliated",
    163 NoSuchGroup "the group identity indicated in the request does not exist",
    164 TooManyAuthorisations "maximum number of service authorizations reached",
    165 RegroupIdInUse "group ID for regroup already in use",
    166 ConstituentGroupInEmergency "constituent group is in an emergency call state",
    167 CallOnPreconfiguredGroup "call is not allowed on the preconfigured group",
    168 AlertOnPreconfiguredGroup "alert is not allowed on the preconfigured group",
    169 RegroupInEmergency "user is not authorised to remove regroup in an emergency state",
    170 TransferNotAuthorised "user not authorised to make a private call transfer request",
    171 CalledAliasNotAllowed "functional alias not allowed to call this particular functional alias",
    172 CallingAliasNotAllowed "functional alias not allowed to be called from this functional alias",
    173 ForwardingNotAuthorised "user not authorised to make a private call forwarding request",
    175 CallForwarded "call is forwarded",
    176 AliasBindingNotAuthorised "user not authorized to request for binding/unbinding of a functional alias with the MCPTT group(s) for the MCPTT user",
    177 AliasBindingTargetUnknown "unable to determine target functional alias or group for creating/removing a binding information for the MCPTT user",
    178 AliasBindingExists "MCPTT group binding already exists with other functional alias",
    185 AdhocCallNotAuthorised "user not authorised to initiate the adhoc group call",
    186 AdhocCallNotSupported "the MCPTT system do not support adhoc group call",
    187 AdhocParticipantsUnknown "can't determine the adhoc group participants",
    188 AdhocParticipationNotAllowed "user is not allowed to participate in adhoc group call",
    189 TooManyAdhocParticipants "maximum number of allowed adhoc group participants exceeded",
    190 AdhocModificationNotAuthorised "user is not authorised to initiate modify adhoc group call participants",
    201 AliasChangeNotAuthorised "user not authorized to change the functional alias status",
}

impl Warning {
    /// The three-digit code.
    pub const fn code(self) -> u16 {
        self as u16
    }

    /// The value of a Warning field that `host` sends: `399 host "code text"`.
    pub fn value(self, host: impl Piece) -> impl Piece {
        ("399 ", host, " \"", self.code(), " ", self.text(), "\"")
    }

    /// The first known MCPTT warning in the value of a Warning field. Only the code counts: the
    /// wording differs between releases.
    pub fn parse(field: &str) -> Option<Self> {
        Values::new(field).find_map(|value| {
            let (head, text) = value.split_once('"')?;
            let text = text.trim_ascii_start();
            let digits = text.bytes().take_while(u8::is_ascii_digit).count();
            if head.split_ascii_whitespace().next() != Some("399") || digits != 3 {
                return None;
            }
            Self::from_code(text[..digits].parse().ok()?)
        })
    }

    /// The first known MCPTT warning in `message`.
    pub fn of(message: &Message<'_>) -> Option<Self> {
        message.fields(Header::Warning).find_map(Self::parse)
    }
}

impl fmt::Display for Warning {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {}", self.code(), self.text())
    }
}

/// The final response by which a procedure turns a request down.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Refusal {
    /// The response code.
    pub status: Status,
    /// The reason, where TS 24.379 gives one.
    pub warning: Option<Warning>,
}

impl Refusal {
    /// A refusal with a warning.
    pub const fn new(status: Status, warning: Warning) -> Self {
        Self {
            status,
            warning: Some(warning),
        }
    }

    /// A refusal without a warning.
    pub const fn status(status: Status) -> Self {
        Self {
            status,
            warning: None,
        }
    }

    /// 403 with `warning`.
    pub const fn forbidden(warning: Warning) -> Self {
        Self::new(Status::FORBIDDEN, warning)
    }

    /// 404 with `warning`.
    pub const fn not_found(warning: Warning) -> Self {
        Self::new(Status::NOT_FOUND, warning)
    }

    /// 480 with `warning`.
    pub const fn unavailable(warning: Warning) -> Self {
        Self::new(Status::TEMPORARILY_UNAVAILABLE, warning)
    }

    /// 486 with `warning`.
    pub const fn busy(warning: Warning) -> Self {
        Self::new(Status::BUSY_HERE, warning)
    }

    /// The refusal that `message` is, if it is a response of 300 or above.
    pub fn of(message: &Message<'_>) -> Option<Self> {
        let status = message.status().filter(|status| status.code() >= 300)?;
        let warning = Warning::of(message);
        Some(Self { status, warning })
    }
}

impl fmt::Display for Refusal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.warning {
            Some(warning) => write!(f, "{} ({warning})", self.status),
            None => self.status.fmt(f),
        }
    }
}

impl std::error::Error for Refusal {}

/// As its code, which stays when warnings are added.
impl Serialize for Warning {
    fn serialize<S: serde::Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        self.code().serialize(to)
    }
}

impl<'de> Deserialize<'de> for Warning {
    fn deserialize<D: serde::Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        let unknown = || serde::de::Error::custom("unknown warning");
        Self::from_code(u16::deserialize(from)?).ok_or_else(unknown)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn written(warning: Warning) -> String {
        let mut out = Vec::new();
        warning.value("mcptt.example.org").put(&mut out);
        String::from_utf8(out).unwrap()
    }

    #[test]
    fn warning_is_written_under_code_399() {
        assert_eq!(
            written(Warning::NotAffiliated),
            r#"399 mcptt.example.org "120 user is not affiliated to this group""#
        );
    }

    #[test]
    fn every_warning_reads_back_and_needs_no_escape() {
        let all: Vec<_> = (0..1000).filter_map(Warning::from_code).collect();
        assert_eq!(all.len(), 78);
        for warning in all {
            assert_eq!(Warning::parse(&written(warning)), Some(warning));
            assert!(!warning.text().contains(['"', '\\']));
        }
    }

    #[test]
    fn warning_is_found_by_its_code_among_others() {
        let field = r#"301 a "107 x, y", 399 b "199 unknown",399 [::1]:5060 "141 other words""#;
        assert_eq!(Warning::parse(field), Some(Warning::UserUnknown));
        for field in [
            "",
            "399 a",
            r#"399 a "1410 x""#,
            r#"399 a "é""#,
            r#"3990 a "141""#,
        ] {
            assert_eq!(Warning::parse(field), None, "{field}");
        }
    }

    #[test]
    fn refusal_is_read_from_a_failure_response_alone() {
        let read = |status: &str| {
            let response = format!(
                "SIP/2.0 {status}\r\nv: SIP/2.0/UDP h;branch=z9hG4bK1\r\nf: <sip:a@h>;tag=1\r\n\
                 t: <sip:b@h>\r\ni: 1\r\nCSeq: 1 INVITE\r\nWarning: 399 h \"145 x\"\r\n\r\n"
            );
            Refusal::of(&Message::parse(response.as_bytes(), &Default::default()).unwrap())
        };
        assert_eq!(read("200 OK"), None);
        let refusal = read("403 No").unwrap();
        assert_eq!(refusal, Refusal::forbidden(Warning::CalledPartyUnknown));
        assert_eq!(
            refusal.to_string(),
            "403 Forbidden (145 unable to determine called party)"
        );
    }
}
