//! AS paths (RFC 4271 §4.3, RFC 5065 §3), always with four-octet AS numbers.

use alloc::vec::Vec;
use core::fmt;
use core::str::FromStr;

use super::raw::MAX_VALUE_LEN;
use crate::Asn;
use crate::text::{ParseError, debug_as_text, join, serde_as_text};

/// A borrowed AS path.
///
/// It prints as `65001 65002 {65003,65004}`, with a set in braces. A confederation's sequence
/// has parentheses, and its set brackets.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct AsPath<'a>(&'a [u8]);

/// An owned AS path.
#[derive(Clone, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct AsPathBuf(Vec<u8>);

/// One segment of an AS path.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Segment<'a> {
    kind: SegmentKind,
    asns: &'a [[u8; 4]],
}

/// The type of a path segment.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum SegmentKind {
    /// ASes in no order, left by aggregation. RFC 9774 deprecates it.
    Set = 1,
    /// ASes in the order that the route crossed them, last first.
    Sequence = 2,
    /// A sequence of a confederation's members.
    ConfedSequence = 3,
    /// A set of a confederation's members.
    ConfedSet = 4,
}

const MAX_SEGMENT_LEN: usize = 255;

impl SegmentKind {
    const ALL: [Self; 4] = [Self::Set, Self::Sequence, Self::ConfedSequence, Self::ConfedSet];

    #[inline]
    fn from_code(code: u8) -> Option<Self> {
        Self::ALL.into_iter().find(|kind| *kind as u8 == code)
    }

    #[inline]
    pub(crate) fn is_confed(self) -> bool {
        matches!(self, Self::ConfedSequence | Self::ConfedSet)
    }

    /// What a segment of `count` ASes adds to the length of a path.
    #[inline]
    pub(crate) fn length(self, count: usize) -> usize {
        match self {
            Self::Sequence => count,
            Self::Set => 1,
            Self::ConfedSequence | Self::ConfedSet => 0,
        }
    }

    /// What is printed before, between and after the numbers.
    fn punctuation(self) -> [&'static str; 3] {
        match self {
            Self::Set => ["{", ",", "}"],
            Self::Sequence => ["", " ", ""],
            Self::ConfedSequence => ["(", " ", ")"],
            Self::ConfedSet => ["[", ",", "]"],
        }
    }
}

impl<'a> Segment<'a> {
    /// The type.
    #[inline]
    pub const fn kind(&self) -> SegmentKind {
        self.kind
    }

    /// The AS numbers.
    #[inline]
    pub fn asns(
        &self,
    ) -> impl DoubleEndedIterator<Item = Asn> + ExactSizeIterator + Clone + use<'a> {
        self.asns.iter().map(|asn| Asn(u32::from_be_bytes(*asn)))
    }
}

/// Takes one segment with AS numbers of `WIDTH` octets off the front of `value`.
#[inline]
pub(crate) fn take_segment<'a, const WIDTH: usize>(
    value: &mut &'a [u8],
) -> Option<(SegmentKind, &'a [[u8; WIDTH]])> {
    let (&[kind, count], rest) = value.split_first_chunk()?;
    let (asns, rest) = rest.split_at_checked(usize::from(count) * WIDTH)?;
    *value = rest;
    Some((SegmentKind::from_code(kind)?, asns.as_chunks().0))
}

/// What a well-formed path holds that a speaker may have to refuse.
#[derive(Clone, Copy, Default)]
pub(crate) struct Survey {
    pub(crate) has_zero: bool,
    pub(crate) has_set: bool,
    pub(crate) has_confed: bool,
}

impl<'a> AsPath<'a> {
    /// Views the value of an AS_PATH with four-octet numbers, unchecked. A malformed value reads
    /// as the segments before the flaw.
    #[inline]
    pub const fn from_canonical(value: &'a [u8]) -> Self {
        Self(value)
    }

    /// The value of the attribute.
    #[inline]
    pub const fn as_bytes(&self) -> &'a [u8] {
        self.0
    }

    /// The segments, nearest first.
    #[inline]
    pub fn segments(&self) -> impl Iterator<Item = Segment<'a>> + Clone + use<'a> {
        let mut rest = self.0;
        core::iter::from_fn(move || {
            take_segment(&mut rest).map(|(kind, asns)| Segment { kind, asns })
        })
    }

    /// The AS numbers of all segments, nearest first.
    #[inline]
    pub fn asns(&self) -> impl Iterator<Item = Asn> + Clone + use<'a> {
        self.segments().flat_map(|segment| segment.asns())
    }

    /// Whether `asn` is in any segment.
    #[inline]
    pub fn contains(&self, asn: Asn) -> bool {
        self.segments().any(|segment| segment.asns.contains(&asn.0.to_be_bytes()))
    }

    /// The length that the decision compares: a set counts as one (RFC 4271 §9.1.2.2 a), and a
    /// confederation's segments as none.
    #[inline]
    pub fn length(&self) -> usize {
        self.segments().map(|segment| segment.kind.length(segment.asns.len())).sum()
    }

    /// The AS that the route was learned from: the first one, unless it is in a set.
    #[inline]
    pub fn neighbor(&self) -> Option<Asn> {
        let first = self.segments().find(|segment| !segment.kind.is_confed())?;
        first.asns().next().filter(|_| first.kind == SegmentKind::Sequence)
    }

    /// The AS that originated the route: the last one, unless it is in a set (RFC 6811 §2).
    pub fn origin(&self) -> Option<Asn> {
        let last = self.segments().last()?;
        last.asns().next_back().filter(|_| last.kind == SegmentKind::Sequence)
    }

    /// Whether there is an AS_SET or an AS_CONFED_SET.
    pub fn has_set(&self) -> bool {
        Self::survey::<4>(self.0).is_some_and(|survey| survey.has_set)
    }

    /// Whether there is an AS_CONFED_SEQUENCE or an AS_CONFED_SET.
    pub fn has_confederation(&self) -> bool {
        Self::survey::<4>(self.0).is_some_and(|survey| survey.has_confed)
    }

    /// Whether there is no segment, as on a route from inside the AS.
    #[inline]
    pub const fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Checks the syntax of a value (RFC 7606 §7.2), and reports what it holds.
    #[inline]
    pub(crate) fn survey<const WIDTH: usize>(mut value: &[u8]) -> Option<Survey> {
        let mut survey = Survey::default();
        while !value.is_empty() {
            let (kind, asns @ [_, ..]) = take_segment::<WIDTH>(&mut value)? else { return None };
            survey.has_zero |= asns.contains(&[0; WIDTH]);
            survey.has_set |= matches!(kind, SegmentKind::Set | SegmentKind::ConfedSet);
            survey.has_confed |= kind.is_confed();
        }
        Some(survey)
    }
}

/// Cuts the path in `out[start..]`, after a whole AS number, to what an attribute can hold.
#[inline]
pub(crate) fn clip_path(out: &mut Vec<u8>, start: usize) {
    let limit = start + MAX_VALUE_LEN;
    let mut at = start;
    while out.len() > limit {
        let room = (limit - at).saturating_sub(2) / 4;
        let count = out.get(at + 1).map_or(0, |&count| usize::from(count));
        if room == 0 {
            out.truncate(at);
        } else if count > room {
            out[at + 1] = room as u8;
            out.truncate(at + 2 + 4 * room);
        }
        at += 2 + 4 * count;
    }
}

impl AsPathBuf {
    /// The empty path.
    pub fn new() -> Self {
        Self::default()
    }

    /// The borrowed form, which has the accessors.
    pub fn as_path(&self) -> AsPath<'_> {
        AsPath(&self.0)
    }

    /// Appends a segment: none for no ASes, and several for more than 255.
    pub fn push_segment(&mut self, kind: SegmentKind, asns: impl IntoIterator<Item = Asn>) {
        let mut count_at = 0;
        for (position, asn) in asns.into_iter().enumerate() {
            if position % MAX_SEGMENT_LEN == 0 {
                count_at = self.0.len() + 1;
                self.0.extend_from_slice(&[kind as u8, 0]);
            }
            self.0[count_at] += 1;
            self.0.extend_from_slice(&asn.0.to_be_bytes());
        }
    }
}

impl From<AsPath<'_>> for AsPathBuf {
    fn from(path: AsPath<'_>) -> Self {
        Self(path.0.to_vec())
    }
}

/// Collects a sequence, nearest AS first.
impl FromIterator<Asn> for AsPathBuf {
    fn from_iter<I: IntoIterator<Item = Asn>>(asns: I) -> Self {
        let mut path = Self::new();
        path.push_segment(SegmentKind::Sequence, asns);
        path
    }
}

impl fmt::Display for Segment<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [open, separator, close] = self.kind.punctuation();
        f.write_str(open)?;
        join(f, self.asns(), separator)?;
        f.write_str(close)
    }
}

impl fmt::Display for AsPath<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        join(f, self.segments(), " ")
    }
}

impl fmt::Display for AsPathBuf {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.as_path().fmt(f)
    }
}

impl FromStr for AsPathBuf {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        let error = |advice| ParseError::new(text, "an AS path", advice);
        let mut path = Self::new();
        let mut rest = text.trim();
        while !rest.is_empty() {
            let bracketed = SegmentKind::ALL.into_iter().find_map(|kind| {
                let [open, _, close] = kind.punctuation();
                Some((
                    kind,
                    rest.strip_prefix(open).filter(|_| !open.is_empty())?.split_once(close),
                ))
            });
            let (kind, (numbers, after)) = match bracketed {
                Some((kind, parts)) => (kind, parts.ok_or_else(|| error("close the bracket"))?),
                None => {
                    let end = rest.find(['{', '(', '[']).unwrap_or(rest.len());
                    (SegmentKind::Sequence, rest.split_at(end))
                }
            };
            let words = numbers.split(|c: char| c == ',' || c.is_whitespace());
            let asns = words.filter(|word| !word.is_empty()).map(str::parse);
            let asns: Vec<Asn> = asns.collect::<Result<_, _>>()?;
            if asns.contains(&Asn(0)) {
                return Err(error("AS 0 is reserved (RFC 7607); leave it out"));
            } else if asns.is_empty() && kind != SegmentKind::Sequence {
                return Err(error("a pair of brackets holds no AS; leave it out"));
            }
            path.push_segment(kind, asns);
            rest = after.trim_start();
        }
        Ok(path)
    }
}

debug_as_text!(AsPath<'_>, AsPathBuf);
serde_as_text!(AsPathBuf);
