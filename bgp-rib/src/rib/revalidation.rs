//! Has the routes follow a change of the RPKI records, without any route refresh (RFC 9324).
//!
//! Changed payloads concern the destinations within their prefixes, and changed providers concern any.
//! Each is validated by the old records and by the new. Only where a state differs is import run
//! again, and only the readers that depend on that state are told.

use alloc::boxed::Box;
use alloc::vec::Vec;

use bgp_wire::{Afi, Family};
use ipnet::IpNet;
use smallvec::SmallVec;

use super::reimport::Reimport;
use super::table::{Path, Slot};
use super::view::Route;
use super::{Rib, SLICE, TableId};
use crate::config::Config;
use crate::import::ImportRules;
use crate::peer_id::{PeerId, PeerSet};
use crate::rpki::{Changed, Moves, Reading, RecordStore, States, Validation};

/// What a path costs of a slice's budget, of which a record costs one.
const PATH_COST: usize = 2;
/// Passing this many slots of the index costs as much as one record.
const SLOTS_PER_RECORD: usize = 4;

/// The routes that have yet to follow a commit.
#[derive(Default)]
pub(super) struct Revalidation {
    /// The kinds of state that can have changed.
    kinds: States,
    /// Every state counts as changed, since validation itself has begun or ended.
    is_total: bool,
    /// It began with a new configuration, and the caller has yet to hear of it.
    is_untold: bool,
    /// The prefixes whose destinations have yet to be found.
    prefixes: Vec<IpNet>,
    due: Vec<Due>,
}

/// Destinations of one table to look at.
enum Due {
    Listed(TableId, Vec<Slot>),
    Below(TableId, Slot),
}

impl Rib {
    /// The RPKI records, if validation is configured.
    pub(crate) fn records(&self) -> Option<&RecordStore> {
        self.store.records.as_deref()
    }

    /// The same, to give them updates. [`revalidate`](Self::revalidate) brings those into force.
    pub(crate) fn records_mut(&mut self) -> Option<&mut RecordStore> {
        self.store.records.as_deref_mut()
    }

    /// Whether an update has yet to come into force, or routes have yet to follow it.
    #[inline]
    pub(crate) fn is_revalidating(&self) -> bool {
        self.revalidation.is_some() || self.records().is_some_and(RecordStore::is_busy)
    }

    /// Does a slice of that work, and names the peers that now have something to send. `committed` is
    /// told of each change that comes into force.
    pub(crate) fn revalidate<'a>(
        &mut self,
        import_rules: impl Fn(PeerId, Family) -> Option<&'a ImportRules>,
        woken: &mut PeerSet,
        mut committed: impl FnMut(&Changed),
    ) {
        let budget = &mut { SLICE };
        while *budget > 0 && self.is_revalidating() {
            if let Some(mut work) = self.revalidation.take() {
                if core::mem::take(&mut work.is_untold) {
                    committed(&Changed::everything());
                }
                if !self.follow(&mut work, &import_rules, woken, budget) {
                    self.revalidation = Some(work);
                    return;
                }
                if let Some(records) = self.records_mut() {
                    records.forget_previous();
                }
            } else if let Some(changed) = self.records_mut().and_then(|it| it.work(budget)) {
                committed(&changed);
                self.begin_revalidation(changed);
            }
        }
    }

    /// Follows a configuration's RPKI settings, and any new table.
    pub(super) fn configure_validation(&mut self, config: &Config) {
        let is_total = match &config.rpki {
            None => self.store.records.take().is_some(),
            Some(settings) => {
                let new = || Box::new(RecordStore::new(&self.store.hashing));
                let records = self.store.records.get_or_insert_with(new);
                records.set_slurm(&settings.slurm);
                // A new store has no AS yet.
                records.set_own_asn(config.public_asn())
            }
        };
        for table in &mut self.tables {
            table.index_prefixes(config.rpki.is_some());
        }
        if is_total {
            self.store.begin_epoch();
            let due = self.every_destination();
            self.revalidation = Some(Revalidation {
                kinds: States::ALL,
                is_total,
                is_untold: true,
                prefixes: Vec::new(),
                due,
            });
        }
    }

    fn begin_revalidation(&mut self, changed: Changed) {
        let mut work = Revalidation::default();
        if changed.has_prefixes() {
            work.kinds |= States::ORIGIN;
        }
        if changed.providers && self.store.sources.iter().any(|source| source.role().is_some()) {
            work.kinds |= States::ASPA;
        }
        if changed.any_prefix || work.kinds.meets(States::ASPA) {
            work.due = self.every_destination();
        } else {
            work.prefixes = changed.prefixes;
        }
        if work.kinds != States::NONE {
            self.store.begin_epoch();
        }
        self.revalidation = Some(work);
    }

    fn every_destination(&self) -> Vec<Due> {
        let tables = self.tables.iter().enumerate().filter(|(_, table)| table.has_prefixes());
        tables.map(|(id, table)| Due::Below(id, table.len())).collect()
    }

    /// Returns whether it has finished within the budget.
    fn follow<'a>(
        &mut self,
        work: &mut Revalidation,
        import_rules: &impl Fn(PeerId, Family) -> Option<&'a ImportRules>,
        woken: &mut PeerSet,
        budget: &mut usize,
    ) -> bool {
        // An index is new only where validation has just begun.
        if work.is_total && !self.tables.iter_mut().all(|table| table.fill_prefix_index(budget)) {
            return false;
        }
        let (mut reimport, mut is_done) = (Reimport::default(), false);
        while *budget > 0 && !is_done {
            let Some(due) = work.due.last_mut() else {
                match work.prefixes.pop() {
                    Some(prefix) => self.find_covered(prefix, &mut work.due, budget),
                    None => is_done = true,
                }
                continue;
            };
            let Some((id, slot)) = due.next() else {
                work.due.pop();
                continue;
            };
            let paths = SmallVec::<[Path; 4]>::from_slice(self.tables[id].paths(slot));
            *budget = budget.saturating_sub(1 + PATH_COST * paths.len());
            for path in paths {
                let family = self.tables[id].family;
                let rules = path.owner().peer().and_then(|peer| import_rules(peer, family));
                let Some(rules) = rules.filter(|it| it.reading.reads(work.kinds)) else {
                    continue;
                };
                let moves = self.moves(work, id, slot, &path, rules.reading);
                if rules.reading.reads(rules.reading.seen(moves)) {
                    self.touch(id);
                    reimport.path(self, (id, slot), path, rules);
                }
            }
            self.tell_readers(work, id, slot, woken, budget);
        }
        reimport.finish(self);
        is_done
    }

    fn find_covered(&self, prefix: IpNet, due: &mut Vec<Due>, budget: &mut usize) {
        let afi = if prefix.addr().is_ipv4() { Afi::IPV4 } else { Afi::IPV6 };
        for (id, table) in self.tables.iter().enumerate().filter(|(_, it)| it.family.afi == afi) {
            let mut slots = Vec::new();
            let passed = table.find_within(prefix, &mut slots);
            *budget = budget.saturating_sub(1 + passed / SLOTS_PER_RECORD);
            if !slots.is_empty() {
                due.push(Due::Listed(id, slots));
            }
        }
    }

    fn tell_readers(
        &mut self,
        work: &Revalidation,
        id: TableId,
        slot: Slot,
        woken: &mut PeerSet,
        budget: &mut usize,
    ) {
        let table = &self.tables[id];
        let reading = table.reading();
        if !reading.reads(work.kinds) {
            return;
        }
        let (mut of_best, mut of_any) = (Moves::default(), Moves::default());
        for path in table.paths(slot) {
            let moves = self.moves(work, id, slot, path, reading);
            of_any |= moves;
            if table.best(slot) == Some(*path) {
                of_best = moves;
            }
        }
        if reading.reads(reading.seen(of_any)) {
            let readers = self.table_mut(id).tell_of_moves(slot, of_best, of_any, woken);
            *budget = budget.saturating_sub(readers / SLOTS_PER_RECORD);
        }
    }

    /// The states that a path has entered or left, as far as `reading` needs them.
    fn moves(
        &self,
        work: &Revalidation,
        id: TableId,
        slot: Slot,
        path: &Path,
        reading: Reading,
    ) -> Moves {
        let (table, mut moves) = (&self.tables[id], Moves::default());
        let Some(records) = self.records().filter(|_| !work.is_total) else { return Moves::ALL };
        let stored = Route::new(&self.store, path);
        let Some(new) = stored.validation(table.family) else { return Moves::ALL };
        let old = Validation { records: records.previous(), ..new };
        if work.kinds.meets(States::ASPA)
            && let Some((before, after)) = old.aspa_state().zip(new.aspa_state())
        {
            moves.as_stored |= States::between(before, after);
        }
        let prefix = table.prefix(slot).filter(|_| work.kinds.meets(States::ORIGIN));
        let Some(prefix) = prefix else { return moves };
        let mut starts_here = false;
        for route in [Some(stored), stored.received()].into_iter().flatten() {
            let (origin, trusted) = (new.origin(route.attributes()), Some(route.attributes()));
            let [before, after] =
                [old, new].map(|it| Validation { trusted, ..it }.origin_state(prefix, origin));
            moves.as_stored |= States::between(before, after);
            starts_here |= route.has_empty_path();
        }
        let (old, new) = (old.records, new.records);
        if reading.changes_origin || starts_here {
            moves.with_any_origin = States::of_any_origin(old.origins(prefix), new.origins(prefix));
            if old.has_source() != new.has_source() {
                moves.with_any_origin = States::ORIGIN;
            }
        }
        // Prepending gives such a route an origin, and a peer may know us by another AS.
        if starts_here {
            moves.as_stored |= moves.with_any_origin;
        }
        moves
    }
}

impl Due {
    fn next(&mut self) -> Option<(TableId, Slot)> {
        match self {
            Self::Listed(id, slots) => Some((*id, slots.pop()?)),
            Self::Below(id, end) => {
                *end = end.checked_sub(1)?;
                Some((*id, *end))
            }
        }
    }
}
