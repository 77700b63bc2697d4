//! What the driver has said of the machine that we run on: its interfaces, and which next hops it
//! can reach (RFC 4271 §9.1.2.1).

use alloc::vec::Vec;
use core::time::Duration;

use bgp_fsm::Time;

use crate::api::{Endpoints, Interface};
use crate::link::Link;
use crate::rib::Rib;

/// The longest that output waits for the driver's answers.
const ANSWER_WAIT: Duration = Duration::from_secs(1);

#[derive(Default)]
pub(crate) struct Host {
    interfaces: Vec<Interface>,
    /// Until when output waits for the driver to say which new next hops are reachable.
    next_hop_wait: Option<Time>,
}

impl Host {
    pub(crate) fn set_interfaces(&mut self, interfaces: Vec<Interface>) {
        self.interfaces = interfaces;
    }

    /// The link that a connection runs over.
    pub(crate) fn link(&self, endpoints: &Endpoints) -> Link {
        Link::new(endpoints, &self.interfaces)
    }

    /// Until when the families with tracked next hops send nothing.
    pub(crate) fn next_hop_wait(&self) -> Option<Time> {
        self.next_hop_wait
    }

    /// A new next hop counts as unreachable until the driver has answered. If output went on
    /// meanwhile, a route that only moves to it would be withdrawn and announced again. Returns
    /// whether such a wait has just ended.
    pub(crate) fn review_next_hop_wait(&mut self, now: Time, rib: &Rib) -> bool {
        if rib.awaits_next_hops() {
            self.next_hop_wait.get_or_insert(now + ANSWER_WAIT);
            return false;
        }
        self.next_hop_wait.take_if(|_| !rib.is_reselecting()).is_some()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::fixture::*;

    #[test]
    fn output_waits_until_a_new_next_hop_is_answered_and_the_decision_has_followed() {
        let (mut fixture, mut host) = (Fixture::new([peer(2, &[V4])]), Host::default());
        fixture.config.track_next_hops = true;
        let (id, session) = fixture.establish(2, false);
        let ribs_in = fixture.ribs_in(id, &session);
        fixture.receive(&ribs_in, &[1]);
        assert!(!host.review_next_hop_wait(at(5), &fixture.rib));
        assert_eq!(host.next_hop_wait(), Some(at(6)));
        assert!(fixture.rib.set_next_hop_cost(ip(99), Some(10)));
        assert!(!host.review_next_hop_wait(at(5), &fixture.rib));
        assert_eq!(fixture.prefixes(), ["10.0.1.0/24"]);
        assert!(host.review_next_hop_wait(at(5), &fixture.rib));
        assert_eq!(host.next_hop_wait(), None);
    }
}
