//! One family's output to one peer: its dirty destinations, its pace and its markers.

use alloc::boxed::Box;
use alloc::string::String;
use alloc::vec::Vec;

use bgp_fsm::Time;
use bgp_wire::{Family, Nlri, RefreshSubtype, RouteRefresh, RtMembership, encode_end_of_rib};

use super::cache::Cache;
use super::default_route::{DefaultRouteOut, Offer};
use super::groups::Member;
use super::outgoing::PeerKind;
use super::page::{Pages, TakenPage};
use super::progress::Progress;
use super::queue::Batch;
use super::receiver::{Explained, Recipient};
use super::rules::ExportRules;
use super::turn::{Binder, Gate, Output, Turn};
use super::{best_path, each_path};
use crate::api::{Export, Withheld};
use crate::labels::Labels;
use crate::policy::Filter;
use crate::rib::{ReaderId, Rib, Route, Slot, TableId};

/// The Adj-RIB-Out of RFC 4271 §3.2. It stores no routes, only which destinations the peer holds.
pub(crate) struct AdjRibOut {
    reader: ReaderId,
    recipient: Recipient,
    /// For a VPN family: the RTC family whose memberships filter it.
    constraint: Option<Family>,
    /// Another RTC family is about to take over from that one.
    is_handing_over: bool,
    progress: Progress,
    page: Option<TakenPage>,
    marker: Option<Marker>,
    /// The number of passes after which the marker is due, however much has changed since.
    marker_due: Option<u64>,
    resend: Option<Resend>,
    /// RFC 4271 §9.2.1.1: a pass that sent something holds back the next.
    not_before: Time,
    sent_in_pass: bool,
    /// It is made when the peer first has one configured.
    default_route: Option<Box<DefaultRouteOut>>,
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
    /// When there is something to send: at or before now, at the end of the advertisement
    /// interval, or never.
    pub(crate) fn next_output(&self, rib: &Rib, gate: Gate) -> Option<Time> {
        let of_table = self.next_output_of_table(rib, gate);
        let Some(route) = self.default_route.as_ref().filter(|_| gate != Gate::Closed) else {
            return of_table;
        };
        of_table.into_iter().chain(route.next_output()).min()
    }

    /// The default route that the peer is to hold in place of the table's.
    pub(crate) fn default_route(&self) -> Option<(&Nlri, &Offer)> {
        self.default_route.as_ref()?.wanted()
    }

    pub(super) fn default_route_mut(&mut self) -> Option<&mut DefaultRouteOut> {
        self.default_route.as_deref_mut()
    }

    /// Makes room for a default route, and works out what the present rules make of it.
    pub(super) fn offer_default_route(&mut self, rib: &Rib) -> Option<Offer> {
        let family = self.family();
        self.default_route.get_or_insert_with(|| Box::new(DefaultRouteOut::new(family)));
        Offer::new(self.rules(), &self.recipient, rib.view(self.table()))
    }

    fn next_output_of_table(&self, rib: &Rib, gate: Gate) -> Option<Time> {
        if gate == Gate::Closed {
            None
        } else if self.resend.is_some() || !self.progress.queue.is_between_passes() {
            Some(Time::ZERO)
        } else if !rib.reader(&self.reader).is_up_to_date() {
            Some(self.not_before)
        } else {
            self.marker_allowed(gate).then_some(Time::ZERO)
        }
    }

    /// How many destinations the peer holds from us.
    pub(crate) fn sent(&self, rib: &Rib) -> u32 {
        let has_default = self.default_route.as_ref().is_some_and(|route| route.is_sent());
        rib.reader(&self.reader).held_count() + u32::from(has_default)
    }

    /// How many wait to be looked at.
    pub(crate) fn pending(&self, rib: &Rib) -> u32 {
        rib.reader(&self.reader).dirty_count()
    }

    /// How many are kept from the peer because no membership matches.
    pub(crate) fn held_back(&self) -> u32 {
        self.progress.held_back.len()
    }

    pub(crate) fn constraint(&self) -> Option<Family> {
        self.constraint
    }

    pub(crate) fn table(&self) -> TableId {
        self.reader.table()
    }

    /// For each path of a destination, whether it is sent, and if so with what.
    pub(crate) fn explain(&self, rib: &Rib, labels: &Labels, slot: Slot) -> Vec<Explained> {
        let table = rib.view(self.table());
        if self.default_route().is_some_and(|(nlri, _)| table.find(nlri) == Some(slot)) {
            let replaced = |_| (Export::Withheld(Withheld::DefaultRoute), None);
            return table.paths(slot).iter().map(replaced).collect();
        }
        let receiver = self.recipient.receiver(self.family(), self.constraint, rib.filters());
        let label = match labels.get(self.table(), slot) {
            None if labels.are_short() => Err(Withheld::NoLabel),
            label => Ok(label),
        };
        receiver.explain(self.rules(), table, slot, label)
    }

    /// Names the rule of the export policy that accepts a path.
    pub(crate) fn accepting_rule(&self, route: Route<'_>, nlri: &Nlri) -> Option<String> {
        self.rules().accepting_rule(route, nlri)
    }

    /// Answers a ROUTE-REFRESH. Requests that come before the answer starts count as one.
    pub(crate) fn resend(&mut self, enhanced: bool) {
        self.resend = Some(if enhanced { Resend::Enhanced } else { Resend::Plain });
    }

    /// Looks at every destination again, and sends those that come out differently.
    pub(crate) fn recheck_all(&self, rib: &mut Rib) {
        rib.recheck_all(&self.reader);
    }

    /// Filters the routes by the peer's memberships in this RTC family, or not at all.
    pub(crate) fn set_constraint(&mut self, rib: &mut Rib, constraint: Option<Family>) {
        if core::mem::replace(&mut self.constraint, constraint) != constraint {
            self.recheck_all(rib);
        }
    }

    /// While the peer moves its memberships to another RTC family, their withdrawal from the present one
    /// takes no route away.
    pub(crate) fn set_handing_over(&mut self, rib: &mut Rib, is_handing_over: bool) {
        if core::mem::replace(&mut self.is_handing_over, is_handing_over) && !is_handing_over {
            self.recheck_all(rib);
        }
    }

    pub(crate) fn is_handing_over(&self) -> bool {
        self.is_handing_over
    }

    /// Starts with the whole table to send, and End-of-RIB after it.
    pub(super) fn new(rib: &mut Rib, table: TableId, recipient: Recipient, group: Member) -> Self {
        let reader = rib.open_reader(table, group.rules().interest(), Some(recipient.peer));
        rib.set_reading(&reader, group.rules().rpki.reading());
        rib.mark_all(&reader);
        Self {
            reader,
            recipient,
            constraint: None,
            is_handing_over: false,
            progress: Progress::new(group),
            page: None,
            marker: Some(Marker::EndOfRib),
            marker_due: None,
            resend: None,
            not_before: Time::ZERO,
            sent_in_pass: false,
            default_route: None,
        }
    }

    pub(super) fn close(mut self, rib: &mut Rib) {
        self.progress.queue.abandon_order(&mut rib.cursor(&self.reader));
        rib.close_reader(self.reader);
    }

    pub(super) fn family(&self) -> Family {
        self.rules().family
    }

    pub(super) fn rules(&self) -> &ExportRules {
        self.progress.group.rules()
    }

    pub(super) fn set_recipient(&mut self, recipient: Recipient) {
        self.recipient = recipient;
    }

    /// Changes the rules. Only destinations that come out differently are sent.
    pub(super) fn change_group(&mut self, rib: &mut Rib, group: Member) {
        rib.set_interest(&self.reader, group.rules().interest());
        // The peer holds what the old rules made of the states, until each destination is looked at.
        rib.set_reading(&self.reader, group.rules().rpki.reading() | self.rules().rpki.reading());
        let old = core::mem::replace(&mut self.progress.group, group);
        if self.progress.previous.take().is_some() && !self.rules().sends_other_paths() {
            // The peer holds a mixture of two earlier rules' results.
            rib.mark_all(&self.reader);
        } else {
            self.recheck_all(rib);
            self.progress.previous = Some(old);
        }
    }

    /// What a custom policy answered before is not known any more, so every route counts as changed.
    pub(super) fn rerun_policy(&mut self, rib: &mut Rib) {
        let is_custom =
            |group: &Member| group.rules().filter.as_ref().is_some_and(Filter::is_custom);
        if self.progress.previous.iter().chain([&self.progress.group]).any(is_custom) {
            rib.mark_all(&self.reader);
        }
    }

    /// RFC 4684 §6: only the routes that the membership matches are looked at again.
    pub(super) fn follow_membership(&self, rib: &mut Rib, membership: &RtMembership) {
        // The index knows the targets as they are stored, not as a policy leaves them.
        if self.rules().filter.as_ref().is_some_and(Filter::edits_targets) {
            self.recheck_all(rib);
        } else {
            rib.recheck_matching(&self.reader, membership);
        }
    }

    /// Appends UPDATEs until the output's bytes or work are spent, or nothing is left. Returns the
    /// routes that fit no UPDATE.
    pub(super) fn transmit(
        &mut self,
        now: Time,
        gate: Gate,
        rib: &mut Rib,
        (cache, pages, labels): (&mut Cache, &mut Pages, &mut Labels),
        out: &mut Output<'_>,
    ) -> Vec<Nlri> {
        let (table, filters) = rib.cursor_and_filters(&self.reader);
        let receiver = self.recipient.receiver(self.family(), self.constraint, filters);
        let (too_large, withdrawals) = Default::default();
        let labels = Binder { now, table: self.reader.table(), labels };
        let mut turn =
            Turn { now, gate, receiver, table, cache, labels, out, too_large, withdrawals };
        if gate != Gate::Closed {
            self.take_turn(&mut turn, pages);
        }
        turn.too_large
    }

    fn take_turn(&mut self, turn: &mut Turn<'_, '_>, pages: &mut Pages) {
        // A page says how things were, so it must be out before any marker or newer UPDATE.
        self.page.take_if(|page| page.send(turn.out));
        if self.page.is_some() {
            return;
        }
        self.start_resend(turn);
        if let Some(route) = &mut self.default_route {
            route.take_turn(&mut self.progress, turn, self.recipient.interval);
        }
        if self.marker_allowed(turn.gate) && self.marker_due.is_none() {
            let running = u64::from(!self.progress.queue.is_between_passes());
            self.marker_due = Some(self.progress.queue.passes + running + 1);
        }
        while turn.out.has_room() {
            if self.page.is_some() {
                // Withdrawals that were gathered before it concern other destinations.
                self.page.take_if(|page| page.send(turn.out));
            } else if !self.progress.queue.slots.is_empty() {
                let before = turn.out.bytes.len();
                if self.takes_routes_whole() {
                    best_path::send(&mut self.progress, turn);
                } else {
                    each_path::send(&mut self.progress, turn);
                }
                self.sent_in_pass |= turn.out.bytes.len() > before || !turn.withdrawals.is_empty();
            } else if !self.advance(turn, pages) {
                break;
            }
        }
        turn.write_withdrawals(self.rules());
    }

    /// Fills the queue, or goes from one pass to the next. Returns `false` with nothing to do.
    fn advance(&mut self, turn: &mut Turn<'_, '_>, pages: &mut Pages) -> bool {
        let queue = &mut self.progress.queue;
        if !queue.is_between_passes() {
            let batch = queue.next_batch(&mut turn.table);
            if !queue.is_between_passes() {
                self.take_batch(turn, pages, &batch);
                return true;
            }
            pages.drop_unwanted(turn.table.view());
            self.progress.held.prune_fallbacks(turn.table.reader());
            if core::mem::take(&mut self.sent_in_pass) {
                self.not_before = turn.now + self.recipient.interval;
            }
        }
        let clean = turn.table.reader().is_up_to_date();
        if !turn.table.reader().is_rechecking_any() {
            self.progress.previous = None;
        }
        if self.marker_due.is_some_and(|due| clean || self.progress.queue.passes >= due) {
            self.send_marker(turn);
        }
        let starts = !clean && turn.now >= self.not_before;
        if starts {
            self.progress.queue.start_pass(&mut turn.table);
        }
        starts
    }

    /// Queues a batch, less what a shared page covers and what is plainly not for the peer.
    fn take_batch(&mut self, turn: &mut Turn<'_, '_>, pages: &mut Pages, batch: &Batch) {
        turn.out.spend(1 + batch.count / 4);
        let Progress { group, queue, held_back, .. } = &mut self.progress;
        let best_only = !group.rules().sends_other_paths();
        let is_unfiltered = self.constraint.is_none() && held_back.is_empty();
        if best_only && is_unfiltered && !turn.table.reader().is_rechecking_any() {
            self.page = pages.take(group, turn, batch);
            self.sent_in_pass |= self.page.is_some();
        }
        let (owner, to_mesh) = (turn.receiver.owner, group.rules().kind == PeerKind::Internal);
        let falls_back = group.rules().falls_back();
        queue.fill(&mut turn.table, batch, |table, slot, best| {
            best_only
                && best.is_none_or(|path| {
                    path.owner() == owner && !falls_back || to_mesh && table.is_from_mesh(&path)
                })
                && !held_back.contains(slot)
        });
    }

    /// Whether the destinations that have one best route fare alike, class by class.
    fn takes_routes_whole(&self) -> bool {
        let rules = self.rules();
        !rules.sends_other_paths()
            && rules.classes.has_classes()
            && self.progress.previous.is_none()
    }

    fn marker_allowed(&self, gate: Gate) -> bool {
        self.marker.is_some() && (gate == Gate::RoutesAndEndOfRib || self.marker_due.is_some())
    }

    fn send_marker(&mut self, turn: &mut Turn<'_, '_>) {
        turn.write_withdrawals(self.rules());
        match self.marker.take() {
            Some(Marker::EndOfRib) => encode_end_of_rib(self.family(), turn.out.bytes),
            Some(Marker::EndOfRefresh) => {
                RouteRefresh::new(self.family(), RefreshSubtype::End).encode(turn.out.bytes)
            }
            None => {}
        }
        self.marker_due = None;
    }

    fn start_resend(&mut self, turn: &mut Turn<'_, '_>) {
        let Some(resend) = self.resend.take() else { return };
        // RFC 7313 §4: no Begin marker goes before End-of-RIB.
        if resend == Resend::Enhanced && self.marker != Some(Marker::EndOfRib) {
            RouteRefresh::new(self.family(), RefreshSubtype::Begin).encode(turn.out.bytes);
            (self.marker, self.marker_due) = (Some(Marker::EndOfRefresh), None);
        }
        turn.table.mark_all();
        self.progress.held.forget_content();
        if let Some(route) = &mut self.default_route {
            route.resend();
        }
    }
}
