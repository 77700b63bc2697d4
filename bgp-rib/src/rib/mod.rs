//! All the tables of a speaker, and the work that goes on among them without any peer.
//!
//! The tables and the store of attribute sets are private to this folder. Routes come in through
//! [`Rib::receive`] and [`Rib::originate`]. They are read through a [`View`], and followed through a
//! [`Cursor`]. Changes reach the followers at [`Rib::publish`], and long work is done a slice at a
//! time by [`Rib::work`].

mod aggregates;
mod copier;
mod filter;
mod limit;
mod memberships;
mod memory;
mod originate;
mod reachability;
mod reading;
mod receive;
mod reimport;
mod revalidation;
mod sources;
mod states;
mod store;
mod table;
#[cfg(test)]
mod tests;
mod view;
mod vrf;
mod vrf_policy;
mod walk;

use alloc::borrow::ToOwned;
use alloc::collections::BTreeMap;
use alloc::string::String;
use alloc::vec::Vec;

use bgp_fsm::Rng;
use bgp_wire::{AttributesBuf, Family, Nlri};

use self::aggregates::Aggregates;
use self::copier::{Copier, CopyRules};
pub(crate) use self::filter::{FilterChange, Filters, Memberships};
use self::memberships::Needs;
pub(crate) use self::reading::{Cursor, ReaderId};
use self::receive::Staged;
use self::revalidation::Revalidation;
pub(crate) use self::sources::Counts;
use self::store::Store;
pub(crate) use self::store::{
    DEFAULT_LOCAL_PREF, Hop, HopChange, Neighbor, NextHopId, NlriRest, Owner, SetId, SourceId, Via,
};
use self::table::{Entries, Table};
pub(crate) use self::table::{
    Entry, Interest, MAX_PATHS_PER_PEER, OrderCursor, Path, Reader, Slot, SortKey, pack_label,
};
pub(crate) use self::view::{Route, SetsVersion, TableVersion, View};
pub(crate) use self::vrf::OutOfStep;
use self::walk::{Walk, WalkKind};
use crate::api::{CommandError, Usage};
use crate::bitmap::Bitmap;
use crate::config::Config;
use crate::hashing::Hashing;
use crate::import::ImportRules;
use crate::peer_id::{PeerId, PeerSet};

/// The destinations that one slice of work may look at: about a millisecond's worth.
const SLICE: usize = 8192;

/// A table's index. The global tables come first, in the order of [`Family::KNOWN`].
pub(crate) type TableId = usize;

pub(crate) struct Rib {
    store: Store,
    tables: Vec<Table>,
    /// The owners that are internal peers and no reflector's clients.
    meshed: Bitmap,
    filters: Filters,
    needs: Needs,
    /// A VRF's tables outlive it, empty, so that no reader is left with a wrong index.
    vrf_tables: BTreeMap<(String, Family), TableId>,
    /// Tables with changes that their readers have not been told of.
    touched: Bitmap,
    /// Tables with slots to free, to copy or to count for aggregates.
    busy: Bitmap,
    walks: BTreeMap<(TableId, WalkKind), Walk>,
    copiers: BTreeMap<TableId, Copier>,
    aggregates: BTreeMap<TableId, Aggregates>,
    rules: CopyRules,
    /// Tracked next hops can be in other tables than the unicast ones.
    tracks_vpn_next_hops: bool,
    revalidation: Option<Revalidation>,
    entries: Entries,
    staged: Staged,
    edited: AttributesBuf,
}

impl Rib {
    /// Tables that hold the configured routes. `rng` keys their hashing.
    pub(crate) fn new(config: &Config, rng: &mut Rng) -> Self {
        let hashing = Hashing::new(rng);
        let mut rib = Self {
            tables: Family::KNOWN
                .iter()
                .map(|&family| Table::new(family, None, &hashing))
                .collect(),
            store: Store::new(hashing),
            meshed: Bitmap::default(),
            filters: Filters::default(),
            needs: Needs::default(),
            vrf_tables: BTreeMap::new(),
            touched: Bitmap::default(),
            busy: Bitmap::default(),
            walks: BTreeMap::new(),
            copiers: BTreeMap::new(),
            aggregates: BTreeMap::new(),
            rules: CopyRules::new(config),
            tracks_vpn_next_hops: config.track_vpn_next_hops,
            revalidation: None,
            entries: Entries::default(),
            staged: Staged::default(),
            edited: AttributesBuf::default(),
        };
        rib.store.has_member_ases = config.confederation.is_some();
        rib.apply_copy_rules();
        rib.configure_aggregates(config);
        rib.configure_validation(config);
        rib.originate_configured(config);
        rib
    }

    #[inline]
    pub(crate) fn view(&self, id: TableId) -> View<'_> {
        View::new(&self.tables[id], &self.store)
    }

    /// What each peer's memberships ask for.
    pub(crate) fn filters(&self) -> &Filters {
        &self.filters
    }

    /// Fills in the figures that concern the tables.
    pub(crate) fn usage(&self) -> Usage {
        Usage {
            slots: self.tables.iter().map(|table| table.keys.count() as u64).sum(),
            paths: self.tables.iter().map(Table::path_count).sum(),
            attribute_sets: self.store.len() as u64,
            next_hops: self.store.next_hops.len() as u64,
            sources: self.store.sources.len() as u64,
            jobs: (self.walks.len() + self.busy.len() as usize) as u64,
            ..Usage::default()
        }
    }

    /// Ends every cached result of a policy, because the policy may now answer differently.
    pub(crate) fn forget_policy_results(&mut self) {
        self.store.begin_epoch();
    }

    pub(crate) fn table_id(&self, vrf: Option<&str>, family: Family) -> Option<TableId> {
        match vrf {
            None => family.index(),
            Some(name) => self.vrf_tables.get(&(name.to_owned(), family)).copied(),
        }
    }

    /// The global tables or those of a VRF: all of them, or that of one family.
    pub(crate) fn tables_of(
        &self,
        vrf: Option<&str>,
        family: Option<Family>,
    ) -> Result<Vec<TableId>, CommandError> {
        let families: Vec<_> = match vrf {
            None => Family::KNOWN.to_vec(),
            Some(name) => {
                let vrf = self.rules.vrfs.get(name);
                vrf.ok_or_else(|| CommandError::UnknownVrf(name.to_owned()))?
                    .families
                    .iter()
                    .collect()
            }
        };
        let wanted =
            families.into_iter().filter(|&other| family.is_none_or(|family| family == other));
        Ok(wanted.filter_map(|family| self.table_id(vrf, family)).collect())
    }

    /// A table to change. Its readers hear of that at the next [`publish`](Self::publish).
    fn table_mut(&mut self, id: TableId) -> &mut Table {
        self.touch(id);
        &mut self.tables[id]
    }

    fn touch(&mut self, id: TableId) {
        self.touched.insert(id as u32);
    }

    /// Tells readers of all changes, and names the peers that now have something to send.
    /// Memberships are followed at once, since routes must not leave under an old filter.
    pub(crate) fn publish(&mut self, woken: &mut PeerSet) -> Vec<FilterChange> {
        self.apply_staged();
        let mut changes = Vec::new();
        while let Some(id) = self.touched.next(0) {
            self.touched.remove(id);
            let id = id as TableId;
            self.tables[id].publish(|peer| woken.insert(peer));
            self.follow_aggregates(id);
            if self.tables[id].family.is_rtc() {
                self.run_copier(id, &mut { usize::MAX }, &mut changes);
            }
            if self.tables[id].can_reap() || self.has_copies_due(id) {
                self.busy.insert(id as u32);
            }
        }
        changes
    }

    /// Whether [`publish`](Self::publish) has anything to do.
    pub(crate) fn has_news(&self) -> bool {
        !self.touched.is_empty()
    }

    /// Whether [`work`](Self::work) has anything to do.
    pub(crate) fn is_busy(&self) -> bool {
        !self.walks.is_empty() || !self.busy.is_empty()
    }

    /// Does one slice of the walks, the copying and the freeing of slots.
    pub(crate) fn work<'a>(
        &mut self,
        import_rules: impl Fn(PeerId, Family) -> Option<&'a ImportRules>,
    ) {
        let busy: Vec<_> = self.busy.iter().collect();
        let share = (SLICE / busy.len().max(1)).max(16);
        for id in busy {
            self.busy.remove(id);
            let id = id as TableId;
            self.touch(id);
            self.tables[id].reap(&mut self.store, &mut (2 * share));
            self.run_copier(id, &mut (share / 4), &mut Vec::new());
            self.recount_aggregates(id, share as u32);
        }
        self.run_walks(import_rules);
    }

    /// Gives a destination a path with this set, and releases the caller's reference to the set.
    fn place(&mut self, id: TableId, nlri: &Nlri, owner: Owner, path_id: u32, set: SetId) -> Slot {
        self.touch(id);
        self.entries.clear();
        let table = &mut self.tables[id];
        table.keys.add(core::slice::from_ref(nlri), &mut self.entries);
        let entry = self.entries.list[0];
        table.insert(&mut self.store, entry.slot, Path::new(owner, path_id, set, entry.label));
        self.store.release(set);
        entry.slot
    }

    fn remove(&mut self, id: TableId, slot: Slot, owner: Owner, path_id: u32) -> bool {
        self.touch(id);
        self.tables[id].remove(&mut self.store, slot, owner, path_id)
    }
}
