//! The timers of one connection (RFC 4271 §10, RFC 9687).

use core::time::Duration;

use super::Link;
use crate::{Rng, SessionConfig, Time};

/// RFC 4271 §4.4: never more than one KEEPALIVE a second.
const MIN_KEEPALIVE: Duration = Duration::from_secs(1);
/// RFC 9687 §6.
const MIN_DEFAULT_SEND_HOLD: Duration = Duration::from_secs(8 * 60);

#[derive(Debug, Default)]
pub(super) struct Timers {
    /// The ConnectRetryTimer, DelayOpenTimer or HoldTimer. One runs at a time, by the phase.
    pub(super) deadline: Option<Time>,
    keepalive_at: Option<Time>,
    send_hold_at: Option<Time>,
    hold_time: Option<Duration>,
    keepalive_time: Option<Duration>,
    send_hold_time: Option<Duration>,
}

#[derive(Clone, Copy, Debug)]
pub(crate) enum Expired {
    Deadline,
    SendHold,
    Keepalive,
}

impl Timers {
    pub(super) fn until(deadline: Time) -> Self {
        Self { deadline: Some(deadline), ..Self::default() }
    }

    pub(super) fn configure(&mut self, negotiated: Duration, config: &SessionConfig) {
        self.hold_time = Some(negotiated).filter(|time| !time.is_zero());
        self.keepalive_time = self.hold_time.map(|hold| match config.keepalive {
            // It was chosen for our own hold time, and may be too slow for a shorter one.
            Some(chosen) if hold < config.hold_time || chosen >= hold => chosen.min(hold / 3),
            Some(chosen) => chosen,
            None => hold / 3,
        });
        let send_hold =
            |hold: Duration| config.send_hold_time.unwrap_or(MIN_DEFAULT_SEND_HOLD.max(hold * 2));
        self.send_hold_time = self.hold_time.map(send_hold).filter(|time| !time.is_zero());
        self.send_hold_at = self.send_hold_at.filter(|_| self.send_hold_time.is_some());
    }
}

impl Link {
    pub(crate) fn next_timeout(&self) -> Option<Time> {
        let Timers { deadline, keepalive_at, send_hold_at, .. } = self.timers;
        [deadline, keepalive_at, send_hold_at].into_iter().flatten().min()
    }

    /// The gravest timer that has run out, which is now stopped.
    pub(crate) fn expire(&mut self, now: Time) -> Option<Expired> {
        let Timers { deadline, keepalive_at, send_hold_at, .. } = &mut self.timers;
        [
            (deadline, Expired::Deadline),
            (send_hold_at, Expired::SendHold),
            (keepalive_at, Expired::Keepalive),
        ]
        .into_iter()
        .find_map(|(timer, expired)| timer.take_if(|at| *at <= now).map(|_| expired))
    }

    /// Brings the end of the present phase forward to `limit`.
    pub(crate) fn hurry(&mut self, limit: Time) {
        self.timers.deadline = self.timers.deadline.map(|deadline| deadline.min(limit));
    }

    #[inline]
    pub(crate) fn restart_hold_timer(&mut self, now: Time) {
        self.timers.deadline = self.timers.hold_time.map(|time| now + time);
    }

    pub(super) fn restart_send_hold_timer(&mut self, now: Time) {
        let time = self.timers.send_hold_time.filter(|_| self.is_established());
        self.timers.send_hold_at = time.map(|time| now + time);
    }

    /// A KEEPALIVE or an UPDATE has left.
    pub(crate) fn note_sent(&mut self, now: Time, rng: &mut Rng) {
        self.timers.keepalive_at =
            self.timers.keepalive_time.map(|time| now + rng.jitter(time).max(MIN_KEEPALIVE));
        self.restart_send_hold_timer(now);
    }
}
