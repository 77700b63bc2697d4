//! Patterns over communities of every kind. Each kind is an attribute that holds values of one
//! size, so one pattern type serves them all: a range for each field of the value's octets.

use alloc::string::String;
use alloc::vec::Vec;
use alloc::{format, vec};
use core::fmt;
use core::ops::{Range, RangeInclusive};

use bgp_wire::{
    Asn, Attributes, AttributesBuf, Community, ExtendedCommunity, Ipv6ExtendedCommunity,
    ParseError, RawAttribute, RouteTarget, attr_code,
};
use smallvec::SmallVec;

/// The kinds of community that a pattern can be written for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub enum CommunityKind {
    /// RFC 1997: `65000:1`, `no-export`, `65000:*`, `*:100-199`.
    Standard,
    /// RFC 8092: `65000:1:2`, `65000:*:100-199`.
    Large,
    /// RFC 4360 and RFC 5701, route targets included: `rt:65000:1`, `soo:65000:*`.
    Extended,
    /// Of 8 or 20 octets: `65000:1`, `[2001:db8::1]:*`, `192.0.2.1:100-199`.
    RouteTarget,
}

/// Matches communities of one kind. `*` alone matches all of them.
///
/// Each number of a standard or large community, and the last number of an extended community or
/// a route target, can be `*` or a range.
#[derive(Clone)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[cfg_attr(
    feature = "serde",
    serde(into = "(CommunityKind, String)", try_from = "(CommunityKind, String)")
)]
pub struct CommunityPattern {
    kind: CommunityKind,
    text: String,
    shapes: Vec<Shape>,
}

/// The matching values of one attribute.
#[derive(Clone, PartialEq, Eq)]
struct Shape {
    list: List,
    /// The octets of each constrained field, and the big-endian numbers that it may hold.
    fields: Vec<(Range<usize>, RangeInclusive<u32>)>,
}

/// An attribute that is a list of values.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct List {
    code: u8,
    width: usize,
}

impl CommunityKind {
    /// How many of this kind the attributes hold.
    pub(super) fn count(self, attributes: Attributes<'_>) -> u32 {
        let of = |list: List| list.values(attributes).len();
        let count = match self {
            Self::Standard => of(List::STANDARD),
            Self::Large => of(List::LARGE),
            Self::Extended => of(List::EXTENDED) + of(List::IPV6),
            Self::RouteTarget => attributes.route_targets().count(),
        };
        count as u32
    }
}

impl CommunityPattern {
    /// Reads a pattern. The kind must be given, as `65000:1` is both a community and a target.
    pub fn parse(kind: CommunityKind, text: &str) -> Result<Self, ParseError> {
        let text = text.trim();
        let shapes = match kind {
            _ if text == "*" => wildcard(kind),
            CommunityKind::Standard if !is_pattern(text) => {
                vec![Shape::exact(List::STANDARD, &text.parse::<Community>()?.0.to_be_bytes())]
            }
            CommunityKind::Standard => vec![numbers(List::STANDARD, 2, text)?],
            CommunityKind::Large => vec![numbers(List::LARGE, 4, text)?],
            CommunityKind::Extended | CommunityKind::RouteTarget => vec![extended(kind, text)?],
        };
        Ok(Self { kind, text: text.replace(char::is_whitespace, " "), shapes })
    }

    /// Whether the attributes hold a matching value.
    pub fn is_in(&self, attributes: Attributes<'_>) -> bool {
        let found = |shape: &Shape| shape.list.values(attributes).any(|value| shape.admits(value));
        self.shapes.iter().any(found)
    }

    pub(super) fn may_match_targets(&self) -> bool {
        matches!(self.kind, CommunityKind::Extended | CommunityKind::RouteTarget)
    }

    pub(super) fn remove_from(&self, attributes: &mut AttributesBuf) {
        for shape in &self.shapes {
            let values = shape.list.values(attributes.view());
            if values.clone().any(|value| shape.admits(value)) {
                let kept: Octets = values.filter(|v| !shape.admits(v)).flatten().copied().collect();
                shape.list.store(attributes, &kept);
            }
        }
    }
}

type Octets = SmallVec<[u8; 256]>;

impl List {
    pub(super) const STANDARD: Self = Self { code: attr_code::COMMUNITIES, width: 4 };
    pub(super) const LARGE: Self = Self { code: attr_code::LARGE_COMMUNITIES, width: 12 };
    pub(super) const EXTENDED: Self = Self { code: attr_code::EXTENDED_COMMUNITIES, width: 8 };
    pub(super) const IPV6: Self = Self { code: attr_code::IPV6_EXTENDED_COMMUNITIES, width: 20 };

    /// The list that holds an extended community of this size.
    pub(super) fn of_extended(value: &[u8]) -> Self {
        if value.len() == Self::IPV6.width { Self::IPV6 } else { Self::EXTENDED }
    }

    /// Appends a value, unless it is there.
    pub(super) fn add(self, attributes: &mut AttributesBuf, value: &[u8]) {
        let mut values = self.values(attributes.view());
        let all = values.clone().chain([value]).flatten().copied();
        if !values.any(|present| present == value) {
            let all: Octets = all.collect();
            self.store(attributes, &all);
        }
    }

    fn values(self, attributes: Attributes<'_>) -> core::slice::ChunksExact<'_, u8> {
        attributes.get(self.code).map_or(&[][..], |raw| raw.value).chunks_exact(self.width)
    }

    fn store(self, attributes: &mut AttributesBuf, value: &[u8]) {
        const OPTIONAL_TRANSITIVE: u8 = 0xc0;
        // An empty list is malformed (RFC 7606 §7.8), and a Partial bit must stay (RFC 4271 §5).
        if value.is_empty() {
            attributes.remove(self.code);
        } else {
            let old = attributes.view().get(self.code);
            let flags = old.map_or(OPTIONAL_TRANSITIVE, |raw| raw.flags);
            attributes.set_raw(RawAttribute { flags, code: self.code, value });
        }
    }
}

impl Shape {
    /// The values that begin with these octets.
    fn exact(list: List, octets: &[u8]) -> Self {
        let field = |(at, &octet)| (at..at + 1, u32::from(octet)..=u32::from(octet));
        Self { list, fields: octets.iter().enumerate().map(field).collect() }
    }

    fn admits(&self, value: &[u8]) -> bool {
        self.fields.iter().all(|(octets, range)| {
            let octets = value[octets.clone()].iter();
            range.contains(&octets.fold(0, |number, &octet| number << 8 | u32::from(octet)))
        })
    }
}

fn wildcard(kind: CommunityKind) -> Vec<Shape> {
    const TARGET: u32 = 2;
    const EVPN: u32 = 6;
    let any = |list| Shape::exact(list, &[]);
    let targets =
        |list, types| Shape { list, fields: vec![(0..1, types), (1..2, TARGET..=TARGET)] };
    match kind {
        CommunityKind::Standard => vec![any(List::STANDARD)],
        CommunityKind::Large => vec![any(List::LARGE)],
        CommunityKind::Extended => vec![any(List::EXTENDED), any(List::IPV6)],
        CommunityKind::RouteTarget => {
            vec![
                targets(List::EXTENDED, 0..=2),
                targets(List::EXTENDED, EVPN..=EVPN),
                targets(List::IPV6, 0..=0),
            ]
        }
    }
}

/// Tells `1:2-3` and `1:*` from plain values and from names such as `no-export`.
fn is_pattern(text: &str) -> bool {
    text.contains(':') && text.contains(['*', '-'])
}

/// `*`, `5` or `5-9`, for a field of `width` octets.
fn range(text: &str, width: usize) -> Option<RangeInclusive<u32>> {
    let most = u32::MAX >> (32 - 8 * width);
    if text.trim() == "*" {
        return Some(0..=most);
    }
    let (low, high) = text.split_once('-').unwrap_or((text, text));
    // Any field may hold an AS number, and a plain number is one of its spellings.
    let (Asn(low), Asn(high)) = (low.parse().ok()?, high.parse().ok()?);
    (low <= high && high <= most).then_some(low..=high)
}

/// Fields of `width` octets each, with colons between them.
fn numbers(list: List, width: usize, text: &str) -> Result<Shape, ParseError> {
    let field = |(index, part)| Some((index * width..(index + 1) * width, range(part, width)?));
    let fields: Option<Vec<_>> = text.split(':').enumerate().map(field).collect();
    let fields = fields.filter(|fields| fields.len() * width == list.width);
    let advice = if list == List::LARGE {
        "write three numbers, ranges or stars, as in 65000:*:100-199"
    } else {
        "write two numbers up to 65535, ranges or stars, as in 65000:* or *:100-199"
    };
    let fields = fields.ok_or_else(|| ParseError::new(text, "a community pattern", advice))?;
    Ok(Shape { list, fields })
}

fn extended(kind: CommunityKind, text: &str) -> Result<Shape, ParseError> {
    let octets = |text: &str| -> Result<Vec<u8>, ParseError> {
        Ok(match kind {
            CommunityKind::RouteTarget => text.parse::<RouteTarget>()?.as_bytes().to_vec(),
            _ if text.contains('[') => text.parse::<Ipv6ExtendedCommunity>()?.0.to_vec(),
            _ => text.parse::<ExtendedCommunity>()?.0.to_vec(),
        })
    };
    let refusal = match octets(text) {
        Ok(value) => return Ok(Shape::exact(List::of_extended(&value), &value)),
        Err(error) => error,
    };
    let Some((head, last)) = text.rsplit_once(':').filter(|_| is_pattern(text)) else {
        return Err(refusal);
    };
    let advice = "only the last number can be a star or a range, as in 65000:* or 65000:100-199";
    let refuse = || ParseError::new(text, "a community pattern", advice);
    let value = octets(&format!("{head}:1")).map_err(|_| refuse())?;
    // The local administrator has two octets beside an address or a four-octet AS (RFC 4360 §3).
    let width = match value[0] & 0x3f {
        _ if !value.ends_with(&[0, 1]) => return Err(refuse()),
        1 | 2 => 2,
        _ if value.len() == List::IPV6.width => 2,
        _ => 4,
    };
    let start = value.len() - width;
    let mut shape = Shape::exact(List::of_extended(&value), &value[..start]);
    shape.fields.push((start..value.len(), range(last, width).ok_or_else(refuse)?));
    Ok(shape)
}

/// Spelling makes no difference.
impl PartialEq for CommunityPattern {
    fn eq(&self, other: &Self) -> bool {
        self.shapes == other.shapes
    }
}

impl Eq for CommunityPattern {}

impl fmt::Display for CommunityPattern {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.text)
    }
}

impl fmt::Debug for CommunityPattern {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:?}({})", self.kind, self.text)
    }
}

impl From<CommunityPattern> for (CommunityKind, String) {
    fn from(pattern: CommunityPattern) -> Self {
        (pattern.kind, pattern.text)
    }
}

impl TryFrom<(CommunityKind, String)> for CommunityPattern {
    type Error = ParseError;

    fn try_from((kind, text): (CommunityKind, String)) -> Result<Self, ParseError> {
        Self::parse(kind, &text)
    }
}
