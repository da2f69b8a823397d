//! A user's subscriptions, as dialogs (RFC 6665; TS 24.379 9.2.2.2.4, 9A.2.2.2.4, 10.1.3.3). What
//! they are about is kept elsewhere, and sends news.

use std::sync::Arc;
use std::time::Duration;

use keyup_bodies::{
    Allow, Bodies, ConferenceInfo, ConferenceUser, Extent, FunctionalAlias, GroupId, McpttId,
    Profile, Refusal, RequestType, Target, Warning, xcap,
};
use keyup_reactor::{Time, TimerKey};
use keyup_sip::agent::{Content, SavedDialog, SessionEvent, SessionId, Trust};
use keyup_sip::{Header, Message, Method, Status};
use serde::{Deserialize, Serialize};

use super::dispatch::{Reply, Request};
use super::documents::{Following, allowed_events};
use super::partner::between_servers;
use super::publication::event_of;
use super::{Participating, Token, UserKey};
use crate::cluster::{Item, Partitions};
use crate::context::{Context, Timer};
use crate::requests::{
    ConferenceWatch, Denial, DeviceId, News, Roster, SessionIdentity, SubscriptionKey,
    ToControlling, ToParticipating, Topic,
};

const DEFAULT_EXPIRES: u32 = 3600;
const MAX_EVENT: usize = 128;

pub(super) enum Source {
    User(McpttId, Topic),
    /// How a partner's user stands in one of our groups or aliases.
    Visitor(McpttId, Topic, Target),
    /// Who holds one of our aliases, for a partner. It is told once.
    Holders(FunctionalAlias),
    Conference(GroupId, Option<SessionIdentity>),
    Documents(Box<Following>),
}

impl Source {
    fn is_open_to(&self, profile: &Profile) -> bool {
        match self {
            Self::User(user, _) if *user == profile.id => true,
            Self::User(_, Topic::Affiliations) => profile.allows(Allow::RequestAffiliatedGroups),
            Self::User(_, Topic::Aliases) => profile.allows(Allow::QueryAliasOfOtherUser),
            // The group or the alias decides.
            Self::Conference(..) | Self::Visitor(..) | Self::Holders(_) => true,
            // Those that the user may not read are left out.
            Self::Documents(_) => true,
        }
    }
}

pub(crate) struct Subscription {
    pub(super) user: UserKey,
    pub(super) device: DeviceId,
    pub(super) trust: Trust,
    dialog: Option<SessionId>,
    /// The Event field, whose `id` each NOTIFY repeats.
    event: Box<str>,
    source: Source,
    /// How many notifications have been sent. The 200 waits for the first.
    version: u32,
    /// `None` once the subscriber has asked for the end, which comes with the next news.
    expires: Option<Time>,
    timer: Option<TimerKey>,
}

/// Fewer than a restored dialog skips in its sequence numbers.
const NOTIFIES_PER_CHECKPOINT: u32 = 64;

/// What it takes to tell a subscriber, from another node, to subscribe again.
#[derive(Serialize, Deserialize)]
pub(crate) struct SavedSubscription {
    dialog: SavedDialog,
    event: Box<str>,
}

impl Subscription {
    pub(super) fn dialog(&self) -> Option<SessionId> {
        self.dialog
    }

    /// Asks the source for its whole state.
    fn watch(&self, key: SubscriptionKey, user: &McpttId, cx: &mut Context<'_>) {
        match &self.source {
            Source::Documents(following) => following.watch(key, user, cx),
            Source::Holders(alias) => cx.controlling(ToControlling::Holders(alias.clone(), key)),
            Source::User(id, topic) | Source::Visitor(id, topic, _) => {
                cx.participating(ToParticipating::Watch(id.clone(), *topic, key))
            }
            Source::Conference(group, identity) => {
                cx.controlling(ToControlling::Watch(Box::new(ConferenceWatch {
                    group: group.clone(),
                    identity: *identity,
                    user: user.clone(),
                    subscription: key,
                })))
            }
        }
    }

    fn extend(&mut self, key: SubscriptionKey, lifetime: Duration, cx: &mut Context<'_>) {
        let is_lasting = !lifetime.is_zero() && !matches!(self.source, Source::Holders(_));
        self.expires = is_lasting.then(|| cx.now + lifetime);
        match self.expires {
            Some(_) => cx.start(&mut self.timer, lifetime, Timer::Subscription(key)),
            None => cx.stop(&mut self.timer),
        }
    }

    fn seconds_left(&self, now: Time) -> u64 {
        self.expires.map_or(0, |expires| {
            expires.since(now).as_millis().div_ceil(1000) as u64
        })
    }
}

fn lifetime(request: &Message<'_>, cx: &Context<'_>) -> Result<Duration, Status> {
    let expires = request
        .number(Header::Expires)
        .map_err(|_| Status::BAD_REQUEST)?;
    let asked = Duration::from_secs(expires.unwrap_or(DEFAULT_EXPIRES).into());
    Ok(asked.min(cx.settings.timers.max_registration))
}

fn conference_info(roster: &Roster, version: u32) -> ConferenceInfo {
    let users = roster
        .users
        .iter()
        .map(|(id, is_connected)| match is_connected {
            true => ConferenceUser::connected(id.clone(), None),
            false => ConferenceUser::deleted(id.clone()),
        });
    let extent = if roster.is_full {
        Extent::Full
    } else {
        Extent::Partial
    };
    ConferenceInfo::new(roster.group.clone(), extent, version, users)
}

impl Participating {
    pub(super) fn on_subscribe(
        &mut self,
        request: Request<'_>,
        device: DeviceId,
        bodies: Bodies,
        cx: &mut Context<'_>,
    ) -> Result<Reply, Denial> {
        let (message, user) = (request.message, &self.users[request.user]);
        let info = bodies.info.unwrap_or_default();
        let source = match (event_of(message), &info.request_uri) {
            ("presence", subject) => {
                let topic = match info.request_type {
                    Some(RequestType::FunctionalAliasStatus) => Topic::Aliases,
                    _ => Topic::Affiliations,
                };
                Source::User(
                    subject
                        .as_ref()
                        .map_or(user.id().clone(), |it| it.to_user()),
                    topic,
                )
            }
            ("conference", Some(group)) => {
                Source::Conference(group.to_group(), request.session_identity())
            }
            ("conference", None) => return Err(Refusal::not_found(Warning::NoSuchGroupCall).into()),
            (xcap::EVENT, _) if cx.settings.documents.is_some() => {
                Source::Documents(Following::new(bodies.documents)?)
            }
            _ => {
                self.wire
                    .fields()
                    .field(Header::AllowEvents, allowed_events(cx.settings));
                return Err(Status::BAD_EVENT.into());
            }
        };
        let is_partners = matches!(&source, Source::User(id, _) if cx.is_remote(id.as_str()));
        if is_partners || !source.is_open_to(user.profile()) {
            return Err(Status::FORBIDDEN.into());
        }
        self.subscribe(request, device, source, cx)
    }

    pub(super) fn subscribe(
        &mut self,
        request: Request<'_>,
        device: DeviceId,
        source: Source,
        cx: &mut Context<'_>,
    ) -> Result<Reply, Denial> {
        let (message, user) = (request.message, &mut self.users[request.user]);
        if user.subscriptions.len() >= cx.settings.limits.sessions_per_user {
            cx.commons.counters.overloads += 1;
            return Err(Status::SERVER_INTERNAL_ERROR.into());
        }
        let event = message
            .field(Header::Event)
            .filter(|event| event.len() <= MAX_EVENT);
        let mut subscription = Subscription {
            user: request.user,
            device,
            trust: request.trust,
            dialog: None,
            event: event.ok_or(Status::BAD_REQUEST)?.into(),
            source,
            version: 0,
            expires: None,
            timer: None,
        };
        let key = self.subscriptions.next_key(request.user.partition());
        subscription.extend(key, lifetime(message, cx)?, cx);
        user.subscriptions.push(key);
        Ok(Reply::Subscription(
            self.subscriptions.insert(key.partition(), subscription),
        ))
    }

    /// `dialog` is missing if the agent has refused the SUBSCRIBE.
    pub(super) fn open_subscription(
        &mut self,
        key: SubscriptionKey,
        dialog: Option<SessionId>,
        cx: &mut Context<'_>,
    ) {
        match self.subscriptions.get_mut(key).filter(|_| dialog.is_some()) {
            Some(subscription) => {
                subscription.dialog = dialog;
                subscription.watch(key, self.users[subscription.user].id(), cx);
            }
            None => self.forget_subscription(key, cx),
        }
    }

    pub(super) fn on_subscription_event(
        &mut self,
        key: SubscriptionKey,
        event: SessionEvent,
        message: Option<&Message<'_>>,
        cx: &mut Context<'_>,
    ) {
        match (event, message, self.subscriptions.get_mut(key)) {
            (SessionEvent::Request(transaction), Some(request), Some(subscription)) => {
                let asked = match request.method() {
                    Method::Subscribe => lifetime(request, cx),
                    _ => Err(Status::FORBIDDEN),
                };
                if let (Ok(_), Source::Documents(following)) = (asked, &mut subscription.source) {
                    let hop = self.users[subscription.user].hop(subscription.device, cx.settings);
                    if let Err(refusal) = following.refresh(request, hop, cx) {
                        self.wire.warn(refusal.warning, cx);
                        return self.reply(transaction, refusal.status, cx);
                    }
                }
                if let Ok(lifetime) = asked {
                    subscription.extend(key, lifetime, cx);
                    subscription.watch(key, self.users[subscription.user].id(), cx);
                    self.wire
                        .fields()
                        .field(Header::Expires, lifetime.as_secs());
                }
                self.reply(transaction, asked.err().unwrap_or(Status::OK), cx);
            }
            (SessionEvent::Completed(_, status), _, Some(subscription)) => {
                let Source::Documents(following) = &mut subscription.source else {
                    return;
                };
                // A subscriber who has missed a change must start again from the whole state.
                if !status.is_success() {
                    self.terminate(key, "deactivated", cx);
                } else if let Some(held) = following.acknowledged() {
                    self.notify(key, News::Documents(held), cx);
                }
            }
            (SessionEvent::Ended(_), ..) => self.forget_subscription(key, cx),
            _ => {}
        }
    }

    pub(super) fn notify(&mut self, key: SubscriptionKey, news: News, cx: &mut Context<'_>) {
        let Some(subscription) = self.subscriptions.get_mut(key) else {
            return;
        };
        let Some(dialog) = subscription.dialog else {
            return;
        };
        let (is_first, left) = (subscription.version == 0, subscription.seconds_left(cx.now));
        let mut bodies = Bodies::default();
        match news {
            News::Presence(presence) => {
                bodies.presence = Some(match &subscription.source {
                    Source::Visitor(.., subject) => Arc::new(between_servers(&presence, subject)),
                    _ => presence,
                });
            }
            News::Conference(conference) => bodies.conference = Some(conference),
            News::Roster(roster) => {
                bodies.conference =
                    Some(Arc::new(conference_info(&roster, subscription.version + 1)))
            }
            News::Documents(editions) => {
                if let Source::Documents(following) = &mut subscription.source {
                    bodies.diff = following.diff(editions).map(Arc::new);
                }
                if bodies.diff.is_none() {
                    return;
                }
            }
            News::Ended(refusal) if is_first => {
                let status = self.wire.deny(None, refusal.into(), cx);
                let _ = self.wire.send(cx, |agent, turn, content| {
                    agent.refuse(turn, dialog, status, content)
                });
                return self.forget_subscription(key, cx);
            }
            News::Ended(Refusal {
                status: Status::FORBIDDEN,
                ..
            }) => return self.terminate(key, "rejected", cx),
            News::Ended(_) => return self.terminate(key, "noresource", cx),
        }
        subscription.version += 1;
        if subscription.version % NOTIFIES_PER_CHECKPOINT == 1 {
            cx.changed(Item::Subscription(key));
        }
        if is_first {
            self.wire.fields().field(Header::Expires, left);
            let _ = self.wire.send(cx, |agent, turn, content| {
                agent.answer(turn, dialog, content)
            });
        }
        let hop = self.users[subscription.user].hop(subscription.device, cx.settings);
        if self.wire.seal(hop, &bodies, cx).is_err() {
            return self.terminate(key, "rejected", cx);
        }
        if subscription.expires.is_none() {
            return self.terminate(key, "timeout", cx);
        }
        if !self.send_notify(key, ("active;expires=", left), cx) {
            self.forget_subscription(key, cx);
        }
    }

    pub(crate) fn expire_subscription(&mut self, key: SubscriptionKey, cx: &mut Context<'_>) {
        self.terminate(key, "timeout", cx);
    }

    /// Ends the subscriptions that a user's new profile does not allow.
    pub(super) fn review_subscriptions(&mut self, user: UserKey, cx: &mut Context<'_>) {
        for key in self.users[user].subscriptions.clone() {
            let profile = self.users[user].profile();
            if self
                .subscriptions
                .get(key)
                .is_some_and(|it| !it.source.is_open_to(profile))
            {
                self.terminate(key, "rejected", cx);
            }
        }
    }

    /// Sends the last NOTIFY, with a reason of RFC 6665 4.1.3 and any body that is on the wire.
    pub(super) fn terminate(&mut self, key: SubscriptionKey, reason: &str, cx: &mut Context<'_>) {
        self.send_notify(key, ("terminated;reason=", reason), cx);
        self.forget_subscription(key, cx);
    }

    fn send_notify(
        &mut self,
        key: SubscriptionKey,
        state: impl keyup_sip::Piece,
        cx: &mut Context<'_>,
    ) -> bool {
        let answered = self.subscriptions.get(key).filter(|it| it.version > 0);
        if let Some(subscription) = answered {
            self.wire
                .fields()
                .field(Header::Event, &*subscription.event)
                .field(Header::SubscriptionState, state);
        }
        let dialog = answered.and_then(|subscription| subscription.dialog);
        let sent = self.wire.send(cx, |agent, turn, content| {
            agent.send(turn, dialog?, Method::Notify, content).ok()
        });
        sent.is_some()
    }

    pub(crate) fn save_subscription(&self, key: SubscriptionKey) -> Option<SavedSubscription> {
        let subscription = self.subscriptions.get(key)?;
        Some(SavedSubscription {
            dialog: self.wire.agent.save_dialog(subscription.dialog?)?,
            event: subscription.event.clone(),
        })
    }

    /// Ends another node's subscription in the way that brings a new one at once (RFC 6665 4.1.3).
    pub(crate) fn renew_subscription(&mut self, saved: &SavedSubscription, cx: &mut Context<'_>) {
        let Ok(dialog) = self.wire.agent.restore_dialog(&saved.dialog, Token::None) else {
            return;
        };
        (self.wire.fields())
            .field(Header::Event, &*saved.event)
            .field(Header::SubscriptionState, "terminated;reason=deactivated");
        self.wire.send(cx, |agent, turn, content| {
            let _ = agent.send(turn, dialog, Method::Notify, content);
            agent.end(turn, dialog, Content::NONE);
        });
    }

    /// Asks again for the news of the subscriptions whose subjects are in `partitions`.
    pub(super) fn watch_again(&self, partitions: Partitions, cx: &mut Context<'_>) {
        for (key, subscription) in self.subscriptions.iter() {
            let subject = match &subscription.source {
                Source::User(id, _) | Source::Visitor(id, ..) => id.as_str(),
                Source::Conference(group, _) => group.as_str(),
                Source::Holders(alias) => alias.as_str(),
                Source::Documents(_) => continue,
            };
            if partitions.covers(subject) {
                subscription.watch(key, self.users[subscription.user].id(), cx);
            }
        }
    }

    /// Forgets a subscription that another node will end.
    pub(super) fn disown_subscription(&mut self, key: SubscriptionKey, cx: &mut Context<'_>) {
        if let Some(dialog) = self
            .subscriptions
            .get_mut(key)
            .and_then(|it| it.dialog.take())
        {
            self.wire.agent.disown(&mut cx.turn(), dialog);
        }
        self.forget_subscription(key, cx);
    }

    fn forget_subscription(&mut self, key: SubscriptionKey, cx: &mut Context<'_>) {
        let Some(mut subscription) = self.subscriptions.remove(key) else {
            return;
        };
        cx.stop(&mut subscription.timer);
        cx.changed(Item::Subscription(key));
        self.users[subscription.user]
            .subscriptions
            .retain(|other| *other != key);
        match subscription.source {
            Source::User(id, _) | Source::Visitor(id, ..) => {
                cx.participating(ToParticipating::Unwatch(id, key))
            }
            Source::Holders(_) => {}
            Source::Documents(_) => cx.settings.documents.iter().for_each(|it| it.unwatch(key)),
            Source::Conference(group, _) => cx.controlling(ToControlling::Unwatch(group, key)),
        }
        if let Some(dialog) = subscription.dialog {
            self.wire
                .send(cx, |agent, turn, content| agent.end(turn, dialog, content));
        }
    }
}
