//! What a client asks of its caller, and what it has learned.

use alloc::string::String;
use alloc::vec::Vec;

use bgp_wire::{Asn, Aspa, Vrp};
use bytes::Bytes;

/// Something that the caller of a [`Client`](super::Client) must do or may want to know.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Output {
    /// Dial the cache, and then call `handle_connected` or `handle_closed`.
    Connect,
    /// Call `poll_transmit` when the socket has room.
    WantsWrite,
    /// Write `farewell` as far as the socket takes it, and close it or give up the dial. Every
    /// [`Connect`](Self::Connect) is followed by one of these before the next.
    #[non_exhaustive]
    Close {
        /// An Error Report, or nothing.
        farewell: Bytes,
    },
    /// A query has succeeded. The update may be empty.
    Update(Update),
    /// Forget all records of this cache.
    Flush,
    /// Something has gone wrong, and the client will try again.
    #[non_exhaustive]
    Failed {
        /// One sentence for the operator.
        cause: String,
    },
}

/// How the records differ from those that the earlier outputs add up to. Each list is sorted.
///
/// The answer to a Reset Query is given as a difference too.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Update {
    /// The new payloads.
    pub announced: Vec<Vrp>,
    /// The payloads that have gone.
    pub withdrawn: Vec<Vrp>,
    /// The ASPA records that are new, or that replace their customer's.
    pub announced_aspas: Vec<Aspa>,
    /// The customers that have no ASPA record any more.
    pub withdrawn_aspas: Vec<Asn>,
}
