//! The seeds of the kind `edge`: those of the kind `routes`, with what an Internet edge and a route
//! server use laid over them.
//!
//! Each feature draws from dice of its own, after the network has been made. So a new one changes
//! neither the others nor the seeds of the kind `routes`, and what is known of those seeds stays true.

use serde::{Deserialize, Serialize};

use super::dice::Dice;
use super::{Network, PolicyKind, Scenario, network, own_as, rpki};

/// A scenario of the kind `edge`. It is saved and played as any other.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(transparent)]
pub struct EdgeScenario(pub(crate) Scenario);

impl EdgeScenario {
    pub(crate) fn of_seed(seed: u64) -> Self {
        let mut generator = network::Generator::new(seed);
        let mut network = generator.network();
        let mut own_as = own_as::Generator::new(seed);
        own_as.extend(&mut network);
        let mut rpki = rpki::Generator::new(seed);
        if !generator.backbone {
            add_filters(&mut Dice::new(!seed), &mut network);
            rpki.extend(&mut network);
        }
        let harmless = generator.harmless(&mut network);
        let mut rounds = generator.rounds(&network);
        rpki.add_steps(&network, &mut rounds);
        own_as.add_reloads(&network, &mut rounds);
        Self(Scenario { seed, network, harmless, rounds }.with_origination())
    }
}

/// Policies that read the prefix and control communities, and routes that carry those.
fn add_filters(dice: &mut Dice, network: &mut Network) {
    let chance = dice.maybe(60, &[30, 90]);
    // Peers share their work only if they have one policy.
    let common = dice.percent(50).then(|| *dice.pick(PolicyKind::OF_EDGES));
    for end in network.sessions.iter_mut().flat_map(|session| &mut session.ends) {
        if end.import == PolicyKind::Accept {
            end.import = dice.maybe(chance / 3, PolicyKind::OF_EDGES);
        }
        if end.export == PolicyKind::Accept && dice.percent(chance) {
            end.export = common.unwrap_or_else(|| *dice.pick(PolicyKind::OF_EDGES));
        }
    }
    let ases: Vec<_> = network.routers.iter().map(|router| router.asn).collect();
    for route in network.routers.iter_mut().flat_map(|router| &mut router.routes) {
        route.barred = dice.percent(chance / 2).then(|| *dice.pick(&ases));
    }
}
