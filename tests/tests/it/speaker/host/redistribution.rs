//! Originating the host's own routes.

use bgp_rib::policy::Edit;
use bgp_rib::{Discard, HostRedistribution, HostSource, RouteQuery};
use bgp_wire::Family;

use super::*;

fn redistributing(rules: impl IntoIterator<Item = HostRedistribution>) -> Router {
    Router::new(with(config([internal(20, &[V4])]), |it| {
        it.redistribute_host = rules.into_iter().collect()
    }))
}

fn originated(router: &Router) -> Vec<String> {
    let routes = router.lab.speaker().routes(&RouteQuery::default()).unwrap();
    routes
        .iter()
        .map(|route| format!("{} {} {:?}", route.family, route.nlri, route.source))
        .collect()
}

#[test]
fn connected_routes_follow_their_interfaces() {
    let named = with(HostRedistribution::new(HostSource::Connected), |it| {
        it.interfaces = vec!["lo".into(), "*1".into()]
    });
    let mut router = redistributing([named]);
    assert_eq!(
        originated(&router),
        ["ipv4-unicast 192.0.2.8/29 Connected", "ipv6-unicast 2001:db8::8/125 Connected"]
    );
    let loopback = Interface::new("lo", ["127.0.0.1/8", "::1/128", "10.0.0.1/32"].map(net).into())
        .with_carrier(true);
    router
        .lab
        .command(Command::SetInterfaces(with(interfaces(&["eth1"]), |all| all.push(loopback))));
    assert_eq!(originated(&router), ["ipv4-unicast 10.0.0.1/32 Connected"]);
    let mut heard = router.lab.heard(20);
    heard.sort();
    assert!(
        heard[0].contains("+10.0.0.1/32 via 192.0.2.1 [ORIGIN incomplete")
            && heard[1].contains("-192.0.2.8/29"),
        "{heard:?}"
    );
    assert_eq!(router.route("10.0.0.1/32"), "", "the host has it already");
    router.lab.reload(|config| config.redistribute_host.clear());
    assert_eq!(originated(&router), [""; 0]);
}

#[test]
fn kernel_routes_are_originated_while_they_work_as_the_rule_leaves_them() {
    let rule = with(HostRedistribution::new(HostSource::Kernel), |it| {
        (it.to, it.policy) = (Some(Family::IPV4_MULTICAST), editing(Edit::SetMed(7)).unwrap());
    });
    let mut router = redistributing([rule]);
    router.set_routes(P, [(via(&[10]), 0)]);
    router.set_routes(Q, [(Way::Discard(Discard::Blackhole), 0)]);
    router.set_routes(P6, [(Way::Discard(Discard::Blackhole), 0)]);
    assert_eq!(originated(&router), [Q, P].map(|text| format!("ipv4-multicast {text} Kernel")));
    assert_eq!(router.lab.paths(P, None)[0].attributes.view().med(), Some(7));
    router.set_dead(&["eth1"]);
    router.set_routes(Q, []);
    assert_eq!(originated(&router), [""; 0]);
}

#[test]
fn restart_waits_for_the_hosts_routes_before_end_of_rib() {
    let rules = vec![HostRedistribution::new(HostSource::Kernel)];
    let mut lab = Lab::idle(with(config([internal(2, &[V4])]), |it| it.redistribute_host = rules));
    lab.command(Command::UpdateHost(Vec::new()));
    lab.command(Command::restarted([V4].into()));
    lab.connect(2, &[]);
    lab.expect(2, &[]);
    let route =
        HostChange::Routes(net(P), vec![HostRoute::new(Way::Discard(Discard::Blackhole), 0)]);
    lab.command(Command::UpdateHost(vec![route, HostChange::Complete]));
    lab.expect(2, &[P, "End-of-RIB"]);
}

#[test]
fn kernel_route_is_not_originated_while_its_interface_lacks_the_ipv6_that_it_needs() {
    let mut router = redistributing([HostRedistribution::new(HostSource::Kernel)]);
    router.set_routes(P, [(Leg::new("eth1", Some("fe80::2".parse().unwrap())).into(), 0)]);
    router.set_routes(P6, [(Leg::new("eth1", None).into(), 0)]);
    router.set_routes(Q, [(via(&[10]), 0)]);
    assert_eq!(originated(&router).len(), 3);
    let without_ipv6 = with(interfaces(&[]), |all| all[1].ipv6_disabled = true);
    router.lab.command(Command::SetInterfaces(without_ipv6));
    assert_eq!(originated(&router), [format!("ipv4-unicast {Q} Kernel")]);
}
