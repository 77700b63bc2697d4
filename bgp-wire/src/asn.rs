//! Autonomous system numbers (RFC 6793).

use core::fmt;
use core::str::FromStr;

use crate::text::{ParseError, number, strip_keyword};

/// An autonomous system number.
///
/// It prints as `65000`, and also parses from `AS65000` and the dotted form `1.10`.
/// With the `serde` feature it is written as a number and read from a number or any of those.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Asn(pub u32);

impl Asn {
    /// AS_TRANS, which stands in for a four-octet number in a two-octet field (RFC 6793 §9).
    pub const TRANS: Self = Self(23456);

    /// Whether the number is reserved for private use (RFC 6996).
    pub const fn is_private(self) -> bool {
        matches!(self.0, 64512..=65534 | 4_200_000_000..=4_294_967_294)
    }

    /// The number as a two-octet field holds it: itself if it fits, else [`Asn::TRANS`].
    pub(crate) const fn to_two_octets(self) -> u16 {
        if self.0 > u16::MAX as u32 { Self::TRANS.0 as u16 } else { self.0 as u16 }
    }
}

impl From<u32> for Asn {
    fn from(number: u32) -> Self {
        Self(number)
    }
}

impl From<Asn> for u32 {
    fn from(asn: Asn) -> Self {
        asn.0
    }
}

impl fmt::Display for Asn {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

impl FromStr for Asn {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        let digits = strip_keyword(text.trim(), "as").unwrap_or(text);
        let value = match digits.split_once('.') {
            Some((high, low)) => number::<u16>(high)
                .zip(number::<u16>(low))
                .map(|(high, low)| u32::from(high) << 16 | u32::from(low)),
            None => number(digits),
        };
        let advice = "write a number up to 4294967295, as in 65000, AS65000 or 1.10";
        value.map(Self).ok_or_else(|| ParseError::new(text, "an AS number", advice))
    }
}

#[cfg(feature = "serde")]
impl serde::Serialize for Asn {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_u32(self.0)
    }
}

#[cfg(feature = "serde")]
impl<'de> serde::Deserialize<'de> for Asn {
    fn deserialize<D: serde::Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        if input.is_human_readable() {
            crate::text::deserialize_text(input)
        } else {
            u32::deserialize(input).map(Self)
        }
    }
}
