//! Ending a connection: its last words, whether that is graceful, and what is remembered of it.

use core::time::Duration;

use bgp_wire::{FamilySet, Notification};
use bytes::Bytes;

use super::Core;
use super::connect::unclaimed;
use super::damping::{Attempt, Retry};
use crate::link::{Link, Phase};
use crate::{CloseReason, LinkId, Output, PeerRestart, Time};

impl Core {
    /// Ends the link at `index`, and dials what that leaves wanting.
    #[cold]
    pub(super) fn fail(&mut self, now: Time, index: usize, reason: CloseReason) {
        let link = self.links.remove(index);
        self.end(now, link, reason);
        self.dial(now);
    }

    /// Ends a link for a fault of the neighbour's, and refuses its families for a while.
    pub(super) fn hold_down(
        &mut self,
        now: Time,
        link: LinkId,
        cause: Notification,
        time: Option<Duration>,
    ) {
        let Some(link) = self.take(link) else { return };
        self.records.note_hold_down(&link.subject, &cause);
        self.end_with(now, link, CloseReason::sent(cause, ""), Retry::HoldDown(time));
        self.dial(now);
    }

    pub(super) fn end_where(
        &mut self,
        now: Time,
        reason: &CloseReason,
        retry: Retry,
        ends: impl Fn(&Link) -> bool,
    ) {
        while let Some(index) = self.links.iter().position(&ends) {
            let link = self.links.remove(index);
            self.end_with(now, link, reason.clone(), retry);
        }
    }

    /// Ends a link that has been taken out of `links`.
    pub(super) fn end(&mut self, now: Time, link: Link, reason: CloseReason) {
        let retry = Retry::after(&reason, link.is_established());
        self.end_with(now, link, reason, retry);
    }

    pub(super) fn end_with(
        &mut self,
        now: Time,
        mut link: Link,
        mut reason: CloseReason,
        retry: Retry,
    ) {
        let restart = link.negotiated().and_then(|terms| terms.restart.clone());
        let mut farewell = Bytes::new();
        if let CloseReason::Sent { notification, .. } = &mut reason {
            if link.phase == Phase::Connecting {
                reason = CloseReason::Stopped;
            } else {
                let graceful_notification =
                    restart.as_ref().is_some_and(|restart| restart.notification);
                *notification = as_sent(notification, graceful_notification);
                farewell = link.farewell(notification);
            }
        }
        self.remember(now, &link, &reason, retry);
        let id = link.id;
        self.outputs.push_back(if link.is_established() {
            self.refuses_capabilities = false;
            let graceful = restart.is_some_and(|restart| is_graceful(&restart, &reason));
            Output::Down { link: id, reason, graceful }
        } else {
            Output::Failed { link: id, reason }
        });
        self.outputs.push_back(Output::Close { link: id, farewell });
    }

    /// A connection's end says nothing about the families that another connection has.
    fn remember(&mut self, now: Time, link: &Link, reason: &CloseReason, retry: Retry) {
        let established_at = match link.phase {
            Phase::Established { at, .. } => Some(at),
            _ => None,
        };
        let attempt = Attempt { now, established_at, connect_retry: self.config.connect_retry };
        let established = self.links.iter().filter(|other| other.is_established());
        let down: FamilySet = unclaimed(link.subject.clone(), established);
        self.records.count(&down, link.counters);
        self.records.note_end(&down, &attempt, reason);
        // One that the neighbour opened and never used must not put off our own attempts.
        if link.claim().is_some() {
            let families =
                if link.is_established() { down } else { unclaimed(down, self.links.iter()) };
            self.records.schedule(&families, &attempt, retry, &mut self.rng);
        }
    }
}

/// RFC 8538 §5.1: a Cease that is meant to last needs Hard Reset to have its usual effect.
/// §4: a neighbour without the N bit is not sent one.
fn as_sent(notification: &Notification, graceful_notification: bool) -> Notification {
    let lasts = notification.code == Notification::CEASE && matches!(notification.subcode, 1..=3);
    match notification.inner() {
        Some(inner) if !graceful_notification => inner,
        _ if graceful_notification && lasts => Notification::hard_reset(notification.clone()),
        _ => notification.clone(),
    }
}

/// RFC 4724 §4, RFC 8538 §4.
fn is_graceful(restart: &PeerRestart, reason: &CloseReason) -> bool {
    !restart.families.is_empty()
        && reason.notification().is_none_or(|sent| restart.notification && !sent.is_hard_reset())
}
