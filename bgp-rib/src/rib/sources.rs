//! The life of a peer's routes as a whole: a source is live, then perhaps stale, and then dead.

use core::ops::Add;

use super::store::{Life, Neighbor, Owner, SourceId};
use super::walk::WalkKind;
use super::{Rib, TableId};
use crate::peer_id::PeerId;

/// A number of paths, and how many of them are accepted and not known to be unreachable.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Counts {
    pub(crate) received: u64,
    pub(crate) accepted: u64,
}

impl Rib {
    /// Makes a source for the routes of a peer. It must be ended with [`flush`](Self::flush).
    pub(crate) fn add_source(&mut self, peer: PeerId, neighbor: Neighbor) -> SourceId {
        self.store.sources.add(Owner::of_peer(peer), Some(neighbor))
    }

    /// The paths of a source that are in the tables.
    #[inline]
    pub(crate) fn path_count(&self, source: SourceId) -> u64 {
        self.store.sources[source].received
    }

    pub(crate) fn counts(&self, table: TableId, id: SourceId) -> Counts {
        let (store, source) = (&self.store, &self.store.sources[id]);
        let lost =
            source.tracked.iter().filter(|(hop, _)| store.next_hops.is_known_unreachable(**hop));
        let looping = self.tables[table]
            .looping_paths(store)
            .filter(|path| store.get(path.set()).source() == id);
        let unreachable = lost.map(|(_, paths)| paths).sum::<u64>()
            + looping.filter(|path| !path.owner().is_copy()).count() as u64;
        Counts { received: source.received, accepted: source.accepted - unreachable }
    }

    /// Turns every path of a source stale, by one write.
    pub(crate) fn mark_stale(&mut self, source: SourceId) {
        self.store.sources[source].life = Life::Stale;
    }

    /// Records whether a source's peer is a route reflector's client, which decides where its
    /// paths may go.
    pub(crate) fn set_client(&mut self, table: TableId, source: SourceId, client: bool) {
        let source = &mut self.store.sources[source];
        let owner = source.owner;
        if let Some(neighbor) = source.neighbor.as_mut().filter(|it| it.client != client) {
            neighbor.client = client;
            self.store.begin_epoch();
            self.start_walk(table, WalkKind::Touch, owner.0.into());
        }
    }

    /// Records whether a peer is internal and no client, so that its paths stay out of the mesh.
    pub(crate) fn set_meshed(&mut self, peer: PeerId, meshed: bool) {
        let owner = Owner::of_peer(peer).0.into();
        if meshed {
            self.meshed.insert(owner);
        } else {
            self.meshed.remove(owner);
        }
    }

    /// Runs import again on what a peer has sent, over the next slices.
    pub(crate) fn reimport(&mut self, table: TableId, peer: PeerId) {
        self.start_walk(table, WalkKind::Reimport, Owner::of_peer(peer).0.into());
    }
}

impl Add for Counts {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self { received: self.received + other.received, accepted: self.accepted + other.accepted }
    }
}
