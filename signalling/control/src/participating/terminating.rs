//! A call to the user, from the invitation to the device's answer (TS 24.379 6.3.2.2, 10.1.1.3.2,
//! 11.1.1.3.2, 11.1.6.3.2).

use std::sync::Arc;

use keyup_bodies::{
    AmbientListeningType, AnswerMode, Bodies, FloorParams, GroupKind, McpttId, McpttInfo, Refusal,
    ReleaseReason, SessionType, Warning, service,
};
use keyup_sip::{Header, Message, Status, Writer};
use smallvec::SmallVec;

use super::leg::FloorTerms;
use super::partner::remarks;
use super::session::{Part, Stage};
use super::{Participating, Token, UserKey};
use crate::cluster::Item;
use crate::context::Context;
use crate::priority::Priority;
use crate::requests::{
    CallKey, CallType, Commencement, DeviceId, Ending, Invitation, Invite, Invited, Party,
    PrivateKind, Referred, Remarks, Report, SessionKey, ToControlling,
};

pub(super) const UNREGISTERED: Refusal = Refusal::unavailable(Warning::ServiceSettingsUnknown);

impl Invitation {
    /// The call of the invited user's that this one replaces.
    fn replaces(&self) -> Option<CallKey> {
        match self.referred {
            Some(Referred::Transfer(call)) => call,
            _ => None,
        }
    }

    /// Only an ordinary private call is forwarded.
    fn may_be_forwarded(&self) -> bool {
        self.call_type == CallType::Private(PrivateKind::Private)
            && self.commencement != Commencement::Forced
            && self.priority == Priority::Normal
            && self.replaces().is_none()
    }

    /// Whether a device with this setting will answer by itself.
    fn is_automatic(&self, setting: AnswerMode) -> bool {
        match self.commencement {
            Commencement::Forced => true,
            Commencement::Asked(AnswerMode::Manual) => false,
            _ => setting == AnswerMode::Auto,
        }
    }

    /// The mcptt-info body for `invited`.
    pub(super) fn info(&self, invited: &McpttId) -> McpttInfo {
        let alert = (self.priority == Priority::Emergency).then_some(self.alert);
        let mut info = McpttInfo {
            request_uri: Some(invited.clone().into()),
            calling_user: Some(self.caller.clone()),
            calling_group: self.call_type.group().cloned(),
            functional_alias: self.alias.clone(),
            broadcast: self.broadcast.then_some(true),
            associated_group: self.associated_group.clone(),
            user_requested_priority: self.preferences.application_priority,
            ..self.priority.flag(true).with_alert(alert).info()
        };
        info.session_type = Some(match self.call_type {
            CallType::Group(_, GroupKind::Prearranged) => SessionType::Prearranged,
            CallType::Group(_, GroupKind::Chat) => SessionType::Chat,
            CallType::Private(PrivateKind::Private) => SessionType::Private,
            CallType::Private(PrivateKind::FirstToAnswer) => SessionType::FirstToAnswer,
            CallType::Private(PrivateKind::Ambient(initiation)) => {
                info.ambient_listening_type = Some(initiation);
                SessionType::AmbientListening
            }
        });
        if self.upward.is_some() {
            info.request_uri = info.calling_group.take().map(Into::into);
        }
        match &self.referred {
            Some(Referred::Redirect(alias)) => info.called_functional_alias = Some(alias.clone()),
            Some(Referred::Transfer(_)) => info.call_transfer = Some(true),
            Some(Referred::Forwarding(by)) => {
                info.call_forwarding = Some(true);
                info.forwarding_immediate_list =
                    Some(by.immediate.clone()).filter(|it| !it.is_empty());
                info.forwarding_other_list = Some(by.other.clone()).filter(|it| !it.is_empty());
            }
            None => {}
        }
        info
    }
}

/// The fields that mark a request from the server as MCPTT, and as coming from `sender`.
pub(super) fn mark_request(fields: &mut Writer<'_>, sender: &str) {
    for value in service::ACCEPT_CONTACT {
        fields.field(Header::AcceptContact, value);
    }
    fields.field(Header::PAssertedIdentity, ("<", sender, ">"));
    fields.field(Header::PAssertedService, service::ICSI);
}

impl Participating {
    pub(super) fn invite(&mut self, invite: Invite, cx: &mut Context<'_>) {
        let mut invited = Box::new(Invited {
            call: invite.invitation.call,
            user: invite.user.clone(),
            priority: invite.invitation.priority,
            parties: Ok(SmallVec::new()),
            unconfirmed: false,
            forwarding: None,
        });
        invited.parties = self.find_or_visit(&invite.user, cx).and_then(|key| {
            let profile = self.users[key].profile();
            let forwarding = profile
                .forwarding
                .as_deref()
                .filter(|_| invite.invitation.may_be_forwarded());
            invited.forwarding = forwarding.cloned();
            match forwarding {
                Some(forwarding) if forwarding.no_answer.is_none() => Ok(SmallVec::new()),
                _ => self.invite_devices(key, &invite, &mut invited.unconfirmed, cx),
            }
        });
        cx.controlling(ToControlling::Invited(invited));
    }

    fn invite_devices(
        &mut self,
        user: UserKey,
        invite: &Invite,
        unconfirmed: &mut bool,
        cx: &mut Context<'_>,
    ) -> Result<SmallVec<[Party; 1]>, Refusal> {
        let invitation = &invite.invitation;
        let is_visitor = self.users[user].visit.is_some();
        let group = invitation.call_type.group().filter(|_| !is_visitor);
        if let Some(group) = group {
            self.check_group_calls(user, group, invitation.priority)?;
        }
        let replaced = self
            .replaced(user, invitation)
            .and_then(|key| self.sessions.get(key));
        let only = invite.device.or(replaced.map(|session| session.device));
        let devices = self.users[user].devices.iter().filter(|it| {
            match (
                only,
                invitation
                    .associated_group
                    .as_ref()
                    .filter(|_| !is_visitor)
                    .or(group),
            ) {
                (Some(only), _) => only == it.id,
                // A partner's group knows the user, and not which of its devices are affiliated.
                (None, Some(group)) => self.users[user].is_affiliated(it.id, group),
                (None, None) => true,
            }
        });
        let devices: SmallVec<[_; 2]> = devices
            .map(|it| {
                (
                    it.id,
                    !is_visitor && invitation.is_automatic(it.answer_mode),
                )
            })
            .collect();
        let (mut parties, mut refusal) = (SmallVec::new(), UNREGISTERED);
        for (device, is_automatic) in devices {
            match self.invite_device((user, device), invite, is_automatic, cx) {
                Ok(party) => {
                    parties.push(party);
                    *unconfirmed |= is_automatic;
                }
                Err(Refusal {
                    status: Status::FORBIDDEN,
                    ..
                }) => {}
                Err(other) => refusal = other,
            }
        }
        if parties.is_empty() {
            Err(refusal)
        } else {
            Ok(parties)
        }
    }

    fn invite_device(
        &mut self,
        radio: (UserKey, DeviceId),
        invite: &Invite,
        is_automatic: bool,
        cx: &mut Context<'_>,
    ) -> Result<Party, Refusal> {
        let invitation = &invite.invitation;
        if !matches!(
            invitation.call_type,
            CallType::Private(PrivateKind::Ambient(_))
        ) {
            self.stop_ambient_listening(radio, ReleaseReason::CallForListenedTo, cx);
        }
        let may_connect = is_automatic && invitation.replaces().is_none();
        let idle = may_connect
            .then(|| self.idle_session(radio, &invitation.speech))
            .flatten();
        let key = match idle {
            Some(key) => key,
            None => {
                let binding = &self.users[radio.0]
                    .device(radio.1)
                    .ok_or(UNREGISTERED)?
                    .binding;
                self.open_session(radio, (binding.flow, binding.trust), None, cx)?
            }
        };
        let session = self.sessions.get_mut(key).ok_or(UNREGISTERED)?;
        if idle.is_none() {
            session.leg.terms = FloorTerms {
                priority: invite.floor_priority,
                queueing: invitation.queueing,
            };
        }
        session.part = Some(Part {
            call: Some(invitation.call),
            identity: Some(invitation.identity),
            call_type: invitation.call_type.clone(),
            peer: invitation
                .call_type
                .group()
                .is_none()
                .then(|| invitation.caller.clone()),
            is_originator: false,
            forwardings: None,
            stage: Stage::Invited(invitation.clone()),
        });
        let party = self
            .sessions
            .get(key)
            .map(|session| self.party(key, session));
        if idle.is_some() {
            self.connect_invited(key, invitation, cx);
        }
        party.ok_or(UNREGISTERED)
    }

    /// The user's session in the call that `invitation` replaces.
    fn replaced(&self, user: UserKey, invitation: &Invitation) -> Option<SessionKey> {
        let call = invitation.replaces()?;
        self.parts(user)
            .find(|(.., part)| part.call == Some(call))
            .map(|(key, ..)| key)
    }

    pub(super) fn invitation(&self, key: SessionKey) -> Option<Arc<Invitation>> {
        match &self.sessions.get(key)?.part.as_ref()?.stage {
            Stage::Invited(invitation) => Some(invitation.clone()),
            _ => None,
        }
    }

    /// The leg is open, so the device can be invited.
    pub(super) fn send_invite(&mut self, key: SessionKey, cx: &mut Context<'_>) {
        if self.try_invite(key, cx).is_none() {
            self.close(key, Ending::default(), cx);
        }
    }

    fn try_invite(&mut self, key: SessionKey, cx: &mut Context<'_>) -> Option<()> {
        let invitation = self.invitation(key)?;
        let replaced = self.replaced(self.sessions.get(key)?.user, &invitation);
        let replaced = replaced
            .and_then(|key| self.sessions.get(key))
            .filter(|it| it.preestablished.is_none() && self.users[it.user].visit.is_none());
        let replaced = replaced.and_then(|session| self.wire.agent.dialog(session.dialog?));
        let replaces = replaced.map(|it| {
            format!(
                "{};to-tag={};from-tag={}",
                it.call_id, it.remote_tag, it.local_tag
            )
        });
        let session = self.sessions.get_mut(key)?;
        let user = &self.users[session.user];
        let device = user.device(session.device)?;
        let bodies = Bodies {
            media: Some(session.leg.offer(&invitation.speech, invitation.upward, cx)),
            info: Some(invitation.info(user.id())),
            location: invitation.location.as_deref().cloned().map(Into::into),
            ..Bodies::default()
        };
        let hop = user.hop(device.id, cx.settings);
        self.wire.seal(hop, &bodies, cx).ok()?;
        let settings = cx.settings;
        let caller = invitation
            .call_type
            .group()
            .is_none()
            .then_some(&invitation.public_identity);
        let from = user.asserted(caller, settings).as_str();
        let mut fields = self.wire.fields();
        mark_request(&mut fields, from);
        invitation.preferences.write(&mut fields);
        match invitation.commencement {
            Commencement::Forced => fields.field(Header::PrivAnswerMode, AnswerMode::Auto),
            Commencement::Asked(mode) => fields.field(Header::AnswerMode, mode),
            Commencement::Preferred if user.visit.is_some() => &mut fields,
            Commencement::Preferred => fields.field(Header::AnswerMode, device.answer_mode),
        };
        if invitation.priority > Priority::Normal {
            fields.field(
                Header::ResourcePriority,
                invitation.priority.resource_priority(&settings.priorities),
            );
        }
        if invitation.call_type
            == CallType::Private(PrivateKind::Ambient(AmbientListeningType::RemoteInit))
        {
            fields.field(Header::AlertInfo, "<file:///dev/null>");
        }
        if let Some(replaces) = replaces {
            fields.field(Header::Replaces, replaces.as_str());
        }
        let target = device.target(from, user.profile());
        let tags = invitation
            .upward
            .map_or(service::FOCUS_TAGS, |_| service::CONTACT_TAGS);
        let terms = device
            .terms(session.user)
            .charging(invitation.charging.as_ref())
            .contact(invitation.identity.as_str(), tags);
        let dialog = self.wire.send(cx, |agent, turn, content| {
            agent.invite(turn, &target, &terms, content, Token::Session(key))
        });
        session.dialog = Some(dialog.ok()?);
        Some(())
    }

    /// The device has sent 200.
    pub(super) fn answered(
        &mut self,
        key: SessionKey,
        response: &Message<'_>,
        cx: &mut Context<'_>,
    ) {
        if let Some((floor, bodies)) = self.take_answer(key, response, cx) {
            let info = bodies.info.as_ref();
            let remarks = remarks(response, info);
            self.join(key, floor, (info, remarks), cx);
        }
    }

    /// The invited device is in the call. `info` is what its answer said.
    pub(super) fn join(
        &mut self,
        key: SessionKey,
        floor: FloorParams,
        (info, remarks): (Option<&McpttInfo>, Remarks),
        cx: &mut Context<'_>,
    ) {
        let (Some(invitation), Some(session)) = (self.invitation(key), self.sessions.get(key))
        else {
            return;
        };
        let mut attachment = self.attachment(session, &invitation.call_type, floor);
        let called = match &invitation.referred {
            Some(Referred::Redirect(alias)) => Some(alias.clone()),
            _ => None,
        };
        let alias = info
            .and_then(|info| info.functional_alias.clone())
            .or(called);
        attachment.alias = alias
            .filter(|alias| self.users[session.user].holds(alias))
            .or(attachment.alias);
        if let Some(joined) = &mut self.joined {
            joined.insert(key, (&attachment).into());
        }
        cx.changed(Item::Session(key));
        session.report(key, Report::Answered(Box::new(attachment), remarks), cx);
        // A device releases a dialog that Replaces names. A pre-established one must stay.
        let replaced = self.replaced(session.user, &invitation);
        let is_preestablished = |key: &SessionKey| {
            self.sessions
                .get(*key)
                .is_some_and(|it| it.preestablished.is_some())
        };
        if let Some(replaced) = replaced.filter(is_preestablished) {
            self.leave(replaced, Ending::default(), cx);
        }
        if let Some(part) = self
            .sessions
            .get_mut(key)
            .and_then(|session| session.part.as_mut())
        {
            part.stage = Stage::Active;
        }
        self.reinvite(key, cx);
    }
}
