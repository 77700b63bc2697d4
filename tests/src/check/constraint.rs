//! Route target constraint does constrain: an edge holds no VPN route that it did not ask for.
//! That it loses none that is wanted is for `optimisation` to say.

use bgp_wire::{Afi, Family, RtMembership};

use super::export::asks_for;
use super::snapshot::is_from_peer;
use super::{Checked, Snapshot};
use crate::Coverage;
use crate::world::World;

const CHECKER: &str = "constraint";

pub(super) fn check(world: &World, snapshot: &Snapshot<'_>, coverage: &mut Coverage) -> Checked {
    if !world.network.is_backbone() || world.irregular {
        return Ok(());
    }
    holds_only_what_it_needs(snapshot, &world.memberships(snapshot.node), coverage)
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
