//! The OPEN exchange, and the errors of RFC 4271 §6.1 and §6.2.

use bgp_fsm::{Identity, Peer, RemoteAsn, SessionConfig, State};
use bgp_wire::{Asn, Family, Role};

use crate::script::*;

#[track_caller]
fn assert_refused(config: SessionConfig, bytes: &[u8], body: &str) {
    let mut script = Script::new(config);
    let link = script.answer_dial();
    script.feed(link, bytes);
    script.assert_closed_with(link, body);
}

fn plain() -> SessionConfig {
    config([V4], |_| {})
}

#[test]
fn our_open_and_keepalive_are_as_the_rfcs_draw_them() {
    let mut script = Script::new(plain());
    let link = script.answer_dial();
    let capabilities = [MP_V4, "02 00", "06 00", "41 04 0000fde8", "46 00"];
    assert_eq!(script.take(link), [open_with("04 fde8 005a 0a000005", &capabilities)]);
    assert_eq!(script.state(link), Some(State::OpenSent));
    script.feed(link, &open(LOWER, &[MP_V4]));
    assert_eq!(script.take(link), [keepalive()]);
    assert_eq!(script.state(link), Some(State::OpenConfirm));
}

#[test]
fn an_open_without_parameters_means_ipv4_unicast_and_two_octet_numbers() {
    let mut script = Script::new(config([V4, V6], |_| {}));
    let link = script.answer_dial();
    script.establish(link, &message(1, "04 fde9 005a 0a000001 00"));
    let terms = script.terms(link);
    assert_eq!(terms.families, [V4].into());
    assert!(!terms.four_octet_as && !terms.route_refresh);
}

#[test]
fn ipv4_unicast_is_not_implied_beside_another_family() {
    let (script, link) = Script::established(config([V4, V6], |_| {}), &[MP_V6]);
    assert_eq!(script.terms(link).families, [V6].into());
}

#[test]
fn unknown_empty_and_repeated_capabilities_are_accepted() {
    let everything = config([V4], |config| {
        config.graceful_restart = Some(Default::default());
        config.add_path_receive = [V4].into();
    });
    let odd = [
        MP_V4,
        MP_V4,
        "c8 03 010203",
        "00 00",
        "01 00",
        "05 00",
        "40 00",
        "45 00",
        "49 01 09",
        "83 01 00",
        "44 00",
    ];
    let (script, link) = Script::established(everything, &odd);
    assert_eq!(script.terms(link).families, [V4].into());
    assert_eq!(script.terms(link).restart, None);
}

#[test]
fn capabilities_may_come_one_to_a_parameter_or_in_the_long_form() {
    let filler = format!("c8 ff {}", "00".repeat(255));
    for parameters in [
        format!("12 02 06 {MP_V4} 02 00 02 06 {MP_V6}"),
        format!("ff ff 000f 02 000c {MP_V4} {MP_V6}"),
        format!("01 ff 0110 02 010d {MP_V4} {filler} {MP_V6}"),
    ] {
        let mut script = Script::new(config([V4, V6], |_| {}));
        let link = script.answer_dial();
        script.establish(link, &message(1, &format!("04 fde9 005a {LOWER} {parameters}")));
        assert_eq!(script.terms(link).families, [V4, V6].into());
    }
}

#[test]
fn messages_may_arrive_in_pieces_of_any_size() {
    let stream = [
        open(LOWER, &[MP_V4]),
        keepalive(),
        message(2, "0002 080a 0000"),
        message(5, "0001 00 01"),
    ]
    .concat();
    for size in 1..=stream.len() {
        let mut script = Script::new(plain());
        let link = script.answer_dial();
        let received: Vec<_> =
            stream.chunks(size).flat_map(|piece| script.feed(link, piece)).collect();
        assert_eq!(received, ["-ipv4-unicast", "ipv4-unicast request"]);
    }
}

#[test]
fn each_header_error_is_answered_with_its_data() {
    let marker = "ff".repeat(16);
    for (header, body) in [
        (format!("{} fe 0013 04", "ff".repeat(15)), "01 01"),
        (format!("{marker} 0012 04"), "01 02 0012"),
        (format!("{marker} 0014 04"), "01 02 0014"),
        (format!("{marker} 001c 01"), "01 02 001c"),
        (format!("{marker} 1001 01"), "01 02 1001"),
        (format!("{marker} 0016 02"), "01 02 0016"),
        (format!("{marker} 0014 03"), "01 02 0014"),
        (format!("{marker} 0013 09"), "01 03 09"),
    ] {
        assert_refused(plain(), &hex(&header), body);
    }
}

#[test]
fn each_open_error_is_answered_with_its_data() {
    for (open, body) in [
        ("03 fde9 005a 0a000001 00", "02 01 0004"),
        ("05 fde9 005a 0a000001 00", "02 01 0004"),
        ("04 fdea 005a 0a000001 00", "02 02"),
        ("04 fde9 005a 0a000001 08 02 06 41 04 0000fdea", "02 02"),
        ("04 fde9 005a 00000000 00", "02 03"),
        ("04 fde9 005a 0a000001 03 01 01 00", "02 04"),
        ("04 fde9 0001 0a000001 00", "02 06"),
        ("04 fde9 0002 0a000001 00", "02 06"),
        ("04 fde9 005a 0a000001 08 02 06 01 04 0002 00 01", "02 07 01 04 0001 00 01"),
        ("04 fde9 005a 0a000001 01", "02 00"),
        ("04 fde9 005a 0a000001 00 00", "02 00"),
        ("04 fde9 005a 0a000001 02 02 01", "02 00"),
        ("04 fde9 005a 0a000001 04 02 02 41 04", "02 00"),
        ("04 fde9 005a 0a000001 06 02 04 41 02 fde9", "02 00"),
    ] {
        assert_refused(plain(), &message(1, open), body);
    }
}

#[test]
fn as_zero_and_the_wrong_side_of_the_border_are_refused() {
    let any = |remote| config([V4], |config| config.remote_asn = remote);
    assert_refused(any(RemoteAsn::External), &message(1, "04 0000 005a 0a000001 00"), "02 02");
    assert_refused(any(RemoteAsn::External), &open(LOWER, &["41 04 00000000"]), "02 02");
    assert_refused(any(RemoteAsn::External), &message(1, "04 fde8 005a 0a000001 00"), "02 02");
    assert_refused(any(RemoteAsn::Internal), &open(LOWER, &[]), "02 02");
}

#[test]
fn only_an_external_peer_may_share_our_router_id() {
    let internal = config([V4], |config| config.remote_asn = RemoteAsn::Internal);
    assert_refused(internal, &message(1, "04 fde8 005a 0a000005 00"), "02 03");
    let mut script = Script::new(plain());
    let link = script.answer_dial();
    script.establish(link, &open("0a000005", &[]));
}

#[test]
fn four_octet_numbers_travel_in_the_capability() {
    let identity = Identity::new(Asn(0x0001_000a), [10, 0, 0, 5].into());
    let mut script =
        Script::of(Peer::new(identity, SessionConfig::new(Asn(0x0002_0014).into()), 1));
    let link = script.answer_dial();
    let ours = script.take(link).remove(0);
    assert!(holds(&ours, "01 04 5ba0 005a") && holds(&ours, "41 04 0001000a"));
    script.establish(link, &open_with("04 5ba0 005a 0a000001", &["41 04 00020014"]));
    assert_eq!(script.terms(link).remote_asn, Asn(0x0002_0014));
}

#[test]
fn an_unexpected_message_names_the_state_and_the_type() {
    let (open, update) = (open(LOWER, &[]), message(2, "0000 0000"));
    assert_refused(plain(), &keepalive(), "05 01 04");
    assert_refused(plain(), &update, "05 01 02");
    assert_refused(plain(), &[&open[..], &update].concat(), "05 02 02");
    assert_refused(plain(), &[&open[..], &open].concat(), "05 02 01");
    assert_refused(plain(), &[&open[..], &message(5, "0001 00 01")].concat(), "05 02 05");
    assert_refused(plain(), &[&open[..], &keepalive(), &open].concat(), "05 03 01");
}

#[test]
fn roles_must_correspond() {
    let customer = |strict| {
        config([V4], |config| (config.role, config.strict_role) = (Some(Role::Customer), strict))
    };
    for stated in [&["09 01 00"][..], &["09 01 00", "09 01 00"], &[]] {
        Script::established(customer(false), stated);
    }
    for stated in [&["09 01 03"][..], &["09 01 00", "09 01 04"], &["09 01 07"], &[]] {
        assert_refused(customer(true), &open(LOWER, stated), "02 0b");
    }
    Script::established(plain(), &["09 01 03", "09 01 04"]);
}

#[test]
fn add_path_is_negotiated_for_each_family_and_direction() {
    let both = || {
        config([V4, V6], |config| {
            (config.add_path_send, config.add_path_receive) = ([V4, V6].into(), [V4, V6].into());
        })
    };
    let (script, link) =
        Script::established(both(), &[MP_V4, MP_V6, "45 08 0001 01 01 0002 01 02"]);
    assert_eq!(script.terms(link).add_path_send, [V4].into());
    assert_eq!(script.terms(link).add_path_receive, [V6].into());

    let (script, link) =
        Script::established(both(), &[MP_V4, MP_V6, "45 08 0001 01 03 0002 01 04"]);
    assert!(script.terms(link).add_path_send.is_empty(), "an unassigned mode voids the capability");
}

#[test]
fn extended_next_hop_is_per_family_and_enables_none() {
    let labeled = Family::IPV4_LABELED;
    let ours =
        config([V4, VPN4, labeled], |config| config.extended_next_hop = [VPN4, labeled].into());
    let triples =
        "05 1e 0001 0001 0002  0001 0080 0002  0001 0004 0002  0002 0080 0002  0019 0046 0002";
    let (script, link) = Script::established(ours, &[MP_V4, MP_VPN4, triples]);
    assert_eq!(script.terms(link).families, [V4, VPN4].into());
    assert_eq!(script.terms(link).extended_next_hop, [VPN4].into());
}

#[test]
fn several_labels_need_the_first_capability_and_a_count_above_one() {
    let limit = |offers: &str| {
        let (script, link) = Script::established(config([VPN4], |_| {}), &[MP_VPN4, offers]);
        script.terms(link).max_labels(VPN4)
    };
    assert_eq!(limit(""), 1);
    assert_eq!(limit("08 04 0001 80 00"), 1);
    assert_eq!(limit("08 08 0001 80 03 0001 80 05  08 04 0001 80 07"), 3);
}

#[test]
fn a_peer_that_refuses_capabilities_is_dialled_without_them() {
    let mut script = Script::new(plain());
    let first = script.answer_dial();
    script.feed(first, &notification("02 04"));
    script.wait_for_dial();
    let second = script.answer_dial();
    assert_eq!(script.take(second), [message(1, "04 fde8 005a 0a000005 00")]);
    script.establish(second, &open(LOWER, &["41 04 0000fde9"]));
    assert!(!script.terms(second).four_octet_as);
}

#[test]
fn capabilities_come_back_if_the_bare_open_leads_nowhere_or_after_a_reset() {
    for is_reset in [false, true] {
        let mut script = Script::new(config([V4, V6], |_| {}));
        let first = script.answer_dial();
        let full = script.take(first);
        script.feed(first, &notification("02 04"));
        script.wait_for_dial();
        let bare = script.answer_dial();
        assert_ne!(script.take(bare), full);
        if is_reset {
            script.act(|peer, now| {
                peer.reset(now, None, bgp_wire::Notification::administrative_reset(""))
            });
        } else {
            script.feed(bare, &open(LOWER, &["01 04 0002 00 01"]));
            script.wait_for_dial();
        }
        let third = script.answer_dial();
        assert_eq!(script.take(third), full);
    }
}

#[test]
fn a_strict_role_is_not_given_up_for_a_peer_that_refuses_capabilities() {
    let strict =
        |config: &mut SessionConfig| (config.role, config.strict_role) = (Some(Role::Peer), true);
    let mut script = Script::new(config([V4], strict));
    let first = script.answer_dial();
    let full = script.take(first);
    script.feed(first, &notification("02 04"));
    script.wait_for_dial();
    let second = script.answer_dial();
    assert_eq!(script.take(second), full);
}

#[test]
fn settings_that_cannot_work_name_their_key() {
    type Change = fn(&mut SessionConfig);
    let cases: [(Change, &str); 9] = [
        (|config| config.remote_asn = Asn(0).into(), "asn"),
        (|config| config.hold_time = secs(2), "hold-time"),
        (|config| config.keepalive = Some(secs(90)), "keepalive"),
        (|config| config.send_hold_time = Some(secs(90)), "send-hold-time"),
        (|config| config.connect_retry = secs(0), "connect-retry"),
        (|config| config.families = [].into(), "families"),
        (|config| config.families = [VPN4, Family::IPV6_RTC].into(), "families"),
        (|config| config.extended_next_hop = [V6].into(), "extended-next-hop"),
        (
            |config| (config.remote_asn, config.role) = (RemoteAsn::Internal, Some(Role::Peer)),
            "role",
        ),
    ];
    assert_eq!(plain().validate(&identity()), Ok(()));
    for (change, key) in cases {
        assert_eq!(config([V4], change).validate(&identity()).unwrap_err().key(), key);
    }
}
