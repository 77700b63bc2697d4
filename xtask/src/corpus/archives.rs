//! MRT files: `bgp decode --format bgpdump` must print what `bgpdump -m` prints.

use std::fs;
use std::path::Path;
use std::process::Command;
use std::time::Instant;

use anyhow::{Context, Result, bail};
use serde_json::Value;

use super::{decode, deliberate};
use crate::lab::{output, require};

/// Below this many lines, a time says more about starting a process than about decoding.
const LINES_WORTH_TIMING: usize = 100_000;

/// Returns a summary, and the number of announcements in the file.
pub(super) fn compare(file: &Path) -> Result<(String, usize)> {
    let start = Instant::now();
    let ours = decode(file, "bgpdump")?;
    let our_time = start.elapsed();
    let theirs = bgpdump(file)?;
    let their_time = start.elapsed() - our_time;

    let lines = ours.lines().count();
    let mut summary = format!("{lines} lines");
    if lines >= LINES_WORTH_TIMING {
        let ratio = their_time.as_secs_f64() / our_time.as_secs_f64();
        summary += &format!(" in {our_time:.2?}, {ratio:.1} times as fast as bgpdump");
    }
    if ours != theirs {
        let relabeled = tempfile::NamedTempFile::new()?;
        fs::write(&relabeled, with_add_path_subtypes(file)?)?;
        if ours != bgpdump(relabeled.path())? {
            let pairs = ours.lines().chain(["(the end)"]).zip(theirs.lines().chain(["(the end)"]));
            let (ours, theirs) = { pairs }.find(|(a, b)| a != b).unwrap_or_default();
            bail!("we print\n{ours}\nwhere bgpdump prints\n{theirs}");
        }
        summary += &deliberate(
            "path identifiers are logged under a subtype without them, and bgpdump reads them as \
             prefixes; with the subtypes of RFC 8050 put in, it prints our lines",
        );
    }
    Ok((summary, ours.lines().filter(|line| line.contains("|A|")).count()))
}

pub(super) fn bgpdump(file: &Path) -> Result<String> {
    output(Command::new(require("bgpdump", "bgpdump")?).args(["-q", "-m"]).arg(file))
}

/// The bytes of an uncompressed file, with the right subtype on each record in which we found
/// path identifiers.
fn with_add_path_subtypes(file: &Path) -> Result<Vec<u8>> {
    const SUBTYPE_AT: usize = 7;
    let mut bytes = fs::read(file)?;
    for line in decode(file, "json")?.lines().filter(|line| line.contains(r#""add-path"]"#)) {
        let offset =
            serde_json::from_str::<Value>(line)?["offset"].as_u64().context("no offset")?;
        match bytes.get_mut(offset as usize + SUBTYPE_AT) {
            Some(subtype @ 1) => *subtype = 8,
            Some(subtype @ 4) => *subtype = 9,
            _ => {}
        }
    }
    Ok(bytes)
}
