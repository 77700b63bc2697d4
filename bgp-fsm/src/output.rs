//! What a peer asks of its driver, and what it tells it.

use alloc::string::String;
use core::fmt;

use bgp_wire::{Family, Fault, RouteRefresh, Update};
use bytes::Bytes;

use crate::CloseReason;

/// One connection of one [`Peer`](crate::Peer). It is never used again, so a late event for a
/// dead connection is harmless.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct LinkId(pub(crate) u64);

/// An action for the driver, or news of a session, in the order in which they arose.
///
/// `Down` or `Failed` comes before the `Close` of its link, and `Down` before the `Established`
/// of a link that takes over its families.
///
/// A later variant that a driver must act on comes only with a setting that is off by default. So
/// a wildcard arm may do nothing.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Output {
    /// Dial the neighbour, then call `handle_connected` or `handle_closed`.
    #[non_exhaustive]
    Connect {
        /// The new connection.
        link: LinkId,
        /// The neighbour's port.
        port: u16,
    },
    /// Call `poll_transmit` once the connection has room.
    #[non_exhaustive]
    WantsWrite {
        /// The connection.
        link: LinkId,
    },
    /// Close the connection. Every link ends with exactly one of these.
    #[non_exhaustive]
    Close {
        /// The connection.
        link: LinkId,
        /// What to write first, after any message that is half written. May be empty.
        farewell: Bytes,
    },
    /// A session is up: see [`Peer::negotiated`](crate::Peer::negotiated). If that gives `None`,
    /// the session has ended already, and its `Down` follows.
    #[non_exhaustive]
    Established {
        /// Its connection.
        link: LinkId,
    },
    /// A session has ended.
    #[non_exhaustive]
    Down {
        /// Its connection.
        link: LinkId,
        /// Why.
        reason: CloseReason,
        /// Keep as stale the routes of the families in
        /// [`Negotiated::restart`](crate::Negotiated::restart) (RFC 4724, RFC 8538).
        graceful: bool,
    },
    /// A connection has ended before its session was up.
    #[non_exhaustive]
    Failed {
        /// The connection.
        link: LinkId,
        /// Why.
        reason: CloseReason,
    },
    /// Delete the family's routes from this session, which brings no more (RFC 4760 §7).
    #[non_exhaustive]
    FamilyDisabled {
        /// The session's connection.
        link: LinkId,
        /// The family.
        family: Family,
        /// What was wrong.
        fault: Fault,
    },
    /// Something for the log: a change of mode, a redirect or an ignored message.
    #[non_exhaustive]
    Notice {
        /// One line.
        text: String,
    },
}

/// A message of an established session that is the caller's to act on.
#[derive(Debug)]
#[non_exhaustive]
#[allow(clippy::large_enum_variant, reason = "boxing would cost an allocation per UPDATE")]
pub enum Received<'a> {
    /// An UPDATE, without the families that the session does not carry. Apply its
    /// [`changes`](Update::changes).
    Update(Update<'a>),
    /// A ROUTE-REFRESH for a family of the session.
    Refresh(RouteRefresh),
}

impl fmt::Display for LinkId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}
