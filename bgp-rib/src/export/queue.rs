//! The order in which a peer's dirty destinations are taken: in passes over the table, a batch at
//! a time, sorted so that equal attributes are adjacent.

use crate::bitmap::bits_of;
use crate::store::SetId;
use crate::table::{OrderCursor, Path, Slot, Table, sort_key};

/// The most destinations in a batch, give or take a word of the bitmap.
const BATCH: usize = 8192;

#[derive(Default)]
pub(super) struct Queue {
    /// The batch, last to be taken first.
    pub(super) slots: Vec<Slot>,
    /// The next word of the bitmap; `None` between passes.
    word: Option<u32>,
    order: Option<OrderCursor>,
    /// Passes completed.
    pub(super) passes: u64,
}

impl Queue {
    pub(super) fn is_between_passes(&self) -> bool {
        self.word.is_none()
    }

    pub(super) fn start_pass(&mut self, table: &mut Table, reader: usize) {
        self.word = Some(0);
        // Batches cannot bring together what lies further apart than one batch.
        if table.readers[reader].dirty.len() > (BATCH as u32).max(table.len() / 4) {
            self.order = table.start_order();
        }
    }

    /// Takes the next batch, which may be empty, or ends the pass. Destinations that the reader
    /// does not hold and whose best path is `irrelevant` are cleaned on the way. Returns how
    /// many were looked at.
    pub(super) fn refill(
        &mut self,
        table: &mut Table,
        reader: usize,
        keys: &mut Vec<u64>,
        mut irrelevant: impl FnMut(Slot, Option<Path>) -> bool,
    ) -> usize {
        if let Some(cursor) = &mut self.order {
            self.slots.extend(table.next_in_order(cursor, BATCH).iter().rev());
            if self.slots.is_empty() {
                self.abandon_order(table);
            }
            return 0;
        }
        let mut seen = 0;
        keys.clear();
        while let Some(index) =
            self.word.and_then(|word| table.readers[reader].dirty.next_word(word))
        {
            let (dirty, sent) =
                (table.readers[reader].dirty.word(index), table.readers[reader].sent.word(index));
            let mut skipped = 0;
            for slot in bits_of(index, dirty) {
                let (best, bit) = (table.best(slot), 1 << (slot % 64));
                if sent & bit == 0 && irrelevant(slot, best) {
                    skipped |= bit;
                } else {
                    keys.push(sort_key(best.map_or(SetId(u32::MAX), |path| path.set()), slot));
                }
            }
            table.readers[reader].dirty.remove_word(index, skipped);
            table.readers[reader].unchanged.remove_word(index, skipped);
            seen += dirty.count_ones() as usize;
            self.word = Some(index + 1);
            if keys.len() >= BATCH || seen >= 4 * BATCH {
                break;
            }
        }
        if seen == 0 {
            *self = Self { passes: self.passes + 1, ..Self::default() };
        }
        keys.sort_unstable();
        self.slots.extend(keys.iter().rev().map(|&key| key as Slot));
        seen
    }

    pub(super) fn abandon_order(&mut self, table: &mut Table) {
        if let Some(cursor) = self.order.take() {
            table.end_order(cursor);
        }
    }
}
