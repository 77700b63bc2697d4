//! TCP as two finite, ordered pipes. Nothing is lost or reordered: a fault holds segments back
//! or ends the connection.

use alloc::boxed::Box;
use alloc::collections::VecDeque;

use bgp_fsm::Time;
use bytes::{Bytes, BytesMut};

use super::agenda::Task;
use super::dial::Dial;
use super::record::Tap;
use super::script::ScriptEnd;
use super::{DialError, NodeId, NodeState, RecordKind, Sim};
use crate::{ConnId, Endpoints};

/// One end of a connection. It is never reused.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Socket(pub(super) u32);

/// A socket, and the pipe that leads away from it.
pub(super) struct End {
    pub(super) node: NodeId,
    pub(super) endpoints: Endpoints,
    pub(super) state: State,
    /// The speaker's name for it.
    pub(super) conn: Option<ConnId>,
    /// Output that has found no room in the pipe yet.
    pub(super) unsent: BytesMut,
    pub(super) wants_write: bool,
    pub(super) write_planned: bool,
    pub(super) empty_writes: u32,
    /// Its owner does not read.
    pub(super) stalled: bool,
    /// The most links that its packets cross, in a simulation with links.
    pub(super) ttl: u8,
    pub(super) dial: Option<Box<Dial>>,
    pub(super) script: ScriptEnd,
    pub(super) tap: Tap,
    pipe: VecDeque<(Time, Segment)>,
    in_flight: usize,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum State {
    Handshake,
    Open,
    Closed,
}

pub(super) enum Segment {
    Syn,
    SynAck,
    Refusal(DialError),
    Ack,
    Data(Bytes),
    Fin,
    Reset,
}

const DEFAULT_TTL: u8 = 64;

pub(super) const RESET: &str = "connection reset by the peer";

impl Socket {
    /// The other end of the connection.
    pub fn other_end(self) -> Self {
        Self(self.0 ^ 1)
    }

    /// Whether this is the end that dialled.
    pub fn dialled(self) -> bool {
        self.0 & 1 == 0
    }
}

impl End {
    pub(super) fn new(node: NodeId, endpoints: Endpoints) -> Self {
        Self {
            node,
            endpoints,
            state: State::Handshake,
            conn: None,
            unsent: BytesMut::new(),
            wants_write: false,
            write_planned: false,
            empty_writes: 0,
            stalled: false,
            ttl: DEFAULT_TTL,
            dial: None,
            script: ScriptEnd::default(),
            tap: Tap::default(),
            pipe: VecDeque::new(),
            in_flight: 0,
        }
    }

    pub(super) fn empty_pipe(&mut self) {
        self.pipe = VecDeque::new();
        self.in_flight = 0;
    }
}

impl Sim {
    pub(super) fn end(&self, socket: Socket) -> &End {
        &self.ends[socket.0 as usize]
    }

    pub(super) fn end_mut(&mut self, socket: Socket) -> &mut End {
        &mut self.ends[socket.0 as usize]
    }

    /// The host of a socket, and the host at its other end.
    pub(super) fn hosts_of(&self, socket: Socket) -> (NodeId, NodeId) {
        (self.end(socket).node, self.end(socket.other_end()).node)
    }

    pub(super) fn room(&self, socket: Socket) -> usize {
        let capacity = self.network.link(self.hosts_of(socket)).capacity.max(1);
        capacity.saturating_sub(self.end(socket).in_flight)
    }

    /// Takes output from a socket's owner.
    pub(super) fn queue(&mut self, socket: Socket, bytes: &[u8]) {
        if self.end(socket).state == State::Open {
            self.record_output(socket, bytes);
            self.end_mut(socket).unsent.extend_from_slice(bytes);
            self.flush(socket);
        }
    }

    /// Moves as much output into the pipe as fits.
    pub(super) fn flush(&mut self, socket: Socket) {
        let split = self.network.link(self.hosts_of(socket)).split;
        loop {
            let mut len = self.end(socket).unsent.len().min(self.room(socket));
            if len == 0 {
                return;
            }
            if let Some(most) = split {
                len = len.min(1 + self.rng.below(most as u64) as usize);
            }
            let end = self.end_mut(socket);
            end.in_flight += len;
            let data = end.unsent.split_to(len).freeze();
            self.transmit(socket, Segment::Data(data));
        }
    }

    pub(super) fn transmit(&mut self, socket: Socket, segment: Segment) {
        let link = self.network.link(self.hosts_of(socket));
        let mut arrival = self.now + link.delay + self.up_to(link.jitter);
        if matches!(segment, Segment::Syn) && !link.dial_jitter.is_zero() {
            arrival += self.up_to(link.dial_jitter);
        }
        let pipe = &mut self.end_mut(socket).pipe;
        let arrival = pipe.back().map_or(arrival, |(last, _)| arrival.max(*last));
        pipe.push_back((arrival, segment));
        self.agenda.plan(arrival, Task::Deliver(socket));
    }

    /// Closes a socket as its owner would: what is in the pipe still arrives.
    pub(super) fn shut(&mut self, socket: Socket) {
        let state = self.end(socket).state;
        self.drop_socket(socket);
        match state {
            State::Open => self.transmit(socket, Segment::Fin),
            State::Handshake => {
                self.end_mut(socket).empty_pipe();
                self.transmit(socket, Segment::Reset);
            }
            State::Closed => {}
        }
        self.resume(socket.other_end());
    }

    /// Forgets a socket without telling anybody.
    pub(super) fn drop_socket(&mut self, socket: Socket) {
        let end = self.end_mut(socket);
        end.unsent = BytesMut::new();
        end.conn = None;
        if core::mem::replace(&mut end.state, State::Closed) == State::Open {
            let (node, other) = self.hosts_of(socket);
            self.record(node, RecordKind::Closed { socket, other });
        }
    }

    /// Ends a socket under its owner, and tells the owner why.
    pub(super) fn fail(&mut self, socket: Socket, cause: &str) {
        let End { node, conn, .. } = *self.end(socket);
        self.drop_socket(socket);
        if let Some(conn) = conn {
            self.with_speaker(node, |speaker, now| speaker.handle_closed(now, conn, cause));
        } else if self.is_routers(socket) {
            self.router_closed(node, socket, cause);
        }
    }

    /// Looks again at segments that a fault may have held back.
    pub(super) fn resume(&mut self, socket: Socket) {
        for (arrival, _) in &self.ends[socket.0 as usize].pipe {
            if *arrival <= self.now {
                self.agenda.plan(self.now, Task::Deliver(socket));
            }
        }
    }

    pub(super) fn deliver(&mut self, from: Socket) {
        let (now, to) = (self.now, from.other_end());
        if self.is_held(from) {
            return self.note_held_dial(from);
        }
        if self.lacks_way(from) {
            let target = self.end(from).endpoints.remote.ip();
            return self.note_dial_error(from, DialError::NoWay(target));
        }
        let pipe = &mut self.end_mut(from).pipe;
        let Some((_, segment)) = pipe.pop_front_if(|(arrival, _)| *arrival <= now) else { return };
        if let Segment::Data(data) = &segment {
            self.make_room(from, data.len());
        }
        match (segment, self.end(to).state) {
            (Segment::Reset | Segment::Refusal(_), State::Closed) => {}
            (_, State::Closed) => self.transmit(to, Segment::Reset),
            (Segment::Syn, _) => self.answer_dial(from),
            (Segment::SynAck, _) => self.complete_dial(to),
            (Segment::Refusal(error), _) => self.fail_dial(to, error),
            (Segment::Ack, _) => self.complete_accept(to),
            (Segment::Data(data), _) => self.read(to, &data),
            (Segment::Fin, _) => self.fail(to, "the peer closed the connection"),
            (Segment::Reset, _) => self.fail(to, RESET),
        }
    }

    fn is_held(&self, from: Socket) -> bool {
        let (writer, reader) = self.hosts_of(from);
        let to = self.end(from.other_end());
        let stalled = to.stalled || self.network.stalls(reader, writer);
        self.network.is_cut(writer, reader)
            || stalled && to.state == State::Open
            || matches!(self.nodes[reader.index()].state, NodeState::Stopped { powered: false, .. })
    }

    fn make_room(&mut self, socket: Socket, len: usize) {
        let end = self.end_mut(socket);
        end.in_flight -= len;
        if !end.unsent.is_empty() {
            self.plan_write(socket);
        }
    }

    fn read(&mut self, socket: Socket, data: &[u8]) {
        self.record_input(socket, data.len());
        let End { node, conn, .. } = *self.end(socket);
        match conn {
            Some(conn) => self.with_speaker(node, |speaker, now| {
                speaker.handle_bytes(now, conn, data);
            }),
            None if self.is_routers(socket) => {
                self.call_router(node, |router, io| router.handle_bytes(io, socket, data));
            }
            None => self.end_mut(socket).script.inbox.extend_from_slice(data),
        }
    }
}
