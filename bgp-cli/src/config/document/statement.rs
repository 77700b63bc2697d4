//! One header, or one key with its value, built from the events of the TOML parser.

use std::borrow::Cow;
use std::mem;

use toml_parser::decoder::ScalarKind;
use toml_parser::lexer::Token;
use toml_parser::parser::{Event, EventKind, RecursionGuard, ValidateWhitespace, parse_document};
use toml_parser::{Expected, ParseError};

use super::insert::Problem;
use super::{Content, Kind, Node, Written, narrow};
use crate::config::error::Span;
use crate::config::memory;
use crate::config::source::Source;

/// How deep lists and tables may nest, and how many parts a dotted key may have.
const MAX_DEPTH: u32 = 80;

/// The most tables in a configuration, with the files that it includes.
pub(super) const MAX_TABLES: usize = 2_000_000;
/// The same for values, where each item of a list is one.
pub(super) const MAX_VALUES: usize = 16_000_000;

/// How much has been read so far.
#[derive(Default)]
pub(super) struct Tally {
    pub(super) tables: usize,
    pub(super) values: usize,
}

#[derive(Default)]
pub(super) struct Statement {
    /// The parts of the key, or of the header's name.
    pub(super) path: Vec<Node>,
    pub(super) header: Option<Header>,
    pub(super) value: Option<Node>,
    /// The first thing that is wrong with it.
    pub(super) problem: Option<Problem>,
    /// The lists and inline tables that have yet to end, each with the key that it is the value of.
    open: Vec<(Vec<Node>, Node)>,
}

pub(super) struct Header {
    pub(super) span: Span,
    /// It has two brackets.
    pub(super) is_one_of_many: bool,
}

impl Statement {
    pub(super) fn parse(source: &Source, tokens: &[Token], tally: &mut Tally) -> Self {
        let (mut this, mut error) = (Self::default(), None::<ParseError>);
        let mut take = |event| {
            if this.problem.is_none() {
                this.problem = this.take(source, event, tally).err();
            }
        };
        let mut checked =
            ValidateWhitespace::new(&mut take, toml_parser::Source::new(&source.text));
        parse_document(tokens, &mut RecursionGuard::new(&mut checked, MAX_DEPTH), &mut error);
        // After a fault in the grammar the parser guesses, so what is wrong with its guess is no news.
        if let Some(error) = error.filter(|_| !matches!(this.problem, Some(Problem::Limit(..)))) {
            this.problem = Some(syntax(&error, tokens[0].span().start()));
        }
        if let Some((path, _)) = this.open.drain(..).next() {
            this.path = path;
        }
        this
    }

    fn take(&mut self, source: &Source, event: Event, tally: &mut Tally) -> Result<(), Problem> {
        let span = event.span().start()..event.span().end();
        match event.kind() {
            kind @ (EventKind::StdTableOpen | EventKind::ArrayTableOpen) => {
                tally.count(&span, true)?;
                let is_one_of_many = kind == EventKind::ArrayTableOpen;
                self.header = Some(Header { span, is_one_of_many });
            }
            EventKind::StdTableClose | EventKind::ArrayTableClose => {
                self.header.iter_mut().for_each(|header| header.span.end = span.end);
            }
            EventKind::SimpleKey if self.path.len() == MAX_DEPTH as usize => {
                return Err(Problem::Syntax(span, format!("a key has over {MAX_DEPTH} parts")));
            }
            EventKind::SimpleKey => self.path.push(decode(source, event)?),
            EventKind::KeySep => tally.count(&span, false)?,
            EventKind::Scalar => {
                tally.count(&span, false)?;
                self.finish(source, decode(source, event)?)?;
            }
            kind @ (EventKind::ArrayOpen | EventKind::InlineTableOpen) => {
                let is_table = kind == EventKind::InlineTableOpen;
                tally.count(&span, is_table)?;
                let kind = if is_table { Kind::Table(Written::Inline) } else { Kind::List };
                self.open.push((mem::take(&mut self.path), Node::empty(span, kind)));
            }
            EventKind::ArrayClose | EventKind::InlineTableClose => {
                if let Some((path, mut node)) = self.open.pop() {
                    (self.path, node.span.end) = (path, narrow(span).end);
                    node.trim();
                    self.finish(source, node)?;
                }
            }
            _ => {}
        }
        Ok(())
    }

    /// Puts a whole value where it belongs.
    fn finish(&mut self, source: &Source, value: Node) -> Result<(), Problem> {
        match self.open.last_mut() {
            Some((_, list)) if list.is_list() => list.push(value)?,
            Some((_, table)) => table.insert(source, mem::take(&mut self.path), value)?,
            None => self.value = Some(value),
        }
        Ok(())
    }
}

impl Tally {
    fn count(&mut self, span: &Span, is_table: bool) -> Result<(), Problem> {
        self.values += 1;
        self.tables += usize::from(is_table);
        let cause = if self.tables > MAX_TABLES {
            format!(
                "the configuration is over the limit of {MAX_TABLES} tables; give the routes that \
                 share their attributes one [[route]], with a list as its prefix"
            )
        } else if self.values > MAX_VALUES {
            too_many_values()
        } else {
            return memory::step(self.values).map_err(|cause| Problem::Limit(span.clone(), cause));
        };
        Err(Problem::Limit(span.clone(), cause))
    }
}

pub(super) fn too_many_values() -> String {
    format!(
        "the configuration is over the limit of {MAX_VALUES} values; move long lists into the files \
         of sets"
    )
}

/// The node of a key or a scalar.
fn decode(source: &Source, event: Event) -> Result<Node, Problem> {
    let span = event.span().start()..event.span().end();
    let raw = toml_parser::Source::new(&source.text).get(event).expect("it came from this text");
    let (mut text, mut error) = (Cow::Borrowed(""), None::<ParseError>);
    let kind = if event.kind() == EventKind::SimpleKey {
        raw.decode_key(&mut text, &mut error);
        ScalarKind::String
    } else {
        raw.decode_scalar(&mut text, &mut error)
    };
    if let Some(error) = error {
        return Err(syntax(&error, span.start));
    }
    if kind == ScalarKind::DateTime
        && let Err(error) = text.parse::<toml_datetime::Datetime>()
    {
        return Err(Problem::Syntax(span, error.to_string()));
    }
    let (kind, text) = match kind {
        ScalarKind::String => (Kind::String, text),
        ScalarKind::Integer(radix) => (Kind::Integer { radix: radix.value() as u8 }, text),
        ScalarKind::Boolean(_) => (Kind::Boolean, raw.as_str().into()),
        ScalarKind::DateTime | ScalarKind::Float => (Kind::Bare, raw.as_str().into()),
    };
    // Text without escapes is a part of the file, and needs no copy.
    let start = text.as_ptr().addr().wrapping_sub(source.text.as_ptr().addr());
    let content = match span.contains(&start) {
        true => Content::Slice(narrow(start..start + text.len())),
        false => Content::Owned(text.into()),
    };
    Ok(Node::new(span, kind, content))
}

/// `start` is the place of an error that has none of its own.
fn syntax(error: &ParseError, start: usize) -> Problem {
    let expected = error.expected().unwrap_or_default().iter().filter_map(|it| match it {
        Expected::Literal("\n") => Some("newline".to_owned()),
        Expected::Literal(text) => Some(format!("`{text}`")),
        Expected::Description(text) => Some((*text).to_owned()),
        _ => None,
    });
    let cause = match Vec::from_iter(expected).join(", ").as_str() {
        "" => error.description().to_owned(),
        expected => format!("{}, expected {expected}", error.description()),
    };
    let span = error.unexpected().or(error.context());
    Problem::Syntax(span.map_or(start..start, |span| span.start()..span.end()), cause)
}
