//! When a peer tries again, and what it remembers.

use bgp_fsm::State;
use bgp_wire::Notification;

use crate::script::*;

#[test]
fn refused_dials_repeat_at_a_jittered_connect_retry() {
    let mut script = Script::new(config([V4], |_| {}));
    let mut waits = std::collections::BTreeSet::new();
    for _ in 0..10 {
        script.cut(script.dials[0].0);
        assert_eq!(script.peer.sessions()[0].state, State::Active);
        let wait = script.wait_for_dial();
        assert_about(wait, 5);
        waits.insert(wait);
    }
    assert_eq!(waits.len(), 10);
}

#[test]
fn errors_double_the_wait_up_to_two_minutes() {
    let mut script = Script::new(config([V4], |_| {}));
    for expected in [5, 10, 20, 40, 80, 120, 120] {
        let link = script.answer_dial();
        script.feed(link, &notification("02 02"));
        assert_about(script.wait_for_dial(), expected);
    }
}

#[test]
fn a_flapping_session_is_damped_until_it_lasts() {
    let mut script = Script::new(config([V4], |_| {}));
    for (lasts, expected) in [(1, 1), (1, 5), (1, 10), (61, 1)] {
        let link = script.answer_dial();
        script.establish(link, &open(LOWER, &[]));
        script.advance(secs(lasts));
        script.cut(link);
        assert_about(script.wait_for_dial(), expected);
    }
}

#[test]
fn a_passive_peer_never_dials_and_comes_back_at_once() {
    let mut script = Script::new(config([V4], |config| config.passive = true));
    for ending in ["06 02", "06 04", "04 00", ""].repeat(3) {
        let link = script.accept();
        script.establish(link, &open(LOWER, &[]));
        match ending {
            "" => script.cut(link),
            body => drop(script.feed(link, &notification(body))),
        }
        assert_eq!(script.peer.poll_timeout(), None);
    }
    assert!(script.dials.is_empty());
    assert_eq!(script.peer.sessions()[0].counters.established, 12);
}

#[test]
fn a_session_closed_for_a_fault_is_held_down_for_longer_each_time() {
    let mut script = Script::new(config([V4], |config| config.passive = true));
    for expected in [5, 10, 20] {
        let link = script.accept();
        script.establish(link, &open(LOWER, &[]));
        script.act(|peer, now| peer.close(now, link, Notification::max_prefixes(V4, 1000)));
        script.assert_closed_with(link, "06 01 0001 01 000003e8");
        assert_eq!(script.peer.sessions()[0].state, State::Idle);
        assert_eq!(script.act(|peer, now| peer.handle_accept(now, 179)), None);
        assert_about(script.next_timeout(), expected);
        assert_eq!(script.peer.sessions()[0].state, State::Active);
    }
}

#[test]
fn a_reset_sends_its_text_and_dials_at_once() {
    let (mut script, link) = Script::established(config([V4], |_| {}), &[]);
    script.act(|peer, now| peer.reset(now, None, Notification::administrative_reset("hi")));
    script.assert_closed_with(link, "06 04 02 6869");
    assert_eq!(script.dials.len(), 1);
}

#[test]
fn a_stopped_peer_is_idle_and_ignores_late_events() {
    let (mut script, link) = Script::established(config([V4], |_| {}), &[]);
    script.act(|peer, now| peer.stop(now, Some(Notification::administrative_shutdown(""))));
    script.cut(link);
    assert!(script.feed(link, &message(2, "0002 080a 0000")).is_empty());
    script.assert_closed_with(link, "06 02");
    assert_eq!(script.act(|peer, now| peer.handle_accept(now, 179)), None);
    assert_eq!((script.peer.sessions()[0].state, script.peer.poll_timeout()), (State::Idle, None));
}

#[test]
fn a_refused_dial_does_not_hide_why_the_session_ended() {
    let (mut script, link) = Script::established(config([V4], |_| {}), &[]);
    script.feed(link, &notification("06 02 03 611b0a"));
    assert!(script.take(link).is_empty(), "a NOTIFICATION is not answered");
    script.wait_for_dial();
    script.cut(script.dials[0].0);
    let error = script.peer.sessions().remove(0).last_error.unwrap();
    assert_eq!(error.to_string(), r#"received cease: administrative shutdown (6/2): "a\u{1b}\n""#);
}
