//! What a rule can change about a route.

use alloc::vec::Vec;

use bgp_wire::{
    AsPathBuf, Asn, AttributesBuf, Community, ExtendedCommunity, Ipv6ExtendedCommunity,
    LargeCommunity, Origin, RouteTarget,
};

use super::community::List;
use super::template::Variables;
use super::{CommunityPattern, EditTemplate, NextHopChange, PolicyRoute};
use crate::own_as::{is_confederation, prepend_member, prepend_outside};

/// One change to a route. Adding a community that is there already changes nothing.
#[derive(Clone, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub enum Edit {
    /// Sets LOCAL_PREF.
    SetLocalPref(u32),
    /// Sets MULTI_EXIT_DISC.
    SetMed(u32),
    /// Removes MULTI_EXIT_DISC (RFC 4271 §5.1.4).
    RemoveMed,
    /// Sets ORIGIN.
    SetOrigin(Origin),
    /// Chooses the next hop.
    SetNextHop(NextHopChange),
    /// Puts these ASes before the path, in this order.
    Prepend(Vec<Asn>),
    /// Puts this many copies of our AS before the path. It is meant for export.
    PrependOwn(u8),
    /// Puts this many more copies of the path's first AS before it.
    PrependFirst(u8),
    /// Removes every private AS (RFC 6996) from the path.
    RemovePrivateAs,
    /// Adds standard communities.
    AddCommunities(Vec<Community>),
    /// Adds large communities.
    AddLargeCommunities(Vec<LargeCommunity>),
    /// Adds extended communities of 8 octets.
    AddExtendedCommunities(Vec<ExtendedCommunity>),
    /// Adds extended communities of 20 octets.
    AddIpv6ExtendedCommunities(Vec<Ipv6ExtendedCommunity>),
    /// Adds route targets, each to the attribute for its size.
    AddRouteTargets(Vec<RouteTarget>),
    /// Removes the communities and route targets that match any of these.
    RemoveCommunities(Vec<CommunityPattern>),
    /// Removes every private AS from the path but this one.
    RemovePrivateAsExcept(Asn),
    /// Puts our AS in the place of every private one, so that the path keeps its length.
    ReplacePrivateAs,
    /// An edit that names the peer.
    Template(EditTemplate),
}

impl Edit {
    pub(super) fn adds_targets(&self) -> bool {
        match self {
            Self::AddExtendedCommunities(all) => all.iter().any(|one| one.route_target().is_some()),
            Self::AddIpv6ExtendedCommunities(all) => {
                all.iter().any(|one| one.route_target().is_some())
            }
            Self::AddRouteTargets(all) => !all.is_empty(),
            Self::Template(template) => template.may_be(Self::adds_targets),
            _ => false,
        }
    }

    pub(super) fn touches_targets(&self) -> bool {
        match self {
            Self::AddExtendedCommunities(_)
            | Self::AddIpv6ExtendedCommunities(_)
            | Self::AddRouteTargets(_) => true,
            Self::RemoveCommunities(patterns) => {
                patterns.iter().any(CommunityPattern::may_match_targets)
            }
            Self::Template(template) => template.may_be(Self::touches_targets),
            _ => false,
        }
    }

    pub(super) fn sets_next_hop(&self) -> bool {
        match self {
            Self::Template(template) => template.may_be(Self::sets_next_hop),
            _ => matches!(self, Self::SetNextHop(_)),
        }
    }

    pub(super) fn apply(&self, route: &mut PolicyRoute<'_>) {
        let attributes = &mut *route.attributes;
        match self {
            Self::SetLocalPref(preference) => attributes.set_local_pref(Some(*preference)),
            Self::SetMed(med) => attributes.set_med(Some(*med)),
            Self::RemoveMed => attributes.set_med(None),
            Self::SetOrigin(origin) => attributes.set_origin(*origin),
            Self::SetNextHop(change) => route.new_next_hop = Some(*change),
            Self::Prepend(asns) => {
                asns.iter().rev().for_each(|&asn| prepend_outside(attributes, asn, 1))
            }
            Self::PrependOwn(count) => match route.member_asn {
                Some(member) => prepend_member(attributes, member, usize::from(*count)),
                None => prepend_outside(attributes, route.local_asn, usize::from(*count)),
            },
            Self::PrependFirst(count) => {
                if let Some(first) = attributes.view().as_path().neighbor() {
                    prepend_outside(attributes, first, usize::from(*count));
                }
            }
            Self::RemovePrivateAs => replace_private(attributes, |_| None),
            Self::RemovePrivateAsExcept(kept) => {
                replace_private(attributes, |asn| Some(asn).filter(|asn| asn == kept));
            }
            Self::ReplacePrivateAs => replace_private(attributes, |_| Some(route.local_asn)),
            Self::Template(template) => {
                let edits = template.bind(Variables::of(route), &mut Vec::new());
                edits.iter().for_each(|edit| edit.apply(route));
            }
            Self::AddCommunities(all) => {
                all.iter().for_each(|one| List::STANDARD.add(attributes, &one.0.to_be_bytes()));
            }
            Self::AddLargeCommunities(all) => {
                for one in all {
                    let words = [one.global, one.local1, one.local2].map(u32::to_be_bytes);
                    List::LARGE.add(attributes, words.as_flattened());
                }
            }
            Self::AddExtendedCommunities(all) => {
                all.iter().for_each(|one| List::EXTENDED.add(attributes, &one.0));
            }
            Self::AddIpv6ExtendedCommunities(all) => {
                all.iter().for_each(|one| List::IPV6.add(attributes, &one.0));
            }
            Self::AddRouteTargets(all) => {
                for octets in all.iter().map(RouteTarget::as_bytes) {
                    List::of_extended(octets).add(attributes, octets);
                }
            }
            Self::RemoveCommunities(patterns) => {
                patterns.iter().for_each(|pattern| pattern.remove_from(attributes));
            }
        }
    }
}

fn replace_private(attributes: &mut AttributesBuf, replacement: impl Fn(Asn) -> Option<Asn>) {
    let mut path = AsPathBuf::new();
    for segment in attributes.view().as_path().segments() {
        // Member ASes find loops inside a confederation, and go at its border anyway.
        let is_kept = is_confederation(segment.kind());
        let replace =
            |asn: Asn| if asn.is_private() && !is_kept { replacement(asn) } else { Some(asn) };
        path.push_segment(segment.kind(), segment.asns().filter_map(replace));
    }
    attributes.set_as_path(path.as_path());
}
