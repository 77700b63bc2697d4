//! VPN destinations by route target, so that a membership change costs only what it changes.

use alloc::collections::BTreeMap;
use alloc::collections::btree_map::Entry;
use alloc::vec::Vec;

use bgp_wire::{Attributes, RouteTarget, RtMembership};

use super::Slot;

/// A target's octets, padded, so that the targets under one prefix are adjacent in order.
pub(crate) type TargetBytes = [u8; 20];

/// For each target, the slots with paths that carry it.
#[derive(Default)]
pub(super) struct TargetIndex(BTreeMap<(TargetBytes, usize), Carriers>);

/// A slot is not searched for when its path goes. Looking at one too many is harmless, so the list
/// is only cleaned once half of it is out of date.
#[derive(Default)]
struct Carriers {
    slots: Vec<Slot>,
    paths: usize,
}

impl TargetIndex {
    pub(super) fn add(&mut self, slot: Slot, attributes: Attributes<'_>) {
        for target in attributes.route_targets() {
            let carriers = self.0.entry(key(&target)).or_default();
            carriers.paths += 1;
            if carriers.slots.last() != Some(&slot) {
                carriers.slots.push(slot);
            }
        }
    }

    /// Notes that a path with these attributes has gone. `carries` says what a slot has now.
    pub(super) fn remove(
        &mut self,
        attributes: Attributes<'_>,
        carries: impl Fn(Slot, &RouteTarget) -> bool,
    ) {
        for target in attributes.route_targets() {
            let Entry::Occupied(mut entry) = self.0.entry(key(&target)) else { continue };
            let carriers = entry.get_mut();
            carriers.paths -= 1;
            if carriers.paths == 0 {
                entry.remove();
            } else if carriers.slots.len() > 2 * carriers.paths + 4 {
                carriers.slots.sort_unstable();
                carriers.slots.dedup();
                carriers.slots.retain(|&slot| carries(slot, &target));
                carriers.slots.shrink_to_fit();
            }
        }
    }

    /// The slots with a target that the membership matches, and perhaps as many others.
    pub(super) fn matching(&self, membership: &RtMembership) -> impl Iterator<Item = Slot> {
        let (bytes, bits) = membership.target_prefix();
        let prefix = masked(bytes, bits);
        self.0
            .range((prefix, 0)..)
            .take_while(move |((target, _), _)| masked(target, bits) == prefix)
            .flat_map(|(_, carriers)| carriers.slots.iter().copied())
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
