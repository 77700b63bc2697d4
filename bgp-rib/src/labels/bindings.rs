//! Which label each destination has, and the other way round.

use alloc::collections::BTreeMap;
use alloc::vec::Vec;
use core::ops::Bound;

use bgp_wire::Label;

use crate::bitmap::bits_of;
use crate::rib::{Interest, ReaderId, Rib, Slot, TableId};

#[derive(Default)]
pub(super) struct Bindings {
    labels: BTreeMap<(TableId, Slot), Label>,
    destinations: BTreeMap<Label, (TableId, Slot)>,
    /// They hear which slots of the tables with bound labels are freed.
    readers: BTreeMap<TableId, ReaderId>,
}

impl Bindings {
    pub(super) fn len(&self) -> usize {
        self.labels.len()
    }

    pub(super) fn label_of(&self, table: TableId, slot: Slot) -> Option<Label> {
        self.labels.get(&(table, slot)).copied()
    }

    pub(super) fn destination_of(&self, label: Label) -> Option<(TableId, Slot)> {
        self.destinations.get(&label).copied()
    }

    pub(super) fn contains(&self, label: Label) -> bool {
        self.destinations.contains_key(&label)
    }

    /// The labels above `after`, in order.
    pub(super) fn above(&self, after: Option<Label>) -> impl Iterator<Item = Label> {
        let range = (after.map_or(Bound::Unbounded, Bound::Excluded), Bound::Unbounded);
        self.destinations.range(range).map(|(label, _)| *label)
    }

    /// The labels of these of the 64 slots from `64 * index`.
    pub(super) fn of_slots(
        &self,
        table: TableId,
        index: u32,
        word: u64,
    ) -> impl Iterator<Item = Label> {
        let all = self.labels.range((table, 64 * index)..=(table, 64 * index + 63));
        all.filter(move |((_, slot), _)| word >> (slot % 64) & 1 == 1).map(|(_, label)| *label)
    }

    /// [`update_readers`](Self::update_readers) must follow before the tables next free a slot.
    pub(super) fn insert(&mut self, label: Label, destination: (TableId, Slot)) {
        self.labels.insert(destination, label);
        self.destinations.insert(label, destination);
    }

    pub(super) fn remove(&mut self, label: Label) -> Option<(TableId, Slot)> {
        self.destinations.remove(&label).inspect(|destination| _ = self.labels.remove(destination))
    }

    /// Removes the bindings of the slots that have been freed, and returns their labels.
    pub(super) fn remove_freed(&mut self, rib: &mut Rib) -> Vec<Label> {
        let mut freed = Vec::new();
        for (&table, reader) in &self.readers {
            while let Some(index) = rib.reader(reader).next_dirty_word(0) {
                let word = rib.reader(reader).dirty_word(index);
                freed
                    .extend(bits_of(index, word).filter_map(|it| self.labels.remove(&(table, it))));
                rib.cursor(reader).clean_word(index, word);
            }
        }
        freed.iter().for_each(|label| _ = self.destinations.remove(label));
        freed
    }

    /// Keeps a reader in just the tables that have bindings.
    pub(super) fn update_readers(&mut self, rib: &mut Rib) {
        let mut from = 0;
        while let Some((&(table, _), _)) = self.labels.range((from, 0)..).next() {
            let open = || rib.open_reader(table, Interest::Freeing, None);
            self.readers.entry(table).or_insert_with(open);
            from = table + 1;
        }
        let is_idle = |table: &TableId, _: &mut ReaderId| {
            self.labels.range((*table, 0)..(table + 1, 0)).next().is_none()
        };
        for (_, reader) in self.readers.extract_if(.., is_idle) {
            rib.close_reader(reader);
        }
    }

    /// Keeps every bound destination's slot from being freed, for good.
    pub(super) fn hold_slots(&self, rib: &mut Rib) {
        for &(table, slot) in self.labels.keys() {
            rib.cursor(&self.readers[&table]).hold(slot);
        }
    }
}
