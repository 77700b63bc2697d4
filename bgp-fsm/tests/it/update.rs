//! What the session does with UPDATE and ROUTE-REFRESH.

use bgp_fsm::{OnFamilyError, Output, State};
use bgp_wire::{Afi, Family, Safi};

use crate::script::*;

const PATH: &str = "40 01 01 00  40 02 04 02 01 fde9";
const V6_NEXT_HOP: &str = "10 20010db8000000000000000000000001";
/// An MP_REACH_NLRI for IPv6 whose next hop has three octets.
const BROKEN_V6: &str = "80 0e 0b 0002 01 03 010203 00 10 2001";

fn update(attributes: &str, nlri: &str) -> Vec<u8> {
    message(2, &format!("0000 {:04x} {attributes} {nlri}", hex(attributes).len()))
}

fn v4_route() -> Vec<u8> {
    update(&format!("{PATH} 40 03 04 c0000201"), "08 0a")
}

fn v6_route() -> Vec<u8> {
    update(&format!("80 0e 18 0002 01 {V6_NEXT_HOP} 00 10 2001 {PATH}"), "")
}

/// A withdrawal of exactly `len` octets, padded with default routes.
fn withdrawal_of(len: usize) -> Vec<u8> {
    message(2, &format!("{:04x} {} 0000", len - 23, "00".repeat(len - 23)))
}

#[test]
fn an_incorrect_mp_attribute_disables_its_family_alone() {
    let (mut script, link) = Script::established(config([V4, V6], |_| {}), &[MP_V4, MP_V6]);
    assert_eq!(script.feed(link, &v6_route()), ["+ipv6-unicast"]);
    let mixed = format!("{BROKEN_V6} 80 0f 06 0002 01 10 2002 {PATH} 40 03 04 c0000201");
    assert_eq!(script.feed(link, &update(&mixed, "08 0a")), ["+ipv4-unicast"]);
    assert!(matches!(script.log.last(), Some(Output::FamilyDisabled { family: V6, .. })));
    assert_eq!(script.feed(link, &[v6_route(), v4_route()].concat()), ["", "+ipv4-unicast"]);
    assert!(matches!(script.peer.sessions()[0].disabled[..], [(V6, _)]));
    assert!(script.take(link).is_empty());
}

#[test]
fn an_incorrect_mp_attribute_resets_if_asked_or_if_no_family_is_left() {
    let reset = config([V4, V6], |config| config.on_family_error = OnFamilyError::Reset);
    for config in [reset, config([V6], |_| {})] {
        let (mut script, link) = Script::established(config, &[MP_V4, MP_V6]);
        assert!(script.feed(link, &update(&format!("{BROKEN_V6} {PATH}"), "")).is_empty());
        script.assert_closed_with(link, &format!("03 09 {BROKEN_V6}"));
    }
}

#[test]
fn an_update_that_cannot_be_walked_resets() {
    let (mut script, link) = Script::established(config([V4], |_| {}), &[]);
    assert!(script.feed(link, &[message(2, "0009 0000"), v4_route()].concat()).is_empty());
    script.assert_closed_with(link, "03 01");
}

#[test]
fn routes_of_a_family_that_was_not_negotiated_are_hidden() {
    let (mut script, link) = Script::established(config([V4, V6], |_| {}), &[MP_V6]);
    assert_eq!(script.feed(link, &[v4_route(), v6_route()].concat()), ["", "+ipv6-unicast"]);
}

#[test]
fn an_unknown_family_passes_as_raw_bytes() {
    let flowspec = Family::new(Afi::IPV4, Safi(133));
    let (mut script, link) = Script::established(config([flowspec], |_| {}), &["01 04 0001 00 85"]);
    let received =
        script.feed(link, &update(&format!("80 0e 09 0001 85 00 00 03 038106 {PATH}"), ""));
    assert_eq!(received, ["+1/133 [03, 03, 81, 06]"]);
}

#[test]
fn our_offer_of_extended_messages_sets_what_we_accept_and_theirs_what_we_send() {
    for (ours, theirs, dials) in (0..8).map(|bits| (bits & 1 != 0, bits & 2 != 0, bits & 4 != 0)) {
        let mut script = Script::new(config([V4], |config| config.extended_messages = ours));
        let link = if dials { script.answer_dial() } else { script.accept() };
        script.establish(link, &open(LOWER, if theirs { &["06 00"] } else { &[] }));
        assert_eq!(
            script.terms(link).encode_context(V4).max_len,
            if theirs { 65535 } else { 4096 }
        );
        assert_eq!(script.feed(link, &withdrawal_of(4096)).len(), 1);
        let accepted = script.feed(link, &[withdrawal_of(4097), withdrawal_of(65535)].concat());
        assert_eq!(accepted.len(), if ours { 2 } else { 0 });
        if !ours {
            script.assert_closed_with(link, "01 02 1001");
        }
    }
}

#[test]
fn a_notification_about_an_extended_message_is_not_extended() {
    let (mut script, link) = Script::established(config([V6], |_| {}), &[MP_V6]);
    script.feed(link, &update(&format!("90 0e 1388 0002 01 03 {} {PATH}", "00".repeat(4996)), ""));
    assert_eq!(script.take(link)[0].len(), 4096);
}

#[test]
fn a_refresh_is_asked_only_of_a_peer_that_offers_it_and_only_once() {
    let (mut script, _) = Script::established(config([V4], |_| {}), &[]);
    assert!(!script.peer.request_refresh(V4));
    let (mut script, link) = Script::established(config([V4, V6], |_| {}), &["02 00"]);
    let asked = script.act(|peer, _| [V6, V4, V4].map(|family| peer.request_refresh(family)));
    assert_eq!(asked, [false, true, true]);
    assert_eq!(script.take(link), [message(5, "0001 00 01")]);
}

#[test]
fn unknown_refresh_subtypes_and_families_are_ignored_and_logged_once() {
    let (mut script, link) = Script::established(config([V4], |_| {}), &["02 00", "46 00"]);
    let bodies = ["0001 01 01", "0001 09 01", "0002 00 01", "0001 02 01", "0001 00 01 01 40 0000"];
    let received = script.feed(link, &bodies.map(|body| message(5, body)).concat());
    assert_eq!(received, ["ipv4-unicast begin", "ipv4-unicast end", "ipv4-unicast request"]);
    assert_eq!(
        script.log.iter().filter(|output| matches!(output, Output::Notice { .. })).count(),
        1
    );
}

#[test]
fn a_refresh_marker_of_the_wrong_length_is_returned_whole() {
    let (mut script, link) = Script::established(config([V4], |_| {}), &["46 00"]);
    script.feed(link, &message(5, "0001 01 01 00"));
    script.assert_closed_with(link, &format!("07 01 {} 0018 05 0001 01 01 00", "ff".repeat(16)));
}

#[test]
fn without_enhanced_refresh_the_subtype_is_reserved() {
    let (mut script, link) = Script::established(config([V4], |_| {}), &["02 00"]);
    assert_eq!(script.feed(link, &message(5, "0001 02 01")), ["ipv4-unicast request"]);
    assert_eq!(script.state(link), Some(State::Established));
    script.feed(link, &message(5, "0001"));
    script.assert_closed_with(link, "01 02 0015");
}

#[test]
fn no_change_to_any_one_octet_panics_or_leaves_a_link_half_closed() {
    let capabilities =
        [MP_V4, MP_V6, "40 06 4078 0001 01 80", "44 02 80 01", "45 04 0002 01 01", "46 00"];
    let stream = [
        open(LOWER, &capabilities),
        keepalive(),
        v4_route(),
        v6_route(),
        message(5, "0001 01 01"),
        notification("06 09 06 02 01 41"),
    ]
    .concat();
    for (at, flip) in
        (0..stream.len()).flat_map(|at| [1, 2, 0x40, 0x80, 0xff].map(|flip| (at, flip)))
    {
        let mut script = Script::new(config([V4, V6], |config| {
            (config.graceful_restart, config.multisession) =
                (Some(Default::default()), Some(Default::default()));
        }));
        let link = script.accept();
        let mut bytes = stream.clone();
        bytes[at] ^= flip;
        script.feed(link, &bytes);
        script.advance(secs(241));
        let (reason, _) = script.ending(link).expect("the link ends");
        assert!(!reason.to_string().contains(char::is_control));
    }
}
