//! The order in which a peer's dirty destinations are taken: in passes over the table, a batch at
//! a time, sorted so that equal attributes are adjacent.

use crate::bitmap::bits_of;
use crate::store::{SetId, Store};
use crate::table::{OrderCursor, Path, Slot, Table, sort_key};

/// A batch ends at the first multiple of this many slots by which it has half as many dirty ones.
/// Peers that are far behind therefore take the same batches, whenever they get to them.
const BATCH: u32 = 8192;

#[derive(Default)]
pub(super) struct Queue {
    /// What is left of the batch, last to be taken first.
    pub(super) slots: Vec<Slot>,
    /// The next word of the bitmap; `None` between passes.
    word: Option<u32>,
    order: Option<OrderCursor>,
    /// Passes completed.
    pub(super) passes: u64,
}

/// Some dirty destinations, as words of a bitmap.
#[derive(Clone, Default, PartialEq)]
pub(super) struct Batch {
    pub(super) count: usize,
    pub(super) words: Vec<(u32, u64)>,
}

impl Queue {
    pub(super) fn is_between_passes(&self) -> bool {
        self.word.is_none()
    }

    pub(super) fn start_pass(&mut self, table: &mut Table, reader: usize) {
        self.word = Some(0);
        // Batches cannot bring together what lies further apart than one batch.
        if table.readers[reader].dirty.len() > BATCH.max(table.len() / 4) {
            self.order = table.start_order();
        }
    }

    /// The next batch, which may be empty. After the last one the pass ends.
    pub(super) fn next_batch(&mut self, table: &mut Table, reader: usize) -> Batch {
        let (dirty, mut batch) = (&table.readers[reader].dirty, Batch::default());
        if let Some(cursor) = &mut self.order {
            let slots = table.next_in_order(cursor, BATCH as usize);
            slots.iter().filter(|&&slot| dirty.contains(slot)).for_each(|&slot| batch.push(slot));
            if slots.is_empty() {
                self.abandon_order(table);
            }
            return batch;
        }
        let region = |word: u32| word / (BATCH / 64);
        while let Some(index) = self.word.and_then(|word| dirty.next_word(word)) {
            let crosses =
                batch.words.last().is_some_and(|&(last, _)| region(last) != region(index));
            if crosses && batch.count >= BATCH as usize / 2 {
                break;
            }
            batch.words.push((index, dirty.word(index)));
            batch.count += dirty.word(index).count_ones() as usize;
            self.word = Some(index + 1);
        }
        if batch.count == 0 {
            *self = Self { passes: self.passes + 1, ..Self::default() };
        }
        batch
    }

    /// Queues what is still dirty of a batch. Destinations that the reader does not hold and whose
    /// best path is `irrelevant` are cleaned instead.
    pub(super) fn fill(
        &mut self,
        table: &mut Table,
        store: &Store,
        reader: usize,
        batch: &Batch,
        mut irrelevant: impl FnMut(Slot, Option<Path>) -> bool,
    ) {
        let dirty = &table.readers[reader].dirty;
        let words = batch.words.iter().map(|&(index, word)| (index, word & dirty.word(index)));
        let (sent, mut skipped) = (&table.readers[reader].sent, Vec::new());
        let keys = batch.sort_keys(table, store, words, |slot, best| {
            if !sent.contains(slot) && irrelevant(slot, best) {
                skipped.push(slot);
                return None;
            }
            Some(best.map_or(SetId(u32::MAX), |path| path.set()))
        });
        let reader = &mut table.readers[reader];
        skipped.into_iter().for_each(|slot| reader.clean(slot));
        self.slots = keys.iter().rev().map(|&key| key as Slot).collect();
    }

    pub(super) fn abandon_order(&mut self, table: &mut Table) {
        if let Some(cursor) = self.order.take() {
            table.end_order(cursor);
        }
    }
}

impl Batch {
    #[inline]
    pub(super) fn push(&mut self, slot: Slot) {
        self.count += 1;
        match self.words.last_mut() {
            Some((index, word)) if *index == slot / 64 => *word |= 1 << (slot % 64),
            _ => self.words.push((slot / 64, 1 << (slot % 64))),
        }
    }

    /// The sorted keys of the slots in `words`, a part of the batch, that `set_of` gives a set
    /// for. It is told each one's best path.
    #[inline]
    pub(super) fn sort_keys(
        &self,
        table: &Table,
        store: &Store,
        words: impl Iterator<Item = (u32, u64)>,
        mut set_of: impl FnMut(Slot, Option<Path>) -> Option<SetId>,
    ) -> Vec<u64> {
        let slots: Vec<_> = words.flat_map(|(index, word)| bits_of(index, word)).collect();
        let mut keys = Vec::with_capacity(slots.len());
        for slots in slots.chunks(64) {
            // Where slots are scattered, what encoding needs of them is loaded side by side.
            if self.count < 16 * self.words.len() {
                table.keys.warm(slots);
                table.warm(store, slots.iter().copied());
            }
            for &slot in slots {
                keys.extend(set_of(slot, table.best(slot)).map(|set| sort_key(set, slot)));
            }
        }
        keys.sort_unstable();
        keys
    }
}
