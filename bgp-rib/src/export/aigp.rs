//! The accumulated IGP metric that a peer is sent (RFC 7311 §3.4.3).

use bgp_wire::{AttributesBuf, NextHop};

use super::outgoing::Outgoing;
use crate::rib::Hop;

/// The increase "MUST" not be zero, also across a link on which no IGP runs.
const LEAST_INCREASE: u32 = 1;

/// Adds our distance from the route's own next hop, if the peer is sent another.
pub(super) fn accumulate(route: Outgoing<'_>, sent: NextHop, out: &mut AttributesBuf) {
    let Some(metric) = route.stored.aigp().and(out.view().aigp()) else { return };
    if route.changes_next_hop(sent) {
        // Without a distance the sum would be too low, so the attribute goes (step 6).
        let distance = route.stored.hop().map_or(Some(0), Hop::distance);
        out.set_aigp(distance.map(|it| metric.saturating_add(it.max(LEAST_INCREASE).into())));
    }
}
