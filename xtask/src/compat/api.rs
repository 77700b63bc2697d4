//! The public Rust API: a release's own code is built against today's libraries.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result, ensure};

use super::release::{Release, read};
use crate::cargo::{cargo, root, target_dir};
use crate::lab::{output, run};

const LIBRARIES: [&str; 4] = ["bgp-wire", "bgp-fsm", "bgp-rib", "bgp-io-mio"];

/// The package that holds the release's examples and tutorials.
const MANIFEST: &str = r#"
[package]
name = "users"
edition.workspace = true

[dependencies]
bgp-fsm.workspace = true
bgp-io-mio.workspace = true
bgp-rib = { workspace = true, features = ["serde", "sim"] }
bgp-wire.workspace = true
bytes.workspace = true
ipnet.workspace = true
serde.workspace = true
serde_json.workspace = true
tokio = { version = "1", features = ["io-util", "macros", "net", "rt", "sync", "time"] }
"#;

/// A program that loads a list of stored values, and stores them again.
const RELOAD: &str = r#"
#[derive(serde::Serialize, serde::Deserialize)]
enum Stored {
    Command(bgp_rib::Command),
    Config(bgp_rib::Config),
    Endpoints(bgp_rib::Endpoints),
    FeedOptions(bgp_rib::FeedOptions),
    Filter(bgp_rib::policy::Filter),
}

fn main() -> serde_json::Result<()> {
    let values: Vec<Stored> = serde_json::from_reader(std::io::stdin().lock())?;
    serde_json::to_writer(std::io::stdout().lock(), &values)
}
"#;

/// A release's workspace in which its libraries are replaced by today's. What is left uses them:
/// its `bgp` command, its tests across the crates, and a package of its examples and tutorials.
pub(super) struct Users {
    dir: PathBuf,
    examples: Vec<String>,
}

/// The release's examples and tutorials run, and its command and its tests compile.
pub(super) fn check_users(release: &Release) -> Result<()> {
    let users = Users::new(release)?;
    output(&mut users.cargo("check --quiet --workspace --all-targets"))?;
    output(&mut users.cargo("test --quiet --package users --doc"))?;
    output(&mut users.cargo("build --quiet --package users --bins"))?;
    for example in &users.examples {
        output(Command::new("timeout").arg("120").arg(target_dir().join("debug").join(example)))?;
    }
    Ok(())
}

/// No public item, trait implementation or feature is gone, also of those that nothing here uses.
pub(super) fn check_semver(release: &Release) -> Result<()> {
    output(&mut cargo("semver-checks --version"))
        .context("cargo-semver-checks is missing; .ci/run installs it into target/tools/bin")?;
    // Without a release type, a new version 0.x would excuse every break.
    let mut command = cargo("semver-checks --all-features --release-type minor --baseline-root");
    run(command.arg(release.tree()).args(LIBRARIES.iter().flat_map(|name| ["--package", name])))
}

impl Users {
    pub(super) fn new(release: &Release) -> Result<Self> {
        let dir = release.scratch("users");
        release.unpack_into(&dir)?;
        let manifest: String = read(&dir.join("Cargo.toml"))?.lines().map(redirect).collect();
        fs::write(dir.join("Cargo.toml"), manifest)?;

        let package = dir.join("users");
        fs::create_dir_all(package.join("src/bin"))?;
        fs::write(package.join("Cargo.toml"), MANIFEST)?;
        fs::write(package.join("src/bin/reload.rs"), RELOAD)?;
        let (mut examples, mut tutorials) = (Vec::new(), String::new());
        for file in [release.files(".rs")?, release.files(".md")?].concat() {
            let in_library = LIBRARIES.iter().find_map(|name| file.strip_prefix(name));
            let name = file.replace(['/', '-', '.'], "_");
            if in_library.is_some_and(|path| path.starts_with("/examples/")) {
                fs::copy(dir.join(&file), package.join(format!("src/bin/{name}.rs")))?;
                examples.push(name);
            } else if in_library.is_some() || file.ends_with(".md") {
                let blocks = rust_blocks(Path::new(&file), &read(&dir.join(&file))?);
                if !blocks.is_empty() {
                    fs::write(package.join(format!("src/{name}.md")), blocks)?;
                    tutorials +=
                        &format!("#[doc = include_str!(\"{name}.md\")]\npub mod {name} {{}}\n");
                }
            }
        }
        ensure!(
            !examples.is_empty() && !tutorials.is_empty(),
            "no examples or tutorials were found"
        );
        fs::write(package.join("src/lib.rs"), tutorials)?;
        // Nothing can then be built against the released libraries by mistake.
        LIBRARIES.iter().try_for_each(|name| fs::remove_dir_all(dir.join(name)))?;
        Ok(Self { dir, examples })
    }

    /// Cargo in this workspace. It shares the target directory, to build few dependencies again.
    pub(super) fn cargo(&self, args: &str) -> Command {
        let mut command = cargo(args);
        command.current_dir(&self.dir).env("CARGO_TARGET_DIR", target_dir());
        command
    }
}

/// A line of the release's root manifest, changed so that it leads to today's libraries.
fn redirect(line: &str) -> String {
    match line.split_once(" = ") {
        Some(("members", _)) => "members = ['bgp-cli', 'tests', 'users']\n".to_owned(),
        Some((name, _)) if LIBRARIES.contains(&name) => {
            format!("{name} = {{ path = {:?} }}\n", root().join(name))
        }
        _ => format!("{line}\n"),
    }
}

/// The fenced blocks of Rust in a page, or in the documentation comments of a source file.
fn rust_blocks(file: &Path, text: &str) -> String {
    let is_page = file.extension().is_some_and(|extension| extension == "md");
    let prose = text.lines().filter_map(|line| {
        let comment = ["//!", "///"].iter().find_map(|mark| line.trim_start().strip_prefix(mark));
        if is_page {
            Some(line)
        } else {
            comment.map(|text| text.strip_prefix(' ').unwrap_or(text))
        }
    });
    // Inside a block, this says whether the block is Rust.
    let mut inside = None;
    let mut blocks = String::new();
    for line in prose {
        let was_inside = inside;
        if let Some(language) = line.strip_prefix("```") {
            // In a comment rustdoc itself decides, and takes a block with no language for Rust.
            inside = inside.xor(Some(language == "rust" || !is_page && language != "text"));
        }
        if was_inside.or(inside) == Some(true) {
            blocks += line;
            blocks.push('\n');
        }
    }
    blocks
}
