//! Our own MPLS labels (RFC 8277 §3.2.2). A route never leaves with our next hop and another router's
//! label: it gets one of ours when it is first sent that way.
//!
//! A label belongs to a destination, and not to a path, so it stays when the best path changes. It is
//! given back when the destination's slot is freed, which is after every peer was sent its withdrawal.
//! Where the driver stores the bindings, a label goes from the pool through the reserve to a route,
//! and the next run gives it to the same route.

mod action;
mod bindings;
mod given;
mod pool;
mod reserve;
mod restored;

use alloc::collections::BTreeSet;
use alloc::format;
use alloc::vec::Vec;
use core::net::IpAddr;
use core::time::Duration;

use bgp_fsm::Time;
use bgp_wire::{Family, Label, Nlri};
use slab::Slab;

pub(crate) use self::action::downstream;
use self::bindings::Bindings;
use self::given::Given;
use self::pool::{LEAST_REST, Pool};
use self::reserve::Reserve;
use self::restored::Restored;
use crate::api::{Checkpoint, LabelAction, LabelBinding, LabelState};
use crate::bitmap::Bitmap;
use crate::config::{Config, Routes};
use crate::outbox::Outbox;
use crate::restart::Restart;
use crate::rib::{Rib, Slot, TableId, View};

/// Routes that wait for a label are looked at no more often than this.
const RETRY_INTERVAL: Duration = Duration::from_secs(1);
/// The restored labels whose routes one slice of work searches for.
const CLAIMS_PER_SLICE: usize = 1024;

pub(crate) struct Labels {
    pool: Pool,
    bindings: Bindings,
    given: Given,
    /// Only where the bindings are stored.
    reserve: Option<Reserve>,
    restored: Restored,
    /// The longest that any peer of this run would keep our routes after a crash.
    longest_hold: Duration,
    /// For each feed, the labels that it has yet to look at.
    watchers: Slab<Bitmap>,
    shortage: Shortage,
    phase: Phase,
}

/// One feed's place among the labels. It must be given back with [`Labels::unwatch`].
pub(crate) struct Watcher(usize);

#[derive(Clone, Copy, PartialEq, Eq)]
enum Shortage {
    None,
    /// A route has just been withheld, and the log has yet to say so.
    New,
    /// Routes are withheld. They were last looked at then.
    Since(Time),
    /// A new configuration or a stored state may have ended it.
    Review,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Phase {
    /// Our restart holds back a family with labels.
    Deferred,
    /// The routes that have come back are being given their restored labels.
    Claiming,
    Running,
    /// The speaker has stopped, and every binding stays as it was.
    Stopped,
}

impl Labels {
    pub(crate) fn new(config: &Config) -> Self {
        let mut given = Given::default();
        given.configure(config, &BTreeSet::new());
        Self {
            pool: Pool::new(config.label_range.clone()),
            bindings: Bindings::default(),
            given,
            reserve: None,
            restored: Restored::default(),
            longest_hold: Duration::ZERO,
            watchers: Slab::new(),
            shortage: Shortage::None,
            phase: Phase::Running,
        }
    }

    /// Follows a new configuration, or new addresses of the host. A route whose label that takes away
    /// is sent again with another.
    pub(crate) fn configure(
        &mut self,
        now: Time,
        config: &Config,
        own: &BTreeSet<IpAddr>,
        rib: &mut Rib,
    ) {
        let mut changed = self.given.configure(config, own);
        if *self.pool.range() != config.label_range {
            self.reserve.iter_mut().for_each(|reserve| reserve.release(&mut self.pool));
            self.pool.set_range(config.label_range.clone());
            let ours = self.bindings.above(None).chain(self.restored.labels());
            changed.extend(ours.filter(|&label| !self.pool.covers(label)));
        } else if changed.is_empty() {
            return;
        }
        changed.into_iter().for_each(|label| self.evict(now, label, rib));
        self.review();
    }

    /// Follows routes that have just been announced.
    pub(crate) fn note_announced(
        &mut self,
        now: Time,
        routes: &Routes,
        own: &BTreeSet<IpAddr>,
        rib: &mut Rib,
    ) {
        for label in self.given.note_layer_2(routes) {
            self.evict(now, label, rib);
        }
        match given::has_own_labels(routes, own) {
            true => self.set_announced(now, routes, given::top_label, rib),
            false => self.note_retracted(now, routes, rib),
        }
    }

    /// Follows announced routes that have just been taken back.
    pub(crate) fn note_retracted(&mut self, now: Time, routes: &Routes, rib: &mut Rib) {
        if routes.family.is_labeled() && self.given.has_announced() {
            self.set_announced(now, routes, |_| None, rib);
        }
    }

    pub(crate) fn get(&self, table: TableId, slot: Slot) -> Option<Label> {
        self.bindings.label_of(table, slot)
    }

    /// A destination's label, which is bound now if it has none. `None` if no label is free.
    pub(crate) fn bind(
        &mut self,
        now: Time,
        (id, table): (TableId, View<'_>),
        slot: Slot,
    ) -> Option<Label> {
        if let Some(label) = self.get(id, slot) {
            return Some(label);
        }
        let route = (!self.restored.is_empty()).then(|| (table.family(), table.key(slot)));
        let in_use = |label| self.bindings.contains(label) || self.given.contains(label);
        let label = match (route.and_then(|it| self.restored.label_of(&it)), &mut self.reserve) {
            (Some(label), _) => Some(label),
            (None, Some(reserve)) => reserve.take(),
            (None, None) => self.pool.take(now, in_use),
        };
        match label {
            Some(label) => self.attach(label, (id, slot)),
            None if self.shortage == Shortage::None => self.shortage = Shortage::New,
            None => {}
        }
        label
    }

    /// Whether routes are being withheld for want of a label.
    pub(crate) fn are_short(&self) -> bool {
        self.shortage != Shortage::None
    }

    /// Notes a session that carries labels: its hold time, and how long its peer may go on using our
    /// labels after it has ended.
    pub(crate) fn note_session(&mut self, hold_time: Duration, keeps_routes_for: Duration) {
        self.pool.note_hold_time(hold_time);
        if keeps_routes_for > self.longest_hold {
            self.longest_hold = keeps_routes_for;
            self.reserve.iter_mut().for_each(Reserve::note_change);
        }
    }

    /// Notes that a session has ended, and that its peer may go on using our labels until then.
    pub(crate) fn hold_until(&mut self, now: Time, until: Time) {
        self.pool.hold_until(now, until);
    }

    pub(crate) fn phase(&self) -> Phase {
        self.phase
    }

    /// When [`follow`](Self::follow) has something to do.
    pub(crate) fn deadline(&self) -> Option<Time> {
        let saving = self.reserve.as_ref().and_then(Reserve::deadline);
        let all = [self.retry_deadline(), saving, self.restored.deadline()];
        all.into_iter().flatten().min().filter(|_| self.phase != Phase::Stopped)
    }

    /// Gives back the labels of freed destinations. It must follow every call that bound one, and every
    /// slice of the tables' work. Returns whether the withheld routes are to be tried again.
    pub(crate) fn follow(
        &mut self,
        now: Time,
        restart: &Restart,
        rib: &mut Rib,
        outbox: &mut Outbox,
    ) -> bool {
        if self.phase == Phase::Stopped {
            return false;
        }
        for label in self.bindings.remove_freed(rib) {
            self.pool.give_back(now, label);
            self.mark(label);
        }
        if self.restored.deadline().is_some_and(|until| until <= now) {
            core::mem::take(&mut self.restored).labels().for_each(|label| self.mark(label));
        }
        self.phase = self.claim_restored(restart, rib);
        self.bindings.update_readers(rib);
        if let Some(reserve) = &mut self.reserve {
            let in_use = |it| self.bindings.contains(it) || self.given.contains(it);
            reserve.fill(now, &mut self.pool, in_use);
        }
        if self.shortage == Shortage::New {
            if !self.awaits_disk() {
                let (first, last) = self.pool.range().clone().into_inner();
                outbox.notice(None, format!("no label from {first} to {last} is free, so routes that need one are withheld; widen label-range"));
            }
            self.shortage = Shortage::Since(now);
        }
        let retries = self.shortage == Shortage::Review
            || self.retry_deadline().is_some_and(|due| due <= now);
        if retries {
            self.shortage = Shortage::None;
        }
        retries
    }

    /// Up to `most` labels above `after`, in order.
    pub(crate) fn list(&self, rib: &Rib, after: Option<Label>, most: usize) -> Vec<LabelBinding> {
        let bound = self.bindings.above(after).take(most);
        let all: BTreeSet<_> = bound.chain(self.given.above(after, most)).collect();
        all.into_iter().take(most).filter_map(|label| self.binding(rib, label)).collect()
    }

    /// What a label does, if it is in use.
    pub(crate) fn binding(&self, rib: &Rib, label: Label) -> Option<LabelBinding> {
        let Some((table, slot)) = self.bindings.destination_of(label) else {
            return Some(LabelBinding { label, route: None, action: self.given.action(label)? });
        };
        let action = action::of_destination(rib.view(table), slot);
        Some(LabelBinding { label, route: self.route(rib, label), action })
    }

    /// The destination that a label is bound to, or that it is kept for after a restart.
    pub(crate) fn route(&self, rib: &Rib, label: Label) -> Option<(Family, Nlri)> {
        match self.bindings.destination_of(label) {
            Some((table, slot)) => Some((rib.view(table).family(), rib.view(table).key(slot))),
            None => self.restored.route_of(label).cloned(),
        }
    }

    /// Keeps every binding as it is, though the routes are about to go.
    pub(crate) fn stop(&mut self, rib: &mut Rib) {
        self.phase = Phase::Stopped;
        self.bindings.hold_slots(rib);
        if let Some(reserve) = &mut self.reserve {
            reserve.release(&mut self.pool);
            reserve.hurry();
        }
    }

    fn set_announced(
        &mut self,
        now: Time,
        routes: &Routes,
        label_of: impl Fn(&Nlri) -> Option<Label>,
        rib: &mut Rib,
    ) {
        let Some(table) = routes.family.index() else { return };
        for nlri in &routes.nlri {
            let Some(slot) = rib.view(table).find(nlri) else { continue };
            for label in self.given.announce((table, slot), label_of(nlri)) {
                self.evict(now, label, rib);
            }
        }
    }

    fn attach(&mut self, label: Label, destination: (TableId, Slot)) {
        self.restored.remove(label);
        self.pool.take_out(label);
        self.bindings.insert(label, destination);
        self.mark(label);
    }

    /// Takes a label from any route that has it, because the operator has given it, taken it back, or
    /// moved the range from under it.
    fn evict(&mut self, now: Time, label: Label, rib: &mut Rib) {
        if let Some((table, slot)) = self.bindings.remove(label) {
            rib.mark_changed(table, slot);
        }
        self.restored.remove(label);
        self.reserve.iter_mut().for_each(|reserve| reserve.remove(label));
        if !self.given.contains(label) {
            self.pool.give_back(now, label);
        }
        self.mark(label);
    }

    fn review(&mut self) {
        if self.shortage != Shortage::None {
            self.shortage = Shortage::Review;
        }
    }

    fn retry_deadline(&self) -> Option<Time> {
        let Shortage::Since(tried) = self.shortage else { return None };
        Some(self.pool.next_return().filter(|_| !self.awaits_disk())?.max(tried + RETRY_INTERVAL))
    }
}

/// Following the changes.
impl Labels {
    /// Adds a watcher that has every present label to look at.
    pub(crate) fn watch(&mut self) -> Watcher {
        let ours = self.bindings.above(None).chain(self.restored.labels());
        let mut all = Bitmap::default();
        for label in ours.chain(self.given.above(None, usize::MAX)) {
            all.insert(label.value());
        }
        Watcher(self.watchers.insert(all))
    }

    pub(crate) fn unwatch(&mut self, watcher: Watcher) {
        self.watchers.remove(watcher.0);
    }

    /// The next label that has come, gone or changed its route since the watcher last looked at it.
    pub(crate) fn next_changed(&mut self, watcher: &Watcher) -> Option<Label> {
        let changed = &mut self.watchers[watcher.0];
        let value = changed.next(0)?;
        changed.remove(value);
        Label::new(value)
    }

    /// Has a watcher look at the labels of these of the 64 slots from `64 * index`.
    pub(crate) fn mark_slots(&mut self, watcher: &Watcher, table: TableId, index: u32, word: u64) {
        for label in self.bindings.of_slots(table, index, word) {
            self.watchers[watcher.0].insert(label.value());
        }
    }

    fn mark(&mut self, label: Label) {
        for (_, changed) in &mut self.watchers {
            changed.insert(label.value());
        }
        self.reserve.iter_mut().for_each(Reserve::note_change);
    }
}

/// Keeping the bindings over a restart.
impl Labels {
    pub(crate) fn are_stored(&self) -> bool {
        self.reserve.is_some()
    }

    pub(crate) fn can_restore(&self) -> bool {
        !self.are_stored() && self.bindings.len() == 0
    }

    /// Takes what the last run stored. From now on, only stored labels are bound.
    pub(crate) fn restore(&mut self, now: Time, config: &Config, state: LabelState) {
        // A peer sweeps our stale routes at our End-of-RIB, or else when its own timers end.
        let by_peers = config.peers.iter().map(|peer| peer.keeps_our_labels_for()).max();
        let by_config = config.deferral_time + by_peers.unwrap_or_default().max(LEAST_REST);
        let until = now + state.hold.max(by_config);
        // A route may come back and go again before one of those peers has.
        self.pool.hold_until(now, until);
        let LabelState { mut bound, held, .. } = state;
        for label in held.into_iter().flatten().filter_map(Label::new).chain(bound.keys().copied())
        {
            self.pool.rest_until(label, until);
        }
        bound.retain(|&label, _| self.pool.covers(label) && !self.given.contains(label));
        (self.restored, self.reserve) = (Restored::new(bound, until), Some(Reserve::default()));
    }

    /// Has the next state given out at once.
    pub(crate) fn hurry_state(&mut self) {
        self.reserve.iter_mut().for_each(Reserve::hurry);
    }

    pub(crate) fn is_state_due(&self) -> bool {
        self.reserve.as_ref().is_some_and(Reserve::is_due)
    }

    /// What a state holds beside the bindings, as they are at this moment.
    pub(crate) fn checkpoint(&mut self, now: Time) -> Option<Checkpoint> {
        let reserve = self.reserve.as_mut()?;
        let (mut held, mut hold) = (Bitmap::default(), self.longest_hold);
        for (until, label) in self.pool.still_resting(now) {
            hold = hold.max(until.saturating_duration_since(now));
            if self.restored.route_of(label).is_none() {
                held.insert(label.value());
            }
        }
        for value in reserve.members().chain(self.given.above(None, usize::MAX).map(Label::value)) {
            held.insert(value);
        }
        let serial = reserve.give_state(now, self.bindings.len() + self.restored.len());
        Some(Checkpoint::new(serial, held.iter(), hold))
    }

    /// Lets the labels be bound that a state names. Returns `false` if there was no such state.
    pub(crate) fn note_stored(&mut self, serial: u64) -> bool {
        let is_known = self.reserve.as_mut().is_some_and(|reserve| reserve.note_stored(serial));
        if self.reserve.as_ref().is_some_and(Reserve::is_ready) {
            self.review();
        }
        is_known
    }

    /// Whether a shortage ends as soon as the next state is stored.
    fn awaits_disk(&self) -> bool {
        self.reserve.as_ref().is_some_and(|reserve| !reserve.is_empty())
    }

    /// When the deferral ends, gives the routes that are back their labels, a slice at a time. Waiting
    /// until each is sent would let a data plane sweep labels that peers are using.
    fn claim_restored(&mut self, restart: &Restart, rib: &Rib) -> Phase {
        if restart.defers_labels() {
            self.restored.search_after(None);
            return Phase::Deferred;
        }
        for _ in 0..CLAIMS_PER_SLICE {
            let Some((label, (family, nlri))) = self.restored.peek() else { return Phase::Running };
            let found = family.index().and_then(|id| Some((id, rib.view(id).find(nlri)?)));
            let is_back = |&(id, slot): &(TableId, Slot)| {
                action::of_destination(rib.view(id), slot) != LabelAction::Drop
            };
            self.restored.search_after(Some(label));
            if let Some(destination) = found.filter(is_back) {
                self.attach(label, destination);
            }
        }
        Phase::Claiming
    }
}
