//! A link that goes, and comes back.

use bgp_fsm::GracefulRestart;

use super::*;

/// Peers 2 and 10 offer one prefix with link-local next hops, and that of 2 is the best.
fn dual_homed(change: impl Fn(&mut PeerConfig), offers: &[Octets]) -> Router {
    let peers = [with(external(2, &[V6]), change), external(10, &[V6]), internal(20, &[V6])];
    let mut router = Router::idle(tracking(peers));
    router.connect(2, offers);
    [10, 20].into_iter().for_each(|n| router.connect(n, &[]));
    router.announce(2, P6, "2001:db8::2 fe80::2", &[]);
    router.lab.send(
        10,
        &reach(
            V6,
            &[address("2001:db8::a"), address("fe80::2")].concat(),
            &prefix(P6),
            &path(&[65010, 1], &[]),
        ),
    );
    assert_eq!(router.route(P6), "via fe80::2 dev eth0");
    router.lab.forget();
    router
}

fn restarting(peer: &mut PeerConfig) {
    peer.session.graceful_restart = Some(GracefulRestart::default());
}

#[test]
fn traffic_moves_at_once_whether_or_not_the_session_ends() {
    for fast_failover in [true, false] {
        let mut router = dual_homed(|peer| peer.fast_failover = fast_failover, &[]);
        router.set_dead(&["eth0"]);
        assert_eq!((&*router.route(P6), router.removals), ("via fe80::2 dev eth1", 0));
        router.lab.expect(20, &["via 2001:db8::a"]);
        assert_eq!(router.lab.status(2, V6).active, !fast_failover);
    }
}

#[test]
fn session_ends_with_its_interface_or_its_address_and_not_with_another() {
    type Change = fn(&mut Vec<Interface>);
    let changes: [(Change, bool); 4] = [
        (|all| _ = all.remove(0), false),
        (|all| _ = all[0].addresses.remove(0), false),
        (|all| _ = all[0].addresses.remove(1), true),
        (|all| _ = all.remove(1), true),
    ];
    for (change, stays) in changes {
        let mut router = dual_homed(|_| {}, &[]);
        router.lab.command(Command::SetInterfaces(with(interfaces(&[]), change)));
        assert_eq!(router.lab.status(2, V6).active, stays);
        assert!(router.lab.status(20, V6).active, "it is on no shared link");
    }
}

#[test]
fn multihop_session_and_one_under_a_driver_without_carrier_are_left_alone() {
    let mut router = dual_homed(|peer| peer.transport.multihop = Some(2), &[]);
    router.set_dead(&["eth0"]);
    assert!(router.lab.status(2, V6).active);

    let host = Host::new("dut").address(net("192.0.2.1/29"));
    let mut lab = Lab::on(host, config([external(2, &[V4])]));
    lab.connect(2, &[]);
    lab.command(Command::SetInterfaces(Vec::new()));
    assert!(lab.status(2, V4).active);
}

#[test]
fn no_stale_path_stays_over_a_dead_link() {
    let offers = [graceful_restart(0, &[V6], true)];
    for (fast_failover, is_cut_first) in
        [(true, true), (true, false), (false, true), (false, false)]
    {
        let mut router =
            dual_homed(|peer| (_, peer.fast_failover) = (restarting(peer), fast_failover), &offers);
        if !is_cut_first {
            router.lab.hang_up(2);
            assert_eq!(router.lab.status(2, V6).stale, 1);
        }
        router.set_dead(&["eth0"]);
        if is_cut_first {
            router.lab.hang_up(2);
            assert!(router.lab.heard(0).iter().all(|line| !line.contains("kept as stale")));
        }
        assert_eq!(router.lab.status(2, V6).received, 0);
    }
}

#[test]
fn peer_is_dialled_as_soon_as_its_link_is_back_however_often_it_flaps() {
    let mut router =
        Router::idle(config([with(external(2, &[V4]), |peer| peer.session.passive = false)]));
    let listening = Host::new("2").address(ip(2)).listen([SocketAddr::new(ip(2), 179)]);
    let script = router.lab.sim.add_script(listening);
    for _ in 0..5 {
        router.set_dead(&["eth0"]);
        router.lab.wait(3);
        while let Some(socket) = router.lab.sim.accept(script) {
            router.lab.sim.close(socket);
        }
        router.lab.wait(1);
        router.set_dead(&[]);
        assert!(router.lab.sim.accept(script).is_some());
    }
}

#[test]
fn session_that_outlives_its_interface_leaves_no_stale_path() {
    let offers = [graceful_restart(0, &[V6], true)];
    let mut router =
        dual_homed(|peer| (_, peer.fast_failover) = (restarting(peer), false), &offers);
    router.lab.command(Command::SetInterfaces(interfaces(&[]).split_off(1)));
    router.lab.hang_up(2);
    assert_eq!(router.lab.status(2, V6).received, 0);
}

#[test]
fn call_that_is_refused_before_the_news_of_carrier_does_not_delay_our_own() {
    let mut router =
        Router::idle(config([with(external(2, &[V4]), |peer| peer.session.passive = false)]));
    router.set_dead(&["eth0"]);
    router.lab.wait(1);
    let listening = Host::new("2").address(ip(2)).listen([SocketAddr::new(ip(2), 179)]);
    let script = router.lab.sim.add_script(listening);
    router.connect(2, &[]);
    router.lab.wait(1);
    assert!(router.lab.heard(0).iter().any(|line| line.contains("has no carrier")));
    assert!(router.lab.sim.accept(script).is_none());
    router.set_dead(&[]);
    assert!(router.lab.sim.accept(script).is_some());
}

#[test]
fn session_is_on_the_working_interface_when_a_dead_one_has_kept_its_address() {
    let mut router = Router::idle(tracking([external(2, &[V6])]));
    let former = with(interfaces(&["eth0"]).remove(0), |it| it.name = "former".into());
    router.lab.command(Command::SetInterfaces(with(interfaces(&[]), |all| all.insert(0, former))));
    router.connect(2, &[]);
    router.announce(2, P6, "2001:db8::2 fe80::2", &[]);
    assert_eq!(router.route(P6), "via fe80::2 dev eth0");
}
