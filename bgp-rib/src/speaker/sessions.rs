//! Follows a peer's state machines: channels open when a session comes up, and close when it ends.

use std::sync::Arc;

use bgp_fsm::{CloseReason, LinkId, Output};
use bgp_wire::{Family, Fault};

use super::Speaker;
use super::channel::{Channel, Sending, Session};
use crate::api::{ConnId, Event};
use crate::export::AdjRibOut;

impl Speaker {
    /// Carries out everything that the peer's state machines have asked for.
    pub(super) fn follow_fsm(&mut self, index: usize) {
        self.touched.insert(index as u32);
        while let Some(output) = self.peers[index].fsm.poll_output() {
            self.rib.apply_staged();
            let peer = &mut self.peers[index];
            match output {
                Output::Connect { link, port, .. } => self.dial(index, link, port),
                Output::WantsWrite { link, .. } => {
                    peer.conn(link)
                        .into_iter()
                        .for_each(|conn| self.connections.want_write(conn, &mut self.outbox));
                }
                Output::Close { link, farewell, .. } => {
                    if let Some(conn) = peer.conn(link) {
                        peer.links.retain(|(other, _)| *other != link);
                        self.connections.close(conn, farewell, &mut self.outbox);
                    }
                }
                Output::Established { link, .. } => self.session_up(index, link),
                Output::Down { link, reason, graceful, .. } => {
                    if let Some(conn) = peer.conn(link) {
                        self.session_down(index, conn, reason, graceful);
                    }
                }
                Output::Failed { reason, .. } => {
                    let peer = peer.config.address.clone();
                    self.doubt_filters(index, &reason);
                    self.outbox.event(Event::ConnectionFailed { peer, reason });
                }
                Output::FamilyDisabled { family, fault, .. } => {
                    self.disable_family(index, family, fault)
                }
                Output::Notice { text, .. } => self.outbox.notice(Some(&peer.config.address), text),
                _ => {}
            }
        }
    }

    /// Drops the channels without a session that `which` chooses, and their routes.
    pub(super) fn drop_idle_channels(&mut self, index: usize, which: impl Fn(&Channel) -> bool) {
        let channels = &mut self.peers[index].channels;
        for mut channel in
            channels.extract_if(.., |channel| channel.sending.is_none() && which(channel))
        {
            channel.flush_all(&mut self.rib);
        }
        self.update_constraint(index);
    }

    fn session_up(&mut self, index: usize, link: LinkId) {
        let peer = &mut self.peers[index];
        let (Some(conn), Some(negotiated)) = (peer.conn(link), peer.fsm.negotiated(link).cloned())
        else {
            return;
        };
        let Some(endpoints) = self.connections.get_mut(conn).endpoints.clone() else { return };
        peer.asn = Some(negotiated.remote_asn);
        self.outbox.event(Event::SessionUp {
            peer: peer.config.address.clone(),
            asn: negotiated.remote_asn,
            families: negotiated.families.clone(),
        });
        let session = Arc::new(Session { negotiated, endpoints, since: self.now });
        for family in session.negotiated.families.iter() {
            self.open_channel(index, conn, family, &session);
        }
        self.note_session_for_deferral(index, &session.negotiated);
        self.classify(index);
        // RFC 4724 §4.2: stale routes go if the new session does not carry their family.
        self.drop_idle_channels(index, |_| !session.negotiated.multisession);
    }

    fn open_channel(&mut self, index: usize, conn: ConnId, family: Family, session: &Arc<Session>) {
        let peer = &self.peers[index];
        let Some(table) = self.rib.table_id(peer.config.vrf.as_deref(), family) else { return };
        let import = self.import_rules(peer, family, session);
        let group = self.groups.join(self.export_rules(peer, family, session));
        let (owner, neighbor) = (peer.owner, self.neighbor(peer, session));
        let out = AdjRibOut::new(&mut self.rib.tables[table], index, group);
        let mut channel = Channel {
            family,
            table,
            session: Arc::clone(session),
            import,
            source: None,
            sending: Some(Sending { conn, out, constraint: None }),
            stale: Vec::new(),
            stale_until: None,
            stale_limit: None,
            doubted: false,
            end_of_rib: false,
            refreshing: false,
        };
        channel.start_receiving(&mut self.rib, owner, neighbor);
        if let Some(position) = peer.position(family) {
            let old = self.peers[index].channels.remove(position);
            self.inherit_stale(index, old, &mut channel);
        }
        let channels = &mut self.peers[index].channels;
        // Memberships first: they decide which VPN routes the peer sends us.
        let order = |channel: &Channel| (!channel.family.is_rtc(), channel.family.index());
        channels.insert(channels.partition_point(|other| order(other) < order(&channel)), channel);
    }

    fn session_down(&mut self, index: usize, conn: ConnId, reason: CloseReason, graceful: bool) {
        let peer = &mut self.peers[index];
        let mut families = bgp_wire::FamilySet::default();
        for channel in peer.channels.iter_mut().filter(|channel| channel.is_on(conn)) {
            families.insert(channel.family);
            if let Some(sending) = channel.sending.take() {
                sending.out.close(self.rib.table_mut(channel.table));
            }
        }
        let graceful = self.keep_stale(index, &families, graceful);
        self.doubt_filters(index, &reason);
        let peer = self.peers[index].config.address.clone();
        self.outbox.event(Event::SessionDown { peer, families, reason, graceful });
    }

    /// RFC 4760 §7. What we send in the family goes on.
    fn disable_family(&mut self, index: usize, family: Family, fault: Fault) {
        let peer = &mut self.peers[index];
        let Some(position) = peer.position(family) else { return };
        peer.channels[position].flush_all(&mut self.rib);
        peer.converged.insert(family);
        let address = &peer.config.address;
        self.outbox.event(Event::FamilyDisabled { peer: address.clone(), family, fault });
        if family.is_rtc() {
            let text = format!("the VPN routes that {family} governed now go to it unfiltered");
            self.outbox.notice(Some(address), text);
        }
        self.update_constraint(index);
    }
}
