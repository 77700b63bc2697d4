//! The records of all sources, and the way of an update into force.
//!
//! Updates wait in a queue. A *round* takes all that wait, applies each to its source, works out the
//! new unions, and commits them at once. The records from before that commit stay readable until the
//! next round, so that the tables can tell exactly whose state has changed.

use alloc::collections::{BTreeMap, VecDeque};
use alloc::format;
use alloc::string::String;
use alloc::vec::Vec;

use bgp_fsm::Time;
use bgp_wire::{Asn, Aspa, Vrp};
use ipnet::IpNet;

use super::Validator;
use super::ledger::{Age, Holder, Key, Ledger, Totals};
use super::origin::{Block, Depths, Payload};
use super::slurm::Filters;
use crate::api::{
    MAX_ASPAS, MAX_PROVIDERS, MAX_RECORD_SOURCES, MAX_VRPS, RecordCounts, RecordSource,
    RecordSourceStatus, RecordUpdate, Records,
};
use crate::config::Slurm;
use crate::hashing::Hashing;

/// With more changed prefixes than this, looking at every route is quicker than finding those of each.
const MAX_CHANGED_PREFIXES: usize = 65_536;
/// The most updates that wait, and the most records in them.
const MAX_QUEUED: (usize, usize) = (1024, 2 * MAX_VRPS);

pub(crate) struct RecordStore {
    pub(super) payloads: Ledger<Block, Payload>,
    pub(super) depths: Depths,
    pub(super) providers: Ledger<Asn, Asn>,
    /// Whether there is any source, in the present and in the previous records.
    pub(super) has_source: (bool, bool),
    /// The origin of the routes that start here (RFC 8481 §4).
    pub(super) own_asn: Asn,
    /// When each source last gave an update. A source is here from the moment that is queued.
    sources: BTreeMap<RecordSource, Time>,
    slurm: Slurm,
    filters: Filters,
    queue: VecDeque<Update>,
    round: Option<Round>,
}

/// What a commit has changed.
#[derive(Default)]
pub(crate) struct Changed {
    /// The prefixes of the payloads that came or went. None lies within another.
    pub(crate) prefixes: Vec<IpNet>,
    /// Any prefix may be concerned, and `prefixes` is empty.
    pub(crate) any_prefix: bool,
    /// Some customer has other providers.
    pub(crate) providers: bool,
}

struct Round {
    updates: VecDeque<Update>,
    has_source: bool,
    changed: Changed,
}

/// What is left to do of an update.
#[derive(Default)]
struct Update {
    holder: Holder,
    replaces: bool,
    filters: Option<Filters>,
    announced: Records,
    withdrawn_vrps: Vec<Vrp>,
    withdrawn_customers: Vec<Asn>,
}

impl Key for Asn {}

impl RecordStore {
    pub(crate) fn new(hashing: &Hashing) -> Self {
        Self {
            payloads: Ledger::new(hashing.clone()),
            depths: Depths::default(),
            providers: Ledger::new(hashing.clone()),
            has_source: (false, false),
            own_asn: Asn(0),
            sources: BTreeMap::new(),
            slurm: Slurm::default(),
            filters: Filters::default(),
            queue: VecDeque::new(),
            round: None,
        }
    }

    /// Validates by the records in force.
    #[inline]
    pub(crate) fn present(&self) -> Validator<'_> {
        Validator { store: self, age: Age::Present }
    }

    /// Validates by the records from before the last commit.
    pub(crate) fn previous(&self) -> Validator<'_> {
        Validator { store: self, age: Age::Previous }
    }

    /// Returns whether that is another AS than before.
    pub(crate) fn set_own_asn(&mut self, asn: Asn) -> bool {
        core::mem::replace(&mut self.own_asn, asn) != asn
    }

    /// Queues other exceptions, unless they are the same.
    pub(crate) fn set_slurm(&mut self, slurm: &Slurm) {
        if self.slurm != *slurm {
            self.slurm = slurm.clone();
            let (filters, announced) = (Some(Filters::new(slurm)), slurm.assertions.clone());
            self.enqueue(Update { replaces: true, filters, announced, ..Update::default() });
        }
    }

    /// Whether an update can be queued and [checked](Self::check) before more work is done.
    pub(crate) fn has_room(&self, source: &RecordSource, update: &RecordUpdate) -> bool {
        let queued: usize = self.queue.iter().map(Update::len).sum();
        !self.is_busy()
            || self.queue.len() < MAX_QUEUED.0
                && queued < MAX_QUEUED.1
                && self.check(source, update).is_ok()
    }

    /// Says which limit an update would exceed. What a change withdraws makes no room for what it
    /// announces, and the updates that wait count as if they only announced.
    pub(crate) fn check(&self, source: &RecordSource, update: &RecordUpdate) -> Result<(), String> {
        let (records, adds) = match update {
            RecordUpdate::Forget => return Ok(()),
            RecordUpdate::Replace(records) => (records, false),
            RecordUpdate::Change { announced, .. } => (announced, true),
        };
        if self.sources.len() >= MAX_RECORD_SOURCES && !self.sources.contains_key(source) {
            return Err(format!(
                "there are {MAX_RECORD_SOURCES} sources already; forget one first"
            ));
        }
        let (holder, mut sums) = (Some(source.clone()), sizes(records));
        if adds {
            let (vrps, aspas) =
                (self.payloads.totals_of(&holder), self.providers.totals_of(&holder));
            let held = [vrps.items[0] + vrps.items[1], aspas.groups, aspas.items[0]];
            let waiting = self.round.iter().flat_map(|it| &it.updates).chain(&self.queue);
            let waiting = waiting.filter(|it| it.holder == holder).map(|it| sizes(&it.announced));
            for more in waiting.chain([held]) {
                sums = [0, 1, 2].map(|kind| sums[kind] + more[kind]);
            }
        }
        let limits =
            [(MAX_VRPS, "ROA payloads"), (MAX_ASPAS, "ASPA records"), (MAX_PROVIDERS, "providers")];
        match sums.into_iter().zip(limits).find(|&(sum, (most, _))| sum > most) {
            Some((sum, (most, what))) => {
                Err(format!("it would have {sum} {what}, and a source may have {most}"))
            }
            None => Ok(()),
        }
    }

    /// Queues an update that has been checked.
    pub(crate) fn update(&mut self, now: Time, source: RecordSource, update: RecordUpdate) {
        let base = Update { holder: Some(source.clone()), replaces: true, ..Update::default() };
        let update = match update {
            RecordUpdate::Forget => {
                if self.sources.remove(&source).is_some() {
                    self.enqueue(base);
                }
                return;
            }
            RecordUpdate::Replace(announced) => Update { announced, ..base },
            RecordUpdate::Change { announced, withdrawn_vrps, withdrawn_customers } => {
                Update { replaces: false, announced, withdrawn_vrps, withdrawn_customers, ..base }
            }
        };
        self.sources.insert(source, now);
        self.enqueue(update);
    }

    pub(crate) fn is_busy(&self) -> bool {
        self.round.is_some() || !self.queue.is_empty()
    }

    /// Handles about `budget` records. Says what has changed, if that brings a round into force.
    pub(crate) fn work(&mut self, budget: &mut usize) -> Option<Changed> {
        let mut round = self.round.take().or_else(|| {
            let (updates, has_source) =
                (core::mem::take(&mut self.queue), !self.sources.is_empty());
            (!updates.is_empty()).then(|| Round {
                updates,
                has_source,
                changed: Changed::default(),
            })
        })?;
        while round.updates.front_mut().is_some_and(|update| self.apply(update, budget)) {
            round.updates.pop_front();
        }
        if !round.updates.is_empty() || !self.unite(&mut round.changed, budget) {
            self.round = Some(round);
            return None;
        }
        self.payloads.commit();
        self.providers.commit();
        self.has_source = (round.has_source, self.has_source.0);
        // Without a source, any route may take its state from its community.
        if self.has_source.0 != self.has_source.1 {
            round.changed.concern_any_prefix();
        }
        // A prefix sorts before those within it, and stands for them.
        round.changed.prefixes.sort_unstable();
        round.changed.prefixes.dedup_by(|inner, outer| outer.contains(&*inner));
        Some(round.changed)
    }

    /// Frees the records that only [`previous`](Self::previous) could read.
    pub(crate) fn forget_previous(&mut self) {
        self.payloads.forget_previous();
        self.providers.forget_previous();
    }

    /// The numbers of the records in force.
    pub(crate) fn counts(&self) -> RecordCounts {
        counts(self.payloads.totals(), self.providers.totals())
    }

    pub(crate) fn sources(&self) -> Vec<RecordSourceStatus> {
        let status = |(source, &updated): (&RecordSource, _)| {
            let holder = Some(source.clone());
            let counts =
                counts(self.payloads.totals_of(&holder), self.providers.totals_of(&holder));
            RecordSourceStatus { source: source.clone(), counts, updated }
        };
        self.sources.iter().map(status).collect()
    }

    /// The payloads in force that cover a prefix, in order, each with the sources that have it.
    pub(crate) fn covering(&self, prefix: IpNet) -> Vec<(Vrp, Vec<RecordSource>)> {
        let mut found = Vec::new();
        self.present().each_covering(prefix, |block, payload| {
            found.push((payload.join(block), self.payloads.sources_of(block, payload)));
        });
        found.sort();
        found
    }

    /// The providers in force of a customer. Of a union that is too long for one record, the lowest.
    pub(crate) fn aspa(&self, customer: Asn) -> Option<Aspa> {
        let providers =
            Some(self.providers.get(Age::Present, customer)).filter(|it| !it.is_empty());
        Aspa::new(customer, providers?.iter().copied().take(Aspa::MAX_PROVIDERS))
    }

    fn enqueue(&mut self, update: Update) {
        if update.replaces {
            self.queue.retain(|earlier| earlier.holder != update.holder);
        }
        self.queue.push_back(update);
    }

    /// Applies an update to its holder. Returns whether it has finished within the budget.
    fn apply(&mut self, update: &mut Update, budget: &mut usize) -> bool {
        if core::mem::take(&mut update.replaces) {
            self.payloads.replace(&update.holder);
            self.providers.replace(&update.holder);
        }
        if let Some(filters) = update.filters.take().filter(|new| *new != self.filters) {
            self.filters = filters;
            self.payloads.outdate_all();
            self.providers.outdate_all();
        }
        while *budget > 0 {
            *budget -= 1;
            if let Some((block, payload)) = update.announced.vrps.pop().map(Payload::split) {
                self.depths.insert(block);
                self.payloads.edit(block).added.push(payload);
            } else if let Some((block, payload)) = update.withdrawn_vrps.pop().map(Payload::split) {
                self.payloads.edit(block).removed.push(payload);
            } else if let Some(aspa) = update.announced.aspas.pop() {
                let edit = self.providers.edit(aspa.customer());
                edit.clears = true;
                edit.added.extend(aspa.providers());
                *budget = budget.saturating_sub(aspa.providers().len() / 16);
            } else if let Some(customer) = update.withdrawn_customers.pop() {
                self.providers.edit(customer).clears = true;
            } else {
                update.announced = Records::default();
                return self.payloads.apply(&update.holder, budget)
                    && self.providers.apply(&update.holder, budget);
            }
        }
        false
    }

    fn unite(&mut self, changed: &mut Changed, budget: &mut usize) -> bool {
        let filters = &self.filters;
        let keeps =
            |block, payload: Payload| filters.keeps_payload(payload.prefix(block), payload.asn);
        self.payloads.unite(budget, keeps, |block, payload| changed.concern(payload.prefix(block)))
            && self.providers.unite(
                budget,
                |customer, _| filters.keeps_customer(customer),
                |_, _| changed.providers = true,
            )
    }
}

impl Changed {
    /// Whether any route's origin validation state may have changed.
    pub(crate) fn has_prefixes(&self) -> bool {
        self.any_prefix || !self.prefixes.is_empty()
    }

    /// Whether a prefix lies within one of `prefixes`.
    pub(crate) fn covers(&self, prefix: IpNet) -> bool {
        let before = &self.prefixes[..self.prefixes.partition_point(|&outer| outer <= prefix)];
        before.last().is_some_and(|outer| outer.contains(&prefix))
    }

    pub(crate) fn everything() -> Self {
        Self { prefixes: Vec::new(), any_prefix: true, providers: true }
    }

    fn concern(&mut self, prefix: IpNet) {
        if self.prefixes.len() >= MAX_CHANGED_PREFIXES {
            self.concern_any_prefix();
        } else if !self.any_prefix && self.prefixes.last() != Some(&prefix) {
            self.prefixes.push(prefix);
        }
    }

    fn concern_any_prefix(&mut self) {
        (self.prefixes, self.any_prefix) = (Vec::new(), true);
    }
}

impl Update {
    fn len(&self) -> usize {
        let [vrps, _, providers] = sizes(&self.announced);
        vrps + providers + self.withdrawn_vrps.len() + self.withdrawn_customers.len()
    }
}

/// The numbers of payloads, ASPA records and providers.
fn sizes(records: &Records) -> [usize; 3] {
    let providers = records.aspas.iter().map(|aspa| aspa.providers().len()).sum();
    [records.vrps.len(), records.aspas.len(), providers]
}

fn counts(payloads: Totals, providers: Totals) -> RecordCounts {
    let [ipv4, ipv6] = payloads.items.map(|count| count as u64);
    RecordCounts { ipv4, ipv6, aspas: providers.groups as u64 }
}
