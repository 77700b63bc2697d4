//! RTR PDUs against bytes written from the diagrams of RFC 6810, RFC 8210 and 8210bis.

use bgp_wire::rtr::{ErrorCode, Frame, Intervals, MAX_LEN, Pdu, PduError, Version};
use bytes::BytesMut;

use crate::support::hex;

fn parse(bytes: &[u8]) -> Result<Pdu, PduError> {
    Pdu::parse(Frame::split(bytes)?.expect("the PDU is whole"))
}

const KEY_ID: &str = "000102030405060708090a0b0c0d0e0f10111213";

#[test]
fn every_pdu_is_read_and_written_as_its_diagram_shows() {
    let key = format!("01 09 01 00 00000022 {KEY_ID} 0000fbf4 3000");
    for (bytes, text) in [
        ("00 00 1234 0000000c 00000007", "Serial Notify session 4660 serial 7"),
        ("01 01 1234 0000000c ffffffff", "Serial Query session 4660 serial 4294967295"),
        ("02 02 0000 00000008", "Reset Query"),
        ("02 03 1234 00000008", "Cache Response session 4660"),
        (
            "00 04 0000 00000014 01 16 18 00 c6336400 0000fbf4",
            "IPv4 Prefix +198.51.100.0/22-24 AS64500",
        ),
        (
            "01 06 0000 00000020 00 20 80 00 20010db8 00000000 00000000 00000000 00010000",
            "IPv6 Prefix -2001:db8::/32-128 AS65536",
        ),
        ("00 07 1234 0000000c 00000009", "End of Data session 4660 serial 9"),
        (
            "01 07 1234 00000018 00000009 00000001 00000002 00000003",
            "End of Data session 4660 serial 9",
        ),
        ("01 08 0000 00000008", "Cache Reset"),
        (&key, &format!("Router Key +AS64500 {KEY_ID}")),
        ("01 0a 0002 00000010 00000000 00000000", "Error Report No Data Available (2)"),
        (
            "01 0a 0004 0000001b 00000008 0202000000000008 00000003 6e6f0a",
            r#"Error Report Unsupported Protocol Version (4) "no\n""#,
        ),
        ("02 0b 01 00 00000014 0000fbf4 0000fbf5 0000fbf6", "ASPA +AS64500 => AS64501, AS64502"),
        ("02 0b 01 00 00000010 0000fbf4 00000000", "ASPA +AS64500 => AS0"),
        ("02 0b 00 00 0000000c 0000fbf4", "ASPA -AS64500"),
    ] {
        let bytes = hex(bytes);
        let pdu = parse(&bytes).unwrap();
        assert_eq!(pdu.to_string(), text);
        let mut out = BytesMut::new();
        pdu.encode(Version::new(bytes[0]).unwrap(), &mut out);
        assert_eq!(out, bytes, "{text}");
        assert!((0..bytes.len()).all(|len| Frame::split(&bytes[..len]) == Ok(None)), "{text}");
    }
}

#[test]
fn end_of_data_has_refresh_retry_and_expire_in_that_order() {
    let pdu = parse(&hex("02 07 0001 00000018 00000009 00000001 00000002 00000003"));
    let intervals = Intervals { refresh: 1, retry: 2, expire: 3 };
    assert_eq!(pdu, Ok(Pdu::EndOfData { session: 1, serial: 9, intervals }));
}

#[test]
fn reserved_bits_and_host_bits_are_ignored() {
    let pdu = parse(&hex("01 04 ffff 00000014 fe 08 08 ff 0a010203 00000001")).unwrap();
    assert_eq!(pdu.to_string(), "IPv4 Prefix -10.0.0.0/8 AS1");
}

#[test]
fn a_wrong_pdu_gets_the_code_that_the_rfc_names() {
    let key = format!("00 09 01 00 00000020 {KEY_ID} 0000fbf4");
    for (bytes, code, what) in [
        ("01 03 0001 00000007", 0, "shorter than a header"),
        ("01 03 0001 00010000", 0, "longer than 65,535 octets"),
        ("01 03 0001 00000009 00", 0, "too long for its type"),
        ("01 07 0001 0000000c 00000009", 0, "End of Data of version 0 in version 1"),
        ("00 07 0001 00000018 00000009 00000001 00000002 00000003", 0, "the reverse"),
        ("01 04 0000 00000014 01 18 17 00 c6336400 0000fbf4", 0, "maximum below the length"),
        ("01 04 0000 00000014 01 18 21 00 c6336400 0000fbf4", 0, "maximum of 33"),
        ("01 04 0000 00000014 01 21 21 00 c6336400 0000fbf4", 0, "length of 33"),
        ("01 0a 0002 00000010 00000001 00000000", 0, "a copy that overruns"),
        ("01 0a 0002 00000011 00000000 00000000 00", 0, "an octet after the text"),
        ("02 0b 01 00 0000000e 0000fbf4 0000", 0, "half a provider"),
        ("03 03 0001 00000008", 4, "version 3"),
        ("02 05 0000 00000008", 5, "type 5"),
        (&key, 5, "a router key in version 0"),
        ("01 0b 01 00 00000010 0000fbf4 0000fbf5", 5, "ASPA in version 1"),
        ("02 0b 01 00 0000000c 0000fbf4", 9, "no provider"),
        ("02 0b 01 00 00000014 0000fbf4 00000000 0000fbf5", 9, "AS 0 and another"),
        ("02 0b 00 00 00000010 0000fbf4 0000fbf5", 9, "a withdrawal with a provider"),
        ("02 0b 0000 00000014 01 00 0001 0000fbf4 0000fbf5", 9, "the obsolete layout"),
    ] {
        assert_eq!(parse(&hex(bytes)).map_err(|it| it.code().0), Err(code), "{what}");
    }
}

#[test]
fn an_error_report_is_cut_to_the_longest_pdu() {
    for (copy, letters, kept) in [(MAX_LEN, 1, MAX_LEN - 18), (MAX_LEN, MAX_LEN, 5)] {
        let (pdu, text) = (vec![7; copy], "é".repeat(letters));
        let mut out = BytesMut::new();
        Pdu::ErrorReport { code: ErrorCode::CORRUPT_DATA, pdu, text }.encode(Version::V2, &mut out);
        let Ok(Pdu::ErrorReport { pdu, text, .. }) = parse(&out) else { panic!() };
        assert_eq!((out.len(), pdu.len()), (MAX_LEN, kept));
        assert!(text.chars().all(|letter| letter == 'é'));
    }
}
