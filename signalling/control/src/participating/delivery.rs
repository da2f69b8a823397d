//! A MESSAGE to the user (TS 24.379 6.3.2.2.11), and what the terminating function checks and
//! remembers of transfers and forwardings (11.1.8.3.2, 11.1.9.3.2).

use keyup_bodies::{Bodies, ForwardingReason, McpttInfo, Refusal, RequestType, Warning};
use keyup_sip::agent::Outcome;
use keyup_sip::{Header, Message, Method, Status};
use smallvec::SmallVec;

use super::partner::partner_denial;
use super::session::Stage;
use super::terminating::mark_request;
use super::{Participating, Token, UserKey};
use crate::arena::Key;
use crate::context::Context;
use crate::priority::Priority;
use crate::requests::{CallType, Delivery, DeviceId, Notice, PrivateKind, Referred, ReplyTo};

/// 11.1.5.3.2 step 3: the MCPTT ID is bound to no public identity.
const UNBOUND: Refusal = Refusal::status(Status::NOT_FOUND);
const UNREACHABLE: Refusal = Refusal::status(Status::TEMPORARILY_UNAVAILABLE);

/// A MESSAGE that has gone to one or more devices. The first 2xx, or the last error, is its outcome.
pub(crate) struct Fork {
    user: UserKey,
    reply: ReplyTo,
    unanswered: usize,
}

impl Participating {
    pub(super) fn deliver(&mut self, delivery: Delivery, cx: &mut Context<'_>) {
        if let Err(refusal) = self.try_deliver(&delivery, cx) {
            cx.reply(delivery.reply, Err(refusal.into()));
        }
    }

    fn try_deliver(&mut self, delivery: &Delivery, cx: &mut Context<'_>) -> Result<(), Refusal> {
        let key = self.find_or_visit(&delivery.user, cx)?;
        let notice = &*delivery.notice;
        let mut bodies = Bodies {
            info: Some(McpttInfo {
                request_uri: Some(delivery.user.clone().into()),
                ..notice.info.clone()
            }),
            list: notice.list.clone(),
            location: notice.location.clone(),
            command: notice.command.clone(),
            ..Bodies::default()
        };
        let latest = self.users[key].devices.last().ok_or(UNBOUND)?.id;
        // A request that makes a radio act goes to one radio.
        let only = match notice.info.request_type {
            _ if self.users[key].visit.is_some() => None,
            Some(RequestType::Transfer) => Some(self.refer_transferred(key, notice, cx)?),
            Some(RequestType::Forward) => Some(self.refer_forwarded(key, notice, cx)?),
            Some(
                RequestType::RemoteGroupCall
                | RequestType::RemotePrivateCall
                | RequestType::GroupSelectionChange,
            ) => Some(latest),
            _ if self.relay_location_request(key, &mut bodies, cx) => Some(latest),
            _ => delivery.device,
        };
        let user = &self.users[key];
        let devices: SmallVec<[_; 2]> = user
            .devices
            .iter()
            .filter(|it| only.is_none_or(|only| only == it.id))
            .collect();
        let fork = (!matches!(delivery.reply, ReplyTo::Nobody))
            .then(|| self.forks.next_key(key.partition()));
        let settings = cx.settings;
        let from = user
            .asserted(notice.public_identity.as_ref(), settings)
            .as_str();
        let mut unanswered = 0;
        for device in devices {
            let hop = user.hop(device.id, settings);
            self.wire.seal(hop, &bodies, cx).map_err(|_| UNREACHABLE)?;
            let mut fields = self.wire.fields();
            mark_request(&mut fields, from);
            if notice.priority > Priority::Normal {
                fields.field(
                    Header::ResourcePriority,
                    notice.priority.resource_priority(&settings.priorities),
                );
            }
            let (target, terms) = (device.target(from, user.profile()), device.terms(key));
            let terms = terms.charging(notice.charging.as_ref());
            let token = fork.map_or(Token::None, Token::Fork);
            let sent = self.wire.send(cx, |agent, turn, content| {
                agent.request(turn, Method::Message, &target, &terms, content, token)
            });
            unanswered += usize::from(sent.is_ok());
        }
        if unanswered == 0 {
            return Err(UNREACHABLE);
        }
        if fork.is_some() {
            let reply = delivery.reply;
            self.forks.insert(
                key.partition(),
                Fork {
                    user: key,
                    reply,
                    unanswered,
                },
            );
        }
        Ok(())
    }

    pub(super) fn on_delivered(
        &mut self,
        key: Key<Fork>,
        outcome: Outcome,
        response: Option<&Message<'_>>,
        cx: &mut Context<'_>,
    ) {
        let Some(fork) = self.forks.get_mut(key) else {
            return;
        };
        fork.unanswered -= 1;
        let outcome = match outcome {
            Outcome::Response(status) if status.code() < 300 => Ok(()),
            _ if fork.unanswered > 0 => return,
            Outcome::Response(status) => Err(match self.users.get(fork.user) {
                Some(user) => partner_denial(user, status, response, cx),
                None => UNREACHABLE.into(),
            }),
            Outcome::Timeout => Err(Status::REQUEST_TIMEOUT.into()),
            Outcome::TransportFailure => Err(UNREACHABLE.into()),
        };
        cx.reply(fork.reply, outcome);
        self.forks.remove(key);
    }

    /// Only the other party of a private call may transfer the user. Returns the device in that call.
    fn refer_transferred(
        &mut self,
        key: UserKey,
        notice: &Notice,
        cx: &Context<'_>,
    ) -> Result<DeviceId, Refusal> {
        let call = self.parts(key).find(|(.., part)| {
            matches!(
                part.call_type,
                CallType::Private(PrivateKind::Private | PrivateKind::FirstToAnswer)
            ) && matches!(part.stage, Stage::Active)
                && part.peer == notice.info.calling_user
        });
        let found = call
            .map(|(_, session, _)| session.device)
            .zip(notice.info.called_party.clone());
        let (device, target) = found.ok_or(Refusal::forbidden(Warning::TransferNotAuthorised))?;
        self.users[key]
            .referrals
            .add(target, Referred::Transfer(notice.replaces), cx);
        Ok(device)
    }

    /// Only someone whom the user is calling may forward it, and never in a circle. Returns the device
    /// that is calling.
    fn refer_forwarded(
        &mut self,
        key: UserKey,
        notice: &Notice,
        cx: &Context<'_>,
    ) -> Result<DeviceId, Refusal> {
        let refusal = Refusal::forbidden(Warning::ForwardingNotAuthorised);
        let (Some(by), Some(target)) = (&notice.info.calling_user, &notice.info.called_party)
        else {
            return Err(refusal);
        };
        let call = self.parts(key).find_map(|(_, session, part)| {
            let is_meant = part.call_type == CallType::Private(PrivateKind::Private)
                && part.peer.as_ref() == Some(by);
            Some((
                session.device,
                *part.forwardings.clone().filter(|_| is_meant)?,
            ))
        });
        let (device, mut history) = call.ok_or(refusal)?;
        let (list, most) = match notice.info.forwarding_reason {
            Some(ForwardingReason::Immediate) => (
                &mut history.immediate,
                cx.settings.limits.immediate_forwardings,
            ),
            _ => (&mut history.other, 1),
        };
        list.push(by.clone());
        let is_spent = list.len() > most;
        let target_user = target.to_user();
        let is_circle = history.immediate.contains(&target_user)
            || history.other.contains(&target_user)
            || *self.users[key].id() == target_user;
        if is_spent || is_circle {
            return Err(refusal);
        }
        self.users[key]
            .referrals
            .add(target.clone(), Referred::Forwarding(history), cx);
        Ok(device)
    }
}
