//! The actions and events that wait to be polled.

use alloc::collections::VecDeque;
use alloc::string::String;
use core::net::IpAddr;
use core::time::Duration;

use bgp_fsm::Time;

use crate::api::{Action, Event};
use crate::config::PeerAddress;

const MAX_EVENTS: usize = 4096;
const REFUSAL_REPORT_INTERVAL: Duration = Duration::from_secs(10);

#[derive(Default)]
pub(crate) struct Outbox {
    /// At most three for each connection, and two for each tracked next hop.
    actions: VecDeque<Action>,
    events: VecDeque<Event>,
    lost: u64,
    next_refusal_report: Option<Time>,
    unreported_refusals: u64,
}

impl Outbox {
    pub(crate) fn act(&mut self, action: Action) {
        self.actions.push_back(action);
    }

    pub(crate) fn next_action(&mut self) -> Option<Action> {
        self.actions.pop_front()
    }

    pub(crate) fn action_count(&self) -> usize {
        self.actions.len()
    }

    pub(crate) fn event_count(&self) -> usize {
        self.events.len()
    }

    pub(crate) fn event(&mut self, event: Event) {
        if self.events.len() < MAX_EVENTS && self.lost == 0 {
            self.events.push_back(event);
        } else {
            self.lost += 1;
        }
    }

    pub(crate) fn notice(&mut self, peer: Option<&PeerAddress>, text: String) {
        self.event(Event::Notice { peer: peer.cloned(), text });
    }

    /// Anybody can connect, so refusals must not be able to flood the log.
    pub(crate) fn refusal(&mut self, now: Time, address: IpAddr, reason: &'static str) {
        if self.next_refusal_report.is_some_and(|next| now < next) {
            self.unreported_refusals += 1;
            return;
        }
        self.next_refusal_report = Some(now + REFUSAL_REPORT_INTERVAL);
        let unreported = core::mem::take(&mut self.unreported_refusals);
        self.event(Event::ConnectionRefused { address, reason, unreported });
    }

    pub(crate) fn next_event(&mut self) -> Option<Event> {
        let lost =
            || (self.lost > 0).then(|| Event::Lost { count: core::mem::take(&mut self.lost) });
        self.events.pop_front().or_else(lost)
    }
}
