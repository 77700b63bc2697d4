//! The checkers, one to a file. They know the speaker only through its public API and the wire,
//! and their models are written from the specifications. `arrive`, `harmless`, `history` and
//! `optimisation` have no model at all: they judge by outcome.

/// Fails the checker that the file's `CHECKER` names, unless the condition holds.
macro_rules! ensure {
    ($holds:expr, $($text:tt)+) => {
        let holds: bool = $holds;
        if !holds {
            return Err($crate::check::Violation { checker: CHECKER, text: format!($($text)+) });
        }
    };
}

mod aggregates;
mod arrive;
mod best_path;
mod bounds;
mod constraint;
mod convergence;
mod copies;
mod export;
mod feed;
#[cfg(test)]
mod fixture;
mod harmless;
mod history;
mod import;
mod legal;
mod next_hop;
mod offer;
mod optimisation;
mod originated;
mod own_as;
mod rest;
mod rpki;
mod snapshot;
mod stale;
mod tables;
mod teardown;

use std::fmt::{self, Debug};

pub(crate) use arrive::check as arrive;
pub(crate) use convergence::check as convergence;
pub(crate) use feed::Watcher;
pub(crate) use harmless::check as harmless;
pub(crate) use legal::check as legal;
pub(crate) use rest::check as rest;
pub(crate) use teardown::check as teardown;

use crate::world::World;
use snapshot::Snapshot;
use tables::Tables;

/// A rule that a run broke.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Violation {
    /// The name of the checker, which is that of its file.
    pub checker: &'static str,
    /// What it saw.
    pub text: String,
}

pub(crate) type Checked = Result<(), Violation>;

/// The rules that hold at any moment.
pub(crate) fn always(world: &mut World) -> Checked {
    for node in world.speakers() {
        let peers = world.sim.speaker(node).peers();
        stale::check(world, node, &peers)?;
        bounds::check(world, node, &peers)?;
        feed::read(world, node);
    }
    Ok(())
}

/// The rules that hold once the network has converged. Each link of the chain from one speaker's
/// output to the next one's has a checker, which takes the link before it as given.
pub(crate) fn converged(world: &mut World) -> Checked {
    let mut coverage = std::mem::take(&mut world.coverage);
    let snapshots: Vec<_> =
        world.speakers().into_iter().map(|node| Snapshot::take(world, node)).collect();
    for snapshot in &snapshots {
        rpki::check(snapshot, &mut coverage)?;
        import::check(snapshot, &mut coverage)?;
        originated::check(snapshot)?;
        aggregates::check(snapshot, &mut coverage)?;
        copies::check(snapshot, &mut coverage)?;
        best_path::check(snapshot, &mut coverage)?;
        export::check(snapshot, &mut coverage)?;
        feed::check(snapshot)?;
        bounds::check_at_rest(snapshot)?;
        constraint::check(world, snapshot, &mut coverage)?;
    }
    world.coverage = coverage;
    Ok(())
}

/// Compares a network that has converged with other runs of it. The runs without optimisations start
/// cold too, so where they agree history has left no mark, and its own run is made only `thoroughly`.
pub(crate) fn outcome(world: &mut World, thoroughly: bool) -> Checked {
    let (tables, mut coverage) = (Tables::of(world), std::mem::take(&mut world.coverage));
    let optimised = optimisation::check(world, &tables, &mut coverage);
    if thoroughly || optimised.is_err() {
        history::check(world, &tables)?;
    }
    world.coverage = coverage;
    optimised
}

/// What only one of two lists has, in words. Nothing, if they differ only in their order.
fn difference<T: PartialEq + Debug>(expected: Vec<T>, mut found: Vec<T>) -> Option<String> {
    if expected == found {
        return None;
    }
    let mut missing = Vec::new();
    for item in expected.into_iter().rev() {
        match found.iter().rposition(|other| *other == item) {
            Some(index) => drop(found.swap_remove(index)),
            None => missing.push(item),
        }
    }
    let lines = |word, items: &[T]| -> String {
        items.iter().take(3).map(|item| format!("\n  {word} {item:?}")).collect()
    };
    let text = lines("missing", &missing) + &lines("surplus", &found);
    (!text.is_empty()).then_some(text)
}

impl fmt::Display for Violation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "[{}] {}", self.checker, self.text)
    }
}
