//! Session identifiers (draft-ietf-idr-bgp-multisession-04 §2).
//!
//! An identifier is the set of capability values in an OPEN whose codes are listed in capability
//! 68. Nothing here depends on which codes those are, but configuration offers only families.

use alloc::collections::BTreeSet;
use alloc::vec;
use alloc::vec::Vec;

use bgp_wire::{Capability, FamilySet, MultisessionCapability, Open};
use bytes::BytesMut;

/// The codes by which we tell sessions apart.
pub(super) const OURS: [u8; 1] = [Capability::MULTIPROTOCOL];

#[derive(Debug)]
pub(super) struct SessionId(BTreeSet<Capability>);

impl SessionId {
    pub(super) fn of_open(open: &Open, codes: &[u8]) -> Self {
        let listed =
            open.capabilities.iter().filter(|capability| codes.contains(&capability.code()));
        Self(listed.cloned().collect())
    }

    pub(super) fn of_families(families: &FamilySet) -> Self {
        Self(families.iter().map(Capability::Multiprotocol).collect())
    }

    /// They share a value, and neither holds the other.
    pub(super) fn conflicts_with(&self, other: &Self) -> bool {
        !self.0.is_disjoint(&other.0) && !self.0.is_subset(&other.0) && !other.0.is_subset(&self.0)
    }

    /// As capabilities, for the data of a NOTIFICATION.
    pub(super) fn encode(&self) -> Vec<u8> {
        let mut data = BytesMut::new();
        self.0.iter().for_each(|capability| capability.encode(&mut data));
        data.into()
    }
}

/// The codes that `capability` lists, ascending. Its own does not count (§3), and none at all
/// means families.
pub(super) fn codes(capability: &MultisessionCapability) -> Vec<u8> {
    let mut codes: BTreeSet<u8> = capability.identifier.iter().copied().collect();
    codes.remove(&Capability::MULTISESSION);
    if codes.is_empty() { vec![Capability::MULTIPROTOCOL] } else { codes.into_iter().collect() }
}
