//! A TOML file as a tree.
//!
//! The `toml` crate's own tree takes over a kilobyte for each table, which a file of a million routes
//! cannot afford. This one is built from the same parser's events, and takes 40 bytes for each key and
//! each value. It also outlives a syntax error, so that the file's other mistakes can be found.

mod insert;
pub(super) mod parse;
mod pasted;
mod statement;
#[cfg(test)]
mod tests;

use std::ops::Range;
use std::sync::atomic::{AtomicU16, Ordering};

use super::error::Span;
use super::source::Source;

/// One file.
#[derive(Clone)]
pub(super) struct Document {
    pub(super) source: Source,
    pub(super) root: Node,
}

/// A key or a value.
pub(super) struct Node {
    /// For a table with a header, only the header.
    span: Range<u32>,
    kind: Kind,
    /// What has been reported about it: [`Node::SET_ASIDE`], and the bits of [`Node::excuse`].
    marks: AtomicU16,
    content: Content,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Kind {
    /// A key, or a value in quotes.
    String,
    Integer {
        radix: u8,
    },
    Boolean,
    /// A float, a date or a time. Without quotes, the AS 1.10 and the target 10:20 are such.
    Bare,
    List,
    /// The list that `[[key]]` adds to.
    Tables,
    Table(Written),
}

/// How a table came to be, which says what may add to it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Written {
    Header,
    /// As `a` is by the header `[a.b]`.
    Implied,
    Dotted,
    Inline,
}

#[derive(Clone)]
enum Content {
    /// A part of the file's text.
    Slice(Range<u32>),
    Fixed(&'static str),
    Owned(Box<str>),
    /// The items of a list, or the keys and values of a table by turns.
    Children(Vec<Node>),
}

impl Document {
    /// The same file with only those top-level entries whose key is `wanted`, if it has any.
    pub(super) fn part(&self, wanted: impl Fn(&str) -> bool) -> Option<Self> {
        let entries = self.root.entries().iter();
        let kept = entries.filter(|[key, _]| wanted(key.text(&self.source)));
        let kept: Vec<_> = kept.flatten().cloned().collect();
        (!kept.is_empty()).then(|| Self {
            source: self.source.clone(),
            root: Node::new(0..0, self.root.kind, Content::Children(kept)),
        })
    }
}

impl Node {
    const SET_ASIDE: u16 = 1 << 15;

    /// Text that stands in no file.
    pub(super) const fn fixed(text: &'static str) -> Self {
        let (marks, content) = (AtomicU16::new(0), Content::Fixed(text));
        Self { span: 0..0, kind: Kind::String, marks, content }
    }

    /// Text that was made from what stands at `span`.
    pub(super) fn string(span: Span, text: String) -> Self {
        Self::new(span, Kind::String, Content::Owned(text.into()))
    }

    pub(super) fn list(span: Span, items: Vec<Self>) -> Self {
        Self::new(span, Kind::List, Content::Children(items))
    }

    fn empty(span: Span, kind: Kind) -> Self {
        Self::new(span, kind, Content::Children(Vec::new()))
    }

    fn new(span: Span, kind: Kind, content: Content) -> Self {
        Self { span: narrow(span), kind, marks: AtomicU16::new(0), content }
    }

    pub(super) fn kind(&self) -> Kind {
        self.kind
    }

    pub(super) fn span(&self) -> Span {
        self.span.start as usize..self.span.end as usize
    }

    pub(super) fn is_list(&self) -> bool {
        matches!(self.kind, Kind::List | Kind::Tables)
    }

    pub(super) fn is_table(&self) -> bool {
        matches!(self.kind, Kind::Table(_))
    }

    /// Whether it is a table, or a list of nothing else.
    pub(super) fn holds_tables(&self) -> bool {
        self.items().iter().all(Self::is_table)
    }

    /// The text of a key or a scalar, without quotes and escapes.
    pub(super) fn text<'a>(&'a self, source: &'a Source) -> &'a str {
        match &self.content {
            Content::Slice(part) => &source.text[part.start as usize..part.end as usize],
            Content::Fixed(text) => text,
            Content::Owned(text) => text,
            Content::Children(_) => "",
        }
    }

    /// The items of a list, or else this value alone.
    pub(super) fn items(&self) -> &[Self] {
        if self.is_list() { self.children() } else { std::slice::from_ref(self) }
    }

    /// The keys and values of a table, in the order of the file.
    pub(super) fn entries(&self) -> &[[Self; 2]] {
        if self.is_table() { self.children().as_chunks().0 } else { &[] }
    }

    fn children(&self) -> &[Self] {
        match &self.content {
            Content::Children(children) => children,
            _ => &[],
        }
    }

    /// Whether its mistake has been reported, so that readers are to pass over it.
    pub(super) fn is_set_aside(&self) -> bool {
        let has_no_item =
            || !self.items().is_empty() && self.items().iter().all(Self::is_set_aside);
        self.marks.load(Ordering::Relaxed) & Self::SET_ASIDE != 0 || self.is_list() && has_no_item()
    }

    pub(super) fn set_aside(&self) {
        self.marks.fetch_or(Self::SET_ASIDE, Ordering::Relaxed);
    }

    /// Sets aside the innermost value that stands at `span`, or whose key does. Says if there was one.
    pub(super) fn set_aside_at(&self, span: &Span) -> bool {
        if self.is_set_aside() {
            return false;
        }
        let found = if self.is_list() {
            self.items().iter().any(|item| item.set_aside_at(span))
        } else {
            self.entries().iter().any(|[key, value]| {
                let is_named = key.span() == *span && !value.is_set_aside();
                is_named.then(|| value.set_aside()).is_some() || value.set_aside_at(span)
            })
        };
        found || (self.span() == *span).then(|| self.set_aside()).is_some()
    }

    /// Notes that this table is known to lack a required key, which the caller gives a number below 15.
    pub(super) fn excuse(&self, number: usize) {
        self.marks.fetch_or(1 << number, Ordering::Relaxed);
    }

    pub(super) fn is_excused(&self, number: usize) -> bool {
        self.marks.load(Ordering::Relaxed) & 1 << number != 0
    }
}

/// A copy has no marks, so it can be read anew.
impl Clone for Node {
    fn clone(&self) -> Self {
        Self::new(self.span(), self.kind, self.content.clone())
    }
}

fn narrow(span: Span) -> Range<u32> {
    let narrow = |offset| u32::try_from(offset).expect("a file is far shorter than 4 GiB");
    narrow(span.start)..narrow(span.end)
}
