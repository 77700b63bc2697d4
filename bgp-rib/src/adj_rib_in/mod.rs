//! What peers have sent us: the Adj-RIBs-In of RFC 4271 §3.2.
//!
//! The paths themselves are in the tables. An [`AdjRibIn`] knows which of them are one peer's in one
//! family, which of those are stale, and for how long they stay.

mod family;
mod intake;
mod limiter;
mod of_peer;
#[cfg(test)]
mod tests;

pub(crate) use self::family::{AdjRibIn, Keeping};
pub(crate) use self::intake::{Intake, Taken};
pub(crate) use self::limiter::LimitStep;
pub(crate) use self::of_peer::{AdjRibsIn, Imports};
