//! Keeps our routes from taking a connected subnet away from the host.
//!
//! A route to the subnet itself is never installed. A longer one is, such as an anycast address
//! inside a LAN, unless the packets for its own gateway or for a peer would then follow it.

use alloc::collections::{BTreeMap, BTreeSet};
use alloc::vec::Vec;
use core::net::IpAddr;

use ipnet::IpNet;

use crate::api::{Omission, Way};

#[derive(Default)]
pub(super) struct Subnets {
    /// The connected subnets that are live.
    live: BTreeSet<IpNet>,
    /// The addresses of all peers, each with the length of its subnet if it is on one.
    peers: BTreeMap<IpAddr, Option<u8>>,
}

impl Subnets {
    /// Takes the live subnets, and the gateways that our routes may have. Returns the prefixes for
    /// which [`omission`](Self::omission) may now answer differently.
    pub(super) fn set_live(
        &mut self,
        live: BTreeSet<IpNet>,
        gateways: impl Iterator<Item = IpAddr>,
    ) -> Vec<IpNet> {
        let changed: Vec<_> = self.live.symmetric_difference(&live).copied().collect();
        self.live = live;
        let gateways: BTreeSet<_> =
            if changed.is_empty() { BTreeSet::new() } else { gateways.collect() };
        let mut affected = Vec::new();
        for subnet in changed {
            // A longer route may hold its own gateway.
            for &gateway in gateways.range(subnet.network()..=subnet.broadcast()) {
                affected.extend(
                    covering(gateway).take_while(|it| it.prefix_len() > subnet.prefix_len()),
                );
            }
            // A shorter route's gateway may have been inside it.
            affected.extend(core::iter::successors(Some(subnet), IpNet::supernet));
            let inside: Vec<_> = self
                .peers
                .range(subnet.network()..=subnet.broadcast())
                .map(|(&peer, _)| peer)
                .collect();
            affected.extend(inside.into_iter().flat_map(|peer| self.set_peer(peer, true)));
        }
        affected
    }

    /// Takes the news that a peer has come or gone, and returns the same.
    pub(super) fn set_peer(&mut self, address: IpAddr, exists: bool) -> Vec<IpNet> {
        let length = self.subnet_length(address).filter(|_| exists);
        let old =
            if exists { self.peers.insert(address, length) } else { self.peers.remove(&address) }
                .flatten();
        let shortest = old.into_iter().chain(length).min().filter(|_| old != length);
        covering(address)
            .take_while(|prefix| shortest.is_some_and(|it| prefix.prefix_len() > it))
            .collect()
    }

    /// Why a route of ours must not be installed.
    pub(super) fn omission(&self, prefix: IpNet, way: &Way) -> Option<Omission> {
        if self.live.contains(&prefix) {
            return Some(Omission::Connected);
        }
        let is_longer = |length: u8| prefix.prefix_len() > length;
        let legs = if let Way::Legs(legs) = way { &legs[..] } else { &[] };
        let mut inside = legs.iter().filter_map(|leg| leg.gateway).filter(|it| prefix.contains(it));
        if let Some(gateway) = inside.find(|&it| self.subnet_length(it).is_some_and(is_longer)) {
            return Some(Omission::CapturesGateway(gateway));
        }
        let mut inside = self.peers.range(prefix.network()..=prefix.broadcast());
        inside
            .find(|(_, length)| length.is_some_and(is_longer))
            .map(|(&peer, _)| Omission::CapturesPeer(peer))
    }

    /// The length of the longest live subnet that holds an address.
    fn subnet_length(&self, address: IpAddr) -> Option<u8> {
        covering(address)
            .find(|prefix| self.live.contains(prefix))
            .map(|prefix| prefix.prefix_len())
    }
}

/// The prefixes that hold an address, the longest first. The default route is not among them.
pub(super) fn covering(address: IpAddr) -> impl Iterator<Item = IpNet> {
    core::iter::successors(Some(IpNet::from(address)), IpNet::supernet)
        .take_while(|it| it.prefix_len() > 0)
}
