//! Puts the sections of UPDATEs into a table.
//!
//! An UPDATE has few destinations, and each costs several cache misses in a large table. So they
//! are *staged* until there are enough of them to have those misses overlap. Anything that reads
//! a table or a source applies what is staged first.

use alloc::vec::Vec;

use bgp_wire::{Attributes, Family, NextHop, Section};
use smallvec::SmallVec;

use super::{Rib, TableId};
use crate::families::has_next_hop;
use crate::import::{ImportRules, Imported, Received, Verdict};
use crate::policy::Class;
use crate::rib::store::{Derivation, NewSet, NextHopId, NlriRest, Owner, SetId, SourceId, Store};
use crate::rib::table::{Entries, NO_SLOT, Path};

/// Staged destinations are applied once there are this many.
const BATCH: usize = 128;
/// Few UPDATEs have more destinations than this.
const USUAL_DESTINATIONS: usize = 32;
/// How many results of the import policy are remembered within one UPDATE.
const KNOWN_CLASSES: usize = 8;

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
        let received = Received { next_hop: section.next_hop(), attributes };
        if received.next_hop.is_none() && has_next_hop(section.family()) {
            return;
        }
        let mut start = self.stage(id, self.store.sources[source].owner, section, true);
        let Self { store, staged: Staged { entries, runs, .. }, edited, .. } = self;
        let (keys, len) = (&self.tables[id].keys, entries.list.len());
        let (first, is_uniform) = (start, rules.classes.is_uniform() && !entries.any_has_rest());
        let mut classes = SmallVec::<[Option<Class>; USUAL_DESTINATIONS]>::new();
        if !is_uniform {
            let by =
                rules.validation(received, store.validator()).map(|it| (it, it.origin(attributes)));
            let state = |prefix| by.as_ref().map(|(it, origin)| it.origin_state(prefix, *origin));
            let class = |index| rules.classes.class(|| keys.staged_nlri(entries, index), state);
            classes.extend((start..len).map(class));
        }
        let class_of =
            |index: usize| classes.get(index - first).copied().unwrap_or(Some(Class::default()));
        let mut known = SmallVec::<[_; KNOWN_CLASSES]>::new();
        while start < len {
            let kind @ (class, rest) = (class_of(start), entries.rest(start));
            let differs = |&index: &usize| (class_of(index), entries.rest(index)) != kind;
            let end = match class {
                _ if is_uniform => len,
                Some(_) => (start + 1..len).find(differs).unwrap_or(len),
                None => start + 1,
            };
            let set = if let Some(&(_, set)) = known.iter().find(|&&(other, _)| other == kind) {
                store.retain(set);
                set
            } else {
                let from = (&store.sources[source].description, store.validator());
                let imported =
                    rules.import(received, from, || keys.staged_nlri(entries, start), edited);
                let set = intern_imported(store, rules, source, rest, received, imported);
                if end < len && class.is_some() && known.len() < KNOWN_CLASSES {
                    known.push((kind, set));
                }
                set
            };
            runs.push((end, Some(set)));
            start = end;
        }
    }

    pub(crate) fn receive_withdrawal(
        &mut self,
        id: TableId,
        source: SourceId,
        section: &Section<'_>,
    ) {
        self.stage(id, self.store.sources[source].owner, section, false);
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
        self.apply_staged_if(|_, _, _| true);
    }

    /// The same, but drops each path that `has_room` refuses. It is shown the destination's paths too.
    #[inline]
    pub(super) fn apply_staged_if(&mut self, has_room: impl Fn(&Store, &[Path], &Path) -> bool) {
        let Some((id, owner)) = self.staged.target.take() else { return };
        self.touch(id);
        let (store, table) = (&mut self.store, &mut self.tables[id]);
        let Staged { entries, runs, overfull, .. } = &mut self.staged;
        table.keys.resolve(entries);
        table.warm(store, entries.list.iter().map(|entry| entry.slot));
        let mut start = 0;
        for (end, set) in runs.drain(..) {
            let run = &entries.list[core::mem::replace(&mut start, end)..end];
            let Some(set) = set else {
                for entry in run.iter().filter(|entry| entry.slot != NO_SLOT) {
                    table.remove(store, entry.slot, owner, entry.id);
                }
                continue;
            };
            for entry in run {
                let path = Path::new(owner, entry.id, set, entry.label);
                if !has_room(store, table.paths(entry.slot), &path) {
                    table.drop_path(store, entry.slot, path);
                } else if !table.insert(store, entry.slot, path) {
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

/// Interns a route as import has left it, together with what was received if that differs. The
/// caller gets one reference.
#[inline]
pub(super) fn intern_imported(
    store: &mut Store,
    rules: &ImportRules,
    source: SourceId,
    rest: NlriRest<'_>,
    received: Received<'_>,
    imported: Imported<'_>,
) -> SetId {
    let Imported { verdict, changed } = imported;
    let mut intern = |route: Received<'_>, received, is_used: bool| {
        let hop = |value: NextHop| {
            let tracking = if is_used { rules.tracking_of(value) } else { None };
            store.next_hops.intern(value, rules.link.interface.as_ref(), tracking)
        };
        let next_hop = route.next_hop.map_or_else(|| NextHopId::implied(rules.family), hop);
        let set = NewSet::new(source, next_hop, route.attributes);
        let (derivation, may_have_aigp) = (Derivation::Native(rest), rules.may_leave_aigp());
        store.intern(&NewSet { verdict, received, derivation, may_have_aigp, ..set })
    };
    let is_accepted = verdict == Verdict::ACCEPTED;
    let Some(changed) = changed else { return intern(received, None, is_accepted) };
    let original = intern(received, None, false);
    let set = intern(changed, Some(original), is_accepted);
    store.release(original);
    set
}
