//! `cargo xtask package`: shows that what we publish works away from this checkout.
//!
//! The builds are unoptimised and share the workspace's target directory, to be quick.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result, ensure};
use serde_json::Value;

use crate::cargo::{self, cargo, root, target_dir};
use crate::lab::{self, Host, Lab, Signal, output, wait};

const SHIPPED: [&str; 5] = ["bgp-wire", "bgp-fsm", "bgp-rib", "bgp-io-mio", "bgp-cli"];
const CORE: [&str; 3] = ["bgp-wire", "bgp-fsm", "bgp-rib"];
const VERSION: &str = env!("CARGO_PKG_VERSION");

/// What the quick start logs once each client has the other's routes.
const QUICK_START_LOG: [&str; 4] = [
    "client-a: peer 127.0.0.1: learned ipv4-unicast 203.0.113.0/24",
    "client-a: peer 127.0.0.1: learned ipv6-unicast 2001:db8:b::/48",
    "client-b: peer 127.0.0.1: learned ipv4-unicast 198.51.100.0/24",
    "client-b: peer 127.0.0.1: learned ipv6-unicast 2001:db8:a::/48",
];

const SCRATCH_PROGRAM: &str = r#"
fn main() {
    let config = bgp_rib::Config::new(bgp_wire::Asn(65000), [192, 0, 2, 1].into());
    bgp_rib::Speaker::new(config, 1, bgp_fsm::Time::ZERO).expect("the configuration is valid");
}
"#;

pub(crate) fn run() -> Result<()> {
    Lab::with("package", |lab| {
        let crates = lab.bare_host("crates")?.path("");
        package_into(&crates)?;
        println!("ok      five crates are packaged, with metadata and a README");

        let host = lab.bare_host("from-git")?;
        let url = format!("file://{}", root().display());
        lab::run(install(&host).args(["--locked", "--git", &url, "bgp-cli"]))?;
        quick_start(&host)?;
        println!("ok      an install from git runs the quick start");

        let host = lab.bare_host("from-crates")?;
        let mut command = install(&host);
        command.args(["--locked", "--path"]).arg(unpacked(&crates, "bgp-cli"));
        lab::run(command.args(patches(&crates, &SHIPPED[..4])))?;
        quick_start(&host)?;
        println!("ok      an install from the packaged crates runs the quick start");

        scratch_project(&lab.bare_host("scratch")?, &crates)?;
        println!("ok      a project builds on the core crates, without mio");
        Ok(())
    })
}

/// Packages the crates and unpacks them into `dir`. Cargo's own verification would only build
/// them, which the later steps do.
fn package_into(dir: &Path) -> Result<()> {
    let mut command = cargo("package --locked --no-verify --allow-dirty");
    lab::run(command.args(SHIPPED.iter().flat_map(|name| ["--package", name])))?;
    let packages = cargo::packages()?;
    for name in SHIPPED {
        let archive = target_dir().join(format!("package/{name}-{VERSION}.crate"));
        lab::run(Command::new("tar").arg("-xzf").arg(archive).current_dir(dir))?;
        let package = packages.iter().find(|package| package["name"] == name).context(name)?;
        for key in ["description", "license", "readme", "rust_version", "keywords", "categories"] {
            let is_set = !package[key].is_null() && package[key] != Value::Array(Vec::new());
            ensure!(is_set, "{name} has no {key} in its Cargo.toml");
        }
        ensure!(unpacked(dir, name).join("README.md").is_file(), "{name} ships no README.md");
    }
    Ok(())
}

fn unpacked(dir: &Path, name: &str) -> PathBuf {
    dir.join(format!("{name}-{VERSION}"))
}

/// Arguments that make cargo take the unpacked crates as if they were published.
fn patches(dir: &Path, names: &[&str]) -> Vec<String> {
    let patch =
        |name: &&str| format!("--config=patch.crates-io.{name}.path={:?}", unpacked(dir, name));
    names.iter().map(patch).collect()
}

/// Cargo, started in the host's directory and with the workspace's settings for `dev` builds.
fn cargo_in(host: &Host, args: &str) -> Command {
    let mut command = cargo(args);
    command.current_dir(host.path("")).env("CARGO_PROFILE_DEV_DEBUG", "false");
    command.env("CARGO_TARGET_DIR", target_dir());
    command
}

fn install(host: &Host) -> Command {
    cargo_in(host, "install --debug --root .")
}

/// Runs the installed `bgp` on copies of the quick start's files, as a user with no privileges.
fn quick_start(host: &Host) -> Result<()> {
    let mut command = host.command("setpriv");
    command.args(["--reuid=nobody", "--regid=nogroup", "--clear-groups", "--pdeathsig=KILL"]);
    command.args(["bin/bgp", "run"]).env("XDG_RUNTIME_DIR", host.path(""));
    for file in fs::read_dir(root().join("examples/quickstart"))? {
        let file = file?;
        fs::copy(file.path(), host.path("").join(file.file_name()))?;
        command.arg(file.file_name());
    }
    lab::run(host.command("chown").args(["--recursive", "nobody", "."]))?;
    let mut speakers = host.spawn("quickstart", &mut command)?;
    wait("the quick start's routes", || {
        let log = speakers.log();
        ensure!(QUICK_START_LOG.iter().all(|line| log.contains(line)), "its log is:\n{log}");
        Ok(())
    })?;
    let exit = speakers.stop(Signal::SIGINT)?;
    ensure!(exit.success(), "Ctrl-C ended the quick start with {exit}");
    Ok(())
}

fn scratch_project(host: &Host, crates: &Path) -> Result<()> {
    let dependencies = CORE.map(|name| format!("{name} = '{VERSION}'\n")).concat();
    let package = "[package]\nname = 'scratch'\nedition = '2024'";
    host.write("Cargo.toml", &format!("{package}\n[dependencies]\n{dependencies}"))?;
    fs::create_dir(host.path("src"))?;
    host.write("src/main.rs", SCRATCH_PROGRAM)?;
    lab::run(cargo_in(host, "run").args(patches(crates, &CORE)))?;
    let tree = output(cargo_in(host, "tree --prefix none").args(patches(crates, &CORE)))?;
    let has = |name| tree.lines().any(|line| line.split(' ').next() == Some(name));
    ensure!(CORE.into_iter().all(has) && !has("mio"), "the project's dependencies are:\n{tree}");
    Ok(())
}
