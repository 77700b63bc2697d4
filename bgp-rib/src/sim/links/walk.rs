//! Follows a packet from host to host, by nothing but their forwarding tables and the links.

use alloc::borrow::ToOwned;
use alloc::collections::{BTreeMap, BTreeSet};
use alloc::string::String;
use alloc::vec::Vec;
use core::fmt;
use core::net::IpAddr;

use super::forward::Packet;
use super::hop::{Fate, Hop};
use crate::sim::{NodeId, Sim};

/// A packet with more labels is in a loop that pushes some in each round.
const MAX_LABELS: usize = 64;

/// Everything that can become of a packet. Print it with `Display`.
///
/// ```text
/// leaf1: bgp 203.0.113.0/24 via fe80::2 dev e1: on to spine1
///   spine1: bgp 203.0.113.0/24 via fe80::1 dev e2: on to leaf2
///     leaf2: arrives
/// leaf1: bgp 203.0.113.0/24 via fe80::2 dev e2: lost on a cut link
/// ```
///
/// A hop that changes the labels shows them before and after, the outermost first. `to ADDRESS` is the
/// label of the path along the interior routes.
///
/// ```text
/// pe1: vrf red: [] > [to 192.0.2.3, 1001]: interior 192.0.2.3/32 via 10.0.1.2 dev e1 metric 20: on to p
/// ```
#[derive(Clone, Debug)]
pub struct Walk {
    hops: Vec<Hop>,
    names: BTreeMap<NodeId, String>,
}

impl Sim {
    /// Walks a packet from a host to a global address, along every branch of ECMP. No time
    /// passes. [`cut`](Self::cut) and the other faults between two hosts hit only connections.
    #[track_caller]
    pub fn walk(&self, from: NodeId, to: IpAddr) -> Walk {
        self.walk_packet(from, to, Packet::default())
    }

    /// Walks a packet that starts in a VRF of a host, as if one of its sites had sent it.
    #[track_caller]
    pub fn walk_in_vrf(&self, from: NodeId, vrf: &str, to: IpAddr) -> Walk {
        self.walk_packet(from, to, Packet::in_vrf(vrf))
    }

    #[track_caller]
    fn walk_packet(&self, from: NodeId, to: IpAddr, packet: Packet) -> Walk {
        let (mut hops, first) = (Vec::new(), self.forward(from, to, &packet));
        let mut visited = BTreeSet::from([(from, packet.clone())]);
        // The arrivals of the present branch, each with the steps that it has yet to try.
        let mut branch = Vec::from([((from, packet), first.into_iter())]);
        while let Some((_, rest)) = branch.last_mut() {
            let Some((mut hop, packet)) = rest.next() else {
                branch.pop();
                continue;
            };
            hop.depth = branch.len() - 1;
            if let Fate::Forwarded(next) = hop.fate {
                let arrival = (next, packet);
                if hop.sent.stack.len() > MAX_LABELS || branch.iter().any(|(it, _)| *it == arrival)
                {
                    hop.fate = Fate::Loop(next);
                } else if visited.insert(arrival.clone()) {
                    let steps = self.forward(next, to, &arrival.1);
                    branch.push((arrival, steps.into_iter()));
                }
            }
            hops.push(hop);
        }
        let named = hops.iter().flat_map(|hop| match hop.fate {
            Fate::Forwarded(other) | Fate::Loop(other) | Fate::NoPower(other) => [hop.node, other],
            _ => [hop.node; 2],
        });
        let names = named.map(|node| (node, self.name(node).to_owned())).collect();
        Walk { hops, names }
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

    /// Whether every branch ends at this host. In different VPNs, several may have the address.
    pub fn arrives_at(&self, node: NodeId) -> bool {
        self.arrives() && self.hops.iter().all(|hop| hop.fate != Fate::Arrived || hop.node == node)
    }
}

impl fmt::Display for Walk {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let name = |node| &self.names[&node];
        for hop in &self.hops {
            write!(f, "{:indent$}{}: ", "", name(hop.node), indent = 2 * hop.depth)?;
            if let Some(vrf) = &hop.vrf {
                write!(f, "vrf {vrf}: ")?;
            }
            if hop.received != hop.sent {
                write!(f, "{} > {}: ", hop.received, hop.sent)?;
            }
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
                Fate::UnknownLabel(label) => writeln!(f, "label {label} is unknown"),
                Fate::DeadLabel(label) => writeln!(f, "the route of label {label} has no path"),
                Fate::WrongVrf => writeln!(f, "the label leads into another VPN"),
                Fate::NoTunnel(address) => writeln!(f, "no label-switched path to {address}"),
            }?;
        }
        Ok(())
    }
}
