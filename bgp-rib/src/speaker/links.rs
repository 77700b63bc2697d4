//! Passes a change of the host's interfaces on to the sessions and routes that it concerns.

use alloc::format;
use alloc::vec::Vec;

use super::{Ending, Speaker};
use crate::api::{ConnId, Endpoints, Interface};
use crate::host::{Ends, LinkState};
use crate::peer_id::PeerId;
use crate::sessions::Peer;

const NO_CARRIER: &str = "the link to the peer has no carrier";

impl Speaker {
    pub(super) fn set_interfaces(&mut self, interfaces: Vec<Interface>) {
        let addresses = self.host.addresses();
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
        if addresses != self.host.addresses() {
            self.labels.configure(self.now, &self.config, &self.host.addresses(), &mut self.rib);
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

    /// Ends an accepted connection from a peer whose link has no carrier. Its packets have come by
    /// some other route, and its session would offer next hops on the dead link.
    pub(super) fn check_accepted_link(&mut self, peer: PeerId, conn: ConnId) {
        let Some(ends) = self.sessions.endpoints(conn) else { return };
        let config = self.sessions[peer].config();
        if config.fast_failover && self.host.link_state(config, Ends::of(ends)) == LinkState::Down {
            self.sessions.closed(self.now, conn, NO_CARRIER);
        }
    }

    /// Ends a connection that we have dialled to a peer whose link is dead or gone, before it sends
    /// an OPEN. Unless we chose its source, it may have the address of a parallel link, and the peer
    /// would take it for a restart of the healthy session there. So toward an external peer this
    /// needs no fast failover.
    pub(super) fn check_dialled_link(&mut self, id: PeerId, conn: ConnId) {
        let Some(ends) = self.sessions.endpoints(conn) else { return };
        let (peer, config) = (&self.sessions[id], self.sessions[id].config());
        let is_external = self.config.is_external(config);
        let intended = Ends { local: config.transport.local_address, ..Ends::of(ends) };
        let is_dead = self.host.link_state(config, intended) == LinkState::Down;
        if is_dead && (config.fast_failover || is_external) {
            self.sessions.closed(self.now, conn, NO_CARRIER);
        } else if is_external && self.has_strayed(peer, ends) {
            let cause = "the peer is on none of our subnets, and the connection left by the link to another peer; give its link an address, or set multihop";
            self.sessions.closed(self.now, conn, cause);
        }
    }

    /// Whether a dial to a single-hop peer has left by the link to another peer, which may be the
    /// same router, with only a default route or a route of ours to lead it there. That happens
    /// when the peer's own link has lost its interface or its address, so that no [`LinkState`] tells
    /// it from a peer that is meant to be reached through a router.
    fn has_strayed(&self, peer: &Peer, ends: &Endpoints) -> bool {
        let is_on_link = |it: &Peer| {
            let ends = Ends { local: Some(ends.local.ip()), remote: it.remote(), scope: None };
            self.host.link_state(it.config(), ends).is_up()
        };
        let is_parallel = |other: &Peer| {
            peer.asn().is_none_or(|asn| other.asn() == Some(asn)) && is_on_link(other)
        };
        !peer.config().is_multihop()
            && peer.config().transport.local_address.is_none()
            && ends.interface.is_none()
            && !is_on_link(peer)
            && self.host.lacks_route(ends.remote.ip())
            && self.sessions.peers().iter().any(is_parallel)
    }
}
