//! Calls, affiliations and aliases across a move of partitions.
//!
//! A call's checkpoint has no parties. Whatever involves a user of a shaken partition is *doubted*
//! until that user's owner announces it again, and is dropped if all have spoken and none has.

use std::collections::BTreeSet;
use std::time::Duration;

use hashbrown::HashMap;
use keyup_bodies::{FunctionalAlias, GroupId, McpttId};
use keyup_reactor::Time;
use keyup_sip::Status;
use rand::Rng;
use serde::{Deserialize, Serialize};

use super::group::{GroupState, SavedGroupCall};
use super::private::{PrivateCall, SavedPrivateCall};
use super::{Call, CallEvent, Controlling};
use crate::cluster::{Item, Partitions, Upheaval};
use crate::context::{Commons, Context};
use crate::requests::{CallKey, Ending, Order, PartyId, Radio, Rejoin, Report, SessionIdentity};
use crate::topology::Partition;
use crate::watch::SavedAccount;

#[derive(Serialize, Deserialize)]
pub(crate) struct SavedCall {
    identity: SessionIdentity,
    account: SavedAccount,
    kind: SavedKind,
}

#[derive(Serialize, Deserialize)]
enum SavedKind {
    Private(SavedPrivateCall),
    Group(GroupId, Box<SavedGroupCall>),
}

/// What has yet to be announced again.
#[derive(Default)]
pub(super) struct Doubts {
    pub(super) affiliations: BTreeSet<(GroupId, Radio)>,
    pub(super) aliases: BTreeSet<(FunctionalAlias, McpttId)>,
    /// By call. A private call is without media until it has none.
    parties: HashMap<CallKey, Vec<PartyId>>,
    /// The calls that await replies which may have been lost, and those that have just been restored.
    calls: BTreeSet<CallKey>,
    /// The keys of the calls from other nodes, which parties that moved too know by identity alone.
    restored: HashMap<SessionIdentity, CallKey>,
}

impl Controlling {
    pub(crate) fn enlist(&mut self, rng: &mut impl Rng) {
        self.calls.count_from(rng.random());
    }

    /// A call that a partner controls is not saved.
    pub(crate) fn save_call(
        &self,
        key: CallKey,
        commons: &Commons,
        now: Time,
    ) -> Option<SavedCall> {
        let kind = match self.calls.get(key)? {
            Call::Private(call) => SavedKind::Private(call.save(&commons.timers, now)?),
            Call::Group(id) => {
                SavedKind::Group(id.clone(), self.group(id)?.save_call(&commons.timers, now)?)
            }
            Call::Relayed(_) => return None,
        };
        Some(SavedCall {
            identity: self.identity(key)?,
            account: commons.logbook.save(key, now)?,
            kind,
        })
    }

    fn identity(&self, key: CallKey) -> Option<SessionIdentity> {
        match self.calls.get(key)? {
            Call::Private(call) => Some(call.identity()),
            Call::Group(id) => self.group(id)?.call_identity(),
            Call::Relayed(call) => Some(call.identity()),
        }
    }

    pub(crate) fn restore_call(
        &mut self,
        partition: Partition,
        saved: SavedCall,
        age: Duration,
        cx: &mut Context<'_>,
    ) {
        let key = self.calls.next_key(partition);
        let name = (key, saved.identity);
        let salt = cx.rng().random();
        (cx.commons.logbook).restore((key, salt), saved.account, age, cx.now);
        let call = match saved.kind {
            SavedKind::Private(call) => {
                let call = PrivateCall::restore(name, call, age, cx);
                (self.doubts.parties).insert(key, call.parties().map(|it| it.id).collect());
                Call::Private(call)
            }
            SavedKind::Group(id, call) => {
                match self.in_group(&id, |it| it.restore_call(name, *call, age, cx)) {
                    Some(true) => Call::Group(id),
                    _ => return cx.commons.logbook.discard(key),
                }
            }
        };
        self.calls.insert(partition, call);
        self.doubts.calls.insert(key);
        self.doubts.restored.insert(saved.identity, key);
        cx.changed(Item::Call(key));
    }

    pub(super) fn rejoin(&mut self, rejoin: &Rejoin, cx: &mut Context<'_>) {
        let named = [
            Some(rejoin.call),
            self.doubts.restored.get(&rejoin.identity).copied(),
        ];
        let key =
            (named.into_iter().flatten()).find(|&key| self.identity(key) == Some(rejoin.identity));
        let Some(key) = key.filter(|&key| self.take_back(key, rejoin, cx).is_some()) else {
            return cx.order(
                rejoin.party.id,
                rejoin.call,
                Order::Release(Ending::default()),
            );
        };
        cx.order(rejoin.party.id, key, Order::Admitted);
    }

    fn take_back(&mut self, key: CallKey, rejoin: &Rejoin, cx: &mut Context<'_>) -> Option<()> {
        let mut none = Vec::new();
        let doubted = self.doubts.parties.get_mut(&key).unwrap_or(&mut none);
        let mut confirm = |former: PartyId| {
            doubted.retain(|it| *it != former);
            doubted.is_empty()
        };
        match self.calls.get_mut(key)? {
            Call::Private(call) => {
                if confirm(call.take_back(rejoin)?) {
                    call.start_floor_again(cx);
                }
            }
            Call::Group(id) => _ = self.groups.get_mut(id)?.take_back(rejoin, cx)?.map(confirm),
            Call::Relayed(call) => {
                _ = confirm(call.parties().find(|it| it.id == rejoin.party.id)?.id)
            }
        }
        Some(())
    }

    pub(crate) fn doubt(&mut self, upheaval: &Upheaval) {
        let (shaken, doubts) = (upheaval.shaken, &mut self.doubts);
        if shaken.is_empty() {
            return;
        }
        for (id, group) in &mut self.groups {
            let radios = group.members_in(shaken).map(|it| (id.clone(), it.clone()));
            doubts.affiliations.extend(radios);
            group.forget_watchers(upheaval.moved);
        }
        doubts.aliases.extend(self.aliases.holders_in(shaken));
        for (key, call) in self.calls.iter() {
            let (parties, is_waiting) = match call {
                Call::Private(call) => call.involved(),
                Call::Relayed(call) => call.involved(),
                Call::Group(id) => self
                    .groups
                    .get(id)
                    .map(GroupState::involved)
                    .unwrap_or_default(),
            };
            for party in parties
                .into_iter()
                .filter(|it| shaken.contains(it.session.partition()))
            {
                doubts.parties.entry(key).or_default().push(party);
            }
            if is_waiting && upheaval.is_loss {
                doubts.calls.insert(key);
            }
        }
    }

    /// Asks the shaken constituents of the temporary groups in `held` for their members.
    pub(crate) fn gather_again(
        &mut self,
        held: Partitions,
        upheaval: &Upheaval,
        cx: &mut Context<'_>,
    ) {
        let is_shaken = |it: &GroupState| {
            it.document()
                .constituents
                .iter()
                .any(|it| upheaval.shaken.covers(it.as_str()))
        };
        self.regroup_where(
            |it| is_shaken(it) && held.covers(it.document().id.as_str()),
            cx,
        );
    }

    /// Starts the temporary groups in `partitions`.
    pub(crate) fn regroup(&mut self, partitions: Partitions, cx: &mut Context<'_>) {
        let is_temporary = |it: &GroupState| !it.document().constituents.is_empty();
        self.regroup_where(
            |it| is_temporary(it) && partitions.covers(it.document().id.as_str()),
            cx,
        );
    }

    fn regroup_where(&mut self, is_meant: impl Fn(&GroupState) -> bool, cx: &mut Context<'_>) {
        for id in self.groups_where(is_meant) {
            self.in_group(&id, |group| group.regroup(cx));
        }
    }

    /// In the order of their IDs, so that a simulation repeats.
    fn groups_where(&self, is_meant: impl Fn(&GroupState) -> bool) -> BTreeSet<GroupId> {
        let meant = self.groups.iter().filter(|(_, it)| is_meant(it));
        meant.map(|(id, _)| id.clone()).collect()
    }

    /// All loops have announced what they have.
    pub(crate) fn drop_unclaimed(&mut self, cx: &mut Context<'_>) {
        let mut parties: Vec<_> = self.doubts.parties.drain().collect();
        parties.sort_unstable_by_key(|(key, _)| *key);
        for (key, party) in parties
            .into_iter()
            .flat_map(|(key, all)| all.into_iter().map(move |it| (key, it)))
        {
            // Its session may be alive, if it was being invited over a link that broke.
            let ending = Ending::from(Status::SERVER_INTERNAL_ERROR);
            cx.order(party, key, Order::Release(ending.clone()));
            self.on_call_event(key, CallEvent::Report(party, Report::Left(ending)), cx);
        }
        for key in std::mem::take(&mut self.doubts.calls) {
            self.on_call_event(key, CallEvent::Unanswered, cx);
        }
        for (id, radio) in std::mem::take(&mut self.doubts.affiliations) {
            self.in_group(&id, |group| group.deaffiliate(&radio, cx));
        }
        for (alias, user) in std::mem::take(&mut self.doubts.aliases) {
            self.aliases.deactivate(&alias, &user);
        }
        (self.doubts.restored).retain(|_, key| self.calls.get(*key).is_some());
    }

    /// Takes from `partitions` those that are not at rest.
    pub(crate) fn keep_busy(&self, partitions: &mut Partitions) {
        for (key, _) in self.calls.iter().filter(|(_, call)| !self.is_at_rest(call)) {
            partitions.set(key.partition(), false);
        }
        for (id, _) in self.groups.iter().filter(|(_, it)| it.has_backlog()) {
            partitions.set(Partition::of(id.as_str()), false);
        }
    }

    fn is_at_rest(&self, call: &Call) -> bool {
        match call {
            Call::Private(call) => call.is_at_rest(),
            Call::Group(id) => self.group(id).is_some_and(GroupState::is_at_rest),
            Call::Relayed(_) => false,
        }
    }

    /// Releases the calls that have no checkpoint. Any other party that is not in its call yet is
    /// released by its own function, which hears of the move.
    pub(crate) fn release_unsettled(&mut self, partitions: Partitions, cx: &mut Context<'_>) {
        for key in self.calls.keys_in(partitions) {
            if self.save_call(key, cx.commons, cx.now).is_none() {
                self.release(key, cx);
            }
            // Its count of bursts has gone on without a checkpoint.
            cx.changed(Item::Call(key));
        }
        for id in
            self.groups_where(|it| it.has_backlog() && partitions.covers(it.document().id.as_str()))
        {
            self.in_group(&id, |group| group.flush(cx));
        }
    }

    /// Forgets the calls, affiliations and aliases in `partitions`, and tells no party.
    pub(crate) fn evict(&mut self, partitions: Partitions, cx: &mut Context<'_>) {
        for key in self.calls.keys_in(partitions) {
            // The call goes on, so its record is for the next owner to write.
            cx.commons.logbook.discard(key);
            if let Some(Call::Private(call)) = self.calls.get_mut(key) {
                call.evict(cx);
                self.calls.remove(key);
            }
        }
        for id in self.groups_where(|it| partitions.covers(it.document().id.as_str())) {
            self.in_group(&id, |group| group.evict(cx));
        }
        self.aliases.evict(partitions);
    }
}
