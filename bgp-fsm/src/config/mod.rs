//! What the operator decides about the sessions with one neighbour.

mod multisession;
mod own_as;
mod validate;

use alloc::vec;
use alloc::vec::Vec;
use core::fmt;
use core::net::Ipv4Addr;
use core::str::FromStr;
use core::time::Duration;

use bgp_wire::{Asn, Family, FamilySet, ParseError, Role};

pub use multisession::{Grouping, Multisession, OnConflict};
pub use own_as::{Confederation, LocalAsn, Relation};
pub use validate::ConfigError;

/// Who we are.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Identity {
    /// Our AS. In a confederation it is our member AS.
    pub asn: Asn,
    /// Our BGP Identifier: not zero, and unique within the AS.
    pub router_id: Ipv4Addr,
    /// The confederation that our AS is a member of.
    pub confederation: Option<Confederation>,
}

/// The AS that the neighbour must be in. It parses from a number, `internal` or `external`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[cfg_attr(
    feature = "serde",
    derive(serde::Serialize, serde::Deserialize),
    serde(rename_all = "kebab-case")
)]
#[non_exhaustive]
pub enum RemoteAsn {
    /// This one.
    Exact(Asn),
    /// Ours.
    Internal,
    /// Any but ours. Its OPEN shows whether it is a member of our confederation.
    External,
}

/// The settings of one neighbour's sessions. [`SessionConfig::new`] gives the defaults.
#[derive(Clone, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize), serde(default))]
#[non_exhaustive]
pub struct SessionConfig {
    /// The neighbour's AS.
    pub remote_asn: RemoteAsn,
    /// The port that we dial. Default 179.
    pub port: u16,
    /// Never dial. Default false.
    pub passive: bool,
    /// The families to offer, known to `bgp-wire` or not. Default IPv4 unicast.
    pub families: FamilySet,
    /// The IPv4 families that may have IPv6 next hops (RFC 8950). Default none.
    pub extended_next_hop: FamilySet,
    /// The families in which we take several paths for a prefix (RFC 7911). Default none.
    pub add_path_receive: FamilySet,
    /// The families in which we send several. Default none.
    pub add_path_send: FamilySet,
    /// The hold time that we propose: zero, or 3 to 65,535 whole seconds. Default 90 s.
    pub hold_time: Duration,
    /// The time between attempts to connect, before jitter. After errors it doubles, up to two
    /// minutes. Default 5 s.
    pub connect_retry: Duration,
    /// The time between KEEPALIVEs, before jitter. Default a third of the negotiated hold time.
    pub keepalive: Option<Duration>,
    /// How long the neighbour may take nothing from us (RFC 9687); zero is for ever. Default
    /// eight minutes, or twice the negotiated hold time if that is longer.
    pub send_hold_time: Option<Duration>,
    /// How long to wait for the neighbour's OPEN before we send ours. Default no wait.
    pub delay_open: Option<Duration>,
    /// Take messages of up to 65,535 octets (RFC 8654). Default true.
    pub extended_messages: bool,
    /// What an incorrect multiprotocol attribute does.
    pub on_family_error: OnFamilyError,
    /// Take routes with an AS_SET, which RFC 9774 treats as withdrawn. Default false.
    pub allow_as_set: bool,
    /// Our role toward an external neighbour (RFC 9234). Default none.
    pub role: Option<Role>,
    /// Refuse a neighbour that states no role. Default false.
    pub strict_role: bool,
    /// Graceful restart (RFC 4724). Default off.
    pub graceful_restart: Option<GracefulRestart>,
    /// One session for each group of families. Default off.
    pub multisession: Option<Multisession>,
    /// Another AS than ours, for an external neighbour to know us by (RFC 7705). Default none.
    pub local_asn: Option<LocalAsn>,
}

/// What an incorrect MP_REACH_NLRI or MP_UNREACH_NLRI does (RFC 4760 §7).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[cfg_attr(
    feature = "serde",
    derive(serde::Serialize, serde::Deserialize),
    serde(rename_all = "kebab-case")
)]
#[non_exhaustive]
pub enum OnFamilyError {
    /// Ignore that family for the rest of the session, unless it is the last one.
    #[default]
    Disable,
    /// End the session.
    Reset,
}

/// The settings of graceful restart (RFC 4724, RFC 8538).
#[derive(Clone, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize), serde(default))]
#[non_exhaustive]
pub struct GracefulRestart {
    /// How long the neighbour is to wait for us after a restart, at most 4,095 s. Default 120 s.
    pub restart_time: Duration,
    /// How long the owner of the tables keeps the neighbour's stale routes. Default 180 s.
    pub stale_time: Duration,
    /// A NOTIFICATION other than Hard Reset is graceful too. Default true.
    pub notification: bool,
}

impl Identity {
    /// A speaker in `asn` with this BGP Identifier.
    pub const fn new(asn: Asn, router_id: Ipv4Addr) -> Self {
        Self { asn, router_id, confederation: None }
    }
}

impl RemoteAsn {
    /// Whether the neighbour is in `local`, our own AS.
    pub(crate) fn is_internal(self, local: Asn) -> bool {
        self.admits(local, local)
    }

    pub(crate) fn admits(self, local: Asn, remote: Asn) -> bool {
        match self {
            Self::Exact(asn) => remote == asn,
            Self::Internal => remote == local,
            Self::External => remote != local,
        }
    }
}

impl From<Asn> for RemoteAsn {
    fn from(asn: Asn) -> Self {
        Self::Exact(asn)
    }
}

impl fmt::Display for RemoteAsn {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Exact(asn) => asn.fmt(f),
            Self::Internal => f.pad("internal"),
            Self::External => f.pad("external"),
        }
    }
}

impl FromStr for RemoteAsn {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        match text.trim().to_lowercase().as_str() {
            "internal" => Ok(Self::Internal),
            "external" => Ok(Self::External),
            _ => text.parse().map(Self::Exact).map_err(|_| {
                let advice = "write a number up to 4294967295, \"internal\" or \"external\"";
                ParseError::new(text, "a peer's AS", advice)
            }),
        }
    }
}

impl SessionConfig {
    /// The defaults, for a neighbour in `remote_asn`.
    pub fn new(remote_asn: RemoteAsn) -> Self {
        Self {
            remote_asn,
            port: 179,
            passive: false,
            families: [Family::IPV4_UNICAST].into(),
            extended_next_hop: FamilySet::new(),
            add_path_receive: FamilySet::new(),
            add_path_send: FamilySet::new(),
            hold_time: Duration::from_secs(90),
            connect_retry: Duration::from_secs(5),
            keepalive: None,
            send_hold_time: None,
            delay_open: None,
            extended_messages: true,
            on_family_error: OnFamilyError::default(),
            allow_as_set: false,
            role: None,
            strict_role: false,
            graceful_restart: None,
            multisession: None,
            local_asn: None,
        }
    }

    /// The ports to listen on, besides the usual one, before a session starts. Ascending.
    pub fn redirect_ports(&self) -> Vec<u16> {
        let redirects = self.multisession.iter().flat_map(|multisession| &multisession.redirect);
        let mut ports: Vec<_> = redirects.map(|&(_, port)| port).collect();
        ports.sort_unstable();
        ports.dedup();
        ports
    }

    /// The families of each connection that we dial to a neighbour with the same settings.
    pub fn groups(&self) -> Vec<FamilySet> {
        match &self.multisession {
            Some(multisession) => multisession.partition(&self.families),
            None => vec![self.families.clone()],
        }
    }
}

/// The defaults, for an internal neighbour.
impl Default for SessionConfig {
    fn default() -> Self {
        Self::new(RemoteAsn::Internal)
    }
}

impl Default for GracefulRestart {
    fn default() -> Self {
        Self {
            restart_time: Duration::from_secs(120),
            stale_time: Duration::from_secs(180),
            notification: true,
        }
    }
}
