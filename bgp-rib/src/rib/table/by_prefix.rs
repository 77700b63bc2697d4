//! A table's slots by address, so that a changed RPKI record finds the routes that it covers.
//!
//! The slots lie in short unsorted *buckets*, each for one span of addresses. The addresses stay in
//! the table's keys, so the index takes about six bytes for a destination.

use alloc::collections::BTreeMap;
use alloc::vec::Vec;

use bgp_wire::Safi;
use ipnet::IpNet;

use super::{Keys, Slot, Table};
use crate::bitmap::{Bitmap, words_below};
use crate::rib::store::NlriRest;
use crate::rpki::leading_bits;

/// A bucket is split in two when it has this many slots.
const BUCKET: usize = 128;

/// A destination's first address. The slot tells apart the many that a VPN table may have there.
type Place = (u128, Slot);

pub(super) struct PrefixIndex {
    /// Each bucket, by the first place of its span. The first span starts at zero.
    buckets: BTreeMap<Place, Vec<Slot>>,
    /// The slots that were there before the index, and are not in it yet.
    backlog: Bitmap,
}

impl Table {
    /// Whether its destinations have an origin validation state.
    pub(crate) fn has_prefixes(&self) -> bool {
        let plain = [Safi::UNICAST, Safi::MULTICAST, Safi::LABELED, Safi::VPN, Safi::VPN_MULTICAST];
        plain.contains(&self.family.safi)
    }

    pub(crate) fn prefix(&self, slot: Slot) -> Option<IpNet> {
        prefix(&*self.keys, slot)
    }

    /// Keeps or drops the index. A new one is filled by [`fill_prefix_index`](Self::fill_prefix_index).
    pub(crate) fn index_prefixes(&mut self, wanted: bool) {
        if !wanted || !self.has_prefixes() {
            self.by_prefix = None;
        } else if self.by_prefix.is_none() {
            let mut backlog = Bitmap::default();
            for (index, word) in words_below(self.len()).rev() {
                backlog.insert_word(index, word);
            }
            self.by_prefix = Some(PrefixIndex { buckets: [((0, 0), Vec::new())].into(), backlog });
        }
    }

    /// Indexes the slots that were there first. Returns whether it has finished within the budget.
    pub(crate) fn fill_prefix_index(&mut self, budget: &mut usize) -> bool {
        let Some(index) = &mut self.by_prefix else { return true };
        let mut next = 0;
        while let Some(slot) = index.backlog.next(next).filter(|_| *budget > 0) {
            (next, *budget) = (slot, *budget - 1);
            index.backlog.remove(slot);
            if !self.lists.get(slot).is_empty() || self.vacant.contains(slot) {
                index.insert(&*self.keys, slot);
            }
        }
        index.backlog.is_empty()
    }

    /// Adds the slots that start within a prefix to `found`, once the index is filled. Returns how many
    /// it has looked at.
    pub(crate) fn find_within(&self, prefix: IpNet, found: &mut Vec<Slot>) -> usize {
        let Some(PrefixIndex { buckets, .. }) = &self.by_prefix else { return 0 };
        let first = leading_bits(prefix);
        let span = (first, 0)..=(first | u128::MAX.unbounded_shr(prefix.prefix_len().into()), !0);
        let (mut count, mut ends_within) = (0, false);
        for (start, slots) in buckets.range(..=span.end()).rev() {
            let is_within = ends_within && span.contains(start);
            for &slot in slots {
                if is_within || span.contains(&place(&*self.keys, slot)) {
                    found.push(slot);
                }
            }
            (count, ends_within) = (count + slots.len(), true);
            if start <= span.start() {
                break;
            }
        }
        count
    }
}

impl PrefixIndex {
    /// Adds a slot that has just been given its key.
    pub(super) fn insert(&mut self, keys: &dyn Keys, slot: Slot) {
        self.backlog.remove(slot);
        let (_, slots) = self.bucket(place(keys, slot));
        slots.push(slot);
        if slots.len() == BUCKET {
            keys.warm(slots);
            let mut places: Vec<_> = slots.drain(..).map(|slot| place(keys, slot)).collect();
            places.select_nth_unstable(BUCKET / 2);
            let (lower, upper) = places.split_at(BUCKET / 2);
            slots.extend(lower.iter().map(|&(_, slot)| slot));
            self.buckets.insert(upper[0], upper.iter().map(|&(_, slot)| slot).collect());
        }
    }

    /// Removes a slot that is about to lose its key.
    pub(super) fn remove(&mut self, keys: &dyn Keys, slot: Slot) {
        if self.backlog.remove(slot) {
            return;
        }
        let (start, slots) = self.bucket(place(keys, slot));
        let position = slots.iter().position(|&other| other == slot);
        slots.swap_remove(position.expect("a slot with a key is indexed"));
        if slots.is_empty() && start != (0, 0) {
            self.buckets.remove(&start);
        } else if slots.len() < slots.capacity() / 4 {
            slots.shrink_to(slots.capacity() / 2);
        }
    }

    fn bucket(&mut self, place: Place) -> (Place, &mut Vec<Slot>) {
        let found = self.buckets.range_mut(..=place).next_back();
        found.map(|(&start, slots)| (start, slots)).expect("the first span starts at zero")
    }
}

fn prefix(keys: &dyn Keys, slot: Slot) -> Option<IpNet> {
    keys.nlri(slot, [0; 3], NlriRest::default()).ip_prefix()
}

fn place(keys: &dyn Keys, slot: Slot) -> Place {
    (prefix(keys, slot).map_or(0, leading_bits), slot)
}
