//! What each timer does when it runs out.

use bgp_wire::Notification;

use super::Core;
use super::collision::lost_collision;
use crate::link::{Expired, Link, Phase};
use crate::{CloseReason, Time};

impl Core {
    pub(super) fn timeout(&mut self, now: Time) {
        while let Some((index, expired)) = self.next_expired(now) {
            let link = &mut self.links[index];
            match (expired, link.phase) {
                (Expired::Keepalive, _) => {
                    link.send_keepalive();
                    self.outputs.extend(link.wants_write());
                }
                (Expired::SendHold, _) => {
                    let notification =
                        Notification::new(Notification::SEND_HOLD_TIMER_EXPIRED, 0, []);
                    self.fail(
                        now,
                        index,
                        CloseReason::sent(notification, "the peer has stopped reading"),
                    );
                }
                (Expired::Deadline, Phase::Connecting) => {
                    // Event 9: this was the ConnectRetryTimer, so the next attempt is due now.
                    let link = self.links.remove(index);
                    let reason =
                        CloseReason::Transport("no answer to our connection attempt".into());
                    self.end_with(now, link, reason, super::Retry::Now);
                    self.dial(now);
                }
                (Expired::Deadline, Phase::DelayOpen) => self.send_open(now, index),
                (Expired::Deadline, _) => self.fail(now, index, self.silence(&self.links[index])),
            }
        }
        if self.next_dial.is_some_and(|at| at <= now) {
            self.dial(now);
        }
    }

    fn next_expired(&mut self, now: Time) -> Option<(usize, Expired)> {
        self.links.iter_mut().enumerate().find_map(|(index, link)| Some((index, link.expire(now)?)))
    }

    /// Event 10. A connection that a session has made needless is no fault of the neighbour's.
    fn silence(&self, link: &Link) -> CloseReason {
        let expired = Notification::new(Notification::HOLD_TIMER_EXPIRED, 0, []);
        let outdoes = |other: &Link| other.is_established() && other.claims_any(&link.subject);
        match link.session {
            Some(_) => CloseReason::sent(expired, ""),
            None if link.is_dialled() && self.links.iter().any(outdoes) => lost_collision(),
            None => CloseReason::sent(expired, "no OPEN came"),
        }
    }
}
