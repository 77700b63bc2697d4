//! The hash index from a key to its slot: open addressing, four bytes an entry.
//!
//! A large table is bound by cache misses. Here a lookup misses once, in a place that is known
//! from the hash alone, so the misses of a batch can be started together ([`Index::warm`]). A
//! general-purpose table has neither property.

use alloc::vec::Vec;
use core::hint::black_box;

use super::Slot;

const EMPTY: u32 = 0;
const DELETED: u32 = 1;
/// An entry holds its slot plus this in its low bits, and some of the hash in the others.
const BIAS: u32 = 2;

#[derive(Default)]
pub(super) struct Index {
    entries: Vec<u32>,
    slot_mask: u32,
    len: usize,
    /// How many more empty entries may be used before the index must be built anew.
    room: usize,
}

impl Index {
    /// An index that is three eighths full with `count` keys, for slots below `end` or new ones.
    pub(super) fn sized_for(count: usize, end: usize) -> Self {
        let size = (count * 8).div_ceil(3).max(8);
        let slot_mask = u32::try_from((size.max(end) + BIAS as usize).next_power_of_two() - 1)
            .unwrap_or(u32::MAX);
        // Written, not just allocated: a page that is first read and then written faults twice.
        let entries = core::iter::repeat_n(black_box(EMPTY), size).collect();
        Self { entries, slot_mask, len: 0, room: size * 3 / 4 }
    }

    pub(super) fn len(&self) -> usize {
        self.len
    }

    pub(super) fn is_full(&self) -> bool {
        self.room == 0
    }

    /// Starts loading the entries for these hashes. The loads do not depend on each other, so the
    /// processor waits for all of them at once.
    #[inline]
    pub(super) fn warm(&self, hashes: impl Iterator<Item = u64>) {
        black_box(
            hashes.fold(0, |sum, hash| sum ^ self.entries.get(self.home(hash)).unwrap_or(&EMPTY)),
        );
    }

    /// The first slot with this hash that `is_key` accepts.
    #[inline]
    pub(super) fn find(&self, hash: u64, is_key: impl Fn(Slot) -> bool) -> Option<Slot> {
        self.position(hash, is_key).map(|position| (self.entries[position] & self.slot_mask) - BIAS)
    }

    /// Adds a slot that is not there, to an index that is not full.
    #[inline]
    pub(super) fn insert(&mut self, hash: u64, slot: Slot) {
        let mut position = self.home(hash);
        while self.entries[position] > DELETED {
            position = self.after(position);
        }
        self.room -= usize::from(self.entries[position] == EMPTY);
        self.entries[position] = hash as u32 & !self.slot_mask | (slot + BIAS);
        self.len += 1;
    }

    pub(super) fn remove(&mut self, hash: u64, slot: Slot) {
        let position = self.position(hash, |other| other == slot).expect("a used slot is indexed");
        let ends_run = self.entries[self.after(position)] == EMPTY;
        self.entries[position] = if ends_run { EMPTY } else { DELETED };
        self.room += usize::from(ends_run);
        self.len -= 1;
    }

    #[inline]
    fn position(&self, hash: u64, is_key: impl Fn(Slot) -> bool) -> Option<usize> {
        let mut position = self.home(hash);
        loop {
            let entry = *self.entries.get(position).filter(|&&entry| entry != EMPTY)?;
            let tagged = (entry ^ hash as u32) & !self.slot_mask == 0;
            if tagged && entry != DELETED && is_key((entry & self.slot_mask) - BIAS) {
                return Some(position);
            }
            position = self.after(position);
        }
    }

    #[inline]
    fn home(&self, hash: u64) -> usize {
        (((hash >> 32) * self.entries.len() as u64) >> 32) as usize
    }

    #[inline]
    fn after(&self, position: usize) -> usize {
        if position + 1 == self.entries.len() { 0 } else { position + 1 }
    }
}

#[cfg(test)]
mod tests {
    use bgp_fsm::Rng;

    use super::*;

    #[test]
    fn finds_exactly_what_is_there_among_colliding_hashes() {
        // Few different hashes, some with a tag of zero, which looks like a deleted entry's.
        let hash = |slot: Slot| (u64::from(slot % 7) << 61) | (u64::from(slot % 2) << 31);
        let (mut rng, mut index, mut held) = (Rng::new(3), Index::default(), [false; 100]);
        for _ in 0..20_000 {
            let slot = rng.below(100) as Slot;
            assert_eq!(
                index.find(hash(slot), |other| other == slot).is_some(),
                held[slot as usize]
            );
            if held[slot as usize] {
                index.remove(hash(slot), slot);
            } else {
                if index.is_full() {
                    index = Index::sized_for(index.len(), 100);
                    (0..100)
                        .filter(|&slot| held[slot as usize])
                        .for_each(|slot| index.insert(hash(slot), slot));
                }
                index.insert(hash(slot), slot);
            }
            held[slot as usize] ^= true;
            assert_eq!(index.len(), held.iter().filter(|&&held| held).count());
        }
    }
}
