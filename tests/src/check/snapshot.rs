//! One speaker at rest: its tables by its own account, and its sessions by the wire's.

use std::collections::BTreeMap;
use std::net::IpAddr;

use bgp_rib::sim::NodeId;
use bgp_rib::{
    Config, Endpoints, Interface, PathStatus, PeerAddress, PeerConfig, PeerStatus, RouteSource,
    RouteView, Speaker,
};
use bgp_wire::{Afi, Asn, Family, Label, Nlri, Safi};

use super::tables::all_paths;
use crate::world::{Destination, Flow, Operator, World};

pub(super) struct Snapshot<'a> {
    pub(super) node: NodeId,
    pub(super) name: &'a str,
    pub(super) speaker: &'a Speaker,
    pub(super) config: &'a Config,
    pub(super) operator: &'a Operator,
    pub(super) interfaces: Vec<&'a Interface>,
    /// The RPKI records that it should have, if it validates.
    pub(super) records: Option<super::rpki::Expected>,
    /// Every path, the rejected ones too.
    pub(super) paths: BTreeMap<Destination, Vec<RouteView>>,
    /// The label that is bound to each destination.
    pub(super) labels: BTreeMap<(Family, Nlri), Label>,
    /// The peers with a session.
    pub(super) peers: Vec<Neighbor<'a>>,
}

pub(super) struct Neighbor<'a> {
    pub(super) name: PeerAddress,
    pub(super) config: &'a PeerConfig,
    pub(super) status: PeerStatus,
    pub(super) asn: Asn,
    /// The AS in our OPEN.
    pub(super) own_asn: Asn,
    /// It is outside our AS and our confederation.
    pub(super) external: bool,
    /// It is in another member AS.
    pub(super) member: bool,
    pub(super) channels: Vec<Channel<'a>>,
}

/// One family of one session.
pub(super) struct Channel<'a> {
    pub(super) family: Family,
    pub(super) endpoints: &'a Endpoints,
    pub(super) sent: &'a Flow,
    pub(super) received: &'a Flow,
}

impl<'a> Snapshot<'a> {
    pub(super) fn take(world: &'a World, node: NodeId) -> Self {
        let speaker = world.sim.speaker(node);
        let config = speaker.config();
        let mut paths = BTreeMap::<_, Vec<_>>::new();
        for path in all_paths(speaker) {
            paths.entry((path.vrf.clone(), path.family, path.nlri.key())).or_default().push(path);
        }
        let peers =
            world.peers(node).filter_map(|(other, name)| Neighbor::new(world, node, other, name));
        let bindings = speaker.labels(None, usize::MAX).into_iter();
        Self {
            node,
            name: world.sim.name(node),
            speaker,
            config,
            operator: &world.operators[node.index()],
            interfaces: world.sim.host(node).interfaces().collect(),
            records: super::rpki::Expected::of(world, node),
            paths,
            labels: bindings.filter_map(|binding| Some((binding.route?, binding.label))).collect(),
            peers: peers.collect(),
        }
    }

    pub(super) fn all_paths(&self) -> impl Iterator<Item = &RouteView> {
        self.paths.values().flatten()
    }

    /// The peer that a path, or its original, came from.
    pub(super) fn source(&self, path: &RouteView) -> Option<&Neighbor<'a>> {
        let RouteSource::Peer { peer, .. } = &path.source else { return None };
        self.peers.iter().find(|neighbor| neighbor.name == *peer)
    }

    /// The interface that has a session's own address.
    pub(super) fn interface(&self, endpoints: &Endpoints) -> &Interface {
        let found = self.interfaces.iter().find(|interface| match &endpoints.interface {
            Some(name) => interface.name == *name,
            None => interface.addresses.iter().any(|subnet| subnet.addr() == endpoints.local.ip()),
        });
        found.expect("a session starts from one of the host's addresses")
    }

    /// Whether the peer is one hop away.
    pub(super) fn is_direct(&self, endpoints: &Endpoints) -> bool {
        let subnets = &self.interface(endpoints).addresses;
        subnets.iter().any(|subnet| subnet.contains(&endpoints.remote.ip()))
    }

    /// Whether an address is on the link that we share with a peer.
    pub(super) fn shares_link(&self, endpoints: &Endpoints, address: IpAddr) -> bool {
        let subnets = &self.interface(endpoints).addresses;
        self.is_direct(endpoints) && subnets.iter().any(|subnet| subnet.contains(&address))
    }

    /// The interior cost to a path's next hop, or `None` if it is unreachable.
    pub(super) fn cost(&self, path: &RouteView) -> Option<u32> {
        let tracked =
            self.config.track_next_hops && path.family.safi == Safi::UNICAST && path.vrf.is_none();
        // A next hop with a link-local address is on the session's own link.
        let looked_up = path.next_hop.filter(|next_hop| tracked && next_hop.link_local().is_none());
        let address = looked_up.map(|next_hop| next_hop.address());
        address.and_then(|address| self.operator.costs.get(&address).copied()).unwrap_or(Some(0))
    }
}

impl<'a> Neighbor<'a> {
    pub(super) fn channel(&self, family: Family) -> Option<&Channel<'a>> {
        self.channels.iter().find(|channel| channel.family == family)
    }

    /// The RTC family that filters a VPN family toward this peer. One that the peer broke
    /// filters nothing.
    pub(super) fn governor(&self, vpn: Family) -> Option<&Channel<'a>> {
        let channel = [vpn.afi, Afi::IPV4]
            .into_iter()
            .find_map(|afi| self.channel(Family::new(afi, Safi::RTC)));
        channel.filter(|channel| vpn.is_vpn() && !channel.is_disabled())
    }

    fn new(world: &'a World, node: NodeId, other: NodeId, name: PeerAddress) -> Option<Self> {
        let speaker = world.sim.speaker(node);
        let terms = world.wire.live(node, other).next()?.terms();
        let (asn, own_asn) = (terms.receiver.asn(), terms.sender.asn());
        let status = speaker.peer(&name).expect("a peer with a session has a status");
        let configured = status.range.as_ref().unwrap_or(&name);
        let config = speaker.config().peers.iter().find(|peer| peer.address == *configured);
        let config = config.expect("a peer with a session is configured");
        let channels = world.wire.live(node, other).flat_map(|sent| {
            let (endpoints, received) =
                (world.sim.endpoints(sent.socket), world.wire.reverse(sent));
            sent.terms().families.iter().map(move |family| Channel {
                family,
                endpoints,
                sent,
                received,
            })
        });
        let external = super::own_as::is_outside(speaker.config(), asn);
        let member = !external && asn != speaker.config().asn;
        Some(Self {
            name,
            config,
            status,
            asn,
            own_asn,
            external,
            member,
            channels: channels.collect(),
        })
    }
}

impl Channel<'_> {
    /// The peer sent something that ends this family for the rest of the session (RFC 4760 §7).
    pub(super) fn is_disabled(&self) -> bool {
        self.received.broken.contains(self.family)
    }
}

pub(super) fn is_eligible(path: &RouteView) -> bool {
    !matches!(path.status, PathStatus::Rejected(_))
}

pub(super) fn is_from_peer(path: &RouteView) -> bool {
    matches!(path.source, RouteSource::Peer { .. })
}
