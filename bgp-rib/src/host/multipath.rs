//! Which paths of a destination are forwarded by, and the one way that they make together.

use alloc::vec::Vec;

use smallvec::SmallVec;

use crate::api::{Discard, Leg, Step, Way};
use crate::rib::{Owner, Path, Slot, View};

/// Each BGP next hop may be reached over several interior paths, and a route has at most this many.
const MAX_LEGS: usize = 64;

/// The best path, and then up to `most` in all of the `usable` ones that only a tie-break between
/// equals put behind it. Each has another next hop, and the lowest addresses are taken.
pub(crate) fn equal_paths(
    table: View<'_>,
    slot: Slot,
    (best, lost): (usize, &[Option<Step>]),
    most: u16,
    mut usable: impl FnMut(&Path) -> bool,
) -> SmallVec<[Path; 2]> {
    let paths = table.paths(slot);
    let gateway = |path: &Path| table.route(path).hop().map(|hop| hop.gateway());
    let equal = paths.iter().zip(lost).filter(|(_, lost)| **lost >= Some(Step::RouterId));
    let mut chosen: SmallVec<[Path; 2]> = equal.map(|(path, _)| *path).collect();
    chosen.retain(|path| {
        gateway(path).is_some() && gateway(path) != gateway(&paths[best]) && usable(path)
    });
    chosen.sort_by_key(|path| (gateway(path), path.owner(), path.id()));
    chosen.dedup_by_key(|path| gateway(path));
    chosen.truncate(usize::from(most.max(1)) - 1);
    chosen.insert(0, paths[best]);
    chosen
}

/// How the host is to drop a destination's packets, where the best path is one of ours, and who
/// says so. An announced route that only overrides a configured one's attributes leaves that as it was.
pub(super) fn own_discard(table: View<'_>, slot: Slot) -> Option<(Owner, Discard)> {
    let ours = table.paths(slot).iter().filter(|path| path.owner().is_ours());
    ours.filter_map(|path| Some((path.owner(), table.route(path).discard()?))).min()
}

/// Joins the ways of equal paths, of which the first is the best. If that one discards, they all do.
/// Linux has IPv4 routes through IPv6 gateways but not the reverse, so `ipv6` drops the IPv4 legs.
pub(super) fn join(ways: &[&Way], ipv6: bool) -> Option<Way> {
    let is_possible = |leg: &&Leg| !ipv6 || leg.gateway.is_none_or(|gateway| gateway.is_ipv6());
    match ways {
        [Way::Discard(kind), ..] => return Some(Way::Discard(*kind)),
        [way @ Way::Legs(legs)] if legs.len() == 1 && is_possible(&&legs[0]) => {
            return Some((*way).clone());
        }
        _ => {}
    }
    let legs = ways
        .iter()
        .filter_map(|way| if let Way::Legs(legs) = way { Some(&legs[..]) } else { None });
    let mut legs: Vec<_> = legs.flatten().filter(is_possible).cloned().collect();
    legs.sort_unstable();
    legs.dedup_by(|a, b| (&a.interface, a.gateway) == (&b.interface, b.gateway));
    legs.truncate(MAX_LEGS);
    (!legs.is_empty()).then(|| Way::Legs(legs.into()))
}
