//! An account of each call of one loop, and each group's latest talk bursts.

use std::collections::{BTreeMap, VecDeque};
use std::ops::Bound::{Excluded, Unbounded};
use std::sync::Arc;
use std::time::Duration;

use hashbrown::HashMap;
use keyup_bodies::{GroupId, McpttId, Target};
use keyup_reactor::Time;
use keyup_sip::agent::Charging;
use serde::{Deserialize, Serialize};
use smallvec::SmallVec;

use super::{
    Burst, CallId, CallKind, CallQuery, CallRecord, CallView, Cause, Particulars, Priority, Trace,
};
use crate::requests::{CallKey, Ending, Origination};

/// How many bursts a group's timeline has.
const TIMELINE: usize = 64;
/// A search gives way to other work after this many calls.
const SLICE: usize = 2048;

struct Account {
    call: Particulars,
    priority: Priority,
    highest: Priority,
    joins: u32,
    talkers: SmallVec<[(u32, Arc<str>); 1]>,
    traces: Box<[Arc<dyn Trace>]>,
}

#[derive(Default)]
pub(crate) struct Logbook {
    /// By [`Priority`].
    accounts: [BTreeMap<CallKey, Box<Account>>; 3],
    timelines: HashMap<GroupId, VecDeque<Burst>>,
    /// By [`CallKind`].
    started: [u64; CallKind::ALL.len()],
    /// Whether the event that is being handled is the expiry of T4.
    pub(crate) is_inactivity: bool,
}

impl Logbook {
    pub(crate) fn open(
        &mut self,
        (key, salt): (CallKey, u32),
        priority: Priority,
        origination: &Origination,
        now: Time,
    ) {
        let call = Particulars::new(CallId { key, salt }, origination, now);
        self.started[call.kind as usize] += 1;
        let account = Account {
            call,
            priority,
            highest: priority,
            joins: 0,
            talkers: SmallVec::new(),
            traces: Box::default(),
        };
        self.accounts[priority as usize].insert(key, Box::new(account));
    }

    pub(crate) fn set_priority(&mut self, key: CallKey, priority: Priority) {
        if let Some(mut account) = self.take(key) {
            (account.priority, account.highest) = (priority, priority.max(account.highest));
            self.accounts[priority as usize].insert(key, account);
        }
    }

    /// Notes that a party has joined, and returns the traces that follow the call. A call that a
    /// partner controls has its other parties there.
    pub(crate) fn join(
        &mut self,
        key: CallKey,
        user: &McpttId,
        is_relayed: bool,
        now: Time,
    ) -> Vec<Arc<dyn Trace>> {
        let Some(account) = self.get_mut(key) else {
            return Vec::new();
        };
        account.joins += 1;
        let call = &mut account.call;
        if (account.joins > 1 || is_relayed) && call.answered.is_none() {
            call.answered = Some(now + Duration::from_millis(call.shift.into()));
            if call.group.is_none() {
                call.callee = Some(user.clone().into());
            }
        }
        account.traces = account.open_traces().collect();
        account.traces.to_vec()
    }

    /// A burst begins if there is a `talker`, and else ends.
    pub(crate) fn talk(&mut self, key: CallKey, member: u32, talker: Option<Arc<str>>, now: Time) {
        let Some(account) = self.get_mut(key) else {
            return;
        };
        account.talkers.retain(|(other, _)| *other != member);
        if let Some(talker) = &talker {
            account.talkers.push((member, talker.clone()));
            account.call.bursts = account.call.bursts.saturating_add(1);
        }
        let Some(group) = account.call.group.clone() else {
            return;
        };
        let timeline = self.timelines.entry(group).or_default();
        end_bursts(timeline, |burst| burst.member == member, now);
        if let Some(talker) = talker {
            if timeline.len() == TIMELINE {
                timeline.pop_front();
            }
            timeline.push_back(Burst {
                talker,
                started: now,
                ended: None,
                member,
            });
        }
    }

    pub(crate) fn close(&mut self, key: CallKey, ending: &Ending, now: Time) -> Option<CallRecord> {
        let account = self.take(key)?;
        let call = account.call;
        if let Some(timeline) = call
            .group
            .as_ref()
            .and_then(|it| self.timelines.get_mut(it))
        {
            end_bursts(
                timeline,
                |burst| account.talkers.iter().any(|it| it.0 == burst.member),
                now,
            );
        }
        account.traces.iter().for_each(|trace| trace.wind_up());
        let cause = match ending.release_reason() {
            Some(reason) => Cause::Reason(reason),
            None if self.is_inactivity => Cause::Inactivity,
            None if call.answered.is_some() || call.kind == CallKind::Chat => Cause::Released,
            None => Cause::Unanswered(ending.denial.refusal),
        };
        Some(CallRecord {
            call,
            priority: account.highest,
            joins: account.joins,
            ended: now,
            cause,
        })
    }

    pub(crate) fn save(&self, key: CallKey, now: Time) -> Option<SavedAccount> {
        let Account {
            call,
            priority,
            highest,
            joins,
            ..
        } = self.get(key)?;
        let now = now + Duration::from_millis(call.shift.into());
        let ago = |time| now.since(time).as_millis() as u64;
        Some(SavedAccount {
            kind: call.kind,
            caller: call.caller.clone(),
            callee: call.callee.clone(),
            group: call.group.clone(),
            charging: call.charging.clone(),
            started: ago(call.started),
            answered: call.answered.map(ago),
            bursts: call.bursts,
            priorities: (*priority, *highest),
            joins: *joins,
        })
    }

    /// Goes on with the account that another node saved `age` ago.
    pub(crate) fn restore(
        &mut self,
        (key, salt): (CallKey, u32),
        saved: SavedAccount,
        age: Duration,
        now: Time,
    ) {
        let (clock, age) = (
            now.since(Time::ZERO).as_millis() as u64,
            age.as_millis() as u64,
        );
        let shift = (saved.started + age).saturating_sub(clock);
        let time = |ago: u64| {
            Time::ZERO + Duration::from_millis((clock + shift).saturating_sub(ago + age))
        };
        let call = Particulars {
            id: CallId { key, salt },
            kind: saved.kind,
            caller: saved.caller,
            callee: saved.callee,
            group: saved.group,
            charging: saved.charging,
            started: time(saved.started),
            answered: saved.answered.map(time),
            bursts: saved.bursts,
            shift: shift.try_into().unwrap_or(u32::MAX),
        };
        let (priority, highest) = saved.priorities;
        let account = Account {
            call,
            priority,
            highest,
            joins: saved.joins,
            talkers: SmallVec::new(),
            traces: Box::default(),
        };
        self.accounts[priority as usize].insert(key, Box::new(account));
    }

    /// Forgets a call without a record.
    pub(crate) fn discard(&mut self, key: CallKey) {
        (self.take(key).iter().flat_map(|it| &it.traces)).for_each(|trace| trace.wind_up());
    }

    pub(crate) fn bursts(&self, key: CallKey) -> u32 {
        self.get(key).map_or(0, |it| it.call.bursts)
    }

    /// Notes that nobody talks.
    pub(crate) fn silence(&mut self, key: CallKey) {
        self.get_mut(key)
            .into_iter()
            .for_each(|it| it.talkers.clear());
    }

    pub(crate) fn forget(&mut self, group: &GroupId) {
        self.timelines.remove(group);
    }

    pub(crate) fn len(&self) -> usize {
        self.accounts.iter().map(BTreeMap::len).sum()
    }

    pub(super) fn started(&self) -> impl Iterator<Item = (CallKind, u64)> {
        CallKind::ALL.iter().copied().zip(self.started)
    }

    pub(super) fn timeline(&self, group: &GroupId) -> Vec<Burst> {
        let timeline = self.timelines.get(group);
        timeline.into_iter().flatten().cloned().collect()
    }

    pub(crate) fn id(&self, key: CallKey) -> Option<CallId> {
        self.get(key).map(|account| account.call.id)
    }

    /// It leaves the number of participants to the caller.
    pub(super) fn view(&self, id: CallId) -> Option<CallView> {
        let account = self.get(id.key).filter(|account| account.call.id == id);
        account.map(Account::view)
    }

    /// Some of the calls that `query` asks for, and where to go on if it has stopped short.
    pub(super) fn list(&self, query: &CallQuery) -> (Vec<CallView>, Option<(Priority, CallId)>) {
        let from = |priority: Priority| match query.after {
            Some((after, _)) if after < priority => None,
            Some((after, id)) if after == priority => Some(Excluded(id.key)),
            _ => Some(Unbounded),
        };
        let order = [
            Priority::Emergency,
            Priority::ImminentPeril,
            Priority::Normal,
        ];
        let ranges = order.into_iter().filter_map(|priority| {
            Some(self.accounts[priority as usize].range((from(priority)?, Unbounded)))
        });
        let mut views = Vec::new();
        for ((_, account), seen) in ranges.flatten().zip(1..) {
            if (query.search.as_ref()).is_none_or(|text| account.call.mentions(text)) {
                views.push(account.view());
            }
            if views.len() >= query.limit {
                break;
            }
            if seen == SLICE {
                return (views, Some((account.priority, account.call.id)));
            }
        }
        (views, None)
    }

    pub(super) fn trace(&mut self, key: CallKey, trace: Arc<dyn Trace>) {
        if let Some(account) = self.get_mut(key) {
            account.traces = account.open_traces().chain([trace]).collect();
        }
    }

    fn get(&self, key: CallKey) -> Option<&Account> {
        self.accounts.iter().find_map(|it| Some(&**it.get(&key)?))
    }

    fn get_mut(&mut self, key: CallKey) -> Option<&mut Account> {
        let mut all = self.accounts.iter_mut();
        all.find_map(|it| Some(&mut **it.get_mut(&key)?))
    }

    fn take(&mut self, key: CallKey) -> Option<Box<Account>> {
        self.accounts.iter_mut().find_map(|it| it.remove(&key))
    }
}

/// An account on its way to another node. Its times are the milliseconds since.
#[derive(Serialize, Deserialize)]
pub(crate) struct SavedAccount {
    kind: CallKind,
    caller: McpttId,
    callee: Option<Target>,
    group: Option<GroupId>,
    charging: Option<Charging>,
    started: u64,
    answered: Option<u64>,
    bursts: u32,
    /// The present one and the highest.
    priorities: (Priority, Priority),
    joins: u32,
}

impl Account {
    fn open_traces(&self) -> impl Iterator<Item = Arc<dyn Trace>> {
        self.traces.iter().filter(|trace| trace.is_open()).cloned()
    }

    fn view(&self) -> CallView {
        CallView {
            call: self.call.clone(),
            priority: self.priority,
            participants: 0,
            talkers: self.talkers.iter().map(|(_, it)| it.clone()).collect(),
        }
    }
}

fn end_bursts(timeline: &mut VecDeque<Burst>, is_meant: impl Fn(&Burst) -> bool, now: Time) {
    for burst in timeline.iter_mut().filter(|burst| is_meant(burst)) {
        burst.ended.get_or_insert(now);
    }
}
