//! `max-prefixes` for each family: its actions, its hold-down and its ways to count (RFC 4486 §4).

use std::time::Duration;

use bgp_fsm::GracefulRestart;
use bgp_rib::policy::{Condition, Filter, Rule, RulePolicy};
use bgp_rib::sim::{Host, NodeId, Sim};
use bgp_rib::{Command, Config, LimitAction, LimitCount, PeerConfig, PrefixLimits};
use bgp_wire::{Asn, Family};

use super::lab::*;

const R: &str = "10.3.0.0/16";

fn limited(most: u32, change: impl FnOnce(&mut PrefixLimits)) -> PeerConfig {
    with(client(2, &[V4, V6]), |peer| {
        peer.prefix_limits.families.insert(V4, most);
        change(&mut peer.prefix_limits);
    })
}

fn blocking(most: u32) -> PeerConfig {
    limited(most, |limits| limits.action = LimitAction::Block)
}

fn beside_a_witness(peer: PeerConfig) -> Lab {
    Lab::new([peer, client(3, &[V4, V6])])
}

fn announce(lab: &mut Lab, prefixes: &[&str]) {
    let nlri: Octets = prefixes.iter().flat_map(|text| prefix(text)).collect();
    lab.send(2, &classic(&nlri, "192.0.2.2", &path(&[], &[])));
}

fn set_limit(lab: &mut Lab, most: u32) {
    let changes = lab.reload(|config| _ = config.peers[0].prefix_limits.families.insert(V4, most));
    assert!(changes.concat().contains("with no reset"), "{changes:?}");
}

fn last_message(lab: &mut Lab) -> Octets {
    lab.sim.receive(lab.socket(2)).last().unwrap().to_vec()
}

/// Dials as peer 2, and returns all that the speaker says before it hears an OPEN.
fn knock(lab: &mut Lab) -> Vec<Octets> {
    let socket = lab.sim.dial(lab.sim.node("2").unwrap(), (ip(1), 179).into()).unwrap();
    lab.sim.run_for(Duration::from_millis(100));
    let heard = lab.sim.receive(socket).iter().map(|message| message.to_vec()).collect();
    lab.sim.close(socket);
    heard
}

fn rejecting_ipv4() -> Option<Filter> {
    let rule = Rule::reject().when(Condition::Family([V4].into()));
    Some(RulePolicy::accepting("no-ipv4").with_rule(rule).into())
}

#[test]
fn each_family_has_its_own_limit_or_else_the_common_one() {
    let mut lab = beside_a_witness(with(limited(3, |_| {}), |peer| peer.max_prefixes = Some(1)));
    announce(&mut lab, &[P, Q, R]);
    assert_eq!(lab.status(2, V4).received, 3);
    let two = [prefix(P6), prefix("2001:db8:e::/48")].concat();
    lab.send(2, &reach(V6, &address("2001:db8::2"), &two, &path(&[], &[])));
    assert_eq!(last_message(&mut lab), message(3, &hex("0601 0002 01 00000001")));
}

#[test]
fn peer_that_is_held_down_is_told_why_until_the_time_is_over() {
    let hold_down = Some(Duration::from_secs(1800));
    let mut lab = beside_a_witness(limited(1, |limits| limits.hold_down = hold_down));
    announce(&mut lab, &[P, Q]);
    lab.wait(1790);
    lab.forget();
    assert_eq!(knock(&mut lab), [message(3, &hex("0601 0001 01 00000001"))]);
    lab.expect_log("refused a connection from 192.0.2.2: the peer has passed max-prefixes");
    lab.wait(10);
    lab.connect(2, &[]);
    assert!(lab.status(2, V4).active);
}

#[test]
fn hold_down_ends_with_a_reset_or_an_eased_limit_and_with_no_other_reload() {
    type Change = fn(&mut PeerConfig);
    let changes: [(Change, bool); 8] = [
        (|peer| peer.description = Some("busy".into()), false),
        (|peer| _ = peer.prefix_limits.families.insert(V6, 9), false),
        (|peer| peer.prefix_limits.hold_down = Some(Duration::from_secs(999)), false),
        (|peer| peer.prefix_limits.hold_down = Some(Duration::from_secs(9)), true),
        (|peer| _ = peer.prefix_limits.families.insert(V4, 2), true),
        (|peer| peer.prefix_limits.families.clear(), true),
        (|peer| peer.prefix_limits.action = LimitAction::Block, true),
        (|peer| peer.prefix_limits.count = LimitCount::Accepted, true),
    ];
    for (index, (change, ends)) in changes.into_iter().enumerate() {
        let mut lab = beside_a_witness(limited(1, |limits| {
            limits.families.insert(V6, 1);
            limits.hold_down = Some(Duration::from_secs(600));
        }));
        announce(&mut lab, &[P, Q]);
        lab.reload(|config| change(&mut config.peers[0]));
        let is_welcome = |lab: &mut Lab| knock(lab)[0][18] == 1;
        assert_eq!(is_welcome(&mut lab), ends, "change {index}");
        lab.command(Command::reset(ip(2).into(), None, None));
        assert!(is_welcome(&mut lab));
    }
}

#[test]
fn limit_that_is_raised_after_some_overruns_dials_at_once() {
    let mut sim = Sim::new(1);
    let dialling = with(internal(2, &[V4]), |peer| {
        (peer.session.passive, peer.max_prefixes) = (false, Some(1));
    });
    let ours = sim.add_speaker(Host::new("ours").address(ip(1)), config([dialling])).unwrap();
    let theirs = Config::new(Asn(65000), [10, 0, 0, 2].into()).with_peer(internal(1, &[V4]));
    let theirs = theirs.with_routes(routes(V4, P)).with_routes(routes(V4, Q));
    sim.add_speaker(Host::new("theirs").address(ip(2)), theirs).unwrap();
    let status = |sim: &Sim, node: NodeId| sim.speaker(node).peers().remove(0);
    while status(&sim, ours).sessions[0].counters.established < 5 {
        sim.run_for(Duration::from_secs(1));
    }
    sim.run_for(Duration::from_secs(1));
    sim.reconfigure(ours, |config| config.peers[0].max_prefixes = Some(2)).unwrap();
    sim.run_for(Duration::from_millis(500));
    assert_eq!(status(&sim, ours).families[0].received, 2);
}

#[test]
fn lowered_limit_ends_no_session_before_the_next_announcement() {
    let mut lab = beside_a_witness(limited(3, |_| {}));
    announce(&mut lab, &[P, Q]);
    set_limit(&mut lab, 1);
    lab.wait(40);
    assert!(lab.status(2, V4).active);
    announce(&mut lab, &[P]);
    assert_eq!(last_message(&mut lab), message(3, &hex("0601 0001 01 00000001")));
}

#[test]
fn warning_limit_takes_everything_and_speaks_once_for_each_excess() {
    let mut lab = beside_a_witness(limited(1, |limits| limits.action = LimitAction::Warn));
    let warning = ["ipv4-unicast has passed max-prefixes of 1 received path(s); all are kept"];
    announce(&mut lab, &[P]);
    lab.expect(0, &[]);
    announce(&mut lab, &[Q]);
    lab.withdraw(2, Q);
    announce(&mut lab, &[Q, R]);
    lab.expect(0, &warning);
    assert_eq!(lab.status(2, V4).accepted, 3);
    [P, Q, R].into_iter().for_each(|text| lab.withdraw(2, text));
    announce(&mut lab, &[P, Q]);
    lab.expect(0, &warning);
}

#[test]
fn blocking_limit_drops_new_paths_and_takes_changes_of_the_old() {
    let mut lab = beside_a_witness(blocking(2));
    announce(&mut lab, &[P, Q, R]);
    announce(&mut lab, &["10.4.0.0/16"]);
    lab.announce(2, Q, &path(&[], &[med(7)]));
    lab.expect(3, &["203.0.113.0/24 && 198.51.100.0/24 && !10.3", "198.51.100.0/24 && MED 7"]);
    lab.expect(0, &["further ones are dropped"]);
    lab.expect(2, &[]);
    assert_eq!(lab.speaker().usage().slots, 2);
}

#[test]
fn dropped_paths_are_asked_for_when_there_is_room_but_not_too_often() {
    let mut lab = beside_a_witness(blocking(1));
    announce(&mut lab, &[P, Q, R]);
    lab.withdraw(2, P);
    assert_eq!(last_message(&mut lab), route_refresh(V4, 0));
    announce(&mut lab, &[Q, R]);
    lab.forget();
    lab.withdraw(2, Q);
    lab.wait(290);
    lab.expect(2, &[]);
    lab.wait(20);
    lab.expect(2, &["ROUTE-REFRESH"]);
    // A higher limit does not wait.
    announce(&mut lab, &[R, P]);
    set_limit(&mut lab, 2);
    lab.expect(2, &["ROUTE-REFRESH"]);
    announce(&mut lab, &[R, P]);
    set_limit(&mut lab, 3);
    lab.expect(2, &[]);
    assert_eq!(lab.status(2, V4).received, 2);
}

#[test]
fn blocking_limit_keeps_the_same_paths_through_a_restart_that_sends_others_first() {
    let peer =
        with(blocking(1), |it| it.session.graceful_restart = Some(GracefulRestart::default()));
    let mut lab = Lab::idle(config([peer, client(3, &[V4])]));
    lab.connect(3, &[]);
    lab.connect(2, &[graceful_restart(0, &[V4], false)]);
    announce(&mut lab, &[P, Q]);
    lab.hang_up(2);
    lab.forget();
    lab.connect(2, &[graceful_restart(8, &[V4], true)]);
    announce(&mut lab, &[Q, P]);
    lab.send(2, &end_of_rib(V4));
    lab.expect(3, &[]);
    assert!(!lab.paths(P, None)[0].stale && lab.paths(Q, None).is_empty());
}

fn counting_accepted(action: LimitAction) -> Lab {
    let peer = limited(2, |limits| (limits.action, limits.count) = (action, LimitCount::Accepted));
    let mut lab = beside_a_witness(with(peer, |peer| peer.import = rejecting_ipv4()));
    announce(&mut lab, &[P, Q, R]);
    assert_eq!(lab.status(2, V4).received, 3);
    lab.expect(0, &[]);
    lab.reload(|config| config.peers[0].import = None);
    lab
}

#[test]
fn rejected_paths_do_not_count_as_accepted_until_a_new_policy_accepts_them() {
    let mut lab = counting_accepted(LimitAction::Reset);
    assert_eq!(last_message(&mut lab), message(3, &hex("0601 0001 01 00000002")));

    counting_accepted(LimitAction::Warn).expect(0, &["max-prefixes of 2 accepted"]);

    let mut lab = counting_accepted(LimitAction::Block);
    assert_eq!(lab.status(2, V4).accepted, 2);
    lab.expect(3, &["203.0.113.0/24 && 198.51.100.0/24 && !10.3"]);
    set_limit(&mut lab, 3);
    lab.expect(2, &["ROUTE-REFRESH"]);
}

#[test]
fn looped_path_that_turns_good_needs_room_among_the_accepted() {
    let peer = with(blocking(1), |peer| peer.prefix_limits.count = LimitCount::Accepted);
    let mut lab = beside_a_witness(peer);
    announce(&mut lab, &[P]);
    lab.announce(2, Q, &path(&[65000], &[]));
    assert_eq!(lab.status(2, V4).received, 2);
    announce(&mut lab, &[Q]);
    assert!(lab.paths(Q, None).is_empty());
}

#[test]
fn each_path_of_a_destination_counts_in_a_vpn_family_too() {
    let peer = with(client(2, &[VPN4]), |peer| {
        peer.session.add_path_receive = [VPN4].into();
        peer.prefix_limits.families.insert(Family::IPV4_VPN, 2);
        peer.prefix_limits.action = LimitAction::Block;
    });
    let mut lab = Lab::idle(config([peer]));
    lab.connect(2, &[add_path(VPN4, 2)]);
    let nlri: Octets = (1..=3).flat_map(|id| with_path_id(id, &vpn_prefix(1, P))).collect();
    lab.send(2, &reach(VPN4, &vpn_address("192.0.2.2"), &nlri, &path(&[], &[])));
    assert_eq!(lab.status(2, VPN4).received, 2);
}

#[test]
fn lower_limit_is_not_held_against_paths_that_the_same_reload_is_about_to_reject() {
    let mut lab = beside_a_witness(limited(3, |limits| limits.count = LimitCount::Accepted));
    announce(&mut lab, &[P, Q, R]);
    // An UPDATE is read after the reload, and before the new policy has run on the table.
    let peer = lab.sim.node("2").unwrap();
    lab.sim.stall(lab.dut, peer);
    announce(&mut lab, &[P]);
    lab.sim.heal(lab.dut, peer);
    let stricter = |config: &mut Config| {
        config.peers[0].import = rejecting_ipv4();
        config.peers[0].prefix_limits.families.insert(V4, 1);
    };
    lab.sim.reconfigure(lab.dut, stricter).unwrap();
    lab.wait(1);
    let status = lab.status(2, V4);
    assert_eq!((status.active, status.received, status.accepted), (true, 3, 0));
}
