//! The peers, their connections and their state machines. Nothing here knows of a route.
//!
//! [`Sessions`] turns what the state machines ask for into actions for the driver. What concerns
//! routes, such as a session coming up, it hands to its caller as a [`SessionEvent`].

mod connections;
mod ending;
mod peer;
mod peers;
#[cfg(test)]
mod tests;

use alloc::borrow::ToOwned;
use alloc::format;
use alloc::sync::Arc;
use alloc::vec::Vec;
use core::net::{IpAddr, SocketAddr};
use core::ops::{Index, IndexMut};

use bgp_fsm::{CloseReason, LinkId, Negotiated, Output, Rng, Time};
use bgp_wire::{Family, FamilySet, Fault};
use bytes::{Bytes, BytesMut};

use self::connections::Connections;
pub(crate) use self::ending::Cause;
pub(crate) use self::peer::Peer;
use self::peer::PeerLink;
pub(crate) use self::peers::Peers;
use crate::api::{Action, CommandError, ConnId, Endpoints, Event};
use crate::config::{Config, PeerConfig};
use crate::outbox::Outbox;
use crate::peer_id::PeerId;

pub(crate) struct Sessions {
    peers: Peers,
    connections: Connections,
    /// The ports that multisession redirects peers to.
    listening: Vec<u16>,
    stopped: bool,
}

/// What is fixed for the life of a session.
pub(crate) struct Session {
    pub(crate) conn: ConnId,
    pub(crate) negotiated: Negotiated,
    pub(crate) endpoints: Endpoints,
    pub(crate) since: Time,
}

/// News of a peer that bears on its routes.
pub(crate) enum SessionEvent {
    Up(Arc<Session>),
    Down {
        conn: ConnId,
        reason: CloseReason,
        /// Its routes may be kept as stale (RFC 4724, RFC 8538).
        graceful: bool,
    },
    /// A connection ended before its session was up.
    Failed(CloseReason),
    /// RFC 4760 §7.
    FamilyDisabled(Family, Fault),
}

impl Sessions {
    pub(crate) fn new(rng: Rng) -> Self {
        let (connections, listening) = Default::default();
        Self { peers: Peers::new(rng), connections, listening, stopped: false }
    }

    pub(crate) fn peers(&self) -> &Peers {
        &self.peers
    }

    /// Adds a configured peer, and starts it unless it is disabled.
    pub(crate) fn add(&mut self, now: Time, speaker: &Config, config: PeerConfig) -> PeerId {
        self.peers.add(now, speaker, config, None)
    }

    /// Forgets a peer that has been stopped.
    pub(crate) fn remove(&mut self, id: PeerId) {
        self.peers.remove(id);
    }

    /// The global addresses of the peers that have come or gone since the last call, in order, and
    /// whether each is there now.
    pub(crate) fn take_peer_news(&mut self) -> Vec<(IpAddr, bool)> {
        self.peers.take_news()
    }

    /// Sets a peer's timer to its state machines' next deadline, or to `other` if that is earlier.
    pub(crate) fn set_timer(&mut self, id: PeerId, other: Option<Time>) {
        let deadline = self[id].fsm.poll_timeout().into_iter().chain(other).min();
        self.peers.set_deadline(id, deadline);
    }

    /// Whether a peer came from a range, and nothing about its sessions is worth remembering.
    pub(crate) fn is_disposable(&self, id: PeerId) -> bool {
        self[id].is_idle_member()
    }

    /// Has every OPEN from now on say that we restarted and kept forwarding for these families, or
    /// with `None` that we did not.
    pub(crate) fn set_restarting(&mut self, forwarding: Option<FamilySet>) {
        self.peers.set_restarting(forwarding);
    }

    /// Has the peers that come later start out drained, or not.
    pub(crate) fn drain_new_peers(&mut self, draining: bool) {
        self.peers.drain_new_peers(draining);
    }

    /// Refuses every connection from now on.
    pub(crate) fn stop_accepting(&mut self) {
        self.stopped = true;
    }

    pub(crate) fn check_running(&self) -> Result<(), CommandError> {
        if self.stopped { Err(CommandError::Refused(STOPPING.to_owned())) } else { Ok(()) }
    }

    /// Asks the driver to listen on the ports that multisession redirects to.
    pub(crate) fn listen_for_redirects(&mut self, config: &Config, outbox: &mut Outbox) {
        let mut ports: Vec<_> =
            config.peers.iter().flat_map(|peer| peer.session.redirect_ports()).collect();
        ports.sort_unstable();
        ports.dedup();
        if ports != self.listening {
            self.listening.clone_from(&ports);
            outbox.act(Action::Listen { ports });
        }
    }

    /// Takes an accepted connection, or closes it. Returns it with its peer, if that is known.
    pub(crate) fn accept(
        &mut self,
        now: Time,
        config: &Config,
        endpoints: Endpoints,
        outbox: &mut Outbox,
    ) -> (ConnId, Option<PeerId>) {
        let address = endpoints.remote.ip();
        let peer = match self.stopped {
            true => Err(STOPPING),
            false => self.peers.identify(now, config, &endpoints),
        };
        let admitted = peer.and_then(|id| Ok((id, admit(now, &mut self[id], &endpoints)?)));
        let conn = self.connections.open(admitted.ok(), Some(endpoints));
        match admitted {
            Ok((id, link)) => self[id].links.push(PeerLink { link, conn, established: false }),
            Err(reason) => {
                let mut farewell = BytesMut::new();
                if let (OVER_LIMIT, Ok(id)) = (reason, peer)
                    && let Some(cause) = self[id].fsm.held_down_for(now)
                {
                    cause.encode(&mut farewell);
                }
                self.connections.close(conn, farewell.freeze(), outbox);
                outbox.refusal(now, address, reason);
            }
        }
        (conn, peer.ok())
    }

    /// Takes the news that a dial succeeded. Returns the peer, unless that is no news.
    pub(crate) fn connected(
        &mut self,
        now: Time,
        conn: ConnId,
        endpoints: Endpoints,
    ) -> Option<PeerId> {
        let (id, link) = self.owner(conn).filter(|_| self.connections.endpoints(conn).is_none())?;
        self.connections.set_endpoints(conn, endpoints);
        self[id].fsm.handle_connected(now, link);
        Some(id)
    }

    /// Takes the news that a connection ended. Returns the peer, unless that is no news.
    pub(crate) fn closed(&mut self, now: Time, conn: ConnId, cause: &str) -> Option<PeerId> {
        let (id, link) = self.owner(conn)?;
        self[id].fsm.handle_closed(now, link, cause);
        Some(id)
    }

    /// A peer's connections that have been made, with their ends.
    pub(crate) fn connections_of(&self, id: PeerId) -> impl Iterator<Item = (ConnId, &Endpoints)> {
        self[id]
            .links
            .iter()
            .filter_map(|link| Some((link.conn, self.connections.endpoints(link.conn)?)))
    }

    /// The ends of a connection that has been made and is still alive.
    pub(crate) fn endpoints(&self, conn: ConnId) -> Option<&Endpoints> {
        self.owner(conn).and_then(|_| self.connections.endpoints(conn))
    }

    /// The peer and link of a connection that is still alive.
    #[inline]
    pub(crate) fn owner(&self, conn: ConnId) -> Option<(PeerId, LinkId)> {
        self.connections.owner(conn)
    }

    pub(crate) fn connection_count(&self) -> usize {
        self.connections.len()
    }

    /// Frees a connection's index, once the driver has polled its [`Action::Close`].
    pub(crate) fn release(&mut self, conn: ConnId) {
        self.connections.release(conn);
    }

    /// Numbers a connection to an RPKI cache, which has no peer.
    pub(crate) fn open_for_cache(&mut self) -> ConnId {
        self.connections.open(None, None)
    }

    pub(crate) fn close_for_cache(&mut self, conn: ConnId, farewell: Bytes, outbox: &mut Outbox) {
        self.connections.close(conn, farewell, outbox);
    }

    /// Asks the driver to call for output, unless it knows already.
    pub(crate) fn want_write(&mut self, conn: ConnId, outbox: &mut Outbox) {
        self.connections.want_write(conn, outbox);
    }

    /// Appends the state machine's own messages. Returns the connection's peer, and the position of
    /// the family whose turn it is.
    pub(crate) fn begin_output(
        &mut self,
        now: Time,
        conn: ConnId,
        out: &mut BytesMut,
    ) -> Option<(PeerId, usize)> {
        let (id, link) = self.owner(conn)?;
        self[id].fsm.poll_transmit(now, link, out);
        Some((id, self.connections.turn(conn)))
    }

    /// Notes how many UPDATEs followed if any message did, whose turn is next, and whether the
    /// driver is being told that there is more.
    pub(crate) fn end_output(
        &mut self,
        now: Time,
        conn: ConnId,
        updates: Option<u64>,
        turn: usize,
        more: bool,
    ) {
        if let (Some((id, link)), Some(updates)) = (self.owner(conn), updates) {
            self[id].fsm.note_sent(now, link, updates);
        }
        self.connections.end_turn(conn, turn, more);
    }

    /// Carries out what a peer's state machines have asked for, up to the next thing that bears on
    /// its routes.
    pub(crate) fn poll(
        &mut self,
        now: Time,
        id: PeerId,
        outbox: &mut Outbox,
    ) -> Option<SessionEvent> {
        loop {
            let output = self[id].fsm.poll_output()?;
            if let Some(event) = self.carry_out(now, id, output, outbox) {
                return Some(event);
            }
        }
    }

    fn carry_out(
        &mut self,
        now: Time,
        id: PeerId,
        output: Output,
        outbox: &mut Outbox,
    ) -> Option<SessionEvent> {
        let peer = self.peers.get_mut(id);
        match output {
            Output::Connect { link, port, .. } => self.dial(now, id, link, port, outbox),
            Output::WantsWrite { link, .. } => {
                self.connections.want_write(peer.link_mut(link)?.conn, outbox)
            }
            Output::Close { link, farewell, .. } => {
                self.connections.close(peer.link_mut(link)?.conn, farewell, outbox);
                peer.links.retain(|other| other.link != link);
            }
            Output::Established { link, .. } => {
                let (conn, negotiated) =
                    (peer.link_mut(link)?.conn, peer.fsm.negotiated(link)?.clone());
                let endpoints = self.connections.endpoints(conn)?.clone();
                peer.link_mut(link)?.established = true;
                peer.asn = Some(negotiated.remote_asn);
                peer.refused = peer.refused.difference(&negotiated.families);
                outbox.event(Event::SessionUp {
                    peer: peer.address().clone(),
                    asn: negotiated.remote_asn,
                    families: negotiated.families.clone(),
                });
                return Some(SessionEvent::Up(Arc::new(Session {
                    conn,
                    negotiated,
                    endpoints,
                    since: now,
                })));
            }
            Output::Down { link, reason, graceful, .. } => {
                let link = peer.link_mut(link)?;
                link.established = false;
                return Some(SessionEvent::Down { conn: link.conn, reason, graceful });
            }
            Output::Failed { reason, .. } => {
                outbox.event(Event::ConnectionFailed {
                    peer: peer.address().clone(),
                    reason: reason.clone(),
                });
                if Cause::of(&reason) == Cause::Refused {
                    peer.refused = peer.refused.union(&peer.families_ended_by(&reason));
                }
                return Some(SessionEvent::Failed(reason));
            }
            Output::FamilyDisabled { family, fault, .. } => {
                return Some(SessionEvent::FamilyDisabled(family, fault));
            }
            Output::Notice { text, .. } => outbox.notice(Some(peer.address()), text),
            _ => {}
        }
        None
    }

    fn dial(&mut self, now: Time, id: PeerId, link: LinkId, port: u16, outbox: &mut Outbox) {
        let peer = self.peers.get_mut(id);
        let Some(address) = peer.remote else {
            let cause = format!("no neighbour has been found on {} yet", peer.address());
            return peer.fsm.handle_closed(now, link, &cause);
        };
        let conn = self.connections.open(Some((id, link)), None);
        peer.links.push(PeerLink { link, conn, established: false });
        outbox.act(Action::Connect {
            conn,
            peer: peer.address().clone(),
            remote: SocketAddr::new(address, port),
            transport: peer.config().transport.clone(),
        });
    }
}

const STOPPING: &str = "the speaker is stopping";
const OVER_LIMIT: &str = "the peer has passed max-prefixes, and is held down; raise the limit, or \
                          end the wait with `bgp reset`";

/// Gives a peer a connection that it made to us, or says why not.
fn admit(now: Time, peer: &mut Peer, endpoints: &Endpoints) -> Result<LinkId, &'static str> {
    let remote = endpoints.remote.ip();
    if peer.is_held_down() {
        return Err("the peer is disabled");
    }
    if peer.config().transport.local_address.is_some_and(|local| local != endpoints.local.ip()) {
        return Err("it reached another address than the peer's local-address");
    }
    if peer.remote != Some(remote) && peer.has_session() {
        return Err("the interface has another neighbour");
    }
    let link = peer.fsm.handle_accept(now, endpoints.local.port());
    let link = link.ok_or(match peer.fsm.held_down_for(now) {
        Some(_) => OVER_LIMIT,
        None => "the peer is stopped",
    })?;
    peer.remote = Some(remote);
    Ok(link)
}

impl Index<PeerId> for Sessions {
    type Output = Peer;

    #[inline]
    fn index(&self, id: PeerId) -> &Peer {
        self.peers.get(id).expect("the peer exists")
    }
}

impl IndexMut<PeerId> for Sessions {
    #[inline]
    fn index_mut(&mut self, id: PeerId) -> &mut Peer {
        self.peers.get_mut(id)
    }
}
