//! The server that owns a functional alias (TS 24.379 9A.2.2.3).

use std::sync::Arc;

use hashbrown::HashMap;
use keyup_bodies::{AliasStatus, FunctionalAlias, McpttId, Presence, Standing, Tuple};

use crate::Alias;
use crate::cluster::Partitions;
use crate::context::Context;
use crate::requests::{Activation, ToParticipating};

#[derive(Default)]
pub(super) struct Aliases {
    rules: HashMap<FunctionalAlias, Arc<Alias>>,
    /// Never empty; the longest holder comes first.
    holders: HashMap<FunctionalAlias, Vec<McpttId>>,
}

impl Aliases {
    /// Those who hold the alias keep it, even beyond a new limit.
    pub(super) fn set_rules(&mut self, alias: FunctionalAlias, rules: Option<Arc<Alias>>) {
        match rules {
            Some(rules) => self.rules.insert(alias, rules),
            None => self.rules.remove(&alias),
        };
    }

    /// 9A.2.2.3.3. The participating function has checked the user's profile.
    pub(super) fn activate(
        &mut self,
        alias: FunctionalAlias,
        user: McpttId,
        take_over: bool,
        cx: &mut Context<'_>,
    ) {
        let defaults = Alias::new(alias.clone());
        let rules = self.rules.get(&alias).map_or(&defaults, Arc::as_ref);
        if cx.is_remote(user.as_str()) && !rules.partner_users.contains(&user) {
            return cx.participating(ToParticipating::Activated(
                user,
                alias,
                Activation::Inactive,
            ));
        }
        let holders = self.holders.entry(alias.clone()).or_default();
        let activation = if holders.contains(&user) {
            Activation::Active
        } else if holders.len() < rules.max_users.max(1) as usize {
            holders.push(user.clone());
            Activation::Active
        } else if !rules.take_over {
            Activation::Inactive
        } else if take_over {
            let ousted = holders.remove(0);
            holders.push(user.clone());
            let news = ToParticipating::Activated(ousted, alias.clone(), Activation::Inactive);
            cx.participating(news);
            Activation::Active
        } else {
            Activation::TakeOverPossible
        };
        cx.participating(ToParticipating::Activated(user, alias, activation));
    }

    pub(super) fn deactivate(&mut self, alias: &FunctionalAlias, user: &McpttId) {
        if let Some(holders) = self.holders.get_mut(alias) {
            holders.retain(|holder| holder != user);
            if holders.is_empty() {
                self.holders.remove(alias);
            }
        }
    }

    /// 9A.2.2.3.7
    pub(super) fn holders(&self, alias: &FunctionalAlias) -> &[McpttId] {
        self.holders.get(alias).map_or(&[], Vec::as_slice)
    }

    /// The holders, as a partner is told of them.
    pub(super) fn status(&self, alias: FunctionalAlias) -> Presence {
        let tuples = self.holders(&alias).iter().filter_map(|user| {
            let standing = Standing {
                status: Some(AliasStatus::Activated),
                ..Standing::wanted(user.clone())
            };
            Some(Tuple {
                users: [standing].into(),
                ..Tuple::new(user.as_str().parse().ok()?)
            })
        });
        Presence::new(alias.clone(), tuples)
    }

    /// Each alias with its holders in `partitions`.
    pub(super) fn holders_in(
        &self,
        partitions: Partitions,
    ) -> impl Iterator<Item = (FunctionalAlias, McpttId)> {
        self.holders.iter().flat_map(move |(alias, holders)| {
            let holders = holders
                .iter()
                .filter(move |it| partitions.covers(it.as_str()));
            holders.map(|holder| (alias.clone(), holder.clone()))
        })
    }

    pub(super) fn evict(&mut self, partitions: Partitions) {
        (self.holders).retain(|alias, _| !partitions.covers(alias.as_str()));
    }

    pub(super) fn active(&self) -> usize {
        self.holders.len()
    }
}

/// Local policy for a call or a request to an alias: the latest holder who is not one of `parties`.
pub(super) fn select<'a>(holders: &'a [McpttId], parties: &[&McpttId]) -> Option<&'a McpttId> {
    holders.iter().rfind(|holder| !parties.contains(holder))
}
