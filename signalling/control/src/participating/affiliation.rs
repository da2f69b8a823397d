//! A device's affiliations, as the function that serves its user keeps them (TS 24.379 9.2.2.2).
//! The group's controlling function decides on each.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;

use keyup_bodies::{
    AffiliationStatus, ClientId, GroupId, McpttId, Presence, Refusal, Standing, Tuple, Warning,
};
use keyup_reactor::TimerKey;

use super::publication::is_finite;
use super::user::User;
use super::{Participating, UserKey, UserTimer};
use crate::context::{Context, Timer};
use crate::requests::{DeviceId, Radio, ToControlling, Topic};

#[derive(Clone, Copy, PartialEq, Eq)]
enum State {
    /// The group has been asked.
    Affiliating,
    /// It depends on a call that is being set up (9.2.2.2.12).
    Provisional,
    Affiliated,
}

#[derive(Default)]
pub(super) struct Affiliations {
    groups: BTreeMap<GroupId, State>,
    pub(super) timer: Option<TimerKey>,
}

impl Affiliations {
    pub(super) fn groups(&self) -> impl Iterator<Item = &GroupId> {
        self.groups.keys()
    }

    /// Those that do not stand or fall with a call.
    pub(super) fn kept(&self) -> impl Iterator<Item = &GroupId> {
        let groups = self.groups.iter();
        groups.filter_map(|(group, &state)| (state != State::Provisional).then_some(group))
    }

    fn is_settled(&self) -> bool {
        self.groups
            .values()
            .all(|&state| state != State::Affiliating)
    }
}

impl User {
    /// 9.2.2.2.11. One that is on its way counts, since the group hears of it first.
    pub(super) fn is_affiliated(&self, device: DeviceId, group: &GroupId) -> bool {
        let state = self
            .device(device)
            .and_then(|it| it.affiliations.groups.get(group));
        state.is_some_and(|&state| state != State::Provisional)
    }

    /// N2, for the groups of all devices that `keeps` theirs, and `more`.
    pub(super) fn check_affiliations<'a>(
        &'a self,
        keeps: impl Fn(DeviceId) -> bool,
        more: impl IntoIterator<Item = &'a GroupId>,
    ) -> Result<(), Refusal> {
        let kept = self.devices.iter().filter(|device| keeps(device.id));
        let groups: BTreeSet<_> = kept
            .flat_map(|device| device.affiliations.groups())
            .chain(more)
            .collect();
        match groups.len() <= self.profile().max_affiliations as usize {
            true => Ok(()),
            false => Err(Refusal::busy(Warning::TooManyAffiliations)),
        }
    }

    /// 9.2.2.2.5
    pub(super) fn affiliation_status(&self) -> Presence {
        let tuples = self.devices.iter().filter_map(|device| {
            let groups = device
                .affiliations
                .groups
                .iter()
                .map(|(group, state)| Standing {
                    status: Some(match state {
                        State::Affiliated => AffiliationStatus::Affiliated,
                        State::Affiliating | State::Provisional => AffiliationStatus::Affiliating,
                    }),
                    ..Standing::wanted(group.clone())
                });
            Some(Tuple {
                groups: groups.collect(),
                ..Tuple::new(device.name()?)
            })
        });
        Presence::new(self.id().clone(), tuples)
    }
}

impl Participating {
    /// 9.2.2.2.3
    pub(super) fn publish_affiliations(
        &mut self,
        key: UserKey,
        (client_id, sender): (Option<ClientId>, Option<DeviceId>),
        groups: &[GroupId],
        lifetime: Duration,
        id: Option<Arc<str>>,
        cx: &mut Context<'_>,
    ) -> Result<(), Refusal> {
        let user = &mut self.users[key];
        let named = user
            .devices
            .iter()
            .find(|device| client_id.is_some() && device.name() == client_id);
        let only = named.map(|device| device.id).or(sender);
        let is_meant = |device| only.is_none_or(|only| only == device);
        user.check_affiliations(|device| !is_meant(device), groups)?;
        user.open_publication(Topic::Affiliations, id, cx);
        for device in user.device_ids().into_iter().filter(|&it| is_meant(it)) {
            self.set_affiliations(key, device, groups, Some(lifetime), cx);
        }
        self.announce_affiliations(key, cx);
        Ok(())
    }

    /// Makes `wanted` all of a device's affiliations, for `lifetime` or as long as it is registered.
    pub(super) fn set_affiliations(
        &mut self,
        key: UserKey,
        id: DeviceId,
        wanted: &[GroupId],
        lifetime: Option<Duration>,
        cx: &mut Context<'_>,
    ) {
        let user = &mut self.users[key];
        let radio = user.radio(id);
        let Some(device) = user.device_mut(id) else {
            return;
        };
        cx.user_changed(&radio.user);
        let Affiliations { groups, timer } = &mut device.affiliations;
        let mut old = std::mem::take(groups);
        for group in wanted {
            groups
                .entry(group.clone())
                .or_insert_with(|| match old.remove(group) {
                    Some(state @ (State::Affiliating | State::Affiliated)) => state,
                    _ => {
                        cx.controlling(ToControlling::Affiliate(group.clone(), radio.clone()));
                        State::Affiliating
                    }
                });
        }
        for group in old.into_keys() {
            cx.controlling(ToControlling::Deaffiliate(group, radio.clone()));
        }
        match lifetime.filter(|&lifetime| is_finite(lifetime)) {
            Some(lifetime) => cx.start(
                timer,
                lifetime,
                Timer::User(key, UserTimer::Affiliations(id)),
            ),
            None => cx.stop(timer),
        }
    }

    pub(super) fn expire_affiliations(
        &mut self,
        key: UserKey,
        device: DeviceId,
        cx: &mut Context<'_>,
    ) {
        self.set_affiliations(key, device, &[], None, cx);
        self.announce_affiliations(key, cx);
    }

    /// 9.2.2.2.15, for a device that has just registered.
    pub(super) fn affiliate_implicitly(
        &mut self,
        key: UserKey,
        device: DeviceId,
        cx: &mut Context<'_>,
    ) {
        for group in self.users[key].profile().implicit_affiliations.clone() {
            self.add_affiliation(key, device, group, cx);
        }
        self.announce_affiliations(key, cx);
    }

    pub(super) fn eligible(&mut self, user: &McpttId, group: &GroupId, cx: &mut Context<'_>) {
        let is_implicit = |key: &UserKey| {
            self.users[*key]
                .profile()
                .implicit_affiliations
                .contains(group)
        };
        let Some(key) = self.users.find(user).filter(is_implicit) else {
            return;
        };
        for device in self.users[key].device_ids() {
            self.add_affiliation(key, device, group.clone(), cx);
        }
    }

    /// Brings registered devices in line with a profile whose implicit affiliations were `old`.
    pub(super) fn follow_implicit_affiliations(
        &mut self,
        key: UserKey,
        old: &[GroupId],
        cx: &mut Context<'_>,
    ) {
        let new = self.users[key].profile().implicit_affiliations.clone();
        for device in self.users[key].device_ids() {
            for group in old.iter().filter(|group| !new.contains(group)) {
                self.remove_affiliation(key, device, group, cx);
            }
            for group in new.iter().filter(|group| !old.contains(group)) {
                self.add_affiliation(key, device, group.clone(), cx);
            }
        }
        self.announce_affiliations(key, cx);
    }

    pub(super) fn add_affiliation(
        &mut self,
        key: UserKey,
        id: DeviceId,
        group: GroupId,
        cx: &mut Context<'_>,
    ) {
        let user = &mut self.users[key];
        let radio = user.radio(id);
        let is_due =
            !user.is_affiliated(id, &group) && user.check_affiliations(|_| true, [&group]).is_ok();
        if let Some(device) = user.device_mut(id).filter(|_| is_due) {
            device
                .affiliations
                .groups
                .insert(group.clone(), State::Affiliating);
            cx.user_changed(&radio.user);
            cx.controlling(ToControlling::Affiliate(group, radio));
        }
    }

    pub(super) fn remove_affiliation(
        &mut self,
        key: UserKey,
        id: DeviceId,
        group: &GroupId,
        cx: &mut Context<'_>,
    ) {
        let user = &mut self.users[key];
        if user
            .device_mut(id)
            .is_some_and(|it| it.affiliations.groups.remove(group).is_some())
        {
            cx.user_changed(user.id());
            cx.controlling(ToControlling::Deaffiliate(group.clone(), user.radio(id)));
        }
    }

    /// 9.2.2.2.12: the request for the call also asks the group for the affiliation.
    pub(super) fn begin_implicit_affiliation(
        &mut self,
        (key, id): (UserKey, DeviceId),
        group: &GroupId,
    ) {
        if let Some(device) = self.users[key].device_mut(id) {
            device
                .affiliations
                .groups
                .insert(group.clone(), State::Provisional);
        }
    }

    /// 9.2.2.2.13 if the request has succeeded, 9.2.2.2.14 if not.
    pub(super) fn settle_implicit_affiliation(
        &mut self,
        (key, id): (UserKey, DeviceId),
        group: &GroupId,
        has_succeeded: bool,
        cx: &mut Context<'_>,
    ) {
        let state = self.users[key]
            .device_mut(id)
            .and_then(|it| it.affiliations.groups.get_mut(group));
        match state.filter(|state| **state == State::Provisional) {
            // A partner keeps it only if it is also published.
            Some(_) if has_succeeded && cx.is_remote(group.as_str()) => {
                self.add_affiliation(key, id, group.clone(), cx)
            }
            Some(state) if has_succeeded => *state = State::Affiliated,
            Some(_) => self.remove_affiliation(key, id, group, cx),
            None => return,
        }
        cx.user_changed(self.users[key].id());
        self.announce_affiliations(key, cx);
    }

    /// The group's word on an affiliation (9.2.2.2.7).
    pub(super) fn affiliated(
        &mut self,
        radio: Radio,
        group: GroupId,
        is_affiliated: bool,
        cx: &mut Context<'_>,
    ) {
        let key = self.users.find(&radio.user);
        let device = key.and_then(|key| self.users[key].device_mut(radio.device));
        let groups = device.map(|device| &mut device.affiliations.groups);
        let (Some(key), Some(groups)) = (key, groups.filter(|groups| groups.contains_key(&group)))
        else {
            if is_affiliated {
                cx.controlling(ToControlling::Deaffiliate(group, radio));
            }
            return;
        };
        let before = match is_affiliated {
            true => groups.insert(group, State::Affiliated),
            false => groups.remove(&group),
        };
        if !is_affiliated || before == Some(State::Provisional) {
            cx.user_changed(&radio.user);
        }
        if !is_affiliated || before != Some(State::Affiliated) {
            self.announce_affiliations(key, cx);
        }
    }

    /// Notifies the watchers, once every group has replied.
    pub(super) fn announce_affiliations(&mut self, key: UserKey, cx: &mut Context<'_>) {
        let user = &mut self.users[key];
        if user
            .devices
            .iter()
            .all(|device| device.affiliations.is_settled())
        {
            user.announce(Topic::Affiliations, cx);
        }
    }
}
