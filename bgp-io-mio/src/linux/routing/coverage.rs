//! Which routes a scan cannot have missed.
//!
//! The kernel lists routes in parts, and takes up each part by counting routes. If some that it
//! had counted are deleted meanwhile, it skips as many others, and does not say so. IPv6 counts
//! from the start of the table, and IPv4 from the first route with the same network address.
//! Within one part nothing is skipped.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;

use ipnet::IpNet;

use super::Epoch;
use super::route::Route;

/// A table, and a place in the order in which IPv6 lists it: each prefix after those inside it.
type Position = (u32, IpAddr, Reverse<u8>);

#[derive(Clone, Default)]
pub(super) struct Coverage {
    pub(super) epoch: Epoch,
    /// For IPv4 and for IPv6, whether a route may have been deleted during the listing.
    is_disturbed: [bool; 2],
    /// For IPv4 and for IPv6, whether the listing came to its end.
    is_finished: [bool; 2],
    /// The network address at which each IPv4 part ended.
    seams: BTreeSet<IpAddr>,
    /// The first and last position that each IPv6 part had in each table.
    spans: BTreeMap<Position, Position>,
}

impl Coverage {
    pub(super) fn new(epoch: Epoch) -> Self {
        Self { epoch, ..Self::default() }
    }

    pub(super) fn add_part(&mut self, routes: &[Route]) {
        match routes.last() {
            None => {}
            Some(last) if !last.is_ipv6() => _ = self.seams.insert(last.prefix.network()),
            Some(_) => {
                for run in routes.chunk_by(|one, next| one.table == next.table) {
                    let mut positions = run.iter().map(|it| position(it.table, it.prefix));
                    if positions.clone().is_sorted()
                        && let (Some(first), Some(last)) = (positions.next(), positions.next_back())
                    {
                        self.spans.insert(first, last);
                    }
                }
            }
        }
    }

    pub(super) fn disturb(&mut self, is_ipv6: bool) {
        self.is_disturbed[usize::from(is_ipv6)] = true;
    }

    pub(super) fn finish(&mut self, is_ipv6: bool) {
        self.is_finished[usize::from(is_ipv6)] = true;
    }

    /// Whether the scan can stand for the whole of the kernel's tables.
    pub(super) fn is_whole(&self) -> bool {
        self.is_finished == [true; 2] && !self.is_disturbed[1]
    }

    /// Whether a route that was last seen or written in the scan `seen` is gone.
    pub(super) fn proves_gone(&self, table: u32, prefix: IpNet, seen: Epoch) -> bool {
        seen < self.epoch && self.covers(table, prefix)
    }

    fn covers(&self, table: u32, prefix: IpNet) -> bool {
        let version = usize::from(prefix.addr().is_ipv6());
        if !self.is_finished[version] || !self.is_disturbed[version] {
            return self.is_finished[version];
        }
        let at = position(table, prefix);
        match prefix {
            IpNet::V4(_) => !self.seams.contains(&prefix.network()),
            IpNet::V6(_) => self.spans.range(..at).next_back().is_some_and(|(_, last)| at < *last),
        }
    }
}

fn position(table: u32, prefix: IpNet) -> Position {
    (table, prefix.broadcast(), Reverse(prefix.prefix_len()))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::KernelRoutes;
    use crate::host::routing::route::{MAIN_TABLE, Target};

    #[test]
    fn a_disturbed_scan_proves_nothing_between_its_parts() {
        let route = |prefix: &str| {
            Route::ours(&KernelRoutes::default(), prefix.parse().unwrap(), Target::Other.into())
        };
        let mut coverage = Coverage::new(2);
        coverage.add_part(&["10.0.0.0/24", "10.1.0.0/24"].map(route));
        coverage.add_part(&["2001:db8:1::/48", "2001:db8:3::/48"].map(route));
        coverage.add_part(&["2001:db8:7::/48", "2001:db8::/32", "fe80::/64"].map(route));
        let gone = |coverage: &Coverage| {
            ["10.0.0.0/16", "10.1.0.0/16", "2001:db8:2::/48", "2001:db8:5::/48", "2001:db8::/40"]
                .map(|prefix| coverage.proves_gone(MAIN_TABLE, prefix.parse().unwrap(), 1))
        };
        assert_eq!(gone(&coverage), [false; 5], "the listing has not come to its end");
        coverage.finish(false);
        coverage.finish(true);
        assert_eq!(gone(&coverage), [true; 5]);
        coverage.disturb(false);
        coverage.disturb(true);
        assert_eq!(gone(&coverage), [true, false, true, false, true]);
    }
}
