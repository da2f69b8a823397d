//! Any number of records that change together by one compare-and-set.
//!
//! A bucket changes one key of at most a megabyte at a time. So a shelf has one key, its *head*, each
//! revision of which holds a batch of changes and names all that is older:
//!
//! - the head's latest earlier revisions, which its history keeps;
//! - *segments*, each a series of chunks under keys of their own that are written first and never change.
//!
//! When the revisions are many they are merged into one, or if that is long into a segment, together
//! with the older segments that are not much longer. So most commits are one write of just their
//! changes, and a record is written again only a logarithmic number of times.

use std::{fmt, mem};

use futures_util::{StreamExt, TryStreamExt, stream};
use serde::{Deserialize, Serialize};

use super::records::{Records, Tiers};
use super::{Bucket, Changes, Connection};
use crate::Error;

/// The version of heads, segments and what the tables hold.
const FORMAT: u32 = 1;
const MAX_RECENT: usize = 7;
/// With room for a reader that is a few commits behind.
pub(super) const HISTORY: usize = MAX_RECENT + 13;
/// The most bytes of changes that a head holds: of one commit, and of several that are merged.
const MAX_INLINE: usize = 128 << 10;
const MAX_MERGED: usize = 48 << 10;
const CHUNK: usize = 512 << 10;
const AT_ONCE: usize = 8;
/// How often a read starts again because the writer has merged what it was reading.
const ATTEMPTS: usize = 5;

#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
struct Segment {
    id: u64,
    bytes: usize,
}

/// The start of a head. Its changes follow.
#[derive(Clone, Default, Serialize, Deserialize)]
struct Manifest {
    format: u32,
    /// The latest [claim](Shelf::claim).
    tenure: u64,
    holder: u8,
    /// The oldest first, here and in `recent`.
    segments: Vec<Segment>,
    recent: Vec<u64>,
}

/// A copy of a shelf. Its methods must run on the thread of its [`Connection`].
pub struct Shelf {
    name: Box<str>,
    heads: Bucket,
    chunks: Bucket,
    revision: u64,
    manifest: Manifest,
    tiers: Tiers,
}

impl Shelf {
    /// An empty copy, until it is [refreshed](Self::refresh). `name` has letters, digits and `-`.
    pub fn new(connection: &Connection, name: &str) -> Self {
        Self {
            name: name.into(),
            heads: connection.heads.clone(),
            chunks: connection.chunks.clone(),
            revision: 0,
            manifest: Manifest {
                format: FORMAT,
                ..Manifest::default()
            },
            tiers: Tiers::default(),
        }
    }

    /// The revision of the head that it is a copy of.
    pub fn revision(&self) -> u64 {
        self.revision
    }

    /// The tenure and the holder of the latest claim; zeros if there was none.
    pub fn claimed(&self) -> (u64, u8) {
        (self.manifest.tenure, self.manifest.holder)
    }

    /// Its records. Getting them sorts the recent changes, so keep them for several look-ups.
    pub fn records(&self) -> Records<'_> {
        self.tiers.records()
    }

    /// Reads what has been committed since, and returns the keys of the records that now differ.
    pub async fn refresh(&mut self) -> Result<Vec<Box<str>>, Error> {
        for _ in 0..ATTEMPTS {
            if let Some(changed) = self.try_refresh().await? {
                return Ok(changed);
            }
        }
        Err(Error::Away(format!("a part of {} is missing", self.name)))
    }

    /// None, with the copy unchanged, if the head names something that is not there.
    async fn try_refresh(&mut self) -> Result<Option<Vec<Box<str>>>, Error> {
        let head = self.heads.get(&self.name).await?;
        let Some(head) = head.filter(|it| it.revision > self.revision) else {
            return Ok(Some(Vec::new()));
        };
        let (manifest, latest) = self.parse(&head.value)?;
        let same =
            (manifest.segments.iter().zip(&self.manifest.segments)).take_while(|(a, b)| a == b);
        let (same, known) = (
            same.count(),
            manifest.recent.iter().position(|&it| it == self.revision),
        );
        let mut newer = Tiers::default();
        for &segment in &manifest.segments[same..] {
            let Some(bytes) = self.fetch(segment).await? else {
                return Ok(None);
            };
            newer.runs.push(self.changes(bytes)?.into());
        }
        if known.is_some() {
            newer.recent = self.tiers.recent.clone();
        }
        let unknown = manifest.recent[known.map_or(0, |at| at + 1)..].to_vec();
        let fetches = stream::iter(unknown).map(|at| self.heads.get_at(&self.name, at));
        for entry in fetches.buffered(AT_ONCE).try_collect::<Vec<_>>().await? {
            let Some(entry) = entry else { return Ok(None) };
            newer.recent.push(self.parse(&entry.value)?.1);
        }
        newer.recent.push(latest);
        (self.revision, self.manifest) = (head.revision, manifest);
        Ok(Some(self.tiers.replace(same, newer)))
    }

    async fn fetch(&self, segment: Segment) -> Result<Option<Vec<u8>>, Error> {
        let chunks = stream::iter(0..segment.bytes.div_ceil(CHUNK))
            .map(|number| async move { self.chunks.get(&self.chunk(segment, number)).await });
        let chunks: Vec<_> = chunks.buffered(AT_ONCE).try_collect().await?;
        let values: Option<Vec<_>> = chunks.into_iter().map(|it| Some(it?.value)).collect();
        Ok(values.map(|it| it.concat()))
    }

    fn chunk(&self, segment: Segment, number: impl fmt::Display) -> String {
        format!("{}.{:016x}.{number}", self.name, segment.id)
    }

    fn parse(&self, head: &[u8]) -> Result<(Manifest, Changes), Error> {
        let garbled = |what: String| Error::Garbled(format!("{} {what}", self.name));
        match postcard::from_bytes(head) {
            Ok(FORMAT) | Err(_) => {}
            Ok(format) => {
                return Err(garbled(format!(
                    "has format {format}, and this keyup reads {FORMAT}"
                )));
            }
        }
        let (manifest, rest) =
            postcard::take_from_bytes(head).map_err(|it| garbled(it.to_string()))?;
        Ok((manifest, self.changes(rest.into())?))
    }

    fn changes(&self, bytes: Vec<u8>) -> Result<Changes, Error> {
        Changes::read(bytes).ok_or_else(|| Error::Garbled(format!("{} is cut short", self.name)))
    }

    /// Marks the shelf as that of `holder` from `tenure` on. Once that has succeeded, the copy is
    /// known to be whole, and no earlier holder's commit succeeds.
    pub async fn claim(&mut self, tenure: u64, holder: u8) -> Result<(), Error> {
        let manifest = Manifest {
            tenure,
            holder,
            ..self.manifest.clone()
        };
        self.write(manifest, &Changes::default()).await
    }

    /// Makes all of `changes`, or leaves the copy as it is. It fails with [`Error::Outdated`] if the
    /// copy is not of the latest revision.
    pub async fn commit(&mut self, changes: &Changes) -> Result<(), Error> {
        self.write(self.manifest.clone(), changes).await
    }

    async fn write(&mut self, mut manifest: Manifest, changes: &Changes) -> Result<(), Error> {
        let is_long = |it: &Changes| it.bytes().len() > MAX_MERGED;
        manifest
            .recent
            .extend(Some(self.revision).filter(|&it| it > 0));
        let mut merged = None;
        if manifest.recent.len() > MAX_RECENT || changes.bytes().len() > MAX_INLINE {
            manifest.recent.clear();
            merged = Some(self.tiers.merged(manifest.segments.len(), changes));
        }
        let (mut replaced, mut made, mut run) = (Vec::new(), None, None);
        if let Some(mut long) = merged.as_mut().filter(|it| is_long(it)).map(mem::take) {
            let mut bytes = long.bytes().len();
            while let Some(older) = manifest.segments.pop_if(|it| it.bytes <= 2 * bytes) {
                bytes += older.bytes;
                replaced.push(older);
            }
            if !replaced.is_empty() {
                long = self.tiers.merged(manifest.segments.len(), changes);
            }
            (made, run) = (Some(self.store(long.bytes()).await?), Some(long.into()));
        }
        let (kept, body) = (manifest.segments.len(), merged.as_ref().unwrap_or(changes));
        manifest.segments.extend(made);
        let mut head = postcard::to_stdvec(&manifest).expect("a manifest has only numbers");
        head.extend_from_slice(body.bytes());
        let written = self.heads.swap(&self.name, &head, self.revision).await;
        let useless = match &written {
            Ok(_) => replaced,
            Err(Error::Unconfirmed(_)) => Vec::new(),
            Err(_) => made.into_iter().collect(),
        };
        useless
            .into_iter()
            .for_each(|segment| self.discard(segment));
        (self.revision, self.manifest) = (written?, manifest);
        self.tiers.runs.splice(kept.., run);
        if merged.is_some() {
            self.tiers.recent.clear();
        }
        self.tiers
            .recent
            .push(merged.unwrap_or_else(|| changes.clone()));
        Ok(())
    }

    async fn store(&self, bytes: &[u8]) -> Result<Segment, Error> {
        let segment = Segment {
            id: rand::random(),
            bytes: bytes.len(),
        };
        let writes = stream::iter(0..bytes.len().div_ceil(CHUNK)).map(|number| async move {
            let chunk = &bytes[number * CHUNK..bytes.len().min((number + 1) * CHUNK)];
            self.chunks
                .swap(&self.chunk(segment, number), chunk, 0)
                .await
        });
        match writes.buffered(AT_ONCE).try_collect::<Vec<_>>().await {
            Ok(_) => Ok(segment),
            Err(error) => {
                self.discard(segment);
                // No head names these chunks, so the shelf is certainly unchanged.
                Err(match error {
                    Error::Unconfirmed(cause) => Error::Away(cause),
                    other => other,
                })
            }
        }
    }

    fn discard(&self, segment: Segment) {
        let (chunks, pattern) = (self.chunks.clone(), self.chunk(segment, "*"));
        tokio::spawn(async move { chunks.discard(&pattern).await });
    }
}

impl fmt::Debug for Shelf {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Shelf({} at {})", self.name, self.revision)
    }
}
