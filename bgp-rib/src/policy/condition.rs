//! What a rule can ask about a route.

use alloc::boxed::Box;
use alloc::collections::BTreeSet;
use alloc::sync::Arc;
use alloc::vec::Vec;
use core::ops::RangeInclusive;

use bgp_wire::{Asn, FamilySet};
use ipnet::IpNet;

use super::template::Variables;
use super::{
    AsPathPattern, AsnSet, CommunityKind, CommunityPattern, ConditionTemplate, NextHopChange,
    PolicyRoute, PrefixSet,
};
use crate::api::{AspaState, OriginState};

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
    /// It started in one of these ASes. As in RFC 6811 §2, a path that is empty or has only
    /// a confederation's segments started in ours, and one that ends in a set has no origin.
    OriginAs(BTreeSet<Asn>),
    /// It carries a community or route target that matches one of these.
    Community(Vec<CommunityPattern>),
    /// Its next hop lies in one of these. A route whose next hop is ourselves does not match.
    NextHop(Vec<IpNet>),
    /// The condition does not hold.
    Not(Box<Condition>),
    /// As [`Condition::OriginAs`], for the ASes of these sets.
    OriginAsIn(Vec<Arc<AsnSet>>),
    /// Some AS of its path is in one of these sets.
    AsPathHas(Vec<Arc<AsnSet>>),
    /// The number of its communities of this kind lies in this range.
    CommunityCount(CommunityKind, RangeInclusive<u32>),
    /// A condition that names the peer.
    Template(ConditionTemplate),
    /// Its [origin validation state](PolicyRoute::rpki) is one of these.
    Rpki(Vec<OriginState>),
    /// It has an [ASPA state](PolicyRoute::aspa), and that is one of these.
    Aspa(Vec<AspaState>),
}

impl Condition {
    pub(crate) fn holds(&self, route: &PolicyRoute<'_>) -> bool {
        let attributes = route.attributes.view();
        let origins = || {
            let path = attributes.as_path();
            let ours = (path.length() == 0).then_some([route.local_asn, route.public_asn]);
            path.origin().into_iter().chain(ours.into_iter().flatten())
        };
        let is_in = |sets: &[Arc<AsnSet>], asn| sets.iter().any(|set| set.contains(asn));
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
            Self::OriginAs(asns) => origins().any(|origin| asns.contains(&origin)),
            Self::OriginAsIn(sets) => origins().any(|origin| is_in(sets, origin)),
            Self::AsPathHas(sets) => {
                let mut segments = attributes.as_path().segments();
                segments.any(|segment| segment.asns().any(|asn| is_in(sets, asn)))
            }
            Self::CommunityCount(kind, range) => range.contains(&kind.count(attributes)),
            Self::Template(template) => {
                template.bind(Variables::of(route), &mut Vec::new()).holds(route)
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
            Self::Rpki(states) => states.contains(&route.rpki()),
            Self::Aspa(states) => route.aspa().is_some_and(|state| states.contains(&state)),
            Self::Not(condition) => !condition.holds(route),
        }
    }

    pub(super) fn template(&self) -> Option<&ConditionTemplate> {
        match self {
            Self::Template(template) => Some(template),
            Self::Not(condition) => condition.template(),
            _ => None,
        }
    }

    /// A copy in which a template is replaced.
    pub(super) fn map_template(&self, bind: &mut impl FnMut(&ConditionTemplate) -> Self) -> Self {
        match self {
            Self::Template(template) => bind(template),
            Self::Not(condition) => Self::Not(Box::new(condition.map_template(bind))),
            _ => self.clone(),
        }
    }

    /// The sets in which it looks the destination up, if it reads that.
    pub(super) fn prefix_sets(&self) -> Option<&[Arc<PrefixSet>]> {
        match self {
            Self::Prefix(sets) => Some(sets),
            Self::Not(condition) => condition.prefix_sets(),
            _ => None,
        }
    }
}
