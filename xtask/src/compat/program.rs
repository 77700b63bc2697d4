//! The `bgp` command on a release's examples, scripts and files.
//!
//! Each run has a network namespace of its own, so a configuration may name any address.

use std::collections::BTreeSet;
use std::fs;
use std::path::Path;
use std::process::Command;

use anyhow::{Context, Result, bail, ensure};

use super::release::{RELEASES, Release, files_in};
use super::script::Shell;
use super::{flags, stored};
use crate::lab::{Host, Lab, output, run};

/// The extensions of the files that `live.script` leaves for `files.script` to read.
const KEPT: [&str; 4] = ["trace", "mrt", "gz", "bz2"];

/// Every example configuration is valid, and each example network comes to rest.
pub(super) fn check_examples(release: &Release, program: &Path) -> Result<()> {
    let files = release.files(".toml")?;
    let examples = files.iter().filter(|file| file.starts_with("examples/"));
    let networks: BTreeSet<_> = examples.filter_map(|file| Path::new(file).parent()).collect();
    ensure!(!networks.is_empty(), "the release has no example configurations");
    for network in networks {
        let files = files_in(&release.tree().join(network), "toml")?;
        for command in ["check", "sim"] {
            output(Command::new(program).arg(command).args(&files))?;
        }
    }
    Ok(())
}

/// Running speakers answer as the release's did, and understand their files in the same way.
pub(super) fn check_live(release: &Release, program: &Path) -> Result<()> {
    with_shell(release, program, |shell, host| {
        match (shell.check(release, "live"), stored::check_meaning(release, &host.path(""))) {
            (Err(answers), Err(meaning)) => bail!("{answers:#}\n  {meaning:#}"),
            (answers, meaning) => answers.and(meaning),
        }
    })
}

/// The traces and dumps that the release wrote can be read.
pub(super) fn check_files(release: &Release, program: &Path) -> Result<()> {
    with_shell(release, program, |shell, _| shell.check(release, "files"))
}

/// Records the expectations of the release whose version `program` has.
pub(super) fn record(program: &Path) -> Result<()> {
    let version = output(Command::new(program).arg("--version"))?;
    let version = version.trim().trim_start_matches("bgp ");
    let release = RELEASES.iter().find(|release| release.version == version);
    let release =
        release.with_context(|| format!("{version} is no release; add it to RELEASES"))?;
    let recorded = release.recorded();
    ensure!(!recorded.exists(), "{} exists, and a release is recorded once", recorded.display());
    release.unpack()?;
    fs::create_dir(&recorded).with_context(|| format!("creating {}", recorded.display()))?;
    let result = record_into(release, program);
    if result.is_err() {
        fs::remove_dir_all(&recorded)?;
    }
    result
}

fn record_into(release: &Release, program: &Path) -> Result<()> {
    flags::record(release, program)?;
    with_shell(release, program, |shell, host| {
        shell.record(release, "live")?;
        for extension in KEPT {
            for file in files_in(&host.path(""), extension)? {
                fs::write(
                    release.recorded().join(file.strip_prefix(host.path(""))?),
                    fs::read(&file)?,
                )?;
            }
        }
        Ok(())
    })?;
    with_shell(release, program, |shell, _| shell.record(release, "files"))
}

/// The shell's directory is a copy of the release's scripts, with its commit under `release`.
fn with_shell(
    release: &Release,
    program: &Path,
    work: impl FnOnce(&mut Shell, &Host) -> Result<()>,
) -> Result<()> {
    Lab::with("compat", |lab| {
        let host = lab.bare_host("host")?;
        run(Command::new("cp").arg("-r").arg(release.scripts().join(".")).arg(host.path("")))?;
        std::os::unix::fs::symlink(release.tree(), host.path("release"))?;
        work(&mut Shell::new(&host, program)?, &host)
    })
}
