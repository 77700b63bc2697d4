//! Stale routes: graceful restart (RFC 4724, RFC 8538) and route refresh (RFC 2918, RFC 7313).

use bgp_fsm::GracefulRestart;
use bgp_rib::{Command, PeerConfig};

use super::lab::*;

const RESTARTED: u8 = 8;
const NOTIFICATION: u8 = 4;

fn graceful(n: u8) -> PeerConfig {
    with(client(n, &[V4, V6]), |peer| {
        peer.session.graceful_restart = Some(GracefulRestart::default())
    })
}

/// Peer 2 has announced P and Q with these capabilities, and peer 3 has heard of them.
fn helper(peer: PeerConfig, offers: &[Octets]) -> Lab {
    let mut lab = Lab::idle(config([peer, client(3, &[V4, V6])]));
    lab.connect(2, offers);
    lab.connect(3, &[]);
    [P, Q].into_iter().for_each(|text| lab.announce(2, text, &path(&[], &[])));
    lab.send(2, &end_of_rib(V4));
    lab.forget();
    lab
}

#[test]
fn routes_survive_a_restart_and_only_unconfirmed_ones_go_at_end_of_rib() {
    let mut lab = helper(graceful(2), &[graceful_restart(0, &[V4], false)]);
    lab.send(2, &reach(V6, &address("2001:db8::2"), &prefix(P6), &path(&[], &[])));
    lab.hang_up(2);
    // The capability did not list IPv6.
    lab.expect(3, &["+2001:db8:f::/48", "-2001:db8:f::/48"]);
    assert!(lab.paths(P, None)[0].stale && lab.status(2, V4).stale == 2);
    lab.wait(20);
    lab.connect(2, &[graceful_restart(RESTARTED, &[V4], true)]);
    lab.wait(20);
    lab.announce(2, P, &path(&[], &[]));
    lab.expect(3, &[]);
    lab.send(2, &end_of_rib(V4));
    lab.expect(3, &["-198.51.100.0/24 && !203.0.113.0/24"]);
    assert!(!lab.paths(P, None)[0].stale);
}

#[test]
fn stale_routes_go_at_the_restart_time_or_at_the_stale_time() {
    for (returns, seconds) in [(false, 29), (true, 178)] {
        let mut lab = helper(graceful(2), &[graceful_restart(0, &[V4], false)]);
        lab.hang_up(2);
        if returns {
            lab.connect(2, &[graceful_restart(RESTARTED, &[V4], true)]);
        }
        lab.wait(seconds);
        lab.expect(3, &[]);
        lab.wait(2);
        lab.expect(3, &["-203.0.113.0/24 && -198.51.100.0/24"]);
        lab.expect_log("2 stale route(s) of ipv4-unicast");
    }
}

#[test]
fn stale_routes_go_at_once_if_forwarding_was_not_kept() {
    for offers in [
        vec![graceful_restart(RESTARTED, &[V4], false)],
        vec![graceful_restart(RESTARTED, &[], true)],
        vec![],
    ] {
        let mut lab = helper(graceful(2), &[graceful_restart(0, &[V4], false)]);
        lab.hang_up(2);
        lab.connect(2, &offers);
        lab.expect(3, &["-203.0.113.0/24"]);
    }
}

#[test]
fn routes_go_at_once_unless_both_sides_have_graceful_restart() {
    for (peer, offers) in
        [(graceful(2), vec![]), (client(2, &[V4]), vec![graceful_restart(0, &[V4], true)])]
    {
        let mut lab = helper(peer, &offers);
        lab.hang_up(2);
        lab.expect(3, &["-203.0.113.0/24"]);
    }
}

#[test]
fn second_restart_drops_what_is_stale_unless_the_n_bit_was_exchanged() {
    for (flags, left) in [(0, 1), (NOTIFICATION, 2)] {
        let mut lab = helper(graceful(2), &[graceful_restart(flags, &[V4], true)]);
        lab.hang_up(2);
        lab.connect(2, &[graceful_restart(flags, &[V4], true)]);
        lab.announce(2, P, &path(&[], &[]));
        lab.hang_up(2);
        assert_eq!(lab.status(2, V4).stale, left);
    }
}

#[test]
fn notification_keeps_routes_only_with_the_n_bit_and_without_hard_reset() {
    for (flags, notification, kept) in
        [(0, "0604", 0), (NOTIFICATION, "0604", 2), (NOTIFICATION, "0609 0604", 0)]
    {
        let mut lab = helper(graceful(2), &[graceful_restart(flags, &[V4], true)]);
        lab.send(2, &message(3, &hex(notification)));
        assert_eq!(lab.status(2, V4).received, kept);
    }
}

#[test]
fn every_stale_path_of_a_prefix_is_swept() {
    for by_refresh in [false, true] {
        let peer = with(graceful(2), |peer| peer.session.add_path_receive = [V4].into());
        let offers = [graceful_restart(0, &[V4], true), add_path(V4, 2), capability(70, &[])];
        let announce = |ids: &[u32]| {
            classic(
                &ids.iter().flat_map(|&id| with_path_id(id, &prefix(P))).collect::<Octets>(),
                "192.0.2.2",
                &path(&[], &[]),
            )
        };
        let mut lab = Lab::idle(config([peer]));
        lab.connect(2, &offers);
        lab.send(2, &[announce(&[1, 2, 3, 4]), end_of_rib(V4)].concat());
        if by_refresh {
            lab.send(2, &[route_refresh(V4, 1), announce(&[3]), route_refresh(V4, 2)].concat());
        } else {
            lab.hang_up(2);
            lab.connect(2, &offers);
            lab.send(2, &[announce(&[3]), end_of_rib(V4)].concat());
        }
        assert_eq!(lab.paths(P, None).iter().map(|route| route.path_id).collect::<Vec<_>>(), [3]);
    }
}

#[test]
fn refresh_markers_out_of_place_are_ignored() {
    let mut lab = helper(graceful(2), &[graceful_restart(0, &[V4, V6], true), capability(70, &[])]);
    lab.send(2, &route_refresh(V4, 2));
    lab.send(2, &reach(V6, &address("2001:db8::2"), &prefix(P6), &path(&[], &[])));
    lab.send(2, &[route_refresh(V6, 1), route_refresh(V6, 2)].concat());
    assert_eq!(lab.speaker().usage().paths, 3);
    lab.expect_log("began before End-of-RIB");
}

#[test]
fn refresh_request_is_answered_between_markers_where_the_peer_has_them() {
    let mut lab = Lab::idle(
        config([client(2, &[V4, V6]), client(3, &[V4])])
            .with_routes(routes(V4, P))
            .with_routes(routes(V6, P6)),
    );
    lab.connect(2, &[capability(70, &[])]);
    lab.connect(3, &[]);
    lab.forget();
    [2, 3].into_iter().for_each(|n| lab.send(n, &route_refresh(V4, 0)));
    lab.expect(2, &["ipv4-unicast begin", "+203.0.113.0/24", "ipv4-unicast end"]);
    lab.expect(3, &["+203.0.113.0/24"]);
}

#[test]
fn refresh_during_a_sweep_gives_the_surviving_path_before_its_end_marker() {
    let mut lab = Lab::idle(config([2, 3, 4].map(|n| client(n, &[V4]))));
    [2, 3].into_iter().for_each(|n| lab.connect(n, &[]));
    lab.connect(4, &[capability(70, &[])]);
    for batch in 0..100 {
        let nlri: Octets = (0..=255).flat_map(|n| [24, 10, batch, n]).collect();
        lab.send(2, &classic(&nlri, "192.0.2.2", &path(&[], &[])));
    }
    [2, 3].into_iter().for_each(|n| lab.announce(n, P, &path(&[], &[])));
    lab.forget();
    lab.sim.with_speaker(lab.dut, |speaker, now| {
        let disable = Command::disable(ip(2).into(), None, None);
        for command in [disable, Command::resend(ip(4).into(), None)] {
            speaker.handle_command(now, command).unwrap();
        }
    });
    lab.wait(1);
    let heard = lab.heard(4);
    let position = |text: &str| heard.iter().position(|line| line.contains(text)).unwrap();
    assert!(position("+203.0.113.0/24 via 192.0.2.3") < position("ipv4-unicast end"));
}

fn restarted() -> Lab {
    let mut lab = Lab::idle(config([graceful(2), graceful(3)]).with_routes(routes(V4, P)));
    lab.command(Command::restarted([V4].into()));
    lab.connect(2, &[graceful_restart(0, &[V4, V6], false)]);
    lab
}

#[test]
fn restarting_speaker_defers_each_family_until_every_helper_has_finished() {
    let mut lab = restarted();
    lab.connect(3, &[graceful_restart(0, &[V4, V6], false)]);
    lab.send(2, &end_of_rib(V4));
    lab.announce(3, Q, &path(&[], &[]));
    lab.expect(2, &[]);
    lab.send(3, &end_of_rib(V4));
    lab.expect(2, &["+203.0.113.0/24", "+198.51.100.0/24", "End-of-RIB ipv4-unicast"]);
    // The deferral timer bounds the wait for the other family.
    lab.wait(118);
    lab.expect(2, &["End-of-RIB ipv6-unicast"]);
}

#[test]
fn restarting_speaker_does_not_wait_for_a_peer_that_restarts_too_or_cannot_say() {
    for offers in [vec![graceful_restart(RESTARTED, &[V4, V6], true)], vec![]] {
        let mut lab = restarted();
        lab.send(2, &[end_of_rib(V4), end_of_rib(V6)].concat());
        lab.connect(3, &offers);
        assert_eq!(lab.heard(3).len(), 3);
        lab.expect_log("the graceful restart is complete");
    }
}

#[test]
fn stopping_for_a_restart_sends_no_cease() {
    let mut lab = helper(graceful(2), &[graceful_restart(0, &[V4], true)]);
    lab.command(Command::StopForRestart);
    lab.expect(2, &["close"]);
    lab.expect(3, &["close"]);
}

#[test]
fn malformed_family_is_deleted_though_the_session_ends_gracefully() {
    let bad_length = reach(V4, &address("192.0.2.2"), &[33, 1, 2, 3, 4, 5], &path(&[], &[]));
    let no_family = update(&[], &[attribute(0x80, 15, &[0])], &[]);
    for (families, message, ipv6_stays) in
        [(&[V4][..], &bad_length, 0), (&[V4], &no_family, 0), (&[V4, V6], &bad_length, 1)]
    {
        let peer = with(graceful(2), |peer| {
            peer.session.families = families.iter().copied().collect();
            peer.session.on_family_error = bgp_fsm::OnFamilyError::Reset;
        });
        let mut lab = helper(peer, &[graceful_restart(NOTIFICATION, families, false)]);
        lab.send(2, &reach(V6, &address("2001:db8::2"), &prefix(P6), &path(&[], &[])));
        lab.send(2, message);
        assert!(lab.heard(2).iter().any(|line| line.contains("(3/")));
        assert_eq!((lab.paths(P, None).len(), lab.paths(P6, None).len()), (0, ipv6_stays));
    }
}

#[test]
fn first_restart_in_the_middle_of_a_refresh_keeps_what_was_not_sent_again_and_a_second_does_not() {
    let offers = |flags| [graceful_restart(flags, &[V4], true), capability(70, &[])];
    let mut lab = helper(graceful(2), &offers(0));
    lab.send(2, &route_refresh(V4, 1));
    lab.announce(2, P, &path(&[], &[]));
    lab.hang_up(2);
    lab.expect(3, &[]);
    assert_eq!(lab.status(2, V4).stale, 2);
    lab.connect(2, &offers(RESTARTED));
    lab.announce(2, P, &path(&[], &[]));
    lab.hang_up(2);
    lab.expect(3, &["-198.51.100.0/24 && !203.0.113.0/24"]);
}

#[test]
fn route_that_is_announced_within_the_grace_goes_before_end_of_rib() {
    let mut lab = Lab::idle(config([client(3, &[V4])]));
    lab.command(Command::restarted_with_grace([V4].into(), std::time::Duration::from_secs(3)));
    lab.connect(3, &[]);
    lab.command(Command::Announce(routes(V4, P)));
    lab.expect(3, &[]);
    lab.wait(3);
    lab.expect(3, &[P, "End-of-RIB"]);
}
