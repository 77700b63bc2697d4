//! The name of a peer: where its connections come from and go to.

use alloc::borrow::ToOwned;
use alloc::format;
use alloc::string::{String, ToString};
use core::fmt;
use core::net::{IpAddr, Ipv6Addr};
use core::str::FromStr;

use bgp_wire::ParseError;
use ipnet::IpNet;

/// Names a peer in the configuration, in commands and in events.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[cfg_attr(feature = "serde", serde(into = "String", try_from = "String"))]
#[non_exhaustive]
pub enum PeerAddress {
    /// One address: `192.0.2.1`.
    Ip(IpAddr),
    /// A link-local address on an interface: `fe80::2%eth0`.
    Scoped(Ipv6Addr, String),
    /// Whichever neighbour is found on an interface: `eth0`.
    Interface(String),
    /// Any address of a range that dials us: `10.1.0.0/24`. Each becomes a peer of its own,
    /// named by its address, for as long as it is connected.
    Range(IpNet),
}

impl PeerAddress {
    /// The peer's address, where the name holds one.
    pub fn ip(&self) -> Option<IpAddr> {
        match self {
            Self::Ip(address) => Some(*address),
            Self::Scoped(address, _) => Some(IpAddr::V6(*address)),
            Self::Interface(_) | Self::Range(_) => None,
        }
    }

    /// The interface that the peer is on, where the name holds one.
    pub fn interface(&self) -> Option<&str> {
        match self {
            Self::Scoped(_, name) | Self::Interface(name) => Some(name),
            Self::Ip(_) | Self::Range(_) => None,
        }
    }

    /// Whether sessions with this peer run over IPv6.
    pub fn is_ipv6(&self) -> bool {
        !matches!(self, Self::Ip(IpAddr::V4(_)) | Self::Range(IpNet::V4(_)))
    }
}

impl From<IpAddr> for PeerAddress {
    fn from(address: IpAddr) -> Self {
        Self::Ip(address.to_canonical())
    }
}

impl fmt::Display for PeerAddress {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Ip(address) => address.fmt(f),
            Self::Scoped(address, interface) => f.pad(&format!("{address}%{interface}")),
            Self::Interface(name) => f.pad(name),
            Self::Range(range) => f.pad(&range.to_string()),
        }
    }
}

impl FromStr for PeerAddress {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let text = text.trim();
        let parsed = if let Ok(address) = text.parse::<IpAddr>() {
            Some(address.into())
        } else if let Ok(range) = text.parse() {
            Some(Self::Range(range))
        } else if let Some((address, interface)) = text.split_once('%') {
            let address = address.parse().ok().filter(|_| is_interface_name(interface));
            address.map(|address| Self::Scoped(address, interface.to_owned()))
        } else {
            // A mistyped address must not pass for an interface.
            let named = is_interface_name(text) && text.contains(|c: char| c.is_alphabetic());
            named.then(|| Self::Interface(text.to_owned()))
        };
        parsed.ok_or_else(|| {
            let advice = "write an address, \"fe80::2%eth0\", an interface name or a range such as \"10.1.0.0/24\"";
            ParseError::new(text, "a peer", advice)
        })
    }
}

impl From<PeerAddress> for String {
    fn from(address: PeerAddress) -> Self {
        address.to_string()
    }
}

impl TryFrom<String> for PeerAddress {
    type Error = ParseError;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        text.parse()
    }
}

fn is_interface_name(name: &str) -> bool {
    let allowed = |c: char| c.is_ascii_graphic() && !matches!(c, '/' | ':' | '%');
    (1..=64).contains(&name.len()) && name.chars().all(allowed)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_form_parses_back_from_its_text() {
        for text in ["192.0.2.1", "2001:db8::1", "fe80::2%eth0", "eth0.100", "10.1.0.0/24"] {
            assert_eq!(text.parse::<PeerAddress>().unwrap().to_string(), text);
        }
    }

    #[test]
    fn mistyped_address_is_not_an_interface() {
        for text in ["192.0.2.256", "fe80::2%", "2001:db8:::1", "", "a b"] {
            assert!(text.parse::<PeerAddress>().is_err(), "{text}");
        }
    }
}
