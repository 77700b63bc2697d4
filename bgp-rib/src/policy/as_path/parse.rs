//! The text of an AS path pattern, read into a tree.

use alloc::borrow::ToOwned;
use alloc::boxed::Box;
use alloc::string::{String, ToString};
use alloc::vec::Vec;
use alloc::{format, vec};
use core::num::IntErrorKind;
use core::ops::RangeInclusive;

use bgp_wire::Asn;

/// The deepest nesting of parentheses.
const MAX_DEPTH: usize = 16;

/// What one element of a path must be.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Term {
    Start,
    End,
    /// An AS in these ranges or, when negated, outside them.
    Asns {
        ranges: Vec<RangeInclusive<u32>>,
        negated: bool,
    },
}

/// No node is empty, so each copy of one adds a term, and the limit on terms bounds all work.
#[derive(Debug)]
pub(super) enum Node {
    Term(Term),
    Sequence(Vec<Node>),
    Choice(Vec<Node>),
    Repeat { node: Box<Node>, min: u8, max: Option<u8> },
}

impl Node {
    /// How many terms the text has, before any count repeats them.
    pub(super) fn written_terms(&self) -> usize {
        match self {
            Self::Term(_) => 1,
            Self::Sequence(nodes) | Self::Choice(nodes) => {
                nodes.iter().map(Self::written_terms).sum()
            }
            Self::Repeat { node, .. } => node.written_terms(),
        }
    }
}

/// The error is advice for the operator.
type Parsed<T> = Result<T, String>;

pub(super) fn parse(text: &str) -> Parsed<Node> {
    let mut parser = Parser { rest: text };
    let node = parser.choice(0)?;
    match parser.peek() {
        None => Ok(node),
        Some(_) => Err("a \")\" has no \"(\"".to_owned()),
    }
}

struct Parser<'a> {
    rest: &'a str,
}

impl Parser<'_> {
    /// Skips separators, and gives the next character.
    fn peek(&mut self) -> Option<char> {
        self.rest = self.rest.trim_start_matches(|c: char| c.is_whitespace() || c == '_');
        self.rest.chars().next()
    }

    fn eat(&mut self, wanted: char) -> bool {
        self.peek();
        self.rest.strip_prefix(wanted).map(|rest| self.rest = rest).is_some()
    }

    fn choice(&mut self, depth: usize) -> Parsed<Node> {
        let mut options = vec![self.sequence(depth)?];
        while self.eat('|') {
            options.push(self.sequence(depth)?);
        }
        Ok(Node::Choice(options))
    }

    fn sequence(&mut self, depth: usize) -> Parsed<Node> {
        let mut nodes = Vec::new();
        while !matches!(self.peek(), None | Some('|' | ')')) {
            let node = self.atom(depth)?;
            nodes.push(match self.repetition()? {
                Some((min, max)) => Node::Repeat { node: Box::new(node), min, max },
                None => node,
            });
        }
        if nodes.is_empty() {
            return Err(
                "a part is empty; write \"^$\" for the empty path, \".*\" for any".to_owned()
            );
        }
        Ok(Node::Sequence(nodes))
    }

    fn atom(&mut self, depth: usize) -> Parsed<Node> {
        if self.eat('(') {
            if depth == MAX_DEPTH {
                return Err(format!("parentheses nest at most {MAX_DEPTH} deep"));
            }
            let node = self.choice(depth + 1)?;
            return if self.eat(')') { Ok(node) } else { Err("a \"(\" has no \")\"".to_owned()) };
        }
        Ok(Node::Term(if self.eat('^') {
            Term::Start
        } else if self.eat('$') {
            Term::End
        } else if self.eat('.') {
            if starts_with_digit(self.rest) {
                return Err(NOT_DIGITS.to_owned());
            }
            Term::Asns { ranges: Vec::new(), negated: true }
        } else if self.eat('[') {
            self.list()?
        } else {
            Term::Asns { ranges: vec![self.range()?], negated: false }
        }))
    }

    fn list(&mut self) -> Parsed<Term> {
        let negated = self.eat('^');
        let mut ranges = vec![self.range()?];
        while !self.eat(']') {
            self.eat(',');
            ranges.push(self.range()?);
        }
        // In a pattern over digits, this is how other routers write "any AS".
        if ranges.iter().any(|range| *range.start() <= 1 && *range.end() == 9) {
            return Err("terms are whole AS numbers, not digits; write \".\" for any AS".to_owned());
        }
        Ok(Term::Asns { ranges, negated })
    }

    fn range(&mut self) -> Parsed<RangeInclusive<u32>> {
        let low = self.asn()?;
        let high = if self.eat('-') { self.asn()? } else { low };
        if low > high {
            return Err(format!("write the range as {high}-{low}"));
        }
        Ok(low..=high)
    }

    fn asn(&mut self) -> Parsed<u32> {
        let Some(next) = self.peek() else {
            return Err("it ends where an AS number or \"]\" must follow".to_owned());
        };
        let len = self.rest.find(|c: char| !c.is_ascii_alphanumeric() && c != '.');
        let (word, rest) = self.rest.split_at(len.unwrap_or(self.rest.len()));
        if word.is_empty() {
            return Err(format!("{next:?} stands where an AS number, \".\" or \"(\" must be"));
        }
        let goes_on =
            rest.starts_with('[') || rest.strip_prefix('(').is_some_and(starts_with_digit);
        if word.ends_with('.') || goes_on {
            return Err(NOT_DIGITS.to_owned());
        }
        self.rest = rest;
        word.parse().map(|Asn(asn)| asn).map_err(|error| error.to_string())
    }

    fn repetition(&mut self) -> Parsed<Option<(u8, Option<u8>)>> {
        for (sign, counts) in [('*', (0, None)), ('+', (1, None)), ('?', (0, Some(1)))] {
            if self.eat(sign) {
                return Ok(Some(counts));
            }
        }
        if !self.eat('{') {
            return Ok(None);
        }
        let advice = "write a count as {3}, {2,5} or {50,}, up to 128";
        let (counts, rest) = self.rest.split_once('}').ok_or(advice)?;
        self.rest = rest;
        let (min, max) = counts.split_once(',').unwrap_or((counts, counts));
        // Any count that a byte cannot hold is too high, and is refused as the highest is.
        let count = |text: &str| match text.trim().parse::<u8>() {
            Err(error) if *error.kind() == IntErrorKind::PosOverflow => Ok(u8::MAX),
            parsed => parsed.map_err(|_| advice),
        };
        let (min, max) =
            (count(min)?, if max.trim().is_empty() { None } else { Some(count(max)?) });
        if max.is_some_and(|max| max < min.max(1)) {
            return Err(advice.to_owned());
        }
        Ok(Some((min, max)))
    }
}

/// For what other routers' patterns, which are over characters, would read as part of a number.
const NOT_DIGITS: &str = "terms are whole AS numbers, not digits; write a range such as \
                          65000-65009, or put a space between two terms";

fn starts_with_digit(text: &str) -> bool {
    text.starts_with(|c: char| c.is_ascii_digit())
}
