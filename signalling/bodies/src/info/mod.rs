//! The `application/vnd.3gpp.mcptt-info+xml` body (TS 24.379 F.1).

mod parameter;
mod words;

use std::sync::Arc;

use keyup_xmlsec::xml::Element;

pub use self::parameter::KeyTransport;
use self::parameter::{
    Bare, Doubled, Each, Entries, Form, Index, Keys, Secret, SecretUri, Wrapped,
};
pub use self::words::*;
use crate::document::{Body, Opener, Sealer};
use crate::{
    AccessToken, ClientId, FunctionalAlias, GroupId, List, McpttId, OpenError, Target, Timestamp,
};

const NAMESPACE: &str = "urn:3gpp:ns:mcpttInfo:1.0";

/// Defines the body from its elements, each as `field: Type = Form "name"`, in the schema's order.
macro_rules! mcptt_info {
    (
        $($(#[$doc:meta])* $field:ident: $type:ty = $form:ident $name:literal,)*
        [anyExt]
        $($(#[$x_doc:meta])* $x_field:ident: $x_type:ty = $x_form:ident $x_name:literal,)*
    ) => {
        /// The MCPTT parameters of a request or a response. Elements that have no field here are
        /// passed over. Releases add fields: build it with `..Default::default()`.
        #[derive(Clone, Default, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
        pub struct McpttInfo {
            $($(#[$doc])* #[doc = concat!("\n\n`<", $name, ">`")] pub $field: Option<$type>,)*
            $($(#[$x_doc])* #[doc = concat!("\n\n`<", $x_name, ">`")]
            pub $x_field: Option<$x_type>,)*
        }

        mcptt_info!(@each $($field $form $name)* $($x_field $x_form $x_name)*);

        impl McpttInfo {
            fn write_parameters(&self, sealer: &mut Sealer<'_>) {
                $(self.$field.iter().for_each(|value| $form::write($name, value, sealer));)*
                sealer.unless_empty("anyExt", |sealer| {
                    $(self.$x_field.iter().for_each(|v| $x_form::write($x_name, v, sealer));)*
                });
            }
        }
    };
    (@each $($field:ident $form:ident $name:literal)*) => {
        impl McpttInfo {
            fn read_parameter(
                &mut self,
                element: Element<'_>,
                opener: &Opener<'_>,
            ) -> Result<(), OpenError> {
                match element.name() {
                    $($name => {
                        parameter::read::<_, $form>($name, element, opener, &mut self.$field)
                    })*
                    _ => opener.skip(element),
                }
            }
        }

        /// Shows the parameters that are present.
        impl std::fmt::Debug for McpttInfo {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                let mut fields = f.debug_struct("McpttInfo");
                $(if let Some(value) = &self.$field {
                    fields.field(stringify!($field), value);
                })*
                fields.finish_non_exhaustive()
            }
        }
    };
}

mcptt_info! {
    /// The token of a request for service authorisation.
    access_token: AccessToken = Secret "mcptt-access-token",
    /// The kind of call.
    session_type: SessionType = Bare "session-type",
    /// The user or group that the request is for.
    request_uri: Target = Secret "mcptt-request-uri",
    /// The originator. Only a server's word for it counts.
    calling_user: McpttId = Secret "mcptt-calling-user-id",
    /// The user or functional alias that is called, or that a call is handed to.
    called_party: Target = Secret "mcptt-called-party-id",
    /// The group whose call this is.
    calling_group: GroupId = Secret "mcptt-calling-group-id",
    /// Whether the called member must answer for the call to go ahead.
    required: bool = Wrapped "required",
    /// Starts or cancels an emergency.
    emergency: bool = Secret "emergency-ind",
    /// Raises or cancels an emergency alert.
    alert: bool = Secret "alert-ind",
    /// Starts or cancels an imminent peril.
    imminent_peril: bool = Secret "imminentperil-ind",
    /// Whether only the originator may talk.
    broadcast: bool = Bare "broadcast-ind",
    /// The organisation of the user who raises an alert.
    organisation: Arc<str> = Bare "mc-org",
    /// The floor of a call that becomes part of a temporary group's.
    floor_state: FloorState = Bare "floor-state",
    /// The constituent group through which a temporary group is called.
    associated_group: GroupId = Secret "associated-group-id",
    /// The user whose alert another user cancels.
    originated_by: McpttId = Secret "originated-by",
    /// The keys of multicast floor control.
    floor_keys: List<KeyTransport> = Keys "MKFC-GKTPs",
    /// The sender's device.
    client_id: ClientId = Secret "mcptt-client-id",
    /// Confirms that an alert, or its cancellation, arrived.
    alert_received: bool = Wrapped "alert-ind-rcvd",
    /// Whether the client works through a gateway UE.
    gateway_usage: bool = Bare "gw-mcptt-usage",
    [anyExt]
    /// Who starts an ambient listening call.
    ambient_listening_type: AmbientListeningType = Bare "ambient-listening-type",
    /// Why the call is released.
    release_reason: ReleaseReason = Bare "release-reason",
    /// The service that is asked for.
    request_type: RequestType = Bare "request-type",
    /// A service that is newer than [`RequestType`].
    extended_request_type: Arc<str> = Wrapped "req-type",
    /// A reply that is newer than [`ResponseType`].
    extended_response_type: Arc<str> = Wrapped "resp-type",
    /// The service that is replied to.
    response_type: ResponseType = Bare "response-type",
    /// How soon the sender wants to be called back.
    urgency: Urgency = Bare "urgency-ind",
    /// When the sender asked to be called back.
    time_of_request: Timestamp = Bare "time-of-request",
    /// Whether the selected group was changed.
    group_change_outcome: Outcome = Bare "selected-group-change-outcome",
    /// Whether the recipient must first affiliate to the group.
    affiliation_required: bool = Bare "affiliation-required",
    /// Whether a remotely initiated call was set up.
    remote_call_outcome: Outcome = Bare "remotely-initiated-call-outcome",
    /// Whether the user is told of a remotely initiated call.
    notify_remote_user: bool = Bare "notify-remote-user",
    /// The functional alias under which the originator acts.
    functional_alias: FunctionalAlias = Secret "functional-alias-URI",
    /// The application priority that the user asks for.
    user_requested_priority: u32 = Bare "user-requested-priority",
    /// Whether the client has entered an emergency alert area, or left it.
    emergency_alert_area: bool = Bare "emergency-alert-area-ind",
    /// Whether the client has entered a group's area, or left it.
    group_geographic_area: bool = Bare "group-geo-area-ind",
    /// The members who did not answer a group call.
    non_acknowledged_users: List<McpttId> = Each "non-acknowledged-user",
    /// Whether the called party is a functional alias.
    call_to_functional_alias: bool = Bare "call-to-functional-alias-ind",
    /// Confirms that the cancellation of an emergency arrived.
    emergency_received: bool = Wrapped "emergency-ind-rcvd",
    /// Whether the call results from a transfer.
    call_transfer: bool = Bare "call-transfer-ind",
    /// Whether the user is authorised on several devices.
    multiple_devices: bool = Wrapped "multiple-devices-ind",
    /// Whether a call was transferred.
    transfer_outcome: Outcome = Bare "transfer-call-outcome",
    /// The functional alias that was called.
    called_functional_alias: FunctionalAlias = Secret "called-functional-alias-URI",
    /// Whether the call results from forwarding.
    call_forwarding: bool = Bare "call-forwarding-ind",
    /// Whether a call was forwarded.
    forwarding_outcome: Outcome = Bare "forwarding-call-outcome",
    /// The users who have forwarded this call at once.
    forwarding_immediate_list: List<McpttId> = Entries "forwarding-immediate-list",
    /// The users who have forwarded this call for another reason.
    forwarding_other_list: List<McpttId> = Entries "forwarding-other-list",
    /// Why the call is forwarded.
    forwarding_reason: ForwardingReason = Bare "forwarding-reason",
    /// The key management server of the other party to a private call.
    private_call_kms: Arc<str> = Doubled "PrivateCallKMSURI",
    /// Whether a functional alias is to be bound to groups, or unbound.
    binding: bool = Bare "binding-ind",
    /// The functional alias to bind.
    binding_alias: FunctionalAlias = SecretUri "binding-fa-uri",
    /// The functional alias to unbind.
    unbinding_alias: FunctionalAlias = SecretUri "unbinding-fa-uri",
    /// The value of Replaces for the call that an announced transfer sets up.
    replaces: Arc<str> = Bare "replaces-header-value",
    /// Whether a transfer was announced to its target.
    transfer_announced: bool = Bare "transfer-announced-ind",
    /// How often the call has been forwarded.
    forwarding_sequence_number: u32 = Bare "forwarding-sequence-number",
    /// The user who forwards the call.
    forwarded_by: McpttId = SecretUri "forwarded-by-mcptt-id",
    /// The functional alias of that user.
    forwarded_by_alias: FunctionalAlias = SecretUri "forwarded-by-functional-alias",
    /// Where the call is forwarded to.
    forwarding_target: Target = SecretUri "forwarding-target-id",
    /// Whether that target is a functional alias.
    forwarding_target_is_alias: bool = Bare "forwarding-target-is-functional-alias",
    /// The priority that a remotely initiated call is to have.
    remote_call_priority: Arc<str> = Bare "ric-app-level-priority",
    /// The commencement mode that a remotely initiated call is to have.
    remote_call_commencement: Arc<str> = Bare "ric-commencement-mode",
    /// Whether the call is made at another user's request.
    remotely_initiated: bool = Wrapped "remotely-initiated-call-request-ind",
    /// The target of the call before any forwarding.
    forwarding_original_target: Target = SecretUri "forwarding-target-orig-id",
    /// Whether an ad hoc group call is to be protected end to end.
    end_to_end_security: bool = Bare "end-to-end-security",
    /// What selects the participants of an ad hoc group call.
    participant_criteria: Arc<str> = Bare "call-participants-criterias",
    /// The group whose configuration an ad hoc group takes.
    preconfigured_group: GroupId = SecretUri "preconfigured-group-id",
    /// Whether the ad hoc group is that of an emergency alert.
    adhoc_alert_group: bool = Bare "adhoc-grp-emg-alert-grp-ind",
    /// Whether the user may migrate to a partner system.
    migration_authorised: bool = Wrapped "migration-auth-result",
    /// A migrating user's ID in the partner system.
    partner_user: McpttId = Secret "partner-mcptt-id",
    /// Which of the user's profiles is in use.
    profile_index: u32 = Index "selected-user-profile-index",
    /// A migrating user's ID in the primary system.
    primary_user: McpttId = Secret "primary-mcptt-id",
    /// Starts or cancels an emergency in an ad hoc group.
    adhoc_emergency: bool = Bare "adhoc-emergency-ind",
    /// Raises or cancels an ad hoc group alert.
    adhoc_alert: bool = Bare "adhoc-alert-ind",
    /// Free text that goes with an ad hoc group alert.
    adhoc_information: Arc<str> = Bare "adhoc-additional-information",
    /// Confirms that an ad hoc group emergency arrived.
    adhoc_emergency_received: bool = Bare "adhoc-emergency-ind-rcvd",
    /// Confirms that an ad hoc group alert arrived.
    adhoc_alert_received: bool = Bare "adhoc-alert-ind-rcvd",
    /// The users that an ad hoc group alert went to.
    adhoc_alert_participants: List<McpttId> = Entries "adhoc-alert-participant-list",
    /// Those of them who did not acknowledge it.
    adhoc_alert_unacknowledged: List<McpttId> = Entries "adhoc-alert-participant-not-ack-list",
    /// The functional alias whose holders are to be located.
    located_functional_alias: FunctionalAlias = Secret "location-of-functional-alias-URI",
}

impl McpttInfo {
    /// Releases differ on which elements stand under `<anyExt>`, so both places are read alike.
    fn read_all(&mut self, parent: Element<'_>, opener: &Opener<'_>) -> Result<(), OpenError> {
        parent.children().try_for_each(|child| match child.name() {
            _ if child.namespace() != NAMESPACE => opener.skip(child),
            "anyExt" => self.read_all(child, opener),
            _ => self.read_parameter(child, opener),
        })
    }
}

impl Body for McpttInfo {
    const CONTENT_TYPE: &str = "application/vnd.3gpp.mcptt-info+xml";
    const NAMESPACE: &str = NAMESPACE;
    const ROOT: &str = "mcpttinfo";

    fn read(root: Element<'_>, opener: &Opener<'_>) -> Result<Self, OpenError> {
        let mut info = Self::default();
        let mut has_parameters = false;
        for child in root.children() {
            match (child.namespace(), child.name()) {
                (NAMESPACE, "mcptt-Params") => {
                    if std::mem::replace(&mut has_parameters, true) {
                        return Err(OpenError::Repeated("mcptt-Params"));
                    }
                    info.read_all(child, opener)?;
                }
                (NAMESPACE, "anyExt") => info.read_all(child, opener)?,
                _ => opener.skip(child)?,
            }
        }
        Ok(info)
    }

    fn write(&self, sealer: &mut Sealer<'_>) {
        sealer.element("mcptt-Params", "", |sealer| self.write_parameters(sealer));
    }
}
