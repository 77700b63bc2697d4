//! Our own routes, configured or announced.

use bgp_wire::Nlri;

use super::{Rib, TableId};
use crate::config::{Config, Routes};
use crate::rib::store::{Derivation, NewSet, NextHopId, Owner, SourceId};
use crate::rib::table::Path;

impl Rib {
    /// Adds or replaces the routes of a configuration that has been checked.
    pub(crate) fn originate_configured(&mut self, config: &Config) {
        for routes in &config.routes {
            self.originate(SourceId::CONFIGURED, routes);
        }
    }

    /// Adds or replaces routes that have been checked against the configuration.
    pub(crate) fn originate(&mut self, source: SourceId, routes: &Routes) {
        let id =
            self.table_id(routes.vrf.as_deref(), routes.family).expect("the routes were checked");
        self.touch(id);
        let Self { store, entries, .. } = self;
        let (table, owner) = (&mut self.tables[id], store.sources[source].owner);
        entries.clear();
        table.keys.add(&routes.nlri, entries);
        for (index, entry) in entries.list.iter().enumerate() {
            let next_hop = routes.next_hop.map_or(NextHopId::implied(routes.family), |hop| {
                store.next_hops.intern(hop, None, None)
            });
            let set = NewSet::new(source, next_hop, routes.attributes.view());
            let set = store.intern(&NewSet {
                derivation: Derivation::Native(entries.rest(index)),
                discard: routes.kernel,
                ..set
            });
            table.insert(store, entry.slot, Path::new(owner, 0, set, entry.label));
            store.release(set);
        }
    }

    /// Removes one of our routes, and returns whether it was there.
    pub(crate) fn retract(&mut self, owner: Owner, routes: &Routes, nlri: &Nlri) -> bool {
        let found = self.table_id(routes.vrf.as_deref(), routes.family);
        let found = found.and_then(|id| Some((id, self.tables[id].keys.find(nlri)?)));
        found.is_some_and(|(id, slot)| self.remove(id, slot, owner, 0))
    }

    /// Whether a configured route is in its table just as `routes` has it.
    pub(crate) fn is_configured(&self, routes: &Routes, nlri: &Nlri) -> bool {
        let Some(id) = self.table_id(routes.vrf.as_deref(), routes.family) else { return false };
        let table = &self.tables[id];
        let Some(slot) = table.keys.find(nlri) else { return false };
        table.paths(slot).iter().filter(|path| path.owner() == Owner::CONFIGURED).any(|path| {
            let set = self.store.get(path.set());
            set.attributes().as_bytes() == routes.attributes.view().as_bytes()
                && self.store.next_hops.get(set.next_hop()).map(|hop| hop.value) == routes.next_hop
                && set.discard() == routes.kernel
                && table.nlri(&self.store, slot, path) == *nlri
        })
    }

    /// Removes the announced routes of a table whose VRF or family has gone.
    pub(super) fn retract_all(&mut self, id: TableId) {
        for slot in 0..self.tables[id].len() {
            self.remove(id, slot, Owner::ANNOUNCED, 0);
        }
    }
}
