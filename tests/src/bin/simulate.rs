//! The program behind `cargo xtask sim`, which builds it optimised and gives it its arguments.

use std::error::Error;
use std::process::ExitCode;
use std::time::Instant;
use std::{env, fs, panic};

use bgp_tests::{Campaign, EdgeScenario, LinkScenario, Play, Scenario, shrink};

/// A seed allocates and frees much that is small, and this does so faster than the system's allocator.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

const USAGE: &str = "usage: simulate [links | edge] (run FIRST COUNT THREADS | (shrink | save) SEED FILE) | replay FILE";

type Passed = Result<bool, Box<dyn Error>>;

fn main() -> ExitCode {
    let arguments: Vec<_> = env::args().skip(1).collect();
    match dispatch(&arguments.iter().map(String::as_str).collect::<Vec<_>>()) {
        Ok(true) => ExitCode::SUCCESS,
        Ok(false) => ExitCode::FAILURE,
        Err(error) => {
            eprintln!("error: {error}");
            ExitCode::from(2)
        }
    }
}

fn dispatch(arguments: &[&str]) -> Passed {
    match arguments {
        ["replay", file] => replay(file),
        ["edge", rest @ ..] => with_seeds::<EdgeScenario>(rest),
        ["links", rest @ ..] => with_seeds::<LinkScenario>(rest),
        _ => with_seeds::<Scenario>(arguments),
    }
}

fn with_seeds<S: Play>(arguments: &[&str]) -> Passed {
    match *arguments {
        ["run", first, count, threads] => {
            Ok(run::<S>(first.parse()?, count.parse()?, threads.parse()?))
        }
        ["shrink", seed, file] => shrink_seed::<S>(seed.parse()?, file),
        // For a seed with so many routes that shrinking it would take minutes.
        ["save", seed, file] => {
            fs::write(file, serde_json::to_string_pretty(&S::generate(seed.parse()?))?)?;
            replay(file)
        }
        _ => Err(USAGE.into()),
    }
}

/// Standard output is the same on every run of the same seeds.
fn run<S: Play>(first: u64, count: u64, threads: usize) -> bool {
    let start = Instant::now();
    let campaign = Campaign::run::<S>(first..first.saturating_add(count), threads);
    let Campaign { seeds, failures, digest, virtual_time, coverage } = &campaign;
    println!("    runs  branch\n{coverage}");
    for failure in failures {
        println!("seed {}: {}", failure.seed, failure.violation);
    }
    let hours = virtual_time.as_secs() / 3600;
    println!(
        "{seeds} seeds, {} failed, {hours} virtual hours, digest {digest:016x}",
        failures.len()
    );
    eprintln!("that took {:.1?}", start.elapsed());
    failures.is_empty()
}

fn shrink_seed<S: Play>(seed: u64, file: &str) -> Passed {
    let scenario = S::generate(seed);
    let Some(violation) = scenario.play(false).violation else {
        println!("seed {seed} passes");
        return Ok(true);
    };
    let report = panic::take_hook();
    panic::set_hook(Box::new(|_| {}));
    let json = shrink(&scenario, |smaller| {
        smaller.play(false).violation.is_some_and(|other| other.checker == violation.checker)
    });
    panic::set_hook(report);
    fs::write(file, json).map_err(|error| format!("cannot write {file}: {error}"))?;
    replay(file)
}

fn replay(file: &str) -> Passed {
    let json = fs::read_to_string(file).map_err(|error| format!("cannot read {file}: {error}"))?;
    let run = bgp_tests::replay(&json, true)
        .map_err(|error| format!("{file} is no scenario: {error}"))?;
    print!("{}", run.transcript.unwrap_or_default());
    match &run.violation {
        Some(violation) => println!("{file}: {violation}"),
        None => println!("{file} passes"),
    }
    Ok(run.violation.is_none())
}
