//! `bgp replay` on bytes in memory.

use anyhow::Result;
use bgp_io_mio::trace::Replay;
use bgp_rib::RouteQuery;

use super::Args;
use crate::output::{Format, Output};

/// Prints the transcript, and the tables as they are where it ends.
pub(crate) fn replay(trace: &[u8], json: bool, mut out: Output) -> Result<()> {
    let (path, query) = Default::default();
    let command = Args { trace: path, at: None, quiet: false, format: Format { json }, query };
    let mut replay = Replay::open(trace)?;
    super::timestamp(replay.started());
    let played = command.play(&mut replay, &mut out)?;
    command.print_tables(&replay, &RouteQuery::default(), &mut out)?;
    Ok(played?)
}
