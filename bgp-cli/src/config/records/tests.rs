use std::io::Write;

use super::parse;

const RPKI_CLIENT: &str = r#"{
  "metadata": { "buildtime": "2030-01-01T00:00:00Z", "roas": 2, "aspas": "1" },
  "roas": [
    { "asn": 64500, "prefix": "198.51.100.0/22", "maxLength": 24, "ta": "test", "expires": 9 },
    { "asn": 64501, "prefix": "2001:db8::/32", "maxLength": 32, "ta": "test", "expires": 9 }
  ],
  "bgpsec_keys": [{ "asn": 64500, "ski": "00", "pubkey": "AA==" }]
}"#;
const ROUTINATOR: &str = r#"{ "roas": [
  { "asn": "AS64500", "prefix": "198.51.100.0/22", "maxLength": "24", "source": [{ "path": null }] },
  { "asn": "AS64501", "prefix": "2001:DB8::/32" }
], "routerKeys": [] }"#;
const CSV: &str = "ASN,IP Prefix,Max Length,Trust Anchor,Expires
AS64500,198.51.100.0/22,24,test,9
AS64501,2001:db8::/32,32,test,9
";
const EXTENDED_CSV: &str = "\"URI\",\"ASN\",\"IP Prefix\",\"Max Length\"\r
\"rsync://example.net/a,b.roa\",\"AS64500\",\"198.51.100.0/22\",\"24\"\r
\r
\"\",\"AS64501\",\"2001:db8::/32\",\"\"";
const DN42: &str = "#\n# Last updated; today\n#\nroute 198.51.100.0/22 max 24 as 64500; # one
roa 2001:db8::/32 max 32 as 64501;\n";
const STATIC_PROTOCOL: &str = "define version = 1;\nroa4 table R; /* IPv4; */
protocol static {\n roa4 { table R; };\n route 198.51.100.0/22 max 24 as 64500;
route 2001:db8::/32 as 64501;\n}\n";

fn read(bytes: &[u8]) -> String {
    match parse(bytes) {
        Ok(content) => format!("{:?} {:?}", content.records.vrps, content.records.aspas),
        Err((line, cause)) => format!("{}: {cause}", line.unwrap_or(0)),
    }
}

#[test]
fn every_format_and_encoding_gives_the_same_records() {
    let headless = CSV.split_once('\n').unwrap().1;
    let spreadsheet = format!("\u{feff}VRPs;;\n{};;;\n", CSV.replace(',', "; "));
    for text in
        [RPKI_CLIENT, ROUTINATOR, CSV, EXTENDED_CSV, headless, &spreadsheet, DN42, STATIC_PROTOCOL]
    {
        let utf16: Vec<_> = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
        let mut gzip = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
        gzip.write_all(text.as_bytes()).unwrap();
        for bytes in [text.as_bytes(), &utf16, &gzip.finish().unwrap()] {
            assert_eq!(
                read(bytes),
                "[198.51.100.0/22-24 AS64500, 2001:db8::/32 AS64501] []",
                "{text}"
            );
        }
    }
}

#[test]
fn aspa_records_are_read_in_every_layout() {
    for text in [
        r#"{"roas": [], "aspas": [{"customer_asid": 1, "providers": [3, 2]}]}"#,
        r#"{"aspas": [{"customer": "AS1", "providers": ["AS2", "AS3"]}]}"#,
        r#"{"provider_authorizations": {"ipv6": [{"customer_asid": 1, "providers": [2, 3]}]}}"#,
        "route aspa 1 providers 2, 3;",
    ] {
        assert_eq!(read(text.as_bytes()), "[] [AS1 => AS2, AS3]");
    }
}

#[test]
fn a_file_that_is_cut_within_a_line_is_refused_or_marked() {
    for text in [RPKI_CLIENT, CSV, DN42, STATIC_PROTOCOL] {
        for len in 0..text.trim_end().len() {
            // Nothing shows that a bare list is cut between two records.
            let is_between = match text {
                CSV => text[..len].ends_with('\n'),
                DN42 => "; # one\n".starts_with(&text[len.min(text.find("; # one").unwrap())..len]),
                _ => false,
            };
            let is_noticed = parse(&text.as_bytes()[..len]).map_or(true, |it| it.is_open_ended);
            assert!(is_noticed || is_between, "{:?}", &text[..len]);
        }
    }
}

#[test]
fn a_fault_is_named_with_its_line() {
    for (text, expected) in [
        (" \n", "0: the file has no records"),
        ("ASN,IP Prefix,Max Length\n", "0: the file has no records"),
        ("<html>404</html>", "1: \"<html>404</html>\" is no record"),
        (r#"{"error": "busy"}"#, "0: this JSON has no list \"roas\""),
        (r#"{"slurmVersion": 1}"#, "0: this is a SLURM file"),
        (
            &RPKI_CLIENT.replace("24,", "21,"),
            "0: entry 1 of roas: 198.51.100.0/22 has the maximum length 21",
        ),
        (&CSV.replace("db8::", "db8::1"), "3: \"2001:db8::1/32\" is not an IPv6 prefix"),
        (&CSV.replace(",32,test,9", ""), "3: the line has 2 of 5 columns"),
        (&DN42.replace("64500;", "64500"), "4: write a record as in"),
        (&STATIC_PROTOCOL.replace("{ table R; };", ""), "4: write a record as in"),
    ] {
        let found = read(text.as_bytes());
        assert!(found.starts_with(expected), "{found}");
    }
}

#[test]
fn a_rare_entry_that_is_no_record_is_skipped() {
    let json = r#"{"asn": "AS1", "prefix": "10.0.0.0/8"},"#;
    for (start, good, bad) in [
        (r#"{"roas": ["#, json, r#"{"asn": "AS1", "prefix": null}]}"#),
        (r#"{"roas": ["#, json, r#"{"asn": "AS", "prefix": "10.0.0.0/8"}]}"#),
        ("", "AS1,10.0.0.0/8,8\n", "AS1,10.0.0.0/8,7\n"),
        ("", "route 10.0.0.0/8 max 8 as 1;", "route 10.0.0.0/8 max 7 as 1;"),
    ] {
        let with = |count| parse([start, &good.repeat(count), bad].concat().as_bytes());
        let content = with(100).unwrap();
        assert_eq!((content.records.vrps.len(), content.skipped.unwrap().0), (100, 1));
        assert!(with(99).is_err(), "{bad}");
    }
}
