//! One step of a packet's walk, as data.

use alloc::string::String;
use alloc::vec::Vec;
use core::fmt;
use core::net::IpAddr;

use bgp_wire::Label;

use super::table::ForwardingRoute;
use crate::Discard;
use crate::sim::NodeId;

/// What one host does with the packet. A route with several legs makes one hop for each.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Hop {
    /// The host.
    pub node: NodeId,
    /// How many links the packet has crossed, on the first branch that led here.
    pub depth: usize,
    /// The labels with which the packet arrives.
    pub received: Labels,
    /// The VRF in which the host looks the packet up, if it does.
    pub vrf: Option<String>,
    /// The labels with which it leaves, or those that are left where it ends.
    pub sent: Labels,
    /// The route that it leaves by, with only this hop's leg. For a packet that is sent to a next hop
    /// with labels, that is the route to the next hop.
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
    /// It goes back to this host, which it has passed before with the same labels, or its labels
    /// pile up without end.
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
    /// The host has not bound this label.
    UnknownLabel(Label),
    /// The host has bound this label, but its route has no path.
    DeadLabel(Label),
    /// A label leads into the hop's [VRF](Hop::vrf), which belongs to another VPN than the one that
    /// the packet came from. See [`Sim::join_vrfs`](crate::sim::Sim::join_vrfs).
    WrongVrf,
    /// No label-switched path leads to this next hop.
    NoTunnel(IpAddr),
}

/// The labels of a packet on a link.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub struct Labels {
    /// The end of the label-switched path that carries it along the interior routes. It stands for
    /// the outermost label, which LDP would give.
    pub tunnel: Option<IpAddr>,
    /// The labels that BGP has given, the outermost first.
    pub stack: Vec<Label>,
}

impl Labels {
    /// Whether it is a plain IP packet.
    pub fn is_empty(&self) -> bool {
        self.tunnel.is_none() && self.stack.is_empty()
    }
}

/// `[to 192.0.2.9, 100000, 1001]`.
impl fmt::Display for Labels {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("[")?;
        self.tunnel.iter().try_for_each(|end| write!(f, "to {end}"))?;
        for (index, label) in self.stack.iter().enumerate() {
            let is_first = index == 0 && self.tunnel.is_none();
            write!(f, "{}{label}", if is_first { "" } else { ", " })?;
        }
        f.write_str("]")
    }
}
