//! Regular expressions whose letters are whole AS numbers.
//!
//! A pattern becomes a position automaton (Glushkov's construction): one bit for each term, and
//! for each term the set of terms that may follow it. Matching is one pass over the path, with no
//! backtracking and no allocation, so no path from a peer can make it slow.

mod parse;
#[cfg(test)]
mod tests;

use alloc::format;
use alloc::string::String;
use alloc::vec::Vec;
use core::fmt;
use core::str::FromStr;

use bgp_wire::{AsPath, Asn, ParseError, SegmentKind};

use parse::{Node, Term};

/// A regular expression over the AS numbers of a path, nearest AS first.
///
/// It matches anywhere in the path unless it is anchored. Spaces and `_` separate terms.
///
/// | Term | Matches |
/// |---|---|
/// | `65001`, `64512-65534` | that AS, one in that range |
/// | `.` | any one AS |
/// | `[65001 65010-65019]`, `[^65001]` | one of these, any other |
/// | `^`, `$` | the start and the end of the path |
/// | `x*`, `x+`, `x?`, `x{3}`, `x{2,5}`, `x{50,}` | `x` repeated |
/// | `(x y)`, `x \| y` | a group, either |
///
/// An AS_SET counts as one AS, and matches a term if any member does. A pattern holds at most 128
/// terms once its counts are written out.
#[derive(Clone)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[cfg_attr(feature = "serde", serde(into = "String", try_from = "String"))]
pub struct AsPathPattern {
    text: String,
    automaton: Automaton,
}

/// A set of terms, by position.
type Positions = u128;

#[derive(Clone, Default, PartialEq, Eq)]
struct Automaton {
    terms: Vec<Term>,
    follow: Vec<Positions>,
    whole: Fragment,
}

/// What the construction needs to know about a part of the pattern.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
struct Fragment {
    first: Positions,
    last: Positions,
    optional: bool,
}

impl AsPathPattern {
    /// Whether the pattern is found in `path`. The time is linear in the path's length.
    pub fn matches(&self, path: AsPath<'_>) -> bool {
        let automaton = &self.automaton;
        let mut active = 0;
        let mut found = |admits: &dyn Fn(&Term) -> bool| {
            active = automaton.step(active, admits);
            active & automaton.whole.last != 0
        };
        automaton.whole.optional
            || found(&|term| *term == Term::Start)
            || path.segments().any(|segment| {
                if matches!(segment.kind(), SegmentKind::Set | SegmentKind::ConfedSet) {
                    found(&|term| segment.asns().any(|asn| term.admits(asn)))
                } else {
                    segment.asns().any(|asn| found(&|term| term.admits(asn)))
                }
            })
            || found(&|term| *term == Term::End)
    }
}

impl Term {
    fn admits(&self, Asn(asn): Asn) -> bool {
        matches!(self, Self::Asns { ranges, negated }
            if ranges.iter().any(|range| range.contains(&asn)) != *negated)
    }
}

impl Automaton {
    /// The terms that match the next element. A match may begin at any element.
    fn step(&self, active: Positions, admits: &dyn Fn(&Term) -> bool) -> Positions {
        let candidates = each(active).fold(self.whole.first, |all, at| all | self.follow[at]);
        each(candidates).filter(|&at| admits(&self.terms[at])).fold(0, |all, at| all | 1 << at)
    }

    /// `None` if there are too many terms.
    fn add(&mut self, node: &Node) -> Option<Fragment> {
        let nothing = Fragment { optional: true, ..Fragment::default() };
        match node {
            Node::Term(term) => {
                let position = (1 as Positions).checked_shl(self.terms.len() as u32)?;
                self.terms.push(term.clone());
                self.follow.push(0);
                Some(Fragment { first: position, last: position, optional: false })
            }
            Node::Sequence(nodes) => nodes.iter().try_fold(nothing, |head, node| {
                let tail = self.add(node)?;
                Some(self.join(head, tail))
            }),
            Node::Choice(nodes) => nodes.iter().try_fold(Fragment::default(), |all, node| {
                let one = self.add(node)?;
                let optional = all.optional || one.optional;
                Some(Fragment { first: all.first | one.first, last: all.last | one.last, optional })
            }),
            Node::Repeat { node, min, max } => {
                let copies = max.unwrap_or((*min).max(1));
                (1..=copies).try_fold(nothing, |head, copy| {
                    let mut tail = self.add(node)?;
                    tail.optional |= copy > *min;
                    if max.is_none() && copy == copies {
                        self.join(tail, tail);
                    }
                    Some(self.join(head, tail))
                })
            }
        }
    }

    /// Lets `tail` follow `head`.
    fn join(&mut self, head: Fragment, tail: Fragment) -> Fragment {
        each(head.last).for_each(|at| self.follow[at] |= tail.first);
        Fragment {
            first: head.first | if head.optional { tail.first } else { 0 },
            last: tail.last | if tail.optional { head.last } else { 0 },
            optional: head.optional && tail.optional,
        }
    }
}

fn each(mut positions: Positions) -> impl Iterator<Item = usize> {
    core::iter::from_fn(move || {
        let lowest = positions.trailing_zeros() as usize;
        positions &= positions.checked_sub(1)?;
        Some(lowest)
    })
}

impl FromStr for AsPathPattern {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        let refuse = |advice: String| ParseError::new(text, "an AS path pattern", advice);
        let tree = parse::parse(text).map_err(refuse)?;
        let mut automaton = Automaton::default();
        automaton.whole = automaton.add(&tree).ok_or_else(|| {
            let most = Positions::BITS;
            refuse(match tree.written_terms() > most as usize {
                true if text.contains('|') => format!("it has over {most} terms; put alternatives in one list, as [1 2 3]"),
                true => format!("it has over {most} terms; write a run of like terms with * or +"),
                false => format!("a count repeats its terms, which makes more than {most} in all; use lower counts, such as {{100,}}"),
            })
        })?;
        Ok(Self { text: text.trim().replace(char::is_whitespace, " "), automaton })
    }
}

/// Spelling makes no difference.
impl PartialEq for AsPathPattern {
    fn eq(&self, other: &Self) -> bool {
        self.automaton == other.automaton
    }
}

impl Eq for AsPathPattern {}

impl fmt::Display for AsPathPattern {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.text)
    }
}

impl fmt::Debug for AsPathPattern {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Debug::fmt(&self.text, f)
    }
}

impl From<AsPathPattern> for String {
    fn from(pattern: AsPathPattern) -> Self {
        pattern.text
    }
}

impl TryFrom<String> for AsPathPattern {
    type Error = ParseError;

    fn try_from(text: String) -> Result<Self, ParseError> {
        text.parse()
    }
}
