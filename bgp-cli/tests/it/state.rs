//! `state-file`: our labels over a crash, a stop and a disk that fails, and files that cannot be used.

use std::fs;

use nix::sys::signal::Signal;
use serde_json::{Value, json};

use crate::lab::{Lab, Running, assert_has, client, wait};
use crate::script::{INTERNAL, Script};

/// Multiprotocol IPv4 labeled unicast.
const LABELED: &[u8] = &[1, 4, 0, 1, 0, 4];

/// Host 2 gives routes, and host 3 gets them with our labels. 32 labels are reserved at a time.
fn configure(lab: &Lab) {
    let keys = "families = ['ipv4-labeled']\ngraceful-restart = true";
    let peers = client(2, keys) + &client(3, &format!("{keys}\nnext-hop = 'self'"));
    fs::create_dir_all(lab.path("var")).unwrap();
    lab.configure(&format!("state-file = 'var/state'\nlabel-range = '1000-1511'\n{peers}"));
}

fn start(lab: &Lab, flags: &str) -> (Running, [Script; 2]) {
    let speaker = lab.launch(&mut lab.command(&format!("run bgp.toml {flags}")));
    (speaker, connect(lab))
}

fn connect(lab: &Lab) -> [Script; 2] {
    [2, 3].map(|host| Script::establish_with(lab, host, LABELED))
}

/// Announces 10.N.0.0/16 with label 100.
fn announce(peer: &mut Script, n: u8) {
    let reach = [0x80, 14, 15, 0, 1, 4, 4, 192, 0, 2, 9, 0, 40, 0, 6, 0x41, 10, n];
    peer.update(&[&reach[..], INTERNAL].concat(), &[]);
}

/// Announces routes one by one, and returns the label with which each is passed on.
fn labels_of([giver, taker]: &mut [Script; 2], routes: &[u8]) -> Vec<u32> {
    let label_of = |&n: &u8| {
        announce(giver, n);
        loop {
            let [_, attributes, _] = taker.next_update();
            let is_nlri = |octets: &&[u8]| (octets[0], &octets[4..]) == (40, &[10, n][..]);
            if let Some(nlri) = attributes.windows(6).find(is_nlri) {
                return u32::from_be_bytes([0, nlri[1], nlri[2], nlri[3]]) >> 4;
            }
        }
    };
    routes.iter().map(label_of).collect()
}

fn stored(lab: &Lab) -> Value {
    serde_json::from_slice(&fs::read(lab.path("var/state")).unwrap()).unwrap()
}

fn await_stored(lab: &Lab, count: usize) {
    wait("the write", || stored(lab)["labels"]["bound"].as_array().unwrap().len() == count);
}

#[test]
fn labels_outlive_a_crash_and_a_stop_and_the_run_replays() {
    let lab = Lab::new();
    configure(&lab);
    assert_has(&lab.ok("check bgp.toml"), "needs an MPLS data plane");
    let (mut speaker, mut peers) = start(&lab, "");
    assert_eq!(labels_of(&mut peers, &[1, 2]), [1000, 1001]);
    await_stored(&lab, 2);
    // Whether or not this one is written in time, no other route may get it.
    assert_eq!(labels_of(&mut peers, &[3]), [1002]);
    speaker.signal(Signal::SIGKILL);
    speaker.exit_code();

    let (mut speaker, mut peers) = start(&lab, "--record trace");
    assert_eq!(labels_of(&mut peers, &[4, 2, 1]), [1032, 1001, 1000]);
    assert_eq!(labels_of(&mut peers, &[5]), [1033]);
    lab.ok("stop --restart");
    assert_eq!(speaker.exit_code(), Some(0));
    assert_has(&lab.ok("replay trace"), "label state 1 is stored");

    let (_speaker, mut peers) = start(&lab, "");
    assert_eq!(labels_of(&mut peers, &[5, 6, 1, 4]), [1033, 1034, 1000, 1032]);
}

#[test]
fn full_disk_keeps_the_old_file_and_withholds_only_what_it_does_not_reserve() {
    let lab = Lab::new();
    configure(&lab);
    // A file may have 512 or 1,024 bytes, by the shell. The log goes to a pipe, which has no limit.
    let mut limited = lab.limited("-f 1", "run bgp.toml");
    let mut speaker = lab.ready(limited.stderr(std::process::Stdio::piped()));
    let mut peers = connect(&lab);
    (0..100).for_each(|n| announce(&mut peers[0], n));
    let mut log =
        std::io::BufRead::lines(std::io::BufReader::new(speaker.0.stderr.take().unwrap()));
    assert!(log.any(|line| line.unwrap().contains("cannot write state file")));
    lab.await_count("--family ipv4-labeled", 100);

    let state = &stored(&lab)["labels"];
    let last_covered = state["held"].as_array().unwrap().last().unwrap()[1].as_u64().unwrap();
    let in_use = lab.json("show labels");
    assert!((32..100).contains(&in_use.len()), "{in_use:?}");
    assert!(in_use.iter().all(|it| it["label"].as_u64().unwrap() <= last_covered), "{state}");
    assert_has(&lab.ok("show routes 10.99.0.0/16 --to NET.3"), "state file can be written");
    lab.ok("stop");
    assert_eq!(speaker.exit_code(), Some(0));
    assert!(
        !log.any(|line| line.unwrap().contains("cannot write state file")),
        "it is logged once"
    );
    assert!(!lab.path("var/state.tmp").exists());
}

#[test]
fn withheld_routes_follow_once_the_file_can_be_written_again() {
    let lab = Lab::new();
    configure(&lab);
    let (_speaker, mut peers) = start(&lab, "");
    fs::rename(lab.path("var"), lab.path("away")).unwrap();
    (0..100).for_each(|n| announce(&mut peers[0], n));
    lab.await_log("cannot write state file");
    fs::rename(lab.path("away"), lab.path("var")).unwrap();
    lab.await_log("is written again");
    await_stored(&lab, 100);
}

#[test]
fn section_of_a_later_release_is_kept() {
    let lab = Lab::new();
    configure(&lab);
    let labels = json!({ "hold_seconds": 0, "held": [], "bound": [] });
    let later = json!([{ "until": 1_800_000_000, "name": "ünknown" }]);
    let state = json!({ "bgp_state_version": 1, "later": later, "labels": labels });
    lab.write("var/state", &format!("\u{feff}{state:#}"));
    let (_speaker, mut peers) = start(&lab, "");
    labels_of(&mut peers, &[1]);
    await_stored(&lab, 1);
    assert_eq!(stored(&lab)["later"], later);

    lab.write("other.toml", "asn = 1\nrouter-id = 1\nlisten = []\nstate-file = 'var/state'");
    lab.fails("run other.toml --socket other.sock", 1, "another speaker is using it");
    lab.write("bgp.toml", "asn = 65000\nrouter-id = '10.0.0.1'\nlisten = []");
    let reload = lab.run("reload");
    assert_has(&(reload.out + &reload.err), "state-file changes only at the next start");
}

#[test]
fn file_that_cannot_be_used_stops_the_start_and_is_left_as_it_is() {
    let lab = Lab::new();
    configure(&lab);
    for (content, words) in [
        ("", "it is damaged"),
        (r#"{"bgp_state_version":1,"labels":{"hold_seconds":0,"he"#, "it is damaged"),
        (r#"{"bgp_state_version":1}"#, "missing field `labels`"),
        (r#"{"bgp_state_version":2,"labels":7}"#, "it has version 2"),
        ("asn = 65000", "is no state file"),
    ] {
        lab.write("var/state", content);
        for words in [words, "var/state: ", "move it away"] {
            lab.fails("run bgp.toml", 1, words);
        }
        assert_eq!(fs::read_to_string(lab.path("var/state")).unwrap(), content);
    }
    for (path, words) in [("var", "not a regular file"), ("none/state", "its directory exists")] {
        lab.configure(&format!("state-file = '{path}'"));
        lab.fails("run bgp.toml", 1, words);
    }
}
