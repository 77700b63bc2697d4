//! Plays one scenario under every checker, and many seeds on several threads.

use std::ops::Range;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Mutex;
use std::sync::atomic::{AtomicU64, Ordering};
use std::thread;
use std::time::Duration;

use bgp_fsm::Time;

use crate::check::{self, Checked};
use crate::world::World;
use crate::{Coverage, Scenario, Violation};

/// A campaign stops after this many failures.
const MAX_FAILURES: usize = 50;

/// What came of one scenario.
#[derive(Debug)]
pub struct Run {
    /// The first rule that was broken. A panic counts as one.
    pub violation: Option<Violation>,
    /// Stands for every byte that was sent, and its time.
    pub digest: u64,
    /// Every step, message and event, if that was asked for.
    pub transcript: Option<String>,
    virtual_time: Duration,
    coverage: Coverage,
}

/// What came of many seeds.
#[derive(Debug, Default)]
pub struct Campaign {
    /// How many were run.
    pub seeds: u64,
    /// The seeds that broke a rule, in order.
    pub failures: Vec<Failure>,
    /// Stands for the digests of all runs, in any order.
    pub digest: u64,
    /// The sum over all runs.
    pub virtual_time: Duration,
    /// The rare branches that were reached.
    pub coverage: Coverage,
}

/// A seed that broke a rule.
#[derive(Debug)]
pub struct Failure {
    /// The seed.
    pub seed: u64,
    /// The rule.
    pub violation: Violation,
}

/// Plays a scenario to its end, or to the first broken rule.
pub fn play(scenario: &Scenario, with_transcript: bool) -> Run {
    let mut world = None;
    let outcome = catch_unwind(AssertUnwindSafe(|| {
        let world = world.insert(World::new(scenario.seed, scenario.network.clone()));
        world.log = with_transcript.then(String::new);
        play_rounds(world, scenario)
    }));
    let violation = outcome.map_or_else(
        |panic| {
            let text = panic
                .downcast_ref::<String>()
                .map(String::as_str)
                .or(panic.downcast_ref::<&str>().copied());
            Some(Violation { checker: "panic", text: text.unwrap_or_default().to_owned() })
        },
        Result::err,
    );
    let mut world = world.unwrap_or_else(|| World::new(0, Default::default()));
    Run {
        violation,
        digest: world.sim.digest(),
        transcript: world.log.map(|log| log + &world.sim.transcript().with_events().to_string()),
        virtual_time: world.sim.now().saturating_duration_since(Time::ZERO),
        coverage: world.coverage,
    }
}

fn play_rounds(world: &mut World, scenario: &Scenario) -> Checked {
    let calm = [Vec::new()];
    for steps in if scenario.rounds.is_empty() { &calm[..] } else { &scenario.rounds } {
        for step in steps {
            world.take_step(step)?;
        }
        world.observe()?;
        world.heal();
        check::convergence(world)?;
        check::converged(world)?;
    }
    check::rest(world, scenario.seed.is_multiple_of(4))?;
    check::teardown(world, scenario.seed % 4 == 3)
}

impl Campaign {
    /// Plays the scenario of each seed.
    pub fn run(seeds: Range<u64>, threads: usize) -> Self {
        let next = AtomicU64::new(seeds.start);
        let total = Mutex::new(Self::default());
        let work = || {
            loop {
                let seed = next.fetch_add(1, Ordering::Relaxed);
                if seed >= seeds.end {
                    return;
                }
                let run = play(&Scenario::generate(seed), false);
                let mut total = total.lock().expect("no thread panics with the lock");
                total.add(seed, run);
                if total.failures.len() >= MAX_FAILURES {
                    return;
                }
            }
        };
        thread::scope(|scope| (0..threads.max(1)).for_each(|_| drop(scope.spawn(work))));
        let mut total = total.into_inner().expect("no thread panics with the lock");
        total.failures.sort_by_key(|failure| failure.seed);
        total
    }

    fn add(&mut self, seed: u64, run: Run) {
        self.seeds += 1;
        self.digest = self.digest.wrapping_add(run.digest);
        self.virtual_time += run.virtual_time;
        self.coverage.add(run.coverage);
        self.failures.extend(run.violation.map(|violation| Failure { seed, violation }));
    }
}
