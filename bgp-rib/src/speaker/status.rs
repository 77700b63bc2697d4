//! Reports on peers and on memory.

use bgp_wire::Family;

use super::Speaker;
use super::peer::Peer;
use crate::api::{FamilyStatus, PeerStatus, Usage};
use crate::config::PeerAddress;

impl Speaker {
    /// Every peer, in the order of their addresses. A range appears through its connected peers.
    pub fn peers(&self) -> Vec<PeerStatus> {
        self.by_address.values().map(|&index| self.peer_status(&self.peers[index])).collect()
    }

    /// One peer.
    pub fn peer(&self, address: &PeerAddress) -> Option<PeerStatus> {
        self.by_address.get(address).map(|&index| self.peer_status(&self.peers[index]))
    }

    /// How much the speaker holds.
    pub fn usage(&self) -> Usage {
        let (store, tables) = (&self.rib.store, &self.rib.tables);
        Usage {
            slots: tables.iter().map(|table| table.keys.count() as u64).sum(),
            paths: tables.iter().map(|table| table.path_count()).sum(),
            attribute_sets: store.len() as u64,
            next_hops: store.next_hops.len() as u64,
            sources: store.sources.len() as u64,
            connections: self.connections.len() as u64,
            timers: self.timers.len() as u64,
            jobs: self.rib.jobs() as u64,
            actions: self.outbox.actions.len() as u64,
            events: self.outbox.event_count() as u64,
        }
    }

    fn peer_status(&self, peer: &Peer) -> PeerStatus {
        PeerStatus {
            address: peer.config.address.clone(),
            remote: peer.remote,
            asn: peer.asn,
            description: peer.config.description.clone(),
            vrf: peer.config.vrf.clone(),
            range: peer.range.clone(),
            disabled: peer.is_held_down(),
            draining: peer.draining,
            sessions: peer.fsm.sessions(),
            families: peer
                .config
                .session
                .families
                .iter()
                .map(|family| self.family_status(peer, family))
                .collect(),
        }
    }

    fn family_status(&self, peer: &Peer, family: Family) -> FamilyStatus {
        let (store, channel) = (&self.rib.store, peer.channel(family));
        let (received, accepted) = channel.map_or((0, 0), |channel| channel.counts(store));
        let sending = channel
            .and_then(|channel| Some((channel.sending.as_ref()?, &self.rib.tables[channel.table])));
        let reader = sending.map(|(sending, table)| &table.readers[sending.out.reader]);
        FamilyStatus {
            family,
            active: channel.is_some_and(|channel| channel.source.is_some()),
            disabled: peer.disabled_families.contains(family),
            received,
            accepted,
            stale: channel
                .iter()
                .flat_map(|channel| &channel.stale)
                .map(|&source| store.sources[source].received)
                .sum(),
            sent: reader.map_or(0, |reader| reader.sent.len().into()),
            pending: reader.map_or(0, |reader| reader.dirty.len().into()),
            end_of_rib: channel
                .is_some_and(|channel| channel.source.is_some() && channel.end_of_rib),
            governed_by: sending.and_then(|(sending, _)| sending.constraint),
            held_back: sending.map_or(0, |(sending, _)| sending.out.held_back().into()),
        }
    }
}
