//! The signals that a daemon obeys.

use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM, SIGUSR2, SIGXFSZ};

use crate::Error;

/// Catches the process's signals. Iterating waits for the next one, so give it a thread.
///
/// It also disarms `SIGXFSZ`: a limit on file sizes ends a recording, and not the process.
#[derive(Debug)]
pub struct Signals(signal_hook::iterator::Signals);

/// What a signal asks for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Signal {
    /// `SIGTERM` or `SIGINT`: send Cease and exit.
    Shutdown,
    /// `SIGUSR2`: exit without Cease, for a restart.
    StopForRestart,
    /// `SIGHUP`: read the configuration again.
    Reload,
}

impl Signals {
    /// Installs the handlers, for the rest of the process's life.
    pub fn new() -> Result<Self, Error> {
        let signals =
            signal_hook::iterator::Signals::new([SIGTERM, SIGINT, SIGUSR2, SIGHUP, SIGXFSZ]);
        signals.map(Self).map_err(Error::system("catch signals"))
    }
}

impl Iterator for Signals {
    type Item = Signal;

    fn next(&mut self) -> Option<Signal> {
        self.0.forever().find_map(|number| match number {
            SIGTERM | SIGINT => Some(Signal::Shutdown),
            SIGUSR2 => Some(Signal::StopForRestart),
            SIGHUP => Some(Signal::Reload),
            _ => None,
        })
    }
}
