//! The outbound route filter of RFC 4684: the route target memberships of one peer.

use std::collections::btree_map::Entry;
use std::collections::{BTreeMap, BTreeSet};

use bgp_wire::{RouteTarget, RtMembership};

use crate::table::{TargetBytes, masked};

/// Memberships by the length and the bits of their target. The origin AS plays no part.
#[derive(Default)]
pub(crate) struct Memberships(BTreeMap<u8, OfOneLength>);

/// Any number of origins may ask for one target, and this order keeps them side by side.
type OfOneLength = BTreeSet<(TargetBytes, RtMembership)>;

impl Memberships {
    pub(crate) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Returns whether the filter now lets more through.
    pub(crate) fn insert(&mut self, membership: RtMembership) -> bool {
        let (bytes, bits) = membership.target_prefix();
        let (of_length, target) = (self.0.entry(bits).or_default(), masked(bytes, bits));
        let is_new = first_for(of_length, target).is_none();
        of_length.insert((target, membership));
        is_new
    }

    /// Returns whether the filter now lets less through.
    pub(crate) fn remove(&mut self, membership: RtMembership) -> bool {
        let (bytes, bits) = membership.target_prefix();
        let Entry::Occupied(mut of_length) = self.0.entry(bits) else { return false };
        let target = masked(bytes, bits);
        let was_last = of_length.get_mut().remove(&(target, membership))
            && first_for(of_length.get(), target).is_none();
        if of_length.get().is_empty() {
            of_length.remove();
        }
        was_last
    }

    /// The longest membership that is a prefix of one of the targets, of either size. One with no
    /// target bits matches every route.
    pub(crate) fn find(&self, targets: &[RouteTarget]) -> Option<RtMembership> {
        self.0.iter().rev().find_map(|(&bits, prefixes)| {
            let mut long_enough =
                targets.iter().filter(|target| target.as_bytes().len() * 8 >= bits.into());
            match bits {
                0 => prefixes.first().map(|&(_, membership)| membership),
                _ => long_enough
                    .find_map(|target| first_for(prefixes, masked(target.as_bytes(), bits))),
            }
        })
    }
}

fn first_for(memberships: &OfOneLength, target: TargetBytes) -> Option<RtMembership> {
    let &(found, membership) = memberships.range((target, RtMembership::DEFAULT)..).next()?;
    (found == target).then_some(membership)
}
