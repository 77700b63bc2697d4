//! What the host's interfaces say about the link that a session runs over.

use alloc::sync::Arc;
use alloc::vec::Vec;
use core::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use ipnet::IpNet;

use crate::api::{Endpoints, Interface};

/// Our end of a session. It leaves the peer's address out, so that peers on one link are alike.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Link {
    pub(crate) local: IpAddr,
    /// The interface, if the peer is on a subnet of it or is link-local.
    pub(crate) interface: Option<Arc<str>>,
    /// The subnets of that interface. Loopback is no shared medium, so it has none.
    subnets: Vec<IpNet>,
    /// Those of them that the peer may be on, as far as its address shows.
    peer_subnets: Vec<IpNet>,
    /// Our link-local address, if the peer can use it.
    pub(crate) link_local: Option<Ipv6Addr>,
    pub(crate) global: Option<Ipv6Addr>,
    /// The driver has named the interface that has `local`, and that is no loopback address. So
    /// `global` and `link_local` are all the IPv6 addresses that the peer could forward to.
    pub(crate) is_described: bool,
    /// An IPv4 address for IPv4 routes on a session that cannot carry an IPv6 next hop for them.
    pub(crate) ipv4: Option<Ipv4Addr>,
}

impl Link {
    pub(crate) fn new(endpoints: &Endpoints, interfaces: &[Interface]) -> Self {
        let (local, remote) = (endpoints.local.ip(), endpoints.remote.ip());
        let holds = |interface: &Interface, address| {
            interface.addresses.iter().any(|net| net.contains(&address))
        };
        let interface = match &endpoints.interface {
            Some(name) => interfaces.iter().find(|interface| interface.name == *name),
            // An unnumbered interface may borrow the address of another, and one that is down may
            // have kept an address that has moved.
            None => interfaces
                .iter()
                .filter(|interface| interface.addresses.iter().any(|net| net.addr() == local))
                .min_by_key(|it| (!holds(it, remote), it.carrier == Some(false)))
                .or_else(|| {
                    interfaces
                        .iter()
                        .find(|interface| local.is_loopback() && holds(interface, local))
                }),
        };
        let shared =
            interface.filter(|interface| is_link_local(remote) || holds(interface, remote));
        let nets = interface
            .iter()
            .flat_map(|interface| &interface.addresses)
            .filter(|_| !local.is_loopback());
        let nets: Vec<IpNet> = nets.copied().filter(|net| !net.addr().is_loopback()).collect();
        let ours = || core::iter::once(local).chain(nets.iter().map(IpNet::addr));
        let ipv6 = |link_local: bool| {
            ours().find_map(|address| match address {
                IpAddr::V6(address) if address.is_unicast_link_local() == link_local => {
                    Some(address)
                }
                _ => None,
            })
        };
        let name = endpoints.interface.as_deref().filter(|_| is_link_local(remote));
        let subnets: Vec<_> = nets
            .iter()
            .copied()
            .filter(|net| shared.is_some() && !is_link_local(net.addr()))
            .collect();
        let may_hold_peer = |net: &IpNet| {
            net.contains(&remote)
                || is_link_local(remote)
                || net.addr().is_ipv4() != remote.is_ipv4()
        };
        Self {
            local,
            interface: name.or(shared.map(|interface| &*interface.name)).map(Arc::from),
            link_local: ipv6(true).filter(|_| shared.is_some() || is_link_local(local)),
            global: ipv6(false),
            is_described: interface.is_some() && !local.is_loopback(),
            ipv4: ours().find_map(|address| match address {
                IpAddr::V4(address) => Some(address),
                IpAddr::V6(_) => None,
            }),
            peer_subnets: subnets.iter().copied().filter(may_hold_peer).collect(),
            subnets,
        }
    }

    /// Whether we would give this address as our own next hop on the link, in some family.
    pub(crate) fn is_ours(&self, address: IpAddr) -> bool {
        address == self.local
            || match address {
                IpAddr::V4(address) => self.ipv4 == Some(address),
                IpAddr::V6(address) => [self.global, self.link_local].contains(&Some(address)),
            }
    }

    pub(crate) fn shares_subnet_with(&self, address: IpAddr) -> bool {
        self.subnets.iter().any(|net| net.contains(&address))
    }

    /// RFC 4271 §5.1.3: only such an address can be a third party's next hop toward the peer.
    pub(crate) fn peer_shares_subnet_with(&self, address: IpAddr) -> bool {
        self.peer_subnets.iter().any(|net| net.contains(&address))
    }
}

pub(crate) fn is_link_local(address: IpAddr) -> bool {
    matches!(address, IpAddr::V6(address) if address.is_unicast_link_local())
}
