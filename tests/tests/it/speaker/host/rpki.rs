//! Origin validation in the policies between the speaker and its host.

use bgp_rib::{HostRedistribution, HostSource};

use super::super::rpki::{rejecting_invalid, validating};
use super::*;

#[test]
fn invalid_route_leaves_the_hosts_table() {
    let config = with(config([external(2, &[V4])]), |it| it.kernel_export = rejecting_invalid());
    let mut router = Router::new(validating(config));
    router.announce(2, P, "192.0.2.2", &[]);
    let installed = router.route(P);
    assert!(installed.contains("192.0.2.2"));
    router.lab.supply(&["203.0.113.0/24 AS8"]);
    assert_eq!(router.route(P), "");
    router.lab.supply(&["203.0.113.0/24 AS65002"]);
    assert_eq!(router.route(P), installed);
}

#[test]
fn hosts_routes_are_originated_only_while_they_are_not_invalid() {
    let rule = |from| with(HostRedistribution::new(from), |rule| rule.policy = rejecting_invalid());
    let rules = [HostSource::Connected, HostSource::Kernel].map(rule).into();
    let mut router = Router::new(validating(with(config([]), |it| it.redistribute_host = rules)));
    router.set_routes(P, [(via(&[2]), 0)]);
    let originated =
        |router: &Router| [P, "192.0.2.8/29"].map(|it| router.lab.paths(it, None).len());
    router.lab.supply(&["203.0.0.0/16 AS8"]);
    assert_eq!(originated(&router), [0, 1]);
    router.lab.supply(&["192.0.2.0/24 AS8"]);
    assert_eq!(originated(&router), [1, 0]);
    router.lab.reload(|config| config.rpki = None);
    assert_eq!(originated(&router), [1, 1]);
}
