//! `cargo xtask kernel`: the kernel as an oracle for next-hop resolution and for our kernel routes.
//!
//! A seed expands to a [`script`] of random operations on a host. They are applied to two network
//! namespaces, of which one has a speaker and its twin has none. At each rest the [`oracle`] holds
//! the speaker to the kernel's own answers, and the twin shows that nothing else was touched.

mod feeder;
mod oracle;
mod plan;
mod script;
mod state;
mod trial;

use std::ops::AddAssign;
use std::sync::Mutex;
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};

use self::script::Script;
use self::trial::Trial;
use crate::daemon::Ours;
use crate::lab::Lab;

/// No more seeds are started after this many have failed.
const MOST_FAILURES: usize = 10;

#[derive(clap::Args)]
pub(crate) struct Args {
    /// How many seeds to run
    #[arg(long, default_value_t = 2000, value_parser = clap::value_parser!(u32).range(1..))]
    seeds: u32,
    /// The first of them
    #[arg(long, default_value_t = 0)]
    first: u32,
    /// How many seeds run at a time
    #[arg(long, short, default_value_t = 8, value_parser = clap::value_parser!(u8).range(1..))]
    jobs: u8,
    /// Seconds that the speaker may take to agree with the kernel. Its own periodic retry, after
    /// 30 s, would hide a fault from a longer wait
    #[arg(long, default_value = "20", value_parser = |text: &str| text.parse().map(Duration::from_secs))]
    patience: Duration,
    /// Leave out every operation that a failure does not need, before printing it
    #[arg(long)]
    shrink: bool,
    /// The cargo profile of the speaker
    #[arg(long, default_value = "dev")]
    profile: String,
}

/// What the seeds came to, which shows that they reach the cases that they are meant to.
#[derive(Clone, Copy, Default)]
struct Tally {
    operations: usize,
    overflows: usize,
    rests: usize,
    /// Seeds whose twin could not follow, so that only the speaker's own routes were judged from then on.
    twins_lost: usize,
    resolved: usize,
    multipath: usize,
    through_objects: usize,
    recursive: usize,
    discarded: usize,
    unresolved: usize,
}

pub(crate) fn run(args: &Args) -> Result<()> {
    Ours::build(&args.profile)?;
    let start = Instant::now();
    let seeds = (0..args.seeds).map(|offset| u64::from(args.first) + u64::from(offset));
    let shared = Mutex::new((seeds, Tally::default(), Vec::new()));
    let lock = || shared.lock().expect("no thread panics while it holds the lock");
    let next = || {
        let (seeds, _, failed) = &mut *lock();
        seeds.next().filter(|_| failed.len() < MOST_FAILURES)
    };
    thread::scope(|scope| {
        for _ in 0..args.jobs {
            scope.spawn(|| {
                while let Some(seed) = next() {
                    match run_seed(seed, args) {
                        Ok(tally) => lock().1 += tally,
                        Err(error) => {
                            println!("FAILED  seed {seed}: {error:#}\n");
                            lock().2.push(seed);
                        }
                    }
                }
            });
        }
    });
    let (_, tally, failed) = &*lock();
    let Tally { operations, overflows, rests, resolved, discarded, unresolved, .. } = tally;
    println!(
        "kernel: {operations} operations, {overflows} overflows and {rests} rests in {} s\n\
         next hops: {resolved} resolved ({} multipath, {} through objects, {} recursive), \
         {discarded} discarded, {unresolved} unresolved",
        start.elapsed().as_secs(),
        tally.multipath,
        tally.through_objects,
        tally.recursive
    );
    ensure!(failed.is_empty(), "seeds {failed:?} failed; try `--first SEED --seeds 1 --shrink`");
    let (seeds, lost) = (args.seeds as usize, tally.twins_lost);
    ensure!(lost <= 1 + seeds / 100, "{lost} seeds lost their twin, which is more than chance");
    println!("kernel: {seeds} seeds passed, of which {lost} lost their twin on the way");
    Ok(())
}

fn run_seed(seed: u64, args: &Args) -> Result<Tally> {
    let play = |lab: &Lab, script: &Script| Trial::play(lab, script, args.patience);
    let mut script = Script::new(seed);
    let first = Lab::with("kernel", |lab| play(lab, &script));
    if first.is_ok() || !args.shrink {
        return first;
    }
    // A lab whose test succeeds leaves no files behind.
    script.shrink(|script| Lab::with("kernel", |lab| Ok(play(lab, script).is_err())))?;
    // A failure that depends on timing may not come again.
    Lab::with("kernel", |lab| play(lab, &script)).and(first)
}

impl AddAssign for Tally {
    fn add_assign(&mut self, other: Tally) {
        self.operations += other.operations;
        self.overflows += other.overflows;
        self.twins_lost += other.twins_lost;
        self.rests += other.rests;
        self.resolved += other.resolved;
        self.multipath += other.multipath;
        self.through_objects += other.through_objects;
        self.recursive += other.recursive;
        self.discarded += other.discarded;
        self.unresolved += other.unresolved;
    }
}
