//! The errors and warnings that reading a configuration gives.

use std::fmt;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use crate::output::plain;

/// Why a configuration was refused. It prints as a report of several lines that never holds a
/// password.
#[derive(Clone)]
pub(crate) struct LoadError {
    path: PathBuf,
    line: Option<usize>,
    message: String,
    /// Shows the message with its line. That reads all the text before the line, and most errors are
    /// only a reader's first guess at a value, so it waits until the error is printed.
    excerpt: Option<Arc<Excerpt>>,
    note: Option<String>,
}

type Excerpt = dyn Fn(&str) -> Option<String> + Send + Sync;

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
    pub(crate) fn message(&self) -> String {
        let note = self.note.as_ref().map(|note| format!(" ({note})"));
        escaped(&self.message) + &note.unwrap_or_default()
    }

    /// Adds a sentence on what the line alone does not explain.
    pub(super) fn with_note(mut self, note: &str) -> Self {
        let earlier = self.note.map(|earlier| earlier + "; ").unwrap_or_default();
        self.note = Some(earlier + &plain(note));
        self
    }

    pub(super) fn without_excerpt(path: &Path, line: Option<usize>, message: String) -> Self {
        Self { path: path.to_owned(), line, message, excerpt: None, note: None }
    }

    pub(super) fn with_excerpt(
        path: &Path,
        line: usize,
        message: String,
        excerpt: impl Fn(&str) -> Option<String> + Send + Sync + 'static,
    ) -> Self {
        Self {
            excerpt: Some(Arc::new(excerpt)),
            ..Self::without_excerpt(path, Some(line), message)
        }
    }
}

impl fmt::Display for LoadError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let report = self.excerpt.as_ref().and_then(|excerpt| excerpt(&self.message));
        let report = report.unwrap_or_else(|| {
            let place = self.line.map_or(String::new(), |line| format!(":{line}"));
            format!("error: {}{place}: {}", self.path.display(), self.message)
        });
        f.write_str(&escaped(&report))?;
        self.note.iter().try_for_each(|note| write!(f, "\nnote: {note}"))
    }
}

impl fmt::Debug for LoadError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl std::error::Error for LoadError {}

/// The file's own characters are quoted, so those that a terminal would obey are escaped.
fn escaped(text: &str) -> String {
    text.split('\n').map(plain).collect::<Vec<_>>().join("\n")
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
