//! Waiting for a condition, always with a deadline.

use std::thread::sleep;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};

/// How long anything may take that normally takes a second or two, on a busy machine.
pub(crate) const PATIENCE: Duration = Duration::from_secs(40);

const LONGEST_PAUSE: Duration = Duration::from_millis(400);

/// [`wait_for`] with the usual [`PATIENCE`].
pub(crate) fn wait<T>(what: &str, check: impl FnMut() -> Result<T>) -> Result<T> {
    wait_for(PATIENCE, what, check)
}

/// Repeats `check` until it succeeds. After `limit`, its last error is the result.
pub(crate) fn wait_for<T>(
    limit: Duration,
    what: &str,
    mut check: impl FnMut() -> Result<T>,
) -> Result<T> {
    let start = Instant::now();
    let mut pause = Duration::from_millis(20);
    loop {
        match check() {
            Err(_) if start.elapsed() < limit => sleep(pause),
            result => return result.with_context(|| format!("waited {limit:?} for {what}")),
        }
        pause = LONGEST_PAUSE.min(pause * 2);
    }
}

/// Demands that `check` succeeds throughout `period`: the way to show that nothing happens.
pub(crate) fn holds_for(period: Duration, mut check: impl FnMut() -> Result<()>) -> Result<()> {
    let start = Instant::now();
    while start.elapsed() < period {
        check()?;
        sleep(LONGEST_PAUSE);
    }
    check()
}
