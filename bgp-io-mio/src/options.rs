//! What the driver needs to know beyond the speaker's configuration.

use std::net::{IpAddr, SocketAddr};
use std::path::PathBuf;
use std::time::Duration;

use bgp_wire::FamilySet;

use crate::trace::Recording;

/// The settings of a [`Driver`](crate::Driver). By default it listens nowhere and only dials.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Options {
    /// Where to accept connections. An IPv6 address takes no IPv4, so list `0.0.0.0` and `::` for
    /// both; `::` is skipped on a host without IPv6. An address that the host does not have yet,
    /// or that is still tentative, is waited for.
    pub listen: Vec<SocketAddr>,
    /// The seed of jitter and hash keys. `None` draws one from the system.
    pub seed: Option<u64>,
    /// Starts as the restarting speaker of RFC 4724, having kept forwarding for these families.
    pub restarted: Option<FamilySet>,
    /// After such a start, the least time for which routes are held back, so that other programs can
    /// announce theirs again before End-of-RIB.
    pub restart_grace: Duration,
    /// Records every call into the speaker.
    pub record: Option<Recording>,
    /// Installs the best learned unicast paths in the kernel. It needs Linux and CAP_NET_ADMIN.
    pub kernel: Option<KernelRoutes>,
    /// The interfaces of unnumbered peers on which we send no router advertisements, because
    /// another program sends them for this host. Ours would cancel its default route. The name `*`
    /// stands for every interface, also that of a peer which is added later.
    pub quiet_interfaces: Vec<String>,
    /// Keeps our labels in this file, so that they stay the same over a restart. A thread of its own
    /// writes it, and also uses the names that add `.tmp` and `.lock` to it.
    pub state_file: Option<PathBuf>,
}

/// Where routes are installed. Every route with this table and protocol counts as ours, whoever
/// added it, and no other route is ever changed.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct KernelRoutes {
    /// The routing table: neither 0 nor 255. The default is 254, the main table.
    pub table: u32,
    /// The protocol number, 5 or more. The default is 179.
    pub protocol: u8,
    /// The routes' priority, 1 or more; the lowest wins. The default is 20.
    pub metric: u32,
    /// The most equal-cost next hops of a route, 1 to 64. The default is 1.
    pub max_paths: u16,
    /// The preferred source address of the routes: at most one for IPv4 and one for IPv6. While
    /// the host lacks the address, the routes are installed without it.
    pub source: Vec<IpAddr>,
}

impl Default for KernelRoutes {
    fn default() -> Self {
        Self { table: 254, protocol: 179, metric: 20, max_paths: 1, source: Vec::new() }
    }
}

impl Options {
    /// Listens on these addresses.
    pub fn listening(addresses: impl IntoIterator<Item = SocketAddr>) -> Self {
        Self { listen: addresses.into_iter().collect(), ..Self::default() }
    }
}
