//! RFC 4271 §9.1.2.1.

use bgp_rib::policy::{Edit, NextHopChange};
use bgp_rib::{Discard, Routes};

use super::*;
use crate::speaker::vpn::vpn_route;

const FAR: &str = "10.1.1.1";
const UNREACHABLE: &str = "rejected: the next hop is unreachable";
const BLACKHOLE: Way = Way::Discard(Discard::Blackhole);

#[test]
fn longest_live_match_resolves_and_the_default_route_does_not() {
    let mut router = Router::new(tracking([internal(20, &[V4])]));
    router.set_routes("0.0.0.0/0", [(via(&[2]), 0)]);
    router.announce(20, P, FAR, &[]);
    assert_eq!(router.lab.statuses(P), [UNREACHABLE]);
    assert_eq!((router.lab.status(20, V4).received, router.lab.status(20, V4).accepted), (1, 0));
    router.set_routes("10.0.0.0/8", [(via(&[2, 10]), 7)]);
    assert_eq!(router.route(P), "via 192.0.2.2 dev eth0, via 192.0.2.10 dev eth1");
    assert_eq!(router.lab.status(20, V4).accepted, 1);
    router.set_routes("10.1.0.0/16", [(via(&[11]), 5), (via(&[3]), 9)]);
    for (dead, way, cost) in
        [(&[][..], "via 192.0.2.11 dev eth1", 5), (&["eth1"], "via 192.0.2.3 dev eth0", 9)]
    {
        router.set_dead(dead);
        assert_eq!(router.route(P), way);
        let hop = &router.lab.speaker().next_hops()[0];
        assert_eq!(
            (hop.cost, hop.route, hop.recursive, hop.paths),
            (Some(cost), Some(net("10.1.0.0/16")), false, 1)
        );
    }
    router.set_routes("10.1.0.0/16", []);
    assert_eq!((&*router.route(P), router.removals), ("via 192.0.2.2 dev eth0", 0));
}

#[test]
fn route_through_objects_follows_them() {
    let mut router = Router::new(tracking([internal(20, &[V4])]));
    router.announce(20, P, FAR, &[]);
    router.set_routes("10.0.0.0/8", [(Way::Objects(vec![7]), 0)]);
    for (id, way, expected) in [
        (7, Some(Way::Objects(vec![1, 2, 7])), ""),
        (1, Some(via(&[2])), "via 192.0.2.2 dev eth0"),
        (2, Some(via(&[10])), "via 192.0.2.2 dev eth0, via 192.0.2.10 dev eth1"),
        (1, None, "via 192.0.2.10 dev eth1"),
        (7, None, ""),
    ] {
        router.lab.command(Command::UpdateHost(vec![HostChange::Object(id, way)]));
        assert_eq!(router.route(P), expected);
    }
}

#[test]
fn next_hop_resolves_through_our_own_routes_and_follows_them() {
    let mut router =
        Router::new(tracking([external(2, &[V4]), external(10, &[V4]), internal(20, &[V4])]));
    router.announce(20, P, "172.16.0.1", &[]);
    router.announce(20, "172.16.0.0/12", FAR, &[]);
    router.announce(2, "10.0.0.0/8", "192.0.2.2", &[]);
    assert_eq!(router.route(P), "via 192.0.2.2 dev eth0");
    assert!(router.lab.speaker().next_hops()[0].recursive);
    router.announce(10, "10.0.0.0/8", "192.0.2.10", &[]);
    assert_eq!(router.route(P), "via 192.0.2.2 dev eth0, via 192.0.2.10 dev eth1");
    router.lab.hang_up(2);
    assert_eq!((&*router.route(P), router.removals), ("via 192.0.2.10 dev eth1", 0));
    router.lab.withdraw(10, "10.0.0.0/8");
    assert_eq!(router.route(P), "");
    router.lab.hang_up(20);
    router.read_feed();
    router.lab.wait(1);
    assert_eq!(
        (router.lab.speaker().usage().next_hops, router.lab.speaker().usage().slots),
        (0, 0)
    );
}

#[test]
fn routes_that_resolve_through_each_other_or_themselves_are_refused_whatever_came_before() {
    let mut router = Router::new(tracking([internal(20, &[V4])]));
    router.set_routes("10.1.1.1/32", [(via(&[2]), 0)]);
    router.announce(20, "172.16.0.0/12", FAR, &[]);
    router.announce(20, "10.0.0.0/8", "172.16.0.1", &[]);
    router.announce(20, P, "203.0.113.1", &[]);
    assert_eq!([&*router.route("10.0.0.0/8"), &*router.route(P)], ["via 192.0.2.2 dev eth0", ""]);
    router.set_routes("10.1.1.1/32", []);
    for text in ["10.0.0.0/8", "172.16.0.0/12", P] {
        assert_eq!(
            (router.route(text), router.lab.statuses(text)),
            (String::new(), vec![UNREACHABLE.to_owned()])
        );
    }
    router.lab.expect_log(
        "next hop 10.1.1.1 is unreachable: the routes to it resolve through each other",
    );
}

#[test]
fn preferred_path_never_displaces_the_one_that_its_next_hop_resolves_through() {
    for order in [[2, 20], [20, 2]] {
        let mut router = Router::new(tracking([external(2, &[V4]), internal(20, &[V4])]));
        router.announce(20, P, FAR, &[]);
        for n in order {
            let (next_hop, more) =
                if n == 2 { ("192.0.2.2", vec![]) } else { (FAR, vec![local_pref(200)]) };
            router.announce(n, "10.0.0.0/8", next_hop, &more);
        }
        assert_eq!(router.lab.statuses("10.0.0.0/8"), ["best", UNREACHABLE]);
        assert_eq!(router.lab.status(20, V4).accepted, 1);
        assert_eq!(router.route(P), "via 192.0.2.2 dev eth0");
        router.set_routes("10.1.0.0/16", [(via(&[10]), 0)]);
        assert_eq!(router.route("10.0.0.0/8"), "via 192.0.2.10 dev eth1");
    }
}

#[test]
fn routes_that_cover_their_own_next_hops_resolve_by_a_shorter_one() {
    let mut router = Router::new(tracking([internal(20, &[V4]), internal(21, &[V4])]));
    router.set_routes("10.0.0.0/8", [(via(&[2]), 0)]);
    router.announce(20, "10.1.1.0/24", FAR, &[]);
    router.announce(21, "10.1.1.0/24", "10.1.1.2", &[]);
    assert_eq!(router.lab.statuses("10.1.1.0/24"), ["best", "lost: higher router id"]);
}

#[test]
fn nobody_draws_an_external_neighbours_traffic_by_announcing_its_next_hop() {
    let mut router = Router::new(tracking([external(2, &[V4]), external(10, &[V4])]));
    router.announce(2, P, "192.0.2.5", &[]);
    router.announce(10, "192.0.2.5/32", "192.0.2.10", &[]);
    assert_eq!(router.route(P), "via 192.0.2.5 dev eth0");
}

#[test]
fn next_hop_discards_only_under_a_host_route() {
    let next_hop = Edit::SetNextHop(NextHopChange::Address(FAR.parse().unwrap()));
    let peers =
        [with(external(2, &[V4]), |peer| peer.import = editing(next_hop)), internal(20, &[V4])];
    let mut router = Router::new(tracking(peers));
    router.set_routes("10.1.1.0/24", [(BLACKHOLE, 0)]);
    router.announce(2, P, "192.0.2.2", &[]);
    assert_eq!(router.lab.statuses(P), [UNREACHABLE]);
    router.set_routes("10.1.1.1/32", [(BLACKHOLE, 0)]);
    assert_eq!(router.route(P), "blackhole");
    router.lab.expect(20, &[P]);
}

#[test]
fn loopback_lost_under_our_own_aggregate_moves_traffic_to_the_other_path() {
    let aggregate =
        with(Routes::unicast(net("10.1.0.0/16")), |it| it.kernel = Some(Discard::Unreachable));
    let mut router =
        Router::new(tracking([internal(20, &[V4]), internal(21, &[V4])]).with_routes(aggregate));
    router.set_routes("10.0.0.0/8", [(via(&[3]), 0)]);
    router.set_routes("10.1.1.1/32", [(via(&[2]), 1)]);
    router.set_routes("10.1.1.2/32", [(via(&[10]), 2)]);
    router.announce(20, P, FAR, &[]);
    router.announce(21, P, "10.1.1.2", &[]);
    assert_eq!(
        [router.route(P), router.route("10.1.0.0/16")],
        ["via 192.0.2.2 dev eth0", "unreachable"]
    );
    router.set_routes("10.1.1.1/32", []);
    assert_eq!((&*router.route(P), router.removals), ("via 192.0.2.10 dev eth1", 0));
}

#[test]
fn loopback_lost_inside_a_subnet_of_the_loopback_interface_moves_traffic_to_the_other_path() {
    let mut router = Router::new(tracking([internal(20, &[V6]), internal(21, &[V6])]));
    let lo = Interface::new("lo", vec![net("::1/128"), net("2001:db8:f::1/64")]).with_carrier(true);
    router.lab.command(Command::SetInterfaces(with(interfaces(&[]), |all| all.push(lo))));
    let over = |name: &str| Way::from(Leg::new(name, Some("fe80::2".parse().unwrap())));
    router.set_routes("2001:db8:f::/64", [(Leg::new("lo", None).into(), 256)]);
    router.set_routes("2001:db8:f::20/128", [(over("eth0"), 1)]);
    router.set_routes("2001:db8:f::21/128", [(over("eth1"), 2)]);
    router.announce(20, P6, "2001:db8:f::20", &[]);
    router.announce(21, P6, "2001:db8:f::21", &[]);
    assert_eq!(router.route(P6), "via fe80::2 dev eth0");
    router.set_routes("2001:db8:f::20/128", []);
    assert_eq!(router.route(P6), "via fe80::2 dev eth1");
}

#[test]
fn vpn_next_hops_are_tracked_only_on_request() {
    let mut router = Router::new(tracking([client(20, &[VPN4]), client(21, &[VPN4])]));
    router.lab.send(20, &vpn_route(1, P, &[targets(&[1])]));
    router.lab.expect(21, &["+"]);
    router.lab.reload(|config| config.track_vpn_next_hops = true);
    router.lab.expect(21, &["-65000:1"]);
    router.set_routes("192.0.2.99/32", [(via(&[2]), 0)]);
    router.lab.expect(21, &["+"]);
}

#[test]
fn link_local_next_hop_from_a_peer_on_no_link_does_not_hide_a_usable_path() {
    let mut router = Router::new(config([client(20, &[V6]), client(21, &[V6]), client(22, &[V6])]));
    router.announce(20, P6, "fe80::9", &[local_pref(200)]);
    router.announce(21, P6, "2001:db8:9::1", &[]);
    router.lab.expect(22, &["via 2001:db8:9::1"]);
    assert!(router.lab.statuses(P6)[1].contains("none of our links"));
}

#[test]
fn routes_that_resolve_through_each_other_are_refused_under_a_shorter_one_that_serves_others() {
    let mut router = Router::new(tracking([internal(20, &[V4])]));
    router.set_routes("10.0.0.0/8", [(via(&[2]), 0)]);
    for (text, next_hop) in
        [("10.1.0.0/16", "10.2.0.1"), ("10.2.0.0/16", "10.1.0.1"), (P, "10.2.0.7")]
    {
        router.announce(20, text, next_hop, &[]);
    }
    assert_eq!(
        ["10.1.0.0/16", "10.2.0.0/16", P].map(|text| router.route(text)),
        ["", "", "via 192.0.2.2 dev eth0"]
    );
}

#[test]
fn our_own_blackhole_host_route_discards_an_external_next_hop_on_the_subnet() {
    let mut router = Router::new(tracking([external(2, &[V4])]));
    router.announce(2, P, "192.0.2.6", &[]);
    let blackhole =
        with(Routes::unicast(net("192.0.2.6/32")), |it| it.kernel = Some(Discard::Blackhole));
    router.lab.command(Command::Announce(blackhole));
    assert_eq!(router.route(P), "blackhole");
}

#[test]
fn ipv6_path_that_the_host_cannot_use_does_not_hide_one_that_it_can() {
    let mut router = Router::new(tracking([external(2, &[V6]), external(10, &[V6])]));
    router.announce(10, P6, "2001:db8::a fe80::a", &[]);
    router.announce(2, P6, "::ffff:192.0.2.2", &[]);
    assert_eq!(router.lab.statuses(P6), ["best", UNREACHABLE]);
    router.announce(2, P6, "2001:db8::2 fe80::2", &[]);
    assert_eq!(router.route(P6), "via fe80::2 dev eth0, via fe80::a dev eth1");
    // IPv6 is turned off on the interface, and the IPv4 session stays.
    router
        .lab
        .command(Command::SetInterfaces(with(interfaces(&[]), |all| all[0].addresses.truncate(1))));
    assert_eq!(router.route(P6), "via fe80::a dev eth1");
}

#[test]
fn aigp_adds_the_metrics_of_the_routes_that_a_next_hop_resolves_through() {
    use crate::speaker::aigp::{aigp, enabled};

    let mut router = Router::new(tracking([external(2, &[V4]), internal(20, &[V4])].map(enabled)));
    router.set_routes("10.0.0.0/8", [(via(&[3]), 7)]);
    router.announce(20, "172.16.0.0/12", "10.0.0.1", &[aigp(20)]);
    router.lab.forget();
    router.announce(20, P, "172.16.0.1", &[aigp(100)]);
    router.lab.expect(2, &["AIGP 127"]);
    for (attributes, expected) in
        [(vec![aigp(0)], Some(107)), (vec![], None), (vec![aigp(1)], Some(108))]
    {
        router.announce(20, "172.16.0.0/12", "10.0.0.1", &attributes);
        let sent = router.lab.heard(2).into_iter().rfind(|line| line.contains(P)).unwrap();
        let metric = sent
            .split_once("AIGP ")
            .and_then(|(_, rest)| rest.split([' ', ',', ';', ']', ')']).next());
        assert_eq!(metric.map(|metric| metric.parse().unwrap()), expected, "{sent}");
    }
}

#[test]
fn our_blackhole_host_route_discards_nothing_once_it_has_lost() {
    let blackhole =
        with(Routes::unicast(net("192.0.2.6/32")), |it| it.kernel = Some(Discard::Blackhole));
    let preferred =
        with(external(10, &[V4]), |peer| peer.import = editing(Edit::SetLocalPref(200)));
    let mut router = Router::new(tracking([external(2, &[V4]), preferred]).with_routes(blackhole));
    router.announce(2, P, "192.0.2.6", &[]);
    assert_eq!(router.route(P), "blackhole");
    router.announce(10, "192.0.2.6/32", "192.0.2.10", &[]);
    assert_eq!(router.route(P), "via 192.0.2.6 dev eth0");
}

#[test]
fn subnet_of_a_loopback_interface_without_ipv6_resolves_nothing() {
    let mut router = Router::new(tracking([internal(20, &[V4])]));
    let lo = Interface::new("lo", vec![net("127.0.0.1/8"), net("10.1.1.9/24")]).with_carrier(true);
    router.lab.command(Command::SetInterfaces(with(interfaces(&[]), |all| all.push(lo))));
    router.set_routes("10.0.0.0/8", [(via(&[3]), 0)]);
    router.announce(20, P, FAR, &[]);
    assert_eq!(router.lab.statuses(P), [UNREACHABLE]);
}

#[test]
fn aggregate_discards_in_the_host_and_does_not_cut_off_the_route_that_it_depends_on() {
    let routes =
        with(Routes::unicast(net("10.1.0.0/16")), |it| it.kernel = Some(Discard::Blackhole));
    let config = tracking([internal(20, &[V4])]);
    let mut router =
        Router::new(with(config, |it| it.aggregates = vec![bgp_rib::Aggregate::new(routes)]));
    router.set_routes("10.0.0.0/8", [(via(&[3]), 0)]);
    router.announce(20, "10.1.9.0/24", FAR, &[]);
    let both = |router: &mut Router| [router.route("10.1.9.0/24"), router.route("10.1.0.0/16")];
    assert_eq!(both(&mut router), ["via 192.0.2.3 dev eth0", "blackhole"]);
    assert_eq!(router.removals, 0);
    router.set_routes("10.0.0.0/8", []);
    assert!(both(&mut router).iter().all(|route| route != "blackhole"));
    assert_eq!((router.lab.paths("10.1.0.0/16", None).len(), router.removals), (0, 2));
}
