//! `bgp announce --check`: routes that are announced only while a command succeeds.
//!
//! The routes are held by this process's connection, so they go however the process ends.

use std::io::Write;
use std::os::unix::process::CommandExt;
use std::process::{Command, Stdio};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Result, bail};
use bgp_rib::Routes;
use nix::sys::signal::{Signal, killpg};
use nix::unistd::Pid;

use super::{Verb, WATCH_INTERVAL};
use crate::config::parse_duration;
use crate::control::{Client, Request, Target};
use crate::exit::note;
use crate::output::{Format, Output};
use crate::view::EventJson;

#[derive(Clone, clap::Args)]
pub(super) struct Health {
    /// Stay running, and announce only while this shell command exits with 0
    #[arg(long, value_name = "COMMAND")]
    check: Option<String>,
    /// The time from one check to the next
    #[arg(long, value_name = "TIME", default_value = "1s", requires = "check", value_parser = positive)]
    interval: Duration,
    /// A check that takes longer is killed, and has failed
    #[arg(long, value_name = "TIME", default_value = "5s", requires = "check", value_parser = positive)]
    timeout: Duration,
    /// Announce after this many successes in a row
    #[arg(long, value_name = "COUNT", default_value = "2", requires = "check")]
    rise: std::num::NonZeroU32,
    /// Withdraw after this many failures in a row
    #[arg(long, value_name = "COUNT", default_value = "3", requires = "check")]
    fall: std::num::NonZeroU32,
}

/// Turns results into a state that one stray result does not flip.
#[derive(Default)]
struct Verdict {
    healthy: bool,
    /// How many results in a row have disagreed with the state.
    dissent: u32,
}

/// The connection to a speaker that may be restarted.
struct Link<'a> {
    target: &'a Target,
    format: Format,
    client: Option<Client>,
    /// The routes are announced on `client`.
    holds: bool,
}

impl Health {
    pub(super) fn is_wanted(&self) -> bool {
        self.check.is_some()
    }

    /// Checks until it is killed, or the routes are refused.
    pub(super) fn run(&self, target: &Target, routes: &[Routes], format: Format) -> Result<()> {
        let mut client = target.connect()?;
        vet(&mut client, routes)?;
        let mut link = Link { target, format, client: Some(client), holds: false };
        let (sender, results) = mpsc::sync_channel(0);
        let health = self.clone();
        // The checks have a thread, so that a slow one cannot delay our return to a restarted speaker.
        thread::spawn(move || {
            let mut started = Instant::now();
            while sender.send(health.check()).is_ok() {
                thread::sleep(health.interval.saturating_sub(started.elapsed()));
                started = Instant::now();
            }
        });
        let (mut verdict, mut is_first) = (Verdict::default(), true);
        loop {
            match results.recv_timeout(WATCH_INTERVAL) {
                Ok(result) => {
                    let flipped = verdict.update(result.is_ok(), self.rise.get(), self.fall.get());
                    match result {
                        Ok(()) if flipped => tell(format, "check-up", "up: the check succeeds")?,
                        Err(cause) if flipped || is_first => {
                            tell(format, "check-down", &format!("down: the check {cause}"))?
                        }
                        _ => {}
                    }
                    is_first = false;
                }
                Err(RecvTimeoutError::Timeout) => {}
                Err(RecvTimeoutError::Disconnected) => bail!("the checks have stopped"),
            }
            link.update(verdict.healthy, routes)?;
        }
    }

    /// The error completes "the check ...".
    fn check(&self) -> Result<(), String> {
        let mut shell = Command::new("/bin/sh");
        shell.arg("-c").args(&self.check).stdin(Stdio::null()).stdout(Stdio::null());
        // In a group of its own, a check that hangs can be killed with all that it started.
        let mut child =
            shell.process_group(0).spawn().map_err(|error| format!("cannot start: {error}"))?;
        let group = Pid::from_raw(child.id().cast_signed());
        let (sender, ended) = mpsc::channel();
        thread::spawn(move || sender.send(child.wait()));
        match ended.recv_timeout(self.timeout) {
            Ok(Ok(status)) if status.success() => Ok(()),
            Ok(Ok(status)) => Err(format!("fails ({status})")),
            Ok(Err(error)) => Err(format!("cannot be waited for: {error}")),
            Err(_) => {
                // It fails only if the check has just ended by itself.
                let _ = killpg(group, Signal::SIGKILL);
                Err(format!("takes more than {:?}", self.timeout))
            }
        }
    }
}

impl Link<'_> {
    fn update(&mut self, wanted: bool, routes: &[Routes]) -> Result<()> {
        if self.client.is_none() {
            self.client = self.target.connect().ok();
            if self.client.is_some() {
                tell(self.format, "speaker-up", "the speaker is back")?;
            }
        }
        let Some(client) = &mut self.client else { return Ok(()) };
        let request = match (self.holds, wanted) {
            (false, true) => Verb::Announce.request(routes.to_vec(), true),
            (true, false) => Verb::Withdraw.request(routes.to_vec(), true),
            // With nothing to say, ask anyway, to notice a speaker that has gone.
            _ => Request::Status {},
        };
        match client.ask(&request).map(|reply| reply.error) {
            Ok(Some(refusal)) => bail!(refusal),
            Ok(None) => self.holds = wanted,
            Err(error) => {
                tell(self.format, "speaker-down", &format!("{error}; trying again"))?;
                (self.client, self.holds) = (None, false);
            }
        }
        Ok(())
    }
}

impl Verdict {
    /// Takes a result, and says whether the state has flipped.
    fn update(&mut self, passed: bool, rise: u32, fall: u32) -> bool {
        self.dissent = if passed == self.healthy { 0 } else { self.dissent + 1 };
        let flipped = self.dissent >= if passed { rise } else { fall };
        if flipped {
            *self = Self { healthy: passed, dissent: 0 };
        }
        flipped
    }
}

/// Has the speaker judge the routes without their destinations, so that it announces nothing.
/// Otherwise a mistake would show only once the check succeeds, which may be days away.
fn vet(client: &mut Client, routes: &[Routes]) -> Result<()> {
    let mut empty = routes.to_vec();
    empty.iter_mut().for_each(|routes| routes.nlri.clear());
    let reply = client.ask(&Verb::Announce.request(empty, true))?;
    reply.error.map_or(Ok(()), |refusal| bail!(refusal))
}

fn tell(format: Format, event: &'static str, message: &str) -> Result<()> {
    if !format.json {
        note(message);
        return Ok(());
    }
    let mut out = Output::new();
    out.json(&EventJson::new(event, message).stamped())?;
    Ok(out.flush()?)
}

fn positive(text: &str) -> Result<Duration, String> {
    Some(parse_duration(text)?)
        .filter(|time| !time.is_zero())
        .ok_or("it must be above zero".to_owned())
}

#[cfg(test)]
mod tests {
    use super::Verdict;

    #[test]
    fn state_flips_only_after_enough_results_in_a_row() {
        let mut verdict = Verdict::default();
        let state = |result| {
            verdict.update(result == '+', 2, 3);
            if verdict.healthy { 'U' } else { 'd' }
        };
        assert_eq!("+-++--+---+".chars().map(state).collect::<String>(), "dddUUUUUUdd");
    }
}
