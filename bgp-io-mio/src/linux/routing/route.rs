//! A kernel route, to and from its netlink message.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use ipnet::IpNet;
use netlink_packet_core::Parseable;
use netlink_packet_route::AddressFamily;
use netlink_packet_route::route::{
    RouteAddress, RouteAttribute, RouteFlags, RouteMessage, RouteNextHop, RouteNextHopFlags,
    RouteType, RouteVia,
};

use crate::KernelRoutes;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Route {
    pub(super) prefix: IpNet,
    pub(super) table: u32,
    pub(super) protocol: u8,
    pub(super) metric: u32,
    /// Sorted. With none, the route forwards nothing: a black hole, for example.
    pub(super) hops: Vec<Hop>,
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
    pub(super) fn ours(options: &KernelRoutes, prefix: IpNet, hops: &[Hop]) -> Self {
        let KernelRoutes { table, protocol, metric, .. } = *options;
        Self { prefix, table, protocol, metric, hops: hops.into() }
    }

    /// `None` for anything but a plain IPv4 or IPv6 route.
    pub(super) fn parse(payload: &[u8]) -> Option<Self> {
        let RouteMessage { header, attributes, .. } = RouteMessage::parse(payload).ok()?;
        let mut destination: IpAddr = match header.address_family {
            AddressFamily::Inet => Ipv4Addr::UNSPECIFIED.into(),
            AddressFamily::Inet6 => Ipv6Addr::UNSPECIFIED.into(),
            _ => return None,
        };
        if header.flags.contains(RouteFlags::Cloned)
            || header.source_prefix_length != 0
            || header.tos != 0
        {
            return None;
        }
        let (mut table, mut metric, mut hops) = (header.table.into(), 0, Vec::new());
        for attribute in &attributes {
            match attribute {
                RouteAttribute::Destination(address) => destination = ip(address)?,
                RouteAttribute::Table(number) => table = *number,
                RouteAttribute::Priority(priority) => metric = *priority,
                &RouteAttribute::Oif(interface) => {
                    let onlink = header.flags.contains(RouteFlags::Onlink);
                    hops.push(Hop { interface, gateway: gateway(&attributes), onlink });
                }
                RouteAttribute::MultiPath(paths) => hops.extend(paths.iter().map(|path| Hop {
                    interface: path.interface_index,
                    gateway: gateway(&path.attributes),
                    onlink: path.flags.contains(RouteNextHopFlags::Onlink),
                })),
                _ => {}
            }
        }
        hops.retain(|_| header.kind == RouteType::Unicast);
        hops.sort_unstable();
        let prefix = IpNet::new(destination, header.destination_prefix_length).ok()?;
        Some(Self { prefix, table, protocol: header.protocol.into(), metric, hops })
    }

    /// Without hops it serves only to delete, and matches a route of any type.
    pub(super) fn message(&self) -> RouteMessage {
        let mut message = RouteMessage::default();
        let (header, attributes) = (&mut message.header, &mut message.attributes);
        header.address_family =
            if self.prefix.addr().is_ipv4() { AddressFamily::Inet } else { AddressFamily::Inet6 };
        header.destination_prefix_length = self.prefix.prefix_len();
        header.protocol = self.protocol.into();
        attributes.extend([
            RouteAttribute::Destination(self.prefix.network().into()),
            RouteAttribute::Table(self.table),
            RouteAttribute::Priority(self.metric),
        ]);
        match self.hops.as_slice() {
            [] => {
                header.scope = libc::RT_SCOPE_NOWHERE.into();
                return message;
            }
            [hop] => {
                header.flags.set(RouteFlags::Onlink, hop.onlink);
                attributes.push(RouteAttribute::Oif(hop.interface));
                attributes.extend(self.gateway_attribute(hop));
            }
            hops => attributes
                .push(RouteAttribute::MultiPath(hops.iter().map(|hop| self.path(hop)).collect())),
        }
        header.kind = RouteType::Unicast;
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

fn gateway(attributes: &[RouteAttribute]) -> Option<IpAddr> {
    attributes.iter().find_map(|attribute| match attribute {
        RouteAttribute::Gateway(address) => ip(address),
        &RouteAttribute::Via(RouteVia::Inet6(address)) => Some(address.into()),
        _ => None,
    })
}

fn ip(address: &RouteAddress) -> Option<IpAddr> {
    match *address {
        RouteAddress::Inet(address) => Some(address.into()),
        RouteAddress::Inet6(address) => Some(address.into()),
        _ => None,
    }
}
