//! The releases, and where the files of each are.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result, ensure};

use crate::cargo::{root, target_dir};
use crate::lab::{output, run};

/// Every release, oldest first. None is ever taken out.
pub(super) const RELEASES: &[Release] =
    &[Release { version: "0.1.0", commit: "80c87473561a7ee7afbd9a506f416254b682eae7" }];

pub(super) struct Release {
    pub(super) version: &'static str,
    commit: &'static str,
}

impl Release {
    /// The scripts and configurations that were written for this release.
    pub(super) fn scripts(&self) -> PathBuf {
        root().join("tests/releases").join(self.version)
    }

    /// What the released program answered and wrote when it ran them.
    pub(super) fn recorded(&self) -> PathBuf {
        self.scripts().join("recorded")
    }

    /// The files of the release's commit, once they are unpacked.
    pub(super) fn tree(&self) -> PathBuf {
        self.scratch("tree")
    }

    /// A place for what the checks make.
    pub(super) fn scratch(&self, name: &str) -> PathBuf {
        target_dir().join("compat").join(self.version).join(name)
    }

    pub(super) fn unpack(&self) -> Result<()> {
        self.unpack_into(&self.tree())
    }

    /// Replaces `dir` with the files of the release's commit.
    pub(super) fn unpack_into(&self, dir: &Path) -> Result<()> {
        let Self { version, commit } = self;
        let found = git().args(["cat-file", "-e", commit]).output().context("starting git")?;
        ensure!(
            found.status.success(),
            "release {version} is commit {commit}, which this clone lacks; \
             get the whole history with `git fetch --unshallow`"
        );
        if dir.exists() {
            fs::remove_dir_all(dir)?;
        }
        fs::create_dir_all(dir)?;
        let archive = self.scratch("release.tar");
        run(git().args(["archive", commit, "--output"]).arg(&archive))?;
        run(Command::new("tar").arg("-xf").arg(archive).current_dir(dir))
    }

    /// The paths in the release's commit that end in `suffix`. There is at least one.
    pub(super) fn files(&self, suffix: &str) -> Result<Vec<String>> {
        let all = output(git().args(["ls-tree", "-r", "--name-only", self.commit]))?;
        let files: Vec<_> =
            all.lines().filter(|path| path.ends_with(suffix)).map(From::from).collect();
        ensure!(!files.is_empty(), "release {} has no file that ends in {suffix}", self.version);
        Ok(files)
    }
}

/// The files directly in `dir` that have this extension, sorted.
pub(super) fn files_in(dir: &Path, extension: &str) -> Result<Vec<PathBuf>> {
    let entries = fs::read_dir(dir).with_context(|| format!("reading {}", dir.display()))?;
    let mut files = entries.map(|entry| Ok(entry?.path())).collect::<Result<Vec<_>>>()?;
    files.retain(|path| path.extension().is_some_and(|it| it == extension));
    files.sort();
    Ok(files)
}

pub(super) fn read(path: &Path) -> Result<String> {
    fs::read_to_string(path).with_context(|| format!("reading {}", path.display()))
}

fn git() -> Command {
    let mut git = Command::new("git");
    git.current_dir(root());
    git
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn missing_commit_names_the_cure() {
        let release =
            Release { version: "0.0.0", commit: "1111111111111111111111111111111111111111" };
        assert!(release.unpack().unwrap_err().to_string().ends_with("`git fetch --unshallow`"));
    }
}
