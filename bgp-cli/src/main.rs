//! The `bgp` command.

fn main() {}
