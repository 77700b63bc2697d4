//! Next hop tracking (RFC 4271 §9.1.2.1): the driver says what is reachable, and at what cost.

use std::net::IpAddr;
use std::time::Duration;

use bgp_wire::Family;

use super::Speaker;
use crate::rib::WalkKind;

/// The longest that output waits for the driver's answers.
const ANSWER_WAIT: Duration = Duration::from_secs(1);

impl Speaker {
    pub(super) fn set_next_hop(&mut self, address: IpAddr, cost: Option<u32>) {
        let tables = [Family::IPV4_UNICAST, Family::IPV6_UNICAST].map(|family| family.index());
        for next_hop in self.rib.store.next_hops.set_cost(address, cost) {
            for &id in tables.iter().flatten() {
                self.rib.start_walk(id, WalkKind::Reselect, next_hop.0);
            }
        }
    }

    /// A new next hop counts as unreachable until the driver has answered. If output went on
    /// meanwhile, a route that only moves to it would be withdrawn and announced again.
    pub(super) fn review_next_hop_wait(&mut self) {
        if !self.rib.store.next_hops.unanswered.is_empty() {
            self.next_hop_wait.get_or_insert(self.now + ANSWER_WAIT);
        } else if self.next_hop_wait.is_some() && !self.rib.is_walking(WalkKind::Reselect) {
            self.next_hop_wait = None;
            self.peers.iter().for_each(|(index, _)| _ = self.touched.insert(index as u32));
        }
    }
}
