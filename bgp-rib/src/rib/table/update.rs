//! Adding, replacing and removing paths, and keeping each destination's best path right.

use core::cmp::Ordering;

use super::{Path, Slot, Table};
use crate::rib::store::{NextHopId, Owner, Store};
use crate::rib::table::decision;

/// The most paths that one peer may give one destination (RFC 7911). The decision reads them
/// all at each change, so without a limit a peer could make it quadratic.
pub(crate) const MAX_PATHS_PER_PEER: usize = 1024;

impl Table {
    /// Adds a path, or replaces the one with its owner and id. Returns `false` if the owner has
    /// too many paths there.
    #[inline]
    pub(crate) fn insert(&mut self, store: &mut Store, slot: Slot, path: Path) -> bool {
        if !self.paths(slot).is_empty() {
            return self.insert_beside_others(store, slot, path);
        }
        self.account_for(store, slot, &path);
        let eligible =
            store.is_eligible(store.get(path.set())) && !self.is_looping(store, slot, &path);
        self.lists.start(slot, path, eligible);
        if !self.vacant.remove(slot)
            && let Some(by_prefix) = &mut self.by_prefix
        {
            by_prefix.insert(&*self.keys, slot);
        }
        self.mark(slot, eligible);
        true
    }

    /// Removes the path with this owner and id, and returns whether there was one.
    pub(crate) fn remove(&mut self, store: &mut Store, slot: Slot, owner: Owner, id: u32) -> bool {
        let Some(index) = self.position(slot, owner, id) else { return false };
        let (before, old) = (self.best(slot), self.paths(slot)[index]);
        self.lists.remove(slot, index);
        self.decide(store, slot, before);
        self.forget(store, &old);
        if self.paths(slot).is_empty() {
            self.vacant.insert(slot);
            self.reapable.insert(slot / 64);
        }
        true
    }

    /// Leaves out a path that a limit has no room for. The path that it was to replace goes too.
    #[cold]
    pub(crate) fn drop_path(&mut self, store: &mut Store, slot: Slot, path: Path) {
        let source = store.get(path.set()).source();
        store.sources[source].has_dropped = true;
        self.remove(store, slot, path.owner(), path.id());
        // A slot that was made for this path is freed like one that has lost its last.
        if self.paths(slot).is_empty() && self.vacant.insert(slot) {
            self.reapable.insert(slot / 64);
            if let Some(by_prefix) = &mut self.by_prefix {
                by_prefix.insert(&*self.keys, slot);
            }
        }
    }

    /// Runs the decision again, after something outside the table changed.
    pub(crate) fn reconsider(&mut self, store: &Store, slot: Slot) {
        self.decide(store, slot, self.best(slot));
    }

    /// The same ahead of a walk that will come to the destination, so readers hear of it now only if
    /// the best path changes.
    pub(crate) fn reconsider_early(&mut self, store: &Store, slot: Slot) {
        if self.best_among(store, slot, |_| true) != self.best(slot).map(|_| 0) {
            self.reconsider(store, slot);
        }
    }

    /// Bars, or no longer bars, the paths to a destination whose next hop resolves through that very
    /// destination (RFC 4271 §9.1.2.1).
    pub(crate) fn set_looping(
        &mut self,
        store: &Store,
        slot: Slot,
        next_hop: NextHopId,
        loops: bool,
    ) {
        let changed = match loops {
            true => self.looping.insert((slot, next_hop)),
            false => self.looping.remove(&(slot, next_hop)),
        };
        if changed
            && self.paths(slot).iter().any(|path| store.get(path.set()).next_hop() == next_hop)
        {
            self.reconsider(store, slot);
        }
    }

    /// Tells every reader that a destination changed, whether or not its paths did.
    pub(crate) fn touch(&mut self, slot: Slot) {
        self.mark(slot, true);
    }

    fn insert_beside_others(&mut self, store: &mut Store, slot: Slot, path: Path) -> bool {
        let before = self.best(slot);
        if let Some(index) = self.position(slot, path.owner(), path.id()) {
            let old = core::mem::replace(&mut self.lists.get_mut(slot)[index], path);
            if old != path {
                self.account_for(store, slot, &path);
                self.decide(store, slot, before);
                self.forget(store, &old);
            }
            return true;
        }
        let paths = self.paths(slot);
        let index = paths.len();
        let own = || paths.iter().filter(|other| other.owner() == path.owner()).count();
        if index >= MAX_PATHS_PER_PEER && !path.owner().is_copy() && own() >= MAX_PATHS_PER_PEER {
            return false;
        }
        self.account_for(store, slot, &path);
        self.lists.push(slot, path);
        match before.and_then(|best| decision::compare_before_med(store, &path, &best)) {
            Some(Ordering::Less) if self.is_looping(store, slot, &path) => self.mark(slot, false),
            Some(Ordering::Less) => {
                self.lists.select(slot, Some(index));
                self.mark(slot, true);
            }
            Some(Ordering::Greater) => self.mark(slot, false),
            Some(Ordering::Equal) | None => self.decide(store, slot, before),
        }
        true
    }

    fn position(&self, slot: Slot, owner: Owner, id: u32) -> Option<usize> {
        self.paths(slot).iter().position(|path| path.owner() == owner && path.id() == id)
    }

    /// `before` is the best path that readers know; its set is still alive.
    fn decide(&mut self, store: &Store, slot: Slot, before: Option<Path>) {
        self.lists.select(slot, self.best_among(store, slot, |_| true));
        let same = match (before, self.best(slot)) {
            (Some(old), Some(new)) => {
                old == new || old.label == new.label && store.is_same_route(old.set(), new.set())
            }
            (old, new) => old == new,
        };
        self.mark(slot, !same);
    }

    #[inline]
    fn mark(&mut self, slot: Slot, best_changed: bool) {
        if self.follows_any_path {
            self.any_changed.insert(slot);
        }
        if best_changed {
            self.best_changed.insert(slot);
        }
    }

    #[inline]
    fn account_for(&mut self, store: &mut Store, slot: Slot, path: &Path) {
        store.retain(path.set());
        self.path_count += 1;
        let set = store.get(path.set());
        if let Some(targets) = &mut self.targets {
            targets.add(slot, set.attributes());
        }
        if !path.owner().is_copy() {
            store.count_path(path.set(), 1);
        }
    }

    fn forget(&mut self, store: &mut Store, path: &Path) {
        self.path_count -= 1;
        let set = store.get(path.set());
        if let Some(targets) = &mut self.targets {
            targets.remove(set.attributes(), |slot, target| {
                let sets = self.lists.get(slot).iter().map(|path| store.get(path.set()));
                sets.flat_map(|set| set.attributes().route_targets()).any(|other| other == *target)
            });
        }
        if !path.owner().is_copy() {
            store.count_path(path.set(), -1);
        }
        store.release(path.set());
    }
}
