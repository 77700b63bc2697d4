//! A file or standard input as a stream of bytes, decompressed if its content says so.
//!
//! A thread reads and decompresses ahead, by at most a megabyte.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;
use std::sync::mpsc::{Receiver, SyncSender, sync_channel};

use anyhow::{Context, Result, anyhow, bail};
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

const CHUNK_LEN: usize = 128 * 1024;
const CHUNKS_AHEAD: usize = 8;
/// Enough to tell the compressed formats apart.
const MAGIC_LEN: u64 = 10;

/// A window on the stream. A failure to read ends the stream, and [`Input::end`] reports it.
pub(crate) struct Input {
    name: String,
    chunks: Receiver<io::Result<Vec<u8>>>,
    window: Vec<u8>,
    /// Where the unread part of the window begins, and its offset in the stream.
    position: usize,
    offset: u64,
    failure: Option<io::Error>,
    is_compressed: bool,
    progress: ProgressBar,
}

impl Input {
    /// Opens `path`, which is `-` for standard input.
    pub(crate) fn open(path: &Path) -> Result<Self> {
        Self::open_with(path, ProgressBar::hidden())
    }

    /// Like `open`, with a progress bar if standard error is a terminal.
    pub(crate) fn open_with_progress(path: &Path) -> Result<Self> {
        let len = path.metadata().ok().filter(|file| file.is_file()).map(|file| file.len());
        let (bar, template) = match len {
            Some(len) => (ProgressBar::new(len), "reading {wide_bar} {bytes}/{total_bytes} {eta}"),
            None => (ProgressBar::new_spinner(), "reading {spinner} {bytes}"),
        };
        let style = ProgressStyle::with_template(template)?;
        Self::open_with(path, bar.with_style(style).with_finish(ProgressFinish::AndClear))
    }

    /// Reads `source`, which messages call `name`.
    pub(crate) fn from_reader(name: &str, mut source: impl Read + Send + 'static) -> Result<Self> {
        let mut magic = Vec::new();
        let peeked = source.by_ref().take(MAGIC_LEN).read_to_end(&mut magic);
        peeked.with_context(|| format!("cannot read {name}"))?;
        let source = io::Cursor::new(magic.clone()).chain(source);
        let (source, is_compressed): (Box<dyn Read + Send>, _) = match magic[..] {
            [0x1f, 0x8b, 8, ..] => (Box::new(flate2::read::MultiGzDecoder::new(source)), true),
            // "BZh1" alone is also an MRT timestamp of April 2005, so the block's mark counts too.
            [b'B', b'Z', b'h', b'1'..=b'9', 0x31 | 0x17, 0x41 | 0x72, ..] => {
                (Box::new(super::bzip::Reader::new(source)), true)
            }
            [0xfd, b'7', b'z', b'X', b'Z', ..] => bail!(unsupported(name, "xz", "xzcat")),
            [0x28, 0xb5, 0x2f, 0xfd, ..] => bail!(unsupported(name, "zstd", "zstdcat")),
            _ => (Box::new(source), false),
        };
        let (sender, chunks) = sync_channel(CHUNKS_AHEAD);
        let reader = std::thread::Builder::new().spawn(move || read_ahead(source, &sender));
        reader.context("cannot start a thread for reading")?;
        Ok(Self {
            name: name.to_owned(),
            chunks,
            window: Vec::new(),
            position: 0,
            offset: 0,
            failure: None,
            is_compressed,
            progress: ProgressBar::hidden(),
        })
    }

    /// What messages call this input.
    pub(crate) fn name(&self) -> &str {
        &self.name
    }

    /// The offset of the first unread byte, after decompression.
    pub(crate) fn offset(&self) -> u64 {
        self.offset
    }

    /// Whether `peek(len)` would answer without waiting.
    pub(crate) fn has(&self, len: usize) -> bool {
        self.window.len() - self.position >= len
    }

    /// Whether reading has ended in an error, which [`Input::end`] gives.
    pub(crate) fn has_failed(&self) -> bool {
        self.failure.is_some()
    }

    /// The unread bytes: at least `len`, unless the stream ends first.
    #[inline]
    pub(crate) fn peek(&mut self, len: usize) -> &[u8] {
        if !self.has(len) {
            self.fill(len);
        }
        &self.window[self.position..]
    }

    /// Takes `len` bytes, or nothing if the stream ends first.
    #[inline]
    pub(crate) fn take(&mut self, len: usize) -> Option<&[u8]> {
        self.peek(len).get(..len)?;
        self.position += len;
        self.offset += len as u64;
        Some(&self.window[self.position - len..self.position])
    }

    /// Says why no more whole `unit`s ("record") could be taken, unless the stream simply ended.
    pub(crate) fn end(&mut self, unit: &str) -> Result<()> {
        let left = self.peek(1).len();
        let place = self.place();
        let cause = match self.failure.take() {
            Some(error) if error.kind() == io::ErrorKind::UnexpectedEof => {
                "the compressed stream is cut short".to_owned()
            }
            Some(error) => error.to_string(),
            None if left > 0 => format!("the input is cut short, {left} bytes into a {unit}"),
            None => return Ok(()),
        };
        Err(anyhow!("{place}: {cause}; any whole {unit} before that was read"))
    }

    /// The name and the offset, to begin a message with.
    pub(crate) fn place(&self) -> String {
        let remark = if self.is_compressed { " of the decompressed data" } else { "" };
        format!("{}, offset {}{remark}", self.name, self.offset)
    }

    fn open_with(path: &Path, progress: ProgressBar) -> Result<Self> {
        let mut input = if path == Path::new("-") {
            Self::from_reader("standard input", progress.wrap_read(io::stdin()))?
        } else {
            let name = path.display().to_string();
            let file = File::open(path).with_context(|| format!("cannot open {name}"))?;
            Self::from_reader(&name, progress.wrap_read(file))?
        };
        input.progress = progress;
        Ok(input)
    }

    fn fill(&mut self, len: usize) {
        self.window.drain(..self.position);
        self.position = 0;
        while self.window.len() < len {
            match self.chunks.recv() {
                Ok(Ok(chunk)) => self.window.extend_from_slice(&chunk),
                Ok(Err(error)) => self.failure = Some(error),
                Err(_) => return,
            }
        }
    }
}

impl Drop for Input {
    fn drop(&mut self) {
        self.progress.finish_and_clear();
    }
}

fn unsupported(name: &str, format: &str, tool: &str) -> String {
    format!("{name} is compressed with {format}, not gzip or bzip2; pipe it through {tool}")
}

/// Sends chunks until the source ends or fails, or nobody listens.
fn read_ahead(mut source: impl Read, sender: &SyncSender<io::Result<Vec<u8>>>) {
    let mut buffer = vec![0; CHUNK_LEN];
    loop {
        let chunk = match source.read(&mut buffer) {
            Ok(0) => return,
            Err(error) if error.kind() == io::ErrorKind::Interrupted => continue,
            read => read.map(|len| buffer[..len].to_vec()),
        };
        let has_failed = chunk.is_err();
        if sender.send(chunk).is_err() || has_failed {
            return;
        }
    }
}
