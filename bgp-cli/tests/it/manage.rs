//! Changing a running speaker: reloads, and orders that concern a peer.

use std::net::{TcpListener, TcpStream};

use nix::sys::signal::Signal;
use serde_json::json;

use crate::lab::{Lab, PORT, assert_has, client, two_clients, wait};
use crate::script::{NOTIFICATION, PREFIX, ROUTE_REFRESH, Script, holds};

fn with_route(keys: &str) -> String {
    format!("{}[[route]]\nprefix = '203.0.113.0/24'\n{keys}", client(2, ""))
}

#[test]
fn reload_sends_only_the_difference_and_keeps_announced_routes() {
    let lab = Lab::new();
    let _speaker = lab.start(&with_route(""));
    let mut peer = Script::establish(&lab, 2);
    assert_eq!(peer.next_update()[2], PREFIX);
    lab.ok("announce 10.0.0.0/8");
    assert_eq!(peer.next_update()[2], [8, 10]);

    lab.configure(&with_route("origin = 'igp'"));
    assert_eq!(lab.ok("reload"), "");
    lab.configure(&with_route("communities = ['65000:1']"));
    assert_eq!(lab.ok("reload --dry-run"), "would announce 1 route(s)\n");
    assert_eq!(lab.json("show routes 203.0.113.0/24")[0].get("communities"), None);
    assert_eq!(lab.json("reload")[0]["change"], "routes-announced");

    let [withdrawn, attributes, nlri] = peer.next_update();
    assert_eq!((&withdrawn[..], &nlri[..]), (&[][..], PREFIX));
    assert!(holds(&attributes, &[0xc0, 8, 4, 0xfd, 0xe8, 0, 1]));
    lab.await_count("", 2);
}

#[test]
fn sighup_reloads_and_a_bad_file_is_refused_whole() {
    let lab = Lab::new();
    let speaker = lab.start(&two_clients());
    let mut three = Script::establish(&lab, 3);
    lab.configure(&with_route("med = 'low'"));
    lab.fails("reload", 1, "bgp.toml:");
    speaker.signal(Signal::SIGHUP);
    wait("two refusals", || {
        lab.log().matches("reload: refused, and nothing has changed").count() == 2
    });
    assert_eq!(lab.json("show peers").len(), 2);

    lab.configure(&with_route(""));
    speaker.signal(Signal::SIGHUP);
    assert_eq!(three.expect(NOTIFICATION), [6, 3]);
    lab.await_count("", 1);
}

#[test]
fn reload_moves_listeners_or_changes_nothing() {
    let lab = Lab::new();
    let _speaker = lab.start("");
    let listens = |port| TcpStream::connect((lab.address(1), port)).is_ok();
    let taken = TcpListener::bind((lab.address(1), 1791)).unwrap();
    let moved =
        "asn = 65000\nrouter-id = '10.0.0.1'\nlisten = ['NET.1:1791']\nmetrics = 'NET.1:9179'\n";
    lab.write("bgp.toml", &(moved.to_owned() + &with_route("")));
    lab.fails("reload", 1, "the port is in use");
    assert_eq!((listens(PORT), listens(9179), lab.json("show peers").len()), (true, false, 0));
    drop(taken);
    assert_has(&lab.ok("reload"), "change listen\nchange metrics\n");
    assert_eq!([PORT, 1791, 9179].map(listens), [false, true, true]);
}

#[test]
fn reset_sends_cease_with_its_message() {
    let lab = Lab::new();
    let _speaker = lab.start(&client(2, ""));
    let mut peer = Script::establish(&lab, 2);
    let long = "x".repeat(256);
    for order in ["reset NET.2", "disable NET.2", "stop"] {
        lab.fails(&format!("{order} --message {long}"), 1, "256 bytes; shorten it to 255");
    }
    lab.ok(&format!("reload --message {long}"));
    lab.await_log(&format!("told to reload: {}…\n", &long[1..]));
    lab.fails("reset NET.9", 1, "there is no peer NET.9");
    lab.ok("reset NET.2 --message again");
    assert_eq!(peer.expect(NOTIFICATION), b"\x06\x04\x05again");
}

#[test]
fn disabled_peer_stays_down_until_it_is_enabled() {
    let lab = Lab::new();
    let _speaker = lab.start(&client(2, ""));
    let mut peer = Script::establish(&lab, 2);
    lab.ok("disable NET.2 --message work");
    assert_eq!(peer.expect(NOTIFICATION), b"\x06\x02\x04work");
    assert!(matches!(Script::dial(&lab, 2).read(), None | Some((NOTIFICATION, _))));
    assert_eq!(lab.json("show peers")[0]["disabled"], true);
    lab.ok("enable NET.2");
    Script::establish(&lab, 2);
}

#[test]
fn refresh_asks_the_peer_and_out_sends_again() {
    let lab = Lab::new();
    let _speaker = lab.start(&with_route(""));
    let mut peer = Script::establish(&lab, 2);
    let first = peer.next_update();
    lab.ok("refresh NET.2 --family ipv4-unicast");
    assert_eq!(peer.expect(ROUTE_REFRESH), [0, 1, 0, 1]);
    lab.ok("refresh NET.2 --out");
    assert_eq!(peer.next_update(), first);
}

#[test]
fn drain_marks_routes_with_graceful_shutdown_until_undone() {
    let lab = Lab::new();
    let _speaker = lab.start(&with_route(""));
    let mut peer = Script::establish(&lab, 2);
    let first = peer.next_update();
    lab.ok("drain");
    assert!(holds(&peer.next_update()[1], &[0xc0, 8, 4, 0xff, 0xff, 0, 0]));
    assert_eq!(lab.json("show peers")[0]["draining"], json!(true));
    lab.ok("drain NET.2 --undo");
    assert_eq!(peer.next_update(), first);
}

#[test]
fn reload_warns_of_each_key_that_waits_for_the_next_start() {
    let lab = Lab::new();
    let _speaker = lab.start("");
    lab.configure("name = 'other'\ncontrol-socket = 'other.sock'");
    for key in ["name", "control-socket"] {
        lab.fails("reload", 0, &format!("warning: {key} changes only at the next start"));
    }
}
