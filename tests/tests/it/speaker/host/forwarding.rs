//! Which routes the host's table is given.

use bgp_rib::policy::{Condition, Filter, PrefixSet, Rule, RulePolicy};
use bgp_rib::{Discard, Routes};

use super::*;

#[test]
fn connected_subnet_wins_while_it_has_carrier() {
    let mut router = Router::new(tracking([external(10, &[V4, V6])]));
    router.announce(10, "192.0.2.0/29", "192.0.2.10", &[]);
    router.announce(10, "2001:db8::/125", "2001:db8::a fe80::a", &[]);
    for (dead, ipv4, ipv6) in [
        (&[][..], "omitted: it is a connected subnet", "omitted: it is a connected subnet"),
        (&["eth0"], "via 192.0.2.10 dev eth1", "via fe80::a dev eth1"),
        (&[], "omitted: it is a connected subnet", "omitted: it is a connected subnet"),
    ] {
        router.set_dead(dead);
        assert_eq!([router.route("192.0.2.0/29"), router.route("2001:db8::/125")], [ipv4, ipv6]);
    }
}

#[test]
fn longer_route_is_installed_unless_it_captures_its_gateway_or_a_peer() {
    let mut router = Router::new(tracking([external(2, &[V4])]));
    for (text, next_hop, expected) in [
        ("192.0.2.6/32", "192.0.2.2", "via 192.0.2.2 dev eth0"),
        ("192.0.2.0/24", "192.0.2.2", "via 192.0.2.2 dev eth0"),
        ("192.0.2.4/31", "192.0.2.5", "omitted: it would capture its own gateway 192.0.2.5"),
        (
            "192.0.2.2/31",
            "192.0.2.5",
            "omitted: it would capture the directly connected peer 192.0.2.2",
        ),
    ] {
        router.announce(2, text, next_hop, &[]);
        assert_eq!(router.route(text), expected);
    }
    router.lab.command(Command::add_peer(external(6, &[V4])));
    assert!(router.route("192.0.2.6/32").contains("connected peer 192.0.2.6"));
    router.lab.command(Command::remove_peer(ip(6).into()));
    assert_eq!(router.route("192.0.2.6/32"), "via 192.0.2.2 dev eth0");
}

#[test]
fn equal_paths_are_shown_in_use_up_to_the_most() {
    let mut router = Router::new(tracking([2, 3, 4, 5, 6].map(|n| external(n, &[V4]))));
    (2..=6).for_each(|n| router.announce(n, P, &ip(n).to_string(), &[]));
    assert_eq!(router.route(P).matches("via").count(), 4);
    let in_use: Vec<_> = router.lab.paths(P, None).iter().map(|path| path.multipath).collect();
    assert_eq!(in_use, [false, true, true, true, false]);
}

#[test]
fn export_policy_chooses_learned_routes_and_leaves_our_discard_routes() {
    let aggregate =
        with(Routes::unicast(net("10.0.0.0/8")), |it| it.kernel = Some(Discard::Blackhole));
    let mut router = Router::new(tracking([external(2, &[V4])]).with_routes(aggregate));
    [P, Q].into_iter().for_each(|text| router.announce(2, text, "192.0.2.2", &[]));
    router.read_feed();
    let only: PrefixSet = [Q.parse().unwrap()].into_iter().collect();
    let rule = Rule::accept().when(Condition::Prefix(vec![only.into()]));
    router.lab.reload(|it| it.kernel_export = RulePolicy::rejecting("only").with_rule(rule).into());
    assert_eq!(
        [P, Q, "10.0.0.0/8"].map(|text| router.route(text)),
        ["", "via 192.0.2.2 dev eth0", "blackhole"]
    );
    let changes =
        router.lab.reload(|it| (it.kernel_export, it.routes[0].kernel) = (Filter::Accept, None));
    assert_eq!(changes, ["change kernel.export", "announce 1 route(s)"]);
    assert_eq!([P, "10.0.0.0/8"].map(|text| router.route(text)), ["via 192.0.2.2 dev eth0", ""]);
}

#[test]
fn route_that_cannot_be_forwarded_by_says_why() {
    let mut router = Router::new(config([internal(20, &[V4, V6])]));
    router.announce(20, P, "10.1.1.1", &[]);
    router.announce(20, P6, "::ffff:192.0.2.2", &[]);
    assert_eq!(router.lab.statuses(P), ["best"]);
    assert_eq!(router.route(P), "omitted: its next hop does not resolve");
    assert_eq!(router.route(P6), "omitted: its next hop resolves to no IPv6 gateway");
    router.set_routes("10.0.0.0/8", [(via(&[2]), 0)]);
    assert_eq!(router.route(P), "via 192.0.2.2 dev eth0");
}

#[test]
fn route_that_moves_to_a_new_next_hop_never_leaves_the_table_or_the_peers() {
    let mut router = Router::new(tracking([client(20, &[V4]), client(21, &[V4])]));
    router.set_routes("10.0.0.0/8", [(via(&[2]), 0)]);
    let texts: Vec<_> = (0..200).map(|n| format!("172.16.{n}.0/24")).collect();
    for round in 1..=2 {
        let moved = texts.iter().enumerate();
        let moved = moved.flat_map(|(n, text)| {
            classic(&prefix(text), &format!("10.{round}.0.{n}"), &path(&[], &[]))
        });
        router.lab.sim.send(router.lab.socket(20), &moved.collect::<Octets>());
        // The driver reads the feed between any two steps of the speaker.
        while router
            .lab
            .speaker()
            .next_hops()
            .iter()
            .filter(|it| {
                it.way.is_some() && it.address.to_string().starts_with(&format!("10.{round}."))
            })
            .count()
            < 200
        {
            router.lab.sim.step();
            router.read_feed();
        }
        router.lab.wait(1);
        router.read_feed();
    }
    assert_eq!((router.table.len(), router.removals), (200, 0));
    assert!(router.lab.heard(21).iter().all(|line| !line.contains("-172")));
}

#[test]
fn route_captures_its_gateway_once_a_shorter_subnet_holds_that() {
    let mut router = Router::new(tracking([internal(20, &[V4])]));
    let gateway = Leg::new("eth0", Some("10.0.1.9".parse().unwrap()));
    router.set_routes("172.16.0.1/32", [(gateway.into(), 0)]);
    router.announce(20, "10.0.1.0/24", "172.16.0.1", &[]);
    for exists in [false, true, false] {
        let routes = exists.then(|| HostRoute::connected("eth0")).into_iter().collect();
        router
            .lab
            .command(Command::UpdateHost(vec![HostChange::Routes(net("10.0.0.0/16"), routes)]));
        assert_eq!(router.route("10.0.1.0/24").contains("capture its own gateway"), exists);
    }
}

#[test]
fn route_captures_its_gateway_only_while_no_longer_subnet_holds_that() {
    let mut router = Router::new(tracking([internal(20, &[V4])]));
    let connected = |text, exists: bool| {
        let routes = exists.then(|| HostRoute::connected("eth0")).into_iter().collect();
        Command::UpdateHost(vec![HostChange::Routes(net(text), routes)])
    };
    router.lab.command(connected("10.0.0.0/16", true));
    router.announce(20, "10.0.1.0/25", "10.0.1.9", &[]);
    for exists in [true, false, true] {
        router.lab.command(connected("10.0.1.0/28", exists));
        assert_eq!(router.route("10.0.1.0/25") == "via 10.0.1.9 dev eth0", exists);
    }
}

#[test]
fn no_path_is_shown_in_use_for_a_route_that_is_not_installed() {
    let (mut router, subnet) =
        (Router::new(tracking([2, 3].map(|n| external(n, &[V4])))), "192.0.2.8/29");
    (2..=3).for_each(|n| router.announce(n, subnet, &ip(n).to_string(), &[]));
    assert!(router.route(subnet).starts_with("omitted"));
    assert!(router.lab.paths(subnet, None).iter().all(|path| !path.multipath));
}
