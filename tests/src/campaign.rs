//! Plays one scenario under every checker, and many seeds on several threads.

use std::ops::Range;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Mutex;
use std::sync::atomic::{AtomicU64, Ordering};
use std::thread;
use std::time::Duration;

use bgp_fsm::Time;
use bgp_rib::sim::Sim;
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::check::{self, Checked};
use crate::world::World;
use crate::{Coverage, EdgeScenario, LinkScenario, Scenario, Violation};

/// A campaign stops after this many failures.
const MAX_FAILURES: usize = 50;

/// A kind of scenario. It is plain data, so that it can be shrunk and saved.
pub trait Play: Clone + PartialEq + Serialize + DeserializeOwned {
    /// The scenario of a seed.
    fn generate(seed: u64) -> Self;

    /// Plays it to its end, or to the first broken rule.
    fn play(&self, with_transcript: bool) -> Run;
}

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

/// Plays a saved scenario of any kind.
pub fn replay(json: &str, with_transcript: bool) -> serde_json::Result<Run> {
    let json: serde_json::Value = serde_json::from_str(json)?;
    Ok(match json.get("topology") {
        Some(_) => serde_json::from_value::<LinkScenario>(json)?.play(with_transcript),
        None => serde_json::from_value::<Scenario>(json)?.play(with_transcript),
    })
}

impl Play for Scenario {
    fn generate(seed: u64) -> Self {
        Self::of_seed(seed)
    }

    fn play(&self, with_transcript: bool) -> Run {
        let mut world = None;
        let violation = caught(|| {
            let world = world.insert(World::new(self.seed, self.network.clone()));
            world.log = with_transcript.then(String::new);
            play_rounds(world, self)
        });
        match world {
            Some(mut world) => Run::new(violation, &mut world.sim, world.log, world.coverage),
            None => Run::unstarted(violation),
        }
    }
}

impl Play for EdgeScenario {
    fn generate(seed: u64) -> Self {
        Self::of_seed(seed)
    }

    fn play(&self, with_transcript: bool) -> Run {
        self.0.play(with_transcript)
    }
}

impl Run {
    /// `log` is the transcript up to the records that the simulator still holds.
    pub(crate) fn new(
        violation: Option<Violation>,
        sim: &mut Sim,
        log: Option<String>,
        coverage: Coverage,
    ) -> Self {
        Self {
            violation,
            digest: sim.digest(),
            transcript: log.map(|log| log + &sim.transcript().with_events().to_string()),
            virtual_time: sim.now().saturating_duration_since(Time::ZERO),
            coverage,
        }
    }

    /// A run whose network could not even be built.
    pub(crate) fn unstarted(violation: Option<Violation>) -> Self {
        Self::new(violation, &mut Sim::new(0), None, Coverage::default())
    }
}

/// The rule that a run breaks. A panic counts as one.
pub(crate) fn caught(run: impl FnOnce() -> Checked) -> Option<Violation> {
    catch_unwind(AssertUnwindSafe(run)).map_or_else(
        |panic| {
            let text = panic
                .downcast_ref::<String>()
                .map(String::as_str)
                .or(panic.downcast_ref::<&str>().copied());
            Some(Violation { checker: "panic", text: text.unwrap_or_default().to_owned() })
        },
        Result::err,
    )
}

fn play_rounds(world: &mut World, scenario: &Scenario) -> Checked {
    if !scenario.harmless.is_empty() {
        check::convergence(world)?;
    }
    for step in &scenario.harmless {
        check::harmless(world, step)?;
    }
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
    check::outcome(world, scenario.seed.is_multiple_of(4))?;
    check::rest(world, scenario.seed.is_multiple_of(4))?;
    check::teardown(world, scenario.seed % 2 == 1)
}

impl Campaign {
    /// Plays the scenario of each seed.
    pub fn run<S: Play>(seeds: Range<u64>, threads: usize) -> Self {
        let next = AtomicU64::new(seeds.start);
        let total = Mutex::new(Self::default());
        let work = || {
            loop {
                let seed = next.fetch_add(1, Ordering::Relaxed);
                if seed >= seeds.end {
                    return;
                }
                let run = S::generate(seed).play(false);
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
