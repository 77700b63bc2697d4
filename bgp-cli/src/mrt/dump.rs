//! The file side of `bgp dump`: routes in, TABLE_DUMP_V2 out.

use std::collections::HashMap;
use std::fs::File;
use std::io::{self, Write};
use std::net::Ipv4Addr;
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use anyhow::{Context, Result};
use bgp_wire::mrt::{Peer, PeerIndex, TableRoute, TableWriter, WriteError};
use tempfile::TempPath;

use crate::output::Output;

const FLUSH_LEN: usize = 256 * 1024;

/// A dump in the making. An existing file is replaced only by [`Dump::finish`], and whole.
pub(crate) struct Dump {
    path: PathBuf,
    sink: Sink,
    /// Where the bytes go until then, unless `path` is a pipe or a device.
    draft: Option<(TempPath, PathBuf)>,
    writer: TableWriter,
    pending: Vec<u8>,
    index: PeerIndex,
    positions: HashMap<Peer, u16>,
}

enum Sink {
    Stdout(Output),
    Plain(File),
    Gzip(flate2::write::GzEncoder<File>),
    Bzip2(bzip2::write::BzEncoder<File>),
}

impl Dump {
    /// Starts a dump to `path`: `-` is standard output, and `.gz` or `.bz2` compresses.
    ///
    /// `peers` are those that are known now. A route from another writes the index again.
    pub(crate) fn create(path: &Path, collector: Ipv4Addr, peers: Vec<Peer>) -> Result<Self> {
        let (sink, draft) =
            open(path).with_context(|| format!("cannot write {}", path.display()))?;
        let now = SystemTime::UNIX_EPOCH.elapsed().map_or(0, |since| since.as_secs() as u32);
        let mut dump = Self {
            path: path.to_owned(),
            sink,
            draft,
            writer: TableWriter::new(now),
            pending: Vec::new(),
            positions: peers.iter().copied().zip(0..=u16::MAX).collect(),
            index: PeerIndex::new(collector, peers),
        };
        dump.writer.peer_index(&dump.index, &mut dump.pending)?;
        Ok(dump)
    }

    /// The number that a [`TableRoute`] from `peer` has in its `peer` field.
    pub(crate) fn position(&mut self, peer: Peer) -> Result<u16, WriteError> {
        if let Some(&position) = self.positions.get(&peer) {
            return Ok(position);
        }
        let position = self.index.peers.len() as u16;
        self.index.peers.push(peer);
        self.writer.peer_index(&self.index, &mut self.pending)?;
        self.positions.insert(peer, position);
        Ok(position)
    }

    /// Adds a route. Give the paths to one destination one after the other.
    pub(crate) fn push(&mut self, route: &TableRoute<'_>) -> Result<()> {
        let pushed = self.writer.push(route, &mut self.pending);
        pushed.with_context(|| format!("cannot dump {}", route.nlri))?;
        if self.pending.len() >= FLUSH_LEN {
            let written = self.sink.writer().write_all(&self.pending);
            written.with_context(|| format!("cannot write {}", self.path.display()))?;
            self.pending.clear();
        }
        Ok(())
    }

    /// Completes the dump and puts it in place.
    pub(crate) fn finish(mut self) -> Result<()> {
        self.writer.finish(&mut self.pending);
        let complete = || {
            self.sink.writer().write_all(&self.pending)?;
            let file = match self.sink {
                Sink::Stdout(mut output) => return output.flush(),
                Sink::Plain(file) => file,
                Sink::Gzip(encoder) => encoder.finish()?,
                Sink::Bzip2(encoder) => encoder.finish()?,
            };
            if let Some((draft, target)) = self.draft {
                file.sync_all()?;
                draft.persist(target)?;
            }
            Ok(())
        };
        complete().with_context(|| format!("cannot write {}", self.path.display()))
    }
}

impl Sink {
    fn writer(&mut self) -> &mut dyn Write {
        match self {
            Self::Stdout(output) => output,
            Self::Plain(file) => file,
            Self::Gzip(encoder) => encoder,
            Self::Bzip2(encoder) => encoder,
        }
    }
}

fn open(path: &Path) -> io::Result<(Sink, Option<(TempPath, PathBuf)>)> {
    if path == "-" {
        return Ok((Sink::Stdout(Output::new()), None));
    }
    let existing = path.metadata().ok();
    let (file, draft) = if existing.as_ref().is_some_and(|existing| !existing.is_file()) {
        (File::create(path)?, None)
    } else {
        // Through a symbolic link, it is the file behind it that is replaced.
        let target = path.canonicalize().or_else(|_| std::path::absolute(path))?;
        let directory = target.parent().unwrap_or(&target);
        let draft = tempfile::Builder::new().make_in(directory, |path| File::create_new(path))?;
        let (file, draft) = draft.into_parts();
        if let Some(existing) = existing {
            file.set_permissions(existing.permissions())?;
        }
        (file, Some((draft, target)))
    };
    let sink = match path.extension().and_then(|extension| extension.to_str()) {
        Some("gz") => Sink::Gzip(flate2::write::GzEncoder::new(file, Default::default())),
        Some("bz2") => Sink::Bzip2(bzip2::write::BzEncoder::new(file, Default::default())),
        _ => Sink::Plain(file),
    };
    Ok((sink, draft))
}
