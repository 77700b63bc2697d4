//! Interned next hops, with what the driver has said about reaching them.

use alloc::collections::{BTreeMap, BTreeSet};
use alloc::sync::Arc;
use alloc::vec::Vec;
use core::net::IpAddr;

use bgp_wire::{Family, NextHop};
use slab::Slab;

use crate::api::Action;
use crate::families::has_next_hop;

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
    index: BTreeMap<Key, u32>,
    /// Requests to start and stop tracking, for the driver.
    requests: Vec<Action>,
    /// The tracked addresses of which the driver has said nothing yet.
    unanswered: BTreeSet<IpAddr>,
}

/// The address, whether it is tracked, the whole value and the interface. A peer can give any number
/// of values for one address, which this order keeps side by side.
type Key = (IpAddr, bool, Option<NextHop>, Option<Arc<str>>);

impl NextHopId {
    /// Ourselves: the address depends on the session that the path is sent on.
    pub(crate) const OWN: Self = Self(u32::MAX);
    /// The route's family has no next hops. Such a route is always reachable.
    pub(crate) const ABSENT: Self = Self(u32::MAX - 1);

    /// What a route of this family has where no address is given.
    pub(crate) fn implied(family: Family) -> Self {
        if has_next_hop(family) { Self::OWN } else { Self::ABSENT }
    }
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
        let key = (address, tracked, Some(value), interface.cloned());
        if let Some(&id) = self.index.get(&key) {
            return NextHopId(id);
        }
        let known_cost = self.tracked(address).next().map(|id| self.hops[id.0 as usize].cost);
        if tracked && known_cost.is_none() {
            self.requests.push(Action::Track { address });
            self.unanswered.insert(address);
        }
        let cost = if tracked { known_cost.flatten() } else { Some(0) };
        let hop = Hop { value, interface: interface.cloned(), tracked, cost, references: 0 };
        let id = self.hops.insert(hop) as u32;
        self.index.insert(key, id);
        NextHopId(id)
    }

    pub(crate) fn take_requests(&mut self) -> impl Iterator<Item = Action> {
        self.requests.drain(..)
    }

    pub(crate) fn awaits_answers(&self) -> bool {
        !self.unanswered.is_empty()
    }

    pub(crate) fn is_tracked(&self, address: IpAddr) -> bool {
        self.tracked(address).next().is_some()
    }

    /// Records the driver's answer, and returns the next hops that it changes.
    pub(crate) fn set_cost(&mut self, address: IpAddr, cost: Option<u32>) -> Vec<NextHopId> {
        self.unanswered.remove(&address);
        let mut changed: Vec<_> = self.tracked(address).collect();
        changed.retain(|id| core::mem::replace(&mut self.hops[id.0 as usize].cost, cost) != cost);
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
        self.index.remove(&(address, hop.tracked, Some(hop.value), hop.interface));
        if hop.tracked && !self.is_tracked(address) {
            self.requests.push(Action::Untrack { address });
            self.unanswered.remove(&address);
        }
    }

    fn tracked(&self, address: IpAddr) -> impl Iterator<Item = NextHopId> {
        let from_first = self.index.range((address, true, None, None)..);
        from_first.take_while(move |(key, _)| key.0 == address).map(|(_, &id)| NextHopId(id))
    }
}
