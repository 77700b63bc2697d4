//! The import and export checkers' model of our own AS in a path: RFC 5065 §4, RFC 7705 §3.3, and the
//! two settings for sites that share an AS.

use bgp_rib::{AllowOwnAs, Config, RouteView};
use bgp_wire::SegmentKind::{ConfedSequence, ConfedSet, Sequence};
use bgp_wire::{AsPath, AsPathBuf, Asn, AttributesBuf, SegmentKind};

use super::Snapshot;
use super::snapshot::Neighbor;
use crate::Coverage;

type Segments = Vec<(SegmentKind, Vec<Asn>)>;

/// Whether an AS is neither ours nor a member of our confederation.
pub(super) fn is_outside(config: &Config, asn: Asn) -> bool {
    asn != config.asn && config.confederation.iter().all(|ours| !ours.members.contains(&asn))
}

pub(super) fn is_loop(config: &Config, peer: &Neighbor<'_>, path: AsPath<'_>) -> bool {
    let local = peer.config.session.local_asn.map(|local| local.asn);
    let world = config.confederation.as_ref().map_or(config.asn, |ours| ours.id);
    let is_ours = |kind, asn| {
        [Some(world), local].contains(&Some(asn)) || asn == config.asn && is_members(kind)
    };
    let mut segments = split(path);
    if peer.config.allow_own_as == AllowOwnAs::Origin
        && let Some((kind @ (Sequence | ConfedSequence), last)) = segments.last_mut()
    {
        while last.pop_if(|asn| is_ours(*kind, *asn)).is_some() {}
    }
    let most = if let AllowOwnAs::Times(most) = peer.config.allow_own_as { most } else { 0 };
    let hops = segments.iter().flat_map(|(kind, asns)| asns.iter().map(|asn| (*kind, *asn)));
    let ours: Vec<_> = hops.filter(|&(kind, asn)| is_ours(kind, asn)).map(|hop| hop.1).collect();
    ours.iter().any(|asn| ours.iter().filter(|other| *other == asn).count() > most.into())
}

pub(super) fn import(peer: &Neighbor<'_>, attributes: &mut AttributesBuf) {
    if let Some(local) = peer.config.session.local_asn.filter(|local| !local.no_prepend)
        && !peer.config.route_server_client
    {
        attributes.prepend_as(local.asn, 1);
    }
}

pub(super) fn export_to_member(config: &Config, attributes: &mut AttributesBuf) {
    let mut segments = split(attributes.view().as_path());
    match segments.first_mut() {
        Some((ConfedSequence, asns)) => asns.insert(0, config.asn),
        _ => segments.insert(0, (ConfedSequence, vec![config.asn])),
    }
    join(segments, attributes);
}

pub(super) fn export_outside(
    config: &Config,
    peer: &Neighbor<'_>,
    transparent: bool,
    attributes: &mut AttributesBuf,
) {
    let mut segments = split(attributes.view().as_path());
    segments.retain(|(kind, _)| !is_members(*kind));
    for asn in segments.iter_mut().flat_map(|(_, asns)| asns) {
        if peer.config.as_override && *asn == peer.asn {
            *asn = peer.own_asn;
        }
    }
    join(segments, attributes);
    if !transparent {
        if peer.config.session.local_asn.is_some_and(|local| !local.replace_as) {
            attributes.prepend_as(config.confederation.as_ref().map_or(config.asn, |it| it.id), 1);
        }
        attributes.prepend_as(peer.own_asn, 1);
    }
}

/// The member ASes in a path, and whether it is not straight from one.
pub(super) fn way_through_members(snapshot: &Snapshot<'_>, path: &RouteView) -> (usize, bool) {
    let segments = split(path.attributes.view().as_path());
    let count = segments.iter().filter(|(kind, _)| is_members(*kind)).map(|it| it.1.len()).sum();
    let is_imported = path.vrf.is_some() && path.copied_from.is_some();
    (count, is_imported || !snapshot.source(path).is_some_and(|source| source.member))
}

/// Notes which of these features an accepted path has met.
pub(super) fn note(
    config: &Config,
    peer: &Neighbor<'_>,
    path: AsPath<'_>,
    coverage: &mut Coverage,
) {
    let cases = [
        (peer.member, "own AS: a route from another member"),
        (peer.external && config.confederation.is_some(), "own AS: a route into a confederation"),
        (peer.config.session.local_asn.is_some(), "own AS: a route under a local AS"),
        (peer.external && path.contains(peer.own_asn), "own AS: allowed in a path"),
        (peer.config.as_override, "own AS: a route from an overridden site"),
    ];
    cases.into_iter().filter(|case| case.0).for_each(|case| coverage.note(case.1));
}

fn is_members(kind: SegmentKind) -> bool {
    [ConfedSequence, ConfedSet].contains(&kind)
}

fn split(path: AsPath<'_>) -> Segments {
    path.segments().map(|segment| (segment.kind(), segment.asns().collect())).collect()
}

fn join(segments: Segments, attributes: &mut AttributesBuf) {
    let mut path = AsPathBuf::new();
    segments.into_iter().for_each(|(kind, asns)| path.push_segment(kind, asns));
    attributes.set_as_path(path.as_path());
}
