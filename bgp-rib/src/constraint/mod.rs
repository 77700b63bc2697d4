//! Route target constraint on the sessions with a peer (RFC 4684): which RTC family filters each
//! VPN family, how long VPN routes wait for the peer's memberships, and how long those last.
//!
//! The memberships themselves, and what we must ask for in turn, are in the tables.

mod governance;
#[cfg(test)]
mod tests;

use alloc::vec::Vec;
use core::time::Duration;

use bgp_fsm::{CloseReason, Time};
use bgp_wire::{Family, FamilySet};

pub(crate) use self::governance::Governance;
use crate::adj_rib_in::{AdjRibIn, AdjRibsIn};
use crate::export::Exports;
use crate::families::Afis;
use crate::peer_id::{PeerId, PerPeer};
use crate::policy::Filter;
use crate::restart::Restart;
use crate::rib::{Neighbor, Rib};
use crate::sessions::{Cause, Peer, Session};

/// How long a filter waits for its connection once the peer may have given the RTC family up.
const DOUBTED_FILTER_WAIT: Duration = Duration::from_secs(30);
/// How long it waits otherwise, where we never dial and so are never told that the family is gone. The
/// peer has time to dial twice at the 120 s that RFC 4271 §10 suggests.
const PASSIVE_FILTER_WAIT: Duration = Duration::from_secs(300);

#[derive(Default)]
pub(crate) struct Constraints {
    /// A peer with VPN families that no memberships filter is sent every route of them, so we must
    /// ask our other peers for every route. This is what the tables were last told of that.
    unfiltered: PerPeer<Option<(Neighbor, Afis)>>,
    /// The next end of a wait that the last update has counted on.
    waits_end: PerPeer<Option<Time>>,
}

impl Constraints {
    /// Follows a change in a peer's sessions or settings. `neighbor` describes the peer on a session.
    pub(crate) fn update(
        &mut self,
        (now, restart): (Time, &Restart),
        (peer, ribs_in): (&Peer, &mut AdjRibsIn),
        neighbor: impl Fn(&Session) -> Neighbor,
        exports: &mut Exports,
        rib: &mut Rib,
    ) {
        drop_spent(peer, ribs_in, rib);
        let (id, governance) = (peer.id(), Governance::new(peer, ribs_in));
        let filters: Vec<_> = ribs_in
            .all()
            .iter()
            .map(|vpn| (vpn, governance.filter_for(now, vpn, exports.get(id, vpn.family()), rib)))
            .collect();
        // While our restart holds memberships back, nobody sees them move as the sessions come up.
        let moving = filters.iter().filter(|&&(vpn, filter)| {
            governance.is_moving(vpn, filter, rib) && !filter.is_some_and(|rtc| restart.defers(rtc))
        });
        let moving = Afis::of(moving.map(|(vpn, _)| vpn.family()));
        for rtc in Family::KNOWN.iter().copied().filter(|family| family.is_rtc()) {
            let filtered = filters.iter().filter(|(_, filter)| *filter == Some(rtc));
            let afis =
                Afis::of(filtered.map(|(vpn, _)| vpn.family())).union(governance.governed_by(rtc));
            if rib.set_governed(id, rtc, afis)
                && let Some(out) = exports.get(id, rtc)
            {
                out.recheck_all(rib);
            }
        }
        for &(vpn, filter) in &filters {
            if let Some(out) = exports.get_mut(id, vpn.family()) {
                out.set_constraint(rib, filter);
                out.set_handing_over(rib, governance.is_handing_over(vpn, filter));
            }
        }
        let waits = filters
            .iter()
            .map(|&(vpn, _)| governance.next_change(now, vpn, exports.get(id, vpn.family())));
        self.waits_end[id] = waits.flatten().min();
        // Memberships name the targets that the export policy leaves, which may be on any route.
        let adds_targets = peer.config().export.as_ref().is_some_and(Filter::adds_targets);
        let needed_before =
            self.unfiltered[id].as_ref().map_or(Afis::default(), |need| need.1).union(moving);
        let needs_all = |&&(vpn, filter): &&(&AdjRibIn, Option<Family>)| {
            let is_unfiltered =
                || governance.awaits_rtc_session(vpn).is_none_or(|until| until <= now);
            // A peer that comes back, or moves to another RTC family, still holds what it was sent.
            // We must not let go of those routes before it has said which of them it wants.
            let was_unfiltered = || {
                needed_before.intersects(Afis::of([vpn.family()]))
                    && (filter.is_none() || governance.may_lack_memberships(now, vpn))
            };
            vpn.family().is_vpn()
                && (adds_targets || filter.is_none() && is_unfiltered() || was_unfiltered())
        };
        let unfiltered = || filters.iter().filter(needs_all).map(|&(vpn, _)| vpn);
        let afis = Afis::of(unfiltered().map(AdjRibIn::family));
        let need = unfiltered().next().map(|vpn| (neighbor(vpn.session()), afis));
        if self.unfiltered[id] != need {
            self.unfiltered[id].clone_from(&need);
            rib.set_unfiltered(id, need);
        }
    }

    /// When [`update`](Self::update) must be called again, though nothing else has happened. That may
    /// be in the past, if other calls have come before the timer.
    #[inline]
    pub(crate) fn deadline(&self, peer: PeerId) -> Option<Time> {
        self.waits_end[peer]
    }

    /// After a new configuration, which may have other RTC families: looks again at the memberships
    /// that a peer is sent, and puts an unfiltered peer's need in any new RTC table.
    pub(crate) fn reconsider(
        &self,
        peer: PeerId,
        ribs_in: &AdjRibsIn,
        exports: &Exports,
        rib: &mut Rib,
    ) {
        let rtc = ribs_in.all().iter().map(AdjRibIn::family).filter(|family| family.is_rtc());
        for out in rtc.filter_map(|rtc| exports.get(peer, rtc)) {
            out.recheck_all(rib);
        }
        rib.set_unfiltered(peer, self.unfiltered[peer].clone());
    }
}

/// A filter that has lost its connection waits until that is back. But a peer that ends or refuses
/// the connection on purpose may never bring it back, and would then be filtered by its last
/// memberships for ever. So that wait gets an end.
pub(crate) fn doubt_filters(now: Time, peer: &Peer, ribs_in: &mut AdjRibsIn, reason: &CloseReason) {
    let wait = match Cause::of(reason) {
        Cause::Refused | Cause::Reconfigured => DOUBTED_FILTER_WAIT,
        _ if peer.config().session.passive => PASSIVE_FILTER_WAIT,
        _ => return,
    };
    for rtc in peer.families_ended_by(reason).iter().filter(|family| family.is_rtc()) {
        if Governance::new(peer, ribs_in).is_in_use(rtc)
            && let Some(filter) = ribs_in.get_mut(rtc)
        {
            filter.doubt(now + wait);
        }
    }
}

/// Follows the end of a session with these families. If a VPN session ends, the peer may have
/// restarted, and need not come back with its RTC families. From then on their filters wait for
/// their own sessions only for the restart time, or else for a while.
pub(crate) fn doubt_filters_after(
    now: Time,
    peer: &Peer,
    ribs_in: &mut AdjRibsIn,
    ended: &FamilySet,
) {
    for rtc in Family::KNOWN.iter().copied().filter(|family| family.is_rtc()) {
        let is_in_use = Governance::new(peer, ribs_in).is_in_use(rtc);
        let Some(filter) = ribs_in.get_mut(rtc) else { continue };
        if ended.iter().any(Family::is_vpn) {
            filter.doubt_once_down();
        }
        if is_in_use && filter.is_doubted() && filter.deadline().is_none() {
            filter.doubt(now + DOUBTED_FILTER_WAIT);
        }
    }
}

/// Drops what has neither a session nor a timer, and filters nothing. One filter's going can put
/// another to use, so they go one at a time.
fn drop_spent(peer: &Peer, ribs_in: &mut AdjRibsIn, rib: &mut Rib) {
    loop {
        let governance = Governance::new(peer, ribs_in);
        let is_spent =
            |rib_in: &&AdjRibIn| rib_in.is_spent(|| governance.is_in_use(rib_in.family()));
        let Some(family) = ribs_in.all().iter().find(is_spent).map(AdjRibIn::family) else {
            return;
        };
        ribs_in.drop_idle(rib, |rib_in| rib_in.family() == family);
    }
}
