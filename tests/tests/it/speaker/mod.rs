//! One speaker against scripted peers, whose bytes are written from the RFCs' diagrams.

mod add_path;
mod added_peers;
mod aigp;
mod attributes;
mod commands;
mod constraint;
mod constraint_across_ases;
mod constraint_and_restart;
mod custom_policy;
mod decision;
mod export;
mod feeds;
mod host;
pub(crate) mod lab;
mod label_feed;
mod label_state;
mod labels;
mod multiprotocol;
mod next_hops;
pub(crate) mod octets;
mod packing;
mod prefix_sid;
mod reload;
mod restart;
mod usage_examples;
pub(crate) mod vpn;
mod vrf_policy;
