//! Extended communities of 8 octets (RFC 4360, 5668) and 20 octets (RFC 5701), and the route
//! targets among them.

use alloc::format;
use alloc::string::ToString;
use core::fmt;
use core::net::Ipv6Addr;
use core::str::FromStr;

use crate::administered::{self, Administered};
use crate::text::{
    Octets, ParseError, debug_as_text, hex_literal, number, octets, serde_as_text, strip_keyword,
};

/// An extended community of 8 octets.
///
/// Common types print by name (`target:65000:1`, `origin:192.0.2.1:5`, `encap:8`,
/// `router-mac:02:00:00:00:00:01`), and all others as `0x` and their octets.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ExtendedCommunity(pub [u8; 8]);

/// An IPv6 address specific extended community, of 20 octets: `target:[2001:db8::1]:5`.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Ipv6ExtendedCommunity(pub [u8; 20]);

/// A route target of either size, as the whole community with its type octets.
///
/// It is written `65000:1`, `192.0.2.1:5`, `4200000000:5` or `[2001:db8::1]:5`. A small AS number
/// in the four-octet type is `65000L:1`, and EVPN's own type is `es-import:02:00:00:00:00:01`.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum RouteTarget {
    /// Carried in EXTENDED_COMMUNITIES (16).
    Short([u8; 8]),
    /// Carried in IPV6_EXTENDED_COMMUNITIES (25).
    Ipv6([u8; 20]),
}

const NON_TRANSITIVE: u8 = 0x40;
const TARGET: u8 = 2;
const ROUTE_ORIGIN: u8 = 3;
const EVPN: u8 = 6;

/// Sub-types whose value is an administrator and a number. The first name is the printed one.
const ADMINISTERED: &[(u8, &str)] = &[
    (TARGET, "target:"),
    (TARGET, "rt:"),
    (ROUTE_ORIGIN, "origin:"),
    (ROUTE_ORIGIN, "soo:"),
    (9, "source-as:"),
    (10, "l2vpn-id:"),
    (11, "vrf-import:"),
];
/// Types whose value is a number in the last octets, each with the largest that has room.
const NUMBERED: &[(([u8; 2], u32), &str)] = &[
    (([3, 11], u32::MAX), "color:"),
    (([3, 12], 0xffff), "encap:"),
    (([EVPN, 0], u32::MAX), "mac-mobility:"),
    (([0x43, 0], 0xff), "origin-validation:"),
];
/// Types whose value is a MAC address.
const ADDRESSED: &[([u8; 2], &str)] = &[([EVPN, TARGET], "es-import:"), ([EVPN, 3], "router-mac:")];

fn name_of<K: PartialEq>(table: &[(K, &'static str)], key: K) -> Option<&'static str> {
    table.iter().find(|(known, _)| *known == key).map(|(_, name)| *name)
}

fn split_name<'a, K: Copy>(table: &[(K, &str)], text: &'a str) -> Option<(K, &'a str)> {
    table.iter().find_map(|(key, name)| Some((*key, strip_keyword(text.trim(), name)?)))
}

impl ExtendedCommunity {
    /// Whether the community may cross an AS boundary.
    pub const fn is_transitive(self) -> bool {
        self.0[0] & NON_TRANSITIVE == 0
    }

    /// The route target that this is, if it is one. EVPN's ES-Import counts (RFC 7432 §7.6).
    #[inline]
    pub const fn route_target(self) -> Option<RouteTarget> {
        match self.0 {
            [0..=2 | EVPN, TARGET, ..] => Some(RouteTarget::Short(self.0)),
            _ => None,
        }
    }

    /// Whether it is a Route Origin (RFC 4360 §5), which VPNs use as the site of origin.
    pub const fn is_route_origin(self) -> bool {
        matches!(self.0, [0..=2, ROUTE_ORIGIN, ..])
    }

    fn from_parts([kind, subtype]: [u8; 2], [a, b, c, d, e, f]: [u8; 6]) -> Self {
        Self([kind, subtype, a, b, c, d, e, f])
    }

    fn parse(text: &str) -> Option<Self> {
        if let Some((subtype, rest)) = split_name(ADMINISTERED, text) {
            let pair = Administered::parse(rest)?;
            Some(Self::from_parts([pair.kind, subtype], pair.value))
        } else if let Some(((kind, largest), rest)) = split_name(NUMBERED, text) {
            let number = number::<u32>(rest).filter(|&number| number <= largest)?;
            let [_, _, value @ ..] = u64::from(number).to_be_bytes();
            Some(Self::from_parts(kind, value))
        } else if let Some((kind, rest)) = split_name(ADDRESSED, text) {
            Some(Self::from_parts(kind, octets(rest)?.try_into().ok()?))
        } else {
            hex_literal(text).map(Self)
        }
    }
}

impl fmt::Display for ExtendedCommunity {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [kind, subtype, value @ ..] = self.0;
        if let Some(name) = name_of(ADMINISTERED, subtype)
            && let Some(pair) = Administered::new(kind, value)
        {
            write!(f, "{name}{pair}")
        } else if let [0, 0, number @ ..] = value
            && let number = u32::from_be_bytes(number)
            && let Some((_, name)) = NUMBERED
                .iter()
                .find(|((known, largest), _)| *known == [kind, subtype] && number <= *largest)
        {
            write!(f, "{name}{number}")
        } else if let Some(name) = name_of(ADDRESSED, [kind, subtype]) {
            write!(f, "{name}{}", Octets(&value, ":"))
        } else {
            write!(f, "0x{}", Octets(&self.0, ""))
        }
    }
}

impl FromStr for ExtendedCommunity {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        let advice = "write target:65000:1, origin:192.0.2.1:5, or 0x and 16 hexadecimal digits";
        Self::parse(text).ok_or_else(|| ParseError::new(text, "an extended community", advice))
    }
}

impl Ipv6ExtendedCommunity {
    /// Whether the community may cross an AS boundary.
    pub const fn is_transitive(self) -> bool {
        self.0[0] & NON_TRANSITIVE == 0
    }

    /// The route target that this is, if it is one.
    #[inline]
    pub const fn route_target(self) -> Option<RouteTarget> {
        match self.0 {
            [0, TARGET, ..] => Some(RouteTarget::Ipv6(self.0)),
            _ => None,
        }
    }

    fn parse(text: &str) -> Option<Self> {
        let Some((subtype, rest)) = split_name(ADMINISTERED, text) else {
            return hex_literal(text).map(Self);
        };
        let (address, assigned) = rest.trim().strip_prefix('[')?.split_once("]:")?;
        let mut community = [0; 20];
        community[1] = subtype;
        community[2..18].copy_from_slice(&address.trim().parse::<Ipv6Addr>().ok()?.octets());
        community[18..].copy_from_slice(&number::<u16>(assigned)?.to_be_bytes());
        Some(Self(community))
    }
}

impl fmt::Display for Ipv6ExtendedCommunity {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [kind, subtype, address @ .., high, low] = self.0;
        match name_of(ADMINISTERED, subtype) {
            Some(name) if kind == 0 => {
                write!(f, "{name}[{}]:{}", Ipv6Addr::from(address), u16::from_be_bytes([high, low]))
            }
            _ => write!(f, "0x{}", Octets(&self.0, "")),
        }
    }
}

impl FromStr for Ipv6ExtendedCommunity {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        let advice = "write target:[2001:db8::1]:5, or 0x and 40 hexadecimal digits";
        Self::parse(text).ok_or_else(|| ParseError::new(text, "an IPv6 extended community", advice))
    }
}

impl RouteTarget {
    /// The 8 or 20 octets of the community.
    #[inline]
    pub const fn as_bytes(&self) -> &[u8] {
        match self {
            Self::Short(octets) => octets,
            Self::Ipv6(octets) => octets,
        }
    }

    /// The target that these octets are, if they have the size and type of one.
    pub(crate) fn from_bytes(octets: &[u8]) -> Option<Self> {
        match octets.try_into() {
            Ok(short) => ExtendedCommunity(short).route_target(),
            Err(_) => Ipv6ExtendedCommunity(octets.try_into().ok()?).route_target(),
        }
    }
}

impl fmt::Display for RouteTarget {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let community = match *self {
            Self::Short(octets) => ExtendedCommunity(octets).to_string(),
            Self::Ipv6(octets) => Ipv6ExtendedCommunity(octets).to_string(),
        };
        f.pad(community.strip_prefix("target:").unwrap_or(&community))
    }
}

impl FromStr for RouteTarget {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        let parse = |text: &str| match ExtendedCommunity::parse(text) {
            Some(community) => community.route_target(),
            None => Ipv6ExtendedCommunity::parse(text)?.route_target(),
        };
        parse(&format!("target:{text}")).or_else(|| parse(text)).ok_or_else(|| {
            let advice = format!("{}; an IPv6 one is [2001:db8::1]:5", administered::ADVICE);
            ParseError::new(text, "a route target", advice)
        })
    }
}

debug_as_text!(ExtendedCommunity, Ipv6ExtendedCommunity, RouteTarget);
serde_as_text!(ExtendedCommunity, Ipv6ExtendedCommunity, RouteTarget);
