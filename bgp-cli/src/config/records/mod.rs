//! Files of RPKI records, as validators export them. The format is known by the content.
//!
//! A file is taken whole or not at all, since a missing record can make a valid route invalid. The
//! exception is a rare entry that is no possible record, as dn42's exports have: it could match no
//! route, and must not hold back all the others.

mod bird;
mod content;
mod csv;
mod json;
#[cfg(test)]
mod tests;

use std::fs::{self, File};
use std::io::{self, BufReader, Read};
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use bgp_rib::{Command, MAX_ASPAS, MAX_PROVIDERS, MAX_VRPS, RecordSource, RecordUpdate, Records};

use self::content::{Content, FORMATS, Fault};
pub(super) use self::content::{aspa, payload};
pub(super) use self::json::{Checked, Entry, json_cause};
use super::encoding::utf8_reader;
use super::error::LoadError;

/// The most bytes of a file, after decompression. JSON streams, and other formats are read whole.
const MAX_JSON_LEN: u64 = 1 << 30;
const MAX_TEXT_LEN: u64 = 256 << 20;
/// How much of a file is looked at for its first character.
const HEAD_LEN: u64 = 4096;
/// A file needs this many good entries for each one that is skipped.
const GOOD_FOR_EACH_SKIPPED: usize = 100;

/// A file of records that has been read.
#[derive(Debug)]
pub(crate) struct RecordFile {
    pub(crate) path: PathBuf,
    /// The file as it was when it was read.
    pub(crate) stamp: Stamp,
    pub(crate) content: Content,
}

/// What changes when a file is written, replaced or made readable.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Stamp {
    pub(crate) modified: SystemTime,
    len: u64,
    /// The inode, and the time of its last change.
    inode: (u64, i64, i64),
}

impl Stamp {
    /// `None` for a file that is not there.
    pub(crate) fn of(path: &Path) -> Option<Self> {
        use std::os::unix::fs::MetadataExt;

        let file = fs::metadata(path).ok()?;
        let inode = (file.ino(), file.ctime(), file.ctime_nsec());
        Some(Self { modified: file.modified().ok()?, len: file.len(), inode })
    }
}

impl RecordFile {
    pub(crate) fn read(path: &Path) -> Result<Self, LoadError> {
        let refuse = |(line, cause)| LoadError::without_excerpt(path, line, cause);
        let before = Stamp::of(path);
        let content = open(path).map_err(unreadable).and_then(parse).map_err(refuse)?;
        match before.filter(|_| before == Stamp::of(path)) {
            Some(stamp) => Ok(Self { path: path.to_owned(), stamp, content }),
            None => Err(refuse((None, "the file changed while it was read; try again".into()))),
        }
    }

    /// What the speaker calls the file at this path.
    pub(crate) fn source(path: &Path) -> RecordSource {
        RecordSource::File(path.to_string_lossy().into_owned())
    }

    /// What gives a speaker these records, in place of the file's earlier ones.
    pub(crate) fn into_command(self) -> Command {
        Command::update_records(
            Self::source(&self.path),
            RecordUpdate::Replace(self.content.records),
        )
    }

    /// What is allowed but probably not meant.
    pub(crate) fn doubts(&self) -> Vec<String> {
        let now = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_secs();
        let Content { records, last_expiry, skipped, .. } = &self.content;
        let mut doubts = Vec::new();
        if *records == Records::default() {
            doubts.push("it lists no record; check that the validator works".to_owned());
        }
        if last_expiry.is_some_and(|expiry| expiry < now) {
            doubts.push("its records have expired, and are used all the same; check that the validator still runs".to_owned());
        }
        if let Some((count, (line, cause))) = skipped {
            let line = line.map_or(String::new(), |line| format!("line {line}: "));
            doubts.push(format!("{count} bad record(s) are skipped; the first is {line}{cause}"));
        }
        doubts
    }
}

/// Opening a pipe would wait for its writer.
fn open(path: &Path) -> io::Result<File> {
    match fs::metadata(path)?.is_file() {
        true => File::open(path),
        false => Err(io::Error::other("it is not a regular file")),
    }
}

pub(crate) fn parse(input: impl Read) -> Result<Content, Fault> {
    let (magic, input) = peek(input, 2)?;
    let input: Box<dyn Read> = match magic[..] {
        [0x1f, 0x8b] => Box::new(flate2::read::MultiGzDecoder::new(input)),
        _ => Box::new(input),
    };
    let (head, input) = peek(utf8_reader(input), HEAD_LEN)?;
    let is_json = head.trim_ascii_start().starts_with(b"{");
    let limit = if is_json { MAX_JSON_LEN } else { MAX_TEXT_LEN };
    let mut input = input.take(limit);
    let content = if is_json { json::read(BufReader::new(&mut input)) } else { text(&mut input) };
    if input.limit() == 0 {
        return Err((None, format!("the file is over the limit of {} MiB", limit >> 20)));
    }
    let content = content?;
    let Records { vrps, aspas, .. } = &content.records;
    if let Some((count, first)) = &content.skipped
        && count * GOOD_FOR_EACH_SKIPPED > vrps.len()
    {
        return Err(first.clone());
    }
    let providers = aspas.iter().map(|aspa| aspa.providers().len()).sum();
    for (count, limit, what) in [
        (vrps.len(), MAX_VRPS, "prefixes"),
        (aspas.len(), MAX_ASPAS, "ASPA records"),
        (providers, MAX_PROVIDERS, "providers in ASPA records"),
    ] {
        if count > limit {
            return Err((None, format!("the file has more than {limit} {what}")));
        }
    }
    Ok(content)
}

/// The first bytes of an input, and the whole of it.
fn peek(mut input: impl Read, len: u64) -> Result<(Vec<u8>, impl Read), Fault> {
    let mut head = Vec::new();
    input.by_ref().take(len).read_to_end(&mut head).map_err(unreadable)?;
    Ok((head.clone(), io::Cursor::new(head).chain(input)))
}

fn text(input: &mut impl Read) -> Result<Content, Fault> {
    let mut bytes = Vec::new();
    input.read_to_end(&mut bytes).map_err(unreadable)?;
    let mut text = String::from_utf8_lossy(&bytes);
    if text.contains('\r') {
        text = text.replace("\r\n", "\n").replace('\r', "\n").into();
    }
    let content = match csv::Layout::of(&text) {
        Some(layout) => csv::read(&text, layout)?,
        None => bird::read(&text)?,
    };
    // These formats have no end to look for, so a file without records may be just a beginning.
    match content.records == Records::default() && content.skipped.is_none() {
        true => Err((None, format!("the file has no records; it must be {FORMATS}"))),
        false => Ok(content),
    }
}

fn unreadable(error: io::Error) -> Fault {
    (None, format!("the file cannot be read: {error}"))
}
