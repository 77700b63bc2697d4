//! Our own MPLS labels (RFC 8277 §3.2.2). A learned route never leaves with our next hop and another
//! router's label: it gets one of ours when it is first sent that way.
//!
//! A label belongs to a destination, and not to a path, so it stays when the best path changes. It is
//! given back when the destination's slot is freed, which is after every peer was sent its withdrawal.

mod action;
mod pool;

use alloc::collections::{BTreeMap, BTreeSet};
use alloc::format;
use alloc::vec::Vec;
use core::ops::{Bound, RangeInclusive};
use core::time::Duration;

use bgp_fsm::Time;
use bgp_wire::{Family, Label};

use self::pool::Pool;
use crate::api::{LabelAction, LabelBinding};
use crate::bitmap::bits_of;
use crate::config::{Config, FIRST_UNRESERVED_LABEL, Routes};
use crate::outbox::Outbox;
use crate::rib::{Interest, ReaderId, Rib, Slot, TableId};

/// Routes that wait for a label are looked at no more often than this.
const RETRY_INTERVAL: Duration = Duration::from_secs(1);

pub(crate) struct Labels {
    pool: Pool,
    range: RangeInclusive<u32>,
    bound: BTreeMap<(TableId, Slot), Label>,
    destinations: BTreeMap<Label, (TableId, Slot)>,
    /// The labels of VRFs and of configured routes, with what each does.
    configured: BTreeMap<Label, LabelAction>,
    /// Those that announced routes have had. They are never bound.
    announced: BTreeSet<Label>,
    /// They hear which slots of the tables with bound labels are freed.
    readers: BTreeMap<TableId, ReaderId>,
    shortage: Shortage,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Shortage {
    None,
    /// A route has just been withheld, and the log has yet to say so.
    New,
    /// Routes are withheld. They were last looked at then.
    Since(Time),
    /// A new configuration may have ended it.
    Review,
}

impl Labels {
    pub(crate) fn new(config: &Config) -> Self {
        let (bound, destinations, announced, readers) = Default::default();
        let (range, configured) = (config.label_range.clone(), configured(config));
        let (pool, shortage) = (Pool::new(range.clone()), Shortage::None);
        Self { pool, range, bound, destinations, configured, announced, readers, shortage }
    }

    /// Follows a new configuration. A route whose label it takes away is sent again with another.
    pub(crate) fn configure(&mut self, now: Time, config: &Config, rib: &mut Rib) {
        let configured = configured(config);
        if self.range == config.label_range && self.configured == configured {
            return;
        }
        let old = core::mem::replace(&mut self.configured, configured);
        self.range = config.label_range.clone();
        self.pool.set_range(self.range.clone());
        let is_lost =
            |label: &Label| !self.pool.covers(*label) || self.configured.contains_key(label);
        for label in self.destinations.keys().copied().filter(is_lost).collect::<Vec<_>>() {
            self.evict(now, label, rib);
        }
        for label in old.into_keys().filter(|label| !self.configured.contains_key(label)) {
            self.pool.give_back(now, label);
        }
        if self.shortage != Shortage::None {
            self.shortage = Shortage::Review;
        }
    }

    /// Keeps the labels of announced routes out of the pool.
    pub(crate) fn note_announced(&mut self, now: Time, routes: &Routes, rib: &mut Rib) {
        for label in own_labels(routes) {
            self.announced.insert(label);
            self.evict(now, label, rib);
        }
    }

    pub(crate) fn get(&self, table: TableId, slot: Slot) -> Option<Label> {
        self.bound.get(&(table, slot)).copied()
    }

    /// A destination's label, which is bound now if it has none. `None` if no label is free.
    pub(crate) fn bind(&mut self, now: Time, table: TableId, slot: Slot) -> Option<Label> {
        if let Some(label) = self.get(table, slot) {
            return Some(label);
        }
        let is_taken = |label| {
            self.destinations.contains_key(&label)
                || self.configured.contains_key(&label)
                || self.announced.contains(&label)
        };
        let Some(label) = self.pool.take(now, is_taken) else {
            if self.shortage == Shortage::None {
                self.shortage = Shortage::New;
            }
            return None;
        };
        self.bound.insert((table, slot), label);
        self.destinations.insert(label, (table, slot));
        Some(label)
    }

    /// Whether routes are being withheld for want of a label.
    pub(crate) fn are_short(&self) -> bool {
        self.shortage != Shortage::None
    }

    /// Notes that a session has ended, and that its peer may go on using our labels until then.
    pub(crate) fn hold_until(&mut self, now: Time, until: Time) {
        self.pool.hold_until(now, until);
    }

    /// When the withheld routes can be tried again.
    pub(crate) fn deadline(&self) -> Option<Time> {
        let Shortage::Since(tried) = self.shortage else { return None };
        Some(self.pool.next_return()?.max(tried + RETRY_INTERVAL))
    }

    /// Gives back the labels of freed destinations. It must follow every call that bound one, and every
    /// slice of the tables' work. Returns whether the withheld routes are to be tried again.
    pub(crate) fn follow(&mut self, now: Time, rib: &mut Rib, outbox: &mut Outbox) -> bool {
        let mut from = 0;
        while let Some((&(table, _), _)) = self.bound.range((from, 0)..).next() {
            let reader = self
                .readers
                .entry(table)
                .or_insert_with(|| rib.open_reader(table, Interest::Freeing, None));
            while let Some(index) = rib.reader(reader).next_dirty_word(0) {
                let word = rib.reader(reader).dirty_word(index);
                for label in
                    bits_of(index, word).filter_map(|slot| self.bound.remove(&(table, slot)))
                {
                    self.destinations.remove(&label);
                    self.pool.give_back(now, label);
                }
                rib.cursor(reader).clean_word(index, word);
            }
            from = table + 1;
        }
        let is_idle = |table: &TableId, _: &mut ReaderId| {
            self.bound.range((*table, 0)..(table + 1, 0)).next().is_none()
        };
        for (_, reader) in self.readers.extract_if(.., is_idle) {
            rib.close_reader(reader);
        }
        if self.shortage == Shortage::New {
            let (first, last) = (self.range.start(), self.range.end());
            outbox.notice(None, format!("no label from {first} to {last} is free, so routes that need one are withheld; widen label-range"));
            self.shortage = Shortage::Since(now);
        }
        let retries =
            self.shortage == Shortage::Review || self.deadline().is_some_and(|due| due <= now);
        if retries {
            self.shortage = Shortage::None;
        }
        retries
    }

    /// Up to `most` labels above `after`, in order.
    pub(crate) fn list(&self, rib: &Rib, after: Option<Label>, most: usize) -> Vec<LabelBinding> {
        let range = (after.map_or(Bound::Unbounded, Bound::Excluded), Bound::Unbounded);
        let bound = self.destinations.range(range).take(most).map(|(&label, &(table, slot))| {
            let table = rib.view(table);
            let route = Some((table.family(), table.key(slot)));
            LabelBinding { label, route, action: action::of_destination(table, slot) }
        });
        let configured = self.configured.range(range).take(most);
        let configured = configured.map(|(&label, action)| LabelBinding {
            label,
            route: None,
            action: action.clone(),
        });
        let mut all: Vec<_> = bound.chain(configured).collect();
        all.sort_by_key(|binding| binding.label);
        all.truncate(most);
        all
    }

    fn evict(&mut self, now: Time, label: Label, rib: &mut Rib) {
        if let Some((table, slot)) = self.destinations.remove(&label) {
            self.bound.remove(&(table, slot));
            self.pool.give_back(now, label);
            rib.mark_changed(table, slot);
        }
    }
}

/// The labels that a configuration advertises with ourselves as the next hop.
fn configured(config: &Config) -> BTreeMap<Label, LabelAction> {
    let routes = config.routes.iter().flat_map(own_labels);
    let rules = config.redistribute.iter().map(|rule| (Some(rule.to), rule.label));
    let rules = rules.chain(config.redistribute_host.iter().map(|rule| (rule.to, rule.label)));
    let rules = rules.filter(|(to, _)| to.is_some_and(Family::is_labeled)).map(|(_, label)| label);
    let popped = routes.chain(rules).map(|label| (label, LabelAction::Pop(None)));
    let vrfs = config.vrfs.iter().map(|vrf| (vrf.label, LabelAction::Lookup(vrf.name.clone())));
    popped.chain(vrfs).filter(|(label, _)| label.value() >= FIRST_UNRESERVED_LABEL).collect()
}

/// The top labels of routes that have us as their next hop.
fn own_labels(routes: &Routes) -> impl Iterator<Item = Label> {
    let nlri = if routes.family.is_labeled() && routes.next_hop.is_none() {
        &routes.nlri[..]
    } else {
        &[]
    };
    nlri.iter().filter_map(|nlri| Some(nlri.labels()?.top()))
}
