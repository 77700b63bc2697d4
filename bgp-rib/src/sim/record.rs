//! The log of a run, and the digest that stands for it.

use alloc::boxed::Box;
use alloc::string::String;
use alloc::sync::Arc;
use alloc::vec::Vec;

use bgp_fsm::Time;
use bgp_wire::{DecodeContext, Family, Frame, HEADER_LEN, MAX_EXTENDED_LEN, MessageType, Open};
use bytes::Bytes;

use super::{NodeId, Sim, Socket};
use crate::Event;

/// One thing that happened on one host.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Record {
    /// When.
    pub time: Time,
    /// Where.
    pub node: NodeId,
    /// What.
    pub kind: RecordKind,
}

/// What a [`Record`] says.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum RecordKind {
    /// A speaker or a router started.
    Started,
    /// A speaker or a router crashed or lost its power.
    Stopped,
    /// A socket was connected.
    #[non_exhaustive]
    Opened {
        /// The socket.
        socket: Socket,
        /// The host at its other end.
        other: NodeId,
    },
    /// A message was handed to a socket. It may never arrive.
    #[non_exhaustive]
    Sent {
        /// The socket.
        socket: Socket,
        /// The host at its other end.
        other: NodeId,
        /// One message with its header, or bytes from [`Sim::send`] that are not one.
        message: Bytes,
        /// How to read an UPDATE, by the two OPENs of the connection.
        context: Option<Arc<DecodeContext>>,
    },
    /// Bytes were read from a socket.
    #[non_exhaustive]
    Received {
        /// The socket.
        socket: Socket,
        /// How many.
        len: usize,
    },
    /// A socket was closed, by its owner or under it.
    #[non_exhaustive]
    Closed {
        /// The socket.
        socket: Socket,
        /// The host at its other end.
        other: NodeId,
    },
    /// The speaker reported an event.
    Event(Event),
    /// A router wrote a line with [`RouterIo::log`](super::RouterIo::log).
    Logged(String),
}

pub(super) struct Recorder {
    records: Vec<Record>,
    enabled: bool,
    digest: u64,
}

/// What has been seen of one socket's output.
#[derive(Default)]
pub(super) struct Tap {
    open: Option<Box<Open>>,
    context: Option<Arc<DecodeContext>>,
    written: usize,
    delivered: usize,
    /// Where the last UPDATE or ROUTE-REFRESH ends.
    active_until: usize,
}

impl Recorder {
    pub(super) fn new() -> Self {
        Self { records: Vec::new(), enabled: true, digest: 0xcbf2_9ce4_8422_2325 }
    }

    /// FNV-1a, which gives the same number on every platform and in every version.
    fn mix(&mut self, bytes: &[u8]) {
        for &byte in bytes {
            self.digest = (self.digest ^ u64::from(byte)).wrapping_mul(0x100_0000_01b3);
        }
    }
}

impl Sim {
    /// What has happened since the records were last taken.
    pub fn records(&self) -> &[Record] {
        &self.recorder.records
    }

    /// Takes the records.
    pub fn take_records(&mut self) -> Vec<Record> {
        core::mem::take(&mut self.recorder.records)
    }

    /// The events of one speaker among the [`records`](Self::records).
    pub fn events(&self, node: NodeId) -> impl Iterator<Item = &Event> {
        self.records().iter().filter_map(move |record| match &record.kind {
            RecordKind::Event(event) if record.node == node => Some(event),
            _ => None,
        })
    }

    /// Records are kept until they are taken, so a big run turns them off. They start on.
    pub fn set_recording(&mut self, enabled: bool) {
        self.recorder.enabled = enabled;
    }

    /// A hash of every byte sent so far, with its time and socket. Equal runs have equal digests.
    pub fn digest(&self) -> u64 {
        self.recorder.digest
    }

    pub(super) fn record(&mut self, node: NodeId, kind: RecordKind) {
        if self.recorder.enabled {
            self.recorder.records.push(Record { time: self.now, node, kind });
        }
    }

    pub(super) fn record_output(&mut self, socket: Socket, mut bytes: &[u8]) {
        while !bytes.is_empty() {
            let frame = Frame::split(bytes, MAX_EXTENDED_LEN).ok().flatten();
            let message;
            (message, bytes) = bytes.split_at(frame.map_or(bytes.len(), |frame| frame.bytes.len()));
            self.recorder.mix(&self.now.as_micros().to_be_bytes());
            self.recorder.mix(&socket.0.to_be_bytes());
            self.recorder.mix(message);
            self.tap(socket, message, frame.map(|frame| frame.kind));
            if self.recorder.enabled {
                let (node, other) = self.hosts_of(socket);
                let (message, context) = (Bytes::copy_from_slice(message), self.context(socket));
                self.record(node, RecordKind::Sent { socket, other, message, context });
            }
        }
    }

    pub(super) fn record_input(&mut self, socket: Socket, len: usize) {
        let tap = &mut self.end_mut(socket.other_end()).tap;
        let active = tap.delivered < tap.active_until;
        tap.delivered += len;
        if active {
            self.last_activity = self.now;
        }
        self.record(self.end(socket).node, RecordKind::Received { socket, len });
    }

    /// Whether both OPENs of a connection offer a family.
    pub(super) fn carries(&self, socket: Socket, family: Family) -> bool {
        let opens = self.opens(socket);
        opens.is_some_and(|opens| opens.iter().all(|open| open.families().contains(family)))
    }

    fn tap(&mut self, socket: Socket, message: &[u8], kind: Option<MessageType>) {
        let tap = &mut self.end_mut(socket).tap;
        tap.written += message.len();
        match kind {
            Some(MessageType::Open) if tap.open.is_none() => {
                tap.open = Open::parse(&message[HEADER_LEN..]).ok().map(Box::new);
            }
            Some(MessageType::Update | MessageType::RouteRefresh) => {
                tap.active_until = tap.written;
                self.last_activity = self.now;
            }
            _ => {}
        }
    }

    fn opens(&self, socket: Socket) -> Option<[&Open; 2]> {
        let open = |socket| self.end(socket).tap.open.as_deref();
        Some([open(socket)?, open(socket.other_end())?])
    }

    fn context(&mut self, socket: Socket) -> Option<Arc<DecodeContext>> {
        if self.end(socket).tap.context.is_none() {
            let [own, other] = self.opens(socket)?;
            let stacks =
                |family: &Family| own.max_labels(*family).and(other.max_labels(*family)).is_some();
            let mut context = DecodeContext::default();
            context.four_octet_as = own.four_octet_as() && other.four_octet_as();
            context.add_path = own.add_path_toward(other);
            context.multiple_labels = own.families().iter().filter(stacks).collect();
            self.end_mut(socket).tap.context = Some(Arc::new(context));
        }
        self.end(socket).tap.context.clone()
    }
}

/// The length of the first message of a stream, once all of it is there.
pub(super) fn message_len(stream: &[u8]) -> Option<usize> {
    Some(Frame::split(stream, MAX_EXTENDED_LEN).ok()??.bytes.len())
}
