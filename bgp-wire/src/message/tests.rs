//! The forms of the messages. What a session does with them is tested in `bgp-fsm`.

use bytes::BytesMut;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;
use crate::{Afi, Asn, DecodeContext, Family, Safi};

fn encoded(write: impl FnOnce(&mut BytesMut)) -> Vec<u8> {
    let mut out = BytesMut::new();
    write(&mut out);
    out.into()
}

#[test]
fn each_capability_reads_prints_and_writes_back() {
    let cases: [(&[u8], &str); 16] = [
        (&[1, 4, 0, 25, 0, 70], "multiprotocol (l2vpn-evpn)"),
        (&[2, 0], "route-refresh"),
        (&[5, 6, 0, 1, 0, 128, 0, 2], "extended-next-hop (ipv4-vpn via ipv6)"),
        (&[6, 0], "extended-message"),
        (&[8, 4, 0, 2, 4, 3], "multiple-labels (ipv6-labeled 3)"),
        (&[9, 1, 2], "role (rs-client)"),
        (
            &[64, 6, 0xcf, 0xff, 0, 1, 1, 0x80],
            "graceful-restart (4095s, restarting, notification, ipv4-unicast forwarding)",
        ),
        (&[65, 4, 0, 1, 0, 10], "four-octet-as (65546)"),
        (
            &[68, 4, 0xc0, 6, 255, 1],
            "multisession (grouping, redirect to port 1791, by capability 1)",
        ),
        (&[69, 4, 0, 2, 1, 3], "add-path (ipv6-unicast both)"),
        (&[70, 0], "enhanced-route-refresh"),
        (&[73, 5, 2, b'r', 0x1b, 1, b'x'], r#"host-name ("r\u{1b}.x")"#),
        (&[131, 1, 0], "cisco-multisession (00)"),
        (&[200, 2, 0xab, 0xcd], "unknown (code 200, abcd)"),
        (&[9, 1, 7], "role (code 9, 07)"),
        (&[65, 2, 0, 1], "four-octet-as (malformed, 0001)"),
    ];
    for (bytes, words) in cases {
        let capability = Capability::parse(bytes[0], &bytes[2..]);
        assert_eq!(capability.to_string(), words);
        assert_eq!(encoded(|out| capability.encode(out)), bytes);
    }
}

#[test]
fn the_long_form_of_parameters_begins_where_the_short_one_ends() {
    let parameters = |len| {
        let filler = Capability::Unknown { code: 200, value: vec![0; len] };
        let open = Open::new(Asn(1), 0, [1, 1, 1, 1].into(), vec![filler]);
        let bytes = encoded(|out| open.encode(out));
        assert_eq!(Open::parse(&bytes[HEADER_LEN..]), Ok(open));
        bytes[28..].to_vec()
    };
    assert_eq!(parameters(251)[..5], [255, 2, 253, 200, 251]);
    assert_eq!(parameters(252)[..9], [255, 255, 1, 1, 2, 0, 254, 200, 252]);
}

#[test]
fn a_list_that_is_too_long_is_cut_between_entries() {
    let families = (0..100).map(|safi| (Family::new(Afi(9), Safi(safi)), AddPathMode::Both));
    let bytes = encoded(|out| Capability::AddPath(families.collect()).encode(out));
    assert_eq!((bytes[1], bytes.len()), (252, 254));
}

#[test]
fn notifications_print_in_words() {
    let cases: [(&[u8], &str); 10] = [
        (&[1, 2, 16, 1], "header error: bad message length (1/2): 4097 octets"),
        (
            &[2, 7, 1, 4, 0, 2, 0, 1],
            "OPEN error: unsupported capability (2/7): multiprotocol (ipv6-unicast)",
        ),
        (&[3, 3, 1], "UPDATE error: missing well-known attribute (3/3): data 01"),
        (&[4, 0], "hold timer expired (4/0)"),
        (&[5, 2, 1], "state machine error: unexpected message in OpenConfirm (5/2): type 1"),
        (
            &[6, 1, 0, 2, 1, 0, 0, 1, 0],
            "cease: maximum number of prefixes reached (6/1): the limit for ipv6-unicast is 256",
        ),
        (&[6, 2, 2, 0xc0, 0x80], "cease: administrative shutdown (6/2): data 02c080"),
        (
            &[6, 9, 6, 4, 1, b'\n'],
            r#"cease: hard reset (6/9): cease: administrative reset (6/4): "\n""#,
        ),
        (&[8, 0], "send hold timer expired (8/0)"),
        (&[99, 1], "unknown error (99/1)"),
    ];
    for (body, words) in cases {
        assert_eq!(Notification::parse(body).unwrap().to_string(), words);
    }
}

#[test]
fn deeply_nested_hard_resets_print_in_one_short_line() {
    assert!(Notification::new(6, 9, [6, 9].repeat(30_000)).to_string().len() < 200);
}

#[test]
fn shutdown_text_is_cut_between_characters() {
    let notification = Notification::administrative_shutdown(&"é".repeat(200));
    assert_eq!(notification.data[0], 254);
    assert_eq!(Notification::hard_reset(notification).text(), Some("é".repeat(127).as_str()));
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

    #[test]
    fn any_capability_survives_a_round_trip(
        code in prop::sample::select(&[1u8, 2, 5, 6, 8, 9, 64, 65, 68, 69, 70, 73, 131, 200][..]),
        value in prop::collection::vec(prop_oneof![0..4u8, any::<u8>()], 0..13),
    ) {
        let capability = Capability::parse(code, &value);
        let bytes = encoded(|out| capability.encode(out));
        prop_assert_eq!(Capability::parse(bytes[0], &bytes[2..]), capability);
    }

    #[test]
    fn any_message_that_parses_is_written_back_to_a_fixed_point(
        kind in 2..=5u8,
        body in prop::collection::vec(prop_oneof![3 => 0..2u8, 1 => any::<u8>()], 0..8),
    ) {
        let rewrite = |bytes: &[u8]| {
            let frame = Frame::split(bytes, MAX_LEN).ok()??;
            let message = Message::parse(frame, &DecodeContext::default()).ok()?;
            Some(encoded(|out| message.encode(out)))
        };
        if let Some(once) = rewrite(&[&MARKER[..], &[0, 19 + body.len() as u8, kind], &body].concat()) {
            prop_assert_eq!(rewrite(&once), Some(once));
        }
    }
}
