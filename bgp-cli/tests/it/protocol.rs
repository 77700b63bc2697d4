//! The control socket, as a program other than ours speaks to it.

use serde_json::json;

use crate::lab::{Lab, assert_has, client, wait};
use crate::script::{PREFIX, Script};

const STATUS: &str = r#"{"version":1,"command":"status"}"#;

#[test]
fn bad_request_gets_a_reason_and_the_connection_goes_on() {
    let lab = Lab::new();
    let _speaker = lab.start("");
    let mut control = lab.control();
    let huge = format!(r#"{{"command":"{}"}}"#, "x".repeat(5 << 20));
    for (request, reason) in [
        ("show peers", "bad request"),
        (r#"{"command":"fly"}"#, "fly"),
        (r#"{"command":"reload","dryrun":true}"#, "dry_run"),
        (r#"{"version":2,"command":"fly"}"#, "speaks version 1"),
        (r#"{"command":"routes","prefix":"10.0.0.1/8"}"#, "10.0.0.0/8"),
        (r#"{"command":"dump","count":true}"#, "no count"),
        (&"[".repeat(10_000), "bad request"),
        (&huge, "4 MiB"),
    ] {
        let reply = control.ask(request);
        assert_eq!(reply["ok"], false);
        assert_has(reply["error"].as_str().unwrap(), reason);
    }
    assert_eq!(control.ask(&format!("\r\n{STATUS}\r"))["version"], 1);
}

#[test]
fn each_route_of_a_batch_stands_or_falls_alone() {
    let lab = Lab::new();
    let _speaker = lab.start("");
    let routes =
        json!([{ "prefix": "10.1.0.0/16", "med": 5 }, { "prefix": "x" }, { "prefix": ["::/0"] }]);
    let reply = lab.control().ask(&json!({ "command": "announce", "routes": routes }).to_string());
    assert_eq!(
        json!([reply["ok"], reply["count"], reply["refused"][0]["index"]]),
        json!([false, 2, 1])
    );
    lab.await_count("", 2);
}

#[test]
fn held_route_lasts_until_its_last_holder_leaves() {
    let lab = Lab::new();
    let _speaker = lab.start("[[route]]\nprefix = '10.0.0.0/8'\nmed = 1");
    let hold = |med: u32| {
        let (mut control, routes) =
            (lab.control(), json!([{ "prefix": "10.0.0.0/8", "med": med }]));
        let request = json!({ "command": "announce", "hold": true, "routes": routes });
        assert_eq!(control.ask(&request.to_string())["ok"], true);
        control
    };
    let await_med = |med: u32| wait("the MED", || lab.json("show routes")[0]["med"] == med);
    let (first, second) = (hold(2), hold(3));
    await_med(3);
    drop(second);
    await_med(2);
    drop(first);
    await_med(1);
}

#[test]
fn client_over_the_limit_is_told_so() {
    let lab = Lab::new();
    let _speaker = lab.start("");
    let mut crowd = Vec::new();
    wait("every place", || {
        let seat =
            |_| Some(lab.control()).and_then(|mut it| (it.ask(STATUS)["ok"] == true).then_some(it));
        crowd.extend((crowd.len()..256).filter_map(seat));
        crowd.len() == 256
    });
    lab.fails("show peers", 1, "the speaker has 256 clients");
    crowd.pop();
    wait("a place", || lab.run("show peers").code == Some(0));
}

#[test]
fn status_and_dump_name_each_value() {
    let lab = Lab::new();
    let _speaker = lab.start(&(client(2, "") + "[[route]]\nprefix = '10.0.0.0/8'"));
    let mut peer = Script::establish(&lab, 2);
    peer.announce(PREFIX, &[]);
    lab.await_count("", 2);
    assert_eq!(lab.control().ask(STATUS)["program_version"], env!("CARGO_PKG_VERSION"));
    let paths = lab.control().list(r#"{"command":"dump"}"#);
    let own = json!({
        "family": "ipv4-unicast", "nlri": "10.0.0.0/8", "path_id": 0, "attributes": "40010100400200",
    });
    assert_eq!(paths[0], own);
    let source = ["peer_address", "peer_asn", "peer_router_id"].map(|key| &paths[1][key]);
    assert_eq!(json!(source), json!([lab.fill("NET.2"), 65000, "10.0.0.2"]));
    lab.ok("dump table");
    assert_has(&lab.ok("decode table --format bgpdump"), &lab.fill("|NET.2|65000|203.0.113.0/24|"));
}

#[test]
fn destination_that_is_held_again_counts_once_against_the_limit() {
    let lab = Lab::new();
    let _speaker = lab.start("");
    let mut control = lab.control();
    let mut hold = |numbers: std::ops::Range<u32>| {
        let prefix: Vec<_> = numbers.map(|n| std::net::Ipv4Addr::from(10 << 24 | n)).collect();
        let request =
            json!({ "command": "announce", "hold": true, "routes": [{ "prefix": prefix }] });
        control.ask(&request.to_string())["ok"] == true
    };
    assert_eq!([hold(0..65_536), hold(0..1), hold(65_536..65_537)], [true, true, false]);
}
