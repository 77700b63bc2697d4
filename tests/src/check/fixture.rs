//! A small world for the checkers' own tests, which spoil it and expect a violation.

use super::{Checked, converged, convergence, outcome};
use crate::world::World;

/// Two internal peers that have converged and keep every rule. r1 has readers of its feeds, and r2
/// has the default [`Route`](crate::scenario::Route) in its configuration.
pub(super) fn pair() -> World {
    let network = r#"{
        "routers": [{"id": 1}, {"id": 2, "routes": [{}]}],
        "sessions": [{"ends": [{"router": 1}, {"router": 2}]}]
    }"#;
    at_rest(network)
}

/// A network, as a saved scenario writes it, that has converged and keeps every rule.
pub(super) fn at_rest(network: &str) -> World {
    let mut world = World::new(0, serde_json::from_str(network).unwrap());
    assert_eq!(judge(&mut world), Ok(()));
    world
}

/// Has r2 announce or withdraw a route, both as a saved scenario writes them.
pub(super) fn step(world: &mut World, act: &str, route: &str) {
    let step = format!(r#"{{"router": 2, "act": {{"{act}": {route}}}}}"#);
    world.take_step(&serde_json::from_str(&step).unwrap()).unwrap();
}

/// At the end of a round, `checker` is the first to fail, and its text begins with `words`.
#[track_caller]
pub(super) fn breaks(world: &mut World, checker: &str, words: &str) {
    let violation = judge(world).expect_err("a rule is broken");
    assert!(violation.checker == checker && violation.text.starts_with(words), "{violation}");
}

fn judge(world: &mut World) -> Checked {
    convergence(world)?;
    converged(world)?;
    outcome(world, true)
}
