//! Standard (RFC 1997) and large (RFC 8092) communities.

use core::fmt;
use core::str::FromStr;

use crate::Asn;
use crate::text::{ParseError, debug_as_text, number, serde_as_text};

/// A standard community: `65000:100`, or a well-known one by name, such as `no-export`.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Community(pub u32);

impl Community {
    /// The session that the route crosses is about to go down (RFC 8326).
    pub const GRACEFUL_SHUTDOWN: Self = Self(0xffff_0000);
    /// The originator may accept this VPN route back (RFC 7611).
    pub const ACCEPT_OWN: Self = Self(0xffff_0001);
    /// The route is being kept past a restart (RFC 9494).
    pub const LLGR_STALE: Self = Self(0xffff_0006);
    /// The route must not be kept past a restart (RFC 9494).
    pub const NO_LLGR: Self = Self(0xffff_0007);
    /// Traffic to the prefix should be dropped (RFC 7999).
    pub const BLACKHOLE: Self = Self(0xffff_029a);
    /// The route must not leave the confederation, or the AS if there is none.
    pub const NO_EXPORT: Self = Self(0xffff_ff01);
    /// The route must not be sent to any peer.
    pub const NO_ADVERTISE: Self = Self(0xffff_ff02);
    /// The route must not be sent to any external peer.
    pub const NO_EXPORT_SUBCONFED: Self = Self(0xffff_ff03);
    /// The route need not be sent to bilateral peers (RFC 3765).
    pub const NO_PEER: Self = Self(0xffff_ff04);

    /// The community `asn:value`.
    pub const fn new(asn: u16, value: u16) -> Self {
        Self((asn as u32) << 16 | value as u32)
    }

    /// The numbers before and after the colon.
    pub const fn parts(self) -> (u16, u16) {
        ((self.0 >> 16) as u16, self.0 as u16)
    }
}

/// The first name of a value is the one that is printed.
const NAMES: &[(Community, &str)] = &[
    (Community::GRACEFUL_SHUTDOWN, "graceful-shutdown"),
    (Community::ACCEPT_OWN, "accept-own"),
    (Community::LLGR_STALE, "llgr-stale"),
    (Community::NO_LLGR, "no-llgr"),
    (Community::BLACKHOLE, "blackhole"),
    (Community::NO_EXPORT, "no-export"),
    (Community::NO_ADVERTISE, "no-advertise"),
    (Community::NO_EXPORT_SUBCONFED, "no-export-subconfed"),
    (Community::NO_EXPORT_SUBCONFED, "local-as"),
    (Community::NO_PEER, "no-peer"),
    (Community::NO_PEER, "nopeer"),
];

impl fmt::Display for Community {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (asn, value) = self.parts();
        match NAMES.iter().find(|(known, _)| known == self) {
            Some((_, name)) => f.write_str(name),
            None => write!(f, "{asn}:{value}"),
        }
    }
}

impl FromStr for Community {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        let parsed = match text.split_once(':') {
            Some((asn, value)) => {
                let asn = asn.parse::<Asn>().ok().and_then(|asn| u16::try_from(asn.0).ok());
                asn.zip(number(value)).map(|(asn, value)| Self::new(asn, value))
            }
            None => {
                let name = text.trim().to_lowercase().replace('_', "-");
                NAMES.iter().find(|(_, known)| *known == name).map(|(community, _)| *community)
            }
        };
        let advice = "write two numbers up to 65535, as in 65000:100, or a name such as \
                      no-export; larger numbers need a large community";
        parsed.ok_or_else(|| ParseError::new(text, "a community", advice))
    }
}

/// A large community: `65000:1:2`.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct LargeCommunity {
    /// The Global Administrator, usually an AS number.
    pub global: u32,
    /// Local Data Part 1.
    pub local1: u32,
    /// Local Data Part 2.
    pub local2: u32,
}

impl LargeCommunity {
    /// The community `global:local1:local2`.
    pub const fn new(global: u32, local1: u32, local2: u32) -> Self {
        Self { global, local1, local2 }
    }

    #[inline]
    pub(crate) fn from_octets(octets: &[u8; 12]) -> Self {
        let word = |index: usize| u32::from_be_bytes(octets.as_chunks().0[index]);
        Self::new(word(0), word(1), word(2))
    }

    pub(crate) fn to_octets(self) -> [u8; 12] {
        let words = [self.global, self.local1, self.local2].map(u32::to_be_bytes);
        core::array::from_fn(|index| words.as_flattened()[index])
    }
}

impl fmt::Display for LargeCommunity {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}:{}", self.global, self.local1, self.local2)
    }
}

impl FromStr for LargeCommunity {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        let parse = || {
            let (global, rest) = text.split_once(':')?;
            let (local1, local2) = rest.split_once(':')?;
            Some(Self::new(global.parse::<Asn>().ok()?.0, number(local1)?, number(local2)?))
        };
        let advice = "write three numbers up to 4294967295, as in 65000:1:2";
        parse().ok_or_else(|| ParseError::new(text, "a large community", advice))
    }
}

debug_as_text!(Community, LargeCommunity);
serde_as_text!(Community, LargeCommunity);
