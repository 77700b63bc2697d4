//! How a command ends: 0 is success, 1 a failure and 2 a wrong call.
//!
//! Commands return `anyhow::Result<()>`. An error is printed once, here, with its causes.

use std::io::Write;
use std::process::ExitCode;

use crate::output;

/// The arguments make no sense, in a way that their parser could not see.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub(crate) struct WrongCall(pub(crate) String);

/// A failure that the command has explained already.
#[derive(Debug, thiserror::Error)]
#[error("the command failed")]
pub(crate) struct Reported;

/// Prints a command's error, and picks the exit status.
pub(crate) fn status(result: anyhow::Result<()>) -> ExitCode {
    let Err(error) = result else { return ExitCode::SUCCESS };
    if output::reader_left() && !error.is::<Reported>() {
        return ExitCode::SUCCESS;
    }
    explain(&error);
    ExitCode::from(if error.is::<WrongCall>() { 2 } else { 1 })
}

/// Joins the outcome of a command's work with that of printing about it. A closed pipe excuses
/// only the printing, so that a script never takes failed work for a success.
pub(crate) fn conclude(
    work: anyhow::Result<()>,
    printed: anyhow::Result<()>,
) -> anyhow::Result<()> {
    let Err(error) = work else { return printed };
    explain(&error);
    Err(Reported.into())
}

/// Prints a remark on standard error. Unlike `eprintln!`, it survives a closed pipe.
pub(crate) fn note(text: impl AsRef<str>) {
    let mut stderr = std::io::stderr().lock();
    for line in text.as_ref().lines() {
        let _ = writeln!(stderr, "{}", output::plain(line));
    }
}

fn explain(error: &anyhow::Error) {
    if !error.is::<Reported>() {
        let text = format!("{error:#}");
        // A configuration error is a rendered excerpt that brings its own label.
        note(text.strip_prefix("error: ").map_or(format!("error: {text}"), |_| text.clone()));
    }
}
