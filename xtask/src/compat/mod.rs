//! `cargo xtask compat`: shows that what each release offered still works.
//!
//! No expectation comes from today's code. Each is a file of the release's commit, or something
//! that the released program wrote into `tests/releases/VERSION/recorded`. Additions and reworded
//! text for people pass. A removal, or a change of type or meaning, fails.

mod api;
mod compare;
mod flags;
mod program;
mod release;
mod script;
mod stored;

use std::path::PathBuf;

use anyhow::{Context, Result, ensure};
use clap::builder::PossibleValuesParser;

use self::release::{RELEASES, Release};
use crate::cargo::bgp_binary;

/// A check's name and body.
type Check = (&'static str, fn(&Release) -> Result<()>);

const CHECKS: &[Check] = &[
    ("flags", |release| flags::check(release, &today()?)),
    ("examples", |release| program::check_examples(release, &today()?)),
    ("live", |release| program::check_live(release, &today()?)),
    ("files", |release| program::check_files(release, &today()?)),
    ("stored", stored::check),
    ("api", api::check_users),
    ("semver", api::check_semver),
];

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The checks to run [default: all]
    #[arg(value_parser = PossibleValuesParser::new(CHECKS.iter().map(|check| check.0)))]
    checks: Vec<String>,
    /// Check nothing, but record what this `bgp` of a new release answers and writes
    #[arg(long, value_name = "PROGRAM", conflicts_with = "checks")]
    record: Option<PathBuf>,
}

/// Runs every check even after one fails, so that one run shows all that is broken.
pub(crate) fn run(args: &Args) -> Result<()> {
    if let Some(program) = &args.record {
        let missing = || format!("--record names {}", program.display());
        return program::record(&program.canonicalize().with_context(missing)?);
    }
    let wanted =
        |check: &&Check| args.checks.is_empty() || args.checks.iter().any(|name| name == check.0);
    let mut failed = Vec::new();
    for release in RELEASES {
        release.unpack()?;
        for (name, check) in CHECKS.iter().filter(wanted) {
            let name = format!("{} {name}", release.version);
            match check(release) {
                Ok(()) => println!("ok      {name}"),
                Err(error) => {
                    println!("FAILED  {name}: {error:#}");
                    failed.push(name);
                }
            }
        }
    }
    ensure!(failed.is_empty(), "these checks failed: {}", failed.join(", "));
    Ok(())
}

fn today() -> Result<PathBuf> {
    bgp_binary("dev")
}
