//! Each group's GMK (TS 33.180 5.7), and each member's I_MESSAGE with it.
//!
//! A key is stored with its *holders*, who are all that may have been given it, and it is given to
//! nobody before that is on disk. It is given out only while every holder is a member. So however and
//! whenever a member is removed, and whenever the process dies, the others next get a key that this
//! member has never had.

use std::collections::{BTreeSet, HashMap};
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::SystemTime;

use keyup_bodies::xcap::{Etag, KeyPayload};
use keyup_bodies::{GroupId, List, McpttId, Mikey};
use keyup_control::{Change, Recipient, Unavailable, Verifier};
use keyup_mikey::{Key, KeyId, Parameters, Peer, Purpose};
use keyup_store::{Batch, Error, Store, Table};

use super::catalogue::etag_of;
use super::roll::Roll;
use crate::Provisioning;
use crate::sync::lock;

const ATTEMPTS: usize = 8;

type Sealed = (Etag, List<KeyPayload>);

struct Kept {
    key: Key,
    holders: BTreeSet<McpttId>,
    /// What the holders were last found equal to.
    roll: Option<Roll>,
    /// Each costs milliseconds.
    sealed: HashMap<McpttId, Sealed>,
}

impl Kept {
    fn new(key: Key, holders: BTreeSet<McpttId>) -> Self {
        let (roll, sealed) = Default::default();
        Self {
            key,
            holders,
            roll,
            sealed,
        }
    }

    /// The GMK-ID, the key, the RAND, and a line for each holder.
    fn record(key: &Key, holders: &BTreeSet<McpttId>) -> Vec<u8> {
        let mut record = [&key.id().get().to_be_bytes()[..], key.secret(), key.rand()].concat();
        for holder in holders {
            record.extend(holder.as_str().bytes().chain(*b"\n"));
        }
        record
    }

    fn read(record: &[u8]) -> Option<Self> {
        let (id, rest) = record.split_first_chunk()?;
        let (secret, rest) = rest.split_first_chunk()?;
        let (rand, rest) = rest.split_first_chunk()?;
        let holders = str::from_utf8(rest).ok()?.lines().map(|it| it.parse().ok());
        let key = Key::new(KeyId::new(u32::from_be_bytes(*id)), *secret, *rand);
        Some(Self::new(key, holders.collect::<Option<_>>()?))
    }
}

pub(super) struct Vault {
    store: Arc<Store>,
    provisioning: Arc<dyn Provisioning>,
    verifier: Arc<Verifier>,
    /// A roll is read under this lock, so no key is ever checked against an older one than before.
    kept: Mutex<HashMap<GroupId, Kept>>,
}

impl Vault {
    pub(super) fn open(
        store: Arc<Store>,
        provisioning: Arc<dyn Provisioning>,
        verifier: Arc<Verifier>,
    ) -> Result<Self, Error> {
        let mut kept = HashMap::new();
        store.for_each(Table::GroupKeys, |id, record| {
            let entry = id.parse().ok().zip(Kept::read(record));
            kept.extend([entry.ok_or_else(|| store.unreadable(Table::GroupKeys, id))?]);
            Ok(())
        })?;
        let groups: Vec<GroupId> = kept.keys().cloned().collect();
        let vault = Self {
            store,
            provisioning,
            verifier,
            kept: Mutex::new(kept),
        };
        groups.iter().for_each(|group| vault.review(group));
        Ok(vault)
    }

    pub(super) fn changed(&self, change: &Change) {
        match change {
            Change::PutGroup(group) => {
                // By now the member may be back, and the key must change all the same.
                let mut kept = self.lock();
                let has_left = |holder: &McpttId| !group.members.contains_key(holder);
                let is_exposed = |it: &Kept| it.holders.iter().any(has_left);
                if group.constituents.is_empty() && kept.get(&group.id).is_some_and(is_exposed) {
                    let groups = [&group.id].into_iter().chain(&group.temporary_group);
                    groups.for_each(|id| self.withdraw(&mut kept, id));
                }
                drop(kept);
                self.review(&group.id);
                group.temporary_group.iter().for_each(|id| self.review(id));
            }
            Change::RemoveGroup(id) => self.withdraw(&mut self.lock(), id),
            _ => {}
        }
    }

    /// The version of what [`payloads`](Self::payloads) gives, at none of its cost.
    pub(super) fn etag(
        &self,
        reader: &McpttId,
        group: &GroupId,
    ) -> Result<Option<Etag>, Unavailable> {
        let authorities = self.verifier.authorities();
        let server = authorities.recipient.as_ref().ok_or(Unavailable)?;
        let now = SystemTime::now();
        self.with_key(reader, group, |kept| etag(&kept.key, reader, server, now))
    }

    /// The group's GMK for `reader`, under each KMS that the reader may belong to.
    pub(super) fn payloads(
        &self,
        reader: &McpttId,
        group: &GroupId,
    ) -> Result<Option<Sealed>, Unavailable> {
        let authorities = self.verifier.authorities();
        let server = authorities.recipient.as_ref().ok_or(Unavailable)?;
        let now = SystemTime::now();
        let copy = |kept: &Kept| (kept.key.clone(), kept.sealed.get(reader).cloned());
        let Some((key, known)) = self.with_key(reader, group, copy)? else {
            return Ok(None);
        };
        let etag = etag(&key, reader, server, now);
        if let Some(known) = known.filter(|(of, _)| *of == etag) {
            return Ok(Some(known));
        }
        let id = key.id();
        let sealed = (etag, seal(key, reader, group, server, now)?);
        if let Some(kept) = self.lock().get_mut(group).filter(|it| it.key.id() == id) {
            kept.sealed.insert(reader.clone(), sealed.clone());
        }
        Ok(Some(sealed))
    }

    /// Shows `look` the key that `reader` may have, which is made if the group has none.
    fn with_key<T>(
        &self,
        reader: &McpttId,
        group: &GroupId,
        look: impl Fn(&Kept) -> T,
    ) -> Result<Option<T>, Unavailable> {
        self.insist(|kept| {
            let Some(roll) = Roll::of(group, &*self.provisioning).filter(|it| it.has(reader))
            else {
                return Ok(None);
            };
            if !kept
                .get(group)
                .is_some_and(|it| it.roll.as_ref().is_some_and(|it| it.is(&roll)))
            {
                self.withdraw_if_exposed(kept, group, Some(&roll));
                self.entrust(kept, group, roll)?;
            }
            Ok(kept.get(group).map(&look))
        })
    }

    /// Brings a key that exists into line with the members. A new one is made when it is asked for.
    fn review(&self, group: &GroupId) {
        let mut kept = self.lock();
        let roll = kept
            .get(group)
            .and_then(|_| Roll::of(group, &*self.provisioning));
        self.withdraw_if_exposed(&mut kept, group, roll.as_ref());
        if let Some(roll) = roll.filter(|_| kept.contains_key(group)) {
            // After a failure the next reader makes it try again.
            let _ = self.entrust(&mut kept, group, roll);
        }
    }

    fn withdraw_if_exposed(
        &self,
        kept: &mut HashMap<GroupId, Kept>,
        group: &GroupId,
        roll: Option<&Roll>,
    ) {
        let is_safe = |it: &Kept| roll.is_some_and(|roll| it.holders.iter().all(|id| roll.has(id)));
        if !kept.get(group).is_none_or(is_safe) {
            self.withdraw(kept, group);
        }
    }

    fn withdraw(&self, kept: &mut HashMap<GroupId, Kept>, group: &GroupId) {
        if let Some(old) = kept.remove(group) {
            tracing::info!(%group, gmk_id = %old.key.id(), "a GMK is withdrawn");
            let mut batch = Batch::default();
            batch.delete(Table::GroupKeys, group.as_str());
            // A record that stays is replaced by the next key's, or withdrawn again at the next start.
            let _ = self.store.commit(&batch);
        }
    }

    /// Makes the members the holders, on disk first. No holder may be missing among them.
    fn entrust(
        &self,
        kept: &mut HashMap<GroupId, Kept>,
        group: &GroupId,
        roll: Roll,
    ) -> Result<(), Error> {
        let holders: BTreeSet<_> = roll.members().cloned().collect();
        let old = kept.get(group);
        let key = old.map_or_else(
            || Key::generate(Purpose::Gmk, &mut rand::rng()),
            |it| it.key.clone(),
        );
        if old.is_none_or(|old| old.holders != holders) {
            let mut batch = Batch::default();
            batch.put(
                Table::GroupKeys,
                group.as_str(),
                Kept::record(&key, &holders),
            );
            self.store.commit(&batch)?;
        }
        let entry = kept.entry(group.clone()).or_insert_with(|| {
            tracing::info!(%group, gmk_id = %key.id(), "a GMK is made");
            Kept::new(key, BTreeSet::new())
        });
        (entry.holders, entry.roll) = (holders, Some(roll));
        Ok(())
    }

    /// The keys, with what other nodes have made of them.
    fn lock(&self) -> MutexGuard<'_, HashMap<GroupId, Kept>> {
        let mut kept = lock(&self.kept);
        for (_, id, record) in self.store.take_changes(Table::GroupKeys) {
            let Ok(group) = id.parse() else { continue };
            match record.as_deref().and_then(Kept::read) {
                Some(theirs) => kept.insert(group, theirs),
                None => kept.remove(&group),
            };
        }
        kept
    }

    /// Runs `act` until no other node has come first. All of them see one change to a group, and make
    /// a new key for it at about the same time.
    fn insist<T>(
        &self,
        mut act: impl FnMut(&mut HashMap<GroupId, Kept>) -> Result<T, Error>,
    ) -> Result<T, Unavailable> {
        let mut attempts = (0..ATTEMPTS).map(|_| act(&mut self.lock()));
        let outcome = attempts.find(|it| !matches!(it, Err(Error::Outdated)));
        outcome.unwrap_or(Err(Error::Outdated)).map_err(|cause| {
            tracing::error!("members get no GMK until it can be stored: {cause}");
            Unavailable
        })
    }
}

fn peers<'a>(reader: &'a McpttId, server: &'a Recipient) -> impl Iterator<Item = Peer<'a>> {
    let known = [server.identity.certificate()]
        .into_iter()
        .chain(&server.other_kms);
    known.map(|kms| Peer {
        uri: reader.as_str(),
        kms,
    })
}

/// It stands for the key, and for the key sets that sign and open it.
fn etag(key: &Key, reader: &McpttId, server: &Recipient, now: SystemTime) -> Etag {
    let signer = server.identity.peer(server.identity.uri());
    let mut content = [&key.id().get().to_be_bytes()[..], key.rand()].concat();
    for peer in [signer].into_iter().chain(peers(reader, server)) {
        content.extend(peer.uid_at(now).as_bytes());
    }
    etag_of(&content)
}

fn seal(
    key: Key,
    reader: &McpttId,
    group: &GroupId,
    server: &Recipient,
    now: SystemTime,
) -> Result<List<KeyPayload>, Unavailable> {
    let key = key.with_parameters(Parameters {
        groups: vec![group.to_string()],
        ..Parameters::default()
    });
    let payload = |(number, peer)| {
        let message = server
            .identity
            .seal(&key, peer, now, &mut rand::rng())
            .map_err(|cause| {
                tracing::error!(
                    "members get no GMK: {cause}; add key material to `kms.keys`, and reload"
                );
                Unavailable
            })?;
        let (id, message) = (
            format!("{}-{number}", key.id()).into(),
            Mikey::new(&message),
        );
        Ok(KeyPayload { id, message })
    };
    (1u32..).zip(peers(reader, server)).map(payload).collect()
}
