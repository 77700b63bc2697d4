//! The `bgp` binary, driven as a user would drive it.

mod check;
mod docs;
mod sim;
