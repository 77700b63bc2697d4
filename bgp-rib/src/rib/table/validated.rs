//! The readers of a table whose results depend on the validation states of its routes.

use super::{Interest, Slot, Table};
use crate::peer_id::PeerSet;
use crate::rpki::{Moves, Reading};

impl Table {
    /// How any of its readers depends on the states. A reader that has gone may still count.
    pub(crate) fn reading(&self) -> Reading {
        self.reading
    }

    pub(crate) fn set_reading(&mut self, reader: usize, reading: Reading) {
        self.readers[reader].reading = reading;
        self.reading = self.reading | reading;
    }

    /// Tells the readers that depend on it that the states of a destination's paths have changed.
    /// Names the peers that had nothing to do before, and returns the number of readers.
    pub(crate) fn tell_of_moves(
        &mut self,
        slot: Slot,
        of_best: Moves,
        of_any: Moves,
        woken: &mut PeerSet,
    ) -> usize {
        for (_, reader) in &mut self.readers {
            let seen = reader.reading.seen(match reader.interest {
                Interest::BestPath => of_best,
                Interest::BestPathAndWatched if !reader.watches(slot) => of_best,
                _ => of_any,
            });
            let was_idle = reader.is_up_to_date();
            if reader.reading.content.meets(seen) {
                reader.mark(slot);
            } else if reader.reading.verdict.meets(seen) {
                reader.recheck(slot);
            }
            woken.extend(reader.peer.filter(|_| was_idle && !reader.is_up_to_date()));
        }
        self.readers.len()
    }
}
