//! Which partitions a signalling loop serves, and how it takes one over or gives one up.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use keyup_reactor::{LoopId, Mail, Outbox, Time};

use super::journal::Journal;
use super::{Dispatch, Embassy, Enlistment, Estate, Item, Lease, Partitions, View};
use crate::context::Context;
use crate::controlling::Controlling;
use crate::message::{Letter, Message};
use crate::participating::Participating;
use crate::requests::{RequestKey, Service, ToControlling};
use crate::signalling::Signalling;
use crate::topology::Partition;

/// How many requests may wait for a partition that is on its way.
const MAX_WAITING: usize = 1 << 18;
/// After a loss, a request that still has no outcome by then is taken to have gone with the node.
const ORPHANS: Duration = Duration::from_secs(2);

/// How a view differs from the one before.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Upheaval {
    /// The partitions that have a new owner, and so new keys.
    pub(crate) moved: Partitions,
    /// Those, and all with which messages may have been lost.
    pub(crate) shaken: Partitions,
    /// Whether a node or a link has failed. Otherwise partitions were handed over at rest.
    pub(crate) is_loss: bool,
}

impl Upheaval {
    fn between(old: &View, new: &View, home: LoopId) -> Self {
        let moved: Partitions = Partition::all()
            .filter(|&it| old.tenure(it) != new.tenure(it))
            .collect();
        let is_mend = old.mends != new.mends && old.epoch > 0;
        let is_foreign = |it| new.tenure(it).is_none_or(|it| it.node != home.node());
        let has_died = |it| {
            old.tenure(it)
                .is_some_and(|it| !new.nodes.contains_key(&it.node))
        };
        let is_shaken = |&it: &Partition| moved.contains(it) || is_mend && is_foreign(it);
        Self {
            moved,
            shaken: Partition::all().filter(is_shaken).collect(),
            is_loss: is_mend || moved.iter().any(has_died),
        }
    }
}

pub(crate) struct Custody {
    pub(crate) view: Arc<View>,
    prepared: Option<(Arc<View>, Upheaval)>,
    /// By partition.
    owners: Vec<Option<LoopId>>,
    /// The partitions that it serves.
    pub(crate) held: Partitions,
    /// Those that are its own, and whose state has yet to come.
    awaited: Partitions,
    /// Those of `held` whose groups and aliases have yet to hear from all their users.
    pub(crate) gathering: Partitions,
    waiting: Vec<Letter>,
    /// The epoch for which each loop of the cluster has last announced.
    announced: BTreeMap<LoopId, u64>,
    /// The last for which this one has, and the last for which all have.
    spoken: u64,
    settled: u64,
    orphans: Vec<(Time, Vec<RequestKey>)>,
    pub(super) journal: Journal,
    /// While state is dropped that lives on elsewhere, nobody is told.
    pub(crate) is_muted: bool,
    lease: Arc<Lease>,
    pub(super) embassy: Arc<dyn Embassy>,
}

impl Custody {
    pub(crate) fn new(enlistment: &Enlistment) -> Box<Self> {
        Box::new(Self {
            view: Arc::default(),
            prepared: None,
            owners: vec![None; Partition::all().count()],
            held: Partitions::default(),
            awaited: Partitions::default(),
            gathering: Partitions::default(),
            waiting: Vec::new(),
            announced: BTreeMap::new(),
            spoken: 0,
            settled: 0,
            orphans: Vec::new(),
            journal: Journal::default(),
            is_muted: false,
            lease: enlistment.lease.clone(),
            embassy: enlistment.embassy.clone(),
        })
    }

    pub(crate) fn owner(&self, partition: Partition) -> Option<LoopId> {
        self.owners[usize::from(partition.0)]
    }

    /// Keeps a letter until the next view or state has come.
    pub(crate) fn put_off(&mut self, letter: Letter) {
        match self.waiting.len() < MAX_WAITING {
            true => self.waiting.push(letter),
            false if matches!(letter, Letter::Sip(_)) => {}
            false => self.embassy.ask_for_mend(),
        }
    }

    pub(crate) fn note(&mut self, item: Item, now: Time) {
        if !self.is_muted {
            self.journal.note(item, now);
        }
    }

    /// Returns a request if this loop can serve it now. Otherwise it is passed on, or waits.
    pub(crate) fn admit(
        &mut self,
        letter: Letter,
        home: LoopId,
        mail: &mut Mail<Message>,
    ) -> Option<Letter> {
        let (partition, needs_members) = match &letter {
            Letter::Participating(request) => (request.partition(), false),
            Letter::Controlling(request) => (request.partition(), needs_members(request)),
            _ => return Some(letter),
        };
        if self.held.contains(partition) && !(needs_members && self.gathering.contains(partition)) {
            return Some(letter);
        }
        match self.owner(partition) {
            Some(owner) if owner != home && !self.awaited.contains(partition) => {
                mail.post(owner, Message(letter))
            }
            _ => self.put_off(letter),
        }
        None
    }

    pub(crate) fn deadline(&self) -> Option<Time> {
        Time::earliest(self.journal.deadline(), self.orphans.first().map(|it| it.0))
    }
}

/// Whether the answer depends on who is affiliated, holds an alias or is in a call.
fn needs_members(request: &ToControlling) -> bool {
    use ToControlling::*;
    match request {
        Originate(origination) => matches!(origination.service, Service::Group(_)),
        _ => matches!(
            request,
            Alert(_) | Watch(_) | Resolve(..) | Holders(..) | Relay(_)
        ),
    }
}

/// Both functions of a loop, while it takes a step of the cluster's.
struct Step<'a, 'cx> {
    participating: &'a mut Participating,
    controlling: &'a mut Controlling,
    cx: &'a mut Context<'cx>,
}

impl Step<'_, '_> {
    fn custody(&mut self) -> &mut Custody {
        (self.cx.commons.cluster.as_mut()).expect("only a node is sent a dispatch")
    }

    fn prepare(&mut self, view: Arc<View>) {
        let home = self.cx.home();
        let custody = self.custody();
        let upheaval = Upheaval::between(&custody.view, &view, home);
        for partition in upheaval.moved.iter() {
            custody
                .awaited
                .set(partition, view.owner(partition) == Some(home));
        }
        custody.prepared = Some((view, upheaval));
        self.controlling.doubt(&upheaval);
    }

    fn commit(&mut self) {
        let (now, custody) = (self.cx.now, self.custody());
        let Some((view, upheaval)) = custody.prepared.take() else {
            return;
        };
        custody.owners = Partition::all().map(|it| view.owner(it)).collect();
        custody
            .announced
            .retain(|id, _| view.nodes.contains_key(&id.node()));
        let old = std::mem::replace(&mut custody.view, view.clone());
        let held = custody.held;
        self.participating.meet(&view, self.cx);
        if old.nodes.keys().any(|node| !view.nodes.contains_key(node)) {
            self.participating.rescue_flows(self.cx);
        }
        if !upheaval.shaken.is_empty() {
            self.participating.announce_again(held, &upheaval, self.cx);
            self.controlling.gather_again(held, &upheaval, self.cx);
        }
        if upheaval.is_loss {
            let unanswered = self.participating.unanswered();
            self.custody().orphans.push((now + ORPHANS, unanswered));
        }
        self.proceed();
    }

    fn adopt(&mut self, estate: Estate) {
        let (partition, now, custody) = (estate.partition, self.cx.now, self.custody());
        let is_current = custody
            .view
            .tenure(partition)
            .is_some_and(|it| it.since == estate.since);
        if !is_current || !custody.awaited.contains(partition) {
            return;
        }
        custody.awaited.set(partition, false);
        custody.held.set(partition, true);
        custody.gathering.set(partition, true);
        custody.journal.supersede(&estate.items, now);
        for (id, group, age) in estate.saved.groups {
            self.controlling.restore(&id, group, age, self.cx);
        }
        for (call, age) in estate.calls {
            self.controlling.restore_call(partition, call, age, self.cx);
        }
        for (id, user, age) in estate.saved.users {
            if !self.participating.restore(&id, user, age, self.cx) {
                self.cx.user_changed(&id);
            }
        }
        for session in estate.sessions {
            self.participating.restore_session(session, self.cx);
        }
        for subscription in estate.subscriptions {
            self.participating
                .renew_subscription(&subscription, self.cx);
        }
        self.custody().journal.hasten(now);
        if self.custody().awaited.is_empty() {
            let gathering = self.custody().gathering;
            self.controlling.regroup(gathering, self.cx);
        }
        self.proceed();
    }

    /// Goes on as far as the views, states and announcements so far allow.
    fn proceed(&mut self) {
        let (home, custody) = (self.cx.home(), self.custody());
        let (view, waiting) = (custody.view.clone(), std::mem::take(&mut custody.waiting));
        let must_speak = custody.awaited.is_empty() && custody.spoken < view.epoch;
        if must_speak {
            custody.spoken = view.epoch;
        }
        for letter in waiting {
            self.cx.mail.post(home, Message(letter));
        }
        for to in view.signalling().filter(|_| must_speak) {
            self.cx
                .mail
                .post(to, Dispatch::Announced(home, view.epoch).into());
        }
    }

    fn hear(&mut self, from: LoopId, epoch: u64) {
        let custody = self.custody();
        custody.announced.insert(from, epoch);
        let (view, announced) = (&custody.view, &custody.announced);
        let has_spoken = |id| announced.get(&id).is_some_and(|&it| it >= view.epoch);
        let is_due =
            custody.prepared.is_none() && custody.settled < view.epoch && epoch >= view.epoch;
        if is_due && view.signalling().all(has_spoken) {
            (custody.settled, custody.gathering) = (view.epoch, Partitions::default());
            self.controlling.drop_unclaimed(self.cx);
            self.proceed();
        }
    }
}

impl Signalling {
    fn step<R>(
        &mut self,
        now: Time,
        out: &mut Outbox,
        mail: &mut Mail<Message>,
        act: impl FnOnce(&mut Step<'_, '_>) -> R,
    ) -> R {
        self.act(now, out, mail, |participating, controlling, cx| {
            act(&mut Step {
                participating,
                controlling,
                cx,
            })
        })
    }

    pub(crate) fn dispatch(
        &mut self,
        dispatch: Dispatch,
        now: Time,
        out: &mut Outbox,
        mail: &mut Mail<Message>,
    ) {
        self.step(now, out, mail, |step| match dispatch {
            Dispatch::Prepare(view) => step.prepare(view),
            Dispatch::Commit => step.commit(),
            Dispatch::Adopt(estate) => step.adopt(*estate),
            Dispatch::Announced(from, epoch) => step.hear(from, epoch),
            Dispatch::Leave => step.participating.leave_cluster(),
            Dispatch::Sip(carried) => step.participating.take_carried(&carried, step.cx),
            Dispatch::Gone(stream) => {
                (step.participating.as_mut()).lose_stream(&mut step.cx.turn(), stream)
            }
            Dispatch::Rebase(_) | Dispatch::Resume(_) | Dispatch::Parcel(_) => {}
        });
    }

    /// Hands over the checkpoints that are due, and answers the requests that a loss has orphaned.
    pub(crate) fn keep_custody(&mut self, now: Time, out: &mut Outbox, mail: &mut Mail<Message>) {
        self.write_journal(Some(now), now);
        self.step(now, out, mail, |step| {
            let orphans = step.custody().orphans.extract_if(.., |it| it.0 <= now);
            let orphans: Vec<_> = orphans.flat_map(|it| it.1).collect();
            step.participating.give_up_on(&orphans, step.cx);
        });
    }

    /// Stops serving up to `most` of `offered`, and tells which. Their checkpoints are with the
    /// embassy. One that is not at rest is kept, unless `by_force`: that releases what is being set up.
    pub(crate) fn give_up(
        &mut self,
        (offered, most, by_force): (Partitions, usize, bool),
        now: Time,
        out: &mut Outbox,
        mail: &mut Mail<Message>,
    ) -> Partitions {
        let Some(custody) = self
            .commons
            .cluster
            .as_ref()
            .filter(|it| it.lease.holds(now))
        else {
            return Partitions::default();
        };
        let is_free = |&it: &Partition| {
            custody.held.contains(it) && (by_force || custody.settled == custody.view.epoch)
        };
        let mut chosen: Partitions = offered.iter().filter(is_free).collect();
        if !by_force {
            self.participating.keep_busy(&mut chosen);
            self.controlling.keep_busy(&mut chosen);
        }
        let chosen: Partitions = chosen.iter().take(most).collect();
        if chosen.is_empty() {
            return chosen;
        }
        self.step(now, out, mail, |step| {
            step.participating.release_unsettled(chosen, step.cx);
            step.controlling.release_unsettled(chosen, step.cx);
        });
        self.hand_over(usize::MAX, now);
        self.write_journal(None, now);
        self.step(now, out, mail, |step| {
            let custody = step.custody();
            for partition in chosen.iter() {
                custody.held.set(partition, false);
                custody.gathering.set(partition, false);
            }
            custody.journal.forget(chosen);
            custody.is_muted = true;
            step.participating.evict(chosen, step.cx);
            step.controlling.evict(chosen, step.cx);
            step.custody().is_muted = false;
        });
        chosen
    }
}
