//! `cargo xtask ci`: every check that a change must pass, the quickest first.
//!
//! One unoptimised build serves the tests, the examples and every task that runs `bgp`.

use std::env;
use std::os::unix::net::UnixStream;
use std::path::PathBuf;
use std::process::Command;
use std::time::Instant;

use anyhow::{Context, Result, ensure};
use clap::builder::PossibleValuesParser;

use crate::cargo::{self, cargo, root, target_dir};
use crate::lab::{self, Lab, output, require};

/// A step's name and body.
type Step = (&'static str, fn(&Args) -> Result<()>);

const STEPS: &[Step] = &[
    ("format", format),
    ("scripts", scripts),
    ("clippy", clippy),
    ("no-std", |_| crate::no_std::run()),
    ("doc", |_| {
        let mut doc = cargo("doc --workspace --all-features --no-deps");
        lab::run(doc.env("RUSTDOCFLAGS", "--deny warnings"))
    }),
    ("test", |_| lab::run(&mut cargo("test --workspace --no-fail-fast"))),
    ("examples", examples),
    ("compat", |_| lab::run(&mut task("compat")?)),
    ("interop", |_| lab::run(&mut task("interop")?)),
    ("route-server", |_| lab::run(&mut task("route-server")?)),
    ("kernel", |_| lab::run(task("kernel")?.arg("--seeds=40"))),
    ("corpus", |args| {
        let data = args.data().ok_or(NoData)?;
        let mut aspa = cargo("test --workspace --test it -- --ignored published_examples");
        lab::run(aspa.env("BGP_DATA", std::path::absolute(&data)?))?;
        lab::run(task("corpus")?.args([data.join("mrt"), data.join("pcap")]))
    }),
    // The other scenarios move millions of routes, which takes an optimised build.
    ("soak", |_| lab::run(task("soak")?.args(["idle-connections", "no-descriptors"]))),
    ("bench", |args| {
        let table = args.data().map(|data| data.join("mrt/bgpdump/updates.et-header.2015.gz"));
        let table = table.map(|table| format!("--mrt={}", table.display()));
        lab::run(task("bench")?.arg("--smoke").args(table))
    }),
    ("package", |_| crate::package::run()),
];

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The steps to run [default: all]
    #[arg(value_parser = PossibleValuesParser::new(STEPS.iter().map(|step| step.0)))]
    steps: Vec<String>,
    /// The directory that holds real files in mrt/ and pcap/ [default: ../shared/data, if that exists]
    #[arg(long)]
    data: Option<PathBuf>,
}

/// The real files are other people's, so a checkout may lack them.
#[derive(Debug, thiserror::Error)]
#[error("this step needs real MRT files and captures; name their directory with --data")]
struct NoData;

impl Args {
    fn data(&self) -> Option<PathBuf> {
        let beside = || Some(root().join("../shared/data")).filter(|path| path.is_dir());
        self.data.clone().or_else(beside)
    }
}

/// Runs every step even after one fails, so that one run shows all that is wrong.
pub(crate) fn run(args: &Args) -> Result<()> {
    let wanted =
        |step: &&Step| args.steps.is_empty() || args.steps.iter().any(|name| name == step.0);
    let mut summary = String::new();
    let mut failed = Vec::new();
    for (name, body) in STEPS.iter().filter(wanted) {
        println!("== {name}");
        let start = Instant::now();
        let result = body(args).inspect_err(|error| eprintln!("error: {error:#}"));
        let verdict = match &result {
            Ok(()) => "ok",
            Err(error) if error.is::<NoData>() && args.steps.is_empty() => "NOT RUN",
            Err(_) => {
                failed.push(*name);
                "FAILED"
            }
        };
        summary += &format!("{verdict:8}{name} ({} s)\n", start.elapsed().as_secs());
    }
    print!("== summary\n{summary}");
    ensure!(failed.is_empty(), "these steps failed: {}", failed.join(", "));
    Ok(())
}

/// Covers the packages outside the workspace too.
fn format(_: &Args) -> Result<()> {
    tracked("*Cargo.toml")?
        .iter()
        .filter(|path| *path != "Cargo.toml")
        .try_for_each(|manifest| lab::run(cargo("fmt --check --manifest-path").arg(manifest)))
}

/// Covers the packages outside the workspace too.
fn clippy(_: &Args) -> Result<()> {
    crate::fuzz::share_lock()?;
    let scopes = [
        "--locked --workspace --all-features",
        "--locked --manifest-path benches/codec/Cargo.toml",
        "--manifest-path tests/fuzz/Cargo.toml",
    ];
    scopes.into_iter().try_for_each(|scope| {
        let mut clippy = cargo(&format!("clippy {scope} --all-targets -- --deny warnings"));
        lab::run(clippy.env("CARGO_TARGET_DIR", target_dir()))
    })
}

fn scripts(_: &Args) -> Result<()> {
    let shellcheck = require("shellcheck", "shellcheck")?;
    lab::run(Command::new(shellcheck).current_dir(root()).arg(".ci/run").args(tracked("*.sh")?))?;
    let python = tracked("*.py")?;
    for (tool, args) in [
        ("ruff", &["check", "--no-cache"][..]),
        ("ruff", &["format", "--check", "--no-cache"]),
        ("mypy", &["--strict", "--cache-dir=/dev/null"]),
    ] {
        lab::run(Command::new(tool).current_dir(root()).args(args).args(&python))
            .with_context(|| format!("checking Python with {tool}, which .ci/run installs"))?;
    }
    Ok(())
}

fn examples(_: &Args) -> Result<()> {
    build()?;
    let packages = cargo::packages()?;
    let targets = packages.iter().filter_map(|package| package["targets"].as_array()).flatten();
    for target in targets.filter(|target| target["kind"][0] == "example") {
        let name = target["name"].as_str().context("an example has no name")?;
        println!("-- {name}");
        let program = target_dir().join("debug/examples").join(name);
        lab::run(Command::new("timeout").arg("120").arg(program))?;
    }
    Lab::with("python", python_client)
}

fn python_client(lab: &Lab) -> Result<()> {
    println!("-- client.py");
    let host = lab.bare_host("speaker")?;
    let config = "asn = 65000\nrouter-id = '10.0.0.1'\nlisten = []\ncontrol-socket = 'bgp.sock'";
    let mut command = host.command(target_dir().join("debug/bgp"));
    let mut speaker = host.spawn("bgp", command.arg("run").arg(host.write("bgp.toml", config)?))?;
    speaker.ready(|| Ok(UnixStream::connect(host.path("bgp.sock"))?))?;
    let client = root().join("examples/control/client.py");
    let printed = output(host.command("python3").arg(client).arg("bgp.sock"))?;
    ensure!(printed.contains("ipv4-unicast 192.0.2.53/32 via"), "client.py printed {printed:?}");
    Ok(())
}

/// Builds `bgp` and the examples with the features that the tests turn on, so that no dependency
/// is built again.
fn build() -> Result<()> {
    lab::run(&mut cargo("build --workspace --bin bgp --examples"))
}

/// Another task, in a process of its own that uses the shared build.
fn task(name: &str) -> Result<Command> {
    build()?;
    let mut command = Command::new(env::current_exe()?);
    command.arg(name).env("BGP_BIN", target_dir().join("debug/bgp"));
    Ok(command)
}

/// The files under version control that match a pattern.
fn tracked(pattern: &str) -> Result<Vec<String>> {
    let list = output(Command::new("git").current_dir(root()).args(["ls-files", pattern]))?;
    Ok(list.lines().map(str::to_owned).collect())
}
