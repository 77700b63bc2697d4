//! The labels that may be bound next, where the bindings are stored for a restart.
//!
//! A crash loses the bindings since the last write, and peers may go on using them. So each stored
//! state names some free labels as held, and only those are bound until the next is stored. The
//! run after a crash then knows every label that a peer can have, and routes need not wait for the
//! disk one by one.

use alloc::collections::VecDeque;
use core::time::Duration;

use bgp_fsm::Time;
use bgp_wire::Label;

use super::pool::Pool;
use crate::bitmap::Bitmap;

/// The reserve is this part of the range. Each crash keeps that many labels out of use for a while.
const SHARE: u32 = 16;
/// The least time between two states that only record changes.
const INTERVAL: Duration = Duration::from_secs(1);
/// A state is written whole, so the interval grows by itself for each so many bindings.
const BINDINGS_PER_INTERVAL: usize = 50_000;

#[derive(Default)]
pub(super) struct Reserve {
    /// Each label with the serial number of the first state that names it, the oldest first.
    labels: VecDeque<(Label, u64)>,
    members: Bitmap,
    /// The serial numbers of the last state that was given out, and of the last that is stored.
    given: u64,
    stored: u64,
    next: NextState,
    /// The end of the interval since the last state.
    not_before: Time,
}

#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
enum NextState {
    #[default]
    NotNeeded,
    AfterInterval,
    Due,
}

impl Reserve {
    /// The next label that a stored state names.
    pub(super) fn take(&mut self) -> Option<Label> {
        let (label, _) = self.labels.pop_front_if(|(_, serial)| *serial <= self.stored)?;
        self.members.remove(label.value());
        Some(label)
    }

    /// Fills it again once half is used, so that the disk has time while the other half lasts.
    pub(super) fn fill(&mut self, now: Time, pool: &mut Pool, in_use: impl Fn(Label) -> bool) {
        let (range, before) = (pool.range(), self.labels.len());
        let size = (range.end() - range.start() + 1).div_ceil(SHARE) as usize;
        while before <= size / 2
            && self.labels.len() < size
            && let Some(label) =
                pool.take(now, |label| self.members.contains(label.value()) || in_use(label))
        {
            self.labels.push_back((label, self.given + 1));
            self.members.insert(label.value());
        }
        match self.labels.len() - before {
            0 => {}
            // Labels that come back one at a time must not cause a write each.
            added if added < size / 2 => self.note_change(),
            _ => self.hurry(),
        }
        if self.deadline().is_some_and(|due| due <= now) {
            self.hurry();
        }
    }

    /// Gives up one label, which has found another use.
    pub(super) fn remove(&mut self, label: Label) {
        if self.members.remove(label.value()) {
            self.labels.retain(|&(other, _)| other != label);
        }
    }

    /// Gives up every label. None of them was bound, so they need no rest.
    pub(super) fn release(&mut self, pool: &mut Pool) {
        for (label, _) in self.labels.drain(..) {
            pool.rest_until(label, Time::ZERO);
        }
        self.members = Bitmap::default();
    }

    pub(super) fn members(&self) -> impl Iterator<Item = u32> {
        self.members.iter()
    }

    pub(super) fn is_empty(&self) -> bool {
        self.labels.is_empty()
    }

    pub(super) fn note_change(&mut self) {
        self.next = self.next.max(NextState::AfterInterval);
    }

    /// Has the next state given out at once.
    pub(super) fn hurry(&mut self) {
        self.next = NextState::Due;
    }

    pub(super) fn is_due(&self) -> bool {
        self.next == NextState::Due
    }

    pub(super) fn deadline(&self) -> Option<Time> {
        (self.next == NextState::AfterInterval).then_some(self.not_before)
    }

    /// Notes that a state with so many bindings is given out, and returns its serial number.
    pub(super) fn give_state(&mut self, now: Time, bindings: usize) -> u64 {
        self.not_before = now + INTERVAL * (1 + bindings / BINDINGS_PER_INTERVAL) as u32;
        (self.next, self.given) = (NextState::NotNeeded, self.given + 1);
        self.given
    }

    /// Returns `false` if no state had this serial number.
    pub(super) fn note_stored(&mut self, serial: u64) -> bool {
        let is_known = (1..=self.given).contains(&serial);
        if is_known {
            self.stored = self.stored.max(serial);
        }
        is_known
    }

    /// Whether [`take`](Self::take) has a label to give.
    pub(super) fn is_ready(&self) -> bool {
        self.labels.front().is_some_and(|&(_, serial)| serial <= self.stored)
    }
}
