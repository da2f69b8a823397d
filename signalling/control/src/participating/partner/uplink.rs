//! Our subscriptions at a partner (RFC 6665).

use std::time::Duration;

use keyup_bodies::{
    AliasStatus, Bodies, FunctionalAlias, GroupId, McpttId, McpttInfo, Refusal, RequestType,
};
use keyup_reactor::TimerKey;
use keyup_sip::agent::{Cause, SessionEvent, SessionId, Trust};
use keyup_sip::{Header, Message, Method, Params, Status};

use super::as_visitor;
use super::enrolment::Enrolment;
use crate::arena::Key;
use crate::context::{Context, Timer};
use crate::participating::terminating::mark_request;
use crate::participating::wire::{open, refusal_of};
use crate::participating::{Participating, Token, UserKey};
use crate::requests::{
    CallKey, ConferenceWatch, DeviceId, News, Relay, Subject, SubscriptionKey, ToControlling,
    ToParticipating,
};

/// A short life, refreshed at half of it, so that each side soon finds out that the other has
/// restarted.
const LIFETIME: Duration = Duration::from_secs(120);

pub(super) const UNREACHABLE: Refusal = Refusal::status(Status::TEMPORARILY_UNAVAILABLE);

/// Finds an uplink among its visitor's.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Handle {
    User(McpttId),
    Watcher(SubscriptionKey),
    Enquiry(Key<Uplink>),
}

/// Who waits to hear the holders of an alias.
pub(super) enum Enquirer {
    Call(CallKey),
    Relay(Box<Relay>),
}

impl Enquirer {
    fn tell(self, holders: Vec<McpttId>, cx: &mut Context<'_>) {
        cx.controlling(match self {
            Self::Call(call) => ToControlling::Resolved(call, holders),
            Self::Relay(mut relay) => {
                relay.subject = Subject::Holders(holders);
                ToControlling::Relay(relay)
            }
        });
    }
}

pub(super) enum Purpose {
    Enrolment(Enrolment),
    /// The participants of the visitor's call, for this user's subscription.
    Conference(McpttId, SubscriptionKey),
    /// The holders of the visitor, once.
    Holders(Enquirer),
}

pub(crate) struct Uplink {
    pub(super) visitor: UserKey,
    pub(super) purpose: Purpose,
    pub(super) dialog: Option<SessionId>,
    timer: Option<TimerKey>,
}

impl Uplink {
    pub(in crate::participating) fn peer(&self) -> (UserKey, Trust) {
        (self.visitor, Trust::Trusted)
    }

    fn handle(&self, key: Key<Self>) -> Handle {
        match &self.purpose {
            Purpose::Enrolment(enrolment) => Handle::User(enrolment.user.clone()),
            Purpose::Conference(_, subscription) => Handle::Watcher(*subscription),
            Purpose::Holders(_) => Handle::Enquiry(key),
        }
    }
}

impl Purpose {
    /// Tells whoever waits that nothing will come.
    fn fail(self, visitor: &McpttId, refusal: Refusal, cx: &mut Context<'_>) {
        match self {
            Self::Enrolment(enrolment) => enrolment.fail(visitor, refusal, cx),
            Self::Conference(_, key) => {
                cx.participating(ToParticipating::News(key, News::Ended(refusal)))
            }
            Self::Holders(enquirer) => enquirer.tell(Vec::new(), cx),
        }
    }
}

impl Participating {
    pub(super) fn find_uplink(&self, visitor: &McpttId, handle: &Handle) -> Option<Key<Uplink>> {
        let visit = self.users[self.users.find(visitor)?].visit.as_ref()?;
        visit.uplinks.get(handle).copied()
    }

    pub(super) fn add_uplink(
        &mut self,
        visitor: &McpttId,
        purpose: Purpose,
        cx: &mut Context<'_>,
    ) -> Option<Key<Uplink>> {
        let user = match self.find_or_visit(visitor, cx) {
            Ok(user) => user,
            Err(refusal) => {
                purpose.fail(visitor, refusal, cx);
                return None;
            }
        };
        let key = self.uplinks.next_key(user.partition());
        let uplink = Uplink {
            visitor: user,
            purpose,
            dialog: None,
            timer: None,
        };
        self.users[user]
            .visit
            .as_mut()?
            .uplinks
            .insert(uplink.handle(key), key);
        Some(self.uplinks.insert(user.partition(), uplink))
    }

    /// 9A.2.2.2.8
    pub(super) fn enquire(
        &mut self,
        alias: &FunctionalAlias,
        enquirer: Enquirer,
        cx: &mut Context<'_>,
    ) {
        if let Some(key) = self.add_uplink(&as_visitor(alias), Purpose::Holders(enquirer), cx) {
            self.refresh_uplink(key, cx);
        }
    }

    /// 10.1.3.3
    pub(super) fn watch_conference(&mut self, watch: &ConferenceWatch, cx: &mut Context<'_>) {
        let (visitor, purpose) = (
            as_visitor(&watch.group),
            Purpose::Conference(watch.user.clone(), watch.subscription),
        );
        let known = self.find_uplink(&visitor, &Handle::Watcher(watch.subscription));
        if let Some(key) = known.or_else(|| self.add_uplink(&visitor, purpose, cx)) {
            self.refresh_uplink(key, cx);
        }
    }

    pub(super) fn unwatch_conference(
        &mut self,
        group: &GroupId,
        subscription: SubscriptionKey,
        cx: &mut Context<'_>,
    ) {
        if let Some(key) = self.find_uplink(&as_visitor(group), &Handle::Watcher(subscription)) {
            self.remove_uplink(key, cx);
        }
    }

    /// Subscribes, or does so again.
    pub(crate) fn refresh_uplink(&mut self, key: Key<Uplink>, cx: &mut Context<'_>) {
        let Some(uplink) = self.uplinks.get_mut(key) else {
            return;
        };
        let lifetime = match uplink.purpose {
            // The timer is then its patience.
            Purpose::Holders(_) if uplink.dialog.is_some() => {
                return self.fail_uplink(key, UNREACHABLE, cx);
            }
            Purpose::Holders(_) => Duration::ZERO,
            _ => LIFETIME,
        };
        cx.start(&mut uplink.timer, LIFETIME / 2, Timer::Uplink(key));
        if !self.send_subscribe(key, lifetime, cx) {
            self.fail_uplink(key, UNREACHABLE, cx);
        }
    }

    fn send_subscribe(
        &mut self,
        key: Key<Uplink>,
        lifetime: Duration,
        cx: &mut Context<'_>,
    ) -> bool {
        let Some(uplink) = self.uplinks.get_mut(key) else {
            return false;
        };
        let (event, user, is_alias) = match &uplink.purpose {
            Purpose::Enrolment(enrolment) => {
                ("presence", Some(&enrolment.user), enrolment.is_alias())
            }
            Purpose::Conference(user, _) => ("conference", Some(user), false),
            Purpose::Holders(_) => ("presence", None, true),
        };
        let (visitor, psi) = (&self.users[uplink.visitor], cx.settings.psi.as_str());
        let Some(device) = visitor.devices.first() else {
            return false;
        };
        let info = McpttInfo {
            request_uri: Some(visitor.id().clone().into()),
            calling_user: user.cloned(),
            request_type: is_alias.then_some(RequestType::FunctionalAliasStatus),
            ..McpttInfo::default()
        };
        self.wire
            .attach(visitor.hop(DeviceId::VISITOR, cx.settings), Some(info), cx);
        let mut fields = self.wire.fields();
        mark_request(&mut fields, psi);
        fields
            .field(Header::Event, event)
            .field(Header::Expires, lifetime.as_secs());
        let (target, terms) = (
            device.target(psi, visitor.profile()),
            device.terms(uplink.visitor),
        );
        self.wire
            .send(cx, |agent, turn, content| match uplink.dialog {
                Some(dialog) => agent.send(turn, dialog, Method::Subscribe, content).is_ok(),
                None => {
                    uplink.dialog = agent
                        .subscribe(turn, &target, &terms, content, Token::Uplink(key))
                        .ok();
                    uplink.dialog.is_some()
                }
            })
    }

    pub(in crate::participating) fn on_uplink_event(
        &mut self,
        key: Key<Uplink>,
        event: SessionEvent,
        message: Option<&Message<'_>>,
        cx: &mut Context<'_>,
    ) {
        let Some(uplink) = self.uplinks.get_mut(key) else {
            return;
        };
        match (event, message) {
            (SessionEvent::Request(transaction), Some(request)) => {
                let opened = match request.method() {
                    Method::Notify => open(
                        self.users[uplink.visitor].inward(DeviceId::VISITOR, cx.settings),
                        request,
                        cx,
                    ),
                    _ => Err(Refusal::status(Status::FORBIDDEN)),
                };
                let status = opened.as_ref().err().map_or(Status::OK, |&refusal| {
                    self.wire.deny(None, refusal.into(), cx)
                });
                self.reply(transaction, status, cx);
                let state = request
                    .field(Header::SubscriptionState)
                    .map_or("", |it| Params::split(it).0);
                let is_over = state.eq_ignore_ascii_case("terminated");
                // An enrolment that is confirmed as it ends would be published again without end.
                let is_void = is_over && self.enrolment(key).is_some();
                if let Some(bodies) = opened.ok().filter(|_| !is_void) {
                    self.on_notify(key, *bodies, cx);
                }
                if is_over {
                    self.lose_uplink(key, Refusal::status(Status::NOT_FOUND), cx);
                }
            }
            (SessionEvent::Ended(Cause::Refused(status)), _) => {
                self.fail_uplink(key, refusal_of(status, message), cx)
            }
            (SessionEvent::Ended(_), _) => self.lose_uplink(key, UNREACHABLE, cx),
            _ => {}
        }
    }

    fn on_notify(&mut self, key: Key<Uplink>, bodies: Bodies, cx: &mut Context<'_>) {
        match (
            self.uplinks.get(key).map(|it| &it.purpose),
            bodies.presence,
            bodies.conference,
        ) {
            (Some(Purpose::Enrolment(_)), Some(presence), _) => {
                self.on_standing(key, &presence, cx)
            }
            (Some(&Purpose::Conference(_, subscription)), _, Some(conference)) => {
                cx.participating(ToParticipating::News(
                    subscription,
                    News::Conference(conference),
                ));
            }
            (Some(Purpose::Holders(_)), Some(presence), _) => {
                let users = presence.tuples.iter().flat_map(|tuple| tuple.users.iter());
                let holders = users.filter(|it| it.status == Some(AliasStatus::Activated));
                if let Some(Purpose::Holders(enquirer)) =
                    self.take_uplink(key, cx).map(|it| it.purpose)
                {
                    enquirer.tell(holders.map(|it| it.id.clone()).collect(), cx);
                }
            }
            _ => {}
        }
    }

    /// The subscription is over, and we did not end it.
    fn lose_uplink(&mut self, key: Key<Uplink>, refusal: Refusal, cx: &mut Context<'_>) {
        let Some(uplink) = self.uplinks.get_mut(key) else {
            return;
        };
        cx.stop(&mut uplink.timer);
        if let Some(dialog) = uplink.dialog.take() {
            self.wire
                .send(cx, |agent, turn, content| agent.end(turn, dialog, content));
        }
        match &mut uplink.purpose {
            // The partner may have restarted, and forgotten the publication too.
            Purpose::Enrolment(enrolment) if enrolment.is_confirmed => {
                self.publish_enrolment(key, cx)
            }
            _ => self.fail_uplink(key, refusal, cx),
        }
    }

    pub(super) fn fail_uplink(&mut self, key: Key<Uplink>, refusal: Refusal, cx: &mut Context<'_>) {
        if let Some(uplink) = self.take_uplink(key, cx) {
            uplink
                .purpose
                .fail(self.users[uplink.visitor].id(), refusal, cx);
        }
    }

    /// Unsubscribes, and forgets the uplink.
    pub(super) fn remove_uplink(
        &mut self,
        key: Key<Uplink>,
        cx: &mut Context<'_>,
    ) -> Option<Uplink> {
        if self.uplinks.get(key)?.dialog.is_some() {
            self.send_subscribe(key, Duration::ZERO, cx);
        }
        self.take_uplink(key, cx)
    }

    /// Forgets one that the partition's next owner will make anew.
    pub(in crate::participating) fn disown_uplink(
        &mut self,
        key: Key<Uplink>,
        cx: &mut Context<'_>,
    ) {
        self.take_uplink(key, cx);
    }

    fn take_uplink(&mut self, key: Key<Uplink>, cx: &mut Context<'_>) -> Option<Uplink> {
        let mut uplink = self.uplinks.remove(key)?;
        cx.stop(&mut uplink.timer);
        if let Some(visit) = &mut self.users[uplink.visitor].visit {
            visit.uplinks.remove(&uplink.handle(key));
        }
        if let Some(dialog) = uplink.dialog {
            self.wire
                .send(cx, |agent, turn, content| agent.end(turn, dialog, content));
        }
        Some(uplink)
    }
}
