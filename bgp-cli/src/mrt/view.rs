//! One peer's routes while a file is being applied: kept in full, or only counted.

use std::collections::{HashMap, HashSet};
use std::hash::{BuildHasher, RandomState};

use bgp_wire::{AttributesBuf, Family, NextHop, Nlri};
use hashbrown::HashTable;
use hashbrown::hash_table::Entry;

use super::Batch;

/// What a route is, apart from its destination.
pub(super) type Path = (Family, Option<NextHop>, AttributesBuf);

/// A destination, and which of its paths is meant.
#[derive(Clone)]
pub(super) struct Target {
    pub(super) family: Family,
    pub(super) nlri: Nlri,
    pub(super) path_id: u32,
}

#[derive(Default)]
pub(super) struct Table {
    hasher: RandomState,
    /// Positions in `routes`.
    index: HashTable<u32>,
    /// Each with the number of its path. A withdrawn route has none.
    routes: Vec<(Target, Option<u32>)>,
    paths: HashMap<Path, u32>,
}

/// The size of a view that is not kept, since a collector's dump has tens of full tables.
#[derive(Default)]
pub(super) struct Tally {
    hasher: RandomState,
    /// A dump lists each route once, so those need no set.
    pub(super) dumped: usize,
    announced: HashSet<u64>,
}

impl Target {
    fn key(&self) -> (Family, Nlri, u32) {
        (self.family, self.nlri.key(), self.path_id)
    }
}

impl Table {
    /// The number that stands for `path` in [`Table::set`].
    pub(super) fn intern(&mut self, path: &Path) -> u32 {
        let next = self.paths.len() as u32;
        self.paths.get(path).copied().unwrap_or_else(|| {
            self.paths.insert(path.clone(), next);
            next
        })
    }

    /// Announces `target`, or withdraws it if there is no path.
    pub(super) fn set(&mut self, target: Target, path: Option<u32>) {
        let (key, routes) = (target.key(), &mut self.routes);
        let key_at = |&position: &u32| routes[position as usize].0.key();
        let rehash = |position: &u32| self.hasher.hash_one(key_at(position));
        match self.index.entry(self.hasher.hash_one(&key), |at| key_at(at) == key, rehash) {
            Entry::Occupied(entry) => routes[*entry.get() as usize] = (target, path),
            Entry::Vacant(entry) if path.is_some() => {
                entry.insert(routes.len() as u32);
                routes.push((target, path));
            }
            Entry::Vacant(_) => {}
        }
    }

    pub(super) fn len(&self) -> usize {
        self.routes.iter().filter(|(_, path)| path.is_some()).count()
    }

    /// The routes, grouped by path in the order of the file. Of several paths to a destination,
    /// the one with the lowest identifier stays.
    pub(super) fn into_batches(mut self) -> Vec<Batch> {
        self.routes.retain(|(_, path)| path.is_some());
        if self.routes.iter().any(|(target, _)| target.path_id != 0) {
            self.routes.sort_unstable_by_key(|(target, _)| target.key());
            self.routes.dedup_by_key(|(target, _)| (target.family, target.nlri.key()));
        }
        let mut paths: Vec<_> = self.paths.into_iter().collect();
        paths.sort_unstable_by_key(|(_, number)| *number);
        let batch = |((family, next_hop, attributes), _)| Batch {
            family,
            next_hop,
            attributes,
            nlri: Vec::new(),
        };
        let mut batches: Vec<_> = paths.into_iter().map(batch).collect();
        for (target, path) in self.routes {
            if let Some(path) = path {
                batches[path as usize].nlri.push(target.nlri);
            }
        }
        batches.retain(|batch| !batch.nlri.is_empty());
        batches
    }
}

impl Tally {
    pub(super) fn set(&mut self, target: Target, is_announced: bool) {
        let digest = self.hasher.hash_one(target.key());
        if is_announced {
            self.announced.insert(digest)
        } else {
            self.announced.remove(&digest)
        };
    }

    pub(super) fn len(&self) -> usize {
        self.dumped + self.announced.len()
    }
}
