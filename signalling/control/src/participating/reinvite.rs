//! Offers during a session, the client's and ours (RFC 3261 14, TS 24.379 6.3.2.1.9, 6.3.2.2.10).

use std::collections::VecDeque;
use std::sync::Arc;

use keyup_bodies::{Bodies, FloorParams, McpttInfo, Mikey, ResourcePriority};
use keyup_floor::server::Answer;
use keyup_media::Local;
use keyup_sip::{Header, Message, Status};

use super::Participating;
use super::leg::Offer;
use super::partner::{partner_denial, remarks};
use super::session::{Stage, signalling_host};
use super::wire::open;
use crate::context::Context;
use crate::priority::{Priority, Urge, Wish};
use crate::requests::{
    Acceptance, Denial, Ending, Modification, Report, SessionKey, Update, common_codec,
    implicit_request,
};

/// Past this the oldest news makes way, since the later ones tell the present state.
const MOST_DUE: usize = 8;

/// Why we send a re-INVITE.
#[derive(Clone)]
pub(super) enum Purpose {
    /// To refresh the session, or to move its media.
    Refresh,
    /// To tell of the call's priority. The call is told the response.
    Update(Arc<Update>),
    /// To tell a caller in a pre-established session what priority it was given.
    Confirm(Arc<Update>),
    /// To say what the Connect that follows cannot.
    Announce(Arc<Update>),
    /// To give a caller in a pre-established session the key of whoever has answered, before the
    /// Connect (TS 24.379 6.3.2.1.8.7).
    Key(Arc<Acceptance>),
}

/// Our re-INVITEs, which go one at a time.
#[derive(Default)]
pub(super) struct Offers {
    /// With the session's round at the time.
    sent: Option<(Purpose, u32)>,
    due: VecDeque<Purpose>,
}

impl Offers {
    /// Forgets the news of a call that the session has left.
    pub(super) fn forget_call(&mut self) {
        self.due
            .retain(|purpose| matches!(purpose, Purpose::Refresh));
    }
}

impl Participating {
    /// The client's re-INVITE or UPDATE.
    pub(super) fn on_offer(
        &mut self,
        key: SessionKey,
        request: &Message<'_>,
        cx: &mut Context<'_>,
    ) {
        if let Err(denial) = self.try_offer(key, request, cx) {
            self.refuse_offer(key, denial, cx);
        }
    }

    fn try_offer(
        &mut self,
        key: SessionKey,
        request: &Message<'_>,
        cx: &mut Context<'_>,
    ) -> Result<(), Denial> {
        let session = self.sessions.get(key).ok_or(Status::CALL_DOES_NOT_EXIST)?;
        let user = session.user;
        let bodies = open(session.inward(&self.users, cx), request, cx)?;
        self.note_location(user, bodies.location.as_ref(), cx);
        let session = self
            .sessions
            .get_mut(key)
            .ok_or(Status::CALL_DOES_NOT_EXIST)?;
        let (values, allow) = (&cx.settings.priorities, self.users[user].profile().allow);
        let urge = Urge::of_call(
            &bodies.info.unwrap_or_default(),
            ResourcePriority::of(request),
            values,
            allow,
        )?;
        if let Some(flow) = session
            .dialog
            .and_then(|dialog| self.wire.agent.flow(dialog))
        {
            session.leg.signalling_host = signalling_host(flow, session.trust);
        }
        let Some(description) = bodies.media else {
            let asks_for_offer =
                request.method() == keyup_sip::Method::Invite && urge.wish == Wish::None;
            let offer = session
                .leg
                .offer_again(None, None, cx)
                .filter(|_| asks_for_offer);
            let bodies = offer.ok_or(Status::NOT_ACCEPTABLE_HERE)?.into();
            self.send_ok(key, &bodies, cx);
            return Ok(());
        };
        let ours = session
            .leg
            .sent()
            .filter(|_| session.part.is_some())
            .map(|ours| ours.audio);
        if (ours.as_ref()).is_some_and(|ours| common_codec(ours, &description.audio).is_none()) {
            return Err(Status::NOT_ACCEPTABLE_HERE.into());
        }
        let octet_align = ours.map(|ours| ours.codec.octet_align);
        let floor = description
            .floor
            .map(|floor| floor.params)
            .unwrap_or_default();
        let offer = Offer::new(description, Some(&session.leg), cx);
        if urge.wish == Wish::None {
            session.offer = Some(offer);
            self.send_answer(key, Answer::Declined, octet_align, (None, None), cx);
            return Ok(());
        }
        match session.part.as_ref().map(|part| &part.stage) {
            Some(Stage::Active) => session.offer = Some(offer),
            Some(_) => return Err(Status::REQUEST_PENDING.into()),
            None => return Err(Status::FORBIDDEN.into()),
        }
        // TS 24.379 6.4: only an upgrade asks for the floor.
        let implicit = implicit_request(floor).filter(|_| urge.raised() > Priority::Normal);
        session.report(
            key,
            Report::Modify(Box::new(Modification { urge, implicit })),
            cx,
        );
        Ok(())
    }

    /// The call's verdict on the client's re-INVITE.
    pub(super) fn modified(
        &mut self,
        key: SessionKey,
        outcome: Result<Box<Acceptance>, Denial>,
        cx: &mut Context<'_>,
    ) {
        let Some(session) = self
            .sessions
            .get(key)
            .filter(|session| session.offer.is_some())
        else {
            return;
        };
        match outcome {
            Ok(mut acceptance) => {
                acceptance.octet_align =
                    session.leg.sent().map(|ours| ours.audio.codec.octet_align);
                self.answer(key, &acceptance, None, cx);
            }
            Err(denial) => self.refuse_offer(key, denial, cx),
        }
    }

    pub(super) fn refuse_offer(&mut self, key: SessionKey, denial: Denial, cx: &mut Context<'_>) {
        let Some(session) = self.sessions.get_mut(key) else {
            return;
        };
        let Some(dialog) = session.dialog else { return };
        session.offer = None;
        let status = self
            .wire
            .deny(Some(session.hop(&self.users, cx)), denial, cx);
        let _ = self.wire.send(cx, |agent, turn, content| {
            agent.refuse(turn, dialog, status, content)
        });
    }

    /// Sends the 200 to the client's offer, with the fields that have been added to the wire.
    pub(super) fn send_answer(
        &mut self,
        key: SessionKey,
        floor: Answer,
        octet_align: Option<bool>,
        (info, mikey): (Option<McpttInfo>, Option<Mikey>),
        cx: &mut Context<'_>,
    ) {
        let media = self.sessions.get_mut(key).and_then(|session| {
            let offer = session.offer.take()?;
            if let Some(preestablished) = &mut session.preestablished {
                preestablished.renegotiate(&offer.description, session.part.is_some());
            }
            let mut answer = session.leg.answer(*offer, floor, octet_align, cx);
            answer.mikey = mikey;
            Some(answer)
        });
        self.send_ok(
            key,
            &Bodies {
                media,
                info,
                ..Bodies::default()
            },
            cx,
        );
    }

    fn send_ok(&mut self, key: SessionKey, bodies: &Bodies, cx: &mut Context<'_>) {
        let session = self.sessions.get(key);
        let sealed = session.filter(|session| {
            self.wire
                .seal(session.hop(&self.users, cx), bodies, cx)
                .is_ok()
        });
        let dialog = sealed.and_then(|session| session.dialog);
        let sent = self.wire.send(cx, |agent, turn, content| {
            agent.answer(turn, dialog?, content).ok()
        });
        if sent.is_none() {
            self.close(key, Ending::default(), cx);
        }
    }

    /// Takes the client's answer to our offer. A session cannot go on without one (RFC 3261 13.2.2.4).
    pub(super) fn take_answer(
        &mut self,
        key: SessionKey,
        message: &Message<'_>,
        cx: &mut Context<'_>,
    ) -> Option<(FloorParams, Box<Bodies>)> {
        let session = self.sessions.get_mut(key)?;
        let taken = open(session.inward(&self.users, cx), message, cx).and_then(|mut bodies| {
            let floor = session.leg.take_answer(bodies.media.take(), cx)?;
            Ok((floor, bodies))
        });
        let ending = |status| match status {
            Status::NOT_ACCEPTABLE_HERE => status.into(),
            _ => Ending::default(),
        };
        taken
            .inspect_err(|refusal| self.close(key, ending(refusal.status), cx))
            .ok()
    }

    pub(super) fn update(&mut self, key: SessionKey, update: Arc<Update>, cx: &mut Context<'_>) {
        self.plan_reinvite(key, Purpose::Update(update), cx);
    }

    pub(super) fn refresh(&mut self, key: SessionKey, cx: &mut Context<'_>) {
        self.plan_reinvite(key, Purpose::Refresh, cx);
    }

    pub(super) fn leg_moved(&mut self, key: SessionKey, ports: Local, cx: &mut Context<'_>) {
        if let Some(session) = self.sessions.get_mut(key) {
            session.leg.ports = Some(ports);
            self.refresh(key, cx);
        }
    }

    pub(super) fn plan_reinvite(
        &mut self,
        key: SessionKey,
        purpose: Purpose,
        cx: &mut Context<'_>,
    ) {
        let Some(session) = self.sessions.get_mut(key) else {
            return;
        };
        let due = &mut session.offers.get_or_insert_default().due;
        if due.len() == MOST_DUE {
            due.pop_front();
        }
        due.push_back(purpose);
        self.reinvite(key, cx);
    }

    /// Sends the next re-INVITE that is due, if it is its turn.
    pub(super) fn reinvite(&mut self, key: SessionKey, cx: &mut Context<'_>) {
        let Some(session) = self.sessions.get_mut(key) else {
            return;
        };
        let is_set_up = session
            .part
            .as_ref()
            .is_none_or(|part| matches!(part.stage, Stage::Active));
        let is_ready = session.leg.has_sent() && (is_set_up || session.preestablished.is_some());
        let Some(offers) = session
            .offers
            .as_mut()
            .filter(|offers| offers.sent.is_none() && is_ready)
        else {
            return;
        };
        let (Some(purpose), Some(dialog)) = (offers.due.pop_front(), session.dialog) else {
            session.offers = None;
            return;
        };
        offers.sent = Some((purpose.clone(), session.round));
        let user = &self.users[session.user];
        let (mikey, implicit, info) = match &purpose {
            Purpose::Key(acceptance) => {
                let info = McpttInfo {
                    called_party: acceptance.peer.as_ref().map(|(id, _)| id.clone().into()),
                    ..McpttInfo::default()
                };
                (acceptance.mikey.clone(), None, Some(info))
            }
            Purpose::Update(update) => (None, update.implicit, None),
            _ => (None, None, None),
        };
        let mut bodies = Bodies {
            media: session.leg.offer_again(mikey, implicit, cx),
            info,
            ..Bodies::default()
        };
        if let Purpose::Update(update) | Purpose::Confirm(update) | Purpose::Announce(update) =
            &purpose
        {
            bodies.info.insert(update.info.clone()).request_uri = Some(user.id().clone().into());
            let value = update.priority.resource_priority(&cx.settings.priorities);
            self.wire.fields().field(Header::ResourcePriority, value);
        }
        let sealed = self.wire.seal(session.hop(&self.users, cx), &bodies, cx);
        let sent = self.wire.send(cx, |agent, turn, content| {
            sealed.is_ok() && agent.reinvite(turn, dialog, content).is_ok()
        });
        if !sent {
            self.reinvited(key, Status::SERVER_INTERNAL_ERROR, None, cx);
        }
    }

    pub(super) fn reinvited(
        &mut self,
        key: SessionKey,
        status: Status,
        response: Option<&Message<'_>>,
        cx: &mut Context<'_>,
    ) {
        let accepted = response
            .filter(|_| status.code() < 300)
            .and_then(|response| {
                let (floor, bodies) = self.take_answer(key, response, cx)?;
                Some((floor, remarks(response, bodies.info.as_ref())))
            });
        let Some(session) = self.sessions.get_mut(key) else {
            return;
        };
        let sent = session
            .offers
            .as_mut()
            .and_then(|offers| offers.sent.take());
        let outcome =
            accepted.ok_or_else(|| partner_denial(&self.users[session.user], status, response, cx));
        match sent.filter(|(_, round)| *round == session.round) {
            Some((Purpose::Update(_), _)) => session.report(key, Report::Updated(outcome), cx),
            Some((Purpose::Announce(_), _)) if outcome.is_ok() => self.connect_announced(key, cx),
            Some((Purpose::Key(acceptance), _)) if outcome.is_ok() => {
                self.connect_originator(key, &acceptance, cx)
            }
            Some((Purpose::Announce(_) | Purpose::Key(_), _)) => {
                self.leave(key, outcome.err().map(Into::into).unwrap_or_default(), cx)
            }
            Some((Purpose::Refresh | Purpose::Confirm(_), _)) | None => {}
        }
        self.reinvite(key, cx);
    }
}
