//! The host's interfaces, as the driver last gave them.

use alloc::collections::{BTreeMap, BTreeSet};
use alloc::string::String;
use alloc::sync::Arc;
use alloc::vec::Vec;
use core::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use ipnet::IpNet;

use crate::api::{Interface, Leg};

#[derive(Default)]
pub(super) struct Interfaces {
    all: Vec<Interface>,
    /// The names of those that have not lost their carrier, and whether each has an IPv6 address.
    live: BTreeMap<String, bool>,
    /// The names of those on which IPv6 is turned off.
    without_ipv6: BTreeSet<String>,
    /// The subnets of the live ones, each with the positions of the interfaces that have it.
    subnets: BTreeMap<IpNet, Vec<usize>>,
    addresses: Arc<BTreeSet<IpAddr>>,
    /// The driver reports carrier, so an interface that it does not list has lost its link.
    reports_carrier: bool,
}

impl Interfaces {
    /// Takes a new list, and returns what was known before.
    pub(super) fn replace(&mut self, all: Vec<Interface>) -> Self {
        let reports_carrier = self.reports_carrier || all.iter().any(|it| it.carrier.is_some());
        let addresses =
            Arc::new(all.iter().flat_map(|it| &it.addresses).map(IpNet::addr).collect());
        let mut new = Self { reports_carrier, addresses, ..Self::default() };
        for (position, interface) in all.iter().enumerate() {
            if interface.carrier != Some(false) {
                new.without_ipv6.extend(interface.ipv6_disabled.then(|| interface.name.clone()));
                new.live.insert(
                    interface.name.clone(),
                    interface.addresses.iter().any(|it| it.addr().is_ipv6()),
                );
                for address in &interface.addresses {
                    new.subnets.entry(address.trunc()).or_default().push(position);
                }
            }
        }
        core::mem::replace(self, Self { all, ..new })
    }

    pub(super) fn all(&self) -> &[Interface] {
        &self.all
    }

    pub(super) fn reports_carrier(&self) -> bool {
        self.reports_carrier
    }

    /// Whether packets can leave through an interface.
    pub(super) fn is_live(&self, name: &str) -> bool {
        self.live.contains_key(name)
    }

    /// The same for a link-local neighbour, whom an interface without an IPv6 address cannot find.
    pub(super) fn is_live_for_link_local(&self, name: &str) -> bool {
        self.live.get(name) == Some(&true)
    }

    /// Whether a leg needs IPv6 for packets to `destination`, and its interface has that turned off.
    pub(super) fn lacks_ipv6_for(&self, leg: &Leg, destination: IpAddr) -> bool {
        leg.gateway.unwrap_or(destination).is_ipv6() && self.without_ipv6.contains(&*leg.interface)
    }

    /// Whether it is the interface that has ::1 or 127.0.0.1/8.
    pub(super) fn is_loopback(&self, name: &str) -> bool {
        let ipv4 = IpNet::new_assert(Ipv4Addr::LOCALHOST.into(), 8).trunc();
        let ipv6 = IpAddr::from(Ipv6Addr::LOCALHOST).into();
        self.on_subnet(ipv4).chain(self.on_subnet(ipv6)).any(|it| it == name)
    }

    pub(super) fn addresses(&self) -> &Arc<BTreeSet<IpAddr>> {
        &self.addresses
    }

    pub(super) fn is_own_address(&self, address: IpAddr) -> bool {
        self.addresses.contains(&address)
    }

    /// The subnets of the live interfaces.
    pub(super) fn subnets(&self) -> impl Iterator<Item = IpNet> {
        self.subnets.keys().copied()
    }

    /// The names of the live interfaces that have a subnet.
    pub(super) fn on_subnet(&self, subnet: IpNet) -> impl Iterator<Item = &str> {
        self.subnets.get(&subnet).into_iter().flatten().map(|&position| &*self.all[position].name)
    }
}
