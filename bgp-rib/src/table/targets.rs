//! VPN destinations by route target, so that a membership change costs only what it changes.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;

use bgp_wire::{Attributes, RouteTarget, RtMembership};

use super::Slot;

/// A target's octets, padded, so that the targets under one prefix are adjacent in order.
pub(crate) type TargetBytes = [u8; 20];

/// For each target, the slots with paths that carry it, and how many such paths each has.
#[derive(Default)]
pub(super) struct TargetIndex(BTreeMap<(TargetBytes, usize), BTreeMap<Slot, u32>>);

impl TargetIndex {
    pub(super) fn add(&mut self, slot: Slot, attributes: Attributes<'_>) {
        for target in attributes.route_targets() {
            *self.0.entry(key(&target)).or_default().entry(slot).or_default() += 1;
        }
    }

    pub(super) fn remove(&mut self, slot: Slot, attributes: Attributes<'_>) {
        for target in attributes.route_targets() {
            let Entry::Occupied(mut slots) = self.0.entry(key(&target)) else { continue };
            if let Entry::Occupied(mut count) = slots.get_mut().entry(slot) {
                *count.get_mut() -= 1;
                if *count.get() == 0 {
                    count.remove();
                }
            }
            if slots.get().is_empty() {
                slots.remove();
            }
        }
    }

    /// The slots with a target that the membership matches.
    pub(super) fn matching(&self, membership: &RtMembership) -> impl Iterator<Item = Slot> {
        let (bytes, bits) = membership.target_prefix();
        let prefix = masked(bytes, bits);
        self.0
            .range((prefix, 0)..)
            .take_while(move |((target, _), _)| masked(target, bits) == prefix)
            .flat_map(|(_, slots)| slots.keys().copied())
    }
}

/// The first `bits` of `bytes`, padded with zeros.
pub(crate) fn masked(bytes: &[u8], bits: u8) -> TargetBytes {
    let mut padded = [0; 20];
    let len = usize::from(bits).div_ceil(8).min(bytes.len());
    padded[..len].copy_from_slice(&bytes[..len]);
    if let Some(last) = padded.get_mut(usize::from(bits / 8)) {
        *last &= !(0xff >> (bits % 8));
    }
    padded
}

fn key(target: &RouteTarget) -> (TargetBytes, usize) {
    (masked(target.as_bytes(), 160), target.as_bytes().len())
}
