//! Whether a peer takes what we write.
//!
//! The speaker's send hold timer (RFC 9687) restarts whenever it is asked for output. The kernel
//! would take KEEPALIVEs for days from a peer whose window is shut, so a socket that has room is
//! not enough: its backlog must move too.

use std::time::Duration;

use bgp_fsm::Time;

/// A backlog has stalled when none of it was acknowledged for this long.
const PATIENCE: Duration = Duration::from_secs(1);

#[derive(Default)]
pub(super) struct Progress {
    /// All that the socket has taken.
    pub(super) written: u64,
    /// When the backlog is next looked at.
    due: Option<Time>,
    /// What had been acknowledged at the last look, if some bytes had not.
    acknowledged: Option<u64>,
}

impl Progress {
    /// `backlog` gives the bytes that the peer has yet to acknowledge. While output flows, it is
    /// called at most once a second.
    pub(super) fn has_stalled(&mut self, now: Time, backlog: impl FnOnce() -> u64) -> bool {
        if self.due.is_some_and(|due| now < due) {
            return false;
        }
        let backlog = backlog();
        let acknowledged = (backlog > 0).then(|| self.written.saturating_sub(backlog));
        if acknowledged.is_some() && acknowledged == self.acknowledged {
            return true;
        }
        (self.acknowledged, self.due) = (acknowledged, Some(now + PATIENCE));
        false
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_backlog_stalls_only_while_none_of_it_moves() {
        let mut progress = Progress::default();
        for (millis, written, backlog, stalled) in [
            (0, 0, 0, false),
            // Bytes in flight are no stall, though nothing was acknowledged since the last look.
            (1000, 19, 19, false),
            (1500, 38, 38, false),
            (2000, 38, 30, false),
            (3000, 57, 49, true),
            (3250, 57, 49, true),
            (3500, 57, 48, false),
        ] {
            progress.written = written;
            let now = Time::ZERO + Duration::from_millis(millis);
            assert_eq!(progress.has_stalled(now, || backlog), stalled, "at {millis} ms");
        }
    }
}
