//! The labels of the range that are not bound: never used, or resting after their last use.

use alloc::collections::{BTreeMap, BTreeSet, VecDeque};
use core::ops::{Bound, RangeInclusive};
use core::time::Duration;

use bgp_fsm::Time;
use bgp_wire::Label;

/// The least time that a withdrawal is given to reach the peers and their data planes.
pub(super) const LEAST_REST: Duration = Duration::from_secs(30);

/// Sessions that end within this time count as one, which bounds the list of them.
const HOLD_GRAIN: Duration = Duration::from_secs(10);

pub(super) struct Pool {
    range: RangeInclusive<u32>,
    /// The labels from here up have not been handed out since the range was set.
    fresh: u32,
    /// Each with the time from which it can be used again.
    resting: BTreeMap<Label, Time>,
    /// The same, the earliest first.
    by_time: BTreeSet<(Time, Label)>,
    rest: Duration,
    /// From when and until when a peer that has lost its session may hold routes that we can no longer
    /// withdraw, in the order of both times. A label whose rest had not ended by the first waits for
    /// the second. They can be a million, so their own times are left alone.
    holds: VecDeque<(Time, Time)>,
}

impl Pool {
    pub(super) fn new(range: RangeInclusive<u32>) -> Self {
        Self {
            fresh: *range.start(),
            range,
            resting: BTreeMap::new(),
            by_time: BTreeSet::new(),
            rest: LEAST_REST,
            holds: VecDeque::new(),
        }
    }

    pub(super) fn range(&self) -> &RangeInclusive<u32> {
        &self.range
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
            if !self.resting.contains_key(&label) && !in_use(label) {
                return Some(label);
            }
        }
        while let Some(&(_, label)) = self.by_time.first().filter(|it| self.end_of(it.0) <= now) {
            self.take_out(label);
            if self.covers(label) && !in_use(label) {
                return Some(label);
            }
        }
        None
    }

    /// Ends a label's rest, because it is in use again.
    pub(super) fn take_out(&mut self, label: Label) {
        if let Some(from) = self.resting.remove(&label) {
            self.by_time.remove(&(from, label));
        }
    }

    /// Takes a label back, once the last withdrawal of its route has been written.
    pub(super) fn give_back(&mut self, now: Time, label: Label) {
        self.rest_until(label, now + self.rest);
    }

    /// Keeps a label from being taken before this time.
    pub(super) fn rest_until(&mut self, label: Label, until: Time) {
        let until = self.resting.get(&label).map_or(until, |&from| from.max(until));
        self.take_out(label);
        self.resting.insert(label, until);
        self.by_time.insert((until, label));
    }

    /// When the next one has rested.
    pub(super) fn next_return(&self) -> Option<Time> {
        self.by_time.first().map(|&(from, _)| self.end_of(from))
    }

    /// The labels that have yet to finish their rest, with its end, the earliest first.
    pub(super) fn still_resting(&self, now: Time) -> impl Iterator<Item = (Time, Label)> {
        let last = Label::new(Label::MAX).expect("it is a label");
        let since = self.holds.iter().find(|(_, until)| *until > now).map_or(now, |hold| hold.0);
        let all = self.by_time.range((Bound::Excluded((since, last)), Bound::Unbounded));
        all.map(|&(from, label)| (self.end_of(from), label))
    }

    /// Lets labels rest for at least a session's hold time. Only then do we know that its peer was
    /// still there to hear the withdrawal.
    pub(super) fn note_hold_time(&mut self, hold_time: Duration) {
        self.rest = self.rest.max(hold_time);
    }

    /// Notes that a peer may hold routes until then, and may have missed the latest withdrawals.
    pub(super) fn hold_until(&mut self, now: Time, until: Time) {
        self.holds.retain(|&(_, end)| end > now);
        match self.holds.back_mut() {
            Some((_, end)) if until <= *end => {}
            Some((since, end)) if now < *since + HOLD_GRAIN => *end = until,
            _ => self.holds.push_back((now, until)),
        }
    }

    /// When a rest that was to end at `from` really does.
    fn end_of(&self, from: Time) -> Time {
        let earlier = self.holds.partition_point(|&(since, _)| since < from);
        earlier.checked_sub(1).map_or(from, |last| from.max(self.holds[last].1))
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

        // A second peer is lost after the label's rest, so it has heard of the withdrawal.
        pool.give_back(at(100), Label::new(16).unwrap());
        pool.hold_until(at(110), at(200));
        pool.give_back(at(140), Label::new(18).unwrap());
        pool.hold_until(at(150), at(300));
        assert_eq!(Vec::from_iter(pool.still_resting(at(199)).map(|it| it.0)), [at(200), at(300)]);
        assert_eq!(
            [199, 200, 299, 300].map(|seconds| take(&mut pool, seconds)),
            [None, Some(16), None, Some(18)]
        );
    }
}
