//! What a speaker is told to be. These are plain values: reading files is the caller's job.
//!
//! A configuration that an earlier release serialised must still load. So every field that is no
//! argument of its type's constructor has a serde default, which equals the constructor's. An
//! `Option` that starts as `None` needs no attribute. `tests/tests/it/stored.rs` checks each field.

mod address;
mod aggregate;
mod cache;
mod check;
mod default_route;
mod host;
mod limit;
mod peer;
mod routes;
mod rpki;
mod vrf;

use alloc::vec::Vec;
use core::net::{IpAddr, Ipv4Addr};
use core::ops::RangeInclusive;
use core::time::Duration;

use bgp_fsm::{Confederation, Identity, RemoteAsn};
use bgp_wire::{Asn, Label};

pub use address::PeerAddress;
pub use aggregate::Aggregate;
pub use cache::{CacheAddress, CacheConfig, MAX_CACHES};
pub(crate) use check::FIRST_UNRESERVED_LABEL;
pub use check::{ConfigError, ConfigItem, MAX_PEERS};
pub use default_route::DefaultRoute;
pub use host::{HostRedistribution, HostSource};
pub(crate) use limit::Limit;
pub use limit::{LimitAction, LimitCount, PrefixLimits};
pub use peer::{AllowOwnAs, LinkLocalForm, NextHopSetting, PeerConfig, Secret, Transport};
pub use routes::Routes;
pub use rpki::{PrefixFilter, RpkiConfig, Slurm};
pub use vrf::{Redistribution, VrfConfig};

use crate::policy::Filter;

/// The whole configuration of one [`Speaker`](crate::Speaker).
#[derive(Clone, Debug, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub struct Config {
    /// Our AS number. In a confederation it is our member AS.
    pub asn: Asn,
    /// Our BGP Identifier.
    pub router_id: Ipv4Addr,
    /// The CLUSTER_ID of RFC 4456. `None` means the router id.
    pub cluster_id: Option<Ipv4Addr>,
    /// The neighbours, at most [`MAX_PEERS`].
    #[cfg_attr(feature = "serde", serde(default))]
    pub peers: Vec<PeerConfig>,
    /// The routes that we originate.
    #[cfg_attr(feature = "serde", serde(default))]
    pub routes: Vec<Routes>,
    /// The VPN routing and forwarding tables.
    #[cfg_attr(feature = "serde", serde(default))]
    pub vrfs: Vec<VrfConfig>,
    /// Copies from one family into another.
    #[cfg_attr(feature = "serde", serde(default))]
    pub redistribute: Vec<Redistribution>,
    /// The Selection_Deferral_Timer of RFC 4724 §4.1. The default is 120 s.
    #[cfg_attr(feature = "serde", serde(default = "default_deferral_time"))]
    pub deferral_time: Duration,
    /// Selects only those unicast paths whose next hop is reachable. The driver either mirrors the
    /// host's routes ([`Command::UpdateHost`](crate::Command::UpdateHost)) or is asked about each
    /// next hop ([`Action::Track`](crate::Action::Track)). In a VRF only link-local ones are tracked.
    #[cfg_attr(feature = "serde", serde(default))]
    pub track_next_hops: bool,
    /// The same for labeled, VPN, VPLS and EVPN paths. It is off by default, since a route reflector
    /// often has no route to their next hops.
    #[cfg_attr(feature = "serde", serde(default))]
    pub track_vpn_next_hops: bool,
    /// Which learned routes may go into the host's table. Only its verdict counts, not its changes.
    #[cfg_attr(feature = "serde", serde(default = "vrf::default_policy"))]
    pub kernel_export: Filter,
    /// Routes of the host that we originate.
    #[cfg_attr(feature = "serde", serde(default))]
    pub redistribute_host: Vec<HostRedistribution>,
    /// The labels to bind to learned routes whose next hop we become (RFC 8277 §3.2.2). Those of VRFs
    /// and of our own routes are skipped. The default is 100,000 to 1,048,575.
    #[cfg_attr(feature = "serde", serde(default = "default_label_range"))]
    pub label_range: RangeInclusive<u32>,
    /// The routes that we originate while we have longer ones.
    #[cfg_attr(feature = "serde", serde(default))]
    pub aggregates: Vec<Aggregate>,
    /// Turns origin validation and ASPA verification on.
    pub rpki: Option<RpkiConfig>,
    /// The confederation that our AS is a member of (RFC 5065).
    pub confederation: Option<Confederation>,
}

impl Config {
    /// A speaker with no peers and no routes.
    pub fn new(asn: Asn, router_id: Ipv4Addr) -> Self {
        Self {
            asn,
            router_id,
            cluster_id: None,
            peers: Vec::new(),
            routes: Vec::new(),
            vrfs: Vec::new(),
            redistribute: Vec::new(),
            deferral_time: default_deferral_time(),
            track_next_hops: false,
            track_vpn_next_hops: false,
            kernel_export: Filter::Accept,
            redistribute_host: Vec::new(),
            label_range: default_label_range(),
            aggregates: Vec::new(),
            rpki: None,
            confederation: None,
        }
    }

    /// The AS that the world knows us by: our confederation's identifier, or else [`asn`](Self::asn).
    pub fn public_asn(&self) -> Asn {
        self.confederation.as_ref().map_or(self.asn, |ours| ours.id)
    }

    /// Whether a peer with these settings is an external one. One in another member AS of our
    /// confederation is.
    pub fn is_external(&self, peer: &PeerConfig) -> bool {
        ![RemoteAsn::Internal, RemoteAsn::Exact(self.asn)].contains(&peer.session.remote_asn)
    }

    /// Whether the driver should [mirror](crate::Command::UpdateHost) the host's routes even if it
    /// installs none.
    pub fn needs_host_routes(&self) -> bool {
        self.track_next_hops || self.track_vpn_next_hops || !self.redistribute_host.is_empty()
    }

    pub(crate) fn identity(&self) -> Identity {
        let mut identity = Identity::new(self.asn, self.router_id);
        identity.confederation.clone_from(&self.confederation);
        identity
    }

    /// Whether a peer with these settings is, or may be, outside our AS and our confederation.
    pub(crate) fn is_outside(&self, peer: &PeerConfig) -> bool {
        let is_member = matches!((&self.confederation, peer.session.remote_asn),
            (Some(ours), RemoteAsn::Exact(asn)) if ours.members.contains(&asn));
        self.is_external(peer) && !is_member
    }

    /// The configured range that holds an address; of several, the smallest.
    pub(crate) fn range_holding(&self, address: IpAddr) -> Option<&PeerConfig> {
        let length = |peer: &PeerConfig| match peer.address {
            PeerAddress::Range(range) if range.contains(&address) => Some(range.prefix_len()),
            _ => None,
        };
        self.peers.iter().filter(|peer| length(peer).is_some()).max_by_key(|peer| length(peer))
    }

    /// The configured routes and aggregates.
    pub(crate) fn own_routes(&self) -> impl Iterator<Item = &Routes> {
        self.routes.iter().chain(self.aggregates.iter().map(|aggregate| &aggregate.routes))
    }

    /// The CLUSTER_ID in force.
    pub(crate) fn cluster(&self) -> Ipv4Addr {
        self.cluster_id.unwrap_or(self.router_id)
    }

    /// Adds a peer.
    #[must_use]
    pub fn with_peer(mut self, peer: PeerConfig) -> Self {
        self.peers.push(peer);
        self
    }

    /// Adds routes to originate.
    #[must_use]
    pub fn with_routes(mut self, routes: Routes) -> Self {
        self.routes.push(routes);
        self
    }
}

fn default_deferral_time() -> Duration {
    Duration::from_secs(120)
}

fn default_label_range() -> RangeInclusive<u32> {
    100_000..=Label::MAX
}
