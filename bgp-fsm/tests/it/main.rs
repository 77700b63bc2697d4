//! `Peer` against bytes written from the specifications, and against another `Peer`.

mod collision;
mod damping;
mod multisession;
mod open;
mod pair;
mod pairings;
mod reconfigure;
mod restart;
mod rtr;
mod script;
mod timers;
mod update;
