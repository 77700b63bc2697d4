//! The reasons for a channel to hold its output back.

use bgp_fsm::Time;

use crate::adj_rib_in::{AdjRibIn, AdjRibsIn};
use crate::constraint::Governance;
use crate::export::Gate;
use crate::host::Host;
use crate::restart::Restart;
use crate::sessions::Peer;

/// The reasons that do not depend on the peer.
#[derive(Clone, Copy)]
pub(crate) struct Pace<'a> {
    pub(crate) now: Time,
    pub(crate) restart: &'a Restart,
    pub(crate) host: &'a Host,
}

impl Pace<'_> {
    /// What a channel may send now, and when that changes without any message.
    pub(super) fn gate(
        self,
        peer: &Peer,
        all: &AdjRibsIn,
        channel: &AdjRibIn,
    ) -> (Gate, Option<Time>) {
        if self.restart.defers(channel.family()) {
            return (Gate::Closed, None);
        }
        let governance = Governance::new(peer, all);
        let next_hops =
            self.host.next_hop_wait().filter(|_| channel.rules().tracking.can_await_answers());
        let mut waits = governance.awaits_rtc_session(channel).into_iter().chain(next_hops);
        if let Some(until) = waits.find(|&until| until > self.now) {
            return (Gate::Closed, Some(until));
        }
        match governance.awaits_memberships(self.now, channel) {
            Some((gate, until)) => (gate, Some(until)),
            None => (Gate::RoutesAndEndOfRib, None),
        }
    }
}
