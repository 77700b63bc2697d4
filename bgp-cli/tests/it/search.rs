//! `bgp show routes` as a looking glass: choosing routes, and naming the rule that decided.

use crate::lab::{Lab, Running, assert_has, client};
use crate::script::Script;

const POLICIES: &str = r#"
[[prefix-set]]
name = "documentation"
prefixes = ["203.0.113.0/24 le 32"]

[[policy]]
name = "sane"
default = "continue"
rule = [{ name = "too long", prefix = "0.0.0.0/0 ge 26", action = "reject" }]

[[policy]]
name = "wanted"
default = "accept"
rule = [{ name = "ours", prefix-set = "documentation", add-communities = "1:1", action = "accept" }]

[[policy]]
name = "out"
rule = [{ community = "0:$peer-as", action = "reject" }, { action = "accept" }]
"#;

/// Peer 2 has sent four routes, and peer 3 is sent what is left of them.
fn start(lab: &Lab) -> (Running, [Script; 2]) {
    let peers = [client(2, "import = ['sane', 'wanted']"), client(3, "export = 'out'")];
    let speaker = lab.start(&(peers.concat() + POLICIES));
    let [mut two, three] = [2, 3].map(|host| Script::establish(lab, host));
    two.announce(&[24, 203, 0, 113, 26, 203, 0, 113, 64, 24, 198, 51, 100], &[]);
    two.announce(&[25, 203, 0, 113, 128], &[0xc0, 8, 4, 0, 0, 0xfd, 0xe8]);
    lab.await_count("--all", 4);
    (speaker, [two, three])
}

fn prefixes(lab: &Lab, flags: &str) -> String {
    let routes = lab.json(&format!("show routes {flags}"));
    assert_eq!(lab.ok(&format!("show routes {flags} --count")).trim(), routes.len().to_string());
    Vec::from_iter(routes.iter().map(|route| route["prefix"].as_str().unwrap())).join(" ")
}

#[test]
fn routes_are_chosen_by_conditions_by_a_covering_prefix_and_by_rejection() {
    let lab = Lab::new();
    let _running = start(&lab);
    for (flags, expected) in [
        ("--where community=0:*", "203.0.113.128/25"),
        ("--where community=0:$peer-as", "203.0.113.128/25"),
        ("--where prefix-set=documentation", "203.0.113.0/24 203.0.113.128/25"),
        ("--where community=['1:1','2:2'] --where unless={community='0:*'}", "203.0.113.0/24"),
        ("--where community-count=0", "198.51.100.0/24"),
        ("--within 203.0.113.0/24", "203.0.113.0/24 203.0.113.128/25"),
        ("--within 203.0.113.0/25 --all", "203.0.113.64/26"),
        ("--within 2001:db8::/32", ""),
        ("--rejected", "203.0.113.64/26"),
        ("--rejected --from NET.3", ""),
        ("--rejected --to NET.3", "203.0.113.64/26 203.0.113.128/25"),
        ("--to NET.3 --where community=1:1", "203.0.113.0/24"),
    ] {
        assert_eq!(prefixes(&lab, flags), expected, "{flags}");
    }
    assert_has(&lab.ok("show routes --rejected"), r#"import policy "sane", rule "too long""#);
    assert_has(&lab.ok("show routes --rejected --to NET.3"), r#"export policy "out", rule 1"#);
}

#[test]
fn mistake_in_a_search_is_named() {
    let lab = Lab::new();
    let _running = start(&lab);
    lab.fails("show routes --where comunity=0:1", 1, "community");
    lab.fails("show routes --where prefix-set=documents", 1, "no [[prefix-set]] is named");
    lab.fails("show routes --where prefix-set=$prefixes", 1, "$prefixes has no value here");
    lab.fails("show routes --where set-med=5", 1, "set-med");
    lab.fails("show routes --within 203.0.113.1/24", 2, "203.0.113.0/24");
}

#[test]
fn path_names_the_policy_and_the_rule_of_the_chain_that_accepted_it() {
    let lab = Lab::new();
    let _running = start(&lab);
    let route = &lab.json("show routes 203.0.113.0/24 --to NET.3")[0];
    assert_eq!(route["import_rule"], r#"policy "wanted", rule "ours""#);
    assert_eq!(route["export_rule"], r#"policy "out", rule 2"#);
    assert_has(&lab.ok("show routes 198.51.100.0/24"), r#"policy "wanted", by default"#);
    assert!(lab.json("show routes 203.0.113.64/26")[0].get("import_rule").is_none());
}
