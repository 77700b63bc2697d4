//! Two million short-lived prefixes pass a peer that reads nothing.

use std::sync::atomic::Ordering::SeqCst;

use anyhow::{Context, Result, ensure};

use super::peer::{Peer, prefixes};
use super::{FULL_TABLE, eventually, reflector};
use crate::bench::wire::Family::Ipv4;
use crate::lab::{Host, usage};

const STEP: u32 = 1000;
/// Long enough that each prefix would be sent if the peer were reading.
const LIFETIME: u32 = 20 * STEP;
const MAX_GROWTH_KIB: i64 = 3 * 1024;

pub(super) fn run(host: &Host) -> Result<String> {
    let speaker = reflector(host, "", "")?;
    let (feeder, sleeper) = (Peer::establish(host, 2, Ipv4)?, Peer::establish(host, 3, Ipv4)?);
    sleeper.switches().stops_reading.store(true, SeqCst);

    // The first prefix of each step stays, so that the right table at the end is not trivial.
    let table_at = |end: u32| (0..end).filter(move |n| n % STEP == 0 || n + LIFETIME >= end);
    let mut resident = Vec::new();
    for end in [FULL_TABLE, 2 * FULL_TABLE] {
        for first in (end - FULL_TABLE..end).step_by(STEP as usize) {
            feeder.announce(&prefixes(Ipv4, first..first + STEP), first)?;
            if let Some(old) = first.checked_sub(LIFETIME) {
                feeder.withdraw(&prefixes(Ipv4, old + 1..old + STEP))?;
            }
        }
        let size = table_at(end).count();
        eventually("the feed", || Ok(speaker.json("show routes --count")?[0]["count"] == size))?;
        let pending = &speaker.json("show peers 127.0.0.3")?[0]["families"][0]["pending"];
        let pending = pending.as_u64().context("the peer has no count of pending routes")?;
        ensure!(pending > 0, "the sockets took all the output, so nothing was shown");
        resident.push(usage::memory(speaker.process.id())?.cast_signed() / 1024);
    }
    let growth = resident[1] - resident[0];
    ensure!(growth < MAX_GROWTH_KIB, "memory grew by {growth} KiB over the second million");

    sleeper.switches().stops_reading.store(false, SeqCst);
    sleeper.holds_exactly(&prefixes(Ipv4, table_at(2 * FULL_TABLE)))?;
    Ok(format!(
        "{} KiB after one million, {growth:+} KiB over the second; its table is right",
        resident[0]
    ))
}
