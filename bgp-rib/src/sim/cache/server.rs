//! The cache's side of RTR.

use alloc::collections::{BTreeMap, VecDeque};
use alloc::string::String;
use alloc::sync::Arc;
use alloc::vec::Vec;

use bgp_wire::rtr::{ErrorCode, Frame, Pdu, Version};
use bytes::{Buf, BytesMut};

use super::{Cache, Snapshot};
use crate::sim::{Router, RouterIo, Socket};

/// How many Serial Numbers it remembers. It is few, so that runs meet Cache Reset.
const HISTORY: usize = 4;

#[derive(Default)]
pub(super) struct Server {
    settings: Cache,
    session: u16,
    serial: u32,
    /// The records under `serial`, and then under the numbers before it.
    history: VecDeque<Arc<Snapshot>>,
    routers: BTreeMap<Socket, Connection>,
}

#[derive(Default)]
struct Connection {
    /// `None` until a query has been answered.
    version: Option<Version>,
    input: BytesMut,
}

impl Server {
    pub(super) fn publish(&mut self, io: &mut RouterIo<'_>, snapshot: Arc<Snapshot>) {
        if self.history[0] == snapshot {
            return;
        }
        self.history.push_front(snapshot);
        self.history.truncate(HISTORY);
        self.serial = self.serial.wrapping_add(1);
        let notify = Pdu::SerialNotify { session: self.session, serial: self.serial };
        for (&socket, connection) in &self.routers {
            if let Some(version) = connection.version {
                send(io, socket, version, [notify.clone()]);
            }
        }
    }

    pub(super) fn report_to_all(&mut self, io: &mut RouterIo<'_>, code: ErrorCode) {
        while let Some((&socket, connection)) = self.routers.first_key_value() {
            self.report(io, socket, connection.version.unwrap_or(self.settings.max_version), code);
        }
    }

    fn report(&mut self, io: &mut RouterIo<'_>, socket: Socket, version: Version, code: ErrorCode) {
        send(
            io,
            socket,
            version,
            [Pdu::ErrorReport { code, pdu: Vec::new(), text: String::new() }],
        );
        self.hang_up(io, socket);
    }

    fn hang_up(&mut self, io: &mut RouterIo<'_>, socket: Socket) {
        self.routers.remove(&socket);
        io.close(socket);
    }

    fn answer(&mut self, io: &mut RouterIo<'_>, socket: Socket, version: Version, query: Pdu) {
        let nothing = Snapshot::default();
        let old = match query {
            Pdu::ResetQuery => Some(&nothing),
            Pdu::SerialQuery { session, serial } if session == self.session => {
                self.history.get(self.serial.wrapping_sub(serial) as usize).map(Arc::as_ref)
            }
            Pdu::SerialQuery { .. } if self.settings.refuses_old_sessions => {
                return self.report(io, socket, version, ErrorCode::CORRUPT_DATA);
            }
            Pdu::SerialQuery { .. } => None,
            _ => return self.hang_up(io, socket),
        };
        let Some(old) = old else { return send(io, socket, version, [Pdu::CacheReset]) };
        let (session, new) = (self.session, &self.history[0]);
        let mut pdus = Vec::from([Pdu::CacheResponse { session }]);
        pdus.extend(new.vrps.difference(&old.vrps).copied().map(Pdu::AnnounceVrp));
        pdus.extend(old.vrps.difference(&new.vrps).copied().map(Pdu::WithdrawVrp));
        if version >= Version::V2 {
            let changed = new.aspas.values().filter(|it| old.aspas.get(&it.customer()) != Some(it));
            pdus.extend(changed.cloned().map(Pdu::AnnounceAspa));
            let gone = old.aspas.keys().filter(|customer| !new.aspas.contains_key(customer));
            pdus.extend(gone.copied().map(Pdu::WithdrawAspa));
        }
        pdus.push(Pdu::EndOfData {
            session,
            serial: self.serial,
            intervals: self.settings.intervals,
        });
        send(io, socket, version, pdus);
    }
}

impl Router for Server {
    fn start(&mut self, io: &mut RouterIo<'_>) {
        let disk = io.sim.disk(io.node);
        disk.starts = disk.starts.wrapping_add(1);
        (self.settings, self.session) = (disk.settings.clone(), disk.starts);
        self.history.push_front(disk.snapshot.clone());
        // The second change wraps the Serial Number around.
        self.serial = u32::MAX - 1;
    }

    fn handle_accept(&mut self, _: &mut RouterIo<'_>, socket: Socket) {
        self.routers.insert(socket, Connection::default());
    }

    fn handle_bytes(&mut self, io: &mut RouterIo<'_>, socket: Socket, mut bytes: &[u8]) {
        let highest = self.settings.max_version;
        while let Some(connection) = self.routers.get_mut(&socket) {
            connection.input.extend_from_slice(core::mem::take(&mut bytes));
            let frame = match Frame::split(&connection.input) {
                Ok(Some(frame)) => frame,
                Ok(None) => return,
                Err(error) => return self.report(io, socket, highest, error.code()),
            };
            let (version, pdu) = (Version::new(frame.version()), Pdu::parse(frame));
            connection.input.advance(frame.bytes().len());
            connection.version = version.filter(|version| *version <= highest);
            match (connection.version, pdu) {
                (None, _) => self.report(io, socket, highest, ErrorCode::UNSUPPORTED_VERSION),
                (Some(version), Ok(query)) => self.answer(io, socket, version, query),
                (Some(version), Err(error)) => self.report(io, socket, version, error.code()),
            }
        }
    }

    fn handle_closed(&mut self, _: &mut RouterIo<'_>, socket: Socket, _: &str) {
        self.routers.remove(&socket);
    }
}

fn send(
    io: &mut RouterIo<'_>,
    socket: Socket,
    version: Version,
    pdus: impl IntoIterator<Item = Pdu>,
) {
    let mut out = BytesMut::new();
    for pdu in pdus {
        pdu.encode(version, &mut out);
    }
    io.send(socket, &out);
}
