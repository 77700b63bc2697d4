//! The export checker's model of a peer's own default route, and of its few best paths.

use bgp_fsm::Time;
use bgp_rib::{Config, PathStatus, RouteQuery, RouteSource, RouteView, Routes, Speaker};
use bgp_wire::{Afi, Family, Label, Nlri, Safi};

use super::best_path::select;
use super::snapshot::{Neighbor, Snapshot};

/// The default route that a peer is to be offered, as a route of the speaker's own.
pub(super) fn default_route(
    snapshot: &Snapshot<'_>,
    peer: &Neighbor<'_>,
    family: Family,
) -> Option<RouteView> {
    let route = peer.config.default_route.as_ref().filter(|it| it.families.contains(family))?;
    let meets = |path: &RouteView| {
        (&path.vrf, path.family.safi, &path.status)
            == (&peer.config.vrf, Safi::UNICAST, &PathStatus::Best)
            && path.nlri.ip_prefix() == route.condition
    };
    if route.condition.is_some() && !snapshot.all_paths().any(meets) {
        return None;
    }
    let prefix = if family.afi == Afi::IPV4 { "0.0.0.0/0" } else { "::/0" }.parse().ok()?;
    let nlri = Nlri::from_parts(family, prefix, None, Some(Label::IMPLICIT_NULL.into()));
    // Only a speaker can make a view.
    let config = Config::new(snapshot.config.asn, snapshot.config.router_id);
    let speaker = Speaker::new(config.with_routes(Routes::new(family, nlri)), 0, Time::ZERO);
    let mut view = speaker.expect("it is valid").routes(&RouteQuery::default()).ok()?.remove(0);
    view.source = RouteSource::DefaultRoute;
    Some(view)
}

/// The `most` best of one destination's paths. Of several that are equally right, one that `is_sent`
/// is taken.
pub(super) fn best_few<'a>(
    snapshot: &Snapshot<'_>,
    mut paths: Vec<&'a RouteView>,
    most: usize,
    is_sent: impl Fn(&RouteView) -> bool,
) -> Vec<&'a RouteView> {
    let mut few = Vec::new();
    while few.len() < most && !paths.is_empty() {
        let (mut winners, _) = select(snapshot, paths.clone());
        winners.sort_by_key(|path| !is_sent(path));
        let best = paths.iter().find(|path| path.status == PathStatus::Best);
        let next = *best.unwrap_or(&winners[0]);
        paths.retain(|path| !std::ptr::eq(*path, next));
        few.push(next);
    }
    few
}
