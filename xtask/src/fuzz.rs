//! `cargo xtask fuzz`: runs the targets of `tests/fuzz` under libFuzzer, one after another.
//!
//! Each target keeps its corpus, its log and its findings under `target/fuzz`, so a run goes on
//! from where the last one stopped.

use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result, ensure};
use clap::builder::PossibleValuesParser;

use crate::cargo::{cargo, root, target_dir};
use crate::lab::{self, output};

/// Each target, with the most bytes in one of its inputs.
const TARGETS: &[(&str, usize)] = &[
    ("message", 8192),
    ("file", 8192),
    ("text", 4096),
    ("control", 2048),
    ("trace", 16384),
    ("rtr", 1024),
    ("records", 1024),
    ("speaker", 512),
];

/// The instrumentation that libFuzzer steers by. A stable compiler has all of it.
const RUSTFLAGS: &str = "-Cpasses=sancov-module -Cllvm-args=-sanitizer-coverage-level=3 \
    -Cllvm-args=-sanitizer-coverage-inline-8bit-counters -Cllvm-args=-sanitizer-coverage-pc-table \
    -Cllvm-args=-sanitizer-coverage-trace-compares";

/// One input that takes longer than this, in seconds, is a finding.
const HANG: u32 = 30;

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The targets to run [default: all]
    #[arg(value_name = "TARGET", value_parser = PossibleValuesParser::new(TARGETS.iter().map(|it| it.0)))]
    targets: Vec<String>,
    /// How long to run each target
    #[arg(long, default_value_t = 600, value_parser = clap::value_parser!(u32).range(1..))]
    seconds: u32,
    /// A directory of more inputs to start from, such as real captures for `file`; it is only read
    #[arg(long, value_name = "DIRECTORY")]
    seeds: Option<PathBuf>,
}

/// Runs every target even after one has a finding.
pub(crate) fn run(args: &Args) -> Result<()> {
    if let Some(seeds) = &args.seeds {
        ensure!(seeds.is_dir(), "--seeds: {} is no directory", seeds.display());
    }
    let program = build()?;
    let mut failed = Vec::new();
    for &(name, max_len) in TARGETS {
        let is_wanted = args.targets.is_empty() || args.targets.iter().any(|it| it == name);
        if is_wanted && !fuzz(&program, name, max_len, args)? {
            failed.push(name);
        }
    }
    ensure!(failed.is_empty(), "these targets failed: {}", failed.join(", "));
    Ok(())
}

/// Gives the fuzzer's package the versions that the workspace has locked.
pub(crate) fn share_lock() -> Result<()> {
    fs::copy(root().join("Cargo.lock"), root().join("tests/fuzz/Cargo.lock"))?;
    Ok(())
}

/// Builds the one program that holds all targets.
fn build() -> Result<PathBuf> {
    share_lock()?;
    // With a target named, the flags spare build scripts, which are not linked with libFuzzer.
    let host = output(Command::new("rustc").current_dir(root()).args(["--print", "host-tuple"]))?;
    let directory = target_dir().join("fuzz/build");
    let manifest = "--manifest-path tests/fuzz/Cargo.toml";
    let mut build = cargo(&format!("build --release {manifest} --target {host} --target-dir"));
    lab::run(build.arg(&directory).env("RUSTFLAGS", RUSTFLAGS)).context(
        "building the fuzzer, which needs a C++ compiler such as the Debian package g++",
    )?;
    Ok(directory.join(host.trim()).join("release/bgp-fuzz"))
}

/// Runs one target, prints how it went, and says whether that was without a finding.
fn fuzz(program: &Path, name: &str, max_len: usize, args: &Args) -> Result<bool> {
    let home = target_dir().join("fuzz").join(name);
    let [corpus, findings, log] = ["corpus", "findings", "log"].map(|part| home.join(part));
    [&corpus, &findings].into_iter().try_for_each(fs::create_dir_all)?;
    let regressions = root().join("tests/fuzz/regressions").join(name);
    let target = || {
        let mut command = Command::new(program);
        command.env("BGP_FUZZ_TARGET", name).arg(format!("-timeout={HANG}"));
        command
    };
    println!("{name}: running for {} s, with the log in {}", args.seconds, log.display());
    let status = target()
        .env("BGP_FUZZ_SEEDS", &corpus)
        .arg(format!("-max_total_time={}", args.seconds))
        .arg(format!("-max_len={max_len}"))
        .arg(format!("-artifact_prefix={}/", findings.display()))
        // What `bgp decode` notes on standard error would fill the log.
        .arg("-close_fd_mask=2")
        .arg(&corpus)
        .args(args.seeds.iter().chain([&regressions]).filter(|directory| directory.is_dir()))
        .stderr(File::create(&log)?)
        .status()?;
    let text = String::from_utf8_lossy(&fs::read(&log)?).into_owned();
    if let Some((executions, edges)) = progress(&text) {
        println!("{name}: {executions} executions, {edges} edges covered");
    }
    if let Some((_, finding)) =
        text.lines().find_map(|it| it.split_once("unit written to ")).filter(|_| !status.success())
    {
        // Once more with standard error open, for the panic's message.
        target().arg(finding).status()?;
        println!("{name}: fix what {finding} shows, and keep it in {}", regressions.display());
    }
    Ok(status.success())
}

/// The executions and the edges covered, from the last of libFuzzer's lines of progress.
fn progress(log: &str) -> Option<(u64, u64)> {
    log.lines().rev().find_map(|line| {
        let number = |text: &str| text.split_whitespace().next()?.parse().ok();
        Some((number(line.strip_prefix('#')?)?, number(line.split_once("cov:")?.1)?))
    })
}

#[cfg(test)]
mod tests {
    #[test]
    fn progress_is_the_last_line_that_has_both_figures() {
        let log = "#2\tINITED cov: 5 ft: 6\n#87\tDONE   cov: 31 ft: 76\n###### dictionary ######\n";
        assert_eq!(super::progress(log), Some((87, 31)));
        assert_eq!(super::progress("INFO: Seed: 1\n"), None);
    }
}
