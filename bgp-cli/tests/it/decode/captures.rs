//! pcap and pcapng: link layers and TCP.

use super::*;

const SYN: u8 = 0x02;
const ACK: u8 = 0x10;
const MACS: &str = "020000000001 020000000002";

/// An IPv4 packet from host 1 to the BGP port of host 2, or the other way.
fn packet(from: u8, flags: u8, sequence: u32, acknowledged: u32, payload: &[u8]) -> Vec<u8> {
    let (hosts, ports) = match from {
        1 => ("c0000201 c0000202", "c000 00b3"),
        _ => ("c0000202 c0000201", "00b3 c000"),
    };
    let ip = format!("4500 {:04x} 0000 4000 4006 0000 {hosts}", 40 + payload.len());
    let tcp = format!("{ports} {sequence:08x} {acknowledged:08x} 50 {flags:02x} ffff 0000 0000");
    [&bytes(&(ip + &tcp)), payload].concat()
}

fn data(from: u8, sequence: u32, payload: &[u8]) -> Vec<u8> {
    packet(from, 0, sequence, 0, payload)
}

fn pcap(link_type: u32, frames: &[Vec<u8>]) -> Vec<u8> {
    let header = [0xa1b2_c3d4, 0x0004_0002, 0, 0, 65535, link_type];
    let records = frames.iter().flat_map(|frame| {
        let len = frame.len() as u32;
        [[1000, 5, len, len].map(u32::to_le_bytes).as_flattened(), frame].concat()
    });
    header.into_iter().flat_map(u32::to_le_bytes).chain(records).collect()
}

pub(super) fn raw_ip(frames: &[Vec<u8>]) -> Decoded {
    decode("--json", &pcap(101, frames))
}

/// Three UPDATEs of 45 octets, for 1.0.0.0/8 to 3.0.0.0/8.
fn updates() -> Vec<u8> {
    bytes(&["0801", "0802", "0803"].map(|prefix| update("", ATTRIBUTES, prefix)).concat())
}

#[test]
fn the_usual_link_layers_are_unwrapped() {
    for (link_type, header) in [
        (0, "02000000".to_owned()),
        (1, format!("{MACS} 0800")),
        (1, format!("{MACS} 88a8 0001 8100 0002 0800")),
        (1, format!("{MACS} 8847 000640ff 000c81ff")),
        (1, format!("{MACS} 8847 000641ff 00000000 {MACS} 0800")),
        (1, format!("{MACS} 8864 1100 0001 003d 0021")),
        (9, "ff03 0021".to_owned()),
        (101, String::new()),
        (104, "0f00 0800".to_owned()),
        (107, "1841 03cc".to_owned()),
        (113, "0000 0001 0006 0200000000010000 0800".to_owned()),
        (178, format!("4d4743 80 0003 030101 {MACS} 0800")),
        (276, "0800 0000 00000002 0001 00 06 0200000000010000".to_owned()),
    ] {
        let padding = vec![0; 4];
        let frame = [bytes(&header), data(1, 1, &bytes(&keepalive())), padding].concat();
        let decoded = decode("--json", &pcap(link_type, &[frame]));
        let expected = "keepalive 1970-01-01T00:16:40.000005Z 192.0.2.1 179";
        assert_eq!(decoded.fields("/type /time /from /to_port"), [expected], "{header}");
        decoded.assert_ends(0, "");
    }
    decode("", &pcap(105, &[vec![0; 60]])).assert_ends(0, "link type 105");
}

#[test]
fn pcapng_has_its_own_byte_order_and_clock_and_bgp_is_found_on_any_port() {
    let host = |last| format!("20010db8 00000000 00000000 0000000{last}");
    let tcp = "c000 06fe 00000001 00000000 5000 ffff 0000 0000";
    let ipv6 = format!("60000000 0027 06 40 {} {} {tcp} {}", host(1), host(2), keepalive());
    let block = |kind: u32, body: &str| {
        format!("{kind:08x} {0:08x} {body} {0:08x}", 12 + bytes(body).len())
    };
    let file = [
        block(0x0a0d_0d0a, "1a2b3c4d 0001 0000 ffffffffffffffff"),
        block(1, "0065 0000 0000ffff  0009 0001 03000000  0000 0000"),
        block(6, &format!("00000000 00000000 000f4241 0000004f 0000004f {ipv6} 00")),
    ];
    let file = bytes(&file.concat());
    let found = decode("--json", &file).fields("/time /from /to_port");
    assert_eq!(found, ["1970-01-01T00:16:40.001000Z 2001:db8::1 1790"]);
    decode("", &file[..file.len() - 1]).assert_ends(1, "offset 60: the input is cut short");
}

#[test]
fn reordered_repeated_and_overlapping_segments_give_each_message_once() {
    let (stream, start) = (updates(), u32::MAX - 50);
    let part =
        |from: usize, to: usize| data(1, start.wrapping_add(1 + from as u32), &stream[from..to]);
    let syn = || packet(1, SYN, start, 0, &[]);
    let frames = [
        syn(),
        part(0, 10),
        syn(),
        part(100, 135),
        part(60, 110),
        part(0, 10),
        part(5, 70),
        part(45, 90),
    ];
    let decoded = raw_ip(&frames);
    assert_eq!(
        decoded.fields("/offset /announced/0/prefix"),
        ["0 1.0.0.0/8", "45 2.0.0.0/8", "90 3.0.0.0/8"]
    );
    decoded.assert_ends(0, "");
}

#[test]
fn a_capture_may_begin_inside_a_message_even_one_that_ends_in_ff() {
    let stream = [&[7, 0xff, 0xff], &updates()[..]].concat();
    let decoded = raw_ip(&[data(1, 9, &stream[..10]), data(1, 19, &stream[10..])]);
    assert_eq!(decoded.fields("/offset"), ["3", "48", "93"]);
    decoded.assert_ends(0, "skipped 3 bytes");
}

#[test]
fn a_lost_packet_costs_only_its_own_message() {
    let stream = updates();
    let sent = [data(1, 0, &stream[..50]), data(1, 60, &stream[60..])];
    let reply = |flags| packet(2, flags, 0, 135, &bytes(&keepalive()));
    // The hole is given up at the acknowledgement, or else at the end of the capture.
    for (flags, frames) in [(ACK, ["1", "2", "3"]), (0, ["1", "3", "2"])] {
        let decoded = raw_ip(&[&sent[..], &[reply(flags)]].concat());
        assert_eq!(decoded.fields("/frame"), frames);
        assert!(decoded.out.contains("3.0.0.0/8") && !decoded.out.contains("2.0.0.0/8"));
        decoded.assert_ends(0, "stream offset 50: 10 bytes are missing");
    }
}

#[test]
fn each_direction_is_read_as_the_opens_agreed_until_a_new_connection() {
    // Both readings of these routes are valid, so only the OPENs can tell.
    let routes = update("", ATTRIBUTES, "180a0000 180a0001");
    let opens = ["02", "01"].map(|mode| bytes(&open(&format!("4104 0000fde9 4504 000101 {mode}"))));
    let (next, routes) = (opens[0].len() as u32, bytes(&routes));
    let decoded = raw_ip(&[
        data(1, 0, &opens[0]),
        data(2, 0, &opens[1]),
        data(1, next, &routes),
        data(2, next, &routes),
        packet(1, SYN, 5000, 0, &[]),
        data(1, 5001, &routes),
    ]);
    let first_routes = decoded.fields("/announced/0/prefix /announced/0/path_id");
    assert_eq!(first_routes[2..], ["10.0.1.0/24 403308544", "10.0.0.0/24", "10.0.0.0/24"]);
}

#[test]
fn a_forged_syn_with_data_costs_no_byte() {
    let one = bytes(&keepalive());
    let decoded = raw_ip(&[packet(1, SYN, 1, 0, &one), data(1, 20, &one)]);
    assert_eq!(decoded.fields("/type"), ["keepalive"; 2]);
}
