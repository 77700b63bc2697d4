//! What can go wrong with links, connections and hosts.

use alloc::collections::{BTreeMap, BTreeSet};
use alloc::string::String;
use alloc::vec::Vec;
use core::time::Duration;

use super::driver::Process;
use super::router::RouterProcess;
use super::tcp::{RESET, State};
use super::timer::Timer;
use super::{NodeId, NodeState, Program, RecordKind, Sim, Socket};
use crate::Speaker;

/// How bytes travel between two hosts, in each direction.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Link {
    /// The time that a segment takes. The default is 1 ms.
    pub delay: Duration,
    /// The most that is added to it at random. Segments never overtake each other.
    pub jitter: Duration,
    /// The bytes that a connection holds between writer and reader. The default is 64 KiB.
    pub capacity: usize,
    /// Cuts the stream at random places, into reads of at most this many bytes.
    pub split: Option<usize>,
    /// The most that the first segment of a dial comes late, at random. It makes the connections of
    /// a multisession peer come up in any order.
    pub dial_jitter: Duration,
}

impl Default for Link {
    fn default() -> Self {
        Self {
            delay: Duration::from_millis(1),
            jitter: Duration::ZERO,
            capacity: 1 << 16,
            split: None,
            dial_jitter: Duration::ZERO,
        }
    }
}

type Pair = (NodeId, NodeId);

/// The links, and the faults that are in force on them.
#[derive(Default)]
pub(super) struct Network {
    /// The hosts with a link-local address on each named link.
    pub(super) members: BTreeMap<String, Vec<NodeId>>,
    default_link: Link,
    links: BTreeMap<Pair, Link>,
    cut: BTreeSet<Pair>,
    refused: BTreeSet<Pair>,
    stalled: BTreeSet<Pair>,
}

impl Sim {
    /// Sets the link between all hosts that have none of their own.
    pub fn set_default_link(&mut self, link: Link) {
        self.network.default_link = link;
    }

    /// Sets the link between two hosts.
    pub fn set_link(&mut self, a: NodeId, b: NodeId, link: Link) {
        self.network.links.extend([((a, b), link), ((b, a), link)]);
    }

    /// Makes a host slow: each wake-up and each write comes late, by a random time up to `lag`.
    pub fn set_lag(&mut self, node: NodeId, lag: Duration) {
        self.nodes[node.index()].lag = lag;
    }

    /// Makes a black hole between two hosts. What they write arrives once it is healed.
    pub fn cut(&mut self, a: NodeId, b: NodeId) {
        self.network.cut.extend([(a, b), (b, a)]);
    }

    /// Refuses new connections from one host to another.
    pub fn refuse(&mut self, from: NodeId, to: NodeId) {
        self.network.refused.insert((from, to));
    }

    /// Stops `reader` from reading any connection with `writer`. It still writes.
    pub fn stall(&mut self, reader: NodeId, writer: NodeId) {
        self.network.stalled.insert((reader, writer));
    }

    /// Ends [`cut`](Self::cut), [`refuse`](Self::refuse) and [`stall`](Self::stall) between two
    /// hosts, in both directions.
    pub fn heal(&mut self, a: NodeId, b: NodeId) {
        let Network { cut, refused, stalled, .. } = &mut self.network;
        for faults in [cut, refused, stalled] {
            faults.remove(&(a, b));
            faults.remove(&(b, a));
        }
        for socket in self.sockets_where(|pair| pair == (a, b) || pair == (b, a)) {
            self.resume(socket);
        }
    }

    /// Resets every connection between two hosts.
    pub fn reset(&mut self, a: NodeId, b: NodeId) {
        for socket in self.sockets_where(|pair| pair == (a, b)) {
            self.reset_socket(socket);
        }
    }

    /// Resets one connection: both ends learn of it at once, and what was on its way is lost.
    pub fn reset_socket(&mut self, socket: Socket) {
        for socket in [socket, socket.other_end()] {
            self.end_mut(socket).empty_pipe();
            self.fail(socket, RESET);
        }
    }

    /// Stops or resumes reading from one socket.
    pub fn stall_socket(&mut self, socket: Socket, stalled: bool) {
        self.end_mut(socket).stalled = stalled;
        self.resume(socket.other_end());
    }

    /// Kills a speaker or a router. Its host closes the sockets, and refuses new connections. It
    /// goes on forwarding by the routes that it has.
    pub fn crash(&mut self, node: NodeId) {
        let sockets: Vec<_> = match &self.nodes[node.index()].state {
            NodeState::Router(process) => process.sockets().collect(),
            _ => self.process(node).sockets().collect(),
        };
        self.stop(node, true);
        for socket in sockets {
            self.shut(socket);
        }
    }

    /// Takes the host of a speaker or a router away without a word. Its peers keep their half of
    /// each connection until a timer expires, or until they write to the restarted host. In a
    /// simulation with links, it loses its speaker's routes, and its neighbours keep their carrier.
    pub fn power_off(&mut self, node: NodeId) {
        self.stop(node, false);
        for socket in self.sockets_where(|(own, _)| own == node) {
            self.drop_socket(socket);
        }
        self.flush_table(node);
    }

    /// Starts a new speaker with the last one's configuration, after a [`crash`](Self::crash) if
    /// that one still runs. For a graceful restart, follow it with
    /// [`Command::Restarted`](crate::Command::Restarted). A router is built anew in the same way.
    pub fn restart(&mut self, node: NodeId) {
        if !matches!(self.nodes[node.index()].state, NodeState::Stopped { .. }) {
            self.crash(node);
        }
        let NodeState::Stopped { program, .. } = self.take_state(node) else {
            unreachable!("it was just stopped")
        };
        let seed = self.rng.next_u64();
        match program {
            Program::Speaker(config) => {
                let speaker = Speaker::new(*config, seed, self.now);
                let process = Process::new(speaker.expect("it ran with this configuration"));
                self.nodes[node.index()].state = NodeState::Running(process);
                self.boot(node);
            }
            Program::Router(build) => {
                self.nodes[node.index()].state = NodeState::Router(RouterProcess::new(build, seed));
                self.follow_links();
                self.boot_router(node);
            }
        }
        for socket in self.sockets_where(|(_, other)| other == node) {
            self.resume(socket);
        }
    }

    fn stop(&mut self, node: NodeId, powered: bool) {
        let program = match self.take_state(node) {
            NodeState::Running(process) => {
                Program::Speaker(process.speaker.config().clone().into())
            }
            NodeState::Router(process) => Program::Router(process.into_build()),
            idle => {
                self.nodes[node.index()].state = idle;
                panic!("no speaker is running on {}", self.name(node));
            }
        };
        self.nodes[node.index()].state = NodeState::Stopped { program, powered };
        self.nodes[node.index()].timer = Timer::default();
        self.record(node, RecordKind::Stopped);
    }

    /// Takes what runs on a host. The caller puts something in its place.
    fn take_state(&mut self, node: NodeId) -> NodeState {
        let nothing = NodeState::Script { accepted: Vec::new() };
        core::mem::replace(&mut self.nodes[node.index()].state, nothing)
    }

    /// The sockets of unfinished connections, by their own host and the other.
    pub(super) fn sockets_where(&self, wanted: impl Fn(Pair) -> bool) -> Vec<Socket> {
        let closed = |socket| self.end(socket).state == State::Closed;
        let all = (0..self.ends.len() as u32).map(Socket);
        all.filter(|&socket| !(closed(socket) && closed(socket.other_end())))
            .filter(|&socket| wanted(self.hosts_of(socket)))
            .collect()
    }
}

impl Network {
    pub(super) fn link(&self, pair: Pair) -> Link {
        self.links.get(&pair).copied().unwrap_or(self.default_link)
    }

    pub(super) fn is_cut(&self, a: NodeId, b: NodeId) -> bool {
        self.cut.contains(&(a, b))
    }

    pub(super) fn refuses(&self, from: NodeId, to: NodeId) -> bool {
        self.refused.contains(&(from, to))
    }

    pub(super) fn stalls(&self, reader: NodeId, writer: NodeId) -> bool {
        self.stalled.contains(&(reader, writer))
    }
}
