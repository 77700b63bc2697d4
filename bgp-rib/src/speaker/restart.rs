//! Graceful restart (RFC 4724, RFC 8538): keeping a peer's routes while it restarts, and holding
//! ours back while we do.

use std::time::Duration;

use bgp_fsm::{GracefulRestart, Negotiated, Time};
use bgp_wire::{Family, FamilySet};

use super::Speaker;
use super::channel::Channel;
use super::peer::Peer;
use crate::rib::WalkKind;

/// RFC 4724 §4.1: the families in which we wait for our peers' routes before we send any.
pub(super) struct Deferral {
    pub(super) deadline: Time,
    families: FamilySet,
}

impl Peer {
    /// How long stale routes wait for their confirmation, after a restart or in a refresh.
    pub(super) fn stale_time(&self) -> Duration {
        let restart = self.config.session.graceful_restart.as_ref();
        restart.map_or(GracefulRestart::default().stale_time, |restart| restart.stale_time)
    }
}

impl Speaker {
    /// Keeps or flushes the routes of a session that has ended. Returns whether the peer is
    /// expected back.
    pub(super) fn keep_stale(
        &mut self,
        index: usize,
        families: &FamilySet,
        graceful: bool,
    ) -> bool {
        let peer = &mut self.peers[index];
        let mut expected = false;
        for family in families.iter() {
            let (keeps_filter, wanted, stale_time) =
                (peer.keeps_filter(family), peer.wants(family), peer.stale_time());
            let Some(position) = peer.position(family) else { continue };
            let channel = &mut peer.channels[position];
            let restart = channel.session.negotiated.restart.clone();
            let restart =
                restart.filter(|restart| graceful && wanted && restart.families.contains(family));
            if channel.source.is_none() || restart.is_none() && !keeps_filter {
                peer.channels.remove(position).flush_all(&mut self.rib);
                continue;
            }
            // RFC 4724 §4.2: what is stale already goes, unless the N bit was exchanged.
            if restart.as_ref().is_some_and(|restart| !restart.notification) && !keeps_filter {
                channel.flush_stale(&mut self.rib);
            }
            channel.mark_stale(&mut self.rib);
            channel.stale_until = restart.map(|restart| {
                let limit = channel
                    .stale_limit
                    .get_or_insert(self.now + stale_time.max(restart.restart_time));
                (self.now + restart.restart_time).min(*limit)
            });
            expected |= channel.stale_until.is_some();
        }
        self.update_constraint(index);
        expected
    }

    /// RFC 4724 §4.2: the peer is back. Its stale routes stay until End-of-RIB if it kept its
    /// forwarding state.
    pub(super) fn inherit_stale(&mut self, index: usize, mut old: Channel, new: &mut Channel) {
        if let Some(sending) = old.sending.take() {
            sending.out.close(self.rib.table_mut(old.table));
        }
        let peer = &self.peers[index];
        let restart = new.session.negotiated.restart.as_ref();
        let forwarding = restart.is_some_and(|restart| restart.forwarding.contains(new.family));
        let own_vpn = |other: &Channel| {
            other.sending.is_some() && !std::sync::Arc::ptr_eq(&other.session, &new.session)
        };
        let filter_in_use = new.family.is_rtc()
            && peer.channels.iter().any(|other| other.family.is_vpn() && own_vpn(other));
        old.mark_stale(&mut self.rib);
        if old.table != new.table || !forwarding && !filter_in_use {
            return old.flush_stale(&mut self.rib);
        }
        let until = self.now + peer.stale_time();
        new.stale_limit = old.stale_limit;
        new.stale_until = Some(
            old.stale_limit
                .filter(|&limit| limit > self.now)
                .map_or(until, |limit| limit.min(until)),
        );
        new.stale = old.stale;
        if old.import != new.import {
            self.rib.start_walk(new.table, WalkKind::Reimport, peer.owner.0.into());
        }
    }

    pub(super) fn expire_stale(&mut self, index: usize) {
        let peer = &mut self.peers[index];
        for position in 0..peer.channels.len() {
            let channel = &peer.channels[position];
            if channel.stale_until.is_none_or(|until| until > self.now) {
                continue;
            }
            if channel.sending.is_none() && !channel.doubted && peer.keeps_filter(channel.family) {
                peer.channels[position].stale_until = None;
                continue;
            }
            let count: u64 =
                channel.stale.iter().map(|&source| self.rib.store.sources[source].received).sum();
            if count > 0 {
                let text = format!(
                    "{count} stale route(s) of {} were not confirmed in time, and go",
                    channel.family
                );
                self.outbox.notice(Some(&peer.config.address), text);
            }
            peer.channels[position].flush_stale(&mut self.rib);
        }
    }

    pub(super) fn start_deferral(&mut self, forwarding: FamilySet) {
        let families = Family::KNOWN.iter().copied().collect();
        self.deferral = Some(Deferral { deadline: self.now + self.config.deferral_time, families });
        self.set_restart_state(forwarding);
    }

    pub(super) fn is_deferred(&self, family: Family) -> bool {
        self.deferral.as_ref().is_some_and(|deferral| deferral.families.contains(family))
    }

    /// We do not wait for a peer that restarts itself or cannot say when it is done, nor for a
    /// family that it does not have.
    pub(super) fn note_session_for_deferral(&mut self, index: usize, negotiated: &Negotiated) {
        let peer = &mut self.peers[index];
        let configured = &peer.config.session.families;
        let covered = if negotiated.multisession { &negotiated.families } else { configured };
        let waits = negotiated.restart.as_ref().is_some_and(|restart| !restart.restarting);
        let done = if waits { covered.difference(&negotiated.families) } else { covered.clone() };
        peer.converged = peer.converged.union(&done);
    }

    /// Releases the families for which there is nobody left to wait.
    pub(super) fn review_deferral(&mut self) {
        let Some(deferral) = &self.deferral else { return };
        let mut awaited = FamilySet::default();
        if self.now < deferral.deadline {
            let helpers = self.peers.iter().map(|(_, peer)| peer);
            for peer in helpers.filter(|peer| {
                peer.config.session.graceful_restart.is_some() && !peer.is_held_down()
            }) {
                let families = peer.config.session.families.difference(&peer.converged);
                awaited = awaited.union(&families.difference(&peer.disabled_families));
            }
            // A route that is not yet known to be reachable would be swept by all who kept it.
            let unanswered = !self.rib.store.next_hops.unanswered.is_empty();
            if self.config.track_next_hops && (unanswered || self.rib.jobs() > 0) {
                awaited.extend([Family::IPV4_UNICAST, Family::IPV6_UNICAST]);
            }
            // Nothing says how many peers a range had, so only the timer ends the wait for them.
            for range in self.config.peers.iter().filter(|peer| {
                matches!(peer.address, crate::PeerAddress::Range(_))
                    && peer.session.graceful_restart.is_some()
                    && !peer.disabled
            }) {
                awaited = awaited.union(&range.session.families);
            }
            // Where routes are copied between tables, none is complete before all are.
            let copies = !self.config.vrfs.is_empty() || !self.config.redistribute.is_empty();
            let (routes, memberships) =
                (awaited.iter().any(|f| !f.is_rtc()), awaited.iter().any(|f| f.is_rtc()));
            let tied = |family: &Family| {
                if family.is_rtc() {
                    memberships
                } else {
                    copies && (routes || self.rib.jobs() > 0)
                }
            };
            awaited = awaited.union(&Family::KNOWN.iter().copied().filter(tied).collect());
        }
        let families = deferral.families.intersection(&awaited);
        if families == deferral.families {
            return;
        }
        self.peers.iter().for_each(|(index, _)| _ = self.touched.insert(index as u32));
        self.deferral =
            (!families.is_empty()).then_some(Deferral { deadline: deferral.deadline, families });
        if self.deferral.is_none() {
            self.set_restart_state(FamilySet::default());
            self.outbox.notice(None, "the graceful restart is complete".to_owned());
        }
    }

    fn set_restart_state(&mut self, forwarding: FamilySet) {
        for (_, peer) in &mut self.peers {
            peer.fsm.set_restart_state(self.deferral.is_some(), forwarding.clone());
        }
        self.forwarding = forwarding;
    }
}
