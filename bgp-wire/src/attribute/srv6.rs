//! One SRv6 service SID with its behavior and structure (RFC 9252 §3, RFC 9819 §2).

use alloc::vec::Vec;
use core::fmt;
use core::net::Ipv6Addr;
use core::str::FromStr;

use super::prefix_sid::{push_tlv, tlvs};
use crate::text::{ParseError, debug_as_text, number};
use crate::{Family, Label};

/// The type of the SID Information Sub-TLV.
pub(super) const SID_INFORMATION: u8 = 1;
/// What that has before its sub-sub-TLVs: the SID, flags, the behavior and two reserved octets.
pub(super) const SID_INFORMATION_LEN: usize = 21;
/// The type of the SID Structure Sub-Sub-TLV.
pub(super) const SID_STRUCTURE: u8 = 1;

const LABEL_BITS: u8 = 20;
const EVPN_LABEL_BITS: u8 = 24;

const BEHAVIORS: &[(u16, &str)] = &[
    (16, "end.dx6"),
    (17, "end.dx4"),
    (18, "end.dt6"),
    (19, "end.dt4"),
    (20, "end.dt46"),
    (21, "end.dx2"),
    (22, "end.dx2v"),
    (23, "end.dt2u"),
    (24, "end.dt2m"),
    (0xffff, "opaque"),
];
/// End.DT2M, plain and with the NEXT-CSID flavor: the service behaviors known to take an argument.
const WITH_ARGUMENT: [u16; 2] = [24, 68];

/// An SRv6 service SID.
///
/// It is written `2001:db8:1:1:4:: end.dt4`. After that, `structure 40/24/16/0` gives the bits of
/// its locator block, locator node, function and argument, and then `transposed 16@64` says that
/// the 16 bits from bit 64 on travel in the route's label field.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct Srv6Sid {
    /// The SID, with zeros for the bits that are transposed.
    pub address: Ipv6Addr,
    /// What the egress edge does with a packet for it.
    pub behavior: Srv6Behavior,
    /// Its parts, if they are given.
    pub structure: Option<Srv6Structure>,
    /// It came with a SID Structure Sub-Sub-TLV that is not six octets long.
    has_unreadable_structure: bool,
}

/// The code of an endpoint behavior. Those of services are written by name, as `end.dt4`, and
/// others as their number.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Srv6Behavior(pub u16);

/// The SID Structure Sub-Sub-TLV (RFC 9252 §3.2.1). All its fields count bits.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Srv6Structure {
    /// The length of the locator block.
    pub block: u8,
    /// The length of the locator node.
    pub node: u8,
    /// The length of the function.
    pub function: u8,
    /// The length of the argument.
    pub argument: u8,
    /// How much of the SID is in the label field.
    pub transposition_length: u8,
    /// Where in the SID that part begins.
    pub transposition_offset: u8,
}

impl Srv6Sid {
    /// A SID whose structure is not given.
    pub const fn new(address: Ipv6Addr, behavior: Srv6Behavior) -> Self {
        Self { address, behavior, structure: None, has_unreadable_structure: false }
    }

    /// Whether a part of it travels in a label field.
    pub fn is_transposed(&self) -> bool {
        self.structure.is_some_and(|structure| structure.transposition_length > 0)
    }

    /// Why a receiver must not use it for a route of this family (RFC 9252 §3.2.1 and §7), if so.
    pub fn flaw(&self, family: Family) -> Option<&'static str> {
        let Some(parts) = self.structure else {
            return self.has_unreadable_structure.then_some("its structure is not six octets long");
        };
        let (len, offset) = (parts.transposition_length, parts.transposition_offset);
        let room = match family {
            Family::L2VPN_EVPN => EVPN_LABEL_BITS,
            _ if family.is_labeled() => LABEL_BITS,
            _ => 0,
        };
        Some(if parts.bits() > Ipv6Addr::BITS {
            "its parts have more than 128 bits"
        } else if len > room {
            "more bits are transposed than the family's label field has"
        } else if len == 0 && offset != 0 {
            "it has a transposition offset, but no transposed bits"
        } else if u32::from(offset) + u32::from(len) > parts.bits() {
            // The RFC says that the parts must be longer still, but its own examples end with them.
            "the transposed bits lie beyond its parts"
        } else if self.bits_from(offset.into()).leading_zeros() < len.into() {
            "the transposed bits are not zero in it"
        } else if parts.argument > 0 && !WITH_ARGUMENT.contains(&self.behavior.0) {
            "it has an argument, and its behavior is not known to take one"
        } else {
            return None;
        })
    }

    /// Why it must not be originated in this family, if so: a [`flaw`](Self::flaw), or a breach of
    /// what RFC 9819 §2 asks of the sender.
    pub fn flaw_to_send(&self, family: Family) -> Option<&'static str> {
        self.flaw(family).or(match self.structure {
            None if WITH_ARGUMENT.contains(&self.behavior.0) => {
                Some("its behavior takes an argument, so it needs a structure")
            }
            Some(parts) if self.bits_from(parts.bits()) != 0 => {
                Some("it has bits set beyond its parts")
            }
            // RFC 9252 §5.1. In EVPN the argument may be what is transposed.
            Some(parts) if family.is_labeled() && parts.transposition_length > parts.function => {
                Some("more bits are transposed than its function has")
            }
            _ => None,
        })
    }

    /// The whole SID of a labeled or VPN route with this label, whose high bits are the transposed
    /// ones (RFC 9252 §5.1). It is `None` if the SID has a [`flaw`](Self::flaw).
    pub fn with_label(&self, label: Label) -> Option<Ipv6Addr> {
        if self.flaw(Family::IPV4_VPN).is_some() {
            return None;
        }
        let Some(parts) = self.structure.filter(|_| self.is_transposed()) else {
            return Some(self.address);
        };
        let transposed = u128::from(label.value() >> (LABEL_BITS - parts.transposition_length));
        let end = u32::from(parts.transposition_offset + parts.transposition_length);
        Some((self.address.to_bits() | transposed << (Ipv6Addr::BITS - end)).into())
    }

    /// Reads the value of a SID Information Sub-TLV.
    pub(super) fn from_information(value: &[u8]) -> Option<Self> {
        let (&[_, address @ .., _flags, high, low, _], data) =
            value.split_first_chunk::<SID_INFORMATION_LEN>()?;
        let mut sid = Self::new(address.into(), Srv6Behavior(u16::from_be_bytes([high, low])));
        if let Some((_, value)) = tlvs(data).find(|(code, _)| *code == SID_STRUCTURE) {
            sid.structure = value.try_into().ok().map(Srv6Structure::from_octets);
            sid.has_unreadable_structure = sid.structure.is_none();
        }
        Some(sid)
    }

    pub(super) fn to_information(self) -> Vec<u8> {
        let mut value =
            [&[0], &self.address.octets()[..], &[0], &self.behavior.0.to_be_bytes(), &[0]].concat();
        if let Some(structure) = self.structure {
            push_tlv(&mut value, SID_STRUCTURE, &structure.to_octets());
        }
        value
    }

    /// The SID without its first `skipped` bits, at the high end of the result.
    fn bits_from(&self, skipped: u32) -> u128 {
        self.address.to_bits().checked_shl(skipped).unwrap_or(0)
    }

    fn parse(text: &str) -> Option<Self> {
        let text = text.to_ascii_lowercase();
        let words: Vec<_> = text.split_whitespace().collect();
        let (&[address, behavior], rest) = words.split_first_chunk()?;
        let named = BEHAVIORS.iter().find(|(_, name)| *name == behavior).map(|(code, _)| *code);
        let sid =
            Self::new(address.parse().ok()?, Srv6Behavior(named.or_else(|| number(behavior))?));
        let (parts, transposed) = match *rest {
            [] => return Some(sid),
            ["structure", parts] => (parts, "0@0"),
            ["structure", parts, "transposed", transposed] => (parts, transposed),
            _ => return None,
        };
        let (len, offset) = transposed.split_once('@')?;
        let octets: Vec<u8> =
            parts.split('/').chain([len, offset]).map(number).collect::<Option<_>>()?;
        Some(Self { structure: Some(Srv6Structure::from_octets(octets.try_into().ok()?)), ..sid })
    }
}

impl Srv6Structure {
    fn from_octets(octets: [u8; 6]) -> Self {
        let [block, node, function, argument, transposition_length, transposition_offset] = octets;
        Self { block, node, function, argument, transposition_length, transposition_offset }
    }

    fn to_octets(self) -> [u8; 6] {
        [
            self.block,
            self.node,
            self.function,
            self.argument,
            self.transposition_length,
            self.transposition_offset,
        ]
    }

    fn bits(self) -> u32 {
        [self.block, self.node, self.function, self.argument].into_iter().map(u32::from).sum()
    }
}

impl fmt::Display for Srv6Behavior {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match BEHAVIORS.iter().find(|(code, _)| *code == self.0) {
            Some((_, name)) => f.pad(name),
            None => self.0.fmt(f),
        }
    }
}

impl fmt::Display for Srv6Sid {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {}", self.address, self.behavior)?;
        let Some(structure) = self.structure else { return Ok(()) };
        let [block, node, function, argument, len, offset] = structure.to_octets();
        write!(f, " structure {block}/{node}/{function}/{argument}")?;
        if (len, offset) == (0, 0) { Ok(()) } else { write!(f, " transposed {len}@{offset}") }
    }
}

impl FromStr for Srv6Sid {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        let advice = "write an address and a behavior, as in \"2001:db8:1:1:: end.dt4\", which \
             \"structure 40/24/16/0\" and then \"transposed 16@64\" may follow";
        Self::parse(text).ok_or_else(|| ParseError::new(text, "an SRv6 SID", advice))
    }
}

debug_as_text!(Srv6Sid, Srv6Behavior);
