//! A healed network converges by a deadline: every shared family is carried by exactly one
//! session, every initial table is complete, nothing is stale, and nothing moves.

use std::time::Duration;

use bgp_rib::sim::NodeId;

use super::Checked;
use crate::scenario::Marker;
use crate::world::{RESTLESS, World};

const CHECKER: &str = "convergence";

/// Longer than any timer of a scenario that holds routes back.
const QUIET: Duration = Duration::from_secs(13);

/// Enough for a hold timer, the wait for an OPEN and the longest back-off, one after the other.
const DEADLINE: Duration = Duration::from_secs(600);

/// RFC 8210 §6: how long a speaker may wait to dial a cache that has never answered.
const CACHE_RETRY: Duration = Duration::from_secs(600);

/// RFC 4684 §6: a speaker waits 60 s for the end of a peer's memberships. The rest is for what follows.
const MARKER_WAIT: Duration = Duration::from_secs(70);

/// Many routes that flap can use up a range. No label of a scenario rests for longer than this.
const LABEL_REST: Duration = Duration::from_secs(150);

/// Runs the world until it has converged.
pub(crate) fn check(world: &mut World) -> Checked {
    let cache_retry = world.caches.healed.map_or(Duration::ZERO, |_| CACHE_RETRY);
    let deadline = world.sim.now() + DEADLINE + cache_retry;
    let mut unrest = Duration::ZERO;
    loop {
        let quiet = world.sim.run_until_quiet(QUIET, 2 * QUIET);
        world.observe()?;
        unrest = if quiet { Duration::ZERO } else { unrest + 2 * QUIET };
        if unrest > RESTLESS {
            world.break_lock_step();
            world.observe()?;
        }
        // Reading the feeds has left slots to free.
        let activity = world.wire.activity;
        world.run_for(Duration::from_millis(500))?;
        let quiet = quiet && world.wire.activity == activity;
        let verdict = complete(world);
        if quiet && verdict.is_ok() {
            return Ok(());
        }
        if world.sim.now() >= deadline {
            verdict?;
            ensure!(false, "routes or sessions still change after {DEADLINE:?}");
        }
    }
}

fn complete(world: &World) -> Checked {
    let has_labels = world.wire.last_shortage.is_none_or(|at| at + LABEL_REST < world.sim.now());
    ensure!(has_labels, "routes may still wait for labels");
    for node in world.speakers() {
        let name = world.sim.name(node);
        super::rpki::has_records(world, node)?;
        for (other, peer) in world.peers(node) {
            sessions_are_up(world, node, other)?;
            let status = world.sim.speaker(node).peer(&peer);
            for family in status.iter().flat_map(|status| &status.families) {
                // A filter can outlive its own connection for a while.
                let is_up = |rtc| {
                    world.wire.live(node, other).any(|flow| flow.terms().families.contains(rtc))
                };
                ensure!(
                    family.governed_by.is_none_or(is_up),
                    "{name} still filters {peer}: {family:?}"
                );
                let at_rest = family.stale == 0
                    && family.pending == 0
                    && (family.active || family.received == 0);
                ensure!(at_rest, "{name} is not done with {peer}: {family:?}");
            }
        }
    }
    Ok(())
}

fn sessions_are_up(world: &World, node: NodeId, other: NodeId) -> Checked {
    let (name, peer) = (world.sim.name(node), world.sim.name(other));
    for flow in world.wire.live(node, other) {
        let reverse = world.wire.reverse(flow);
        ensure!(
            reverse.closed.is_none(),
            "{name} has not noticed that {peer} closed their session"
        );
        let unfinished = flow.terms().families.difference(&flow.sent_end_of_rib);
        if world.network.routers[node.index()].end_of_rib == Marker::Never {
            let is_over = flow.established.is_some_and(|up| up + MARKER_WAIT < world.sim.now());
            let is_awaited = unfinished.iter().any(|family| family.is_rtc());
            ensure!(is_over || !is_awaited, "{peer} may still wait for the memberships of {name}");
        } else {
            ensure!(unfinished.is_empty(), "{name} has sent {peer} no End-of-RIB of {unfinished}");
        }
    }
    let (session, own, theirs) =
        world.network.session(world.id(node), world.id(other)).expect("they peer");
    if world.wire.is_script(other) {
        return Ok(());
    }
    let shared =
        world.network.families(session, own).intersection(&world.network.families(session, theirs));
    for family in shared.iter() {
        let count = world
            .wire
            .live(node, other)
            .filter(|flow| flow.terms().families.contains(family))
            .count();
        ensure!(count == 1, "{name} has {count} sessions with {peer} for {family}");
    }
    Ok(())
}
