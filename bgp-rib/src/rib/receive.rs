//! Puts the sections of UPDATEs into a table.
//!
//! An UPDATE has few destinations, and each costs several cache misses in a large table. So they
//! are *staged* until there are enough of them to have those misses overlap. Anything that reads
//! a table or a source applies what is staged first.

use bgp_wire::{Attributes, Family, Section};

use super::{Rib, TableId};
use crate::import::{ImportRules, Received};
use crate::store::{Owner, SetId, SourceId, Store};
use crate::table::{Entries, NO_SLOT, Path};

/// Staged destinations are applied once there are this many.
const BATCH: usize = 128;

/// The changes of one owner to one table, in order.
#[derive(Default)]
pub(super) struct Staged {
    target: Option<(TableId, Owner)>,
    entries: Entries,
    /// Where each run of entries ends, and its set, with a reference; `None` withdraws.
    runs: Vec<(usize, Option<SetId>)>,
    /// A family in which a destination had too many of the owner's paths to take another.
    overfull: Option<Family>,
}

impl Rib {
    pub(crate) fn receive(
        &mut self,
        id: TableId,
        rules: &ImportRules,
        source: SourceId,
        section: &Section<'_>,
        attributes: Attributes<'_>,
    ) {
        let Some(next_hop) = section.next_hop() else { return };
        let mut start = self.stage(id, self.store.sources[source].owner, section, true);
        let Self { store, staged: Staged { entries, runs, .. }, edited, .. } = self;
        let (keys, len, each) = (&self.tables[id].keys, entries.list.len(), rules.reads_nlri());
        while start < len {
            let tail = entries.tail(start);
            let end = match each {
                true => start + 1,
                false if entries.has_tails() => {
                    (start..len).find(|&index| entries.tail(index) != tail).unwrap_or(len)
                }
                false => len,
            };
            let nlri = |_: &Store| keys.staged_nlri(entries, start);
            let set =
                rules.import(store, Received { source, next_hop, attributes, tail }, nlri, edited);
            runs.push((end, Some(set)));
            start = end;
        }
    }

    pub(crate) fn receive_withdrawal(&mut self, id: TableId, owner: Owner, section: &Section<'_>) {
        self.stage(id, owner, section, false);
        self.staged.runs.push((self.staged_len(), None));
    }

    pub(crate) fn staged_len(&self) -> usize {
        self.staged.entries.list.len()
    }

    /// Applies what is staged, and names a family in which paths were over the limit.
    pub(crate) fn finish_receiving(&mut self) -> Option<Family> {
        self.apply_staged();
        self.staged.overfull.take()
    }

    pub(crate) fn apply_staged(&mut self) {
        let Some((id, owner)) = self.staged.target.take() else { return };
        self.touch(id);
        let (store, table) = (&mut self.store, &mut self.tables[id]);
        let Staged { entries, runs, overfull, .. } = &mut self.staged;
        table.keys.resolve(entries);
        table.warm(store, entries.list.iter().map(|entry| entry.slot));
        let mut start = 0;
        for (end, set) in runs.drain(..) {
            let run = &entries.list[std::mem::replace(&mut start, end)..end];
            let Some(set) = set else {
                for entry in run.iter().filter(|entry| entry.slot != NO_SLOT) {
                    table.remove(store, entry.slot, owner, entry.id);
                }
                continue;
            };
            for entry in run {
                if !table.insert(store, entry.slot, Path::new(owner, entry.id, set, entry.label)) {
                    *overfull = Some(table.family);
                }
            }
            store.release(set);
        }
        entries.clear();
    }

    /// Returns the index of the section's first entry.
    fn stage(&mut self, id: TableId, owner: Owner, section: &Section<'_>, adds: bool) -> usize {
        if self.staged.target != Some((id, owner)) || self.staged_len() >= BATCH {
            self.apply_staged();
            self.staged.target = Some((id, owner));
        }
        let start = self.staged_len();
        self.tables[id].keys.stage(section, adds, &mut self.staged.entries);
        start
    }
}
