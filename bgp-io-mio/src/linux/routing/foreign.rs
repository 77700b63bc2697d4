//! A copy of the routes that are not ours, in our table and the main one. It resolves next hops,
//! and says which prefixes we must leave alone.
//!
//! Asking the kernel instead would resolve a next hop through our own routes, even through the
//! very route that has it.

use std::collections::BTreeMap;
use std::net::IpAddr;

use ipnet::IpNet;

use super::Epoch;
use super::route::{Hop, Route};
use crate::host::interfaces::Interfaces;

pub(super) const MAIN_TABLE: u32 = libc::RT_TABLE_MAIN as u32;

/// It holds hops rather than routes, because the kernel adds and removes IPv6 hops one at a time.
#[derive(Default)]
pub(super) struct Foreign(BTreeMap<Key, Epoch>);

/// For one prefix, the preferred route sorts first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Key {
    prefix: IpNet,
    in_main: bool,
    metric: u32,
    hop: Option<Hop>,
}

#[derive(Debug, PartialEq, Eq)]
pub(super) struct Resolved {
    pub(super) cost: u32,
    /// Not empty, and each has a gateway.
    pub(super) hops: Vec<Hop>,
}

impl Foreign {
    pub(super) fn add(&mut self, route: &Route, epoch: Epoch) {
        self.0.extend(keys(route).map(|key| (key, epoch)));
    }

    pub(super) fn remove(&mut self, route: &Route) {
        keys(route).for_each(|key| _ = self.0.remove(&key));
    }

    /// Removes what `route` takes the place of.
    pub(super) fn displace(&mut self, route: &Route) {
        let place = (route.table == MAIN_TABLE, route.metric);
        let old: Vec<_> =
            self.at(route.prefix).filter(|key| (key.in_main, key.metric) == place).collect();
        old.iter().for_each(|key| _ = self.0.remove(key));
    }

    /// Removes what the scan of `epoch` did not find.
    pub(super) fn expire(&mut self, epoch: Epoch, may_be_missed: impl Fn(IpNet) -> bool) {
        self.0.retain(|key, seen| *seen == epoch || may_be_missed(key.prefix));
    }

    /// Whether a route of ours in this place would displace another protocol's.
    pub(super) fn occupies(&self, prefix: IpNet, table: u32, metric: u32) -> bool {
        self.at(prefix).any(|key| (key.in_main, key.metric) == (table == MAIN_TABLE, metric))
    }

    /// The longest match through an interface that is up. The default route does not count, since
    /// it would make every next hop reachable.
    pub(super) fn resolve(&self, address: IpAddr, interfaces: &Interfaces) -> Option<Resolved> {
        let prefixes = std::iter::successors(Some(IpNet::from(address)), IpNet::supernet);
        let usable = |prefix| {
            self.at(prefix).filter(|key| key.hop.is_none_or(|hop| interfaces.is_up(hop.interface)))
        };
        let best = prefixes
            .take_while(|prefix| prefix.prefix_len() > 0)
            .find_map(|prefix| usable(prefix).next())?;
        let equal = usable(best.prefix)
            .filter(|key| (key.in_main, key.metric) == (best.in_main, best.metric));
        let hops = equal
            .filter_map(|key| key.hop)
            .map(|hop| Hop { gateway: hop.gateway.or(Some(address)), ..hop });
        // A connected subnet costs nothing, whatever metric its route has.
        let cost = best.hop?.gateway.map_or(0, |_| best.metric);
        Some(Resolved { cost, hops: hops.collect() })
    }

    fn at(&self, prefix: IpNet) -> impl Iterator<Item = Key> {
        let first = Key { prefix, in_main: false, metric: 0, hop: None };
        self.0.range(first..).map(|(key, _)| *key).take_while(move |key| key.prefix == prefix)
    }
}

fn keys(route: &Route) -> impl Iterator<Item = Key> {
    let hops = route.hops.iter().copied().map(Some).chain(route.hops.is_empty().then_some(None));
    hops.map(|hop| Key {
        prefix: route.prefix,
        in_main: route.table == MAIN_TABLE,
        metric: route.metric,
        hop,
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn hop(interface: u32, gateway: &str) -> Hop {
        Hop { interface, gateway: gateway.parse().ok(), onlink: false }
    }

    fn route(prefix: &str, metric: u32, hops: &[Hop]) -> Route {
        Route {
            prefix: prefix.parse().unwrap(),
            table: MAIN_TABLE,
            protocol: 4,
            metric,
            hops: hops.into(),
        }
    }

    #[test]
    fn a_next_hop_takes_the_longest_and_then_cheapest_route_that_is_up() {
        let (left, right) = (hop(1, "192.0.2.9"), hop(2, "198.51.100.9"));
        let mut foreign = Foreign::default();
        for route in [
            route("0.0.0.0/0", 0, &[left]),
            route("192.0.2.0/24", 100, &[hop(1, "")]),
            route("10.0.0.0/8", 7, &[left, right]),
            route("10.1.0.0/16", 5, &[right]),
            route("10.1.0.0/16", 9, &[left]),
            route("10.2.0.0/16", 0, &[]),
        ] {
            foreign.add(&route, 0);
        }
        let resolve = |address: &str, up: &[u32]| {
            foreign
                .resolve(address.parse().unwrap(), &Interfaces::up(up))
                .map(|it| (it.cost, it.hops))
        };
        assert_eq!(resolve("192.0.2.9", &[1, 2]), Some((0, vec![left])));
        assert_eq!(resolve("10.9.0.1", &[1, 2]), Some((7, vec![left, right])));
        assert_eq!(resolve("10.1.0.1", &[1, 2]), Some((5, vec![right])));
        assert_eq!(resolve("10.1.0.1", &[1]), Some((9, vec![left])));
        assert_eq!(resolve("10.2.0.1", &[1, 2]), None, "a black hole");
        assert_eq!(resolve("203.0.113.1", &[1, 2]), None, "only the default route");
    }
}
