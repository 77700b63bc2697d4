//! What a process uses of the machine, by its id.

use std::fs;
use std::time::Duration;

use anyhow::{Context, Result};
use nix::sys::resource::{Resource, getrlimit, setrlimit};
use nix::time::{ClockId, clock_getcpuclockid};
use nix::unistd::Pid;

/// User and system time so far, of all its threads.
pub(crate) fn cpu_time(id: u32) -> Result<Duration> {
    let time = clock_getcpuclockid(Pid::from_raw(id.cast_signed())).and_then(ClockId::now);
    Ok(time.with_context(|| format!("process {id} has ended"))?.into())
}

/// Its resident memory in bytes.
pub(crate) fn memory(id: u32) -> Result<u64> {
    status(id, "VmRSS:")
}

/// The most that its resident memory has been, in bytes.
pub(crate) fn peak_memory(id: u32) -> Result<u64> {
    status(id, "VmHWM:")
}

/// Lets this process, and those that it starts, hold the sockets of thousands of peers.
pub(crate) fn allow_many_descriptors() -> Result<()> {
    let (_, most) = getrlimit(Resource::RLIMIT_NOFILE)?;
    Ok(setrlimit(Resource::RLIMIT_NOFILE, most.min(16_384), most)?)
}

fn status(id: u32, key: &str) -> Result<u64> {
    let status = fs::read_to_string(format!("/proc/{id}/status")).unwrap_or_default();
    let kib = status.split_once(key).and_then(|(_, rest)| rest.split_whitespace().next());
    Ok(kib.with_context(|| format!("process {id} has ended"))?.parse::<u64>()? * 1024)
}
