//! Policy that is written once: chains, variables and AS sets, judged by what they do to routes.

use bgp_rib::policy::{Decision, Filter, PolicyRoute};
use bgp_wire::{Asn, AttributesBuf, Family, Nlri};

use super::*;

const MEMBERS: &str = r#"
[[group]]
name = "members"
import = ["sane", "from-member", "accept"]
export = "accept"
vars = { prefixes = "all", origins = "as$unused", tags = ["1:1", "1:2"] }
[[peer]]
address = "192.0.2.2"
asn = 64501
group = "members"
vars = { prefixes = "as64501", ORIGINS = "as64501" }
[[prefix-set]]
name = "as64501"
prefixes = "198.51.100.0/22 le 24"
[[asn-set]]
name = "as64501"
asns = [64501, "64510-64519"]
[[asn-set]]
name = "tier-1"
asns = ["AS174"]
[[policy]]
name = "sane"
default = "continue"
rule = [{ as-path-has = "tier-1", action = "reject" }, { community-count = ">2", action = "reject" }]
[[policy]]
name = "from-member"
default = "continue"
rule = [
  { unless = { prefix-set = "$prefixes" }, action = "reject" },
  { name = "origin", unless = { origin-as-in = "$origins" }, action = "reject" },
  { unless = { next-hop = "$peer-address", as-path = "^$peer-as_" }, action = "reject" },
  { add-communities = ["$tags", "$local-as:$peer-as"], action = "continue" },
]
"#;

/// What a policy makes of a route from 192.0.2.2 in AS 64501: its attributes, or who rejects it.
fn judge(filter: &Filter, prefix: &str, next_hop: &str, path: &str, tags: &[&str]) -> String {
    let nlri = Nlri::parse(Family::IPV4_UNICAST, prefix).unwrap();
    let mut attributes = AttributesBuf::default();
    attributes.set_as_path(path.parse::<bgp_wire::AsPathBuf>().unwrap().as_path());
    attributes.set_communities(tags.iter().map(|tag| tag.parse().unwrap()));
    let next_hop = Some(next_hop.parse::<std::net::IpAddr>().unwrap().into());
    let mut route = PolicyRoute::new(
        Family::IPV4_UNICAST,
        &nlri,
        &mut attributes,
        next_hop,
        Asn(65000),
        Asn(64501),
    );
    route.peer_address = "192.0.2.2".parse().ok();
    match filter.apply(&mut route) {
        Decision::Reject(rule) => filter.describe(rule),
        _ => attributes.to_string(),
    }
}

/// The import policy of a peer in AS 64501 that has one policy with one rule, which accepts.
fn one_rule(keys: &str, rest: &str) -> String {
    format!(
        "[[peer]]\naddress = '192.0.2.2'\nasn = 64501\nimport = 'p'\nexport = 'p'\n{rest}\n\
         [[policy]]\nname = 'p'\n[[policy.rule]]\naction = 'accept'\n{keys}\n"
    )
}

fn import(body: &str) -> Filter {
    loaded(body).config.peers.remove(0).import.unwrap()
}

fn warnings(body: &str) -> Vec<String> {
    loaded(body).warnings.iter().map(|it| format!("{}: {}", it.line, it.message)).collect()
}

#[test]
fn chain_with_a_members_vars_names_the_policy_and_the_rule_that_rejects() {
    let (filter, ours, peer) = (import(MEMBERS), "198.51.100.0/24", "192.0.2.2");
    let accepted = judge(&filter, ours, peer, "64501 64512", &[]);
    assert!(accepted.ends_with("COMMUNITIES 1:1 1:2 65000:64501"), "{accepted}");
    for (verdict, rule) in [
        (judge(&filter, ours, peer, "64501 174 64512", &[]), r#""sane", rule 1"#),
        (judge(&filter, ours, peer, "64501", &["2:1", "2:2", "2:3"]), r#""sane", rule 2"#),
        (judge(&filter, "203.0.113.0/24", peer, "64501", &[]), r#""from-member", rule 1"#),
        (judge(&filter, ours, peer, "64501 64520", &[]), r#""from-member", rule "origin""#),
        (judge(&filter, ours, "192.0.2.3", "64510", &[]), r#""from-member", rule 3"#),
    ] {
        assert_eq!(verdict, format!("policy {rule}"));
    }
    assert_eq!(warnings(MEMBERS), [""; 0]);
}

#[test]
fn chain_ends_at_a_default_that_decides_and_rejects_past_its_end() {
    let verdict = |chain: &str, default: &str| {
        let body = MEMBERS
            .replace(r#"["sane", "from-member", "accept"]"#, chain)
            .replacen("continue", default, 1);
        judge(&import(&body), "203.0.113.0/24", "192.0.2.2", "64501", &[])
    };
    assert_eq!(verdict("['sane']", "continue"), r#"policy "sane", which continues with no other"#);
    assert_eq!(verdict("['sane', 'accept']", "reject"), r#"policy "sane", by default"#);
    assert_eq!(verdict("['sane', 'from-member']", "accept"), "AS_PATH 64501");
    assert_eq!(verdict("['sane', 'reject']", "continue"), r#"policy "reject", by default"#);
}

#[test]
fn variable_that_stands_for_nothing_names_the_peer_the_rule_and_the_cure() {
    let message = |body: &str| refused(body).message();
    assert_eq!(
        message(&one_rule("set-med = '$metrik'", "vars = { metric = 5 }")),
        "set-med: $metrik is not set; give the peer or its group vars = { metrik = \"…\" }, or did you \
         mean $metric? (for peer 192.0.2.2, in policy \"p\", rule 1)"
    );
    for (body, words) in [
        (
            one_rule("prefix-set = '$set'", "vars = { set = 'none' }"),
            "no [[prefix-set]] is named \"none\"",
        ),
        (one_rule("community = '$peer-as'", ""), "community:"),
        (
            one_rule("set-med = '$peer-as'", "").replace("64501", "'external'"),
            "give the peer's asn as a number",
        ),
        (one_rule("community = '0:$peer-as'", "[kernel]\nexport = 'p'"), "$peer-as needs a peer"),
        (one_rule("", "vars = { peer-as = 1 }"), "$peer-as is built in"),
        (one_rule("", "vars = { 'a b' = 1 }"), "is no name of a variable"),
        (one_rule("community-count = '<0'", ""), "is not a count"),
    ] {
        assert!(message(&body).contains(words), "{}", message(&body));
    }
}

#[test]
fn dollar_is_a_variable_only_before_a_letter_and_where_no_set_has_that_name() {
    let set = |name| format!("[[prefix-set]]\nname = '{name}'\nprefixes = '203.0.113.0/24'");
    for (keys, rest) in [
        ("prefix-set = '$ours'", set("$ours")),
        ("prefix-set = 'as$peer-as'", set("AS64501")),
        ("as-path = '^64501$|^$'", String::new()),
    ] {
        let filter = import(&one_rule(keys, &rest));
        assert_eq!(judge(&filter, "203.0.113.0/24", "192.0.2.2", "64501", &[]), "AS_PATH 64501");
        assert!(judge(&filter, "10.0.0.0/8", "192.0.2.2", "1", &[]).ends_with("by default"));
    }
}

#[test]
fn counts_are_numbers_ranges_or_comparisons() {
    for (count, holds) in [
        ("2", true),
        ("'1-2'", true),
        ("'>2'", false),
        ("'>= 2'", true),
        ("'<2'", false),
        ("'<=2'", true),
    ] {
        let filter =
            import(&one_rule(&format!("community-count = {count}\nlarge-community-count = 0"), ""));
        let verdict = judge(&filter, "10.0.0.0/8", "192.0.2.2", "1", &["1:1", "1:2"]);
        assert_eq!(!verdict.ends_with("by default"), holds, "{count}");
    }
}

#[test]
fn private_ases_are_removed_replaced_or_all_but_the_peers_removed() {
    let private_peer =
        |form| one_rule(&format!("remove-private-as = {form}"), "").replace("64501", "65002");
    for (form, path, warns) in [
        ("true", "7", true),
        ("'keep-peer-as'", "7 65002", false),
        ("'replace'", "65000 7 65000", false),
    ] {
        let (filter, nlri) =
            (import(&private_peer(form)), Nlri::parse(Family::IPV4_UNICAST, "10.0.0.0/8").unwrap());
        let mut attributes = AttributesBuf::default();
        attributes.set_as_path("65001 7 65002".parse::<bgp_wire::AsPathBuf>().unwrap().as_path());
        filter.apply(&mut PolicyRoute::new(
            Family::IPV4_UNICAST,
            &nlri,
            &mut attributes,
            None,
            Asn(65000),
            Asn(65002),
        ));
        assert_eq!(attributes.view().as_path().to_string(), path);
        assert_eq!(
            warnings(&private_peer(form)).iter().any(|it| it.contains("keep-peer-as")),
            warns
        );
    }
}

#[test]
fn standard_community_that_cannot_hold_a_peers_as_is_a_warning() {
    let body =
        one_rule("add-communities = ['0:$peer-as', '1:1']", "").replace("64501", "4200000001");
    assert!(
        warnings(&body)[0]
            .starts_with("6: peer 192.0.2.2: AS 4200000001 does not fit in 0:$peer-as"),
        "{:?}",
        warnings(&body)
    );
}

#[test]
fn rule_that_is_never_tried_and_what_nothing_uses_are_warnings() {
    let unused = "[[policy]]\nname = 'q'\n[[asn-set]]\nname = 'a'\nasns = 1\n[[prefix-set]]\nname = 's'\nprefixes = []";
    let warnings = warnings(&one_rule("[[policy.rule]]\naction = 'reject'", unused));
    let heads: Vec<_> = warnings.iter().map(|it| it.split([';', ',']).next().unwrap()).collect();
    assert_eq!(
        heads,
        [
            r#"9: nothing uses the policy "q""#,
            r#"11: nothing uses the asn-set "a""#,
            r#"14: nothing uses the prefix-set "s""#,
            "21: this rule is never tried",
        ]
    );
}
