//! The text of one file, and errors that show a line of it. A line that may hold a password is
//! cut short.

use std::borrow::Cow;
use std::fmt;
use std::fs::File;
use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::sync::{Arc, OnceLock};

use annotate_snippets::{AnnotationKind, Level, Renderer, Snippet};

use super::encoding::utf8_reader;
use super::error::{LoadError, Span, Warning};
use super::secret::{continues_secret, secret_start};
use super::{lookalike, memory};
use crate::output::plain;

/// The longest message, in bytes. One that quotes a huge value loses its middle.
const MAX_MESSAGE_LEN: usize = 600;

/// The most text in a configuration or a prefix file, in bytes.
pub(super) const MAX_FILE_LEN: u64 = 64 << 20;

/// A file's text, with `\n` as its only line ending. Copies share it.
#[derive(Clone)]
pub(super) struct Source {
    pub(super) path: PathBuf,
    /// Where the relative paths in the text begin.
    pub(super) directory: PathBuf,
    pub(super) text: Arc<str>,
    /// Most files never need them.
    line_starts: Arc<OnceLock<Vec<u32>>>,
}

/// A part of a file that an error or a warning can point at.
pub(super) struct Place<'a> {
    pub(super) source: &'a Source,
    pub(super) span: Span,
}

impl Place<'_> {
    pub(super) fn error(self, message: impl fmt::Display) -> LoadError {
        self.source.error(self.span, message)
    }

    /// Tells an error about something that is given twice where it is given `first`.
    pub(super) fn note_first(first: Option<Self>, error: LoadError) -> LoadError {
        let Some(Self { source, span }) = first else { return error };
        let (path, line) = (source.path.display(), source.line_number(span.start));
        error.with_note(&format!("the first is at {path}:{line}"))
    }

    pub(super) fn warning(self, message: impl fmt::Display) -> Warning {
        let (path, line) = (self.source.path.clone(), self.source.line_number(self.span.start));
        Warning { path, line, message: plain(&message.to_string()).into_owned() }
    }
}

impl Source {
    pub(super) fn new(path: &Path, text: &str) -> Self {
        let mut text = Cow::Borrowed(text.trim_start_matches('\u{feff}'));
        if text.contains('\r') {
            text = text.replace("\r\n", "\n").replace('\r', "\n").into();
        }
        // Joining files leaves their byte-order marks at the start of lines.
        if !text.is_ascii() && text.contains("\n\u{feff}") {
            text = text.replace("\n\u{feff}", "\n").into();
        }
        let directory = path.parent().unwrap_or(Path::new("")).to_owned();
        Self { path: path.to_owned(), directory, line_starts: Arc::default(), text: text.into() }
    }

    /// The same file with another text.
    pub(super) fn with_text(self, text: &str) -> Self {
        Self { text: text.into(), line_starts: Arc::default(), ..self }
    }

    /// Reads a file of at most `limit` bytes, in any encoding that [`utf8_reader`] knows.
    pub(super) fn open(path: &Path, limit: u64) -> Result<Self, LoadError> {
        Self::read(path, File::open(path), limit)
    }

    /// Like [`Source::open`], for any input. Errors call it `path`.
    pub(super) fn read(
        path: &Path,
        input: io::Result<impl Read>,
        limit: u64,
    ) -> Result<Self, LoadError> {
        let refuse = |line, cause: String| LoadError::without_excerpt(path, line, cause);
        let mut bytes = Vec::new();
        input.and_then(|file| utf8_reader(file).take(limit + 1).read_to_end(&mut bytes)).map_err(
            |error| match error.kind() {
                io::ErrorKind::OutOfMemory => refuse(None, memory::exhausted()).fatal(),
                _ => refuse(None, format!("the file cannot be read: {error}")),
            },
        )?;
        if bytes.len() as u64 > limit {
            let (size, unit) =
                if limit < 1 << 20 { (limit >> 10, "KiB") } else { (limit >> 20, "MiB") };
            return Err(refuse(None, format!("the file is over the limit of {size} {unit}")));
        }
        if bytes.len() > memory::SMALL {
            memory::ensure(2 * bytes.len()).map_err(|cause| refuse(None, cause).fatal())?;
        }
        if let Some(text) = str::from_utf8(&bytes).ok().filter(|text| !text.contains('\0')) {
            return Ok(Self::new(path, text));
        }
        let mut lines = bytes.split(|&byte| byte == b'\n');
        if let Some(index) = lines.position(|line| !is_text(line)) {
            let cause = "this is not UTF-8 or UTF-16 text; save it as UTF-8";
            return Err(refuse(Some(index + 1), cause.to_owned()));
        }
        Ok(Self::new(path, &String::from_utf8_lossy(&bytes)))
    }

    /// The line that holds a byte, counted from 1.
    pub(super) fn line_number(&self, offset: usize) -> usize {
        self.line_starts().partition_point(|&start| start as usize <= offset)
    }

    fn line_starts(&self) -> &[u32] {
        let ends = || self.text.match_indices('\n').map(|(at, _)| at as u32 + 1);
        self.line_starts.get_or_init(|| [0].into_iter().chain(ends()).collect())
    }

    /// Where the line that holds a byte starts, and its text.
    pub(super) fn line_at(&self, offset: usize) -> (usize, &str) {
        let start = self.line_starts()[self.line_number(offset) - 1] as usize;
        (start, self.text[start..].lines().next().unwrap_or_default())
    }

    /// A path that this file names, which is relative to the file's directory.
    pub(super) fn resolve(&self, path: &str) -> PathBuf {
        let path = self.directory.join(path);
        std::path::absolute(&path).unwrap_or(path)
    }

    /// An error that shows the line of `span`.
    pub(super) fn error(&self, span: Span, message: impl fmt::Display) -> LoadError {
        self.error_doubting(span.clone(), span, message)
    }

    /// [`Source::error`], where a character that is not what it seems may be anywhere in `suspect`.
    pub(super) fn error_doubting(
        &self,
        span: Span,
        suspect: Span,
        message: impl fmt::Display,
    ) -> LoadError {
        self.explain(suspect, self.error_showing(span, usize::MAX, message))
    }

    /// Adds a note on a character in `span` that is not what it seems, unless it may be a password's.
    fn explain(&self, span: Span, error: LoadError) -> LoadError {
        let text =
            self.text.get(span.clone()).filter(|it| it.len() <= MAX_MESSAGE_LEN && !it.is_ascii());
        let Some(note) = text.and_then(lookalike::explain) else { return error };
        let (start, line) = self.line_at(span.start);
        let is_secret = secret_start(line).is_some() || continues_secret(&self.text[..start], line);
        if is_secret { error } else { error.with_note(&note) }
    }

    /// An error that ends the reading. It shows no line, which may be megabytes long.
    pub(super) fn limit_error(&self, offset: usize, cause: String) -> LoadError {
        let line = 1 + self.text.as_bytes()[..offset].iter().filter(|&&byte| byte == b'\n').count();
        LoadError::without_excerpt(&self.path, Some(line), cause).fatal()
    }

    /// An error about a key whose value is not shown: nobody knows that it is no secret.
    pub(super) fn key_error(&self, key: Span, message: impl fmt::Display) -> LoadError {
        self.explain(key.clone(), self.error_showing(key.clone(), key.end, message))
    }

    fn error_showing(&self, span: Span, until: usize, message: impl fmt::Display) -> LoadError {
        let (source, line) = (self.clone(), self.line_number(span.start));
        let culprit = span.clone();
        let report = move |message: &str| source.excerpt(span.clone(), until, message);
        LoadError::with_excerpt(&self.path, line, culprit, shorten(message.to_string()), report)
    }

    /// A message with the line of `span`, unless that may hold a password.
    fn excerpt(&self, span: Span, until: usize, message: &str) -> Option<String> {
        let number = self.line_number(span.start);
        let (start, line) = self.line_at(span.start);
        if continues_secret(&self.text[..start], line) {
            return None;
        }
        let len = secret_start(line).unwrap_or(line.len()).min(until - start);
        let len = line.floor_char_boundary(len);
        let shown = format!("{}{}", &line[..len], if len < line.len() { " …" } else { "" });
        let within =
            |offset: usize| line.floor_char_boundary(offset.saturating_sub(start).min(len));
        let excerpt = Snippet::source(&shown)
            .line_start(number)
            .path(self.path.to_string_lossy())
            .annotation(AnnotationKind::Primary.span(within(span.start)..within(span.end)));
        Some(Renderer::plain().render(&[Level::ERROR.primary_title(message).element(excerpt)]))
    }
}

/// A comment may be in any code page, since nothing reads it.
fn is_text(line: &[u8]) -> bool {
    let in_comment = |valid: &[u8]| {
        let Some(at) = valid.iter().position(|&byte| byte == b'#') else { return false };
        [b'"', b'\'']
            .iter()
            .all(|quote| valid[..at].iter().filter(|b| *b == quote).count() % 2 == 0)
    };
    let broken_at = str::from_utf8(line).err().map(|error| error.valid_up_to());
    !line.contains(&0) && broken_at.is_none_or(|at| in_comment(&line[..at]))
}

fn shorten(message: String) -> String {
    if message.len() <= MAX_MESSAGE_LEN {
        return message;
    }
    let head = message.floor_char_boundary(MAX_MESSAGE_LEN / 3);
    let tail = message.floor_char_boundary(message.len() - MAX_MESSAGE_LEN * 2 / 3);
    format!("{}…{}", &message[..head], &message[tail..])
}
