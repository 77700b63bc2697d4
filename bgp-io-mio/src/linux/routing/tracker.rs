//! Telling the speaker which next hops are reachable, and at what cost.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;

use bgp_rib::Command;

use super::View;
use super::sweep::Sweep;
use crate::engine::Engine;

const NEXT_HOPS_PER_TURN: usize = 128;

#[derive(Default)]
pub(super) struct Tracker {
    /// What the speaker was told.
    costs: BTreeMap<IpAddr, Option<u32>>,
    /// Those that it has yet to be told of.
    new: BTreeSet<IpAddr>,
    sweep: Sweep<IpAddr>,
}

impl Tracker {
    pub(super) fn track(&mut self, address: IpAddr, wanted: bool) {
        if wanted {
            self.new.insert(address);
        } else {
            self.new.remove(&address);
        }
        self.costs.remove(&address);
    }

    pub(super) fn recheck(&mut self) {
        self.sweep.request();
    }

    pub(super) fn is_busy(&self) -> bool {
        !self.new.is_empty() || self.sweep.is_running()
    }

    /// Says whether the speaker heard of a next hop for the first time.
    pub(super) fn turn(&mut self, view: View<'_>, engine: &mut Engine) -> bool {
        let any_new = !self.new.is_empty();
        let new = std::iter::from_fn(|| self.new.pop_first()).take(NEXT_HOPS_PER_TURN);
        for address in new.chain(self.sweep.next(&self.costs, NEXT_HOPS_PER_TURN)) {
            let cost = view.foreign.resolve(address, view.interfaces).map(|resolved| resolved.cost);
            if self.costs.insert(address, cost) != Some(cost) {
                crate::host::tell(engine, Command::set_next_hop(address, cost));
            }
        }
        any_new
    }
}
