//! Where paths come from. A peer gets a new source for each family at each session and each
//! refresh, so the paths of an earlier one can be told apart without having been marked.

use alloc::collections::BTreeMap;
use core::net::{IpAddr, Ipv4Addr};
use core::ops::{Index, IndexMut};

use bgp_wire::{Asn, Role};
use slab::Slab;

use super::NextHopId;
use crate::api::RouteSource;
use crate::config::PeerAddress;
use crate::peer_id::PeerId;

/// Who put a path in its table. With the path identifier, it says which path a new one replaces.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Owner(pub(crate) u16);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct SourceId(pub(super) u32);

pub(crate) struct Source {
    pub(crate) owner: Owner,
    /// `None` for our own routes.
    pub(crate) neighbor: Option<Neighbor>,
    /// The same in the terms of the public interface, for policies and listings.
    pub(crate) description: RouteSource,
    pub(crate) life: Life,
    /// Paths in the tables, not counting copies.
    pub(crate) received: u64,
    pub(crate) accepted: u64,
    /// The accepted paths of each tracked next hop.
    pub(crate) tracked: BTreeMap<NextHopId, u64>,
    /// A limit has dropped some of its paths.
    pub(crate) has_dropped: bool,
    references: u32,
}

/// What the decision and export need to know of the peer that sent a path.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Neighbor {
    pub(crate) name: PeerAddress,
    pub(crate) address: IpAddr,
    pub(crate) asn: Asn,
    pub(crate) router_id: Ipv4Addr,
    /// It is outside our AS and our confederation.
    pub(crate) external: bool,
    /// It is in another member AS of our confederation.
    pub(crate) member: bool,
    pub(crate) client: bool,
    /// Our role towards an external peer (RFC 9234).
    pub(crate) role: Option<Role>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Life {
    Live,
    /// Its paths are used until they are confirmed or time runs out (RFC 4724, RFC 7313).
    Stale,
    /// Its paths wait to be swept.
    Dead,
}

/// All sources. One lives as long as its peer or an attribute set refers to it.
pub(crate) struct Sources(Slab<Source>);

impl Owner {
    pub(crate) const ANNOUNCED: Self = Self(0);
    pub(crate) const CONFIGURED: Self = Self(1);
    pub(crate) const CONNECTED: Self = Self(2);
    pub(crate) const KERNEL: Self = Self(3);
    pub(crate) const AGGREGATE: Self = Self(4);
    const FIRST_PEER: u16 = 5;
    const COPY: u16 = 0x8000;

    pub(crate) fn of_peer(peer: PeerId) -> Self {
        Self(peer.0 as u16 + Self::FIRST_PEER)
    }

    /// The peer, unless the path is ours or a copy.
    pub(crate) fn peer(self) -> Option<PeerId> {
        (Self::FIRST_PEER..Self::COPY)
            .contains(&self.0)
            .then(|| PeerId(usize::from(self.0 - Self::FIRST_PEER)))
    }

    /// The owner of copies that are made on behalf of this one.
    pub(crate) const fn copy(self) -> Self {
        Self(self.0 | Self::COPY)
    }

    /// Whether the path is one that we originate.
    pub(crate) fn is_ours(self) -> bool {
        self.0 < Self::FIRST_PEER
    }

    pub(crate) fn is_copy(self) -> bool {
        self.0 & Self::COPY != 0
    }
}

impl SourceId {
    pub(crate) const ANNOUNCED: Self = Self(0);
    pub(crate) const CONFIGURED: Self = Self(1);
    pub(crate) const CONNECTED: Self = Self(2);
    pub(crate) const KERNEL: Self = Self(3);
    pub(crate) const AGGREGATE: Self = Self(4);
}

impl Neighbor {
    /// Whether it is in our own AS, or in a confederation our own member AS.
    #[inline]
    pub(crate) fn is_internal(&self) -> bool {
        !self.external && !self.member
    }
}

impl Source {
    pub(crate) fn role(&self) -> Option<Role> {
        self.neighbor.as_ref()?.role
    }

    pub(super) fn count_tracked(&mut self, next_hop: NextHopId, change: i64) {
        let count = self.tracked.entry(next_hop).or_default();
        *count = count.wrapping_add_signed(change);
        if *count == 0 {
            self.tracked.remove(&next_hop);
        }
    }
}

impl Sources {
    pub(super) fn new() -> Self {
        let mut sources = Self(Slab::new());
        for owner in 0..Owner::FIRST_PEER {
            sources.add(Owner(owner), None);
        }
        sources
    }

    /// The number of sources that are peers.
    pub(crate) fn len(&self) -> usize {
        self.0.len() - usize::from(Owner::FIRST_PEER)
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = &Source> {
        self.0.iter().map(|(_, source)| source)
    }

    /// The caller gets one reference.
    pub(crate) fn add(&mut self, owner: Owner, neighbor: Option<Neighbor>) -> SourceId {
        let description = match &neighbor {
            Some(from) => {
                RouteSource::peer(from.name.clone(), from.address, from.asn, from.router_id)
            }
            None if owner == Owner::ANNOUNCED => RouteSource::Announced,
            None if owner == Owner::CONNECTED => RouteSource::Connected,
            None if owner == Owner::KERNEL => RouteSource::Kernel,
            None if owner == Owner::AGGREGATE => RouteSource::Aggregate,
            None => RouteSource::Configured,
        };
        let source = Source {
            owner,
            neighbor,
            description,
            life: Life::Live,
            received: 0,
            accepted: 0,
            tracked: BTreeMap::new(),
            has_dropped: false,
            references: 1,
        };
        SourceId(self.0.insert(source) as u32)
    }

    pub(super) fn retain(&mut self, id: SourceId) {
        self[id].references += 1;
    }

    pub(crate) fn release(&mut self, id: SourceId) {
        self[id].references -= 1;
        if self[id].references == 0 {
            self.0.remove(id.0 as usize);
        }
    }
}

impl Index<SourceId> for Sources {
    type Output = Source;

    fn index(&self, id: SourceId) -> &Source {
        &self.0[id.0 as usize]
    }
}

impl IndexMut<SourceId> for Sources {
    fn index_mut(&mut self, id: SourceId) -> &mut Source {
        &mut self.0[id.0 as usize]
    }
}
