//! Each key of a rule becomes its condition or its edit.

use std::fmt::Debug;
use std::str::FromStr;
use std::sync::Arc;

use bgp_rib::policy::CommunityKind::{Extended, Large, RouteTarget, Standard};
use bgp_rib::policy::{
    CommunityPattern, Condition, Edit, NextHopChange, Rule, RuleAction, RulePolicy,
};
use bgp_wire::{Family, Origin};

use super::*;

pub(super) const POLICY: &str = r#"
import = "in"
[[prefix-set]]
name = "ours"
prefixes = ["10.0.0.0/8 le 24"]
[[policy]]
name = "in"
default = "accept"
[[policy.rule]]
name = "all conditions"
action = "reject"
family = "ipv4"
prefix = "::/0"
prefix-set = "ours"
as-path = ["^1+$", "2$"]
origin-as = ["AS3", 4]
community = "5:*"
large-community = "6:6:6"
extended-community = "soo:7:7"
route-target = "8:8"
next-hop = ["192.0.2.1", "2001:db8::/32"]
unless = { community = "9:9" }
[[policy.rule]]
action = "continue"
prepend = 2
prepend-first-as = 3
set-next-hop = "self"
set-origin = "egp"
set-med = 4
set-local-pref = 5
add-route-targets = "1:1"
add-extended-communities = ["soo:2:2", "soo:[::2]:2"]
add-large-communities = "3:3:3"
add-communities = ["no-export"]
remove-route-targets = "*"
remove-extended-communities = "*"
remove-large-communities = "*"
remove-communities = "*"
remove-med = true
remove-private-as = true
[[policy.rule]]
action = "accept"
prepend = "1 2"
remove-med = false
"#;

fn all<T: FromStr<Err: Debug>>(texts: &str) -> Vec<T> {
    texts.split(';').map(|text| text.parse().unwrap()).collect()
}

#[test]
fn each_key_of_a_rule_is_read_and_removals_come_first() {
    let pattern = |kind, text| vec![CommunityPattern::parse(kind, text).unwrap()];
    let mut conditions = Rule::reject().named("all conditions");
    conditions.conditions = vec![
        Condition::Family([Family::IPV4_UNICAST].into()),
        Condition::Prefix(vec![Arc::new(all("::/0").into())]),
        Condition::Prefix(vec![Arc::new(all("10.0.0.0/8{8,24}").into())]),
        Condition::AsPath(all("^1+$;2$")),
        Condition::OriginAs(all("3;4").into_iter().collect()),
        Condition::Community(pattern(Standard, "5:*")),
        Condition::Community(pattern(Large, "6:6:6")),
        Condition::Community(pattern(Extended, "origin:7:7")),
        Condition::Community(pattern(RouteTarget, "8:8")),
        Condition::NextHop(all("192.0.2.1/32;2001:db8::/32")),
        Condition::Not(Condition::Community(pattern(Standard, "9:9")).into()),
    ];
    let mut edits =
        Rule::new(RuleAction::Continue).then(Edit::RemovePrivateAs).then(Edit::RemoveMed);
    edits.edits.extend(
        [Standard, Large, Extended, RouteTarget]
            .map(|kind| Edit::RemoveCommunities(pattern(kind, "*"))),
    );
    edits.edits.extend([
        Edit::AddCommunities(all("no-export")),
        Edit::AddLargeCommunities(all("3:3:3")),
        Edit::AddExtendedCommunities(all("origin:2:2")),
        Edit::AddIpv6ExtendedCommunities(all("origin:[::2]:2")),
        Edit::AddRouteTargets(all("1:1")),
        Edit::SetLocalPref(5),
        Edit::SetMed(4),
        Edit::SetOrigin(Origin::Egp),
        Edit::SetNextHop(NextHopChange::Own),
        Edit::PrependFirst(3),
        Edit::PrependOwn(2),
    ]);
    let last = Rule::accept().then(Edit::Prepend(all("1;2")));
    let policy = RulePolicy::accepting("in").with_rule(conditions).with_rule(edits).with_rule(last);
    assert_eq!(peer(POLICY).import, Some(policy.into()));
}

#[test]
fn configuration_with_every_kind_of_rule_survives_serialising() {
    let config = loaded(&format!("{PEER}{POLICY}")).config;
    let json = serde_json::to_string(&config).unwrap();
    assert_eq!(serde_json::from_str::<bgp_rib::Config>(&json).unwrap(), config);
}

#[test]
fn next_hop_that_peers_would_reject_cannot_be_set() {
    for address in ["0.0.0.9", "255.255.255.255", "ff02::1"] {
        let rule = format!("[[policy.rule]]\nset-next-hop = {address:?}\naction = \"accept\"\n");
        let error = refused(&format!("[[policy]]\nname = \"in\"\n{rule}"));
        assert!(error.message().contains("a host's address"), "{error}");
    }
}
