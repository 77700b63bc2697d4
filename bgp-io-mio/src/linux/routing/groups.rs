//! The sets of BGP next hops in use, and the kernel hops that each comes to. A million routes
//! share a few of them, so a change in the network is worked out per set and not per route.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;
use std::sync::Arc;

use bgp_rib::Gateway;
use ipnet::IpNet;

use super::View;
use super::route::Hop;
use super::sweep::Sweep;

/// Each BGP next hop may be reached over several interior paths.
const MAX_HOPS: usize = 64;
const GROUPS_PER_TURN: usize = 64;

/// A thin pointer, since every route has one.
pub(super) type Hops = Arc<Vec<Hop>>;

#[derive(Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Group {
    for_ipv4: bool,
    gateways: Vec<Gateway>,
}

#[derive(Default)]
pub(super) struct Groups {
    resolved: BTreeMap<Arc<Group>, Hops>,
    /// The hops of the routes that a scan found in the kernel.
    found: BTreeSet<Hops>,
    sweep: Sweep<Arc<Group>>,
    /// Unused groups are dropped when there are this many.
    collect_at: usize,
}

impl Groups {
    pub(super) fn intern(
        &mut self,
        prefix: IpNet,
        gateways: Vec<Gateway>,
        view: View<'_>,
    ) -> Arc<Group> {
        let group = Group { for_ipv4: prefix.addr().is_ipv4(), gateways };
        if let Some((known, _)) = self.resolved.get_key_value(&group) {
            return known.clone();
        }
        if self.resolved.len() >= self.collect_at {
            self.resolved.retain(|group, _| Arc::strong_count(group) > 1);
            self.collect_at = 2 * self.resolved.len() + 16;
        }
        let group = Arc::new(group);
        self.resolved.insert(group.clone(), Arc::new(group.resolve(view)));
        group
    }

    /// `None` if no gateway of the group can be reached.
    pub(super) fn hops(&self, group: &Group) -> Option<&Hops> {
        self.resolved.get(group).filter(|hops| !hops.is_empty())
    }

    pub(super) fn share(&mut self, hops: Vec<Hop>) -> Hops {
        self.found.get(&hops).cloned().unwrap_or_else(|| {
            let hops = Arc::new(hops);
            self.found.insert(hops.clone());
            hops
        })
    }

    pub(super) fn end_scan(&mut self) {
        self.found.clear();
    }

    pub(super) fn recheck(&mut self) {
        self.sweep.request();
    }

    pub(super) fn is_busy(&self) -> bool {
        self.sweep.is_running()
    }

    /// Resolves some groups again, and says whether the hops of any have changed.
    pub(super) fn turn(&mut self, view: View<'_>) -> bool {
        let mut changed = false;
        for group in self.sweep.next(&self.resolved, GROUPS_PER_TURN) {
            let hops = group.resolve(view);
            if *self.resolved[&group] != hops {
                self.resolved.insert(group, Arc::new(hops));
                changed = true;
            }
        }
        changed
    }
}

impl Group {
    fn resolve(&self, View { foreign, interfaces }: View<'_>) -> Vec<Hop> {
        let mut hops = BTreeSet::new();
        for gateway in &self.gateways {
            match &gateway.interface {
                Some(name) => {
                    let interface = interfaces.index(name).filter(|&index| interfaces.is_up(index));
                    hops.extend(interface.map(|interface| Hop {
                        interface,
                        gateway: Some(gateway.address),
                        onlink: false,
                    }));
                }
                None => hops.extend(
                    foreign.resolve(gateway.address, interfaces).into_iter().flat_map(|it| it.hops),
                ),
            }
        }
        // Linux has IPv4 routes via IPv6 gateways, but not the reverse.
        let is_possible = |hop: &Hop| self.for_ipv4 || matches!(hop.gateway, Some(IpAddr::V6(_)));
        hops.into_iter().filter(is_possible).take(MAX_HOPS).collect()
    }
}
