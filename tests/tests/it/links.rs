//! The simulator with links: its forwarding tables, its walks and its faults do what they say.

use std::net::{IpAddr, Ipv4Addr};
use std::time::Duration;

use bgp_fsm::{GracefulRestart, RemoteAsn};
use bgp_rib::policy::Filter;
use bgp_rib::sim::{Cut, DialError, Fate, Host, NodeId, Protocol, Sim};
use bgp_rib::{Command, Config, Discard, Event, HostRoute, Leg, PeerConfig, Routes, Way};
use bgp_wire::{Asn, Family};
use ipnet::IpNet;

const SECOND: Duration = Duration::from_secs(1);

fn ip(text: &str) -> IpAddr {
    text.parse().unwrap()
}

fn net(text: &str) -> IpNet {
    text.parse().unwrap()
}

/// Host `rN` with the loopback 192.0.2.N, and with 10.0.L.N/24 on each link `eL`.
fn host(id: u8, links: &[u8]) -> Host {
    let host = Host::new(format!("r{id}")).loopback(loopback(id));
    links.iter().fold(host, |host, link| {
        let name = format!("e{link}");
        host.interface(&name, &name, [net(&format!("10.0.{link}.{id}/24"))])
    })
}

fn loopback(id: u8) -> IpAddr {
    IpAddr::from([192, 0, 2, id])
}

/// A speaker in an AS of its own that announces its loopback, and has one peer.
fn config(id: u8, peer: &str) -> Config {
    let mut peer = PeerConfig::new(ip(peer), RemoteAsn::External);
    (peer.import, peer.export) = (Some(Filter::Accept), Some(Filter::Accept));
    peer.session.graceful_restart = Some(GracefulRestart::default());
    let config = Config::new(Asn(65000 + u32::from(id)), Ipv4Addr::new(192, 0, 2, id));
    config.with_peer(peer).with_routes(Routes::unicast(loopback(id).into()))
}

/// r1 and r2 peer on e1.
fn pair() -> (Sim, NodeId, NodeId) {
    let mut sim = Sim::with_links(1);
    let r1 = sim.add_speaker(host(1, &[1]), config(1, "10.0.1.2")).unwrap();
    let r2 = sim.add_speaker(host(2, &[1]), config(2, "10.0.1.1")).unwrap();
    sim.settle();
    assert_eq!(installed(&sim, r1), ["192.0.2.2/32"]);
    (sim, r1, r2)
}

/// r1 reaches r4 by way of r2 and of r3 at a cost of 20, and directly at a cost of 30.
fn diamond() -> (Sim, [NodeId; 4]) {
    let mut sim = Sim::with_links(1);
    let hosts: [(u8, &[u8]); 4] = [(1, &[1, 2, 5]), (2, &[1, 3]), (3, &[2, 4]), (4, &[3, 4, 5])];
    let nodes = hosts.map(|(id, links)| {
        let host = links.iter().fold(host(id, links).interior("lo", "core", 0), |host, link| {
            host.interior(&format!("e{link}"), "core", if *link == 5 { 30 } else { 10 })
        });
        sim.add_script(host)
    });
    (sim, nodes)
}

fn via(interface: &str, gateway: &str) -> HostRoute {
    HostRoute::new(Leg::new(interface, Some(ip(gateway))).into(), 0)
}

fn installed(sim: &Sim, node: NodeId) -> Vec<String> {
    let routes = sim.forwarding_table(node).into_iter();
    routes.filter(|route| route.protocol == Protocol::Bgp).map(|it| it.prefix.to_string()).collect()
}

/// How the last branch of a walk ends.
fn fate(sim: &Sim, from: NodeId, to: IpAddr) -> Fate {
    sim.walk(from, to).hops().last().unwrap().fate
}

fn has_lost_session(sim: &Sim, node: NodeId) -> bool {
    sim.events(node).any(|event| matches!(event, Event::SessionDown { .. }))
}

#[test]
fn interior_routes_take_every_shortest_path_and_follow_cuts() {
    let (mut sim, [r1, r2, r3, _]) = diamond();
    insta::assert_snapshot!(sim.walk(r1, loopback(4)), @r"
    r1: interior 192.0.2.4/32 via 10.0.1.2 dev e1 metric 20: on to r2
      r2: interior 192.0.2.4/32 via 10.0.3.4 dev e3 metric 10: on to r4
        r4: arrives
    r1: interior 192.0.2.4/32 via 10.0.2.3 dev e2 metric 20: on to r3
      r3: interior 192.0.2.4/32 via 10.0.4.4 dev e4 metric 10: on to r4
    ");
    assert!(sim.walk(r1, loopback(4)).arrives());
    sim.cut_link(r2, "e3", Cut::Silent);
    sim.cut_link(r3, "e2", Cut::CarrierLost);
    insta::assert_snapshot!(sim.walk(r1, loopback(4)), @r"
    r1: interior 192.0.2.4/32 via 10.0.5.4 dev e5 metric 30: on to r4
      r4: arrives
    ");
}

#[test]
fn hosts_of_different_domains_are_no_interior_neighbours() {
    let mut sim = Sim::with_links(1);
    let [r1, ..] = [(1, "a"), (2, "a"), (3, "b")].map(|(id, domain)| {
        sim.add_script(host(id, &[1]).interior("lo", domain, 0).interior("e1", domain, 1))
    });
    assert_eq!([2, 3].map(|id| fate(&sim, r1, loopback(id))), [Fate::Arrived, Fate::NoRoute]);
}

#[test]
fn walk_says_why_each_branch_ends() {
    let (mut sim, [r1, r2, r3, r4]) = diamond();
    let (prefix, to) = (net("203.0.113.1/32"), ip("203.0.113.1"));
    let legs = [("e1", "10.0.1.2"), ("e1", "10.0.1.9"), ("e2", "10.0.2.3"), ("e5", "10.0.5.4")];
    let legs = legs.map(|(interface, gateway)| Leg::new(interface, Some(ip(gateway))));
    sim.set_routes(r1, prefix, [HostRoute::new(Way::Legs(legs.into()), 0)]);
    sim.set_routes(r2, prefix, [via("e1", "10.0.1.1")]);
    sim.set_routes(r3, net("203.0.0.0/16"), [HostRoute::new(Way::Discard(Discard::Blackhole), 0)]);
    insta::assert_snapshot!(sim.walk(r1, to), @r"
    r1: static 203.0.113.1/32 via 10.0.1.2 dev e1: on to r2
      r2: static 203.0.113.1/32 via 10.0.1.1 dev e1: loops back to r1
    r1: static 203.0.113.1/32 via 10.0.1.9 dev e1: no neighbour answers for 10.0.1.9
    r1: static 203.0.113.1/32 via 10.0.2.3 dev e2: on to r3
      r3: static 203.0.0.0/16 blackhole: discarded
    r1: static 203.0.113.1/32 via 10.0.5.4 dev e5: on to r4
      r4: no route
    ");
    // One branch that arrives is not enough.
    sim.add_address(r4, "lo", to.into());
    assert!(sim.walk(r1, to).hops().iter().any(|hop| hop.fate == Fate::Arrived));
    assert!(!sim.walk(r1, to).arrives());
}

#[test]
fn static_route_gives_way_when_it_loses_its_carrier_or_its_subnet() {
    let (mut sim, [r1, r2, r3, _]) = diamond();
    sim.set_routes(r1, net("0.0.0.0/0"), [via("e1", "10.0.1.2"), via("e2", "10.0.2.3")]);
    let first_hop = |sim: &Sim| sim.walk(r1, ip("203.0.113.1")).hops()[0].fate;
    assert_eq!(first_hop(&sim), Fate::Forwarded(r2));
    sim.cut_link(r2, "e1", Cut::Silent);
    assert_eq!(first_hop(&sim), Fate::LinkCut);
    sim.cut_link(r2, "e1", Cut::CarrierLost);
    assert_eq!(first_hop(&sim), Fate::Forwarded(r3));
    sim.restore_link(r2, "e1");
    assert_eq!(first_hop(&sim), Fate::Forwarded(r2));
    sim.remove_address(r1, "e1", net("10.0.1.1/24"));
    assert_eq!(first_hop(&sim), Fate::Forwarded(r3));
    sim.set_routes(r1, net("0.0.0.0/0"), []);
    assert_eq!(first_hop(&sim), Fate::NoRoute);
}

#[test]
fn far_end_loses_its_carrier_too_unless_a_switch_is_between() {
    for has_switch in [false, true] {
        let (mut sim, r1, r2) = pair();
        if has_switch {
            sim.add_script(host(3, &[1]));
        }
        sim.cut_link(r1, "e1", Cut::CarrierLost);
        sim.run_for(SECOND);
        assert_eq!([r1, r2].map(|node| has_lost_session(&sim, node)), [true, !has_switch]);
    }
}

#[test]
fn segments_wait_for_a_way() {
    let (mut sim, r1, r2) = pair();
    sim.cut_link(r1, "e1", Cut::Silent);
    sim.command(r2, Command::Announce(Routes::unicast(net("203.0.113.0/24")))).unwrap();
    sim.run_for(20 * SECOND);
    assert_eq!(installed(&sim, r1), ["192.0.2.2/32"]);
    sim.restore_link(r1, "e1");
    sim.run_for(SECOND);
    assert_eq!(installed(&sim, r1), ["192.0.2.2/32", "203.0.113.0/24"]);
    assert!(!has_lost_session(&sim, r1));
}

#[test]
fn session_needs_a_way_in_both_directions_and_a_ttl_that_lasts() {
    let mut sim = Sim::with_links(1);
    let r1 = sim.add_speaker(host(1, &[1]), config(1, "10.0.2.3")).unwrap();
    sim.add_script(host(2, &[1, 2]));
    let r3 = sim.add_speaker(host(3, &[2]), config(3, "10.0.1.1")).unwrap();
    let allow_hops = |sim: &mut Sim, hops| {
        for node in [r1, r3] {
            sim.reconfigure(node, |config| config.peers[0].transport.multihop = hops).unwrap();
        }
    };
    let connects = |sim: &mut Sim| {
        sim.run_for(200 * SECOND);
        !sim.sockets(r1, r3).is_empty()
    };
    allow_hops(&mut sim, Some(2));
    sim.set_routes(r1, net("10.0.2.0/24"), [via("e1", "10.0.1.2")]);
    assert!(!connects(&mut sim));
    let errors: Vec<_> = sim.dial_errors().map(|(.., error)| error.clone()).collect();
    assert_eq!(errors, ["10.0.2.3", "10.0.1.1"].map(|to| DialError::NoWay(ip(to))));

    sim.set_routes(r3, net("10.0.1.0/24"), [via("e2", "10.0.2.2")]);
    assert!(connects(&mut sim));
    allow_hops(&mut sim, None);
    assert!(!connects(&mut sim));
}

#[test]
fn dial_for_a_dead_link_leaves_the_session_on_a_parallel_one_alone() {
    for fast_failover in [true, false] {
        let mut sim = Sim::with_links(1);
        let [r1, r2] = [(1, 2), (2, 1)].map(|(id, other)| {
            let [mut own, second] = [1, 2].map(|link| config(id, &format!("10.0.{link}.{other}")));
            own.peers.extend(second.peers);
            own.peers.iter_mut().for_each(|peer| peer.fast_failover = fast_failover);
            sim.add_speaker(host(id, &[1, 2]), own).unwrap()
        });
        sim.set_routes(r1, net("0.0.0.0/0"), [via("e1", "10.0.1.2")]);
        sim.settle();
        let mut healthy = sim.sockets(r1, r2);
        healthy.retain(|socket| sim.endpoints(*socket).remote.ip() == ip("10.0.1.2"));
        sim.cut_link(r1, "e2", Cut::CarrierLost);
        sim.run_for(300 * SECOND);
        assert!(sim.is_open(healthy[0]), "{}", sim.transcript().with_events());
    }
}

#[test]
fn dial_finds_an_address_that_has_moved() {
    let (mut sim, r1, r2) = pair();
    let r3 = sim.add_speaker(host(3, &[1]), config(3, "10.0.1.1")).unwrap();
    sim.remove_address(r2, "e1", net("10.0.1.2/24"));
    assert_eq!(fate(&sim, r1, loopback(2)), Fate::NoNeighbor(ip("10.0.1.2")));
    sim.add_address(r3, "e1", net("10.0.1.2/24"));
    sim.run_for(300 * SECOND);
    assert_eq!(installed(&sim, r1), ["192.0.2.3/32"]);
}

#[test]
fn table_outlives_its_speaker_and_is_swept_when_the_next_has_heard_all() {
    for crashes in [false, true] {
        let (mut sim, r1, r2) = pair();
        let brief = Routes::unicast(net("203.0.113.0/24"));
        sim.command(r2, Command::Announce(brief.clone())).unwrap();
        sim.settle();
        match crashes {
            true => sim.crash(r1),
            false => drop(sim.command(r1, Command::StopForRestart).unwrap()),
        }
        sim.command(r2, Command::Withdraw(brief)).unwrap();
        sim.cut(r1, r2);
        sim.restart(r1);
        sim.command(r1, Command::restarted([Family::IPV4_UNICAST].into())).unwrap();
        sim.run_for(10 * SECOND);
        assert_eq!(installed(&sim, r1), ["192.0.2.2/32", "203.0.113.0/24"]);
        sim.heal(r1, r2);
        sim.settle();
        assert_eq!(installed(&sim, r1), ["192.0.2.2/32"]);
    }
}

#[test]
fn table_is_emptied_by_a_cold_start_a_shutdown_and_a_loss_of_power() {
    let ends: [fn(&mut Sim, NodeId); 3] = [
        Sim::restart,
        |sim, node| drop(sim.command(node, Command::shutdown(None)).unwrap()),
        Sim::power_off,
    ];
    for end in ends {
        let (mut sim, r1, r2) = pair();
        sim.cut(r1, r2);
        end(&mut sim, r1);
        sim.run_for(SECOND);
        assert_eq!(installed(&sim, r1), [""; 0]);
    }
}

#[test]
fn host_without_power_forwards_nothing() {
    let (mut sim, r1, r2) = pair();
    sim.power_off(r2);
    assert_eq!([r1, r2].map(|from| fate(&sim, from, loopback(2))), [Fate::NoPower(r2); 2]);
    assert!(sim.walk(r1, loopback(2)).to_string().ends_with("r2 has no power\n"));
}

#[test]
#[should_panic = "make it with Sim::with_links"]
fn walk_needs_a_simulation_with_links() {
    let mut sim = Sim::new(1);
    let r1 = sim.add_script(host(1, &[1]));
    sim.walk(r1, loopback(1));
}
