//! Our own labels, for learned routes whose next hop we become (RFC 8277 §3.2.2).

use bgp_fsm::GracefulRestart;
use bgp_rib::policy::{Edit, NextHopChange};
use bgp_rib::{Command, Config, Export, NextHopSetting, PeerConfig, Withheld};
use bgp_wire::Family;

use super::lab::*;
use super::vpn::{vpn_route, vrf};

pub(super) const LABELED: Family = Family::IPV4_LABELED;

fn own(peer: PeerConfig) -> PeerConfig {
    with(peer, |peer| peer.next_hop = NextHopSetting::Own)
}

/// Peers 2 and 4 give routes, and peer 3 gets them with our next hop.
pub(super) fn border(last_label: u32) -> Config {
    let peers = [client(2, &[LABELED]), own(external(3, &[LABELED])), client(4, &[LABELED])];
    with(config(peers), |config| config.label_range = 1000..=last_label)
}

pub(super) fn announce(lab: &mut Lab, n: u8, text: &str, labels: &str) {
    let nlri = prefix_after(&hex(labels), text);
    lab.send(n, &reach(LABELED, &address(&ip(n).to_string()), &nlri, &path(&[], &[])));
}

pub(super) fn withdraw(lab: &mut Lab, n: u8, text: &str) {
    lab.send(n, &unreach(LABELED, &prefix_after(&hex("800000"), text)));
}

pub(super) fn bindings(lab: &Lab) -> Vec<String> {
    lab.speaker().labels(None, 100).iter().map(|it| format!("{} {}", it.label, it.action)).collect()
}

#[test]
fn learned_route_keeps_its_next_hop_and_label_by_default() {
    let mut lab = Lab::new([client(2, &[LABELED, VPN4]), external(3, &[LABELED, VPN4])]);
    announce(&mut lab, 2, P, "000641");
    lab.send(2, &vpn_route(1, P, &[]));
    lab.expect(3, &["label 100 via 192.0.2.2", "via 192.0.2.99"]);
    assert_eq!((bindings(&lab).len(), lab.speaker().config().warnings().len()), (0, 0));
}

#[test]
fn every_way_to_become_the_next_hop_binds_a_label_and_a_third_partys_address_does_not() {
    fn setting(change: NextHopChange) -> Option<bgp_rib::policy::Filter> {
        editing(Edit::SetNextHop(change))
    }
    type Change = fn(&mut [PeerConfig]);
    let ours = "label 100000 via 192.0.2.1";
    let cases: [(Change, &str); 6] = [
        (|peers| peers[1].next_hop = NextHopSetting::Own, ours),
        (
            |peers| {
                peers[1].next_hop =
                    NextHopSetting::Address { v4: Some([192, 0, 2, 1].into()), v6: None }
            },
            ours,
        ),
        (|peers| peers[1].export = setting(NextHopChange::Own), ours),
        (|peers| peers[0].import = setting(NextHopChange::Own), ours),
        (|peers| peers[0].import = setting(NextHopChange::Address(ip(1))), ours),
        (
            |peers| peers[1].export = setting(NextHopChange::Address(ip(9))),
            "label 100 via 192.0.2.9",
        ),
    ];
    for (change, sent) in cases {
        let mut lab = Lab::new(with([2, 3].map(|n| client(n, &[LABELED])), |peers| change(peers)));
        announce(&mut lab, 2, P, "000641");
        lab.expect(3, &[sent]);
        assert_eq!(
            bindings(&lab),
            ["100000 swap to 100 via 192.0.2.2"][..usize::from(sent == ours)]
        );
    }
}

#[test]
fn one_label_stands_for_a_stack_and_stays_while_the_paths_change() {
    let mut lab = Lab::up(border(1999));
    announce(&mut lab, 4, P, "000640 000c81");
    assert!(lab.last_update(3).windows(7).any(|window| window == hex("30 003e81 cb0071")));
    assert_eq!(lab.paths(P, Some(3))[0].nlri.to_string(), format!("{P} label 1000"));
    assert!(
        bindings(&lab)[0].starts_with("1000 swap to 100")
            && bindings(&lab)[0].ends_with("200 via 192.0.2.4")
    );
    announce(&mut lab, 2, P, "000031");
    assert_eq!(bindings(&lab), ["1000 pop via 192.0.2.2"]);
    assert!(lab.heard(3).iter().all(|line| line.contains("label 1000 via 192.0.2.1")));
    assert!(lab.speaker().config().warnings()[0].message.contains("MPLS data plane"));
}

#[test]
fn peers_that_share_their_encoding_or_take_every_path_get_one_label_for_each_destination() {
    let every_path =
        with(own(client(6, &[LABELED])), |it| it.session.add_path_send = [LABELED].into());
    let mut lab =
        Lab::idle(border(1999).with_peer(own(external(5, &[LABELED]))).with_peer(every_path));
    [2, 3, 5].into_iter().for_each(|n| lab.connect(n, &[]));
    lab.connect(6, &[add_path(LABELED, 1)]);
    lab.forget();
    let nlri: Octets =
        (0..40).flat_map(|n| prefix_after(&hex("000641"), &format!("10.0.{n}.0/24"))).collect();
    lab.send(2, &reach(LABELED, &address("192.0.2.2"), &nlri, &path(&[], &[])));
    let labels = lab.speaker().labels(None, 100);
    assert_eq!(
        (labels.len(), &lab.speaker().labels(Some(labels[9].label), 5)[..]),
        (40, &labels[10..15])
    );
    for n in [3, 5, 6] {
        let sent = lab.sim.receive(lab.socket(n)).concat();
        for binding in &labels {
            let prefix = binding.route.as_ref().unwrap().1.ip_prefix().unwrap().to_string();
            let nlri = prefix_after(&(binding.label.value() << 4 | 1).to_be_bytes()[1..], &prefix);
            assert!(sent.windows(nlri.len()).any(|window| window == nlri), "{binding:?} to {n}");
        }
    }
}

#[test]
fn empty_pool_withholds_a_route_until_a_label_has_rested() {
    let mut lab = Lab::up(border(1000));
    [P, Q].into_iter().for_each(|text| announce(&mut lab, 2, text, "000641"));
    lab.expect(3, &[P]);
    assert!(lab.why(Q, 3).contains("no label is free"));
    lab.expect_log("no label from 1000 to 1000 is free");
    withdraw(&mut lab, 2, P);
    // Until the hold time of 90 s has passed, a peer may be gone without our knowing.
    lab.wait(89);
    lab.expect(3, &["-203.0.113.0/24"]);
    lab.wait(2);
    lab.expect(3, &["+198.51.100.0/24 label 1000"]);
}

#[test]
fn label_is_not_used_again_while_a_peer_that_lost_its_session_may_hold_it() {
    let mut lab = Lab::idle(with(border(1000), |config| {
        config.peers[1].session.graceful_restart = Some(GracefulRestart::default());
        config.peers[2].next_hop = NextHopSetting::Own;
    }));
    [2, 4].into_iter().for_each(|n| lab.connect(n, &[]));
    lab.connect(3, &[graceful_restart(0, &[LABELED], true)]);
    [P, Q].into_iter().for_each(|text| announce(&mut lab, 2, text, "000641"));
    lab.hang_up(3);
    withdraw(&mut lab, 2, P);
    lab.forget();
    lab.wait(200);
    lab.expect(4, &[]);
    lab.wait(300);
    lab.expect(4, &["+198.51.100.0/24 label 1000"]);
}

#[test]
fn label_stays_over_the_restart_of_the_peer_that_gave_the_route() {
    let restart = Some(GracefulRestart::default());
    let mut lab =
        Lab::idle(with(border(1999), |config| config.peers[0].session.graceful_restart = restart));
    lab.connect(3, &[]);
    for flags in [0, 8] {
        lab.connect(2, &[graceful_restart(flags, &[LABELED], true)]);
        announce(&mut lab, 2, P, "000641");
        lab.send(2, &end_of_rib(LABELED));
        lab.hang_up(2);
    }
    lab.expect(3, &["End-of-RIB", "label 1000"]);
}

#[test]
fn labels_of_vrfs_and_of_our_own_routes_are_skipped_and_taken_back_from_a_learned_one() {
    let configured = border(1009).with_routes(routes(LABELED, "10.0.0.0/8 label 1000"));
    let mut lab = Lab::up(with(configured, |config| config.vrfs = vec![vrf("red", 1)]));
    announce(&mut lab, 2, P, "000641");
    assert_eq!(
        bindings(&lab),
        ["1000 pop", "1001 look up in vrf red", "1002 swap to 100 via 192.0.2.2"]
    );
    lab.forget();
    lab.reload(|config| config.vrfs.push(vrf("blue", 2)));
    lab.expect(3, &["+203.0.113.0/24 label 1003"]);
    lab.command(Command::Announce(routes(LABELED, "10.1.0.0/16 label 1003")));
    assert!(lab.heard(3).iter().any(|line| line.contains("+203.0.113.0/24 label 1004")));
    assert_eq!(lab.reload(|config| config.label_range = 2000..=2000), ["change label-range"]);
    lab.expect(3, &["+203.0.113.0/24 label 2000"]);
}

#[test]
fn label_of_an_announced_route_is_listed_and_returns_to_the_pool_with_its_last_route() {
    let mut lab = Lab::up(border(1000));
    let ours = ["10.0.0.0/8", "10.1.0.0/16"].map(|it| routes(LABELED, &format!("{it} label 1000")));
    ours.iter().for_each(|it| _ = lab.command(Command::Announce(it.clone())));
    announce(&mut lab, 2, P, "000641");
    lab.command(Command::Retract(ours[0].clone()));
    lab.wait(100);
    assert_eq!(bindings(&lab), ["1000 pop"]);
    lab.command(Command::Announce(routes(LABELED, "10.1.0.0/16 label 77")));
    assert_eq!(bindings(&lab), ["77 pop"]);
    lab.command(Command::Withdraw(ours[1].clone()));
    lab.wait(91);
    assert_eq!(bindings(&lab), ["1000 swap to 100 via 192.0.2.2"]);
}

#[test]
fn route_of_ours_that_names_another_router_does_not_take_its_label_to_our_next_hop() {
    let via = |n: u8, text| with(routes(LABELED, text), |it| it.next_hop = Some(ip(n).into()));
    let config = border(1999).with_routes(via(9, "10.9.0.0/16 label 100"));
    let mut lab = Lab::idle(config.with_routes(via(1, "10.1.0.0/16 label 1000")));
    [2, 3].into_iter().for_each(|n| lab.connect(n, &[]));
    let heard = [2, 3].map(|n| lab.heard(n).concat());
    assert!(heard[0].contains("10.9.0.0/16 label 100 via 192.0.2.9"), "{heard:?}");
    assert!(heard[1].contains("10.9.0.0/16 label 1001"), "{heard:?}");
    assert_eq!(bindings(&lab), ["1000 pop", "1001 swap to 100 via 192.0.2.9"]);
}

#[test]
fn only_the_path_that_our_label_leads_along_is_sent_with_it() {
    let mut lab = Lab::idle(with(border(1999), |config| {
        config.peers[1].session.add_path_send = [LABELED].into();
    }));
    [2, 4].into_iter().for_each(|n| lab.connect(n, &[]));
    lab.connect(3, &[add_path(LABELED, 1)]);
    announce(&mut lab, 2, P, "000641");
    lab.forget();
    announce(&mut lab, 4, P, "000c81");
    lab.expect(3, &[]);
    let exports: Vec<_> = lab.paths(P, Some(3)).into_iter().flat_map(|it| it.export).collect();
    assert_eq!(exports[1].to_string(), Export::Withheld(Withheld::NotBest).to_string());
    withdraw(&mut lab, 2, P);
    lab.expect(3, &["+203.0.113.0/24 label 1000 #2", "-203.0.113.0/24 && #1"]);
    assert_eq!(bindings(&lab), ["1000 swap to 200 via 192.0.2.4"]);
}

#[test]
fn configuration_says_whether_it_needs_an_mpls_data_plane() {
    let plain = || config([client(2, &[LABELED, VPN4])]);
    let address = NextHopSetting::Address { v4: Some([192, 0, 2, 1].into()), v6: None };
    let export = editing(Edit::SetNextHop(NextHopChange::Address(ip(1))));
    let needing = [
        with(plain(), |it| it.peers[0].next_hop = address),
        with(plain(), |it| it.peers[0].export = export),
        with(plain(), |it| it.vrfs = vec![vrf("red", 1)]),
        plain().with_routes(routes(LABELED, "10.0.0.0/8 label 1000")),
    ];
    let others = [
        plain(),
        plain().with_routes(routes(LABELED, "10.0.0.0/8 label 3")),
        with(config([own(client(2, &[V4]))]), |it| it.vrfs = vec![vrf("red", 1)]),
    ];
    assert_eq!(needing.map(|it| it.needs_mpls()), [true; 4]);
    assert_eq!(others.map(|it| it.needs_mpls()), [false; 3]);
}

#[test]
fn labels_of_our_layer_2_routes_are_not_bound() {
    let own =
        |family, text| bgp_rib::Routes::new(family, [bgp_wire::Nlri::parse(family, text).unwrap()]);
    let block = own(Family::L2VPN_VPLS, "vpls rd 65000:1 ve 1 offset 1 size 8 label 1000");
    let mut lab = Lab::up(border(1009).with_routes(block));
    announce(&mut lab, 2, P, "000641");
    lab.expect(3, &["label 1008 via 192.0.2.1"]);
    // An EVPN route's text gives the whole field, whose high 20 bits are 1008 here.
    let mac = own(Family::L2VPN_EVPN, "mac-ip rd 65000:1 mac 02:00:00:00:00:01 label 16128");
    lab.command(Command::Announce(mac));
    lab.expect(3, &["label 1009 via 192.0.2.1"]);
}
