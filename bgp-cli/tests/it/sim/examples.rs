//! Each example does what its comments say.

use super::*;

/// The routes of one speaker, in the global tables and then in its VRFs.
fn routes(example: &str, speaker: &str, keys: &str) -> Vec<String> {
    let output = simulate(&examples().join(example), &["--json", "--all", "--speaker", speaker]);
    rows(&output, "route", keys)
}

#[test]
fn every_example_is_listed_and_comes_up_without_a_remark() {
    let index = fs::read_to_string(examples().join("README.md")).unwrap();
    let entries = fs::read_dir(examples()).unwrap().map(|entry| entry.unwrap().path());
    let has_configuration = |path: &PathBuf| {
        let mut files = fs::read_dir(path).into_iter().flatten().flatten();
        files.any(|file| file.path().extension().is_some_and(|extension| extension == "toml"))
    };
    let directories: Vec<_> = entries.filter(has_configuration).collect();
    assert!(directories.len() >= 10);
    for directory in directories {
        let name = directory.file_name().unwrap().to_string_lossy();
        assert!(index.contains(&format!("[{name}]")), "{name}");
        let output = simulate(&directory, &["--json"]);
        let remarks = String::from_utf8_lossy(&output.stderr);
        // No file can describe the fabric's cables and loopback interfaces.
        let is_expected = |line: &str| name == "fabric" && line.starts_with("note: ");
        assert!(remarks.lines().all(is_expected), "{name}: {remarks}");
        let problems = rows(&output, "peer", "problem");
        assert!(problems.len() >= 2 && problems.concat().is_empty(), "{name}: {problems:?}");
    }
}

#[test]
fn quickstart_reflects_each_clients_routes_to_the_other() {
    let expected = [
        "198.51.100.0/24 self",
        "203.0.113.0/24 127.0.0.3 10.0.0.3",
        "2001:db8:a::/48 2001:db8::2",
        "2001:db8:b::/48 2001:db8::3 10.0.0.3",
    ];
    assert_eq!(routes("quickstart", "client-a", "prefix next_hop originator_id"), expected);
}

#[test]
fn leaf_of_the_fabric_reaches_the_other_rack_through_both_spines() {
    let expected = [
        "10.1.0.0/16",
        "10.2.0.0/16 up1",
        "10.2.0.0/16 up2",
        "2001:db8:1::/48",
        "2001:db8:2::/48 up1",
        "2001:db8:2::/48 up2",
    ];
    assert_eq!(routes("fabric", "leaf-1", "prefix interface"), expected);
}

#[test]
fn ipv4_islands_reach_each_other_through_ipv6_next_hops() {
    let expected = ["ipv4-unicast 198.51.100.0/24 2001:db8::1", "ipv4-unicast 203.0.113.0/24 self"];
    assert_eq!(routes("ipv4-over-ipv6", "east", "family prefix next_hop"), expected);
}

#[test]
fn vpn_routes_cross_an_ipv6_core_into_the_far_vrf() {
    for (example, vpn, plain, label) in [
        ("vpn-over-ipv6", "ipv4-vpn", "ipv4-unicast", " 100"),
        ("vpn-multicast-over-ipv6", "ipv4-vpn-multicast", "ipv4-multicast", ""),
    ] {
        let found = routes(example, "pe2", "vrf family rd prefix next_hop labels");
        assert!(
            found.contains(&format!("{vpn} 65000:1 10.1.0.0/16 2001:db8::1{label}")),
            "{found:?}"
        );
        let imported = format!("red {plain} 10.1.0.0/16 2001:db8::1");
        assert!(found.iter().any(|route| route.starts_with(&imported)), "{found:?}");
    }
}

#[test]
fn one_target_is_filtered_differently_for_ipv4_and_ipv6() {
    let vpn_routes = |speaker| {
        let mut all = routes("route-target-constraint", speaker, "family prefix");
        all.retain(|route| route.contains("-vpn "));
        all
    };
    assert_eq!(vpn_routes("pe-ipv4"), ["ipv4-vpn 10.2.0.0/16"]);
    assert_eq!(vpn_routes("pe-ipv6"), ["ipv6-vpn 2001:db8:2::/48"]);
    assert_eq!(vpn_routes("reflector").len(), 2);
}

#[test]
fn multisession_carries_each_group_on_its_own_session() {
    let output = simulate(&examples().join("multisession"), &["--json", "--speaker", "spoke"]);
    let keys = "sessions/0/state sessions/0/families sessions/1/state sessions/1/families";
    assert_eq!(
        rows(&output, "peer", keys),
        ["established ipv4-unicast,ipv4-vpn established ipv6-unicast"]
    );
    assert_eq!(rows(&output, "route", "family"), ["ipv4-unicast", "ipv6-unicast", "ipv4-vpn"]);
}

#[test]
fn two_vrfs_hold_one_prefix_apart() {
    let found = routes("vrfs", "pe2", "vrf prefix as_path");
    let in_vrfs: Vec<_> =
        found.iter().map(|route| route.trim()).filter(|route| !route.starts_with("10.")).collect();
    assert_eq!(in_vrfs, ["blue 10.1.0.0/16", "red 10.1.0.0/16 65101", "red 10.2.0.0/16"]);
    assert_eq!(
        routes("vrfs", "ce", "prefix next_hop"),
        ["10.1.0.0/16 self", "10.2.0.0/16 198.51.100.1"]
    );
}

#[test]
fn provider_filters_tags_and_prepends() {
    let expected = [
        "0.0.0.0/0",
        r"10.0.0.0/8 import policy \from-customer\, by default",
        "198.51.100.0/24 200",
        r"198.51.100.128/25 import policy \from-customer\, rule \too specific\",
        "203.0.113.0/24 200",
    ];
    assert_eq!(routes("policy", "provider", "prefix local_pref reason"), expected);
    let passed_on = &routes("policy", "upstream", "prefix as_path communities")[1..];
    assert_eq!(passed_on, ["198.51.100.0/24 64500", "203.0.113.0/24 64500 64500 64500"]);
}

#[test]
fn anycast_prefers_the_lower_med() {
    let expected = ["127.0.2.11 best", "127.0.2.12 lost higher MED"];
    assert_eq!(routes("anycast", "router", "next_hop status reason"), expected);
}

#[test]
fn each_kind_of_l2vpn_route_arrives_as_it_was_written() {
    let received =
        routes("l2vpn", "spine", "family nlri prefix route_targets extended_communities");
    assert_eq!(received.len(), 7);
    assert_eq!(
        received,
        routes("l2vpn", "leaf", "family nlri prefix route_targets extended_communities")
    );
}

#[test]
fn route_server_filters_blackholes_and_gives_a_barred_member_the_second_path() {
    let expected = [
        "40.11.0.0/16 192.0.2.11",
        "40.12.0.0/16 192.0.2.12",
        "40.12.0.7/32 192.0.2.66",
        "40.13.0.0/16 self",
        "50.0.0.0/16 192.0.2.12",
    ];
    let mut found = routes("route-server", "member-c", "prefix next_hop");
    found.retain(|route| !route.contains(':'));
    assert_eq!(found, expected);
}
