//! Runs seeded simulations with the program `simulate` of the tests crate.

use std::num::NonZero;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::{fs, thread};

use anyhow::{Context, Result, bail, ensure};

use crate::cargo::{build_program, root, target_dir};

/// How many seeds are run twice, to compare two processes.
const REPEATED_SEEDS: u64 = 200;

#[derive(clap::Args)]
pub(crate) struct Args {
    /// Only this kind of scenario [default: all, and for --shrink routes]
    #[arg(long, conflicts_with = "replay")]
    kind: Option<Kind>,
    /// How many seeds of each kind to run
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

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
enum Kind {
    /// Every family and feature, where each address reaches every other
    Routes,
    /// The same, with the policies and settings of an Internet edge and a route server
    Edge,
    /// Packets that are forwarded over links that fail
    Links,
}

/// The built program, for one kind of scenario.
struct Simulator<'a> {
    program: &'a Path,
    kind: Kind,
}

pub(crate) fn run(args: &Args) -> Result<()> {
    let kept = args.save.as_ref().map(|name| root().join(format!("tests/regressions/{name}.json")));
    if let Some(file) = &kept {
        ensure!(!file.exists(), "{} exists; give --save another name", file.display());
    }
    let program = build_program("bgp-tests", "simulate", &args.profile)?;
    if let Some(file) = &args.replay {
        ensure!(
            passes(Command::new(&program).arg("replay").arg(file))?,
            "{} fails",
            file.display()
        );
        return Ok(());
    }
    if let Some(seed) = args.shrink {
        let kind = args.kind.unwrap_or(Kind::Routes);
        return Simulator { program: &program, kind }.shrink(seed, kept);
    }
    for kind in [Kind::Routes, Kind::Edge, Kind::Links] {
        if args.kind.is_none_or(|only| only == kind) {
            Simulator { program: &program, kind }.campaign(args)?;
        }
    }
    Ok(())
}

impl Simulator<'_> {
    fn campaign(&self, args: &Args) -> Result<()> {
        let threads = args.threads.map_or_else(thread::available_parallelism, Ok)?.get() as u64;
        let run = |seeds: u64| {
            let numbers = [args.first, seeds, threads].map(|number| number.to_string());
            self.command("run").args(numbers).output().context("running simulate")
        };
        println!("seeds of the kind {}", self.kind.name());
        let output = run(args.seeds)?;
        let report = String::from_utf8_lossy(&output.stdout);
        print!("{report}");
        if !output.status.success() {
            let failed = report
                .lines()
                .find_map(|line| line.strip_prefix("seed ")?.split(':').next()?.parse().ok());
            let seed = failed.with_context(|| format!("simulate ended with {}", output.status))?;
            self.shrink(seed, None)?;
            bail!("a seed failed once and then passed, so runs are not deterministic");
        }
        let seeds = args.seeds.min(REPEATED_SEEDS);
        ensure!(
            run(seeds)?.stdout == run(seeds)?.stdout,
            "two processes disagree on {seeds} seeds"
        );
        println!("two processes give the same digest for {seeds} seeds");
        Ok(())
    }

    fn shrink(&self, seed: u64, file: Option<PathBuf>) -> Result<()> {
        let kind = self.kind.name();
        let file = file.unwrap_or_else(|| target_dir().join(format!("sim/{kind}-{seed}.json")));
        fs::create_dir_all(file.parent().expect("it is in a folder"))?;
        let passed = passes(self.command("shrink").arg(seed.to_string()).arg(&file))?;
        ensure!(
            passed,
            "seed {seed} of the kind {kind} fails; its smallest form is in {}",
            file.display()
        );
        Ok(())
    }

    fn command(&self, verb: &str) -> Command {
        let mut command = Command::new(self.program);
        command
            .args((self.kind != Kind::Routes).then(|| self.kind.name()))
            .arg(verb)
            .stderr(Stdio::inherit());
        command
    }
}

impl Kind {
    fn name(self) -> &'static str {
        match self {
            Self::Routes => "routes",
            Self::Edge => "edge",
            Self::Links => "links",
        }
    }
}

/// Whether a scenario kept every rule. Only status 1 says that it broke one.
fn passes(simulate: &mut Command) -> Result<bool> {
    let status = simulate.status().context("running simulate")?;
    ensure!(matches!(status.code(), Some(0 | 1)), "simulate ended with {status}");
    Ok(status.success())
}
