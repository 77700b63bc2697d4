//! The thread that keeps a speaker's files of RPKI records in force, and the answer to `rpki`.

use std::sync::Arc;
use std::thread::{self, JoinHandle};

use anyhow::{Context, Result, bail};

use super::record_files::LOOK_INTERVAL;
use super::service::Service;
use super::stream::Writer;
use super::threads::spawn;
use crate::config::RecordFile;
use crate::control::{Reply, RpkiQuery};
use crate::output::json_line;
use crate::view::{RpkiJson, VerdictJson};

const NO_RPKI: &str = "the speaker validates nothing; add [rpki] to its configuration";

/// Gives the speaker the files that were read at the start, and then follows them. While there
/// are none the thread sleeps, until a reload unparks it.
pub(super) fn follow_files(
    service: Arc<Service>,
    first: Vec<RecordFile>,
) -> Result<JoinHandle<()>> {
    spawn("rpki-files", move || {
        let Service { handle, log, record_files, .. } = &*service;
        let mut applied = record_files.begin(first).apply(handle, log);
        service.file_follower.get_or_init(thread::current);
        // It fails only when the speaker has stopped.
        while applied.is_ok() {
            if record_files.is_empty() {
                thread::park()
            } else {
                thread::sleep(LOOK_INTERVAL)
            }
            applied = record_files.read_changed().apply(handle, log);
        }
    })
}

pub(super) fn answer(service: &Service, query: RpkiQuery, out: &mut Writer<'_>) -> Result<Reply> {
    if query.prefix.is_none() && query.asn.is_none() {
        let files = service.record_files.states();
        let status = service.handle.inspect(move |it, now| RpkiJson::new(it, &files, now))?;
        json_line(out, &status.context(NO_RPKI)?)?;
    } else {
        let RpkiQuery { prefix, asn } = query;
        let Some(verdict) =
            service.handle.inspect(move |it, _| VerdictJson::new(it, prefix, asn))?
        else {
            bail!(NO_RPKI)
        };
        json_line(out, &verdict)?;
    }
    Ok(Reply::success())
}
