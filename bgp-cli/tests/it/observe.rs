//! Watching, logs and metrics: readers that stop, floods, and text that must stay text.

use std::collections::BTreeSet;
use std::io::{BufReader, Read, Write};
use std::net::TcpStream;
use std::process::Stdio;

use nix::sys::signal::Signal;

use crate::lab::{Lab, assert_has, client, json_lines, read_until, two_clients, wait};
use crate::script::{NOTIFICATION, PREFIX, Script};

/// A COMMUNITIES attribute of five octets, which withdraws its routes (RFC 7606 §7.8).
const BAD_COMMUNITIES: &[u8] = &[0xc0, 8, 5, 1, 2, 3, 4, 5];

fn get(lab: &Lab, path: &str) -> String {
    let mut stream = TcpStream::connect((lab.address(1), 9179)).unwrap();
    write!(stream, "GET {path} HTTP/1.1\r\nHost: bgp\r\n\r\n").unwrap();
    std::io::read_to_string(stream).unwrap()
}

#[test]
fn watch_gives_a_snapshot_and_then_every_change() {
    let lab = Lab::new();
    let _speaker = lab.start(&client(2, ""));
    let mut peer = Script::establish(&lab, 2);
    lab.ok("announce 10.0.0.0/8");
    let (mut watch, mut out) = lab.stream("watch --snapshot --json");
    let mut story = |last: &str| {
        let events = read_until(&mut out, |line| line["event"] == last);
        let word = |value: &serde_json::Value| value.as_str().unwrap_or("-").to_owned();
        events.iter().map(|it| word(&it["event"]) + " " + &word(&it["prefix"])).collect::<Vec<_>>()
    };
    assert_eq!(
        story("snapshot-end"),
        ["watching -", "session-up -", "route 10.0.0.0/8", "snapshot-end -"]
    );
    peer.announce(PREFIX, &[]);
    peer.withdraw(PREFIX);
    assert_eq!(story("withdraw"), ["route 203.0.113.0/24", "withdraw 203.0.113.0/24"]);
    drop(peer);
    assert_eq!(story("session-down"), ["session-down -"]);
    lab.ok("stop");
    assert_eq!(watch.exit_code(), Some(1));
}

#[test]
fn watcher_that_stops_reading_stalls_no_session_and_is_told() {
    const ROUTES: u32 = 75_000;
    let lab = Lab::new();
    let _speaker = lab.start(&two_clients());
    let [mut two, mut three] = [2, 3].map(|host| Script::establish(&lab, host));
    let (_watch, mut out) = lab.stream("watch --json");
    read_until(&mut out, |line| line["event"] == "watching");
    two.announce_many(0..ROUTES);
    let mut received = 0;
    while received < ROUTES as usize {
        received += three.next_update()[2].len() / 5;
    }

    let mut seen = BTreeSet::new();
    let events = read_until(&mut out, |line| {
        seen.extend(line["prefix"].as_str().map(str::to_owned));
        seen.len() == ROUTES as usize
    });
    assert!(events.iter().any(|line| line["event"] == "lagged"));
}

#[test]
fn log_reader_that_stops_stalls_nothing_and_is_told_what_it_lost() {
    let lab = Lab::new();
    lab.configure(&client(2, ""));
    let mut command = lab.command("run bgp.toml --log-format json");
    let mut speaker = lab.ready(command.stderr(Stdio::piped()));
    let mut log = BufReader::new(speaker.0.stderr.take().unwrap());
    let mut control = lab.control();
    let order = lab
        .fill(&format!(r#"{{"command":"enable","peer":"NET.2","message":"{}"}}"#, "x".repeat(255)));
    let mut flood = || (0..7000).for_each(|_| assert_eq!(control.ask(&order)["ok"], true));
    flood();
    let mut peer = Script::establish(&lab, 2);
    let lost = read_until(&mut log, |line| line["event"] == "lost").pop().unwrap();
    assert!(lost["count"].as_u64() > Some(1000), "{lost}");

    flood();
    speaker.signal(Signal::SIGTERM);
    assert_eq!(peer.expect(NOTIFICATION)[..2], [6, 2]);
    assert_eq!(speaker.exit_code(), Some(0));
}

#[test]
fn closed_log_does_not_end_the_speaker() {
    let lab = Lab::new();
    lab.configure(&client(2, ""));
    let mut speaker = lab.ready(lab.command("run bgp.toml").stderr(Stdio::piped()));
    drop(speaker.0.stderr.take());
    Script::establish(&lab, 2);
    lab.ok("stop");
    assert_eq!(speaker.exit_code(), Some(0));
}

#[test]
fn flood_from_one_peer_is_limited_and_hides_neither_its_reset_nor_another_peer() {
    let lab = Lab::new();
    let mut speaker = lab.start(&format!("log-format = 'json'\n{}", two_clients()));
    let [mut two, mut three] = [2, 3].map(|host| Script::establish(&lab, host));
    (0..2000).for_each(|_| two.announce(PREFIX, BAD_COMMUNITIES));
    two.send(NOTIFICATION, &[6, 4]);
    lab.await_log("peer NET.2: session down");
    three.announce(PREFIX, BAD_COMMUNITIES);
    lab.await_log("peer NET.3: malformed UPDATE");
    lab.ok("stop");
    speaker.exit_code();
    let log = json_lines(&lab.log());
    assert!(log.len() < 500, "{} lines", log.len());
    assert!(
        log.iter().any(|line| line["event"] == "suppressed" && line["peer"] == lab.fill("NET.2"))
    );
}

#[test]
fn stranger_is_closed_at_once_and_cannot_flood_the_log() {
    let lab = Lab::new();
    let _speaker = lab.start(&client(2, ""));
    for _ in 0..200 {
        assert!(matches!(Script::dial(&lab, 9).read(), None | Some((NOTIFICATION, _))));
    }
    lab.await_log("refused a connection from NET.9");
    assert!(lab.log().lines().count() < 20);
}

#[test]
fn metrics_describe_each_peer_session_and_family() {
    let lab = Lab::new();
    let _speaker = lab.start(&format!("metrics = 'NET.1:9179'\n{}", two_clients()));
    let _idle_scraper = TcpStream::connect((lab.address(1), 9179)).unwrap();
    let mut peer = Script::establish(&lab, 2);
    peer.announce(PREFIX, &[]);
    lab.await_count("", 1);
    let metrics = get(&lab, "/metrics");
    for line in [
        "HTTP/1.1 200 OK\r",
        "# TYPE bgp_session_updates_received_total counter",
        r#"bgp_peer_up{peer="NET.3"} 0"#,
        r#"bgp_session_up{peer="NET.2",session="all"} 1"#,
        r#"bgp_routes_accepted{peer="NET.2",family="ipv4-unicast"} 1"#,
    ] {
        assert_has(&metrics, &format!("{}\n", lab.fill(line)));
    }
    assert_has(&get(&lab, "/other"), "404");
}

#[test]
fn text_from_a_peer_or_a_user_stays_text_everywhere() {
    let lab = Lab::new();
    let peer = client(2, r#"description = "mine\u001b[2J\nforged\" \\ \u202e""#);
    let _speaker = lab.start(&format!("metrics = 'NET.1:9179'\n{peer}"));
    let (watch, mut out) = lab.stream("watch");
    out.read_exact(&mut [0]).unwrap();
    let host_name = b"\x49\x0d\x0bh\x1b[H\nforged\x00";
    let mut peer = Script::establish_with(&lab, 2, host_name);
    let while_up = lab.ok("show peers NET.2");
    peer.send(NOTIFICATION, b"\x06\x02\x11bye\x1b[2J\xc2\x9b\r\nforged");
    wait("the error", || lab.ok("show peers").contains("bye"));
    lab.await_log("bye");
    let [table, detail, json] =
        ["", "NET.2", "--json"].map(|it| lab.ok(&format!("show peers {it}")));
    let metrics = get(&lab, "/metrics").split_once("\r\n\r\n").unwrap().1.to_owned();
    assert_has(&metrics, r#"description="mine\\u{1b}[2J\\nforged\" \\ \\u{202e}"}"#);
    lab.ok("stop");
    let watched = std::io::read_to_string(out).unwrap();
    drop(watch);
    for text in [while_up, table, detail, json, metrics, watched, lab.log()] {
        assert_has(&text, "forged");
        assert!(
            !text.contains(['\x1b', '\r', '\u{9b}', '\u{202e}']) && !text.contains("\nforged"),
            "{text}"
        );
    }
}

#[test]
fn quiet_watch_ends_with_its_reader() {
    let lab = Lab::new();
    let _speaker = lab.start("");
    let (mut watch, mut out) = lab.stream("watch --json");
    read_until(&mut out, |line| line["event"] == "watching");
    drop(out);
    assert_eq!(watch.exit_code(), Some(0));
}

#[test]
fn withdrawal_names_its_vrf_as_the_route_did() {
    let lab = Lab::new();
    let _speaker = lab.start("[[vrf]]\nname = 'Red'\nrd = '1:1'");
    let (_watch, mut out) = lab.stream("watch --vrf red --json");
    read_until(&mut out, |line| line["event"] == "watching");
    for (command, event) in [("announce", "route"), ("withdraw", "withdraw")] {
        lab.ok(&format!("{command} 10.0.0.0/8 --vrf red"));
        assert_eq!(
            read_until(&mut out, |line| line["event"] == event).pop().unwrap()["vrf"],
            "Red"
        );
    }
}
