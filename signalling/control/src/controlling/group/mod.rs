//! A group: its affiliated members, its emergency state and its call (TS 24.379 9.2.2.3, 10.1).

mod admission;
mod alert;
mod backlog;
mod call;
mod conference;
mod crisis;
mod failover;
mod invite;
mod persistence;
mod regroup;
mod seats;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use keyup_bodies::{GroupKind, McpttId, ReleaseReason};

use self::backlog::Backlog;
use self::call::GroupCall;
use self::crisis::Crisis;
pub(super) use self::failover::SavedGroupCall;
use self::regroup::Followers;
use crate::context::{Context, GroupTimer, Timer};
use crate::requests::{CallKey, DeviceId, Ending, Notice, Radio, ToParticipating};
use crate::{Group, Membership};

pub(crate) struct GroupState {
    document: Arc<Group>,
    affiliated: BTreeSet<Radio>,
    /// In a temporary group, why each of those is.
    followers: Followers,
    call: Option<Box<GroupCall>>,
    /// It outlasts the call, until it is cancelled or TNG2 expires.
    crisis: Option<Crisis>,
    /// The outstanding emergency alerts, which whoever affiliates is told of.
    alerts: BTreeMap<McpttId, Arc<Notice>>,
    backlog: Backlog,
}

/// The bounds of all devices of `user`, in a table ordered by [`Radio`].
fn devices_of(user: &McpttId) -> std::ops::RangeInclusive<Radio> {
    let radio = |device| Radio {
        user: user.clone(),
        device: DeviceId(device),
    };
    radio(0)..=radio(u32::MAX)
}

impl GroupState {
    pub(super) fn new(document: Arc<Group>) -> Self {
        Self {
            backlog: Backlog::new(document.id.clone()),
            document,
            affiliated: BTreeSet::new(),
            followers: Followers::default(),
            call: None,
            crisis: None,
            alerts: BTreeMap::new(),
        }
    }

    pub(super) fn document(&self) -> &Group {
        &self.document
    }

    pub(crate) fn call_key(&self) -> Option<CallKey> {
        self.call.as_ref().map(|call| call.key)
    }

    pub(crate) fn affiliated(&self) -> usize {
        self.affiliated.len()
    }

    /// TS 24.379 6.3.6
    pub(super) fn is_affiliated(&self, user: &McpttId) -> bool {
        self.affiliated.range(devices_of(user)).next().is_some()
    }

    fn membership(&self, user: &McpttId) -> Option<Membership> {
        let own = self.document.members.get(user).copied();
        own.or_else(|| self.trunk(user).map(|_| Membership::unlimited()))
            .or_else(|| self.followers.membership(user))
    }

    fn timer(&self, timer: GroupTimer) -> Timer {
        Timer::Group(self.document.id.clone(), timer)
    }

    /// TS 24.379 9.2.2.3.3, then late entry (10.1.1.4.6).
    pub(super) fn affiliate(&mut self, radio: Radio, cx: &mut Context<'_>) {
        let is_new = !self.affiliated.contains(&radio);
        let is_affiliated =
            self.document.members.contains_key(&radio.user) && self.enrol(&radio, cx);
        let id = self.document.id.clone();
        cx.participating(ToParticipating::Affiliated(
            radio.clone(),
            id,
            is_affiliated,
        ));
        if is_new
            && is_affiliated
            && (self.document.kind == GroupKind::Prearranged || self.crisis.is_some())
        {
            self.invite_late(radio, cx);
        }
    }

    /// Affiliates a device if it is eligible (9.2.2.3.8), and tells whether it now is affiliated.
    fn enrol(&mut self, radio: &Radio, cx: &mut Context<'_>) -> bool {
        if self.affiliated.contains(radio) {
            return true;
        }
        let has_room = self.affiliated.len() < cx.settings.limits.affiliated;
        cx.commons.counters.overloads += u64::from(!has_room);
        if !has_room || !self.document.members.contains_key(&radio.user) {
            return false;
        }
        self.affiliated.insert(radio.clone());
        self.lead(self.document.temporary_group.as_ref(), radio, cx);
        if cx.is_gathering(&self.document.id) {
            return true;
        }
        let others = self.alerts.iter().filter(|(user, _)| **user != radio.user);
        let notices = others.map(|(_, notice)| ToParticipating::tell(radio, notice));
        self.backlog.send(notices, cx);
        true
    }

    /// TS 24.379 9.2.2.3.3, and 10.1.1.4.4: the device leaves the call.
    pub(super) fn deaffiliate(&mut self, radio: &Radio, cx: &mut Context<'_>) {
        if self.followers.constituent(radio).is_some() {
            return;
        }
        self.affiliated.remove(radio);
        self.lead(self.document.temporary_group.as_ref(), radio, cx);
        let seat = self.call.as_ref().and_then(|call| call.seats.of(radio));
        if let Some(session) = seat.map(|seat| seat.party.id.session) {
            self.expel(session, Ending::default(), cx);
            self.review(cx);
        }
        self.review_subscriptions(&radio.user, cx);
    }

    /// Takes a new document. A running call keeps its floor rules.
    pub(super) fn replace(&mut self, document: Arc<Group>, cx: &mut Context<'_>) {
        let old = std::mem::replace(&mut self.document, document);
        let new = self.document.clone();
        let is_regrouped = new.temporary_group != old.temporary_group;
        if new.disabled || new.preconfigured_only || new.kind != old.kind || is_regrouped {
            self.end_call(Ending::because(ReleaseReason::AdministratorAction), cx);
        }
        self.alerts.retain(|user, _| new.members.contains_key(user));
        self.note_alarm(cx);
        self.regroup(cx);
        self.lead_all(old.temporary_group.as_ref().filter(|_| is_regrouped), cx);
        self.lead_all(new.temporary_group.as_ref(), cx);
        let is_stranger = |radio: &&Radio| self.membership(&radio.user).is_none();
        let strangers: Vec<_> = self
            .affiliated
            .iter()
            .filter(is_stranger)
            .cloned()
            .collect();
        for radio in strangers {
            self.deaffiliate(&radio, cx);
            let news = ToParticipating::Affiliated(radio, new.id.clone(), false);
            self.backlog.send([news], cx);
        }
        let newcomers = new
            .members
            .keys()
            .filter(|user| !old.members.contains_key(*user));
        let news = newcomers.map(|user| ToParticipating::Eligible(user.clone(), new.id.clone()));
        self.backlog.send(news, cx);
        let Some(call) = &self.call else { return };
        for (seat, leg) in call.seats.in_media() {
            let user = &seat.party.radio.user;
            if let Some(&membership) = new.members.get(user)
                && old.members.get(user) != Some(&membership)
            {
                call.floor.set_membership(leg, membership, cx);
            }
        }
    }

    /// Prepares for the group's removal.
    pub(super) fn dissolve(&mut self, cx: &mut Context<'_>) {
        let mut empty = Group::clone(&self.document);
        empty.members.clear();
        empty.constituents.clear();
        (empty.disabled, empty.temporary_group) = (true, None);
        self.replace(Arc::new(empty), cx);
        if let Some(mut crisis) = self.crisis.take() {
            cx.stop(&mut crisis.timer);
        }
        self.note_alarm(cx);
        self.backlog.flush(cx);
    }

    pub(super) fn on_timer(&mut self, timer: GroupTimer, cx: &mut Context<'_>) {
        match timer {
            GroupTimer::RequiredMembers => self.give_up_on_required(cx),
            GroupTimer::Crisis => self.end_crisis(None, cx),
            GroupTimer::MaxDuration => self.end_call(Ending::default(), cx),
            GroupTimer::Backlog => self.backlog.resume(cx),
            GroupTimer::Roster => self.publish_roster(cx),
        }
    }
}
