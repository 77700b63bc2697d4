//! The address plan, for domain D, router R, link L and the Nth end of a link.
//!
//! | What | IPv4 | IPv6 |
//! |---|---|---|
//! | a domain's range | 10.D.0.0/16 | 2001:db8:D::/48 |
//! | a loopback | 10.D.0.R/32 | 2001:db8:D::R/128 |
//! | a site | 10.D.R.1/24 | 2001:db8:D:R::1/64 |
//! | a link | 172.16.L.N/24 | fd00:0:16:L::N/64 and fe80::N/64 |
//! | the end of a multihop session | 172.17.L.N/32 | fd00:0:17:L::N/128 |
//! | the anycast address | 172.18.0.1/32 | fd00:0:18::1/128 |

use std::net::{IpAddr, Ipv6Addr};

use bgp_wire::Family;
use ipnet::IpNet;
use serde::{Deserialize, Serialize};

use super::{Link, Topology};
use crate::scenario::data;

data! {
    #[derive(PartialOrd, Ord)]
    pub(crate) enum Version {
        #[default]
        V4,
        V6,
    }
}

/// Something to send packets to.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Target<'a> {
    Site(u8),
    Loopback(u8),
    /// An address that nobody has, in the range of this router's domain.
    Vacant(u8),
    /// A router's address on a link.
    OnLink(&'a Link, u8),
    Anycast,
}

impl Version {
    pub(crate) const BOTH: [Self; 2] = [Self::V4, Self::V6];

    pub(super) fn family(self) -> Family {
        match self {
            Self::V4 => Family::IPV4_UNICAST,
            Self::V6 => Family::IPV6_UNICAST,
        }
    }

    pub(super) fn default_route(self) -> IpNet {
        self.address([10, 0, 0, 0], [0, 0]).trunc()
    }

    /// An IPv4 address or its IPv6 twin, with the length that each has.
    fn address(self, [first, a, b, c]: [u8; 4], [len4, len6]: [u8; 2]) -> IpNet {
        let [high, low] = if first == 10 { [0x2001, 0xdb8] } else { [0xfd00, 0] };
        // Group 0x16 reads as the 16 of the IPv4 address.
        let third = if first == 10 { a.into() } else { u16::from(a / 10 * 16 + a % 10) };
        let twin = Ipv6Addr::new(high, low, third, b.into(), 0, 0, 0, c.into());
        match self {
            Self::V4 => IpNet::new_assert(IpAddr::from([first, a, b, c]), len4),
            Self::V6 => IpNet::new_assert(twin.into(), len6),
        }
    }

    /// Holds every address of a link, and of a multihop session.
    pub(super) fn link_range(self) -> IpNet {
        self.address([172, 16, 0, 0], [15, 47])
    }
}

impl Topology {
    /// A target's address, with the length of its subnet.
    pub(crate) fn address(&self, target: Target<'_>, version: Version) -> IpNet {
        let domain = |router| self.domain(router).id;
        match target {
            Target::Site(router) => version.address([10, domain(router), router, 1], [24, 64]),
            Target::Loopback(router) => version.address([10, domain(router), 0, router], [32, 128]),
            Target::Vacant(router) => version.address([10, domain(router), 0, 0], [16, 48]),
            Target::OnLink(link, router) => {
                version.address([172, 16, link.id, link.number(router)], [24, 64])
            }
            Target::Anycast => version.address([172, 18, 0, 1], [32, 128]),
        }
    }

    /// The range of a router's domain.
    pub(super) fn range(&self, router: u8, version: Version) -> IpNet {
        self.address(Target::Vacant(router), version)
    }
}

impl Link {
    pub(super) fn interface(&self) -> String {
        format!("e{}", self.id)
    }

    /// The same addresses are on every link, so each means nothing without its interface.
    pub(super) fn link_local(&self, router: u8) -> Ipv6Addr {
        Ipv6Addr::new(0xfe80, 0, 0, 0, 0, 0, 0, self.number(router).into())
    }

    pub(super) fn multihop_address(&self, router: u8, version: Version) -> IpNet {
        version.address([172, 17, self.id, self.number(router)], [32, 128])
    }

    fn number(&self, router: u8) -> u8 {
        self.position(router).expect("the router is on the link") as u8 + 1
    }
}
