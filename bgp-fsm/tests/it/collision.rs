//! Two connections at once (RFC 4271 §6.8, RFC 6286 §2.3).

use bgp_fsm::State;

use crate::script::*;

#[test]
fn the_connection_dialled_by_the_higher_id_stays_whichever_open_comes_first() {
    // With equal ids the neighbour wins, since AS 65001 is higher than ours.
    for (id, ours_stays) in [(LOWER, true), (HIGHER, false), ("0a000005", false)] {
        for ours_first in [true, false] {
            let mut script = Script::new(config([V4], |_| {}));
            let (ours, theirs) = (script.answer_dial(), script.accept());
            for link in if ours_first { [ours, theirs] } else { [theirs, ours] } {
                script.feed(link, &open(id, &[]));
            }
            let (winner, loser) = if ours_stays { (ours, theirs) } else { (theirs, ours) };
            script.assert_closed_with(loser, "06 07");
            script.feed(winner, &keepalive());
            let [session] = &script.peer.sessions()[..] else { panic!("not one session") };
            assert_eq!((session.link, session.state), (Some(winner), State::Established));
            assert_eq!(session.last_error, None);
        }
    }
}

#[test]
fn a_connection_that_never_delivers_an_open_cannot_win() {
    let mut script = Script::new(config([V4], |_| {}));
    let (silent, theirs) = (script.answer_dial(), script.accept());
    script.establish(theirs, &open(LOWER, &[]));
    script.advance(secs(10));
    script.assert_closed_with(silent, "06 07");
    assert_eq!(script.state(theirs), Some(State::Established));
}

#[test]
fn a_silent_connection_from_the_peer_does_not_keep_us_from_dialling() {
    let mut script = Script::new(config([V4], |_| {}));
    script.cut(script.dials[0].0);
    script.accept();
    assert_about(script.wait_for_dial(), 5);
    let ours = script.answer_dial();
    script.establish(ours, &open(HIGHER, &[]));
}

#[test]
fn an_established_session_beats_a_new_connection() {
    let mut script = Script::new(config([V4], |_| {}));
    let old = script.answer_dial();
    script.establish(old, &open(HIGHER, &[]));
    let new = script.accept();
    script.feed(new, &open(HIGHER, &[]));
    script.assert_closed_with(new, "06 07");
    assert_eq!(script.state(old), Some(State::Established));
}

#[test]
fn a_dial_in_progress_is_dropped_once_a_session_is_up() {
    let mut script = Script::new(config([V4], |_| {}));
    let theirs = script.accept();
    script.establish(theirs, &open(LOWER, &[]));
    assert!(script.dials.is_empty());
}

#[test]
fn idle_connections_are_limited_and_cannot_keep_the_peer_out() {
    let mut script = Script::new(config([V4], |config| config.passive = true));
    let links: Vec<_> = (0..100).map(|_| script.accept()).collect();
    assert_eq!(links.iter().filter(|&&link| script.ending(link).is_none()).count(), 16);
    script.assert_closed_with(links[0], "06 05");
    script.establish(links[99], &open(LOWER, &[]));
}

#[test]
fn we_dial_at_once_if_each_side_has_dropped_the_connection_that_the_other_kept() {
    let mut script = Script::new(config([V4], |_| {}));
    let theirs = script.accept();
    script.establish(theirs, &open(LOWER, &[]));
    assert!(script.dials.is_empty());
    script.feed(theirs, &notification("06 07"));
    assert_eq!(script.dials.len(), 1);
}
