//! Starting and stopping: what can be in the way, signals, and restarts.

use std::fs;
use std::iter;
use std::net::TcpListener;
use std::os::unix::fs::PermissionsExt;
use std::os::unix::net::UnixDatagram;
use std::process::Stdio;

use nix::sys::signal::Signal;

use crate::lab::{Lab, PATIENCE, PORT, Running, assert_has, client, wait};
use crate::script::{NOTIFICATION, Script, UPDATE, holds};

/// Graceful restart with 120 s and IPv4 unicast (RFC 4724 §3).
const GRACEFUL: &[u8] = &[64, 6, 0, 120, 0, 1, 1, 0];

/// The Restart State bit of the speaker's OPEN, and the Forwarding State bit of IPv4 unicast.
fn restart_bits(peer: &Script) -> (bool, bool) {
    let at = peer.open.windows(2).position(|pair| pair == [64, 6]).expect("capability 64");
    (peer.open[at + 2] & 0x80 != 0, peer.open[at + 7] & 0x80 != 0)
}

#[test]
fn speakers_of_one_process_peer_and_log_the_routes_that_they_learn() {
    let lab = Lab::new();
    lab.configure(&client(2, ""));
    let peer =
        format!("[[peer]]\naddress = 'NET.1'\nport = {PORT}\nasn = 65000\nlocal-address = 'NET.2'");
    let route = "[[route]]\nprefix = '203.0.113.0/24'";
    lab.write(
        "edge.toml",
        &format!("asn = 65000\nrouter-id = '10.0.0.2'\nlisten = []\n{peer}\n{route}"),
    );
    let mut process = lab.launch(&mut lab.command("run bgp.toml edge.toml"));
    lab.await_log("bgp: peer NET.2: session established");
    lab.await_log("edge: peer NET.1: session established");
    lab.await_log("bgp: peer NET.2: learned ipv4-unicast 203.0.113.0/24 via NET.2");

    for call in ["--socket edge.sock show peers", "show --socket edge.sock peers"] {
        assert_eq!(lab.json(call)[0]["address"], lab.fill("NET.1"));
    }
    lab.ok("stop --socket edge.sock");
    lab.await_count("", 0);
    lab.ok("stop");
    assert_eq!(process.exit_code(), Some(0));
}

#[test]
fn sigterm_and_sigint_send_cease_and_exit_0() {
    for signal in [Signal::SIGTERM, Signal::SIGINT] {
        let lab = Lab::new();
        let mut speaker = lab.start(&client(2, ""));
        let mut peer = Script::establish(&lab, 2);
        speaker.signal(signal);
        assert_eq!(peer.expect(NOTIFICATION)[..2], [6, 2]);
        assert_eq!(peer.read(), None);
        // The peer never closes its end, which must not keep the speaker.
        assert_eq!(speaker.exit_code(), Some(0));
        assert!(!lab.path("bgp.sock").exists());
    }
}

#[test]
fn stop_sends_its_message_and_frees_everything_for_the_next_run() {
    let lab = Lab::new();
    let _first = lab.start(&format!("metrics = 'NET.1:9179'\n{}", client(2, "")));
    let mut peer = Script::establish(&lab, 2);
    lab.ok("stop --message bye");
    assert_eq!(peer.expect(NOTIFICATION), b"\x06\x02\x03bye");
    lab.launch(&mut lab.command("run bgp.toml"));
}

#[test]
fn control_socket_is_for_owner_and_group_only() {
    let lab = Lab::new();
    lab.configure("");
    let _speaker = lab.launch(&mut lab.command("run bgp.toml"));
    assert_eq!(fs::metadata(lab.path("bgp.sock")).unwrap().permissions().mode() & 0o777, 0o660);
}

#[test]
fn second_speaker_never_steals_a_live_socket() {
    let lab = Lab::new();
    let speaker = lab.start("");
    lab.write("other.toml", "asn = 1\nrouter-id = '10.0.0.2'\nlisten = []");
    lab.fails("run other.toml", 1, "another speaker is running on");
    speaker.signal(Signal::SIGSTOP);
    lab.fails("run other.toml", 1, "another speaker is running on");
    speaker.signal(Signal::SIGCONT);
    assert_eq!(lab.control().ask(r#"{"command":"status"}"#)["asn"], 65000);
}

#[test]
fn socket_left_by_a_crash_is_replaced() {
    let lab = Lab::new();
    drop(lab.start(""));
    assert!(lab.path("bgp.sock").exists());
    lab.fails("show peers", 1, "no speaker is running on");
    lab.start("");
}

#[test]
fn file_at_the_sockets_path_is_left_alone() {
    let lab = Lab::new();
    lab.configure("");
    lab.write("bgp.sock", "notes");
    lab.fails("run bgp.toml", 1, "another file is there");
    assert_eq!(fs::read_to_string(lab.path("bgp.sock")).unwrap(), "notes");
    lab.fails(&format!("run bgp.toml --socket {}", "x".repeat(200)), 1, "too long");
}

#[test]
fn port_in_use_is_one_sentence_and_leaves_no_socket() {
    let lab = Lab::new();
    let _taken = TcpListener::bind((lab.address(1), PORT)).unwrap();
    lab.configure("");
    lab.fails("run bgp.toml", 1, "error: cannot listen on NET.1:1790: the port is in use");
    assert_eq!(lab.run("run bgp.toml").err.lines().count(), 1);
    assert!(!lab.path("bgp.sock").exists());
}

#[test]
fn bad_file_names_its_line_and_starts_nothing() {
    let lab = Lab::new();
    lab.configure("metrcis = 9179");
    lab.fails("run bgp.toml", 1, "bgp.toml:4");
    lab.fails("run missing.toml", 1, "missing.toml");
    assert!(!lab.path("bgp.sock").exists());
}

#[test]
fn restart_sends_no_cease_and_the_next_run_says_that_it_restarted() {
    let lab = Lab::new();
    let config = client(2, "graceful-restart = true");
    let mut speaker = lab.start(&config);
    let mut peer = Script::establish_with(&lab, 2, GRACEFUL);
    assert!(!restart_bits(&peer).0);
    assert_eq!(peer.expect(UPDATE), [0; 4]);
    lab.ok("stop --restart");
    assert_eq!(peer.read(), None);
    assert_eq!(speaker.exit_code(), Some(0));

    let mut speaker = lab.start(&config);
    let mut peer = Script::establish_with(&lab, 2, GRACEFUL);
    assert_eq!(restart_bits(&peer), (true, true));
    speaker.signal(Signal::SIGUSR2);
    assert_eq!(peer.read(), None);
    assert_eq!(speaker.exit_code(), Some(0));
}

#[test]
fn run_after_a_crash_restarts_gracefully_unless_told_otherwise() {
    let lab = Lab::new();
    lab.configure(&client(2, "graceful-restart = true"));
    for (flag, restarted) in [("--restarted", true), ("", true), ("--cold", false)] {
        let _killed_at_the_end = lab.launch(&mut lab.command(&format!("run bgp.toml {flag}")));
        assert_eq!(restart_bits(&Script::establish_with(&lab, 2, GRACEFUL)).0, restarted, "{flag}");
    }
}

#[test]
fn service_manager_hears_of_readiness_and_of_stopping() {
    let lab = Lab::new();
    lab.configure("");
    let manager = UnixDatagram::bind(lab.path("notify")).unwrap();
    manager.set_read_timeout(Some(PATIENCE)).unwrap();
    let speaker = lab.launch(lab.command("run bgp.toml").env("NOTIFY_SOCKET", lab.path("notify")));
    speaker.signal(Signal::SIGTERM);
    for state in ["READY=1", "STOPPING=1"] {
        let mut news = [0; 64];
        manager.recv(&mut news).unwrap();
        assert!(holds(&news, state.as_bytes()), "{state}");
    }
}

#[test]
fn completions_and_manual_come_from_the_commands() {
    let lab = Lab::new();
    assert_has(&lab.ok("completions bash"), "--dry-run");
    assert_has(&lab.ok("man"), ".TH bgp 1");
    lab.ok("man pages");
    assert_has(&fs::read_to_string(lab.path("pages/bgp-show-routes.1")).unwrap(), "count");
}

#[test]
fn empty_socket_variable_counts_as_unset() {
    let lab = Lab::new();
    let _speaker = lab.start("");
    let mut command = lab.command("show peers --socket bgp.sock");
    let output = command.env("BGP_SOCKET", "").output().unwrap();
    assert!(output.status.success(), "{output:?}");
}

#[test]
fn socket_flag_overrides_the_only_file() {
    let lab = Lab::new();
    lab.configure("control-socket = 'file.sock'");
    let _speaker = lab.launch(&mut lab.command("run bgp.toml --socket bgp.sock"));
    assert!(!lab.path("file.sock").exists());
}

#[test]
fn metrics_port_in_use_is_reported_with_its_cure() {
    let lab = Lab::new();
    let _taken = TcpListener::bind((lab.address(1), 9179)).unwrap();
    lab.configure("metrics = 'NET.1:9179'");
    lab.fails("run bgp.toml", 1, "set metrics to another address or port");
}

#[test]
fn watchdog_is_fed_again_and_again_if_it_is_for_this_process() {
    for (pid, is_fed) in [(None, true), (Some("1"), false)] {
        let lab = Lab::new();
        lab.configure("");
        let manager = UnixDatagram::bind(lab.path("notify")).unwrap();
        manager.set_read_timeout(Some(PATIENCE)).unwrap();
        let mut command = lab.command("run bgp.toml");
        command.env("NOTIFY_SOCKET", lab.path("notify")).env("WATCHDOG_USEC", "100000");
        let mut speaker = Running(
            command
                .env_remove("WATCHDOG_PID")
                .envs(pid.map(|pid| ("WATCHDOG_PID", pid)))
                .stderr(Stdio::null())
                .spawn()
                .unwrap(),
        );
        let next = || {
            let mut news = [0; 64];
            let length = manager.recv(&mut news).unwrap();
            String::from_utf8_lossy(&news[..length]).trim().to_owned()
        };
        let news = iter::repeat_with(next).take(if is_fed { 5 } else { 1 });
        assert_eq!(news.filter(|state| state == "WATCHDOG=1").count() >= 4, is_fed);
        if !is_fed {
            wait("the speaker", || lab.run("show peers").code == Some(0));
            speaker.signal(Signal::SIGTERM);
            assert_eq!((next().as_str(), speaker.exit_code()), ("STOPPING=1", Some(0)));
        }
    }
}

#[test]
fn checked_route_is_back_before_end_of_rib_however_rare_the_checks_are() {
    let (lab, config) = (Lab::new(), client(2, "graceful-restart = true"));
    let _first = lab.start(&config);
    let mut check = lab.command("announce 203.0.113.0/24 --interval 1h --rise 1 --check true");
    let _checker = Running(check.stderr(std::process::Stdio::null()).spawn().unwrap());
    lab.await_count("", 1);
    lab.ok("stop --restart");
    let _next = lab.start(&config);
    let mut peer = Script::establish_with(&lab, 2, GRACEFUL);
    peer.send(UPDATE, &[0; 4]);
    assert!(peer.expect(UPDATE).ends_with(&[24, 203, 0, 113]));
}
