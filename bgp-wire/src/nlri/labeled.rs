//! Prefixes behind labels, a route distinguisher or both: SAFI 4 (RFC 8277), 128 (RFC 4364,
//! 4659) and 129 (RFC 6514 §10).

use core::fmt;
use core::str::FromStr;

use bytes::BytesMut;

use super::codec::{Codec, Mode, take, take_bits};
use super::prefix::Tail;
use crate::text::{ParseError, strip_keyword};
use crate::{FaultCause, LabelStack, RouteDistinguisher};

/// A labeled prefix: `203.0.113.0/24 label 100`. The labels are not part of the key.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Labeled<P> {
    /// The destination.
    pub prefix: P,
    /// The labels to push. A withdrawal has none, and is read with the default stack.
    pub labels: LabelStack,
}

/// A VPN prefix: `65000:1:203.0.113.0/24 label 100`. The labels are not part of the key.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Vpn<P> {
    /// The VPN's distinguisher.
    pub rd: RouteDistinguisher,
    /// The destination.
    pub prefix: P,
    /// The labels to push. A withdrawal has none, and is read with the default stack.
    pub labels: LabelStack,
}

/// A VPN prefix for multicast, which has no label: `65000:1:203.0.113.0/24`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct VpnMulticast<P> {
    /// The VPN's distinguisher.
    pub rd: RouteDistinguisher,
    /// The multicast source.
    pub prefix: P,
}

const LABEL_BITS: usize = 24;
const RD_BITS: usize = 64;
/// What a withdrawal has in place of labels (RFC 8277 §2.4).
const COMPATIBILITY: [u8; 3] = [0x80, 0, 0];

/// Reads the length and the labels. Returns them with the octets that follow, which hold
/// `rd_bits` and then a prefix of the returned length.
#[inline]
fn read_labels<'a, P: Tail>(
    input: &mut &'a [u8],
    rd_bits: usize,
    mode: Mode,
) -> Result<(LabelStack, &'a [u8], u8), FaultCause> {
    let (bits, value) = take_bits(input)?;
    let prefix_len = |labels: usize| {
        let len = usize::from(bits).checked_sub(labels * LABEL_BITS + rd_bits)?;
        (len <= usize::from(P::BITS)).then_some((labels, len as u8))
    };
    let fields = value.as_chunks::<3>().0;
    let by_bottom_bit = || prefix_len(fields.iter().position(|field| field[2] & 1 == 1)? + 1);
    // RFC 8277 has one field, whatever its bits say, unless multiple labels were agreed. Speakers
    // of RFC 3107 send stacks regardless, which shows when one field leaves too long a prefix.
    let reading = if mode.multiple_labels && !mode.withdrawn {
        by_bottom_bit()
    } else {
        prefix_len(1).or_else(by_bottom_bit)
    };
    let (count, len) = reading.ok_or(FaultCause::NlriBits(bits))?;
    let stack = match mode.withdrawn {
        true => LabelStack::default(),
        false => LabelStack::from_fields(&fields[..count]),
    };
    Ok((stack, &value[count * 3..], len))
}

/// The length octet of an NLRI with `tail_bits` after its labels, if it has room for that.
#[inline]
fn total_bits(labels: &LabelStack, tail_bits: usize, mode: Mode) -> Option<u8> {
    let count = if mode.withdrawn { 1 } else { labels.len() };
    u8::try_from(count * LABEL_BITS + tail_bits).ok()
}

#[inline]
fn labeled_len(labels: &LabelStack, tail_bits: usize, mode: Mode) -> Option<usize> {
    total_bits(labels, tail_bits, mode).map(|bits| 1 + usize::from(bits).div_ceil(8))
}

#[inline]
fn write_labels(labels: &LabelStack, tail_bits: usize, mode: Mode, out: &mut BytesMut) {
    out.extend_from_slice(&[total_bits(labels, tail_bits, mode).unwrap_or(u8::MAX)]);
    if mode.withdrawn {
        return out.extend_from_slice(&COMPATIBILITY);
    }
    for (position, label) in labels.iter().enumerate() {
        out.extend_from_slice(&label.to_field(position + 1 == labels.len()));
    }
}

impl<P: Tail> Codec for Labeled<P> {
    #[inline]
    fn read(input: &mut &[u8], mode: Mode) -> Result<Option<Self>, FaultCause> {
        let (labels, rest, len) = read_labels::<P>(input, 0, mode)?;
        Ok(Some(Self { labels, prefix: P::from_leading(rest, len) }))
    }

    #[inline]
    fn wire_len(&self, mode: Mode) -> Option<usize> {
        labeled_len(&self.labels, self.prefix.bits().into(), mode)
    }

    #[inline]
    fn write(&self, mode: Mode, out: &mut BytesMut) {
        write_labels(&self.labels, self.prefix.bits().into(), mode, out);
        self.prefix.write_leading(out);
    }
}

impl<P: Tail> Codec for Vpn<P> {
    #[inline]
    fn read(input: &mut &[u8], mode: Mode) -> Result<Option<Self>, FaultCause> {
        let (labels, mut rest, len) = read_labels::<P>(input, RD_BITS, mode)?;
        let rd = RouteDistinguisher(take(&mut rest)?);
        Ok(Some(Self { rd, labels, prefix: P::from_leading(rest, len) }))
    }

    #[inline]
    fn wire_len(&self, mode: Mode) -> Option<usize> {
        labeled_len(&self.labels, RD_BITS + usize::from(self.prefix.bits()), mode)
    }

    #[inline]
    fn write(&self, mode: Mode, out: &mut BytesMut) {
        write_labels(&self.labels, RD_BITS + usize::from(self.prefix.bits()), mode, out);
        out.extend_from_slice(&self.rd.0);
        self.prefix.write_leading(out);
    }
}

impl<P: Tail> Codec for VpnMulticast<P> {
    #[inline]
    fn read(input: &mut &[u8], _: Mode) -> Result<Option<Self>, FaultCause> {
        let (bits, mut value) = take_bits(input)?;
        let len = bits.checked_sub(RD_BITS as u8).filter(|&len| len <= P::BITS);
        let len = len.ok_or(FaultCause::NlriBits(bits))?;
        let rd = RouteDistinguisher(take(&mut value)?);
        Ok(Some(Self { rd, prefix: P::from_leading(value, len) }))
    }

    #[inline]
    fn wire_len(&self, _: Mode) -> Option<usize> {
        Some(1 + (RD_BITS + usize::from(self.prefix.bits())).div_ceil(8))
    }

    #[inline]
    fn write(&self, _: Mode, out: &mut BytesMut) {
        out.extend_from_slice(&[RD_BITS as u8 + self.prefix.bits()]);
        out.extend_from_slice(&self.rd.0);
        self.prefix.write_leading(out);
    }
}

impl<P: fmt::Display> fmt::Display for Labeled<P> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}", self.prefix)?;
        if f.alternate() { Ok(()) } else { write!(f, " label {}", self.labels) }
    }
}

impl<P: fmt::Display> fmt::Display for Vpn<P> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:", self.rd)?;
        Labeled { labels: self.labels, prefix: &self.prefix }.fmt(f)
    }
}

impl<P: fmt::Display> fmt::Display for VpnMulticast<P> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}", self.rd, self.prefix)
    }
}

/// Without `label`, the stack is the default one.
impl<P: FromStr<Err = ParseError>> FromStr for Labeled<P> {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        let labels_at = |(at, _)| Some((&text[..at], strip_keyword(&text[at..], "label")?));
        let (prefix, labels) = text.char_indices().find_map(labels_at).unwrap_or((text, "0"));
        Ok(Self { prefix: prefix.trim().parse()?, labels: labels.trim().parse()? })
    }
}

impl<P: FromStr<Err = ParseError>> FromStr for Vpn<P> {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        let VpnMulticast { rd, prefix: Labeled { labels, prefix } } = text.parse()?;
        Ok(Self { rd, labels, prefix })
    }
}

impl<P: FromStr<Err = ParseError>> FromStr for VpnMulticast<P> {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        let advice = "put the route distinguisher first, as in 65000:1:203.0.113.0/24";
        let second_colon = text.match_indices(':').nth(1);
        let (at, _) = second_colon.ok_or_else(|| ParseError::new(text, "a VPN prefix", advice))?;
        Ok(Self { rd: text[..at].parse()?, prefix: text[at + 1..].parse()? })
    }
}
