//! A routing netlink socket that never blocks.
//!
//! The kernel does a request's work inside `send`, and makes each part of a dump inside the `recv`
//! before it. So an answer is always there to be read, and only notifications need the event loop.

use std::collections::BTreeMap;
use std::io::{self, ErrorKind};
use std::net::IpAddr;
use std::os::fd::AsRawFd;

use mio::unix::SourceFd;
use mio::{Interest, Registry, Token};
use netlink_packet_core::{
    Emitable, NLM_F_ACK_TLVS, NLM_F_CAPPED, NLM_F_DUMP, NLM_F_DUMP_INTR, NLM_F_REQUEST, NLMSG_DONE,
    NLMSG_ERROR, NetlinkBuffer, NlasIterator,
};
use netlink_packet_route::link::LinkHeader;
use netlink_sys::Socket;
use socket2::{SockFilter, SockRef};

const HEADER_LEN: usize = 16;
/// The kernel fills no datagram of a dump beyond this, unless one message is longer.
const DATAGRAM_LEN: usize = 32 * 1024;
/// Room for a burst of notifications. The system may grant less.
const NOTIFICATION_ROOM: usize = 1 << 20;
/// No more datagrams than this fit in that room, which the kernel doubles.
pub(super) const QUEUE_LEN: usize = 2 * NOTIFICATION_ROOM / 256;
/// How often a listing is made, if changes keep spoiling it, before we make do with it.
pub(super) const LISTING_TRIES: usize = 3;
/// The attribute of an error message that gives the reason in words.
const NLMSGERR_ATTR_MSG: u16 = 1;

pub(super) struct Netlink {
    socket: Socket,
    port: u32,
    buffer: Vec<u8>,
    was_interrupted: bool,
}

/// An error of the kernel, with the reason that it gave.
#[derive(Debug, thiserror::Error)]
#[error("{reason} (os error {code})")]
struct Refusal {
    code: i32,
    reason: String,
}

pub(super) struct Message<'a> {
    pub(super) kind: u16,
    pub(super) flags: u16,
    sequence: u32,
    pub(super) payload: &'a [u8],
}

impl Netlink {
    pub(super) fn open() -> io::Result<Self> {
        let mut socket = Socket::new(netlink_sys::protocols::NETLINK_ROUTE)?;
        let port = socket.bind_auto()?.port_number();
        socket.set_non_blocking(true)?;
        Ok(Self { socket, port, buffer: Vec::new(), was_interrupted: false })
    }

    /// Opens a socket that the kernel tells of changes in `groups`.
    pub(super) fn subscribe(groups: &[u32], registry: &Registry, token: Token) -> io::Result<Self> {
        let netlink = Self::open()?;
        netlink.socket.set_rx_buf_sz(NOTIFICATION_ROOM as libc::c_int)?;
        groups.iter().try_for_each(|&group| netlink.join(group))?;
        registry.register(&mut SourceFd(&netlink.socket.as_raw_fd()), token, Interest::READABLE)?;
        Ok(netlink)
    }

    pub(super) fn join(&self, group: u32) -> io::Result<()> {
        self.socket.add_membership(group)
    }

    /// Has errors come with a reason in words, and without a copy of the request. A kernel that
    /// is too old for that gives only their numbers.
    pub(super) fn ask_for_reasons(&self) {
        let _ = self.socket.set_cap_ack(true).and_then(|()| self.socket.set_ext_ack(true));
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

    /// Sends requests, and gives the errors of those that failed by their sequence numbers.
    pub(super) fn exchange(&mut self, requests: &[u8]) -> io::Result<BTreeMap<u32, io::Error>> {
        self.socket.send(requests, 0)?;
        let mut errors = BTreeMap::new();
        loop {
            let mut take = |answer: Message<'_>| {
                errors.extend(answer.error().map(|error| (answer.sequence, error)));
            };
            match self.receive().map(|it| it.map(|answers| answers.for_each(&mut take))) {
                Ok(Some(())) => {}
                Ok(None) => return Ok(errors),
                Err(error) => {
                    // The answers behind an overflow must not be taken for those of the next batch.
                    self.discard_queue();
                    return Err(error);
                }
            }
        }
    }

    /// Returns when the change that the kernel is making is complete. It announces that a link or
    /// an address has gone before it drops their routes, and lists routes without waiting for
    /// that. But a question about a link waits.
    pub(super) fn await_changes(&mut self) -> io::Result<()> {
        self.ask_about_link(0, |_| {})
    }

    /// Gives `visit` the link as it is now, or an error message if there is none.
    pub(super) fn ask_about_link(
        &mut self,
        index: u32,
        mut visit: impl FnMut(&Message<'_>),
    ) -> io::Result<()> {
        let mut request = Vec::new();
        append(&mut request, libc::RTM_GETLINK, 0, 0, &LinkHeader { index, ..Default::default() });
        self.socket.send(&request, 0)?;
        while let Some(answers) = self.receive()? {
            answers.for_each(|answer| visit(&answer));
        }
        Ok(())
    }

    /// Lists every object of a kind, and says whether the listing is sure to be whole.
    pub(super) fn dump(
        &mut self,
        kind: u16,
        header: &impl Emitable,
        mut visit: impl FnMut(&Message<'_>),
    ) -> io::Result<bool> {
        self.start_dump(kind, header)?;
        while !self.read_dump(&mut visit)? {}
        Ok(!self.was_interrupted)
    }

    /// Asks for every object of a kind, which [`Self::read_dump`] then gives.
    pub(super) fn start_dump(&mut self, kind: u16, header: &impl Emitable) -> io::Result<()> {
        let mut request = Vec::new();
        append(&mut request, kind, NLM_F_DUMP, 0, header);
        self.was_interrupted = false;
        self.socket.send(&request, 0).map(drop)
    }

    /// Reads one part of a dump, and says whether that was the last.
    pub(super) fn read_dump(&mut self, mut visit: impl FnMut(&Message<'_>)) -> io::Result<bool> {
        let (mut flags, mut outcome) = (0, Ok(false));
        for message in self.receive()?.ok_or(ErrorKind::WouldBlock)? {
            flags |= message.flags;
            match message.kind {
                NLMSG_DONE | NLMSG_ERROR => outcome = message.error().map_or(Ok(true), Err),
                _ => visit(&message),
            }
        }
        self.was_interrupted |= flags & NLM_F_DUMP_INTR != 0;
        outcome
    }

    /// Whether the kernel has said that a change during this dump may have made it skip something.
    pub(super) fn was_interrupted(&self) -> bool {
        self.was_interrupted
    }

    /// Drops what waits to be read. After an overflow, the kernel queues nothing until then.
    pub(super) fn discard_queue(&mut self) {
        for _ in 0..QUEUE_LEN {
            if matches!(self.receive(), Ok(None)) {
                break;
            }
        }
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
    fn error(&self) -> Option<io::Error> {
        let (code, rest) = self.payload.split_first_chunk()?;
        let code = i32::from_ne_bytes(*code).saturating_neg();
        if !matches!(self.kind, NLMSG_DONE | NLMSG_ERROR) || code <= 0 {
            return None;
        }
        let error = io::Error::from_raw_os_error(code);
        let explained = NLM_F_CAPPED | NLM_F_ACK_TLVS;
        let details = rest.get(HEADER_LEN..).filter(|_| self.flags & explained == explained);
        let reason = attributes(details.unwrap_or_default()).find(|it| it.0 == NLMSGERR_ATTR_MSG);
        Some(match reason {
            Some((_, reason)) => {
                io::Error::new(error.kind(), Refusal { code, reason: text(reason) })
            }
            None => error,
        })
    }
}

/// Whether the kernel's error has this number.
pub(super) fn is(error: &io::Error, code: i32) -> bool {
    let refusal = error.get_ref().and_then(|inner| inner.downcast_ref::<Refusal>());
    refusal.map(|refusal| refusal.code).or(error.raw_os_error()) == Some(code)
}

/// The type and value of each attribute.
pub(super) fn attributes(bytes: &[u8]) -> impl Iterator<Item = (u16, &[u8])> {
    NlasIterator::new(bytes).map_while(Result::ok).filter_map(|attribute| {
        let (kind, len) = (attribute.kind(), usize::from(attribute.length()));
        Some((kind, attribute.into_inner().get(netlink_packet_core::NLA_HEADER_SIZE..len)?))
    })
}

pub(super) fn number(value: &[u8]) -> Option<u32> {
    value.try_into().ok().map(u32::from_ne_bytes)
}

pub(super) fn ip(value: &[u8]) -> Option<IpAddr> {
    let ipv4 = <[u8; 4]>::try_from(value).map(IpAddr::from);
    ipv4.or_else(|_| <[u8; 16]>::try_from(value).map(IpAddr::from)).ok()
}

pub(super) fn text(value: &[u8]) -> String {
    String::from_utf8_lossy(value).trim_end_matches('\0').into()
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
