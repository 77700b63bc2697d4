//! The `bgp` command: a lightweight BGP-4 speaker, simulator and decoder.
//!
//! This crate is a program. To build on the speaker, use `bgp-rib` or `bgp-io-mio`.

mod commands;
mod config;
mod control;
mod decode;
mod exit;
#[cfg(feature = "fuzzing")]
#[doc(hidden)]
pub mod fuzzing;
mod manual;
mod mrt;
mod output;
mod run;
mod view;

use std::process::ExitCode;

use clap::Parser;

/// A lightweight BGP-4 speaker, simulator and decoder
#[derive(Parser)]
#[command(name = "bgp", version, after_help = "Example:\n  bgp run bgp.toml")]
struct Cli {
    #[command(subcommand)]
    command: Command,
    /// Lets `--socket` come before the command too; the parser hands it down.
    #[arg(long, global = true, hide = true)]
    socket: Option<std::path::PathBuf>,
    /// Likewise `--json`, which a script may then give to every command.
    #[arg(long, global = true, hide = true)]
    json: bool,
}

#[derive(clap::Subcommand)]
enum Command {
    Run(run::Args),
    Show(commands::show::Args),
    Announce(commands::announce::Announce),
    Withdraw(commands::announce::Withdraw),
    Load(commands::load::Args),
    Dump(commands::dump::Args),
    Watch(commands::watch::Args),
    #[command(flatten)]
    Order(commands::manage::Order),
    Decode(decode::Decode),
    Replay(commands::replay::Args),
    Check(commands::check::Check),
    Sim(commands::sim::Simulate),
    Completions(manual::Completions),
    Man(manual::Man),
}

/// Runs the command that the process's arguments name.
pub fn main() -> ExitCode {
    exit::status(match Cli::parse().command {
        Command::Run(args) => args.run(),
        Command::Show(args) => args.run(),
        Command::Announce(args) => args.run(),
        Command::Withdraw(args) => args.run(),
        Command::Load(args) => args.run(),
        Command::Dump(args) => args.run(),
        Command::Watch(args) => args.run(),
        Command::Order(args) => args.run(),
        Command::Decode(args) => args.run(),
        Command::Replay(args) => args.run(),
        Command::Check(args) => args.run(),
        Command::Sim(args) => args.run(),
        Command::Completions(args) => args.run(),
        Command::Man(args) => args.run(),
    })
}

#[cfg(test)]
mod tests {
    use clap::CommandFactory;

    #[test]
    fn every_command_has_an_example_in_its_help() {
        super::Cli::command().debug_assert();
        let mut commands = vec![super::Cli::command()];
        while let Some(command) = commands.pop() {
            let help = command.get_after_help().map(ToString::to_string).unwrap_or_default();
            assert!(help.contains("Example") && help.contains("bgp "), "{}", command.get_name());
            commands.extend(command.get_subcommands().cloned());
        }
    }
}
