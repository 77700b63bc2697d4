//! Refusing a configuration that does not fit under `ulimit -v` or `ulimit -d`.
//!
//! An allocation that fails ends the process, and at a reload every session with it. So where the
//! process has such a limit, a reader first asks whether there is room for what it is about to build.

use std::hint::black_box;

use nix::sys::resource::{RLIM_INFINITY, Resource, getrlimit};

/// What must stay free for the small allocations between two questions. Under a small limit it is
/// a quarter of that, or no configuration would load.
const HEADROOM: u64 = 40 << 20;

/// Up to this many bytes, nobody need ask.
pub(super) const SMALL: usize = 1 << 20;

/// How many small things, of a few kilobytes at most, are built between two questions.
const STEPS: usize = 1024;

/// Fails, with the cause and the cure, unless `bytes` more can be had.
pub(super) fn ensure(bytes: usize) -> Result<(), String> {
    let mut trial = Vec::<u8>::new();
    let fits = limit().is_none_or(|limit| {
        let headroom = HEADROOM.min(limit / 4) as usize;
        trial.try_reserve_exact(bytes.saturating_add(headroom)).is_ok()
    });
    // The compiler would otherwise leave out an allocation that nothing uses.
    black_box(&trial);
    if fits { Ok(()) } else { Err(exhausted()) }
}

/// [`ensure`] for the thing of this number in a long row of small ones.
pub(super) fn step(number: usize) -> Result<(), String> {
    if number % STEPS == STEPS - 1 { ensure(0) } else { Ok(()) }
}

pub(super) fn exhausted() -> String {
    let room = limit().map_or("the memory that is free".to_owned(), |bytes| {
        format!("this process's limit of {} MiB of memory", bytes >> 20)
    });
    format!(
        "the configuration does not fit in {room}; allow it more (`ulimit -v`, or LimitAS= in a \
         systemd unit), or shorten its lists"
    )
}

fn limit() -> Option<u64> {
    let limits = [Resource::RLIMIT_AS, Resource::RLIMIT_DATA].map(getrlimit);
    limits.into_iter().flatten().map(|(soft, _)| soft).filter(|&soft| soft != RLIM_INFINITY).min()
}
