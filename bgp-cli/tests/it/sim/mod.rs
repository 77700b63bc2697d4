//! `bgp sim`: on the examples, on files that say little about addresses, and on broken networks.

mod examples;
mod failures;
mod wiring;

use std::fs;
use std::path::{Path, PathBuf};
use std::process::{Command, Output};

use serde_json::Value;

fn examples() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../examples")
}

/// Simulates every configuration in a directory.
fn simulate(directory: &Path, flags: &[&str]) -> Output {
    let names = fs::read_dir(directory).unwrap().map(|entry| entry.unwrap().file_name());
    let mut names: Vec<_> =
        names.filter(|name| name.as_encoded_bytes().ends_with(b".toml")).collect();
    names.sort();
    let mut command = Command::new(env!("CARGO_BIN_EXE_bgp"));
    command.current_dir(directory).arg("sim").args(names).args(flags).output().unwrap()
}

/// Simulates files that are given as a name, an AS and the rest. Router ids count from 0.0.0.1.
fn simulate_texts(files: &[(&str, u32, &str)], flags: &[&str]) -> Output {
    let directory = tempfile::tempdir().unwrap();
    for (id, (name, asn, rest)) in (1..).zip(files) {
        let id =
            if rest.contains("router-id") { String::new() } else { format!("router-id = {id}") };
        fs::write(
            directory.path().join(format!("{name}.toml")),
            format!("asn = {asn}\n{id}\n{rest}"),
        )
        .unwrap();
    }
    simulate(directory.path(), flags)
}

#[track_caller]
fn text(output: &Output) -> &str {
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    str::from_utf8(&output.stdout).unwrap()
}

/// For each line of JSON of this type, the values of those `keys` that it has.
#[track_caller]
fn rows(output: &Output, kind: &str, keys: &str) -> Vec<String> {
    let lines = text(output).lines().map(|line| serde_json::from_str::<Value>(line).unwrap());
    let row = |line: Value| {
        let values = keys.split(' ').filter_map(|key| line.pointer(&format!("/{key}")));
        Vec::from_iter(values.map(|value| value.to_string().replace(['"', '[', ']'], ""))).join(" ")
    };
    lines.filter(|line| line["type"] == kind).map(row).collect()
}
