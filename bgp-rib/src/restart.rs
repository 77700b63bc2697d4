//! Our own graceful restart (RFC 4724 §4.1): we send no routes of a family until our peers have
//! sent us theirs. Keeping a restarting peer's routes is the job of its Adj-RIB-In.
//!
//! After any start, routes wait in the same way for the first RPKI records, if a policy reads them.

use bgp_fsm::{Negotiated, Time};
use bgp_wire::{Family, FamilySet, Safi};

use crate::config::Config;
use crate::host::Host;
use crate::outbox::Outbox;
use crate::peer_id::{PeerId, PerPeer};
use crate::rib::Rib;
use crate::sessions::{Peer, Peers};

#[derive(Default)]
pub(crate) struct Restart {
    deferral: Option<Deferral>,
    /// While there are no RPKI records yet: when routes stop waiting for them.
    records_deadline: Option<Time>,
    /// The families in which we no longer wait for each peer.
    converged: PerPeer<FamilySet>,
    /// The families for which each peer has been back, or is known not to come back.
    met: PerPeer<FamilySet>,
}

struct Deferral {
    /// When the Selection_Deferral_Timer ends.
    deadline: Time,
    /// Until when nothing is released in any case, while that is still ahead.
    not_before: Option<Time>,
    /// The families that are still held back.
    families: FamilySet,
}

/// What a [review](Restart::review) found.
#[derive(Debug, PartialEq, Eq)]
pub(crate) enum Released {
    Nothing,
    SomeFamilies,
    /// The restart is complete.
    LastFamily,
}

impl Restart {
    /// Holds every family back, at least until `not_before` and at most until `deadline`.
    pub(crate) fn begin(&mut self, not_before: Time, deadline: Time) {
        let not_before = Some(not_before.min(deadline));
        self.deferral = Some(Deferral {
            deadline,
            not_before,
            families: Family::KNOWN.iter().copied().collect(),
        });
    }

    pub(crate) fn abandon(&mut self) {
        (self.deferral, self.records_deadline) = (None, None);
    }

    pub(crate) fn deadline(&self) -> Option<Time> {
        let deferral = self.deferral.as_ref().map(|it| it.not_before.unwrap_or(it.deadline));
        deferral.into_iter().chain(self.records_deadline).min()
    }

    /// Holds every family but those of RT constraint back, until the first records are in force or at
    /// most until `deadline`.
    pub(crate) fn await_records(&mut self, deadline: Time) {
        self.records_deadline = Some(deadline);
    }

    pub(crate) fn awaits_records_until(&self) -> Option<Time> {
        self.records_deadline
    }

    /// Ends that wait if it is over, and returns whether it did. Records that have come in time are
    /// waited for until every route has been validated by them.
    #[inline]
    pub(crate) fn review_records(
        &mut self,
        now: Time,
        rib: &Rib,
        host: &Host,
        outbox: &mut Outbox,
    ) -> bool {
        let Some(deadline) = self.records_deadline.filter(|_| !rib.is_revalidating()) else {
            return false;
        };
        let is_lacking = rib.records().is_some_and(|records| !records.present().has_source());
        // Copies in other tables, and the host's routes, follow the records a little later.
        if now < deadline && (is_lacking || rib.is_busy() || host.is_busy()) {
            return false;
        }
        if is_lacking {
            let text = "no RPKI records have come in time, so routes are passed on without them";
            outbox.notice(None, text.into());
        }
        self.records_deadline = None;
        true
    }

    #[inline]
    pub(crate) fn defers(&self, family: Family) -> bool {
        self.deferral.as_ref().is_some_and(|deferral| deferral.families.contains(family))
            || self.records_deadline.is_some() && !family.is_rtc()
    }

    /// Whether any family with labels is held back.
    pub(crate) fn defers_labels(&self) -> bool {
        self.deferral.as_ref().is_some_and(|it| it.families.iter().any(Family::is_labeled))
            || self.records_deadline.is_some()
    }

    /// We do not wait for a peer that restarts itself or cannot say when it is done, nor for a
    /// family that it does not have.
    pub(crate) fn note_session(&mut self, peer: &Peer, negotiated: &Negotiated) {
        let configured = &peer.config().session.families;
        let covered = if negotiated.multisession { &negotiated.families } else { configured };
        let waits = negotiated.restart.as_ref().is_some_and(|restart| !restart.restarting);
        let done = if waits { covered.difference(&negotiated.families) } else { covered.clone() };
        self.converged[peer.id()].extend(done.iter());
        self.met[peer.id()].extend(covered.iter());
    }

    /// Notes that a peer has sent all that it will of a family.
    pub(crate) fn note_converged(&mut self, peer: PeerId, family: Family) {
        self.converged[peer].insert(family);
    }

    pub(crate) fn forget(&mut self, peer: PeerId) {
        self.converged.forget(peer);
        self.met.forget(peer);
    }

    /// Releases the families for which there is nobody left to wait.
    pub(crate) fn review(
        &mut self,
        now: Time,
        config: &Config,
        peers: &Peers,
        rib: &Rib,
        host: &Host,
    ) -> Released {
        if let Some(deferral) = &mut self.deferral {
            deferral.not_before.take_if(|not_before| *not_before <= now);
        }
        let Some(Deferral { deadline, not_before: None, families: before }) = &self.deferral else {
            return Released::Nothing;
        };
        let families = match now < *deadline {
            true => before.intersection(&self.awaited(config, peers, rib, host)),
            false => FamilySet::default(),
        };
        if families == *before {
            Released::Nothing
        } else if families.is_empty() {
            self.deferral = None;
            Released::LastFamily
        } else {
            self.deferral = Some(Deferral { deadline: *deadline, not_before: None, families });
            Released::SomeFamilies
        }
    }

    fn awaited(&self, config: &Config, peers: &Peers, rib: &Rib, host: &Host) -> FamilySet {
        let mut awaited = FamilySet::default();
        // A VPN peer may turn out to have no RTC family. We must then ask the others for all routes
        // before our End-of-RIB, or they would sweep that wish and send only a part.
        let mut awaits_vpn_peer = false;
        for peer in peers.iter().filter(|peer| !peer.is_held_down()) {
            let session = &peer.config().session;
            if session.graceful_restart.is_some() {
                let families = session.families.difference(&self.converged[peer.id()]);
                awaited.extend(families.iter().filter(|&family| peer.expects(family)));
                let is_missing =
                    |vpn: Family| peer.expects(vpn) && !self.met[peer.id()].contains(vpn);
                awaits_vpn_peer |=
                    families.iter().any(|family| family.is_vpn() && is_missing(family));
            }
        }
        // A route that is not yet known to be reachable would be swept by all who kept it.
        // So would one of the host's that we have yet to originate again.
        if rib.awaits_next_hops() || rib.is_busy() || host.is_unsettled() {
            let is_unsettled = |family: &Family| match family.safi {
                Safi::UNICAST if config.track_next_hops => true,
                _ if config.track_vpn_next_hops && (family.is_labeled() || family.is_vpn()) => true,
                _ => config
                    .redistribute_host
                    .iter()
                    .any(|rule| rule.to.map_or(family.safi == Safi::UNICAST, |to| to == *family)),
            };
            awaited.extend(Family::KNOWN.iter().copied().filter(is_unsettled));
        }
        // Nothing says how many peers a range had, so only the timer ends the wait for them.
        for range in config.peers.iter().filter(|peer| peer.is_range() && !peer.disabled) {
            if range.session.graceful_restart.is_some() {
                awaited.extend(range.session.families.iter());
                awaits_vpn_peer |= range.session.families.iter().any(Family::is_vpn);
            }
        }
        // A default route that is missing before our End-of-RIB is swept.
        let defaults = config.peers.iter().filter_map(|peer| peer.default_route.as_ref());
        let undecided =
            defaults.filter(|it| it.condition_family().is_some_and(|of| awaited.contains(of)));
        awaited = awaited.union(&undecided.flat_map(|it| it.families.iter()).collect());
        // Where routes are copied between tables, none is complete before all are.
        let copies = !config.vrfs.is_empty() || !config.redistribute.is_empty();
        let routes = copies && (awaited.iter().any(|family| !family.is_rtc()) || rib.is_busy());
        let memberships = awaits_vpn_peer || awaited.iter().any(|family| family.is_rtc());
        let is_tied = |family: &Family| if family.is_rtc() { memberships } else { routes };
        awaited.extend(Family::KNOWN.iter().copied().filter(is_tied));
        awaited
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::fixture::*;

    const V6: Family = Family::IPV6_UNICAST;

    /// We have restarted, and peer 2 with both unicast families is not back yet.
    fn restarted() -> (Fixture, Restart) {
        let mut helper = peer(2, &[V4, V6]);
        helper.session.graceful_restart = Some(Default::default());
        let (fixture, mut restart) = (Fixture::new([helper]), Restart::default());
        restart.begin(at(0), at(120));
        // Nobody has the other families.
        assert_eq!(review(&fixture, &mut restart, 0), Released::SomeFamilies);
        (fixture, restart)
    }

    fn review(fixture: &Fixture, restart: &mut Restart, seconds: u64) -> Released {
        restart.review(
            at(seconds),
            &fixture.config,
            fixture.sessions.peers(),
            &fixture.rib,
            &fixture.host,
        )
    }

    #[test]
    fn each_family_waits_for_its_own_end_of_rib_or_for_the_timer() {
        let (mut fixture, mut restart) = restarted();
        let (id, session) = fixture.establish(2, false);
        restart.note_session(&fixture.sessions[id], &session.negotiated);
        assert_eq!(review(&fixture, &mut restart, 1), Released::Nothing);
        restart.note_converged(id, V4);
        assert_eq!(review(&fixture, &mut restart, 119), Released::SomeFamilies);
        assert_eq!([V4, V6].map(|family| restart.defers(family)), [false, true]);
        assert_eq!(review(&fixture, &mut restart, 120), Released::LastFamily);
    }

    #[test]
    fn peer_that_restarts_too_is_not_waited_for() {
        let (mut fixture, mut restart) = restarted();
        let (id, session) = fixture.establish(2, true);
        restart.note_session(&fixture.sessions[id], &session.negotiated);
        assert_eq!(review(&fixture, &mut restart, 1), Released::LastFamily);
    }
}
