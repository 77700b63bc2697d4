//! Scenarios, snapshots and socket tests across the crates.
