//! A reader's place in a table: which destinations it must look at, and which it holds.
//!
//! Peers, feeds and copiers all pull. A change only sets a bit, so a thousand flaps cost a slow
//! reader nothing more than one.

use super::Slot;
use crate::bitmap::{Bitmap, words_below};

/// The changes that a reader is told of.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Interest {
    BestPath,
    AnyPath,
}

pub(crate) struct Reader {
    pub(super) interest: Interest,
    /// The index of the peer to wake when there is news.
    pub(super) peer: Option<usize>,
    /// Destinations to look at.
    pub(crate) dirty: Bitmap,
    /// Those of `dirty` whose paths have not changed: only the reader's own rules have.
    pub(crate) unchanged: Bitmap,
    /// Destinations that the reader holds. Their slots outlive their paths until it lets go.
    pub(crate) sent: Bitmap,
}

impl Reader {
    pub(crate) fn new(interest: Interest, peer: Option<usize>) -> Self {
        let empty = Bitmap::default;
        Self { interest, peer, dirty: empty(), unchanged: empty(), sent: empty() }
    }

    /// Marks the first `len` slots as changed.
    pub(crate) fn mark_all(&mut self, len: u32) {
        self.unchanged = Bitmap::default();
        // From the top, so that the bitmap grows once.
        for (index, word) in words_below(len).rev() {
            self.dirty.insert_word(index, word);
        }
    }

    /// Asks for the first `len` slots to be looked at, though they have not changed.
    pub(crate) fn recheck_all(&mut self, len: u32) {
        for (index, word) in words_below(len).rev() {
            self.unchanged.insert_word(index, word & !self.dirty.word(index));
            self.dirty.insert_word(index, word);
        }
    }

    pub(crate) fn recheck(&mut self, slot: Slot) {
        if self.dirty.insert(slot) {
            self.unchanged.insert(slot);
        }
    }

    /// Notes that a slot has been dealt with.
    #[inline]
    pub(crate) fn clean(&mut self, slot: Slot) {
        self.dirty.remove(slot);
        self.unchanged.remove(slot);
    }

    pub(super) fn mark_word(&mut self, index: u32, word: u64) {
        self.dirty.insert_word(index, word);
        self.unchanged.remove_word(index, word);
    }
}
