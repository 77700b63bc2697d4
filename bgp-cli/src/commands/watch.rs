//! `bgp watch`.

use std::io::Write;

use anyhow::Result;
use serde::Deserialize;

use crate::control::{Request, Target, Watch, parse};
use crate::output::{Format, Output, plain};

/// Stream session events and changes of best routes
#[derive(clap::Args)]
#[command(after_help = "Example:\n  bgp watch --snapshot --family ipv4-unicast --json")]
pub(crate) struct Args {
    #[command(flatten)]
    watch: Watch,
    #[command(flatten)]
    format: Format,
    #[command(flatten)]
    target: Target,
}

#[derive(Deserialize)]
struct Line {
    time: String,
    message: String,
}

impl Args {
    pub(crate) fn run(self) -> Result<()> {
        let mut out = Output::new();
        self.target.connect()?.list(&Request::Watch(self.watch), |line, more| {
            if self.format.json {
                out.write_all(line)?;
            } else {
                let Line { time, message } = parse(line)?;
                writeln!(out, "{time} {}", plain(&message))?;
            }
            Ok(if more { Ok(()) } else { out.flush() }?)
        })?;
        Ok(out.flush()?)
    }
}
