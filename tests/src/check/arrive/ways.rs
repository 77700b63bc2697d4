//! Where the links and the policies leave a way, as a search in a graph.
//!
//! The nodes are islands: the parts into which faults have split the domains. The edges are the
//! links between them. BGP itself promises less than that graph shows, as no route enters an AS
//! twice (RFC 4271 §9.1.2), so an island counts only where that cannot matter.

use std::collections::BTreeSet;

use crate::links::{Aggregate, NextHops, Router, State, Target, Topology, Version};

pub(super) struct Ways<'a> {
    topology: &'a Topology,
    state: &'a State,
    islands: Vec<Island>,
}

struct Island {
    routers: BTreeSet<u8>,
    domain: u8,
    asn: u8,
    /// It carries other ASes' traffic.
    gives_transit: bool,
    /// Each of its routers has a speaker, and can hear from all the others.
    is_sound: bool,
    /// Its external links lead to two or more ASes, and it passes routes between them.
    may_relay: bool,
    /// One of its external peers passes on other ASes' routes.
    hears_relayed: bool,
}

impl<'a> Ways<'a> {
    pub(super) fn new(topology: &'a Topology, state: &'a State) -> Self {
        let island = |routers: BTreeSet<u8>| {
            let domain = topology.domain(*routers.first().expect("no island is empty"));
            let peers = routers.iter().flat_map(|router| topology.external_peers(*router));
            let peers: Vec<_> = peers.map(|(_, peer)| topology.domain(peer)).collect();
            let has_reflector = domain.reflector.is_none_or(|router| routers.contains(&router));
            Island {
                domain: domain.id,
                asn: domain.asn(),
                gives_transit: !domain.stub,
                is_sound: routers.iter().all(|router| state.is_running(*router))
                    && (has_reflector || routers.len() == 1),
                may_relay: !domain.stub && peers.iter().any(|peer| peer.asn() != peers[0].asn()),
                hears_relayed: peers.iter().any(|peer| !peer.stub),
                routers,
            }
        };
        Self { topology, state, islands: state.islands(topology).into_iter().map(island).collect() }
    }

    /// The routers that have a way to a target.
    pub(super) fn sources(&self, target: Target<'_>, version: Version) -> BTreeSet<u8> {
        let origins = self.origins(target);
        let homes = self.islands.iter().filter(|island| !island.routers.is_disjoint(&origins));
        let homes: Vec<_> = homes.filter(|island| island.is_sound).collect();
        let mut sources: BTreeSet<_> =
            homes.iter().flat_map(|home| &home.routers).copied().collect();

        let counts =
            |island: &Island| island.is_sound && !self.is_shadowed(island, target, &origins);
        let mut offering = homes;
        offering.retain(|home| counts(home) && self.leaves(home, target));
        while let Some(island) = offering.pop() {
            for peer in self.peers(island, version) {
                let next = self.islands.iter().find(|next| next.routers.contains(&peer));
                if let Some(next) = next.filter(|next| !sources.contains(&peer) && counts(next)) {
                    sources.extend(&next.routers);
                    offering.extend(next.gives_transit.then_some(next));
                }
            }
        }
        sources
    }

    /// The routers that announce a target and can deliver to it.
    fn origins(&self, target: Target<'_>) -> BTreeSet<u8> {
        let announces = |router: &&Router| match target {
            Target::Site(owner) => router.id == owner,
            Target::Loopback(owner) => router.id == owner && router.redistribute,
            Target::OnLink(link, _) => link.position(router.id).is_some() && router.redistribute,
            Target::Anycast => self.state.has_anycast(router.id),
            Target::Vacant(_) => false,
        };
        self.topology.routers.iter().filter(announces).map(|router| router.id).collect()
    }

    /// Whether the export policy lets a route out that leads to the target in this island.
    fn leaves(&self, home: &Island, target: Target<'_>) -> bool {
        let (Target::Site(owner) | Target::Loopback(owner)) = target else { return true };
        let domain = self.topology.domain(owner);
        let is_filtered = domain.aggregate == Aggregate::Alone
            || matches!(target, Target::Loopback(_)) && domain.next_hops != NextHops::Own;
        // Every part of a split domain attracts the aggregate's traffic.
        let is_whole = self.islands.iter().filter(|other| other.domain == home.domain).count() == 1;
        !is_filtered || domain.aggregate != Aggregate::None && is_whole
    }

    /// Whether a peer's best path may run through another island of the same AS. This island
    /// would have to refuse that path, and would hear of no other.
    fn is_shadowed(&self, island: &Island, target: Target<'_>, origins: &BTreeSet<u8>) -> bool {
        let holds = |other: &Island| match target {
            Target::OnLink(link, _) => link.routers().any(|router| other.routers.contains(&router)),
            _ => !other.routers.is_disjoint(origins),
        };
        let siblings = self.islands.iter().filter(|other| other.asn == island.asn);
        let mut siblings = siblings.filter(|other| other.routers != island.routers);
        island.routers.is_disjoint(origins)
            && island.hears_relayed
            && siblings.any(|other| other.may_relay || holds(other))
    }

    /// The external peers to which an island has a whole link.
    fn peers(&self, island: &Island, version: Version) -> impl Iterator<Item = u8> {
        island.routers.iter().flat_map(move |&router| {
            self.topology.external_peers(router).filter_map(move |(link, peer)| {
                let is_whole = [router, peer].iter().all(|end| self.state.is_intact(link, *end));
                (is_whole && link.carries(version)).then_some(peer)
            })
        })
    }
}
