//! Gives each key of a table a slot: a dense column of keys, and a hash index into it.

use alloc::boxed::Box;
use alloc::vec::Vec;
use core::hash::Hash;
use core::hint::black_box;

use super::Slot;
use super::index::Index;
use crate::bitmap::Bitmap;
use crate::hashing::Hashing;

/// The slot of a key that is not in the table.
pub(crate) const NO_SLOT: Slot = Slot::MAX;

/// How many lookups are started together.
const WARM: usize = 64;

/// What tells one destination of a family from another. It may be of any length.
pub(super) trait Key: Clone + Ord + Hash + Send {
    /// Starts loading the key into the processor's cache.
    fn warm(&self);

    /// Gives back any memory that the key owns, when its slot becomes free.
    fn vacate(&mut self) {}
}

/// A key whose length varies, such as a flow specification.
impl Key for Box<[u8]> {
    fn warm(&self) {
        black_box(self.first().copied());
    }

    fn vacate(&mut self) {
        *self = Self::default();
    }
}

pub(super) struct KeyColumn<K> {
    keys: Vec<K>,
    index: Index,
    /// The keys that wait to be looked up, each with its hash and whether it is to be added.
    staged: Vec<(K, u64, bool)>,
    /// Taken lowest first, so that the prefixes of one UPDATE stay adjacent.
    free: Bitmap,
    lowest_free: Slot,
    hashing: Hashing,
}

impl<K: Key> KeyColumn<K> {
    pub(super) fn new(hashing: Hashing) -> Self {
        let (keys, index, staged, free) = Default::default();
        Self { keys, index, staged, free, lowest_free: 0, hashing }
    }

    /// One more than the highest slot.
    pub(super) fn end(&self) -> u32 {
        self.keys.len() as u32
    }

    /// The number of slots in use.
    pub(super) fn count(&self) -> usize {
        self.index.len()
    }

    #[inline]
    pub(super) fn get(&self, slot: Slot) -> &K {
        &self.keys[slot as usize]
    }

    pub(super) fn find(&self, key: &K) -> Option<Slot> {
        self.slot_of(key, self.hashing.hash(key))
    }

    /// Queues a key for [`resolve`](Self::resolve).
    #[inline]
    pub(super) fn stage(&mut self, key: K, adds: bool) {
        let hash = self.hashing.hash(&key);
        self.staged.push((key, hash, adds));
    }

    pub(super) fn staged(&self, index: usize) -> &K {
        &self.staged[index].0
    }

    /// Looks up the staged keys, and stores each one's slot in the item at its position. A missing
    /// key gets a new slot if it is to be added, and otherwise [`NO_SLOT`].
    #[inline]
    pub(super) fn resolve<T>(&mut self, items: &mut [T], slot_in: impl Fn(&mut T) -> &mut Slot) {
        let mut staged = core::mem::take(&mut self.staged);
        for (staged, items) in staged.chunks(WARM).zip(items.chunks_mut(WARM)) {
            self.index.warm(staged.iter().map(|&(_, hash, _)| hash));
            // The first slot with the right bits of the hash is almost always the key's.
            for (&(_, hash, _), item) in staged.iter().zip(&mut *items) {
                *slot_in(item) = self.index.find(hash, |_| true).unwrap_or(NO_SLOT);
            }
            self.warm(items.iter_mut().map(|item| *slot_in(item)));
            for (&(ref key, hash, adds), item) in staged.iter().zip(items) {
                let slot = slot_in(item);
                if self.keys.get(*slot as usize) != Some(key) {
                    *slot = match self.slot_of(key, hash) {
                        Some(found) => found,
                        None if adds => self.allocate(key.clone(), hash),
                        None => NO_SLOT,
                    };
                }
            }
        }
        staged.clear();
        staged.shrink_to(1024);
        self.staged = staged;
    }

    /// Starts loading these keys.
    #[inline]
    pub(super) fn warm(&self, slots: impl Iterator<Item = Slot>) {
        slots.filter_map(|slot| self.keys.get(slot as usize)).for_each(K::warm);
    }

    pub(super) fn release(&mut self, slots: &[Slot]) {
        self.index.warm(slots.iter().map(|&slot| self.hashing.hash(self.get(slot))));
        for &slot in slots {
            self.index.remove(self.hashing.hash(self.get(slot)), slot);
            self.keys[slot as usize].vacate();
            self.free.insert(slot);
            self.lowest_free = self.lowest_free.min(slot);
        }
        if self.index.len() == 0 {
            crate::rib::memory::release(&mut self.keys);
            (self.index, self.free) = Default::default();
        }
    }

    #[inline]
    fn slot_of(&self, key: &K, hash: u64) -> Option<Slot> {
        self.index.find(hash, |slot| self.get(slot) == key)
    }

    #[inline]
    fn allocate(&mut self, key: K, hash: u64) -> Slot {
        if self.index.is_full() {
            self.rebuild_index();
        }
        let slot = if self.free.is_empty() {
            self.keys.push(key);
            self.keys.len() as Slot - 1
        } else {
            let slot = self.free.next(self.lowest_free).expect("no free slot is below the lowest");
            self.free.remove(slot);
            self.lowest_free = slot + 1;
            self.keys[slot as usize] = key;
            slot
        };
        self.index.insert(hash, slot);
        slot
    }

    /// The old index goes first, so that the two are never held at once.
    #[cold]
    fn rebuild_index(&mut self) {
        let count = core::mem::take(&mut self.index).len();
        self.index = Index::sized_for(count, self.keys.len());
        let mut hashes = [0; WARM];
        for (first, keys) in (0..).step_by(WARM).zip(self.keys.chunks(WARM)) {
            hashes.iter_mut().zip(keys).for_each(|(hash, key)| *hash = self.hashing.hash(key));
            self.index.warm(hashes.iter().copied());
            for (slot, &hash) in (first..).zip(&hashes[..keys.len()]) {
                if !self.free.contains(slot) {
                    self.index.insert(hash, slot);
                }
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use bgp_fsm::Rng;

    use super::*;

    #[test]
    fn keys_of_any_length_keep_their_slots_and_give_their_memory_back() {
        let mut rng = Rng::new(5);
        let mut column = KeyColumn::<Box<[u8]>>::new(Hashing::new(&mut rng));
        let mut model = BTreeMap::new();
        for _ in 0..3000 {
            // Up to the 4,095 octets of a flow specification. Each is a prefix of the longer ones.
            let key: Box<[u8]> = vec![7; 15 * rng.below(274) as usize].into();
            assert_eq!(column.find(&key), model.get(&key).copied());
            if let Some(slot) = model.remove(&key) {
                assert_eq!(*column.get(slot), key);
                column.release(&[slot]);
            } else {
                let mut slots = [NO_SLOT; 2];
                column.stage(key.clone(), false);
                column.stage(key.clone(), true);
                column.resolve(&mut slots, |slot| slot);
                assert_eq!(slots[0], NO_SLOT);
                model.insert(key, slots[1]);
            }
            let held: usize = column.keys.iter().map(|key| key.len()).sum();
            assert_eq!(held, model.keys().map(|key| key.len()).sum());
        }
    }
}
