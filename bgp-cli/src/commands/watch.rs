//! `bgp watch`.

use std::io::{self, Write};
use std::os::fd::AsFd;
use std::{process, thread};

use anyhow::Result;
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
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
        let mut client = self.target.connect()?;
        thread::spawn(leave_with_reader);
        let mut out = Output::new();
        client.list(&Request::Watch(self.watch), |line, more| {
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

/// Ends the process when standard output's reader goes. Only a write would tell of that otherwise,
/// and the next event may be days away.
fn leave_with_reader() {
    let stdout = io::stdout();
    // Errors and hang-ups are reported without being asked for.
    let mut watched = [PollFd::new(stdout.as_fd(), PollFlags::empty())];
    let gone = PollFlags::POLLERR | PollFlags::POLLHUP;
    if poll(&mut watched, PollTimeout::NONE).is_ok()
        && watched[0].revents().is_some_and(|events| events.intersects(gone))
    {
        process::exit(0);
    }
}
