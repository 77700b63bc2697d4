//! The BGP-4 session state machine, without I/O: negotiation, collisions and multisession.
//!
//! A [`Peer`] holds every connection to one neighbour. It owns no socket and reads no clock: you
//! tell it what happened, and it tells you what to do. It stores no routes either. UPDATEs that
//! arrive are checked and handed to you, to apply their [`changes`](bgp_wire::Update::changes)
//! to your table. You write your own with [`bgp_wire`].
//!
//! | When | Call |
//! |---|---|
//! | the neighbour connects, or a dial succeeds | [`handle_accept`](Peer::handle_accept), [`handle_connected`](Peer::handle_connected) |
//! | bytes arrive | [`handle_bytes`](Peer::handle_bytes), until they are used up |
//! | a connection ends | [`handle_closed`](Peer::handle_closed) |
//! | [`poll_timeout`](Peer::poll_timeout) has come | [`handle_timeout`](Peer::handle_timeout) |
//! | after any of these | [`poll_output`](Peer::poll_output), until it gives `None` |
//!
//! # A session, step by step
//!
//! Two peers talk here, with a buffer in place of TCP.
//!
//! ```
//! use std::time::Duration;
//!
//! use bgp_fsm::{Identity, LinkId, Output, Peer, Received, SessionConfig, State, Time};
//! use bgp_wire::{Asn, Family};
//! use bytes::BytesMut;
//!
//! // Say who we are and whom we expect. The seed drives the jitter of the timers.
//! let mut config = SessionConfig::new(Asn(65002).into());
//! config.families = [Family::IPV4_UNICAST, Family::IPV6_UNICAST].into();
//! let identity = Identity::new(Asn(65001), [10, 0, 0, 1].into());
//! let mut left = Peer::try_new(identity, config, 1)?;
//!
//! let mut config = SessionConfig::new(Asn(65001).into());
//! config.passive = true;
//! let mut right = Peer::try_new(Identity::new(Asn(65002), [10, 0, 0, 2].into()), config, 2)?;
//!
//! // A started peer asks for a connection. Each side has its own name for it.
//! let now = Time::ZERO;
//! left.start(now);
//! right.start(now);
//! let Some(Output::Connect { link: dialled, port, .. }) = left.poll_output() else { panic!() };
//! let accepted = right.handle_accept(now, port).expect("it is running");
//! left.handle_connected(now, dialled);
//!
//! // Output is pulled: a peer encodes its messages when you have room for them.
//! let carry = |from: &mut Peer, out_link: LinkId, to: &mut Peer, in_link: LinkId| {
//!     let mut bytes = BytesMut::new();
//!     from.poll_transmit(now, out_link, &mut bytes);
//!     let mut input = &bytes[..];
//!     while !input.is_empty() {
//!         to.handle_bytes(now, in_link, &mut input);
//!     }
//! };
//! carry(&mut left, dialled, &mut right, accepted); // OPEN
//! carry(&mut right, accepted, &mut left, dialled); // OPEN, KEEPALIVE
//! carry(&mut left, dialled, &mut right, accepted); // KEEPALIVE
//! assert_eq!(right.sessions()[0].state, State::Established);
//!
//! // The session carries what both sides offered.
//! let terms = left.negotiated(dialled).expect("it is up");
//! assert_eq!(terms.families, [Family::IPV4_UNICAST].into());
//!
//! // UPDATEs are yours to write. Tell the peer, so that it can spare a KEEPALIVE.
//! let mut bytes = BytesMut::new();
//! bgp_wire::encode_end_of_rib(Family::IPV4_UNICAST, &mut bytes);
//! left.note_sent(now, dialled, 1);
//! let Some(Received::Update(update)) = right.handle_bytes(now, accepted, &mut &bytes[..]) else {
//!     panic!()
//! };
//! assert_eq!(update.end_of_rib(), Some(Family::IPV4_UNICAST));
//!
//! // Time passes only when you say so. After 90 silent seconds the session is over.
//! right.handle_timeout(now + Duration::from_secs(90));
//! let reason = std::iter::from_fn(|| right.poll_output()).find_map(|output| match output {
//!     Output::Down { reason, .. } => Some(reason.to_string()),
//!     _ => None,
//! });
//! assert_eq!(reason.as_deref(), Some("sent hold timer expired (4/0)"));
//! # Ok::<(), bgp_fsm::ConfigError>(())
//! ```
//!
//! The example `announce` does the same over a blocking socket.
//!
//! # Several connections
//!
//! Key your sockets by [`LinkId`], because a peer can have several. Both sides may dial at once,
//! a restarted neighbour may return before its old connection has died, and with
//! [`SessionConfig::multisession`] each group of families has a session of its own. The peer
//! decides which ones stay: no family is ever on two established sessions.
//!
//! # Trying again
//!
//! | After | We dial again in |
//! |---|---|
//! | our own reset, a redirect or a change of mode | no time |
//! | the peer's reset, a lost session or a lost collision | 1 s |
//! | a connection that could not be made | `connect_retry` |
//! | an error, a shutdown, or sessions that keep being lost within a minute | `connect_retry`, doubling up to 2 min |
//!
//! Each wait is shortened by up to a quarter at random. The neighbour may dial us at any time,
//! except after [`Peer::close`].
//!
//! # RPKI
//!
//! [`rtr::Client`] fetches the records of an RPKI cache in the same manner.

#![cfg_attr(not(test), no_std)]
#![forbid(unsafe_code)]

extern crate alloc;

mod config;
mod link;
mod open;
mod output;
mod peer;
mod reason;
mod rng;
pub mod rtr;
mod status;
mod time;

pub use config::{
    Confederation, ConfigError, GracefulRestart, Grouping, Identity, LocalAsn, Multisession,
    OnConflict, OnFamilyError, Relation, RemoteAsn, SessionConfig,
};
pub use open::{Negotiated, PeerRestart};
pub use output::{LinkId, Output, Received};
pub use peer::Peer;
pub use reason::CloseReason;
pub use rng::Rng;
pub use status::{Counters, SessionStatus, State};
pub use time::Time;

/// How long a connection may wait for an OPEN: the "large value" of RFC 4271 §8.2.2.
const OPEN_WAIT: core::time::Duration = core::time::Duration::from_secs(240);
