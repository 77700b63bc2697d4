//! Queues and counts keep their bounds, whatever the peers do or fail to do.

use bgp_rib::PeerStatus;
use bgp_rib::sim::NodeId;

use super::{Checked, Snapshot};
use crate::world::World;

const CHECKER: &str = "bounds";

pub(super) fn check(world: &World, node: NodeId, peers: &[PeerStatus]) -> Checked {
    let (name, speaker) = (world.sim.name(node), world.sim.speaker(node));
    let usage = speaker.usage();
    ensure!(
        usage.actions == 0 && usage.events == 0,
        "{name} queues what it does not hand out: {usage:?}"
    );

    // Each family can have a session and a dial, and 16 connections of a peer can wait for an OPEN.
    let most: usize =
        speaker.config().peers.iter().map(|peer| 2 * peer.session.families.len() + 16).sum();
    let most = most + speaker.caches().count();
    ensure!(usage.connections <= most as u64, "{name} has too many connections: {usage:?}");
    // A path refers to its attributes as received and as imported, and to one next hop.
    ensure!(usage.attribute_sets <= 2 * usage.paths, "{name} leaks attribute sets: {usage:?}");
    ensure!(usage.next_hops <= 2 * usage.paths, "{name} leaks next hops: {usage:?}");

    for peer in peers {
        for family in &peer.families {
            // A peer's own default route has no slot.
            let sane = family.sent <= usage.slots + 1
                && family.accepted <= family.received
                && family.stale <= family.received
                && family.received <= usage.paths;
            ensure!(sane, "{name} counts {family:?} for {}, with {usage:?}", peer.address);
        }
    }
    Ok(())
}

/// At rest nothing is kept for routes that have gone, however they came and went.
pub(super) fn check_at_rest(snapshot: &Snapshot<'_>) -> Checked {
    let (name, usage) = (snapshot.name, snapshot.speaker.usage());
    ensure!(usage.jobs == 0, "{name} has unfinished work: {usage:?}");
    let held = (snapshot.paths.len() as u64, snapshot.all_paths().count() as u64);
    ensure!(
        (usage.slots, usage.paths) == held,
        "{name} has {held:?} destinations and paths, in {usage:?}"
    );
    Ok(())
}
