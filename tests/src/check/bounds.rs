//! Queues and counts keep their bounds, whatever the peers do or fail to do.

use bgp_rib::PeerStatus;
use bgp_rib::sim::NodeId;

use super::Checked;
use crate::world::World;

const CHECKER: &str = "bounds";

pub(super) fn check(world: &World, node: NodeId, peers: &[PeerStatus]) -> Checked {
    let (name, speaker) = (world.sim.name(node), world.sim.speaker(node));
    let usage = speaker.usage();
    ensure!(
        usage.actions == 0 && usage.events == 0,
        "{name} queues what it does not hand out: {usage:?}"
    );

    // Each family can have a session, a dial and a collision in progress, and one to replace.
    let families: usize =
        speaker.config().peers.iter().map(|peer| peer.session.families.len()).sum();
    ensure!(usage.connections <= 4 * families as u64, "{name} has too many connections: {usage:?}");
    // A path refers to its attributes as received and as imported, and to one next hop.
    ensure!(usage.attribute_sets <= 2 * usage.paths, "{name} leaks attribute sets: {usage:?}");
    ensure!(usage.next_hops <= 2 * usage.paths, "{name} leaks next hops: {usage:?}");

    for peer in peers {
        for family in &peer.families {
            // Output is pulled: however long a peer stalls, a destination is marked only once.
            let sane = family.pending <= usage.slots
                && family.sent <= usage.slots
                && family.accepted <= family.received
                && family.stale <= family.received
                && family.received <= usage.paths;
            ensure!(sane, "{name} counts {family:?} for {}, with {usage:?}", peer.address);
        }
    }
    Ok(())
}
