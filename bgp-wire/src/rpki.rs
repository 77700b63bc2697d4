//! What a router learns from the RPKI: validated ROA payloads and ASPA records.

use alloc::boxed::Box;
use alloc::format;
use alloc::vec::Vec;
use core::fmt;
use core::str::FromStr;

use ipnet::IpNet;

use crate::text::{ParseError, debug_as_text, join, number, serde_as_text};
use crate::{Asn, Ipv4Prefix, Ipv6Prefix};

/// A validated ROA payload (RFC 6811 §2): an AS may originate a prefix, and the longer ones within
/// it up to a maximum length.
///
/// The maximum length is left out of the text where it is the prefix's own. Payloads sort by
/// family, address, length, maximum length and AS.
///
/// ```
/// use bgp_wire::{Asn, Vrp};
///
/// let vrp: Vrp = "198.51.100.0/22-24 AS64500".parse()?;
/// assert_eq!((vrp.prefix().prefix_len(), vrp.max_len(), vrp.asn()), (22, 24, Asn(64500)));
/// # Ok::<(), bgp_wire::ParseError>(())
/// ```
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Vrp {
    prefix: IpNet,
    max_len: u8,
    asn: Asn,
}

impl Vrp {
    /// The payload, or `None` if `max_len` is less than the prefix's length or more than an
    /// address has. Bits after the prefix's length are cleared.
    pub fn new(prefix: IpNet, max_len: u8, asn: Asn) -> Option<Self> {
        let possible = prefix.prefix_len()..=prefix.max_prefix_len();
        possible.contains(&max_len).then(|| Self { prefix: prefix.trunc(), max_len, asn })
    }

    /// The prefix. The payload covers every route within it, however long.
    pub const fn prefix(&self) -> IpNet {
        self.prefix
    }

    /// The length of the longest route that the AS may originate.
    pub const fn max_len(&self) -> u8 {
        self.max_len
    }

    /// The AS. With AS 0 the payload matches no route (RFC 6483 §4).
    pub const fn asn(&self) -> Asn {
        self.asn
    }
}

impl fmt::Display for Vrp {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}", self.prefix)?;
        if self.max_len != self.prefix.prefix_len() {
            write!(f, "-{}", self.max_len)?;
        }
        write!(f, " AS{}", self.asn)
    }
}

impl FromStr for Vrp {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        let expected = "a validated ROA payload";
        let Some((range, asn)) = text.trim().split_once(char::is_whitespace) else {
            let advice = "write a prefix and an AS, as in 198.51.100.0/22-24 AS64500";
            return Err(ParseError::new(text, expected, advice));
        };
        let (prefix, max_len) = range.split_once('-').map_or((range, None), |(a, b)| (a, Some(b)));
        let prefix: IpNet = if prefix.contains(':') {
            prefix.parse::<Ipv6Prefix>()?.into()
        } else {
            prefix.parse::<Ipv4Prefix>()?.into()
        };
        let (asn, least, most) = (asn.parse()?, prefix.prefix_len(), prefix.max_prefix_len());
        let vrp = max_len.map_or(Some(least), number).and_then(|max| Self::new(prefix, max, asn));
        vrp.ok_or_else(|| {
            let advice = format!("the maximum length must be a number from {least} to {most}");
            ParseError::new(text, expected, advice)
        })
    }
}

/// An ASPA record: all the providers that a customer AS has authorised.
///
/// An AS that has no provider lists AS 0 alone. Records sort by customer first.
///
/// ```
/// use bgp_wire::{Asn, Aspa};
///
/// let aspa: Aspa = "AS64500 => AS64502, AS64501".parse()?;
/// assert_eq!(aspa.providers(), [Asn(64501), Asn(64502)]);
/// # Ok::<(), bgp_wire::ParseError>(())
/// ```
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Aspa {
    customer: Asn,
    providers: Box<[Asn]>,
}

impl Aspa {
    /// The most providers that a record may have: as many as fit in one RTR PDU.
    pub const MAX_PROVIDERS: usize = 16_380;

    /// The record, or `None` if it would have more than [`Aspa::MAX_PROVIDERS`].
    ///
    /// The providers may come in any order and more than once. AS 0 is dropped beside any other,
    /// so the providers of two records can be chained to form their union.
    pub fn new(customer: Asn, providers: impl IntoIterator<Item = Asn>) -> Option<Self> {
        let mut providers: Vec<Asn> = providers.into_iter().filter(|asn| asn.0 != 0).collect();
        providers.sort_unstable();
        providers.dedup();
        if providers.is_empty() {
            providers.push(Asn(0));
        }
        (providers.len() <= Self::MAX_PROVIDERS)
            .then(|| Self { customer, providers: providers.into() })
    }

    /// The AS that the record is about.
    pub const fn customer(&self) -> Asn {
        self.customer
    }

    /// Its providers in ascending order. The list is never empty.
    pub fn providers(&self) -> &[Asn] {
        &self.providers
    }
}

impl fmt::Display for Aspa {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "AS{} => AS", self.customer)?;
        join(f, self.providers(), ", AS")
    }
}

impl FromStr for Aspa {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        let expected = "an ASPA record";
        let Some((customer, providers)) = text.split_once("=>") else {
            let advice = "write a customer and its providers, as in AS64500 => AS64501, AS64502";
            return Err(ParseError::new(text, expected, advice));
        };
        let providers: Vec<Asn> = providers.split(',').map(str::parse).collect::<Result<_, _>>()?;
        Self::new(customer.parse()?, providers).ok_or_else(|| {
            let advice = format!("it may have at most {} providers", Self::MAX_PROVIDERS);
            ParseError::new(customer, expected, advice)
        })
    }
}

debug_as_text!(Vrp, Aspa);
serde_as_text!(Vrp, Aspa);
