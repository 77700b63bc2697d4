//! Tests across the crates, in one binary.

mod caches;
mod conformance;
mod fuzz;
mod imports;
mod links;
mod mpls;
mod seeds;
mod simulator;
mod speaker;
mod stored;
