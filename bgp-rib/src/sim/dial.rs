//! Making a connection: finding the host behind an address, the handshake, and why it can fail.

use alloc::borrow::ToOwned;
use alloc::boxed::Box;
use alloc::string::{String, ToString};
use core::net::{IpAddr, SocketAddr};

use super::agenda::Task;
use super::tcp::{End, Segment, State};
use super::{NodeId, NodeState, RecordKind, Sim, Socket};
use crate::link::is_link_local;
use crate::{Endpoints, PeerAddress, PeerConfig, Secret, Transport};

/// Why a connection could not be made.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum DialError {
    /// The dialling host has no address of the target's IP version.
    #[error("this host has no address to reach {0} from")]
    NoSourceAddress(IpAddr),
    /// The dialling host has no such interface, or no link-local address on it.
    #[error("this host has no interface {0:?} with a link-local address")]
    NoInterface(String),
    /// No other host has the address.
    #[error("no other host has the address {0}")]
    NoSuchHost(IpAddr),
    /// The host is there, and does not listen on this address and port.
    #[error("nothing listens on {0}")]
    NotListening(SocketAddr),
    /// The other host's speaker has crashed, or the host has no power.
    #[error("the other host is stopped")]
    Stopped,
    /// See [`Sim::refuse`].
    #[error("connection refused")]
    Refused,
    /// See [`Sim::cut`].
    #[error("the link is cut")]
    Cut,
    /// The two ends have different TCP MD5 keys, or only one has a key.
    #[error("the two ends do not have the same password")]
    Password,
    /// In a simulation [with links](Sim::with_links), packets do not get there or not back.
    /// [`Sim::walk`] shows why, unless their TTL is too small.
    #[error("packets do not reach {0}, or its answers do not return")]
    NoWay(IpAddr),
}

/// What a dialling socket remembers until it is connected.
pub(super) struct Dial {
    peer: PeerAddress,
    transport: Transport,
}

/// Where a dial leaves and arrives.
struct Route {
    source: IpAddr,
    target: NodeId,
    /// For link-local addresses: the dialler's interface, and the target's.
    interfaces: Option<[String; 2]>,
}

impl Sim {
    /// Each peer that a running speaker's or router's latest dial did not reach, and why.
    pub fn dial_errors(&self) -> impl Iterator<Item = (NodeId, &PeerAddress, &DialError)> {
        let errors = self.dial_errors.iter().map(|((node, peer), error)| (*node, peer, error));
        errors.filter(|(node, peer, _)| match &self.nodes[node.index()].state {
            NodeState::Running(process) => process.speaker.peer(peer).is_some(),
            NodeState::Router(_) => true,
            NodeState::Stopped { .. } | NodeState::Script { .. } => false,
        })
    }

    pub(super) fn start_dial(
        &mut self,
        node: NodeId,
        peer: PeerAddress,
        remote: SocketAddr,
        transport: Transport,
    ) -> Socket {
        let socket = Socket(self.ends.len() as u32);
        let unrouted = || End::new(node, Endpoints::new(remote, remote));
        self.ends.extend([unrouted(), unrouted()]);
        self.end_mut(socket).dial = Some(Box::new(Dial { peer, transport }));
        // The other host may be added later in this very instant.
        self.agenda.plan(self.now, Task::Dial(socket));
        socket
    }

    pub(super) fn send_syn(&mut self, socket: Socket) {
        let end = self.end(socket);
        let (Some(dial), State::Handshake) = (&end.dial, end.state) else { return };
        let remote = end.endpoints.remote;
        let route = match self.route(socket, &dial.peer, remote, dial.transport.local_address) {
            Ok(route) => route,
            // The host answers itself, as its kernel would.
            Err(error) => return self.refuse_dial(socket, error),
        };
        let local = SocketAddr::new(route.source, 49152 + (socket.0 / 2 % 16384) as u16);
        let (mut near, mut far) = (Endpoints::new(local, remote), Endpoints::new(remote, local));
        if let Some([own, other]) = route.interfaces {
            (near, far) = (near.on_interface(own), far.on_interface(other));
        }
        self.end_mut(socket).endpoints = near;
        *self.end_mut(socket.other_end()) = End::new(route.target, far);
        self.end_mut(socket.other_end()).ttl = self.end(socket).ttl;
        self.transmit(socket, Segment::Syn);
    }

    /// The SYN of `dialler` has arrived.
    pub(super) fn answer_dial(&mut self, dialler: Socket) {
        let (node, target) = self.hosts_of(dialler);
        let arrival = &self.end(dialler.other_end()).endpoints;
        let password =
            self.end(dialler).dial.as_ref().and_then(|dial| dial.transport.password.as_ref());
        let error = match &self.nodes[target.index()].state {
            NodeState::Stopped { .. } => DialError::Stopped,
            _ if self.network.refuses(node, target) => DialError::Refused,
            _ if !self.listens(target, arrival.local) => DialError::NotListening(arrival.local),
            NodeState::Running(process)
                if password_for(&process.speaker.config().peers, arrival) != password =>
            {
                // RFC 2385 §2: a segment with the wrong signature gets no answer.
                return self.note_dial_error(dialler, DialError::Password);
            }
            _ => return self.transmit(dialler.other_end(), Segment::SynAck),
        };
        self.refuse_dial(dialler, error);
    }

    pub(super) fn complete_dial(&mut self, socket: Socket) {
        let End { node, conn, .. } = *self.end(socket);
        if let Some(dial) = self.end_mut(socket).dial.take() {
            self.dial_errors.remove(&(node, dial.peer));
        }
        self.transmit(socket, Segment::Ack);
        let endpoints = self.open(socket);
        if let Some(conn) = conn {
            self.with_speaker(node, |speaker, now| speaker.handle_connected(now, conn, endpoints));
        } else if self.is_routers(socket) {
            self.router_connected(node, socket);
        }
    }

    pub(super) fn complete_accept(&mut self, socket: Socket) {
        let (now, node) = (self.now, self.end(socket).node);
        let endpoints = self.open(socket);
        match &mut self.nodes[node.index()].state {
            NodeState::Running(process) => {
                let conn = process.speaker.handle_accept(now, endpoints);
                self.attach(node, conn, socket);
                self.serve(node);
            }
            NodeState::Router(_) => self.router_accepted(node, socket),
            NodeState::Script { accepted } => accepted.push(socket),
            NodeState::Stopped { .. } => self.shut(socket),
        }
    }

    pub(super) fn fail_dial(&mut self, socket: Socket, error: DialError) {
        let cause = error.to_string();
        self.note_dial_error(socket, error);
        self.fail(socket, &cause);
    }

    /// A SYN that is held back fails no call, but it is why the session does not come up.
    pub(super) fn note_held_dial(&mut self, socket: Socket) {
        if self.end(socket).state == State::Handshake {
            let (node, target) = self.hosts_of(socket);
            let cut = self.network.is_cut(node, target);
            self.note_dial_error(socket, if cut { DialError::Cut } else { DialError::Stopped });
        }
    }

    pub(super) fn note_dial_error(&mut self, socket: Socket, error: DialError) {
        let end = self.end(socket);
        if let Some(dial) = &end.dial {
            self.dial_errors.insert((end.node, dial.peer.clone()), error);
        }
    }

    fn refuse_dial(&mut self, dialler: Socket, error: DialError) {
        self.drop_socket(dialler.other_end());
        self.transmit(dialler.other_end(), Segment::Refusal(error));
    }

    fn open(&mut self, socket: Socket) -> Endpoints {
        let (node, other) = self.hosts_of(socket);
        self.end_mut(socket).state = State::Open;
        self.record(node, RecordKind::Opened { socket, other });
        self.end(socket).endpoints.clone()
    }

    fn listens(&self, node: NodeId, address: SocketAddr) -> bool {
        let extra_ports = match &self.nodes[node.index()].state {
            NodeState::Running(process) => process.extra_ports.as_slice(),
            _ => &[],
        };
        self.host(node).listens_on(address, extra_ports)
    }

    fn route(
        &self,
        socket: Socket,
        peer: &PeerAddress,
        remote: SocketAddr,
        local: Option<IpAddr>,
    ) -> Result<Route, DialError> {
        let node = self.end(socket).node;
        let nobody = DialError::NoSuchHost(remote.ip());
        if is_link_local(remote.ip()) {
            let name = peer.interface().unwrap_or("eth0");
            let found = self.host(node).link_of(name);
            let (link, source) = found.ok_or_else(|| DialError::NoInterface(name.to_owned()))?;
            let mut others = self.network.members[link].iter().filter(|other| **other != node);
            let route = others.find_map(|&target| {
                let (theirs, address) = self.host(target).on_link(link)?;
                let interfaces = Some([name.to_owned(), theirs.to_owned()]);
                (address == remote.ip()).then(|| Route {
                    source: source.into(),
                    target,
                    interfaces,
                })
            });
            return route.ok_or(nobody);
        }
        let source = local.or_else(|| self.source_by_route(node, remote.ip()));
        let source = source.or_else(|| self.host(node).source_for(remote.ip()));
        let source = source.ok_or(DialError::NoSourceAddress(remote.ip()))?;
        if let Some(target) = self.dial_target(socket, source, remote.ip())? {
            return Ok(Route { source, target, interfaces: None });
        }
        let owners = self.owners.get(&remote.ip()).into_iter().flatten().copied();
        let others = owners.filter(|other| *other != node);
        let target = others.min_by_key(|other| !self.listens(*other, remote)).ok_or(nobody)?;
        Ok(Route { source, target, interfaces: None })
    }
}

/// The key that a listening socket has for a source: that of the most specific peer.
fn password_for<'a>(peers: &'a [PeerConfig], arrival: &Endpoints) -> Option<&'a Secret> {
    let (remote, interface) = (arrival.remote.ip(), arrival.interface.as_deref());
    let closeness = |peer: &PeerConfig| match &peer.address {
        PeerAddress::Range(range) => range.contains(&remote).then(|| range.prefix_len()),
        name => {
            let same = name.interface() == interface && name.ip().is_none_or(|ip| ip == remote);
            same.then_some(u8::MAX)
        }
    };
    let matching = peers.iter().filter_map(|peer| Some((closeness(peer)?, peer)));
    matching.max_by_key(|(closeness, _)| *closeness)?.1.transport.password.as_ref()
}
