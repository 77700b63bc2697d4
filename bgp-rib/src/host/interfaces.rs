//! The host's interfaces, as the driver last gave them.

use alloc::collections::{BTreeMap, BTreeSet};
use alloc::string::String;
use alloc::sync::Arc;
use alloc::vec::Vec;
use core::net::{IpAddr, Ipv6Addr};

use ipnet::IpNet;

use crate::api::Interface;

#[derive(Default)]
pub(super) struct Interfaces {
    all: Vec<Interface>,
    /// The names of those that have not lost their carrier, and whether each has an IPv6 address.
    live: BTreeMap<String, bool>,
    /// The subnets of those, each with the positions of the interfaces that have it.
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

    /// The same for IPv6, which is off on an interface that has no IPv6 address at all.
    pub(super) fn is_live_for_ipv6(&self, name: &str) -> bool {
        self.live.get(name) == Some(&true)
    }

    /// Whether it is the interface that has ::1.
    pub(super) fn is_loopback(&self, name: &str) -> bool {
        self.on_subnet(IpAddr::from(Ipv6Addr::LOCALHOST).into()).any(|it| it == name)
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
