//! Next hops in all their forms (RFC 4760, 2545, 4364, 4659, 8950). Length alone picks the form.

use alloc::vec::Vec;
use core::fmt;
use core::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use core::str::FromStr;

use crate::text::{ParseError, debug_as_text, serde_as_text};
use crate::{Afi, Family, Safi};

/// A next hop as it is on the wire, without the zero route distinguishers of the VPN forms.
///
/// A pair is written with a space: `2001:db8::1 fe80::1`.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum NextHop {
    /// An IPv4 address.
    V4(Ipv4Addr),
    /// One IPv6 address, which may be link-local or IPv4-mapped.
    V6(Ipv6Addr),
    /// Two IPv6 addresses (RFC 2545 §3).
    V6Pair {
        /// A sender with no global address puts `::` or its link-local address here.
        global: Ipv6Addr,
        /// The sender's address on the shared link.
        link_local: Ipv6Addr,
    },
}

const RD_LEN: usize = 8;

impl NextHop {
    /// What to forward to: the global address, else the link-local one. An IPv4-mapped address
    /// is given as IPv4.
    #[inline]
    pub fn address(&self) -> IpAddr {
        match *self {
            Self::V4(address) => address.into(),
            Self::V6Pair { global, link_local }
                if (global.is_unspecified() || global.is_unicast_link_local())
                    && link_local.is_unicast_link_local() =>
            {
                link_local.into()
            }
            Self::V6(global) | Self::V6Pair { global, .. } => global.to_canonical(),
        }
    }

    /// The link-local address, in whichever position it came.
    pub fn link_local(&self) -> Option<Ipv6Addr> {
        match *self {
            Self::V4(_) => None,
            Self::V6(address) => Some(address).filter(Ipv6Addr::is_unicast_link_local),
            Self::V6Pair { global, link_local } => {
                [link_local, global].into_iter().find(Ipv6Addr::is_unicast_link_local)
            }
        }
    }

    /// Whether the address can be a host's (RFC 4271 §6.3): it is not zero, in 0.0.0.0/8,
    /// multicast or broadcast. Loopback addresses are valid.
    #[inline(always)]
    pub fn is_valid(&self) -> bool {
        match self.address() {
            IpAddr::V4(v4) => v4.octets()[0] != 0 && !v4.is_multicast() && !v4.is_broadcast(),
            IpAddr::V6(v6) => !v6.is_unspecified() && !v6.is_multicast(),
        }
    }

    /// Reads a next hop field of any known length, whatever the family.
    #[inline]
    pub(crate) fn read(field: &[u8]) -> Option<Self> {
        let last = |field: &[u8]| field.last_chunk::<16>().map(|&octets| Ipv6Addr::from(octets));
        match field.len() {
            4 | 12 => field.last_chunk::<4>().map(|&octets| Self::V4(octets.into())),
            16 | 24 => last(field).map(Self::V6),
            32 | 48 => {
                let (global, link_local) = (last(&field[..field.len() / 2])?, last(field)?);
                Some(if link_local.is_unspecified() {
                    Self::V6(global)
                } else {
                    Self::V6Pair { global, link_local }
                })
            }
            _ => None,
        }
    }

    /// Whether a known family may have a next hop of `len` octets, given every extension.
    #[inline]
    pub(crate) fn is_length_of(family: Family, len: usize) -> bool {
        match len {
            4 => family.is_rtc() || (family.afi != Afi::IPV6 && !has_rd(family)),
            12 => family.afi == Afi::IPV4 && has_rd(family),
            // For the VPN families these are RFC 5549's forms, which RFC 8950 replaced.
            16 => true,
            32 => !family.is_rtc(),
            24 | 48 => has_rd(family),
            _ => false,
        }
    }

    /// Appends the length octet and the field, in the form that `family` uses.
    pub(crate) fn write(&self, family: Family, out: &mut Vec<u8>) {
        let start = out.len();
        out.push(0);
        let mut put = |address: &[u8]| {
            if has_rd(family) {
                out.extend_from_slice(&[0; RD_LEN]);
            }
            out.extend_from_slice(address);
        };
        match *self {
            // RFC 4798 §2, RFC 4659 §3.2.1.2.
            Self::V4(address) if family.afi == Afi::IPV6 && !family.is_rtc() => {
                put(&address.to_ipv6_mapped().octets());
            }
            Self::V4(address) => put(&address.octets()),
            Self::V6(address) => put(&address.octets()),
            // RFC 4684 §4 has room for one address.
            Self::V6Pair { global, link_local } if family.is_rtc() => {
                put(&if global.is_unspecified() { link_local } else { global }.octets());
            }
            Self::V6Pair { global, link_local } => {
                put(&global.octets());
                put(&link_local.octets());
            }
        }
        out[start] = (out.len() - start - 1) as u8;
    }
}

fn has_rd(family: Family) -> bool {
    matches!(family.safi, Safi::VPN | Safi::VPN_MULTICAST)
}

impl From<IpAddr> for NextHop {
    fn from(address: IpAddr) -> Self {
        match address {
            IpAddr::V4(address) => Self::V4(address),
            IpAddr::V6(address) => Self::V6(address),
        }
    }
}

impl From<Ipv4Addr> for NextHop {
    fn from(address: Ipv4Addr) -> Self {
        Self::V4(address)
    }
}

impl From<Ipv6Addr> for NextHop {
    fn from(address: Ipv6Addr) -> Self {
        Self::V6(address)
    }
}

impl fmt::Display for NextHop {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::V4(address) => address.fmt(f),
            Self::V6(address) => address.fmt(f),
            Self::V6Pair { global, link_local } => write!(f, "{global} {link_local}"),
        }
    }
}

impl FromStr for NextHop {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        let words = text.split([' ', '\t', ',']).filter(|word| !word.is_empty());
        match words.map(|word| word.trim().parse()).collect::<Result<Vec<_>, _>>().as_deref() {
            Ok(&[address]) => Ok(Self::from(address)),
            Ok(&[IpAddr::V6(global), IpAddr::V6(link_local)]) => {
                Ok(Self::V6Pair { global, link_local })
            }
            _ => {
                let advice = "write an IP address, or a global and a link-local IPv6 address";
                Err(ParseError::new(text, "a next hop", advice))
            }
        }
    }
}

debug_as_text!(NextHop);
serde_as_text!(NextHop);
