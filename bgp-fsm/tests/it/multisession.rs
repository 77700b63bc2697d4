//! draft-ietf-idr-bgp-multisession-04, clause by clause.

use bgp_fsm::{Grouping, LinkId, Multisession, OnConflict, SessionConfig, State};
use bgp_wire::{Family, FamilySet, Notification};

use crate::script::*;

/// Capability 68 with the G bit, identifying sessions by capability 1.
pub(crate) const GROUPING: &str = "44 02 80 01";
const NO_GROUPING: &str = "44 02 00 01";
const TO_PORT_1791: &str = "44 04 c0 06ff 01";

pub(crate) fn multi(change: impl FnOnce(&mut Multisession)) -> SessionConfig {
    config([V4, V6, VPN4], |config| change(config.multisession.insert(Multisession::default())))
}

fn passive(change: impl FnOnce(&mut Multisession)) -> Script {
    let mut config = multi(change);
    config.passive = true;
    Script::new(config)
}

/// IPv4 unicast and VPN together, and IPv6 alone.
fn grouped(multisession: &mut Multisession) {
    multisession.groups = vec![[V4, VPN4].into(), [V6].into()];
}

/// Dials us with an OPEN.
fn propose(script: &mut Script, capabilities: &[&str]) -> LinkId {
    let link = script.accept();
    script.feed(link, &open(LOWER, capabilities));
    link
}

/// The families of the OPEN that we sent.
fn offered(script: &mut Script, link: LinkId) -> FamilySet {
    bgp_wire::Open::parse(&script.take(link)[0][19..]).unwrap().families()
}

/// One session for each of the three families.
pub(crate) fn three_sessions(config: SessionConfig, more: &str) -> (Script, [LinkId; 3]) {
    let mut script = Script::new(config);
    let links = [MP_V4, MP_V6, MP_VPN4].map(|family| {
        let link = script.answer_dial();
        script.establish(link, &open(LOWER, &[family, GROUPING, more]));
        link
    });
    (script, links)
}

#[test]
fn one_connection_is_dialled_for_each_group_and_never_with_the_r_bit() {
    let mut script = Script::new(multi(|config| {
        grouped(config);
        config.redirect = vec![(V6, 1791)];
    }));
    let (first, second) = (script.answer_dial(), script.answer_dial());
    assert!(script.dials.is_empty());
    assert_eq!(offered(&mut script, first), [V4, VPN4].into());
    let capabilities = [MP_V6, "02 00", "06 00", "41 04 0000fde8", GROUPING, "46 00"];
    assert_eq!(script.take(second), [open_with("04 fde8 005a 0a000005", &capabilities)]);
}

#[test]
fn each_rtc_family_is_grouped_with_the_vpn_families_that_it_governs() {
    let [vpn6, evpn, rtc4, rtc6] =
        [Family::IPV6_VPN, Family::L2VPN_EVPN, Family::IPV4_RTC, Family::IPV6_RTC];
    let mut config = multi(|_| {});
    config.families = [V4, VPN4, vpn6, evpn, rtc4, rtc6].into();
    assert_eq!(config.groups(), [[V4].into(), [VPN4, evpn, rtc4].into(), [vpn6, rtc6].into()]);
}

#[test]
fn the_side_that_accepts_waits_and_then_answers_with_the_same_group() {
    let mut script = passive(|_| {});
    let link = script.accept();
    assert_eq!(script.state(link), Some(State::WaitForOpen));
    assert!(script.take(link).is_empty());
    script.feed(link, &open(LOWER, &[MP_V4, MP_V6, GROUPING]));
    assert_eq!(offered(&mut script, link), [V4, V6].into());
}

#[test]
fn a_connection_that_waits_for_an_open_times_out() {
    let mut script = passive(|_| {});
    let link = script.accept();
    assert_eq!(script.next_timeout(), secs(240));
    script.assert_closed_with(link, "04 00");
}

#[test]
fn a_conflict_is_answered_with_a_subset_or_with_the_local_group_in_2_8() {
    let mut script = passive(grouped);
    let link = propose(&mut script, &[MP_V4, MP_V6, GROUPING]);
    assert_eq!(offered(&mut script, link), [V4].into());

    let mut script = passive(|config| {
        grouped(config);
        config.on_conflict = OnConflict::Reject;
    });
    let link = propose(&mut script, &[MP_V4, MP_V6, GROUPING]);
    script.assert_closed_with(link, &format!("02 08 {MP_V4} {MP_VPN4}"));
    let superset = propose(&mut script, &[MP_V4, MP_V6, MP_VPN4, GROUPING]);
    assert_eq!(offered(&mut script, superset), [V4, VPN4].into(), "a superset is no conflict");
}

#[test]
fn with_grouping_off_the_answer_has_one_family_and_no_g_bit() {
    let mut script = passive(|config| config.grouping = Grouping::Off);
    let link = propose(&mut script, &[MP_V4, MP_V6, GROUPING]);
    let answer = script.take(link).remove(0);
    assert!(holds(&answer, NO_GROUPING) && holds(&answer, MP_V4) && !holds(&answer, MP_V6));
}

#[test]
fn required_grouping_refuses_a_clear_g_bit_whoever_dialled() {
    let mut script = Script::new(multi(|config| config.grouping = Grouping::Required));
    for link in [script.answer_dial(), script.accept()] {
        script.feed(link, &open(LOWER, &[MP_V4, NO_GROUPING]));
        script.assert_closed_with(link, "02 09");
    }
}

#[test]
fn a_mismatch_lists_the_offending_capability_code() {
    let mut script = passive(|_| {});
    let link = propose(&mut script, &["01 04 0019 00 46", GROUPING]);
    script.assert_closed_with(link, "02 07 01");
    let link = propose(&mut script, &[MP_V4, "44 03 80 01 45"]);
    script.assert_closed_with(link, "02 07 44");
}

#[test]
fn a_malformed_capability_68_is_an_open_error() {
    for broken in ["44 00", "44 01 c0", "44 02 c0 06", "44 04 c0 0000 01"] {
        let mut script = passive(|_| {});
        let link = propose(&mut script, &[MP_V4, broken]);
        script.assert_closed_with(link, "02 00");
    }
}

#[test]
fn the_first_capability_68_counts_and_an_empty_list_means_families() {
    for form in ["44 01 00 44 01 01", "44 03 bf 44 01", "44 02 80 44"] {
        let mut script = passive(|_| {});
        let link = propose(&mut script, &[MP_V6, form]);
        assert!(script.terms(link).multisession, "{form}");
    }
}

#[test]
fn ciscos_code_is_not_multisession() {
    let mut script = passive(|_| {});
    let link = propose(&mut script, &[MP_V6, "83 01 00"]);
    assert!(!script.terms(link).multisession);
}

#[test]
fn families_left_out_of_the_answer_are_dialled_again() {
    let mut script = Script::new(multi(grouped));
    let (first, _) = (script.answer_dial(), script.answer_dial());
    script.establish(first, &open(LOWER, &[MP_V4, GROUPING]));
    let rest = script.answer_dial();
    assert_eq!(offered(&mut script, rest), [VPN4].into());
    assert!(script.dials.is_empty());
}

#[test]
fn a_redirect_is_followed_once() {
    let mut script = Script::new(multi(|config| config.groups = vec![[V4, V6, VPN4].into()]));
    let first = script.answer_dial();
    let our_open = script.take(first);
    let answer = open(LOWER, &[MP_V4, MP_V6, MP_VPN4, TO_PORT_1791]);
    script.feed(first, &answer);
    script.assert_closed_with(first, "02 0a");
    assert_eq!(script.dials[0].1, 1791);
    let second = script.answer_dial();
    assert_eq!(script.take(second), our_open);
    script.establish(second, &answer);
    assert_eq!(script.peer.sessions()[0].last_error, None);
}

#[test]
fn a_redirect_is_followed_while_we_redirect_the_peers_own_connection() {
    let mut script = Script::new(multi(|config| config.redirect = vec![(V4, 1792)]));
    let [ours, ..] = [(); 3].map(|()| script.answer_dial());
    propose(&mut script, &[MP_V4, GROUPING]);
    script.feed(ours, &open(LOWER, &[MP_V4, TO_PORT_1791]));
    assert_eq!(script.dials[0].1, 1791);
}

#[test]
fn a_familys_group_is_redirected_unless_it_came_to_that_port() {
    let mut script = passive(|config| {
        grouped(config);
        config.redirect = vec![(VPN4, 1791)];
    });
    assert_eq!(script.peer.config().redirect_ports(), [1791]);
    for (port, family, expected) in
        [(179, MP_V4, TO_PORT_1791), (1791, MP_V4, GROUPING), (179, MP_V6, GROUPING)]
    {
        let link = script.act(|peer, now| peer.handle_accept(now, port)).unwrap();
        script.feed(link, &open(LOWER, &[family, GROUPING]));
        assert!(holds(&script.take(link)[0], expected));
    }
}

#[test]
fn a_peer_that_ignores_a_redirect_may_stay_unless_it_is_required() {
    for required in [false, true] {
        let mut script = passive(|config| {
            (config.redirect, config.require_redirect) = (vec![(V6, 1791)], required)
        });
        let link = propose(&mut script, &[MP_V6, GROUPING]);
        script.feed(link, &keepalive());
        if required {
            assert_eq!(script.take(link)[1..], [notification("02 0b")]);
        } else {
            assert_eq!(script.state(link), Some(State::Established));
        }
    }
}

#[test]
fn a_legacy_peer_gets_one_session_until_it_gains_multisession() {
    let mut script = Script::new(multi(|_| {}));
    let links = [(); 3].map(|()| script.answer_dial());
    let legacy = open(LOWER, &[MP_V4, MP_V6]);
    script.feed(links[1], &legacy);
    links.into_iter().for_each(|link| script.assert_closed_with(link, "06 06"));

    let single = script.answer_dial();
    assert!(script.dials.is_empty());
    let ours = script.take(single).remove(0);
    assert!(holds(&ours, &[MP_V4, MP_V6, MP_VPN4].concat()) && holds(&ours, GROUPING));
    script.establish(single, &legacy);
    assert_eq!(script.peer.sessions().len(), 1);

    script.cut(single);
    script.wait_for_dial();
    let upgraded = script.answer_dial();
    script.feed(upgraded, &open(LOWER, &[MP_V4, MP_V6, GROUPING]));
    script.assert_closed_with(upgraded, "06 06");
    assert_eq!(script.dials.len(), 3);
}

#[test]
fn a_legacy_peer_that_dials_is_served_on_that_connection() {
    let mut script = Script::new(multi(|_| {}));
    let link = script.accept();
    script.establish(link, &open(LOWER, &[MP_V4, MP_V6]));
    assert_eq!(script.terms(link).families, [V4, V6].into());
    assert!(script.dials.is_empty());
}

#[test]
fn a_peer_that_is_always_in_the_other_mode_is_not_chased() {
    let mut script = Script::new(multi(|_| {}));
    let mut waits = Vec::new();
    for mode in ["", GROUPING].repeat(5) {
        waits.push(script.wait_for_dial());
        let link = script.answer_dial();
        script.feed(link, &open(LOWER, &[MP_V4, mode]));
    }
    assert_about(waits[9], 120);
}

#[test]
fn subcodes_7_to_11_have_the_multisession_meaning_only_where_we_offered_it() {
    let words = |config| {
        let mut script = Script::new(config);
        let link = script.answer_dial();
        script.feed(link, &notification("02 0b"));
        script.ending(link).unwrap().0.to_string()
    };
    assert_eq!(words(config([V4], |_| {})), "received OPEN error: role mismatch (2/11)");
    assert_eq!(
        words(multi(|_| {})),
        "received OPEN error: redirect required (2/11, multisession meaning; otherwise role mismatch)"
    );
}

#[test]
fn connections_collide_and_restart_only_where_their_groups_meet() {
    let mut config = multi(|_| {});
    config.graceful_restart = Some(Default::default());
    let restart = "40 0a 0078 0001 01 80 0002 01 80";
    let (mut script, [v4, v6, vpn]) = three_sessions(config, restart);
    let refused = propose(&mut script, &[MP_VPN4, GROUPING, restart]);
    assert_eq!(script.take(refused), [notification("06 07")]);
    propose(&mut script, &[MP_V6, GROUPING, restart]);
    assert!(script.ending(v6).is_some_and(|(_, graceful)| graceful));
    assert_eq!([v4, vpn].map(|link| script.state(link)), [Some(State::Established); 2]);
}

#[test]
fn resets_errors_and_hold_downs_belong_to_one_session() {
    let (mut script, [v4, v6, vpn]) = three_sessions(multi(|_| {}), "");
    script.act(|peer, now| peer.close(now, v4, Notification::max_prefixes(V4, 1)));
    script.act(|peer, now| peer.reset(now, Some(V6), Notification::administrative_reset("")));
    script.assert_closed_with(v6, "06 04");
    assert!(script.take(vpn).is_empty());
    let sessions = script.peer.sessions();
    let seen: Vec<_> =
        sessions.iter().map(|session| (session.state, session.last_error.is_some())).collect();
    assert_eq!(seen, [(State::Idle, true), (State::Connect, true), (State::Established, false)]);
    let early = propose(&mut script, &[MP_V4, GROUPING]);
    script.assert_closed_with(early, "06 01 0001 01 00000001");
}

#[test]
fn routes_are_taken_only_on_the_connection_that_negotiated_their_family() {
    let (mut script, [v4, v6, _]) = three_sessions(multi(|_| {}), "");
    let withdrawal = message(2, "0002 080a 0000");
    assert_eq!([v4, v6].map(|link| script.feed(link, &withdrawal)), [["-ipv4-unicast"], [""]]);
}

#[test]
fn groups_and_redirects_that_cannot_work_name_their_key() {
    type Change = fn(&mut Multisession);
    let cases: [(Change, &str); 5] = [
        (|config| config.groups = vec![[V4, V6].into(), [V6].into()], "groups"),
        (|config| config.groups = vec![[Family::L2VPN_EVPN].into()], "groups"),
        (
            |config| (config.groups, config.grouping) = (vec![[V4, V6].into()], Grouping::Off),
            "groups",
        ),
        (
            |config| {
                (config.groups, config.redirect) = (vec![[V4, V6].into()], vec![(V4, 1), (V6, 2)])
            },
            "redirect",
        ),
        (|config| config.require_redirect = true, "require-redirect"),
    ];
    for (change, key) in cases {
        assert_eq!(multi(change).validate(&identity()).unwrap_err().key(), key);
    }
}
