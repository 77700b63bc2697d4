//! Faults in a file, shown with their line. A line that may hold a password is cut short.

use std::fmt;
use std::ops::Range;
use std::path::{Path, PathBuf};

use annotate_snippets::{AnnotationKind, Level, Renderer, Snippet};

use super::source::Source;
use crate::output::plain;

/// The longest message, in bytes. One that quotes a huge value loses its middle.
const MAX_MESSAGE_LEN: usize = 600;

/// Why a configuration was refused. It prints as a report of several lines that never holds a
/// password.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{report}")]
pub(crate) struct LoadError {
    path: PathBuf,
    line: Option<usize>,
    message: String,
    report: String,
}

/// Something that is allowed but probably not meant. It prints as one line.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Warning {
    /// The file.
    pub(crate) path: PathBuf,
    /// The line, counted from 1.
    pub(crate) line: usize,
    /// The thing, its effect and the cure.
    pub(crate) message: String,
}

/// A range of bytes in a [`Source`].
pub(super) type Span = Range<usize>;

impl LoadError {
    /// The file at fault: the configuration, or one that it names.
    pub(crate) fn path(&self) -> &Path {
        &self.path
    }

    /// The line at fault, counted from 1, unless the fault is the whole file's.
    pub(crate) fn line(&self) -> Option<usize> {
        self.line
    }

    /// The thing, the cause and the cure, without the place.
    pub(crate) fn message(&self) -> &str {
        &self.message
    }

    pub(super) fn without_excerpt(path: &Path, line: Option<usize>, message: String) -> Self {
        let place = line.map_or(String::new(), |line| format!(":{line}"));
        let report = format!("error: {}{place}: {message}", path.display());
        Self::new(path, line, &message, &report)
    }

    /// The file's own characters are quoted, so those that a terminal would obey are escaped.
    fn new(path: &Path, line: Option<usize>, message: &str, report: &str) -> Self {
        let escaped = |text: &str| text.split('\n').map(plain).collect::<Vec<_>>().join("\n");
        Self { path: path.to_owned(), line, message: escaped(message), report: escaped(report) }
    }
}

impl Source {
    /// An error that shows the line of `span`.
    pub(super) fn error(&self, span: Span, message: impl fmt::Display) -> LoadError {
        self.error_showing(span, usize::MAX, message)
    }

    /// An error about a key whose value is not shown: nobody knows that it is no secret.
    pub(super) fn key_error(&self, key: Span, message: impl fmt::Display) -> LoadError {
        self.error_showing(key.clone(), key.end, message)
    }

    pub(super) fn warning(&self, span: Span, message: impl fmt::Display) -> Warning {
        let (path, line) = (self.path.clone(), self.line_number(span.start));
        Warning { path, line, message: plain(&message.to_string()).into_owned() }
    }

    fn error_showing(&self, span: Span, until: usize, message: impl fmt::Display) -> LoadError {
        let message = shorten(message.to_string());
        let number = self.line_number(span.start);
        let (start, line) = self.line_at(span.start);
        if continues_secret(&self.text[..start], line) {
            return LoadError::without_excerpt(&self.path, Some(number), message);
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
        let report =
            Renderer::plain().render(&[Level::ERROR.primary_title(&message).element(excerpt)]);
        LoadError::new(&self.path, Some(number), &message, &report)
    }
}

impl fmt::Display for Warning {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}: {}", self.path.display(), self.line, self.message)
    }
}

/// The choice that `word` is most likely a slip for.
pub(super) fn nearest<'a>(
    word: &str,
    choices: impl IntoIterator<Item = &'a str>,
) -> Option<&'a str> {
    let word = word[..word.floor_char_boundary(64)].to_lowercase();
    let scored = choices.into_iter().filter_map(|choice| {
        let lower = choice.to_lowercase();
        let distance = strsim::damerau_levenshtein(&word, &lower);
        let is_part = word.len() > 2 && (lower.contains(&word) || word.contains(&lower));
        (distance <= (word.len() / 3).max(1) || is_part).then_some((distance, choice))
    });
    scored.min_by_key(|&(distance, _)| distance).map(|(_, choice)| choice)
}

/// The end of the first word after which a password may follow, misspelled keys included.
fn secret_start(line: &str) -> Option<usize> {
    let announces = |word: &str| {
        let word = word.to_lowercase();
        ["passw", "passphrase", "pwd", "secret", "md5", "auth"].iter().any(|w| word.contains(w))
            || ["pass", "key"].contains(&word.as_str())
            || (6..=10).contains(&word.len()) && strsim::damerau_levenshtein(&word, "password") <= 2
    };
    let mut start = 0;
    for piece in line.split_inclusive(|c: char| !c.is_alphabetic() && c != '5') {
        let word = piece.trim_end_matches(|c: char| !c.is_alphanumeric());
        let end = start + word.len();
        if announces(word) && !line[end..].starts_with("-file") {
            return Some(end);
        }
        start += piece.len();
    }
    None
}

/// Whether `line` may be the rest of a password that began in the text before it.
fn continues_secret(before: &str, line: &str) -> bool {
    let is_open = |quotes| {
        let opening = before.rmatch_indices(quotes).next().map(|(at, _)| at);
        let key = opening.and_then(|at| before[..at].rsplit('\n').next());
        before.matches(quotes).count() % 2 == 1 && key.and_then(secret_start).is_some()
    };
    let previous = before.trim_end().rsplit('\n').next().unwrap_or_default().trim_start();
    let follows = !previous.starts_with('#') && secret_start(previous).is_some();
    let line = line.trim_start();
    let is_statement =
        line.starts_with('[') || line.contains('=') && !line.starts_with(['"', '\'']);
    is_open("\"\"\"") || is_open("'''") || follows && (previous.ends_with('=') || !is_statement)
}

fn shorten(message: String) -> String {
    if message.len() <= MAX_MESSAGE_LEN {
        return message;
    }
    let head = message.floor_char_boundary(MAX_MESSAGE_LEN / 3);
    let tail = message.floor_char_boundary(message.len() - MAX_MESSAGE_LEN * 2 / 3);
    format!("{}…{}", &message[..head], &message[tail..])
}
