//! The operator's commands, limits on peers, and listings.

use bgp_rib::{Command, Destination, PeerConfig, RouteQuery};
use bgp_wire::Family;

use super::lab::*;
use super::vpn::vpn_route;

#[test]
fn announced_route_covers_a_configured_one_until_it_is_retracted() {
    let mut lab = Lab::up(config([internal(2, &[V4])]).with_routes(routes(V4, P)));
    lab.command(Command::Announce(with(routes(V4, P), |routes| {
        routes.attributes.set_med(Some(5))
    })));
    assert_eq!(lab.command(Command::Retract(routes(V4, P))).routes, 1);
    assert_eq!(lab.command(Command::Withdraw(routes(V4, P))).routes, 1);
    assert_eq!(lab.command(Command::Withdraw(routes(V4, P))).routes, 0);
    lab.expect(2, &["MED 5", "+203.0.113.0/24 && !MED", "-203.0.113.0/24"]);
}

#[test]
fn mistaken_commands_are_refused_in_words() {
    let mut lab = Lab::idle(config([internal(2, &[V4])]));
    let commands = [
        Command::Announce(with(routes(V4, P), |routes| routes.family = V6)),
        Command::Announce(with(routes(V4, P), |routes| routes.vrf = Some("red".to_owned()))),
        Command::Announce(with(routes(V4, P), |routes| routes.attributes.clear())),
        Command::Withdraw(with(routes(V4, P), |routes| {
            routes.family = Family::new(bgp_wire::Afi(9), bgp_wire::Safi(9))
        })),
        Command::enable(ip(9).into(), None),
        Command::enable(ip(2).into(), Some(V6)),
        Command::refresh(ip(2).into(), None),
        Command::shutdown(Some("x".repeat(256))),
    ];
    let errors = commands.map(|command| lab.sim.command(lab.dut, command).unwrap_err().to_string());
    insta::assert_snapshot!(errors.join("\n"));
}

#[test]
fn disabled_peer_gets_the_text_and_stays_out_until_enabled() {
    let mut lab = Lab::new([internal(2, &[V4])]);
    lab.command(Command::disable(ip(2).into(), None, Some("back at 6".to_owned())));
    lab.expect(2, &["(6/2) && back at 6", "close"]);
    lab.reload(|_| {});
    lab.connect(2, &[]);
    lab.expect(2, &["close"]);
    lab.command(Command::enable(ip(2).into(), None));
    lab.connect(2, &[]);
    lab.expect(2, &["End-of-RIB"]);
}

#[test]
fn disabled_family_is_left_out_of_the_next_session() {
    let mut lab = Lab::new([internal(2, &[V4, V6])]);
    lab.command(Command::disable(ip(2).into(), Some(V6), None));
    lab.connect(2, &[]);
    lab.expect(2, &["(6/2)", "close", "End-of-RIB ipv4-unicast"]);
    assert_eq!([V4, V6].map(|family| lab.status(2, family).disabled), [false, true]);
}

#[test]
fn serialised_routes_with_a_misspelt_key_are_refused() {
    let text = serde_json::to_string(&routes(V4, P)).unwrap();
    assert_eq!(serde_json::from_str::<bgp_rib::Routes>(&text).unwrap(), routes(V4, P));
    assert!(serde_json::from_str::<bgp_rib::Routes>(&text.replace("vrf", "vfr")).is_err());
}

#[test]
fn refresh_asks_the_peer_and_resend_repeats_ours() {
    let mut lab = Lab::up(config([internal(2, &[V4, V6])]).with_routes(routes(V4, P)));
    lab.command(Command::refresh(ip(2).into(), Some(V6)));
    lab.command(Command::resend(ip(2).into(), None));
    lab.command(Command::reset(ip(2).into(), None, None));
    lab.expect(2, &["ROUTE-REFRESH ipv6-unicast request", "+203.0.113.0/24", "(6/4)", "close"]);
}

#[test]
fn draining_lowers_the_preference_in_both_directions() {
    let mut lab = Lab::up(
        config([external(2, &[V4]), external(3, &[V4]), internal(4, &[V4])])
            .with_routes(routes(V4, Q)),
    );
    lab.announce(2, P, &path(&[65002], &[]));
    lab.forget();
    lab.command(Command::drain(Some(ip(2).into())));
    lab.expect(2, &["+198.51.100.0/24 && graceful-shutdown"]);
    lab.expect(4, &["+203.0.113.0/24 && LOCAL_PREF 0 && graceful-shutdown"]);
    lab.announce(3, P, &path(&[65003, 7], &[]));
    lab.expect(4, &["via 192.0.2.3 && LOCAL_PREF 100"]);
    // The other end may start it too.
    lab.announce(3, P, &path(&[65003, 7], &[community(0xffff_0000)]));
    lab.expect(4, &["via 192.0.2.2 && LOCAL_PREF 0"]);
}

#[test]
fn too_many_prefixes_end_the_session_with_the_family_and_limit() {
    let mut lab =
        Lab::new([with(client(2, &[V4]), |peer| peer.max_prefixes = Some(1)), client(3, &[V4])]);
    [P, P, Q].into_iter().for_each(|text| lab.announce(2, text, &path(&[], &[])));
    assert_eq!(
        lab.sim.receive(lab.socket(2)).last().unwrap()[..],
        message(3, &hex("0601 0001 01 00000001"))
    );
    lab.expect(3, &["+203.0.113.0/24", "-203.0.113.0/24 && !198"]);
}

#[test]
fn range_takes_peers_up_to_its_cap_and_forgets_them() {
    let range = with(client(0, &[V4]), |peer: &mut PeerConfig| {
        (peer.address, peer.max_peers) = ("192.0.2.0/28".parse().unwrap(), 2)
    });
    let mut lab = Lab::idle(config([range]));
    let connect =
        |lab: &mut Lab, n| lab.connect_with(n, &open(65000, [10, 0, 0, n], &[capability(2, &[])]));
    let names = |lab: &Lab| {
        lab.speaker().peers().iter().map(|peer| peer.address.to_string()).collect::<Vec<_>>()
    };
    [2, 3, 4].into_iter().for_each(|n| connect(&mut lab, n));
    assert_eq!(names(&lab), ["192.0.2.2", "192.0.2.3"]);
    lab.expect_log("its range has reached max-peers");
    lab.hang_up(2);
    [20, 4].into_iter().for_each(|n| connect(&mut lab, n));
    assert_eq!(names(&lab), ["192.0.2.3", "192.0.2.4"]);
}

#[test]
fn neighbour_found_during_a_session_is_the_one_to_dial_next() {
    let peer = with(internal(0, &[V6]), |peer| peer.address = "eth0".parse().unwrap());
    let on_link = |name: &str, address: &str| {
        bgp_rib::sim::Host::new(name).interface("eth0", "lan", [address.parse().unwrap()])
    };
    let mut lab = Lab::on(on_link("dut", "fe80::1/64"), config([peer]));
    let offers = [capability(1, &hex("0002 00 01"))];
    lab.connect_from(
        on_link("2", "fe80::2/64"),
        "[fe80::1]:179".parse().unwrap(),
        &open(65000, [10, 0, 0, 2], &offers),
    );
    let address = "fe80::3".parse().unwrap();
    lab.command(Command::set_neighbor("eth0".to_owned(), address));
    assert!(lab.status(0, V6).active);
    assert_eq!(lab.speaker().peers()[0].remote, Some(address.into()));
}

#[test]
fn strangers_are_closed_at_once_and_cannot_flood_the_log() {
    let mut lab = Lab::new([]);
    let stranger = lab.sim.add_script(bgp_rib::sim::Host::new("9").address(ip(9)));
    for _ in 0..50 {
        let socket = lab.sim.dial(stranger, (ip(1), 179).into()).unwrap();
        lab.sim.run_for(std::time::Duration::from_millis(10));
        assert!(!lab.sim.is_open(socket));
    }
    lab.expect(0, &["refused a connection from 192.0.2.9: it is no configured peer"]);
}

#[test]
fn address_finds_the_longest_prefix_in_each_family_and_under_each_distinguisher() {
    let mut lab = Lab::new([internal(2, &[V4, VPN4])]);
    for text in ["0.0.0.0/0", "203.0.0.0/16", P, Q] {
        lab.announce(2, text, &path(&[], &[]));
        lab.send(2, &vpn_route(1, text, &[]));
    }
    lab.send(2, &vpn_route(2, "203.0.0.0/8", &[]));
    let query = with(RouteQuery::default(), |query| {
        query.destination = Some(Destination::Address([203, 0, 113, 9].into()))
    });
    let found: Vec<_> =
        lab.speaker().routes(&query).unwrap().iter().map(|route| route.nlri.key_text()).collect();
    assert_eq!(found, [P, "65000:1:203.0.113.0/24", "65000:2:203.0.0.0/8"]);
}

#[test]
fn listing_and_count_agree_for_each_kind_of_query() {
    let mut lab = Lab::new([client(2, &[V4]), client(3, &[V4])]);
    [P, Q].into_iter().for_each(|text| lab.announce(2, text, &path(&[], &[])));
    lab.announce(3, P, &path(&[7], &[]));
    lab.announce(3, "10.9.0.0/16", &path(&[65000], &[]));
    let query = |change: fn(&mut RouteQuery)| with(RouteQuery::default(), change);
    let cases = [
        (query(|_| {}), 2),
        (query(|query| query.all_paths = true), 4),
        (query(|query| query.family = Some(V6)), 0),
        (query(|query| query.from = Some(ip(3).into())), 2),
        (query(|query| query.to = Some(ip(3).into())), 2),
        (query(|query| query.to = Some(ip(2).into())), 0),
    ];
    for (query, count) in cases {
        let mut listing = lab.speaker().list_routes(&query).unwrap();
        assert_eq!(
            std::iter::repeat_with(|| lab.speaker().count_routes(&mut listing)).flatten().next(),
            Some(count)
        );
        assert_eq!(lab.speaker().routes(&query).unwrap().len() as u64, count);
    }
}
