//! RPKI: verdicts beside BIRD's, and RTR with StayRTR and with a server of the `rpki` crate.

mod library;
mod stayrtr;
mod verdicts;

use std::path::PathBuf;
use std::sync::OnceLock;

use anyhow::{Context, Result, ensure};
use serde_json::{Value, json};

use self::library::LibraryCache;
use self::stayrtr::StayRtr;
use super::Scenario;
use super::check::says;
use super::neighbor::{Neighbor, our_config};
use crate::daemon::Family::Ipv4;
use crate::daemon::Ours;
use crate::lab::{Lab, wait};

/// The scenario that needs [`DATA`].
pub(super) const REAL_TABLE: &str = "bird-rpki-real-table";
/// The directory of real files.
pub(super) static DATA: OnceLock<PathBuf> = OnceLock::new();

pub(super) const SCENARIOS: &[Scenario] = &[
    (REAL_TABLE, |lab| verdicts::real_table(lab, DATA.get().context("--data is not given")?)),
    ("bird-rpki-generated-table", verdicts::generated_table),
    ("stayrtr-restart", restart),
    ("stayrtr-versions", versions),
    ("rpki-crate-aspa", aspa),
];

/// The host of every cache.
const CACHE_HOST: u8 = 9;
const CACHE_PORT: u16 = 3323;

fn cache_table(keys: &str) -> String {
    format!("[[rpki.cache]]\naddress = '192.0.2.{CACHE_HOST}:{CACHE_PORT}'\n{keys}\n")
}

fn export(origin: u32) -> Value {
    json!({ "roas": [{ "asn": origin, "prefix": "10.0.0.0/8", "maxLength": 8 }] })
}

fn cache_status(ours: &Ours) -> Result<Value> {
    Ok(ours.json("show rpki")?.first().context("no answer")?["caches"][0].clone())
}

fn validates(ours: &Ours, origin: u32) -> Result<()> {
    says(": valid", || ours.ask(&format!("show rpki 10.0.0.0/8 {origin}")))
}

/// StayRTR answers the Session ID of its last life with Corrupt Data. We must be back long before
/// its Retry Interval of ten minutes, and hold the old records until then.
fn restart(lab: &Lab) -> Result<()> {
    let host = lab.host(CACHE_HOST)?;
    let cache = StayRtr::start(&host, &export(1).to_string(), &[])?;
    let ours = Ours::start(&lab.host(1)?, &our_config(&cache_table("")))?;
    validates(&ours, 1)?;
    let before = cache_status(&ours)?;

    cache.stop()?;
    says("connection", || Ok(cache_status(&ours)?["error"].to_string().to_lowercase()))?;
    validates(&ours, 1)?;
    let _cache = StayRtr::start(&host, &export(2).to_string(), &[])?;
    validates(&ours, 2)?;
    let (after, log) = (cache_status(&ours)?, ours.process.log());
    ensure!(after["vrps"] == 1 && after["session_id"] != before["session_id"], "{before} {after}");
    ensure!(!log.contains("records are dropped"), "the records were gone for a while:\n{log}");
    Ok(())
}

/// We go down to each version that StayRTR is limited to. In version 2 it sends ASPA records in an
/// obsolete layout, which must be an error that `max-version` cures.
fn versions(lab: &Lab) -> Result<()> {
    let (host, our_host) = (lab.host(CACHE_HOST)?, lab.host(1)?);
    let mut records = export(1);
    let aspas = json!([{ "customer_asid": 1, "providers": [2, 3] }]);
    records["provider_authorizations"] = json!({ "ipv4": aspas, "ipv6": aspas });
    for version in [0, 1] {
        let _cache = StayRtr::start(&host, &records.to_string(), &[&format!("-protocol={version}")])?;
        let ours = Ours::start(&our_host, &our_config(&cache_table("")))?;
        validates(&ours, 1)?;
        let status = cache_status(&ours)?;
        ensure!(status["version"] == version, "{status}");
    }

    let _cache = StayRtr::start(&host, &records.to_string(), &[])?;
    let ours = Ours::start(&our_host, &our_config(&cache_table("")))?;
    says("set max-version = 1", || ours.ask("show rpki"))?;
    says("in force: 0 VRP(s), 0 for IPv4 and 0 for IPv6, and 0 ASPA", || ours.ask("show rpki"))?;
    ours.reload(&our_config(&cache_table("max-version = 1")))?;
    validates(&ours, 1)
}

/// ASPA records are announced, replaced and withdrawn, and a customer's route follows them.
fn aspa(lab: &Lab) -> Result<()> {
    let mut cache = LibraryCache::start(&lab.host(CACHE_HOST)?, CACHE_PORT)?;
    let customer = Neighbor::new(2, 65002, &[Ipv4]);
    let config = cache_table("") + &customer.peer("role = 'provider'");
    let ours = Ours::start(&lab.host(1)?, &our_config(&config))?;
    let _customer = Ours::start(
        &lab.host(2)?,
        "asn = 65002\nrouter-id = '192.0.2.2'
         [[peer]]\naddress = '192.0.2.1'\nasn = 65000\nexport = 'accept'
         [[route]]\nprefix = '10.0.0.0/8'\nas-path = '4200000001'",
    )?;
    let origin = 4_200_000_001;
    for (providers, state) in [
        (Some(&[64999, 65002][..]), "valid"),
        (Some(&[64999]), "invalid"),
        (None, "unknown"),
        (Some(&[0]), "invalid"),
    ] {
        cache.set_providers(origin, providers)?;
        wait(&format!("the route to be {state}"), || {
            let record = &ours.json(&format!("show rpki AS{origin}"))?[0];
            ensure!(record["providers"] == json!(providers), "{record}");
            let routes = ours.json("show routes 10.0.0.0/8")?;
            ensure!(routes.first().is_some_and(|route| route["aspa"] == state), "{routes:?}");
            Ok(())
        })?;
    }
    let status = cache_status(&ours)?;
    ensure!(status["version"] == 2 && status["failures"] == 0, "{status}");
    Ok(())
}
