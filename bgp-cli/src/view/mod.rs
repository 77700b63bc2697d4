//! Peers, routes, next hops and events as the user sees them.
//!
//! Each has one shape, which is its JSON. The control socket carries it, and text and metrics are
//! made from it. Keys are never renamed or removed.

mod event;
mod kernel;
mod label;
mod next_hop;
mod peer;
mod peer_text;
mod route;
mod route_text;
mod rpki;
mod rpki_text;
mod table;
#[cfg(test)]
mod tests;
mod way;

pub(crate) use event::{EventJson, timestamp};
pub(crate) use kernel::{KernelRouteJson, KernelTable};
pub(crate) use label::LabelJson;
pub(crate) use next_hop::{NextHopJson, write_next_hops};
pub(crate) use peer::{FamilyJson, PeerJson, SessionJson};
pub(crate) use peer_text::{write_peer, write_peers};
pub(crate) use route::{DestinationJson, RouteJson, shown_address};
pub(crate) use route_text::{RouteTable, write_path};
pub(crate) use rpki::{CacheJson, FileState, RpkiJson, SourceJson, VerdictJson};
pub(crate) use rpki_text::{write_rpki, write_verdict};

/// For `skip_serializing_if`: a key that does not apply is left out.
pub(crate) fn is_default<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}

fn texts<T: ToString>(items: impl IntoIterator<Item = T>) -> Vec<String> {
    items.into_iter().map(|item| item.to_string()).collect()
}
