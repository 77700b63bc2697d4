//! History does not matter: after any faults and reloads, every table equals that of a cold start with
//! the final configuration. This checker knows no rule of BGP.

use super::Checked;
use super::tables::{Tables, whole};
use crate::world::World;

const CHECKER: &str = "history";

pub(super) fn check(world: &World, tables: &Tables) -> Checked {
    let difference = tables.differ_from(world.twin(|_| {}), whole);
    ensure!(difference.is_none(), "against a cold start, {}", difference.unwrap_or_default());
    Ok(())
}

#[cfg(test)]
mod tests {
    use bgp_rib::policy::Filter;

    use crate::check::fixture::{breaks, pair};

    #[test]
    fn a_setting_that_outlives_its_configuration_is_caught() {
        let mut world = pair();
        let old = |config: &mut bgp_rib::Config| config.peers[0].export = Some(Filter::Reject);
        world.sim.reconfigure(world.node(2), old).unwrap();
        breaks(&mut world, super::CHECKER, "against a cold start, r1, VRF None, ipv4-unicast");
    }
}
