//! Following a table from outside. Each follower has a reader of its own, and can move no other.

use bgp_wire::RtMembership;

use super::store::Store;
use super::table::{Interest, OrderCursor, Path, Reader, Slot, Table};
use super::view::{Route, View};
use super::{Rib, TableId};
use crate::bitmap::Bitmap;
use crate::peer_id::PeerId;
use crate::rpki::Reading;

/// The handle of one reader. It must be given back with [`Rib::close_reader`].
pub(crate) struct ReaderId {
    table: TableId,
    index: usize,
}

/// A table as one reader works through it.
pub(crate) struct Cursor<'a> {
    table: &'a mut Table,
    store: &'a Store,
    meshed: &'a Bitmap,
    reader: usize,
}

impl ReaderId {
    pub(crate) fn table(&self) -> TableId {
        self.table
    }
}

impl Rib {
    /// Adds a reader that is up to date. [`publish`](Self::publish) names `peer` when it no longer is.
    pub(crate) fn open_reader(
        &mut self,
        table: TableId,
        interest: Interest,
        peer: Option<PeerId>,
    ) -> ReaderId {
        ReaderId { table, index: self.tables[table].add_reader(interest, peer) }
    }

    /// Changes what a reader hears of from now on.
    pub(crate) fn set_interest(&mut self, id: &ReaderId, interest: Interest) {
        self.tables[id.table].set_interest(id.index, interest);
    }

    /// Says which changes of validation state a reader must hear of. A new one hears of none.
    pub(crate) fn set_reading(&mut self, id: &ReaderId, reading: Reading) {
        self.tables[id.table].set_reading(id.index, reading);
    }

    pub(crate) fn close_reader(&mut self, id: ReaderId) {
        self.table_mut(id.table).remove_reader(id.index);
    }

    #[inline]
    pub(crate) fn reader(&self, id: &ReaderId) -> &Reader {
        self.tables[id.table].reader(id.index)
    }

    /// Has every reader treat a destination as changed, though its paths are the same.
    pub(crate) fn mark_changed(&mut self, table: TableId, slot: Slot) {
        self.table_mut(table).touch(slot);
    }

    /// Has a reader treat every destination as changed.
    pub(crate) fn mark_all(&mut self, id: &ReaderId) {
        self.tables[id.table].mark_all(id.index);
    }

    /// Has a reader look again at every destination, because its own rules have changed.
    pub(crate) fn recheck_all(&mut self, id: &ReaderId) {
        self.tables[id.table].recheck_all(id.index);
    }

    /// The same for the destinations with a route target that a membership matches.
    pub(crate) fn recheck_matching(&mut self, id: &ReaderId, membership: &RtMembership) {
        self.tables[id.table].recheck_matching(id.index, membership);
    }

    /// Slots that the reader lets go of are freed after the next [`publish`](Self::publish).
    pub(crate) fn cursor(&mut self, id: &ReaderId) -> Cursor<'_> {
        self.cursor_and_filters(id).0
    }

    /// A cursor, and beside it the peers' memberships.
    pub(crate) fn cursor_and_filters(&mut self, id: &ReaderId) -> (Cursor<'_>, &super::Filters) {
        self.touch(id.table);
        let (store, meshed, table) = (&self.store, &self.meshed, &mut self.tables[id.table]);
        (Cursor { table, store, meshed, reader: id.index }, &self.filters)
    }
}

impl<'a> Cursor<'a> {
    #[inline]
    pub(crate) fn view(&self) -> View<'_> {
        View::new(self.table, self.store)
    }

    /// As [`View::route`], but the cursor can move while the route is in use.
    #[inline]
    pub(crate) fn route(&self, path: &Path) -> Route<'a> {
        Route::new(self.store, path)
    }

    #[inline]
    pub(crate) fn reader(&self) -> &Reader {
        self.table.reader(self.reader)
    }

    /// Whether a path came from an internal peer that is no reflector's client.
    #[inline]
    pub(crate) fn is_from_mesh(&self, path: &Path) -> bool {
        self.meshed.contains(path.owner().0.into())
    }

    /// Notes that a destination has been dealt with.
    #[inline]
    pub(crate) fn clean(&mut self, slot: Slot) {
        self.table.reader_mut(self.reader).clean(slot);
    }

    /// Asks to hear of every path of a destination, until that is next cleaned.
    pub(crate) fn watch(&mut self, slot: Slot) {
        self.table.reader_mut(self.reader).watch(slot);
    }

    /// Keeps a destination's slot from being used for another, even after its last path has gone.
    #[inline]
    pub(crate) fn hold(&mut self, slot: Slot) {
        self.table.reader_mut(self.reader).hold(slot);
    }

    #[inline]
    pub(crate) fn let_go(&mut self, slot: Slot) {
        self.table.let_go(self.reader, slot);
    }

    /// Cleans these of the 64 slots from `64 * index`.
    pub(crate) fn clean_word(&mut self, index: u32, word: u64) {
        self.table.reader_mut(self.reader).clean_word(index, word);
    }

    /// Holds these of the 64 slots from `64 * index`.
    pub(crate) fn hold_word(&mut self, index: u32, word: u64) {
        self.table.reader_mut(self.reader).hold_word(index, word);
    }

    /// Has a destination count as changed.
    pub(crate) fn mark(&mut self, slot: Slot) {
        self.table.reader_mut(self.reader).mark(slot);
    }

    pub(crate) fn mark_all(&mut self) {
        self.table.mark_all(self.reader);
    }

    /// Selects again for a dirty destination whose best path is dead and not yet swept. If it
    /// waited for the sweep, End-of-RIB could go before it, and the peer would drop a route that
    /// has a path.
    pub(crate) fn overtake_sweep(&mut self, slot: Slot) {
        self.table.reconsider(self.store, slot);
        self.table.reader_mut(self.reader).mark(slot);
    }

    /// Selects again for a destination, where a walk that is under way may have yet to.
    pub(crate) fn overtake_walks(&mut self, slot: Slot) {
        if !self.table.paths(slot).is_empty() {
            self.table.reconsider_early(self.store, slot);
        }
    }

    /// Starts a walk in the order of the best paths' sets, unless the slots nearly have that order.
    pub(crate) fn start_order(&mut self) -> Option<OrderCursor> {
        self.table.start_order()
    }

    /// The next slots of such a walk. There are none at its end.
    pub(crate) fn next_in_order(&self, order: &mut OrderCursor, most: usize) -> &[Slot] {
        self.table.next_in_order(order, most)
    }

    pub(crate) fn end_order(&mut self, order: OrderCursor) {
        self.table.end_order(order);
    }
}
