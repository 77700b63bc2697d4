//! Development tasks, run as `cargo xtask TASK`. Each task is one module; `lab` and `daemon` hold
//! what the tasks that use real sockets share.

mod bench;
mod cargo;
mod daemon;
mod interop;
mod lab;
mod soak;

use std::process::ExitCode;

use clap::Parser;

/// Development tasks.
#[derive(Parser)]
#[command(bin_name = "cargo xtask")]
enum Task {
    /// Measure our speaker beside other daemons (needs root)
    Bench(bench::Args),
    /// Peer with BIRD, FRR, GoBGP, ExaBGP and OpenBGPD in network namespaces (needs root)
    Interop(interop::Args),
    /// Strain the speaker over real sockets, at full size (needs root)
    Soak(soak::Args),
}

fn main() -> ExitCode {
    let result = match Task::parse() {
        Task::Bench(args) => bench::run(&args),
        Task::Interop(args) => interop::run(&args),
        Task::Soak(args) => soak::run(&args),
    };
    match result {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("error: {error:#}");
            ExitCode::FAILURE
        }
    }
}
