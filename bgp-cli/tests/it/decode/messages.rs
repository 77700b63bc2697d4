//! Raw messages, and what is printed of each.

use super::*;

#[test]
fn text_shows_each_message_with_its_offset() {
    let refresh = message(5, "0002 00 01");
    let all = [open("4104 0000fde9"), keepalive(), announcement(), update("080a", "", ""), refresh];
    let decoded = decode("", &bytes(&all.concat()));
    decoded.assert_ends(0, "");
    let expected = "\
OPEN offset 0
  AS 65001, router id 10.0.0.1, hold time 90 s
  capability four-octet-as (65001)
KEEPALIVE offset 37
UPDATE offset 56
  announce ipv4-unicast via 192.0.2.1
    203.0.113.0/24
  ORIGIN igp
  AS_PATH 65001
UPDATE offset 103
  withdraw ipv4-unicast
    10.0.0.0/8
ROUTE-REFRESH offset 128
  ipv6-unicast request
";
    assert_eq!(decoded.out, expected);
}

#[test]
fn json_has_one_object_for_each_message() {
    let vpn = "900e0020 000180 0c 0000000000000000c0000201 00 70 000641 0000fde800000001 cb0071";
    let attributes = format!("{vpn} 40010100 400200 c01008 0002fde800000001 c0ff01aa");
    let decoded = decode("--json", &bytes(&update("", &attributes, "")));
    let expected = serde_json::json!({
        "type": "update", "offset": 0, "withdrawn": [], "verdict": "accept",
        "announced": [{
            "family": "ipv4-vpn", "prefix": "203.0.113.0/24", "rd": "65000:1", "labels": [100],
            "nlri": "65000:1:203.0.113.0/24 label 100", "next_hop": "192.0.2.1",
        }],
        "attributes": {
            "origin": "igp", "as_path": "", "route_targets": ["65000:1"],
            "unknown_attributes": [{"code": 255, "flags": 224, "value": "aa"}],
        },
    });
    assert_eq!(serde_json::from_str::<Value>(&decoded.out).unwrap(), expected);
}

#[test]
fn input_that_is_not_bgp_gets_a_plain_error() {
    decode("", b"").assert_ends(1, "standard input is empty");
    decode("", &[1; 100]).assert_ends(1, "is not MRT, pcap, pcapng or BGP messages");
    decode("", b"\xfd7zXZ\0").assert_ends(1, "pipe it through xzcat");
    decode("", b"ffff\nffgg").assert_ends(1, "line 2: \"ffgg\" is not hex");
    decode(&format!("{} f", keepalive()), b"").assert_ends(1, "odd");
    decode("no-such.pcap", b"").assert_ends(1, "cannot open no-such.pcap");
    decode("dump-ffff.pcap", b"").assert_ends(1, "cannot open dump-ffff.pcap");
    decode("", b"only some words\n").assert_ends(1, "line 1: \"words\" is not hex");
    decode("--format bgpdump", &bytes(&keepalive())).assert_ends(2, "is for MRT");
}

#[test]
fn a_malformed_message_is_shown_with_its_verdict_and_decoding_goes_on() {
    let bad_community = update("", &format!("{ATTRIBUTES} c00805 0000000000"), "18cb0071");
    let bad_prefix = update("", ATTRIBUTES, "21 0a000000");
    let input = bytes(&[bad_community, bad_prefix, message(9, "aa"), keepalive()].concat());
    let decoded = decode("--json", &input);
    assert_eq!(
        decoded.fields("/type /offset /verdict /notification/subcode"),
        [
            "update 0 treat-as-withdraw",
            "update 55 reset 10",
            "malformed 103 reset 3",
            "keepalive 123"
        ]
    );
    decoded.assert_ends(0, "offset 103: skipped 20 bytes");
    let text = decode("", &input).out;
    assert!(text.contains("COMMUNITIES: its length is wrong") && text.contains("as withdrawn"));
}

#[test]
fn a_bad_header_at_the_end_is_not_also_a_cut_message() {
    let decoded = decode("--json", &bytes(&(keepalive() + &message(9, ""))));
    assert_eq!(decoded.fields("/type"), ["keepalive", "malformed"]);
    decoded.assert_ends(0, "offset 19: skipped 19 bytes");
}

#[test]
fn a_cut_message_is_reported_after_the_whole_ones() {
    let input = bytes(&(keepalive() + &announcement()));
    let decoded = decode("--json", &input[..input.len() - 1]);
    assert_eq!(decoded.fields("/type"), ["keepalive"]);
    decoded.assert_ends(1, "offset 19: the input is cut short, 46 bytes into a message of 47");
}

#[test]
fn width_and_path_ids_are_inferred_without_opens_and_flags_override() {
    let narrow = "40010100 400204 0201fde9 400304 c0000201";
    let two_plain = update("", ATTRIBUTES, "180a0000 180a0001");
    let input = bytes(&(update("", narrow, "00000007 18cb0071") + &two_plain));
    let read = |flags: &str| {
        let decoded = decode(&format!("--json {flags}"), &input);
        decoded.fields("/verdict /announced/0/prefix /announced/0/path_id /inferred")
    };
    assert_eq!(read(""), ["accept 203.0.113.0/24 7 [two-octet-as,add-path]", "accept 10.0.0.0/24"]);
    assert_eq!(read("--as-width 2 --add-path=ipv4")[0], "accept 203.0.113.0/24 7");
    assert_eq!(read("--as-width 4 --add-path")[0], "treat-as-withdraw 203.0.113.0/24 7");
    assert_eq!(read("--no-add-path")[0], "reset");
}

#[test]
fn a_peers_text_cannot_steer_the_terminal() {
    let input = bytes(&(message(3, "0602 05 1b5b324a0a") + &open("4906 04 1b5b324a 00")));
    for format in ["text", "json"] {
        assert!(!decode(&format!("--format {format}"), &input).out.contains('\x1b'));
    }
    assert_eq!(decode("--json", &input).fields("/message")[0], r"\u001b[2J\n");
}

#[test]
fn routes_of_an_unknown_type_are_shown_beside_the_known_ones() {
    let (known, unknown) = ("0311 0000fde800000001 00000007 20 c0000201", "0602aabb");
    let reach = format!("800e20 001946 04 c0000201 00 {unknown} {known}");
    let input = bytes(&update("", &format!("40010100 400200 {reach}"), ""));
    let fields = decode("--json", &input).fields("/announced/0/rd /undecoded/0/nlri");
    assert_eq!(fields, ["65000:1 0602aabb"]);
    assert!(decode("", &input).out.contains("ip 192.0.2.1\n    0x0602aabb\n"));
}

#[test]
fn aigp_is_shown_as_its_metric() {
    let input =
        bytes(&update("", &format!("{ATTRIBUTES} 801a0b 01000b 0000000100000002"), "18cb0071"));
    assert!(decode("", &input).out.ends_with("  AIGP 4294967298\n"));
    assert_eq!(decode("--json", &input).fields("/attributes/aigp"), ["4294967298"]);
}

#[test]
fn prefix_sid_is_shown_tlv_by_tlv() {
    // The service is the example of RFC 9819 §3.1, with an argument.
    let service =
        "060022 00 01001e 00 0000000000000000aaaa000000000000 00 0018 00 010006 201010100000";
    let value = format!("010007 000000 00000065 030008 0000 003e80 001f40 {service} 630001aa");
    let input = bytes(&update("", &format!("{ATTRIBUTES} c0283e {value}"), "18cb0071"));
    let sid = "::aaaa:0:0:0 end.dt2m structure 32/16/16/16";
    let text =
        format!("  PREFIX_SID label-index 101; srgb 16000+8000; srv6-l2-service {sid}; 99=0xaa\n");
    assert!(decode("", &input).out.ends_with(&text));
    let keys = "/attributes/label_index /attributes/srv6_l2_service/0 /attributes/prefix_sid";
    assert_eq!(
        decode("--json", &input).fields(keys),
        [format!("101 {sid} {}", value.replace(' ', ""))]
    );
}
