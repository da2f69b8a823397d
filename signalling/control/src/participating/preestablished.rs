//! Pre-established sessions, whose calls are announced by MCPC (TS 24.379 8, TS 24.380 9).

use std::borrow::Cow;

use keyup_bodies::{
    FloorParams, GroupKind, MediaDescription, Refusal, ReleaseReason, Security, Warning,
};
use keyup_floor::preestablished::{
    self as mcpc, AnswerState, Connect, Disconnect, MediaStreams, ReasonCause, ReasonCode,
    SessionKind,
};
use keyup_floor::server::Answer;
use keyup_media::{Command, SessionStep};
use keyup_sip::{Header, Status};
use serde::{Deserialize, Serialize};

use super::dispatch::{Reply, Request};
use super::leg::{FloorTerms, Offer};
use super::reinvite::Purpose;
use super::session::{Part, Session, Stage};
use super::{Participating, UserKey};
use crate::cluster::Item;
use crate::context::Context;
use crate::credentials::BAD_KEY_MESSAGE;
use crate::priority::{Flags, Priority};
use crate::requests::{
    Acceptance, CallType, Commencement, Denial, DeviceId, Ending, Invitation, PrivateKind,
    SessionIdentity, SessionKey, Speech, Update,
};

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct PreEstablished {
    pub(super) identity: SessionIdentity,
    /// What the client last offered.
    pub(super) speech: Speech,
    pub(super) floor: FloorParams,
}

impl PreEstablished {
    /// An implicit floor request in a call's re-INVITE is for that call alone (TS 24.379 6.4).
    pub(super) fn renegotiate(&mut self, offer: &MediaDescription, is_in_call: bool) {
        let implicit_request = self.floor.implicit_request;
        self.speech = Speech::of(offer);
        self.floor = offer.floor.map(|floor| floor.params).unwrap_or_default();
        if is_in_call {
            self.floor.implicit_request = implicit_request;
        }
    }
}

impl Session {
    pub(super) fn step(&self, step: SessionStep, cx: &mut Context<'_>) {
        let leg = self.leg.id;
        cx.media(Command::Session { leg, step });
    }

    /// The MCPTT Session Identity field. A call that never got an identity goes by the session's.
    fn name(&self, part: &Part, cx: &Context<'_>) -> Option<mcpc::Session<'static>> {
        let identity = part
            .identity
            .or(self.preestablished.as_ref().map(|it| it.identity))?;
        let kind = match part.call_type {
            CallType::Private(_) => SessionKind::Private,
            CallType::Group(_, GroupKind::Prearranged) => SessionKind::Prearranged,
            CallType::Group(_, GroupKind::Chat) => SessionKind::Chat,
        };
        let mut uri = format!("sip:{}@{}", identity.as_str(), cx.settings.domain);
        // A client takes a Disconnect with the name of the last one for its repeat.
        if part.identity.is_none() {
            uri += &format!(";attempt={}", self.round);
        }
        mcpc::Session::new(kind, uri)
    }

    fn connect(&self, fill: impl FnOnce(&mut Connect<'static>), cx: &mut Context<'_>) {
        let Some(part) = &self.part else { return };
        let Some(mut connect) = self.name(part, cx).map(Connect::new) else {
            return;
        };
        connect.group = part.call_type.group().map(|group| owned(group.as_str()));
        connect.media_streams = self.leg.sent().map(|ours| {
            let (audio, control) = ours.line_numbers();
            let control = control.unwrap_or(0);
            MediaStreams { audio, control }
        });
        fill(&mut connect);
        self.step(SessionStep::Connect(Box::new(connect)), cx);
    }
}

fn owned(text: &str) -> Cow<'static, str> {
    Cow::Owned(text.to_owned())
}

impl Participating {
    /// 8.2.2
    pub(super) fn on_preestablish(
        &mut self,
        request: Request<'_>,
        device: DeviceId,
        offer: Option<MediaDescription>,
        cx: &mut Context<'_>,
    ) -> Result<Reply, Denial> {
        self.admit_call(false, cx)?;
        // MCPC shares the floor control stream.
        let offer = offer.filter(|offer| offer.floor.is_some());
        let offer = offer.ok_or(Status::NOT_ACCEPTABLE_HERE)?;
        let speech = Speech::of(&offer);
        let offer = Offer::new(offer, None, cx);
        let key = self.open_session(
            (request.user, device),
            (request.flow, request.trust),
            Some(offer),
            cx,
        )?;
        if let Some(session) = self.sessions.get_mut(key) {
            // Each call has its own caps, which its floor applies.
            session.leg.terms = FloorTerms {
                priority: u8::MAX,
                queueing: true,
            };
            session.preestablished = Some(Box::new(PreEstablished {
                identity: SessionIdentity::new(key, cx.rng()),
                speech,
                floor: FloorParams::default(),
            }));
            session.step(SessionStep::Establish, cx);
        }
        Ok(Reply::Session(key))
    }

    /// The leg is open, so the session can be accepted.
    pub(super) fn establish(&mut self, key: SessionKey, cx: &mut Context<'_>) {
        let Some(session) = self.sessions.get(key) else {
            return;
        };
        let (Some(dialog), Some(preestablished)) = (session.dialog, &session.preestablished) else {
            return;
        };
        cx.changed(Item::Session(key));
        self.set_identity(dialog, preestablished.identity);
        self.wire
            .fields()
            .field(Header::PAssertedIdentity, ("<", &cx.settings.psi, ">"));
        self.send_answer(key, Answer::Declined, None, (None, None), cx);
    }

    /// A pre-established session of the device that is free, and can carry `speech`.
    pub(super) fn idle_session(
        &self,
        (user, device): (UserKey, DeviceId),
        speech: &Speech,
    ) -> Option<SessionKey> {
        let suits = |ours: MediaDescription| {
            ours.audio.codec.octet_align == speech.audio.codec.octet_align
                && (ours.audio.security == Security::EndToEnd) == speech.is_end_to_end()
        };
        let is_idle = |session: &Session| {
            session.device == device
                && session.preestablished.is_some()
                && session.part.is_none()
                && session.leg.sent().is_some_and(suits)
        };
        let mut sessions = self.users[user].sessions.iter().copied();
        sessions.find(|&key| speech.floor_control && self.sessions.get(key).is_some_and(is_idle))
    }

    /// Tells the caller that its call is set up, and by a re-INVITE what became of the priority that
    /// it asked for (6.3.2.1.8.5, 6.3.2.1.8.6).
    pub(super) fn connect_originator(
        &mut self,
        key: SessionKey,
        acceptance: &Acceptance,
        cx: &mut Context<'_>,
    ) {
        let Some(session) = self.sessions.get(key) else {
            return;
        };
        let fill = |connect: &mut Connect<'_>| {
            connect.warning = acceptance.warning.map(|warning| warning.to_string().into());
            connect.invited_user = acceptance.peer.as_ref().map(|(id, _)| owned(id.as_str()));
            connect.answer_state = Some(match acceptance.unconfirmed {
                true => AnswerState::Unconfirmed,
                false => AnswerState::Confirmed,
            });
        };
        session.connect(fill, cx);
        let (priority, correction) = (acceptance.priority, acceptance.correction);
        if priority > Priority::Normal {
            let flags = Flags {
                imminent_peril: correction
                    .imminent_peril
                    .or(priority.flag(true).imminent_peril),
                ..priority.flag(true).with_alert(correction.alert)
            };
            let info = flags.info();
            self.plan_reinvite(key, Purpose::Confirm(Update::new(priority, info)), cx);
        }
    }

    /// 6.3.2.2.5.3: brings an idle session into a call that its device answers by itself.
    pub(super) fn connect_invited(
        &mut self,
        key: SessionKey,
        invitation: &Invitation,
        cx: &mut Context<'_>,
    ) {
        let Some(session) = self.sessions.get(key) else {
            return;
        };
        let is_plain = invitation.priority == Priority::Normal
            && !invitation.broadcast
            && invitation.alias.is_none()
            && invitation.referred.is_none()
            && invitation.commencement != Commencement::Forced
            && !matches!(
                invitation.call_type,
                CallType::Private(PrivateKind::Ambient(_))
            );
        if is_plain {
            return self.connect_announced(key, cx);
        }
        let update = Update::new(
            invitation.priority,
            invitation.info(self.users[session.user].id()),
        );
        self.plan_reinvite(key, Purpose::Announce(update), cx);
    }

    pub(super) fn connect_announced(&mut self, key: SessionKey, cx: &mut Context<'_>) {
        let (Some(session), Some(invitation)) = (self.sessions.get(key), self.invitation(key))
        else {
            return;
        };
        let fill = |connect: &mut Connect<'_>| {
            connect.inviting_user = Some(owned(invitation.caller.as_str()));
            connect.pck_message = invitation
                .speech
                .mikey
                .as_ref()
                .map(|it| it.as_bytes().to_vec().into());
        };
        session.connect(fill, cx);
    }

    /// What became of a Connect.
    pub(super) fn on_mcpc(&mut self, key: SessionKey, outcome: mcpc::Event, cx: &mut Context<'_>) {
        let Some(session) = self.sessions.get(key) else {
            return;
        };
        let floor = session
            .preestablished
            .as_ref()
            .map(|it| it.floor)
            .unwrap_or_default();
        // No Connect has been sent for a call that is still being made.
        if matches!(
            session.part.as_ref().map(|part| &part.stage),
            None | Some(Stage::Calling(_))
        ) {
            return;
        }
        let refusal = match outcome {
            mcpc::Event::Accepted => return self.join(key, floor, Default::default(), cx),
            mcpc::Event::Released => return,
            mcpc::Event::Refused(ReasonCode::Busy) => Refusal::status(Status::BUSY_HERE),
            mcpc::Event::Refused(ReasonCode::MikeyFailed) => BAD_KEY_MESSAGE,
            mcpc::Event::Refused(ReasonCode::NotAccepted) => {
                Refusal::unavailable(Warning::Declined)
            }
            _ => Refusal::status(Status::TEMPORARILY_UNAVAILABLE),
        };
        // The media plane has told the client already.
        self.take_part(key, &refusal.into(), cx);
    }

    /// Tells the client that the call in which it had `part` is over.
    pub(super) fn disconnect(
        &mut self,
        key: SessionKey,
        part: Part,
        ending: Ending,
        cx: &mut Context<'_>,
    ) {
        let Some(session) = self.sessions.get(key) else {
            return;
        };
        let cause = match (ending.denial.refusal.status, ending.release_reason()) {
            (_, Some(ReleaseReason::PrivateCallExpiry)) => Some(ReasonCause::PrivateCallTooLong),
            (_, Some(ReleaseReason::MikeyAuthenticationFailed)) => Some(ReasonCause::MikeyFailed),
            (Status::BUSY_HERE | Status::BUSY_EVERYWHERE, _) => Some(ReasonCause::Busy),
            _ => None,
        };
        // The response to a REFER that waited has said so.
        let is_told = matches!(&part.stage, Stage::Calling(calling) if calling.refer.is_some());
        if let Some(name) = session.name(&part, cx).filter(|_| !is_told) {
            session.step(
                SessionStep::Disconnect(Box::new(Disconnect::new(name, cause))),
                cx,
            );
        }
        if session.offer.is_some() {
            self.refuse_offer(key, Status::REQUEST_TERMINATED.into(), cx);
        }
    }
}
