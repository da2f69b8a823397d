//! Calling and leaving by REFER, in a pre-established session (TS 24.379 6.3.2.1.4, 6.3.2.1.7;
//! RFC 4488, 4538, 5368).

use keyup_bodies::{Bodies, Refusal, SessionType, Warning};
use keyup_sip::agent::{DialogId, TransactionId};
use keyup_sip::{Header, Message, Method, NameAddr, Status};

use super::authorisation::CallRequest;
use super::dispatch::{Reply, Request};
use super::originating::AMBIENT_RELEASE;
use super::wire::open;
use super::{Participating, Token};
use crate::context::Context;
use crate::priority::Flags;
use crate::requests::{
    CallType, Callees, Denial, Ending, Preferences, PrivateKind, Report, RequestKey, Service,
    SessionIdentity, SessionKey,
};

const NOBODY: Refusal = Refusal::forbidden(Warning::CalledPartyUnknown);

impl Participating {
    /// A REFER outside the dialog. It has come to its sender's partition, so a session that is not
    /// here is not the sender's.
    pub(super) fn on_refer(
        &mut self,
        request: Request<'_>,
        bodies: Bodies,
        cx: &mut Context<'_>,
    ) -> Result<Reply, Denial> {
        let named = request.session_identity();
        let by_dialog = request.message.field(Header::TargetDialog).map(|value| {
            match DialogId::parse(value).and_then(|dialog| self.wire.agent.find(dialog)) {
                Some((_, Token::Session(key))) => Some(key),
                _ => None,
            }
        });
        let is_meant = |&key: &SessionKey| {
            let identity = self
                .sessions
                .get(key)
                .and_then(|it| Some(it.preestablished.as_ref()?.identity));
            identity.is_some() && by_dialog.map_or(identity == named, |found| found == Some(key))
        };
        let key = self.users[request.user]
            .sessions
            .iter()
            .copied()
            .find(is_meant);
        let key = key.ok_or(Status::CALL_DOES_NOT_EXIST)?;
        Ok(self
            .refer(key, request.message, bodies, cx)?
            .map_or(Reply::Now, Reply::Later))
    }

    /// A request in a session's dialog that is no offer.
    pub(super) fn on_session_request(
        &mut self,
        key: SessionKey,
        transaction: TransactionId,
        request: &Message<'_>,
        cx: &mut Context<'_>,
    ) {
        let Some(session) = self.sessions.get(key) else {
            return;
        };
        let (user, device) = (session.user, session.device);
        let is_preestablished = session.preestablished.is_some();
        let bodies = open(session.inward(&self.users, cx), request, cx);
        let bodies = bodies.map(|it| *it).map_err(Denial::from);
        let outcome = bodies.and_then(|bodies| match request.method() {
            Method::Refer if is_preestablished => self.refer(key, request, bodies, cx),
            Method::Info if self.users[user].visit.is_some() => {
                let flags = bodies.info.as_ref().map(Flags::of).unwrap_or_default();
                if let Some(session) = self.sessions.get(key).filter(|_| !flags.is_empty()) {
                    session.report(key, Report::Corrected(flags), cx);
                }
                Ok(None)
            }
            Method::Info if request.field(Header::InfoPackage).is_some() => {
                Err(Status::BAD_INFO_PACKAGE.into())
            }
            Method::Info => Ok(None),
            _ => Err(Refusal::forbidden(Warning::FunctionNotAllowed).into()),
        });
        let status = match outcome {
            Ok(Some(later)) => return self.hold(later, Some(transaction)),
            Ok(None) => Status::OK,
            Err(denial) => self.deny((user, device), denial, cx),
        };
        self.reply(transaction, status, cx);
    }

    /// Returns what the response waits for, if it does.
    fn refer(
        &mut self,
        key: SessionKey,
        request: &Message<'_>,
        bodies: Bodies,
        cx: &mut Context<'_>,
    ) -> Result<Option<RequestKey>, Denial> {
        // The call's progress is told by MCPC, never by NOTIFY.
        if !request.lists(Header::ReferSub, "false") {
            self.wire.fields().field(Header::Require, "norefersub");
            return Err(Status::EXTENSION_REQUIRED.into());
        }
        let refer_to = request.field(Header::ReferTo).and_then(NameAddr::parse);
        let method = refer_to.and_then(|it| it.uri().param("method").or(it.param("method")));
        let later = match refer_to {
            Some(call) if method.is_some_and(|method| method.eq_ignore_ascii_case("BYE")) => {
                let named = call.uri().user().and_then(SessionIdentity::parse);
                self.leave_by_refer(key, named, &bodies, cx)?;
                None
            }
            _ => self.call_by_refer(key, request, bodies, cx)?,
        };
        self.wire.fields().field(Header::ReferSub, "false");
        Ok(later)
    }

    fn leave_by_refer(
        &mut self,
        key: SessionKey,
        named: Option<SessionIdentity>,
        bodies: &Bodies,
        cx: &mut Context<'_>,
    ) -> Result<(), Status> {
        let session = self.sessions.get(key).ok_or(Status::CALL_DOES_NOT_EXIST)?;
        let own = session.preestablished.as_ref().map(|it| it.identity);
        let is_meant = session
            .part
            .as_ref()
            .is_some_and(|part| part.identity == named || own == named);
        if named.is_none() || !is_meant {
            return Err(Status::CALL_DOES_NOT_EXIST);
        }
        let mut ending = Ending::given_in(bodies.info.as_ref());
        ending.denial = Status::REQUEST_TERMINATED.into();
        self.leave(key, ending, cx);
        Ok(())
    }

    fn call_by_refer(
        &mut self,
        key: SessionKey,
        request: &Message<'_>,
        bodies: Bodies,
        cx: &mut Context<'_>,
    ) -> Result<Option<RequestKey>, Denial> {
        let list = bodies.list.as_ref().ok_or(NOBODY)?;
        let referral = list
            .referrals()
            .next()
            .and_then(|(_, referral)| referral)
            .ok_or(NOBODY)?;
        let info = referral.bodies.info.as_ref().ok_or(NOBODY)?;
        let is_first_to_answer = |(_, referral): (_, Option<&keyup_bodies::Referral>)| {
            let info = referral.and_then(|it| it.bodies.info.as_ref());
            info.is_some_and(|info| info.session_type == Some(SessionType::FirstToAnswer))
        };
        // 11.1.1.3.1.2 steps 5 and 6
        let is_sound = match list.sole() {
            Some(_) => {
                info.session_type != Some(SessionType::FirstToAnswer)
                    || info.call_to_functional_alias == Some(true)
            }
            None => list.referrals().all(is_first_to_answer),
        };
        if !is_sound || info.session_type.is_none() {
            return Err(NOBODY.into());
        }
        let session = self.sessions.get(key).ok_or(Status::CALL_DOES_NOT_EXIST)?;
        let radio = (session.user, session.device);
        let call = CallRequest {
            info,
            targets: list.entries().collect(),
            group: list.sole(),
            rejoin: None,
            answer_mode: referral.answer_mode,
            priv_answer_mode: referral.priv_answer_mode,
            resource_priority: referral
                .resource_priority
                .or(keyup_bodies::ResourcePriority::of(request)),
            has_replaces: referral.replaces.is_some(),
            preferences: Preferences::of_referral(referral, info),
        };
        let authorised = self.authorise(radio, &call, cx)?;
        // 10.1.1.3.1.2 step 8 b: unlike an INVITE, the call does not go ahead without its alert.
        let lacks_alert = !authorised.urge.alert_outcome().correction().is_empty();
        if lacks_alert && matches!(authorised.service, Service::Group(_)) {
            return Err(authorised.urge.denial());
        }
        let is_free = session.part.is_none() && session.leg.has_sent();
        let preestablished = session
            .preestablished
            .as_ref()
            .filter(|_| is_free)
            .ok_or(Status::BUSY_HERE)?;
        // 6.4: an offer in the entry decides on the implicit floor request. No answer can grant it.
        let (mut speech, mut floor) = (preestablished.speech.clone(), preestablished.floor);
        if let Some(offer) = &referral.bodies.media {
            floor.implicit_request = offer.floor.is_some_and(|it| it.params.implicit_request);
            speech.mikey = offer.mikey.clone();
        }
        floor.granted = false;
        speech.audio.alternative = None;
        let call_type = authorised.call_type();
        // A 300, or a 404 with 142, must be the REFER's own response.
        let waits = match &authorised.service {
            Service::Private(request) => matches!(request.callees, Callees::Alias(_)),
            Service::Group(request) => cx.lacks_route(request.group.as_str()),
            Service::Terminating(..) => false,
        };
        self.note_location(
            radio.0,
            bodies
                .location
                .as_ref()
                .or(referral.bodies.location.as_ref()),
            cx,
        );
        self.begin_call(key, authorised, speech, floor, cx);
        if let CallType::Private(PrivateKind::Ambient(_)) = call_type {
            self.wire
                .fields()
                .field(Header::FeatureCaps, AMBIENT_RELEASE);
        }
        let later = waits.then(|| self.await_outcome(radio.0, radio.1).0);
        if let Some(calling) = self.calling(key) {
            calling.refer = later;
        }
        Ok(later)
    }
}
