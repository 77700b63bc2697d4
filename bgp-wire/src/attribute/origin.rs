//! Where a route came from: the values of ORIGIN and AGGREGATOR (RFC 4271 §5.1.1, §5.1.7).

use core::fmt;
use core::net::Ipv4Addr;
use core::str::FromStr;

use crate::Asn;
use crate::text::{ParseError, serde_as_text};

/// How the route entered BGP. The order is that of preference, best first.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Origin {
    /// From inside the originating AS.
    #[default]
    Igp = 0,
    /// From the EGP protocol.
    Egp = 1,
    /// By some other means.
    Incomplete = 2,
}

impl Origin {
    #[inline]
    pub(crate) fn from_value(value: &[u8]) -> Option<Self> {
        match value {
            [0] => Some(Self::Igp),
            [1] => Some(Self::Egp),
            [2] => Some(Self::Incomplete),
            _ => None,
        }
    }
}

impl fmt::Display for Origin {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Igp => "igp",
            Self::Egp => "egp",
            Self::Incomplete => "incomplete",
        })
    }
}

impl FromStr for Origin {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        match text.trim().to_lowercase().as_str() {
            "igp" | "i" => Ok(Self::Igp),
            "egp" | "e" => Ok(Self::Egp),
            "incomplete" | "?" => Ok(Self::Incomplete),
            _ => Err(ParseError::new(text, "an origin", "write igp, egp or incomplete")),
        }
    }
}

/// The speaker that formed an aggregate route: `65000 192.0.2.1`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Aggregator {
    /// Its AS.
    pub asn: Asn,
    /// Its BGP identifier.
    pub address: Ipv4Addr,
}

impl Aggregator {
    /// Reads the four-octet form.
    #[inline]
    pub(crate) fn from_value(value: &[u8]) -> Option<Self> {
        let (&[asn, address], []) = value.as_chunks::<4>() else { return None };
        Some(Self { asn: Asn(u32::from_be_bytes(asn)), address: address.into() })
    }
}

impl fmt::Display for Aggregator {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {}", self.asn, self.address)
    }
}

impl FromStr for Aggregator {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        let parse = || {
            let (asn, address) = text.trim().split_once([' ', ':'])?;
            Some(Self { asn: asn.parse().ok()?, address: address.trim().parse().ok()? })
        };
        let advice = "write an AS number and an IPv4 address, as in \"65000 192.0.2.1\"";
        parse().ok_or_else(|| ParseError::new(text, "an aggregator", advice))
    }
}

serde_as_text!(Origin, Aggregator);
