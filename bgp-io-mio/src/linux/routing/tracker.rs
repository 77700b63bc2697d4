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
    /// What the speaker believes. It starts out as unreachable.
    costs: BTreeMap<IpAddr, Option<u32>>,
    new: BTreeSet<IpAddr>,
    sweep: Sweep<IpAddr>,
}

impl Tracker {
    pub(super) fn track(&mut self, address: IpAddr, wanted: bool) {
        if wanted {
            self.costs.insert(address, None);
            self.new.insert(address);
        } else {
            self.costs.remove(&address);
            self.new.remove(&address);
        }
    }

    pub(super) fn recheck(&mut self) {
        self.sweep.request();
    }

    pub(super) fn is_busy(&self) -> bool {
        !self.new.is_empty() || self.sweep.is_running()
    }

    pub(super) fn turn(&mut self, view: View<'_>, engine: &mut Engine) {
        let new = std::iter::from_fn(|| self.new.pop_first()).take(NEXT_HOPS_PER_TURN);
        for address in new.chain(self.sweep.next(&self.costs, NEXT_HOPS_PER_TURN)) {
            let cost = view.foreign.resolve(address, view.interfaces).map(|resolved| resolved.cost);
            if self.costs.insert(address, cost) != Some(cost) {
                crate::host::tell(engine, Command::SetNextHop { address, cost });
            }
        }
    }
}
