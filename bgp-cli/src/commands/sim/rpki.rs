//! RPKI in a simulation of files: the records come from `files`, and no cache is dialled.

use std::time::Duration;

use anyhow::Result;
use bgp_rib::sim::{NodeId, Sim};

use crate::config::Loaded;
use crate::exit::note;

/// What a real cache would say is unknown here, so the speaker must not wait for it either.
pub(super) fn drop_caches(file: &mut Loaded) {
    let Some(rpki) = file.config.rpki.as_mut().filter(|rpki| !rpki.caches.is_empty()) else {
        return;
    };
    rpki.caches.clear();
    if file.rpki_files.is_empty() {
        rpki.startup_wait = Duration::ZERO;
    }
    note(format!(
        "note: {} reaches no RPKI cache here; an export in [rpki] files can stand in for it",
        file.name
    ));
}

/// Gives a speaker that has just started the records of its files.
pub(super) fn supply(sim: &mut Sim, node: NodeId, file: &Loaded) -> Result<()> {
    for records in file.read_rpki_files()? {
        sim.command(node, records.into_command())?;
    }
    Ok(())
}
