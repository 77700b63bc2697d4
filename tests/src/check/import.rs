//! A speaker holds exactly what its peers told it on the wire, changed and judged as its import
//! rules say.

use std::net::IpAddr;

use bgp_rib::policy::{Decision, NextHopChange, PolicyRoute};
use bgp_rib::{PathStatus, Rejection, RouteView};
use bgp_wire::{
    AttributesBuf, Community, ExtendedCommunity, Family, NextHop, Role, Safi, attr_code,
};

use super::snapshot::{Channel, Neighbor, is_eligible, is_from_peer};
use super::{Checked, Snapshot, own_as, rpki};
use crate::Coverage;
use crate::world::WireRoute;

const CHECKER: &str = "import";

pub(super) fn check(snapshot: &Snapshot<'_>, coverage: &mut Coverage) -> Checked {
    let name = snapshot.name;
    let learned = |path: &&RouteView| is_from_peer(path) && path.copied_from.is_none();
    let mut told = 0;
    for peer in &snapshot.peers {
        for channel in peer.channels.iter().filter(|channel| !channel.is_disabled()) {
            let (family, from) = (channel.family, &peer.name);
            let (mut received, mut accepted) = (0, 0);
            for (path_id, route) in channel.received.routes(family) {
                let paths =
                    snapshot.paths.get(&(peer.config.vrf.clone(), family, route.nlri.key()));
                let path = paths.into_iter().flatten().filter(learned).find(|path| {
                    path.path_id == path_id
                        && snapshot.source(path).is_some_and(|source| source.name == *from)
                });
                ensure!(
                    path.is_some(),
                    "{name} lacks {family} {} #{path_id} from {from}",
                    route.nlri
                );
                let path = path.expect("it was checked");
                check_path(snapshot, peer, channel, route, path, coverage)?;
                received += 1;
                accepted += u64::from(is_eligible(path));
            }
            let counted = peer.status.families.iter().find(|status| status.family == family);
            let right = counted
                .is_some_and(|status| (status.received, status.accepted) == (received, accepted));
            ensure!(
                right,
                "{name} has {received} paths from {from}, {accepted} accepted, but counts {counted:?}"
            );
            told += received;
        }
    }
    let held = snapshot.all_paths().filter(learned).count() as u64;
    ensure!(held == told, "{name} holds {held} paths from peers, but was told {told}");
    Ok(())
}

fn check_path(
    snapshot: &Snapshot<'_>,
    peer: &Neighbor<'_>,
    channel: &Channel<'_>,
    route: &WireRoute,
    path: &RouteView,
    coverage: &mut Coverage,
) -> Checked {
    let name = snapshot.name;
    let same = path.nlri == route.nlri && !path.stale;
    ensure!(same, "{name} was told {}, and has {path:?}", route.nlri);
    let mut reasons = loops(snapshot, peer, route);
    reasons.extend(bad_next_hop(snapshot, peer, channel, route));
    let mut attributes = (*route.attributes).clone();
    let mut next_hop = Some(route.next_hop);
    reasons.extend(apply_rules(snapshot, peer, path, &mut attributes, &mut next_hop));
    reasons.extend(snapshot.cost(path).is_none().then_some(Rejection::Unreachable));

    if let PathStatus::Rejected(reason) = &path.status {
        let known = reasons
            .iter()
            .any(|other| std::mem::discriminant(other) == std::mem::discriminant(reason));
        ensure!(known, "{name} has only the reasons {reasons:?} to reject {path:?}");
        coverage.note_variant("rejected", reason);
        return Ok(());
    }
    ensure!(reasons.is_empty(), "{name} should reject for {reasons:?}: {path:?}");
    ensure!(path.next_hop == next_hop, "{name} was told {}, and has {path:?}", route.next_hop);
    ensure!(path.attributes == attributes, "{name} should import [{attributes}], and has {path:?}");
    own_as::note(snapshot.config, peer, route.attributes.view().as_path(), coverage);
    let received = path.received.as_ref().unwrap_or(&path.attributes);
    ensure!(
        *received == *route.attributes,
        "{name} was told [{}], and has {path:?}",
        route.attributes
    );
    Ok(())
}

/// RFC 4271 §6.3 and §9.1.2, and RFC 4456 §8.
fn loops(snapshot: &Snapshot<'_>, peer: &Neighbor<'_>, route: &WireRoute) -> Vec<Rejection> {
    let (config, attributes) = (snapshot.config, route.attributes.view());
    let cluster = config.cluster_id.unwrap_or(config.router_id);
    let checks_first = (peer.external || peer.member) && peer.config.enforce_first_as;
    let path = attributes.as_path();
    let first = if peer.member { path.asns().next() } else { path.neighbor() };
    let tests = [
        (own_as::is_loop(config, peer, attributes.as_path()), Rejection::AsLoop),
        (attributes.originator_id() == Some(config.router_id), Rejection::OwnOriginator),
        (attributes.cluster_list().any(|id| id == cluster), Rejection::ClusterLoop),
        (checks_first && first != Some(peer.asn), Rejection::FirstAs),
    ];
    tests.into_iter().filter_map(|(fails, reason)| fails.then_some(reason)).collect()
}

/// RFC 4271 §6.3.
fn bad_next_hop(
    snapshot: &Snapshot<'_>,
    peer: &Neighbor<'_>,
    channel: &Channel<'_>,
    route: &WireRoute,
) -> Option<Rejection> {
    let (address, endpoints) = (route.next_hop.address(), channel.endpoints);
    let ours = snapshot.interface(endpoints).addresses.iter().any(|own| own.addr() == address);
    if ours && !channel.family.is_rtc() {
        return Some(Rejection::OwnNextHop);
    }
    let one_hop =
        peer.external && snapshot.is_direct(endpoints) && channel.family.safi == Safi::UNICAST;
    let comparable = address.is_ipv4() == endpoints.remote.is_ipv4()
        && !is_link_local(address)
        && !is_link_local(endpoints.remote.ip());
    (one_hop && comparable && !snapshot.shares_link(endpoints, address))
        .then_some(Rejection::ForeignNextHop)
}

fn apply_rules(
    snapshot: &Snapshot<'_>,
    peer: &Neighbor<'_>,
    path: &RouteView,
    attributes: &mut AttributesBuf,
    next_hop: &mut Option<NextHop>,
) -> Vec<Rejection> {
    let mut reasons = Vec::new();
    // RFC 9234 §5, which covers the unicast families.
    if let Some(role) = peer.config.session.role.filter(|_| path.family.safi == Safi::UNICAST) {
        match (role, attributes.view().otc()) {
            (Role::Provider, Some(_)) => reasons.push(Rejection::Leak),
            (Role::Peer, Some(asn)) if asn != peer.asn => reasons.push(Rejection::Leak),
            (Role::Customer | Role::Peer, None) => attributes.set_otc(Some(peer.asn)),
            _ => {}
        }
    }
    if peer.config.vrf.is_some() {
        attributes.set_route_targets([]);
    }
    // RFC 7311 §3.3.
    if !peer.config.aigp {
        attributes.set_aigp(None);
    }
    if is_outside_sr_domain(peer, path.family, attributes) {
        reasons.push(Rejection::OutsideSrDomain);
    }
    // RFC 8669 §4.1 and §6: without a label index the attribute is invalid, and is discarded.
    let lacks_index = attributes.view().prefix_sid().is_some_and(|it| it.label_index().is_none());
    if path.family.safi == Safi::LABELED && lacks_index && !has_srv6_sid(attributes) {
        attributes.remove(attr_code::PREFIX_SID);
    }
    // RFC 8097 §2.
    if snapshot.records.is_some() {
        let is_trusted = !peer.external || peer.config.rpki_community;
        if rpki::claims(attributes).iter().any(|&number| number > 2 || !is_trusted) {
            rpki::claim(attributes, rpki::claimed_state(attributes).filter(|_| is_trusted));
        }
    }
    // RFC 8326 §4.
    if (peer.external || peer.member) && has_community(attributes, Community::GRACEFUL_SHUTDOWN) {
        attributes.set_local_pref(Some(0));
    }
    let (asn, nlri) =
        (if peer.external { peer.own_asn } else { snapshot.config.public_asn() }, &path.nlri);
    let mut route = PolicyRoute::new(path.family, nlri, attributes, *next_hop, asn, peer.asn);
    let origin = |edited: &_| rpki::origin(edited, snapshot.config.public_asn());
    snapshot.validate(&mut route, (path, peer.config.import.as_ref()), origin);
    match &peer.config.import {
        None if peer.external => reasons.push(Rejection::NoPolicy),
        Some(filter) if filter.apply(&mut route) != Decision::Accept => {
            reasons.push(Rejection::Policy(String::new()))
        }
        _ => {}
    }
    if route.new_next_hop == Some(NextHopChange::Own) {
        *next_hop = None;
    }
    own_as::import(peer, attributes);
    // RFC 4364 §7.
    if let Some(site) = site_of(peer, path.family).filter(|site| !is_from(*site, attributes)) {
        let all: Vec<_> = attributes.view().extended_communities().chain([site]).collect();
        attributes.set_extended_communities(all);
    }
    if peer.status.draining {
        mark_draining(attributes);
    }
    reasons
}

/// Takes the Prefix-SID attribute from a route that crosses the border of the domain (RFC 8669 §4), and
/// says whether the route must stop there: an SRv6 route's label field means nothing without its SID.
pub(super) fn is_outside_sr_domain(
    peer: &Neighbor<'_>,
    family: Family,
    attributes: &mut AttributesBuf,
) -> bool {
    if peer.config.prefix_sid && peer.config.vrf.is_none() {
        return false;
    }
    let is_srv6 = has_srv6_sid(attributes);
    attributes.remove(attr_code::PREFIX_SID);
    is_srv6 && (family.is_labeled() || family == Family::L2VPN_EVPN)
}

pub(super) fn has_srv6_sid(attributes: &AttributesBuf) -> bool {
    attributes.view().prefix_sid().is_some_and(|it| it.all_srv6_sids().next().is_some())
}

pub(super) fn site_of(peer: &Neighbor<'_>, family: Family) -> Option<ExtendedCommunity> {
    peer.config.site_of_origin.filter(|_| !family.is_rtc())
}

pub(super) fn is_from(site: ExtendedCommunity, attributes: &AttributesBuf) -> bool {
    attributes.view().extended_communities().any(|other| other == site)
}

pub(super) fn has_community(attributes: &AttributesBuf, community: Community) -> bool {
    attributes.view().communities().any(|other| other == community)
}

/// RFC 8326 §4.
pub(super) fn mark_draining(attributes: &mut AttributesBuf) {
    if !has_community(attributes, Community::GRACEFUL_SHUTDOWN) {
        let communities: Vec<_> = attributes.view().communities().collect();
        attributes.set_communities(communities.into_iter().chain([Community::GRACEFUL_SHUTDOWN]));
    }
    attributes.set_local_pref(Some(0));
}

pub(super) fn is_link_local(address: IpAddr) -> bool {
    matches!(address, IpAddr::V6(address) if address.is_unicast_link_local())
}
