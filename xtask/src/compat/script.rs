//! Scripts that use `bgp` as an operator's own would, and the answers that they get.
//!
//! A line is a verb and a command. The command is for bash, or is a control request if it starts
//! with `{`. Its answer is its exit status and its lines of JSON.
//!
//! | Line | Meaning |
//! |---|---|
//! | `do COMMAND` | Runs it once. Each released line must come again, with the same values |
//! | `see COMMAND` | The same for a question, which is repeated while routes may be on their way |
//! | `text COMMAND` | Like `see`, for lines that programs read but that are no JSON |
//! | `keys COMMAND` | Like `see`, but only the keys and their types count |
//! | `start NAME COMMAND` | Runs it in the background, with its output in `NAME.log` |
//! | `end NAME` | Waits for that to end, with the same exit status |

use std::collections::HashMap;
use std::ffi::OsString;
use std::io::{BufRead, BufReader, Write};
use std::os::unix::fs::symlink;
use std::os::unix::net::UnixStream;
use std::path::Path;
use std::process::Command;
use std::time::Duration;
use std::{env, fs, thread};

use anyhow::{Context, Result, bail, ensure};
use serde_json::{Value, json};

use super::compare::{lost_keys, lost_of_lines};
use super::release::{Release, read};
use crate::lab::{Host, PATIENCE, Process, wait_for};

/// The control socket that commands and requests go to.
const SOCKET: &str = "hub.sock";
/// A recording has no answer to wait for, so it waits this long before each question.
const SETTLING: Duration = Duration::from_millis(1500);
/// Once one step has failed the verdict is known, and the others get only this long.
const AFTER_A_FAILURE: Duration = Duration::from_secs(2);

/// A host in which `bgp` is a given program.
pub(super) struct Shell {
    host: Host,
    search_path: OsString,
    background: HashMap<String, Process>,
}

struct Answer {
    status: Option<i32>,
    lines: Vec<Value>,
    stderr: String,
}

impl Shell {
    pub(super) fn new(host: &Host, program: &Path) -> Result<Self> {
        fs::create_dir(host.path("bin"))?;
        symlink(program, host.path("bin/bgp"))?;
        let inherited = env::var_os("PATH").unwrap_or_default();
        let dirs = [host.path("bin")].into_iter().chain(env::split_paths(&inherited));
        let search_path = env::join_paths(dirs)?;
        Ok(Self { host: host.clone(), search_path, background: HashMap::new() })
    }

    /// Runs the script of this name, and stores the answers as the release's.
    pub(super) fn record(&mut self, release: &Release, name: &str) -> Result<()> {
        let mut answers = String::new();
        for (verb, command) in steps(release, name)? {
            if is_question(&verb) {
                thread::sleep(SETTLING);
            }
            let Answer { status, lines, stderr } = self.step(&verb, &command)?;
            println!("{verb} {command}: status {status:?}, {} line(s)\n{stderr}", lines.len());
            ensure!(!is_question(&verb) || !lines.is_empty(), "`{command}` would check nothing");
            answers +=
                &format!("{}\n", json!({ "command": command, "status": status, "lines": lines }));
        }
        Ok(fs::write(release.recorded().join(format!("{name}.jsonl")), answers)?)
    }

    /// Runs the script of this name, and compares each answer with the release's.
    pub(super) fn check(&mut self, release: &Release, name: &str) -> Result<()> {
        let recorded = read(&release.recorded().join(format!("{name}.jsonl")))?;
        let recorded: Vec<Value> = recorded.lines().map(str::parse).collect::<Result<_, _>>()?;
        let steps = steps(release, name)?;
        let commands = steps.iter().map(|(_, command)| Some(command.as_str()));
        ensure!(
            commands.eq(recorded.iter().map(|answer| answer["command"].as_str())),
            "{name}.script has other commands than were recorded; only its verbs may change"
        );
        let mut failures = String::new();
        for ((verb, command), old) in steps.iter().zip(&recorded) {
            let limit = if failures.is_empty() { PATIENCE } else { AFTER_A_FAILURE };
            let mut attempt = || compare(verb, old, &self.step(verb, command)?);
            let result =
                if is_question(verb) { wait_for(limit, "the answer", attempt) } else { attempt() };
            failures.extend(result.err().map(|error| format!("\n  {command}: {error:#}")));
        }
        ensure!(failures.is_empty(), "these answers have changed:{failures}");
        Ok(())
    }

    fn step(&mut self, verb: &str, command: &str) -> Result<Answer> {
        let only = |status| Answer { status, lines: Vec::new(), stderr: String::new() };
        match verb {
            "start" => {
                let (name, command) = command.split_once(' ').context("start needs a name")?;
                let process = self.host.spawn(name, &mut self.bash(command))?;
                self.background.insert(name.to_owned(), process);
                Ok(only(None))
            }
            "end" => {
                let mut process = self.background.remove(command).context("it was not started")?;
                Ok(only(process.ended()?.code()))
            }
            _ if verb != "do" && !is_question(verb) => bail!("{verb:?} is no verb of a script"),
            _ if command.starts_with('{') => Ok(Answer { lines: self.ask(command)?, ..only(None) }),
            _ => {
                let output = self.bash(command).output()?;
                // The directory has another name in each run.
                let directory = self.host.path("").display().to_string();
                let stdout = String::from_utf8_lossy(&output.stdout).replace(&directory, "");
                let parse =
                    |line: &str| if verb == "text" { Some(json!(line)) } else { line.parse().ok() };
                let lines = stdout.lines().filter_map(parse).collect();
                let stderr = String::from_utf8_lossy(&output.stderr).into_owned();
                Ok(Answer { status: output.status.code(), lines, stderr })
            }
        }
    }

    fn bash(&self, command: &str) -> Command {
        let mut bash = self.host.command("bash");
        bash.args(["-c", command]).env("PATH", &self.search_path).env("BGP_SOCKET", SOCKET);
        bash
    }

    /// The lines up to the reply. A watch has no end, so of that only the first line is read.
    fn ask(&self, request: &str) -> Result<Vec<Value>> {
        let mut stream = UnixStream::connect(self.host.path(SOCKET))?;
        stream.set_read_timeout(Some(PATIENCE))?;
        writeln!(stream, "{request}")?;
        let mut lines = Vec::new();
        for line in BufReader::new(stream).lines() {
            let line: Value = line?.parse()?;
            let is_last = line.get("ok").is_some() || line["event"] == "watching";
            lines.push(line);
            if is_last {
                break;
            }
        }
        Ok(lines)
    }
}

fn steps(release: &Release, name: &str) -> Result<Vec<(String, String)>> {
    let script = read(&release.scripts().join(format!("{name}.script")))?;
    let step = |line: &str| {
        let (verb, command) =
            line.split_once(' ').with_context(|| format!("{line:?} is no step"))?;
        Ok((verb.to_owned(), command.trim().to_owned()))
    };
    script.lines().filter(|line| !line.is_empty() && !line.starts_with('#')).map(step).collect()
}

fn is_question(verb: &str) -> bool {
    matches!(verb, "see" | "text" | "keys")
}

fn compare(verb: &str, old: &Value, new: &Answer) -> Result<()> {
    let (was, is) = (&old["status"], json!(new.status));
    ensure!(*was == is, "the exit status was {was} and is {is}: {}", new.stderr.trim());
    let lines = old["lines"].as_array().context("the recorded answer has no lines")?;
    let lost = if verb == "keys" { lost_keys } else { lost_of_lines }(lines, &new.lines);
    ensure!(lost.is_empty(), "\n    {}", lost.join("\n    "));
    Ok(())
}
