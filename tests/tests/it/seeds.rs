//! A fixed range of seeds and every saved regression, under all the checkers.

use std::fs;
use std::process::Command;

use bgp_tests::{Campaign, Scenario, play};
use bgp_wire::Family;

/// The fixed seeds must go on reaching these, or their passing says little.
const BRANCHES: &[&str] = &[
    "closed: NOTIFICATION 4/0",
    "closed: NOTIFICATION 6/7",
    "closed: routes kept as stale",
    "constraint: an edge holds only what it needs",
    "constraint: compared with RTC off",
    "copy: into a VRF",
    "copy: out of a VRF",
    "copy: redistributed",
    "lost at: ClusterList",
    "lost at: External",
    "lost at: LocalPref",
    "lost at: Med",
    "malformed: DisableFamily",
    "malformed: TreatAsWithdraw",
    "rejected: AsLoop",
    "rejected: ClusterLoop",
    "sent: ROUTE-REFRESH",
    "sent: a link-local next hop",
    "sent: path identifiers",
    "sent: two-octet AS numbers",
    "withheld: Ipv6NextHop",
    "withheld: NoMembership",
];

#[test]
fn fixed_seeds_keep_every_rule_and_reach_the_rare_branches() {
    let campaign = Campaign::run(0..200, 2);
    if let Some(failure) = campaign.failures.first() {
        let (seed, violation) = (failure.seed, &failure.violation);
        panic!("seed {seed}: {violation}\nsee it with `cargo xtask sim --shrink {seed}`");
    }
    let families = Family::KNOWN.iter().map(|family| format!("sent: {family}"));
    let branches = families.chain(BRANCHES.iter().map(|branch| branch.to_string()));
    let missed: Vec<_> = branches.filter(|branch| campaign.coverage.runs(branch) == 0).collect();
    assert!(missed.is_empty(), "no seed reaches {missed:?}");
}

#[test]
fn saved_regressions_keep_every_rule() {
    let folder = fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/regressions")).unwrap();
    let files: Vec<_> = folder.map(|entry| entry.unwrap().path()).collect();
    assert!(!files.is_empty());
    for file in files {
        let scenario: Scenario = serde_json::from_slice(&fs::read(&file).unwrap()).unwrap();
        if let Some(violation) = play(&scenario, false).violation {
            panic!("{}: {violation}", file.display());
        }
    }
}

#[test]
fn two_processes_give_the_same_digest() {
    let output =
        Command::new(env!("CARGO_BIN_EXE_simulate")).args(["run", "0", "10", "1"]).output();
    let report = String::from_utf8(output.unwrap().stdout).unwrap();
    let digest = Campaign::run(0..10, 1).digest;
    assert!(
        report.ends_with(&format!("digest {digest:016x}\n")),
        "{digest:016x} is not in {report}"
    );
}
