//! Sessions that outlive their node, or their call's.
//!
//! A restored session gets a new leg, moves its peer there by a re-INVITE, and asks its call to take
//! it back. A session whose call has moved only asks.

use std::hint::black_box;

use keyup_bodies::{FloorParams, FunctionalAlias, McpttId, MediaDescription};
use keyup_media::SessionStep;
use keyup_reactor::NodeId;
use keyup_sip::Status;
use keyup_sip::agent::{SavedDialog, Trust};
use rand::Rng;
use serde::{Deserialize, Serialize};

use super::leg::FloorTerms;
use super::preestablished::PreEstablished;
use super::session::{Part, Stage};
use super::{Participating, Session, Token};
use crate::cluster::{Dispatch, Item, Partitions, Upheaval, View};
use crate::context::Context;
use crate::requests::{
    Attachment, CallKey, CallType, DeviceId, Ending, Rejoin, RequestKey, SessionIdentity,
    SessionKey, ToControlling,
};

/// What a session said when it joined its call, and must say again.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(super) struct Joined {
    floor: FloorParams,
    alias: Option<FunctionalAlias>,
}

impl From<&Attachment> for Joined {
    fn from(attachment: &Attachment) -> Self {
        let mut floor = attachment.floor;
        (floor.implicit_request, floor.granted) = (false, false);
        let alias = attachment.alias.clone();
        Self { floor, alias }
    }
}

#[derive(Serialize, Deserialize)]
pub(crate) struct SavedSession {
    user: McpttId,
    device: DeviceId,
    is_trusted: bool,
    dialog: SavedDialog,
    sent: MediaDescription,
    terms: FloorTerms,
    preestablished: Option<Box<PreEstablished>>,
    part: Option<SavedPart>,
}

#[derive(Serialize, Deserialize)]
struct SavedPart {
    call: CallKey,
    identity: SessionIdentity,
    call_type: CallType,
    peer: Option<McpttId>,
    is_originator: bool,
    joined: Joined,
}

impl Session {
    /// Its part, with the key and the identity of the call, once it is in that.
    pub(super) fn in_call(&self) -> Option<(&Part, CallKey, SessionIdentity)> {
        let part = self
            .part
            .as_ref()
            .filter(|it| matches!(it.stage, Stage::Active))?;
        Some((part, part.call?, part.identity?))
    }
}

impl Participating {
    pub(crate) fn enlist(&mut self, rng: &mut impl Rng) {
        self.joined = Some(Default::default());
        self.sessions.count_from(rng.random());
        self.subscriptions.count_from(rng.random());
        self.pending.count_from(rng.random());
    }

    /// Reads what [`save_session`](Self::save_session) will. Done for several sessions in a row, the
    /// waits for memory overlap.
    pub(crate) fn warm_session(&self, key: SessionKey) -> Option<()> {
        let first = |id: &McpttId| id.as_str().bytes().next();
        let session = self.sessions.get(key)?;
        let (user, peer) = (
            &self.users[session.user],
            session.part.as_ref()?.peer.as_ref(),
        );
        black_box((user.visit.is_some(), first(user.id()), peer.map(first)));
        black_box(self.wire.agent.is_at_rest(session.dialog?));
        black_box(self.joined.as_ref()?.get(&key)?.floor.queueing);
        Some(())
    }

    /// A partner's sessions are not saved, since its visitors are not.
    pub(crate) fn save_session(&self, key: SessionKey) -> Option<SavedSession> {
        let session = self.sessions.get(key)?;
        let user = Some(&self.users[session.user]).filter(|it| it.visit.is_none())?;
        let part = session.in_call().map(|(part, call, identity)| SavedPart {
            call,
            identity,
            call_type: part.call_type.clone(),
            peer: part.peer.clone(),
            is_originator: part.is_originator,
            joined: self.joined(key),
        });
        if part.is_none() && session.preestablished.is_none() {
            return None;
        }
        let mut sent = session.leg.sent()?;
        sent.mikey = None;
        Some(SavedSession {
            user: user.id().clone(),
            device: session.device,
            is_trusted: session.trust == Trust::Trusted,
            dialog: self.wire.agent.save_dialog(session.dialog?)?,
            sent,
            terms: session.leg.terms,
            preestablished: session.preestablished.clone(),
            part,
        })
    }

    fn joined(&self, key: SessionKey) -> Joined {
        let joined = self.joined.as_ref().and_then(|all| all.get(&key));
        joined.cloned().unwrap_or_default()
    }

    /// One that cannot be served any more is sent a BYE.
    pub(crate) fn restore_session(&mut self, saved: SavedSession, cx: &mut Context<'_>) {
        let Ok(dialog) = self.wire.agent.restore_dialog(&saved.dialog, Token::None) else {
            return;
        };
        let trust = match saved.is_trusted {
            true => Trust::Trusted,
            false => Trust::Untrusted,
        };
        let user = (self.users.find(&saved.user))
            .filter(|&it| self.users[it].device(saved.device).is_some());
        let opened = (user.zip(self.wire.agent.flow(dialog))).and_then(|(user, flow)| {
            self.open_session((user, saved.device), (flow, trust), None, cx)
                .ok()
        });
        let Some((key, session)) = opened.and_then(|key| Some((key, self.sessions.get_mut(key)?)))
        else {
            return (self.wire).send(cx, |agent, turn, content| agent.end(turn, dialog, content));
        };
        let _ = self.wire.agent.set_token(dialog, Token::Session(key));
        (session.dialog, session.leg.terms) = (Some(dialog), saved.terms);
        session.leg.go_on_from(saved.sent, cx);
        session.preestablished = saved.preestablished;
        cx.changed(Item::Session(key));
        cx.commons.counters.restored += 1;
        if session.preestablished.is_some() {
            session.step(SessionStep::Establish, cx);
        }
        let Some(part) = saved.part else { return };
        if session.preestablished.is_some() {
            let leg = session.leg.id;
            cx.mail.post(leg.media, Dispatch::Resume(leg).into());
        }
        session.part = Some(Part {
            call: Some(part.call),
            identity: Some(part.identity),
            call_type: part.call_type,
            peer: part.peer,
            is_originator: part.is_originator,
            forwardings: None,
            stage: Stage::Active,
        });
        self.joined.get_or_insert_default().insert(key, part.joined);
        self.rejoin(key, cx);
    }

    fn rejoin(&self, key: SessionKey, cx: &mut Context<'_>) -> Option<()> {
        let session = self.sessions.get(key)?;
        let ((part, call, identity), joined) = (session.in_call()?, self.joined(key));
        let attachment = Attachment {
            alias: joined.alias,
            mikey: None,
            ..self.attachment(session, &part.call_type, joined.floor)
        };
        let party = self.party(key, session);
        let rejoin = Rejoin {
            call,
            identity,
            party,
            attachment,
        };
        cx.controlling(ToControlling::Rejoin(Box::new(rejoin)));
        Some(())
    }

    /// Learns where the other nodes take SIP.
    pub(crate) fn meet(&mut self, view: &View, cx: &Context<'_>) {
        let own: NodeId = cx.home().node();
        let others = view.nodes.iter().filter(|(node, _)| **node != own);
        let listeners = others.flat_map(|(&node, it)| {
            (it.listeners.iter())
                .map(move |&(socket, transport, address)| (node, socket, transport, address))
        });
        self.wire.agent.set_neighbours(own, listeners);
    }

    /// Reaches from here the peers that were reached through a node that has left.
    pub(crate) fn rescue_flows(&mut self, cx: &mut Context<'_>) {
        for key in self.users.keys_in(self.served(cx)) {
            let (user, agent) = (&mut self.users[key], &self.wire.agent);
            let devices = user.devices.iter_mut().chain(&mut user.waiting);
            let mut has_changed = false;
            for binding in devices
                .map(|it| &mut it.binding)
                .filter(|it| agent.is_stranded(it.flow))
            {
                binding.flow =
                    (agent.bring_home(binding.flow, binding.first_hop())).unwrap_or(binding.flow);
                has_changed = true;
            }
            if has_changed {
                cx.user_changed(user.id());
            }
        }
        for dialog in self.subscriptions.iter().filter_map(|(_, it)| it.dialog()) {
            self.wire.agent.rescue(dialog);
        }
        for key in self.sessions.keys() {
            let session = self.sessions.get(key);
            // A core has had our own Contact from the start.
            let is_direct = session.is_some_and(|it| it.trust == Trust::Untrusted);
            if session
                .and_then(|it| it.dialog)
                .is_some_and(|it| self.wire.agent.rescue(it))
                && is_direct
            {
                self.refresh(key, cx);
            }
        }
    }

    fn served(&self, cx: &Context<'_>) -> Partitions {
        (cx.commons.cluster.as_ref()).map_or_else(Partitions::default, |it| it.held)
    }

    /// Tells the groups, aliases and calls that may not know it what the users in `held` have there.
    pub(crate) fn announce_again(
        &mut self,
        held: Partitions,
        upheaval: &Upheaval,
        cx: &mut Context<'_>,
    ) {
        let shaken = upheaval.shaken;
        for key in self.sessions.keys() {
            self.review_session(key, upheaval, cx);
        }
        for key in self.users.keys_in(held) {
            let user = &mut self.users[key];
            user.watchers.forget(upheaval.moved);
            for device in &user.devices {
                for group in device
                    .affiliations
                    .kept()
                    .filter(|it| shaken.covers(it.as_str()))
                {
                    cx.controlling(ToControlling::Affiliate(
                        group.clone(),
                        user.radio(device.id),
                    ));
                }
            }
            for alias in user
                .aliases
                .claimed()
                .filter(|it| shaken.covers(it.as_str()))
            {
                cx.controlling(ToControlling::Activate {
                    alias: alias.clone(),
                    user: user.id().clone(),
                    take_over: false,
                });
            }
        }
        self.watch_again(shaken, cx);
    }

    /// A call that was being set up at another owner is gone, and so is the answer to a re-INVITE.
    fn review_session(&mut self, key: SessionKey, upheaval: &Upheaval, cx: &mut Context<'_>) {
        let Some((session, part)) = self
            .sessions
            .get(key)
            .and_then(|it| Some((it, it.part.as_ref()?)))
        else {
            return;
        };
        let is_shaken = match (part.call, part.call_type.group()) {
            (Some(call), _) => upheaval.shaken.contains(call.partition()),
            (None, Some(group)) => upheaval.is_loss && upheaval.shaken.covers(group.as_str()),
            (None, None) => false,
        };
        if !is_shaken {
            return;
        }
        let has_offer = session.offer.is_some();
        match self.rejoin(key, cx) {
            Some(()) if has_offer => {
                self.refuse_offer(key, Status::SERVER_INTERNAL_ERROR.into(), cx)
            }
            Some(()) => {}
            None => self.leave(key, Ending::from(Status::SERVER_INTERNAL_ERROR), cx),
        }
    }

    /// The requests that await an outcome from another loop, and not from a call of their own.
    pub(crate) fn unanswered(&self) -> Vec<RequestKey> {
        let refer = |(_, session): (_, &Session)| match &session.part.as_ref()?.stage {
            Stage::Calling(calling) => calling.refer,
            _ => None,
        };
        let mut refers: Vec<_> = self.sessions.iter().filter_map(refer).collect();
        refers.sort_unstable();
        let waiting = self.pending.iter().filter(|(_, it)| it.attempt.is_none());
        let keys = waiting.map(|(key, _)| key);
        keys.filter(|key| refers.binary_search(key).is_err())
            .collect()
    }

    pub(crate) fn give_up_on(&mut self, requests: &[RequestKey], cx: &mut Context<'_>) {
        for &key in requests {
            self.complete(key, Err(Status::SERVER_INTERNAL_ERROR.into()), cx);
        }
    }
}
