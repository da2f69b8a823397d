//! A user's functional aliases, and their bindings to groups (TS 24.379 9A.2.2.2, 9A.4).

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use keyup_bodies::{
    AliasStatus, Allow, Bodies, FunctionalAlias, GroupId, McpttId, McpttInfo, Presence, Refusal,
    Standing, Tuple, Warning,
};
use keyup_reactor::{Time, TimerKey, Timers};
use keyup_sip::Status;

use super::publication::is_finite;
use super::user::User;
use super::{Participating, UserKey, UserTimer};
use crate::context::{Context, Timer};
use crate::requests::{Activation, ToControlling, Topic};
use crate::saved::{Left, SavedAliases};

/// The most groups that one user binds aliases to.
const MAX_BINDINGS: usize = 1000;

/// They belong to the user, on all of its devices.
#[derive(Default)]
pub(super) struct Aliases {
    states: BTreeMap<FunctionalAlias, AliasStatus>,
    /// Only active aliases are bound.
    bindings: BTreeMap<GroupId, FunctionalAlias>,
    timer: Option<TimerKey>,
}

impl Aliases {
    fn is_active(&self, alias: &FunctionalAlias) -> bool {
        self.states.get(alias) == Some(&AliasStatus::Activated)
    }

    /// The alias under which the user takes part in the calls of `group`, unless it names another.
    pub(super) fn bound_to(&self, group: &GroupId) -> Option<FunctionalAlias> {
        self.bindings.get(group).cloned()
    }

    /// Those that are active, or are being asked for.
    pub(super) fn claimed(&self) -> impl Iterator<Item = &FunctionalAlias> {
        let claimed = self
            .states
            .iter()
            .filter(|(_, it)| **it != AliasStatus::TakeOverPossible);
        claimed.map(|(alias, _)| alias)
    }

    pub(super) fn wanted(&self) -> Vec<FunctionalAlias> {
        self.states.keys().cloned().collect()
    }

    pub(super) fn active(&self) -> Vec<FunctionalAlias> {
        let active = self.states.keys().filter(|alias| self.is_active(alias));
        active.cloned().collect()
    }

    pub(super) fn save(&self, timers: &Timers<Timer>, now: Time) -> SavedAliases {
        let end = self.timer.and_then(|key| timers.due(key));
        SavedAliases {
            active: (self.states.iter())
                .filter(|(_, status)| **status != AliasStatus::TakeOverPossible)
                .map(|(alias, _)| alias.clone())
                .collect(),
            bindings: self.bindings.clone(),
            left: end.map(|end| Left::until(end, now)),
        }
    }

    fn remove(&mut self, alias: &FunctionalAlias) {
        self.states.remove(alias);
        self.bindings.retain(|_, bound| bound != alias);
    }
}

impl User {
    /// Whether the user may act under `alias`. A partner knows that of its own users and aliases.
    pub(super) fn holds(&self, alias: &FunctionalAlias) -> bool {
        self.aliases.is_active(alias)
            || self
                .visit
                .as_ref()
                .is_some_and(|visit| visit.owns(alias.as_str()))
    }

    /// 9A.2.2.2.5
    pub(super) fn alias_status(&self) -> Presence {
        let aliases = self.aliases.states.iter().map(|(alias, &status)| Standing {
            status: Some(status),
            ..Standing::wanted(alias.clone())
        });
        let tuple = self
            .devices
            .last()
            .and_then(|device| device.name())
            .map(|id| Tuple {
                aliases: aliases.collect(),
                ..Tuple::new(id)
            });
        Presence::new(self.id().clone(), tuple)
    }

    /// Gives up the aliases that `keeps` does not.
    fn retain_aliases(
        &mut self,
        keeps: impl Fn(&User, &FunctionalAlias) -> bool,
        cx: &mut Context<'_>,
    ) {
        for alias in self.aliases.wanted() {
            if !keeps(self, &alias) {
                self.aliases.remove(&alias);
                cx.controlling(ToControlling::Deactivate(alias, self.id().clone()));
            }
        }
    }

    /// Notifies the watchers, once every alias has an answer.
    fn announce_aliases(&mut self, cx: &mut Context<'_>) {
        cx.user_changed(self.id());
        if self
            .aliases
            .states
            .values()
            .all(|&status| status != AliasStatus::Activating)
        {
            self.announce(Topic::Aliases, cx);
        }
    }

    /// 9A.4.2.2.2, and 9A.4.2.3.2: a user's bindings are controlled where the user is served.
    pub(super) fn bind_alias(&mut self, info: &McpttInfo, bodies: &Bodies) -> Result<(), Refusal> {
        self.profile()
            .require(Allow::AliasBinding, Warning::AliasBindingNotAuthorised)?;
        let unknown = Refusal::forbidden(Warning::AliasBindingTargetUnknown);
        let list = bodies
            .list
            .as_ref()
            .filter(|list| list.entries().len() > 0)
            .ok_or(unknown)?;
        let groups = || list.entries().map(|entry| entry.to_group());
        let aliases = &mut self.aliases;
        let (binds, alias) = match (info.binding, &info.binding_alias, &info.unbinding_alias) {
            (Some(true), Some(alias), _) if aliases.is_active(alias) => (true, alias),
            (Some(false), _, Some(alias)) => (false, alias),
            _ => return Err(unknown),
        };
        if groups().any(|group| {
            aliases
                .bindings
                .get(&group)
                .is_some_and(|bound| bound != alias)
        }) {
            return Err(Refusal::forbidden(Warning::AliasBindingExists));
        }
        let new = groups().filter(|group| binds && !aliases.bindings.contains_key(group));
        if aliases.bindings.len() + new.count() > MAX_BINDINGS {
            return Err(Refusal::forbidden(Warning::FunctionNotAllowed));
        }
        for group in groups() {
            match binds {
                true => aliases.bindings.insert(group, alias.clone()),
                false => aliases.bindings.remove(&group),
            };
        }
        Ok(())
    }
}

impl Participating {
    /// 9A.2.2.2.3: `wanted` is the whole set.
    pub(super) fn publish_aliases(
        &mut self,
        key: UserKey,
        (wanted, take_over): (&[FunctionalAlias], bool),
        lifetime: Duration,
        id: Option<Arc<str>>,
        cx: &mut Context<'_>,
    ) -> Result<(), Refusal> {
        let user = &mut self.users[key];
        if wanted
            .iter()
            .any(|alias| user.profile().alias(alias).is_none())
        {
            return Err(Refusal::status(Status::FORBIDDEN));
        }
        user.open_publication(Topic::Aliases, id, cx);
        match is_finite(lifetime) {
            true => cx.start(
                &mut user.aliases.timer,
                lifetime,
                Timer::User(key, UserTimer::Aliases),
            ),
            false => cx.stop(&mut user.aliases.timer),
        }
        self.set_aliases(key, (wanted, take_over), cx);
        Ok(())
    }

    /// Asks again for those that were active `age` ago, and that the profile still has.
    pub(super) fn restore_aliases(
        &mut self,
        key: UserKey,
        mut saved: SavedAliases,
        age: Duration,
        cx: &mut Context<'_>,
    ) {
        let user = &mut self.users[key];
        if user.devices.is_empty() || Left::has_run_out(saved.left, age) {
            return;
        }
        saved.active.retain(|it| user.profile().alias(it).is_some());
        saved.bindings.retain(|_, it| saved.active.contains(it));
        user.aliases.bindings = saved.bindings;
        if let Some(left) = saved.left {
            let timer = Timer::User(key, UserTimer::Aliases);
            cx.start(&mut user.aliases.timer, left.after(age), timer);
        }
        self.set_aliases(key, (&saved.active, false), cx);
    }

    /// Asks the owners for the aliases that are `wanted`, and gives up the others.
    pub(super) fn set_aliases(
        &mut self,
        key: UserKey,
        (wanted, take_over): (&[FunctionalAlias], bool),
        cx: &mut Context<'_>,
    ) {
        let user = &mut self.users[key];
        user.retain_aliases(|_, alias| wanted.contains(alias), cx);
        let take_over = take_over && user.profile().allows(Allow::TakeOverAlias);
        for alias in wanted {
            if matches!(
                user.aliases.states.get(alias),
                None | Some(AliasStatus::TakeOverPossible)
            ) {
                user.aliases
                    .states
                    .insert(alias.clone(), AliasStatus::Activating);
                let (alias, user) = (alias.clone(), user.id().clone());
                cx.controlling(ToControlling::Activate {
                    alias,
                    user,
                    take_over,
                });
            }
        }
        user.announce_aliases(cx);
    }

    /// The owner's word on an alias (9A.2.2.2.7).
    pub(super) fn activated(
        &mut self,
        id: McpttId,
        alias: FunctionalAlias,
        activation: Activation,
        cx: &mut Context<'_>,
    ) {
        let user = self.users.find(&id).map(|key| &mut self.users[key]);
        let Some(user) = user.filter(|user| user.aliases.states.contains_key(&alias)) else {
            if activation == Activation::Active {
                cx.controlling(ToControlling::Deactivate(alias, id));
            }
            return;
        };
        match activation {
            Activation::Active => {
                let before = user.aliases.states.insert(alias, AliasStatus::Activated);
                if before == Some(AliasStatus::Activated) {
                    return;
                }
            }
            Activation::TakeOverPossible if user.profile().allows(Allow::TakeOverAlias) => {
                user.aliases
                    .states
                    .insert(alias, AliasStatus::TakeOverPossible);
            }
            Activation::TakeOverPossible | Activation::Inactive => user.aliases.remove(&alias),
        }
        user.announce_aliases(cx);
    }

    pub(super) fn expire_aliases(&mut self, key: UserKey, cx: &mut Context<'_>) {
        let user = &mut self.users[key];
        cx.stop(&mut user.aliases.timer);
        user.retain_aliases(|_, _| false, cx);
        user.announce_aliases(cx);
    }

    /// After a change of profile.
    pub(super) fn drop_forbidden_aliases(&mut self, key: UserKey, cx: &mut Context<'_>) {
        let user = &mut self.users[key];
        user.retain_aliases(|user, alias| user.profile().alias(alias).is_some(), cx);
        user.announce_aliases(cx);
    }
}
