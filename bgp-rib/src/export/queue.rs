//! The order in which a peer's dirty destinations are taken: in passes over the table, a batch at
//! a time, sorted so that equal attributes are adjacent.

use alloc::vec::Vec;

use crate::bitmap::bits_of;
use crate::rib::{Cursor, OrderCursor, Path, Slot, SortKey, View};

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

    pub(super) fn start_pass(&mut self, table: &mut Cursor<'_>) {
        self.word = Some(0);
        // Batches cannot bring together what lies further apart than one batch.
        if table.reader().dirty_count() > BATCH.max(table.view().len() / 4) {
            self.order = table.start_order();
        }
    }

    /// The next batch, which may be empty. After the last one the pass ends.
    pub(super) fn next_batch(&mut self, table: &mut Cursor<'_>) -> Batch {
        let (reader, mut batch) = (table.reader(), Batch::default());
        if let Some(cursor) = &mut self.order {
            let slots = table.next_in_order(cursor, BATCH as usize);
            slots.iter().filter(|&&slot| reader.is_dirty(slot)).for_each(|&slot| batch.push(slot));
            if slots.is_empty() {
                self.abandon_order(table);
            }
            return batch;
        }
        let region = |word: u32| word / (BATCH / 64);
        while let Some(index) = self.word.and_then(|word| reader.next_dirty_word(word)) {
            let crosses =
                batch.words.last().is_some_and(|&(last, _)| region(last) != region(index));
            if crosses && batch.count >= BATCH as usize / 2 {
                break;
            }
            batch.words.push((index, reader.dirty_word(index)));
            batch.count += reader.dirty_word(index).count_ones() as usize;
            self.word = Some(index + 1);
        }
        if batch.count == 0 {
            *self = Self { passes: self.passes + 1, ..Self::default() };
        }
        batch
    }

    /// Queues what is still dirty of a batch. Destinations that the peer does not hold and whose
    /// best path is `irrelevant` are cleaned instead.
    pub(super) fn fill(
        &mut self,
        table: &mut Cursor<'_>,
        batch: &Batch,
        mut irrelevant: impl FnMut(&Cursor<'_>, Slot, Option<Path>) -> bool,
    ) {
        let (reader, mut skipped) = (table.reader(), Vec::new());
        let words =
            batch.words.iter().map(|&(index, word)| (index, word & reader.dirty_word(index)));
        let keys = batch.sorted(table.view(), words, |slot, best| {
            let is_skipped = !reader.holds(slot) && irrelevant(table, slot, best);
            if is_skipped {
                skipped.push(slot);
            }
            !is_skipped
        });
        for slot in skipped {
            table.clean(slot);
        }
        self.slots = keys.iter().rev().map(|key| key.slot()).collect();
    }

    pub(super) fn abandon_order(&mut self, table: &mut Cursor<'_>) {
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

    /// The slots in `words`, a part of the batch, sorted by their best paths' sets. `wanted` is
    /// told each one's best path, and chooses among them.
    #[inline]
    pub(super) fn sorted(
        &self,
        table: View<'_>,
        words: impl Iterator<Item = (u32, u64)>,
        mut wanted: impl FnMut(Slot, Option<Path>) -> bool,
    ) -> Vec<SortKey> {
        let slots: Vec<_> = words.flat_map(|(index, word)| bits_of(index, word)).collect();
        // With under a quarter of each word's slots, the processor cannot guess the next load.
        let is_scattered = self.count < 16 * self.words.len();
        let mut keys = Vec::with_capacity(slots.len());
        for slots in slots.chunks(64) {
            if is_scattered {
                table.warm(slots);
            }
            for &slot in slots {
                let best = table.best_for_peers(slot);
                if wanted(slot, best) {
                    keys.push(SortKey::new(best, slot));
                }
            }
        }
        keys.sort_unstable();
        keys
    }
}
