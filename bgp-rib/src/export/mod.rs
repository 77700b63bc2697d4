//! From the tables to the wire: what each peer is sent, and in which UPDATEs.
//!
//! [`ExportRules`] turn a stored set into the attributes to send. Peers with equal rules form a
//! group and share that work through the [`Cache`]: by the set, or by the whole page. What differs within a group (which paths
//! are the peer's own, its memberships) is a [`Receiver`]. An [`AdjRibOut`] encodes a peer's
//! dirty destinations when its socket has room.

mod adj_rib_out;
mod best_path;
mod cache;
mod each_path;
mod holdings;
mod next_hop;
mod page;
mod queue;
mod receiver;
mod rules;
mod writer;

pub(crate) use self::adj_rib_out::{AdjRibOut, Gate, Turn};
pub(crate) use self::cache::{Cache, Groups};
pub(crate) use self::receiver::{Explained, Receiver};
pub(crate) use self::rules::{ExportRules, PeerKind};
pub(crate) use self::writer::messages;
