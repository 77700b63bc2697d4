//! `bgp show`: what it says of peers and paths.

use std::io::BufRead;

use serde_json::json;

use crate::lab::{Lab, assert_has, client, two_clients, wait};
use crate::script::{INTERNAL, NOTIFICATION, OPEN, PREFIX, Script};

/// Multiprotocol capabilities (RFC 4760 §8).
const IPV6: &[u8] = &[1, 4, 0, 2, 0, 1];
const VPN_AND_RTC: &[u8] = &[1, 4, 0, 1, 0, 128, 1, 4, 0, 1, 0, 132];

#[test]
fn peers_show_state_counts_and_the_last_error_in_words() {
    let lab = Lab::new();
    let _speaker = lab.start(&two_clients());
    let mut peer = Script::establish(&lab, 2);
    peer.announce(PREFIX, &[]);
    lab.await_count("", 1);
    let peers = lab.json("show peers");
    assert_eq!(peers[0]["address"], lab.fill("NET.2"));
    assert_eq!(peers[0]["sessions"][0]["families"], json!(["ipv4-unicast"]));
    assert_eq!(peers[0]["families"][0]["accepted"], 1);
    assert_ne!(peers[1]["sessions"][0]["state"], "established");
    assert_has(lab.ok("show peers").lines().nth(1).unwrap(), "65000  established");

    peer.send(NOTIFICATION, b"\x06\x02\x04soon");
    wait("the error", || lab.ok("show peers").contains("last error"));
    assert_has(&lab.ok("show peers NET.2"), "soon");
    lab.fails("show peers NET.9", 1, "there is no peer NET.9");
}

#[test]
fn prefix_shows_every_path_and_why_it_won_or_lost() {
    let lab = Lab::new();
    let _speaker = lab.start(&two_clients());
    let [mut two, mut three] = [2, 3].map(|host| Script::establish(&lab, host));
    two.announce(PREFIX, &[0x80, 4, 4, 0, 0, 0, 20]);
    three.announce(PREFIX, &[0x80, 4, 4, 0, 0, 0, 10, 0xc0, 8, 4, 0xfd, 0xe8, 0, 7]);
    lab.await_count("--all", 2);

    let best = json!({
        "family": "ipv4-unicast", "prefix": "203.0.113.0/24", "next_hop": "192.0.2.9",
        "origin": "igp", "as_path": "", "med": 10, "local_pref": 100, "communities": ["65000:7"],
        "source": "peer", "peer": lab.fill("NET.3"), "peer_asn": 65000, "best": true, "status": "best",
    });
    assert_eq!(lab.json("show routes"), [best]);
    assert_eq!(lab.json("show routes 203.0.113.77")[1]["reason"], "higher MED");
    assert_has(&lab.ok("show routes 203.0.113.0/24"), "lost: higher MED");
    assert_has(&lab.ok("show routes --from NET.2"), "med 20");
    assert_has(
        &lab.ok("show routes 203.0.113.0/24 --to NET.3"),
        "not sent: it came from this peer",
    );
    assert_eq!(lab.json("show routes --to NET.2")[0]["originator_id"], "10.0.0.3");
    assert_eq!(lab.json("show routes --family ipv6-unicast --count"), [json!({ "count": 0 })]);
}

#[test]
fn disabled_family_is_shown_and_logged_while_the_session_goes_on() {
    let lab = Lab::new();
    let _speaker = lab.start(&client(2, "families = ['ipv4-unicast', 'ipv6-unicast']"));
    let mut peer = Script::establish_with(&lab, 2, IPV6);
    let five_octet_next_hop = [0x80, 14, 11, 0, 2, 1, 5, 1, 2, 3, 4, 5, 0, 0];
    peer.update(&[&five_octet_next_hop, INTERNAL].concat(), &[]);
    peer.announce(PREFIX, &[]);
    lab.await_count("", 1);
    assert_eq!(
        lab.json("show peers")[0]["sessions"][0]["disabled_families"][0]["family"],
        "ipv6-unicast"
    );
    assert_has(&lab.ok("show peers"), "ipv6-unicast is disabled");
    lab.await_log("peer NET.2: ipv6-unicast is disabled");
}

#[test]
fn peer_shows_the_governing_rtc_family_and_what_it_holds_back() {
    let lab = Lab::new();
    let _speaker = lab.start(&client(2, "families = ['ipv4-vpn', 'ipv4-rtc']"));
    let mut peer = Script::establish_with(&lab, 2, VPN_AND_RTC);
    lab.ok("announce 203.0.113.0/24 --rd 65000:1 --label 16 --route-targets 65000:1");
    wait("the count", || {
        lab.ok("show peers NET.2").contains("governed by ipv4-rtc, which holds back 1")
    });
    assert_has(&lab.ok("show routes 203.0.113.0/24 --to NET.2"), "no ipv4-rtc membership");

    let reach = [0x80, 14, 22, 0, 1, 132, 4, 192, 0, 2, 9, 0];
    let membership = [96, 0, 0, 0xfd, 0xe8, 0, 2, 0xfd, 0xe8, 0, 0, 0, 1];
    peer.update(&[&reach[..], &membership, INTERNAL].concat(), &[]);
    lab.await_count("--family ipv4-vpn --to NET.2", 1);
    let route = &lab.json("show routes 203.0.113.0/24 --to NET.2")[0];
    assert_has(route["membership"].as_str().unwrap(), "65000:1");
    assert_eq!((&route["rd"], &route["labels"]), (&json!("65000:1"), &json!([16])));
}

#[test]
fn multisession_peer_lists_each_session() {
    let lab = Lab::new();
    let keys = "families = ['ipv4-unicast', 'ipv6-unicast']\nmultisession = true";
    lab.configure(&client(2, keys));
    let peer = "[[peer]]\naddress = 'NET.1'\nport = 1790\nasn = 65000\nlocal-address = 'NET.2'";
    let head = "asn = 65000\nrouter-id = '10.0.0.2'\nlisten = []";
    lab.write("edge.toml", &format!("{head}\n{peer}\n{keys}\nconnect-retry = 1"));
    let _process = lab.launch(&mut lab.command("run bgp.toml edge.toml"));
    let times_up = || {
        let peer = lab.json("show peers --socket edge.sock").remove(0);
        let sessions = peer["sessions"].as_array().unwrap().iter();
        let up = sessions.filter(|session| session["state"] == "established");
        json!(up.map(|it| json!([it["families"], it["times_established"]])).collect::<Vec<_>>())
    };
    wait("two sessions", || times_up() == json!([[["ipv4-unicast"], 1], [["ipv6-unicast"], 1]]));
    assert_eq!(lab.ok("show peers").matches("established").count(), 2);
    lab.ok("reset NET.2 --family ipv6-unicast");
    wait("one reset", || times_up() == json!([[["ipv4-unicast"], 1], [["ipv6-unicast"], 2]]));
}

#[test]
fn wrong_call_is_2_and_failure_is_1() {
    let lab = Lab::new();
    lab.fails("show routes", 1, "no speaker is running on");
    lab.fails("show routes 203.0.113.1/24", 2, "203.0.113.0/24");
    lab.fails("show routes --family ipv5", 2, "ipv5");
    lab.fails("shwo", 2, "show");
    let _speaker = lab.start("");
    lab.fails("show routes --vrf red", 1, "there is no vrf \"red\"");
}

#[test]
fn closed_pipe_ends_a_listing_quietly() {
    let lab = Lab::new();
    let _speaker = lab.start(&client(2, ""));
    let mut peer = Script::establish(&lab, 2);
    peer.announce_many(0..10_000);
    lab.await_count("", 10_000);
    let (mut listing, mut out) = lab.stream("show routes");
    out.read_line(&mut String::new()).unwrap();
    drop(out);
    assert_eq!(listing.exit_code(), Some(0));
    assert_eq!(lab.json("show routes").len(), 10_000);
}

#[test]
fn range_lists_its_peers_and_takes_no_orders() {
    let lab = Lab::new();
    let _speaker = lab.start(&(client(2, "") + "[[peer]]\nrange = 'NET.0/28'\nasn = 65000"));
    assert_eq!(lab.ok("show peers NET.0/28 --json"), "");
    let mut peer = Script::dial(&lab, 3);
    wait("the peer", || lab.json("show peers").len() == 2);
    peer.expect(OPEN);
    let found = lab.json("show peers NET.0/28");
    assert!(found.iter().map(|it| &it["address"]).eq([&json!(lab.fill("NET.3"))]), "{found:?}");
    assert!(lab.ok("show peers NET.0/28").starts_with("PEER"));
    lab.fails("show peers NET.0/29", 1, "there is no peer NET.0/29");
    for (call, code) in [("reset", 1), ("disable", 1), ("drain", 1), ("show routes --from", 2)] {
        lab.fails(&format!("{call} NET.0/28"), code, "NET.0/28 is a range; name one of the peers");
    }
}

#[test]
fn labels_are_listed_in_slices_with_what_each_does() {
    let lab = Lab::new();
    let route = |n| {
        format!("[[route]]\nprefix = '10.{}.{}.0/24'\nlabel = {}\n", n / 256, n % 256, 2000 + n)
    };
    let routes: String = (0..1500).map(route).collect();
    let _speaker =
        lab.start(&format!("[[vrf]]\nname = 'red'\nrd = '65000:1'\nlabel = 500\n{routes}"));
    let labels = lab.json("show labels");
    assert_eq!(labels[0], serde_json::json!({ "label": 500, "action": "lookup", "vrf": "red" }));
    assert_eq!((labels.len(), &labels[1500]["label"]), (1501, &3499.into()));
    assert!(lab.ok("show labels").contains("\n500      lookup in vrf red\n2000     pop\n"));
    for (range, words) in [("5-9", "within 16 to 1048575"), ("many", "100000-199999")] {
        lab.configure(&format!("label-range = '{range}'"));
        lab.fails("reload", 1, words);
    }
}
