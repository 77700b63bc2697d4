//! Route target constraint together with multisession and graceful restart.

use std::net::SocketAddr;

use bgp_fsm::{GracefulRestart, Multisession};
use bgp_rib::sim::Socket;
use bgp_rib::{Command, PeerConfig};
use bgp_wire::Family;

use super::constraint::{ask, vpn_changes, wish};
use super::lab::*;
use super::vpn::vpn_route;

const RTC: Family = Family::IPV4_RTC;
const RESTARTED: u8 = 8;

fn graceful(peer: PeerConfig) -> PeerConfig {
    with(peer, |peer| peer.session.graceful_restart = Some(GracefulRestart::default()))
}

/// Peer 3, with a connection for each family.
fn apart(families: &[Family]) -> PeerConfig {
    let groups = with(Multisession::default(), |it| {
        it.groups = families.iter().map(|&it| [it].into()).collect()
    });
    with(client(3, families), |peer| peer.session.multisession = Some(groups))
}

/// Peer 2 has given a route for each of the targets 1 and 2, and peer 4 takes memberships.
fn reflector(peer: PeerConfig) -> Lab {
    let mut lab = Lab::idle(config([client(2, &[VPN4]), peer, client(4, &[VPN4, RTC])]));
    [2, 4].into_iter().for_each(|n| lab.connect(n, &[]));
    [1, 2].into_iter().for_each(|n| lab.send(2, &vpn_route(n, P, &[targets(&[n])])));
    lab
}

/// Peer 3 opens a connection for one family. It is the one that the lab then sends on.
fn session(lab: &mut Lab, family: Family, more: &[Octets]) -> Socket {
    let offers = [capability(1, &afi_then_safi(family, 0)), capability(68, &[0x80, 1])];
    lab.connect_with(3, &open(65000, [10, 0, 0, 3], &[&offers, more].concat()));
    lab.socket(3)
}

#[test]
fn filter_ends_by_the_restart_time_if_the_peer_comes_back_without_its_rtc_family() {
    // The end of the old RTC connection is noticed before the peer is back, or after.
    for is_noticed_first in [true, false] {
        let mut lab = reflector(graceful(apart(&[VPN4, RTC])));
        let rtc = session(&mut lab, RTC, &[graceful_restart(0, &[RTC], true)]);
        ask(&mut lab, 3, RTC, &wish(1));
        lab.send(3, &end_of_rib(RTC));
        let vpn = session(&mut lab, VPN4, &[graceful_restart(0, &[VPN4], true)]);
        lab.sim.close(vpn);
        if is_noticed_first {
            lab.sim.close(rtc);
        }
        lab.wait(1);
        session(&mut lab, VPN4, &[graceful_restart(RESTARTED, &[VPN4], true)]);
        lab.sim.close(rtc);
        lab.wait(25);
        assert_eq!(lab.status(3, VPN4).sent, 1);
        lab.wait(6);
        assert_eq!((lab.status(3, VPN4).sent, lab.status(3, RTC).received), (2, 0));
    }
}

#[test]
fn filter_ends_when_the_peer_deconfigures_its_rtc_session() {
    let mut lab = reflector(apart(&[VPN4, RTC]));
    session(&mut lab, VPN4, &[]);
    session(&mut lab, RTC, &[]);
    ask(&mut lab, 3, RTC, &wish(1));
    lab.send(3, &message(3, &[6, 3]));
    assert_eq!(lab.status(3, VPN4).sent, 1);
    lab.wait(31);
    assert_eq!(lab.status(3, VPN4).sent, 2);
}

#[test]
fn filter_ends_though_the_peers_reason_for_giving_it_up_never_arrives() {
    let mut lab = reflector(apart(&[VPN4, RTC]));
    session(&mut lab, VPN4, &[]);
    let rtc = session(&mut lab, RTC, &[]);
    ask(&mut lab, 3, RTC, &wish(1));
    lab.sim.close(rtc);
    lab.wait(290);
    assert_eq!(lab.status(3, VPN4).sent, 1);
    lab.wait(20);
    assert_eq!(lab.status(3, VPN4).sent, 2);
}

#[test]
fn memberships_go_with_a_session_that_sent_too_many_or_malformed_ones() {
    for bad in [(2..=200).flat_map(wish).collect(), hex("1f 00000000")] {
        let mut lab = reflector(with(apart(&[VPN4, RTC]), |peer| peer.max_prefixes = Some(2)));
        session(&mut lab, VPN4, &[]);
        session(&mut lab, RTC, &[]);
        ask(&mut lab, 3, RTC, &wish(1));
        ask(&mut lab, 3, RTC, &bad);
        assert_eq!(lab.status(3, RTC).received, 0);
        // Peer 4 is asked only for what the unfiltered peers need.
        assert_eq!(lab.status(4, RTC).sent, 1);
    }
}

#[test]
fn late_rtc_session_moves_nothing_before_its_end_of_rib_or_the_bound() {
    for ends_its_table in [true, false] {
        let mut lab = reflector(apart(&[VPN4, RTC]));
        lab.hang_up(2);
        [1, 2].into_iter().for_each(|n| lab.send(4, &vpn_route(n, P, &[targets(&[n])])));
        session(&mut lab, VPN4, &[]);
        lab.wait(10);
        lab.forget();
        assert_eq!(lab.status(3, VPN4).sent, 2);
        session(&mut lab, RTC, &[]);
        lab.wait(2);
        ask(&mut lab, 3, RTC, &wish(1));
        assert_eq!(vpn_changes(&mut lab, 3), "");
        assert!(
            lab.heard(4).iter().all(|line| !line.contains("-default")),
            "peer 4 must go on sending"
        );
        if ends_its_table {
            lab.send(3, &end_of_rib(RTC))
        } else {
            lab.wait(58)
        }
        assert_eq!(vpn_changes(&mut lab, 3), "-2");
    }
}

#[test]
fn restarted_reflector_asks_for_everything_before_its_end_of_rib_if_a_late_client_cannot_ask() {
    let mut lab = Lab::idle(config([client(2, &[VPN4, RTC]), client(3, &[VPN4])].map(graceful)));
    lab.command(Command::restarted([VPN4, RTC].into()));
    lab.connect(2, &[graceful_restart(0, &[VPN4, RTC], true)]);
    lab.send(2, &end_of_rib(RTC));
    lab.wait(1);
    lab.expect(2, &[]);
    lab.connect(3, &[graceful_restart(0, &[VPN4], true)]);
    lab.expect(2, &["+default", "End-of-RIB ipv4-rtc"]);
}

#[test]
fn restart_does_not_wait_for_a_family_that_the_peer_refuses() {
    let dialling = with(graceful(apart(&[V4, V6])), |peer| peer.session.passive = false);
    let mut lab = Lab::idle(config([dialling, client(4, &[V6])]).with_routes(routes(V6, P6)));
    lab.sim.command(lab.dut, Command::restarted([V4, V6].into())).unwrap();
    let mut far = config([with(apart(&[V4]), |peer| {
        (peer.address, peer.route_reflector_client) = (ip(1).into(), false)
    })]);
    far.router_id = [192, 0, 2, 3].into();
    let host = bgp_rib::sim::Host::new("3").address(ip(3)).listen([SocketAddr::new(ip(3), 179)]);
    lab.sim.add_speaker(host, far).unwrap();
    lab.connect(4, &[]);
    lab.wait(40);
    lab.expect_log("(2/7");
    lab.expect(4, &[P6, "End-of-RIB"]);
}
