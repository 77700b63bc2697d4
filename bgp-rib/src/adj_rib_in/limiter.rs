//! Follows one family of one session against its `max-prefixes`, between UPDATEs.
//!
//! The intake ends a session, or drops a path, at the UPDATE that passes the limit. What is left
//! for a [`Limiter`] is to say so once, to ask again for dropped paths when there is room, and to
//! notice that a new import policy accepts too many.

use core::time::Duration;

use bgp_fsm::Time;

use crate::config::{Limit, LimitAction, LimitCount};

/// A peer that stays over its limit makes room with each withdrawal, and must not be asked for its
/// whole table each time.
const REFRESH_INTERVAL: Duration = Duration::from_secs(300);

#[derive(Default)]
pub(super) struct Limiter {
    /// The limit that the log has said is passed.
    reported: Option<Limit>,
    /// The earliest time for another refresh, for as long as this limit is in force.
    next_refresh: Option<(Limit, Time)>,
}

/// The paths that count toward a limit.
#[derive(Clone, Copy)]
pub(super) struct Load {
    /// Those that the peer has sent since its session or its last refresh began.
    pub(super) fresh: u64,
    /// The same and the stale ones.
    pub(super) total: u64,
    /// The limit has dropped a path that the peer has not been asked for again.
    pub(super) has_dropped: bool,
}

/// What a limit calls for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum LimitStep {
    Close(Limit),
    Report(Limit),
    /// Ask the peer for the paths that were dropped.
    Refresh,
    /// The peer is well within its limit again, so the next excess is news.
    Forget,
}

impl Limiter {
    /// The next step, and when it is due. `Time::ZERO` is at once.
    pub(super) fn next(&self, limit: Option<Limit>, load: Load) -> Option<(LimitStep, Time)> {
        let is_full = |it: Limit| it.action == LimitAction::Block && load.total >= it.most.into();
        if load.has_dropped && !limit.is_some_and(is_full) {
            let paced = self.next_refresh.filter(|(paced, _)| Some(*paced) == limit);
            return Some((LimitStep::Refresh, paced.map_or(Time::ZERO, |(_, time)| time)));
        }
        let limit = limit?;
        let (is_over, is_news) = (load.fresh > limit.most.into(), self.reported != Some(limit));
        // A tenth below the limit, so that a route which flaps at the limit does not fill the log.
        let is_well_within = !load.has_dropped && load.total * 10 < u64::from(limit.most) * 9;
        let step = match limit.action {
            LimitAction::Reset if is_over && limit.count == LimitCount::Accepted => {
                LimitStep::Close(limit)
            }
            LimitAction::Block if load.has_dropped && is_news => LimitStep::Report(limit),
            LimitAction::Warn if is_over && is_news => LimitStep::Report(limit),
            _ if self.reported.is_some() && is_well_within => LimitStep::Forget,
            _ => return None,
        };
        Some((step, Time::ZERO))
    }

    /// Notes that a step has been taken under this limit.
    pub(super) fn note(&mut self, now: Time, limit: Option<Limit>, step: LimitStep) {
        match step {
            LimitStep::Report(limit) => self.reported = Some(limit),
            LimitStep::Forget => self.reported = None,
            LimitStep::Refresh => {
                let next = |it: Limit| (it, now + it.hold_down.unwrap_or(REFRESH_INTERVAL));
                self.next_refresh = limit.map(next);
            }
            LimitStep::Close(_) => {}
        }
    }
}
