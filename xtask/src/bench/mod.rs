//! `cargo xtask bench`: our speaker and other daemons in turn on the same loads, over real TCP.
//!
//! A missed target is reported and is not a failure. A wrong route or a broken session is.

mod chart;
mod gap;
mod load;
mod loading;
mod peers;
mod probe;
mod recorded;
mod relay;
mod report;
mod rig;
mod subject;
mod table;
mod view;
pub(crate) mod wire;

use std::fs;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use clap::ValueEnum;
use clap::builder::PossibleValuesParser;

use self::gap::{Case, Gaps};
use self::load::{LOADS, Load};
use self::probe::PROBES;
use self::report::{LoadResult, Report};
use self::rig::Plan;
pub(crate) use self::rig::exchange_opens;
use self::subject::Subject;
use crate::cargo::target_dir;
use crate::daemon::Ours;
use crate::lab::usage;

#[derive(clap::Args)]
pub(crate) struct Args {
    /// What to measure [default: everything]
    #[arg(value_parser = names())]
    loads: Vec<String>,
    /// The daemons to run [default: ours, the relay, and those that can be the best on each load]
    #[arg(long, short, value_delimiter = ',')]
    daemons: Vec<Subject>,
    /// Run every daemon on every load that it supports
    #[arg(long, conflicts_with = "daemons")]
    all: bool,
    /// Runs to take the median of; fewer once a daemon has taken 20 s on a load
    #[arg(long, default_value_t = 3, value_parser = clap::value_parser!(u8).range(1..))]
    runs: u8,
    /// Multiplies the number of routes
    #[arg(long, default_value_t = 1.0)]
    scale: f64,
    /// Seconds after which a run is stopped, and a rival reported as "over"
    #[arg(long, default_value = "90", value_parser = |text: &str| text.parse().map(Duration::from_secs))]
    limit: Duration,
    /// Only show that everything works: one run at 1/100 of the size, with an unoptimised build
    #[arg(long, conflicts_with_all = ["runs", "scale"])]
    smoke: bool,
    /// The table of the load `real`: a gzipped MRT stream of BGP4MP_ET records
    #[arg(long)]
    mrt: Option<PathBuf>,
    /// Where results.md and chart.svg go [default: target/bench]
    #[arg(long)]
    out: Option<PathBuf>,
    /// Be the relay, for this many receivers
    #[arg(long, hide = true)]
    relay_to: Option<usize>,
}

pub(crate) fn run(args: &Args) -> Result<()> {
    if let Some(receivers) = args.relay_to {
        return relay::run(receivers);
    }
    ensure!(args.scale > 0.0 && args.scale <= 1.5, "--scale must be above 0 and at most 1.5");
    usage::allow_many_descriptors()?;
    if args.daemons.is_empty() || args.daemons.contains(&Subject::Bgp) {
        Ours::build(if args.smoke { "dev" } else { "release" })?;
    }

    let mut bench = Bench { args, report: Report::default(), failures: 0 };
    bench.report.setting = setting(args)?;
    for load in LOADS.iter().filter(|load| args.wants(load.name)) {
        if load.routes.is_none() && args.mrt.is_none() && args.loads.is_empty() {
            eprintln!("{}: NOT RUN, as it needs --mrt", load.name);
        } else {
            bench.run_load(load)?;
        }
    }
    for probe in PROBES.iter().filter(|probe| args.wants(probe.name)) {
        let subjects = args.subjects(probe.plan, &[Subject::Bird]);
        for subject in subjects.into_iter().filter(|&subject| subject != Subject::Relay) {
            eprintln!("{}: {}", probe.name, subject.name());
            if let Some(figures) = bench.tolerate((probe.run)(subject, probe.plan, args)) {
                bench.report.probes.push((subject, figures));
            }
            bench.save()?;
        }
    }
    if args.wants(gap::NAME) {
        Case::all(args).into_iter().try_for_each(|case| bench.run_gap(case))?;
    }
    if args.wants(loading::NAME)
        && (args.daemons.is_empty() || args.daemons.contains(&Subject::Bgp))
    {
        for case in &loading::CASES {
            let row = bench.tolerate(case.measure(args));
            bench.report.loading.extend(row);
        }
        bench.save()?;
    }
    print!("{}", bench.report.markdown());
    ensure!(bench.failures == 0, "{} measurements failed", bench.failures);
    Ok(())
}

/// A run of the task. One failure does not cost the other results.
struct Bench<'a> {
    args: &'a Args,
    report: Report,
    failures: usize,
}

impl Bench<'_> {
    fn run_load(&mut self, load: &'static Load) -> Result<()> {
        let Some(prepared) = self.tolerate(load.prepare(self.args)) else { return Ok(()) };
        eprintln!("{}: {}", load.name, prepared.title);
        let mut samples = Vec::new();
        for subject in self.args.subjects(prepared.plan, load.rivals) {
            let result = prepared.measure(subject, self.args).context(subject.name());
            if let Some((sample, runs)) = self.tolerate(result) {
                let [time, cpu, memory] = sample.cells();
                eprintln!("  {}: {time}, CPU {cpu}, {memory}", subject.name());
                samples.push((subject, sample, runs));
            }
        }
        self.report.loads.push(LoadResult { load, title: prepared.title, samples });
        self.save()
    }

    fn run_gap(&mut self, case: Case) -> Result<()> {
        eprintln!("{}: {}", gap::NAME, case.title());
        let (args, mut figures) = (self.args, Vec::new());
        let is_chosen = |it: &Subject| args.daemons.is_empty() || args.daemons.contains(it);
        for subject in gap::SUBJECTS.into_iter().filter(is_chosen) {
            let gap = self.tolerate(case.measure(subject, args).context(subject.name()));
            figures.extend(gap.map(|gap| (subject, gap)));
        }
        self.report.gaps.extend((!figures.is_empty()).then_some(Gaps { case, figures }));
        self.save()
    }

    fn tolerate<T>(&mut self, result: Result<T>) -> Option<T> {
        self.failures += usize::from(result.is_err());
        result.inspect_err(|error| eprintln!("  FAILED {error:#}")).ok()
    }

    fn save(&self) -> Result<()> {
        let dir = self.args.out.clone().unwrap_or_else(|| target_dir().join("bench"));
        fs::create_dir_all(&dir).with_context(|| format!("creating {}", dir.display()))?;
        fs::write(dir.join("results.md"), self.report.markdown())?;
        if let Some(svg) = chart::svg(&self.report) {
            fs::write(dir.join("chart.svg"), svg)?;
        }
        Ok(())
    }
}

impl Args {
    fn wants(&self, name: &str) -> bool {
        self.loads.is_empty() || self.loads.iter().any(|wanted| wanted == name)
    }

    fn subjects(&self, plan: Plan, rivals: &[Subject]) -> Vec<Subject> {
        let chosen = |subject: &Subject| match self.daemons.as_slice() {
            [] => self.all || !subject.is_rival() || rivals.contains(subject),
            daemons => daemons.contains(subject),
        };
        let all = Subject::value_variants().iter().copied();
        all.filter(chosen).filter(|subject| subject.can_serve(plan)).collect()
    }

    fn runs(&self) -> usize {
        if self.smoke { 1 } else { self.runs.into() }
    }

    fn scaled(&self, routes: usize) -> usize {
        let scale = if self.smoke { 0.01 } else { self.scale };
        ((routes as f64 * scale).round() as usize).max(100)
    }
}

fn names() -> PossibleValuesParser {
    let loads = LOADS.iter().map(|load| load.name);
    PossibleValuesParser::new(
        loads.chain(PROBES.iter().map(|probe| probe.name)).chain([gap::NAME, loading::NAME]),
    )
}

/// The hardware and the versions, in a sentence.
fn setting(args: &Args) -> Result<String> {
    let cpus = fs::read_to_string("/proc/cpuinfo")?;
    let model = cpus.lines().find_map(|line| line.strip_prefix("model name")?.split_once(": "));
    let model = model.map_or("an unnamed processor", |(_, model)| model);
    let cores = std::thread::available_parallelism()?;
    let kernel = fs::read_to_string("/proc/sys/kernel/osrelease")?;
    let subjects = if args.daemons.is_empty() { Subject::value_variants() } else { &args.daemons };
    let versions = subjects.iter().filter_map(|subject| subject.version().transpose());
    let versions = versions.collect::<Result<Vec<_>>>()?.join(", ");
    let caveat = match (args.smoke, args.scale == 1.0) {
        (true, _) => " This is a smoke run, so its figures mean nothing.",
        (false, false) => " The targets are meant for the full size, which this is not.",
        (false, true) => "",
    };
    Ok(format!("{versions} on {cores} cores of {model}, Linux {}.{caveat}", kernel.trim()))
}

fn median(mut values: Vec<f64>) -> f64 {
    values.sort_by(f64::total_cmp);
    (values[(values.len() - 1) / 2] + values[values.len() / 2]) / 2.0
}
