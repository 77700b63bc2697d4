//! The policies of scenarios.
//!
//! None of them can make a route more preferred than it was one hop earlier. A network whose
//! routes only get worse as they travel has no dispute wheel, and so it converges.

use std::sync::{Arc, LazyLock};

use bgp_rib::policy::{Decision, Filter, NextHopChange, Policy, PolicyRoute};
use bgp_wire::Community;
use serde::{Deserialize, Serialize};

use super::data;
use super::route::{TAG, padding, target};

data! {
    pub(crate) enum PolicyKind {
        #[default]
        Accept,
        Unset,
        Reject,
        /// The only one that reads the NLRI.
        RejectOddPrefixes,
        RejectTagged,
        Tag,
        Prepend,
        SetMed,
        NextHopSelf,
        AddTarget,
        RemoveTargets,
        /// Brings a route close to 4,096 octets.
        Pad,
    }
}

/// What an AS does to every route that enters it.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) struct Border {
    /// MEDs make reflectors oscillate (RFC 3345), so only a small AS keeps them.
    pub(super) remove_med: bool,
    pub(super) demote_tagged: bool,
}

#[derive(Debug)]
struct ScenarioPolicy {
    kind: PolicyKind,
    border: Border,
}

/// Custom policies are equal by their address, so each exists once.
static FILTERS: LazyLock<Vec<(PolicyKind, Border, Filter)>> = LazyLock::new(|| {
    let borders = [(false, false), (false, true), (true, false), (true, true)]
        .map(|(remove_med, demote_tagged)| Border { remove_med, demote_tagged });
    let all = PolicyKind::ALL.iter().flat_map(|&kind| borders.map(|border| (kind, border)));
    all.map(|(kind, border)| {
        (kind, border, Filter::Custom(Arc::new(ScenarioPolicy { kind, border })))
    })
    .collect()
});

impl PolicyKind {
    pub(super) const ALL: &[Self] = &[
        Self::Accept,
        Self::Unset,
        Self::Reject,
        Self::RejectOddPrefixes,
        Self::RejectTagged,
        Self::Tag,
        Self::Prepend,
        Self::SetMed,
        Self::NextHopSelf,
        Self::AddTarget,
        Self::RemoveTargets,
        Self::Pad,
    ];

    pub(super) fn filter(self, border: Border) -> Option<Filter> {
        match self {
            Self::Unset => None,
            Self::Reject => Some(Filter::Reject),
            Self::Accept if border == Border::default() => Some(Filter::Accept),
            _ => {
                FILTERS.iter().find(|row| (row.0, row.1) == (self, border)).map(|row| row.2.clone())
            }
        }
    }
}

impl Policy for ScenarioPolicy {
    fn apply(&self, route: &mut PolicyRoute<'_>) -> Decision {
        let external = route.local_asn != route.peer_asn;
        let attributes = &mut *route.attributes;
        let mut communities: Vec<_> = attributes.view().communities().collect();
        let tagged = communities.contains(&TAG);
        if self.border.demote_tagged
            && tagged
            && !communities.contains(&Community::GRACEFUL_SHUTDOWN)
        {
            attributes.set_local_pref(Some(50));
        }
        match self.kind {
            PolicyKind::RejectOddPrefixes if is_odd(route.nlri) => return Decision::Reject(1),
            PolicyKind::RejectTagged if tagged => return Decision::Reject(2),
            PolicyKind::Tag if !tagged => {
                communities.push(TAG);
                attributes.set_communities(communities);
            }
            PolicyKind::Prepend if external => {
                if let Some(first) = attributes.view().as_path().neighbor() {
                    attributes.prepend_as(first, 2);
                }
            }
            PolicyKind::SetMed if external => attributes.set_med(Some(7)),
            PolicyKind::NextHopSelf => route.new_next_hop = Some(NextHopChange::Own),
            PolicyKind::AddTarget if route.family.is_vpn() => {
                let others = attributes.view().route_targets().filter(|old| *old != target(3));
                let targets: Vec<_> = others.chain([target(3)]).collect();
                attributes.set_route_targets(targets);
            }
            PolicyKind::RemoveTargets => attributes.set_route_targets([]),
            PolicyKind::Pad if communities.len() < 100 => {
                attributes.set_communities(communities.into_iter().chain(padding(995)));
            }
            _ => {}
        }
        if self.border.remove_med {
            attributes.set_med(None);
        }
        Decision::Accept
    }

    fn reads_nlri(&self) -> bool {
        self.kind == PolicyKind::RejectOddPrefixes
    }
}

fn is_odd(nlri: &bgp_wire::Nlri) -> bool {
    match nlri.ip_prefix() {
        Some(ipnet::IpNet::V4(prefix)) => prefix.addr().octets()[2] % 2 == 1,
        Some(ipnet::IpNet::V6(prefix)) => prefix.addr().octets()[5] % 2 == 1,
        None => false,
    }
}
