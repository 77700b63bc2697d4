//! Shell completions and manual pages, made from the command definitions.

use std::io::Write;
use std::path::PathBuf;

use anyhow::{Context, Result};
use clap::CommandFactory;

use crate::Cli;
use crate::output::Output;

/// Print a completion script for a shell
#[derive(clap::Args)]
#[command(after_help = "Example:\n  bgp completions bash > /etc/bash_completion.d/bgp")]
pub(crate) struct Completions {
    /// The shell
    #[arg(ignore_case = true)]
    shell: clap_complete::Shell,
}

/// Print the manual page, or write one for each command
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  bgp man | man -l -\n  bgp man /usr/local/share/man/man1")]
pub(crate) struct Man {
    /// Write bgp.1, bgp-run.1 and so on into this directory
    directory: Option<PathBuf>,
}

impl Completions {
    pub(crate) fn run(self) -> Result<()> {
        // The generator panics on a write error, so it never sees the pipe.
        let mut script = Vec::new();
        clap_complete::generate(self.shell, &mut Cli::command(), "bgp", &mut script);
        let mut output = Output::new();
        output.write_all(&script)?;
        Ok(output.flush()?)
    }
}

impl Man {
    pub(crate) fn run(self) -> Result<()> {
        if let Some(directory) = self.directory {
            return std::fs::create_dir_all(&directory)
                .and_then(|()| clap_mangen::generate_to(Cli::command(), &directory))
                .with_context(|| format!("cannot write the pages into {}", directory.display()));
        }
        let mut output = Output::new();
        clap_mangen::Man::new(Cli::command()).render(&mut output)?;
        Ok(output.flush()?)
    }
}
