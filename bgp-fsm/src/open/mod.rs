//! The OPEN exchange as pure functions: what we offer, what we accept, and what results.

mod check;
mod grouping;
mod identifier;
mod negotiated;
mod offer;

pub(crate) use check::{check, no_shared_family};
pub(crate) use grouping::{answer, multisession_of};
pub use negotiated::{Negotiated, PeerRestart};
pub(crate) use negotiated::{has_code, max_len};
pub(crate) use offer::{Offer, RestartState};
