//! What a rule can ask about a route.

use alloc::boxed::Box;
use alloc::collections::BTreeSet;
use alloc::sync::Arc;
use alloc::vec::Vec;

use bgp_wire::{Asn, FamilySet};
use ipnet::IpNet;

use super::{AsPathPattern, CommunityPattern, NextHopChange, PolicyRoute, PrefixSet};

/// One test of a route. A list holds if any of its items does, so an empty one never holds.
#[derive(Clone, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub enum Condition {
    /// The route is of one of these families.
    Family(FamilySet),
    /// Its IP prefix is in one of these sets, whatever its distinguisher and labels.
    Prefix(Vec<Arc<PrefixSet>>),
    /// Its AS_PATH matches one of these.
    AsPath(Vec<AsPathPattern>),
    /// It started in one of these ASes. As in RFC 6811 §2, an empty path started in ours, and one
    /// that ends in a set has no origin.
    OriginAs(BTreeSet<Asn>),
    /// It carries a community or route target that matches one of these.
    Community(Vec<CommunityPattern>),
    /// Its next hop lies in one of these. A route whose next hop is ourselves does not match.
    NextHop(Vec<IpNet>),
    /// The condition does not hold.
    Not(Box<Condition>),
}

impl Condition {
    pub(super) fn holds(&self, route: &PolicyRoute<'_>) -> bool {
        let attributes = route.attributes.view();
        match self {
            Self::Family(families) => families.contains(route.family),
            Self::Prefix(sets) => {
                let listed = |prefix| sets.iter().any(|set| set.contains(prefix));
                route.nlri.ip_prefix().is_some_and(listed)
            }
            Self::AsPath(patterns) => {
                let path = attributes.as_path();
                patterns.iter().any(|pattern| pattern.matches(path))
            }
            Self::OriginAs(asns) => {
                let path = attributes.as_path();
                let origin = if path.is_empty() { Some(route.local_asn) } else { path.origin() };
                origin.is_some_and(|origin| asns.contains(&origin))
            }
            Self::Community(patterns) => patterns.iter().any(|pattern| pattern.is_in(attributes)),
            Self::NextHop(networks) => {
                let address = match route.new_next_hop {
                    Some(NextHopChange::Own) => None,
                    Some(NextHopChange::Address(address)) => Some(address.to_canonical()),
                    Some(NextHopChange::Unchanged) | None => {
                        route.next_hop.map(|hop| hop.address())
                    }
                };
                address.is_some_and(|address| networks.iter().any(|net| net.contains(&address)))
            }
            Self::Not(condition) => !condition.holds(route),
        }
    }

    pub(super) fn reads_nlri(&self) -> bool {
        match self {
            Self::Prefix(_) => true,
            Self::Not(condition) => condition.reads_nlri(),
            _ => false,
        }
    }
}
