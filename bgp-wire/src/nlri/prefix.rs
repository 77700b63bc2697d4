//! IPv4 and IPv6 prefixes: the NLRI of SAFI 1 and 2, and the tail of the labeled and VPN forms.

use alloc::format;
use alloc::string::String;
use core::fmt;
use core::hash::{Hash, Hasher};
use core::net::{Ipv4Addr, Ipv6Addr};
use core::str::FromStr;

use bytes::BytesMut;
use ipnet::{IpNet, Ipv4Net, Ipv6Net};

use super::codec::{Codec, Mode, take, take_slice};
use crate::FaultCause;
use crate::text::{ParseError, debug_as_text, number, serde_as_text};

/// What the labeled and VPN forms need of the prefix that ends them.
pub trait Tail: Copy {
    /// The length of an address in bits.
    const BITS: u8;

    /// The first `len` bits of `octets`, which holds at least that many. `len` is at most `BITS`.
    fn from_leading(octets: &[u8], len: u8) -> Self;

    /// The prefix length.
    fn bits(&self) -> u8;

    /// Appends the significant octets.
    fn write_leading(&self, out: &mut BytesMut);
}

macro_rules! prefix_type {
    ($(#[$doc:meta])* $name:ident, $address:ident, $net:ident, $int:ident, $octets:literal,
     $expected:literal, $example:literal) => {
        $(#[$doc])*
        ///
        /// The bits after the length are always clear. Prefixes sort by address, then length.
        #[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
        pub struct $name {
            octets: [u8; $octets],
            len: u8,
        }

        impl $name {
            /// The first `len` bits of `address`, or `None` if an address has fewer.
            #[inline]
            pub fn new(address: $address, len: u8) -> Option<Self> {
                (len <= Self::BITS).then(|| Self::masked(address.to_bits(), len))
            }

            /// The first address.
            #[inline]
            pub fn address(&self) -> $address {
                self.octets.into()
            }

            /// The length in bits.
            #[inline]
            pub const fn prefix_len(&self) -> u8 {
                self.len
            }

            #[inline]
            fn masked(address: $int, len: u8) -> Self {
                let host = $int::MAX.unbounded_shr(len.into());
                Self { octets: (address & !host).to_be_bytes(), len }
            }
        }

        impl Tail for $name {
            const BITS: u8 = $octets * 8;

            #[inline]
            fn from_leading(octets: &[u8], len: u8) -> Self {
                // Reading past the prefix and masking is faster than a copy of varying length.
                let address = match octets.first_chunk() {
                    Some(whole) => $int::from_be_bytes(*whole),
                    None => {
                        let short = octets.iter().fold(0, |sum, &octet| sum << 8 | $int::from(octet));
                        short.unbounded_shl(8 * ($octets - octets.len() as u32))
                    }
                };
                Self::masked(address, len)
            }

            #[inline]
            fn bits(&self) -> u8 {
                self.len
            }

            #[inline]
            fn write_leading(&self, out: &mut BytesMut) {
                let end = out.len() + usize::from(self.len).div_ceil(8);
                out.extend_from_slice(&self.octets);
                out.truncate(end);
            }
        }

        impl Codec for $name {
            #[inline]
            fn read(input: &mut &[u8], _: Mode) -> Result<Option<Self>, FaultCause> {
                let [len] = take(input)?;
                if len > Self::BITS {
                    return Err(FaultCause::NlriBits(len));
                }
                let rest = *input;
                take_slice(input, usize::from(len).div_ceil(8))?;
                Ok(Some(Self::from_leading(rest, len)))
            }

            #[inline]
            fn wire_len(&self, _: Mode) -> Option<usize> {
                Some(1 + usize::from(self.len).div_ceil(8))
            }

            #[inline]
            fn write(&self, _: Mode, out: &mut BytesMut) {
                out.extend_from_slice(&[self.len]);
                self.write_leading(out);
            }
        }

        impl From<$net> for $name {
            #[inline]
            fn from(net: $net) -> Self {
                Self::masked(net.addr().to_bits(), net.prefix_len())
            }
        }

        impl From<$name> for $net {
            #[inline]
            fn from(prefix: $name) -> Self {
                Self::new_assert(prefix.address(), prefix.len)
            }
        }

        impl From<$name> for IpNet {
            #[inline]
            fn from(prefix: $name) -> Self {
                $net::from(prefix).into()
            }
        }

        impl fmt::Display for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                match f.width() {
                    Some(_) => f.pad(&format!("{}/{}", self.address(), self.len)),
                    None => write!(f, "{}/{}", self.address(), self.len),
                }
            }
        }

        /// An address alone is a host route. An address with bits set after the length is refused.
        impl FromStr for $name {
            type Err = ParseError;

            fn from_str(text: &str) -> Result<Self, ParseError> {
                let error = |advice: String| ParseError::new(text, $expected, advice);
                let (address, len) = match text.split_once('/') {
                    Some((address, len)) => (address, number(len)),
                    None => (text, Some(Self::BITS)),
                };
                let address: $address = address.trim().parse().map_err(|_| {
                    error(format!("write an address and a length, as in {}", $example))
                })?;
                let prefix = len.and_then(|len| Self::new(address, len)).ok_or_else(|| {
                    error(format!("the length must be a number from 0 to {}", Self::BITS))
                })?;
                if prefix.address() != address {
                    let host = format!("{address}/{}", Self::BITS);
                    return Err(error(format!("it has host bits set; write {prefix} or {host}")));
                }
                Ok(prefix)
            }
        }
    };
}

prefix_type! {
    /// An IPv4 prefix, in 5 bytes.
    Ipv4Prefix, Ipv4Addr, Ipv4Net, u32, 4, "an IPv4 prefix", "203.0.113.0/24"
}
prefix_type! {
    /// An IPv6 prefix, in 17 bytes.
    Ipv6Prefix, Ipv6Addr, Ipv6Net, u128, 16, "an IPv6 prefix", "2001:db8::/32"
}

impl Hash for Ipv4Prefix {
    #[inline]
    fn hash<H: Hasher>(&self, state: &mut H) {
        state.write_u64(u64::from(u32::from_be_bytes(self.octets)) << 8 | u64::from(self.len));
    }
}

impl Hash for Ipv6Prefix {
    #[inline]
    fn hash<H: Hasher>(&self, state: &mut H) {
        // A one after the last bit stands for the length. A /128 has no room for it, so it shares
        // its value with at most one other prefix.
        let end_marker = (1_u128 << 127).unbounded_shr(self.len.into());
        state.write_u128(u128::from_be_bytes(self.octets) | end_marker);
    }
}

debug_as_text!(Ipv4Prefix, Ipv6Prefix);
serde_as_text!(Ipv4Prefix, Ipv6Prefix);
