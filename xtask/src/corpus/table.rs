//! A real table through a speaker: `bgp load`, then `bgp dump`, then a session with BIRD.
//!
//! What to expect comes from `bgpdump` alone, and BIRD counts the UPDATEs.

use std::collections::BTreeMap;
use std::fs;
use std::path::Path;
use std::time::Duration;

use anyhow::{Context, Result, ensure};

use super::archives::bgpdump;
use crate::daemon::{Bird, Ours};
use crate::lab::{Lab, output, wait_for};

const MAX_UPDATES: usize = 100_000;
const SAMPLES: usize = 200;
/// In no real path, so that no route looks like a loop.
const ASN: u32 = 4_200_000_123;

/// For each prefix, the fields that follow it in a line of `bgpdump -m`.
type Table<'a> = BTreeMap<&'a str, Vec<String>>;

const AS_PATH: usize = 0;
const ORIGIN: usize = 1;
const NEXT_HOP: usize = 2;
const LOCAL_PREF: usize = 3;
const MED: usize = 4;
const COMMUNITIES: usize = 5;
const AGGREGATOR: usize = 7;

pub(super) fn carry(file: &Path) -> Result<String> {
    let listing = bgpdump(file)?;
    let (peer, expected) = largest_view(&listing)?;
    Lab::with("corpus", |lab| {
        let (our_host, bird_host) = (lab.host(1)?, lab.host(2)?);
        let ours = Ours::start(
            &our_host,
            &format!(
                "asn = {ASN}\nrouter-id = '192.0.2.1'\n[[peer]]\naddress = '192.0.2.2'\n\
                 asn = 'internal'\npassive = true\nfamilies = ['ipv4-unicast', 'ipv6-unicast']"
            ),
        )?;
        output(ours.command()?.args(["load", "--peer", peer]).arg(file))?;

        ours.ask("dump table.mrt")?;
        let dumped = bgpdump(&our_host.path("table.mrt"))?;
        let (_, dumped) = largest_view(&dumped)?;
        ensure!(dumped.len() == expected.len(), "{} routes of {}", dumped.len(), expected.len());
        if let Some((dumped, expected)) = dumped.iter().zip(&expected).find(|(a, b)| a != b) {
            anyhow::bail!("the dump has {dumped:?} where the file has {expected:?}");
        }

        let bird = Bird::start(
            &bird_host,
            &[],
            &format!(
                "router id 192.0.2.2; mrtdump \"received.mrt\";
                 protocol bgp ours {{
                     local as {ASN}; neighbor 192.0.2.1 as {ASN}; connect delay time 1;
                     mrtdump {{ messages }};
                     ipv4 {{ import all; }}; ipv6 {{ import all; }};
                 }}"
            ),
        )?;
        wait_for(Duration::from_secs(180), "the table at BIRD", || {
            let counts = bird.ask("show route count")?;
            ensure!(counts.contains(&format!("Total: {} of", expected.len())), "{counts}");
            Ok(())
        })?;
        let updates = count_updates(&fs::read(bird_host.path("received.mrt"))?);
        ensure!((1..=MAX_UPDATES).contains(&updates), "BIRD received {updates} UPDATEs");
        let sample = expected.iter().step_by(expected.len().div_ceil(SAMPLES));
        sample.clone().try_for_each(|(prefix, fields)| compare_at_bird(&bird, prefix, fields))?;
        Ok(format!(
            "{} routes, all equal in bgpdump's reading of `bgp dump`; BIRD received them in \
             {updates} UPDATEs, and a sample of {} has the file's attributes",
            expected.len(),
            sample.len()
        ))
    })
}

/// Applies the lines in order, with the one change that loading makes: AS 0 goes (RFC 7607).
fn largest_view(listing: &str) -> Result<(&str, Table<'_>)> {
    let mut views: BTreeMap<&str, Table<'_>> = BTreeMap::new();
    for line in listing.lines() {
        let fields: Vec<_> = line.split('|').collect();
        let [_, _, action, peer, _, subject, rest @ ..] = &fields[..] else { continue };
        let view = views.entry(peer).or_default();
        match *action {
            "STATE" if *subject == "6" => view.clear(),
            "STATE" => {}
            "A" | "B" => {
                let mut kept: Vec<_> = rest.iter().map(ToString::to_string).collect();
                let path: Vec<_> = rest[AS_PATH].split(' ').filter(|&asn| asn != "0").collect();
                kept[AS_PATH] = path.join(" ");
                if rest[AGGREGATOR].starts_with("0 ") {
                    kept[AGGREGATOR].clear();
                }
                view.insert(subject, kept);
            }
            _ => drop(view.remove(subject)),
        }
    }
    views.retain(|_, view| !view.is_empty());
    views.into_iter().max_by_key(|(_, view)| view.len()).context("bgpdump finds no routes")
}

fn compare_at_bird(bird: &Bird, prefix: &str, fields: &[String]) -> Result<()> {
    let shown = bird.ask(&format!("show route {prefix} all"))?;
    let held = |name: &str| {
        let value = shown.lines().find_map(|line| line.trim().strip_prefix(name));
        value.unwrap_or_default().trim().to_uppercase()
    };
    let or_zero = |value: String| if value.is_empty() { "0".to_owned() } else { value };
    let communities = held("BGP.community:").replace(['(', ')'], "").replace(',', ":");
    for (field, held) in [
        (AS_PATH, held("BGP.as_path:")),
        (ORIGIN, held("BGP.origin:")),
        (NEXT_HOP, held("BGP.next_hop:").to_lowercase()),
        (LOCAL_PREF, held("BGP.local_pref:")),
        (MED, or_zero(held("BGP.med:"))),
        (COMMUNITIES, communities.replace("65535:65281", "no-export")),
    ] {
        let wanted = match fields[field].as_str() {
            "0" if field == LOCAL_PREF => "100".to_owned(),
            listed => listed.replace(',', " "),
        };
        ensure!(held == wanted, "for {prefix}, BIRD has {held:?} and the file {wanted:?}");
    }
    Ok(())
}

/// The UPDATEs in BIRD's log of messages, whose records are BGP4MP over IPv4.
fn count_updates(mut log: &[u8]) -> usize {
    let mut count = 0;
    while let Some((&[.., subtype, a, b, c, d], rest)) = log.split_first_chunk::<12>()
        && let Some((body, rest)) = rest.split_at_checked(u32::from_be_bytes([a, b, c, d]) as usize)
    {
        let ends_len = if subtype == 4 { 20 } else { 16 };
        count += usize::from(body.get(ends_len + 18) == Some(&2));
        log = rest;
    }
    count
}
