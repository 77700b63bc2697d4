//! Tests across the crates, in one binary.

mod conformance;
mod simulator;
mod speaker;
