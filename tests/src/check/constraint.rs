//! Route target constraint changes what travels and never what is imported: every VRF has the
//! routes that it has in the same network without RTC, and an edge that is constrained holds
//! nothing that it did not ask for.

use std::collections::BTreeSet;

use bgp_wire::{Afi, Family, LargeCommunity, Nlri, RouteTarget, RtMembership};

use super::export::asks_for;
use super::snapshot::{is_eligible, is_from_peer};
use super::{Checked, Snapshot, difference};
use crate::Coverage;
use crate::scenario::{End, Network, Router, Session};
use crate::world::World;

const CHECKER: &str = "constraint";

/// A route by where it is and where it began. The way that it took may differ with RTC.
type Wanted = (Option<String>, Family, Nlri, Vec<LargeCommunity>, Vec<RouteTarget>);

pub(super) fn check(world: &World, snapshots: &[Snapshot<'_>], coverage: &mut Coverage) -> Checked {
    if !is_backbone(world) {
        return Ok(());
    }
    let mut network = world.network.clone();
    for session in &mut network.sessions {
        session.families.retain(|family| !family.is_rtc());
        session.ends.iter_mut().for_each(|end| end.extra_families.clear());
        // Only the converged tables matter, so take the cheapest way there.
        (session.split, session.capacity) = (0, 0);
        session.ends.iter_mut().for_each(|end| end.multisession = Default::default());
    }
    let mut without = World::new(0, network);
    without.repeat_commands(world);
    without.sim.set_recording(false);
    without.sim.settle();

    for snapshot in snapshots {
        let (name, asked) = (snapshot.name, own_memberships(snapshot));
        let expected = wanted(&Snapshot::take(&without, snapshot.node), &asked);
        if !expected.is_empty() {
            coverage.note("constraint: compared with RTC off");
        }
        let difference = difference(expected, wanted(snapshot, &asked));
        ensure!(
            difference.is_none(),
            "{name}, against the run without RTC:{}",
            difference.unwrap_or_default()
        );
        holds_only_what_it_needs(snapshot, &asked, coverage)?;
    }
    Ok(())
}

/// The memberships that the operator gave, each with its family.
fn own_memberships(snapshot: &Snapshot<'_>) -> Vec<(Family, RtMembership)> {
    let operator = snapshot.operator;
    let configured = snapshot.config.routes.iter().flat_map(|routes| {
        let keys = routes.nlri.iter().map(|nlri| (None, routes.family, nlri.clone()));
        keys.filter(|key| !operator.withdrawn.contains(key))
    });
    let all = configured.chain(operator.announced.keys().cloned());
    all.filter_map(|(_, family, nlri)| Some((family, RtMembership::try_from(nlri).ok()?))).collect()
}

/// Every path of a VRF, and each VPN route that one of the operator's memberships asks for.
fn wanted(snapshot: &Snapshot<'_>, asked: &[(Family, RtMembership)]) -> Vec<Wanted> {
    let mut wanted = Vec::new();
    for path in snapshot.all_paths().filter(|path| is_eligible(path)) {
        let asks = |(rtc, membership): &(Family, _)| {
            rtc.afi == path.family.afi && asks_for(membership, &path.attributes)
        };
        let best = path.status == bgp_rib::PathStatus::Best;
        if path.vrf.is_some() || path.family.is_vpn() && best && asked.iter().any(asks) {
            let view = path.attributes.view();
            let (origin, targets) =
                (view.large_communities().collect(), view.route_targets().collect());
            wanted.push((path.vrf.clone(), path.family, path.nlri.clone(), origin, targets));
        }
    }
    wanted
}

/// For a router that passes no VPN route on, so that it has no needs but its own.
fn holds_only_what_it_needs(
    snapshot: &Snapshot<'_>,
    asked: &[(Family, RtMembership)],
    coverage: &mut Coverage,
) -> Checked {
    let relays = |peer: &bgp_rib::PeerConfig| {
        peer.vrf.is_none() && (peer.route_reflector_client || snapshot.config.is_external(peer))
    };
    if snapshot.config.peers.iter().any(relays) {
        return Ok(());
    }
    let imports = snapshot.config.vrfs.iter().flat_map(|vrf| &vrf.import_targets);
    let imports = imports.map(|target| RtMembership::new(snapshot.config.asn, *target));
    let needs: Vec<_> = imports.chain(asked.iter().map(|(_, membership)| *membership)).collect();
    for path in snapshot.all_paths().filter(|path| is_from_peer(path) && path.copied_from.is_none())
    {
        let peer = snapshot.source(path).expect("it is from a peer with a session");
        let Some(governor) = peer.governor(path.family) else { continue };
        // A need that 1/132 cannot express becomes the default membership.
        let too_long =
            governor.family.afi == Afi::IPV4 && needs.iter().any(|need| need.bits() > 96);
        if !too_long && !peer.config.default_membership {
            let needed = needs.iter().any(|need| asks_for(need, &path.attributes));
            ensure!(needed, "{} needs only {needs:?}, but was sent {path:?}", snapshot.name);
            coverage.note("constraint: an edge holds only what it needs");
        }
    }
    Ok(())
}

/// Whether the network is one in which RTC must lose no route: one or two ASes, each a sound
/// hierarchy of reflectors, that carry every VPN family everywhere and filter nothing.
fn is_backbone(world: &World) -> bool {
    let network = &world.network;
    let is_access = |session: &Session| session.ends.iter().any(|end| end.vrf.is_some());
    let core = || network.sessions.iter().filter(|session| !is_access(session));
    let vpn = |session: &Session| -> Vec<_> {
        session.families.iter().copied().filter(|family| !family.is_rtc()).collect()
    };
    let Some(families) = core().next().map(vpn) else { return false };
    let plain_end = |end: &End| {
        let End { import, export, next_hop, .. } = End::default();
        (end.import, end.export, end.next_hop, end.no_extended_next_hop)
            == (import, export, next_hop, false)
            && end.extra_families.iter().all(|family| family.is_rtc())
    };
    let plain_session = |session: &Session| {
        session.ends.iter().all(plain_end)
            && !session.transport.is_link_local()
            && session.roles == Default::default()
    };
    let is_customer =
        |router: &Router| network.sessions_of(router.id).any(|(_, _, other)| other.vrf.is_some());
    let providers = || network.routers.iter().filter(|router| !is_customer(router));

    !families.is_empty()
        && families.iter().all(|family| family.is_vpn())
        && core().all(|session| vpn(session) == families)
        && network.sessions.iter().all(plain_session)
        && network
            .routers
            .iter()
            .all(|router| !is_customer(router) || network.sessions_of(router.id).count() == 1)
        && providers().map(|router| router.asn).collect::<BTreeSet<_>>().len() <= 2
        && providers().all(|router| is_attached(network, router))
        && network.routers.iter().all(|router| {
            !router.script && router.redistribute.is_empty() && !router.track_next_hops
        })
        && network.route_server.is_none()
        && !network.demote_tagged
        && !world.irregular
}

/// The top tier is a full mesh. A client has a reflector, and all of them if they share a cluster.
fn is_attached(network: &Network, router: &Router) -> bool {
    let tier = router.tier.saturating_sub(1);
    let above = network
        .routers
        .iter()
        .filter(|other| (other.asn, other.tier) == (router.asn, tier) && other.id != router.id);
    let joined: Vec<_> =
        above.map(|other| network.session(router.id, other.id).is_some()).collect();
    let (any, all) = (joined.contains(&true), !joined.contains(&false));
    let neighbors =
        network.sessions_of(router.id).filter_map(|(_, _, other)| network.router(other.router));
    let mut internal = neighbors.filter(|other| other.asn == router.asn);
    let layered = internal
        .all(|other| other.tier.abs_diff(router.tier) == 1 || other.tier + router.tier == 0);
    layered && if router.tier == 0 { all } else { any && (all || !network.shared_clusters) }
}
