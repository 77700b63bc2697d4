//! Aggregates (RFC 4271 §9.2.2.2, RFC 9774).

use bgp_fsm::{Confederation, GracefulRestart};
use bgp_rib::{Aggregate, Command, Config, PeerConfig, RouteSource, Routes};
use bgp_wire::{Asn, Family, Nlri, Origin};
use ipnet::Ipv4Net;

use super::lab::*;
use super::own_as::{expect_path, segments};
use super::vpn::{vpn_route, vrf};

const ALL: &str = "10.0.0.0/8";
const PART: &str = "10.1.0.0/16";
const A: &str = "10.1.1.0/24";
const B: &str = "10.1.2.0/24";

fn aggregate(text: &str) -> Aggregate {
    Aggregate::new(routes(V4, text))
}

fn summary(text: &str) -> Aggregate {
    with(aggregate(text), |aggregate| aggregate.summary_only = true)
}

fn aggregating(peers: impl IntoIterator<Item = PeerConfig>, all: &[Aggregate]) -> Config {
    with(config(peers), |config| config.aggregates = all.to_vec())
}

/// Peer 2 sends routes, and peer 3 hears of them.
fn lab(all: &[Aggregate]) -> Lab {
    Lab::up(aggregating([external(2, &[V4]), external(3, &[V4])], all))
}

fn from_2(origin: Origin) -> Vec<Octets> {
    with(path(&[65002], &[med(5), community(7)]), |all| {
        all[0] = attribute(0x40, 1, &[origin as u8]);
    })
}

#[test]
fn aggregate_is_brief_and_lasts_while_a_longer_route_does() {
    let mut lab = lab(&[aggregate(PART)]);
    lab.announce(2, "10.2.0.0/24", &from_2(Origin::Igp));
    lab.announce(2, A, &path(&[65002, 65000], &[]));
    assert!(lab.paths(PART, None).is_empty());
    lab.announce(2, A, &from_2(Origin::Igp));
    // ORIGIN IGP, AS_PATH 65000, NEXT_HOP, ATOMIC_AGGREGATE, and AGGREGATOR 65000 10.0.0.1.
    let attributes =
        "400101 00 400206 0201 0000fde8 400304 c0000201 400600 c00708 0000fde8 0a000001";
    assert_eq!(lab.last_update(2), update(&[], &[hex(attributes)], &prefix(PART)));
    assert_eq!(lab.paths(PART, None)[0].source, RouteSource::Aggregate);
    lab.forget();
    lab.announce(2, B, &from_2(Origin::Igp));
    lab.withdraw(2, A);
    lab.expect(3, &["+10.1.2.0/24", "-10.1.1.0/24 && !/16"]);
    lab.hang_up(2);
    assert_eq!(lab.speaker().usage().slots, 0);
}

#[test]
fn aggregate_has_the_worst_origin_of_its_routes_unless_one_is_given() {
    let fixed = with(summary("10.1.0.0/17"), |aggregate| aggregate.fixed_origin = true);
    let mut lab = lab(&[summary(PART), fixed]);
    lab.announce(2, A, &from_2(Origin::Igp));
    lab.announce(2, B, &from_2(Origin::Incomplete));
    let inner = lab.paths("10.1.0.0/17", None).remove(0);
    assert_eq!(inner.attributes.view().origin(), Some(Origin::Igp));
    lab.announce(2, B, &from_2(Origin::Egp));
    lab.withdraw(2, B);
    lab.expect(3, &["ORIGIN igp", "ORIGIN incomplete", "ORIGIN egp", "ORIGIN igp"]);
}

#[test]
fn route_of_the_same_length_is_no_part_of_an_aggregate() {
    let mut lab = lab(&[summary(PART)]);
    lab.announce(2, PART, &from_2(Origin::Igp));
    lab.expect(3, &["+10.1.0.0/16 && AS_PATH 65000 65002,"]);
    lab.announce(2, A, &from_2(Origin::Igp));
    lab.withdraw(2, A);
    lab.expect(3, &["+10.1.0.0/16 && AS_PATH 65000,", "+10.1.0.0/16 && AS_PATH 65000 65002,"]);
}

#[test]
fn summary_only_lets_no_longer_route_out_and_says_so() {
    let several = with(client(4, &[V4]), |peer| peer.session.add_path_send = [V4].into());
    let member = with(external(5, &[V4]), |peer| peer.route_server_client = true);
    let peers = [external(2, &[V4]), external(3, &[V4]), several, member, external(6, &[V4])];
    let mut lab = Lab::idle(aggregating(peers, &[summary(PART)]));
    (2..=6).for_each(|n| lab.connect(n, &[add_path(V4, 1)]));
    lab.forget();
    // They are enough for peers 3 and 6 to share their encoding.
    let many: Octets = (0..40).flat_map(|n| prefix(&format!("10.1.{n}.0/24"))).collect();
    lab.send(2, &classic(&many, "192.0.2.2", &from_2(Origin::Igp)));
    lab.announce(6, A, &path(&[65006, 7], &[]));
    (3..=6).for_each(|n| lab.expect(n, &["+10.1.0.0/16 && !/24"]));
    assert_eq!(lab.paths(A, None)[0].suppressed_by, PART.parse().ok());
    assert_eq!(lab.why(A, 3), "not sent: an aggregate with summary-only stands for it");
}

#[test]
fn nested_aggregates_go_with_the_last_real_route() {
    let mut lab = lab(&[summary(ALL), aggregate(PART), aggregate("10.1.0.0/20")]);
    lab.announce(2, A, &from_2(Origin::Igp));
    assert_eq!(lab.paths(PART, None)[0].suppressed_by, ALL.parse().ok());
    lab.withdraw(2, A);
    lab.expect(3, &["+10.0.0.0/8 && !10.1.", "-10.0.0.0/8 && !10.1."]);
    assert_eq!(lab.speaker().usage().slots, 0);
}

#[test]
fn aggregates_of_two_vrfs_that_import_each_other_go_with_the_last_real_route() {
    let in_vrf = |name: &str, text| with(aggregate(text), |it| it.routes.vrf = Some(name.into()));
    let all = [in_vrf("red", PART), in_vrf("blue", PART), in_vrf("blue", ALL), in_vrf("red", ALL)];
    let blue = with(vrf("blue", 1), |blue| blue.rd = "65000:2".parse().unwrap());
    let peers = aggregating([internal(3, &[VPN4])], &all);
    let mut lab = Lab::up(with(peers, |config| config.vrfs = vec![vrf("red", 1), blue]));
    let real = with(routes(V4, A), |routes| routes.vrf = Some("red".into()));
    lab.command(Command::Announce(real.clone()));
    assert_eq!(lab.status(3, VPN4).sent, 5);
    lab.command(Command::Withdraw(real));
    assert_eq!(lab.speaker().usage().slots, 0);
}

#[test]
fn summary_in_a_vrf_is_all_that_the_vpn_and_the_sites_hear() {
    let site = |n| with(external(n, &[V4]), |peer| peer.vrf = Some("red".into()));
    let red = with(summary(PART), |aggregate| aggregate.routes.vrf = Some("red".into()));
    let peers = aggregating([site(2), site(3), internal(4, &[V4, VPN4])], &[red]);
    let mut lab = Lab::up(with(peers, |config| config.vrfs.push(vrf("red", 1))));
    lab.announce(4, A, &path(&[], &[]));
    lab.expect(3, &[]);
    lab.announce(2, A, &from_2(Origin::Igp));
    lab.send(4, &vpn_route(7, B, &[targets(&[1])]));
    lab.withdraw(2, A);
    lab.expect(3, &["+10.1.0.0/16 && !/24"]);
    lab.expect(4, &["+65000:1:10.1.0.0/16 && !/24"]);
    lab.reload(|config| {
        (config.aggregates, config.vrfs, _) = (vec![], vec![], config.peers.drain(..2))
    });
    lab.expect(4, &["-65000:1:10.1.0.0/16"]);
}

#[test]
fn aggregate_of_a_vpn_family_holds_only_its_own_distinguisher() {
    let all = [Aggregate::new(routes(Family::IPV4_VPN, "65000:1:10.1.0.0/16 label 77"))];
    let mut lab = Lab::up(aggregating([internal(2, &[VPN4])], &all));
    lab.send(2, &vpn_route(2, A, &[]));
    lab.expect(2, &[]);
    lab.send(2, &vpn_route(1, A, &[]));
    lab.expect(2, &["+65000:1:10.1.0.0/16 label 77"]);
    assert_eq!(lab.speaker().labels(None, 9)[0].label.value(), 77);
}

#[test]
fn reload_announces_an_aggregate_before_it_withdraws_its_routes_and_the_reverse() {
    let mut lab = lab(&[]);
    lab.announce(2, A, &from_2(Origin::Igp));
    lab.forget();
    let changes = lab.reload(|config| config.aggregates = vec![summary(PART)]);
    assert!(changes.len() == 1 && changes[0].contains("aggregate"), "{changes:?}");
    lab.expect(3, &["+10.1.0.0/16", "-10.1.1.0/24"]);
    lab.reload(|config| config.aggregates.push(aggregate("172.16.0.0/12")));
    lab.expect(3, &[]);
    lab.reload(|config| config.aggregates[0].routes.attributes.set_med(Some(3)));
    lab.expect(3, &["+10.1.0.0/16 && MED 3"]);
    lab.reload(|config| config.aggregates.clear());
    lab.expect(3, &["+10.1.1.0/24", "-10.1.0.0/16"]);
}

#[test]
fn aggregate_stays_while_a_reload_counts_a_large_table_again() {
    let hosts = "172.16.0.0/17".parse::<Ipv4Net>().unwrap().subnets(32).unwrap();
    let many = Routes::new(V4, hosts.map(|host| Nlri::Ipv4(host.into())));
    let all = [summary("172.16.0.0/12"), summary(PART)];
    let mut lab =
        Lab::up(aggregating([external(2, &[V4]), external(3, &[V4])], &all).with_routes(many));
    lab.announce(2, A, &from_2(Origin::Incomplete));
    lab.forget();
    lab.reload(|config| config.aggregates.push(aggregate("192.168.0.0/16")));
    lab.expect(3, &[]);
    lab.withdraw(2, A);
    lab.expect(3, &["-10.1.0.0/16"]);
}

#[test]
fn aggregate_outlasts_the_restart_of_its_routes_peer_and_is_ready_after_ours() {
    let peers = [2, 3].map(|n| {
        with(external(n, &[V4]), |it| {
            it.session.graceful_restart = Some(GracefulRestart::default())
        })
    });
    let mut lab = Lab::idle(aggregating(peers, &[summary(PART)]));
    lab.command(Command::restarted([V4].into()));
    for n in [3, 2] {
        lab.connect(n, &[graceful_restart(0, &[V4], true)]);
    }
    lab.send(3, &end_of_rib(V4));
    lab.wait(20);
    lab.announce(2, A, &from_2(Origin::Igp));
    lab.send(2, &end_of_rib(V4));
    lab.expect(3, &["+10.1.0.0/16", "End-of-RIB"]);
    lab.hang_up(2);
    lab.connect(2, &[graceful_restart(8, &[V4], true)]);
    lab.announce(2, B, &from_2(Origin::Igp));
    lab.send(2, &end_of_rib(V4));
    lab.expect(3, &[]);
}

#[test]
fn aggregate_of_a_confederations_routes_leaves_it_without_a_member_as_or_an_as_set() {
    const SEQUENCE: u8 = 2;
    const MEMBERS: u8 = 3;
    let peers = aggregating([2, 3, 6].map(|n| external(n, &[V4])), &[summary(PART)]);
    let confederation = Confederation::new(Asn(100), [65002, 65003].map(Asn));
    let mut lab = Lab::up(with(peers, |config| config.confederation = Some(confederation)));
    lab.announce(2, A, &segments(&[(MEMBERS, &[65002]), (SEQUENCE, &[7])], &[]));
    lab.announce(3, B, &segments(&[(MEMBERS, &[65003]), (SEQUENCE, &[8])], &[]));
    // The path is the confederation's identifier alone, and so is the AS of the AGGREGATOR.
    let attributes =
        "400101 00 400206 0201 00000064 400304 c0000201 400600 c00708 00000064 0a000001";
    assert_eq!(lab.last_update(6), update(&[], &[hex(attributes)], &prefix(PART)));
    lab.expect(6, &["+10.1.0.0/16"]);
    expect_path(&mut lab, 2, &[(MEMBERS, &[65000])]);
}
