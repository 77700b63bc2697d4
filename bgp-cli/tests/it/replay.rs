//! `bgp run --record` and `bgp replay`.

use std::fs;

use crate::lab::{Lab, Running, assert_has, client, two_clients};
use crate::script::{PREFIX, Script, holds};

/// Records a route that passes the reflector, and leaves the speaker running.
fn record(lab: &Lab) -> (Running, [Script; 2]) {
    lab.configure(&two_clients());
    let speaker = lab.launch(&mut lab.command("run bgp.toml --record trace"));
    let [mut two, mut three] = [2, 3].map(|host| Script::establish(lab, host));
    two.announce(PREFIX, &[]);
    assert_eq!(three.next_update()[2], PREFIX);
    // The speaker answers in a later turn, so all of that is in the file.
    lab.await_count("", 1);
    (speaker, [two, three])
}

#[test]
fn replay_is_exact_and_shows_the_tables_at_any_moment() {
    let lab = Lab::new();
    let (_speaker, peers) = record(&lab);
    lab.ok("announce 10.0.0.0/8");
    lab.ok("reload");
    drop(peers);
    lab.ok("stop");

    let replay = lab.run("replay trace");
    assert_eq!(replay.code, Some(0), "{replay:?}");
    assert_has(&replay.err, "the output is the same, byte for byte");
    for line in [
        "NET.2 received OPEN",
        "NET.3 sent UPDATE announce ipv4-unicast 203.0.113.0/24 via 192.0.2.9",
    ] {
        assert_has(&replay.out, &lab.fill(line));
    }
    let steps = lab.json("replay trace");
    let arrival =
        steps.iter().find(|it| it["step"] == "received" && it["type"] == "update").unwrap();
    let at = |moment: &str| lab.ok(&format!("replay trace --at {moment} 203.0.113.0/24 --count"));
    assert_eq!([at("0"), at(&arrival["seconds"].to_string())], ["0\n", "1\n"]);
    assert_has(&lab.ok("replay trace --at end"), "10.0.0.0/8");
    let tables = lab.json(&format!("replay trace --at {}", arrival["seconds"]));
    assert!(tables.iter().map(|it| &it["type"]).eq(["peer", "peer", "route"]), "{tables:?}");
}

#[test]
fn replay_names_the_first_difference() {
    let lab = Lab::new();
    drop(record(&lab));
    let mut trace = fs::read(lab.path("trace")).unwrap();
    let sent = trace.windows(4).rposition(|window| window == PREFIX).unwrap();
    trace[sent + 3] += 1;
    fs::write(lab.path("trace"), trace).unwrap();
    lab.fails("replay trace", 1, "the output to connection 1 was 72 and is now 71");
    assert_eq!(lab.unread("replay trace"), Some(1));
}

#[test]
fn replay_goes_on_after_the_first_difference_and_still_fails() {
    let lab = Lab::new();
    let (_speaker, [mut two, _three]) = record(&lab);
    two.announce(&[16, 10, 7], &[]);
    lab.await_count("", 2);
    // As if the recorded speaker had proposed another hold time.
    let mut trace = fs::read(lab.path("trace")).unwrap();
    let hold_time = br#""hold_time":{"secs":9"#;
    let at = trace.windows(hold_time.len()).position(|window| window == hold_time).unwrap();
    trace[at + hold_time.len() - 1] = b'8';
    fs::write(lab.path("trace"), &trace).unwrap();
    fs::write(lab.path("cut"), &trace[..trace.len() - 1]).unwrap();

    let replay = lab.run("replay trace");
    assert_eq!(replay.code, Some(1), "{replay:?}");
    assert_has(&replay.err, "the output to connection 0 was 5a");
    let (_, rest) = replay.out.split_once("differs in the record at offset").unwrap();
    assert_has(rest, &lab.fill("NET.2 received UPDATE announce ipv4-unicast 10.7.0.0/16"));
    assert_has(rest, &lab.fill("NET.3 sent UPDATE announce ipv4-unicast 10.7.0.0/16"));
    for file in ["trace", "cut"] {
        let tables = lab.run(&format!("replay {file} --at end --count"));
        assert_eq!((tables.code, tables.out.as_str()), (Some(1), "2\n"), "{tables:?}");
    }
    lab.fails("replay trace --at end --vrf blue", 1, "there is no vrf \"blue\"");
}

#[test]
fn trace_cut_by_a_crash_replays_up_to_the_cut_and_survives_the_next_run() {
    let lab = Lab::new();
    drop(record(&lab));
    let trace = fs::read(lab.path("trace")).unwrap();
    fs::write(lab.path("trace"), &trace[..trace.len() - 1]).unwrap();
    let _next = lab.launch(&mut lab.command("run bgp.toml --record trace"));
    lab.fails("replay trace.old -q", 0, "cut short");
    assert_has(&lab.ok("replay trace.old --at end"), "203.0.113.0/24");
}

#[test]
fn size_cap_or_full_disk_ends_the_recording_and_not_the_speaker() {
    let lab = Lab::new();
    lab.configure(&client(2, ""));
    for mut command in [
        lab.command("run bgp.toml --record trace --record-limit 32k"),
        lab.limited("-f 64", "run bgp.toml --record trace"),
    ] {
        let _speaker = lab.launch(&mut command);
        let mut peer = Script::establish(&lab, 2);
        peer.announce_many(0..20_000);
        lab.await_count("", 20_000);
        lab.await_log("the recording has ended, and the speaker goes on");
        assert!(fs::metadata(lab.path("trace")).unwrap().len() <= 64 << 10);
        lab.ok("replay trace");
    }
    let _speaker = lab.launch(&mut lab.command("run bgp.toml --record trace --record-limit 20"));
    lab.await_log("the recording has ended, and the speaker goes on");
}

#[test]
fn secrets_appear_nowhere_and_a_changed_one_still_replays() {
    let lab = Lab::new();
    let peers =
        |second| client(2, "password = 'hunter2'") + &client(3, &format!("password = '{second}'"));
    lab.configure(&peers("hunter2"));
    let _speaker = lab.launch(&mut lab.command("run bgp.toml --record trace --log-level debug"));
    lab.configure(&peers("hunter3"));
    let mut seen = lab.ok("reload") + &lab.ok("show peers NET.2") + &lab.ok("show peers --json");
    lab.ok("stop");
    seen += &(lab.ok("replay trace") + &lab.log());
    assert!(!seen.contains("hunter"), "{seen}");
    let trace = fs::read(lab.path("trace")).unwrap();
    let found =
        ["hunter", "secret-1", "secret-2", "secret-3"].map(|it| holds(&trace, it.as_bytes()));
    assert_eq!(found, [false, true, true, false]);
}

#[test]
fn other_files_are_neither_replayed_nor_overwritten() {
    let lab = Lab::new();
    lab.configure("");
    lab.fails("replay bgp.toml", 1, "this is not a trace");
    lab.fails("run bgp.toml --record bgp.toml", 1, "a file that is no trace is there");
    lab.write("future", "BGPTRACE\0\x09");
    lab.fails("replay future", 1, "format version 9");
}

#[test]
fn vrf_is_named_in_any_letter_case() {
    let lab = Lab::new();
    lab.configure("[[vrf]]\nname = 'Red'\nrd = '1:1'\n[[route]]\nprefix = '::/0'\nvrf = 'red'");
    let mut speaker = lab.launch(&mut lab.command("run bgp.toml --record trace"));
    lab.ok("stop");
    speaker.exit_code();
    assert_eq!(lab.json("replay trace --at end --vrf RED")[0]["vrf"], "Red");
    lab.fails("replay trace --at end --vrf blue", 1, "there is no vrf \"blue\"");
}
