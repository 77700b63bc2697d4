//! The addresses that every seed uses. They are few, so that operations keep meeting each other.
//!
//! Each is written for IPv4. Its IPv6 form is the same 32 bits under 2001:db8::/96.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use ipnet::{IpNet, Ipv4Net};

/// Link N has the subnet 10.N.0.0/24, in which the host is 1 and the gateways are 2 and 3.
pub(super) const LINKS: usize = 3;

/// The next hops that peers give: one on each link, three far away, and last one that a BGP route
/// to [`RECURSIVE`] can cover.
pub(super) const NEXT_HOPS: [&str; 7] =
    ["10.0.0.9", "10.1.0.9", "10.2.0.9", "172.16.0.1", "172.16.0.2", "172.16.1.1", "172.17.0.1"];

/// What other programs have routes to. Each covers some of the next hops.
pub(super) const INTERIOR: [&str; 12] = [
    "172.16.0.1/32",
    "172.16.0.2/32",
    "172.16.1.1/32",
    "172.16.0.0/24",
    "172.16.0.0/24",
    "172.16.0.0/16",
    "172.16.0.0/12",
    "172.17.0.1/32",
    RECURSIVE,
    "10.1.0.9/32",
    "10.0.0.0/8",
    "0.0.0.0/0",
];

/// A BGP destination that covers a next hop.
pub(super) const RECURSIVE: &str = "172.17.0.0/24";
/// A BGP destination that is also the subnet of the last link, and so covers a next hop too.
pub(super) const SUBNET: &str = "10.2.0.0/24";

/// Where our routes go: the defaults of `[kernel]`.
pub(super) const PROTOCOL: &str = "179";
pub(super) const METRIC: u32 = 20;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Version {
    V4,
    V6,
}

impl Version {
    pub(super) const BOTH: [Version; 2] = [Version::V4, Version::V6];

    /// This version's form of an IPv4 address.
    pub(super) fn address(self, text: &str) -> IpAddr {
        let address: Ipv4Addr = text.parse().expect("the plan has only IPv4 addresses");
        match self {
            Version::V4 => address.into(),
            Version::V6 => Ipv6Addr::from(0x2001_0db8 << 96 | u128::from(address.to_bits())).into(),
        }
    }

    /// This version's form of an IPv4 prefix, or of an address with its prefix length.
    pub(super) fn prefix(self, text: &str) -> IpNet {
        let prefix: Ipv4Net = text.parse().expect("the plan has only IPv4 prefixes");
        match (self, prefix.prefix_len()) {
            (Version::V4, _) => prefix.into(),
            (Version::V6, 0) => IpNet::V6(Default::default()),
            (_, length) => IpNet::new_assert(self.address(&prefix.addr().to_string()), 96 + length),
        }
    }

    /// A BGP destination that covers no next hop. There is one for each of [`NEXT_HOPS`].
    pub(super) fn destination(self, number: usize) -> IpNet {
        self.prefix(&format!("198.18.{number}.0/24"))
    }
}
