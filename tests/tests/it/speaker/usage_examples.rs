//! The three usage examples of RFC 8950 §6, with real speakers: two edges and a reflector on a
//! core that has no IPv4 address.

use bgp_rib::sim::{Host, Sim};
use bgp_rib::{PeerConfig, Routes, VrfConfig};
use bgp_wire::Family;

use super::lab::*;
use super::vpn::vrf;

/// The first edge originates `routes`. Returns what is said on the wire, and the second's table.
fn across_the_core(family: Family, vrfs: Vec<VrfConfig>, routes: Routes) -> String {
    let link = |n, peer: PeerConfig| {
        with(peer, |peer| {
            (peer.address, peer.session.extended_next_hop) = (ip6(n).into(), [family].into());
            peer.session.passive = n != 1;
        })
    };
    let mut sim = Sim::new(1);
    let reflector = config([2, 3].map(|n| link(n, client(n, &[family]))));
    sim.add_speaker(Host::new("reflector").address(ip6(1)), reflector).unwrap();
    let [_, last] = [(2, vec![routes]), (3, vec![])].map(|(n, routes)| {
        let mut edge = config([link(1, internal(1, &[family]))]);
        (edge.router_id, edge.routes, edge.vrfs) = ([10, 0, 0, n].into(), routes, vrfs.clone());
        sim.add_speaker(Host::new(format!("edge{n}")).address(ip6(n)), edge).unwrap()
    });
    sim.settle();
    format!("{}\n{}", sim.transcript().without_times(), sim.table(last))
}

fn in_red(family: Family) -> Routes {
    with(routes(family, P), |routes| routes.vrf = Some("red".to_owned()))
}

#[test]
fn ipv4_crosses_an_ipv6_core() {
    insta::assert_snapshot!(across_the_core(V4, Vec::new(), routes(V4, P)));
}

#[test]
fn ipv4_vpn_unicast_crosses_an_ipv6_core() {
    insta::assert_snapshot!(across_the_core(VPN4, vec![vrf("red", 1)], in_red(V4)));
}

#[test]
fn ipv4_vpn_multicast_crosses_an_ipv6_core() {
    let red = with(vrf("red", 1), |vrf| vrf.families = [Family::IPV4_MULTICAST].into());
    insta::assert_snapshot!(across_the_core(
        Family::IPV4_VPN_MULTICAST,
        vec![red],
        in_red(Family::IPV4_MULTICAST)
    ));
}
