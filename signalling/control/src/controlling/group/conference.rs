//! The conference event package: who is in a group call (TS 24.379 10.1.3, RFC 4575).

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;

use keyup_bodies::{McpttId, Refusal, Warning};
use keyup_reactor::TimerKey;

use super::GroupState;
use crate::cluster::Partitions;
use crate::context::{Context, GroupTimer};
use crate::requests::{ConferenceWatch, News, Roster, SubscriptionKey, ToParticipating};

/// Changes are gathered for so long, or a large call would send each subscriber a NOTIFY for each
/// member.
const GATHERING: Duration = Duration::from_millis(250);

const NO_CALL: Refusal = Refusal::not_found(Warning::NoSuchGroupCall);
const NOT_ALLOWED: Refusal = Refusal::forbidden(Warning::ConferenceSubscriptionNotAllowed);

#[derive(Default)]
pub(super) struct Conference {
    watchers: BTreeMap<SubscriptionKey, McpttId>,
    /// The users who came or went since the last notification.
    changed: BTreeSet<McpttId>,
    timer: Option<TimerKey>,
}

impl Conference {
    /// Forgets the subscriptions in `partitions`, whose keys name nothing any more.
    pub(super) fn forget(&mut self, partitions: Partitions) {
        (self.watchers).retain(|key, _| !partitions.contains(key.partition()));
    }

    /// What ends every subscription.
    pub(super) fn close(
        &mut self,
        cx: &mut Context<'_>,
    ) -> impl Iterator<Item = ToParticipating> + use<> {
        cx.stop(&mut self.timer);
        let watchers = std::mem::take(&mut self.watchers).into_keys();
        watchers.map(|key| ToParticipating::News(key, News::Ended(NO_CALL)))
    }
}

impl GroupState {
    /// 10.1.3.4.1
    pub(in crate::controlling) fn watch(
        &mut self,
        watch: &ConferenceWatch,
        cx: &mut Context<'_>,
    ) -> Result<(), Refusal> {
        let is_allowed = self.may_watch(&watch.user);
        let call = self.call.as_mut();
        let call = call.filter(|call| watch.identity.is_none_or(|it| it == call.identity));
        let call = call.ok_or(NO_CALL)?;
        if !is_allowed {
            return Err(NOT_ALLOWED);
        }
        if call.invitation.broadcast && watch.user != call.originator.user {
            return Err(Refusal::unavailable(
                Warning::BroadcastSubscriptionNotAllowed,
            ));
        }
        call.conference
            .watchers
            .insert(watch.subscription, watch.user.clone());
        let users = call
            .seats
            .in_media()
            .map(|(seat, _)| seat.party.radio.user.clone());
        let users = BTreeSet::from_iter(users);
        let roster = Roster {
            group: self.document.id.clone(),
            is_full: true,
            users: users.into_iter().map(|user| (user, true)).collect(),
        };
        // Through the backlog, so that no older change follows the full state.
        let news = ToParticipating::News(watch.subscription, News::Roster(Arc::new(roster)));
        self.backlog.send([news], cx);
        Ok(())
    }

    pub(in crate::controlling) fn unwatch(&mut self, subscription: SubscriptionKey) {
        if let Some(call) = &mut self.call {
            call.conference.watchers.remove(&subscription);
        }
    }

    fn may_watch(&self, user: &McpttId) -> bool {
        self.is_affiliated(user) && self.membership(user).is_some_and(|it| it.may_subscribe)
    }

    /// Ends the subscriptions of a user who may no longer have them.
    pub(super) fn review_subscriptions(&mut self, user: &McpttId, cx: &mut Context<'_>) {
        let is_allowed = self.may_watch(user);
        let Some(call) = self.call.as_mut().filter(|_| !is_allowed) else {
            return;
        };
        call.conference.watchers.retain(|&key, watcher| {
            if watcher == user {
                cx.participating(ToParticipating::News(key, News::Ended(NOT_ALLOWED)));
            }
            watcher != user
        });
    }

    /// A device of `user` has joined or left.
    pub(super) fn note_in_roster(&mut self, user: McpttId, cx: &mut Context<'_>) {
        let timer = self.timer(GroupTimer::Roster);
        let Some(call) = &mut self.call else { return };
        let conference = &mut call.conference;
        if !conference.watchers.is_empty() {
            conference.changed.insert(user);
            if conference.timer.is_none() {
                cx.start(&mut conference.timer, GATHERING, timer);
            }
        }
    }

    /// 6.3.3.4
    pub(super) fn publish_roster(&mut self, cx: &mut Context<'_>) {
        let Some(call) = &mut self.call else { return };
        call.conference.timer = None;
        let users = std::mem::take(&mut call.conference.changed)
            .into_iter()
            .map(|user| {
                let is_connected = call.seats.of_user(&user).any(|seat| seat.leg().is_some());
                (user, is_connected)
            });
        let news = News::Roster(Arc::new(Roster {
            group: self.document.id.clone(),
            is_full: false,
            users: users.collect(),
        }));
        let watchers = call.conference.watchers.keys();
        self.backlog.send(
            watchers.map(|&key| ToParticipating::News(key, news.clone())),
            cx,
        );
    }
}
