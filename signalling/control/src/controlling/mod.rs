//! The controlling function: it owns calls, groups and functional aliases, and speaks no SIP.

mod alias;
mod failover;
mod floor;
mod forward;
mod group;
mod oversight;
mod private;
mod relay;
mod relayed;

use std::sync::Arc;
use std::time::Duration;

use hashbrown::HashMap;
use keyup_bodies::{GroupId, McpttId, Refusal, Warning};
use keyup_floor::server::Answer;
use keyup_media::{CallId, Event, LegId};
use keyup_sip::Status;

use self::alias::Aliases;
use self::failover::Doubts;
pub(crate) use self::failover::SavedCall;
use self::floor::FloorNews;
use self::group::GroupState;
use self::private::PrivateCall;
use self::relayed::RelayedCall;
use crate::arena::{Arena, Key};
use crate::context::{Context, GroupTimer};
use crate::priority::Priority;
use crate::requests::{
    CallKey, Denial, Ending, GroupRequest, Invited, News, Order, Origination, Outcome, PartyId,
    Report, Service, ToControlling, ToParticipating,
};
use crate::topology::Partition;
use crate::{Alias, Census, Group, SavedGroup};

/// A call, as its key finds it.
pub(crate) enum Call {
    Private(Box<PrivateCall>),
    Relayed(Box<RelayedCall>),
    /// The call is part of this group's state.
    Group(GroupId),
}

/// What happens to a call, whatever its kind.
enum CallEvent {
    Invited(Box<Invited>),
    Report(PartyId, Report),
    Floor(FloorNews),
    /// The holders of the called alias.
    Resolved(Vec<McpttId>),
    /// The caller's response to being forwarded.
    Forwarded(Outcome),
    Timer,
    /// The replies that it awaits from participating functions will not come.
    Unanswered,
    /// An operator ends the call, or stops the server.
    Administrator,
}

/// Whether a call goes on after an event.
#[derive(Clone, Copy, PartialEq, Eq)]
#[must_use]
enum Fate {
    Lives,
    Over,
}

fn no_group(id: &GroupId, cx: &Context<'_>) -> Refusal {
    cx.unknown(id.as_str(), Refusal::not_found(Warning::NoGroupDocument))
}

#[derive(Default)]
pub(crate) struct Controlling {
    calls: Arena<Call>,
    groups: HashMap<GroupId, GroupState>,
    aliases: Aliases,
    /// How many all groups have.
    affiliations: usize,
    /// The temporary groups that were loaded before the loop ran, and have yet to gather their members.
    unstarted: Vec<GroupId>,
    doubts: Doubts,
}

impl Controlling {
    pub(crate) fn handle(&mut self, request: ToControlling, cx: &mut Context<'_>) {
        match request {
            ToControlling::Originate(origination) => {
                let party = origination.party.id;
                if let Err(denial) = self.originate(*origination, cx) {
                    let call = Key::from_serial(0);
                    cx.order(party, call, Order::Release(denial.into()));
                }
            }
            ToControlling::Invited(invited) => {
                self.on_call_event(invited.call, CallEvent::Invited(invited), cx);
            }
            ToControlling::Report(call, party, report) => {
                self.on_call_event(call, CallEvent::Report(party, report), cx);
            }
            ToControlling::TrunkJoined(call, session) => {
                let news = FloorNews::Answer(session, Answer::Declined);
                self.on_call_event(call, CallEvent::Floor(news), cx);
            }
            ToControlling::Rejoin(rejoin) => self.rejoin(&rejoin, cx),
            ToControlling::Affiliate(id, radio) => {
                if !self.doubts.affiliations.is_empty() {
                    (self.doubts.affiliations).remove(&(id.clone(), radio.clone()));
                }
                if self.groups.contains_key(&id) {
                    self.in_group(&id, |group| group.affiliate(radio, cx));
                } else {
                    cx.participating(ToParticipating::Affiliated(radio, id, false));
                }
            }
            ToControlling::Deaffiliate(id, radio) => {
                self.in_group(&id, |group| group.deaffiliate(&radio, cx));
            }
            ToControlling::Activate {
                alias,
                user,
                take_over,
            } => {
                self.doubts.aliases.remove(&(alias.clone(), user.clone()));
                self.aliases.activate(alias, user, take_over, cx);
            }
            ToControlling::Deactivate(alias, user) => self.aliases.deactivate(&alias, &user),
            ToControlling::Resolve(alias, call) => {
                let holders = self.aliases.holders(&alias).to_vec();
                cx.controlling(ToControlling::Resolved(call, holders));
            }
            ToControlling::Resolved(call, holders) => {
                self.on_call_event(call, CallEvent::Resolved(holders), cx);
            }
            ToControlling::Holders(alias, subscription) => {
                let news = News::Presence(Arc::new(self.aliases.status(alias)));
                cx.participating(ToParticipating::News(subscription, news));
            }
            ToControlling::Forwarded(call, outcome) => {
                self.on_call_event(call, CallEvent::Forwarded(outcome), cx);
            }
            ToControlling::Follow {
                group,
                through,
                radio,
                membership,
            } => {
                self.in_group(&group, |group| group.follow(through, radio, membership, cx));
            }
            ToControlling::Gather(constituent, temporary) => {
                self.in_group(&constituent, |group| group.lead_all(Some(&temporary), cx));
            }
            ToControlling::Relay(relay) => self.relay(*relay, cx),
            ToControlling::Alert(alert) => {
                let outcome = self.in_group(&alert.group, |group| group.alert(&alert, cx));
                cx.reply(
                    alert.reply,
                    outcome.unwrap_or(Err(no_group(&alert.group, cx).into())),
                );
            }
            ToControlling::Watch(watch) => {
                let outcome = self.in_group(&watch.group, |group| group.watch(&watch, cx));
                if let Err(refusal) = outcome.unwrap_or(Err(no_group(&watch.group, cx))) {
                    let news = News::Ended(refusal);
                    cx.participating(ToParticipating::News(watch.subscription, news));
                }
            }
            ToControlling::Unwatch(id, subscription) => {
                self.in_group(&id, |group| group.unwatch(subscription));
            }
        }
    }

    fn originate(&mut self, origination: Origination, cx: &mut Context<'_>) -> Result<(), Denial> {
        let share = cx
            .settings
            .limits
            .calls
            .div_ceil(cx.topology.signalling().len());
        let is_urgent = origination.urge.raised() > Priority::Normal;
        let share = share + if is_urgent { share.div_ceil(10) } else { 0 };
        let has_room = self.calls.len() < share && !self.calls.is_full();
        let group = match &origination.service {
            Service::Group(request) => Some(request),
            _ => None,
        };
        if let Some(request) = group {
            let party = &origination.party.radio;
            self.in_group(&request.group, |it| it.expect_caller(party, cx));
        }
        let is_running = |request: &&GroupRequest| {
            self.groups
                .get(&request.group)
                .is_some_and(|it| it.call_key().is_some())
        };
        if let Some(request) = group.filter(is_running) {
            let joined = self.in_group(&request.group, |it| it.join(&origination, request, cx));
            return joined.unwrap_or(Ok(()));
        }
        if !has_room {
            cx.commons.counters.overloads += 1;
            return Err(Status::SERVER_INTERNAL_ERROR.into());
        }
        let own = origination.party.id.session.partition();
        let key = self
            .calls
            .next_key(group.map_or(own, |it| Partition::of(it.group.as_str())));
        let call = match &origination.service {
            Service::Private(request) => {
                Call::Private(PrivateCall::originate(key, &origination, request, cx)?)
            }
            Service::Terminating(user, invitation) => Call::Relayed(RelayedCall::inbound(
                key,
                &origination,
                user,
                invitation,
                cx,
            )),
            Service::Group(request) if cx.is_remote(request.group.as_str()) => {
                Call::Relayed(RelayedCall::outbound(key, &origination, request, cx))
            }
            Service::Group(request) => {
                let id = &request.group;
                let outcome = self.in_group(id, |it| it.initiate(key, &origination, request, cx));
                outcome.ok_or_else(|| no_group(id, cx))??;
                // A call that lacks a required member may be abandoned as it starts.
                if self.group(id).and_then(GroupState::call_key).is_none() {
                    return Ok(());
                }
                Call::Group(id.clone())
            }
        };
        self.calls.insert(key.partition(), call);
        cx.commons.counters.calls += 1;
        Ok(())
    }

    pub(crate) fn on_media(&mut self, event: Event, cx: &mut Context<'_>) {
        let party = |leg: LegId| Key::from_serial(leg.serial);
        let (call, news): (CallId, _) = match event {
            Event::Joined { call, leg, answer } | Event::FloorAnswered { call, leg, answer } => {
                (call, FloorNews::Answer(party(leg), answer))
            }
            Event::JoinFailed { call, leg, .. } => (call, FloorNews::Expel(party(leg))),
            Event::Inactive { call } => (call, FloorNews::Inactive),
            Event::Talk {
                call,
                member,
                talker,
            } => {
                let key = Key::from_serial(call.serial);
                return cx.commons.logbook.talk(key, member, talker, cx.now);
            }
            _ => return,
        };
        cx.commons.logbook.is_inactivity = matches!(news, FloorNews::Inactive);
        self.on_call_event(Key::from_serial(call.serial), CallEvent::Floor(news), cx);
        cx.commons.logbook.is_inactivity = false;
    }

    pub(crate) fn on_call_timer(&mut self, call: CallKey, cx: &mut Context<'_>) {
        self.on_call_event(call, CallEvent::Timer, cx);
    }

    pub(crate) fn on_group_timer(&mut self, id: &GroupId, timer: GroupTimer, cx: &mut Context<'_>) {
        self.in_group(id, |group| group.on_timer(timer, cx));
    }

    fn on_call_event(&mut self, key: CallKey, event: CallEvent, cx: &mut Context<'_>) {
        let fate = match (self.calls.get_mut(key), event) {
            (Some(Call::Private(call)), event) => call.handle(event, cx),
            (Some(Call::Relayed(call)), event) => call.handle(event, cx),
            (Some(Call::Group(id)), event) => {
                let id = id.clone();
                self.in_group(&id, |group| group.handle(event, cx));
                return;
            }
            (None, CallEvent::Invited(invited)) => {
                for party in invited.parties.iter().flatten() {
                    cx.order(party.id, key, Order::Release(Ending::default()));
                }
                return;
            }
            // Every party of the call has been sent its release.
            (None, _) => return,
        };
        if fate == Fate::Over {
            self.calls.remove(key);
        }
    }

    /// Lets `act` work on a group, and forgets the key of a call that it ends.
    fn in_group<R>(&mut self, id: &GroupId, act: impl FnOnce(&mut GroupState) -> R) -> Option<R> {
        let group = self.groups.get_mut(id)?;
        let (before, affiliated) = (group.call_key(), group.affiliated());
        let result = act(group);
        self.affiliations = self.affiliations + group.affiliated() - affiliated;
        if let (Some(key), None) = (before, group.call_key()) {
            self.calls.remove(key);
        }
        Some(result)
    }

    pub(crate) fn put_group(&mut self, document: Arc<Group>, cx: &mut Context<'_>) {
        let id = document.id.clone();
        if !cx.serves(Partition::of(id.as_str())) {
            self.groups.insert(id, GroupState::new(document));
            return;
        }
        if !self.groups.contains_key(&id) {
            let empty = Group::new(id.clone(), document.kind, document.floor.clone());
            self.add_group(Arc::new(empty));
        }
        self.in_group(&id, |group| group.replace(document, cx));
    }

    /// Does what loading the directory could not, since it sends requests.
    pub(crate) fn start(&mut self, cx: &mut Context<'_>) {
        while let Some(id) = self.unstarted.pop() {
            if cx.serves(Partition::of(id.as_str())) {
                self.in_group(&id, |group| group.regroup(cx));
            }
        }
    }

    pub(crate) fn add_group(&mut self, document: Arc<Group>) {
        if !document.constituents.is_empty() {
            self.unstarted.push(document.id.clone());
        }
        self.groups
            .insert(document.id.clone(), GroupState::new(document));
    }

    pub(crate) fn remove_group(&mut self, id: &GroupId, cx: &mut Context<'_>) {
        if cx.serves(Partition::of(id.as_str())) {
            self.in_group(id, |group| group.dissolve(cx));
        }
        self.affiliations -= self.groups.remove(id).map_or(0, |it| it.affiliated());
        cx.commons.logbook.forget(id);
    }

    pub(crate) fn restore(
        &mut self,
        id: &GroupId,
        saved: SavedGroup,
        age: Duration,
        cx: &mut Context<'_>,
    ) {
        self.in_group(id, |group| group.restore(saved, age, cx));
    }

    pub(crate) fn put_alias(&mut self, rules: Arc<Alias>) {
        self.aliases.set_rules(rules.id.clone(), Some(rules));
    }

    pub(crate) fn remove_alias(&mut self, alias: keyup_bodies::FunctionalAlias) {
        self.aliases.set_rules(alias, None);
    }

    pub(crate) fn release_all(&mut self, cx: &mut Context<'_>) {
        for key in self.calls.keys() {
            self.release(key, cx);
        }
    }

    pub(crate) fn calls(&self) -> usize {
        self.calls.len()
    }

    pub(crate) fn count(&self, census: &mut Census) {
        census.calls = self.calls.len();
        census.affiliations = self.groups.values().map(GroupState::affiliated).sum();
        census.active_aliases = self.aliases.active();
    }
}
