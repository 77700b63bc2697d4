//! Routes that arrive before the first records.

use super::*;

/// The speaker has just started with the default wait, and peer 2 has sent it two routes.
fn started(import: Filter) -> Lab {
    let config = config([importing(external(2, &[V4]), import), external(3, &[V4])]);
    let mut lab = Lab::idle(with(config, |config| config.rpki = Some(RpkiConfig::default())));
    for n in [2, 3] {
        lab.connect(n, &[]);
    }
    for text in [P, Q] {
        lab.announce(2, text, &path(&[65002], &[]));
    }
    lab
}

#[test]
fn nothing_leaves_before_the_first_records_and_no_invalid_route_after() {
    let mut lab = started(rejecting_invalid());
    lab.wait(20);
    lab.expect(3, &[]);
    assert!(lab.speaker().rpki().unwrap().waits_until.is_some());
    lab.supply(&["203.0.113.0/24 AS8"]);
    lab.expect(3, &["+198.51.100.0/24 && !203.0.113.0/24", "End-of-RIB"]);
    assert_eq!(lab.speaker().rpki().unwrap().waits_until, None);
}

#[test]
fn routes_leave_after_thirty_seconds_without_records() {
    let mut lab = started(rejecting_invalid());
    lab.wait(25);
    lab.expect(3, &[]);
    lab.wait(5);
    lab.expect(3, &["203.0.113.0/24 && 198.51.100.0/24", "End-of-RIB"]);
    lab.expect_log("no RPKI records have come in time");
    lab.supply(&["203.0.113.0/24 AS8"]);
    lab.expect(3, &["-203.0.113.0/24"]);
}

#[test]
fn nothing_waits_where_no_policy_reads_a_state() {
    started(Filter::Accept).expect(3, &["End-of-RIB", P, Q]);
}

#[test]
fn condition_that_cannot_work_is_warned_of() {
    let leaks = || unless(Condition::Aspa(vec![AspaState::Invalid]));
    let warnings = |config: Config| -> Vec<_> {
        config.warnings().into_iter().map(|warning| (warning.key, warning.message)).collect()
    };
    let is_only = |found: Vec<(&str, String)>, key: &str, words: &str| matches!(&found[..], [(found, message)] if *found == key && message.contains(words));
    let peer = importing(external(2, &[V4]), leaks());
    assert!(is_only(warnings(validating(config([peer.clone()]))), "import", "has no role"));
    let out = exporting(external(3, &[V4]), leaks());
    assert!(is_only(warnings(validating(config([out.clone()]))), "export", "no peer has a role"));

    let peer = with(peer, |peer| peer.session.role = Some(bgp_wire::Role::Provider));
    assert_eq!(warnings(validating(config([peer.clone(), out]))), []);
    assert!(is_only(warnings(config([peer])), "rpki", "there is no [rpki] table"));
}
