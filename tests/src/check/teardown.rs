//! When its origin goes a route goes everywhere, and when the peers go too a speaker holds no
//! attribute, slot or timer.

use std::time::Duration;

use bgp_rib::{Command, RouteQuery, Usage};
use bgp_wire::{Nlri, RtMembership};

use super::Checked;
use crate::world::World;

const CHECKER: &str = "teardown";

/// The labels of an earlier run are held back for as long as a peer could use them.
const LABEL_HOLD: Duration = Duration::from_secs(600);

/// Takes the world apart. With `abruptly`, the peers go while their routes are still there.
pub(crate) fn check(world: &mut World, abruptly: bool) -> Checked {
    if !abruptly {
        remove_origins(world);
        super::convergence(world)?;
        no_route_sustains_itself(world)?;
    }
    for session in &mut world.network.sessions {
        session.ends.iter_mut().for_each(|end| end.removed = true);
    }
    for router in &mut world.network.routers {
        router.rpki = None;
    }
    remove_origins(world);
    // A slot outlives its last path until the feeds have been read, which follows each run.
    for _ in 0..2 {
        world.run_for(Duration::from_secs(2))?;
    }
    if world.network.routers.iter().any(|router| router.state_file) {
        world.run_for(LABEL_HOLD)?;
    }
    for node in world.speakers() {
        let (name, speaker) = (world.sim.name(node), world.sim.speaker(node));
        ensure!(speaker.usage() == Usage::default(), "{name} still holds {:?}", speaker.usage());
        ensure!(speaker.poll_timeout().is_none(), "{name} still has a timer");
        ensure!(speaker.peers().is_empty(), "{name} still has a peer");
    }
    Ok(())
}

fn remove_origins(world: &mut World) {
    world.close_scripts();
    for end in world.network.sessions.iter_mut().flat_map(|session| &mut session.ends) {
        end.origination = Default::default();
    }
    for node in world.speakers() {
        for routes in std::mem::take(&mut world.operators[node.index()].announced).into_values() {
            world.command(node, Command::Retract(routes));
        }
        let router = &mut world.network.routers[node.index()];
        (router.routes, router.vrfs) = Default::default();
        world.reload(node);
    }
}

/// Only the default membership may stay: a peer's setting or its lack of RTC is its origin.
fn no_route_sustains_itself(world: &World) -> Checked {
    let mut query = RouteQuery::default();
    query.all_paths = true;
    for node in world.speakers() {
        for path in world.sim.speaker(node).routes(&query).expect("it names nothing") {
            let default = path.nlri == Nlri::Rtc(RtMembership::DEFAULT);
            ensure!(default, "nobody originates it, but {} has {path:?}", world.sim.name(node));
        }
    }
    Ok(())
}
