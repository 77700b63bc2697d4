//! The flags, type, length and value that every path attribute has (RFC 4271 §4.3).

use alloc::vec::Vec;
use core::fmt;
use core::net::Ipv4Addr;

use super::aigp;
use super::prefix_sid::{self, PrefixSid};
use super::table::{self, EXTENDED_LENGTH, OPTIONAL, PARTIAL, Shape, TRANSITIVE};
use crate::text::{Octets, join};
use crate::{
    Aggregator, AsPath, Community, ExtendedCommunity, Ipv6ExtendedCommunity, LargeCommunity, Origin,
};

/// One path attribute, known or not.
///
/// It prints as its name and value. The value is spelled out if it has the canonical form of a
/// known type, and is hexadecimal otherwise.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct RawAttribute<'a> {
    /// The flags octet. The Extended Length bit is ignored when the attribute is written.
    pub flags: u8,
    /// The type code; see [`attr_code`](crate::attr_code).
    pub code: u8,
    /// The value.
    pub value: &'a [u8],
}

pub(crate) const MAX_VALUE_LEN: usize = u16::MAX as usize;

impl<'a> RawAttribute<'a> {
    /// The Optional flag.
    pub const OPTIONAL: u8 = OPTIONAL;
    /// The Transitive flag.
    pub const TRANSITIVE: u8 = TRANSITIVE;
    /// The Partial flag.
    pub const PARTIAL: u8 = PARTIAL;

    /// Whether a speaker that does not know the type passes it on.
    #[inline]
    pub const fn is_transitive(&self) -> bool {
        self.flags & TRANSITIVE != 0
    }

    /// Whether this crate checks the type, which is so for each in [`attr_code`](crate::attr_code).
    #[inline]
    pub fn is_known(&self) -> bool {
        table::row(self.code).is_some()
    }

    /// The name of the type, such as `AS_PATH`. Common unknown types have one too.
    pub fn name(&self) -> Option<&'static str> {
        table::name(self.code)
    }

    /// Appends the attribute with the shortest length field. A value is cut at 65,535 octets,
    /// which no message has room for.
    #[inline]
    pub fn encode(&self, out: &mut Vec<u8>) {
        let value = &self.value[..self.value.len().min(MAX_VALUE_LEN)];
        let flags = self.flags & (OPTIONAL | TRANSITIVE | PARTIAL);
        match (value.len() as u16).to_be_bytes() {
            [0, len] => out.extend_from_slice(&[flags, self.code, len]),
            [high, low] => out.extend_from_slice(&[flags | EXTENDED_LENGTH, self.code, high, low]),
        }
        out.extend_from_slice(value);
    }

    /// Whether the header is what `encode` would write with `flags`.
    #[inline]
    pub(crate) fn is_stored_as(&self, flags: u8) -> bool {
        self.flags == flags | if self.value.len() > 255 { EXTENDED_LENGTH } else { 0 }
    }

    /// The first attribute of `input` and what follows it, or `None` if it is cut short.
    #[inline]
    pub(crate) fn split(input: &'a [u8]) -> Option<(Self, &'a [u8])> {
        let (&[flags, code, len], mut rest) = input.split_first_chunk()?;
        let mut len = usize::from(len);
        if flags & EXTENDED_LENGTH != 0 {
            len = len << 8 | usize::from(*rest.split_off_first()?);
        }
        let (value, rest) = rest.split_at_checked(len)?;
        Some((Self { flags, code, value }, rest))
    }

    /// The whole attributes at the start of `input`.
    #[inline]
    pub(crate) fn all(mut input: &'a [u8]) -> impl Iterator<Item = Self> + Clone {
        core::iter::from_fn(move || {
            let (attribute, rest) = Self::split(input)?;
            input = rest;
            Some(attribute)
        })
    }
}

/// Appends an attribute whose value `fill` appends, with the shortest length field.
#[inline]
pub(crate) fn append_with(out: &mut Vec<u8>, flags: u8, code: u8, fill: impl FnOnce(&mut Vec<u8>)) {
    let start = out.len();
    out.extend_from_slice(&[flags, code, 0]);
    fill(out);
    out.truncate(start + 3 + MAX_VALUE_LEN);
    let [high, low] = ((out.len() - start - 3) as u16).to_be_bytes();
    out[start + 2] = low;
    if high != 0 {
        out[start] |= EXTENDED_LENGTH;
        out.insert(start + 2, high);
    }
}

/// Prints a type code by name if it has one.
pub(crate) fn display_code(code: u8) -> impl fmt::Display {
    fmt::from_fn(move |f| match table::name(code) {
        Some(name) => f.write_str(name),
        None => write!(f, "attribute {code}"),
    })
}

fn list<const N: usize, T: fmt::Display>(
    f: &mut fmt::Formatter<'_>,
    value: &[u8],
    item: impl Fn([u8; N]) -> T,
) -> fmt::Result {
    match value.as_chunks() {
        (items, []) => join(f, items.iter().copied().map(item), " "),
        _ => write!(f, "0x{}", Octets(value, "")),
    }
}

impl fmt::Display for RawAttribute<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let value = self.value;
        write!(f, "{}", display_code(self.code))?;
        if value.is_empty() {
            return Ok(());
        }
        f.write_str(" ")?;
        match table::row(self.code).map(|row| row.shape) {
            Some(Shape::OriginCode) if let Some(origin) = Origin::from_value(value) => {
                origin.fmt(f)
            }
            Some(Shape::Path) if AsPath::survey::<4>(value).is_some() => {
                AsPath::from_canonical(value).fmt(f)
            }
            Some(Shape::Aggregator) if let Some(aggregator) = Aggregator::from_value(value) => {
                aggregator.fmt(f)
            }
            Some(Shape::Metric) if let Some(metric) = aigp::metric(value) => metric.fmt(f),
            Some(Shape::SegmentIds) if prefix_sid::check(value).is_ok() => PrefixSid(value).fmt(f),
            Some(Shape::Number) => list(f, value, u32::from_be_bytes),
            Some(Shape::Address | Shape::AddressList) => list::<4, _>(f, value, Ipv4Addr::from),
            Some(Shape::Communities) => list(f, value, |item| Community(u32::from_be_bytes(item))),
            Some(Shape::ExtendedCommunities) => list(f, value, ExtendedCommunity),
            Some(Shape::Ipv6ExtendedCommunities) => list(f, value, Ipv6ExtendedCommunity),
            Some(Shape::LargeCommunities) => {
                list(f, value, |item| LargeCommunity::from_octets(&item))
            }
            _ => write!(f, "0x{}", Octets(value, "")),
        }
    }
}
