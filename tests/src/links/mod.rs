//! Scenarios with links: routers that forward packets, over cables that fail.
//!
//! As with the other scenarios, every value of these types is legal. [`Topology::repair`] and the
//! world leave out whatever would lose packets under any correct speaker, so the shrinker may
//! drop any element or field.

mod address;
mod configure;
mod generate;
mod state;
mod topology;
mod world;

use serde::{Deserialize, Serialize};

pub(crate) use address::{Target, Version};
pub(crate) use state::State;
pub(crate) use topology::{Aggregate, Link, NextHops, Router, Topology};
pub(crate) use world::World;

use crate::campaign::{Play, Run, caught};
use crate::scenario::data;

/// A network with links, and the faults that it goes through.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct LinkScenario {
    /// Seeds the simulator.
    #[serde(default)]
    pub(crate) seed: u64,
    /// It has no default, since this key tells a saved scenario's kind.
    pub(crate) topology: Topology,
    #[serde(default)]
    pub(crate) steps: Vec<Step>,
}

data! {
    pub(crate) struct Step {
        /// It does not wait until the network has had its time for the steps before.
        pub(crate) overlaps: bool,
        /// How long the network runs before it, besides.
        pub(crate) wait_ms: u32,
        pub(crate) router: u8,
        /// The link of the router's interface that it concerns.
        pub(crate) link: u8,
        pub(crate) act: Act,
    }
}

data! {
    pub(crate) enum Act {
        #[default]
        LoseCarrier,
        CutSilently,
        Restore,
        RemoveAddress(Version),
        AddAddress(Version),
        /// The router gains or loses the anycast addresses.
        ToggleAnycast,
        /// The speaker dies, and its host goes on forwarding.
        Crash,
        PowerOff,
        Start,
        /// The speaker is away for a moment, and comes back as a restarting speaker.
        RestartGracefully {
            crash: bool,
            away_ms: u16,
        },
    }
}

impl Play for LinkScenario {
    fn generate(seed: u64) -> Self {
        generate::scenario(seed)
    }

    fn play(&self, with_transcript: bool) -> Run {
        let mut world = None;
        let violation =
            caught(|| world.insert(World::new(self, with_transcript)).play(&self.steps));
        match world {
            Some(mut world) => Run::new(violation, &mut world.sim, world.log, world.coverage),
            None => Run::unstarted(violation),
        }
    }
}
