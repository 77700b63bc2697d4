//! Which RTC family governs each VPN family of a peer, and how long VPN routes wait for it.

use std::time::Duration;

use bgp_fsm::{CloseReason, Time};
use bgp_wire::{Family, Notification};

use super::Speaker;
use super::channel::Channel;
use super::peer::Peer;
use crate::export::Gate;
use crate::families::{Afis, governing};
use crate::policy::Filter;
use crate::rib::FilterChange;

/// RFC 4684 §6: the longest that our End-of-RIB waits for the end of the peer's memberships.
const END_OF_RIB_WAIT: Duration = Duration::from_secs(60);
/// With multisession, how long VPN routes wait for the RTC family's own connection.
const RTC_SESSION_WAIT: Duration = Duration::from_secs(5);

/// How long a filter waits for its connection once the peer may have given the RTC family up.
const DOUBTED_FILTER_WAIT: Duration = Duration::from_secs(30);

impl Peer {
    /// The RTC family that was negotiated for a VPN family, disabled or not.
    pub(super) fn governing(&self, vpn: Family) -> Option<Family> {
        governing(vpn, |rtc| self.channel(rtc).is_some())
    }

    /// Memberships belong to the peer: the filter outlives its own connection for as long as a
    /// VPN family that it governs is up on another.
    pub(super) fn keeps_filter(&self, rtc: Family) -> bool {
        let governs = |channel: &Channel| {
            channel.sending.is_some() && self.governing(channel.family) == Some(rtc)
        };
        self.wants(rtc) && self.channels.iter().any(governs)
    }

    pub(super) fn wants(&self, family: Family) -> bool {
        self.config.session.families.contains(family) && !self.disabled_families.contains(family)
    }

    /// Until when a VPN channel waits for an RTC family that may yet come up on its own connection.
    fn awaits_rtc_session(&self, channel: &Channel) -> Option<Time> {
        let expected = governing(channel.family, |rtc| self.wants(rtc))?;
        let missing = channel.session.negotiated.multisession && self.channel(expected).is_none();
        missing.then(|| channel.session.since + RTC_SESSION_WAIT)
    }
}

impl Speaker {
    /// What a channel may send now, and when that changes without any message.
    pub(super) fn gate(&self, peer: &Peer, channel: &Channel) -> (Gate, Option<Time>) {
        if self.is_deferred(channel.family) {
            return (Gate::Closed, None);
        }
        let ahead = |time: &Time| *time > self.now;
        let tracked = channel.import.track_next_hops;
        let waits = [peer.awaits_rtc_session(channel), self.next_hop_wait.filter(|_| tracked)];
        if let Some(until) = waits.into_iter().flatten().find(ahead) {
            return (Gate::Closed, Some(until));
        }
        let rtc = peer.governing(channel.family).and_then(|rtc| peer.channel(rtc));
        if rtc.is_some_and(|rtc| rtc.source.is_some() && !rtc.end_of_rib) {
            let since = channel.session.since;
            if let Some(until) = Some(since + peer.config.rtc_wait).filter(ahead) {
                return (Gate::Closed, Some(until));
            }
            // A restarting peer takes our End-of-RIB to mean that it has all that it asked for.
            if let Some(until) = Some(since + END_OF_RIB_WAIT).filter(ahead) {
                return (Gate::Routes, Some(until));
            }
        }
        (Gate::RoutesAndEndOfRib, None)
    }

    /// A filter that has lost its connection waits until that is back. But a peer that ends or
    /// refuses the connection on purpose may never bring it back, and would then be filtered by
    /// its last memberships for ever. So that wait gets an end.
    pub(super) fn doubt_filters(&mut self, index: usize, reason: &CloseReason) {
        let CloseReason::Received { notification, .. } = reason else { return };
        let cause = notification.inner().unwrap_or_else(|| notification.clone());
        // Shutdown and configuration change, or no family in common.
        if !matches!(
            (cause.code, cause.subcode),
            (Notification::CEASE, 2 | 6) | (Notification::OPEN_ERROR, 7)
        ) {
            return;
        }
        let peer = &mut self.peers[index];
        for session in
            peer.fsm.sessions().iter().filter(|session| session.last_error.as_ref() == Some(reason))
        {
            for rtc in session.families.iter().filter(|family| family.is_rtc()) {
                let Some(position) = peer.position(rtc).filter(|_| peer.keeps_filter(rtc)) else {
                    continue;
                };
                let channel = &mut peer.channels[position];
                if channel.sending.is_none() && !std::mem::replace(&mut channel.doubted, true) {
                    channel.stale_until = Some(self.now + DOUBTED_FILTER_WAIT);
                }
            }
        }
    }

    /// Follows a change in the peer's channels.
    pub(super) fn update_constraint(&mut self, index: usize) {
        self.touched.insert(index as u32);
        self.drop_unused_filters(index);
        let peer = &self.peers[index];
        let filter = |vpn| {
            peer.governing(vpn)
                .filter(|&rtc| peer.channel(rtc).is_some_and(|rtc| !rtc.is_disabled()))
        };
        let filters: Vec<_> = peer.channels.iter().map(|channel| filter(channel.family)).collect();

        let waits = |channel: &Channel| {
            peer.awaits_rtc_session(channel).is_some_and(|until| until > self.now)
        };
        let unfiltered = |channel: &&Channel| {
            channel.family.is_vpn() && filter(channel.family).is_none() && !waits(channel)
        };
        let afis = Afis::of(peer.channels.iter().filter(unfiltered).map(|channel| channel.family));
        let need = peer
            .channels
            .iter()
            .find(unfiltered)
            .map(|channel| (self.neighbor(peer, &channel.session), afis));

        // With multisession, a VPN family may come up after the RTC family that governs it.
        let multisession =
            peer.channels.iter().any(|channel| channel.session.negotiated.multisession);
        let expected = peer
            .config
            .session
            .families
            .iter()
            .filter(|&family| multisession || peer.channel(family).is_some());
        let expected: Vec<_> = expected.map(|vpn| (vpn, peer.governing(vpn))).collect();

        let peer = &mut self.peers[index];
        for rtc in [Family::IPV4_RTC, Family::IPV6_RTC, Family::L2VPN_RTC] {
            let governed = expected.iter().filter(|(_, governing)| *governing == Some(rtc));
            let changed =
                self.rib.set_governed(peer.owner, rtc, Afis::of(governed.map(|&(vpn, _)| vpn)));
            if let Some(position) = peer.position(rtc).filter(|_| changed) {
                recheck(&mut peer.channels[position], &mut self.rib);
            }
        }
        for (channel, filter) in peer.channels.iter_mut().zip(filters) {
            if channel
                .sending
                .as_mut()
                .is_some_and(|sending| std::mem::replace(&mut sending.constraint, filter) != filter)
            {
                recheck(channel, &mut self.rib);
            }
        }
        if peer.unfiltered != need {
            peer.unfiltered.clone_from(&need);
            self.rib.set_unfiltered(peer.owner, need);
        }
    }

    /// Has the peer's RTC families looked at again, and its need put in new RTC tables.
    pub(super) fn reconsider_memberships(&mut self, index: usize) {
        let peer = &mut self.peers[index];
        for channel in peer.channels.iter_mut().filter(|channel| channel.family.is_rtc()) {
            recheck(channel, &mut self.rib);
        }
        self.rib.set_unfiltered(peer.owner, peer.unfiltered.clone());
    }

    /// RFC 4684 §6: only the routes that the membership matches are looked at again.
    pub(super) fn apply_filter_change(&mut self, change: &FilterChange) {
        let Some(peer) = self.peers.get_mut(change.peer) else { return };
        self.touched.insert(change.peer as u32);
        for channel in &mut peer.channels {
            let Some(sending) = channel
                .sending
                .as_mut()
                .filter(|sending| sending.constraint == Some(change.family))
            else {
                continue;
            };
            let table = &mut self.rib.tables[channel.table];
            // The index knows the targets as they are stored, not as a policy leaves them.
            if sending.out.rules().filter.as_ref().is_some_and(Filter::edits_targets) {
                sending.out.recheck_all(table);
            } else {
                table.recheck_matching(sending.out.reader, &change.membership);
            }
        }
    }

    fn drop_unused_filters(&mut self, index: usize) {
        let peer = &mut self.peers[index];
        let unused = |peer: &Peer, c: &Channel| {
            c.sending.is_none()
                && c.stale_until.is_none()
                && (c.doubted || !peer.keeps_filter(c.family))
        };
        while let Some(position) = peer.channels.iter().position(|channel| unused(peer, channel)) {
            peer.channels.remove(position).flush_all(&mut self.rib);
        }
    }
}

fn recheck(channel: &mut Channel, rib: &mut crate::rib::Rib) {
    if let Some(sending) = &mut channel.sending {
        sending.out.recheck_all(&mut rib.tables[channel.table]);
    }
}
