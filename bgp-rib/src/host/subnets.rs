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
    /// The peers on them, each with the length of its subnet.
    neighbors: BTreeMap<IpAddr, u8>,
}

impl Subnets {
    /// Takes the live subnets and the addresses of all peers. Returns the prefixes for which
    /// [`omission`](Self::omission) may now answer differently.
    pub(super) fn update(
        &mut self,
        live: BTreeSet<IpNet>,
        peers: impl Iterator<Item = IpAddr>,
    ) -> Vec<IpNet> {
        let mut changed: Vec<_> = self.live.symmetric_difference(&live).copied().collect();
        self.live = live;
        let neighbors = peers.filter_map(|peer| Some((peer, self.subnet_length(peer)?))).collect();
        let old = core::mem::replace(&mut self.neighbors, neighbors);
        for (these, others) in [(&old, &self.neighbors), (&self.neighbors, &old)] {
            for (&peer, &length) in
                these.iter().filter(|(peer, length)| others.get(peer) != Some(length))
            {
                changed.extend(covering(peer).take_while(|prefix| prefix.prefix_len() > length));
            }
        }
        changed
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
        let mut inside = self.neighbors.range(prefix.network()..=prefix.broadcast());
        inside
            .find(|(_, length)| is_longer(**length))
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
