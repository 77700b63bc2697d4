//! Route target constraint on the sessions with a peer (RFC 4684): which RTC family filters each
//! VPN family, how long VPN routes wait for the peer's memberships, and how long those last.
//!
//! The memberships themselves, and what we must ask for in turn, are in the tables.

mod governance;
#[cfg(test)]
mod tests;

use core::time::Duration;

use bgp_fsm::{CloseReason, Time};
use bgp_wire::{Family, Notification};

pub(crate) use self::governance::Governance;
use crate::adj_rib_in::{AdjRibIn, AdjRibsIn};
use crate::export::Exports;
use crate::families::Afis;
use crate::peer_id::{PeerId, PerPeer};
use crate::rib::{Neighbor, Rib};
use crate::sessions::{Peer, Session};

/// How long a filter waits for its connection once the peer may have given the RTC family up.
const DOUBTED_FILTER_WAIT: Duration = Duration::from_secs(30);

/// Cease subcodes (RFC 4486 §3).
const ADMINISTRATIVE_SHUTDOWN: u8 = 2;
const OTHER_CONFIGURATION_CHANGE: u8 = 6;
/// The OPEN error subcode of a peer that has no family in common with us (RFC 5492 §5).
const UNSUPPORTED_CAPABILITY: u8 = 7;

#[derive(Default)]
pub(crate) struct Constraints {
    /// A peer with VPN families that no memberships filter is sent every route of them, so we must
    /// ask our other peers for every route. This is what the tables were last told of that.
    unfiltered: PerPeer<Option<(Neighbor, Afis)>>,
}

impl Constraints {
    /// Follows a change in a peer's sessions or settings. `neighbor` describes the peer on a session.
    pub(crate) fn update(
        &mut self,
        now: Time,
        (peer, ribs_in): (&Peer, &mut AdjRibsIn),
        neighbor: impl Fn(&Session) -> Neighbor,
        exports: &mut Exports,
        rib: &mut Rib,
    ) {
        drop_spent(peer, ribs_in, rib);
        let (id, governance) = (peer.id(), Governance::new(peer, ribs_in));
        for rtc in Family::KNOWN.iter().copied().filter(|family| family.is_rtc()) {
            if rib.set_governed(id, rtc, governance.governed_by(rtc))
                && let Some(out) = exports.get(id, rtc)
            {
                out.recheck_all(rib);
            }
        }
        for family in ribs_in.all().iter().map(AdjRibIn::family) {
            if let Some(out) = exports.get_mut(id, family) {
                out.set_constraint(rib, governance.filter_of(family));
            }
        }
        let unfiltered = || ribs_in.all().iter().filter(|vpn| governance.is_unfiltered(now, vpn));
        let afis = Afis::of(unfiltered().map(AdjRibIn::family));
        let need = unfiltered().next().map(|vpn| (neighbor(vpn.session()), afis));
        if self.unfiltered[id] != need {
            self.unfiltered[id].clone_from(&need);
            rib.set_unfiltered(id, need);
        }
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
    let CloseReason::Received { notification, .. } = reason else { return };
    let cause = notification.inner().unwrap_or_else(|| notification.clone());
    let is_on_purpose = matches!(
        (cause.code, cause.subcode),
        (Notification::CEASE, ADMINISTRATIVE_SHUTDOWN | OTHER_CONFIGURATION_CHANGE)
            | (Notification::OPEN_ERROR, UNSUPPORTED_CAPABILITY)
    );
    if !is_on_purpose {
        return;
    }
    for rtc in peer.families_ended_by(reason).iter().filter(|family| family.is_rtc()) {
        if Governance::new(peer, ribs_in).is_in_use(rtc)
            && let Some(filter) = ribs_in.get_mut(rtc)
        {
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
