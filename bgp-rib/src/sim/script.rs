//! Scripted peers: the test itself holds the socket, and sends whatever it likes.

use alloc::vec::Vec;
use core::net::SocketAddr;
use core::time::Duration;

use bgp_fsm::Time;
use bgp_wire::encode_keepalive;
use bytes::{Bytes, BytesMut};

use super::agenda::Task;
use super::record::message_len;
use super::tcp::State;
use super::{DialError, NodeId, NodeState, Sim, Socket};
use crate::{PeerAddress, Transport};

const SECOND: Duration = Duration::from_secs(1);

/// How long a script waits for an answer to its SYN.
const DIAL_TIME: Duration = Duration::from_secs(30);

#[derive(Default)]
pub(super) struct ScriptEnd {
    pub(super) inbox: BytesMut,
    /// When the next KEEPALIVE is due, and the time between two.
    keepalive: Option<(Time, Duration)>,
}

impl Sim {
    /// Connects a script to an address, and lets the time pass that this takes. A link-local
    /// address is dialled on `eth0`.
    pub fn dial(&mut self, script: NodeId, remote: SocketAddr) -> Result<Socket, DialError> {
        let peer = PeerAddress::from(remote.ip());
        let socket = self.start_dial(script, peer.clone(), remote, Transport::default());
        let deadline = self.now + DIAL_TIME;
        while self.end(socket).state == State::Handshake && self.step_until(deadline) {}
        if self.is_open(socket) {
            return Ok(socket);
        }
        self.shut(socket);
        Err(self.dial_errors.remove(&(script, peer)).unwrap_or(DialError::Refused))
    }

    /// Takes the oldest connection that a listening script has been offered.
    pub fn accept(&mut self, script: NodeId) -> Option<Socket> {
        let NodeState::Script { accepted } = &mut self.nodes[script.index()].state else {
            panic!("{} is not a script", self.name(script));
        };
        (!accepted.is_empty()).then(|| accepted.remove(0))
    }

    /// Dials, sends this OPEN and a KEEPALIVE, and lets a second pass. The session is kept alive.
    ///
    /// # Panics
    ///
    /// If the dial fails.
    #[track_caller]
    pub fn open_session(&mut self, script: NodeId, remote: SocketAddr, open: &[u8]) -> Socket {
        let socket = match self.dial(script, remote) {
            Ok(socket) => socket,
            Err(error) => panic!("{} cannot dial {remote}: {error}", self.name(script)),
        };
        self.send(socket, open);
        self.send(socket, &keepalive());
        self.keep_alive(socket, Some(SECOND));
        self.run_for(SECOND);
        socket
    }

    /// Writes any bytes; a closed socket drops them. On a speaker's socket they go between two
    /// of its messages, and the speaker knows nothing of them.
    pub fn send(&mut self, socket: Socket, bytes: &[u8]) {
        self.queue(socket, bytes);
    }

    /// Takes the whole messages, headers included, that a script's socket has read.
    pub fn receive(&mut self, socket: Socket) -> Vec<Bytes> {
        let inbox = &mut self.end_mut(socket).script.inbox;
        core::iter::from_fn(|| Some(inbox.split_to(message_len(inbox)?).freeze())).collect()
    }

    /// Sends a KEEPALIVE at this interval from now on, or with `None` no more.
    pub fn keep_alive(&mut self, socket: Socket, interval: Option<Duration>) {
        let interval = interval.filter(|interval| !interval.is_zero());
        let next = interval.map(|interval| (self.now + interval, interval));
        self.end_mut(socket).script.keepalive = next;
        if let Some((time, _)) = next {
            self.agenda.plan(time, Task::KeepAlive(socket));
        }
    }

    /// Closes a script's socket. Output that has found no room in the pipe is lost.
    pub fn close(&mut self, socket: Socket) {
        assert!(self.end(socket).conn.is_none(), "a speaker owns this socket; use reset_socket");
        assert!(!self.is_routers(socket), "a router owns this socket; use reset_socket");
        self.shut(socket);
    }

    pub(super) fn send_keepalive(&mut self, socket: Socket) {
        let Some((due, interval)) = self.end(socket).script.keepalive else { return };
        if due == self.now && self.is_open(socket) {
            self.send(socket, &keepalive());
            self.keep_alive(socket, Some(interval));
        }
    }
}

fn keepalive() -> BytesMut {
    let mut message = BytesMut::new();
    encode_keepalive(&mut message);
    message
}
