//! The best path, and the step at which each other one lost, are those of a naive selector: the
//! pseudo-code of RFC 4271 §9.1.2.2, with the changes of RFC 4456 §9.

use std::cmp::Reverse;
use std::net::{IpAddr, Ipv4Addr};

use bgp_rib::{PathStatus, PeerAddress, RouteSource, RouteView, Step};

use super::snapshot::is_eligible;
use super::{Checked, Snapshot};
use crate::Coverage;

const CHECKER: &str = "best_path";

const STEPS: [Step; 13] = [
    Step::LocalPref,
    Step::Originated,
    Step::Aigp,
    Step::AsPath,
    Step::Origin,
    Step::Med,
    Step::External,
    Step::InteriorCost,
    Step::Confederation,
    Step::RouterId,
    Step::ClusterList,
    Step::PeerAddress,
    Step::PathId,
];

pub(super) fn check(snapshot: &Snapshot<'_>, coverage: &mut Coverage) -> Checked {
    let name = snapshot.name;
    for paths in snapshot.paths.values() {
        let (winners, losers) =
            select(snapshot, paths.iter().filter(|path| is_eligible(path)).collect());
        for (path, step) in losers {
            let right = path.status == PathStatus::Lost(step);
            ensure!(right, "at {name}, {:?} should beat at {step:?} {path:?}", winners[0]);
            coverage.note_variant("lost at", &step);
        }
        let best = winners.iter().filter(|path| path.status == PathStatus::Best).count();
        ensure!(
            best == winners.len().min(1),
            "at {name}, one of these should be best: {winners:?}"
        );
    }
    Ok(())
}

/// The paths that are left, and those that lost. Several are left only if they differ in nothing
/// that a route shows: copies of one source's routes under several distinguishers.
pub(super) fn select<'a>(
    snapshot: &Snapshot<'_>,
    mut paths: Vec<&'a RouteView>,
) -> (Vec<&'a RouteView>, Vec<(&'a RouteView, Step)>) {
    let mut losers = Vec::new();
    for step in STEPS {
        if paths.len() < 2 {
            break;
        }
        let beaten = |m: &&RouteView| paths.iter().any(|n| beats(snapshot, step, n, m));
        let (lost, left): (Vec<_>, Vec<_>) = paths.iter().copied().partition(beaten);
        losers.extend(lost.into_iter().map(|path| (path, step)));
        paths = left;
    }
    (paths, losers)
}

fn beats(snapshot: &Snapshot<'_>, step: Step, n: &RouteView, m: &RouteView) -> bool {
    macro_rules! lower {
        (|$path:ident| $key:expr) => {{
            let [n, m] = [n, m].map(|$path| $key);
            n < m
        }};
    }
    match step {
        Step::LocalPref => {
            lower!(|path| Reverse(path.attributes.view().local_pref().unwrap_or(100)))
        }
        Step::Originated => lower!(|path| match path.source {
            // What crosses a VRF's edge is learned on its way in, and configured on its way out.
            _ if path.vrf.is_some() && path.copied_from.is_some() => 2,
            _ if path.copied_from.is_some_and(|from| from.is_vpn() != path.family.is_vpn()) => 1,
            RouteSource::Announced => 0,
            RouteSource::Configured | RouteSource::Aggregate => 1,
            _ => 2,
        }),
        // RFC 7311 §4.1.
        Step::Aigp => lower!(|path| {
            let cost = snapshot.cost(path).unwrap_or_default();
            path.attributes.view().aigp().map_or(u128::MAX, |it| u128::from(it) + u128::from(cost))
        }),
        Step::AsPath => lower!(|path| path.attributes.view().as_path().length()),
        Step::Origin => lower!(|path| path.attributes.view().origin().map(|origin| origin as u8)),
        Step::Med => {
            let neighbor = |path: &RouteView| path.attributes.view().as_path().neighbor();
            neighbor(n) == neighbor(m) && lower!(|path| path.attributes.view().med().unwrap_or(0))
        }
        Step::External => lower!(|path| !is_external(snapshot, path)),
        Step::InteriorCost => lower!(|path| snapshot.cost(path)),
        Step::Confederation => lower!(|path| super::own_as::way_through_members(snapshot, path)),
        Step::RouterId => {
            lower!(|path| path.attributes.view().originator_id().unwrap_or(sender(path).0))
        }
        Step::ClusterList => lower!(|path| path.attributes.view().cluster_list().len()),
        Step::PeerAddress => lower!(|path| sender(path).1),
        _ => lower!(|path| (path.copied_from.is_some(), path.path_id)),
    }
}

fn is_external(snapshot: &Snapshot<'_>, path: &RouteView) -> bool {
    let imported = path.vrf.is_some() && path.copied_from.is_some();
    !imported
        && matches!(path.source, RouteSource::Peer { asn, .. } if super::own_as::is_outside(snapshot.config, asn))
}

/// Link-local peers can share an address, and are then told apart by their names.
fn sender(path: &RouteView) -> (Ipv4Addr, Option<(IpAddr, &PeerAddress)>) {
    match &path.source {
        RouteSource::Peer { router_id, address, peer, .. } => (*router_id, Some((*address, peer))),
        _ => (Ipv4Addr::UNSPECIFIED, None),
    }
}
