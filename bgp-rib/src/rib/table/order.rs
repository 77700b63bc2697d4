//! The table's slots sorted by attribute set, so that a peer that is far behind still gets all
//! the prefixes of a set in one UPDATE, however churn has scattered them.
//!
//! There is one order for all of a table's readers, and only while one of them walks it.

use alloc::vec::Vec;

use super::{Path, Slot, Table};
use crate::bitmap::Bitmap;

#[derive(Default)]
pub(super) struct Order {
    slots: Vec<Slot>,
    generation: u64,
    walkers: u32,
    /// The table's change count when the order was made, or was found needless.
    made_at: Option<u64>,
}

/// A reader's place in the order.
pub(crate) struct OrderCursor {
    generation: u64,
    position: usize,
}

impl Table {
    /// Starts a walk, unless nearly every set has its slots side by side already.
    pub(crate) fn start_order(&mut self) -> Option<OrderCursor> {
        let slack = u64::from(self.len() / 4);
        if self.order.made_at.is_none_or(|at| self.changes - at > slack) {
            self.order.slots = self.sorted_slots();
            self.order.generation += 1;
            self.order.made_at = Some(self.changes);
        }
        if self.order.slots.is_empty() {
            return None;
        }
        self.order.walkers += 1;
        Some(OrderCursor { generation: self.order.generation, position: 0 })
    }

    /// The next slots of a walk; none at its end.
    pub(crate) fn next_in_order(&self, cursor: &mut OrderCursor, most: usize) -> &[Slot] {
        if cursor.generation != self.order.generation {
            *cursor = OrderCursor { generation: self.order.generation, position: 0 };
        }
        let rest = &self.order.slots[cursor.position..];
        let slots = &rest[..rest.len().min(most)];
        cursor.position += slots.len();
        slots
    }

    pub(crate) fn end_order(&mut self, _: OrderCursor) {
        self.order.walkers -= 1;
        if self.order.walkers == 0 {
            self.order = Order { generation: self.order.generation + 1, ..Order::default() };
        }
    }

    fn sorted_slots(&self) -> Vec<Slot> {
        let keys =
            || (0..self.len()).filter_map(|slot| Some(SortKey::new(Some(self.best(slot)?), slot)));
        let (mut sets, mut runs, mut last) = (Bitmap::default(), 0, None);
        for set in keys().map(SortKey::set) {
            if last.replace(set) != Some(set) {
                // No two sets are closer than their headers are long.
                sets.insert(set / 4);
                runs += 1;
            }
        }
        if runs <= sets.len() + sets.len() / 64 {
            return Vec::new();
        }
        let mut keys: Vec<SortKey> = keys().collect();
        keys.sort_unstable();
        keys.iter().map(|key| key.slot()).collect()
    }
}

/// A destination and the set of its best path, ordered by the set and then by the slot.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct SortKey(u64);

impl SortKey {
    /// A destination with no best path comes last.
    #[inline]
    pub(crate) fn new(best: Option<Path>, slot: Slot) -> Self {
        let set = best.map_or(u32::MAX, |path| path.set().0);
        Self(u64::from(set) << 32 | u64::from(slot))
    }

    #[inline]
    pub(crate) fn slot(self) -> Slot {
        self.0 as Slot
    }

    #[inline]
    pub(crate) fn has_set_of(self, other: Self) -> bool {
        self.set() == other.set()
    }

    #[inline]
    fn set(self) -> u32 {
        (self.0 >> 32) as u32
    }
}
