//! Originates each aggregate while its table has a longer route (RFC 4271 §9.2.2.2).
//!
//! A table with aggregates has a reader, which counts for each of them the routes within it by their
//! ORIGIN. A change then costs one lookup for each length of aggregate, however many routes there are.
//! Changes are followed before any peer hears of them, so a suppressed route never slips out.
//!
//! A route counts for every aggregate around it, and an aggregate counts for none. Whatever is
//! derived from one elsewhere can only support a shorter one, so aggregates cannot sustain each other.

use alloc::collections::BTreeMap;
use alloc::vec;
use alloc::vec::Vec;

use bgp_wire::{Aggregator, Nlri, Origin, RouteDistinguisher};
use ipnet::IpNet;

use super::store::{Owner, SourceId};
use super::table::{Interest, Slot};
use super::{Rib, TableId, View};
use crate::bitmap::Bitmap;
use crate::config::{Aggregate, Config, Routes};

/// In the order of their values, so the worst is the last.
const ORIGINS: [Origin; 3] = [Origin::Igp, Origin::Egp, Origin::Incomplete];

type Key = (Option<RouteDistinguisher>, IpNet);

/// The aggregates of one table.
pub(super) struct Aggregates {
    /// It holds each destination that is counted or suppressed, so that its key outlives its paths.
    reader: usize,
    all: BTreeMap<Key, Tally>,
    /// The lengths that they have, the shortest first.
    lengths: Vec<u8>,
    /// For each ORIGIN, the destinations that are counted with it.
    counted: [Bitmap; 3],
    /// The next destination to count after a reload. Until all are, no aggregate in the table changes.
    recount: Option<Slot>,
    /// Those that a reload has removed. They stay until the routes that they suppressed are sent.
    retired: Vec<Nlri>,
}

struct Tally {
    /// With one prefix.
    aggregate: Aggregate,
    /// For each ORIGIN, the routes within it.
    counts: [u32; 3],
    /// The ORIGIN that it has in the table, if it is there.
    placed: Option<Origin>,
}

impl Rib {
    /// Follows a configuration's aggregates. A table whose own have changed is counted again, in slices.
    pub(super) fn configure_aggregates(&mut self, config: &Config) {
        let mut wanted: BTreeMap<_, BTreeMap<_, _>> =
            self.aggregates.keys().map(|&id| (id, BTreeMap::new())).collect();
        for aggregate in &config.aggregates {
            let Routes { vrf, family, .. } = &aggregate.routes;
            let id = self.table_id(vrf.as_deref(), *family).expect("the aggregate was checked");
            wanted.entry(id).or_default().extend(tallies(config, aggregate));
        }
        for (id, all) in wanted {
            let aggregates = self.aggregates.entry(id).or_insert_with(|| {
                Aggregates::new(self.tables[id].add_reader(Interest::AnyPath, None))
            });
            if aggregates.replace(all) {
                self.busy.insert(id as u32);
            }
        }
    }

    /// The shortest aggregate that keeps a destination from the peers.
    pub(crate) fn suppressor(&self, table: View<'_>, slot: Slot) -> Option<IpNet> {
        if !table.is_suppressed(slot) {
            return None;
        }
        let aggregates = self.aggregates.get(&self.table_id(table.vrf(), table.family())?)?;
        let suppresses =
            |key: &Key| aggregates.all.get(key).is_some_and(|it| it.aggregate.summary_only);
        Some(around(key(&table.key(slot))?, &aggregates.lengths).find(suppresses)?.1)
    }

    /// Follows the changes that a table has just published.
    pub(super) fn follow_aggregates(&mut self, id: TableId) {
        let is_behind = |it: &Aggregates| !self.tables[id].reader(it.reader).is_up_to_date();
        if !self.aggregates.get(&id).is_some_and(is_behind) {
            return;
        }
        let mut aggregates = self.aggregates.remove(&id).expect("it was just found");
        let (mut next, mut changed) = (0, Vec::new());
        while let Some(slot) = self.tables[id].reader(aggregates.reader).next_dirty(next) {
            self.tables[id].reader_mut(aggregates.reader).clean(slot);
            aggregates.count(self, id, slot, &mut changed);
            next = slot + 1;
        }
        aggregates.update(self, id, changed);
        self.aggregates.insert(id, aggregates);
    }

    /// Counts up to `most` further destinations after a reload.
    pub(super) fn recount_aggregates(&mut self, id: TableId, most: u32) {
        let Some(start) = self.aggregates.get(&id).and_then(|it| it.recount) else { return };
        let mut aggregates = self.aggregates.remove(&id).expect("it was just found");
        let (len, mut changed) = (self.tables[id].len(), Vec::new());
        let end = len.min(start.saturating_add(most));
        (start..end).for_each(|slot| aggregates.count(self, id, slot, &mut changed));
        if end < len {
            aggregates.recount = Some(end);
            aggregates.update(self, id, changed);
            self.busy.insert(id as u32);
        } else {
            aggregates.finish_recount(self, id);
        }
        if aggregates.all.is_empty() && aggregates.recount.is_none() {
            self.table_mut(id).remove_reader(aggregates.reader);
        } else {
            self.aggregates.insert(id, aggregates);
        }
    }

    fn remove_aggregate(&mut self, id: TableId, nlri: &Nlri) {
        if let Some(slot) = self.tables[id].keys.find(nlri) {
            self.remove(id, slot, Owner::AGGREGATE, 0);
        }
    }
}

impl Aggregates {
    fn new(reader: usize) -> Self {
        let (all, lengths, counted, retired) = Default::default();
        Self { reader, all, lengths, counted, recount: None, retired }
    }

    /// Takes the aggregates of a new configuration, and returns whether they differ.
    fn replace(&mut self, mut all: BTreeMap<Key, Tally>) -> bool {
        if all.values().map(|it| &it.aggregate).eq(self.all.values().map(|it| &it.aggregate)) {
            return false;
        }
        for (key, old) in core::mem::take(&mut self.all) {
            match all.get_mut(&key) {
                Some(new) => new.placed = old.placed,
                None => self.retired.extend(old.aggregate.routes.nlri),
            }
        }
        self.lengths = all.keys().map(|(_, prefix)| prefix.prefix_len()).collect();
        self.lengths.sort_unstable();
        self.lengths.dedup();
        (self.all, self.counted, self.recount) = (all, Default::default(), Some(0));
        true
    }

    /// Counts one destination as it is now, and adds to `changed` the aggregates that may have to
    /// follow. Counting it twice does no harm.
    fn count(&mut self, rib: &mut Rib, id: TableId, slot: Slot, changed: &mut Vec<Key>) {
        let table = rib.view(id);
        let has_paths = !table.paths(slot).is_empty();
        if !has_paths && !rib.tables[id].reader(self.reader).holds(slot) {
            return;
        }
        let before = self.counted.iter_mut().position(|counted| counted.remove(slot));
        let after = core::cell::LazyCell::new(|| origin_of(table, slot));
        let (mut is_within, mut is_suppressed) = (false, false);
        for key in key(&table.key(slot)).into_iter().flat_map(|key| around(key, &self.lengths)) {
            let Some(tally) = self.all.get_mut(&key) else { continue };
            let origin = tally.origin();
            if let Some(index) = before {
                tally.counts[index] -= 1;
            }
            if let Some(index) = *after {
                tally.counts[index] += 1;
            }
            changed.extend((tally.origin() != origin).then_some(key));
            is_within = true;
            is_suppressed |= tally.aggregate.summary_only;
        }
        if is_within && let Some(index) = *after {
            self.counted[index].insert(slot);
        }
        let table = rib.table_mut(id);
        table.set_suppressed(slot, is_suppressed && has_paths);
        if is_within && has_paths {
            table.reader_mut(self.reader).hold(slot);
        } else {
            table.let_go(self.reader, slot);
        }
    }

    /// Brings these aggregates in line with their counts. A recount only adds new ones.
    fn update(&mut self, rib: &mut Rib, id: TableId, changed: Vec<Key>) {
        for key in changed {
            let tally = self.all.get_mut(&key).expect("it was just counted");
            if tally.origin() != tally.placed && (self.recount.is_none() || tally.placed.is_none())
            {
                tally.place(rib, id);
            }
        }
    }

    fn finish_recount(&mut self, rib: &mut Rib, id: TableId) {
        self.recount = None;
        for nlri in core::mem::take(&mut self.retired) {
            // A second reload may have brought it back.
            if key(&nlri).is_none_or(|key| !self.all.contains_key(&key)) {
                rib.remove_aggregate(id, &nlri);
            }
        }
        self.all.values_mut().for_each(|tally| tally.place(rib, id));
    }
}

impl Tally {
    /// The ORIGIN that the aggregate is to have, unless no route is within it.
    fn origin(&self) -> Option<Origin> {
        let worst = ORIGINS[self.counts.iter().rposition(|&count| count > 0)?];
        let fixed = self.aggregate.fixed_origin;
        if fixed { self.aggregate.routes.attributes.view().origin() } else { Some(worst) }
    }

    fn place(&mut self, rib: &mut Rib, id: TableId) {
        self.placed = self.origin();
        let Some(origin) = self.placed else {
            return rib.remove_aggregate(id, &self.aggregate.routes.nlri[0]);
        };
        let mut routes = self.aggregate.routes.clone();
        routes.attributes.set_origin(origin);
        rib.originate(SourceId::AGGREGATE, &routes);
    }
}

/// An aggregate for each prefix, with the attributes of RFC 9774 §6.1.
fn tallies(config: &Config, all: &Aggregate) -> impl Iterator<Item = (Key, Tally)> {
    let mut one = all.clone();
    let prefixes = core::mem::take(&mut one.routes.nlri);
    one.routes.attributes.set_atomic_aggregate(true);
    let aggregator = Aggregator { asn: config.public_asn(), address: config.router_id };
    one.routes.attributes.set_aggregator(Some(aggregator));
    prefixes.into_iter().filter_map(move |nlri| {
        let (key, mut aggregate) = (key(&nlri)?, one.clone());
        aggregate.routes.nlri = vec![nlri];
        Some((key, Tally { aggregate, counts: [0; 3], placed: None }))
    })
}

fn key(nlri: &Nlri) -> Option<Key> {
    Some((nlri.rd(), nlri.ip_prefix()?))
}

/// The keys of these lengths that hold a destination and are shorter.
fn around((rd, prefix): Key, lengths: &[u8]) -> impl Iterator<Item = Key> {
    let shorter = lengths.iter().take_while(move |&&len| len < prefix.prefix_len());
    shorter.map(move |&len| (rd, IpNet::new_assert(prefix.addr(), len).trunc()))
}

/// The position in [`ORIGINS`] of the ORIGIN that a destination contributes, if it does.
fn origin_of(table: View<'_>, slot: Slot) -> Option<usize> {
    let index = table.best_among(slot, |path| path.owner() != Owner::AGGREGATE)?;
    Some(table.route(&table.paths(slot)[index]).attributes().origin().unwrap_or_default() as usize)
}
