//! Interned next hops, with what is known about reaching them.

use alloc::collections::{BTreeMap, BTreeSet};
use alloc::sync::Arc;
use alloc::vec::Vec;
use core::net::IpAddr;

use bgp_wire::{Family, NextHop};
use slab::Slab;

use crate::api::Action;
use crate::families::has_next_hop;
use crate::tracking::{Reach, Tracking};

/// The handle of an interned next hop.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct NextHopId(pub(in crate::rib) u32);

pub(crate) struct Hop {
    pub(crate) value: NextHop,
    /// The interface of its link-local address.
    pub(crate) interface: Option<Arc<str>>,
    pub(crate) tracking: Option<Tracking>,
    /// The cost that the decision uses. `None` is unreachable.
    cost: Option<u32>,
    /// It resolves through a learned route without an AIGP metric, so its cost is not the distance.
    has_unknown_distance: bool,
    references: u32,
}

/// A next hop that the speaker resolves itself has come or gone.
#[derive(Clone, Copy)]
pub(crate) enum HopChange {
    Added(NextHopId),
    Removed(NextHopId),
}

#[derive(Default)]
pub(crate) struct NextHops {
    hops: Slab<Hop>,
    index: BTreeMap<Key, u32>,
    /// Requests to start and stop tracking, for the driver.
    requests: Vec<Action>,
    changes: Vec<HopChange>,
    /// Those that count as unreachable only because nothing is known of them yet.
    unanswered: BTreeSet<NextHopId>,
}

/// The address, its tracking, the whole value and the interface. A peer can give any number of
/// values for one address, which this order keeps side by side.
type Key = (IpAddr, Option<Tracking>, Option<NextHop>, Option<Arc<str>>);

impl NextHopId {
    /// Ourselves: the address depends on the session that the path is sent on.
    pub(crate) const OWN: Self = Self(u32::MAX);
    /// The route's family has no next hops. Such a route is always reachable.
    pub(crate) const ABSENT: Self = Self(u32::MAX - 1);
    /// The lowest handle, to start a range with.
    pub(crate) const FIRST: Self = Self(0);

    /// What a route of this family has where no address is given.
    pub(crate) fn implied(family: Family) -> Self {
        if has_next_hop(family) { Self::OWN } else { Self::ABSENT }
    }
}

impl Hop {
    /// The address to forward to, and its interface if it is link-local.
    pub(crate) fn gateway(&self) -> (IpAddr, Option<&Arc<str>>) {
        match (self.value.link_local(), &self.interface) {
            (Some(address), Some(name)) => (address.into(), Some(name)),
            _ => (self.value.address(), None),
        }
    }

    /// The cost that the decision uses, or `None` if it is unreachable.
    pub(crate) fn cost(&self) -> Option<u32> {
        self.cost
    }

    /// What an AIGP metric grows by on the way to it, if that is known (RFC 7311 §3.4.3).
    pub(crate) fn distance(&self) -> Option<u32> {
        self.cost.filter(|_| !self.has_unknown_distance)
    }
}

impl NextHops {
    pub(crate) fn len(&self) -> usize {
        self.hops.len()
    }

    #[inline]
    pub(crate) fn get(&self, id: NextHopId) -> Option<&Hop> {
        self.hops.get(id.0 as usize)
    }

    /// The interior cost (RFC 4271 §9.1.2.2 e), or `None` if the next hop is unreachable.
    #[inline]
    pub(crate) fn cost(&self, id: NextHopId) -> Option<u32> {
        self.get(id).map_or(Some(0), |hop| hop.cost)
    }

    pub(crate) fn is_known_unreachable(&self, id: NextHopId) -> bool {
        self.cost(id).is_none() && !self.unanswered.contains(&id)
    }

    /// Finds or adds a next hop, for a set that the caller interns at once. `interface` is that of
    /// the session which it came on.
    pub(crate) fn intern(
        &mut self,
        value: NextHop,
        interface: Option<&Arc<str>>,
        tracking: Option<Tracking>,
    ) -> NextHopId {
        let (address, interface) =
            (value.address(), interface.filter(|_| value.link_local().is_some()));
        let key = (address, tracking, Some(value), interface.cloned());
        if let Some(&id) = self.index.get(&key) {
            return NextHopId(id);
        }
        let id = NextHopId(self.hops.vacant_key() as u32);
        let mut cost = Some(0);
        match tracking {
            None => {}
            Some(Tracking { reach: Reach::Driver, .. }) => {
                let alike = self.asked_of_driver(address).next();
                if alike.is_none() {
                    self.requests.push(Action::Track { address });
                }
                if alike.is_none_or(|alike| self.unanswered.contains(&alike)) {
                    self.unanswered.insert(id);
                }
                cost = alike.and_then(|alike| self.cost(alike));
            }
            Some(Tracking { reach, selects, .. }) => {
                self.changes.push(HopChange::Added(id));
                // One on the session's own link is nearly sure to work, so nothing waits for it.
                if selects && reach == Reach::Recursive {
                    self.unanswered.insert(id);
                    cost = None;
                }
            }
        }
        self.hops.insert(Hop {
            value,
            interface: interface.cloned(),
            tracking,
            cost,
            has_unknown_distance: false,
            references: 0,
        });
        self.index.insert(key, id.0);
        id
    }

    pub(crate) fn take_requests(&mut self) -> impl Iterator<Item = Action> {
        self.requests.drain(..)
    }

    pub(crate) fn take_changes(&mut self) -> Vec<HopChange> {
        core::mem::take(&mut self.changes)
    }

    pub(crate) fn awaits_answers(&self) -> bool {
        !self.unanswered.is_empty()
    }

    /// The next hops with this address that the driver has been asked about.
    pub(crate) fn asked_of_driver(&self, address: IpAddr) -> impl Iterator<Item = NextHopId> {
        let tracking = Some(Tracking::BY_DRIVER);
        let from_first = self.index.range((address, tracking, None, None)..);
        let alike = from_first.take_while(move |(key, _)| (key.0, key.1) == (address, tracking));
        alike.map(|(_, &id)| NextHopId(id))
    }

    /// Records what was found out about a next hop, and returns whether the decision must follow.
    pub(crate) fn set_cost(&mut self, id: NextHopId, cost: Option<u32>) -> bool {
        self.unanswered.remove(&id);
        let hop = &mut self.hops[id.0 as usize];
        hop.tracking.is_some_and(|tracking| tracking.selects)
            && core::mem::replace(&mut hop.cost, cost) != cost
    }

    /// Records whether the cost of a next hop leaves a part of the way out. Returns whether that is news.
    pub(crate) fn set_unknown_distance(&mut self, id: NextHopId, is_unknown: bool) -> bool {
        let hop = &mut self.hops[id.0 as usize];
        hop.tracking.is_some_and(|tracking| tracking.selects)
            && core::mem::replace(&mut hop.has_unknown_distance, is_unknown) != is_unknown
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
        self.index.remove(&(address, hop.tracking, Some(hop.value), hop.interface));
        self.unanswered.remove(&id);
        match hop.tracking.map(|tracking| tracking.reach) {
            None => {}
            Some(Reach::Driver) if self.asked_of_driver(address).next().is_some() => {}
            Some(Reach::Driver) => self.requests.push(Action::Untrack { address }),
            Some(_) => self.changes.push(HopChange::Removed(id)),
        }
    }
}
