//! One family's output to one peer: its dirty destinations, its pace and its markers.

use std::sync::Arc;
use std::time::Duration;

use bgp_fsm::Time;
use bgp_wire::{Nlri, RefreshSubtype, RouteRefresh, encode_end_of_rib};
use bytes::BytesMut;

use super::cache::{Cache, Group};
use super::holdings::Holdings;
use super::page::Page;
use super::queue::{Batch, Queue};
use super::receiver::Receiver;
use super::rules::ExportRules;
use super::writer;
use crate::bitmap::Bitmap;
use crate::store::Store;
use crate::table::{Entry, Interest, Path, Reader, Slot, Table};

pub(crate) struct AdjRibOut {
    pub(crate) reader: usize,
    pub(super) group: Arc<Group>,
    /// The rules before a reload, until every destination has been compared under both.
    pub(super) previous: Option<Arc<Group>>,
    pub(super) queue: Queue,
    /// Encoded UPDATEs that count as sent, and how many of their bytes really are.
    pub(super) page: Option<(Arc<Page>, usize)>,
    pub(super) held: Holdings,
    /// Destinations that only route target constraint keeps from the peer.
    pub(super) held_back: Bitmap,
    marker: Option<Marker>,
    /// The number of passes after which the marker is due, however much has changed since.
    marker_due: Option<u64>,
    resend: Option<Resend>,
    /// RFC 4271 §9.2.1.1: a pass that sent something holds back the next.
    not_before: Time,
    pub(super) sent_in_pass: bool,
}

/// What the speaker lets out for now.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Gate {
    Closed,
    Routes,
    RoutesAndEndOfRib,
}

/// What one call has to work with.
pub(crate) struct Turn<'a> {
    pub(crate) now: Time,
    pub(crate) gate: Gate,
    pub(crate) interval: Duration,
    pub(crate) receiver: Receiver<'a>,
    pub(crate) store: &'a Store,
    pub(crate) table: &'a mut Table,
    pub(crate) cache: &'a mut Cache,
    /// The owners that are internal peers and no reflector's clients.
    pub(crate) meshed: &'a Bitmap,
    pub(crate) out: &'a mut BytesMut,
    /// The length of `out` at which to stop.
    pub(crate) limit: usize,
    /// How many more destinations may be looked at.
    pub(crate) work: &'a mut usize,
    pub(crate) too_large: &'a mut Vec<Nlri>,
    pub(crate) withdrawals: Vec<Entry>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Marker {
    EndOfRib,
    EndOfRefresh,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Resend {
    Plain,
    /// Between the markers of RFC 7313.
    Enhanced,
}

impl AdjRibOut {
    /// Starts with the whole table to send, and End-of-RIB after it.
    pub(crate) fn new(table: &mut Table, peer: usize, group: Arc<Group>) -> Self {
        let interest =
            if keeps_paths(&group.rules) { Interest::AnyPath } else { Interest::BestPath };
        let mut reader = Reader::new(interest, Some(peer));
        reader.mark_all(table.len());
        Self {
            reader: table.add_reader(reader),
            group,
            previous: None,
            queue: Queue::default(),
            page: None,
            held: Holdings::default(),
            held_back: Bitmap::default(),
            marker: Some(Marker::EndOfRib),
            marker_due: None,
            resend: None,
            not_before: Time::ZERO,
            sent_in_pass: false,
        }
    }

    pub(crate) fn close(mut self, table: &mut Table) {
        self.queue.abandon_order(table);
        table.remove_reader(self.reader);
    }

    pub(crate) fn rules(&self) -> &ExportRules {
        &self.group.rules
    }

    pub(crate) fn held_back(&self) -> u32 {
        self.held_back.len()
    }

    /// Changes the rules. Only destinations that come out differently are sent.
    pub(crate) fn change_group(&mut self, table: &mut Table, group: Arc<Group>) {
        let old = std::mem::replace(&mut self.group, group);
        if self.previous.take().is_some() && !keeps_paths(self.rules()) {
            // The peer holds a mixture of two earlier rules' results.
            let len = table.len();
            table.readers[self.reader].mark_all(len);
        } else {
            self.recheck_all(table);
            self.previous = Some(old);
        }
    }

    pub(crate) fn recheck_all(&mut self, table: &mut Table) {
        let len = table.len();
        table.readers[self.reader].recheck_all(len);
    }

    /// Answers a ROUTE-REFRESH. Requests that come before the answer starts count as one.
    pub(crate) fn resend(&mut self, enhanced: bool) {
        self.resend = Some(if enhanced { Resend::Enhanced } else { Resend::Plain });
    }

    /// When there is something to send: at or before now, at the end of the advertisement
    /// interval, or never.
    pub(crate) fn next_output(&self, table: &Table, gate: Gate) -> Option<Time> {
        let dirty = !table.readers[self.reader].dirty.is_empty();
        if gate == Gate::Closed {
            None
        } else if self.resend.is_some() || !self.queue.is_between_passes() {
            Some(Time::ZERO)
        } else if dirty {
            Some(self.not_before)
        } else {
            self.marker_allowed(gate).then_some(Time::ZERO)
        }
    }

    /// Appends UPDATEs until the turn's bytes or work are spent, or nothing is left.
    pub(crate) fn transmit(&mut self, turn: &mut Turn<'_>) {
        if turn.gate == Gate::Closed {
            return;
        }
        // A page says how things were, so it must be out before any marker or newer UPDATE.
        self.send_page(turn);
        if self.page.is_some() {
            return;
        }
        self.start_resend(turn);
        if self.marker_allowed(turn.gate) && self.marker_due.is_none() {
            let running = u64::from(!self.queue.is_between_passes());
            self.marker_due = Some(self.queue.passes + running + 1);
        }
        while turn.out.len() < turn.limit && *turn.work > 0 {
            if self.page.is_some() {
                // Withdrawals that were gathered before it concern other destinations.
                self.send_page(turn);
            } else if !self.queue.slots.is_empty() {
                let before = turn.out.len();
                if self.takes_sets_whole() {
                    self.send_best_paths(turn);
                } else {
                    self.send_each_path(turn);
                }
                self.sent_in_pass |= turn.out.len() > before || !turn.withdrawals.is_empty();
            } else if !self.advance(turn) {
                break;
            }
        }
        writer::withdraw(turn.table, self.rules(), &mut turn.withdrawals, turn.out);
    }

    /// Selects again where the best path is dead and not yet swept. If the destination waited for
    /// the sweep, End-of-RIB could go before it, and the peer would drop a route that has a path.
    pub(super) fn overtake_sweep(&self, turn: &mut Turn<'_>, slot: Slot) {
        turn.table.reconsider(turn.store, slot);
        turn.table.readers[self.reader].unchanged.remove(slot);
    }

    /// Queues the withdrawal of one path.
    pub(super) fn withdraw(&self, turn: &mut Turn<'_>, slot: Slot, id: u32) {
        turn.withdrawals.push(Entry { slot, id, label: [0; 3] });
        if turn.withdrawals.len() >= writer::WITHDRAWAL_BATCH {
            writer::withdraw(turn.table, self.rules(), &mut turn.withdrawals, turn.out);
        }
    }

    /// Fills the queue, or goes from one pass to the next. Returns `false` with nothing to do.
    fn advance(&mut self, turn: &mut Turn<'_>) -> bool {
        if !self.queue.is_between_passes() {
            let batch = self.queue.next_batch(turn.table, self.reader);
            if !self.queue.is_between_passes() {
                self.take_batch(turn, &batch);
                return true;
            }
            turn.cache.pages.drop_unwanted(turn.table);
            if std::mem::take(&mut self.sent_in_pass) {
                self.not_before = turn.now + turn.interval;
            }
        }
        let clean = turn.table.readers[self.reader].dirty.is_empty();
        if turn.table.readers[self.reader].unchanged.is_empty() {
            self.previous = None;
        }
        if self.marker_due.is_some_and(|due| clean || self.queue.passes >= due) {
            self.send_marker(turn);
        }
        let starts = !clean && turn.now >= self.not_before;
        if starts {
            self.queue.start_pass(turn.table, self.reader);
        }
        starts
    }

    /// Queues a batch, less what a shared page covers and what is plainly not for the peer.
    fn take_batch(&mut self, turn: &mut Turn<'_>, batch: &Batch) {
        *turn.work = turn.work.saturating_sub(1 + batch.count / 4);
        self.take_page(turn, batch);
        let rules = &self.group.rules;
        let (owner, meshed, best_only) = (turn.receiver.owner, turn.meshed, !keeps_paths(rules));
        let not_for_peer = |path: Path| path.owner() == owner || rules.stays_in_mesh(&path, meshed);
        self.queue.fill(turn.table, turn.store, self.reader, batch, |slot, best| {
            best_only && best.is_none_or(not_for_peer) && !self.held_back.contains(slot)
        });
    }

    /// Whether all the destinations that have one best set fare alike.
    pub(super) fn takes_sets_whole(&self) -> bool {
        !keeps_paths(self.rules()) && !self.rules().reads_nlri() && self.previous.is_none()
    }

    fn marker_allowed(&self, gate: Gate) -> bool {
        self.marker.is_some() && (gate == Gate::RoutesAndEndOfRib || self.marker_due.is_some())
    }

    fn send_marker(&mut self, turn: &mut Turn<'_>) {
        let family = self.rules().family;
        writer::withdraw(turn.table, self.rules(), &mut turn.withdrawals, turn.out);
        match self.marker.take() {
            Some(Marker::EndOfRib) => encode_end_of_rib(family, turn.out),
            Some(Marker::EndOfRefresh) => {
                RouteRefresh::new(family, RefreshSubtype::End).encode(turn.out)
            }
            None => {}
        }
        self.marker_due = None;
    }

    fn start_resend(&mut self, turn: &mut Turn<'_>) {
        let Some(resend) = self.resend.take() else { return };
        // RFC 7313 §4: no Begin marker goes before End-of-RIB.
        if resend == Resend::Enhanced && self.marker != Some(Marker::EndOfRib) {
            RouteRefresh::new(self.rules().family, RefreshSubtype::Begin).encode(turn.out);
            (self.marker, self.marker_due) = (Some(Marker::EndOfRefresh), None);
        }
        let len = turn.table.len();
        turn.table.readers[self.reader].mark_all(len);
        self.held.forget_content();
    }
}

/// Whether the peer may be sent other paths than the best.
pub(super) fn keeps_paths(rules: &ExportRules) -> bool {
    rules.encoding.add_path || rules.family.is_rtc()
}
