//! What two OPENs settle between them.

use alloc::string::String;
use alloc::vec::Vec;
use core::net::Ipv4Addr;
use core::time::Duration;

use bgp_wire::{
    Afi, Asn, Capability, DecodeContext, EncodeContext, Family, FamilySet, MAX_EXTENDED_LEN,
    MAX_LEN, Open, RestartCapability, Role,
};

use crate::Relation;

/// The terms of one session. Every set of families here lies within `families`.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Negotiated {
    /// The neighbour's AS.
    pub remote_asn: Asn,
    /// Where that AS lies.
    pub relation: Relation,
    /// The AS in our OPEN.
    pub local_asn: Asn,
    /// The neighbour's BGP Identifier.
    pub remote_id: Ipv4Addr,
    /// The role that the neighbour stated.
    pub remote_role: Option<Role>,
    /// The name that the neighbour gave. It is not escaped.
    pub remote_host_name: Option<String>,
    /// The families that both sides offered on this connection.
    pub families: FamilySet,
    /// The shorter of the two proposals. Zero means no timers.
    pub hold_time: Duration,
    /// AS numbers have four octets.
    pub four_octet_as: bool,
    /// The longest message that the neighbour takes.
    pub max_send_len: usize,
    /// The IPv4 families for which both sides offered IPv6 next hops.
    pub extended_next_hop: FamilySet,
    /// The families in which we send path identifiers.
    pub add_path_send: FamilySet,
    /// The families in which we receive them.
    pub add_path_receive: FamilySet,
    /// The neighbour takes requests for a refresh.
    pub route_refresh: bool,
    /// Refreshes are framed by markers (RFC 7313).
    pub enhanced_refresh: bool,
    /// Both sides have multisession, so other families may have other sessions.
    pub multisession: bool,
    /// The neighbour's graceful restart terms, if both sides have graceful restart.
    pub restart: Option<PeerRestart>,
    label_limits: Vec<(Family, u8)>,
}

/// What the neighbour said about graceful restart.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct PeerRestart {
    /// It has just restarted: do not wait for its End-of-RIB.
    pub restarting: bool,
    /// Both sides set the N bit (RFC 8538).
    pub notification: bool,
    /// How long to keep its routes while it is away.
    pub restart_time: Duration,
    /// The families whose routes are to be kept.
    pub families: FamilySet,
    /// Those of them that it went on forwarding.
    pub forwarding: FamilySet,
}

impl Negotiated {
    /// The most labels that a route of `family` may carry toward the neighbour (RFC 8277 §2.1).
    pub fn max_labels(&self, family: Family) -> usize {
        let limit = self.label_limits.iter().find(|(listed, _)| *listed == family);
        limit.map_or(1, |&(_, count)| count.into())
    }

    /// How to write UPDATEs of `family` on this session.
    pub fn encode_context(&self, family: Family) -> EncodeContext {
        let mut context = EncodeContext::default();
        context.four_octet_as = self.four_octet_as;
        context.add_path = self.add_path_send.contains(family);
        context.max_len = self.max_send_len;
        context
    }

    pub(crate) fn between(ours: &Open, theirs: &Open, relation: Relation) -> Self {
        let families = ours.families().intersection(&theirs.families());
        let theirs_has = |capability| theirs.capabilities.contains(&capability);
        let both_have = |code| has_code(ours, code) && has_code(theirs, code);
        let label_limit =
            |family| Some((family, ours.max_labels(family).and(theirs.max_labels(family))?));
        Self {
            remote_asn: theirs.asn(),
            relation,
            local_asn: ours.asn(),
            remote_id: theirs.router_id,
            remote_role: theirs.capabilities.iter().find_map(|capability| match capability {
                Capability::Role(role) => Some(*role),
                _ => None,
            }),
            remote_host_name: theirs.capabilities.iter().find_map(|capability| match capability {
                Capability::HostName { host, .. } => Some(host.clone()),
                _ => None,
            }),
            hold_time: Duration::from_secs(ours.hold_time.min(theirs.hold_time).into()),
            four_octet_as: ours.four_octet_as() && theirs.four_octet_as(),
            // RFC 8654 §4: each side's offer stands alone.
            max_send_len: max_len(theirs),
            extended_next_hop: ipv6_next_hops(ours)
                .intersection(&ipv6_next_hops(theirs))
                .intersection(&families),
            add_path_send: ours.add_path_toward(theirs).intersection(&families),
            add_path_receive: theirs.add_path_toward(ours).intersection(&families),
            route_refresh: theirs_has(Capability::RouteRefresh),
            enhanced_refresh: theirs_has(Capability::EnhancedRouteRefresh)
                && ours.capabilities.contains(&Capability::EnhancedRouteRefresh),
            multisession: both_have(Capability::MULTISESSION),
            restart: restart(ours)
                .zip(restart(theirs))
                .map(|(ours, theirs)| PeerRestart::new(ours, theirs, &families)),
            label_limits: families.iter().filter_map(label_limit).collect(),
            families,
        }
    }

    /// How to read the neighbour's UPDATEs, given the OPEN that we sent.
    pub(crate) fn decode_context(&self, ours: &Open) -> DecodeContext {
        let mut context = DecodeContext::default();
        context.four_octet_as = self.four_octet_as;
        context.external = Some(self.relation != Relation::Internal);
        context.add_path = self.add_path_receive.clone();
        context.multiple_labels = self.label_limits.iter().map(|&(family, _)| family).collect();
        context.families = Some(self.families.clone());
        // RFC 8950 §4: the neighbour needs our offer, not its own, to send IPv6 next hops.
        context.extended_next_hop = Some(ipv6_next_hops(ours));
        context
    }
}

impl PeerRestart {
    fn new(ours: &RestartCapability, theirs: &RestartCapability, carried: &FamilySet) -> Self {
        let listed = theirs.families.iter().filter(|(family, _)| carried.contains(*family));
        Self {
            restarting: theirs.restarting,
            notification: ours.notification && theirs.notification,
            restart_time: Duration::from_secs(theirs.restart_time.into()),
            families: listed.clone().map(|&(family, _)| family).collect(),
            forwarding: listed.filter(|(_, kept)| *kept).map(|&(family, _)| family).collect(),
        }
    }
}

/// The longest message that the sender of `open` takes.
pub(crate) fn max_len(open: &Open) -> usize {
    if open.capabilities.contains(&Capability::ExtendedMessage) {
        MAX_EXTENDED_LEN
    } else {
        MAX_LEN
    }
}

pub(crate) fn has_code(open: &Open, code: u8) -> bool {
    open.capabilities.iter().any(|capability| capability.code() == code)
}

/// RFC 4724 §3: of several, the last counts.
fn restart(open: &Open) -> Option<&RestartCapability> {
    open.capabilities.iter().rev().find_map(|capability| match capability {
        Capability::GracefulRestart(restart) => Some(restart),
        _ => None,
    })
}

fn ipv6_next_hops(open: &Open) -> FamilySet {
    let triples = open.capabilities.iter().flat_map(|capability| match capability {
        Capability::ExtendedNextHop(triples) => triples.as_slice(),
        _ => &[],
    });
    triples.filter(|(_, next_hop)| *next_hop == Afi::IPV6).map(|&(family, _)| family).collect()
}
