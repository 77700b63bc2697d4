//! The calls that concern one connection: its start and its end, and bytes in and out.

use alloc::format;

use bgp_fsm::{Received, Time};
use bytes::BytesMut;

use super::Speaker;
use crate::adj_rib_in::Taken;
use crate::api::{ConnId, Endpoints};
use crate::channels::Pace;
use crate::export::Output;
use crate::rib::MAX_PATHS_PER_PEER;

impl Speaker {
    /// Takes a connection that the driver has accepted. One that is not wanted gets an
    /// [`Action::Close`](crate::Action::Close) at once.
    pub fn handle_accept(&mut self, now: Time, endpoints: Endpoints) -> ConnId {
        let now = self.advance(now);
        let (conn, peer) = self.sessions.accept(now, &self.config, endpoints, &mut self.outbox);
        if let Some(peer) = peer {
            self.check_accepted_link(peer, conn);
            self.follow_sessions(peer);
        }
        self.settle();
        conn
    }

    /// Reports that an [`Action::Connect`](crate::Action::Connect) or an
    /// [`Action::ConnectCache`](crate::Action::ConnectCache) has succeeded.
    pub fn handle_connected(&mut self, now: Time, conn: ConnId, endpoints: Endpoints) {
        let now = self.advance(now);
        if let Some(peer) = self.sessions.connected(now, conn, endpoints) {
            self.check_dialled_link(peer, conn);
            self.follow_sessions(peer);
            self.settle();
        }
        self.with_cache(conn, |client| client.handle_connected(now));
    }

    /// Reports that a connection has failed or was closed by the peer. `cause` is for the operator.
    pub fn handle_closed(&mut self, now: Time, conn: ConnId, cause: &str) {
        let now = self.advance(now);
        if let Some(peer) = self.sessions.closed(now, conn, cause) {
            self.follow_sessions(peer);
            self.settle();
        }
        self.with_cache(conn, |client| client.handle_closed(now, cause));
    }

    /// Takes bytes that arrived on a connection, split in any way. The work is in proportion to
    /// them, so a driver that gives at most 256 KiB at once keeps every turn short.
    pub fn handle_bytes(&mut self, now: Time, conn: ConnId, mut bytes: &[u8]) {
        let now = self.advance(now);
        let Some((peer, link)) = self.sessions.owner(conn) else {
            return self.with_cache(conn, |client| client.handle_bytes(now, bytes));
        };
        while !bytes.is_empty() && self.sessions.owner(conn).is_some() {
            let (mut taken, mut refresh) = (Taken::Nothing, None);
            match self.sessions[peer].receive(now, link, &mut bytes) {
                Some((Received::Update(update), config)) => {
                    let Self { channels, rib, outbox, .. } = self;
                    taken = channels.take_update(&update, conn, (peer, config), rib, outbox);
                }
                Some((Received::Refresh(message), _)) => refresh = Some(message),
                _ => {}
            }
            if taken != Taken::Nothing || refresh.is_some() {
                self.rib.apply_staged();
            }
            self.follow_sessions(peer);
            match taken {
                Taken::Nothing => {}
                Taken::EndOfRib(family) => {
                    if self.channels_of(peer).end_of_rib(conn, family) {
                        self.restart.note_converged(peer, family);
                    }
                }
                Taken::TooManyRoutes(family, most) => self.close_over_limit(conn, family, most),
            }
            if let Some(refresh) = refresh {
                self.channels_of(peer).refresh(conn, refresh.family, refresh.subtype);
            }
            if self.feeds.want_every_change() {
                self.publish();
            }
        }
        if let Some(family) = self.rib.finish_receiving() {
            let text =
                format!("ignored {family} paths beyond {MAX_PATHS_PER_PEER} for one destination");
            self.outbox.notice(Some(self.sessions[peer].address()), text);
        }
        self.settle();
    }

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
        let (now, limit) = (self.advance(now), out.len().saturating_add(budget.max(1)));
        let Some((id, first)) = self.sessions.begin_output(now, conn, out) else {
            if let Some(client) = self.caches.client_of(conn) {
                client.poll_transmit(out);
                self.sessions.end_output(now, conn, None, 0, false);
            }
            return false;
        };
        self.follow_sessions(id);

        let Self { channels, rib, labels, restart, host, outbox, .. } = self;
        let (peer, pace, mut output) =
            (&self.sessions[id], Pace { now, restart, host }, Output::new(out, limit));
        let next = channels.transmit((peer, conn, first), pace, (rib, labels), &mut output, outbox);
        // Settling would ask to write again if there is more, and here the answer says so instead.
        let more = channels.schedule(peer, pace, rib).ready.contains(&conn);
        self.sessions.end_output(now, conn, output.updates(), next, more);
        self.settle();
        more
    }
}
