//! Route target constraint (RFC 4684, draft-keyur-bgp-af-specific-rt-constrain).

use std::time::Duration;

use bgp_fsm::Multisession;
use bgp_rib::policy::Edit;
use bgp_wire::Family;

use super::lab::*;
use super::vpn::{vpn_route, vrf};

const RTC: Family = Family::IPV4_RTC;
const RTC6: Family = Family::IPV6_RTC;

/// The membership of AS 65000 in the target 65000:`n`.
pub(super) fn wish(n: u8) -> Octets {
    [hex("60 0000fde8 0002fde8000000"), vec![n]].concat()
}

pub(super) fn ask(lab: &mut Lab, n: u8, family: Family, nlri: &[u8]) {
    lab.send(n, &reach(family, &address(&ip(n).to_string()), nlri, &path(&[], &[])));
}

/// The VPN routes that a peer has been sent since the last call, as `+` or `-` and their RD's number.
pub(super) fn vpn_changes(lab: &mut Lab, n: u8) -> String {
    let lines = lab.heard(n);
    let words = lines.iter().filter(|line| !line.contains("-rtc")).flat_map(|line| line.split(' '));
    let change = |word: &str| {
        Some(format!(
            "{}{}",
            word.get(..1)?,
            word.get(1..)?.strip_prefix("65000:")?.split(':').next()?
        ))
    };
    let mut changes: Vec<_> =
        words.filter(|word| word.starts_with(['+', '-'])).filter_map(change).collect();
    changes.sort();
    changes.join(" ")
}

/// Peer 2, with no RTC, has given a route under RD `n` for each list of targets. Peer 3 has RTC.
fn reflector(routes: &[&[u8]], families: &[Family]) -> Lab {
    let mut lab = Lab::new([client(2, &[VPN4, VPN6]), client(3, families)]);
    (1..).zip(routes).for_each(|(rd, list)| lab.send(2, &vpn_route(rd, P, &[targets(list)])));
    lab
}

#[test]
fn membership_change_sends_only_the_routes_whose_status_changes() {
    let mut lab = reflector(&[&[1], &[2], &[1, 2], &[3]], &[VPN4, RTC]);
    assert_eq!((vpn_changes(&mut lab, 3).as_str(), lab.status(3, VPN4).held_back), ("", 4));
    assert!(lab.why(P, 3).contains("no ipv4-rtc membership"));
    ask(&mut lab, 3, RTC, &wish(1));
    assert_eq!(vpn_changes(&mut lab, 3), "+1 +3");
    assert_eq!(lab.why(P, 3), "sent: the peer's ipv4-rtc membership 65000:65000:1 matches");
    ask(&mut lab, 3, RTC, &wish(2));
    assert_eq!(vpn_changes(&mut lab, 3), "+2");
    lab.send(3, &unreach(RTC, &wish(1)));
    assert_eq!((vpn_changes(&mut lab, 3).as_str(), lab.status(3, VPN4).held_back), ("-1", 2));
}

#[test]
fn membership_change_looks_only_at_the_routes_that_it_matches() {
    let mut lab = reflector(&[&[1], &[2], &[2], &[2]], &[VPN4, RTC]);
    // Nothing is sent during the interval, so the marks stay to be counted.
    lab.reload(|config| config.peers[1].advertisement_interval = Duration::from_secs(30));
    lab.send(2, &vpn_route(9, P, &[targets(&[9])]));
    ask(&mut lab, 3, RTC, &wish(9));
    ask(&mut lab, 3, RTC, &wish(1));
    assert_eq!(lab.status(3, VPN4).pending, 1);
}

#[test]
fn membership_finds_the_routes_that_are_left_after_most_have_changed_target() {
    let mut lab = reflector(&[&[1u8][..]; 40], &[VPN4, RTC]);
    (3..=40).for_each(|rd| lab.send(2, &vpn_route(rd, P, &[targets(&[2])])));
    lab.send(2, &vpn_route(9, P, &[targets(&[1])]));
    ask(&mut lab, 3, RTC, &wish(1));
    assert_eq!(vpn_changes(&mut lab, 3), "+1 +2 +9");
}

#[test]
fn default_membership_matches_everything_and_its_withdrawal_is_not_end_of_rib() {
    let mut lab = reflector(&[&[1]], &[VPN4, RTC]);
    lab.send(2, &vpn_route(2, P, &[]));
    ask(&mut lab, 3, RTC, &[0]);
    assert_eq!(vpn_changes(&mut lab, 3), "+1 +2");
    assert!(lab.table().contains("ipv4-rtc default via 192.0.2.3"), "{}", lab.table());
    lab.send(3, &unreach(RTC, &[0]));
    assert_eq!(vpn_changes(&mut lab, 3), "-1 -2");
    assert!(!lab.status(3, RTC).end_of_rib);
}

#[test]
fn memberships_of_any_length_are_keys_of_their_own_and_match_as_prefixes() {
    let mut lab = reflector(&[], &[VPN4, RTC]);
    for (rd, target) in (1..).zip([
        "0002fde900000001",
        "0002fdea00070001",
        "0002fdea00080001",
        "0002fdeb00000001",
        "0102c00002010001",
    ]) {
        lab.send(2, &vpn_route(rd, P, &[attribute(0xc0, 16, &hex(target))]));
    }
    // Their origin AS is nobody's here, and is never compared.
    let wishes = [
        "20 00000007",
        "40 00000007 0002fde9",
        "4d 00000007 0002fdea0000",
        "60 00000007 0002fdeb00000001",
    ]
    .map(hex);
    ask(&mut lab, 3, RTC, &wishes.concat());
    assert_eq!(
        (vpn_changes(&mut lab, 3).as_str(), lab.status(3, RTC).received),
        ("+1 +2 +3 +4 +5", 4)
    );
    for (wish, gone) in wishes.iter().zip(["-3 -5", "-1", "-2", "-4"]) {
        lab.send(3, &unreach(RTC, wish));
        assert_eq!(vpn_changes(&mut lab, 3), gone);
    }
}

#[test]
fn long_target_is_matched_whole_under_its_own_afi_and_as_a_prefix_under_afi_1() {
    let long = |n: &str| [hex("0002"), address("2001:db8::1"), hex(n)].concat();
    for (family, nlri, sent) in [
        (RTC6, [hex("c0 0000fde8"), long("0005")].concat(), "+1"),
        (RTC, hex("50 0000fde8 0002 20010db8"), "+1 +2"),
    ] {
        let mut lab = reflector(&[], &[VPN6, family]);
        (1..)
            .zip(["0005", "0006"])
            .for_each(|(rd, n)| lab.send(2, &vpn_route(rd, P6, &[attribute(0xc0, 25, &long(n))])));
        ask(&mut lab, 3, family, &nlri);
        assert_eq!(vpn_changes(&mut lab, 3), sent);
    }
}

#[test]
fn own_afi_overrides_afi_1_even_with_no_membership() {
    for (families, governing, sent) in
        [(&[VPN4, VPN6, RTC][..], RTC, "+1 +2"), (&[VPN4, VPN6, RTC, RTC6], RTC6, "+1")]
    {
        let mut lab = reflector(&[&[1]], families);
        lab.send(2, &vpn_route(2, P6, &[targets(&[1])]));
        ask(&mut lab, 3, RTC, &wish(1));
        assert_eq!(
            (vpn_changes(&mut lab, 3).as_str(), lab.status(3, VPN6).governed_by),
            (sent, Some(governing))
        );
    }
}

#[test]
fn afi_1_governs_evpn_and_its_es_import_target() {
    let evpn = Family::L2VPN_EVPN;
    let mut lab = Lab::new([client(2, &[evpn]), client(3, &[evpn, RTC])]);
    let segment = hex("0417 0001c00002020001 00112233445566778899 20 c0000202");
    lab.send(
        2,
        &reach(
            evpn,
            &address("192.0.2.2"),
            &segment,
            &path(&[], &[attribute(0xc0, 16, &hex("0602112233445566"))]),
        ),
    );
    lab.expect(3, &[]);
    ask(&mut lab, 3, RTC, &hex("60 0000fde8 0602112233445566"));
    assert_eq!(lab.status(3, evpn).sent, 1);
}

#[test]
fn withdrawal_goes_to_exactly_the_peers_that_were_sent_the_route() {
    let mut lab = Lab::new([client(2, &[VPN4]), client(3, &[VPN4, RTC]), client(4, &[VPN4, RTC])]);
    ask(&mut lab, 3, RTC, &wish(1));
    lab.send(2, &vpn_route(1, P, &[targets(&[1])]));
    lab.send(2, &unreach(VPN4, &vpn_prefix(1, P)));
    assert_eq!(
        (vpn_changes(&mut lab, 3).as_str(), vpn_changes(&mut lab, 4).as_str()),
        ("+1 -1", "")
    );
}

#[test]
fn membership_goes_back_to_its_client_and_two_clients_share_a_target() {
    let mut lab = Lab::new([2, 3, 4].map(|n| client(n, &[VPN4, RTC])));
    lab.send(4, &vpn_route(1, P, &[targets(&[1])]));
    ask(&mut lab, 2, RTC, &wish(1));
    ask(&mut lab, 3, RTC, &wish(1));
    lab.send(2, &unreach(RTC, &wish(1)));
    lab.wait(10);
    insta::assert_snapshot!(lab.sim.transcript().updates_only().without_times());
}

#[test]
fn reflector_tells_another_of_its_client_though_the_others_path_is_best() {
    let mut lab = Lab::new([internal(2, &[VPN4, RTC]), client(3, &[VPN4, RTC])]);
    ask(&mut lab, 2, RTC, &wish(1));
    lab.expect(2, &[]);
    ask(&mut lab, 3, RTC, &wish(1));
    lab.expect(2, &["+65000:65000:1 via 192.0.2.3 && ORIGINATOR_ID 10.0.0.3"]);
}

#[test]
fn lower_reflector_gets_a_path_that_has_not_been_through_its_cluster() {
    let mut lab = Lab::new([2, 3, 4].map(|n| client(n, &[VPN4, RTC])));
    // 2 and 3 are one cluster, and 4 is another.
    for (n, cluster) in [(2, "7.7.7.7"), (3, "7.7.7.7"), (4, "8.8.8.8")] {
        let attributes = path(
            &[],
            &[attribute(0x80, 9, &[10, 0, 1, n]), attribute(0x80, 10, &address(cluster))],
        );
        lab.send(n, &reach(RTC, &address("192.0.2.99"), &wish(1), &attributes));
    }
    for n in [2, 3] {
        assert!(lab.heard(n).last().unwrap().contains("CLUSTER_LIST 10.0.0.1 8.8.8.8]"));
    }
}

#[test]
fn vrf_targets_become_memberships_and_follow_changes() {
    let mut config = config([internal(2, &[VPN4, VPN6, RTC, RTC6])]);
    config.vrfs = vec![with(vrf("red", 1), |vrf| vrf.families = [V6].into())];
    let mut lab = Lab::idle(config);
    lab.connect(2, &[]);
    lab.expect(
        2,
        &["End-of-RIB ipv4-rtc", "ipv6-rtc +65000:65000:1 via 192.0.2.1", "End-of-RIB ipv6-rtc"],
    );
    lab.reload(|config| {
        config.vrfs[0].import_targets = vec!["[2001:db8::1]:5".parse().unwrap()];
        config.vrfs[0].families.insert(V4);
    });
    let mut heard = lab.heard(2);
    heard.sort();
    insta::assert_snapshot!(heard.join("\n"));
}

#[test]
fn need_crosses_to_the_family_that_governs_it_toward_each_peer() {
    let mut lab = Lab::new([
        client(2, &[VPN4, VPN6, RTC]),
        client(3, &[VPN4, VPN6, RTC, RTC6]),
        client(4, &[VPN6, RTC6]),
    ]);
    ask(&mut lab, 4, RTC6, &hex("60 00000007 0002fde800000001"));
    lab.expect(2, &["ipv4-rtc +65000:65000:1"]);
    lab.expect(3, &["ipv6-rtc +7:65000:1"]);
    lab.hang_up(4);
    lab.expect(2, &["ipv4-rtc -65000:65000:1"]);
}

/// Memberships in 1,500 IPv6 targets, which 1/132 can only ask for by the default.
fn long_wishes() -> Vec<Octets> {
    let wish = |n| hex(&format!("c0 0000fde8 0002 20010db8000000000000000000000001 {n:04x}"));
    (0..1500).map(wish).collect()
}

/// Withdraws them one by one: the default must stand until the last has gone.
fn assert_default_outlasts_all_but_the_last(lab: &mut Lab) {
    let wishes = long_wishes();
    wishes[1..].chunks(100).for_each(|some| lab.send(3, &unreach(RTC6, &some.concat())));
    assert!(lab.heard(2).iter().all(|line| line.contains("+default")));
    lab.send(3, &unreach(RTC6, &wishes[0]));
    lab.expect(2, &["-default"]);
    assert_eq!(lab.speaker().usage().paths, 0);
}

#[test]
fn memberships_that_make_one_need_share_its_path() {
    let mut lab = Lab::new([client(2, &[VPN6, RTC]), client(3, &[VPN6, RTC6])]);
    long_wishes().chunks(100).for_each(|some| ask(&mut lab, 3, RTC6, &some.concat()));
    lab.expect(2, &["+default"]);
    assert_eq!(lab.speaker().usage().paths, 1500 + 1);
    assert_default_outlasts_all_but_the_last(&mut lab);
}

#[test]
fn paths_of_one_need_are_limited_however_its_memberships_differ() {
    let mut lab = Lab::new([client(2, &[VPN6, RTC]), client(3, &[VPN6, RTC6])]);
    let messages = (0..).zip(long_wishes()).map(|(n, wish)| {
        reach(RTC6, &address("192.0.2.3"), &wish, &path(&[], &[local_pref(5000 - n)]))
    });
    lab.send(3, &messages.collect::<Vec<_>>().concat());
    assert_eq!(lab.speaker().usage().paths, 1500 + 1024 + 1);
    assert_default_outlasts_all_but_the_last(&mut lab);
}

#[test]
fn unfiltered_peer_and_the_per_peer_key_ask_for_everything() {
    let asked = with(client(4, &[VPN6, RTC]), |peer| peer.default_membership = true);
    let mut lab = Lab::idle(config([client(2, &[VPN4, RTC]), client(3, &[VPN4, RTC]), asked]));
    [2, 4].into_iter().for_each(|n| lab.connect(n, &[]));
    lab.expect(2, &["End-of-RIB ipv4-rtc"]);
    lab.expect(4, &["+default", "End-of-RIB ipv4-rtc"]);
    lab.send(2, &vpn_route(1, P, &[targets(&[1])]));
    // RTC is configured for it, but it does not offer it: no filter and no wait.
    lab.connect_with(3, &open(65000, [10, 0, 0, 3], &[capability(1, &hex("0001 00 80"))]));
    lab.expect(3, &["+65000:1:203.0.113.0/24", "End-of-RIB ipv4-vpn"]);
    lab.hang_up(3);
    lab.expect(2, &["+default", "-default"]);
}

#[test]
fn wait_for_the_peers_end_of_rib_is_bounded() {
    for peer_finishes in [true, false] {
        let waiting = with(client(2, &[VPN4, RTC]), |peer| peer.rtc_wait = Duration::from_secs(20));
        let mut lab = Lab::idle(
            config([waiting]).with_routes(routes(VPN4, "65000:1:203.0.113.0/24 label 5")),
        );
        lab.connect(2, &[]);
        ask(&mut lab, 2, RTC, &[0]);
        lab.wait(17);
        lab.expect(2, &["End-of-RIB ipv4-rtc", "+default"]);
        if peer_finishes {
            lab.send(2, &end_of_rib(RTC));
            lab.expect(2, &["+65000:1:203.0.113.0/24", "End-of-RIB ipv4-vpn"]);
        } else {
            lab.wait(3);
            lab.expect(2, &["+65000:1:203.0.113.0/24"]);
            lab.wait(40);
            lab.expect(2, &["End-of-RIB ipv4-vpn"]);
        }
    }
}

#[test]
fn bad_length_disables_the_rtc_family_and_the_routes_flow_unfiltered() {
    for (family, bad) in [
        (RTC, hex("1f 00000000")),
        (RTC, [vec![97], vec![0; 13]].concat()),
        (RTC6, [vec![193], vec![0; 25]].concat()),
    ] {
        let mut lab = reflector(&[], &[VPN6, family]);
        lab.send(2, &vpn_route(1, P6, &[targets(&[1])]));
        ask(&mut lab, 3, family, &bad);
        assert_eq!(
            (vpn_changes(&mut lab, 3).as_str(), lab.status(3, VPN6).governed_by),
            ("+1", None)
        );
        lab.expect_log("now go to it unfiltered");
    }
}

#[test]
fn memberships_count_toward_max_prefixes() {
    let mut lab = Lab::new([with(client(2, &[VPN4, RTC]), |peer| peer.max_prefixes = Some(1))]);
    ask(&mut lab, 2, RTC, &[wish(1), wish(2)].concat());
    lab.expect(2, &["(6/1)", "close"]);
}

#[test]
fn filter_sees_the_targets_that_export_policy_leaves() {
    let mut lab = reflector(&[&[1]], &[VPN4, RTC]);
    lab.reload(|config| {
        config.peers[1].export = editing(Edit::AddRouteTargets(vec!["65000:2".parse().unwrap()]))
    });
    ask(&mut lab, 3, RTC, &wish(2));
    assert_eq!(vpn_changes(&mut lab, 3), "+1");
}

#[test]
fn filter_outlives_its_own_connection_under_multisession() {
    let apart =
        with(Multisession::default(), |groups| groups.groups = vec![[VPN4].into(), [RTC].into()]);
    let peer =
        |n| with(client(n, &[VPN4, RTC]), |peer| peer.session.multisession = Some(apart.clone()));
    let dialling = with(peer(3), |peer| peer.session.passive = false);
    let mut lab = Lab::idle(config([client(2, &[VPN4]), dialling]));
    let mut edge = config([with(peer(1), |peer| {
        (peer.session.passive, peer.route_reflector_client) = (false, false)
    })]);
    (edge.router_id, edge.vrfs) = ([192, 0, 2, 3].into(), vec![vrf("red", 1)]);
    lab.connect(2, &[]);
    [1, 2].into_iter().for_each(|n| lab.send(2, &vpn_route(n, P, &[targets(&[n])])));
    let edge = lab.sim.add_speaker("3", edge).unwrap();
    lab.wait(10);
    assert_eq!(vpn_changes(&mut lab, 3), "+1");

    lab.sim.refuse(edge, lab.dut);
    lab.sim.reset_socket(lab.sim.socket(edge, lab.dut, RTC).unwrap());
    lab.wait(600);
    [(3, 1), (4, 2)]
        .into_iter()
        .for_each(|(rd, n)| lab.send(2, &vpn_route(rd, P, &[targets(&[n])])));
    assert_eq!(vpn_changes(&mut lab, 3), "+3");
    lab.sim.reconfigure(edge, |config| config.vrfs = vec![vrf("red", 2)]).unwrap();
    lab.sim.heal(edge, lab.dut);
    lab.wait(130);
    assert_eq!(vpn_changes(&mut lab, 3), "+2 +4 -1 -3");
}
