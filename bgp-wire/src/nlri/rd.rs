//! Route distinguishers (RFC 4364 §4.2).

use core::fmt;
use core::str::FromStr;

use crate::administered::{ADVICE, Administered};
use crate::text::{Octets, ParseError, debug_as_text, hex_literal, serde_as_text};

/// What keeps equal prefixes of different VPNs apart.
///
/// Types 0, 1 and 2 are written `65000:1`, `192.0.2.1:1` and `4200000000:1`. A small AS number in
/// type 2 is `65000L:1`, and any other type is hexadecimal: `0x0003:000000000001`.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct RouteDistinguisher(pub [u8; 8]);

impl fmt::Display for RouteDistinguisher {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [high, kind, value @ ..] = self.0;
        match Administered::new(kind, value) {
            Some(pair) if high == 0 => pair.fmt(f),
            _ => write!(f, "0x{high:02x}{kind:02x}:{}", Octets(&value, "")),
        }
    }
}

impl FromStr for RouteDistinguisher {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        let octets = match Administered::parse(text) {
            Some(Administered { kind, value: [a, b, c, d, e, f] }) => {
                Some([0, kind, a, b, c, d, e, f])
            }
            None => hex_literal(text),
        };
        octets.map(Self).ok_or_else(|| ParseError::new(text, "a route distinguisher", ADVICE))
    }
}

debug_as_text!(RouteDistinguisher);
serde_as_text!(RouteDistinguisher);
