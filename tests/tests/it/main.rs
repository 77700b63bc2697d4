//! Tests across the crates, in one binary.

mod conformance;
mod seeds;
mod simulator;
mod speaker;
