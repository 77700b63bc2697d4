//! The BGP-4 session state machine, without I/O: negotiation, collisions and multisession.

#![forbid(unsafe_code)]

mod config;
mod link;
mod open;
mod output;
mod peer;
mod reason;
mod rng;
mod status;
mod time;

pub use config::{
    ConfigError, GracefulRestart, Grouping, Identity, Multisession, OnConflict, OnFamilyError,
    RemoteAsn, SessionConfig,
};
pub use open::{Negotiated, PeerRestart};
pub use output::{LinkId, Output, Received};
pub use peer::Peer;
pub use reason::CloseReason;
pub use rng::Rng;
pub use status::{Counters, SessionStatus, State};
pub use time::Time;

/// How long a connection may wait for an OPEN: the "large value" of RFC 4271 §8.2.2.
const OPEN_WAIT: std::time::Duration = std::time::Duration::from_secs(240);
