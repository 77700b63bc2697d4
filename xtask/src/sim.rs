//! Runs seeded simulations with the program `simulate` of the tests crate.

use std::num::NonZero;
use std::path::PathBuf;
use std::process::{Command, Stdio};
use std::{fs, thread};

use anyhow::{Context, Result, bail, ensure};

use crate::cargo::{build_program, root, target_dir};

/// How many seeds are run twice, to compare two processes.
const REPEATED_SEEDS: u64 = 200;

#[derive(clap::Args)]
pub(crate) struct Args {
    /// How many seeds to run
    #[arg(long, default_value_t = 2000)]
    seeds: u64,
    /// The first of them
    #[arg(long, default_value_t = 0)]
    first: u64,
    /// How many threads to use [default: one for each core]
    #[arg(long)]
    threads: Option<NonZero<usize>>,
    /// Shrink this failing seed, and print the transcript of what is left
    #[arg(long, value_name = "SEED", conflicts_with_all = ["seeds", "first", "replay"])]
    shrink: Option<u64>,
    /// Keep the shrunk scenario as tests/regressions/NAME.json
    #[arg(long, value_name = "NAME", requires = "shrink", conflicts_with_all = ["seeds", "first", "replay"])]
    save: Option<String>,
    /// Play a saved scenario, and print its transcript
    #[arg(long, value_name = "FILE", conflicts_with_all = ["seeds", "first"])]
    replay: Option<PathBuf>,
    /// The cargo profile; `checked` is `quick` with assertions and overflow checks
    #[arg(long, default_value = "checked")]
    profile: String,
}

pub(crate) fn run(args: &Args) -> Result<()> {
    let kept = args.save.as_ref().map(|name| root().join(format!("tests/regressions/{name}.json")));
    if let Some(file) = &kept {
        ensure!(!file.exists(), "{} exists; give --save another name", file.display());
    }
    let program = build_program("bgp-tests", "simulate", &args.profile)?;
    let simulate = |verb: &str| {
        let mut command = Command::new(&program);
        command.arg(verb).stderr(Stdio::inherit());
        command
    };
    let shrink = |seed: u64| {
        let file =
            kept.clone().unwrap_or_else(|| target_dir().join(format!("sim/seed-{seed}.json")));
        fs::create_dir_all(file.parent().expect("it is in a folder"))?;
        let passed = passes(simulate("shrink").arg(seed.to_string()).arg(&file))?;
        ensure!(passed, "seed {seed} fails; its smallest form is in {}", file.display());
        Ok(())
    };

    if let Some(file) = &args.replay {
        ensure!(passes(simulate("replay").arg(file))?, "{} fails", file.display());
        return Ok(());
    }
    if let Some(seed) = args.shrink {
        return shrink(seed);
    }

    let threads = args.threads.map_or_else(thread::available_parallelism, Ok)?.get() as u64;
    let campaign = |seeds: u64| {
        let numbers = [args.first, seeds, threads].map(|number| number.to_string());
        simulate("run").args(numbers).output().context("running simulate")
    };
    let output = campaign(args.seeds)?;
    let report = String::from_utf8_lossy(&output.stdout);
    print!("{report}");
    if !output.status.success() {
        let failed = report
            .lines()
            .find_map(|line| line.strip_prefix("seed ")?.split(':').next()?.parse().ok());
        shrink(failed.with_context(|| format!("simulate ended with {}", output.status))?)?;
        bail!("a seed failed once and then passed, so runs are not deterministic");
    }
    let seeds = args.seeds.min(REPEATED_SEEDS);
    ensure!(
        campaign(seeds)?.stdout == campaign(seeds)?.stdout,
        "two processes disagree on {seeds} seeds"
    );
    println!("two processes give the same digest for {seeds} seeds");
    Ok(())
}

/// Whether a scenario kept every rule. Only status 1 says that it broke one.
fn passes(simulate: &mut Command) -> Result<bool> {
    let status = simulate.status().context("running simulate")?;
    ensure!(matches!(status.code(), Some(0 | 1)), "simulate ended with {status}");
    Ok(status.success())
}
