//! Works out a channel's import and export rules, and applies a change to them.

use bgp_wire::{Family, Role, Safi};

use super::Speaker;
use super::channel::Session;
use super::peer::Peer;
use crate::export::{ExportRules, PeerKind};
use crate::import::ImportRules;
use crate::link::Link;
use crate::policy::Filter;
use crate::rib::WalkKind;
use crate::store::Neighbor;

impl Speaker {
    /// Brings a peer's channels in line with the configuration, the interfaces and its draining.
    /// Only what comes out differently is done again.
    pub(super) fn update_rules(&mut self, index: usize) {
        self.touched.insert(index as u32);
        for position in 0..self.peers[index].channels.len() {
            let (peer, channel) = (&self.peers[index], &self.peers[index].channels[position]);
            let import = self.import_rules(peer, channel.family, &channel.session);
            let export = self.export_rules(peer, channel.family, &channel.session);
            let (subject, client) = (peer.owner.0.into(), peer.config.route_reflector_client);

            let channel = &mut self.peers[index].channels[position];
            if channel.import != import {
                channel.import = import;
                self.rib.start_walk(channel.table, WalkKind::Reimport, subject);
            }
            for source in channel.sources() {
                let neighbor = self.rib.store.sources[source].neighbor.as_mut();
                if neighbor.is_some_and(|neighbor| {
                    std::mem::replace(&mut neighbor.client, client) != client
                }) {
                    self.rib.store.epoch += 1;
                    self.rib.start_walk(channel.table, WalkKind::Touch, subject);
                }
            }
            if let Some(sending) =
                channel.sending.as_mut().filter(|sending| *sending.out.rules() != export)
            {
                sending
                    .out
                    .change_group(&mut self.rib.tables[channel.table], self.groups.join(export));
            }
        }
        self.classify(index);
        self.update_constraint(index);
    }

    /// Records whether the peer's routes may go to internal peers that are no clients.
    pub(super) fn classify(&mut self, index: usize) {
        let peer = &self.peers[index];
        if self.config.is_external(&peer.config) || peer.config.route_reflector_client {
            self.rib.meshed.remove(peer.owner.0.into());
        } else {
            self.rib.meshed.insert(peer.owner.0.into());
        }
    }

    pub(super) fn neighbor(&self, peer: &Peer, session: &Session) -> Neighbor {
        Neighbor {
            name: peer.config.address.clone(),
            address: session.endpoints.remote.ip(),
            asn: session.negotiated.remote_asn,
            router_id: session.negotiated.remote_id,
            external: self.is_external(session),
            client: peer.config.route_reflector_client,
        }
    }

    pub(super) fn import_rules(
        &self,
        peer: &Peer,
        family: Family,
        session: &Session,
    ) -> ImportRules {
        let config = &peer.config;
        ImportRules {
            family,
            local_asn: self.config.asn,
            router_id: self.config.router_id,
            cluster_id: self.config.cluster(),
            peer_asn: session.negotiated.remote_asn,
            remote: session.endpoints.remote.ip(),
            link: Link::new(&session.endpoints, &self.interfaces),
            filter: self.filter(&config.import, session),
            role: self.role(peer, family, session),
            enforce_first_as: config.enforce_first_as,
            multihop: is_multihop(peer),
            draining: peer.draining,
            in_vrf: config.vrf.is_some(),
            track_next_hops: self.config.track_next_hops
                && family.safi == Safi::UNICAST
                && config.vrf.is_none(),
        }
    }

    pub(super) fn export_rules(
        &self,
        peer: &Peer,
        family: Family,
        session: &Session,
    ) -> ExportRules {
        let (config, negotiated) = (&peer.config, &session.negotiated);
        let filter = self.filter(&config.export, session);
        ExportRules {
            family,
            local_asn: self.config.asn,
            router_id: self.config.router_id,
            cluster_id: self.config.cluster(),
            kind: match self.is_external(session) {
                true if config.route_server_client => PeerKind::RouteServerClient,
                true => PeerKind::External,
                false if config.route_reflector_client => PeerKind::ReflectorClient,
                false => PeerKind::Internal,
            },
            peer_asn: if matches!(filter, Some(Filter::Custom(_))) {
                negotiated.remote_asn
            } else {
                self.config.asn
            },
            filter,
            role: self.role(peer, family, session),
            draining: peer.draining,
            in_vrf: config.vrf.is_some(),
            next_hop: config.next_hop,
            link_local_form: config.link_local_form,
            link: Link::new(&session.endpoints, &self.interfaces),
            multihop: is_multihop(peer),
            ipv6_next_hop: !family.takes_extended_next_hop()
                || negotiated.extended_next_hop.contains(family),
            max_labels: negotiated.max_labels(family),
            encoding: negotiated.encode_context(family),
        }
    }

    fn is_external(&self, session: &Session) -> bool {
        session.negotiated.remote_asn != self.config.asn
    }

    /// RFC 8212: only an internal peer is trusted by default.
    fn filter(&self, configured: &Option<Filter>, session: &Session) -> Option<Filter> {
        configured.clone().or((!self.is_external(session)).then_some(Filter::Accept))
    }

    /// RFC 9234 §5: OTC is for the unicast families of external sessions.
    fn role(&self, peer: &Peer, family: Family, session: &Session) -> Option<Role> {
        peer.config
            .session
            .role
            .filter(|_| family.safi == Safi::UNICAST && self.is_external(session))
    }
}

fn is_multihop(peer: &Peer) -> bool {
    let transport = &peer.config.transport;
    transport.multihop.is_some() || transport.ttl_security.is_some_and(|hops| hops > 1)
}
