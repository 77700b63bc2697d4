//! RPKI records from files and caches, and how they are shown.

use std::fs;
use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};

use serde_json::json;

use crate::lab::{Lab, assert_has, wait};

const FILES: &str = "[rpki]\nfiles = ['vrps']\n";

fn export(asn: u32) -> String {
    json!({ "roas": [{ "asn": asn, "prefix": "10.0.0.0/8", "maxLength": 16 }] }).to_string()
}

fn slurm(filters: &str, assertions: &str) -> String {
    format!(
        r#"{{"slurmVersion": 2,
        "validationOutputFilters": {{{filters}}},
        "locallyAddedAssertions": {{{assertions}}}}}"#
    )
}

/// The state of 10.1.0.0/16 from an AS.
fn state(lab: &Lab, asn: u32) -> String {
    let verdict = lab.json(&format!("show rpki 10.1.0.0/16 AS{asn}"));
    verdict[0]["rpki"].as_str().unwrap().to_owned()
}

#[test]
fn a_file_is_read_again_when_it_changes_and_a_bad_one_leaves_the_last_good_records() {
    let lab = Lab::new();
    lab.write("vrps", &export(1));
    let _speaker = lab.start(FILES);
    assert_eq!([state(&lab, 1), state(&lab, 2)], ["valid", "invalid"]);

    let csv = "ASN,IP Prefix,Max Length,Trust Anchor\nAS2,10.0.0.0/8,16,test\n";
    lab.write("vrps", csv);
    wait("the new records", || state(&lab, 2) == "valid");

    for (text, complaint) in [
        (&export(3)[..30], "the file ends too early"),
        ("", "the file has no records"),
        (csv.replace("AS2", "AS3").trim_end_matches("st\n"), "its last line has no end"),
    ] {
        lab.write("vrps", text);
        lab.await_log(complaint);
        assert_eq!(state(&lab, 2), "valid");
    }
    fs::remove_file(lab.path("vrps")).unwrap();
    let reload = lab.run("reload");
    assert_eq!((reload.code, state(&lab, 2)), (Some(0), "valid".to_owned()));
    assert_has(&reload.err, "its last good records stay");
    assert_has(&lab.ok("show rpki"), "stale");

    lab.write("vrps", "route 10.0.0.0/8 max 16 as 4;");
    wait("the new records", || state(&lab, 4) == "valid");
    assert_has(&lab.ok("show rpki"), "loaded");
}

#[test]
fn a_reload_adds_and_removes_files_and_is_refused_for_a_new_one_that_is_bad() {
    let lab = Lab::new();
    let _speaker = lab.start("");
    lab.fails("show rpki", 1, "add [rpki]");
    lab.configure(FILES);
    lab.fails("check bgp.toml", 1, "vrps");
    lab.fails("reload", 1, "the file cannot be read");
    lab.write("vrps", &export(1));
    lab.ok("reload");
    assert_eq!(state(&lab, 1), "valid");
    lab.write("vrps", &export(2));
    wait("the new records", || state(&lab, 2) == "valid");

    lab.write("other", &export(3));
    lab.configure(&FILES.replace("vrps", "other"));
    assert_has(&lab.ok("reload --dry-run"), "rpki.files");
    assert_eq!(state(&lab, 3), "invalid");
    lab.ok("reload");
    wait("the other file alone", || [state(&lab, 2), state(&lab, 3)] == ["invalid", "valid"]);
    lab.configure("");
    lab.ok("reload");
    assert!(!lab.log().contains("no records from"), "{}", lab.log());
}

#[test]
fn slurm_filters_and_asserts() {
    let lab = Lab::new();
    lab.write("vrps", &export(1));
    lab.write(
        "local.json",
        &slurm(
            r#""prefixFilters": [{"asn": 1, "comment": "stolen"}], "bgpsecFilters": []"#,
            r#""prefixAssertions": [{"asn": 2, "prefix": "10.1.0.0/16"}],
               "aspaAssertions": [{"customerAsn": 2, "providerAsns": [3, 4]}]"#,
        ),
    );
    let _speaker = lab.start(&format!("{FILES}slurm = ['local.json']"));
    assert_eq!(
        lab.ok("show rpki 10.1.0.0/16 2"),
        "10.1.0.0/16 from AS2: valid\nPREFIX       MAX LENGTH  AS  FROM\n10.1.0.0/16  16          2   slurm\n\
         the providers of AS2: AS3, AS4\n"
    );
    assert_eq!(lab.ok("show rpki AS1"), "AS1 has no ASPA record\n");
    lab.fails("show rpki 10.1.0.1/16", 2, "host bits");
}

#[test]
fn check_names_what_is_wrong_with_rpki() {
    let lab = Lab::new();
    lab.write("vrps", &export(1));
    lab.write("wide", &slurm(r#""prefixFilters": [{"prefix": "10.0.0.0/8"}]"#, ""));
    lab.write("narrow", &slurm("", r#""prefixAssertions": [{"asn": 2, "prefix": "10.1.0.0/16"}]"#));
    lab.write("misspelt", &slurm(r#""prefixFilters": [{"asn": 1, "prefx": "10.0.0.0/8"}]"#, ""));
    lab.write("all", &slurm(r#""prefixFilters": [{"comment": "everything"}]"#, ""));
    let cache = "[[rpki.cache]]\naddress = '127.0.0.1'\n";
    for (text, complaint) in [
        ("[rpki]\nslurm = ['wide', 'narrow']", "this file and wide both concern 10.1.0.0/16"),
        ("[rpki]\nslurm = 'misspelt'", "unknown field `prefx`"),
        ("[rpki]\nslurm = 'all'", "a filter needs a prefix"),
        ("[rpki]\nslurm = 'vrps'", "name it in files"),
        ("[rpki]\nfiles = 'wide'", "name it in slurm"),
        ("[rpki]\nfiles = '.'", "not a regular file"),
        (&format!("{cache}max-version = 3"), "write 0, 1 or 2"),
        (&format!("{cache}local-address = '::1'"), "same IP version"),
        (&format!("{cache}port = 3323"), "write it in address"),
        (&cache.repeat(2), "given twice"),
    ] {
        lab.configure(text);
        lab.fails("check bgp.toml", 1, complaint);
    }
    lab.configure(&format!("{FILES}{cache}"));
    assert_eq!(lab.ok("check bgp.toml"), "bgp.toml: valid: AS 65000, 1 RPKI cache, 1 VRP\n");
}

#[test]
fn a_cache_is_shown_measured_and_replayed() {
    let lab = Lab::new();
    let listener = TcpListener::bind(lab.fill("NET.2:3323")).unwrap();
    lab.configure("metrics = 'NET.1:9179'\n[[rpki.cache]]\naddress = 'NET.2:3323'\nmax-version = 0\nlocal-address = 'NET.7'");
    let mut speaker = lab.launch(&mut lab.command("run bgp.toml --record trace"));
    let ((mut cache, from), mut query) = (listener.accept().unwrap(), [0; 8]);
    cache.read_exact(&mut query).unwrap();
    assert_eq!((from.ip(), query), (lab.address(7).into(), [0, 2, 0, 0, 0, 0, 0, 8]));
    let prefix = b"\0\x04\0\0\0\0\0\x14\x01\x08\x10\0\x0a\0\0\0\0\0\0\x01";
    let answer = [&b"\0\x03\0\x07\0\0\0\x08"[..], prefix, b"\0\x07\0\x07\0\0\0\x0c\0\0\0\x09"];
    cache.write_all(&answer.concat()).unwrap();
    wait("the records", || state(&lab, 1) == "valid");

    let shown = &lab.json("show rpki")[0]["caches"][0];
    let keys = ["state", "version", "session_id", "serial", "ipv4"].map(|key| &shown[key]);
    assert_eq!(json!(keys), json!(["established", 0, 7, 9, 1]));
    let mut scraper = TcpStream::connect(lab.fill("NET.1:9179")).unwrap();
    scraper.write_all(b"GET /metrics HTTP/1.0\r\n\r\n").unwrap();
    let metrics = std::io::read_to_string(scraper).unwrap();
    assert_has(&metrics, "bgp_rpki_ipv4_vrps 1\n");
    assert_has(&metrics, &lab.fill("bgp_rpki_source_up{source=\"NET.2:3323\"} 1\n"));
    assert_has(&metrics, &lab.fill("bgp_rpki_source_age_seconds{source=\"NET.2:3323\"} "));

    drop((listener, cache));
    lab.await_log("cache NET.2:3323: the peer closed the connection");
    lab.ok("stop");
    speaker.exit_code();
    let replay = lab.ok("replay trace");
    assert_has(&replay, "sent RTR v0 Reset Query");
    assert_has(&replay, "received RTR v0 IPv4 Prefix +10.0.0.0/8-16 AS1");
}

#[test]
fn sim_reads_the_files_and_dials_no_cache() {
    let lab = Lab::new();
    lab.write("vrps", &export(65002));
    let peer = |host, asn| format!("[[peer]]\naddress = '192.0.2.{host}'\nasn = {asn}\n");
    lab.write(
        "a.toml",
        &format!(
            "asn = 65001\nrouter-id = '192.0.2.1'\n{FILES}[[rpki.cache]]\naddress = 'localhost'\n{}import = 'accept'",
            peer(2, 65002)
        ),
    );
    let routes = "[[route]]\nprefix = '10.1.0.0/16'\n[[route]]\nprefix = '10.2.2.0/24'";
    let b = format!(
        "asn = 65002\nrouter-id = '192.0.2.2'\n{}export = 'accept'\n{routes}",
        peer(1, 65001)
    );
    lab.write("b.toml", &b);
    let ended = lab.run("sim a.toml b.toml --speaker a --json");
    assert_has(&ended.err, "a reaches no RPKI cache here");
    let states = crate::lab::json_lines(&ended.out).into_iter().filter_map(|line| {
        Some(format!("{} {}", line["prefix"].as_str()?, line["rpki"].as_str()?))
    });
    assert_eq!(Vec::from_iter(states), ["10.1.0.0/16 valid", "10.2.2.0/24 invalid"]);
}
