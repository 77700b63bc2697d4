//! Which next hops are reachable, and at what cost (RFC 4271 §9.1.2.1). The host finds that out, and
//! here the decision follows it.

use alloc::collections::BTreeMap;
use alloc::vec::Vec;
use core::net::IpAddr;

use bgp_wire::{Family, Safi};
use ipnet::IpNet;

use super::store::{Hop, HopChange, NextHopId};
use super::table::Slot;
use super::walk::WalkKind;
use super::{Rib, TableId};
use crate::api::Action;

impl Rib {
    /// The global unicast table that holds the routes to an address.
    pub(crate) fn unicast_table(address: IpAddr) -> TableId {
        let family = if address.is_ipv4() { Family::IPV4_UNICAST } else { Family::IPV6_UNICAST };
        family.index().expect("the unicast families are known")
    }

    pub(crate) fn hop(&self, id: NextHopId) -> Option<&Hop> {
        self.store.next_hops.get(id)
    }

    /// How many accepted paths each tracked next hop has.
    pub(crate) fn paths_by_next_hop(&self) -> BTreeMap<NextHopId, u64> {
        let mut paths = BTreeMap::new();
        for (&id, count) in self.store.sources.iter().flat_map(|source| &source.tracked) {
            *paths.entry(id).or_default() += count;
        }
        paths
    }

    /// Takes the driver's answer for an address: the cost, or `None` if it is unreachable. Returns
    /// `false` if the driver was not asked about it.
    pub(crate) fn take_answer(&mut self, address: IpAddr, cost: Option<u32>) -> bool {
        let asked: Vec<_> = self.store.next_hops.asked_of_driver(address).collect();
        for &id in &asked {
            self.set_cost(id, cost, false);
        }
        !asked.is_empty()
    }

    /// Takes the cost to a next hop, or `None` if it is unreachable, and selects again over the next
    /// slices. If it `has_moved` to other gateways, forwarding planes hear of its routes in any case.
    pub(crate) fn set_cost(&mut self, id: NextHopId, cost: Option<u32>, has_moved: bool) {
        if !self.store.next_hops.set_cost(id, cost) && !has_moved {
            return;
        }
        for table in 0..self.tables.len() {
            let family = self.tables[table].family;
            if family.safi == Safi::UNICAST || self.tracks_vpn_next_hops && !family.is_rtc() {
                self.start_walk(table, WalkKind::Reselect, id.0);
            }
        }
    }

    /// Records whether a next hop resolves through a route that has no AIGP metric. If that is news,
    /// the caller must report the next hop as moved.
    pub(crate) fn set_unknown_distance(&mut self, id: NextHopId, is_unknown: bool) -> bool {
        self.store.next_hops.set_unknown_distance(id, is_unknown)
    }

    /// Records whether a next hop resolves through a destination, whose own paths with that next hop
    /// then take no part in the decision.
    pub(crate) fn set_looping(
        &mut self,
        (table, slot): (TableId, Slot),
        id: NextHopId,
        loops: bool,
    ) {
        self.touch(table);
        self.tables[table].set_looping(&self.store, slot, id, loops);
    }

    /// Has the forwarding planes look at a prefix again, though its paths are the same.
    pub(crate) fn mark_forwarding(&mut self, prefix: IpNet) {
        let table = Self::unicast_table(prefix.addr());
        if let Some(slot) = self.view(table).find_prefix(prefix) {
            self.tables[table].mark_forwarding(slot);
        }
    }

    /// The requests to the driver to start and stop tracking that have arisen since the last call.
    pub(crate) fn take_tracking_requests(&mut self) -> impl Iterator<Item = Action> {
        self.store.next_hops.take_requests()
    }

    /// The same for the next hops that the speaker resolves itself, in order.
    pub(crate) fn take_hop_changes(&mut self) -> Vec<HopChange> {
        self.store.next_hops.take_changes()
    }

    /// Whether some tracked next hop has not been given a cost yet.
    pub(crate) fn awaits_next_hops(&self) -> bool {
        self.store.next_hops.awaits_answers()
    }

    /// Whether the decision has yet to follow a next hop's new cost.
    pub(crate) fn is_reselecting(&self) -> bool {
        self.is_walking(WalkKind::Reselect)
    }
}
