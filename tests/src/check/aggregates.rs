//! A speaker has an aggregate exactly while it has a longer route (RFC 4271 §9.2.2.2, RFC 9774 §6.1),
//! and suppresses exactly the routes within those that are `summary_only`.

use bgp_rib::{Aggregate, RouteSource, RouteView};
use bgp_wire::{Aggregator, Nlri, Origin};
use ipnet::IpNet;

use super::best_path::select;
use super::snapshot::is_eligible;
use super::{Checked, Snapshot, difference};
use crate::Coverage;

const CHECKER: &str = "aggregates";

pub(super) fn check(snapshot: &Snapshot<'_>, coverage: &mut Coverage) -> Checked {
    let (name, config) = (snapshot.name, snapshot.config);
    let mut expected = Vec::new();
    for (aggregate @ Aggregate { routes, .. }, nlri) in configured(snapshot) {
        let within = snapshot.paths.values().filter(|paths| holds(aggregate, nlri, &paths[0]));
        let Some(origin) = within.filter_map(|paths| origin_of(snapshot, paths)).max() else {
            continue;
        };
        let mut attributes = routes.attributes.clone();
        if !aggregate.fixed_origin {
            attributes.set_origin(origin);
        }
        attributes.set_atomic_aggregate(true);
        let asn = config.confederation.as_ref().map_or(config.asn, |it| it.id);
        attributes.set_aggregator(Some(Aggregator { asn, address: config.router_id }));
        expected.push((&routes.vrf, routes.family, nlri, routes.next_hop, attributes));
        coverage.note(if routes.vrf.is_some() {
            "aggregate: in a VRF"
        } else {
            "aggregate: global"
        });
    }
    let found = snapshot.all_paths().filter(|path| is_aggregate(path));
    let found = found.map(|it| (&it.vrf, it.family, &it.nlri, it.next_hop, it.attributes.clone()));
    let difference = difference(expected, found.collect());
    ensure!(difference.is_none(), "{name}:{}", difference.unwrap_or_default());

    for path in snapshot.all_paths() {
        let right = suppressor(snapshot, path);
        ensure!(path.suppressed_by == right, "at {name}, {right:?} should suppress {path:?}");
    }
    Ok(())
}

/// The shortest aggregate that is sent in place of a path.
pub(super) fn suppressor(snapshot: &Snapshot<'_>, path: &RouteView) -> Option<IpNet> {
    let around = configured(snapshot).filter(|(it, nlri)| it.summary_only && holds(it, nlri, path));
    around.filter_map(|(_, nlri)| nlri.ip_prefix()).min_by_key(IpNet::prefix_len)
}

pub(super) fn is_aggregate(path: &RouteView) -> bool {
    path.source == RouteSource::Aggregate && path.copied_from.is_none()
}

fn configured<'a>(snapshot: &Snapshot<'a>) -> impl Iterator<Item = (&'a Aggregate, &'a Nlri)> {
    let all = snapshot.config.aggregates.iter();
    all.flat_map(|aggregate| aggregate.routes.nlri.iter().map(move |nlri| (aggregate, nlri)))
}

fn holds(aggregate: &Aggregate, nlri: &Nlri, path: &RouteView) -> bool {
    let prefixes = nlri.ip_prefix().zip(path.nlri.ip_prefix());
    (&aggregate.routes.vrf, aggregate.routes.family, nlri.rd())
        == (&path.vrf, path.family, path.nlri.rd())
        && prefixes.is_some_and(|(outer, inner)| outer != inner && outer.contains(&inner))
}

fn origin_of(snapshot: &Snapshot<'_>, paths: &[RouteView]) -> Option<Origin> {
    let real = paths.iter().filter(|path| is_eligible(path) && !is_aggregate(path));
    select(snapshot, real.collect()).0.first()?.attributes.view().origin()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::check::fixture::at_rest;

    #[test]
    fn an_aggregate_without_a_route_within_it_is_caught() {
        let world = at_rest(r#"{"routers": [{"id": 1, "routes": [{}], "aggregates": [{}]}]}"#);
        let mut snapshot = Snapshot::take(&world, world.node(1));
        assert_eq!(check(&snapshot, &mut Coverage::default()), Ok(()));
        snapshot.paths.retain(|_, paths| is_aggregate(&paths[0]));
        assert!(check(&snapshot, &mut Coverage::default()).unwrap_err().text.contains("surplus"));
    }
}
