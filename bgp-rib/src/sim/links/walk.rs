//! Follows a packet from host to host, by nothing but their forwarding tables and the links.

use alloc::borrow::ToOwned;
use alloc::collections::{BTreeMap, BTreeSet};
use alloc::string::String;
use alloc::vec::Vec;
use core::fmt;
use core::net::IpAddr;

use super::table::{ForwardingRoute, is_on_link};
use crate::sim::{NodeId, Sim};
use crate::{Discard, Leg, Way};

/// Everything that can become of a packet. Print it with `Display`.
///
/// ```text
/// leaf1: bgp 203.0.113.0/24 via fe80::2 dev e1: on to spine1
///   spine1: bgp 203.0.113.0/24 via fe80::1 dev e2: on to leaf2
///     leaf2: arrives
/// leaf1: bgp 203.0.113.0/24 via fe80::2 dev e2: lost on a cut link
/// ```
#[derive(Clone, Debug)]
pub struct Walk {
    hops: Vec<Hop>,
    names: BTreeMap<NodeId, String>,
}

/// What one host does with the packet. A route with several legs makes one hop for each.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Hop {
    /// The host.
    pub node: NodeId,
    /// How many links the packet has crossed, on the first branch that led here.
    pub depth: usize,
    /// The route that matches, with only this hop's leg.
    pub route: Option<ForwardingRoute>,
    /// What comes of it.
    pub fate: Fate,
}

/// What comes of a packet at one [`Hop`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Fate {
    /// It goes on to this host.
    Forwarded(NodeId),
    /// The host has the address.
    Arrived,
    /// It goes back to this host, which it has passed before.
    Loop(NodeId),
    /// No route matches.
    NoRoute,
    /// The route drops it.
    Discarded(Discard),
    /// The cable of this host, or that of the next, is cut.
    LinkCut,
    /// The link has no host with this address, or the address is on none of its subnets.
    NoNeighbor(IpAddr),
    /// This host, which is the first or the next, has no power.
    NoPower(NodeId),
}

impl Sim {
    /// Walks a packet from a host to a global address, along every branch of ECMP. No time
    /// passes. [`cut`](Self::cut) and the other faults between two hosts hit only connections.
    #[track_caller]
    pub fn walk(&self, from: NodeId, to: IpAddr) -> Walk {
        let mut hops = Vec::new();
        let mut visited = BTreeSet::from([from]);
        // The hosts of the present branch, each with the hops that it has yet to try.
        let mut branch = Vec::from([(from, self.hops_at(from, to).into_iter())]);
        while let Some((_, rest)) = branch.last_mut() {
            let Some(mut hop) = rest.next() else {
                branch.pop();
                continue;
            };
            hop.depth = branch.len() - 1;
            if let Fate::Forwarded(next) = hop.fate {
                if branch.iter().any(|(passed, _)| *passed == next) {
                    hop.fate = Fate::Loop(next);
                } else if visited.insert(next) {
                    branch.push((next, self.hops_at(next, to).into_iter()));
                }
            }
            hops.push(hop);
        }
        visited.extend(hops.iter().filter_map(|hop| match hop.fate {
            Fate::NoPower(node) => Some(node),
            _ => None,
        }));
        let names = visited.into_iter().map(|node| (node, self.name(node).to_owned())).collect();
        Walk { hops, names }
    }

    /// What one host does with a packet: one hop, or one for each leg.
    #[track_caller]
    pub(super) fn hops_at(&self, node: NodeId, to: IpAddr) -> Vec<Hop> {
        let topology = self.topology();
        let hop = |route, fate| Hop { node, depth: 0, route, fate };
        if !topology.has_power(node) {
            return [hop(None, Fate::NoPower(node))].into();
        }
        if topology.host(node).addresses().any(|own| own == to) {
            return [hop(None, Fate::Arrived)].into();
        }
        let has_carrier = |leg: &Leg| {
            topology.port(node, &leg.interface).is_some_and(|port| topology.has_carrier(port))
        };
        let Some(route) = self.links().tables[node.index()].look_up(to, has_carrier) else {
            return [hop(None, Fate::NoRoute)].into();
        };
        let over = |leg: &Leg| {
            let route = ForwardingRoute { way: leg.clone().into(), ..route.clone() };
            hop(Some(route), self.cross(node, leg, to))
        };
        match route.way {
            Way::Legs(ref legs) => legs.iter().map(over).collect(),
            Way::Discard(discard) => [hop(Some(route), Fate::Discarded(discard))].into(),
            Way::Objects(_) => unreachable!("neither a speaker nor set_routes installs objects"),
        }
    }

    /// Sends a packet over one leg.
    pub(super) fn cross(&self, node: NodeId, leg: &Leg, to: IpAddr) -> Fate {
        let (topology, address) = (self.topology(), leg.gateway.unwrap_or(to));
        let port = topology.port(node, &leg.interface);
        let Some(port) = port.filter(|port| is_on_link(topology.interface(*port), leg)) else {
            return Fate::NoNeighbor(address);
        };
        let owners = topology.neighbors(port).filter(|other| topology.has_address(*other, address));
        // Where hosts share an address, one that can answer does.
        match owners.min_by_key(|other| !topology.joins(port, *other)) {
            _ if topology.is_cut(port) => Fate::LinkCut,
            None => Fate::NoNeighbor(address),
            Some(other) if topology.is_cut(other) => Fate::LinkCut,
            Some(other) if !topology.has_power(other.node) => Fate::NoPower(other.node),
            Some(other) => Fate::Forwarded(other.node),
        }
    }
}

impl Walk {
    /// Every hop, depth first. Where branches meet again, the hops from there on are listed once.
    pub fn hops(&self) -> &[Hop] {
        &self.hops
    }

    /// Whether every branch ends at a host that has the address.
    pub fn arrives(&self) -> bool {
        self.hops.iter().all(|hop| matches!(hop.fate, Fate::Forwarded(_) | Fate::Arrived))
    }
}

impl fmt::Display for Walk {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let name = |node| &self.names[&node];
        for hop in &self.hops {
            write!(f, "{:indent$}{}: ", "", name(hop.node), indent = 2 * hop.depth)?;
            if let Some(route) = &hop.route {
                write!(f, "{route}: ")?;
            }
            match hop.fate {
                Fate::Forwarded(next) => writeln!(f, "on to {}", name(next)),
                Fate::Arrived => writeln!(f, "arrives"),
                Fate::Loop(next) => writeln!(f, "loops back to {}", name(next)),
                Fate::NoRoute => writeln!(f, "no route"),
                Fate::Discarded(_) => writeln!(f, "discarded"),
                Fate::LinkCut => writeln!(f, "lost on a cut link"),
                Fate::NoNeighbor(address) => writeln!(f, "no neighbour answers for {address}"),
                Fate::NoPower(node) => writeln!(f, "{} has no power", name(node)),
            }?;
        }
        Ok(())
    }
}
