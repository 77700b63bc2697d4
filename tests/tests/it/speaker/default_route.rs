//! The default route that a peer is sent, and that is in no table.

use std::time::Duration;

use bgp_fsm::GracefulRestart;
use bgp_rib::policy::Filter;
use bgp_rib::{Command, DefaultRoute, PeerConfig, RouteQuery, RouteSource};
use bgp_wire::Family;

use super::lab::*;
use super::vpn::{vpn_route, vrf};

const DEFAULT: &str = "0.0.0.0/0";

fn always(families: &[Family]) -> Option<DefaultRoute> {
    Some(DefaultRoute::new(families.iter().copied().collect()))
}

fn while_we_have(text: &str, families: &[Family]) -> Option<DefaultRoute> {
    always(families).map(|route| with(route, |route| route.condition = text.parse().ok()))
}

fn customer(route: Option<DefaultRoute>) -> PeerConfig {
    with(external(2, &[V4, V6]), |peer| peer.default_route = route)
}

#[test]
fn default_route_passes_no_policy_comes_before_end_of_rib_and_is_in_no_table() {
    let peer = with(customer(always(&[V4])), |peer| peer.export = Some(Filter::Reject));
    let mut lab = Lab::idle(config([peer, external(3, &[V4])]));
    [2, 3].into_iter().for_each(|n| lab.connect(n, &[]));
    // ORIGIN IGP, AS_PATH 65000, NEXT_HOP 192.0.2.1, and a prefix of no bits.
    let attributes = hex("400101 00 400206 0201 0000fde8 400304 c0000201");
    let heard = lab.sim.receive(lab.socket(2));
    let first = heard.iter().find(|message| message[18] == 2).unwrap();
    assert_eq!(first[..], update(&[], &[attributes], &[0]));
    lab.expect(2, &["+0.0.0.0/0", "End-of-RIB", "End-of-RIB"]);
    lab.expect(3, &["End-of-RIB"]);
    assert_eq!((lab.speaker().usage().slots, lab.status(2, V4).sent), (0, 1));
    let query = with(RouteQuery::default(), |query| query.to = Some(ip(2).into()));
    let shown = lab.speaker().routes(&query).unwrap();
    assert!(shown.iter().map(|route| &route.source).eq([&RouteSource::DefaultRoute]));
}

#[test]
fn default_route_and_a_real_one_replace_each_other_without_a_withdrawal() {
    let mut lab = Lab::new([customer(None), external(3, &[V4])]);
    lab.announce(3, DEFAULT, &path(&[65003], &[]));
    lab.announce(3, "0.0.0.0/1", &path(&[65003], &[]));
    lab.forget();
    lab.reload(|config| config.peers[0].default_route = always(&[V4]));
    lab.expect(2, &["+0.0.0.0/0 && AS_PATH 65000] && !/1"]);
    let shown = lab.paths(DEFAULT, Some(2)).into_iter().map(|it| it.export.unwrap().to_string());
    assert!(shown.eq(["sent", "not sent: the peer's default-route replaces it"]));
    lab.withdraw(3, DEFAULT);
    lab.announce(3, DEFAULT, &path(&[65003, 7], &[]));
    lab.expect(2, &[]);
    lab.reload(|config| config.peers[0].default_route = None);
    lab.expect(2, &["+0.0.0.0/0 && AS_PATH 65000 65003 7] && !/1"]);
    assert_eq!(lab.status(2, V4).sent, 2);
}

#[test]
fn default_route_is_withdrawn_when_the_real_one_may_not_take_its_place() {
    let peer = with(customer(always(&[V4])), |peer| peer.export = Some(Filter::Reject));
    let mut lab = Lab::new([peer, external(3, &[V4])]);
    lab.announce(3, DEFAULT, &path(&[65003], &[]));
    lab.reload(|config| config.peers[0].default_route = None);
    lab.expect(2, &["-0.0.0.0/0"]);
}

#[test]
fn default_route_is_withdrawn_with_the_prefix_that_it_depends_on() {
    let peer = with(customer(while_we_have(P, &[V4, V6])), |it| it.export = Some(Filter::Reject));
    let mut lab = Lab::new([peer, external(3, &[V4])]);
    for other in ["203.0.113.0/25", "203.0.112.0/23"] {
        lab.announce(3, other, &path(&[65003], &[]));
    }
    lab.announce(3, P, &path(&[65003, 65000], &[]));
    lab.expect(2, &[]);
    lab.announce(3, P, &path(&[65003], &[]));
    lab.expect(2, &["/0 && +", "/0 && +"]);
    lab.announce(3, P, &path(&[65003, 7], &[]));
    lab.withdraw(3, P);
    lab.expect(2, &["/0 && !+", "/0 && !+"]);
    lab.announce(3, P, &path(&[65003], &[]));
    lab.forget();
    lab.hang_up(3);
    lab.expect(2, &["/0 && !+", "/0 && !+"]);
}

#[test]
fn peers_own_default_route_does_not_earn_it_ours() {
    let mut lab = Lab::new([customer(while_we_have(DEFAULT, &[V4])), external(3, &[V4])]);
    lab.announce(2, DEFAULT, &path(&[65002, 7], &[]));
    lab.expect(2, &[]);
    lab.announce(3, DEFAULT, &path(&[65003], &[]));
    lab.withdraw(3, DEFAULT);
    lab.expect(2, &["+0.0.0.0/0 && AS_PATH 65000]", "-0.0.0.0/0"]);
}

#[test]
fn default_route_of_a_site_depends_on_its_own_vrf() {
    let site = with(customer(while_we_have(P, &[V4])), |peer| {
        (peer.vrf, peer.export) = (Some("red".into()), Some(Filter::Reject));
    });
    let peers = config([site, internal(3, &[V4, VPN4])]);
    let mut lab = Lab::up(with(peers, |config| config.vrfs.push(vrf("red", 1))));
    lab.announce(3, P, &path(&[], &[]));
    lab.expect(2, &[]);
    lab.send(3, &vpn_route(7, P, &[targets(&[1])]));
    lab.expect(2, &["+0.0.0.0/0"]);
    lab.expect(3, &[]);
}

#[test]
fn default_route_takes_the_path_id_of_a_real_one_and_gives_it_back() {
    let peer = with(client(2, &[V4]), |peer| peer.session.add_path_send = [V4].into());
    let mut lab = Lab::idle(config([peer, client(3, &[V4]), client(4, &[V4])]));
    lab.connect(2, &[add_path(V4, 1)]);
    for n in [3, 4] {
        lab.connect(n, &[]);
        lab.announce(n, DEFAULT, &path(&[n.into()], &[]));
    }
    lab.forget();
    lab.reload(|config| config.peers[0].default_route = always(&[V4]));
    lab.expect(2, &["+0.0.0.0/0 #1 && !ORIGINATOR", "-0.0.0.0/0 #2"]);
    lab.reload(|config| config.peers[0].default_route = None);
    lab.expect(2, &["+0.0.0.0/0 #1 && AS_PATH 3,", "+0.0.0.0/0 #2 && AS_PATH 4,"]);
}

#[test]
fn default_route_is_repeated_within_a_refresh_and_follows_draining() {
    let families = [Family::IPV4_LABELED];
    let peer = with(client(2, &families), |peer| peer.default_route = always(&families));
    let mut lab = Lab::idle(config([peer]));
    lab.connect(2, &[capability(70, &[])]);
    lab.forget();
    lab.send(2, &route_refresh(families[0], 0));
    lab.expect(2, &["ROUTE-REFRESH", "+0.0.0.0/0 label 3 && LOCAL_PREF 100", "ROUTE-REFRESH"]);
    lab.command(Command::drain(None));
    lab.expect(2, &["+0.0.0.0/0 && LOCAL_PREF 0"]);
}

#[test]
fn default_route_keeps_the_advertisement_interval() {
    let peer = with(customer(while_we_have(P, &[V4])), |peer| {
        (peer.export, peer.advertisement_interval) = (Some(Filter::Reject), Duration::from_secs(9));
    });
    let mut lab = Lab::new([peer, external(3, &[V4])]);
    lab.announce(3, P, &path(&[65003], &[]));
    lab.withdraw(3, P);
    lab.wait(8);
    lab.expect(2, &["+0.0.0.0/0"]);
    lab.wait(2);
    lab.expect(2, &["-0.0.0.0/0"]);
}

#[test]
fn after_our_restart_a_default_route_waits_for_the_family_that_it_depends_on() {
    let graceful = |peer| {
        with(peer, |it: &mut PeerConfig| {
            it.session.graceful_restart = Some(GracefulRestart::default())
        })
    };
    let peer = with(external(2, &[V6]), |peer| peer.default_route = while_we_have(P, &[V6]));
    let mut lab = Lab::idle(config([peer, external(3, &[V4])].map(graceful)));
    lab.command(Command::restarted([V4, V6].into()));
    lab.connect(2, &[graceful_restart(0, &[V6], true)]);
    lab.send(2, &end_of_rib(V6));
    lab.wait(20);
    lab.expect(2, &[]);
    lab.connect(3, &[graceful_restart(0, &[V4], true)]);
    lab.announce(3, P, &path(&[65003], &[]));
    lab.send(3, &end_of_rib(V4));
    lab.expect(2, &["+::/0", "End-of-RIB"]);
}
