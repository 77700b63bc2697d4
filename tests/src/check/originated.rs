//! A speaker originates what its configuration and its operator's commands say, and nothing else.

use bgp_rib::{RouteSource, Routes};

use super::aggregates::is_aggregate;
use super::snapshot::is_from_peer;
use super::{Checked, Snapshot, difference};

const CHECKER: &str = "originated";

/// Memberships are left to `constraint`, since a speaker adds its own.
pub(super) fn check(snapshot: &Snapshot<'_>) -> Checked {
    let operator = snapshot.operator;
    let configured = snapshot.config.routes.iter().map(|routes| (routes, RouteSource::Configured));
    let announced = operator.announced.values().map(|routes| (routes, RouteSource::Announced));
    let mut expected = Vec::new();
    for (routes, source) in configured.chain(announced) {
        let Routes { family, vrf, next_hop, attributes, .. } = routes;
        for nlri in routes.nlri.iter().filter(|_| !family.is_rtc()) {
            let withdrawn = operator.withdrawn.contains(&(vrf.clone(), *family, nlri.key()));
            if source == RouteSource::Announced || !withdrawn {
                expected.push((vrf, *family, nlri.clone(), *next_hop, attributes, source.clone()));
            }
        }
    }
    let own = snapshot.all_paths().filter(|path| !is_from_peer(path) && path.copied_from.is_none());
    let found = own.filter(|path| !path.family.is_rtc() && !is_aggregate(path)).map(|path| {
        (
            &path.vrf,
            path.family,
            path.nlri.clone(),
            path.next_hop,
            &path.attributes,
            path.source.clone(),
        )
    });
    let difference = difference(expected, found.collect());
    ensure!(difference.is_none(), "{}:{}", snapshot.name, difference.unwrap_or_default());
    Ok(())
}

#[cfg(test)]
mod tests {
    use crate::check::fixture::{breaks, pair, step};

    #[test]
    fn a_route_that_nobody_asked_for_is_caught() {
        let mut world = pair();
        step(&mut world, "Announce", "{}");
        world.operators[1].announced.clear();
        breaks(&mut world, super::CHECKER, "r2:\n  surplus");
    }

    #[test]
    fn a_configured_route_that_is_not_there_is_caught() {
        let mut world = pair();
        step(&mut world, "Withdraw", "{}");
        world.operators[1].withdrawn.clear();
        breaks(&mut world, super::CHECKER, "r2:\n  missing");
    }

    #[test]
    fn a_route_with_other_attributes_is_caught() {
        let mut world = pair();
        step(&mut world, "Announce", "{}");
        let earlier = world.operators[1].announced.clone();
        step(&mut world, "Announce", r#"{"preferred": true}"#);
        world.operators[1].announced = earlier;
        breaks(&mut world, super::CHECKER, "r2:\n  missing");
    }
}
