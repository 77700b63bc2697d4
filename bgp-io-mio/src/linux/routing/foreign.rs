//! A copy of the routes that are not ours, in our table and the main one. The speaker resolves
//! next hops by them, and they say which prefixes we must leave alone.
//!
//! A route's *place* is its prefix, table and metric. A notification is exact while a place holds
//! one route. Where it holds several, the notification is applied as well as it can be, and the
//! caller is told to scan.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use ipnet::IpNet;
use netlink_packet_core::{NLM_F_APPEND, NLM_F_EXCL, NLM_F_REPLACE};

use super::Epoch;
use super::coverage::Coverage;
use super::route::{MAIN_TABLE, Route, Target};

#[derive(Default)]
pub(super) struct Foreign {
    /// For each prefix, the route that the kernel prefers comes first.
    routes: BTreeMap<IpNet, Vec<Known>>,
    /// The prefixes that have changed since the speaker was told of them.
    changed: BTreeSet<IpNet>,
}

struct Known {
    route: Route,
    seen: Epoch,
}

/// How well a notification told what has happened.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Outcome {
    Exact,
    NeedsScan,
}

impl Foreign {
    /// Takes a route from a scan, which gives those of a place in the kernel's order.
    pub(super) fn found(&mut self, route: Route, epoch: Epoch) {
        let routes = self.routes.entry(route.prefix).or_default();
        let place = place(routes, &route);
        let next = place.clone().find(|&at| routes[at].seen != epoch).unwrap_or(place.end);
        match place.clone().find(|&at| routes[at].route == route) {
            Some(at) if at <= next => routes[at].seen = epoch,
            known => {
                if let Some(at) = known {
                    routes.remove(at);
                }
                self.changed.insert(route.prefix);
                routes.reserve_exact(1);
                routes.insert(next, Known { route, seen: epoch });
            }
        }
    }

    /// Takes the notification of a new route, with the flags of its message.
    pub(super) fn add(&mut self, route: Route, flags: u16, epoch: Epoch) -> Outcome {
        self.changed.insert(route.prefix);
        let routes = self.routes.entry(route.prefix).or_default();
        let place = place(routes, &route);
        // IPv6 reports a hop that joins a route as the whole route.
        let is_superseded = |old: &Route| {
            let (hops, new) = (old.forwarding.hops(), route.forwarding.hops());
            let is_joined = route.is_ipv6() && hops.iter().all(|hop| new.contains(hop));
            *old == route || is_joined && !hops.is_empty()
        };
        let superseded = place.clone().find(|&at| is_superseded(&routes[at].route));
        let (gone, is_exact) = match superseded {
            _ if flags & NLM_F_EXCL != 0 || place.is_empty() => (place, true),
            _ if flags & NLM_F_REPLACE != 0 => (place.start..place.start + 1, place.len() == 1),
            Some(at) => (at..at + 1, place.len() == 1),
            None if flags & NLM_F_APPEND != 0 || route.is_ipv6() => (place.end..place.end, false),
            None => (place.start..place.start, false),
        };
        routes.reserve_exact(usize::from(gone.is_empty()));
        routes.splice(gone, [Known { route, seen: epoch }]);
        if is_exact { Outcome::Exact } else { Outcome::NeedsScan }
    }

    /// Takes the notification of a deleted route.
    pub(super) fn remove(&mut self, route: &Route) -> Outcome {
        let Some(routes) = self.routes.get_mut(&route.prefix) else { return Outcome::Exact };
        let place = place(routes, route);
        let mut is_exact = place.len() <= 1;
        let is_same = |old: &Route| {
            (old.protocol, &old.forwarding, old.details)
                == (route.protocol, &route.forwarding, route.details)
        };
        if let Some(at) = place.clone().find(|&at| is_same(&routes[at].route)) {
            routes.remove(at);
        } else if !place.is_empty() {
            // IPv6 deletes the hops of a route one at a time.
            let (gone, mut removed) = (route.forwarding.hops(), 0);
            for at in place.rev().filter(|_| route.is_ipv6()) {
                let Target::Hops(hops) = &mut routes[at].route.forwarding.target else { continue };
                removed += hops.extract_if(.., |hop| gone.contains(hop)).count();
                if hops.is_empty() {
                    routes.remove(at);
                }
            }
            is_exact &= removed > 0 && removed == gone.len();
        }
        if routes.is_empty() {
            self.routes.remove(&route.prefix);
        }
        self.changed.insert(route.prefix);
        if is_exact { Outcome::Exact } else { Outcome::NeedsScan }
    }

    /// Removes what a scan has shown to be gone, and what `is_followed` no longer holds for.
    /// `NeedsScan`: the scan did not find a route, but may have missed it.
    pub(super) fn expire(
        &mut self,
        coverage: &Coverage,
        is_followed: impl Fn(&Route) -> bool,
    ) -> Outcome {
        let mut outcome = Outcome::Exact;
        self.routes.retain(|&prefix, routes| {
            let before = routes.len();
            routes.retain(|Known { route, seen }| {
                is_followed(route) && !coverage.proves_gone(route.table, prefix, *seen)
            });
            if routes.len() < before {
                self.changed.insert(prefix);
            }
            if routes.iter().any(|known| known.seen < coverage.epoch) {
                outcome = Outcome::NeedsScan;
            }
            !routes.is_empty()
        });
        outcome
    }

    /// Whether a route of ours in this place would displace another protocol's.
    pub(super) fn occupies(&self, prefix: IpNet, table: u32, metric: u32) -> bool {
        self.at(prefix).any(|route| (route.table, route.metric) == (table, metric))
    }

    pub(super) fn at(&self, prefix: IpNet) -> impl Iterator<Item = &Route> {
        self.routes.get(&prefix).into_iter().flatten().map(|known| &known.route)
    }

    pub(super) fn has_changes(&self) -> bool {
        !self.changed.is_empty()
    }

    pub(super) fn pop_changed(&mut self) -> Option<IpNet> {
        self.changed.pop_first()
    }

    pub(super) fn mark_all_changed(&mut self) {
        self.changed.extend(self.routes.keys());
    }
}

/// Where the routes in the place of `route` are, or would be. Our table goes before the main one.
fn place(routes: &[Known], route: &Route) -> Range<usize> {
    let rank = |route: &Route| (route.table == MAIN_TABLE, route.table, route.metric);
    let start = routes.partition_point(|known| rank(&known.route) < rank(route));
    start..routes.partition_point(|known| rank(&known.route) <= rank(route))
}
