//! The errors and warnings that reading a configuration gives.

use std::fmt;
use std::ops::Range;
use std::path::{Path, PathBuf};

use crate::output::plain;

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

pub(super) type Result<T> = std::result::Result<T, LoadError>;

/// A range of bytes in the text of a file.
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

    /// Adds a sentence on what the line alone does not explain.
    pub(super) fn with_note(mut self, note: &str) -> Self {
        let note = plain(note);
        self.message += &format!(" ({note})");
        self.report += &format!("\nnote: {note}");
        self
    }

    pub(super) fn without_excerpt(path: &Path, line: Option<usize>, message: String) -> Self {
        let place = line.map_or(String::new(), |line| format!(":{line}"));
        let report = format!("error: {}{place}: {message}", path.display());
        Self::new(path, line, &message, &report)
    }

    /// The file's own characters are quoted, so those that a terminal would obey are escaped.
    pub(super) fn new(path: &Path, line: Option<usize>, message: &str, report: &str) -> Self {
        let escaped = |text: &str| text.split('\n').map(plain).collect::<Vec<_>>().join("\n");
        Self { path: path.to_owned(), line, message: escaped(message), report: escaped(report) }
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
