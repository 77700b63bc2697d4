//! Does for a speaker what an event loop would: its actions, its timer and its output.

use alloc::boxed::Box;
use alloc::collections::BTreeSet;
use alloc::vec::Vec;
use core::net::IpAddr;

use bytes::BytesMut;

use super::agenda::Task;
use super::links::Mirror;
use super::state_file::Writer;
use super::tcp::State;
use super::timer::MAX_TURNS;
use super::{NodeId, NodeState, RecordKind, Sim, Socket};
use crate::{Action, Command, ConnId, Event, PeerAddress, Speaker};

/// A running speaker, and what its event loop knows.
pub(super) struct Process {
    pub(super) speaker: Speaker,
    pub(super) extra_ports: Vec<u16>,
    pub(super) tracked: BTreeSet<IpAddr>,
    pub(super) mirror: Mirror,
    pub(super) state_writer: Option<Writer>,
    /// Indexed by `ConnId::index`.
    sockets: Vec<Option<(ConnId, Socket)>>,
}

impl Process {
    pub(super) fn new(speaker: Speaker) -> Box<Self> {
        Box::new(Self {
            speaker,
            extra_ports: Vec::new(),
            tracked: BTreeSet::new(),
            mirror: Mirror::default(),
            state_writer: None,
            sockets: Vec::new(),
        })
    }

    pub(super) fn sockets(&self) -> impl Iterator<Item = Socket> {
        self.sockets.iter().flatten().map(|&(_, socket)| socket)
    }

    fn socket(&self, conn: ConnId) -> Socket {
        match self.sockets.get(conn.index()) {
            Some(&Some((known, socket))) if known == conn => socket,
            _ => panic!("the speaker acts on {conn:?}, which is not open"),
        }
    }
}

impl Sim {
    #[track_caller]
    pub(super) fn process(&mut self, node: NodeId) -> &mut Process {
        let node = &mut self.nodes[node.index()];
        match &mut node.state {
            NodeState::Running(process) => process,
            _ => panic!("no speaker is running on {}", node.host.name()),
        }
    }

    /// Tells a new speaker about its host.
    pub(super) fn boot(&mut self, node: NodeId) {
        self.record(node, RecordKind::Started);
        self.read_state_file(node);
        if self.links.is_some() {
            self.follow_links();
        } else {
            let interfaces = self.host(node).interfaces().cloned().collect();
            self.inform(node, Command::SetInterfaces(interfaces));
        }
        self.discover_neighbors(node);
    }

    /// Stands in for router advertisements: an interface's neighbour is the first other host there.
    pub(super) fn discover_neighbors(&mut self, node: NodeId) {
        if !self.is_running(node) {
            return;
        }
        let found = self.speaker(node).config().peers.iter().filter_map(|peer| {
            let PeerAddress::Interface(interface) = &peer.address else { return None };
            let (link, _) = self.host(node).link_of(interface)?;
            let neighbor = self.network.members.get(link)?.iter().find(|other| **other != node)?;
            let (_, address) = self.host(*neighbor).on_link(link)?;
            Some(Command::set_neighbor(interface.clone(), address))
        });
        for command in found.collect::<Vec<_>>() {
            self.inform(node, command);
        }
        self.serve(node);
    }

    pub(super) fn report_cost(&mut self, node: NodeId, address: IpAddr) {
        let cost = self.nodes[node.index()].costs.get(&address).copied().unwrap_or(Some(0));
        self.inform(node, Command::set_next_hop(address, cost));
    }

    /// Polls a speaker's actions, events and timeout. It follows every call into the speaker.
    pub(super) fn serve(&mut self, node: NodeId) {
        self.write_state_file(node);
        self.program_table(node);
        while let Some(action) = self.process(node).speaker.poll_action() {
            self.act(node, action);
        }
        while let Some(event) = self.process(node).speaker.poll_event() {
            if matches!(event, Event::SessionUp { .. } | Event::SessionDown { .. }) {
                self.last_activity = self.now;
            }
            self.record(node, RecordKind::Event(event));
        }
        let asked = self.process(node).speaker.poll_timeout();
        self.set_timer(node, asked);
    }

    pub(super) fn attach(&mut self, node: NodeId, conn: ConnId, socket: Socket) {
        self.end_mut(socket).conn = Some(conn);
        let sockets = &mut self.process(node).sockets;
        sockets.resize(sockets.len().max(conn.index() + 1), None);
        let old = sockets[conn.index()].replace((conn, socket));
        assert!(old.is_none(), "the speaker reuses the index of {old:?} before its Close");
    }

    /// Asks the speaker for more only once its earlier output is in the pipe.
    pub(super) fn write(&mut self, socket: Socket) {
        self.end_mut(socket).write_planned = false;
        self.flush(socket);
        if self.is_routers(socket) {
            return self.router_write(self.end(socket).node, socket);
        }
        let end = self.end(socket);
        let ready = end.state == State::Open && end.wants_write && end.unsent.is_empty();
        let (node, Some(conn), true) = (end.node, end.conn, ready) else { return };
        let (now, budget) = (self.now, self.room(socket).max(1));
        let mut output = BytesMut::new();
        let more = self.process(node).speaker.poll_transmit(now, conn, budget, &mut output);

        let end = self.end_mut(socket);
        end.wants_write = more;
        end.empty_writes = if output.is_empty() { end.empty_writes + 1 } else { 0 };
        assert!(end.empty_writes < MAX_TURNS, "{} always has more to write", self.name(node));
        self.queue_messages(socket, &output);
        self.serve(node);
        if self.end(socket).wants_write && self.end(socket).unsent.is_empty() {
            self.plan_write(socket);
        }
    }

    pub(super) fn plan_write(&mut self, socket: Socket) {
        if !core::mem::replace(&mut self.end_mut(socket).write_planned, true) {
            let time = self.turn_at(self.end(socket).node, self.now);
            self.agenda.plan(time, Task::Write(socket));
        }
    }

    pub(super) fn inform(&mut self, node: NodeId, fact: Command) {
        let now = self.now;
        if let Err(error) = self.process(node).speaker.handle_command(now, fact) {
            panic!("{} refuses a fact about its host: {error}", self.name(node));
        }
    }

    fn act(&mut self, node: NodeId, action: Action) {
        match action {
            Action::Connect { conn, peer, remote, transport } => {
                let speaker = self.speaker(node);
                let is_external = speaker
                    .peer_config(conn)
                    .is_some_and(|peer| speaker.config().is_external(peer));
                let ttl =
                    transport.ttl_security.or(transport.multihop).or(is_external.then_some(1));
                let socket = self.start_dial(node, peer, remote, transport);
                if let Some(ttl) = ttl {
                    self.end_mut(socket).ttl = ttl;
                }
                self.attach(node, conn, socket);
            }
            Action::ConnectCache { conn, address, local_address } => {
                let socket = self.dial_cache(node, &address, local_address);
                self.attach(node, conn, socket);
            }
            Action::Listen { ports } => self.process(node).extra_ports = ports,
            Action::WantsWrite { conn } => {
                let socket = self.process(node).socket(conn);
                self.end_mut(socket).wants_write = true;
                self.plan_write(socket);
            }
            Action::Close { conn, farewell } => {
                let socket = self.process(node).socket(conn);
                self.process(node).sockets[conn.index()] = None;
                self.queue(socket, &farewell);
                self.shut(socket);
            }
            Action::Track { address } => {
                self.process(node).tracked.insert(address);
                self.report_cost(node, address);
            }
            Action::Untrack { address } => {
                self.process(node).tracked.remove(&address);
            }
        }
    }
}
