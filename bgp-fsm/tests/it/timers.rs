//! The timers of RFC 4271 §10 and RFC 9687.

use std::collections::BTreeSet;

use bgp_fsm::{Output, State};

use crate::script::*;

fn with_hold_time(theirs: &str) -> (Script, bgp_fsm::LinkId) {
    let mut script = Script::new(config([V4], |_| {}));
    let link = script.answer_dial();
    script.take(link);
    script.feed(link, &open_with(&format!("04 fde9 {theirs} {LOWER}"), &[]));
    assert_eq!(script.take(link), [keepalive()]);
    script.feed(link, &keepalive());
    (script, link)
}

#[test]
fn keepalives_go_at_a_jittered_third_of_the_shorter_hold_time() {
    let (mut script, link) = with_hold_time("001e");
    let mut waits = BTreeSet::new();
    for _ in 0..20 {
        let wait = script.next_timeout();
        assert_about(wait, 10);
        assert_eq!(script.take(link), [keepalive()]);
        script.feed(link, &keepalive());
        waits.insert(wait);
    }
    assert!(waits.len() > 15);
}

#[test]
fn keepalives_never_go_more_than_once_a_second() {
    let (mut script, link) = with_hold_time("0003");
    for _ in 0..20 {
        assert_eq!(script.next_timeout(), secs(1));
        script.feed(link, &keepalive());
    }
}

#[test]
fn an_update_that_we_send_stands_in_for_a_keepalive() {
    let (mut script, link) = with_hold_time("001e");
    for _ in 0..10 {
        script.advance(secs(7));
        script.act(|peer, now| peer.note_sent(now, link, 1));
        script.feed(link, &message(2, "0000 0000"));
    }
    assert!(script.take(link).is_empty());
    assert_eq!(script.state(link), Some(State::Established));
}

#[test]
fn silence_for_the_hold_time_ends_the_session_even_in_mid_message() {
    let (mut script, link) = with_hold_time("001e");
    script.advance(secs(29));
    script.feed(link, &keepalive()[..10]);
    assert_eq!(script.state(link), Some(State::Established));
    script.advance(secs(1));
    script.assert_closed_with(link, "04 00");
}

#[test]
fn with_hold_time_zero_one_keepalive_goes_and_no_timer_runs() {
    let (mut script, link) = with_hold_time("0000");
    script.act(|peer, now| peer.note_sent(now, link, 1));
    assert_eq!(script.state(link), Some(State::Established));
    assert_eq!(script.peer.poll_timeout(), None);
}

#[test]
fn a_peer_that_talks_but_does_not_read_meets_the_send_hold_timer() {
    let (mut script, link) = with_hold_time("001e");
    script.reading = false;
    script.log.clear();
    for _ in 0..47 {
        script.advance(secs(10));
        script.feed(link, &keepalive());
    }
    assert!(matches!(script.log[..], [Output::WantsWrite { .. }]), "nothing piles up");
    script.advance(secs(10));
    script.assert_closed_with(link, "08 00");
}

#[test]
fn an_open_is_awaited_for_four_minutes() {
    let mut script = Script::new(config([V4], |_| {}));
    let link = script.answer_dial();
    assert_eq!(script.next_timeout(), secs(240));
    script.assert_closed_with(link, "04 00");
}

#[test]
fn delay_open_waits_for_the_timer_or_the_peers_open() {
    let mut script = Script::new(config([V4], |config| config.delay_open = Some(secs(7))));
    let dialled = script.answer_dial();
    assert!(script.take(dialled).is_empty());
    assert_eq!(script.next_timeout(), secs(7));
    assert_eq!(script.take(dialled).len(), 1);

    let accepted = script.accept();
    assert!(script.take(accepted).is_empty());
    script.feed(accepted, &open(LOWER, &[]));
    let types: Vec<_> = script.take(accepted).iter().map(|message| message[18]).collect();
    assert_eq!(types, [1, 4]);
}

#[test]
fn an_unanswered_dial_is_dropped_and_made_again() {
    let mut script = Script::new(config([V4], |_| {}));
    let (first, _) = script.dials[0];
    assert_about(script.next_timeout(), 5);
    assert!(script.ending(first).is_some());
    assert!(matches!(script.dials.make_contiguous(), [(second, 179)] if *second != first));
}
