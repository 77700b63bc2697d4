//! Labels, VPN families and VRFs.

use bgp_rib::policy::Edit;
use bgp_rib::{Command, RouteQuery, VrfConfig};
use bgp_wire::{Family, Label};

use super::lab::*;

const LABELED: Family = Family::IPV4_LABELED;

/// It imports and exports 65000:`n`, with that as its RD and with label 1000 + `n`.
pub(crate) fn vrf(name: &str, n: u32) -> VrfConfig {
    let text = format!("65000:{n}");
    with(VrfConfig::new(name, text.parse().unwrap(), Label::new(1000 + n).unwrap()), |vrf| {
        vrf.import_targets = vec![text.parse().unwrap()];
        vrf.export_targets = vec![text.parse().unwrap()];
    })
}

pub(crate) fn vpn_route(rd: u8, text: &str, attributes: &[Octets]) -> Octets {
    let (family, next_hop) =
        if text.contains(':') { (VPN6, "::ffff:192.0.2.99") } else { (VPN4, "192.0.2.99") };
    reach(family, &vpn_address(next_hop), &vpn_prefix(rd, text), &path(&[], attributes))
}

fn labeled(labels: &str) -> Octets {
    reach(LABELED, &address("192.0.2.2"), &prefix_after(&hex(labels), P), &path(&[], &[]))
}

fn provider_edge() -> Lab {
    let site = |n, name: &str| with(external(n, &[V4]), |peer| peer.vrf = Some(name.to_owned()));
    let peers = [internal(2, &[V4, VPN4]), site(3, "red"), site(4, "blue")];
    Lab::up(with(config(peers), |config| config.vrfs = vec![vrf("red", 1), vrf("blue", 2)]))
}

#[test]
fn label_is_not_part_of_the_key_and_any_label_withdraws() {
    for withdrawn in ["800000", "000000", "000c81"] {
        let mut lab = Lab::new([client(2, &[LABELED]), client(3, &[LABELED])]);
        lab.send(2, &labeled("000641"));
        lab.send(2, &labeled("000c81"));
        assert_eq!(lab.paths(P, None).len(), 1);
        lab.send(2, &unreach(LABELED, &prefix_after(&hex(withdrawn), P)));
        lab.expect(3, &["label 100", "label 200", "-203.0.113.0/24"]);
        assert!(lab.last_update(3).ends_with(&hex("0001 04 30 800000 cb0071")));
    }
}

#[test]
fn label_stack_goes_only_to_a_peer_that_takes_it_and_may_be_repeated_in_the_withdrawal() {
    let mut lab = Lab::idle(config([2, 3, 4].map(|n| client(n, &[LABELED]))));
    [2, 4].into_iter().for_each(|n| lab.connect(n, &[]));
    lab.connect(3, &[capability(8, &hex("0001 04 02"))]);
    lab.forget();
    lab.send(2, &labeled("000640 000c81"));
    assert!(lab.last_update(3).windows(10).any(|window| window == hex("48 000640 000c81 cb0071")));
    assert!(lab.why(P, 4).contains("more labels"));
    lab.send(2, &unreach(LABELED, &prefix_after(&hex("000640 000c81"), P)));
    assert_eq!(lab.table(), "");
    lab.expect(4, &[]);
}

#[test]
fn l2vpn_routes_are_reflected_whole_and_replaced_by_their_keys() {
    let (rd, esi) = ("0001c00002020001", "00112233445566778899");
    let cases = [
        (
            Family::L2VPN_VPLS,
            format!("0011 {rd} 0005 0001 0008 003e81"),
            format!("0011 {rd} 0005 0001 0010 007d01"),
        ),
        (
            Family::L2VPN_EVPN,
            format!("0119 {rd} {esi} 00000001 000064"),
            format!("0119 {rd} {esi} 00000001 0000c8"),
        ),
        (
            Family::L2VPN_EVPN,
            format!("0225 {rd} 00000000000000000000 00000001 30 020000000001 20 c0000209 000064"),
            format!("0228 {rd} {esi} 00000001 30 020000000001 20 c0000209 0000c8 00012c"),
        ),
        (
            Family::L2VPN_EVPN,
            format!("0522 {rd} 00000000000000000000 00000000 18 cb007100 00000000 000064"),
            format!("0522 {rd} {esi} 00000000 18 cb007100 c0000209 0000c8"),
        ),
    ];
    for (family, first, second) in cases {
        let mut lab = Lab::new([client(2, &[family]), client(3, &[family])]);
        for nlri in [hex(&first), hex(&second)] {
            lab.send(2, &reach(family, &address("192.0.2.2"), &nlri, &path(&[], &[])));
            assert!(lab.last_update(3).windows(nlri.len()).any(|window| window == nlri), "{first}");
            assert_eq!(lab.speaker().usage().paths, 1);
        }
        lab.forget();
        lab.send(2, &unreach(family, &hex(&first)));
        lab.expect(3, &[&format!("{family} -")]);
    }
}

#[test]
fn unknown_evpn_type_is_skipped_and_routes_of_one_update_keep_their_own_fields() {
    let family = Family::L2VPN_EVPN;
    let mut lab = Lab::new([client(2, &[family]), client(3, &[family])]);
    let mac = |esi: u8| {
        format!(
            "0221 0001c00002020001 000000000000000000{esi:02x} 00000000 30 0200000000{esi:02x} 00 000064"
        )
    };
    let others = "6303aabbcc 0311 0001c00002020001 00000000 20 c0000202";
    lab.send(
        2,
        &reach(
            family,
            &address("192.0.2.2"),
            &hex(&format!("{} {others} {}", mac(1), mac(2))),
            &path(&[], &[]),
        ),
    );
    insta::assert_snapshot!(lab.heard(3).join("\n"));
}

#[test]
fn sites_reach_the_vpn_through_their_vrfs_which_may_hold_one_prefix() {
    let mut lab = provider_edge();
    // The site's own target must not take its route into the other VPN.
    lab.announce(3, P, &path(&[65003], &[targets(&[2])]));
    lab.announce(4, P, &path(&[65004], &[]));
    lab.send(2, &vpn_route(9, Q, &[targets(&[1])]));
    lab.send(2, &vpn_route(9, "10.9.0.0/16", &[targets(&[7])]));
    let table = lab.table();
    lab.hang_up(3);
    insta::assert_snapshot!(format!("{}\n{table}", lab.sim.transcript().without_times()));
}

#[test]
fn no_target_reaches_a_site_even_on_a_route_of_our_own() {
    let mut lab = provider_edge();
    lab.command(Command::Announce(with(routes(V4, P), |routes| {
        routes.vrf = Some("red".to_owned());
        routes.attributes.set_route_targets(["1:99".parse().unwrap()]);
    })));
    lab.expect(3, &["+203.0.113.0/24 && !1:99"]);
}

#[test]
fn vrf_selects_among_distinguishers_and_follows_withdrawals() {
    let mut lab = provider_edge();
    lab.send(2, &vpn_route(8, P, &[targets(&[1]), community(8)]));
    lab.send(2, &vpn_route(9, P, &[targets(&[1]), community(9), local_pref(200)]));
    lab.send(2, &unreach(VPN4, &vpn_prefix(9, P)));
    lab.send(2, &vpn_route(8, P, &[targets(&[2])]));
    lab.expect(3, &["0:8", "0:9", "0:8", "-203.0.113.0/24"]);
    lab.expect(4, &["+203.0.113.0/24"]);
    lab.expect(2, &[]);
}

#[test]
fn local_vrfs_import_from_each_other_and_each_prefers_its_own_site() {
    let mut lab = provider_edge();
    lab.reload(|config| {
        config.vrfs.iter_mut().for_each(|vrf| {
            vrf.import_targets = ["65000:1", "65000:2"].map(|t| t.parse().unwrap()).into()
        })
    });
    lab.announce(3, P, &path(&[65003], &[]));
    lab.expect(4, &["+203.0.113.0/24"]);
    lab.announce(4, P, &path(&[65004], &[]));
    lab.expect(4, &["-203.0.113.0/24"]);
    lab.expect(2, &["+65000:1:203.0.113.0/24", "+65000:2:203.0.113.0/24"]);
    assert_eq!(lab.speaker().usage().jobs, 0);
}

#[test]
fn change_of_a_vrf_resets_nothing_and_moves_its_routes() {
    let mut lab = provider_edge();
    lab.command(Command::Announce(with(routes(V4, P), |routes| {
        routes.vrf = Some("red".to_owned())
    })));
    lab.forget();
    assert_eq!(
        lab.reload(|config| config.vrfs[0].rd = "65000:7".parse().unwrap()),
        ["change vrf \"red\""]
    );
    lab.expect(2, &["+65000:7:203.0.113.0/24 label 1001", "-65000:1:203.0.113.0/24"]);
    lab.expect(3, &[]);
    lab.reload(|config| _ = (config.vrfs.remove(0), config.peers.remove(1)));
    lab.expect(2, &["-65000:7:203.0.113.0/24"]);
    let query = with(RouteQuery::default(), |query| query.vrf = Some("red".to_owned()));
    assert_eq!(lab.speaker().routes(&query).unwrap_err().to_string(), "there is no vrf \"red\"");
    assert_eq!(lab.speaker().usage().paths, 0);
}

#[test]
fn long_target_goes_in_attribute_25_and_an_empty_attribute_is_left_out() {
    let add = Edit::AddRouteTargets(vec!["[2001:db8::1]:5".parse().unwrap()]);
    let all =
        bgp_rib::policy::CommunityPattern::parse(bgp_rib::policy::CommunityKind::RouteTarget, "*")
            .unwrap();
    let edited = |n, edit| with(client(n, &[VPN4]), |peer| peer.export = editing(edit));
    let mut lab = Lab::new([
        client(2, &[VPN4]),
        edited(3, add),
        edited(4, Edit::RemoveCommunities(vec![all])),
    ]);
    lab.send(2, &vpn_route(1, P, &[targets(&[1])]));
    let long = [hex("c01914 0002"), address("2001:db8::1"), hex("0005")].concat();
    assert!(lab.last_update(3).ends_with(&[targets(&[1]), long].concat()));
    assert!(lab.last_update(4).ends_with(&hex("800a04 0a000001")));
}
