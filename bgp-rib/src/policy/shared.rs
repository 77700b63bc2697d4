//! Lets peers share the work of an export policy that names them.
//!
//! A route server asks of every route and every member whether the route carries `0:$peer-as` and its
//! like. Nearly always the member's AS is nowhere in the route, and then the answer is the same for all.
//! So the peers share one policy in which `$peer-as` is nobody, and only a route that mentions a peer goes
//! through that peer's own.

use alloc::string::ToString;
use alloc::sync::Arc;
use alloc::vec::Vec;

use bgp_wire::{Asn, Attributes, AttributesBuf, Family, Ipv4Prefix, Nlri, attr_code};

use super::template::{PEER_AS, Subject, Variables};
use super::{CommunityPattern, Condition, ConditionTemplate, Edit, Filter, PolicyRoute};

/// Stands for the peer in a pattern of paths. It is reserved (RFC 7300).
const NOBODY: Asn = Asn(u32::MAX);

const COMMUNITY_LISTS: [u8; 4] = [
    attr_code::COMMUNITIES,
    attr_code::LARGE_COMMUNITIES,
    attr_code::EXTENDED_COMMUNITIES,
    attr_code::IPV6_EXTENDED_COMMUNITIES,
];

/// The policy for a peer whose AS a route does not mention, and where to look for that AS.
#[derive(Debug, PartialEq)]
pub(crate) struct SharedPolicy {
    filter: Filter,
    /// They match every community that concerns some peer.
    communities: Vec<CommunityPattern>,
    reads_path: bool,
}

impl SharedPolicy {
    /// `None` if the policy does not name the peer, or if routes that do not mention this peer could
    /// still fare differently for it.
    pub(crate) fn new(filter: &Filter, local_asn: Asn, peer_asn: Asn) -> Option<Arc<Self>> {
        let Filter::Rules(policy) = filter else { return None };
        let edits = || policy.rules().iter().flat_map(|rule| &rule.edits);
        if !policy.names_peer() || edits().any(|edit| matches!(edit, Edit::Template(_))) {
            return None;
        }
        let mut shared =
            Self { filter: Filter::Reject, communities: Vec::new(), reads_path: false };
        let mut is_shareable = true;
        let general = policy.map_templates(|template| {
            is_shareable &= names_only_whole_ases(template);
            shared.for_nobody(template)
        });
        shared.filter = general.into();

        // An earlier rule may put the peer's AS where a later one looks for it.
        let (mut added, nlri) = (AttributesBuf::new(), Nlri::Ipv4(Ipv4Prefix::default()));
        let is_added = edits().any(|edit| {
            edit.apply(&mut PolicyRoute::new(
                Family::IPV4_UNICAST,
                &nlri,
                &mut added,
                None,
                local_asn,
                peer_asn,
            ));
            shared.mentions(added.view(), peer_asn)
        });
        (is_shareable && !is_added).then(|| Arc::new(shared))
    }

    pub(crate) fn filter(&self) -> &Filter {
        &self.filter
    }

    /// Whether a peer in this AS needs its own policy for a route.
    #[inline]
    pub(crate) fn mentions(&self, route: Attributes<'_>, asn: Asn) -> bool {
        // A field of any community begins at an even offset, and ends with the AS's low octets.
        let octets = asn.0.to_be_bytes();
        let number = if asn.0 > u16::MAX.into() { &octets[..] } else { &octets[2..] };
        let holds_number =
            |list: &[u8]| list.windows(number.len()).step_by(2).any(|it| it == number);
        let mut lists = route.iter().filter(|attribute| COMMUNITY_LISTS.contains(&attribute.code));
        !self.communities.is_empty() && lists.any(|list| holds_number(list.value))
            || self.reads_path && [asn, NOBODY].iter().any(|&it| route.as_path().contains(it))
    }

    /// Whether a route fares alike for every peer.
    pub(crate) fn is_impersonal(&self, route: Attributes<'_>) -> bool {
        !self.reads_path && !self.communities.iter().any(|pattern| pattern.is_in(route))
    }

    fn for_nobody(&mut self, template: &ConditionTemplate) -> Condition {
        let mut template = template.clone();
        if let Subject::Community(kind) = template.subject {
            for value in template.values.extract_if(.., |value| value.contains(PEER_AS)) {
                // Only the last number of an extended community can be left open.
                let open = [value.replace(PEER_AS, "*"), "*".to_string()];
                self.communities
                    .extend(open.iter().find_map(|it| CommunityPattern::parse(kind, it).ok()));
            }
        } else {
            self.reads_path = true;
        }
        template.bind(Variables { peer_asn: NOBODY, peer_address: None }, &mut Vec::new())
    }
}

/// Whether each variable is the peer's AS as a number of its own, and no end of a range or digit of another.
fn names_only_whole_ases(template: &ConditionTemplate) -> bool {
    let joins = |c: char| c.is_ascii_alphanumeric() || "-.{},".contains(c);
    let is_whole = |value: &str| {
        value.match_indices(PEER_AS).all(|(at, _)| {
            !value[..at].trim_end().ends_with('-')
                && !value[..at].ends_with(joins)
                && !value[at + PEER_AS.len()..].trim_start().starts_with('-')
                && !value[at + PEER_AS.len()..].starts_with(joins)
        })
    };
    template.subject != Subject::NextHop
        && !template.reads_address()
        && template.values.iter().all(|value| is_whole(value))
}

#[cfg(test)]
mod tests {
    use alloc::vec;

    use bgp_fsm::Rng;
    use bgp_wire::{Community, LargeCommunity};

    use super::*;
    use crate::policy::{CommunityKind, Decision, EditTemplate, Rule, RuleAction, RulePolicy};

    const LOCAL: Asn = Asn(65000);
    const ASES: [u32; 5] = [1, 2, 65_538, 131_073, u32::MAX];

    fn rejecting(template: Result<ConditionTemplate, bgp_wire::ParseError>) -> Rule {
        Rule::reject().when(Condition::Template(template.unwrap()))
    }

    fn policy(rules: impl IntoIterator<Item = Rule>) -> Filter {
        rules.into_iter().fold(RulePolicy::accepting("p"), RulePolicy::with_rule).into()
    }

    fn random_route(rng: &mut Rng) -> AttributesBuf {
        let (mut route, mut any) = (AttributesBuf::new(), || ASES[rng.below(5) as usize]);
        route.prepend_as(Asn(any()), 1);
        route.set_communities([Community::new(0, any() as u16)]);
        route.set_large_communities([LargeCommunity::new(7, any(), 9)]);
        route.set_route_targets([alloc::format!("{}:5", any()).parse().unwrap()]);
        route
    }

    fn verdict(filter: &Filter, route: &AttributesBuf, peer: Asn) -> Decision {
        let (nlri, mut route) = (Nlri::Ipv4(Ipv4Prefix::default()), route.clone());
        filter.apply(&mut PolicyRoute::new(
            Family::IPV4_UNICAST,
            &nlri,
            &mut route,
            None,
            LOCAL,
            peer,
        ))
    }

    #[test]
    fn route_that_does_not_mention_a_peer_fares_as_the_interpreter_says_for_that_peer() {
        let mut rng = Rng::new(1);
        for rule in [
            rejecting(ConditionTemplate::community(CommunityKind::Standard, ["0:$peer-as", "0:2"])),
            rejecting(ConditionTemplate::community(CommunityKind::Large, ["7:$peer-as:*"])),
            rejecting(ConditionTemplate::community(CommunityKind::RouteTarget, ["$peer-as:5"])),
            rejecting(ConditionTemplate::as_path(["^[^$peer-as]"])),
            rejecting(ConditionTemplate::origin_as(["$peer-as", "1"])),
        ] {
            let (filter, mut compared) = (policy([rule]), 0);
            for _ in 0..500 {
                let (route, peer) = (random_route(&mut rng), Asn(ASES[rng.below(4) as usize]));
                let shared = SharedPolicy::new(&filter, LOCAL, peer).unwrap();
                if !shared.mentions(route.view(), peer) || shared.is_impersonal(route.view()) {
                    assert_eq!(
                        verdict(shared.filter(), &route, peer),
                        verdict(&filter, &route, peer)
                    );
                    compared += 1;
                }
            }
            assert!(compared > 100, "{filter:?}");
        }
    }

    #[test]
    fn policy_is_not_shared_where_the_peer_matters_to_routes_that_do_not_mention_it() {
        let not_to_peer =
            || rejecting(ConditionTemplate::community(CommunityKind::Standard, ["0:$peer-as"]));
        let change = |edit| Rule::new(RuleAction::Continue).then(edit);
        let tag = EditTemplate::add_communities(CommunityKind::Standard, ["1:$peer-as"]).unwrap();
        let adds_2 =
            policy([change(Edit::AddCommunities(vec![Community::new(0, 2)])), not_to_peer()]);
        assert!(SharedPolicy::new(&adds_2, LOCAL, Asn(1)).is_some());
        for filter in [
            adds_2,
            policy([change(Edit::Template(tag))]),
            policy([rejecting(ConditionTemplate::as_path(["1-$peer-as"]))]),
            policy([rejecting(ConditionTemplate::next_hop(["$peer-address"]))]),
        ] {
            assert_eq!(SharedPolicy::new(&filter, LOCAL, Asn(2)), None, "{filter:?}");
        }
    }
}
