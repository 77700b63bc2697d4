//! Bytes for a peer, encoded when the driver has room for them, from the state at that moment.

use bgp_fsm::Time;
use bgp_wire::MessageType;
use bytes::BytesMut;

use super::Speaker;
use super::channel::Channel;
use super::peer::Peer;
use crate::api::{ConnId, Event};
use crate::export::{Receiver, Turn, messages};
use crate::families::Afis;
use crate::rib::Constraints;

/// The most destinations that one call looks at, so that it stays short when none is sent.
const WORK: usize = 65_536;

impl Speaker {
    /// Appends whole messages for a connection to `out`: those of the state machine first, and
    /// then UPDATEs, with the families taking turns, until about `budget` bytes are added.
    ///
    /// It returns `true` if there is more: call it again when the socket has room, even if nothing
    /// was added this time. Call it only when earlier output has gone to the socket, because the
    /// send hold timer (RFC 9687) takes a call for a sign that the peer is reading.
    pub fn poll_transmit(
        &mut self,
        now: Time,
        conn: ConnId,
        budget: usize,
        out: &mut BytesMut,
    ) -> bool {
        self.advance(now);
        let Some((index, link)) = self.connections.owner(conn) else { return false };
        let limit = out.len().saturating_add(budget.max(1));
        self.peers[index].fsm.poll_transmit(self.now, link, out);
        self.follow_fsm(index);

        let (before, mut work) = (out.len(), WORK);
        let (first, count) =
            (self.connections.get_mut(conn).turn, self.peers[index].channels.len());
        for position in (first..first + count).map(|turn| turn % count) {
            if out.len() < limit && work > 0 && self.peers[index].channels[position].is_on(conn) {
                self.transmit_channel(index, position, limit, &mut work, out);
                self.connections.get_mut(conn).turn = position + 1;
            }
        }
        if out.len() > before {
            self.peers[index].fsm.note_sent(self.now, link, count_updates(&out[before..]));
        }

        // Settling asks to write again if there is more, and here the answer says so instead.
        let peer = &self.peers[index];
        let more = peer.channels.iter().filter(|channel| channel.is_on(conn)).any(|channel| {
            let (table, gate) = (&self.rib.tables[channel.table], self.gate(peer, channel).0);
            let next =
                channel.sending.as_ref().and_then(|sending| sending.out.next_output(table, gate));
            next.is_some_and(|time| time <= self.now)
        });
        self.connections.get_mut(conn).wants_write = more;
        self.settle();
        more
    }

    fn transmit_channel(
        &mut self,
        index: usize,
        position: usize,
        limit: usize,
        work: &mut usize,
        out: &mut BytesMut,
    ) {
        let peer = &self.peers[index];
        let channel = &peer.channels[position];
        let (gate, id, family) = (self.gate(peer, channel).0, channel.table, channel.family);
        self.rib.touch(id);
        let mut too_large = Vec::new();
        let mut turn = Turn {
            now: self.now,
            gate,
            interval: peer.config.advertisement_interval,
            receiver: receiver(&self.rib.constraints, peer, channel),
            store: &self.rib.store,
            table: &mut self.rib.tables[id],
            cache: &mut self.cache,
            meshed: &self.rib.meshed,
            out,
            limit,
            work,
            too_large: &mut too_large,
            withdrawals: Vec::new(),
        };
        let peer = &mut self.peers[index];
        if let Some(sending) = &mut peer.channels[position].sending {
            sending.out.transmit(&mut turn);
        }
        for nlri in too_large {
            self.outbox.event(Event::RouteTooLarge {
                peer: peer.config.address.clone(),
                family,
                nlri,
            });
        }
    }
}

fn count_updates(bytes: &[u8]) -> u64 {
    messages(bytes).filter(|&(kind, _)| kind == MessageType::Update as u8).count() as u64
}

pub(super) fn receiver<'a>(
    constraints: &'a Constraints,
    peer: &Peer,
    channel: &Channel,
) -> Receiver<'a> {
    let Channel { family, session, sending, .. } = channel;
    let constraint = sending.as_ref().and_then(|sending| sending.constraint);
    let on_request = if peer.config.default_membership { Afis::ON_REQUEST.0 } else { 0 };
    Receiver {
        owner: peer.owner,
        address: session.endpoints.remote.ip(),
        asn: session.negotiated.remote_asn,
        router_id: session.negotiated.remote_id,
        constraint: constraint.map(|rtc| (rtc, constraints.filter(peer.owner, rtc))),
        needs: Afis(constraints.governed(peer.owner, *family).0 | on_request),
    }
}
