//! Moving bytes. Each ready socket gets one read and one write in a turn, and the more sockets
//! are ready the smaller each one's share, so a turn stays short and nobody is skipped.

use std::io::{ErrorKind, Read, Write};
use std::mem;
use std::net::Shutdown;

use bytes::{Buf, Bytes};
use socket2::SockRef;

use super::{Connection, Connections, Phase};
use crate::engine::Engine;
use crate::host::Host;

/// The most that one socket reads, or is asked to encode, in a turn.
pub(super) const MAX_SHARE: usize = 64 * 1024;
const MIN_READ_SHARE: usize = 4 * 1024;
/// Output is mostly copied from shared pages, so its cost is the number of system calls.
const MIN_WRITE_SHARE: usize = 32 * 1024;
/// What the ready sockets divide among them, in each direction.
const TURN_BYTES: usize = 2 * 1024 * 1024;

impl Connections {
    pub(crate) fn read(&mut self, engine: &mut Engine) {
        let share = share(self.readable.len(), MIN_READ_SHARE);
        for key in mem::take(&mut self.readable) {
            let connection = &mut self.sockets[key];
            let failed = connection.write_error.is_some();
            let cause = match connection.stream.read(&mut self.read_buffer[..share]) {
                Ok(0) => "the peer closed the connection".to_owned(),
                Ok(length) => {
                    if let Phase::Open(conn) = connection.phase {
                        engine.handle_bytes(conn, &self.read_buffer[..length]);
                    }
                    // On Unix a short read has emptied the socket, which saves asking again.
                    if length == share || connection.hung_up || failed || !cfg!(unix) {
                        self.readable.insert(key);
                    }
                    continue;
                }
                Err(error) if error.kind() == ErrorKind::Interrupted => {
                    self.readable.insert(key);
                    continue;
                }
                Err(error) if error.kind() == ErrorKind::WouldBlock && !failed => continue,
                Err(error) => error.to_string(),
            };
            if let Phase::Open(conn) = connection.phase {
                engine.handle_closed(conn, connection.write_error.as_ref().unwrap_or(&cause));
            }
            self.remove(key);
        }
    }

    pub(crate) fn write(&mut self, engine: &mut Engine) {
        let share = share(self.writable.len(), MIN_WRITE_SHARE);
        for key in mem::take(&mut self.writable) {
            let connection = &mut self.sockets[key];
            connection.flush();
            // The send hold timer counts on our asking only when all earlier output has gone.
            if let Phase::Open(conn) = connection.phase
                && connection.unsent.is_empty()
                && connection.can_write()
            {
                let backlog = || Host::backlog(&SockRef::from(&connection.stream));
                if connection.progress.has_stalled(engine.now(), backlog) {
                    self.stalled.insert(key);
                    continue;
                }
                let buffer = &mut self.write_buffer;
                buffer.clear();
                connection.wants_write = engine.poll_transmit(conn, share, buffer);
                let sent = connection.send(buffer);
                connection.unsent = Bytes::copy_from_slice(&buffer[sent..]);
            }
            if connection.write_error.is_some() {
                self.readable.insert(key);
            }
            self.schedule_write(key);
        }
    }
}

impl Connection {
    pub(super) fn can_write(&self) -> bool {
        let usable = !self.blocked && self.write_error.is_none();
        let has_output = self.wants_write || !self.unsent.is_empty();
        usable && has_output && !matches!(self.phase, Phase::Dialling(_))
    }

    /// Writes what was left over. A lingering socket then closes its half.
    pub(super) fn flush(&mut self) {
        let mut unsent = mem::take(&mut self.unsent);
        unsent.advance(self.send(&unsent));
        if !unsent.is_empty() {
            self.unsent = unsent;
        } else if self.phase == Phase::Lingering {
            // It fails only if the connection is gone, which the next read finds.
            let _ = self.stream.shutdown(Shutdown::Write);
        }
    }

    /// Writes as much as the socket takes, and says how much that was.
    fn send(&mut self, bytes: &[u8]) -> usize {
        let mut sent = 0;
        while sent < bytes.len() && !self.blocked && self.write_error.is_none() {
            match self.stream.write(&bytes[sent..]) {
                Ok(0) => self.write_error = Some(ErrorKind::WriteZero.to_string()),
                Ok(length) => sent += length,
                Err(error) if error.kind() == ErrorKind::WouldBlock => self.blocked = true,
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                Err(error) => self.write_error = Some(error.to_string()),
            }
        }
        self.progress.written += sent as u64;
        sent
    }
}

fn share(sockets: usize, least: usize) -> usize {
    (TURN_BYTES / sockets.max(1)).clamp(least, MAX_SHARE)
}
