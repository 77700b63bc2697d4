//! The policies of scenarios.
//!
//! None of them can make a route more preferred than it was one hop earlier. A network whose
//! routes only get worse as they travel has no dispute wheel, and so it converges. The one
//! exception, stripping private ASes, is used only toward a router that passes nothing on.
//!
//! Some are rules and some are custom code, since a speaker must ask its peers for every VPN route
//! where it cannot see what a policy does to route targets.

use std::sync::{Arc, LazyLock, Mutex};

use bgp_rib::policy::{
    CommunityKind, CommunityPattern, Condition, ConditionTemplate, Decision, Edit, Filter,
    NextHopChange, Policy, PolicyRoute, PrefixRange, Rule, RuleAction, RulePolicy,
};
use bgp_wire::{Afi, Community, Family};
use serde::{Deserialize, Serialize};

use super::data;
use super::route::{TAG, padding, prefix, target};
use super::rpki::Check;

data! {
    pub(crate) enum PolicyKind {
        #[default]
        Accept,
        Unset,
        Reject,
        /// Custom code that reads the NLRI.
        RejectOddPrefixes,
        RejectTagged,
        Tag,
        Prepend,
        SetMed,
        NextHopSelf,
        AddTarget,
        RemoveTargets,
        StripPrivateAs,
        /// Memberships get a community that means nothing to a speaker.
        TagMemberships,
        /// Memberships get NO_EXPORT.
        KeepMembershipsInside,
        /// Rules that read the prefix: some destinations are rejected, and others tagged.
        ByPrefix,
        /// A chain that names the peer, as a route server's does, and also reads the prefix.
        ObeyControl,
        /// Brings a route close to 4,096 octets.
        Pad,
    }
}

/// What an AS does to every route that crosses its border, after the session's own policy.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) struct Border {
    /// MEDs make reflectors oscillate (RFC 3345), so only a small AS keeps them.
    pub(super) remove_med: bool,
    pub(super) demote_tagged: bool,
    pub(super) swap_targets: bool,
    pub(super) check: Check,
}

/// Custom code, and then rules.
#[derive(Debug)]
struct CustomPolicy {
    kind: PolicyKind,
    rules: Filter,
}

/// Custom policies are equal by their address, so each exists once.
static FILTERS: Mutex<Vec<(PolicyKind, Border, Filter)>> = Mutex::new(Vec::new());

static NO_TAGGED: LazyLock<Filter> = LazyLock::new(|| {
    RulePolicy::accepting("no tagged").with_rule(Rule::reject().when(has_community(TAG))).into()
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
        Self::StripPrivateAs,
        Self::TagMemberships,
        Self::KeepMembershipsInside,
        Self::Pad,
    ];

    /// Those that only the seeds of the kind `edge` draw.
    pub(super) const OF_EDGES: &[Self] = &[Self::ByPrefix, Self::ObeyControl];

    pub(super) fn filter(self, border: Border) -> Option<Filter> {
        match self {
            Self::Unset => None,
            Self::Reject => Some(Filter::Reject),
            Self::Accept if border == Border::default() => Some(Filter::Accept),
            _ => {
                let mut filters = FILTERS.lock().expect("building a policy does not panic");
                let known = filters.iter().position(|row| (row.0, row.1) == (self, border));
                let index = known.unwrap_or_else(|| {
                    filters.push((self, border, self.build(border)));
                    filters.len() - 1
                });
                Some(filters[index].2.clone())
            }
        }
    }

    fn build(self, border: Border) -> Filter {
        let tag_memberships = |community| {
            let rtc = Family::KNOWN.iter().copied().filter(|family| family.is_rtc());
            change(Edit::AddCommunities(vec![community])).when(Condition::Family(rtc.collect()))
        };
        let own = match self {
            Self::StripPrivateAs => vec![change(Edit::RemovePrivateAs)],
            Self::TagMemberships => vec![tag_memberships(TAG)],
            Self::KeepMembershipsInside => vec![tag_memberships(Community::NO_EXPORT)],
            Self::ByPrefix => vec![
                change(Edit::AddCommunities(vec![TAG])).when(every_nth_prefix(2)),
                Rule::reject().when(every_nth_prefix(3)).when(has_community(TAG)),
            ],
            Self::ObeyControl => {
                let barred = |kind, pattern| {
                    let template = ConditionTemplate::community(kind, [pattern]);
                    Rule::reject().when(Condition::Template(template.expect("it is well formed")))
                };
                vec![
                    barred(CommunityKind::Standard, "0:$peer-as"),
                    barred(CommunityKind::Large, "0:0:$peer-as").when(every_nth_prefix(2)),
                ]
            }
            _ => Vec::new(),
        };
        let is_custom = own.is_empty() && self != Self::Accept;
        let own = own.into_iter().fold(RulePolicy::continuing("session"), RulePolicy::with_rule);
        let border = border.rules().into_iter();
        let border = border.fold(RulePolicy::accepting("scenario"), RulePolicy::with_rule);
        let rules = RulePolicy::chain([own, border]).into();
        if is_custom { Filter::Custom(Arc::new(CustomPolicy { kind: self, rules })) } else { rules }
    }
}

/// The policy of a VRF.
pub(super) fn of_vrf(rejects_tagged: bool, rejects_invalid: bool) -> Filter {
    if let Some(rule) = Check::RejectInvalid.rule().filter(|_| rejects_invalid) {
        return RulePolicy::accepting("no invalid").with_rule(rule).into();
    }
    if rejects_tagged { NO_TAGGED.clone() } else { Filter::Accept }
}

/// A policy that does what `filter` does, and equals that of no other peer.
pub(super) fn private_copy(filter: &Filter, peer: u8) -> Filter {
    let named = RulePolicy::accepting(format!("for r{peer}"));
    match filter {
        Filter::Accept => named.into(),
        Filter::Reject => Filter::Reject,
        Filter::Rules(all) => all.rules().iter().cloned().fold(named, RulePolicy::with_rule).into(),
        _ => {
            let (kind, rules) = (PolicyKind::Accept, filter.clone());
            Filter::Custom(Arc::new(CustomPolicy { kind, rules }))
        }
    }
}

impl Border {
    fn rules(self) -> Vec<Rule> {
        let not = |condition| Condition::Not(Box::new(condition));
        let mut rules = Vec::from_iter(self.check.rule());
        if self.demote_tagged {
            let draining = has_community(Community::GRACEFUL_SHUTDOWN);
            rules.push(change(Edit::SetLocalPref(50)).when(has_community(TAG)).when(not(draining)));
        }
        rules.extend(self.remove_med.then(|| change(Edit::RemoveMed)));
        for (old, new) in [(0, 1), (1, 0)].into_iter().filter(|_| self.swap_targets) {
            let pattern = |number| vec![pattern(CommunityKind::RouteTarget, target(number))];
            let rule = Rule::accept()
                .when(Condition::Community(pattern(old)))
                .when(not(Condition::Community(pattern(new))))
                .then(Edit::RemoveCommunities(pattern(old)))
                .then(Edit::AddRouteTargets(vec![target(new)]));
            rules.push(rule);
        }
        rules
    }
}

fn change(edit: Edit) -> Rule {
    Rule::new(RuleAction::Continue).then(edit)
}

/// Holds for the destinations whose number is a multiple of `step`, among the first few hundred.
fn every_nth_prefix(step: usize) -> Condition {
    let prefixes =
        (0..500).step_by(step).flat_map(|n| [Afi::IPV4, Afi::IPV6].map(|afi| prefix(afi, n)));
    let ranges = prefixes.filter_map(|it| PrefixRange::new(it, it.prefix_len()..=it.prefix_len()));
    Condition::Prefix(vec![Arc::new(ranges.collect())])
}

fn has_community(community: Community) -> Condition {
    Condition::Community(vec![pattern(CommunityKind::Standard, community)])
}

fn pattern(kind: CommunityKind, value: impl ToString) -> CommunityPattern {
    CommunityPattern::parse(kind, &value.to_string()).expect("a value is a pattern for itself")
}

impl Policy for CustomPolicy {
    fn apply(&self, route: &mut PolicyRoute<'_>) -> Decision {
        let external = route.local_asn != route.peer_asn;
        let attributes = &mut *route.attributes;
        let mut communities: Vec<_> = attributes.view().communities().collect();
        let tagged = communities.contains(&TAG);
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
        self.rules.apply(route)
    }

    fn reads_nlri(&self) -> bool {
        self.kind == PolicyKind::RejectOddPrefixes || self.rules.reads_nlri()
    }

    fn reads_rpki(&self) -> bool {
        self.rules.reads_rpki()
    }
}

fn is_odd(nlri: &bgp_wire::Nlri) -> bool {
    match nlri.ip_prefix() {
        Some(ipnet::IpNet::V4(prefix)) => prefix.addr().octets()[2] % 2 == 1,
        Some(ipnet::IpNet::V6(prefix)) => prefix.addr().octets()[5] % 2 == 1,
        None => false,
    }
}
