//! The `bgp` binary, driven as a user would drive it.

mod announce;
mod check;
mod decode;
mod docs;
mod host;
mod lab;
mod manage;
mod names;
mod observe;
mod peers;
mod protocol;
mod replay;
mod rpki;
mod script;
mod search;
mod show;
mod sim;
mod sockets;
mod start;
mod state;
