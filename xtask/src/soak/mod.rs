//! `cargo xtask soak`: the speaker under heavy strain, over real sockets and at full size.

mod descriptors;
mod hold_time;
mod isolation;
mod peer;
mod slow_reader;

use std::time::Duration;

use anyhow::{Context, Result, ensure};
use clap::builder::PossibleValuesParser;

use crate::bench::wire::ASN;
use crate::daemon::Ours;
use crate::lab::{Host, Lab, usage, wait_for};

/// It returns what it measured.
type Scenario = fn(&Host) -> Result<String>;

const SCENARIOS: [(&str, Scenario); 6] = [
    ("slow-reader", slow_reader::run),
    ("hold-time", hold_time::run),
    ("suspended", hold_time::suspended),
    ("idle-connections", descriptors::idle_connections),
    ("no-descriptors", descriptors::none_left),
    ("multisession", isolation::run),
];

const FULL_TABLE: u32 = 1_000_000;

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The scenarios [default: all]
    #[arg(value_parser = PossibleValuesParser::new(SCENARIOS.map(|(name, _)| name)))]
    scenarios: Vec<String>,
}

pub(crate) fn run(args: &Args) -> Result<()> {
    Ours::build("quick")?;
    usage::allow_many_descriptors()?;
    let mut failures = 0;
    for (name, scenario) in SCENARIOS {
        if args.scenarios.is_empty() || args.scenarios.iter().any(|wanted| wanted == name) {
            let result = Lab::with(name, |lab| scenario(&lab.bare_host("speaker")?));
            failures += usize::from(result.is_err());
            match result {
                Ok(figures) => println!("ok     {name}: {figures}"),
                Err(error) => println!("FAILED {error:#}"),
            }
        }
    }
    ensure!(failures == 0, "{failures} scenario(s) failed");
    Ok(())
}

/// A reflector on 127.0.0.1 whose clients are 127.0.0.2 and 127.0.0.3, each with `keys`.
fn reflector(host: &Host, keys: &str, more: &str) -> Result<Ours> {
    let client = |number| {
        let fixed = "passive = true\nroute-reflector-client = true";
        format!("[[peer]]\naddress = '127.0.0.{number}'\nasn = {ASN}\n{fixed}\n{keys}\n")
    };
    let head = format!("asn = {ASN}\nrouter-id = '10.0.0.1'\nlisten = ['127.0.0.1:179']");
    Ours::start(host, &format!("{head}\n{}{}{more}", client(2), client(3)))
}

/// Waits for something that a busy machine may take minutes over.
fn eventually(what: &str, mut condition: impl FnMut() -> Result<bool>) -> Result<()> {
    let met = || condition().map(|met| met.then_some(())).transpose().context("it did not happen");
    wait_for(Duration::from_secs(180), what, met)?
}
