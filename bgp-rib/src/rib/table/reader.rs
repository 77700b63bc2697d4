//! A reader's place in a table: which destinations it must look at, and which it holds.
//!
//! Peers, feeds and copiers all pull. A change only sets a bit, so a thousand flaps cost a slow
//! reader nothing more than one.

use super::Slot;
use crate::bitmap::{Bitmap, words_below};
use crate::peer_id::PeerId;
use crate::rpki::Reading;

/// The changes that a reader is told of.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Interest {
    BestPath,
    /// As `BestPath`, and any path of the destinations that the reader watches.
    BestPathAndWatched,
    AnyPath,
    /// As `AnyPath`, and in a VRF also the labels of the VPN routes that were imported.
    Forwarding,
    /// No change of any path, but only that a slot is freed.
    Freeing,
}

/// One reader of one table. A *word* here is the 64 slots from `64 * index`, one bit each.
pub(crate) struct Reader {
    pub(super) interest: Interest,
    pub(super) reading: Reading,
    /// The peer to wake when there is news.
    pub(super) peer: Option<PeerId>,
    /// The destinations that it must look at.
    dirty: Bitmap,
    /// Those of `dirty` whose paths have not changed: only the reader's own rules have.
    unchanged: Bitmap,
    /// The destinations that it holds. Their slots outlive their paths until it lets go.
    held: Bitmap,
    /// The destinations of which it cannot use the best path. Cleaning a slot ends that.
    watched: Bitmap,
}

impl Interest {
    pub(super) fn is_any_path(self) -> bool {
        matches!(self, Self::BestPathAndWatched | Self::AnyPath | Self::Forwarding)
    }
}

impl Reader {
    pub(super) fn new(interest: Interest, peer: Option<PeerId>) -> Self {
        let (reading, dirty, unchanged, held, watched) = Default::default();
        Self { interest, reading, peer, dirty, unchanged, held, watched }
    }

    /// How many destinations it must look at.
    #[inline]
    pub(crate) fn dirty_count(&self) -> u32 {
        self.dirty.len()
    }

    #[inline]
    pub(crate) fn is_up_to_date(&self) -> bool {
        self.dirty.is_empty()
    }

    #[inline]
    pub(crate) fn is_dirty(&self, slot: Slot) -> bool {
        self.dirty.contains(slot)
    }

    /// The first dirty slot at or after this one, going round at the table's end.
    pub(crate) fn next_dirty(&self, from: Slot) -> Option<Slot> {
        self.dirty.next(from).or_else(|| self.dirty.next(0))
    }

    #[inline]
    pub(crate) fn dirty_word(&self, index: u32) -> u64 {
        self.dirty.word(index)
    }

    /// The index of the first word with a dirty slot, at or after this one.
    pub(crate) fn next_dirty_word(&self, index: u32) -> Option<u32> {
        self.dirty.next_word(index)
    }

    /// Whether a slot is dirty only because the reader's own rules have changed.
    #[inline]
    pub(crate) fn is_rechecking(&self, slot: Slot) -> bool {
        self.unchanged.contains(slot)
    }

    #[inline]
    pub(crate) fn is_rechecking_any(&self) -> bool {
        !self.unchanged.is_empty()
    }

    #[inline]
    pub(crate) fn holds(&self, slot: Slot) -> bool {
        self.held.contains(slot)
    }

    #[inline]
    pub(crate) fn held_word(&self, index: u32) -> u64 {
        self.held.word(index)
    }

    pub(crate) fn held_count(&self) -> u32 {
        self.held.len()
    }

    #[inline]
    pub(crate) fn watches(&self, slot: Slot) -> bool {
        self.watched.contains(slot)
    }

    pub(crate) fn watched_count(&self) -> u32 {
        self.watched.len()
    }

    pub(in crate::rib) fn watch(&mut self, slot: Slot) {
        self.watched.insert(slot);
    }

    /// Marks those of these slots that it watches as changed.
    pub(super) fn mark_watched(&mut self, index: u32, word: u64) {
        let word = word & self.watched.word(index);
        if word != 0 {
            self.mark_word(index, word);
        }
    }

    /// Notes that a slot has been dealt with.
    #[inline]
    pub(in crate::rib) fn clean(&mut self, slot: Slot) {
        self.dirty.remove(slot);
        self.watched.remove(slot);
        self.unchanged.remove(slot);
    }

    pub(in crate::rib) fn clean_word(&mut self, index: u32, word: u64) {
        self.dirty.remove_word(index, word);
        self.watched.remove_word(index, word);
        self.unchanged.remove_word(index, word);
    }

    #[inline]
    pub(in crate::rib) fn hold_word(&mut self, index: u32, word: u64) {
        self.held.insert_word(index, word);
    }

    #[inline]
    pub(in crate::rib) fn hold(&mut self, slot: Slot) {
        self.held.insert(slot);
    }

    /// Returns whether it held the slot.
    pub(super) fn let_go(&mut self, slot: Slot) -> bool {
        self.held.remove(slot)
    }

    /// Marks one slot as changed.
    pub(in crate::rib) fn mark(&mut self, slot: Slot) {
        self.dirty.insert(slot);
        self.unchanged.remove(slot);
    }

    pub(super) fn mark_word(&mut self, index: u32, word: u64) {
        self.dirty.insert_word(index, word);
        self.unchanged.remove_word(index, word);
    }

    /// Marks the first `len` slots as changed.
    pub(super) fn mark_all(&mut self, len: u32) {
        self.unchanged = Bitmap::default();
        // From the top, so that the bitmap grows once.
        for (index, word) in words_below(len).rev() {
            self.dirty.insert_word(index, word);
        }
    }

    pub(super) fn recheck(&mut self, slot: Slot) {
        if self.dirty.insert(slot) {
            self.unchanged.insert(slot);
        }
    }

    /// Asks for the first `len` slots to be looked at, though they have not changed.
    pub(super) fn recheck_all(&mut self, len: u32) {
        for (index, word) in words_below(len).rev() {
            self.unchanged.insert_word(index, word & !self.dirty.word(index));
            self.dirty.insert_word(index, word);
        }
    }
}
