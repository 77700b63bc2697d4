//! Clauses of RFC 4684 and draft-keyur-bgp-af-specific-rt-constrain.

use bgp_rib::policy::Filter;
use bgp_wire::Family;

use crate::speaker::lab::*;
use crate::speaker::vpn::{vpn_route, vrf};

const RTC: Family = Family::IPV4_RTC;
const RTC6: Family = Family::IPV6_RTC;

/// The membership of `origin` in the target 65000:1.
fn membership(origin: u32) -> Octets {
    [&[96][..], &origin.to_be_bytes(), &hex("0002 fde8 00000001")].concat()
}

fn vpn_families() -> Vec<Family> {
    Family::KNOWN.iter().copied().filter(|family| family.is_vpn()).collect()
}

#[test]
fn each_vpn_family_is_governed_by_its_own_afi_where_negotiated_and_else_by_afi_1() {
    let own_afis = [RTC6, Family::L2VPN_RTC];
    for offered in [&own_afis[..0], &own_afis[..1], &own_afis[1..], &own_afis] {
        let configured = [&vpn_families()[..], &[RTC], &own_afis].concat();
        let mut lab = Lab::idle(config([client(2, &configured)]));
        let offers = [&vpn_families()[..], &[RTC], offered].concat();
        let offers: Vec<_> = offers.iter().map(|&f| capability(1, &afi_then_safi(f, 0))).collect();
        lab.connect_with(2, &open(65000, [10, 0, 0, 2], &offers));
        for vpn in vpn_families() {
            let own = offered.iter().copied().find(|rtc| rtc.afi == vpn.afi);
            assert_eq!(lab.status(2, vpn).governed_by, own.or(Some(RTC)), "{vpn}");
        }
    }
}

#[test]
fn l2vpn_routes_follow_afi_25_and_not_the_memberships_of_afi_1() {
    let (vpls, own) = (Family::L2VPN_VPLS, Family::L2VPN_RTC);
    let mut lab = Lab::new([client(2, &[vpls]), client(3, &[vpls, RTC, own])]);
    let discovery = hex("000c 0001c00002020001 c0000202");
    lab.send(2, &reach(vpls, &address("192.0.2.2"), &discovery, &path(&[], &[targets(&[1])])));
    for (family, sent) in [(RTC, 0), (own, 1)] {
        lab.send(3, &reach(family, &address("192.0.2.3"), &membership(65000), &path(&[], &[])));
        assert_eq!(lab.status(3, vpls).sent, sent);
    }
}

#[test]
fn every_external_peer_that_asks_gets_the_routes_though_its_membership_is_not_best() {
    let mut lab =
        Lab::new([client(2, &[VPN4]), external(3, &[VPN4, RTC]), external(4, &[VPN4, RTC])]);
    lab.send(2, &vpn_route(1, P, &[targets(&[1])]));
    for (n, ases) in [(3, &[65003, 7][..]), (4, &[65004, 8, 7])] {
        lab.send(n, &reach(RTC, &address("192.0.2.99"), &membership(7), &path(ases, &[])));
        assert_eq!(lab.status(n, VPN4).sent, 1);
    }
}

#[test]
fn membership_that_import_policy_rejects_lets_no_route_through() {
    let mut lab = Lab::new([client(2, &[VPN4]), client(3, &[VPN4, RTC])]);
    lab.send(2, &vpn_route(1, P, &[targets(&[1])]));
    lab.send(3, &reach(RTC, &address("2001:db8::3"), &membership(65000), &path(&[], &[])));
    assert_eq!(lab.status(3, VPN4).sent, 1);
    lab.reload(|config| config.peers[1].import = Some(Filter::Reject));
    assert_eq!(lab.status(3, VPN4).sent, 0);
}

#[test]
fn target_stays_wanted_until_the_membership_of_its_last_origin_goes() {
    let mut lab = Lab::new([client(2, &[VPN4]), client(3, &[VPN4, RTC])]);
    lab.send(2, &vpn_route(1, P, &[targets(&[1])]));
    let all = [8, 7, 9].map(membership);
    lab.send(3, &reach(RTC, &address("192.0.2.3"), &all.concat(), &path(&[], &[])));
    for (membership, sent) in all.iter().zip([1, 1, 0]) {
        lab.send(3, &unreach(RTC, membership));
        assert_eq!(lab.status(3, VPN4).sent, sent);
    }
}

#[test]
fn two_reflectors_with_a_client_each_tell_each_other_of_one_target() {
    let mut lab = Lab::idle(config([internal(2, &[VPN4, RTC]), client(3, &[VPN4, RTC])]));
    let dialling = |n| with(internal(n, &[VPN4, RTC]), |peer| peer.session.passive = false);
    let mut reflector = config([dialling(1), client(4, &[VPN4, RTC])]);
    reflector.router_id = [192, 0, 2, 2].into();
    lab.sim.add_speaker("2", reflector).unwrap();
    let edges = [(3, 1, P), (4, 2, Q)].map(|(n, reflector, text)| {
        let route = with(routes(V4, text), |routes| routes.vrf = Some("red".to_owned()));
        let mut edge = config([dialling(reflector)]).with_routes(route);
        (edge.router_id, edge.vrfs) = ([192, 0, 2, n].into(), vec![vrf("red", 1)]);
        lab.sim.add_speaker(n.to_string().as_str(), edge).unwrap()
    });
    lab.wait(10);
    for (edge, foreign) in edges.into_iter().zip([Q, P]) {
        assert!(lab.sim.table(edge).contains(foreign), "{}", lab.sim.table(edge));
    }
}

#[test]
fn translated_need_follows_its_peer_in_and_out_of_being_a_client() {
    let mut lab = Lab::new([internal(2, &[VPN6, RTC6]), internal(3, &[VPN6, RTC])]);
    lab.send(2, &reach(RTC6, &address("192.0.2.2"), &membership(65000), &path(&[], &[])));
    lab.expect(3, &[]);
    for (is_client, change) in [(true, "ipv4-rtc +65000:65000:1"), (false, "ipv4-rtc -65000")] {
        lab.reload(|config| config.peers[0].route_reflector_client = is_client);
        lab.expect(3, &[change]);
    }
}
