//! The records of a shelf in memory, in the tiers in which they are stored. A commit only appends
//! bytes, so that a record which is soon removed again costs next to nothing.

use std::fmt;

use super::changes::{Change, Changes, latest};

/// What a segment holds: one change for each of its keys, in their order.
pub(super) struct Run {
    changes: Changes,
    starts: Vec<usize>,
}

impl From<Changes> for Run {
    fn from(changes: Changes) -> Self {
        let starts = changes.starts();
        Self { changes, starts }
    }
}

fn find<'a>(runs: &'a [Run], key: &str) -> Option<&'a [u8]> {
    let search = |Run { changes, starts }: &'a Run| {
        let at = starts.binary_search_by(|&start| changes.at(start).0.cmp(key));
        Some(changes.at(starts[at.ok()?]).1)
    };
    runs.iter().rev().find_map(search)?
}

/// A later tier overrides an earlier one.
#[derive(Default)]
pub(super) struct Tiers {
    pub(super) runs: Vec<Run>,
    /// One for each commit since. A single buffer would be copied again and again as it grew.
    pub(super) recent: Vec<Changes>,
}

impl Tiers {
    fn since(&self, tier: usize) -> impl Iterator<Item = Change<'_>> {
        let runs = self.runs[tier..].iter().flat_map(|it| it.changes.iter());
        runs.chain(self.recent.iter().flat_map(Changes::iter))
    }

    /// Those of the tiers before `tier`, with `later` on top.
    fn over<'a>(&'a self, tier: usize, later: impl Iterator<Item = Change<'a>>) -> Records<'a> {
        let (lower, upper) = (&self.runs[..tier], latest(later));
        Records { lower, upper }
    }

    pub(super) fn records(&self) -> Records<'_> {
        self.over(self.runs.len(), self.since(self.runs.len()))
    }

    /// What must be stored in place of all tiers from `tier` on, once `changes` are made. A removal
    /// stays for as long as an earlier tier has its key.
    pub(super) fn merged(&self, tier: usize, changes: &Changes) -> Changes {
        let Records { lower, upper } = self.over(tier, self.since(tier).chain(changes.iter()));
        let matters = |(key, value): &Change<'_>| value.is_some() || find(lower, key).is_some();
        upper.into_iter().filter(matters).collect()
    }

    /// Puts `newer` in place of all tiers from `tier` on, and returns the keys that differ for it.
    pub(super) fn replace(&mut self, tier: usize, newer: Self) -> Vec<Box<str>> {
        let (old, new) = (
            self.over(tier, self.since(tier)),
            self.over(tier, newer.since(0)),
        );
        let touched = latest(old.upper.iter().chain(&new.upper).copied());
        let changed = touched
            .into_iter()
            .filter(|(key, _)| old.get(key) != new.get(key));
        let changed = changed.map(|(key, _)| key.into()).collect();
        self.runs.splice(tier.., newer.runs);
        self.recent = newer.recent;
        changed
    }
}

/// The records of a shelf at one revision.
pub struct Records<'a> {
    lower: &'a [Run],
    upper: Vec<Change<'a>>,
}

impl<'a> Records<'a> {
    /// The value of one.
    pub fn get(&self, key: &str) -> Option<&'a [u8]> {
        match self.upper.binary_search_by_key(&key, |it| it.0) {
            Ok(at) => self.upper[at].1,
            Err(_) => find(self.lower, key),
        }
    }

    /// Those whose keys start with `prefix`, in their order.
    pub fn starting_with(
        self,
        prefix: &str,
    ) -> impl Iterator<Item = (&'a str, &'a [u8])> + use<'a> {
        let all = self
            .lower
            .iter()
            .flat_map(|it| it.changes.iter())
            .chain(self.upper);
        let matching = latest(all.filter(|(key, _)| key.starts_with(prefix)));
        matching
            .into_iter()
            .filter_map(|(key, value)| Some((key, value?)))
    }
}

impl fmt::Debug for Records<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Records(..)")
    }
}
