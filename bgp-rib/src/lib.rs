//! A complete BGP-4 speaker without I/O: tables, decision, policy, VRFs and a simulator.
//!
//! A [`Speaker`] owns peers, connections and routes, but no socket and no clock. You tell it what
//! happened, and it tells you what to do, so it fits any runtime and any run can be repeated.
//!
//! | When | Call |
//! |---|---|
//! | a connection is accepted, or a dial succeeds | [`handle_accept`](Speaker::handle_accept), [`handle_connected`](Speaker::handle_connected) |
//! | bytes arrive, or a connection ends | [`handle_bytes`](Speaker::handle_bytes), [`handle_closed`](Speaker::handle_closed) |
//! | [`poll_timeout`](Speaker::poll_timeout) has come | [`handle_timeout`](Speaker::handle_timeout) |
//! | you want something changed | [`handle_command`](Speaker::handle_command) |
//! | after any of these | [`poll_action`](Speaker::poll_action) and [`poll_event`](Speaker::poll_event), until they give `None` |
//! | a socket that [wants to write](Action::WantsWrite) has room | [`poll_transmit`](Speaker::poll_transmit) |
//!
//! # Two speakers and a route
//!
//! A buffer stands in for TCP here. The crate `bgp-io-mio` is the same loop over real sockets.
//!
//! ```
//! use std::net::{IpAddr, SocketAddr};
//!
//! use bgp_fsm::{RemoteAsn, Time};
//! use bgp_rib::{Action, Command, Config, Endpoints, PeerConfig, RouteQuery, Routes, Speaker};
//! use bgp_wire::Asn;
//! use bytes::BytesMut;
//!
//! let (left_ip, right_ip) = (IpAddr::from([192, 0, 2, 1]), IpAddr::from([192, 0, 2, 2]));
//! let now = Time::ZERO;
//!
//! // Two speakers of one AS. The left one dials, and the right one waits.
//! let config = Config::new(Asn(65000), [10, 0, 0, 1].into());
//! let mut left = Speaker::new(config.with_peer(PeerConfig::new(right_ip, RemoteAsn::Internal)), 1, now)?;
//! let mut peer = PeerConfig::new(left_ip, RemoteAsn::Internal);
//! peer.session.passive = true;
//! let mut right = Speaker::new(Config::new(Asn(65000), [10, 0, 0, 2].into()).with_peer(peer), 2, now)?;
//!
//! // The left one asks for a connection. Make it, and tell both ends.
//! let Some(Action::Connect { conn: dialled, remote, .. }) = left.poll_action() else { panic!() };
//! let local = SocketAddr::new(left_ip, 40_000);
//! left.handle_connected(now, dialled, Endpoints::new(local, remote));
//! let accepted = right.handle_accept(now, Endpoints::new(remote, local));
//!
//! // A change only marks the prefix. It is encoded when you have room for it.
//! left.handle_command(now, Command::Announce(Routes::unicast("203.0.113.0/24".parse()?)))?;
//!
//! let mut wire = BytesMut::new();
//! for _ in 0..3 {
//!     left.poll_transmit(now, dialled, 65_536, &mut wire);
//!     right.handle_bytes(now, accepted, &wire.split());
//!     right.poll_transmit(now, accepted, 65_536, &mut wire);
//!     left.handle_bytes(now, dialled, &wire.split());
//! }
//!
//! let routes = right.routes(&RouteQuery::default())?;
//! assert_eq!(routes[0].nlri.to_string(), "203.0.113.0/24");
//! assert_eq!(routes[0].next_hop, Some(left_ip.into()));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! # Going further
//!
//! - [`policy`] filters and changes routes, by rules or by your own code.
//! - [`Speaker::list_routes`] answers questions, and [`Speaker::open_feed`] follows changes, for a
//!   watcher or a forwarding plane.
//! - The feature `sim` adds the module `sim`, which runs many speakers in virtual time.
//! - The feature `serde` makes configurations and commands serialisable.

#![cfg_attr(not(test), no_std)]
#![forbid(unsafe_code)]

extern crate alloc;

pub mod policy;
#[cfg(feature = "sim")]
pub mod sim;

mod adj_rib_in;
mod api;
mod bitmap;
mod caches;
mod channels;
mod config;
mod constraint;
mod export;
mod families;
mod feeds;
#[cfg(test)]
mod fixture;
mod hashing;
mod host;
mod import;
mod labels;
mod link;
mod listing;
mod outbox;
mod own_as;
mod peer_id;
mod reload;
mod restart;
mod rib;
mod route_view;
mod rpki;
mod segment_routing;
mod sessions;
mod site;
mod speaker;
mod tracking;

pub use api::*;
pub use bgp_fsm::Time;
pub use config::*;
pub use listing::Listing;
pub use speaker::Speaker;
