//! Packets cross provider networks by our labels: RFC 4364 §4.3 and §10, RFC 4798 and RFC 8950.
//!
//! In each, the VPNs red and blue have the same two addresses, so only the labels keep them apart.

mod network;

use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::time::Duration;

use bgp_rib::sim::Fate;
use bgp_rib::{Command, HostRoute, Leg, Redistribution, Routes};
use bgp_wire::{Family, Label, Nlri};

use self::network::Ip::{V4, V6};
use self::network::{Ip, Network, Running};
use crate::speaker::octets::*;

const VPN: &[Family] = &[Family::IPV4_VPN];
const WEST: IpAddr = IpAddr::V4(Ipv4Addr::new(198, 51, 100, 1));
const EAST: IpAddr = IpAddr::V4(Ipv4Addr::new(203, 0, 113, 1));
/// From which customer, to which address, and the customer that must get it.
const FLOWS: [(u8, IpAddr, u8); 4] =
    [(11, EAST, 21), (12, EAST, 22), (21, WEST, 11), (22, WEST, 12)];

/// The red sites 11 and 21, and the blue sites 12 and 22.
fn add_sites(network: &mut Network, west: u8, east: u8) {
    for (first, edge, address) in [(11, west, WEST), (21, east, EAST)] {
        for (site, vrf) in [(first, "red"), (first + 1, "blue")] {
            network.customer(site, edge, address);
            network.attach(edge, site, vrf);
        }
    }
}

/// The edges 1 and 3, and between them a router that has no BGP.
fn one_as(core: Ip) -> Network {
    let mut network = Network::default();
    network.speakers(65000, &[1, 3]);
    network.core(core, &[1, 2, 3]);
    network.peer(core, 1, 3, VPN);
    add_sites(&mut network, 1, 3);
    network
}

/// The edges 1 and 6, the borders 3 and 4, and in each AS a router that has no BGP.
fn two_ases(inside: &[Family]) -> Network {
    let mut network = Network::default();
    for (asn, [edge, core, border]) in [(65001, [1, 2, 3]), (65002, [6, 5, 4])] {
        network.speakers(asn, &[edge, border]);
        network.core(V4, &[edge, core, border]);
        network.peer(V4, edge, border, inside);
    }
    add_sites(&mut network, 1, 6);
    network
}

fn option_b() -> Network {
    let mut network = two_ases(VPN);
    network.border(V4, 3, 4, VPN);
    [3, 4].into_iter().for_each(|border| network.next_hop_self(border));
    network
}

#[track_caller]
fn assert_every_flow_arrives(network: &Running) {
    for (from, to, host) in FLOWS {
        assert!(network.delivers(from, to, host), "{}", network.walk(from, to));
    }
}

fn last_fate(network: &Running, from: u8, to: IpAddr) -> Fate {
    network.sim.walk(network.node(from), to).hops().last().unwrap().fate
}

#[test]
fn two_vpns_with_the_same_prefix_stay_apart_inside_one_as() {
    let network = one_as(V4).run();
    assert_every_flow_arrives(&network);
    insta::assert_snapshot!(network.walk(11, EAST), @r"
    r11: bgp 203.0.113.1/32 via 10.1.11.1 dev e1: on to r1
      r1: vrf red: [] > [to 192.0.2.3, 301]: interior 192.0.2.3/32 via 10.1.2.2 dev e2 metric 20: on to r2
        r2: interior 192.0.2.3/32 via 10.2.3.3 dev e3 metric 10: on to r3
          r3: vrf red: [to 192.0.2.3, 301] > []: bgp 203.0.113.1/32 via 10.3.21.21 dev e21: on to r21
            r21: arrives
    ");
    let from_edge = network.sim.walk_in_vrf(network.node(1), "blue", EAST);
    assert!(from_edge.arrives_at(network.node(22)) && !from_edge.arrives_at(network.node(21)));
    assert_eq!(last_fate(&network, 1, EAST), Fate::NoRoute);
}

#[test]
fn ipv4_vpns_cross_an_ipv6_core() {
    let mut network = one_as(V6);
    for edge in [1, 3] {
        network.config(edge).peers[0].session.extended_next_hop = [Family::IPV4_VPN].into();
    }
    let network = network.run();
    assert_every_flow_arrives(&network);
    assert!(network.walk(12, EAST).contains("[to 2001:db8::3, 302]"));
}

#[test]
fn labeled_packet_needs_a_label_switched_path_across_a_router_without_bgp() {
    let mut network = one_as(V4).run();
    let (far, leg) = (V4.loopback(3), Leg::new("e2", Some(V4.on_link(2, 1).addr())));
    network.sim.set_routes(network.node(1), far.into(), [HostRoute::new(leg.into(), 0)]);
    assert!(network.delivers(1, far, 3));
    assert_eq!(last_fate(&network, 11, EAST), Fate::NoTunnel(far));
}

#[test]
fn option_a_joins_the_vrfs_of_two_borders_back_to_back() {
    let mut network = two_ases(VPN);
    // Each VPN has a link of its own, so blue's ends at another border.
    network.speakers(65002, &[7]);
    network.link(V4, 5, 7);
    network.host(5, |it| it.interior("e7", "core", 10));
    network.host(7, |it| it.interior("e5", "core", 10));
    network.core(V4, &[7]);
    network.peer(V4, 6, 7, VPN);
    for (border, vrf) in [(4, "red"), (7, "blue")] {
        network.border(V4, 3, border, &[Family::IPV4_UNICAST]);
        network.attach(3, border, vrf);
        network.attach(border, 3, vrf);
    }
    let network = network.run();
    assert_every_flow_arrives(&network);
    let walk = network.sim.walk(network.node(11), EAST);
    let crossing = walk.hops().iter().find(|hop| hop.node == network.node(4)).unwrap();
    assert!(crossing.received.is_empty() && crossing.vrf.as_deref() == Some("red"), "{walk}");
}

#[test]
fn option_b_swaps_the_vpn_label_at_each_border() {
    let mut network = option_b().run();
    assert_every_flow_arrives(&network);
    assert_eq!(network.label_depths(11, EAST), [0, 1, 1, 1, 1, 1, 0, 0]);
    // The label on the link between the borders is one that the far border has bound.
    let label = network.sim.walk(network.node(11), EAST).hops()[3].sent.stack[0];
    let far = network.sim.speaker(network.node(4)).labels(None, 9);
    let action = &far.iter().find(|binding| binding.label == label).unwrap().action;
    assert_eq!(action.to_string(), "swap to 601 via 192.0.2.6");

    let red = network.node(21);
    network.sim.command(red, Command::Withdraw(Routes::unicast(EAST.into()))).unwrap();
    network.sim.settle();
    assert!(network.delivers(12, EAST, 22) && last_fate(&network, 11, EAST) == Fate::NoRoute);
}

#[test]
fn option_c_reaches_the_far_edge_by_labeled_unicast() {
    let labeled = Family::IPV4_LABELED;
    let mut network = two_ases(&[labeled]);
    network.border(V4, 3, 4, &[labeled]);
    [3, 4].into_iter().for_each(|border| network.next_hop_self(border));
    network.peer(V4, 1, 6, VPN);
    for edge in [1, 6] {
        let own = Nlri::parse(labeled, &format!("{}/32 label 3", V4.loopback(edge))).unwrap();
        network.config(edge).routes.push(Routes::new(labeled, [own]));
    }
    let network = network.run();
    assert_every_flow_arrives(&network);
    // The borders swap the outer label, and have neither VPN routes nor their labels.
    assert_eq!(network.label_depths(11, EAST), [0, 2, 2, 2, 1, 1, 0, 0]);
    assert!(network.sim.routes(network.node(3)).iter().all(|route| route.family == labeled));
}

#[test]
fn ipv6_crosses_an_ipv4_core_with_6pe() {
    let (plain, labeled) = (Family::IPV6_UNICAST, Family::IPV6_LABELED);
    let [west, east] = ["2001:db8:a::1", "2001:db8:b::1"].map(|it| it.parse().unwrap());
    let mut network = Network::default();
    network.speakers(65000, &[1, 3]);
    network.core(V4, &[1, 2, 3]);
    network.peer(V4, 1, 3, &[labeled]);
    // RFC 4798 §3 allows IPv6 explicit null, or any other label.
    for (site, edge, address, label) in [(11, 1, west, 2), (21, 3, east, 600)] {
        network.customer(site, edge, address);
        let mut into_core = Redistribution::new(plain, labeled);
        into_core.label = Label::new(label).unwrap();
        network.config(edge).redistribute = vec![into_core, Redistribution::new(labeled, plain)];
    }
    let network = network.run();
    assert!(network.delivers(21, west, 11), "{}", network.walk(21, west));
    insta::assert_snapshot!(network.walk(11, east), @r"
    r11: bgp 2001:db8:b::1/128 via 2001:db8:1:11::1 dev e1: on to r1
      r1: [] > [to 192.0.2.3, 600]: interior 192.0.2.3/32 via 10.1.2.2 dev e2 metric 20: on to r2
        r2: interior 192.0.2.3/32 via 10.2.3.3 dev e3 metric 10: on to r3
          r3: [to 192.0.2.3, 600] > []: bgp 2001:db8:b::1/128 via 2001:db8:3:21::21 dev e21: on to r21
            r21: arrives
    ");
}

/// Restarts border 3 of option B, and says whether each flow arrived after every event on the way. Its
/// labels were bound in another order than the one in which a restart would bind them.
fn flows_survive_restart(has_state_file: bool, stop: fn(&mut Running)) -> bool {
    let mut network = option_b();
    if has_state_file {
        network.host(3, |it| it.with_state_file());
    }
    let mut network = network.run();
    let (site, routes) = (network.node(11), Routes::unicast(WEST.into()));
    for command in [Command::Withdraw(routes.clone()), Command::Announce(routes)] {
        network.sim.command(site, command).unwrap();
        network.sim.settle();
    }
    assert_every_flow_arrives(&network);

    stop(&mut network);
    network.sim.run_for(Duration::from_secs(3));
    let (border, end) = (network.node(3), network.sim.now() + Duration::from_secs(30));
    network.sim.restart(border);
    network.sim.command(border, Command::restarted([Family::IPV4_VPN].into())).unwrap();
    let mut all_arrived = true;
    while network.sim.now() < end && network.sim.step() {
        all_arrived &= FLOWS.iter().all(|&(from, to, host)| network.delivers(from, to, host));
    }
    assert_eq!(network.sim.speaker(border).labels(None, 9).len(), 4);
    assert_every_flow_arrives(&network);
    all_arrived
}

#[test]
fn packets_keep_arriving_through_a_borders_restart_only_with_a_state_file() {
    let crash = |network: &mut Running| network.sim.crash(network.node(3));
    let stop = |network: &mut Running| {
        network.sim.command(network.node(3), Command::StopForRestart).unwrap();
    };
    assert!(flows_survive_restart(true, crash));
    assert!(flows_survive_restart(true, stop));
    assert!(!flows_survive_restart(false, crash));
}

/// Router 2 plays a reflector that makes edge 3 the next hop of a red route, and keeps the label of
/// whichever router it had the route from.
#[test]
fn walk_catches_a_next_hop_that_is_paired_with_another_routers_label() {
    let (mut network, other) = (one_as(V4), IpAddr::from([203, 0, 113, 9]));
    let mut reflector = network.config(1).peers[0].clone();
    (reflector.address, reflector.session.passive) = (V4.on_link(2, 1).addr().into(), true);
    reflector.transport.local_address = None;
    network.config(1).peers.push(reflector);
    network.host(22, |it| it.loopback(other));
    network.config(22).routes.push(Routes::unicast(other.into()));
    let mut network = network.run();

    let offers = [capability(1, &hex("0001 00 80")), capability(65, &65000u32.to_be_bytes())];
    let (script, edge) = (network.node(2), SocketAddr::new(V4.on_link(1, 2).addr(), 179));
    let socket = network.sim.open_session(script, edge, &open(65000, [192, 0, 2, 2], &offers));
    let announce = |network: &mut Running, label: u32| {
        let label = &(label << 4 | 1).to_be_bytes()[1..];
        let nlri = prefix_after(&[label, &hex("0000 0009 00000001")].concat(), "203.0.113.9/32");
        let attributes = path(&[], &[attribute(0xc0, 16, &hex("0002 fde8 00000001"))]);
        let next_hop = hex("0000000000000000 c0000203");
        network.sim.send(socket, &reach(Family::IPV4_VPN, &next_hop, &nlri, &attributes));
        network.sim.settle();
        last_fate(network, 11, other)
    };
    assert_eq!(announce(&mut network, 777), Fate::UnknownLabel(Label::new(777).unwrap()));
    // At edge 3 this one stands for blue, which does have the address.
    assert_eq!(announce(&mut network, 302), Fate::WrongVrf);
    insta::assert_snapshot!(network.walk(11, other), @r"
    r11: bgp 203.0.113.9/32 via 10.1.11.1 dev e1: on to r1
      r1: vrf red: [] > [to 192.0.2.3, 302]: interior 192.0.2.3/32 via 10.1.2.2 dev e2 metric 20: on to r2
        r2: interior 192.0.2.3/32 via 10.2.3.3 dev e3 metric 10: on to r3
          r3: vrf blue: [to 192.0.2.3, 302] > []: the label leads into another VPN
    ");
    network.sim.join_vrfs("blue", "red");
    assert!(network.delivers(11, other, 22));
}
