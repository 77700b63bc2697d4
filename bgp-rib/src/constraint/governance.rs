//! Which RTC family governs each VPN family of a peer, and how long VPN routes wait for it.

use core::time::Duration;

use bgp_fsm::Time;
use bgp_wire::Family;

use crate::adj_rib_in::{AdjRibIn, AdjRibsIn};
use crate::export::{AdjRibOut, Gate};
use crate::families::Afis;
use crate::rib::Rib;
use crate::sessions::Peer;

/// RFC 4684 §6: the longest that our End-of-RIB waits for the end of the peer's memberships.
const END_OF_RIB_WAIT: Duration = Duration::from_secs(60);
/// With multisession, how long VPN routes wait for the RTC family's own connection.
const RTC_SESSION_WAIT: Duration = Duration::from_secs(5);
/// How long we ask for every route and for a peer's first memberships side by side. Those must get
/// everywhere before the default membership goes, and BGP keeps no order between two routes.
const OVERLAP: Duration = Duration::from_secs(3);

/// One peer's families, as route target constraint sees them.
#[derive(Clone, Copy)]
pub(crate) struct Governance<'a> {
    peer: &'a Peer,
    ribs_in: &'a AdjRibsIn,
}

impl<'a> Governance<'a> {
    pub(crate) fn new(peer: &'a Peer, ribs_in: &'a AdjRibsIn) -> Self {
        Self { peer, ribs_in }
    }

    /// Whether an RTC family filters a VPN family that is up. Memberships belong to the peer, so
    /// the filter then outlives its own connection.
    pub(crate) fn is_in_use(self, rtc: Family) -> bool {
        let governs = |vpn: &AdjRibIn| vpn.is_up() && self.governing(vpn.family()) == Some(rtc);
        self.peer.wants(rtc) && self.ribs_in.all().iter().any(governs)
    }

    /// Until when a VPN family waits for an RTC family that may yet come up on its own connection.
    pub(crate) fn awaits_rtc_session(self, vpn: &AdjRibIn) -> Option<Time> {
        let expected = vpn.family().governing_rtc(|rtc| self.peer.expects(rtc))?;
        let missing = vpn.session().negotiated.multisession && self.ribs_in.get(expected).is_none();
        missing.then(|| vpn.session().since + RTC_SESSION_WAIT)
    }

    /// What a family may send while the peer's memberships are arriving, and until when.
    pub(crate) fn awaits_memberships(self, now: Time, vpn: &AdjRibIn) -> Option<(Gate, Time)> {
        let rtc = self.ribs_in.get(self.governing(vpn.family())?)?;
        if rtc.source().is_none() || rtc.has_end_of_rib() {
            return None;
        }
        let since = vpn.session().since;
        // A restarting peer takes our End-of-RIB to mean that it has all that it asked for.
        [
            (Gate::Closed, since + self.peer.config().rtc_wait),
            (Gate::Routes, since + END_OF_RIB_WAIT),
        ]
        .into_iter()
        .find(|&(_, until)| until > now)
    }

    /// Whether the peer's memberships for a VPN family may be incomplete, here or further on.
    pub(super) fn may_lack_memberships(self, now: Time, vpn: &AdjRibIn) -> bool {
        !vpn.is_up()
            || self.awaits_memberships(now, vpn).is_some()
            || self.overlap_end(vpn).is_some_and(|end| end > now)
    }

    /// Whether a VPN family keeps `filter` only until another RTC family takes over.
    pub(super) fn is_handing_over(self, vpn: &AdjRibIn, filter: Option<Family>) -> bool {
        filter.is_some() && filter != self.filter_of(vpn.family())
    }

    /// Whether the peer's memberships for a VPN family are moving to another RTC family, so that for a
    /// moment they may be in neither. `rib` must still know which families governed it before.
    pub(super) fn is_moving(self, vpn: &AdjRibIn, filter: Option<Family>, rib: &Rib) -> bool {
        let (id, filters) = (self.peer.id(), rib.filters());
        let governed = |rtc| filters.governed(id, rtc).intersects(Afis::of([vpn.family()]));
        let had_memberships =
            |rtc: Family| rtc.is_rtc() && governed(rtc) && filters.of(id, rtc).is_some();
        (filter.is_some_and(|rtc| !governed(rtc)) || self.is_handing_over(vpn, filter))
            && Family::KNOWN.iter().copied().any(had_memberships)
    }

    /// The next end of any wait that concerns a VPN family.
    pub(super) fn next_change(
        self,
        now: Time,
        vpn: &AdjRibIn,
        out: Option<&AdjRibOut>,
    ) -> Option<Time> {
        let ends = [
            self.awaits_rtc_session(vpn),
            self.awaits_memberships(now, vpn).map(|(_, until)| until),
            out.and_then(|out| self.awaits_takeover(vpn, out)),
            self.overlap_end(vpn),
        ];
        ends.into_iter().flatten().filter(|&end| end > now).min()
    }

    /// Until when a peer that needed every route of a VPN family still does, though it is filtered.
    fn overlap_end(self, vpn: &AdjRibIn) -> Option<Time> {
        Some(self.ribs_in.get(self.filter_of(vpn.family())?)?.session().since + OVERLAP)
    }

    /// The RTC family whose memberships filter a VPN family. One that is disabled filters nothing.
    pub(super) fn filter_of(self, vpn: Family) -> Option<Family> {
        self.governing(vpn)
            .filter(|&rtc| self.ribs_in.get(rtc).is_some_and(|rtc| !rtc.is_disabled()))
    }

    /// The RTC family to filter `out` by now. One that comes up beside routes which have been sent
    /// takes over only when its memberships are complete, or wanted routes would be withdrawn and then
    /// sent again.
    pub(super) fn filter_for(
        self,
        now: Time,
        vpn: &AdjRibIn,
        out: Option<&AdjRibOut>,
        rib: &Rib,
    ) -> Option<Family> {
        let waiting = out.filter(|out| {
            self.awaits_takeover(vpn, out).is_some_and(|until| until > now)
                && (out.sent(rib) > 0 || out.constraint().is_some())
        });
        waiting.map_or_else(|| self.filter_of(vpn.family()), AdjRibOut::constraint)
    }

    /// Until when an RTC family that governs `out`, and does not filter it yet, may wait.
    fn awaits_takeover(self, vpn: &AdjRibIn, out: &AdjRibOut) -> Option<Time> {
        let next = self.filter_of(vpn.family()).filter(|&next| Some(next) != out.constraint())?;
        let rtc = self.ribs_in.get(next).filter(|rtc| rtc.is_up() && !rtc.has_end_of_rib())?;
        let present_lasts = out
            .constraint()
            .is_none_or(|present| self.ribs_in.get(present).is_some_and(|it| !it.is_disabled()));
        present_lasts.then(|| rtc.session().since + END_OF_RIB_WAIT)
    }

    /// The AFIs of the VPN families that an RTC family governs. With multisession, that includes
    /// those that may come up later.
    pub(super) fn governed_by(self, rtc: Family) -> Afis {
        let multisession = self.ribs_in.all().iter().any(|it| it.session().negotiated.multisession);
        let configured = self.peer.config().session.families.iter();
        let expected = configured.filter(|&vpn| multisession || self.ribs_in.get(vpn).is_some());
        Afis::of(expected.filter(|&vpn| self.governing(vpn) == Some(rtc)))
    }

    /// The RTC family that was negotiated for a VPN family, disabled or not.
    fn governing(self, vpn: Family) -> Option<Family> {
        vpn.governing_rtc(|rtc| self.ribs_in.get(rtc).is_some())
    }
}
