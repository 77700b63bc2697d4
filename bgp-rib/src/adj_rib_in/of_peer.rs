//! The Adj-RIBs-In of one peer, one for each family.

use alloc::vec::Vec;

use bgp_wire::Family;

use super::family::AdjRibIn;
use crate::peer_id::PerPeer;
use crate::rib::Rib;

/// Those of all peers.
pub(crate) type Imports = PerPeer<AdjRibsIn>;

/// The RTC families come first, and so they are sent first: our memberships decide which VPN routes
/// the peer sends us.
#[derive(Default)]
pub(crate) struct AdjRibsIn(Vec<AdjRibIn>);

impl AdjRibsIn {
    #[inline]
    pub(crate) fn all(&self) -> &[AdjRibIn] {
        &self.0
    }

    pub(crate) fn all_mut(&mut self) -> &mut [AdjRibIn] {
        &mut self.0
    }

    #[inline]
    pub(crate) fn get(&self, family: Family) -> Option<&AdjRibIn> {
        self.0.iter().find(|rib_in| rib_in.family() == family)
    }

    pub(crate) fn get_mut(&mut self, family: Family) -> Option<&mut AdjRibIn> {
        self.0.iter_mut().find(|rib_in| rib_in.family() == family)
    }

    /// Adds one whose family is not there.
    pub(crate) fn insert(&mut self, new: AdjRibIn) {
        let order = |rib_in: &AdjRibIn| (!rib_in.family().is_rtc(), rib_in.family().index());
        // Most peers have one or two families, and a vector would make room for four.
        self.0.reserve_exact(1);
        self.0.insert(self.0.partition_point(|other| order(other) < order(&new)), new);
    }

    /// Takes one out, with its routes left in the table.
    pub(crate) fn take(&mut self, family: Family) -> Option<AdjRibIn> {
        let position = self.0.iter().position(|rib_in| rib_in.family() == family)?;
        Some(self.0.remove(position))
    }

    /// Drops those without a session that `which` chooses, and their routes.
    pub(crate) fn drop_idle(&mut self, rib: &mut Rib, which: impl Fn(&AdjRibIn) -> bool) {
        for mut idle in self.0.extract_if(.., |rib_in| !rib_in.is_up() && which(rib_in)) {
            idle.flush_all(rib);
        }
    }
}
