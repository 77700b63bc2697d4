//! From the tables to the wire: what each peer is sent, and in which UPDATEs.
//!
//! The folder reads from the top down. Each of these uses only those that follow it:
//!
//! - [`Exports`] holds the Adj-RIBs-Out of all peers, and what they share.
//! - An [`AdjRibOut`] encodes one peer's dirty destinations of one family when its socket has
//!   room: by copying a shared `page`, by the run in `best_path`, or one by one in `each_path`.
//!   A `default_route` goes beside them, while its one of the `conditions` is met.
//! - A `receiver` is what differs between the peers of a group: which paths are the peer's own,
//!   and its memberships.
//! - Peers with equal rules form one of the `groups`, and share `prepared` routes through the `cache`.
//! - [`ExportRules`] turn a stored route into the attributes and the `next_hop` to send.

mod adj_rib_out;
mod aigp;
mod best_path;
mod best_paths;
mod cache;
mod conditions;
mod default_route;
mod each_path;
mod exports;
mod groups;
mod holdings;
mod membership;
mod next_hop;
mod outgoing;
mod page;
mod prepared;
mod progress;
mod queue;
mod receiver;
mod rules;
#[cfg(test)]
mod tests;
mod turn;
mod validation;
mod writer;

pub(crate) use self::adj_rib_out::AdjRibOut;
pub(crate) use self::default_route::Offer;
pub(crate) use self::exports::Exports;
pub(crate) use self::next_hop::NextHopRules;
pub(crate) use self::outgoing::PeerKind;
pub(crate) use self::receiver::{AsSent, Recipient};
pub(crate) use self::rules::{Audience, ExportRules};
pub(crate) use self::turn::{Gate, Output};
pub(crate) use self::validation::RpkiExport;
