//! Puts the sections of an UPDATE into a table.

use bgp_wire::{Attributes, Section};

use super::{Rib, TableId};
use crate::import::{ImportRules, Received};
use crate::store::{Owner, SourceId, Store};
use crate::table::Path;

impl Rib {
    /// Returns `false` if a destination had too many of the peer's paths to take another.
    pub(crate) fn receive(
        &mut self,
        id: TableId,
        rules: &ImportRules,
        source: SourceId,
        section: &Section<'_>,
        attributes: Attributes<'_>,
    ) -> bool {
        let Some(next_hop) = section.next_hop() else { return true };
        self.touch(id);
        let Self { store, entries, edited, .. } = self;
        let (table, owner) = (&mut self.tables[id], store.sources[source].owner);
        // All the keys first: their cache misses then overlap.
        entries.clear();
        table.keys.add_section(section, entries);
        let each = rules.reads_nlri();
        let mut complete = true;
        let mut current = None;
        for (index, entry) in entries.list.iter().enumerate() {
            let other_tail =
                entries.has_tails() && index > 0 && entries.tail(index) != entries.tail(index - 1);
            let set = match current {
                Some(set) if !each && !other_tail => set,
                _ => {
                    let tail = entries.tail(index);
                    let nlri = |_: &Store| table.keys.nlri(entry.slot, entry.label, tail);
                    let set = rules.import(
                        store,
                        Received { source, next_hop, attributes, tail },
                        nlri,
                        edited,
                    );
                    current.replace(set).into_iter().for_each(|old| store.release(old));
                    set
                }
            };
            complete &=
                table.insert(store, entry.slot, Path::new(owner, entry.id, set, entry.label));
        }
        current.into_iter().for_each(|set| store.release(set));
        complete
    }

    pub(crate) fn receive_withdrawal(&mut self, id: TableId, owner: Owner, section: &Section<'_>) {
        self.touch(id);
        let table = &mut self.tables[id];
        self.entries.clear();
        table.keys.find_section(section, &mut self.entries);
        for entry in &self.entries.list {
            table.remove(&mut self.store, entry.slot, owner, entry.id);
        }
    }
}
