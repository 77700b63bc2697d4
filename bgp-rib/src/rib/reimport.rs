//! Runs import again on paths as they were received, after a change of its rules.

use bgp_wire::AttributesBuf;
use smallvec::SmallVec;

use super::limit::lacks_room;
use super::receive::intern_imported;
use super::{Rib, TableId};
use crate::import::{ImportRules, Received};
use crate::policy::Class;
use crate::rib::store::{Life, NlriRest, SetId};
use crate::rib::table::{Path, Slot};

/// How many results are remembered. Neighbouring destinations mostly came in one UPDATE from each peer.
const REMEMBERED: usize = 8;

/// One slice of the work on one table. It must be [finished](Self::finish).
#[derive(Default)]
pub(super) struct Reimport {
    /// A received set and a class, and the set that import makes of them, the oldest first. Both sets
    /// are held, so that their handles keep their meaning.
    results: SmallVec<[((SetId, Class), SetId); REMEMBERED]>,
    received: AttributesBuf,
}

impl Reimport {
    pub(super) fn path(
        &mut self,
        rib: &mut Rib,
        (id, slot): (TableId, Slot),
        path: Path,
        rules: &ImportRules,
    ) {
        let Rib { store, edited, tables, .. } = rib;
        let table = &mut tables[id];
        let original = store.get(path.set()).received().unwrap_or(path.set());
        let source = store.get(original).source();
        if store.sources[source].life == Life::Dead {
            return;
        }
        let state = |prefix| {
            let attributes = store.get(original).attributes();
            let by =
                rules.validation(Received { next_hop: None, attributes }, store.validator())?;
            Some(by.origin_state(prefix, by.origin(attributes)))
        };
        let key =
            rules.classes.class(|| table.nlri(store, slot, &path), state).map(|it| (original, it));
        let set = if let Some(&(_, set)) = self.results.iter().find(|it| Some(it.0) == key) {
            store.retain(set);
            set
        } else {
            let stored = store.get(original);
            let next_hop = store.next_hops.get(stored.next_hop()).map(|hop| hop.value);
            let rest = SmallVec::<[u8; 32]>::from_slice(stored.nlri_rest().0);
            self.received.assign(stored.attributes());
            let received = Received { next_hop, attributes: self.received.view() };
            let nlri = || table.nlri(store, slot, &path);
            let from = (&store.sources[source].description, store.validator());
            let imported = rules.import(received, from, nlri, edited);
            let set = intern_imported(store, rules, source, NlriRest(&rest), received, imported);
            if let Some(key) = key {
                if self.results.len() == REMEMBERED {
                    let ((original, _), set) = self.results.remove(0);
                    [original, set].into_iter().for_each(|set| store.release(set));
                }
                [original, set].into_iter().for_each(|set| store.retain(set));
                self.results.push((key, set));
            }
            set
        };
        let new = Path::new(path.owner(), path.id(), set, path.label);
        if rules.most_accepted.is_some_and(|most| lacks_room(store, most, path.set(), set)) {
            table.drop_path(store, slot, new);
        } else {
            table.insert(store, slot, new);
        }
        store.release(set);
    }

    pub(super) fn finish(self, rib: &mut Rib) {
        for ((original, _), set) in self.results {
            rib.store.release(original);
            rib.store.release(set);
        }
    }
}
