//! The session's side of graceful restart (RFC 4724, RFC 8538).

use bgp_fsm::{CloseReason, GracefulRestart, Output, Peer, SessionConfig, State};
use bgp_wire::Notification;

use crate::script::*;

/// 120 s, IPv4 unicast with forwarding kept.
const RESTART: &str = "40 06 0078 0001 01 80";
const RESTART_WITH_N: &str = "40 06 4078 0001 01 80";

fn graceful() -> SessionConfig {
    config([V4], |config| config.graceful_restart = Some(GracefulRestart::default()))
}

#[test]
fn a_lost_connection_is_graceful_only_if_both_sides_have_restart() {
    for (ours, theirs, expected) in [
        (graceful(), RESTART, true),
        (graceful(), "", false),
        (graceful(), "40 02 0078", false),
        (config([V4], |_| {}), RESTART, false),
    ] {
        let (mut script, link) = Script::established(ours, &[theirs]);
        script.cut(link);
        assert_eq!(script.ending(link).unwrap().1, expected, "{theirs}");
    }
}

#[test]
fn the_last_restart_capability_counts_and_only_for_families_of_the_session() {
    let last = "40 0a 801e 0001 01 00 0002 01 80";
    let (script, link) = Script::established(graceful(), &[RESTART_WITH_N, last]);
    let restart = script.terms(link).restart.clone().unwrap();
    assert_eq!(
        (restart.restarting, restart.notification, restart.restart_time),
        (true, false, secs(30))
    );
    assert_eq!((restart.families, restart.forwarding), ([V4].into(), [].into()));
}

#[test]
fn a_notification_is_graceful_only_with_the_n_bit_and_without_hard_reset() {
    for (theirs, body, expected) in [
        (RESTART, "06 04", false),
        (RESTART_WITH_N, "06 04", true),
        (RESTART_WITH_N, "06 09 06 04", false),
    ] {
        let (mut script, link) = Script::established(graceful(), &[theirs]);
        script.feed(link, &notification(body));
        assert_eq!(script.ending(link).unwrap().1, expected);
    }
    for (theirs, expected) in [(RESTART, false), (RESTART_WITH_N, true)] {
        let (mut script, link) = Script::established(graceful(), &[theirs]);
        script.advance(secs(90));
        script.assert_closed_with(link, "04 00");
        assert_eq!(script.ending(link).unwrap().1, expected);
    }
}

#[test]
fn a_lasting_cease_is_wrapped_in_hard_reset_only_for_a_peer_with_the_n_bit() {
    let reset = || Notification::administrative_reset("");
    for (theirs, given, body) in [
        (RESTART_WITH_N, Notification::administrative_shutdown("x"), "06 09 06 02 01 78"),
        (RESTART_WITH_N, Notification::peer_deconfigured(), "06 09 06 03"),
        (RESTART_WITH_N, reset(), "06 04"),
        (RESTART_WITH_N, Notification::hard_reset(reset()), "06 09 06 04"),
        (RESTART, Notification::peer_deconfigured(), "06 03"),
        (RESTART, Notification::hard_reset(reset()), "06 04"),
    ] {
        let (mut script, link) = Script::established(graceful(), &[theirs]);
        script.act(|peer, now| peer.stop(now, Some(given)));
        script.assert_closed_with(link, body);
    }
}

#[test]
fn stopping_for_a_restart_sends_nothing() {
    let (mut script, link) = Script::established(graceful(), &[RESTART]);
    script.act(|peer, now| peer.stop(now, None));
    assert!(script.take(link).is_empty());
    assert_eq!(script.ending(link), Some((&CloseReason::Stopped, true)));
}

#[test]
fn a_new_open_from_a_restarted_peer_replaces_its_session_without_a_word() {
    let (mut script, old) = Script::established(graceful(), &[RESTART]);
    let new = script.accept();
    assert_eq!(script.state(old), Some(State::Established), "a bare connection proves nothing");
    script.establish(new, &open(LOWER, &["40 06 8078 0001 01 80"]));
    assert!(script.take(old).is_empty());
    assert_eq!(script.ending(old), Some((&CloseReason::Replaced, true)));
    assert!(matches!(script.log.last(), Some(Output::Established { link, .. }) if *link == new));
}

#[test]
fn the_late_twin_of_a_session_is_not_a_restart() {
    let mut script = Script::new(graceful());
    let (ours, theirs) = (script.answer_dial(), script.accept());
    script.establish(ours, &open(LOWER, &[RESTART]));
    script.feed(theirs, &open(LOWER, &[RESTART]));
    script.assert_closed_with(theirs, "06 07");
}

#[test]
fn the_r_and_f_bits_tell_a_start_from_a_restart_and_a_reconnection() {
    let mut script = Script::new(graceful());
    let first = script.answer_dial();
    assert!(holds(&script.take(first)[0], "40 06 4078 0001 01 00"));
    script.establish(first, &open(LOWER, &[RESTART]));
    script.cut(first);
    let second = script.accept();
    assert!(holds(&script.take(second)[0], "40 06 4078 0001 01 80"));

    let mut peer = Peer::new(identity(), graceful(), 1);
    peer.set_restart_state(true, [V4].into());
    let mut script = Script::of(peer);
    let link = script.answer_dial();
    assert!(holds(&script.take(link)[0], "40 06 c078 0001 01 80"));
}
