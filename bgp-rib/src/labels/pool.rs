//! The labels of the range that are not bound: never used, or resting after their last use.

use alloc::collections::{BTreeSet, VecDeque};
use core::ops::RangeInclusive;
use core::time::Duration;

use bgp_fsm::Time;
use bgp_wire::Label;

/// How long a withdrawal is given to reach the peers and their data planes.
const REST: Duration = Duration::from_secs(30);

pub(super) struct Pool {
    range: RangeInclusive<u32>,
    /// The labels from here up have not been handed out since the range was set.
    fresh: u32,
    /// Each with the time from which it can be used again, the earliest first.
    resting: VecDeque<(Label, Time)>,
    /// The same labels, so that none is taken for unused, and none rests twice.
    is_resting: BTreeSet<Label>,
    /// Until when a peer that has lost its session may hold routes that we can no longer withdraw.
    held_until: Time,
}

impl Pool {
    pub(super) fn new(range: RangeInclusive<u32>) -> Self {
        Self {
            fresh: *range.start(),
            range,
            resting: VecDeque::new(),
            is_resting: BTreeSet::new(),
            held_until: Time::ZERO,
        }
    }

    /// Starts again from the beginning of a range. [`take`](Self::take) is told which labels are in use.
    pub(super) fn set_range(&mut self, range: RangeInclusive<u32>) {
        (self.fresh, self.range) = (*range.start(), range);
    }

    pub(super) fn covers(&self, label: Label) -> bool {
        self.range.contains(&label.value())
    }

    /// A label that is not `in_use`. One that was never used comes first, so that each rests as long as
    /// the range allows.
    pub(super) fn take(&mut self, now: Time, in_use: impl Fn(Label) -> bool) -> Option<Label> {
        while let Some(label) = Label::new(self.fresh).filter(|&label| self.covers(label)) {
            self.fresh += 1;
            if !in_use(label) && !self.is_resting.contains(&label) {
                return Some(label);
            }
        }
        while let Some((label, _)) = self.resting.pop_front_if(|(_, from)| *from <= now) {
            self.is_resting.remove(&label);
            if self.covers(label) && !in_use(label) {
                return Some(label);
            }
        }
        None
    }

    /// Takes a label back, once the last withdrawal of its route has been written.
    pub(super) fn give_back(&mut self, now: Time, label: Label) {
        if !self.is_resting.insert(label) {
            self.resting.retain(|&(other, _)| other != label);
        }
        self.resting.push_back((label, self.held_until.max(now + REST)));
    }

    /// When the next one has rested.
    pub(super) fn next_return(&self) -> Option<Time> {
        self.resting.front().map(|&(_, from)| from)
    }

    /// Notes that a peer may hold routes until then, and may have missed the latest withdrawals.
    pub(super) fn hold_until(&mut self, now: Time, until: Time) {
        self.held_until = self.held_until.max(until);
        for (_, from) in self.resting.iter_mut().rev().take_while(|(_, from)| *from > now) {
            *from = until.max(*from);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::fixture::at;

    #[test]
    fn label_rests_until_no_peer_can_hold_it() {
        let mut pool = Pool::new(16..=18);
        let take = |pool: &mut Pool, seconds| {
            pool.take(at(seconds), |label| label.value() == 17).map(Label::value)
        };
        assert_eq!([0; 3].map(|seconds| take(&mut pool, seconds)), [Some(16), Some(18), None]);
        pool.give_back(at(0), Label::new(16).unwrap());
        pool.give_back(at(20), Label::new(18).unwrap());
        assert_eq!(take(&mut pool, 29), None);
        pool.hold_until(at(40), at(100));
        assert_eq!(
            [40, 99, 100].map(|seconds| take(&mut pool, seconds)),
            [Some(16), None, Some(18)]
        );
    }
}
