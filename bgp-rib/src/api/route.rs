//! Questions about routes, and the answers: each path knows why it won, lost or stayed home.

use alloc::string::String;
use alloc::vec::Vec;
use core::cmp::Ordering;
use core::fmt;
use core::net::{IpAddr, Ipv4Addr};

use bgp_wire::{Asn, AttributesBuf, Family, NextHop, Nlri, RtMembership};
use ipnet::IpNet;

use super::{AspaState, OriginState};
use crate::config::PeerAddress;
use crate::policy::Condition;

/// Which routes to list. The default is the best path of every destination in the global tables.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct RouteQuery {
    /// Only this family.
    pub family: Option<Family>,
    /// This VRF instead of the global tables. With `from` or `to`, the peer's own VRF is implied.
    pub vrf: Option<String>,
    /// Only this destination, with every path.
    pub destination: Option<Destination>,
    /// Every path received from this peer, the rejected ones too.
    pub from: Option<PeerAddress>,
    /// What this peer is sent, as it is sent. With a `destination`, also what it is not sent.
    pub to: Option<PeerAddress>,
    /// Every path, not only the best.
    pub all_paths: bool,
    /// Only the paths that take no part in the decision; with `to`, only the destinations that the
    /// peer is not sent, with the reason.
    pub rejected: bool,
    /// Only this prefix and the longer ones within it.
    pub within: Option<IpNet>,
    /// Only the paths for which all of these hold, with the attributes that they are listed with.
    /// `$peer-as` is the AS of `to`, or else of the peer that a path came from.
    pub conditions: Vec<Condition>,
    /// Fill in [`RouteView::import_rule`] and [`RouteView::export_rule`], at the cost of running the
    /// policies again.
    pub names_rules: bool,
}

/// The destination that a [`RouteQuery`] asks for.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Destination {
    /// This prefix exactly, in any family and under any route distinguisher.
    Prefix(IpNet),
    /// The longest prefix that holds this address, in each family and under each distinguisher.
    Address(IpAddr),
    /// This NLRI's key.
    Nlri(Nlri),
}

/// One path to one destination.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct RouteView {
    /// The family.
    pub family: Family,
    /// The VRF, unless the table is global.
    pub vrf: Option<String>,
    /// The destination, with this path's labels.
    pub nlri: Nlri,
    /// The path identifier that the peer gave it (RFC 7911), else 0.
    pub path_id: u32,
    /// `None` is ourselves, in a family that has next hops.
    pub next_hop: Option<NextHop>,
    /// The interface of a link-local next hop.
    pub interface: Option<String>,
    /// The attributes after import policy; in a `to` query, as sent.
    pub attributes: AttributesBuf,
    /// The attributes as received, where import changed them.
    pub received: Option<AttributesBuf>,
    /// Where the path came from. A copy names the source of its original.
    pub source: RouteSource,
    /// The table that the path was copied from, by a VRF, redistribution or RT constraint.
    pub copied_from: Option<Family>,
    /// How it fared in the decision.
    pub status: PathStatus,
    /// It lost only a tie-break between equals, and the host forwards by it beside the best path.
    pub multipath: bool,
    /// It is kept over a restart or a refresh, and not yet confirmed.
    pub stale: bool,
    /// In a `to` query: whether it is sent.
    pub export: Option<Export>,
    /// The [aggregate](crate::Aggregate) that peers are sent in its place.
    pub suppressed_by: Option<IpNet>,
    /// The policy and rule that accepted it from its peer, if the query [asks](RouteQuery::names_rules).
    pub import_rule: Option<String>,
    /// In a `to` query that asks: the policy and rule that let it out.
    pub export_rule: Option<String>,
    /// Its origin validation state, if it has an IP prefix and the speaker has
    /// [`Config::rpki`](crate::Config::rpki).
    pub rpki: Option<OriginState>,
    /// Then also its ASPA state, if it is a unicast route from an external peer with a role.
    pub aspa: Option<AspaState>,
}

/// Where a path came from.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum RouteSource {
    /// Our configuration.
    Configured,
    /// [`Command::Announce`](crate::Command::Announce).
    Announced,
    /// A subnet of one of the host's interfaces, by a [rule](crate::HostRedistribution).
    Connected,
    /// A route that another program has given the host, by such a rule.
    Kernel,
    /// A peer.
    #[non_exhaustive]
    Peer {
        /// Its name.
        peer: PeerAddress,
        /// Its address.
        address: IpAddr,
        /// Its AS.
        asn: Asn,
        /// Its BGP Identifier.
        router_id: Ipv4Addr,
    },
    /// An [aggregate](crate::Aggregate) of ours.
    Aggregate,
    /// In a `to` query: the peer's own [default route](crate::DefaultRoute), which is in no table.
    DefaultRoute,
}

/// How a path fared in the decision.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum PathStatus {
    /// It was selected.
    Best,
    /// It was eliminated at this step.
    Lost(Step),
    /// It took no part.
    Rejected(Rejection),
}

/// The steps of the decision (RFC 4271 §9.1, RFC 4456 §9). An earlier step compares as less.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Step {
    /// The highest LOCAL_PREF wins; a path with none has 100.
    LocalPref,
    /// A route that we originate wins, an announced one over a configured one.
    Originated,
    /// The shortest AS_PATH wins.
    AsPath,
    /// The lowest ORIGIN wins.
    Origin,
    /// The lowest MULTI_EXIT_DISC wins, within each neighbouring AS.
    Med,
    /// A path from an external peer wins over internal ones and over VRF imports.
    External,
    /// The lowest cost to the next hop wins.
    InteriorCost,
    /// The lowest ORIGINATOR_ID, or else BGP Identifier, wins.
    RouterId,
    /// The shortest CLUSTER_LIST wins.
    ClusterList,
    /// The lowest peer address wins.
    PeerAddress,
    /// Last: a path wins over a copy, and then the lowest path identifier or distinguisher.
    PathId,
    /// Between `Originated` and `AsPath`: the lowest sum of the AIGP metric and the cost to the next
    /// hop wins, and a path without that metric loses (RFC 7311 §4.1).
    Aigp,
    /// Between `InteriorCost` and `RouterId`, in a confederation: the path through the fewest member ASes
    /// wins, and then one from another member AS over one from an internal peer.
    Confederation,
}

/// Why a path takes no part in the decision.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Rejection {
    /// The import policy, with its name and its rule's, in words.
    Policy(String),
    /// An external peer has no import policy (RFC 8212).
    NoPolicy,
    /// Our AS is in the path.
    AsLoop,
    /// The ORIGINATOR_ID is ours.
    OwnOriginator,
    /// Our cluster id is in the CLUSTER_LIST.
    ClusterLoop,
    /// The path does not start with the peer's AS.
    FirstAs,
    /// The next hop is our own address.
    OwnNextHop,
    /// The next hop from a directly connected external peer is not on the shared subnet.
    ForeignNextHop,
    /// The next hop is unreachable.
    Unreachable,
    /// The OTC attribute shows a route leak (RFC 9234).
    Leak,
    /// Its session has ended, and it is about to be removed.
    SessionDown,
    /// The next hop is only link-local, and the peer is on none of our links.
    LinkLocalNextHop,
    /// None of its SRv6 SIDs is valid (RFC 9252 §7).
    InvalidSid,
    /// It cannot be used without its SRv6 SID, and the peer is outside our segment routing domain.
    OutsideSrDomain,
}

/// Whether a path is sent to a peer.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Export {
    /// It is sent.
    #[non_exhaustive]
    Sent {
        /// The RTC family and the peer's membership that let it through.
        membership: Option<(Family, RtMembership)>,
    },
    /// It is not.
    Withheld(Withheld),
}

/// Why a path is not sent to a peer.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Withheld {
    /// No established session carries the family.
    NoSession,
    /// Another path is sent instead, or this one is rejected.
    NotBest,
    /// It came from this peer.
    FromPeer,
    /// It came from an internal peer, and neither peer is a reflector's client.
    Internal,
    /// It carries NO_ADVERTISE.
    NoAdvertise,
    /// It carries NO_EXPORT or NO_EXPORT_SUBCONFED.
    NoExport,
    /// The export policy, with its name and its rule's, in words.
    Policy(String),
    /// An external peer has no export policy (RFC 8212).
    NoPolicy,
    /// It carries OTC, and the peer is no customer (RFC 9234).
    OnlyToCustomer,
    /// The next hop is IPv6, and the peer did not negotiate that for the family (RFC 8950).
    Ipv6NextHop,
    /// The next hop is link-local, and the peer is on another link.
    LinkLocalNextHop,
    /// The next hop is the peer's own address.
    PeerIsNextHop,
    /// It has more labels than the peer takes (RFC 8277).
    TooManyLabels,
    /// No membership of the peer in this RTC family matches a target of the route.
    NoMembership(Family),
    /// It fits no UPDATE.
    TooLarge,
    /// We are to be the next hop of an IPv6 route, and the session's interface has no IPv6 address.
    NoIpv6Address,
    /// It carries the peer's own site of origin (RFC 4364 §7).
    SiteOfOrigin,
    /// It cannot be used without its SRv6 SID, and the peer is outside our segment routing domain.
    OutsideSrDomain,
    /// A part of its SRv6 SID is in its label, which a new next hop would replace.
    TransposedSid,
    /// We are to be its next hop, and the range has no label left to bind to it (RFC 8277 §3.2.2).
    NoLabel,
    /// It is within an [aggregate](crate::Aggregate) that is sent alone.
    Suppressed,
    /// The peer is sent its own [default route](crate::DefaultRoute) instead.
    DefaultRoute,
}

impl RouteSource {
    /// A [`Peer`](Self::Peer), for the tests of a custom policy.
    pub fn peer(peer: PeerAddress, address: IpAddr, asn: Asn, router_id: Ipv4Addr) -> Self {
        Self::Peer { peer, address, asn, router_id }
    }
}

impl Ord for Step {
    fn cmp(&self, other: &Self) -> Ordering {
        // A new variant is declared last, so that the others keep their discriminants.
        let place = |step| match step {
            Self::Aigp => (Self::Originated as u8, 1),
            Self::Confederation => (Self::InteriorCost as u8, 1),
            step => (step as u8, 0),
        };
        place(*self).cmp(&place(*other))
    }
}

impl PartialOrd for Step {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl fmt::Display for PathStatus {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Best => f.write_str("best"),
            Self::Lost(step) => write!(f, "lost: {step}"),
            Self::Rejected(why) => write!(f, "rejected: {why}"),
        }
    }
}

impl fmt::Display for Step {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::LocalPref => "lower local preference",
            Self::Originated => "another path is originated here",
            Self::Aigp => "higher or no AIGP metric",
            Self::AsPath => "longer AS path",
            Self::Origin => "higher origin",
            Self::Med => "higher MED",
            Self::External => "another path is external",
            Self::InteriorCost => "higher cost to the next hop",
            Self::Confederation => "longer way through the confederation",
            Self::RouterId => "higher router id",
            Self::ClusterList => "longer cluster list",
            Self::PeerAddress => "higher peer address",
            Self::PathId => "higher path id",
        })
    }
}

impl fmt::Display for Rejection {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Policy(rule) => return write!(f, "import {rule}"),
            Self::NoPolicy => "the external peer has no import policy (RFC 8212)",
            Self::AsLoop => "our AS is in the path",
            Self::OwnOriginator => "the originator id is ours",
            Self::ClusterLoop => "our cluster id is in the cluster list",
            Self::FirstAs => "the path does not start with the peer's AS",
            Self::OwnNextHop => "the next hop is our own address",
            Self::ForeignNextHop => {
                "the next hop is not on the subnet shared with the peer; set multihop to allow it"
            }
            Self::Unreachable => "the next hop is unreachable",
            Self::Leak => "its OTC attribute shows a route leak (RFC 9234)",
            Self::LinkLocalNextHop => {
                "the next hop is link-local, and the peer is on none of our links"
            }
            Self::InvalidSid => "none of its SRv6 SIDs is valid (RFC 9252)",
            Self::OutsideSrDomain => "it is an SRv6 route, and the peer has prefix-sid = false",
            Self::SessionDown => "its session has ended",
        })
    }
}

impl fmt::Display for Export {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Sent { membership: None } => f.write_str("sent"),
            Self::Sent { membership: Some((family, membership)) } => {
                write!(f, "sent: the peer's {family} membership {membership} matches")
            }
            Self::Withheld(why) => write!(f, "not sent: {why}"),
        }
    }
}

impl fmt::Display for Withheld {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::NoSession => "no established session carries this family",
            Self::NotBest => "it is not the best path",
            Self::FromPeer => "it came from this peer",
            Self::Internal => "it is from an internal peer, and neither peer is a reflector's client",
            Self::NoAdvertise => "it carries no-advertise",
            Self::NoExport => "it carries no-export",
            Self::Policy(rule) => return write!(f, "export {rule}"),
            Self::NoPolicy => "the external peer has no export policy (RFC 8212)",
            Self::OnlyToCustomer => "it carries OTC, and the peer is no customer (RFC 9234)",
            Self::Ipv6NextHop => {
                "its next hop is IPv6, and the extended next hop capability was not negotiated for this family"
            }
            Self::LinkLocalNextHop => {
                "its next hop is link-local on another link; set next-hop = \"self\""
            }
            Self::PeerIsNextHop => "its next hop is the peer's own address",
            Self::TooManyLabels => "it has more labels than the peer takes (RFC 8277)",
            Self::NoMembership(family) => {
                return write!(f, "no {family} membership of the peer matches its route targets");
            }
            Self::NoIpv6Address => {
                "the session's interface has no IPv6 address to be its next hop; add one, or set next-hop"
            }
            Self::SiteOfOrigin => "it carries the peer's site of origin",
            Self::OutsideSrDomain => "it is an SRv6 route, and the peer has prefix-sid = false",
            Self::TransposedSid => {
                "its label is a part of its SRv6 SID, so it must keep its next hop; set next-hop = \"unchanged\""
            }
            Self::NoLabel => "we are its next hop, and no label is free; widen label-range, or see that the state file can be written",
            Self::Suppressed => "an aggregate with summary-only stands for it",
            Self::DefaultRoute => "the peer's default-route replaces it",
            Self::TooLarge => "it fits no UPDATE",
        })
    }
}
