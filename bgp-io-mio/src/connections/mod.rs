//! The TCP connections, from their first byte to their lingering end.
//!
//! All of them share one buffer to read into and one to encode into. A connection owns memory
//! only for the part of its last write that its socket refused, and it is not asked for more
//! output until that has gone. Readiness is edge-triggered, so the sets below remember it.

mod caches;
mod open;
mod progress;
mod transfer;

use std::collections::{BTreeSet, VecDeque};
use std::time::Duration;

use bgp_fsm::Time;
use bgp_rib::ConnId;
use bytes::{Bytes, BytesMut};
use mio::event::Event;
use mio::net::TcpStream;
use slab::Slab;

pub(crate) use caches::CacheDials;
pub(crate) use open::{dial, tcp_socket};
use progress::Progress;

/// Closing a socket with unread input sends a reset, which can overtake the NOTIFICATION. So we
/// close only our half, and discard input until the peer closes too or this time has passed.
const LINGER: Duration = Duration::from_secs(2);
/// Beyond this many, the oldest lingering socket is closed.
const MAX_LINGERING: usize = 128;
/// No event says that a stalled backlog has moved.
const STALL_RECHECK: Duration = Duration::from_millis(250);

pub(crate) struct Connections {
    sockets: Slab<Connection>,
    /// The socket of each live connection, by [`ConnId::index`].
    keys: Vec<Option<usize>>,
    /// Dials that may have ended.
    dialled: BTreeSet<usize>,
    /// Sockets that may have input.
    readable: BTreeSet<usize>,
    /// Sockets that have output and may have room.
    writable: BTreeSet<usize>,
    /// Sockets that have output and room, but whose peer takes nothing.
    stalled: BTreeSet<usize>,
    recheck_stalled: Time,
    /// Oldest first.
    lingering: VecDeque<(Time, usize)>,
    read_buffer: Box<[u8]>,
    write_buffer: BytesMut,
}

struct Connection {
    stream: TcpStream,
    phase: Phase,
    /// What the socket refused of the last write.
    unsent: Bytes,
    /// The speaker has more output.
    wants_write: bool,
    /// The socket is full, until an event says otherwise.
    blocked: bool,
    /// The peer has closed, so no further event will come for the end of its input.
    hung_up: bool,
    /// A write failed. We read on, since the peer's NOTIFICATION may say why.
    write_error: Option<String>,
    progress: Progress,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Phase {
    Dialling(ConnId),
    Open(ConnId),
    Lingering,
}

impl Connections {
    pub(crate) fn new() -> Self {
        Self {
            sockets: Slab::new(),
            keys: Vec::new(),
            dialled: BTreeSet::new(),
            readable: BTreeSet::new(),
            writable: BTreeSet::new(),
            stalled: BTreeSet::new(),
            recheck_stalled: Time::ZERO,
            lingering: VecDeque::new(),
            read_buffer: vec![0; transfer::MAX_SHARE].into(),
            write_buffer: BytesMut::new(),
        }
    }

    pub(crate) fn ready(&mut self, key: usize, event: &Event) {
        let Some(connection) = self.sockets.get_mut(key) else { return };
        connection.hung_up |= event.is_read_closed() || event.is_error();
        if let Phase::Dialling(_) = connection.phase {
            self.dialled.insert(key);
            return;
        }
        if event.is_readable() || connection.hung_up {
            self.readable.insert(key);
        }
        if event.is_writable() {
            connection.blocked = false;
            self.schedule_write(key);
        }
    }

    pub(crate) fn wants_write(&mut self, conn: ConnId) {
        if let Some(key) = self.key(conn) {
            self.sockets[key].wants_write = true;
            self.schedule_write(key);
        }
    }

    /// Ends a connection, after trying to deliver `farewell`.
    pub(crate) fn close(&mut self, conn: ConnId, farewell: &[u8], now: Time) {
        let Some(key) = self.key(conn) else { return };
        let connection = &mut self.sockets[key];
        if farewell.is_empty() || connection.phase != Phase::Open(conn) {
            return self.remove(key);
        }
        self.keys[conn.index()] = None;
        connection.phase = Phase::Lingering;
        connection.wants_write = false;
        connection.unsent = [&connection.unsent, farewell].concat().into();
        connection.flush();
        self.lingering.push_back((now + LINGER, key));
        if self.lingering.len() > MAX_LINGERING {
            self.remove(self.lingering[0].1);
        }
    }

    /// Closes the sockets that have lingered long enough, and gives stalled ones another try.
    pub(crate) fn expire(&mut self, now: Time) {
        if self.recheck_stalled <= now && !self.stalled.is_empty() {
            self.recheck_stalled = now + STALL_RECHECK;
            std::mem::take(&mut self.stalled).into_iter().for_each(|key| self.schedule_write(key));
        }
        while let Some(&(_, key)) = self.lingering.front().filter(|(until, _)| *until <= now) {
            self.remove(key);
        }
    }

    pub(crate) fn is_lingering(&self) -> bool {
        !self.lingering.is_empty()
    }

    pub(crate) fn deadline(&self) -> Option<Time> {
        if self.readable.is_empty() && self.writable.is_empty() {
            let recheck = self.stalled.first().map(|_| self.recheck_stalled);
            self.lingering.front().map(|&(until, _)| until).into_iter().chain(recheck).min()
        } else {
            Some(Time::ZERO)
        }
    }

    fn key(&self, conn: ConnId) -> Option<usize> {
        let key = (*self.keys.get(conn.index())?)?;
        (self.sockets[key].phase.conn() == Some(conn)).then_some(key)
    }

    fn schedule_write(&mut self, key: usize) {
        if self.sockets[key].can_write() {
            self.writable.insert(key);
        }
    }

    fn remove(&mut self, key: usize) {
        match self.sockets.remove(key).phase.conn() {
            Some(conn) => self.keys[conn.index()] = None,
            None => self.lingering.retain(|&(_, other)| other != key),
        }
        for set in [&mut self.dialled, &mut self.readable, &mut self.writable, &mut self.stalled] {
            set.remove(&key);
        }
    }
}

impl Phase {
    fn conn(self) -> Option<ConnId> {
        match self {
            Self::Dialling(conn) | Self::Open(conn) => Some(conn),
            Self::Lingering => None,
        }
    }
}
