//! Following the tables as they change: for watchers and for a forwarding plane.

use alloc::boxed::Box;
use alloc::string::String;
use alloc::vec::Vec;
use core::net::{IpAddr, Ipv6Addr};

use bgp_wire::{Family, Label, LabelStack, Nlri};
use ipnet::IpNet;

use super::{LabelBinding, LabelStateChange, Placement, RouteView};

/// An open feed of changes. See [`Speaker::open_feed`](crate::Speaker::open_feed).
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct FeedId(pub(crate) u64);

/// What a feed follows.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize), serde(default))]
#[non_exhaustive]
pub struct FeedOptions {
    /// Only this family.
    pub family: Option<Family>,
    /// This VRF instead of the global tables.
    pub vrf: Option<String>,
    /// Starts with every present route, and then [`FeedItem::SnapshotEnd`].
    pub snapshot: bool,
    /// Yields [`FeedItem::Forward`] for learned unicast routes, with up to this many equal
    /// next hops, instead of best paths. It covers a labeled unicast family only where `family`
    /// names that. After a restart it waits for the deferral to end.
    pub forwarding: Option<u16>,
    /// Yields [`FeedItem::Received`] instead of best paths: the paths as the peers sent them,
    /// before any policy. It cannot be combined with `forwarding`.
    pub received: bool,
    /// With `forwarding`, yields [`FeedItem::Host`] for the global unicast tables: routes that can
    /// go into the host's table as they are. It needs the host's own routes from
    /// [`Command::UpdateHost`](crate::Command::UpdateHost), and waits until they are complete.
    pub resolved: bool,
    /// Yields [`FeedItem::Label`] and [`FeedItem::LabelGone`] instead of routes, for an MPLS data
    /// plane. It goes with no other option but `snapshot`. After a restart the snapshot ends only
    /// once the deferral has, and a speaker that has stopped says nothing more.
    pub labels: bool,
    /// Yields [`FeedItem::LabelState`] instead of routes, for the driver that stores a
    /// [`LabelState`](super::LabelState). It goes with no other option, and only one may be open.
    pub label_state: bool,
}

/// One step of a feed.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum FeedItem {
    /// A destination has a new best path.
    Best(Box<RouteView>),
    /// A destination has no best path any more.
    #[non_exhaustive]
    Withdrawn {
        /// The family.
        family: Family,
        /// The destination, without labels.
        nlri: Nlri,
    },
    /// Where to send a prefix's traffic. It may repeat what was said before.
    #[non_exhaustive]
    Forward {
        /// The prefix.
        prefix: IpNet,
        /// The next hops, sorted. With none, the route goes.
        gateways: Vec<Gateway>,
    },
    /// What the host's forwarding table is to hold for a prefix. It may repeat what was said before.
    #[non_exhaustive]
    Host {
        /// The prefix.
        prefix: IpNet,
        /// The route, or why there is none.
        placement: Placement,
    },
    /// What the peers have sent for a destination, each time that may have changed.
    #[non_exhaustive]
    Received {
        /// The family.
        family: Family,
        /// The destination, without labels.
        nlri: Nlri,
        /// Every peer's paths, rejected ones too, each with the attributes and the next hop that
        /// it arrived with. With none, the destination goes.
        paths: Vec<RouteView>,
    },
    /// Every route that was there when the feed opened has been given.
    SnapshotEnd,
    /// The reader fell behind by 65,536 changes, or by 16 MiB of their attributes. Until it
    /// catches up it gets only the latest state of each destination, so it misses steps but still
    /// ends with the right table.
    Lagged,
    /// What a data plane must do with a label of ours. It may repeat what was said before.
    Label(Box<LabelBinding>),
    /// A label is no longer in use, so a packet that arrives with it is to be dropped.
    #[non_exhaustive]
    LabelGone {
        /// The label.
        label: Label,
    },
    /// A step toward the next state to store.
    LabelState(LabelStateChange),
}

/// A next hop to forward to.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub struct Gateway {
    /// The address. It may be IPv6 for an IPv4 prefix (RFC 8950).
    pub address: IpAddr,
    /// The interface of a link-local address.
    pub interface: Option<String>,
    /// The labels to push, for a labeled route and for a VPN route that a VRF has imported.
    pub labels: Option<LabelStack>,
    /// The SRv6 SID to send the packet to, with any transposed bits put back (RFC 9252 §5). Such a
    /// route has no labels.
    pub srv6_sid: Option<Ipv6Addr>,
}
