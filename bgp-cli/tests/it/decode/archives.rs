//! MRT. The expected lines are those that bgpdump 1.6.2 prints for the same records.

use super::*;
use crate::lab::Lab;

const IPV6: &str = "20010db8 0000 0001 0002 0003 0004 0005";

fn peer_index() -> String {
    record(13, 1, "0a000009 0000 0001 02 0a000001 c0000201 0000fde9")
}

fn rib(subtype: u16, prefix: &str, attributes: &str) -> String {
    let entry = format!("0000 00000001 {:04x} {attributes}", bytes(attributes).len());
    record(13, subtype, &format!("00000000 {prefix} 0001 {entry}"))
}

fn lines(records: &[String]) -> Vec<String> {
    let decoded = decode("--format bgpdump", &bytes(&records.concat()));
    assert_eq!(decoded.code, Some(0));
    decoded.out.lines().map(String::from).collect()
}

#[test]
fn updates_and_state_changes_are_printed_as_bgpdump_prints_them() {
    let rich =
        "40010101 400210 0201 0000fde9 0102 00000001 00000002 400304 c0000201 800404 00000005
                400600 c00708 0000fde9 0a000001 c00808 fde90001 ffffff03";
    let ends = "fde9 fde8 0000 0001 c0000201 c00002fe";
    let records = [
        logged(5, 1, "0005 0006"),
        logged(4, 1, &keepalive()),
        logged(4, 1, &update("080a", rich, "18cb0071")),
        record(17, 8, &format!("0000002a {ends} {}", update("00000007 080a", "", ""))),
    ];
    let expected = [
        "BGP4MP|1000|STATE|192.0.2.1|65001|5|6",
        "BGP4MP|1000|W|192.0.2.1|65001|10.0.0.0/8",
        "BGP4MP|1000|A|192.0.2.1|65001|203.0.113.0/24|65001 {1,2}|EGP|192.0.2.1|0|5|65001:1 local-AS|AG|65001 10.0.0.1|",
        "BGP4MP_ET_AP|1000.000042|W|192.0.2.1|65001|10.0.0.0/8|7",
    ];
    assert_eq!(lines(&records), expected);
}

#[test]
fn a_table_with_the_short_or_the_full_mp_reach_is_read() {
    let short = rib(4, "2020010db8", &format!("40010100 400200 800e11 10 {IPV6}"));
    let full = rib(4, "2020010db8", &format!("40010100 400200 800e15 000201 10 {IPV6} 00"));
    let line =
        "TABLE_DUMP2|1000|B|192.0.2.1|65001|2001:db8::/32||IGP|2001:db8::1:2:3:4:5|0|0||NAG||";
    let records = [peer_index(), short, full];
    assert_eq!(lines(&records), [line; 2]);
    let routes =
        decode("--json", &bytes(&records.concat())).fields("/type /from /prefix /next_hop");
    assert_eq!(routes, ["route 192.0.2.1 2001:db8::/32 2001:db8:0:1:2:3:4:5"; 2]);
}

#[test]
fn path_ids_under_a_plain_subtype_never_become_prefixes() {
    // Read without its identifier, this field is five valid prefixes.
    let with_id = logged(4, 1, &update("", ATTRIBUTES, "00000001 180a0000"));
    let offer = logged(4, 1, &open("4104 0000fde9 4504 0001 01 03"));
    for before in [offer.clone(), String::new()] {
        let decoded = decode("--json", &bytes(&(before + &with_id)));
        let routes = decoded.fields("/announced/0/prefix /announced/0/path_id /announced/1");
        assert_eq!(routes.last().unwrap(), "10.0.0.0/24 1");
    }
    let without = offer + &logged(4, 1, &update("", ATTRIBUTES, "180a0000 180a0001"));
    assert_eq!(decode("--json", &bytes(&without)).fields("/announced/1/prefix")[1], "10.0.1.0/24");
}

#[test]
fn a_download_cut_short_gives_all_whole_records_and_then_the_offset() {
    let one = |n: u32| {
        logged(4, 1, &update("", ATTRIBUTES, &format!("20 {:08x}", n.wrapping_mul(2_654_435_761))))
    };
    let (size, count) = (bytes(&one(0)).len(), 4000);
    let plain = bytes(&(0..count as u32).map(one).collect::<String>());
    let mut gzip = flate2::write::GzEncoder::new(Vec::new(), Default::default());
    let mut bzip2 = bzip2::write::BzEncoder::new(Vec::new(), bzip2::Compression::fast());
    gzip.write_all(&plain).and_then(|()| bzip2.write_all(&plain)).unwrap();
    for file in [plain, gzip.finish().unwrap(), bzip2.finish().unwrap()] {
        // Archives are often several compressed streams, one after the other.
        let whole = decode("--format bgpdump", &file.repeat(2));
        whole.assert_ends(0, "");
        assert_eq!(whole.out.lines().count(), 2 * count);

        let cut = decode("--format bgpdump", &file[..file.len() - 50]);
        let read = cut.out.lines().count();
        assert!(read > count / 2 && read < count && whole.out.starts_with(&cut.out));
        cut.assert_ends(1, &format!("offset {}", read * size));
    }
}

#[test]
fn a_timestamp_that_spells_the_magic_of_bzip2_is_still_mrt() {
    let file = logged(5, 1, "0005 0006").replacen("000003e8", "425a6839", 1);
    assert_eq!(decode("--json", &bytes(&file)).fields("/new"), ["Established"]);
}

#[test]
fn a_bad_record_is_reported_and_the_next_is_read() {
    let route = rib(2, "080a", ATTRIBUTES);
    let records = [route.clone(), record(16, 4, "00"), record(11, 0, "00"), peer_index(), route];
    let decoded = decode("--json", &bytes(&records.concat()));
    assert_eq!(decoded.fields("/type /offset"), ["malformed 0", "malformed 48", "route 107"]);
    decoded.assert_ends(0, "the first is 11/0 at offset 61");

    let absurd = peer_index() + "000003e8 000d 0002 7fffffff";
    decode("", &bytes(&absurd)).assert_ends(1, "offset 33: a record of 2147483659 bytes");
}

#[test]
fn bgpdump_lines_show_what_a_speaker_would_drop() {
    let zero = logged(4, 1, &update("", &ATTRIBUTES.replace("fde9", "0000"), "080a"));
    let cut = logged(4, 1, &update("", ATTRIBUTES, "0c0a1f 18"));
    let decoded = decode("--format bgpdump", &bytes(&(zero + &cut)));
    assert!(decoded.out.contains("|10.0.0.0/8|0|") && decoded.out.contains("|10.31.0.0/12|65001|"));
    decoded.assert_ends(0, "it holds AS 0");
    decoded.assert_ends(0, "the last NLRI is cut short");
}

#[test]
fn a_decoded_route_has_the_keys_and_values_that_the_speaker_shows() {
    let attributes = format!(
        "900e002c 000180 18 0000000000000000 {IPV6} 00 70 000641 0000fde800000001 cb0071
         40010101 400206 0201 0000fde9 800404 00000005 400504 000000c8 400600
         c00708 0000fde9 0a000001 c00804 ffffff01 c01010 0002fde800000001 030c000000000008
         c0200c 0000fde8 00000001 00000002 c02304 0000fdea e0ff01 aa"
    );
    let lab = Lab::new();
    let _speaker = lab.start("");
    std::fs::write(lab.path("updates"), bytes(&logged(4, 1, &update("", &attributes, ""))))
        .unwrap();
    lab.ok("load updates");
    lab.ok("dump table");
    let (shown, decoded) = (lab.json("show routes").remove(0), lab.json("decode table").remove(0));
    assert_eq!(decoded["originated"], decoded["time"]);
    let of_the_file = ["type", "offset", "time", "from", "from_asn", "originated"];
    let keys =
        decoded.as_object().unwrap().keys().filter(|key| !of_the_file.contains(&key.as_str()));
    assert_eq!(keys.inspect(|&key| assert_eq!(decoded[key], shown[key], "{key}")).count(), 18);
}
