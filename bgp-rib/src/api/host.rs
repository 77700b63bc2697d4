//! The host's own routing: what a driver mirrors in, and the routes that it is to write out.
//!
//! A driver that mirrors its host's routes with [`Command::UpdateHost`](crate::Command::UpdateHost)
//! needs no routing logic of its own. The speaker resolves the next hops, and a feed that is
//! [`resolved`](crate::FeedOptions::resolved) says what to install.

use alloc::string::String;
use alloc::sync::Arc;
use alloc::vec::Vec;
use core::fmt;
use core::net::IpAddr;

use ipnet::IpNet;

/// One change to the speaker's copy of the host's routes.
#[derive(Clone, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub enum HostChange {
    /// All the routes to a prefix that are not ours, with the one that the host prefers first.
    /// With none, the prefix goes.
    Routes(IpNet, Vec<HostRoute>),
    /// The next hop object with this number, which routes can refer to. `None` deletes it.
    Object(u32, Option<Way>),
    /// Everything that the host had at the start has been given. No next hop is resolved before.
    Complete,
}

/// A route of the host that another program, an operator or the kernel itself has made.
#[derive(Clone, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub struct HostRoute {
    /// Where it sends packets. Legs that the host has marked as dead are left out.
    pub way: Way,
    /// The interior cost of a next hop that it resolves through a gateway.
    #[cfg_attr(feature = "serde", serde(default))]
    pub metric: u32,
    /// It is the subnet, or the far end, of one of the host's own addresses.
    #[cfg_attr(feature = "serde", serde(default))]
    pub connected: bool,
}

/// What a route does with a packet.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub enum Way {
    /// It sends it over one of these legs. A leg counts only while its interface is among those of
    /// [`Command::SetInterfaces`](crate::Command::SetInterfaces) and has not lost its carrier.
    Legs(Arc<[Leg]>),
    /// It drops it.
    Discard(Discard),
    /// It does what one of these [next hop objects](HostChange::Object) does. The speaker never
    /// gives this out.
    Objects(Vec<u32>),
}

/// One way out of the host.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub struct Leg {
    /// The interface's name.
    pub interface: Arc<str>,
    /// The neighbour to send to. `None` is the destination itself, which is on the link. The legs
    /// that the speaker gives out always have one.
    #[cfg_attr(feature = "serde", serde(default))]
    pub gateway: Option<IpAddr>,
    /// The gateway is on the link though no route says so.
    #[cfg_attr(feature = "serde", serde(default))]
    pub onlink: bool,
}

/// The two ways to drop a packet.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[cfg_attr(feature = "serde", serde(rename_all = "lowercase"))]
#[non_exhaustive]
pub enum Discard {
    /// Without a word.
    Blackhole,
    /// With an ICMP error to the sender.
    Unreachable,
}

/// What the host's forwarding table is to hold of ours for one prefix.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Placement {
    /// This route. Its legs are sorted, and there are 1 to 64 of them.
    Install(Way),
    /// Nothing, although we have a route that we would forward by.
    Omit(Omission),
    /// Nothing: we have no route to forward by, or the export policy rejects it.
    Remove,
}

/// Why a route that we would forward by stays out of the host's table.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Omission {
    /// The prefix is a connected subnet.
    Connected,
    /// It would take this gateway of its own away from the connected subnet.
    CapturesGateway(IpAddr),
    /// It would take this peer away from the connected subnet.
    CapturesPeer(IpAddr),
    /// Its next hop does not resolve, and the selection does not track next hops.
    Unresolved,
    /// It is an IPv6 route, and its next hop resolves only to IPv4 gateways.
    NoIpv6Gateway,
}

/// One next hop that accepted paths have. See [`Speaker::next_hops`](crate::Speaker::next_hops).
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct NextHopStatus {
    /// The address that is forwarded to.
    pub address: IpAddr,
    /// The interface of a link-local address.
    pub interface: Option<String>,
    /// The interior cost, or `None` if it is unreachable.
    pub cost: Option<u32>,
    /// Where its packets go, if it is reachable and the driver mirrors the host's routes.
    pub way: Option<Way>,
    /// The longest match, also where that leaves the next hop unreachable.
    pub route: Option<IpNet>,
    /// That match is a BGP route of ours.
    pub recursive: bool,
    /// How many accepted paths have it.
    pub paths: u64,
}

impl HostRoute {
    /// A static or interior route.
    pub fn new(way: Way, metric: u32) -> Self {
        Self { way, metric, connected: false }
    }

    /// The route to a subnet of this interface.
    pub fn connected(interface: impl Into<Arc<str>>) -> Self {
        Self { way: Leg::new(interface, None).into(), metric: 0, connected: true }
    }
}

impl Leg {
    /// A leg through a gateway, or with `None` straight to the destination.
    pub fn new(interface: impl Into<Arc<str>>, gateway: Option<IpAddr>) -> Self {
        Self { interface: interface.into(), gateway, onlink: false }
    }
}

impl From<Leg> for Way {
    fn from(leg: Leg) -> Self {
        Self::Legs([leg].into())
    }
}

/// As `ip route` has it: `via 192.0.2.1 dev eth0, via fe80::2 dev eth1`, or `blackhole`.
impl fmt::Display for Way {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let separator = |index| if index == 0 { "" } else { ", " };
        match self {
            Self::Discard(discard) => discard.fmt(f),
            Self::Legs(legs) => legs
                .iter()
                .enumerate()
                .try_for_each(|(at, leg)| write!(f, "{}{leg}", separator(at))),
            Self::Objects(ids) => ids
                .iter()
                .enumerate()
                .try_for_each(|(at, id)| write!(f, "{}nhid {id}", separator(at))),
        }
    }
}

impl fmt::Display for Leg {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(gateway) = self.gateway {
            write!(f, "via {gateway} ")?;
        }
        write!(f, "dev {}{}", self.interface, if self.onlink { " onlink" } else { "" })
    }
}

impl fmt::Display for Discard {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Blackhole => "blackhole",
            Self::Unreachable => "unreachable",
        })
    }
}

impl fmt::Display for Omission {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Connected => f.write_str("it is a connected subnet"),
            Self::CapturesGateway(address) => {
                write!(f, "it would capture its own gateway {address}")
            }
            Self::CapturesPeer(address) => {
                write!(f, "it would capture the directly connected peer {address}")
            }
            Self::Unresolved => f.write_str("its next hop does not resolve"),
            Self::NoIpv6Gateway => f.write_str("its next hop resolves to no IPv6 gateway"),
        }
    }
}
