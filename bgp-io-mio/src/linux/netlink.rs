//! A routing netlink socket that never blocks.
//!
//! The kernel does a request's work inside `send`, and makes each part of a dump inside the `recv`
//! before it. So an answer is always there to be read, and only notifications need the event loop.

use std::io::{self, ErrorKind};
use std::os::fd::AsRawFd;

use mio::unix::SourceFd;
use mio::{Interest, Registry, Token};
use netlink_packet_core::{
    Emitable, NLM_F_DUMP, NLM_F_REQUEST, NLMSG_DONE, NLMSG_ERROR, NetlinkBuffer,
};
use netlink_sys::Socket;
use socket2::{SockFilter, SockRef};

const HEADER_LEN: usize = 16;
/// The kernel fills no datagram of a dump beyond this, unless one message is longer.
const DATAGRAM_LEN: usize = 32 * 1024;
/// Room for a burst of notifications. The system may grant less.
const NOTIFICATION_ROOM: usize = 1 << 20;

pub(super) struct Netlink {
    socket: Socket,
    port: u32,
    buffer: Vec<u8>,
}

pub(super) struct Message<'a> {
    pub(super) kind: u16,
    pub(super) flags: u16,
    pub(super) sequence: u32,
    pub(super) payload: &'a [u8],
}

impl Netlink {
    pub(super) fn open() -> io::Result<Self> {
        let mut socket = Socket::new(netlink_sys::protocols::NETLINK_ROUTE)?;
        let port = socket.bind_auto()?.port_number();
        socket.set_non_blocking(true)?;
        Ok(Self { socket, port, buffer: Vec::new() })
    }

    /// Opens a socket that the kernel tells of changes in `groups`.
    pub(super) fn subscribe(groups: &[u32], registry: &Registry, token: Token) -> io::Result<Self> {
        let netlink = Self::open()?;
        netlink.socket.set_rx_buf_sz(NOTIFICATION_ROOM as libc::c_int)?;
        groups.iter().try_for_each(|&group| netlink.socket.add_membership(group))?;
        registry.register(&mut SourceFd(&netlink.socket.as_raw_fd()), token, Interest::READABLE)?;
        Ok(netlink)
    }

    /// Has the kernel drop the notifications of what `writer` did, which may be a million.
    pub(super) fn ignore_echoes_of(&self, writer: &Self) -> io::Result<()> {
        use libc::{BPF_ABS, BPF_JEQ, BPF_JMP, BPF_LD, BPF_RET, BPF_W};
        // The filter loads the header's port field as big-endian.
        let port = u32::from_be_bytes(writer.port.to_ne_bytes());
        SockRef::from(&self.socket).attach_filter(&[
            SockFilter::new((BPF_LD | BPF_W | BPF_ABS) as u16, 0, 0, 12),
            SockFilter::new((BPF_JMP | BPF_JEQ) as u16, 0, 1, port),
            SockFilter::new(BPF_RET as u16, 0, 0, 0),
            SockFilter::new(BPF_RET as u16, 0, 0, u32::MAX),
        ])
    }

    pub(super) fn send(&self, requests: &[u8]) -> io::Result<()> {
        self.socket.send(requests, 0).map(drop)
    }

    /// Asks for every object of a kind, which [`Self::read_dump`] then gives.
    pub(super) fn start_dump(&self, kind: u16, header: &impl Emitable) -> io::Result<()> {
        let mut request = Vec::new();
        append(&mut request, kind, NLM_F_DUMP, 0, header);
        self.send(&request)
    }

    /// Reads one part of a dump, and says whether that was the last.
    pub(super) fn read_dump(&mut self, mut visit: impl FnMut(&Message<'_>)) -> io::Result<bool> {
        for message in self.receive()?.ok_or(ErrorKind::WouldBlock)? {
            match message.kind {
                NLMSG_DONE | NLMSG_ERROR => return message.error().map_or(Ok(true), Err),
                _ => visit(&message),
            }
        }
        Ok(false)
    }

    /// The messages of the next datagram, if one waits. An error means that some were lost.
    pub(super) fn receive(&mut self) -> io::Result<Option<impl Iterator<Item = Message<'_>>>> {
        self.buffer.clear();
        self.buffer.reserve(DATAGRAM_LEN);
        match self.socket.recv(&mut self.buffer, libc::MSG_TRUNC) {
            Ok(len) if len > self.buffer.len() => {
                self.buffer.reserve(len);
                Err(io::Error::other("a netlink message was too long"))
            }
            Ok(_) => Ok(Some(split(&self.buffer))),
            Err(error) if error.kind() == ErrorKind::WouldBlock => Ok(None),
            Err(error) => Err(error),
        }
    }
}

impl Message<'_> {
    /// The failure that this message reports, if it is such a report.
    pub(super) fn error(&self) -> Option<io::Error> {
        let code = i32::from_ne_bytes(*self.payload.first_chunk()?);
        (matches!(self.kind, NLMSG_DONE | NLMSG_ERROR) && code < 0)
            .then(|| io::Error::from_raw_os_error(code.saturating_neg()))
    }
}

/// Adds a request to a batch. The kernel answers it only if it fails.
pub(super) fn append(
    batch: &mut Vec<u8>,
    kind: u16,
    flags: u16,
    sequence: u32,
    body: &impl Emitable,
) {
    let (start, len) = (batch.len(), HEADER_LEN + body.buffer_len());
    batch.resize(start + len.next_multiple_of(4), 0);
    let mut header = NetlinkBuffer::new(&mut batch[start..]);
    header.set_length(len as u32);
    header.set_message_type(kind);
    header.set_flags(flags | NLM_F_REQUEST);
    header.set_sequence_number(sequence);
    body.emit(&mut batch[start + HEADER_LEN..start + len]);
}

fn split(mut datagram: &[u8]) -> impl Iterator<Item = Message<'_>> {
    std::iter::from_fn(move || {
        let message = NetlinkBuffer::new_checked(datagram).ok()?;
        datagram =
            datagram.get((message.length() as usize).next_multiple_of(4)..).unwrap_or_default();
        Some(Message {
            kind: message.message_type(),
            flags: message.flags(),
            sequence: message.sequence_number(),
            payload: message.payload(),
        })
    })
}
