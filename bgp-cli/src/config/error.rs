//! The errors and warnings that reading a configuration gives.

use std::fmt;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::lookalike;
use crate::output::plain;

/// Why a configuration was refused: a mistake, and any further ones. It prints as a report of several
/// lines that never holds a password.
#[derive(Clone)]
pub(crate) struct LoadError {
    first: Box<Mistake>,
    others: Vec<LoadError>,
    /// The search ended at its limit.
    may_have_more: bool,
}

#[derive(Clone, Default)]
struct Mistake {
    path: PathBuf,
    line: Option<usize>,
    message: String,
    /// Shows the message with its line. That reads all the text before the line, and most errors are
    /// only a reader's first guess at a value, so it waits until the error is printed.
    excerpt: Option<Arc<Excerpt>>,
    note: Option<String>,
    /// The key or the value without which the rest of its table can be read.
    culprit: Option<Span>,
    is_consequence: bool,
    is_excused: bool,
    is_fatal: bool,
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
    /// The file of the first mistake: the configuration, or one that it names.
    pub(crate) fn path(&self) -> &Path {
        &self.first.path
    }

    /// Its line, counted from 1, unless the fault is the whole file's.
    pub(crate) fn line(&self) -> Option<usize> {
        self.first.line
    }

    /// Its thing, cause and cure, without the place.
    pub(crate) fn message(&self) -> String {
        let note = self.first.note.as_ref().map(|note| format!(" ({note})"));
        escaped(&self.first.message) + &note.unwrap_or_default()
    }

    /// Every mistake, beginning with the first.
    pub(crate) fn each(&self) -> impl Iterator<Item = &Self> {
        [self].into_iter().chain(&self.others)
    }

    /// Adds a sentence on what the line alone does not explain.
    pub(super) fn with_note(mut self, note: &str) -> Self {
        let earlier = self.first.note.map(|earlier| earlier + "; ").unwrap_or_default();
        self.first.note = Some(earlier + &plain(note));
        self
    }

    pub(super) fn without_excerpt(path: &Path, line: Option<usize>, message: String) -> Self {
        Self::of(Mistake { path: path.to_owned(), line, message, ..Mistake::default() })
    }

    pub(super) fn with_excerpt(
        path: &Path,
        line: usize,
        culprit: Span,
        message: String,
        excerpt: impl Fn(&str) -> Option<String> + Send + Sync + 'static,
    ) -> Self {
        let mut this = Self::without_excerpt(path, Some(line), message);
        this.first.culprit = Some(culprit);
        this.first.excerpt = Some(Arc::new(excerpt));
        this
    }

    /// One error for several, or `None` for none.
    pub(super) fn join(mut all: Vec<Self>, may_have_more: bool) -> Option<Self> {
        let first = (!all.is_empty()).then(|| all.remove(0).first)?;
        Some(Self { first, others: all, may_have_more })
    }

    /// The first mistake without the others.
    pub(super) fn alone(&self) -> Self {
        Self::of(Mistake::clone(&self.first))
    }

    /// Marks it as following from a mistake that has been reported.
    pub(super) fn consequence(mut self) -> Self {
        self.first.is_consequence = true;
        self
    }

    /// Marks it as a mistake after which nothing more is read, such as a limit.
    pub(super) fn fatal(mut self) -> Self {
        self.first.is_fatal = true;
        self
    }

    /// Marks it as a mistake after which no more of its table is read.
    pub(super) fn last_in_table(mut self) -> Self {
        self.first.culprit = None;
        self
    }

    /// Marks it as one for a missing key, which has a stand-in from now on.
    pub(super) fn excused(mut self) -> Self {
        self.first.is_excused = true;
        self
    }

    pub(super) fn is_consequence(&self) -> bool {
        self.first.is_consequence
    }

    pub(super) fn is_fatal(&self) -> bool {
        self.first.is_fatal
    }

    pub(super) fn is_excused(&self) -> bool {
        self.first.is_excused
    }

    /// What is to blame, if it stands in this file.
    pub(super) fn culprit_in(&self, path: &Path) -> Option<&Span> {
        self.first.culprit.as_ref().filter(|_| self.path().as_os_str() == path.as_os_str())
    }

    /// Whether both are about one mistake, as when two peers inherit it.
    pub(super) fn is_like(&self, other: &Self) -> bool {
        let (one, other) = (&*self.first, &*other.first);
        (&one.path, one.line, &one.note, &one.culprit)
            == (&other.path, other.line, &other.note, &other.culprit)
            && (one.culprit.is_some() || one.message == other.message)
    }

    fn of(mistake: Mistake) -> Self {
        Self { first: Box::new(mistake), others: Vec::new(), may_have_more: false }
    }
}

impl fmt::Display for LoadError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Mistake { path, line, message, excerpt, note, .. } = &*self.first;
        let report = excerpt.as_ref().and_then(|excerpt| excerpt(message));
        let report = report.unwrap_or_else(|| {
            let place = line.map_or(String::new(), |line| format!(":{line}"));
            format!("error: {}{place}: {message}", path.display())
        });
        f.write_str(&escaped(&report))?;
        note.iter().try_for_each(|note| write!(f, "\nnote: {note}"))?;
        self.others.iter().try_for_each(|other| write!(f, "\n\n{other}"))?;
        if self.may_have_more {
            write!(f, "\n\nnote: there are more mistakes than these {}", self.each().count())?;
        }
        Ok(())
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
pub(crate) fn nearest<'a>(
    word: &str,
    choices: impl IntoIterator<Item = &'a str>,
) -> Option<&'a str> {
    let word = lookalike::fold(&word[..word.floor_char_boundary(256)]).to_lowercase();
    let len = word.chars().count();
    let scored = choices.into_iter().filter_map(|choice| {
        let lower = choice.to_lowercase();
        let distance = strsim::damerau_levenshtein(&word, &lower);
        let is_part = len > 2 && (lower.contains(&word) || word.contains(&lower));
        (distance <= (len / 3).max(1) || is_part).then_some((distance, choice))
    });
    scored.min_by_key(|&(distance, _)| distance).map(|(_, choice)| choice)
}
