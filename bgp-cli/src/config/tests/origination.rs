//! The keys that limit what a peer sends, and that make routes of our own for it.

use std::time::Duration;

use bgp_rib::{Config, LimitAction, LimitCount};
use bgp_wire::{Family, FamilySet};

use super::*;

#[track_caller]
fn assert_refused(cases: &[(&str, &str)], before: &str) {
    for (keys, cause) in cases {
        let error = refused(&format!("{before}{keys}")).to_string();
        assert!(error.contains(cause), "{keys}: {error}");
    }
}

#[test]
fn max_prefixes_is_a_number_or_a_table_of_families_and_options() {
    let read = peer(
        "max-prefixes = { ipv4-unicast = 1000, IPv6 = 200, default = 5, action = 'block', \
         hold_down = '30m', count = 'accepted' }",
    );
    let limits = read.prefix_limits;
    assert_eq!(limits.families, [(Family::IPV4_UNICAST, 1000), (Family::IPV6_UNICAST, 200)].into());
    assert_eq!((read.max_prefixes, limits.hold_down), (Some(5), Some(Duration::from_secs(1800))));
    assert_eq!((limits.action, limits.count), (LimitAction::Block, LimitCount::Accepted));
    assert_eq!(peer("max-prefixes = { default = 5 }"), peer("max-prefixes = 5"));

    let group = "[[group]]\nname = 'g'\nmax-prefixes = { ipv4 = 9, action = 'warn' }";
    assert_eq!(peer(&format!("group = 'g'\n{group}")).prefix_limits.action, LimitAction::Warn);
    assert_eq!(peer(&format!("group = 'g'\nmax-prefixes = false\n{group}")), peer(""));
}

#[test]
fn mistakes_in_max_prefixes_are_named() {
    let cases = [
        ("{ action = 'warn' }", "it sets no limit"),
        ("{ ipv4 = 0 }", "allows no route of ipv4-unicast"),
        ("{ ipv4 = 1, ipv4-unicast = 2 }", "two spellings"),
        ("{ ipv4-unicats = 1 }", "did you mean \"ipv4-unicast\""),
        ("{ ipv4 = 1, holddown = 1 }", "did you mean \"hold-down\""),
        ("{ ipv4 = 1, action = 'drop' }", "\"reset\", \"block\", \"warn\""),
        ("{ ipv4 = 1, hold-down = 0 }", "at least 1 s"),
        ("{ ipv4 = 1, hold-down = 9, action = 'warn' }", "remove hold-down"),
    ];
    assert_refused(&cases, &format!("{PEER}max-prefixes = "));
    let warnings = loaded(&format!("{PEER}max-prefixes = {{ ipv6 = 1 }}")).warnings;
    assert!(warnings[0].message.contains("names none of its families"), "{warnings:?}");
}

#[test]
fn add_path_may_send_only_the_best_paths() {
    assert_eq!(peer("add-path = { send = true, best = 2 }").add_path_best, 2.try_into().ok());
    let cases = [
        ("{ receive = true, best = 2 }", "add send = true"),
        ("{ send = true, best = 0 }", "from 1 to 255"),
    ];
    assert_refused(&cases, &format!("{PEER}add-path = "));
}

#[test]
fn default_route_is_a_flag_a_list_of_families_or_a_table() {
    let read = |value| {
        let families = "families = ['ipv4-unicast', 'ipv6-labeled', 'ipv4-vpn']";
        let route = peer(&format!("{families}\ndefault-route = {value}")).default_route?;
        Some((route.families, route.condition.map(|prefix| prefix.to_string())))
    };
    let both = FamilySet::from([Family::IPV4_UNICAST, Family::IPV6_LABELED]);
    let (one, prefix) = (FamilySet::from([Family::IPV4_UNICAST]), Some("10.0.0.0/8".to_owned()));
    assert_eq!(read("false"), None);
    assert_eq!(read("true"), Some((both.clone(), None)));
    assert_eq!(read("['ipv4']"), Some((one.clone(), None)));
    assert_eq!(read("{ while = '10.0.0.0/8' }"), Some((both, prefix.clone())));
    assert_eq!(read("{ families = ['ipv4'], while = '10.0.0.0/8' }"), Some((one, prefix)));

    let group = "[[group]]\nname = 'g'\ndefault-route = true";
    let member = peer(&format!("group = 'g'\nfamilies = 'ipv6'\n{group}"));
    assert_eq!(member.default_route.unwrap().families, [Family::IPV6_UNICAST].into());
}

#[test]
fn mistakes_in_default_route_are_named() {
    let in_vrf =
        "{ while = '::/0' }\nvrf = 'a'\n[[vrf]]\nname = 'a'\nrd = '1:1'\nfamilies = 'ipv4'";
    let cases = [
        ("['ipv4-vpn']", "originate 0.0.0.0/0 in a VRF"),
        ("{ while = '10.0.0.1/8' }", "10.0.0.0/8"),
        ("{ whilst = '10.0.0.0/8' }", "did you mean \"while\""),
        (in_vrf, "which vrf \"a\" does not carry"),
    ];
    assert_refused(&cases, &format!("{PEER}default-route = "));
    let warnings = loaded(&format!("{PEER}default-route = ['ipv6']")).warnings;
    assert!(warnings[0].message.contains("so none is sent"), "{warnings:?}");
}

#[test]
fn aggregate_has_the_keys_of_a_route() {
    let keys = "prefix = ['10.0.0.0/8', '3fff::/20']\nmed = 5\nkernel = 'blackhole'";
    let read = loaded(&format!("[[route]]\n{keys}\n[[aggregate]]\n{keys}\nsummary-only = true"));
    let Config { routes, aggregates, .. } = &read.config;
    assert!(aggregates.iter().map(|aggregate| &aggregate.routes).eq(routes));
    assert!(aggregates.iter().all(|aggregate| aggregate.summary_only && !aggregate.fixed_origin));
    assert_eq!(read.warnings.iter().filter(|it| it.message.contains("[kernel]")).count(), 2);
    let fixed = loaded("[[aggregate]]\nprefix = '10.0.0.0/8'\norigin = 'igp'").config.aggregates;
    assert!(fixed[0].fixed_origin && !fixed[0].summary_only);

    let cases = [
        ("summary-only = true", "[[aggregate]] needs \"prefix\""),
        ("prefix = '10.0.0.1'", "no route is longer than 10.0.0.1/32"),
        ("prefix = ['10.0.0.0/8', '10.0.0.0/8']", "given twice"),
        ("prefix = '10.0.0.0/8'\nvrf = 'red'", "no [[vrf]] is named"),
        ("prefix = 'ip-prefix rd 1:1 prefix 10.0.0.0/8'", "are not aggregated"),
    ];
    assert_refused(&cases, "[[aggregate]]\n");
}
