//! The `bgp` command: a lightweight BGP-4 speaker, simulator and decoder.
//!
//! This crate is a program. To build on the speaker, use `bgp-rib` or `bgp-io-mio`.

mod commands;
pub mod config;
mod decode;
mod exit;
mod manual;
mod mrt;
mod output;

use std::process::ExitCode;

use clap::Parser;

/// A lightweight BGP-4 speaker, simulator and decoder
#[derive(Parser)]
#[command(name = "bgp", version, after_help = "Example:\n  bgp run bgp.toml")]
enum Command {
    Decode(decode::Decode),
    Check(commands::check::Check),
    Completions(manual::Completions),
    Man(manual::Man),
}

/// Runs the command that the process's arguments name.
pub fn main() -> ExitCode {
    exit::status(match Command::parse() {
        Command::Decode(args) => args.run(),
        Command::Check(args) => args.run(),
        Command::Completions(args) => args.run(),
        Command::Man(args) => args.run(),
    })
}
