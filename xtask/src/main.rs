//! Development tasks, run as `cargo xtask TASK`. Each task is one module; `lab` and `daemon` hold
//! what the tasks that use real sockets share.

mod bench;
mod cargo;
mod ci;
mod compat;
mod corpus;
mod daemon;
mod fuzz;
mod interop;
mod kernel;
mod lab;
mod no_std;
mod package;
mod route_server;
mod sim;
mod soak;

use std::process::ExitCode;

use clap::Parser;

/// Development tasks.
#[derive(Parser)]
#[command(bin_name = "cargo xtask")]
enum Task {
    /// Measure our speaker beside other daemons (needs root)
    Bench(bench::Args),
    /// Run every check that a change must pass (needs root)
    Ci(ci::Args),
    /// Show that what each release offered still works (needs root)
    Compat(compat::Args),
    /// Read real files beside bgpdump and tshark, and carry a real table to BIRD (needs root)
    Corpus(corpus::Args),
    /// Feed coverage-guided random input to the parsers and the speaker
    Fuzz(fuzz::Args),
    /// Peer with BIRD, FRR, GoBGP and ExaBGP in network namespaces (needs root)
    Interop(interop::Args),
    /// Hold next-hop resolution and kernel routes to the kernel's own answers (needs root)
    Kernel(kernel::Args),
    /// Compare the route server example with what ARouteServer makes of BIRD (needs root)
    RouteServer(route_server::Args),
    /// Run seeded simulations under every checker
    Sim(sim::Args),
    /// Package and install the crates, and use them outside the checkout (needs root)
    Package,
    /// Strain the speaker over real sockets, at full size (needs root)
    Soak(soak::Args),
}

fn main() -> ExitCode {
    let result = match Task::parse() {
        Task::Bench(args) => bench::run(&args),
        Task::Ci(args) => ci::run(&args),
        Task::Compat(args) => compat::run(&args),
        Task::Corpus(args) => corpus::run(&args),
        Task::Fuzz(args) => fuzz::run(&args),
        Task::Interop(args) => interop::run(&args),
        Task::Kernel(args) => kernel::run(&args),
        Task::RouteServer(args) => route_server::run(&args),
        Task::Sim(args) => sim::run(&args),
        Task::Package => package::run(),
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
