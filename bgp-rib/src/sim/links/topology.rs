//! Which interfaces share a link, and which of their cables are cut.

use alloc::borrow::ToOwned;
use alloc::collections::BTreeMap;
use alloc::string::String;
use alloc::vec::Vec;
use core::net::IpAddr;

use crate::Interface;
use crate::sim::{Host, Node, NodeId, NodeState};

/// How a cable fails. Either way, nothing passes it in either direction.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Cut {
    /// The interface loses its carrier. On a link of two interfaces, so does the other. A link of
    /// more is a switch, and the others on it see nothing.
    CarrierLost,
    /// Every interface keeps its carrier.
    Silent,
}

/// One interface of one host.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Port {
    pub(super) node: NodeId,
    /// Its position among the host's interfaces.
    pub(super) index: usize,
}

#[derive(Default)]
pub(super) struct Wiring {
    /// The ports of each named link.
    links: BTreeMap<String, Vec<Port>>,
    cuts: BTreeMap<Port, Cut>,
}

/// The hosts and their wiring, to ask questions of.
#[derive(Clone, Copy)]
pub(super) struct Topology<'a> {
    nodes: &'a [Node],
    wiring: &'a Wiring,
}

impl Wiring {
    pub(super) fn plug_in(&mut self, node: NodeId, host: &Host) {
        for index in 0..host.interfaces().count() {
            let link = host.attachment(index).1.to_owned();
            self.links.entry(link).or_default().push(Port { node, index });
        }
    }

    pub(super) fn set_cut(&mut self, port: Port, cut: Option<Cut>) {
        match cut {
            Some(cut) => self.cuts.insert(port, cut),
            None => self.cuts.remove(&port),
        };
    }
}

impl<'a> Topology<'a> {
    pub(super) fn new(nodes: &'a [Node], wiring: &'a Wiring) -> Self {
        Self { nodes, wiring }
    }

    pub(super) fn nodes(self) -> impl Iterator<Item = NodeId> + use<> {
        (0..self.nodes.len() as u32).map(NodeId)
    }

    pub(super) fn host(self, node: NodeId) -> &'a Host {
        &self.nodes[node.index()].host
    }

    pub(super) fn has_power(self, node: NodeId) -> bool {
        !matches!(self.nodes[node.index()].state, NodeState::Stopped { powered: false, .. })
    }

    pub(super) fn ports(self, node: NodeId) -> impl Iterator<Item = Port> + use<> {
        (0..self.host(node).interfaces().count()).map(move |index| Port { node, index })
    }

    pub(super) fn port(self, node: NodeId, name: &str) -> Option<Port> {
        self.ports(node).find(|port| self.interface(*port).name == name)
    }

    pub(super) fn interface(self, port: Port) -> &'a Interface {
        self.host(port.node).attachment(port.index).0
    }

    pub(super) fn has_address(self, port: Port, address: IpAddr) -> bool {
        self.interface(port).addresses.iter().any(|own| own.addr() == address)
    }

    /// The other ports of the same link, whether or not they can be reached.
    pub(super) fn neighbors(self, port: Port) -> impl Iterator<Item = Port> + use<'a> {
        self.link(port).iter().copied().filter(move |other| *other != port)
    }

    pub(super) fn is_cut(self, port: Port) -> bool {
        self.wiring.cuts.contains_key(&port)
    }

    pub(super) fn has_carrier(self, port: Port) -> bool {
        let is_lost = |port: &Port| self.wiring.cuts.get(port) == Some(&Cut::CarrierLost);
        match self.link(port) {
            ends @ [_, _] => !ends.iter().any(is_lost),
            _ => !is_lost(&port),
        }
    }

    /// Whether frames pass between two ports of one link.
    pub(super) fn joins(self, a: Port, b: Port) -> bool {
        [a, b].iter().all(|port| !self.is_cut(*port) && self.has_power(port.node))
    }

    fn link(self, port: Port) -> &'a [Port] {
        &self.wiring.links[self.host(port.node).attachment(port.index).1]
    }
}
