//! `bgp check`: its exit status, and what goes to which stream.

use std::process::{Command, Output};

use serde_json::{Value, json};

use crate::lab::Lab;

/// Checks `good.toml`, which has a warning, and `bad.toml` among the arguments.
fn check(args: &[&str]) -> Output {
    let directory = tempfile::tempdir().unwrap();
    let good = "asn = 1\nrouter-id = 1\n[[peer]]\naddress = '::1'\nasn = 2\nimport = 'accept'\n";
    std::fs::write(directory.path().join("good.toml"), good).unwrap();
    std::fs::write(directory.path().join("bad.toml"), "asn = 1\nrouter-id = \"\\u001b[2J\"\n")
        .unwrap();
    let mut command = Command::new(env!("CARGO_BIN_EXE_bgp"));
    command.current_dir(directory.path()).arg("check").args(args).output().unwrap()
}

#[test]
fn warning_does_not_fail_the_check() {
    let output = check(&["good.toml"]);
    assert_eq!(output.status.code(), Some(0));
    assert_eq!(str::from_utf8(&output.stdout), Ok("good.toml: valid: AS 1, 1 peer\n"));
    assert!(output.stderr.starts_with(b"warning: good.toml:3: peer ::1: "));
}

#[test]
fn every_file_is_checked_and_one_bad_file_fails_the_check() {
    let output = check(&["bad.toml", "absent.toml", "good.toml"]);
    assert_eq!(output.status.code(), Some(1));
    assert!(output.stdout.starts_with(b"good.toml: valid"));
    let errors = str::from_utf8(&output.stderr).unwrap();
    assert!(
        errors.contains("bad.toml:2:13") && errors.contains("error: absent.toml: "),
        "{errors}"
    );
    assert!(!errors.contains('\x1b'));
}

#[test]
fn json_has_one_object_for_each_file() {
    let output = check(&["--json", "good.toml", "bad.toml"]);
    assert_eq!((output.status.code(), output.stderr.len()), (Some(1), 0));
    let lines = str::from_utf8(&output.stdout).unwrap().lines();
    let files: Vec<Value> = lines.map(|line| serde_json::from_str(line).unwrap()).collect();
    assert_eq!([&files[0]["valid"], &files[0]["warnings"][0]["line"]], [&json!(true), &json!(3)]);
    assert_eq!([&files[1]["valid"], &files[1]["error"]["line"]], [&json!(false), &json!(2)]);
}

#[test]
fn json_flag_may_come_before_the_command() {
    let mut command = Command::new(env!("CARGO_BIN_EXE_bgp"));
    let output = command.args(["--json", "check", "absent.toml"]).output().unwrap();
    let report: Value = serde_json::from_slice(&output.stdout).unwrap();
    assert_eq!((&report["valid"], report["error"].get("line")), (&json!(false), None));
}

#[test]
fn socket_path_that_is_too_long_fails_whatever_would_use_it() {
    let lab = Lab::new();
    lab.configure(&format!("control-socket = '{}'", "x".repeat(108)));
    for command in ["check", "run"] {
        lab.fails(&format!("{command} bgp.toml"), 1, "too long for a socket");
        lab.fails(&format!("{command} bgp.toml"), 1, "bgp.toml:4");
    }
    lab.ok("sim bgp.toml");
    lab.launch(&mut lab.command("run bgp.toml --socket bgp.sock"));
}

#[test]
fn json_lists_every_mistake() {
    let lab = Lab::new();
    lab.configure("metrics = 'x'\nlog-level = 'y'");
    let report: Value = serde_json::from_str(&lab.run("check --json bgp.toml").out).unwrap();
    assert_eq!([&report["errors"][0]["line"], &report["errors"][1]["line"]], [4, 5]);
    assert_eq!(report["error"], report["errors"][0]);
}

#[test]
fn configuration_that_outgrows_the_process_is_refused_and_aborts_nothing() {
    let lab = Lab::new();
    // Each pattern takes some kilobytes.
    let policy = |count| {
        format!(
            "[[policy]]\nname = 'p'\nrule = {{ action = 'accept', as-path = [{}] }}",
            "'.{128}',".repeat(count)
        )
    };
    for (count, code) in [(100, 0), (100_000, 1)] {
        lab.configure(&policy(count));
        let ended = crate::lab::Ended::of(&mut lab.limited("-v 102400", "check bgp.toml"), b"");
        assert_eq!(ended.code, Some(code), "{ended:?}");
        assert_eq!(ended.err.contains("limit of 100 MiB of memory"), code == 1, "{ended:?}");
    }
}

#[test]
fn small_configuration_loads_under_a_small_limit() {
    let lab = Lab::new();
    lab.write("list.txt", "192.0.2.0/24");
    lab.configure(&crate::lab::client(2, "[[prefix-set]]\nname = 's'\nfile = 'list.txt'"));
    let ended = crate::lab::Ended::of(&mut lab.limited("-d 32768", "check bgp.toml"), b"");
    assert_eq!(ended.code, Some(0), "{ended:?}");
}
