//! From the text of a file to its tree, a statement at a time. A faulty statement spoils no other.

use toml_parser::lexer::{Lexer, Token, TokenKind};

use super::insert::Problem;
use super::statement::{MAX_VALUES, Statement, Tally, too_many_values};
use super::{Document, Kind, Node, Written, pasted};
use crate::config::error::{LoadError, Result, Span};
use crate::config::faults::Faults;
use crate::config::source::Source;
use crate::config::{lookalike, memory};

/// Parses the files of one configuration, which share its limits.
pub(in crate::config) struct Parser<'a> {
    faults: &'a Faults,
    tally: Tally,
    is_whole: bool,
}

impl<'a> Parser<'a> {
    pub(in crate::config) fn new(faults: &'a Faults) -> Self {
        Self { faults, tally: Tally::default(), is_whole: true }
    }

    /// A value with a syntax error is set aside in the tree, and the error goes to the faults.
    pub(in crate::config) fn parse(&mut self, source: Source) -> Result<Document> {
        let source = pasted::tidy(source);
        let mut root = Node::empty(0..0, Kind::Table(Written::Header));
        let mut lexer = toml_parser::Source::new(&source.text).lex();
        // After a faulty header, nobody knows which table the keys belong in.
        let (mut tokens, mut way) = (Vec::new(), Some(Vec::new()));
        while let Some(is_closed) = next_statement(&source, &mut lexer, &mut tokens)? {
            let statement = Statement::parse(&source, &tokens, &mut self.tally);
            let Statement { path, header, value, mut problem, .. } = statement;
            if let Some(header) = header {
                way.take().inspect(|way| root.at(way).trim());
                if problem.is_none() {
                    let opened = root.open(&source, path, header.span, header.is_one_of_many);
                    way = opened.map_err(|error| problem = Some(error)).ok();
                }
                self.is_whole &= way.is_some();
            } else if let Some(way) = &way {
                let value = value.filter(|_| problem.is_none()).unwrap_or_else(|| {
                    let lost = Node::fixed("");
                    lost.set_aside();
                    lost
                });
                let inserted = root.at(way).insert(&source, path, value);
                problem = problem.or(inserted.err());
            }
            match problem {
                Some(Problem::Limit(span, cause)) => {
                    return Err(source.limit_error(span.start, cause));
                }
                Some(Problem::Syntax(span, cause)) => {
                    self.is_whole &= is_closed;
                    self.faults.add(syntax_error(&source, span, &cause))?;
                }
                None => {}
            }
        }
        Ok(Document { source, root })
    }

    /// Notes that a file could not be read.
    pub(in crate::config) fn lose(&mut self, error: LoadError) -> Result<()> {
        self.is_whole = false;
        self.faults.add(error).map(drop)
    }

    /// Fails if whole tables may be missing. Whatever names one of those would seem to be a mistake.
    pub(in crate::config) fn finish(self) -> Result<()> {
        if self.is_whole { Ok(()) } else { self.faults.verdict() }
    }
}

/// Collects the tokens up to the end of a line outside all brackets, and says whether there was one.
/// Gives `None` after the last statement.
fn next_statement(
    source: &Source,
    lexer: &mut Lexer<'_>,
    tokens: &mut Vec<Token>,
) -> Result<Option<bool>> {
    use TokenKind::{LeftCurlyBracket, LeftSquareBracket, RightCurlyBracket, RightSquareBracket};
    tokens.clear();
    let mut depth = 0_usize;
    for token in lexer {
        let is_header = tokens.first().is_some_and(|first| first.kind() == LeftSquareBracket);
        match token.kind() {
            TokenKind::Whitespace | TokenKind::Newline | TokenKind::Eof if tokens.is_empty() => {
                continue;
            }
            LeftSquareBracket | LeftCurlyBracket => depth += 1,
            RightSquareBracket | RightCurlyBracket => depth = depth.saturating_sub(1),
            _ => {}
        }
        // A list has a comma for each value.
        let is_too_long = tokens.len() > 2 * MAX_VALUES;
        if is_too_long || tokens.try_reserve(1).is_err() {
            let cause = if is_too_long { too_many_values() } else { memory::exhausted() };
            return Err(source.limit_error(tokens.first().unwrap_or(&token).span().start(), cause));
        }
        tokens.push(token);
        if token.kind() == TokenKind::Newline && (depth == 0 || is_header) {
            return Ok(Some(true));
        }
    }
    let is_one_line =
        |first: &Token| !source.text[first.span().start()..].trim_end().contains('\n');
    Ok(tokens.first().map(is_one_line))
}

/// A syntax error comes with the most likely cure.
fn syntax_error(source: &Source, span: Span, cause: &str) -> LoadError {
    let (start, line) = source.line_at(span.start);
    let value = line.split_once('=').map(|(_, value)| value.trim_start_matches([' ', '\t', '[']));
    let code = line.split('#').next().unwrap_or_default();
    let cure = if cause.contains("duplicate") {
        "; keep one, and write each of several tables with two brackets, as in [[peer]]"
    } else if ["<<<<<<<", "=======", ">>>>>>>"].iter().any(|mark| line.starts_with(mark)) {
        "; the line marks a merge conflict, so keep one side of it"
    } else if line.contains(['“', '”', '„', '‘', '’']) {
        "; use straight quotes (\")"
    } else if lookalike::explain(code).is_some() {
        ""
    } else if ["//", ";", "!"].iter().any(|mark| line.trim_start().starts_with(mark)) {
        "; a comment begins with #"
    } else if line.contains('\\') {
        "; put text that holds a backslash in single quotes"
    } else if value
        .is_some_and(|value| value.starts_with(|c: char| c.is_ascii_alphanumeric() || c == ':'))
    {
        "; put text, addresses and prefixes in double quotes, and write true and false in lower \
         case"
    } else {
        ""
    };
    let message = format!("this is not valid TOML: {cause}{cure}");
    // The parser may stumble only after the character that is to blame.
    source.error_doubting(span, start..start + code.len(), message)
}
