//! RTR: raw, as hex, and in a capture on any port.

use super::*;

const RESPONSE: &str = "02 03 0007 00000008";
const PREFIX: &str = "02 04 0000 00000014 01 16 18 00 c6336400 0000fbf4";
const ASPA: &str = "02 0b 01 00 00000010 0000fbf4 0000fbf5";
const END: &str = "02 07 0007 00000018 00000009 00000001 00000002 00000003";

#[test]
fn pdus_are_known_by_content_and_a_malformed_one_is_passed() {
    let obsolete = "02 0b 0000 00000014 01 00 0001 0000fbf4 0000fbf5";
    let hex = [RESPONSE, PREFIX, obsolete, ASPA, END].join(" ");
    for input in [bytes(&hex), hex.replace(' ', "").into_bytes()] {
        let decoded = decode("--json", &input);
        decoded.assert_ends(0, "");
        assert_eq!(
            decoded
                .fields("/type /offset /pdu /prefix /max_length /providers /code /expire_interval"),
            [
                "rtr 0 cache-response",
                "rtr 8 ipv4-prefix 198.51.100.0/22 24",
                "rtr 28 9",
                "rtr 48 aspa [64501]",
                "rtr 64 end-of-data 3"
            ]
        );
    }
    let text = decode("0102000000000008", b"").out;
    assert_eq!(text, "RTR offset 0\n  version 1: Reset Query\n");
    decode("", &bytes(&hex)[..20]).assert_ends(1, "cut short, 12 bytes into a PDU");
}

#[test]
fn a_capture_is_followed_on_any_port_and_past_a_lost_packet() {
    let stream = bytes(&[RESPONSE, PREFIX, PREFIX, ASPA, END].join(" "));
    let packet = |range: std::ops::Range<usize>| {
        let ip = format!("4500 {:04x} 0000 4000 4006 0000 c0000201 c0000202", 40 + range.len());
        let tcp = format!("0cfb c000 {:08x} 00000000 5000 ffff 0000 0000", range.start);
        [&bytes(&(ip + &tcp)), &stream[range]].concat()
    };
    let decoded = captures::raw_ip(&[packet(0..13), packet(13..30), packet(35..stream.len())]);
    assert_eq!(
        decoded.fields("/from_port /offset /pdu"),
        ["3323 0 cache-response", "3323 8 ipv4-prefix", "3323 48 aspa", "3323 64 end-of-data"]
    );
    decoded.assert_ends(0, "5 bytes are missing");
}
