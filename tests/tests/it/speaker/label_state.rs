//! Our labels over a restart of ours: each returns to its route, and none that a peer may still hold
//! goes to another.

use std::collections::BTreeSet;

use bgp_fsm::GracefulRestart;
use bgp_rib::sim::Host;
use bgp_rib::{Command, Config, FeedItem, FeedOptions, LabelState};
use serde_json::json;

use super::lab::*;
use super::label_feed::{items, open_labels};
use super::labels::{LABELED, announce, bindings, border, withdraw};

const R: &str = "10.7.0.0/16";
/// The deferral time, and the hold, restart and stale times of the helper.
const HOLD: u64 = 120 + 90 + 120 + 180;

/// Peer 2 gives routes, and peer 3 gets them with our labels. Both help us to restart.
fn helped(last_label: u32) -> Config {
    with(border(last_label), |config| {
        config.peers.truncate(2);
        for peer in &mut config.peers {
            peer.session.graceful_restart = Some(GracefulRestart::default());
        }
    })
}

fn connect(lab: &mut Lab) {
    [2, 3].into_iter().for_each(|n| lab.connect(n, &[graceful_restart(0, &[LABELED], true)]));
}

fn with_state_file(last_label: u32) -> Lab {
    let mut lab = Lab::on(Host::new("dut").address(ip(1)).with_state_file(), helped(last_label));
    connect(&mut lab);
    lab
}

fn crash_and_restart(lab: &mut Lab) {
    lab.sim.restart(lab.dut);
    lab.command(Command::restarted([LABELED].into()));
    connect(lab);
}

/// Peer 2 gives these routes, and the deferral ends.
fn converge(lab: &mut Lab, prefixes: &[&str]) {
    prefixes.iter().for_each(|text| announce(lab, 2, text, "000641"));
    [2, 3].into_iter().for_each(|n| lab.send(n, &end_of_rib(LABELED)));
}

fn label_of(lab: &Lab, text: &str) -> Option<u32> {
    let mut all = lab.speaker().labels(None, 100).into_iter();
    let found = all.find(|it| it.route.as_ref().is_some_and(|(_, nlri)| nlri.key_text() == text));
    found.map(|binding| binding.label.value())
}

#[test]
fn each_route_gets_its_label_back_in_whatever_order_they_return() {
    let mut lab = with_state_file(1999);
    converge(&mut lab, &[P, Q]);
    lab.wait(1);
    crash_and_restart(&mut lab);
    let feed = open_labels(&mut lab, true);
    announce(&mut lab, 2, R, "000641");
    assert_eq!(items(&mut lab, feed), [""; 0], "the data plane must not sweep yet");
    lab.forget();
    converge(&mut lab, &[Q, P]);
    assert_eq!([P, Q].map(|text| label_of(&lab, text)), [Some(1000), Some(1001)]);
    assert!(lab.heard(3).concat().contains("203.0.113.0/24 label 1000"));
    assert!(label_of(&lab, R).unwrap() > 1001);
    let mut items = items(&mut lab, feed);
    assert_eq!(items.pop().unwrap(), "SnapshotEnd");
    assert_eq!(BTreeSet::from_iter(items), BTreeSet::from_iter(bindings(&lab)));
}

#[test]
fn data_plane_hears_of_a_restored_label_though_its_helper_is_not_back() {
    let mut lab = with_state_file(1999);
    converge(&mut lab, &[P]);
    lab.command(Command::StopForRestart);
    lab.sim.restart(lab.dut);
    lab.command(Command::restarted([LABELED].into()));
    let feed = open_labels(&mut lab, true);
    lab.connect(2, &[graceful_restart(0, &[LABELED], true)]);
    announce(&mut lab, 2, P, "000641");
    lab.wait(120);
    assert_eq!(items(&mut lab, feed), ["1000 swap to 100 via 192.0.2.2", "SnapshotEnd"]);
}

#[test]
fn label_that_was_bound_after_the_last_write_or_was_resting_goes_to_no_other_route() {
    let mut lab = with_state_file(1999);
    converge(&mut lab, &[P]);
    withdraw(&mut lab, 2, P);
    lab.wait(5);
    // The first change is written at once, and the second within a second.
    ["10.1.0.0/16", Q].into_iter().for_each(|text| announce(&mut lab, 2, text, "000641"));
    assert_eq!(label_of(&lab, Q), Some(1002));
    for _ in 0..2 {
        crash_and_restart(&mut lab);
    }
    converge(&mut lab, &[R, Q]);
    assert!([R, Q].iter().all(|text| label_of(&lab, text).unwrap() > 1002), "{:?}", bindings(&lab));
}

#[test]
fn unclaimed_label_returns_to_the_pool_once_no_helper_can_hold_it() {
    let mut lab = with_state_file(1000);
    converge(&mut lab, &[P]);
    lab.wait(1);
    crash_and_restart(&mut lab);
    converge(&mut lab, &[Q]);
    lab.wait(HOLD - 10);
    assert!(lab.why(Q, 3).contains("no label is free"));
    lab.wait(10);
    assert_eq!(label_of(&lab, Q), Some(1000));
    // The file has the new route by now, or else the label would lead its packets astray.
    lab.wait(2);
    crash_and_restart(&mut lab);
    converge(&mut lab, &[P, Q]);
    assert_eq!([P, Q].map(|text| label_of(&lab, text)), [None, Some(1000)]);
}

#[test]
fn label_of_a_route_that_returns_and_goes_waits_for_a_helper_that_is_not_back() {
    let mut lab = with_state_file(1000);
    converge(&mut lab, &[P]);
    lab.wait(1);
    lab.sim.restart(lab.dut);
    lab.reload(|config| {
        config.peers.push(with(config.peers[1].clone(), |it| it.address = ip(4).into()))
    });
    [2, 4].into_iter().for_each(|n| lab.connect(n, &[]));
    [P, Q].into_iter().for_each(|text| announce(&mut lab, 2, text, "000641"));
    assert_eq!(label_of(&lab, P), Some(1000));
    withdraw(&mut lab, 2, P);
    lab.wait(HOLD - 10);
    assert_eq!(label_of(&lab, Q), None);
    lab.wait(10);
    assert_eq!(label_of(&lab, Q), Some(1000));
}

#[test]
fn restored_label_that_a_new_configuration_takes_is_replaced() {
    let mut lab = with_state_file(1999);
    converge(&mut lab, &[P, Q]);
    lab.wait(1);
    crash_and_restart(&mut lab);
    lab.reload(|config| {
        config.label_range = 1001..=1999;
        config.routes.push(routes(LABELED, "10.0.0.0/8 label 1001"));
    });
    converge(&mut lab, &[P, Q]);
    assert!([P, Q].iter().all(|text| label_of(&lab, text).unwrap() > 1001), "{:?}", bindings(&lab));
}

#[test]
fn no_label_is_bound_before_a_state_that_reserves_it_is_stored() {
    let mut lab = Lab::idle(helped(1031));
    lab.command(Command::RestoreLabels(LabelState::default()));
    let options = with(FeedOptions::default(), |it| it.label_state = true);
    let feed = lab.sim.with_speaker(lab.dut, |speaker, _| speaker.open_feed(options)).unwrap();
    let mut state = LabelState::default();
    let mut store = |lab: &mut Lab| {
        let item = lab.sim.with_speaker(lab.dut, |speaker, _| speaker.poll_feed(feed));
        let Some(FeedItem::LabelState(change)) = item else { panic!("{item:?}") };
        lab.command(Command::labels_stored(state.apply(change).unwrap()));
        json!(state)
    };
    assert_eq!(store(&mut lab), json!({ "hold_seconds": 0, "held": [[1000, 1001]], "bound": [] }));
    connect(&mut lab);
    converge(&mut lab, &[P, Q, R]);
    lab.wait(60);
    assert_eq!([P, Q, R].map(|text| label_of(&lab, text)), [Some(1000), Some(1001), None]);
    let bound = json!([[1000, "ipv4-labeled", P], [1001, "ipv4-labeled", Q]]);
    let expected = json!({ "hold_seconds": 390, "held": [[1002, 1003]], "bound": bound });
    assert_eq!((store(&mut lab), label_of(&lab, R)), (expected, Some(1002)));

    for command in [Command::labels_stored(9), Command::RestoreLabels(LabelState::default())] {
        assert!(lab.sim.command(lab.dut, command).is_err());
    }
}

#[test]
fn stored_state_reads_back_and_one_that_contradicts_itself_is_refused() {
    let state = |held, bound| json!({ "hold_seconds": 5, "held": held, "bound": bound });
    let sound = json!([
        [16, "ipv4-vpn", "65000:1:10.0.0.0/8"],
        [17, "ipv6-vpn", "192.0.2.1:1:2001:db8::/32"],
        [18, "ipv6-vpn", "65000:1:2001:db8::/32"],
        [19, "ipv6-labeled", "::/0"],
    ]);
    let sound = state(json!([[20, 20], [30, 1_048_575]]), sound);
    assert_eq!(json!(serde_json::from_value::<LabelState>(sound.clone()).unwrap()), sound);
    let row = |label: u32, route: &str| json!([label, "ipv4-labeled", route]);
    for (held, bound, words) in [
        (json!([]), json!([row(16, P), row(16, Q)]), "bound twice"),
        (json!([]), json!([row(16, P), row(17, P)]), "two labels"),
        (json!([]), json!([row(3, P)]), "no label that can be bound"),
        (json!([]), json!([row(16, "10.0.0/33")]), "label 16"),
        (json!([]), json!([[16, "ipv4-unicast", P]]), "has no labels"),
        (json!([[30, 40], [35, 50]]), json!([]), "out of order"),
        (json!([[30, 2_000_000]]), json!([]), "no label that can be bound"),
    ] {
        let error = serde_json::from_value::<LabelState>(state(held, bound)).unwrap_err();
        assert!(error.to_string().contains(words), "{error}");
    }
}
