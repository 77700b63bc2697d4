//! Links and forwarding tables, for a simulation that [has them](Sim::with_links): the calls that
//! change them, and what follows from a change.

mod forward;
mod hop;
mod interior;
mod label_plane;
mod mirror;
mod passage;
mod table;
mod topology;
mod walk;

use alloc::borrow::ToOwned;
use alloc::collections::BTreeSet;
use alloc::string::String;
use alloc::vec::Vec;

use ipnet::IpNet;

pub use hop::{Fate, Hop, Labels};
pub(super) use mirror::Mirror;
pub use table::{ForwardingRoute, Protocol};
pub use topology::Cut;
pub use walk::Walk;

use super::{NodeId, Sim};
use crate::{HostRoute, Way};
use label_plane::LabelPlane;
use passage::Passages;
use table::Table;
use topology::{Port, Topology, Wiring};

/// What a simulation with links has beyond one without.
#[derive(Default)]
pub(super) struct Links {
    wiring: Wiring,
    /// Indexed by [`NodeId`].
    tables: Vec<Table>,
    /// Indexed by [`NodeId`].
    label_planes: Vec<LabelPlane>,
    /// The pairs of names of VRFs between which packets may pass, in both orders.
    joined_vrfs: BTreeSet<(String, String)>,
    passages: Passages,
}

impl Sim {
    /// An empty network in which packets need a way. Each host has a forwarding table with its
    /// connected, [static](Self::set_routes) and [interior](super::Host::interior) routes, and
    /// with those that its speaker installs. A connection's segments pass only while those tables
    /// and the links carry them in both directions.
    ///
    /// ```
    /// # use std::net::Ipv4Addr;
    /// # use std::time::Duration;
    /// # use bgp_fsm::RemoteAsn;
    /// # use bgp_rib::{Config, PeerConfig, Routes};
    /// # use bgp_wire::Asn;
    /// use bgp_rib::sim::{Cut, Host, Sim};
    ///
    /// let mut sim = Sim::with_links(1);
    /// let mut add = |name: &str, own: u8, other: u8| {
    ///     let ip = |last| Ipv4Addr::new(192, 0, 2, last);
    ///     let service = format!("203.0.113.{own}/32").parse().unwrap();
    ///     let host = Host::new(name)
    ///         .interface("e1", "cable", [format!("{}/24", ip(own)).parse().unwrap()])
    ///         .loopback(service);
    ///     let peer = PeerConfig::new(std::net::IpAddr::from(ip(other)), RemoteAsn::Internal);
    ///     let config = Config::new(Asn(65000), ip(own)).with_peer(peer);
    ///     sim.add_speaker(host, config.with_routes(Routes::unicast(service)))
    /// };
    /// let (a, _) = (add("a", 1, 2)?, add("b", 2, 1)?);
    /// sim.settle();
    ///
    /// let service = "203.0.113.2".parse()?;
    /// assert_eq!(
    ///     sim.walk(a, service).to_string(),
    ///     "a: bgp 203.0.113.2/32 via 192.0.2.2 dev e1: on to b\n  b: arrives\n"
    /// );
    ///
    /// sim.cut_link(a, "e1", Cut::Silent);
    /// sim.run_for(Duration::from_secs(1));
    /// assert!(!sim.walk(a, service).arrives());
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn with_links(seed: u64) -> Self {
        Self { links: Some(Links::default()), ..Self::new(seed) }
    }

    /// Cuts the cable of one interface, or changes the way in which it is cut.
    #[track_caller]
    pub fn cut_link(&mut self, node: NodeId, interface: &str, cut: Cut) {
        let port = self.port(node, interface);
        self.links_mut().wiring.set_cut(port, Some(cut));
        self.follow_links();
    }

    /// Undoes [`cut_link`](Self::cut_link) for the same interface.
    #[track_caller]
    pub fn restore_link(&mut self, node: NodeId, interface: &str) {
        let port = self.port(node, interface);
        self.links_mut().wiring.set_cut(port, None);
        self.follow_links();
    }

    /// Gives an interface one more address, unless it has that already.
    #[track_caller]
    pub fn add_address(&mut self, node: NodeId, interface: &str, address: IpNet) {
        self.change_addresses(node, interface, |addresses| {
            if !addresses.contains(&address) {
                addresses.push(address);
            }
        });
    }

    /// Takes an address from an interface, if it has it. Connections from it stay open, and stall.
    #[track_caller]
    pub fn remove_address(&mut self, node: NodeId, interface: &str, address: IpNet) {
        self.change_addresses(node, interface, |addresses| addresses.retain(|own| *own != address));
    }

    /// Replaces a host's static routes to a prefix. The first with a usable leg counts. A leg is
    /// usable while its interface has carrier and its gateway is on the link.
    ///
    /// # Panics
    ///
    /// If a route names an interface that the host lacks, or a next hop object.
    #[track_caller]
    pub fn set_routes(
        &mut self,
        node: NodeId,
        prefix: IpNet,
        routes: impl IntoIterator<Item = HostRoute>,
    ) {
        let routes: Vec<_> = routes.into_iter().collect();
        for route in &routes {
            assert!(!matches!(route.way, Way::Objects(_)), "next hop objects are not simulated");
            if let Way::Legs(legs) = &route.way {
                for leg in legs.iter() {
                    self.port(node, &leg.interface);
                }
            }
        }
        self.links_mut().tables[node.index()].set_static(prefix.trunc(), routes);
        self.follow_links();
    }

    /// Every route of a host, sorted by prefix, and for one prefix with the preferred route first.
    #[track_caller]
    pub fn forwarding_table(&self, node: NodeId) -> Vec<ForwardingRoute> {
        self.links().tables[node.index()].routes().collect()
    }

    /// Lets packets pass between the VRFs of these two names, as in an extranet. Otherwise a walk takes
    /// VRFs of different names for different VPNs, and ends with [`Fate::WrongVrf`].
    #[track_caller]
    pub fn join_vrfs(&mut self, a: &str, b: &str) {
        let pairs = [(a, b), (b, a)].map(|(from, to)| (from.to_owned(), to.to_owned()));
        self.links_mut().joined_vrfs.extend(pairs);
        self.review_passages();
    }

    /// Plugs a new host into its links.
    pub(super) fn plug_in(&mut self, node: NodeId) {
        if let Some(links) = &mut self.links {
            links.wiring.plug_in(node, &self.nodes[node.index()].host);
            links.tables.push(Table::default());
            links.label_planes.push(LabelPlane::default());
        }
    }

    /// Empties a host's table of what its speaker has installed.
    pub(super) fn flush_table(&mut self, node: NodeId) {
        if let Some(links) = &mut self.links {
            links.tables[node.index()].flush_installed();
            links.label_planes[node.index()] = LabelPlane::default();
            self.follow_links();
        }
    }

    /// Brings every host's own routes, and then every speaker, up to date with the links.
    pub(super) fn follow_links(&mut self) {
        let Some(Links { wiring, tables, .. }) = &mut self.links else { return };
        let topology = Topology::new(&self.nodes, wiring);
        for ((node, table), interior) in
            topology.nodes().zip(tables).zip(interior::routes(topology))
        {
            table.rebuild(self.nodes[node.index()].host.interfaces(), interior);
        }
        for node in self.nodes() {
            if self.is_running(node) {
                self.mirror_host(node);
                self.serve(node);
            }
        }
        self.review_passages();
    }

    #[track_caller]
    fn change_addresses(&mut self, node: NodeId, name: &str, change: impl FnOnce(&mut Vec<IpNet>)) {
        let port = self.port(node, name);
        self.unlist_addresses(node);
        change(self.nodes[node.index()].host.addresses_mut(port.index));
        self.list_addresses(node);
        self.follow_links();
        self.discover_neighbors(node);
    }

    #[track_caller]
    fn port(&self, node: NodeId, interface: &str) -> Port {
        match self.topology().port(node, interface) {
            Some(port) => port,
            None => panic!("{} has no interface {interface:?}", self.name(node)),
        }
    }

    #[track_caller]
    fn topology(&self) -> Topology<'_> {
        Topology::new(&self.nodes, &self.links().wiring)
    }

    #[track_caller]
    fn links(&self) -> &Links {
        self.links.as_ref().expect(NO_LINKS)
    }

    #[track_caller]
    fn links_mut(&mut self) -> &mut Links {
        self.links.as_mut().expect(NO_LINKS)
    }
}

const NO_LINKS: &str = "this simulation has no links; make it with Sim::with_links";
