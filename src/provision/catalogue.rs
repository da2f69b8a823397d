//! Every entry, in memory.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::sync::Arc;

use keyup_admin::{Fields, Kind};
use keyup_bodies::{FunctionalAlias, GroupId, PublicIdentity, Target};
use keyup_control::{Csk, Directory, Group, Subscriber};
use keyup_store::{Store, Table};

use super::draft::{Draft, Staged};
use crate::config::{EntryText, Meaning, Rules};

pub(super) fn table_of(kind: Kind) -> Table {
    match kind {
        Kind::User => Table::Users,
        Kind::Group => Table::Groups,
        Kind::Alias => Table::Aliases,
    }
}

#[derive(Clone, Debug)]
pub(super) struct Record {
    pub(super) text: EntryText,
    pub(super) meaning: Meaning,
    pub(super) is_from_file: bool,
}

impl Record {
    pub(super) fn user(&self) -> Option<&Arc<Subscriber>> {
        match &self.meaning {
            Meaning::User(user) => Some(user),
            _ => None,
        }
    }

    pub(super) fn group(&self) -> Option<&Arc<Group>> {
        match &self.meaning {
            Meaning::Group(group) => Some(group),
            _ => None,
        }
    }
}

/// A stored entry, and why it is not in force.
pub(super) type Refusal = (Kind, Target, String);

#[derive(Debug)]
pub(crate) struct Catalogue {
    pub(super) rules: Rules,
    /// By [`Kind`].
    entries: [BTreeMap<Target, Record>; 3],
    pub(super) public_identities: HashMap<PublicIdentity, Target>,
    pub(super) csks: HashMap<[u8; 16], Target>,
    /// How many profiles name each alias, which needs no entry of its own.
    pub(super) mentions: HashMap<FunctionalAlias, usize>,
    /// The stored groups that have constituents.
    pub(super) temporary: BTreeSet<Target>,
    /// Those constituents, each with its temporary group filled in.
    pub(super) regrouped: BTreeMap<GroupId, Arc<Group>>,
    /// The stored entries that are not in force.
    pub(super) dormant: BTreeSet<(Kind, Target)>,
}

impl Catalogue {
    /// The entries of a file and of the store, with a warning for each that is not in force.
    pub(crate) fn load(
        rules: Rules,
        (file, texts): (&Directory, Vec<EntryText>),
        store: &Store,
    ) -> Result<(Self, Vec<String>), keyup_store::Error> {
        let mut catalogue = Self {
            rules,
            entries: Default::default(),
            public_identities: HashMap::new(),
            csks: HashMap::new(),
            mentions: HashMap::new(),
            temporary: BTreeSet::new(),
            regrouped: BTreeMap::new(),
            dormant: BTreeSet::new(),
        };
        let meanings = (file.users.iter().cloned().map(Meaning::User))
            .chain(file.groups.iter().cloned().map(Meaning::Group))
            .chain(file.aliases.iter().cloned().map(Meaning::Alias));
        for (meaning, text) in meanings.zip(texts) {
            catalogue.insert(Record {
                text,
                meaning,
                is_from_file: true,
            });
        }
        let (mut draft, mut refused) = (Draft::new(&catalogue), Vec::new());
        for kind in Kind::ALL {
            store.for_each(table_of(kind), |id, bytes| {
                let read = Target::parse(id)
                    .ok()
                    .zip(serde_json::from_slice(bytes).ok());
                let (id, fields) = read.ok_or_else(|| store.unreadable(table_of(kind), id))?;
                match catalogue.revive(kind, &id, fields) {
                    Ok(staged) => draft.stage(id, staged),
                    Err(cause) => refused.push((kind, id, cause)),
                }
                Ok(())
            })?;
        }
        refused.extend(draft.drop_clashes());
        let update = draft.finish();
        catalogue.take(update);
        let warnings = catalogue.put_to_sleep(refused);
        Ok((catalogue, warnings))
    }

    /// What the changes that another node has stored do here, the entries that they touch, and those
    /// that cannot be put in force. That happens where the nodes' files differ.
    pub(super) fn follow(
        &self,
        changes: Vec<(Table, Box<str>, Option<Vec<u8>>)>,
    ) -> (Update, Vec<(Kind, Target)>, Vec<Refusal>) {
        let (mut draft, mut touched, mut refused) = (Draft::new(self), Vec::new(), Vec::new());
        for (table, id, record) in changes {
            let kind = Kind::ALL.into_iter().find(|&kind| table_of(kind) == table);
            let Some((kind, id)) = kind.zip(Target::parse(&id).ok()) else {
                continue;
            };
            touched.push((kind, id.clone()));
            let is_in_force = |it: &Record| !it.is_from_file && it.meaning.kind() == kind;
            let read = |bytes: Vec<u8>| serde_json::from_slice(&bytes).map_err(|it| it.to_string());
            match record.map(|it| self.revive(kind, &id, read(it)?)) {
                Some(Ok(staged)) => draft.stage(id, staged),
                outcome => {
                    if draft.find(&id).is_some_and(is_in_force) {
                        draft.stage(id.clone(), Staged::unchecked(None));
                    }
                    refused.extend(outcome.and_then(Result::err).map(|cause| (kind, id, cause)));
                }
            }
        }
        refused.extend(draft.drop_clashes());
        (draft.finish(), touched, refused)
    }

    /// Notes that stored entries are not in force, and returns a warning for each.
    pub(super) fn put_to_sleep(&mut self, refused: Vec<Refusal>) -> Vec<String> {
        let warnings = refused.into_iter().map(|(kind, id, cause)| {
            let warning = format!("the stored {kind} {id} is kept but not in force: {cause}");
            self.dormant.insert((kind, id));
            warning
        });
        warnings.collect()
    }

    /// A name that has since gone is no reason to drop the entry that holds it.
    fn revive(&self, kind: Kind, id: &Target, fields: Fields) -> Result<Staged, String> {
        if self.find(id).is_some_and(|it| it.is_from_file) {
            return Err(
                "the configuration file has that ID; delete the stored one by the API".into(),
            );
        }
        let meaning = self.rules.read(kind, &fields)?.meaning;
        let text = EntryText::new(fields);
        Ok(Staged::unchecked(Some(Record {
            text,
            meaning,
            is_from_file: false,
        })))
    }

    pub(super) fn of(&self, kind: Kind) -> &BTreeMap<Target, Record> {
        &self.entries[kind as usize]
    }

    pub(super) fn find(&self, id: &Target) -> Option<&Record> {
        self.entries.iter().find_map(|entries| entries.get(id))
    }

    /// What the loops have for an entry.
    pub(super) fn in_force(&self, record: &Record) -> Meaning {
        let regrouped = record.group().and_then(|it| self.regrouped.get(&it.id));
        regrouped.map_or_else(|| record.meaning.clone(), |it| Meaning::Group(it.clone()))
    }

    /// What the loops have.
    pub(crate) fn directory(&self) -> Directory {
        self.directory_of(self.entries.iter().flat_map(BTreeMap::values))
    }

    pub(super) fn directory_of<'a>(&self, records: impl Iterator<Item = &'a Record>) -> Directory {
        let mut directory = Directory::default();
        for record in records {
            match self.in_force(record) {
                Meaning::User(user) => directory.users.push(user),
                Meaning::Group(group) => directory.groups.push(group),
                Meaning::Alias(alias) => directory.aliases.push(alias),
            }
        }
        directory
    }

    pub(super) fn take(&mut self, update: Update) {
        update.records.keys().for_each(|id| self.remove(id));
        update
            .records
            .into_values()
            .flatten()
            .for_each(|record| self.insert(record));
        self.regrouped = update.regrouped;
    }

    fn insert(&mut self, record: Record) {
        let id = record.meaning.id();
        if let Some(user) = record.user() {
            (self.public_identities).insert(user.profile.public_identity.clone(), id.clone());
            self.csks
                .extend(user.csk.as_ref().map(|csk| (csk.fingerprint(), id.clone())));
            for alias in &user.profile.functional_aliases {
                *self.mentions.entry(alias.alias.clone()).or_default() += 1;
            }
        }
        if !record.is_from_file && record.group().is_some_and(|it| !it.constituents.is_empty()) {
            self.temporary.insert(id.clone());
        }
        self.entries[record.meaning.kind() as usize].insert(id, record);
    }

    fn remove(&mut self, id: &Target) {
        self.temporary.remove(id);
        let record = self
            .entries
            .iter_mut()
            .find_map(|entries| entries.remove(id));
        let Some(user) = record.as_ref().and_then(Record::user) else {
            return;
        };
        self.public_identities.remove(&user.profile.public_identity);
        if let Some(fingerprint) = user.csk.as_ref().map(Csk::fingerprint) {
            self.csks.remove(&fingerprint);
        }
        for alias in &user.profile.functional_aliases {
            if let Some(count @ 2..) = self.mentions.remove(&alias.alias) {
                self.mentions.insert(alias.alias.clone(), count - 1);
            }
        }
    }
}

/// Changes that have been checked.
pub(super) struct Update {
    /// None for an entry that is deleted.
    pub(super) records: BTreeMap<Target, Option<Record>>,
    pub(super) regrouped: BTreeMap<GroupId, Arc<Group>>,
}
