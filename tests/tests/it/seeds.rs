//! A fixed range of seeds and every saved regression, under all the checkers.

use std::fs;
use std::process::Command;

use bgp_tests::{Campaign, EdgeScenario, LinkScenario, Play, Scenario, replay};
use bgp_wire::Family;

/// The fixed seeds must go on reaching these, or their passing says little.
const BRANCHES: &[&str] = &[
    "closed: NOTIFICATION 4/0",
    "closed: NOTIFICATION 6/7",
    "closed: routes kept as stale",
    "constraint: an edge holds only what it needs",
    "copy: into a VRF",
    "copy: out of a VRF",
    "copy: redistributed",
    "harmless: FamilyByGracefulReset",
    "harmless: FamilyOnItsOwnSession",
    "harmless: NewSession",
    "harmless: Refresh",
    "harmless: Restart",
    "lost at: Aigp",
    "lost at: ClusterList",
    "lost at: External",
    "lost at: LocalPref",
    "lost at: Med",
    "malformed: DisableFamily",
    "malformed: TreatAsWithdraw",
    "optimisation: compared with multisession off",
    "optimisation: imports compared with RTC off",
    "rejected: AsLoop",
    "rejected: ClusterLoop",
    "sent: ROUTE-REFRESH",
    "sent: a link-local next hop",
    "sent: path identifiers",
    "sent: two-octet AS numbers",
    "withheld: Ipv6NextHop",
    "withheld: NoMembership",
];

/// The same for the seeds of the kind `edge`.
const EDGE_BRANCHES: &[&str] = &[
    "aspa: invalid",
    "aspa: unknown",
    "aspa: valid",
    "aggregate: global",
    "aggregate: in a VRF",
    "lost at: Confederation",
    "own AS: a route from an overridden site",
    "own AS: a route from another member",
    "own AS: a route into a confederation",
    "own AS: a route under a local AS",
    "own AS: allowed in a path",
    "rpki: invalid",
    "rpki: valid",
    "sent: a default route",
    "withheld: Suppressed",
    "withheld: beyond the best paths",
];

/// The same for the seeds with links.
const LINK_BRANCHES: &[&str] = &[
    "AddAddress, within: Redial",
    "Crash, within: HoldTime",
    "CutSilently, within: HoldTime",
    "LoseCarrier, within: HoldTime",
    "LoseCarrier, within: Second",
    "PowerOff, within: HoldTime",
    "RemoveAddress, within: HoldTime",
    "Restore, within: Second",
    "ToggleAnycast, within: Second",
    "a next hop resolves through BGP",
    "checked after: Second",
    "checked all through a graceful restart",
    "walk: IPv4 takes an IPv6 gateway",
    "walk: branches by ECMP",
    "walk: crosses four links",
    "walk: is discarded",
];

/// The first `count` seeds of a kind pass, and reach each of the branches.
fn check_seeds<S: Play>(kind: &str, count: u64, branches: impl Iterator<Item = String>) {
    let campaign = Campaign::run::<S>(0..count, 2);
    if let Some(failure) = campaign.failures.first() {
        let (seed, violation) = (failure.seed, &failure.violation);
        panic!(
            "seed {seed}: {violation}\nsee it with `cargo xtask sim --kind {kind} --shrink {seed}`"
        );
    }
    let missed: Vec<_> = branches.filter(|branch| campaign.coverage.runs(branch) == 0).collect();
    assert!(missed.is_empty(), "no seed reaches {missed:?}");
}

#[test]
fn fixed_seeds_keep_every_rule_and_reach_the_rare_branches() {
    let families = Family::KNOWN.iter().map(|family| format!("sent: {family}"));
    let branches = families.chain(BRANCHES.iter().map(|branch| branch.to_string()));
    check_seeds::<Scenario>("routes", 300, branches);
}

#[test]
fn fixed_seeds_of_edges_keep_every_rule_and_reach_their_features() {
    check_seeds::<EdgeScenario>("edge", 150, EDGE_BRANCHES.iter().map(|branch| branch.to_string()));
}

#[test]
fn packets_arrive_in_the_fixed_seeds_with_links() {
    check_seeds::<LinkScenario>("links", 50, LINK_BRANCHES.iter().map(|branch| branch.to_string()));
}

#[test]
fn saved_regressions_keep_every_rule() {
    let folder = fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/regressions")).unwrap();
    let files: Vec<_> = folder.map(|entry| entry.unwrap().path()).collect();
    assert!(!files.is_empty());
    for file in files {
        let run = replay(&fs::read_to_string(&file).unwrap(), false).unwrap();
        if let Some(violation) = run.violation {
            panic!("{}: {violation}", file.display());
        }
    }
}

#[test]
fn two_processes_give_the_same_digest() {
    let runs = [
        ("run 0 10 1", Campaign::run::<Scenario>(0..10, 1).digest),
        ("links run 0 3 1", Campaign::run::<LinkScenario>(0..3, 1).digest),
    ];
    for (arguments, digest) in runs {
        let output =
            Command::new(env!("CARGO_BIN_EXE_simulate")).args(arguments.split(' ')).output();
        let report = String::from_utf8(output.unwrap().stdout).unwrap();
        assert!(
            report.ends_with(&format!("digest {digest:016x}\n")),
            "{digest:016x} is not in {report}"
        );
    }
}
