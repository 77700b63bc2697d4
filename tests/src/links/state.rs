//! What is broken in a topology at one moment. It is kept from the steps alone, so that what the
//! checker expects owes nothing to the simulator or the speakers.

use std::collections::{BTreeMap, BTreeSet};

use bgp_rib::sim::Cut;

use super::{Link, Topology, Version};

#[derive(Default)]
pub(crate) struct State {
    /// By link and router.
    pub(super) cuts: BTreeMap<(u8, u8), Cut>,
    /// The addresses that are missing, by link and router.
    pub(super) removed: BTreeSet<(u8, u8, Version)>,
    /// The routers that forward with no speaker.
    pub(super) crashed: BTreeSet<u8>,
    pub(super) powered_off: BTreeSet<u8>,
    pub(super) anycast: BTreeSet<u8>,
}

impl State {
    pub(crate) fn has_power(&self, router: u8) -> bool {
        !self.powered_off.contains(&router)
    }

    pub(crate) fn is_running(&self, router: u8) -> bool {
        self.has_power(router) && !self.crashed.contains(&router)
    }

    pub(crate) fn has_anycast(&self, router: u8) -> bool {
        self.anycast.contains(&router)
    }

    /// Whether a router is on a link, with every address that it should have there.
    pub(crate) fn is_intact(&self, link: &Link, router: u8) -> bool {
        let is_removed = |version| self.removed.contains(&(link.id, router, version));
        self.is_attached(link, router) && !Version::BOTH.into_iter().any(is_removed)
    }

    /// The sets of routers that interior links hold together. A domain that is whole is one.
    pub(crate) fn islands(&self, topology: &Topology) -> Vec<BTreeSet<u8>> {
        let powered = topology.routers.iter().filter(|router| self.has_power(router.id));
        let mut islands: Vec<_> = powered.map(|router| BTreeSet::from([router.id])).collect();
        for link in topology.links.iter().filter(|link| topology.is_interior(link)) {
            let attached =
                link.routers().filter(|router| self.is_attached(link, *router)).collect();
            let joined = islands.extract_if(.., |island| !island.is_disjoint(&attached));
            let joined: BTreeSet<_> = joined.flatten().collect();
            islands.extend((!joined.is_empty()).then_some(joined));
        }
        islands
    }

    fn is_attached(&self, link: &Link, router: u8) -> bool {
        self.has_power(router) && !self.cuts.contains_key(&(link.id, router))
    }
}
