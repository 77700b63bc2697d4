//! Scenarios and snapshots across the crates.
//!
//! The library is the randomised simulation: a seed expands into a [`Scenario`], an
//! [`EdgeScenario`] or a [`LinkScenario`], a world plays it in `bgp_rib::sim`, and the checkers judge what the speakers
//! did. See `docs/simulation.md`.

mod campaign;
mod check;
mod coverage;
mod links;
mod scenario;
mod shrink;
mod world;

pub use campaign::{Campaign, Failure, Play, Run, replay};
pub use check::Violation;
pub use coverage::Coverage;
pub use links::LinkScenario;
pub use scenario::{EdgeScenario, Scenario};
pub use shrink::shrink;
