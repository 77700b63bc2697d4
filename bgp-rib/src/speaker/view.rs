//! Turns a stored path into a [`RouteView`].

use super::Speaker;
use crate::api::{PathStatus, Rejection, RouteSource, RouteView, Step};
use crate::families::vpn_family;
use crate::import::rejection;
use crate::store::{Life, Owner, Set, Via};
use crate::table::{Path, Slot, Table};

impl Speaker {
    /// `lost` is the step at which the decision eliminated the path.
    pub(super) fn view(
        &self,
        table: &Table,
        slot: Slot,
        path: &Path,
        lost: Option<Step>,
    ) -> RouteView {
        let store = &self.rib.store;
        let set = store.get(path.set());
        let (source, hop) = (&store.sources[set.source()], store.next_hops.get(set.next_hop()));
        let received = set.received().map(|received| store.get(received).attributes());
        RouteView {
            family: table.family,
            vrf: table.vrf.clone(),
            nlri: table.nlri(store, slot, path),
            path_id: if path.owner().is_copy() { 0 } else { path.id() },
            next_hop: hop.map(|hop| hop.value),
            interface: hop.and_then(|hop| hop.interface.as_deref()).map(str::to_owned),
            attributes: set.attributes().to_owned(),
            received: received.map(|attributes| attributes.to_owned()),
            source: match &source.neighbor {
                Some(neighbor) => RouteSource::Peer {
                    peer: neighbor.name.clone(),
                    address: neighbor.address,
                    asn: neighbor.asn,
                    router_id: neighbor.router_id,
                },
                None if source.owner == Owner::ANNOUNCED => RouteSource::Announced,
                None => RouteSource::Configured,
            },
            copied_from: match set.via() {
                Via::Native => None,
                Via::Imported => vpn_family(table.family),
                Via::Exported | Via::Redistributed => {
                    Some(self.rib.tables[path.id() as usize].family)
                }
                Via::Need => crate::rib::Rib::origin_of_need(set),
            },
            status: match self.rejection(table, set) {
                Some(rejection) => PathStatus::Rejected(rejection),
                None => lost.map_or(PathStatus::Best, PathStatus::Lost),
            },
            stale: source.life == Life::Stale,
            export: None,
        }
    }

    fn rejection(&self, table: &Table, set: Set<'_>) -> Option<Rejection> {
        let store = &self.rib.store;
        if store.is_eligible(set) {
            return None;
        }
        if store.is_dead(set) {
            return Some(Rejection::SessionDown);
        }
        let peer = store.sources[set.source()].owner.peer().and_then(|index| self.peers.get(index));
        let filter = peer.and_then(|peer| peer.channel(table.family)?.import.filter.as_ref());
        rejection(set.verdict(), filter).or(Some(Rejection::Unreachable))
    }
}
