//! `bgp announce`, `withdraw`, `load` and `dump`.

use std::fs;
use std::io::{BufReader, Write};
use std::process::Stdio;

use serde_json::json;

use crate::lab::{Ended, Lab, Running, assert_has, client, read_until, wait};
use crate::script::{PREFIX, Script, holds};

fn checker(lab: &Lab, flags: &str, check: &str) -> Running {
    let mut command =
        lab.command(&format!("announce 203.0.113.0/24 --interval 20ms {flags} --check"));
    Running(command.arg(check).stderr(Stdio::null()).spawn().unwrap())
}

#[test]
fn announced_route_reaches_the_peer_with_its_attributes_and_is_withdrawn() {
    let lab = Lab::new();
    let _speaker = lab.start(&client(2, ""));
    let mut peer = Script::establish(&lab, 2);
    let out = lab.ok("announce 203.0.113.0/24 --med 7 --communities 65000:666");
    assert_eq!(out, "announced 1 route(s)\n");
    let [_, attributes, nlri] = peer.next_update();
    assert_eq!(nlri, PREFIX);
    assert!(holds(&attributes, &[0x80, 4, 4, 0, 0, 0, 7]));
    assert!(holds(&attributes, &[0xc0, 8, 4, 0xfd, 0xe8, 2, 0x9a]));

    assert_eq!(lab.ok("withdraw 203.0.113.0/24"), "withdrew 1 route(s)\n");
    assert_eq!(peer.next_update()[0], PREFIX);
    assert_eq!(lab.ok("withdraw 203.0.113.0/24"), "withdrew 0 route(s)\n");
}

#[test]
fn bad_arguments_announce_nothing() {
    let lab = Lab::new();
    let _speaker = lab.start("");
    lab.fails("announce", 2, "name a prefix");
    lab.fails("announce 198.51.100.0/24 203.0.113.1/24", 2, "203.0.113.0/24");
    lab.fails("announce 203.0.113.0/24 -", 2, "not both");
    lab.fails("announce - --med x", 2, "med: ");
    lab.fails("announce - --family ipv5", 2, "family: ");
    lab.fails("announce - --check true", 2, "--check needs");
    lab.fails("announce 203.0.113.0/24 --vrf red", 1, "red");
    lab.await_count("", 0);
}

#[test]
fn bad_line_is_reported_by_number_and_the_good_ones_stay() {
    let lab = Lab::new();
    let _speaker = lab.start("");
    let long = "1".repeat(300_000);
    let lines = format!(
        "\u{feff}10.1.0.0/16\r\n# a comment\n10.2.0.1/16\n10.3.0.0/16 med 3\n10.4.0.0/16 vrf red\n\
         {long}\n10.5.0.0/16\n\u{feff}withdraw 10.5.0.0/16\n10.6.0.0/16"
    );
    let ended = Ended::of(&mut lab.command("announce - --med 9"), lines.as_bytes());
    assert_eq!(ended.code, Some(1));
    assert_eq!(ended.out, "announced 4 route(s), withdrew 1 route(s), skipped 3 bad line(s)\n");
    for number in [3, 5, 6] {
        assert_has(&ended.err, &format!("error: line {number}: "));
    }
    let mut routes: Vec<_> = lab
        .json("show routes")
        .iter()
        .map(|it| format!("{} {}", it["prefix"], it["med"]))
        .collect();
    routes.sort();
    assert_eq!(routes, [r#""10.1.0.0/16" 9"#, r#""10.3.0.0/16" 3"#, r#""10.6.0.0/16" 9"#]);
}

#[test]
fn every_line_of_a_refused_run_is_reported() {
    let lab = Lab::new();
    let _speaker = lab.start("");
    let ended =
        Ended::of(&mut lab.command("announce - --vrf red"), b"10.1.0.0/16\n\n10.2.0.0/16 ::/0\n");
    let complaint =
        |line| format!("error: line {line}: there is no vrf \"red\"; define it under [[vrf]]\n");
    assert_eq!((ended.code, ended.err), (Some(1), complaint(1) + &complaint(3)));
}

#[test]
fn many_lines_arrive_whole_and_in_order() {
    let lab = Lab::new();
    let _speaker = lab.start("");
    let line = |n: u32| format!("10.0.{}.{}/32 med {n}\n", n % 10_000 / 100, n % 100);
    let lines: String = (0..20_000).map(line).collect();
    let ended = Ended::of(&mut lab.command("announce -"), lines.as_bytes());
    assert_eq!((ended.code, &*ended.out), (Some(0), "announced 20000 route(s)\n"));
    let routes = lab.json("show routes");
    assert_eq!(routes.len(), 10_000);
    assert!(routes.iter().all(|route| route["med"].as_u64() >= Some(10_000)));
}

#[test]
fn line_takes_effect_while_its_input_stays_open() {
    let lab = Lab::new();
    let _speaker = lab.start("");
    let (announcer, _out) = lab.stream("announce -");
    writeln!(announcer.0.stdin.as_ref().unwrap(), "203.0.113.0/24").unwrap();
    lab.await_count("", 1);
}

#[test]
fn checked_route_follows_its_command_and_goes_with_its_client() {
    let lab = Lab::new();
    let _speaker = lab.start("");
    let checker = checker(&lab, "", "echo >> rounds; test -e healthy");
    wait("some checks", || fs::read(lab.path("rounds")).is_ok_and(|rounds| rounds.len() > 3));
    assert_eq!(lab.ok("show routes --count"), "0\n");
    lab.write("healthy", "");
    lab.await_count("", 1);
    fs::remove_file(lab.path("healthy")).unwrap();
    lab.await_count("", 0);
    lab.write("healthy", "");
    lab.await_count("", 1);
    drop(checker);
    lab.await_count("", 0);
}

#[test]
fn checked_route_returns_with_a_restarted_speaker_and_goes_when_the_check_hangs() {
    let lab = Lab::new();
    let _speaker = lab.start("");
    let _checker = checker(&lab, "--timeout 300ms", "test ! -e hang || sleep 5");
    lab.await_count("", 1);
    lab.ok("stop");
    let _next = lab.start("");
    lab.await_count("", 1);
    lab.write("hang", "");
    lab.await_count("", 0);
}

#[test]
fn load_announces_an_update_stream_in_order_with_its_attributes() {
    // BGP4MP_MESSAGE_AS4 (RFC 6396 §4.4.3), from 192.0.2.9 in AS 65009.
    let record = |update: &[u8]| {
        let ends = [0, 0, 0xfd, 0xf1, 0, 0, 0xfd, 0xe8, 0, 0, 0, 1, 192, 0, 2, 9, 192, 0, 2, 1];
        let header = [0, 0, 0, 1, 0, 16, 0, 4, 0, 0, 0, 39 + update.len() as u8];
        [&header[..], &ends, &[0xff; 16], &[0, 19 + update.len() as u8, 2], update].concat()
    };
    let attributes = [0x40, 1, 1, 2, 0x40, 2, 6, 2, 1, 0, 0, 0xfd, 0xf1, 0x40, 3, 4, 192, 0, 2, 9];
    let announce = record(&[&[0, 0, 0, 20], &attributes[..], PREFIX, &[8, 10]].concat());
    let file = [announce, record(&[0, 2, 8, 10, 0, 0])].concat();
    let lab = Lab::new();
    let _speaker = lab.start("");
    fs::write(lab.path("updates"), &file).unwrap();
    assert_eq!(lab.ok("load updates"), "announced 1 route(s)\n");
    let route = &lab.json("show routes")[0];
    let kept = json!([route["prefix"], route["as_path"], route["origin"], route["next_hop"]]);
    assert_eq!(kept, json!(["203.0.113.0/24", "65009", "incomplete", "192.0.2.9"]));

    fs::write(lab.path("cut"), &file[..file.len() - 3]).unwrap();
    lab.fails("load cut --next-hop self", 1, "offset");
    assert!(lab.json("show routes").iter().map(|route| &route["next_hop"]).eq(["self"; 2]));
    lab.fails("load bgp.toml", 1, "not an MRT file");
}

#[test]
fn dump_loads_back_into_the_same_table() {
    let (lab, other) = (Lab::new(), Lab::new());
    let _speakers = (lab.start(""), other.start(""));
    lab.ok(
        "announce 203.0.113.0/24 --as-path 65001 --next-hop 192.0.2.9 --large-communities 1:2:3",
    );
    lab.ok("announce 2001:db8::/32 --med 5");
    lab.ok("announce 10.0.0.0/8 --rd 65000:1 --label 16 --route-targets 65000:1");
    lab.ok("announce mac-ip rd 1:1 mac 02:00:00:00:00:01 label 9 --next-hop 192.0.2.9");
    lab.ok("announce 65000:65000:0/64 --family rtc --next-hop 192.0.2.9");
    lab.ok("dump table.gz");
    other.ok(&format!("load {}", lab.path("table.gz").display()));
    assert_eq!(other.json("show routes"), lab.json("show routes"));
    lab.fails("dump missing/table", 1, "cannot write");
}

#[test]
fn closed_pipe_hides_no_failure() {
    let lab = Lab::new();
    let _speaker = lab.start("");
    lab.write("lines", "10.1.0.0/16\nnonsense\n");
    let calls = [("check bgp.toml", 0), ("check bgp.toml absent.toml", 1), ("announce -", 1)];
    for (args, code) in calls {
        let (reader, writer) = std::io::pipe().unwrap();
        drop(reader);
        let input = fs::File::open(lab.path("lines")).unwrap();
        let output = lab.command(args).stdin(input).stdout(writer).output().unwrap();
        assert_eq!(output.status.code(), Some(code), "bgp {args}: {output:?}");
    }
}

#[test]
fn vrf_is_named_in_any_letter_case() {
    let lab = Lab::new();
    let _speaker = lab.start("[[vrf]]\nname = 'Red'\nrd = '65000:1'\nexport-targets = ['65000:1']");
    lab.ok("announce 10.1.0.0/16 --vrf red");
    assert_eq!(lab.json("show routes --vrf RED")[0]["vrf"], "Red");
    assert_eq!(lab.ok("withdraw 10.1.0.0/16 --vrf rED"), "withdrew 1 route(s)\n");
}

#[test]
fn line_may_have_the_word_route_before_its_prefix() {
    let lab = Lab::new();
    let _speaker = lab.start("");
    let lines = b"announce route 10.1.0.0/16 next-hop self community [1:1 2:2]\n\
                  announce route 10.2.0.0/16\nwithdraw route 10.2.0.0/16 next-hop self\n";
    let ended = Ended::of(&mut lab.command("announce -"), lines);
    assert_eq!(ended.out, "announced 2 route(s), withdrew 1 route(s)\n", "{ended:?}");
    assert_eq!(lab.json("show routes")[0]["communities"], json!(["1:1", "2:2"]));
}

#[test]
fn list_without_quotes_is_blamed_on_its_flag() {
    let lab = Lab::new();
    let _speaker = lab.start("");
    for (flag, cure) in [
        ("--communities 1:1 2:2", r#"--communities "1:1 2:2""#),
        ("--communities 1:1 no-export", r#"--communities "1:1 no-export""#),
        ("--large-communities 1:1:1 2:2:2", r#"--large-communities "1:1:1 2:2:2""#),
        ("--extended-communities encap:8 soo:1:1", r#"--extended-communities "encap:8 soo:1:1""#),
        ("--route-targets 1:1 192.0.2.1:2", r#"--route-targets "1:1 192.0.2.1:2""#),
        ("--as-path 1 2", r#"--as-path "1 2""#),
        ("--label 100 200", r#"--label "100/200""#),
        ("--next-hop 2001:db8::1 fe80::1", r#"--next-hop "2001:db8::1 fe80::1""#),
    ] {
        for destination in ["2001:db8::/32", "-"] {
            lab.fails(&format!("announce {destination} {flag}"), 2, cure);
        }
    }
    lab.fails("announce --communities 1:1 10.0.0.0/8 10.0.0.1/8", 2, "host bits");
    lab.await_count("", 0);
    lab.ok("announce --communities 1:1 10.0.0.0/8 192.0.2.1 --as-path 1 2001:db8::1");
    lab.ok("announce --large-communities 1:1:1 --family rtc 1:2:3 4:5:6");
    lab.ok("announce multicast rd 1:1 ip 192.0.2.1 --communities 1:1");
}

#[test]
fn checked_route_that_the_speaker_would_refuse_fails_before_any_check() {
    let lab = Lab::new();
    let _speaker = lab.start("");
    lab.fails("announce 10.0.0.0/8 --vrf red --check false", 1, "there is no vrf \"red\"");
    lab.fails("announce 10.0.0.0/8 --next-hop 224.0.0.1 --check false", 1, "a next hop");
}

#[test]
fn checker_tells_each_change_as_json() {
    let lab = Lab::new();
    let _speaker = lab.start("");
    let mut command = lab.command("announce 10.0.0.0/8 --json --interval 20ms --check");
    let mut checker =
        Running(command.arg("test -e healthy").stdout(Stdio::piped()).spawn().unwrap());
    let mut out = BufReader::new(checker.0.stdout.take().unwrap());
    let mut expect = |event: &str| {
        let line = read_until(&mut out, |_| true).remove(0);
        assert!(line["event"] == event && line["time"].is_string(), "{line}");
    };
    expect("check-down");
    lab.write("healthy", "");
    expect("check-up");
    lab.ok("stop");
    expect("speaker-down");
    let _next = lab.start("");
    expect("speaker-up");
    lab.await_count("", 1);
}

#[test]
fn stream_outlives_restarts_with_what_it_held_and_loses_no_line() {
    let lab = Lab::new();
    let mut speaker = lab.start("[[vrf]]\nname = 'red'\nrd = '1:1'");
    let (mut stream, out) = lab.stream("announce -");
    let mut input = stream.0.stdin.take().unwrap();
    let lines = "10.0.1.0/24 10.0.2.0/24 10.0.3.0/24 med 1\n10.0.1.0/24 med 2\nwithdraw 10.0.2.0/24\n\
                 10.0.8.0/24 10.0.9.0/24 vrf red\nwithdraw 10.0.8.0/24 vrf RED\n10.0.4.0/24 med 4";
    writeln!(input, "{lines}").unwrap();
    wait("the last line", || lab.ok("show routes").contains("10.0.4.0/24"));
    let meds = || {
        let mut all = Vec::from_iter(
            lab.json("show routes --family ipv4")
                .iter()
                .map(|it| format!("{} {}", it["prefix"], it["med"])),
        );
        all.sort();
        all.join(", ").replace('"', "")
    };

    // With no new line, the routes come back by themselves.
    lab.ok("stop --restart");
    speaker.exit_code();
    let speaker = lab.launch(&mut lab.command("run bgp.toml"));
    wait("the routes", || meds() == "10.0.1.0/24 2, 10.0.3.0/24 1, 10.0.4.0/24 4");
    lab.await_count("--vrf red", 1);

    // Lines wait for a speaker that was killed, also past the end of the input.
    drop(speaker);
    writeln!(input, "withdraw 10.0.3.0/24\n10.0.4.0/24 med 5\n10.0.5.0/24 med 6").unwrap();
    drop(input);
    let _speaker = lab.launch(&mut lab.command("run bgp.toml"));
    assert_eq!(stream.exit_code(), Some(0));
    assert_eq!(meds(), "10.0.1.0/24 2, 10.0.4.0/24 5, 10.0.5.0/24 6");
    assert_has(&std::io::read_to_string(out).unwrap(), "announced 9 route(s)");
}

#[test]
fn flood_across_a_restart_arrives_whole() {
    let lab = Lab::new();
    let mut speaker = lab.start("");
    let (mut stream, _out) = lab.stream("announce -");
    let mut input = stream.0.stdin.take().unwrap();
    let writer = std::thread::spawn(move || {
        (0..20_000)
            .for_each(|n| writeln!(input, "10.{}.{}.0/24 med {}", n >> 8, n & 255, n / 9).unwrap());
        input
    });
    wait("a route", || lab.ok("show routes --count").trim() != "0");
    lab.ok("stop");
    speaker.exit_code();
    let _speaker = lab.launch(&mut lab.command("run bgp.toml"));
    drop(writer.join().unwrap());
    assert_eq!(stream.exit_code(), Some(0));
    lab.await_count("", 20_000);
}
