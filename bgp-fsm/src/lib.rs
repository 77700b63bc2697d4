//! The BGP-4 session state machine, without I/O: negotiation, collisions and multisession.

#![forbid(unsafe_code)]

mod config;
mod reason;
mod rng;
mod time;

pub use config::{
    ConfigError, GracefulRestart, Grouping, Identity, Multisession, OnConflict, OnFamilyError,
    RemoteAsn, SessionConfig,
};
pub use reason::CloseReason;
pub use rng::Rng;
pub use time::Time;

/// How long a connection may wait for an OPEN: the "large value" of RFC 4271 §8.2.2.
const OPEN_WAIT: std::time::Duration = std::time::Duration::from_secs(240);
