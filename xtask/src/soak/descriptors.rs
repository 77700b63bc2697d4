//! A thousand idle connections, with and without descriptors for them.

use std::net::Ipv4Addr;
use std::process::Command;
use std::thread::sleep;
use std::time::Duration;

use anyhow::{Result, ensure};

use super::peer::{Peer, dial, prefixes};
use super::{eventually, reflector};
use crate::bench::wire::{ASN, Family::Ipv4};
use crate::lab::{Host, output, usage};

const IDLE: u32 = 1000;
/// Longer than the hold time.
const PERIOD: Duration = Duration::from_secs(5);
/// A loop that spins would use a good part of the period, even on a busy machine.
const MAX_CPU: Duration = Duration::from_millis(250);

pub(super) fn idle_connections(host: &Host) -> Result<String> {
    run(host, None)
}

pub(super) fn none_left(host: &Host) -> Result<String> {
    run(host, Some(64))
}

fn run(host: &Host, limit: Option<u32>) -> Result<String> {
    // Strangers are closed at once, so the idle ones must be peers.
    let range = format!("[[peer]]\nrange = '127.1.0.0/16'\nasn = {ASN}\nmax-peers = 2000");
    let speaker = reflector(host, "hold-time = 3", &range)?;
    let (feeder, receiver) = (Peer::establish(host, 2, Ipv4)?, Peer::establish(host, 3, Ipv4)?);
    let id = speaker.process.id();
    if let Some(limit) = limit {
        output(Command::new("prlimit").args([format!("--pid={id}"), format!("--nofile={limit}")]))?;
    }
    let source = |number| Ipv4Addr::from_bits(0x7f01_0000 + number);
    let idle = host.enter(|| (1..=IDLE).map(|n| dial(source(n))).collect::<Result<Vec<_>>>())?;
    let open =
        || Ok::<_, anyhow::Error>(std::fs::read_dir(format!("/proc/{id}/fd"))?.count() as u32);
    match limit {
        Some(_) => {
            eventually("the complaint", || Ok(speaker.process.log().contains("cannot accept")))?
        }
        None => eventually("every connection", || Ok(open()? > IDLE))?,
    }

    let before = usage::cpu_time(id)?;
    sleep(PERIOD);
    let (cpu, descriptors) = (usage::cpu_time(id)? - before, open()?);
    ensure!(cpu < MAX_CPU, "the speaker used {cpu:?} of CPU in {PERIOD:?}");
    let routes = prefixes(Ipv4, 0..1000);
    feeder.announce(&routes, 0)?;
    receiver.holds_exactly(&routes)?;

    drop(idle);
    eventually("the idle peers to go", || Ok(speaker.json("show peers")?.len() <= 3))?;
    drop((feeder.alive()?, receiver.alive()?));
    Ok(format!(
        "{descriptors} descriptors open, {cpu:.1?} of CPU in {PERIOD:?}; both sessions went on"
    ))
}
