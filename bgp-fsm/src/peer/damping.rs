//! What outlives a connection: when to try again, the last error and the counters.
//!
//! Groups form and split as the neighbour answers, so all this is kept per family. The families
//! of one session are written together, and so agree.

use alloc::boxed::Box;
use alloc::vec::Vec;
use core::time::Duration;

use bgp_wire::{Family, FamilySet, Notification};

use crate::{CloseReason, Counters, Rng, Time};

/// The wait before the first attempt after a session that ended without a fault.
const SOON: Duration = Duration::from_secs(1);
/// Back-off doubles up to this, or to `connect_retry` if that is longer.
const MAX_BACKOFF: Duration = Duration::from_secs(120);
/// A session that lasted this long was not flapping.
const STABLE: Duration = Duration::from_secs(60);

/// When to dial again. Only `HoldDown` also keeps the neighbour from dialling us.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Retry {
    /// At once: we ended it ourselves, and not for a fault.
    Now,
    /// At once the first time, then with back-off, so that two speakers never chase each other.
    NowOnce,
    /// In a second.
    Soon,
    /// In a second the first time, then with back-off.
    SoonOnce,
    /// In a second the first time, then after `connect_retry`.
    AfterCollision,
    /// After `connect_retry`: the ConnectRetryTimer.
    Steady,
    /// After `connect_retry`, doubling: the IdleHoldTimer.
    BackOff,
    /// After this time, or else as `BackOff`.
    HoldDown(Option<Duration>),
}

#[derive(Debug)]
pub(super) struct Records(Vec<Record>);

#[derive(Debug)]
pub(super) struct Record {
    family: Family,
    retry_at: Time,
    held_until: Time,
    /// What it was last held down for, until that is forgiven.
    held_for: Option<Box<Notification>>,
    /// Attempts that failed since the last session.
    failures: u32,
    /// Sessions in a row that did not last.
    flaps: u32,
    /// `last_error` only says that a connection could not be made.
    error_is_minor: bool,
    pub(super) last_error: Option<CloseReason>,
    pub(super) since: Time,
    pub(super) counters: Counters,
}

/// One connection's end, as its families' records see it.
pub(super) struct Attempt {
    pub(super) now: Time,
    pub(super) established_at: Option<Time>,
    pub(super) connect_retry: Duration,
}

impl Retry {
    pub(super) fn after(reason: &CloseReason, established: bool) -> Self {
        let Some(notification) = reason.notification() else {
            return if established { Self::SoonOnce } else { Self::Steady };
        };
        let inner = notification.inner();
        let notification = inner.as_ref().unwrap_or(notification);
        match (notification.code, notification.subcode) {
            // We had dropped the other connection for this one, and the neighbour has done the reverse.
            (Notification::CEASE, 7) if established => Self::NowOnce,
            (Notification::CEASE, 7) => Self::AfterCollision,
            (Notification::CEASE, 4 | 6) if established => Self::Soon,
            (Notification::CEASE, 4 | 6) | (Notification::HOLD_TIMER_EXPIRED, _) => Self::SoonOnce,
            _ if reason.is_routine() => Self::Steady,
            // Among these are the Cease subcodes for which RFC 4486 §4 asks for damping.
            _ => Self::BackOff,
        }
    }
}

impl Records {
    pub(super) fn new(families: &FamilySet) -> Self {
        Self(families.iter().map(|family| Record::new(family, Time::ZERO)).collect())
    }

    pub(super) fn start(&mut self, now: Time) {
        for record in &mut self.0 {
            record.forgive();
            record.since = now;
        }
    }

    pub(super) fn set_families(&mut self, now: Time, families: &FamilySet) {
        self.0.retain(|record| families.contains(record.family));
        let added = families.difference(&self.select(|_| true));
        self.0.extend(added.iter().map(|family| Record::new(family, now)));
    }

    /// The record that speaks for a session of `families`.
    pub(super) fn first(&self, families: &FamilySet) -> Option<&Record> {
        self.0.iter().find(|record| families.contains(record.family))
    }

    /// The families that were held down at the last call to `release`.
    pub(super) fn held(&self) -> FamilySet {
        self.select(|record| record.held_until != Time::ZERO)
    }

    pub(super) fn note_hold_down(&mut self, families: &FamilySet, cause: &Notification) {
        self.each(families).for_each(|record| record.held_for = Some(Box::new(cause.clone())));
    }

    /// Why one of these families is held down.
    pub(super) fn held_for(&self, now: Time, families: &FamilySet) -> Option<&Notification> {
        let is_held = |it: &&Record| families.contains(it.family) && it.held_until > now;
        self.0.iter().find(is_held)?.held_for.as_deref()
    }

    /// Forgives the families that were last held down for a cause that `which` chooses.
    pub(super) fn pardon(&mut self, which: impl Fn(&Notification) -> bool) {
        let chosen = self.0.iter_mut().filter(|it| it.held_for.as_deref().is_some_and(&which));
        chosen.for_each(Record::forgive);
    }

    pub(super) fn next_release(&self) -> Option<Time> {
        self.0.iter().map(|record| record.held_until).filter(|&until| until != Time::ZERO).min()
    }

    pub(super) fn release(&mut self, now: Time) {
        for record in self.0.iter_mut().filter(|record| record.held_until <= now) {
            record.held_until = Time::ZERO;
        }
    }

    pub(super) fn ever_established(&self) -> FamilySet {
        self.select(|record| record.counters.established > 0)
    }

    /// A group is dialled whole as soon as one of its families is due and none is held down.
    pub(super) fn next_attempt(&self, group: &FamilySet) -> Time {
        let records = self.0.iter().filter(|record| group.contains(record.family));
        let due = records.clone().map(|record| record.retry_at).min();
        due.max(records.map(|record| record.held_until).max()).unwrap_or_default()
    }

    pub(super) fn forgive(&mut self, families: &FamilySet) {
        self.each(families).for_each(Record::forgive);
    }

    /// Forgives the families that are not held down.
    pub(super) fn hurry(&mut self) {
        self.0
            .iter_mut()
            .filter(|record| record.held_until == Time::ZERO)
            .for_each(Record::forgive);
    }

    pub(super) fn note_established(&mut self, now: Time, families: &FamilySet) {
        for record in self.each(families) {
            record.failures = 0;
            record.since = now;
            record.last_error.take_if(|_| record.error_is_minor);
        }
    }

    pub(super) fn count(&mut self, families: &FamilySet, counters: Counters) {
        self.each(families).for_each(|record| record.counters = record.counters.plus(counters));
    }

    pub(super) fn note_end(
        &mut self,
        families: &FamilySet,
        attempt: &Attempt,
        reason: &CloseReason,
    ) {
        let was_up = attempt.established_at.is_some();
        // "Connection refused" must not hide why the session ended.
        let is_minor = !was_up && reason.notification().is_none();
        for record in self.each(families) {
            if was_up {
                record.since = attempt.now;
            } else if reason.is_routine()
                || is_minor && record.last_error.is_some() && !record.error_is_minor
            {
                continue;
            }
            record.last_error = Some(reason.clone());
            record.error_is_minor = is_minor;
        }
    }

    pub(super) fn schedule(
        &mut self,
        families: &FamilySet,
        attempt: &Attempt,
        retry: Retry,
        rng: &mut Rng,
    ) {
        let Attempt { now, established_at, connect_retry } = *attempt;
        // One draw for all, so that the families of a session come due together.
        let draw = Rng::new(rng.next_u64());
        let soon = SOON.min(connect_retry);
        let backoff = |count: u32| {
            connect_retry.saturating_mul(1 << count.min(16)).min(MAX_BACKOFF.max(connect_retry))
        };
        for record in self.each(families) {
            if established_at.is_some_and(|at| now >= at + STABLE) {
                record.flaps = 0;
            }
            let count =
                if established_at.is_some() { &mut record.flaps } else { &mut record.failures };
            let (wait, new_count) = match (retry, *count) {
                (Retry::Now, count) => (Duration::ZERO, count),
                (Retry::Soon, count) => (soon, count),
                (Retry::NowOnce, 0) => (Duration::ZERO, 1),
                (Retry::SoonOnce | Retry::AfterCollision, 0) => (soon, 1),
                (Retry::Steady | Retry::AfterCollision, count) => (connect_retry, count),
                (Retry::NowOnce | Retry::SoonOnce, count) => {
                    (backoff(count - 1), count.saturating_add(1))
                }
                (Retry::BackOff | Retry::HoldDown(_), count) => {
                    (backoff(count), count.saturating_add(1))
                }
            };
            *count = new_count;
            record.retry_at = now + draw.clone().jitter(wait);
            if let Retry::HoldDown(time) = retry {
                record.retry_at = time.map_or(record.retry_at, |time| now + time);
                record.held_until = record.retry_at;
            }
        }
    }

    fn select(&self, wanted: impl Fn(&Record) -> bool) -> FamilySet {
        self.0.iter().filter(|record| wanted(record)).map(|record| record.family).collect()
    }

    fn each(&mut self, families: &FamilySet) -> impl Iterator<Item = &mut Record> {
        self.0.iter_mut().filter(|record| families.contains(record.family))
    }
}

impl Record {
    fn new(family: Family, since: Time) -> Self {
        Self {
            family,
            retry_at: Time::ZERO,
            held_until: Time::ZERO,
            held_for: None,
            failures: 0,
            flaps: 0,
            error_is_minor: false,
            last_error: None,
            since,
            counters: Counters::default(),
        }
    }

    fn forgive(&mut self) {
        (self.retry_at, self.held_until) = (Time::ZERO, Time::ZERO);
        (self.failures, self.flaps, self.held_for) = (0, 0, None);
    }
}
