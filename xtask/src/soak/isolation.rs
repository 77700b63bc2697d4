//! Multisession: one family's connection is killed or stalled in the middle of a full table, and
//! the other family's connections see nothing but KEEPALIVEs.

use std::sync::atomic::Ordering::SeqCst;

use anyhow::{Context, Result, ensure};

use super::peer::{Peer, prefixes};
use super::{FULL_TABLE, eventually, reflector};
use crate::bench::wire::Family::{Ipv4, Ipv6};
use crate::lab::Host;

const IPV6_TABLE: u32 = 250_000;
const KEYS: &str =
    "families = ['ipv4-unicast', 'ipv6-unicast']\nmultisession = true\nhold-time = 3";

#[derive(Clone, Copy, Debug)]
enum Fault {
    Killed,
    Stalled,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Victim {
    Feeder,
    Receiver,
}

pub(super) fn run(host: &Host) -> Result<String> {
    for fault in [Fault::Killed, Fault::Stalled] {
        for victim in [Victim::Feeder, Victim::Receiver] {
            case(host, fault, victim).with_context(|| format!("{victim:?} {fault:?}"))?;
        }
    }
    Ok(format!(
        "feeder and receiver each killed and stalled within {FULL_TABLE} IPv4 routes; \
         no message on the sessions that hold {IPV6_TABLE} IPv6 routes"
    ))
}

fn case(host: &Host, fault: Fault, victim: Victim) -> Result<()> {
    let speaker = reflector(host, KEYS, "")?;
    let pair =
        |family| anyhow::Ok([Peer::establish(host, 2, family)?, Peer::establish(host, 3, family)?]);
    let (bystanders, ipv6) = (pair(Ipv6)?, prefixes(Ipv6, 0..IPV6_TABLE + 1));
    bystanders[0].announce(&ipv6[1..], 0)?;
    bystanders[1].holds_exactly(&ipv6[1..])?;
    let updates = || anyhow::Ok([bystanders[0].alive()?.updates, bystanders[1].alive()?.updates]);
    let before = updates()?;

    let ([feeder, receiver], ipv4) = (pair(Ipv4)?, prefixes(Ipv4, 0..FULL_TABLE));
    let (first_half, second_half) = ipv4.split_at(ipv4.len() / 2);
    feeder.announce(first_half, 0)?;
    eventually("the transfer to begin", || Ok(!receiver.alive()?.table.is_empty()))?;
    let (hit, spared, address) = match victim {
        Victim::Feeder => (feeder, receiver, "127.0.0.2"),
        Victim::Receiver => (receiver, feeder, "127.0.0.3"),
    };
    hit.switches().stops_reading.store(true, SeqCst);
    hit.switches().stops_keepalives.store(true, SeqCst);
    let _kept_open = matches!(fault, Fault::Stalled).then_some(hit);
    if victim == Victim::Receiver {
        spared.announce(second_half, FULL_TABLE)?;
    }
    speaker.established(address, 1)?;
    let left = if victim == Victim::Receiver { FULL_TABLE } else { 0 };
    let count = "show routes --family ipv4-unicast --count";
    eventually("the IPv4 table to settle", || Ok(speaker.json(count)?[0]["count"] == left))?;
    spared.holds_exactly(&[])?;

    // One more route must be the only UPDATE, which also shows that nothing was still on its way.
    bystanders[0].announce(&ipv6[..1], 0)?;
    bystanders[1].holds_exactly(&ipv6)?;
    let after = updates()?;
    ensure!(after == [before[0], before[1] + 1], "IPv6 UPDATEs went from {before:?} to {after:?}");
    Ok(())
}
