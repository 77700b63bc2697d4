//! What the driver needs to know beyond the speaker's configuration.

use std::net::SocketAddr;

use bgp_wire::FamilySet;

use crate::trace::Recording;

/// The settings of a [`Driver`](crate::Driver). By default it listens nowhere and only dials.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Options {
    /// Where to accept connections. An IPv6 address takes no IPv4, so list `0.0.0.0` and `::` for
    /// both; `::` is skipped on a host without IPv6.
    pub listen: Vec<SocketAddr>,
    /// The seed of jitter and hash keys. `None` draws one from the system.
    pub seed: Option<u64>,
    /// Starts as the restarting speaker of RFC 4724, having kept forwarding for these families.
    pub restarted: Option<FamilySet>,
    /// Records every call into the speaker.
    pub record: Option<Recording>,
}

impl Options {
    /// Listens on these addresses.
    pub fn listening(addresses: impl IntoIterator<Item = SocketAddr>) -> Self {
        Self { listen: addresses.into_iter().collect(), ..Self::default() }
    }
}
