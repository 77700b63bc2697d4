//! RFC 4271 §5.1.3, RFC 2545 and RFC 8950.

use bgp_rib::sim::Host;
use bgp_rib::{Command, LinkLocalForm, NextHopSetting, PeerConfig};
use bgp_wire::Family;
use ipnet::IpNet;

use super::lab::*;

const EXTENDABLE: [Family; 5] =
    [V4, Family::IPV4_MULTICAST, Family::IPV4_LABELED, VPN4, Family::IPV4_VPN_MULTICAST];

fn net(text: &str) -> IpNet {
    text.parse().unwrap()
}

fn over_ipv6(mut peer: PeerConfig, n: u8) -> PeerConfig {
    peer.address = ip6(n).into();
    peer
}

fn extended(peer: PeerConfig) -> PeerConfig {
    with(peer, |peer| {
        peer.session.extended_next_hop = peer
            .session
            .families
            .iter()
            .filter(|family| family.takes_extended_next_hop())
            .collect();
    })
}

/// Peers 2 to 7 are on the speaker's subnets, and higher ones are not.
fn on_a_lan(peers: impl IntoIterator<Item = PeerConfig>) -> Lab {
    let addresses = ["192.0.2.1/29", "2001:db8::1/125", "fe80::1/64"].map(net);
    Lab::on(Host::new("dut").interface("eth0", "lan", addresses), config(peers))
}

fn nlri_of(family: Family) -> Octets {
    match family.safi.0 {
        4 => prefix_after(&hex("000641"), P),
        128 => vpn_prefix(1, P),
        129 => prefix_after(&hex("0000fde800000001"), P),
        _ => prefix(P),
    }
}

fn next_hop_of(family: Family, text: &str) -> Octets {
    if family.is_vpn() { vpn_address(text) } else { address(text) }
}

#[test]
fn third_party_next_hop_goes_only_to_an_external_peer_on_its_subnet() {
    let own = with(external(4, &[V4]), |peer| peer.next_hop = NextHopSetting::Own);
    let unchanged = with(external(10, &[V4]), |peer| peer.next_hop = NextHopSetting::Unchanged);
    let mut lab =
        on_a_lan([external(2, &[V4]), external(3, &[V4]), own, external(9, &[V4]), unchanged]);
    [2, 3, 4, 9, 10].into_iter().for_each(|n| lab.connect(n, &[]));
    lab.forget();
    lab.announce(2, P, &path(&[65002], &[]));
    for (n, via) in
        [(3, "via 192.0.2.2"), (4, "via 192.0.2.1"), (9, "via 192.0.2.1"), (10, "via 192.0.2.2")]
    {
        lab.expect(n, &[via]);
    }
}

#[test]
fn third_party_on_another_subnet_of_the_interface_is_not_passed_on() {
    let addresses = ["192.0.2.1/29", "192.0.2.9/29"].map(net);
    let host = Host::new("dut").interface("eth0", "lan", addresses);
    let mut lab = Lab::on(host, config([external(2, &[V4]), external(3, &[V4])]));
    [2, 3].into_iter().for_each(|n| lab.connect(n, &[]));
    lab.forget();
    lab.send(2, &classic(&prefix(P), "192.0.2.10", &path(&[65002], &[])));
    lab.expect(3, &["via 192.0.2.1"]);
    assert_eq!(lab.paths(P, Some(3))[0].next_hop, Some(ip(1).into()));
}

#[test]
fn layer_2_route_keeps_the_next_hop_of_its_edge_toward_an_external_peer() {
    for (family, nlri) in [
        (Family::L2VPN_EVPN, "03 11 0000fde800000001 00000007 20 c0000263"),
        (Family::L2VPN_VPLS, "0011 0000fde800000001 0005 0001 0008 003e81"),
    ] {
        let own = with(external(4, &[family]), |peer| peer.next_hop = NextHopSetting::Own);
        let mut lab = Lab::new([external(2, &[family]), external(3, &[family]), own]);
        lab.send(2, &reach(family, &address("192.0.2.99"), &hex(nlri), &path(&[65002], &[])));
        lab.expect(3, &["via 192.0.2.99"]);
        lab.expect(4, &["via 192.0.2.1"]);
    }
}

#[test]
fn next_hop_that_is_ours_or_off_the_shared_subnet_is_rejected() {
    let mut lab = on_a_lan([
        external(2, &[V4]),
        with(external(3, &[V4]), |peer| peer.transport.multihop = Some(2)),
    ]);
    [2, 3].into_iter().for_each(|n| lab.connect(n, &[]));
    for (n, next_hop, status) in [
        (2, "192.0.2.1", "our own"),
        (2, "192.0.2.99", "not on the subnet"),
        (3, "192.0.2.99", "best"),
    ] {
        lab.send(n, &classic(&prefix(P), next_hop, &path(&[7], &[])));
        assert!(lab.statuses(P)[0].contains(status), "{}", lab.table());
    }
}

#[test]
fn peer_is_never_sent_its_own_address() {
    let mut lab = Lab::new([internal(2, &[V4]), internal(3, &[V4])]);
    lab.command(Command::Announce(with(routes(V4, P), |routes| {
        routes.next_hop = Some(ip(2).into())
    })));
    lab.expect(2, &[]);
    lab.expect(3, &["via 192.0.2.2"]);
}

#[test]
fn link_local_half_goes_only_to_peers_on_the_link() {
    let mut lab = on_a_lan([2, 3, 9].map(|n| over_ipv6(client(n, &[V6]), n)));
    [2, 3, 9].into_iter().for_each(|n| lab.connect(n, &[]));
    lab.forget();
    lab.send(2, &reach(V6, &address("2001:db8::2 fe80::2"), &prefix(P6), &path(&[], &[])));
    lab.command(Command::Announce(routes(V6, "2001:db8:e::/48")));
    lab.expect(3, &["via 2001:db8::2 fe80::2 [", "via 2001:db8::1 fe80::1 ["]);
    lab.expect(9, &["via 2001:db8::2 [", "via 2001:db8::1 ["]);
}

#[test]
fn every_link_local_form_is_accepted_on_the_sessions_interface() {
    for family in [V6, VPN6] {
        for form in [":: fe80::2", "fe80::2 fe80::2", "fe80::2"] {
            let mut lab = on_a_lan([2, 3, 9].map(|n| over_ipv6(client(n, &[family]), n)));
            [2, 3, 9].into_iter().for_each(|n| lab.connect(n, &[]));
            lab.forget();
            let nlri = if family == V6 { prefix(P6) } else { vpn_prefix(1, P6) };
            lab.send(2, &reach(family, &next_hop_of(family, form), &nlri, &path(&[], &[])));
            let route = &lab.paths(P6, None)[0];
            assert_eq!(route.next_hop.unwrap().address().to_string(), "fe80::2");
            assert_eq!(route.interface.as_deref(), Some("eth0"));
            lab.expect(3, &[&format!("via {form} [")]);
            assert!(lab.why(P6, 9).contains("link-local on another link"));
        }
    }
}

#[test]
fn zeros_after_a_global_address_are_ignored() {
    let mut lab = Lab::new([client(2, &[V6]), client(3, &[V6])]);
    lab.send(2, &reach(V6, &address("2001:db8::2 ::"), &prefix(P6), &path(&[], &[])));
    lab.expect(3, &["via 2001:db8::2 ["]);
}

#[test]
fn one_link_local_address_on_two_interfaces_is_two_peers_each_with_its_form() {
    let peer = |n: u8, form| {
        with(external(n, &[V6]), |peer| {
            (peer.address, peer.link_local_form) =
                (format!("fe80::1%eth{n}").parse().unwrap(), form)
        })
    };
    let forms = [
        (2, LinkLocalForm::Twice, "fe80::9 fe80::9"),
        (3, LinkLocalForm::Unspecified, ":: fe80::9"),
        (4, LinkLocalForm::Alone, "fe80::9"),
    ];
    let host = (2..=4).fold(Host::new("dut"), |host, n| {
        host.interface(&format!("eth{n}"), &n.to_string(), [net("fe80::9/64")])
    });
    let mut lab = Lab::on(
        host,
        config(forms.map(|(n, form, _)| peer(n, form))).with_routes(routes(V6, "2001:db8:e::/48")),
    );
    for (n, _, form) in forms {
        let host = Host::new(n.to_string()).interface("eth0", &n.to_string(), [net("fe80::1/64")]);
        let offers = [
            capability(1, &hex("0002 00 01")),
            capability(65, &(65000 + u32::from(n)).to_be_bytes()),
        ];
        lab.connect_from(
            host,
            "[fe80::9]:179".parse().unwrap(),
            &open(65000 + u32::from(n), [10, 0, 0, n], &offers),
        );
        lab.expect(n, &[&format!("via {form} ["), "End-of-RIB"]);
    }
    (2..=4)
        .for_each(|n| lab.send(n, &reach(V6, &address("fe80::1"), &prefix(P6), &path(&[7], &[]))));
    let interfaces: Vec<_> =
        lab.paths(P6, None).into_iter().filter_map(|route| route.interface).collect();
    assert_eq!(interfaces, ["eth2", "eth3", "eth4"]);
}

#[test]
fn ipv6_next_hop_goes_only_where_its_own_family_negotiated_it() {
    for family in EXTENDABLE {
        let others: Vec<_> = EXTENDABLE.into_iter().filter(|&other| other != family).collect();
        let mut lab = Lab::idle(config([2, 3, 4].map(|n| extended(client(n, &EXTENDABLE)))));
        [2, 3].into_iter().for_each(|n| lab.connect(n, &[extended_next_hop(&[family])]));
        lab.connect(4, &[extended_next_hop(&others)]);
        lab.forget();
        // The IPv6 forms add to the IPv4 ones.
        for next_hop in ["192.0.2.2", "2001:db8::2"] {
            lab.send(
                2,
                &reach(family, &next_hop_of(family, next_hop), &nlri_of(family), &path(&[], &[])),
            );
        }
        let next_hop = next_hop_of(family, "2001:db8::2");
        let value =
            [&afi_safi(family)[..], &[next_hop.len() as u8], &next_hop, &[0], &nlri_of(family)]
                .concat();
        assert!(lab.last_update(3).windows(value.len()).any(|window| window == value), "{family}");
        lab.expect(4, &["via 192.0.2.2", &format!("{family} -")]);
        assert!(lab.why(P, 4).contains("extended next hop capability was not negotiated"));
    }
}

#[test]
fn vpn_next_hop_without_its_distinguisher_is_accepted_and_sent_with_it() {
    let mut lab = Lab::idle(config([2, 3].map(|n| extended(client(n, &[VPN4])))));
    // GoBGP lists triples that the RFC does not have.
    [2, 3].into_iter().for_each(|n| {
        lab.connect(n, &[capability(5, &hex("0002 0080 0002 0019 0046 0002 0001 0080 0002"))])
    });
    lab.send(2, &reach(VPN4, &address("2001:db8::2"), &vpn_prefix(1, P), &path(&[], &[])));
    let next_hop = [vec![24], vpn_address("2001:db8::2")].concat();
    assert!(lab.last_update(3).windows(25).any(|window| window == next_hop));
}

#[test]
fn own_next_hop_follows_the_transport() {
    let peers = [
        extended(internal(2, &[V4])),
        extended(over_ipv6(internal(3, &[V4]), 3)),
        over_ipv6(internal(4, &[V4]), 4),
    ];
    let mut lab = Lab::idle(config(peers).with_routes(routes(V4, P)));
    for (n, via) in [(2, "via 192.0.2.1"), (3, "via 2001:db8::1"), (4, "via 192.0.2.1")] {
        lab.connect(n, &[extended_next_hop(&[V4])]);
        lab.expect(n, &[via, "End-of-RIB"]);
    }
}

#[test]
fn configured_next_hop_overrides_the_transport() {
    let v6 = Some("2001:db8::77".parse().unwrap());
    let peer = with(extended(internal(2, &[V4, V6])), |peer| {
        peer.next_hop = NextHopSetting::Address { v4: None, v6 }
    });
    let mut lab = Lab::idle(config([peer]));
    lab.connect(2, &[extended_next_hop(&[V4])]);
    lab.forget();
    [routes(V4, P), routes(V6, P6)]
        .into_iter()
        .for_each(|routes| _ = lab.command(Command::Announce(routes)));
    lab.expect(2, &["via 2001:db8::77", "via 2001:db8::77"]);
}

#[test]
fn mapped_next_hop_is_reflected_as_it_is_and_is_ours_on_an_ipv4_session() {
    let labeled = (Family::IPV6_LABELED, prefix_after(&hex("000641"), P6));
    for (family, nlri) in [labeled, (VPN6, vpn_prefix(1, P6))] {
        let own = with(client(4, &[family]), |peer| peer.next_hop = NextHopSetting::Own);
        let mut lab = Lab::new([client(2, &[family]), client(3, &[family]), own]);
        lab.send(
            2,
            &reach(family, &next_hop_of(family, "::ffff:192.0.2.2"), &nlri, &path(&[], &[])),
        );
        lab.expect(3, &["via ::ffff:192.0.2.2"]);
        lab.expect(4, &["via ::ffff:192.0.2.1"]);
        lab.send(
            2,
            &reach(family, &next_hop_of(family, "::ffff:192.0.2.1"), &nlri, &path(&[], &[])),
        );
        assert_eq!(lab.statuses(P6), ["rejected: the next hop is our own address"]);
    }
}

#[test]
fn answer_for_a_next_hop_that_is_not_tracked_says_that_it_did_nothing() {
    for is_tracking in [true, false] {
        let mut lab =
            Lab::up(with(config([internal(2, &[V4])]), |it| it.track_next_hops = is_tracking));
        lab.announce(2, P, &path(&[], &[]));
        let ignored = [2, 9].map(|n| lab.command(Command::set_next_hop(ip(n), Some(5))).ignored);
        assert_eq!(ignored, [!is_tracking, true]);
    }
}

#[test]
fn ipv6_route_on_an_ipv4_session_takes_the_interfaces_ipv6_addresses() {
    let families = [V6, Family::IPV6_LABELED];
    for (addresses, unicast) in [
        (&["192.0.2.1/29", "2001:db8::1/125", "fe80::1/64"][..], "2001:db8::1 fe80::1"),
        (&["192.0.2.1/29", "fe80::1/64"], "fe80::1 fe80::1"),
        (&["192.0.2.1/29"], ""),
        (&[], "::ffff:192.0.2.1"),
    ] {
        let own = config([external(2, &families)]).with_routes(routes(V6, P6));
        let mut lab = Lab::idle(own.with_routes(routes(families[1], &format!("{P6} label 100"))));
        let interface =
            bgp_rib::Interface::new("eth0", addresses.iter().map(|it| net(it)).collect());
        lab.command(Command::SetInterfaces(vec![interface]));
        lab.connect(2, &[]);
        let sent = lab.sim.receive(lab.socket(2)).concat();
        let has = |family, text: &str| {
            let next_hop: Octets = text.split(' ').flat_map(address).collect();
            let field = [afi_safi(family), vec![next_hop.len() as u8], next_hop].concat();
            sent.windows(field.len()).any(|window| window == field)
        };
        assert!(has(families[1], "::ffff:192.0.2.1"), "a labeled route keeps the mapped form");
        if unicast.is_empty() {
            assert!(lab.why(P6, 2).contains("has no IPv6 address"));
        } else {
            assert!(has(V6, unicast), "{unicast}");
        }
    }
}

#[test]
fn third_partys_ipv4_address_is_not_given_to_a_peer_that_may_lack_ipv4() {
    let mut lab = on_a_lan([external(2, &[V4]), extended(over_ipv6(external(3, &[V4]), 3))]);
    lab.connect(2, &[]);
    lab.connect(3, &[extended_next_hop(&[V4])]);
    lab.forget();
    lab.announce(2, P, &path(&[65002], &[]));
    lab.expect(3, &["via 2001:db8::1"]);
}

#[test]
fn mapped_next_hop_on_the_link_becomes_ours_toward_an_external_peer() {
    let mut lab = on_a_lan([extended(external(2, &[V4])), external(3, &[V4])]);
    lab.connect(2, &[extended_next_hop(&[V4])]);
    lab.connect(3, &[]);
    lab.forget();
    lab.send(2, &reach(V4, &address("::ffff:192.0.2.2"), &prefix(P), &path(&[65002], &[])));
    lab.expect(3, &["via 192.0.2.1"]);
}

#[test]
fn vpn_route_on_a_link_local_session_has_the_unspecified_address_first_unless_configured() {
    for (form, expected) in [
        (LinkLocalForm::default(), "via :: fe80::9 ["),
        (LinkLocalForm::Twice, "via fe80::9 fe80::9 ["),
    ] {
        let peer = with(external(2, &[VPN6]), |peer| {
            (peer.address, peer.link_local_form) = ("fe80::2%eth0".parse().unwrap(), form)
        });
        let host = |name, address| Host::new(name).interface("eth0", "link", [net(address)]);
        let own = routes(VPN6, &format!("65000:1:{P6} label 100"));
        let mut lab = Lab::on(host("dut", "fe80::9/64"), config([peer]).with_routes(own));
        lab.connect_from(
            host("2", "fe80::2/64"),
            "[fe80::9]:179".parse().unwrap(),
            &lab.open_of(2, &[]),
        );
        lab.expect(2, &[expected, "End-of-RIB"]);
    }
}
