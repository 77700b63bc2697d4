//! All the tables of a speaker, and the work that goes on among them without any peer.

mod copier;
mod memberships;
mod originate;
mod receive;
mod vrf;
mod walk;

use std::collections::BTreeMap;

use bgp_wire::{AttributesBuf, Family, Nlri, RtMembership};

use self::copier::Copier;
pub(crate) use self::copier::CopyRules;
pub(crate) use self::memberships::Constraints;
use self::receive::Staged;
use self::walk::Walk;
pub(crate) use self::walk::WalkKind;
use crate::bitmap::Bitmap;
use crate::hashing::Hashing;
use crate::import::ImportRules;
use crate::store::{Owner, SetId, Store};
use crate::table::{Entries, Path, Slot, Table};

/// The destinations that one slice of work may look at: about a millisecond's worth.
const SLICE: usize = 8192;

/// A table's index. The global tables come first, in the order of [`Family::KNOWN`].
pub(crate) type TableId = usize;

pub(crate) struct Rib {
    pub(crate) store: Store,
    pub(crate) tables: Vec<Table>,
    /// The owners that are internal peers and no reflector's clients.
    pub(crate) meshed: Bitmap,
    pub(crate) constraints: Constraints,
    /// A VRF's tables outlive it, empty, so that no reader is left with a wrong index.
    vrf_tables: BTreeMap<(String, Family), TableId>,
    /// Tables with changes that their readers have not been told of.
    touched: Bitmap,
    /// Tables with slots to free or to copy.
    busy: Bitmap,
    walks: BTreeMap<(TableId, WalkKind), Walk>,
    copiers: BTreeMap<TableId, Copier>,
    rules: CopyRules,
    entries: Entries,
    staged: Staged,
    edited: AttributesBuf,
}

/// A peer's filter has changed for the routes that a membership matches.
pub(crate) struct FilterChange {
    pub(crate) peer: usize,
    pub(crate) family: Family,
    pub(crate) membership: RtMembership,
}

impl Rib {
    pub(crate) fn new(hashing: Hashing, rules: CopyRules) -> Self {
        Self {
            tables: Family::KNOWN
                .iter()
                .map(|&family| Table::new(family, None, &hashing))
                .collect(),
            store: Store::new(hashing),
            meshed: Bitmap::default(),
            constraints: Constraints::default(),
            vrf_tables: BTreeMap::new(),
            touched: Bitmap::default(),
            busy: Bitmap::default(),
            walks: BTreeMap::new(),
            copiers: BTreeMap::new(),
            rules,
            entries: Entries::default(),
            staged: Staged::default(),
            edited: AttributesBuf::default(),
        }
    }

    pub(crate) fn table_id(&self, vrf: Option<&str>, family: Family) -> Option<TableId> {
        match vrf {
            None => family.index(),
            Some(name) => self.vrf_tables.get(&(name.to_owned(), family)).copied(),
        }
    }

    /// A table to change. Its readers hear of that at the next [`publish`](Self::publish).
    pub(crate) fn table_mut(&mut self, id: TableId) -> &mut Table {
        self.touch(id);
        &mut self.tables[id]
    }

    pub(crate) fn touch(&mut self, id: TableId) {
        self.touched.insert(id as u32);
    }

    /// Tells readers of all changes, and names the peers that now have something to send.
    /// Memberships are followed at once, since routes must not leave under an old filter.
    pub(crate) fn publish(&mut self, woken: &mut Bitmap) -> Vec<FilterChange> {
        self.apply_staged();
        let mut changes = Vec::new();
        while let Some(id) = self.touched.next(0) {
            self.touched.remove(id);
            let id = id as TableId;
            self.tables[id].publish(|peer| _ = woken.insert(peer as u32));
            if self.tables[id].family.is_rtc() {
                self.run_copier(id, &mut { usize::MAX }, &mut changes);
            }
            if self.tables[id].can_reap() || self.has_copies_due(id) {
                self.busy.insert(id as u32);
            }
        }
        changes
    }

    pub(crate) fn jobs(&self) -> usize {
        self.walks.len() + self.busy.len() as usize
    }

    /// Does one slice of the walks, the copying and the freeing of slots.
    pub(crate) fn work<'a>(
        &mut self,
        import_rules: impl Fn(usize, Family) -> Option<&'a ImportRules>,
    ) {
        let busy: Vec<_> = self.busy.iter().collect();
        let share = (SLICE / busy.len().max(1)).max(16);
        for id in busy {
            self.busy.remove(id);
            let id = id as TableId;
            self.touch(id);
            self.tables[id].reap(&mut self.store, &mut (2 * share));
            self.run_copier(id, &mut (share / 4), &mut Vec::new());
        }
        self.run_walks(import_rules);
    }

    /// Gives a destination a path with this set, and releases the caller's reference to the set.
    fn place(&mut self, id: TableId, nlri: &Nlri, owner: Owner, path_id: u32, set: SetId) -> Slot {
        self.touch(id);
        self.entries.clear();
        let table = &mut self.tables[id];
        table.keys.add(std::slice::from_ref(nlri), &mut self.entries);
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
