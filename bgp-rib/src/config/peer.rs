//! The settings of one neighbour.

use alloc::string::String;
use core::fmt;
use core::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use core::num::NonZeroU8;
use core::time::Duration;

use bgp_fsm::{RemoteAsn, SessionConfig};
use bgp_wire::{ExtendedCommunity, Family};

use super::PeerAddress;
use crate::link::is_link_local;
use crate::policy::Filter;

/// One neighbour, or a range of them.
#[derive(Clone, Debug, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub struct PeerConfig {
    /// Where the peer is.
    pub address: PeerAddress,
    /// What the operator calls it, such as `transit-a`. It is unique whatever the letter case, and is
    /// spelt like the name of an interface, so it is never taken for an address.
    #[cfg_attr(feature = "serde", serde(default, skip_serializing_if = "Option::is_none"))]
    pub name: Option<String>,
    /// Free text for the operator.
    pub description: Option<String>,
    /// What goes into the OPEN, and the session's timers.
    pub session: SessionConfig,
    /// What the driver needs for the TCP connection.
    #[cfg_attr(feature = "serde", serde(default))]
    pub transport: Transport,
    /// The policy on received routes. `None` accepts from an internal peer and rejects from an
    /// external one (RFC 8212).
    pub import: Option<Filter>,
    /// The policy on sent routes, with the same default.
    pub export: Option<Filter>,
    /// We reflect routes to and from this internal peer (RFC 4456).
    #[cfg_attr(feature = "serde", serde(default))]
    pub route_reflector_client: bool,
    /// We pass routes to this external peer unchanged (RFC 7947).
    #[cfg_attr(feature = "serde", serde(default))]
    pub route_server_client: bool,
    /// The next hop of the routes that we send.
    #[cfg_attr(feature = "serde", serde(default))]
    pub next_hop: NextHopSetting,
    /// How a next hop is sent that has only a link-local address.
    #[cfg_attr(feature = "serde", serde(default))]
    pub link_local_form: LinkLocalForm,
    /// The VRF that the peer's unicast routes belong to.
    pub vrf: Option<String>,
    /// The most paths in one family, rejected ones too. One more ends the session with Cease 6/1.
    /// [`prefix_limits`](Self::prefix_limits) can change each of these.
    pub max_prefixes: Option<u32>,
    /// Refuses an external route whose AS_PATH does not start with the peer's AS (RFC 4271 §6.3).
    #[cfg_attr(feature = "serde", serde(default))]
    pub enforce_first_as: bool,
    /// The MinRouteAdvertisementIntervalTimer of RFC 4271 §9.2.1.1. The default is zero.
    #[cfg_attr(feature = "serde", serde(default))]
    pub advertisement_interval: Duration,
    /// Advertises the default route target membership: asks the peer for every VPN route.
    #[cfg_attr(feature = "serde", serde(default))]
    pub default_membership: bool,
    /// How long VPN routes wait for the peer's End-of-RIB of the RTC family (RFC 4684 §6).
    /// The default is zero: a route leaves as soon as a membership asks for it.
    #[cfg_attr(feature = "serde", serde(default))]
    pub rtc_wait: Duration,
    /// For a range: the most peers connected at once. The default is 256.
    #[cfg_attr(feature = "serde", serde(default = "default_max_peers"))]
    pub max_peers: u32,
    /// Starts with no sessions, until [`Command::Enable`](crate::Command::Enable).
    #[cfg_attr(feature = "serde", serde(default))]
    pub disabled: bool,
    /// A session on a shared link ends as soon as the link is lost, and is dialled again as soon as
    /// it is back. It needs a driver that reports [carrier](crate::Interface::carrier), and never
    /// applies to a multihop or loopback session. It is on by default.
    #[cfg_attr(feature = "serde", serde(default = "default_fast_failover"))]
    pub fast_failover: bool,
    /// The Route Origin community of the peer's site (RFC 4364 §7). The peer's routes get it, and
    /// the peer is sent no route that has it.
    #[cfg_attr(feature = "serde", serde(default))]
    pub site_of_origin: Option<ExtendedCommunity>,
    /// The AIGP attribute is taken from the peer and sent to it (AIGP_SESSION, RFC 7311 §3.3). It is
    /// off by default, also for an internal peer.
    #[cfg_attr(feature = "serde", serde(default))]
    pub aigp: bool,
    /// Sends each route's origin validation state in the community of RFC 8097, and takes that community
    /// even from an external peer. It needs [`Config::rpki`](crate::Config::rpki).
    #[cfg_attr(feature = "serde", serde(default))]
    pub rpki_community: bool,
    /// The peer is in our segment routing domain, so the Prefix-SID attribute is taken from it and
    /// sent to it (RFC 8669 §4, RFC 9252 §3.2.1). It is on by default. A peer in a VRF never is.
    #[cfg_attr(feature = "serde", serde(default = "default_prefix_sid"))]
    pub prefix_sid: bool,
    /// The limits of single families, and how every limit counts and acts.
    #[cfg_attr(feature = "serde", serde(default))]
    pub prefix_limits: super::PrefixLimits,
    /// With add-path, the peer is sent only this many paths of a destination: the best of those that
    /// it may have. `None` sends them all.
    pub add_path_best: Option<NonZeroU8>,
    /// A default route for this peer alone.
    pub default_route: Option<super::DefaultRoute>,
    /// Where our own AS may be in a received path. By default it is a loop anywhere.
    #[cfg_attr(feature = "serde", serde(default))]
    pub allow_own_as: AllowOwnAs,
    /// This external peer's AS becomes ours in the paths that it is sent, after the export policy.
    #[cfg_attr(feature = "serde", serde(default))]
    pub as_override: bool,
}

/// The settings of a peer's TCP connections. The speaker hands them to the driver, and resets
/// the peer's sessions when they change.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize), serde(default))]
#[non_exhaustive]
pub struct Transport {
    /// The address to dial from, and the only one on which the peer is accepted.
    pub local_address: Option<IpAddr>,
    /// The TCP MD5 key (RFC 2385).
    pub password: Option<Secret>,
    /// The TTL to send with, for an external peer that is not on a shared link.
    pub multihop: Option<u8>,
    /// The most hops that the peer may be away, checked by TTL (RFC 5082).
    pub ttl_security: Option<u8>,
}

/// A password. It has no `Display`, and its `Debug` hides it. Serialising does write it.
#[derive(Clone, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct Secret(String);

/// The next hop of the routes sent to a peer.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub enum NextHopSetting {
    /// RFC 4271 §5.1.3: unchanged toward an internal peer; toward an external one our own
    /// address, or a third party's on the subnet that we share with it. An EVPN or VPLS route
    /// keeps the next hop of its edge toward every peer.
    #[default]
    Auto,
    /// Always our own address on the session.
    Own,
    /// The route's next hop, wherever it has one.
    Unchanged,
    /// These addresses. A family takes the one of its own kind, else the other where it can carry
    /// it, else our own address.
    Address {
        /// The IPv4 next hop.
        v4: Option<Ipv4Addr>,
        /// The IPv6 next hop.
        v6: Option<Ipv6Addr>,
    },
}

/// Which received paths with our own AS are not taken for loops, as "allowas-in" has it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub enum AllowOwnAs {
    /// Those that hold it at most this often. The default is zero times.
    Times(u8),
    /// Those that hold it only as their origin, however often that has prepended itself.
    Origin,
}

/// Speakers disagree on how to send a next hop that has no global address.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub enum LinkLocalForm {
    /// The link-local address in both halves, as FRR sends it.
    Twice,
    /// `::` and then the link-local address, as BIRD sends it.
    Unspecified,
    /// The link-local address alone, in 16 octets.
    Alone,
    /// `Unspecified` in the VPN families (RFC 4659 §3.2.1.1), and `Twice` in the others.
    #[default]
    Auto,
}

impl PeerConfig {
    /// A peer that carries the unicast family of its own address.
    pub fn new(address: impl Into<PeerAddress>, asn: RemoteAsn) -> Self {
        let address = address.into();
        let mut session = SessionConfig::new(asn);
        let family = if address.is_ipv6() { Family::IPV6_UNICAST } else { Family::IPV4_UNICAST };
        session.families = [family].into();
        Self {
            address,
            name: None,
            description: None,
            session,
            transport: Transport::default(),
            import: None,
            export: None,
            route_reflector_client: false,
            route_server_client: false,
            next_hop: NextHopSetting::Auto,
            link_local_form: LinkLocalForm::Auto,
            vrf: None,
            max_prefixes: None,
            enforce_first_as: false,
            advertisement_interval: Duration::ZERO,
            default_membership: false,
            rtc_wait: Duration::ZERO,
            max_peers: default_max_peers(),
            disabled: false,
            fast_failover: default_fast_failover(),
            site_of_origin: None,
            aigp: false,
            rpki_community: false,
            prefix_sid: default_prefix_sid(),
            prefix_limits: super::PrefixLimits::default(),
            add_path_best: None,
            default_route: None,
            allow_own_as: AllowOwnAs::default(),
            as_override: false,
        }
    }

    /// Whether the peer is said to be more than one hop away.
    pub(crate) fn is_multihop(&self) -> bool {
        self.transport.multihop.is_some()
            || self.transport.ttl_security.is_some_and(|hops| hops > 1)
    }

    /// Whether the peer is sent the default membership: on request, or because the import policy may
    /// give any route a target that somebody wants.
    pub(crate) fn is_asked_for_everything(&self) -> bool {
        self.default_membership
            || self.session.families.iter().any(Family::is_rtc)
                && self.import.as_ref().is_some_and(Filter::adds_targets)
    }

    /// The longest that the peer may go on using our labels after a session has ended, whatever that
    /// session has negotiated.
    pub(crate) fn keeps_our_labels_for(&self) -> Duration {
        if !self.session.families.iter().any(Family::is_labeled) {
            return Duration::ZERO;
        }
        let restart = self.session.graceful_restart.as_ref();
        self.session.hold_time
            + restart.map_or(Duration::ZERO, |it| it.restart_time + it.stale_time)
    }

    /// The key, if any, that gives learned routes with labels a next hop that is or may be ours.
    pub(crate) fn makes_us_next_hop_of_labels(&self) -> Option<&'static str> {
        let sets_own =
            |filter: &Option<Filter>| filter.as_ref().is_some_and(Filter::replaces_next_hop);
        let keys = [
            (
                "next-hop",
                matches!(self.next_hop, NextHopSetting::Own | NextHopSetting::Address { .. }),
            ),
            ("export", sets_own(&self.export)),
            ("import", sets_own(&self.import)),
            // A link-local next hop is of no use on another link.
            ("interface", matches!(self.address, PeerAddress::Interface(_))),
            ("address", self.address.ip().is_some_and(is_link_local)),
        ];
        let key = keys.into_iter().find(|&(_, does)| does).map(|(key, _)| key);
        key.filter(|_| self.session.families.iter().any(Family::is_labeled))
    }

    pub(crate) fn is_range(&self) -> bool {
        matches!(self.address, PeerAddress::Range(_))
    }

    /// The settings of a peer that connected from this range.
    pub(crate) fn member(&self, address: PeerAddress) -> Self {
        let mut config = Self { address, name: None, ..self.clone() };
        config.session.passive = true;
        config
    }
}

impl Default for AllowOwnAs {
    fn default() -> Self {
        Self::Times(0)
    }
}

fn default_max_peers() -> u32 {
    256
}

fn default_fast_failover() -> bool {
    true
}

fn default_prefix_sid() -> bool {
    true
}

impl Secret {
    /// Wraps a password.
    pub fn new(text: impl Into<String>) -> Self {
        Self(text.into())
    }

    /// The password itself, for the socket option.
    pub fn expose(&self) -> &str {
        &self.0
    }
}

impl fmt::Debug for Secret {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Secret(..)")
    }
}
