//! TCP connections: which peer each belongs to, and their opening and closing.

use std::net::{IpAddr, SocketAddr};

use bgp_fsm::{LinkId, Time};
use bytes::Bytes;
use slab::Slab;

use super::Speaker;
use super::outbox::Outbox;
use super::peer::member_of;
use crate::api::{Action, ConnId, Endpoints};
use crate::config::{MAX_PEERS, PeerAddress, PeerConfig};
use crate::link::is_link_local;

#[derive(Default)]
pub(super) struct Connections {
    slots: Slab<Connection>,
    generation: u32,
}

pub(super) struct Connection {
    generation: u32,
    /// The peer's index and its name for the connection. `None` once it is closed.
    owner: Option<(usize, LinkId)>,
    pub(super) endpoints: Option<Endpoints>,
    /// The driver knows that there is output.
    pub(super) wants_write: bool,
    /// The channel whose turn it is to send first.
    pub(super) turn: usize,
}

impl Connections {
    pub(super) fn len(&self) -> usize {
        self.slots.len()
    }

    /// The peer and link of a connection that is still alive.
    pub(super) fn owner(&self, conn: ConnId) -> Option<(usize, LinkId)> {
        self.slots.get(conn.index()).filter(|slot| slot.generation == conn.generation)?.owner
    }

    pub(super) fn get_mut(&mut self, conn: ConnId) -> &mut Connection {
        &mut self.slots[conn.index()]
    }

    pub(super) fn want_write(&mut self, conn: ConnId, outbox: &mut Outbox) {
        if !std::mem::replace(&mut self.get_mut(conn).wants_write, true) {
            outbox.actions.push_back(Action::WantsWrite { conn });
        }
    }

    pub(super) fn close(&mut self, conn: ConnId, farewell: Bytes, outbox: &mut Outbox) {
        self.get_mut(conn).owner = None;
        outbox.actions.push_back(Action::Close { conn, farewell });
    }

    /// Frees the index, once the driver has seen the connection's end.
    pub(super) fn release(&mut self, conn: ConnId) {
        self.slots.remove(conn.index());
    }

    fn open(&mut self, owner: Option<(usize, LinkId)>, endpoints: Option<Endpoints>) -> ConnId {
        self.generation = self.generation.wrapping_add(1);
        let connection = Connection {
            generation: self.generation,
            owner,
            endpoints,
            wants_write: false,
            turn: 0,
        };
        ConnId { index: self.slots.insert(connection) as u32, generation: self.generation }
    }
}

impl Speaker {
    /// Takes a connection that the driver has accepted. One that is not wanted gets an
    /// [`Action::Close`] at once.
    pub fn handle_accept(&mut self, now: Time, endpoints: Endpoints) -> ConnId {
        self.advance(now);
        let address = endpoints.remote.ip();
        let admitted = self.admit(&endpoints);
        let conn = self.connections.open(admitted.ok(), Some(endpoints));
        match admitted {
            Ok((index, link)) => {
                self.peers[index].links.push((link, conn));
                self.follow_fsm(index);
            }
            Err(reason) => {
                self.connections.close(conn, Bytes::new(), &mut self.outbox);
                self.outbox.refusal(self.now, address, reason);
            }
        }
        self.settle();
        conn
    }

    /// Reports that an [`Action::Connect`] has succeeded.
    pub fn handle_connected(&mut self, now: Time, conn: ConnId, endpoints: Endpoints) {
        self.advance(now);
        let Some((index, link)) = self.connections.owner(conn) else { return };
        let known = &mut self.connections.get_mut(conn).endpoints;
        if known.is_none() {
            *known = Some(endpoints);
            self.peers[index].fsm.handle_connected(self.now, link);
            self.follow_fsm(index);
            self.settle();
        }
    }

    /// Reports that a connection has failed or was closed by the peer. `cause` is for the operator.
    pub fn handle_closed(&mut self, now: Time, conn: ConnId, cause: &str) {
        self.advance(now);
        let Some((index, link)) = self.connections.owner(conn) else { return };
        self.peers[index].fsm.handle_closed(self.now, link, cause);
        self.follow_fsm(index);
        self.settle();
    }

    /// The settings of the peer that a live connection belongs to.
    pub fn peer_config(&self, conn: ConnId) -> Option<&PeerConfig> {
        self.connections.owner(conn).map(|(index, _)| &self.peers[index].config)
    }

    pub(super) fn dial(&mut self, index: usize, link: LinkId, port: u16) {
        let peer = &mut self.peers[index];
        let Some(address) = peer.remote else {
            let cause = format!("no neighbour has been found on {} yet", peer.config.address);
            return peer.fsm.handle_closed(self.now, link, &cause);
        };
        let conn = self.connections.open(Some((index, link)), None);
        peer.links.push((link, conn));
        self.outbox.actions.push_back(Action::Connect {
            conn,
            peer: peer.config.address.clone(),
            remote: SocketAddr::new(address, port),
            transport: peer.config.transport.clone(),
        });
    }

    pub(super) fn listen_for_redirects(&mut self) {
        let mut ports: Vec<_> =
            self.config.peers.iter().flat_map(|peer| peer.session.redirect_ports()).collect();
        ports.sort_unstable();
        ports.dedup();
        if ports != self.listening {
            self.listening.clone_from(&ports);
            self.outbox.actions.push_back(Action::Listen { ports });
        }
    }

    fn admit(&mut self, endpoints: &Endpoints) -> Result<(usize, LinkId), &'static str> {
        if self.stopped {
            return Err("the speaker is stopping");
        }
        let index = match self.known_peer(endpoints) {
            Some(index) => index,
            None => self.add_from_range(endpoints)?,
        };
        self.touched.insert(index as u32);
        let (peer, remote) = (&mut self.peers[index], endpoints.remote.ip());
        if peer.is_held_down() {
            return Err("the peer is disabled");
        }
        if peer.config.transport.local_address.is_some_and(|local| local != endpoints.local.ip()) {
            return Err("it reached another address than the peer's local-address");
        }
        if peer.remote != Some(remote)
            && peer.channels.iter().any(|channel| channel.sending.is_some())
        {
            return Err("the interface has another neighbour");
        }
        let link = peer.fsm.handle_accept(self.now, endpoints.local.port());
        let link = link.ok_or("the peer has too many connections, or waits after an error")?;
        peer.remote = Some(remote);
        Ok((index, link))
    }

    fn known_peer(&self, endpoints: &Endpoints) -> Option<usize> {
        let found = self.by_address.get(&name_of(endpoints)).or_else(|| {
            let interface =
                endpoints.interface.clone().filter(|_| is_link_local(endpoints.remote.ip()))?;
            self.by_address.get(&PeerAddress::Interface(interface))
        });
        found.copied()
    }

    /// The configured range that holds an address; of several, the smallest.
    pub(super) fn range_holding(peers: &[PeerConfig], address: IpAddr) -> Option<&PeerConfig> {
        let length = |peer: &PeerConfig| match peer.address {
            PeerAddress::Range(range) if range.contains(&address) => Some(range.prefix_len()),
            _ => None,
        };
        peers.iter().filter(|peer| length(peer).is_some()).max_by_key(|peer| length(peer))
    }

    fn add_from_range(&mut self, endpoints: &Endpoints) -> Result<usize, &'static str> {
        let range = Self::range_holding(&self.config.peers, endpoints.remote.ip());
        let range = range.ok_or("it is no configured peer")?;
        let members =
            self.peers.iter().filter(|(_, peer)| peer.range.as_ref() == Some(&range.address));
        if members.count() >= range.max_peers as usize || self.peers.len() >= MAX_PEERS {
            return Err("its range has reached max-peers");
        }
        Ok(self.add_peer(member_of(range, name_of(endpoints)), Some(range.address.clone())))
    }
}

fn name_of(endpoints: &Endpoints) -> PeerAddress {
    match (endpoints.remote.ip(), &endpoints.interface) {
        (IpAddr::V6(address), Some(interface)) if address.is_unicast_link_local() => {
            PeerAddress::Scoped(address, interface.clone())
        }
        (address, _) => address.into(),
    }
}
