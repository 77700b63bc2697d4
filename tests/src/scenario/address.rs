//! The addresses, AS numbers and names that follow from a scenario's small numbers.
//!
//! Every router is on one LAN and has a loopback. A link-local session has a link of its own,
//! whose two ends are `fe80::1` and `fe80::2` on every such link.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::ops::RangeInclusive;

use bgp_rib::PeerAddress;
use bgp_rib::sim::Host;
use bgp_wire::{Asn, Label};
use ipnet::IpNet;

use super::{Network, Session, Transport};

const LABELS_PER_ROUTER: u32 = 70_000;
/// Any routers after this many are customer edges or scripts, which bind no labels.
const LABEL_RANGES: u8 = 13;

/// Every third AS needs four octets.
pub(crate) fn asn(index: u8) -> Asn {
    Asn(if index % 3 == 1 { 4_200_000_000 } else { 65_000 } + u32::from(index))
}

/// Identifiers are not in the order of the addresses, so that the two tie-breaks differ.
pub(crate) fn router_id(id: u8) -> Ipv4Addr {
    Ipv4Addr::new(10, 254, id.wrapping_mul(5) % 7, id)
}

/// The labels that a router binds. No other router has them, and no route is configured with one.
pub(super) fn label_range(id: u8) -> RangeInclusive<u32> {
    let first = (u32::from(id % LABEL_RANGES) + 1) * LABELS_PER_ROUTER;
    first..=first + LABELS_PER_ROUTER - 1
}

/// The router in whose range a label lies.
pub(crate) fn label_owner(label: Label) -> Option<u8> {
    (label.value() / LABELS_PER_ROUTER).checked_sub(1)?.try_into().ok()
}

pub(super) fn lan4(id: u8) -> Ipv4Addr {
    Ipv4Addr::new(10, 0, 1, id)
}

pub(super) fn lan6(id: u8) -> Ipv6Addr {
    Ipv6Addr::new(0x2001, 0xdb8, 0, 0, 0, 0, 1, id.into())
}

pub(super) fn loopback4(id: u8) -> Ipv4Addr {
    Ipv4Addr::new(10, 255, 0, id)
}

pub(super) fn loopback6(id: u8) -> Ipv6Addr {
    Ipv6Addr::new(0x2001, 0xdb8, 0xff, 0, 0, 0, 0, id.into())
}

fn link_local(own: u8, other: u8) -> Ipv6Addr {
    Ipv6Addr::new(0xfe80, 0, 0, 0, 0, 0, 0, if own < other { 1 } else { 2 })
}

fn subnet(address: impl Into<IpAddr>, len: u8) -> IpNet {
    IpNet::new_assert(address.into(), len)
}

impl Transport {
    pub(crate) fn is_link_local(self) -> bool {
        matches!(self, Self::LinkLocal | Self::Unnumbered)
    }

    pub(crate) fn is_multihop(self) -> bool {
        matches!(self, Self::Loopback4 | Self::Loopback6)
    }

    /// The address of router `own` on its session with `other`.
    pub(crate) fn address(self, own: u8, other: u8) -> IpAddr {
        match self {
            Self::Lan4 => lan4(own).into(),
            Self::Lan6 => lan6(own).into(),
            Self::Loopback4 => loopback4(own).into(),
            Self::Loopback6 => loopback6(own).into(),
            Self::LinkLocal | Self::Unnumbered => link_local(own, other).into(),
        }
    }

    /// What router `own` calls its peer `other`.
    pub(crate) fn peer_name(self, own: u8, other: u8) -> PeerAddress {
        match self {
            Self::LinkLocal => PeerAddress::Scoped(link_local(other, own), format!("to{other}")),
            Self::Unnumbered => PeerAddress::Interface(format!("to{other}")),
            _ => self.address(other, own).into(),
        }
    }
}

impl Network {
    pub(crate) fn host(&self, id: u8) -> Host {
        let host = Host::new(format!("r{id}"));
        if self.router(id).is_some_and(|router| router.script) {
            return host.address(subnet(lan4(id), 16)).address(subnet(lan6(id), 64));
        }
        let mut host = host.address(subnet(lan4(id), 16)).address(subnet(lan6(id), 64)).interface(
            "lo",
            "none",
            [subnet(loopback4(id), 32), subnet(loopback6(id), 128)],
        );
        if self.router(id).is_some_and(|router| router.state_file) {
            host = host.with_state_file();
        }
        // Half of the routers have a link-local address on the LAN, for next hops of 32 octets.
        if id.is_multiple_of(2) {
            host = host.address(subnet(Ipv6Addr::new(0xfe80, 0, 0, 0, 0, 0, 1, id.into()), 64));
        }
        for (session, _, other) in self.sessions_of(id) {
            if self.transport(session).is_link_local() {
                let other = other.router;
                let link = format!("{}-{}", id.min(other), id.max(other));
                host = host.interface(
                    &format!("to{other}"),
                    &link,
                    [subnet(link_local(id, other), 64)],
                );
            }
        }
        host
    }

    /// A script is always on the LAN.
    pub(crate) fn transport(&self, session: &Session) -> Transport {
        match session.transport {
            Transport::Lan6 => Transport::Lan6,
            _ if self.is_scripted(session) => Transport::Lan4,
            transport => transport,
        }
    }

    pub(crate) fn is_scripted(&self, session: &Session) -> bool {
        session.ends.iter().any(|end| self.router(end.router).is_some_and(|router| router.script))
    }

    /// The global addresses of a router.
    pub(crate) fn addresses(id: u8) -> [IpAddr; 4] {
        [lan4(id).into(), lan6(id).into(), loopback4(id).into(), loopback6(id).into()]
    }
}
