//! Tests across the crates, in one binary.

mod simulator;
mod speaker;
