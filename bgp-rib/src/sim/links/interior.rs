//! An ideal interior protocol: every host has its shortest paths at once, after any change.

use alloc::collections::{BTreeMap, BTreeSet};
use alloc::vec::Vec;
use core::net::IpAddr;

use ipnet::IpNet;

use super::topology::{Port, Topology};
use crate::link::is_link_local;
use crate::sim::NodeId;
use crate::{HostRoute, Interface, Leg, Way};

/// What one host tells the others, for one IP version.
#[derive(Default)]
struct LinkState {
    adjacencies: Vec<(NodeId, u32, Leg)>,
    subnets: Vec<(IpNet, u32)>,
}

/// The least cost found so far, and the first leg of each path that has it.
#[derive(Clone, Default)]
struct Shortest {
    cost: u32,
    legs: BTreeSet<Leg>,
}

#[derive(Clone, Copy, PartialEq)]
enum Version {
    V4,
    V6,
}

/// The interior routes of each host.
pub(super) fn routes(topology: Topology<'_>) -> Vec<BTreeMap<IpNet, HostRoute>> {
    let databases = [Version::V4, Version::V6].map(|version| {
        topology.nodes().map(|node| link_state(topology, node, version)).collect::<Vec<_>>()
    });
    let of = |node| databases.iter().flat_map(|database| routes_of(node, database)).collect();
    topology.nodes().map(of).collect()
}

fn link_state(topology: Topology<'_>, node: NodeId, version: Version) -> LinkState {
    let setting = |port: Port| topology.host(port.node).interior_of(&topology.interface(port).name);
    let mut state = LinkState::default();
    for port in topology.ports(node) {
        let Some((domain, cost)) = setting(port) else { continue };
        let interface = topology.interface(port);
        if topology.has_carrier(port) {
            let subnets = interface.addresses.iter().filter(|net| version.has(net.addr()));
            state.subnets.extend(subnets.map(|net| (net.trunc(), cost)));
        }
        for other in topology.neighbors(port).filter(|other| topology.joins(port, *other)) {
            if setting(other).is_some_and(|(theirs, _)| theirs == domain)
                && let Some(gateway) = gateway(interface, topology.interface(other), version)
            {
                let leg = Leg::new(&*interface.name, Some(gateway));
                // Paths of equal cost could loop over a link that costs nothing.
                state.adjacencies.push((other.node, cost.max(1), leg));
            }
        }
    }
    state
}

/// A neighbour's address on a subnet that we share, or else its link-local one.
fn gateway(own: &Interface, neighbor: &Interface, version: Version) -> Option<IpAddr> {
    let shared = || {
        let theirs = neighbor.addresses.iter().map(IpNet::addr);
        theirs.filter(|address| own.addresses.iter().any(|subnet| subnet.contains(address)))
    };
    shared().find(|address| version.has(*address)).or_else(|| shared().find(|a| is_link_local(*a)))
}

/// Dijkstra's algorithm, which keeps every path of the least cost.
fn routes_of(root: NodeId, database: &[LinkState]) -> impl Iterator<Item = (IpNet, HostRoute)> {
    let mut hosts = BTreeMap::from([(root, Shortest::default())]);
    let mut subnets = BTreeMap::new();
    let mut candidates = BTreeSet::from([(0, root)]);
    while let Some((cost, node)) = candidates.pop_first() {
        let here = hosts[&node].clone();
        if cost > here.cost {
            continue;
        }
        for (neighbor, step, leg) in &database[node.index()].adjacencies {
            let legs = if node == root { &BTreeSet::from([leg.clone()]) } else { &here.legs };
            let cost = cost.saturating_add(*step);
            if offer(&mut hosts, *neighbor, cost, legs) {
                candidates.insert((cost, *neighbor));
            }
        }
        for (subnet, step) in &database[node.index()].subnets {
            offer(&mut subnets, *subnet, cost.saturating_add(*step), &here.legs);
        }
    }
    for (connected, _) in &database[root.index()].subnets {
        subnets.remove(connected);
    }
    subnets.into_iter().map(|(subnet, Shortest { cost, legs })| {
        (subnet, HostRoute::new(Way::Legs(legs.into_iter().collect()), cost))
    })
}

/// Notes a path. Returns whether it is shorter than all before it.
fn offer<K: Ord>(
    known: &mut BTreeMap<K, Shortest>,
    to: K,
    cost: u32,
    legs: &BTreeSet<Leg>,
) -> bool {
    match known.get_mut(&to) {
        Some(shortest) if shortest.cost <= cost => {
            if shortest.cost == cost {
                shortest.legs.extend(legs.iter().cloned());
            }
            false
        }
        _ => {
            known.insert(to, Shortest { cost, legs: legs.clone() });
            true
        }
    }
}

impl Version {
    /// Whether this is a global address of the version.
    fn has(self, address: IpAddr) -> bool {
        address.is_ipv4() == (self == Self::V4) && !is_link_local(address)
    }
}
