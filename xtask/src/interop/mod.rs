//! `cargo xtask interop`: our speaker against other implementations, over real TCP.
//!
//! A scenario builds a small network in a [`Lab`] of its own, and judges each step by what the
//! receiving daemon itself says that it holds.

mod admission;
mod arrival;
mod basic;
mod check;
mod control;
mod edge;
mod fabric;
mod failover;
mod fib;
mod host_routes;
mod kernel;
mod kernel_reading;
mod kernel_writing;
mod l2vpn;
mod multisession;
mod neighbor;
mod next_hops;
mod origination;
mod own_as;
mod relations;
mod restart;
mod rtc;
mod security;
mod unnumbered;
mod uplinks;
mod vpn;

use std::sync::Mutex;
use std::thread;
use std::time::Instant;

use anyhow::{Result, ensure};

use crate::daemon::Ours;
use crate::lab::Lab;

/// A scenario's name and body.
type Scenario = (&'static str, fn(&Lab) -> Result<()>);

/// Each module's scenarios.
const SCENARIOS: &[&[Scenario]] = &[
    basic::SCENARIOS,
    control::SCENARIOS,
    vpn::SCENARIOS,
    edge::SCENARIOS,
    l2vpn::SCENARIOS,
    rtc::SCENARIOS,
    multisession::SCENARIOS,
    restart::SCENARIOS,
    admission::SCENARIOS,
    relations::SCENARIOS,
    origination::SCENARIOS,
    own_as::SCENARIOS,
    security::SCENARIOS,
    fabric::SCENARIOS,
    failover::SCENARIOS,
    next_hops::SCENARIOS,
    host_routes::SCENARIOS,
    unnumbered::SCENARIOS,
    kernel::SCENARIOS,
    kernel_reading::SCENARIOS,
    kernel_writing::SCENARIOS,
    arrival::SCENARIOS,
];

#[derive(clap::Args)]
pub(crate) struct Args {
    /// Run only the scenarios whose names contain one of these
    names: Vec<String>,
    /// Print the names and run nothing
    #[arg(long)]
    list: bool,
    /// How many scenarios run at a time
    #[arg(long, short, default_value_t = 4, value_parser = clap::value_parser!(u8).range(1..))]
    jobs: u8,
}

pub(crate) fn run(args: &Args) -> Result<()> {
    let mut scenarios = SCENARIOS.concat();
    for name in &args.names {
        let known = scenarios.iter().any(|scenario| scenario.0.contains(name));
        ensure!(known, "no scenario's name contains {name:?}; --list prints them");
    }
    if !args.names.is_empty() {
        scenarios.retain(|scenario| args.names.iter().any(|name| scenario.0.contains(name)));
    }
    if args.list {
        scenarios.iter().for_each(|(name, _)| println!("{name}"));
        return Ok(());
    }
    Ours::build("dev")?;

    let queue = Mutex::new(scenarios.iter());
    let next = || queue.lock().ok()?.next();
    let passed: usize = thread::scope(|scope| {
        let work = || std::iter::from_fn(next).filter(|scenario| passes(scenario)).count();
        let workers: Vec<_> = (0..args.jobs).map(|_| scope.spawn(work)).collect();
        workers.into_iter().filter_map(|worker| worker.join().ok()).sum()
    });
    let failed = scenarios.len() - passed;
    println!("interop: {passed} passed, {failed} failed");
    ensure!(failed == 0, "{failed} interop scenarios failed");
    Ok(())
}

fn passes(&(name, body): &Scenario) -> bool {
    let start = Instant::now();
    let result = Lab::with(name, body);
    match &result {
        Ok(()) => println!("ok      {name} ({:.1} s)", start.elapsed().as_secs_f64()),
        Err(error) => println!("FAILED  {error:#}"),
    }
    result.is_ok()
}
