//! The records of one kind: those of each source, and their union.
//!
//! Records lie in small sorted *groups* that are never changed, only replaced. An update builds its
//! groups aside, a slice at a time, and [`Ledger::commit`] brings them all into force at once. Equal
//! groups are shared, so a second cache with the same records takes little memory.

use alloc::collections::{BTreeMap, BTreeSet};
use alloc::sync::Arc;
use alloc::vec::Vec;
use core::hash::Hash;

use hashbrown::HashTable;

use crate::api::RecordSource;
use crate::hashing::Hashing;

/// What a group costs of a slice's budget, beside one for each of its items.
const GROUP_COST: usize = 4;

/// Who holds a record: a source, or with `None` the assertions of SLURM.
pub(super) type Holder = Option<RecordSource>;

/// What names a group.
pub(super) trait Key: Copy + Ord + Hash {
    /// Which of two counts the group's items add to.
    fn class(self) -> usize {
        0
    }
}

pub(super) struct Ledger<K, T> {
    holdings: BTreeMap<Holder, Holding<K, T>>,
    /// What the update in progress does to each group of its source.
    edits: BTreeMap<K, Edit<T>>,
    /// The groups that the source had, if that update replaces them all.
    replaced: BTreeMap<K, Arc<[T]>>,
    /// The groups whose union must be worked out again.
    outdated: BTreeSet<K>,
    /// The unions that wait for the commit. An empty one removes its group.
    staged: Vec<(K, Arc<[T]>)>,
    in_force: HashTable<(K, Arc<[T]>)>,
    /// What the groups of the last commit were before it.
    previous: HashTable<(K, Arc<[T]>)>,
    totals: Totals,
    hashing: Hashing,
}

#[derive(Clone, Copy, Default)]
pub(super) struct Totals {
    pub(super) groups: usize,
    /// By [`Key::class`].
    pub(super) items: [usize; 2],
}

/// Which records to read: those in force, or those that were until the last commit.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Age {
    Present,
    Previous,
}

/// The change to one group. Items go before others come.
pub(super) struct Edit<T> {
    pub(super) clears: bool,
    pub(super) removed: Vec<T>,
    pub(super) added: Vec<T>,
}

struct Holding<K, T> {
    groups: BTreeMap<K, Arc<[T]>>,
    totals: Totals,
}

impl<K: Key, T: Copy + Ord> Ledger<K, T> {
    pub(super) fn new(hashing: Hashing) -> Self {
        let (holdings, edits, replaced, outdated, staged, in_force, previous) = Default::default();
        let totals = Totals::default();
        Self { holdings, edits, replaced, outdated, staged, in_force, previous, totals, hashing }
    }

    /// A group of the union, sorted. It is empty if there is none.
    #[inline]
    pub(super) fn get(&self, age: Age, key: K) -> &[T] {
        let (hash, is_key) = (self.hashing.hash(key), |(other, _): &(K, _)| *other == key);
        let previous = (age == Age::Previous).then(|| self.previous.find(hash, is_key)).flatten();
        previous.or_else(|| self.in_force.find(hash, is_key)).map_or(&[], |(_, group)| group)
    }

    pub(super) fn totals(&self) -> Totals {
        self.totals
    }

    pub(super) fn totals_of(&self, holder: &Holder) -> Totals {
        self.holdings.get(holder).map(|holding| holding.totals).unwrap_or_default()
    }

    pub(super) fn sources_of(&self, key: K, item: T) -> Vec<RecordSource> {
        let has = |holding: &Holding<K, T>| {
            holding.groups.get(&key).is_some_and(|group| group.binary_search(&item).is_ok())
        };
        self.holdings.iter().filter(|(_, it)| has(it)).filter_map(|(who, _)| who.clone()).collect()
    }

    /// Begins an update after which the holder has only what that update adds.
    pub(super) fn replace(&mut self, holder: &Holder) {
        self.replaced = self.holdings.remove(holder).map(|it| it.groups).unwrap_or_default();
    }

    /// The change that the update in progress makes to a group.
    pub(super) fn edit(&mut self, key: K) -> &mut Edit<T> {
        let new = || Edit { clears: false, removed: Vec::new(), added: Vec::new() };
        self.edits.entry(key).or_insert_with(new)
    }

    /// Makes the edits to the holder's groups. Returns whether it has finished within the budget.
    pub(super) fn apply(&mut self, holder: &Holder, budget: &mut usize) -> bool {
        while *budget > 0 {
            if let Some((key, edit)) = self.edits.pop_first() {
                *budget = budget.saturating_sub(GROUP_COST + self.apply_edit(holder, key, edit));
            } else if let Some((key, _)) = self.replaced.pop_first() {
                self.outdated.insert(key);
                *budget = budget.saturating_sub(GROUP_COST);
            } else {
                return true;
            }
        }
        false
    }

    /// Has every union worked out again, because the filters have changed.
    pub(super) fn outdate_all(&mut self) {
        for holding in self.holdings.values() {
            self.outdated.append(&mut holding.groups.keys().copied().collect());
        }
    }

    /// Works out the unions that are outdated, and returns whether it has finished within the budget.
    /// `keeps` filters the items of sources, and `changed` is told of each that comes or goes.
    pub(super) fn unite(
        &mut self,
        budget: &mut usize,
        keeps: impl Fn(K, T) -> bool,
        mut changed: impl FnMut(K, T),
    ) -> bool {
        let mut union = Vec::new();
        while *budget > 0 {
            let Some(key) = self.outdated.pop_first() else { return true };
            let groups =
                self.holdings.iter().filter_map(|(who, it)| Some((who, it.groups.get(&key)?)));
            union.clear();
            for (holder, group) in groups.clone() {
                union.extend(group.iter().filter(|&&item| holder.is_none() || keeps(key, item)));
            }
            *budget = budget.saturating_sub(GROUP_COST + union.len());
            union.sort();
            union.dedup();
            let old = self.get(Age::Present, key);
            if *old != *union {
                for item in missing_from(old, &union).chain(missing_from(&union, old)) {
                    changed(key, item);
                }
                let equal = groups.map(|(_, group)| group).find(|group| ***group == *union);
                self.staged.push((key, equal.cloned().unwrap_or_else(|| union[..].into())));
            }
        }
        false
    }

    /// Brings the new unions into force.
    pub(super) fn commit(&mut self) {
        let hash = |(key, _): &(K, Arc<[T]>)| self.hashing.hash(key);
        let growth = self.staged.len().saturating_sub(self.in_force.len());
        self.in_force.reserve(growth, hash);
        self.previous = HashTable::with_capacity(self.staged.len());
        for new in core::mem::take(&mut self.staged) {
            let (key, code) = (new.0, hash(&new));
            let found = self.in_force.find_entry(code, |(other, _)| *other == key);
            let old = found.map_or_else(|_| (key, Arc::default()), |entry| entry.remove().0);
            self.totals.replace(key, old.1.len(), new.1.len());
            self.previous.insert_unique(code, old, hash);
            if !new.1.is_empty() {
                self.in_force.insert_unique(code, new, hash);
            }
        }
        if self.in_force.is_empty() {
            self.in_force = HashTable::new();
        }
    }

    /// Frees what only [`Age::Previous`] could read.
    pub(super) fn forget_previous(&mut self) {
        self.previous = HashTable::new();
    }

    /// Returns the number of items that it has handled.
    fn apply_edit(&mut self, holder: &Holder, key: K, edit: Edit<T>) -> usize {
        let Edit { clears, mut removed, added: mut items } = edit;
        let held = self.holdings.get(holder).and_then(|it| it.groups.get(&key)).cloned();
        let held = held.unwrap_or_default();
        if !clears {
            removed.sort_unstable();
            items.extend(missing_from(&removed, &held));
        }
        let handled = removed.len() + items.len();
        items.sort_unstable();
        items.dedup();
        let old = self.replaced.remove(&key).unwrap_or_else(|| Arc::clone(&held));
        let group = if *old == *items {
            old
        } else {
            self.outdated.insert(key);
            let is_equal = |(other, group): &(K, Arc<[T]>)| *other == key && **group == *items;
            let shared = self.in_force.find(self.hashing.hash(key), is_equal);
            shared.map_or_else(|| items[..].into(), |(_, group)| Arc::clone(group))
        };
        if !self.holdings.contains_key(holder) {
            let empty = Holding { groups: BTreeMap::new(), totals: Totals::default() };
            self.holdings.insert(holder.clone(), empty);
        }
        let holding = self.holdings.get_mut(holder).expect("it was just added");
        holding.totals.replace(key, held.len(), group.len());
        if group.is_empty() {
            holding.groups.remove(&key);
        } else {
            holding.groups.insert(key, group);
        }
        handled
    }
}

impl Totals {
    /// Counts a group of `new` items in the place of one of `old` items.
    fn replace(&mut self, key: impl Key, old: usize, new: usize) {
        self.groups = self.groups + usize::from(new > 0) - usize::from(old > 0);
        self.items[key.class()] = self.items[key.class()] + new - old;
    }
}

/// Those of `items` that `sorted` does not have.
fn missing_from<T: Copy + Ord>(sorted: &[T], items: &[T]) -> impl Iterator<Item = T> {
    items.iter().copied().filter(|item| sorted.binary_search(item).is_err())
}
