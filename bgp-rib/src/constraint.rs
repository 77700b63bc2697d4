//! The outbound route filter of RFC 4684: the route target memberships of one peer.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;

use bgp_wire::{RouteTarget, RtMembership};
use smallvec::SmallVec;

use crate::table::{TargetBytes, masked};

/// Memberships by the length and the bits of their target. The origin AS plays no part.
#[derive(Default)]
pub(crate) struct Memberships(BTreeMap<u8, BTreeMap<TargetBytes, SmallVec<[RtMembership; 1]>>>);

impl Memberships {
    pub(crate) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Returns whether the filter now lets more through.
    pub(crate) fn insert(&mut self, membership: RtMembership) -> bool {
        let (bytes, bits) = membership.target_prefix();
        let alike = self.0.entry(bits).or_default().entry(masked(bytes, bits)).or_default();
        alike.insert(alike.partition_point(|other| *other < membership), membership);
        alike.len() == 1
    }

    /// Returns whether the filter now lets less through.
    pub(crate) fn remove(&mut self, membership: RtMembership) -> bool {
        let (bytes, bits) = membership.target_prefix();
        let Entry::Occupied(mut of_length) = self.0.entry(bits) else { return false };
        let Entry::Occupied(mut alike) = of_length.get_mut().entry(masked(bytes, bits)) else {
            return false;
        };
        alike.get_mut().retain(|other| *other != membership);
        if !alike.get().is_empty() {
            return false;
        }
        alike.remove();
        if of_length.get().is_empty() {
            of_length.remove();
        }
        true
    }

    /// The longest membership that is a prefix of one of the targets, of either size. One with no
    /// target bits matches every route.
    pub(crate) fn find(&self, targets: &[RouteTarget]) -> Option<RtMembership> {
        self.0.iter().rev().find_map(|(&bits, prefixes)| {
            let long_enough =
                targets.iter().filter(|target| target.as_bytes().len() * 8 >= bits.into());
            let alike = match bits {
                0 => prefixes.values().next(),
                _ => long_enough
                    .into_iter()
                    .find_map(|target| prefixes.get(&masked(target.as_bytes(), bits))),
            };
            alike.map(|alike| alike[0])
        })
    }
}
