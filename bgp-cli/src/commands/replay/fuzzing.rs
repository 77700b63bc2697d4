//! `bgp replay` on bytes in memory.

use anyhow::{Result, anyhow};
use bgp_io_mio::trace::Replay;
use bgp_rib::RouteQuery;

use super::Args;
use crate::output::{Format, Output};

/// Prints the transcript, and the tables as they are where it ends.
pub(crate) fn replay(trace: &[u8], json: bool, mut out: Output) -> Result<()> {
    let (path, query) = Default::default();
    let command = Args { trace: path, at: None, quiet: false, format: Format { json }, query };
    let mut replay = Replay::open(trace)?.past_differences();
    super::timestamp(replay.started());
    let mut difference = None;
    let played = command.play(&mut replay, &mut difference, &mut out)?;
    command.print_tables(&replay, &RouteQuery::default(), &mut out)?;
    played?;
    difference.map_or(Ok(()), |difference| Err(anyhow!(difference)))
}
