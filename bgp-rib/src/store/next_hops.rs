//! Interned next hops, with what the driver has said about reaching them.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;
use std::sync::Arc;

use bgp_wire::NextHop;
use slab::Slab;
use smallvec::SmallVec;

use crate::api::Action;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct NextHopId(pub(crate) u32);

pub(crate) struct Hop {
    pub(crate) value: NextHop,
    /// The interface of its link-local address.
    pub(crate) interface: Option<Arc<str>>,
    tracked: bool,
    /// `None` is unreachable.
    cost: Option<u32>,
    references: u32,
}

#[derive(Default)]
pub(crate) struct NextHops {
    hops: Slab<Hop>,
    by_address: BTreeMap<IpAddr, SmallVec<[u32; 2]>>,
    /// Requests to start and stop tracking, for the driver.
    pub(crate) requests: Vec<Action>,
    /// The tracked addresses of which the driver has said nothing yet.
    pub(crate) unanswered: BTreeSet<IpAddr>,
}

impl NextHopId {
    /// Ourselves: the address depends on the session that the path is sent on.
    pub(crate) const OWN: Self = Self(u32::MAX);
}

impl NextHops {
    pub(crate) fn len(&self) -> usize {
        self.hops.len()
    }

    pub(crate) fn get(&self, id: NextHopId) -> Option<&Hop> {
        self.hops.get(id.0 as usize)
    }

    /// The interior cost (RFC 4271 §9.1.2.2 e), or `None` if the next hop is unreachable.
    #[inline]
    pub(crate) fn cost(&self, id: NextHopId) -> Option<u32> {
        self.get(id).map_or(Some(0), |hop| hop.cost)
    }

    /// Finds or adds a next hop, for a set that the caller interns at once.
    pub(crate) fn intern(
        &mut self,
        value: NextHop,
        interface: Option<&Arc<str>>,
        track: bool,
    ) -> NextHopId {
        let interface = interface.filter(|_| value.link_local().is_some());
        // A link-local address is on its interface, so there is nothing to look up.
        let tracked = track && interface.is_none();
        let address = value.address();
        let ids = self.by_address.entry(address).or_default();
        let mut known_cost = None;
        for &id in ids.iter() {
            let hop = &self.hops[id as usize];
            if (hop.value, hop.interface.as_ref(), hop.tracked) == (value, interface, tracked) {
                return NextHopId(id);
            }
            known_cost = known_cost.or(hop.tracked.then_some(hop.cost));
        }
        if tracked && known_cost.is_none() {
            self.requests.push(Action::Track { address });
            self.unanswered.insert(address);
        }
        let cost = if tracked { known_cost.flatten() } else { Some(0) };
        let hop = Hop { value, interface: interface.cloned(), tracked, cost, references: 0 };
        let id = self.hops.insert(hop) as u32;
        ids.push(id);
        NextHopId(id)
    }

    /// Records the driver's answer, and returns the next hops that it changes.
    pub(crate) fn set_cost(&mut self, address: IpAddr, cost: Option<u32>) -> Vec<NextHopId> {
        self.unanswered.remove(&address);
        let mut changed = Vec::new();
        for &id in self.by_address.get(&address).into_iter().flatten() {
            let hop = &mut self.hops[id as usize];
            if hop.tracked && std::mem::replace(&mut hop.cost, cost) != cost {
                changed.push(NextHopId(id));
            }
        }
        changed
    }

    pub(super) fn retain(&mut self, id: NextHopId) {
        if let Some(hop) = self.hops.get_mut(id.0 as usize) {
            hop.references += 1;
        }
    }

    pub(super) fn release(&mut self, id: NextHopId) {
        let Some(hop) = self.hops.get_mut(id.0 as usize) else { return };
        hop.references -= 1;
        if hop.references > 0 {
            return;
        }
        let hop = self.hops.remove(id.0 as usize);
        let address = hop.value.address();
        let ids = self.by_address.get_mut(&address).expect("a next hop is indexed");
        ids.retain(|other| *other != id.0);
        if hop.tracked && !ids.iter().any(|&other| self.hops[other as usize].tracked) {
            self.requests.push(Action::Untrack { address });
            self.unanswered.remove(&address);
        }
        if ids.is_empty() {
            self.by_address.remove(&address);
        }
    }
}
