//! With a hold time of 3 s, a million routes are received, listed, dumped, flushed and loaded.

use std::io::{BufRead, BufReader};
use std::process::Stdio;
use std::thread::sleep;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use nix::sys::signal::Signal;

use super::peer::{Peer, prefixes};
use super::{FULL_TABLE, reflector};
use crate::bench::wire::Family::Ipv4;
use crate::daemon::Ours;
use crate::lab::{Host, output};

const HOLD_TIME: Duration = Duration::from_secs(3);

pub(super) fn run(host: &Host) -> Result<String> {
    let speaker = reflector(host, "hold-time = 3", "")?;
    let (feeder, receiver) = (Peer::establish(host, 2, Ipv4)?, Peer::establish(host, 3, Ipv4)?);
    let table = prefixes(Ipv4, 0..FULL_TABLE);
    let mut times = Vec::new();
    let mut step = |name: &str, work: &mut dyn FnMut() -> Result<()>| {
        let start = Instant::now();
        work().context(name.to_owned())?;
        times.push(format!("{name} {:.1?}", start.elapsed()));
        anyhow::Ok(())
    };

    step("received", &mut || {
        feeder.announce(&table, 0).and_then(|()| receiver.holds_exactly(&table))
    })?;
    step("listed", &mut || list(&speaker))?;
    step("dumped", &mut || speaker.ask("dump table.mrt").map(drop))?;
    let mut silence = feeder.alive()?.longest_silence;
    drop(feeder);
    step("flushed", &mut || receiver.holds_exactly(&[]))?;
    step("loaded", &mut || {
        speaker.ask("load table.mrt").and_then(|_| receiver.holds_exactly(&table))
    })?;

    let line = |n: u32| format!("10.{}.{}.{}/32 med {n}\n", n >> 16, n >> 8 & 255, n & 255);
    let lines = host.write("lines", &(0..FULL_TABLE).map(line).collect::<String>())?;
    step("announced from lines", &mut || {
        let said =
            output(speaker.command()?.args(["announce", "-"]).stdin(std::fs::File::open(&lines)?))?;
        ensure!(said == format!("announced {FULL_TABLE} route(s)\n"), "{said}");
        Ok(())
    })?;

    silence = silence.max(receiver.alive()?.longest_silence);
    ensure!(silence < HOLD_TIME, "the speaker was silent for {silence:?}");
    Ok(format!("{}; longest silence {silence:.2?}", times.join(", ")))
}

/// A speaker that wakes with its hold timer overdue must first read the KEEPALIVEs that came.
pub(super) fn suspended(host: &Host) -> Result<String> {
    let mut speaker = reflector(host, "hold-time = 3", "")?;
    let (feeder, receiver) = (Peer::establish(host, 2, Ipv4)?, Peer::establish(host, 3, Ipv4)?);
    speaker.process.signal(Signal::SIGSTOP)?;
    sleep(HOLD_TIME * 3 / 2);
    speaker.process.signal(Signal::SIGCONT)?;
    let routes = prefixes(Ipv4, 0..10);
    feeder.announce(&routes, 0)?;
    receiver.holds_exactly(&routes)?;
    Ok("both sessions outlived a pause longer than their hold time".to_owned())
}

fn list(speaker: &Ours) -> Result<()> {
    let mut command = speaker.command()?;
    let mut child = command.args(["show", "routes", "--json"]).stdout(Stdio::piped()).spawn()?;
    let lines = BufReader::new(child.stdout.take().context("no pipe")?).split(b'\n').count();
    ensure!(child.wait()?.success() && lines == FULL_TABLE as usize, "{lines} routes were listed");
    Ok(())
}
