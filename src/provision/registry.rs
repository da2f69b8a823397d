//! Changing what is provisioned: first the store, then the catalogue, then the loops.

use std::collections::BTreeSet;
use std::fmt;
use std::path::PathBuf;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{
    Arc, Mutex, MutexGuard, OnceLock, PoisonError, RwLock, RwLockReadGuard, RwLockWriteGuard,
};
use std::time::SystemTime;

use keyup_admin::{
    Applied, Edit, Entry, Health, Kind, Manner, Page, Provisioning, Query, Records, Refused,
};
use keyup_bodies::{GroupId, McpttId, Target, Timestamp};
use keyup_control::{Change, Directory, Group, Subscriber};
use keyup_store::{Batch, Store, Table};

use super::catalogue::{Catalogue, Record, Update, table_of};
use super::edits::Plan;
use crate::config::{EntryText, Meaning, Rules};

/// Posts changes to the loops.
pub(crate) type Announce = Box<dyn Fn(Vec<Change>) + Send + Sync>;

pub(crate) type Spread = Box<dyn Fn(u64) + Send + Sync>;

/// How often a change is checked again because another node has made one meanwhile.
const MAX_ATTEMPTS: usize = 50;

pub(crate) struct Registry {
    catalogue: RwLock<Catalogue>,
    /// Held for the whole of a change, so that readers need not wait for the disk.
    writer: Mutex<()>,
    /// By [`Kind`].
    counts: [AtomicUsize; 3],
    store: Arc<Store>,
    records: Arc<Records>,
    health: Arc<Health>,
    announce: Announce,
    spread: OnceLock<Spread>,
}

impl Registry {
    /// `catalogue` is what the loops have.
    pub(crate) fn new(
        catalogue: Catalogue,
        store: Arc<Store>,
        records: Arc<Records>,
        health: Arc<Health>,
        announce: Announce,
    ) -> Self {
        Self {
            counts: Kind::ALL.map(|kind| catalogue.of(kind).len().into()),
            catalogue: RwLock::new(catalogue),
            writer: Mutex::new(()),
            store,
            records,
            health,
            announce,
            spread: OnceLock::new(),
        }
    }

    /// Takes on a new file's entries. Tells how many entries have changed, and the warnings.
    pub(crate) fn reload(
        &self,
        rules: Rules,
        file: (&Directory, Vec<EntryText>),
    ) -> Result<(usize, Vec<String>), keyup_store::Error> {
        let _turn = self.take_turn();
        let (new, warnings) = Catalogue::load(rules, file, &self.store)?;
        let changes = self.read().directory().changes_to(&new.directory());
        let _old = std::mem::replace(&mut *self.write(), new);
        let count = changes.len();
        self.publish(changes);
        Ok((count, warnings))
    }

    fn carry_out(&self, plan: Plan, actor: &str) -> Result<(), keyup_store::Error> {
        let (mut batch, mut deeds, catalogue) = (Batch::default(), Vec::new(), self.read());
        for (kind, id) in &plan.cleared {
            batch.delete(table_of(*kind), id.as_str());
            deeds.push((format!("{kind}.delete"), id.clone()));
        }
        for (id, new) in &plan.update.records {
            let old = catalogue.find(id);
            let Some(kind) = new.as_ref().or(old).map(|record| record.meaning.kind()) else {
                continue;
            };
            match new {
                Some(record) => {
                    batch.put(table_of(kind), id.as_str(), record.text.as_bytes().into())
                }
                None => batch.delete(table_of(kind), id.as_str()),
            }
            let verb = match (old, new) {
                (None, _) => "create",
                (_, None) => "delete",
                _ => "change",
            };
            deeds.push((format!("{kind}.{verb}"), id.clone()));
        }
        if deeds.is_empty() {
            return Ok(());
        }
        let outcome = self.store.commit(&batch);
        (self.health).note_write(matches!(
            outcome,
            Ok(()) | Err(keyup_store::Error::Outdated)
        ));
        outcome?;

        drop(catalogue);
        self.enact(plan.update, &plan.cleared);
        self.records.audit(actor, deeds);
        Ok(())
    }

    /// Puts in force what the store has. `cleared` are dormant no more.
    fn enact(&self, update: Update, cleared: &[(Kind, Target)]) {
        let catalogue = self.read();
        let regrouped = catalogue.regrouped.keys().chain(update.regrouped.keys());
        let regrouped = regrouped.cloned().map(Target::from);
        let touched: BTreeSet<_> = update.records.keys().cloned().chain(regrouped).collect();
        let part = |it: &Catalogue| it.directory_of(touched.iter().filter_map(|id| it.find(id)));
        let before = part(&catalogue);
        drop(catalogue);
        {
            let mut catalogue = self.write();
            catalogue.dormant.retain(|it| !cleared.contains(it));
            catalogue.take(update);
        }
        let changes = before.changes_to(&part(&self.read()));
        self.publish(changes);
    }

    /// Puts in force what other nodes have written, and returns the revision that is then in force.
    pub(crate) fn follow_others(&self) -> Result<u64, keyup_store::Error> {
        self.catch_up(&self.take_turn())
    }

    fn catch_up(&self, _turn: &MutexGuard<'_, ()>) -> Result<u64, keyup_store::Error> {
        self.store.refresh()?;
        let (revision, changes) = (self.store.revision(), self.store.take_changes(Table::Users));
        if !changes.is_empty() {
            let (update, touched, refused) = self.read().follow(changes);
            self.enact(update, &touched);
            for warning in self.write().put_to_sleep(refused) {
                tracing::warn!("{warning}");
            }
        }
        Ok(revision)
    }

    /// Checks `edits` against the latest that any node has written, and again if another comes first.
    fn apply_shared(&self, edits: &[Edit], manner: Manner<'_>) -> Result<Applied, Refused> {
        let turn = self.take_turn();
        let mut attempts = 0..MAX_ATTEMPTS;
        loop {
            let is_current = self
                .catch_up(&turn)
                .inspect_err(|_| self.health.note_write(false));
            if let (Err(error), false) = (is_current, manner.is_trial) {
                return Err(refusal(error));
            }
            let mut plan = self.read().plan(edits.to_vec(), manner.progress)?;
            let applied = std::mem::take(&mut plan.applied);
            if manner.is_trial {
                return Ok(applied);
            }
            let revision = self.store.revision();
            match self.carry_out(plan, manner.actor) {
                Err(keyup_store::Error::Outdated) if attempts.next().is_some() => {}
                Err(error) => return Err(refusal(error)),
                Ok(()) => {
                    let revision = self.catch_up(&turn).unwrap_or(revision);
                    drop(turn);
                    self.spread.get().inspect(|spread| spread(revision));
                    return Ok(applied);
                }
            }
        }
    }

    /// Has `spread` called after each write, with the revision that the other nodes should reach.
    pub(crate) fn spread_by(&self, spread: Spread) {
        let _ = self.spread.set(spread);
    }

    fn publish(&self, changes: Vec<Change>) {
        for kind in Kind::ALL {
            self.counts[kind as usize].store(self.read().of(kind).len(), Relaxed);
        }
        (self.announce)(changes);
    }

    fn take_turn(&self) -> MutexGuard<'_, ()> {
        self.writer.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn read(&self) -> RwLockReadGuard<'_, Catalogue> {
        self.catalogue
            .read()
            .unwrap_or_else(PoisonError::into_inner)
    }

    fn write(&self) -> RwLockWriteGuard<'_, Catalogue> {
        self.catalogue
            .write()
            .unwrap_or_else(PoisonError::into_inner)
    }
}

impl Provisioning for Registry {
    fn list(&self, kind: Kind, query: &Query) -> Page {
        self.read().page(kind, query)
    }

    fn count(&self, kind: Kind) -> usize {
        self.counts[kind as usize].load(Relaxed)
    }

    fn get(&self, kind: Kind, id: &Target) -> Option<Entry> {
        self.read().of(kind).get(id).map(Record::shown)
    }

    fn apply(&self, edits: Vec<Edit>, manner: Manner<'_>) -> Result<Applied, Refused> {
        if self.store.is_shared() {
            return self.apply_shared(&edits, manner);
        }
        let _turn = self.take_turn();
        let mut plan = self.read().plan(edits, manner.progress)?;
        let applied = std::mem::take(&mut plan.applied);
        if !manner.is_trial {
            self.carry_out(plan, manner.actor).map_err(refusal)?;
        }
        Ok(applied)
    }

    fn back_up(&self) -> Result<PathBuf, Refused> {
        let in_memory = || {
            Refused::Store("this server keeps nothing on disk; give it a configuration file".into())
        };
        let dir = self
            .store
            .path()
            .ok_or_else(in_memory)?
            .with_file_name("backups");
        let now = SystemTime::now().duration_since(SystemTime::UNIX_EPOCH);
        let now = Timestamp::from_unix(now.unwrap_or_default().as_secs() as i64);
        let label = now.to_string().replace([':', '-'], "");
        let path = self.store.back_up(&dir, &label).map_err(refusal)?;
        Ok(std::path::absolute(&path).unwrap_or(path))
    }

    fn is_partners(&self, id: &Target) -> bool {
        let partners = &self.read().rules.settings.partners;
        partners.owner(id.as_str()).is_some()
    }

    fn user(&self, id: &McpttId) -> Option<Arc<Subscriber>> {
        self.read().of(Kind::User).get(id.as_str())?.user().cloned()
    }

    fn group(&self, id: &GroupId) -> Option<Arc<Group>> {
        let catalogue = self.read();
        group_in_force(&catalogue, catalogue.of(Kind::Group).get(id.as_str())?)
    }

    fn groups_of(&self, user: &McpttId) -> Vec<Arc<Group>> {
        let catalogue = self.read();
        let has_user = |record: &&Record| {
            record
                .group()
                .is_some_and(|it| it.members.contains_key(user))
        };
        let groups = catalogue.of(Kind::Group).values().filter(has_user);
        groups
            .filter_map(|record| group_in_force(&catalogue, record))
            .collect()
    }
}

impl fmt::Debug for Registry {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Registry").finish_non_exhaustive()
    }
}

fn group_in_force(catalogue: &Catalogue, record: &Record) -> Option<Arc<Group>> {
    match catalogue.in_force(record) {
        Meaning::Group(group) => Some(group),
        _ => None,
    }
}

fn refusal(error: keyup_store::Error) -> Refused {
    tracing::error!("{error}");
    Refused::Store(error.to_string())
}
