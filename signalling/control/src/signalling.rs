//! One signalling loop: it hands each event to the function that it is for.

use std::sync::Arc;

use keyup_media::Event;
use keyup_reactor::{Input, LoopId, Mail, Outbox, Time, Timers};
use keyup_sip::agent::{self, Arrival, Inlet, SettingsError, Turn};
use keyup_sip::digest::Authenticator;
use rand::SeedableRng;
use rand::rngs::StdRng;

use crate::cluster::{Custody, Enlistment};
use crate::context::{Commons, Context, Timer};
use crate::controlling::Controlling;
use crate::message::Letter;
use crate::participating::Participating;
use crate::requests::ToParticipating;
use crate::topology::Partition;
use crate::watch::Outlet;
use crate::{
    Census, Change, Checker, Counters, Directory, Message, Saved, Settings, Snapshot, Topology,
};

/// How many users, and how many groups, go into one snapshot.
const SLICE: usize = 256;

pub(crate) struct Signalling {
    inlet: Inlet,
    pub(crate) participating: Participating,
    pub(crate) controlling: Controlling,
    pub(crate) commons: Commons,
    /// Until the loop's first event, since taking it up sends requests.
    saved: Option<(Option<Arc<dyn Outlet>>, Saved)>,
    settings: Arc<Settings>,
    topology: Arc<Topology>,
}

/// Borrows the fields that a [`Context`] needs, and leaves the functions free.
macro_rules! context {
    ($self:ident, $now:expr, $out:expr, $mail:expr) => {
        &mut Context {
            now: $now,
            out: $out,
            mail: $mail,
            settings: &$self.settings,
            topology: &$self.topology,
            commons: &mut $self.commons,
        }
    };
}

impl Signalling {
    pub(crate) fn new(
        settings: Arc<Settings>,
        topology: Arc<Topology>,
        authenticator: Authenticator,
        mut rng: StdRng,
    ) -> Result<Self, SettingsError> {
        Ok(Self {
            inlet: Inlet::new(),
            participating: Participating::new(
                &settings,
                authenticator,
                StdRng::from_rng(&mut rng),
            )?,
            controlling: Controlling::default(),
            commons: Commons {
                timers: Timers::default(),
                rng,
                counters: Counters::default(),
                refusals: Default::default(),
                logbook: Default::default(),
                alarmed: Default::default(),
                backlog: Default::default(),
                outlines: Default::default(),
                cluster: None,
            },
            saved: None,
            settings,
            topology,
        })
    }

    pub(crate) fn check_with(&mut self, checker: Option<Arc<dyn Checker>>) {
        self.participating.checker = checker;
    }

    /// Makes it a loop of a node, which serves no partition until it is given one.
    pub(crate) fn enlist(&mut self, enlistment: &Enlistment) {
        self.commons.cluster = Some(Custody::new(enlistment));
        self.participating.enlist(&mut self.commons.rng);
        self.controlling.enlist(&mut self.commons.rng);
    }

    pub(crate) fn keep_in(&mut self, outlet: Option<Arc<dyn Outlet>>, saved: Saved) {
        self.saved = Some((outlet, saved));
    }

    /// Takes up what was saved, unless that has been done. Only what has changed is saved again.
    pub(crate) fn begin(&mut self, now: Time, out: &mut Outbox, mail: &mut Mail<Message>) {
        if self.saved.is_none() {
            return;
        }
        let (outlet, saved) = self.saved.take().unwrap_or_default();
        let cx = context!(self, now, out, mail);
        let mut outdated = Vec::new();
        for (id, user, age) in saved.users {
            if !self.participating.restore(&id, user, age, cx) {
                outdated.push(id);
            }
        }
        cx.commons.backlog.outlet = outlet;
        outdated
            .iter()
            .for_each(|id| cx.commons.backlog.add_user(id, now));
        for (id, group, age) in saved.groups {
            self.controlling.restore(&id, group, age, cx);
            cx.commons.backlog.add_group(&id, now);
        }
    }

    /// Lets `act` use both functions.
    pub(crate) fn act<R>(
        &mut self,
        now: Time,
        out: &mut Outbox,
        mail: &mut Mail<Message>,
        act: impl FnOnce(&mut Participating, &mut Controlling, &mut Context<'_>) -> R,
    ) -> R {
        let cx = context!(self, now, out, mail);
        act(&mut self.participating, &mut self.controlling, cx)
    }

    /// Hands the outlet its records, and the state of up to `most` users and groups.
    pub(crate) fn hand_over(&mut self, most: usize, now: Time) {
        let (mut users, mut groups) = (
            self.commons.backlog.users.take(most),
            self.commons.backlog.groups.take(most),
        );
        let is_idle = users.is_empty() && groups.is_empty();
        users.retain(|id| self.commons.serves(Partition::of(id.as_str())));
        groups.retain(|id| self.commons.serves(Partition::of(id.as_str())));
        let Commons {
            backlog, timers, ..
        } = &mut self.commons;
        let user = |id| {
            let saved = self.participating.save(&id, (&self.settings, timers), now);
            (id, saved)
        };
        let group = |id| {
            let saved = self
                .controlling
                .group(&id)
                .and_then(|it| it.save(timers, now));
            (id, saved)
        };
        let snapshot = Snapshot {
            at: now,
            users: users.into_iter().map(user).collect(),
            groups: groups.into_iter().map(group).collect(),
        };
        backlog.hand_over(snapshot, is_idle);
    }

    /// Takes this loop's share of a directory, before the loop runs.
    pub(crate) fn load(&mut self, home: LoopId, directory: &Directory) {
        let owns = |identity: &str| self.topology.owner(Partition::of(identity)) == home;
        for user in &directory.users {
            if owns(user.profile.public_identity.as_str()) {
                self.participating.index(&user.profile);
            }
            if owns(user.profile.id.as_str()) {
                self.participating.add_user(user.clone());
            }
        }
        for group in directory
            .groups
            .iter()
            .filter(|group| owns(group.id.as_str()))
        {
            self.controlling.add_group(group.clone());
        }
        for alias in directory
            .aliases
            .iter()
            .filter(|alias| owns(alias.id.as_str()))
        {
            self.controlling.put_alias(alias.clone());
        }
    }

    pub(crate) fn input(
        &mut self,
        input: Input<'_>,
        now: Time,
        out: &mut Outbox,
        mail: &mut Mail<Message>,
    ) {
        self.begin(now, out, mail);
        let turn = &mut Turn { now, out };
        self.inlet.input(
            turn,
            &mut self.participating,
            input,
            |participating, turn, arrival| {
                if let Arrival::Message(message, flow) = arrival {
                    participating.arrive(message, flow, context!(self, now, turn.out, mail));
                }
            },
        );
        (self.participating).capture_sent(out, &self.settings.sip.limits);
    }

    /// Takes an input while the node may not decide. New requests are sent to other nodes.
    pub(crate) fn turn_away(
        &mut self,
        input: Input<'_>,
        now: Time,
        out: &mut Outbox,
        mail: &mut Mail<Message>,
    ) {
        let refuse =
            |participating: &mut Participating, turn: &mut Turn<'_>, arrival: Arrival<'_>| {
                if let Arrival::Message(message, flow) = arrival {
                    participating.refuse_while_fenced(
                        message,
                        flow,
                        context!(self, now, turn.out, mail),
                    );
                }
            };
        (self.inlet).input(
            &mut Turn { now, out },
            &mut self.participating,
            input,
            refuse,
        );
        (self.participating).capture_sent(out, &self.settings.sip.limits);
    }

    pub(crate) fn letter(
        &mut self,
        letter: Letter,
        now: Time,
        out: &mut Outbox,
        mail: &mut Mail<Message>,
    ) {
        self.begin(now, out, mail);
        let letter = match (&mut self.commons.cluster, letter) {
            (None, letter) => letter,
            (Some(_), Letter::Cluster(dispatch)) => {
                self.dispatch(dispatch, now, out, mail);
                return (self.participating).capture_sent(out, &self.settings.sip.limits);
            }
            (Some(custody), letter) => match custody.admit(letter, out.home(), mail) {
                Some(letter) => letter,
                None => return,
            },
        };
        let (participating, controlling) = (&mut self.participating, &mut self.controlling);
        let cx = context!(self, now, out, mail);
        if let (Letter::Change(change), Some(notifier)) = (&letter, &self.settings.documents) {
            notifier.changed(change);
        }
        match letter {
            Letter::Sip(steered) => participating.resume(*steered, cx),
            Letter::Participating(request) => participating.handle(request, cx),
            Letter::Controlling(request) => {
                if let Some(ours) = participating.pass_to_partner(request, cx) {
                    controlling.handle(ours, cx);
                }
            }
            Letter::Event(
                event @ (Event::Joined { .. }
                | Event::JoinFailed { .. }
                | Event::FloorAnswered { .. }
                | Event::Talk { .. }
                | Event::Inactive { .. }),
            ) => controlling.on_media(event, cx),
            Letter::Event(event) => participating.on_media(event, cx),
            Letter::Change(Change::PutUser(user)) => participating.put_user(user, cx),
            Letter::Change(Change::RemoveUser(id, public_identity)) => {
                participating.remove_user(&id, &public_identity, cx);
            }
            Letter::Change(Change::PutGroup(group)) => controlling.put_group(group, cx),
            Letter::Change(Change::RemoveGroup(id)) => controlling.remove_group(&id, cx),
            Letter::Change(Change::PutAlias(alias)) => controlling.put_alias(alias),
            Letter::Change(Change::RemoveAlias(id)) => controlling.remove_alias(id),
            Letter::Addresses(hop, addresses) => {
                participating.as_mut().set_addresses(hop, &addresses)
            }
            Letter::Verdict(verdict) => participating.on_verdict(verdict, cx),
            Letter::Drain => participating.drain(),
            Letter::ReleaseAll => {
                controlling.release_all(cx);
                participating.release_all(cx);
            }
            Letter::Command(_) | Letter::Inspect(_) | Letter::Cluster(_) => {}
        }
        participating.capture_sent(out, &self.settings.sip.limits);
    }

    pub(crate) fn tick(
        &mut self,
        now: Time,
        out: &mut Outbox,
        mail: &mut Mail<Message>,
    ) -> Option<Time> {
        self.begin(now, out, mail);
        if self.custody_due().is_some_and(|due| due <= now) {
            self.keep_custody(now, out, mail);
        }
        let (participating, controlling) = (&mut self.participating, &mut self.controlling);
        let cx = context!(self, now, out, mail);
        controlling.start(cx);
        while self
            .inlet
            .poll(&mut cx.turn(), participating.as_mut())
            .is_some()
        {}
        while let Some(timer) = cx.commons.timers.pop_due(now) {
            match timer {
                Timer::User(user, timer) => participating.on_user_timer(user, timer, cx),
                Timer::Subscription(key) => participating.expire_subscription(key, cx),
                Timer::Call(call) => controlling.on_call_timer(call, cx),
                Timer::Uplink(key) => participating.refresh_uplink(key, cx),
                Timer::Reaffiliate(user, group) => {
                    cx.participating(ToParticipating::Eligible(user, group));
                }
                Timer::Group(group, timer) => controlling.on_group_timer(&group, timer, cx),
            }
        }
        participating.poll(cx);
        let sip = Time::earliest(self.inlet.deadline(), participating.agent().deadline());
        participating.capture_sent(out, &self.settings.sip.limits);
        let backlog = &self.commons.backlog;
        if backlog.due().is_some_and(|due| due <= now) {
            let has_room = backlog.outlet.as_ref().is_some_and(|it| it.has_room());
            self.hand_over(if has_room { SLICE } else { 0 }, now);
        }
        let own = Time::earliest(self.commons.timers.deadline(), self.commons.backlog.due());
        Time::earliest(Time::earliest(sip, own), self.custody_due())
    }

    fn custody_due(&self) -> Option<Time> {
        self.commons.cluster.as_ref()?.deadline()
    }

    pub(crate) fn calls(&self) -> usize {
        self.controlling.calls()
    }

    pub(crate) fn census(&self) -> Census {
        let mut census = Census {
            timers: self.commons.timers.len(),
            ..Census::default()
        };
        self.participating.count(&mut census);
        self.controlling.count(&mut census);
        debug_assert_eq!(census.calls, self.commons.logbook.len());
        debug_assert_eq!(census.devices, self.participating.devices());
        debug_assert_eq!(census.affiliations, self.controlling.affiliations());
        census
    }

    pub(crate) fn counters(&self) -> Counters {
        self.commons.counters
    }

    pub(crate) fn sip_counters(&self) -> &agent::Counters {
        self.participating.agent().counters()
    }
}
