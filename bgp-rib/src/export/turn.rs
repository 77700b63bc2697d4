//! What one call that encodes for one family of one peer has to work with.

use alloc::vec::Vec;

use bgp_fsm::Time;
use bgp_wire::{Label, MessageType, Nlri};
use bytes::BytesMut;

use super::cache::Cache;
use super::prepared::Prepared;
use super::receiver::Receiver;
use super::rules::ExportRules;
use super::writer;
use crate::labels::Labels;
use crate::rib::{Cursor, Entry, Slot, TableId, View, pack_label};

/// The most destinations that one call looks at, so that it stays short when none is sent.
const WORK: usize = 65_536;

/// What the speaker lets out for now.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Gate {
    Closed,
    Routes,
    RoutesAndEndOfRib,
}

/// The bytes for one connection, with the limits that its families share.
pub(crate) struct Output<'a> {
    pub(super) bytes: &'a mut BytesMut,
    /// The length of `bytes` before the first UPDATE.
    start: usize,
    /// The length of `bytes` at which to stop.
    pub(super) limit: usize,
    /// How many more destinations may be looked at.
    work: usize,
}

pub(super) struct Turn<'a, 'b> {
    pub(super) now: Time,
    pub(super) gate: Gate,
    pub(super) receiver: Receiver<'a>,
    pub(super) table: Cursor<'a>,
    pub(super) cache: &'a mut Cache,
    pub(super) labels: Binder<'a>,
    pub(super) out: &'a mut Output<'b>,
    /// The routes that turned out to fit no UPDATE.
    pub(super) too_large: Vec<Nlri>,
    /// The withdrawals that have been gathered, and are not yet in `out`.
    pub(super) withdrawals: Vec<Entry>,
}

/// Our labels for the destinations of one table, in the form in which entries hold them.
pub(super) struct Binder<'a> {
    pub(super) now: Time,
    pub(super) table: TableId,
    pub(super) labels: &'a mut Labels,
}

impl Binder<'_> {
    /// `None` if no label is free.
    pub(super) fn bind(
        &mut self,
        route: &Prepared,
        table: View<'_>,
        slot: Slot,
    ) -> Option<[u8; 3]> {
        if route.has_null_label {
            return self.get(route, slot);
        }
        self.labels.bind(self.now, (self.table, table), slot).map(pack_label)
    }

    pub(super) fn get(&self, route: &Prepared, slot: Slot) -> Option<[u8; 3]> {
        let null = route.has_null_label.then_some(Label::IMPLICIT_NULL);
        null.or_else(|| self.labels.get(self.table, slot)).map(pack_label)
    }
}

impl<'a> Output<'a> {
    /// Appends to `bytes` until it is about `limit` octets long.
    pub(crate) fn new(bytes: &'a mut BytesMut, limit: usize) -> Self {
        Self { start: bytes.len(), bytes, limit, work: WORK }
    }

    /// Whether both bytes and work are left.
    #[inline]
    pub(crate) fn has_room(&self) -> bool {
        self.has_room_after(0)
    }

    /// The number of UPDATEs that were added, or `None` if no message was.
    pub(crate) fn updates(&self) -> Option<u64> {
        let added = Some(&self.bytes[self.start..]).filter(|added| !added.is_empty())?;
        let updates =
            writer::messages(added).filter(|&(kind, _)| kind == MessageType::Update as u8);
        Some(updates.count() as u64)
    }

    #[inline]
    pub(super) fn has_room_after(&self, pending: usize) -> bool {
        self.bytes.len() + pending < self.limit && self.work > 0
    }

    #[inline]
    pub(super) fn spend(&mut self, work: usize) {
        self.work = self.work.saturating_sub(work);
    }
}

impl Turn<'_, '_> {
    /// Queues the withdrawal of one path.
    pub(super) fn withdraw(&mut self, rules: &ExportRules, slot: Slot, id: u32) {
        self.withdrawals.push(Entry { slot, id, label: [0; 3] });
        if self.withdrawals.len() >= writer::WITHDRAWAL_BATCH {
            self.write_withdrawals(rules);
        }
    }

    pub(super) fn write_withdrawals(&mut self, rules: &ExportRules) {
        writer::withdraw(self.table.view(), rules, &mut self.withdrawals, self.out.bytes);
    }
}
