//! A simulated machine: its name, its interfaces and where it listens.

use alloc::borrow::ToOwned;
use alloc::collections::BTreeMap;
use alloc::format;
use alloc::string::String;
use alloc::vec::Vec;
use core::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};

use ipnet::IpNet;

use crate::link::is_link_local;
use crate::{Config, Interface};

/// A machine for [`Sim::add_speaker`](super::Sim::add_speaker),
/// [`Sim::add_router`](super::Sim::add_router) or
/// [`Sim::add_script`](super::Sim::add_script). A plain name converts into one.
///
/// Every global address reaches every other. A link-local address is reached only from an
/// interface on the same link. Hosts may share an address if they listen on different ports.
/// In a simulation [with links](super::Sim::with_links), an address is reached only by a route.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Host {
    name: String,
    /// Each interface, with the name of its link.
    interfaces: Vec<(Interface, String)>,
    listen: Option<Vec<SocketAddr>>,
    /// The domain and the cost of each interface that runs the interior protocol.
    interior: BTreeMap<String, (String, u32)>,
    max_paths: u16,
    reports_carrier: bool,
    /// The VRF of each interface that is in one.
    vrfs: BTreeMap<String, String>,
    has_state_file: bool,
}

impl Host {
    /// A host with no address. The name is for transcripts.
    pub fn new(name: impl Into<String>) -> Self {
        Self {
            name: name.into(),
            interfaces: Vec::new(),
            listen: None,
            interior: BTreeMap::new(),
            max_paths: 1,
            reports_carrier: true,
            vrfs: BTreeMap::new(),
            has_state_file: false,
        }
    }

    /// Adds an address, with or without its subnet, to the interface `eth0` on the link `lan`.
    #[must_use]
    pub fn address(self, address: impl Into<IpNet>) -> Self {
        self.interface("eth0", "lan", [address.into()])
    }

    /// Adds an interface on the link of this name, or more addresses to one that exists.
    #[must_use]
    pub fn interface(
        mut self,
        name: &str,
        link: &str,
        addresses: impl IntoIterator<Item = IpNet>,
    ) -> Self {
        let known = self.interfaces.iter().position(|(interface, _)| interface.name == name);
        let index = known.unwrap_or_else(|| {
            self.interfaces.push((Interface::new(name, Vec::new()), link.to_owned()));
            self.interfaces.len() - 1
        });
        self.interfaces[index].0.addresses.extend(addresses);
        self
    }

    /// Adds an address to the interface `lo`, which is alone on a link named after the host.
    #[must_use]
    pub fn loopback(self, address: impl Into<IpNet>) -> Self {
        let link = format!("loopback of {}", self.name);
        self.interface("lo", &link, [address.into()])
    }

    /// Runs an interior protocol on an interface, in a simulation
    /// [with links](super::Sim::with_links). The interfaces of a link that name the same domain
    /// are neighbours, and each host has routes along all shortest paths to the subnets of such
    /// interfaces. `cost` is that of sending through this one, and at least 1 toward a neighbour.
    ///
    /// The protocol is ideal: it follows every change at once, also a silent cut.
    #[must_use]
    pub fn interior(mut self, interface: &str, domain: &str, cost: u32) -> Self {
        self.interior.insert(interface.to_owned(), (domain.to_owned(), cost));
        self
    }

    /// Lets the speaker install up to this many equal next hops for a prefix, in a simulation
    /// [with links](super::Sim::with_links). The default is 1.
    #[must_use]
    pub fn max_paths(mut self, count: u16) -> Self {
        self.max_paths = count.max(1);
        self
    }

    /// Never tells the speaker whether an interface has carrier, like a driver that cannot see it.
    #[must_use]
    pub fn without_carrier_reports(mut self) -> Self {
        self.reports_carrier = false;
        self
    }

    /// Puts an interface in a VRF of the host's speaker, in a simulation
    /// [with links](super::Sim::with_links). A packet that arrives on it is routed by the VRF's table,
    /// which has its subnets. They stay in the global table too, for the speaker's own connections.
    #[must_use]
    pub fn vrf(mut self, interface: &str, vrf: &str) -> Self {
        self.vrfs.insert(interface.to_owned(), vrf.to_owned());
        self
    }

    /// Stores the speaker's [labels](crate::LabelState) whenever it asks, and gives them to the next
    /// speaker after a [`restart`](super::Sim::restart). They also outlive a loss of power.
    #[must_use]
    pub fn with_state_file(mut self) -> Self {
        self.has_state_file = true;
        self
    }

    /// Listens only here. An unspecified address stands for all of its IP version.
    #[must_use]
    pub fn listen(mut self, addresses: impl IntoIterator<Item = SocketAddr>) -> Self {
        self.listen = Some(addresses.into_iter().collect());
        self
    }

    /// Its name.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// Its interfaces.
    pub fn interfaces(&self) -> impl Iterator<Item = &Interface> {
        self.interfaces.iter().map(|(interface, _)| interface)
    }

    /// The addresses of all its interfaces.
    pub fn addresses(&self) -> impl Iterator<Item = IpAddr> {
        self.subnets().map(IpNet::addr)
    }

    /// The interface at this position, and the name of its link.
    pub(super) fn attachment(&self, index: usize) -> (&Interface, &str) {
        let (interface, link) = &self.interfaces[index];
        (interface, link)
    }

    pub(super) fn addresses_mut(&mut self, index: usize) -> &mut Vec<IpNet> {
        &mut self.interfaces[index].0.addresses
    }

    /// The domain and the cost of an interface that runs the interior protocol.
    pub(super) fn interior_of(&self, interface: &str) -> Option<(&str, u32)> {
        self.interior.get(interface).map(|(domain, cost)| (domain.as_str(), *cost))
    }

    pub(super) fn vrf_of(&self, interface: &str) -> Option<&str> {
        self.vrfs.get(interface).map(String::as_str)
    }

    pub(super) fn has_state_file(&self) -> bool {
        self.has_state_file
    }

    pub(super) fn most_paths(&self) -> u16 {
        self.max_paths
    }

    pub(super) fn reports_carrier(&self) -> bool {
        self.reports_carrier
    }

    /// Fills in what a speaker's host has by default. `add` gives it an address that it lacks.
    pub(super) fn for_speaker(mut self, config: &Config, add: fn(Self, IpAddr) -> Self) -> Self {
        let router_id = self.addresses().next().is_none().then_some(config.router_id.into());
        let local = config.peers.iter().filter_map(|peer| peer.transport.local_address);
        for address in router_id.into_iter().chain(local) {
            if self.addresses().all(|own| own != address) {
                self = add(self, address);
            }
        }
        self.listening()
    }

    /// Listens on port 179 of every address, unless the host was told where to listen.
    pub(super) fn listening(self) -> Self {
        self.listening_on(179)
    }

    pub(super) fn listening_on(mut self, port: u16) -> Self {
        let everywhere = [Ipv4Addr::UNSPECIFIED.into(), Ipv6Addr::UNSPECIFIED.into()];
        self.listen.get_or_insert_with(|| everywhere.map(|ip| SocketAddr::new(ip, port)).into());
        self
    }

    /// `extra_ports` are open on every address on which the host listens at all.
    pub(super) fn listens_on(&self, target: SocketAddr, extra_ports: &[u16]) -> bool {
        self.listen.iter().flatten().any(|listener| {
            let any = listener.ip().is_unspecified() && listener.is_ipv4() == target.is_ipv4();
            (any || listener.ip() == target.ip())
                && (listener.port() == target.port() || extra_ports.contains(&target.port()))
        })
    }

    /// The global address to dial `target` from: one on its subnet, else the first of its kind.
    pub(super) fn source_for(&self, target: IpAddr) -> Option<IpAddr> {
        let usable = |own: &IpAddr| own.is_ipv4() == target.is_ipv4() && !is_link_local(*own);
        let near = self.subnets().filter(|subnet| subnet.contains(&target)).map(IpNet::addr);
        near.chain(self.addresses()).find(usable)
    }

    /// The link of an interface, and our link-local address there.
    pub(super) fn link_of(&self, name: &str) -> Option<(&str, Ipv6Addr)> {
        self.link_locals().find(|(own, ..)| *own == name).map(|(_, link, address)| (link, address))
    }

    /// Our interface on a link, and our link-local address there.
    pub(super) fn on_link(&self, name: &str) -> Option<(&str, Ipv6Addr)> {
        self.link_locals()
            .find(|(_, link, _)| *link == name)
            .map(|(own, _, address)| (own, address))
    }

    pub(super) fn link_local_links(&self) -> Vec<String> {
        self.link_locals().map(|(_, link, _)| link.to_owned()).collect()
    }

    /// The interface, the link and the address.
    fn link_locals(&self) -> impl Iterator<Item = (&str, &str, Ipv6Addr)> {
        self.interfaces.iter().filter_map(|(interface, link)| {
            interface.addresses.iter().find_map(|subnet| match subnet.addr() {
                IpAddr::V6(address) if address.is_unicast_link_local() => {
                    Some((interface.name.as_str(), link.as_str(), address))
                }
                _ => None,
            })
        })
    }

    fn subnets(&self) -> impl Iterator<Item = &IpNet> {
        self.interfaces().flat_map(|interface| &interface.addresses)
    }
}

impl From<&str> for Host {
    fn from(name: &str) -> Self {
        Self::new(name)
    }
}

impl From<String> for Host {
    fn from(name: String) -> Self {
        Self::new(name)
    }
}
