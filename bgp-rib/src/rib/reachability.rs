//! Which next hops are reachable, and at what cost (RFC 4271 §9.1.2.1).

use core::net::IpAddr;

use bgp_wire::Family;

use super::Rib;
use super::walk::WalkKind;
use crate::api::Action;

impl Rib {
    /// Takes the cost to a next hop, or `None` if it is unreachable, and selects again over the
    /// next slices. Returns `false` if the next hop is not tracked.
    pub(crate) fn set_next_hop_cost(&mut self, address: IpAddr, cost: Option<u32>) -> bool {
        let tables = [Family::IPV4_UNICAST, Family::IPV6_UNICAST].map(|family| family.index());
        for next_hop in self.store.next_hops.set_cost(address, cost) {
            for &id in tables.iter().flatten() {
                self.start_walk(id, WalkKind::Reselect, next_hop.0);
            }
        }
        self.store.next_hops.is_tracked(address)
    }

    /// The requests to start and stop tracking that have arisen since the last call.
    pub(crate) fn take_tracking_requests(&mut self) -> impl Iterator<Item = Action> {
        self.store.next_hops.take_requests()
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
