//! A kernel route, to and from its netlink message.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use bgp_rib::Discard;
use ipnet::IpNet;
use netlink_packet_core::{DefaultNla, Emitable};
use netlink_packet_route::AddressFamily;
use netlink_packet_route::route::{
    RouteAttribute, RouteFlags, RouteHeader, RouteMessage, RouteNextHop, RouteNextHopFlags,
    RouteType, RouteVia,
};

use crate::KernelRoutes;
use crate::host::netlink::{attributes, ip, number};

pub(super) const MAIN_TABLE: u32 = libc::RT_TABLE_MAIN as u32;

// These attributes of `linux/rtnetlink.h` are missing from `libc` on some targets.
const RTA_VIA: u16 = 18;
const RTA_ENCAP: u16 = 22;
const RTA_NH_ID: u16 = 30;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Route {
    pub(super) prefix: IpNet,
    pub(super) table: u32,
    pub(super) protocol: u8,
    pub(super) metric: u32,
    pub(super) forwarding: Forwarding,
    /// The hops that the kernel keeps but does not use, as their interface is down or has no
    /// address.
    pub(super) dead: Vec<Hop>,
    /// A digest of all else by which the kernel tells two routes apart, such as their MTU.
    pub(super) details: u64,
}

/// What a route does with a packet. Many routes share one of these.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Forwarding {
    pub(super) target: Target,
    /// The preferred source address.
    pub(super) source: Option<IpAddr>,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Target {
    /// The hops are sorted.
    Hops(Vec<Hop>),
    /// The nexthop object with this number.
    Object(u32),
    Discard(Discard),
    /// The lookup goes on in the next table.
    Throw,
    /// A type that forwards no unicast packet. In a deletion, it matches any route.
    Other,
}

/// One way out of the host.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Hop {
    pub(super) interface: u32,
    /// `None` means that the destination is on the link.
    pub(super) gateway: Option<IpAddr>,
    /// The gateway is on the link though no route says so.
    pub(super) onlink: bool,
}

impl Route {
    pub(super) fn ours(options: &KernelRoutes, prefix: IpNet, forwarding: Forwarding) -> Self {
        let KernelRoutes { table, protocol, metric, .. } = *options;
        Self { prefix, table, protocol, metric, forwarding, dead: Vec::new(), details: 0 }
    }

    /// `None` for a route that does not go by an IPv4 or IPv6 destination alone.
    ///
    /// It reads only the attributes that it needs. A parser for all of them would lose a route
    /// whose encapsulation is newer than itself.
    pub(super) fn parse(payload: &[u8]) -> io::Result<Option<Self>> {
        let malformed = || io::Error::other("the kernel sent a route that cannot be read");
        let header = RouteHeader::parse(payload).map_err(|_| malformed())?;
        let any: IpAddr = match header.address_family {
            AddressFamily::Inet => Ipv4Addr::UNSPECIFIED.into(),
            AddressFamily::Inet6 => Ipv6Addr::UNSPECIFIED.into(),
            _ => return Ok(None),
        };
        let is_plain = !header.flags.contains(RouteFlags::Cloned)
            && header.source_prefix_length == 0
            && header.tos == 0;
        let route = || Self::read(&header, any, payload.get(header.buffer_len()..)?);
        is_plain.then(|| route().ok_or_else(malformed)).transpose()
    }

    fn read(header: &RouteHeader, mut destination: IpAddr, bytes: &[u8]) -> Option<Self> {
        let (mut table, mut metric, mut source, mut object) = (header.table.into(), 0, None, None);
        let (mut hops, mut details) = (Vec::new(), DefaultHasher::new());
        u8::from(header.scope).hash(&mut details);
        for (kind, value) in attributes(bytes) {
            match kind {
                libc::RTA_DST => destination = ip(value)?,
                libc::RTA_TABLE => table = number(value)?,
                libc::RTA_PRIORITY => metric = number(value)?,
                libc::RTA_PREFSRC => source = Some(ip(value)?),
                RTA_NH_ID => object = Some(number(value)?),
                // The flags of a route's only hop are the low byte of the route's.
                libc::RTA_OIF => hops.push(hop(number(value)?, header.flags.bits() as u8, bytes)?),
                libc::RTA_MULTIPATH => hops = multipath(value, &mut details)?,
                libc::RTA_METRICS | libc::RTA_FLOW | RTA_ENCAP => value.hash(&mut details),
                _ => {}
            }
        }
        hops.sort_unstable();
        let mut dead = Vec::new();
        let target = match (header.kind, object) {
            // The kernel shows a route as a black hole for as long as its object is one.
            (RouteType::Unicast | RouteType::BlackHole, Some(id)) => Target::Object(id),
            (RouteType::Unicast, None) => {
                dead.extend(hops.iter().filter(|(_, is_dead)| *is_dead).map(|(hop, _)| hop));
                Target::Hops(hops.into_iter().map(|(hop, _)| hop).collect())
            }
            (RouteType::BlackHole, None) => Target::Discard(Discard::Blackhole),
            (RouteType::Unreachable | RouteType::Prohibit, _) => {
                Target::Discard(Discard::Unreachable)
            }
            (RouteType::Throw, _) => Target::Throw,
            _ => Target::Other,
        };
        Some(Self {
            prefix: IpNet::new(destination, header.destination_prefix_length).ok()?,
            table,
            protocol: header.protocol.into(),
            metric,
            forwarding: Forwarding { target, source },
            dead,
            details: details.finish(),
        })
    }

    pub(super) fn is_ipv6(&self) -> bool {
        self.prefix.addr().is_ipv6()
    }

    pub(super) fn message(&self) -> RouteMessage {
        let mut message = RouteMessage::default();
        let (header, attributes) = (&mut message.header, &mut message.attributes);
        header.address_family =
            if self.is_ipv6() { AddressFamily::Inet6 } else { AddressFamily::Inet };
        header.destination_prefix_length = self.prefix.prefix_len();
        header.protocol = self.protocol.into();
        header.kind = RouteType::Unicast;
        attributes.extend([
            RouteAttribute::Destination(self.prefix.network().into()),
            RouteAttribute::Table(self.table),
            RouteAttribute::Priority(self.metric),
        ]);
        attributes.extend(self.forwarding.source.map(|it| RouteAttribute::PrefSource(it.into())));
        match &self.forwarding.target {
            Target::Hops(hops) => match hops.as_slice() {
                [] => {}
                [hop] => {
                    header.flags.set(RouteFlags::Onlink, hop.onlink);
                    attributes.push(RouteAttribute::Oif(hop.interface));
                    attributes.extend(self.gateway_attribute(hop));
                }
                hops => {
                    let paths = hops.iter().map(|hop| self.path(hop)).collect();
                    attributes.push(RouteAttribute::MultiPath(paths));
                }
            },
            Target::Object(id) => attributes
                .push(RouteAttribute::Other(DefaultNla::new(RTA_NH_ID, id.to_ne_bytes().into()))),
            Target::Discard(Discard::Unreachable) => header.kind = RouteType::Unreachable,
            Target::Discard(_) => header.kind = RouteType::BlackHole,
            Target::Throw => header.kind = RouteType::Throw,
            Target::Other => header.kind = RouteType::Unspec,
        }
        message
    }

    fn path(&self, hop: &Hop) -> RouteNextHop {
        let mut path = RouteNextHop::default();
        path.interface_index = hop.interface;
        path.flags.set(RouteNextHopFlags::Onlink, hop.onlink);
        path.attributes.extend(self.gateway_attribute(hop));
        path
    }

    fn gateway_attribute(&self, hop: &Hop) -> Option<RouteAttribute> {
        Some(match (self.prefix, hop.gateway?) {
            (IpNet::V4(_), IpAddr::V6(gateway)) => RouteAttribute::Via(RouteVia::Inet6(gateway)),
            (_, gateway) => RouteAttribute::Gateway(gateway.into()),
        })
    }
}

impl Forwarding {
    /// The hops that the route itself holds, which are none if it has an object.
    pub(super) fn hops(&self) -> &[Hop] {
        match &self.target {
            Target::Hops(hops) => hops,
            _ => &[],
        }
    }

    pub(super) fn object(&self) -> Option<u32> {
        match self.target {
            Target::Object(id) => Some(id),
            _ => None,
        }
    }
}

impl From<Target> for Forwarding {
    fn from(target: Target) -> Self {
        Self { target, source: None }
    }
}

/// Reads a list of `struct rtnexthop`, each with its attributes.
fn multipath(mut bytes: &[u8], details: &mut impl Hasher) -> Option<Vec<(Hop, bool)>> {
    let mut hops = Vec::new();
    while let [low, high, flags, weight, ..] = *bytes {
        let len = usize::from(u16::from_ne_bytes([low, high]));
        hops.push(hop(number(bytes.get(4..8)?)?, flags, bytes.get(8..len)?)?);
        if weight != 0 {
            (hops.len(), weight).hash(details);
        }
        bytes = bytes.get(len.next_multiple_of(4)..).unwrap_or_default();
    }
    Some(hops)
}

/// A hop, and whether it is dead.
fn hop(interface: u32, flags: u8, bytes: &[u8]) -> Option<(Hop, bool)> {
    let flags = RouteNextHopFlags::from_bits_retain(flags);
    let mut hop =
        Hop { interface, gateway: None, onlink: flags.contains(RouteNextHopFlags::Onlink) };
    for (kind, value) in attributes(bytes) {
        match kind {
            libc::RTA_GATEWAY => hop.gateway = Some(ip(value)?),
            // The address follows two bytes that name its family.
            RTA_VIA => hop.gateway = Some(ip(value.get(2..)?)?),
            _ => {}
        }
    }
    Some((hop, flags.contains(RouteNextHopFlags::Dead)))
}

#[cfg(test)]
mod tests {
    use super::*;

    /// `struct rtmsg` of a static IPv4 unicast route in the main table, and then attributes.
    fn message(length: u8, attributes: &[(u16, &[u8])]) -> Vec<u8> {
        let mut bytes = vec![2, length, 0, 0, 254, 4, 0, 1, 0, 0, 0, 0];
        for (kind, value) in attributes {
            bytes.extend([4 + value.len() as u16, *kind].map(u16::to_ne_bytes).concat());
            bytes.extend(*value);
            bytes.resize(bytes.len().next_multiple_of(4), 0);
        }
        bytes
    }

    #[test]
    fn a_malformed_route_is_an_error_and_an_unknown_attribute_is_not() {
        let destination = (libc::RTA_DST, &[203, 0, 113, 0][..]);
        let interface = (libc::RTA_OIF, &7u32.to_ne_bytes()[..]);
        let good = message(24, &[destination, (999, &[1, 2, 3]), interface]);
        let route = Route::parse(&good).unwrap().unwrap();
        assert_eq!(route.prefix.to_string(), "203.0.113.0/24");
        assert_eq!(route.forwarding.hops(), [Hop { interface: 7, gateway: None, onlink: false }]);
        for bad in [
            good[..11].to_vec(),
            message(33, &[destination, interface]),
            message(24, &[(libc::RTA_DST, &[203, 0, 113]), interface]),
            message(24, &[destination, (libc::RTA_OIF, &[7])]),
            message(24, &[destination, interface, (libc::RTA_GATEWAY, &[192, 0])]),
            message(24, &[destination, (libc::RTA_MULTIPATH, &[255; 8])]),
        ] {
            let error = Route::parse(&bad).expect_err(&format!("{bad:?}"));
            assert_eq!(error.to_string(), "the kernel sent a route that cannot be read");
        }
    }
}
