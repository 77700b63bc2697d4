//! Passes a change of the host's interfaces on to the sessions and routes that it concerns.

use alloc::format;
use alloc::vec::Vec;

use super::{Ending, Speaker};
use crate::api::{ConnId, Interface};
use crate::peer_id::PeerId;

impl Speaker {
    pub(super) fn set_interfaces(&mut self, interfaces: Vec<Interface>) {
        let changes = self.host.set_interfaces(&self.config, interfaces);
        let mut news = Vec::new();
        for peer in self.sessions.peers().iter() {
            let (id, config) = (peer.id(), peer.config());
            let connections = self.sessions.connections_of(id).filter(|_| config.fast_failover);
            let lost = connections.filter_map(|(conn, ends)| {
                Some((conn, format!("the link on {} is lost", changes.lost(config, ends)?)))
            });
            let mut kept =
                self.channels.imports()[id].all().iter().filter(|rib_in| !rib_in.is_up());
            let has_lost_stale =
                kept.any(|rib_in| changes.lost(config, &rib_in.session().endpoints).is_some());
            let is_back = config.fast_failover && changes.is_back(config, peer.remote());
            news.push((id, lost.collect::<Vec<_>>(), has_lost_stale, is_back));
        }
        for (peer, lost, has_lost_stale, is_back) in news {
            for (conn, cause) in &lost {
                self.sessions.closed(self.now, *conn, cause);
            }
            if is_back {
                self.sessions[peer].dial_now(self.now);
            }
            self.follow_sessions_with(peer, Ending::Hard);
            let mut channels = self.channels_of(peer);
            if has_lost_stale || !lost.is_empty() {
                channels.drop_idle(|_| true);
            }
            channels.update_rules();
        }
    }

    /// Ends a new connection with a peer whose link has no carrier. Its packets have come by some
    /// other route, and its session would offer next hops on the dead link.
    pub(super) fn refuse_without_carrier(&mut self, peer: PeerId, conn: ConnId) {
        let config = self.sessions[peer].config();
        let is_dead = |(other, ends)| other == conn && self.host.has_no_carrier(config, ends);
        if config.fast_failover && self.sessions.connections_of(peer).any(is_dead) {
            self.sessions.closed(self.now, conn, "the link to the peer has no carrier");
        }
    }
}
