//! At rest only KEEPALIVEs flow: no route moves, no session drops, and nobody dials.

use std::time::Duration;

use super::Checked;
use crate::world::World;

const CHECKER: &str = "rest";

/// Longer than the usual hold time, so that missing KEEPALIVEs show.
const WATCHED: Duration = Duration::from_secs(100);

/// Longer than the short hold time. KEEPALIVEs are most of a run's cost.
const GLANCE: Duration = Duration::from_secs(20);

pub(crate) fn check(world: &mut World, thoroughly: bool) -> Checked {
    let (start, activity) = (world.sim.now(), world.wire.activity);
    let watched = if thoroughly { WATCHED } else { GLANCE };
    world.run_for(watched)?;
    ensure!(world.wire.activity == activity, "routes or sessions change at rest, after {start}");

    for (&(node, other), &time) in &world.wire.last_dial {
        let (session, own, theirs) =
            world.network.session(world.id(node), world.id(other)).expect("they peer");
        // With multisession, a family that only this end has is worth another try now and then.
        let wanted = world
            .network
            .families(session, own)
            .difference(&world.network.families(session, theirs));
        let retries = !wanted.is_empty() && own.multisession != Default::default();
        let [node, other] = [node, other].map(|node| world.sim.name(node));
        ensure!(time < start || retries, "{node} dials {other} at {time}, with every session up");
    }
    Ok(())
}
