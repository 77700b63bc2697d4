//! Child processes: commands that run to their end, and daemons that are ended by their id.

use std::env;
use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, ExitStatus, Stdio};

use anyhow::{Context, Result, bail, ensure};
pub(crate) use nix::sys::signal::Signal;
use nix::sys::signal::kill;
use nix::sys::wait::{Id, WaitPidFlag, waitid};
use nix::unistd::Pid;

use super::wait;

/// The path of an installed program, or an error that names the Debian package which has it.
pub(crate) fn require(program: &str, package: &str) -> Result<PathBuf> {
    let path = env::var_os("PATH").unwrap_or_default();
    env::split_paths(&path)
        .chain(["/usr/sbin".into(), "/sbin".into()])
        .map(|dir| dir.join(program))
        .find(|candidate| candidate.is_file())
        .with_context(|| format!("{program} is missing; install the Debian package {package}"))
}

/// Runs a command to its end, with its output on ours. Any status but 0 is an error.
pub(crate) fn run(command: &mut Command) -> Result<()> {
    let status = command.status().with_context(|| format!("starting {}", describe(command)))?;
    ensure!(status.success(), "{} ended with {status}", describe(command));
    Ok(())
}

/// Runs a command to its end and returns its standard output. Any status but 0 is an error.
pub(crate) fn output(command: &mut Command) -> Result<String> {
    let result = command.output().with_context(|| format!("starting {}", describe(command)))?;
    let stdout = String::from_utf8_lossy(&result.stdout);
    let stderr = String::from_utf8_lossy(&result.stderr);
    ensure!(result.status.success(), "{}: {}\n{stderr}{stdout}", describe(command), result.status);
    Ok(stdout.into_owned())
}

/// A running daemon. Dropping it kills it and its descendants.
pub(crate) struct Process {
    name: String,
    child: Child,
    log: PathBuf,
    litter: Option<PathBuf>,
}

impl Process {
    /// Starts `command` with its output appended to `log`.
    pub(crate) fn spawn(name: &str, command: &mut Command, log: PathBuf) -> Result<Process> {
        let file = File::options().create(true).append(true).open(&log)?;
        command.stdin(Stdio::null()).stdout(file.try_clone()?).stderr(file);
        let child = command.spawn().with_context(|| format!("starting {}", describe(command)))?;
        Ok(Process { name: name.to_owned(), child, log, litter: None })
    }

    /// Names a directory of the daemon's, outside the lab, to be removed after it.
    pub(crate) fn leaves_behind(&mut self, dir: PathBuf) {
        self.litter = Some(dir);
    }

    /// Waits until `probe` succeeds, and fails with the log if the daemon ends first.
    pub(crate) fn ready<T>(&mut self, mut probe: impl FnMut() -> Result<T>) -> Result<()> {
        let ended = wait(&format!("{} to start", self.name), || match self.child.try_wait()? {
            Some(status) => Ok(Some(status)),
            None => probe().map(|_| None),
        })?;
        match ended {
            Some(status) => bail!("{} ended with {status}:\n{}", self.name, self.log()),
            None => Ok(()),
        }
    }

    /// Everything that it has printed.
    pub(crate) fn log(&self) -> String {
        String::from_utf8_lossy(&fs::read(&self.log).unwrap_or_default()).into_owned()
    }

    /// Its process id.
    pub(crate) fn id(&self) -> u32 {
        self.child.id()
    }

    /// Its id and those of all its descendants.
    pub(crate) fn tree(&self) -> Vec<u32> {
        let processes = fs::read_dir("/proc").into_iter().flatten().flatten();
        let parents: Vec<_> = processes.filter_map(|entry| id_and_parent(&entry.path())).collect();
        let mut tree = vec![self.id()];
        let mut next = 0;
        while let Some(&id) = tree.get(next) {
            tree.extend(parents.iter().filter(|(_, parent)| *parent == id).map(|(id, _)| id));
            next += 1;
        }
        tree
    }

    /// Sends it a signal, unless it has ended.
    pub(crate) fn signal(&mut self, signal: Signal) -> Result<()> {
        // Once a child has been waited for, its id may be another process's.
        if self.child.try_wait()?.is_none() {
            kill(Pid::from_raw(self.id().cast_signed()), signal)?;
        }
        Ok(())
    }

    /// Stops it with SIGSTOP, and waits until all its threads stand still.
    pub(crate) fn pause(&mut self) -> Result<()> {
        self.signal(Signal::SIGSTOP)?;
        let id = Id::Pid(Pid::from_raw(self.id().cast_signed()));
        // If it has ended instead, its status is left for `Child` to collect.
        waitid(id, WaitPidFlag::WSTOPPED | WaitPidFlag::WEXITED | WaitPidFlag::WNOWAIT)?;
        Ok(())
    }

    /// Sends it a signal and waits for it to end.
    pub(crate) fn stop(&mut self, signal: Signal) -> Result<ExitStatus> {
        self.signal(signal)?;
        self.ended()
    }

    /// Waits for it to end by itself.
    pub(crate) fn ended(&mut self) -> Result<ExitStatus> {
        wait(&format!("{} to end", self.name), || self.child.try_wait()?.context("still running"))
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        if let Ok(None) = self.child.try_wait() {
            for id in self.tree() {
                // A descendant may have ended since the list was made.
                let _ = kill(Pid::from_raw(id.cast_signed()), Signal::SIGKILL);
            }
            let _ = self.child.wait();
        }
        if let Some(dir) = &self.litter {
            let _ = fs::remove_dir_all(dir);
        }
    }
}

fn id_and_parent(proc_dir: &Path) -> Option<(u32, u32)> {
    let id = proc_dir.file_name()?.to_str()?.parse().ok()?;
    let stat = fs::read_to_string(proc_dir.join("stat")).ok()?;
    // The name in parentheses may hold spaces; the state and the parent follow it.
    let parent = stat.rsplit_once(')')?.1.split_whitespace().nth(1)?.parse().ok()?;
    Some((id, parent))
}

/// The command line, without the words that only enter a namespace.
fn describe(command: &Command) -> String {
    let words = std::iter::once(command.get_program()).chain(command.get_args());
    let words: Vec<_> = words.map(|word| word.to_string_lossy()).collect();
    let start = words.iter().position(|word| word.starts_with("--net=")).map_or(0, |at| at + 1);
    format!("`{}`", words[start..].join(" "))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_missing_program_names_its_package() {
        let error = require("no-such-daemon", "its-package").unwrap_err();
        assert!(error.to_string().ends_with("install the Debian package its-package"));
    }
}
