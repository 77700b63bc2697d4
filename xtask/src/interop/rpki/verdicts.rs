//! The same routes and the same records give the same verdicts here and in BIRD.
//!
//! A feeder sends both a table, and one StayRTR serves both. Our verdict is the local preference that
//! an import policy has set, so it is the one that routing acts on.

use std::collections::{BTreeMap, HashMap};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::path::Path;
use std::process::Command;
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use fastrand::Rng;
use ipnet::IpNet;
use serde_json::{Value, json};

use super::stayrtr::StayRtr;
use super::{CACHE_HOST, CACHE_PORT, cache_status, cache_table};
use crate::daemon::{Bird, Ours};
use crate::interop::neighbor::BIRD_TIMERS;
use crate::lab::{Lab, output, wait_for};

/// In no real path, so that no route looks like a loop.
const ASN: u32 = 4_200_000_123;
const PATIENCE: Duration = Duration::from_secs(300);
/// Each state, BIRD's name for it, and the local preference that our policy gives it.
const STATES: [(&str, &str, u32); 3] =
    [("valid", "ROA_VALID", 11), ("not-found", "ROA_UNKNOWN", 12), ("invalid", "ROA_INVALID", 13)];
const GENERATED_ROUTES: usize = 4000;

struct Network {
    cache: StayRtr,
    feeder: Ours,
    ours: Ours,
    bird: Bird,
}

/// A table of 2015 under the 424,223 records of a test trust anchor of 2023.
pub(super) fn real_table(lab: &Lab, data: &Path) -> Result<()> {
    let export = data.join("rpki/rpki-client/ripe-prepdev-20230504.json.gz");
    // StayRTR drops records that have expired, as all of these have.
    let export = output(Command::new("gzip").arg("-dc").arg(export))?.replace("\"expires\"", "\"_\"");
    let network = Network::start(lab, &export, &[], "")?;
    drop(export);
    let table = data.join("mrt/bgpdump/updates.et-header.2015.gz");
    output(network.feeder.command()?.arg("load").arg(table))?;
    network.compare()
}

/// Both families, nested prefixes, AS 0 and AS_SETs, and then other records under the same routes.
pub(super) fn generated_table(lab: &Lab) -> Result<()> {
    let mut rng = Rng::with_seed(1);
    let routes: BTreeMap<_, _> = (0..GENERATED_ROUTES).map(|_| (prefix(&mut rng), path(&mut rng))).collect();
    let route = |(prefix, path)| format!("[[route]]\nprefix = '{prefix}'\nas-path = '{path}'\n");
    let mut roas: Vec<_> = (0..GENERATED_ROUTES / 16).map(|_| roa(&mut rng)).collect();
    let export = |roas: &[Value]| json!({ "roas": roas }).to_string();
    let routes: String = routes.iter().map(route).collect();
    let network = Network::start(lab, &export(&roas), &["-refresh=1"], &routes)?;
    network.compare()?;

    let serial = cache_status(&network.ours)?["serial"].clone();
    roas.iter_mut().step_by(2).for_each(|old| *old = roa(&mut rng));
    network.cache.serve(&export(&roas))?;
    wait_for(PATIENCE, "the new records", || {
        ensure!(cache_status(&network.ours)?["serial"] != serial, "the Serial Number is {serial}");
        Ok(())
    })?;
    network.compare()
}

/// The prefixes lie close together, so that they often cover each other.
fn prefix(rng: &mut Rng) -> IpNet {
    let (bits, len) = (rng.u32(..1 << 24), rng.u8(16..=32));
    let (address, len): (IpAddr, _) = match rng.bool() {
        true => (Ipv4Addr::from(10 << 24 | bits).into(), len),
        false => (Ipv6Addr::from(0x3fff << 112 | u128::from(bits) << 80).into(), len + 16),
    };
    IpNet::new_assert(address, len).trunc()
}

fn path(rng: &mut Rng) -> String {
    let origin = origin(rng);
    if rng.u8(..16) == 0 { format!("64500 {{{origin}}}") } else { format!("64500 {origin}") }
}

fn origin(rng: &mut Rng) -> u32 {
    [64501, 64502, 4_200_000_001][rng.usize(..3)]
}

fn roa(rng: &mut Rng) -> Value {
    let prefix = std::iter::repeat_with(|| prefix(rng))
        .find(|prefix| matches!(prefix.prefix_len(), 16..=18) || prefix.addr().is_ipv6() && prefix.prefix_len() <= 34)
        .expect("the draws never end");
    let max_len = rng.u8(prefix.prefix_len()..=prefix.max_prefix_len().min(48));
    let asn = if rng.u8(..8) == 0 { 0 } else { origin(rng) };
    json!({ "prefix": prefix.to_string(), "maxLength": max_len, "asn": asn })
}

impl Network {
    fn start(lab: &Lab, export: &str, flags: &[&str], routes: &str) -> Result<Self> {
        let cache = StayRtr::start(&lab.host(CACHE_HOST)?, export, flags)?;
        let speaker = |host: u8| format!("asn = {ASN}\nrouter-id = '192.0.2.{host}'\n");
        let peer = |host: u8| {
            format!(
                "[[peer]]\naddress = '192.0.2.{host}'\nasn = 'internal'\nallow-as-set = true
                 families = ['ipv4-unicast', 'ipv6-unicast']\n"
            )
        };
        let feeder = Ours::start(&lab.host(3)?, &(speaker(3) + &peer(1) + &peer(2) + routes))?;
        let rules = STATES.map(|(state, _, preference)| {
            format!("{{ rpki = '{state}', set-local-pref = {preference}, action = 'accept' }}")
        });
        let config = format!(
            "{}{}{}import = 'rov'\n[[policy]]\nname = 'rov'\ndefault = 'reject'\nrule = [{}]",
            speaker(1),
            cache_table("max-version = 1"),
            peer(3),
            rules.join(", ")
        );
        let ours = Ours::start(&lab.host(1)?, &config)?;
        let config = format!(
            "router id 192.0.2.2; roa4 table roas4; roa6 table roas6;
             protocol rpki cache {{
                 roa4 {{ table roas4; }}; roa6 {{ table roas6; }};
                 remote 192.0.2.{CACHE_HOST} port {CACHE_PORT};
             }}
             protocol bgp feeder {{
                 local as {ASN}; neighbor 192.0.2.3 as {ASN}; {BIRD_TIMERS}
                 ipv4 {{ import all; }}; ipv6 {{ import all; }};
             }}"
        );
        let bird = Bird::start(&lab.host(2)?, &[], &config)?;
        Ok(Self { cache, feeder, ours, bird })
    }

    fn compare(&self) -> Result<()> {
        let count = wait_for(PATIENCE, "all routes and records", || self.agreed_count())?;
        let mut theirs = HashMap::with_capacity(count);
        let mut summary = Vec::new();
        for (state, name, preference) in STATES {
            let before = theirs.len();
            for version in [4, 6] {
                let listing = self.bird.ask(&format!(
                    "show route table master{version} where roa_check(roas{version}, net, bgp_path.last) = {name}"
                ))?;
                let prefixes = listing.lines().filter_map(|line| line.split(' ').next()?.parse::<IpNet>().ok());
                theirs.extend(prefixes.map(|prefix| (prefix, (state, preference))));
            }
            ensure!(theirs.len() - before >= 100, "too few routes are {state} to prove anything");
            summary.push(format!("{} {state}", theirs.len() - before));
        }
        ensure!(theirs.len() == count, "BIRD lists {} of {count} routes", theirs.len());
        for line in self.ours.ask("show routes --json")?.lines() {
            let route: Value = serde_json::from_str(line)?;
            let prefix: IpNet = route["prefix"].as_str().context("no prefix")?.parse()?;
            match theirs.remove(&prefix) {
                Some((state, preference)) if route["rpki"] == state && route["local_pref"] == preference => {}
                verdict => bail!("BIRD says {verdict:?} of {route}"),
            }
        }
        ensure!(theirs.is_empty(), "we lack {} of BIRD's routes", theirs.len());
        println!("        the same verdicts as BIRD for {count} routes: {}", summary.join(", "));
        Ok(())
    }

    /// The number of routes, once both have them all, and the same data of the cache.
    fn agreed_count(&self) -> Result<usize> {
        let rpki = &self.ours.json("show rpki")?[0];
        let (cache, shown) = (&rpki["caches"][0], self.bird.ask("show protocols all cache")?);
        let field = |name| shown.lines().find_map(|line| line.trim().strip_prefix(name)).map(str::trim);
        ensure!(cache["state"] == "established" && rpki["busy"] == false, "{rpki}");
        ensure!(field("Status:") == Some("Established"), "{shown}");
        ensure!(field("Serial number:") == Some(&cache["serial"].to_string()), "{cache} {shown}");

        let paths = |speaker: &Ours| anyhow::Ok(speaker.ask("show routes --count")?.trim().parse::<usize>()?);
        let (count, ours) = (paths(&self.feeder)?, paths(&self.ours)?);
        ensure!(ours == count, "we have {ours} of {count} routes");
        let theirs = self.bird.ask("show route table master4 table master6 count")?;
        ensure!(theirs.contains(&format!("Total: {count} of")), "of {count} routes BIRD has {theirs}");
        Ok(count)
    }
}
