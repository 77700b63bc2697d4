//! Rules as a whole: order, each condition and each edit.

use bgp_fsm::Rng;
use bgp_wire::{AsPathBuf, Community, Origin, RawAttribute, attr_code};
use ipnet::IpNet;

use super::CommunityKind::{Extended, Large, RouteTarget, Standard};
use super::*;

fn all<T: std::str::FromStr<Err: fmt::Debug>>(words: &str) -> Vec<T> {
    words.split_whitespace().map(|word| word.parse().unwrap()).collect()
}

fn pattern(kind: CommunityKind, text: &str) -> Vec<CommunityPattern> {
    vec![CommunityPattern::parse(kind, text).unwrap()]
}

fn with_path(path: &str) -> AttributesBuf {
    let mut attributes = AttributesBuf::new();
    attributes.set_as_path(path.parse::<AsPathBuf>().unwrap().as_path());
    attributes
}

fn tagged() -> AttributesBuf {
    let mut attributes = with_path("64500 65001 64501");
    attributes.set_med(Some(5));
    attributes.set_communities(all("1:10 2:20 no-export"));
    attributes.set_large_communities(all("4200000000:1:2"));
    attributes.set_extended_communities(all("origin:1:5"));
    attributes.set_route_targets(all("1:70000 192.0.2.1:7 [2001:db8::1]:5"));
    attributes
}

/// Runs a policy at AS 65000 on 10.1.0.0/16 via 192.0.2.9.
fn run(policy: &RulePolicy, attributes: &mut AttributesBuf) -> Decision {
    let nlri = Nlri::from("10.1.0.0/16".parse::<IpNet>().unwrap());
    let next_hop = Some("192.0.2.9".parse().unwrap());
    let family = Family::IPV4_UNICAST;
    policy.apply(&mut PolicyRoute::new(family, &nlri, attributes, next_hop, Asn(65000), Asn(64500)))
}

fn holds(condition: Condition, mut attributes: AttributesBuf) -> bool {
    let policy = RulePolicy::rejecting("test").with_rule(Rule::accept().when(condition));
    run(&policy, &mut attributes) == Decision::Accept
}

fn edited(edit: Edit, mut attributes: AttributesBuf) -> AttributesBuf {
    run(&RulePolicy::rejecting("test").with_rule(Rule::accept().then(edit)), &mut attributes);
    attributes
}

fn prefixes(text: &str) -> Condition {
    Condition::Prefix(vec![Arc::new(all(text).into())])
}

#[test]
fn first_deciding_rule_wins_and_sees_the_edits_before_it() {
    let policy = RulePolicy::accepting("in")
        .with_rule(Rule::reject().when(prefixes("10.1.0.0/16")).when(prefixes("::/0")))
        .with_rule(Rule::new(RuleAction::Continue).then(Edit::AddCommunities(all("9:9"))))
        .with_rule(
            Rule::reject().named("marked").when(Condition::Community(pattern(Standard, "9:9"))),
        )
        .with_rule(Rule::accept());
    assert_eq!(run(&policy, &mut tagged()), Decision::Reject(3));
    assert_eq!(policy.describe(3), r#"policy "in", rule "marked""#);
    assert_eq!(policy.describe(1), r#"policy "in", rule 1"#);
}

#[test]
fn route_that_no_rule_decides_gets_the_default() {
    assert_eq!(run(&RulePolicy::accepting("in"), &mut tagged()), Decision::Accept);
    assert_eq!(run(&RulePolicy::rejecting("in"), &mut tagged()), Decision::Reject(0));
    assert_eq!(RulePolicy::rejecting("in").describe(0), r#"policy "in", by default"#);
}

#[test]
fn each_condition_holds_for_what_it_names_and_nothing_else() {
    let family = |family| Condition::Family([family].into());
    let origin = |asn| Condition::OriginAs([Asn(asn)].into());
    let community = |kind, text| Condition::Community(pattern(kind, text));
    for (yes, no) in [
        (family(Family::IPV4_UNICAST), family(Family::IPV4_MULTICAST)),
        (prefixes("10.0.0.0/8+"), prefixes("10.0.0.0/8")),
        (Condition::AsPath(all("^1 ^64500")), Condition::AsPath(all("^65001"))),
        (origin(64501), origin(64500)),
        (Condition::NextHop(all("192.0.2.8/30")), Condition::NextHop(all("192.0.2.0/30 ::/0"))),
        (community(Standard, "NO-EXPORT"), community(Standard, "1:20")),
        (community(Standard, "2:*"), community(Standard, "3:*")),
        (community(Standard, "*:5-10"), community(Standard, "*:11-19")),
        (community(Standard, "AS2:*"), community(Standard, "AS3:*")),
        (community(Large, "4200000000:*:2"), community(Large, "*:2:*")),
        (community(Extended, "soo:1:*"), community(Extended, "soo:2:*")),
        (community(Extended, "target:[2001:db8::1]:5"), community(Extended, "origin:1:70000")),
        (community(RouteTarget, "1:69999-70000"), community(RouteTarget, "1:5")),
        (community(RouteTarget, "192.0.2.1:*"), community(RouteTarget, "192.0.2.2:*")),
        (community(RouteTarget, "[2001:db8::1]:*"), community(RouteTarget, "[2001:db8::1]:6-9")),
    ] {
        assert!(holds(yes.clone(), tagged()), "{yes:?}");
        assert!(!holds(no.clone(), tagged()), "{no:?}");
        assert!(holds(Condition::Not(no.into()), tagged()));
    }
}

#[test]
fn empty_path_starts_in_our_as_and_one_that_ends_in_a_set_starts_nowhere() {
    assert!(holds(Condition::OriginAs([Asn(65000)].into()), with_path("")));
    assert!(!holds(Condition::OriginAs([Asn(1), Asn(2)].into()), with_path("1 {2}")));
}

#[test]
fn malformed_community_pattern_is_refused() {
    for (kind, text) in [
        (Standard, "65536:*"),
        (Standard, "1:9-5"),
        (Standard, "1:*:*"),
        (Large, "1:2"),
        (RouteTarget, "*:1"),
        (RouteTarget, "192.0.2.1:1-70000"),
        (Extended, "1:*"),
        (Extended, ""),
    ] {
        assert!(CommunityPattern::parse(kind, text).is_err(), "{text}");
    }
}

#[test]
fn path_edits_keep_the_order_of_the_path() {
    for (edit, before, after) in [
        (Edit::Prepend(all("1 2")), "3", "1 2 3"),
        (Edit::PrependOwn(2), "3", "65000 65000 3"),
        (Edit::PrependFirst(2), "3 4", "3 3 3 4"),
        (Edit::PrependFirst(2), "", ""),
        (Edit::RemovePrivateAs, "64512 1 4200000000 2 {65534}", "1 2"),
        (Edit::RemovePrivateAs, "65001", ""),
    ] {
        assert_eq!(edited(edit, with_path(before)), with_path(after));
    }
}

#[test]
fn numbers_are_set_and_removed() {
    assert_eq!(edited(Edit::SetMed(0), tagged()).view().med(), Some(0));
    assert_eq!(edited(Edit::RemoveMed, tagged()).view().med(), None);
    assert_eq!(edited(Edit::SetLocalPref(7), tagged()).view().local_pref(), Some(7));
    assert_eq!(edited(Edit::SetOrigin(Origin::Egp), tagged()).view().origin(), Some(Origin::Egp));
}

#[test]
fn later_rules_see_the_next_hop_that_an_earlier_one_set() {
    let set = Edit::SetNextHop(NextHopChange::Address([198, 51, 100, 1].into()));
    let policy = RulePolicy::rejecting("test")
        .with_rule(Rule::new(RuleAction::Continue).then(set))
        .with_rule(Rule::accept().when(Condition::NextHop(all("198.51.100.1/32"))));
    assert_eq!(run(&policy, &mut tagged()), Decision::Accept);
}

#[test]
fn long_target_goes_in_attribute_25_and_the_last_one_takes_it_away() {
    let added = edited(Edit::AddRouteTargets(all("[::1]:5")), AttributesBuf::new());
    let expected = [0, 2, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 1, 0, 5];
    assert_eq!(
        added.view().get(25),
        Some(RawAttribute { flags: 0xc0, code: 25, value: &expected })
    );
    assert_eq!(added.view().get(16), None);
    let removed = edited(Edit::RemoveCommunities(pattern(RouteTarget, "[::1]:5")), added);
    assert_eq!(removed, AttributesBuf::new());
}

#[test]
fn removing_every_target_leaves_other_extended_communities() {
    let before = edited(Edit::AddRouteTargets(all("es-import:02:00:00:00:00:01")), tagged());
    let after = edited(Edit::RemoveCommunities(pattern(RouteTarget, "*")), before);
    assert_eq!(after.view().route_targets().count(), 0);
    assert_eq!(Vec::from_iter(after.view().extended_communities()), all("origin:1:5"));
}

#[test]
fn adding_skips_what_is_there_and_keeps_the_partial_bit() {
    let (flags, code) = (0xe0, attr_code::LARGE_COMMUNITIES);
    let mut attributes = AttributesBuf::new();
    attributes.set_raw(RawAttribute { flags, code, value: &[0, 0, 0, 1, 0, 0, 0, 2, 0, 0, 0, 3] });
    let attributes = edited(Edit::AddLargeCommunities(all("4:5:6 1:2:3")), attributes);
    assert_eq!(Vec::from_iter(attributes.view().large_communities()), all("1:2:3 4:5:6"));
    assert_eq!(attributes.view().get(code).unwrap().flags, flags);
}

#[test]
fn random_community_rules_agree_with_a_list_of_pairs() {
    let mut rng = Rng::new(3);
    let mut pick = |below| rng.below(below) as u16;
    for _ in 0..2000 {
        let mut model = vec![(pick(2), pick(3)), (2, pick(3))];
        let mut attributes = AttributesBuf::new();
        attributes.set_communities(model.iter().map(|&(asn, value)| Community::new(asn, value)));
        let (mut policy, mut decision) = (RulePolicy::rejecting("test"), None);
        for number in 1..=5 {
            let (asn, removed, added) = (pick(3), pick(3), (pick(3), pick(3)));
            let (action, decides) = match pick(6) {
                0 => (RuleAction::Accept, Some(Decision::Accept)),
                1 => (RuleAction::Reject, Some(Decision::Reject(number))),
                _ => (RuleAction::Continue, None),
            };
            let rule = Rule::new(action)
                .when(Condition::Community(pattern(Standard, &format!("{asn}:*"))))
                .then(Edit::RemoveCommunities(pattern(Standard, &format!("*:0-{removed}"))))
                .then(Edit::AddCommunities(vec![Community::new(added.0, added.1)]));
            policy = policy.with_rule(rule);
            if decision.is_none() && model.iter().any(|pair| pair.0 == asn) {
                decision = decides;
                if action != RuleAction::Reject {
                    model.retain(|pair| pair.1 > removed);
                    model.extend(Some(added).filter(|added| !model.contains(added)));
                }
            }
        }
        assert_eq!(run(&policy, &mut attributes), decision.unwrap_or(Decision::Reject(0)));
        assert_eq!(Vec::from_iter(attributes.view().communities().map(Community::parts)), model);
    }
}

#[test]
fn only_a_prefix_condition_needs_a_run_for_each_destination() {
    let filter = |condition| {
        Filter::from(RulePolicy::rejecting("p").with_rule(Rule::accept().when(condition)))
    };
    assert!(!filter(Condition::AsPath(all("1"))).reads_nlri());
    assert!(filter(Condition::Not(prefixes("::/0").into())).reads_nlri());
}

#[test]
fn custom_policies_are_equal_by_address_and_rules_by_content() {
    let custom = || Filter::Custom(Arc::new(RulePolicy::accepting("p")));
    let one = custom();
    assert_eq!(one, one.clone());
    assert_ne!(one, custom());
    assert_eq!(Filter::from(RulePolicy::accepting("p")), RulePolicy::accepting("p").into());
    assert_ne!(Filter::from(RulePolicy::accepting("p")), RulePolicy::rejecting("p").into());
}

#[test]
fn template_prepends_no_as_0() {
    assert!(EditTemplate::prepend(["$peer-as", "1"]).is_ok());
    let error = EditTemplate::prepend(["$peer-as", "0"]).unwrap_err();
    assert!(error.to_string().contains("RFC 7607"), "{error}");
}
