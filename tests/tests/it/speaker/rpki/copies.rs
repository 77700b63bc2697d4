//! The conditions in the policies of VRFs and of redistribution.

use bgp_rib::Redistribution;
use bgp_wire::Family;

use super::super::vpn::{vpn_route, vrf};
use super::*;

#[test]
fn policies_of_a_vrf_follow_the_records() {
    let site = with(external(3, &[V4]), |peer| peer.vrf = Some("red".to_owned()));
    let red = with(vrf("red", 1), |vrf| {
        (vrf.import, vrf.export) = (rejecting_invalid(), rejecting_invalid())
    });
    let config = with(config([internal(2, &[VPN4]), site]), |config| config.vrfs = vec![red]);
    let mut lab = Lab::up(validating(config));
    lab.send(2, &vpn_route(9, P, &[targets(&[1])]));
    lab.announce(3, Q, &path(&[65003], &[]));
    lab.forget();
    lab.supply(&["203.0.113.0/24 AS8", "198.51.100.0/24 AS8"]);
    lab.expect(2, &["ipv4-vpn - && 198.51.100.0/24"]);
    lab.expect(3, &["-203.0.113.0/24"]);
    lab.supply(&["203.0.113.0/24 AS65000", "198.51.100.0/24 AS65003"]);
    lab.expect(2, &["ipv4-vpn + && 198.51.100.0/24"]);
    lab.expect(3, &["+203.0.113.0/24"]);
}

#[test]
fn redistribution_follows_the_records() {
    let to = Family::IPV4_MULTICAST;
    let rule = with(Redistribution::new(V4, to), |rule| rule.policy = rejecting_invalid());
    let config = with(config([internal(2, &[to])]), |config| config.redistribute = vec![rule]);
    let mut lab = Lab::up(validating(config.with_routes(routes(V4, P))));
    lab.supply(&["203.0.113.0/24 AS8"]);
    lab.supply(&["203.0.113.0/24 AS65000"]);
    lab.expect(2, &["-203.0.113.0/24", "+203.0.113.0/24"]);
}
