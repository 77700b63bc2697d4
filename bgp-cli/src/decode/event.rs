//! What the readers find, and the printers print.

use std::fmt;
use std::io;
use std::net::SocketAddr;
use std::time::{Duration, SystemTime};

use bgp_wire::mrt::{LoggedMessage, Peer, Record, Rib, RibEntry};
use bgp_wire::rtr::{Pdu, PduError};
use bgp_wire::{
    Attributes, Fault, MessageType, NextHop, Notification, Open, RouteRefresh, Update, Verdict,
};

pub(super) trait Printer {
    fn print(&mut self, place: &Place<'_>, event: &Event<'_>) -> io::Result<()>;

    fn flush(&mut self) -> io::Result<()>;

    /// Says on standard error, in its place among the output, what could not be decoded.
    fn note(&mut self, text: &str) -> io::Result<()> {
        self.flush()?;
        crate::exit::note(text);
        Ok(())
    }
}

pub(super) enum Event<'a> {
    Open(&'a Open),
    Update {
        update: &'a Update<'a>,
        /// What was inferred about the session, for want of its OPENs.
        inferred: &'a [&'static str],
    },
    Notification(&'a Notification),
    Keepalive,
    Refresh(RouteRefresh),
    /// A message that ends the session, or a record that cannot be read.
    Malformed {
        kind: Option<MessageType>,
        cause: &'a dyn fmt::Display,
        /// What a speaker would answer. A record has none.
        answer: Option<Notification>,
        bytes: &'a [u8],
    },
    State {
        old: u16,
        new: u16,
    },
    Route(Route<'a>),
    /// An RTR PDU, or the header that has an impossible length.
    Rtr {
        bytes: &'a [u8],
        pdu: Result<&'a Pdu, &'a PduError>,
    },
}

/// One entry of a table dump.
pub(super) struct Route<'a> {
    pub(super) rib: &'a Rib<'a>,
    pub(super) entry: &'a RibEntry<'a>,
    pub(super) next_hop: Option<NextHop>,
    pub(super) attributes: Attributes<'a>,
    pub(super) faults: &'a [Fault],
}

/// Where and when something was found.
#[derive(Clone, Copy, Default)]
pub(super) struct Place<'a> {
    /// In the input, or for a capture in the sender's stream.
    pub(super) offset: u64,
    /// The number of the packet that holds the end of the message.
    pub(super) frame: Option<u64>,
    /// Since 1970.
    pub(super) time: Option<Duration>,
    pub(super) from: Option<End>,
    pub(super) to: Option<End>,
    pub(super) record: Option<&'a Record<'a>>,
    pub(super) logged: Option<&'a LoggedMessage<'a>>,
}

/// One end of a session.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum End {
    Peer(Peer),
    Socket(SocketAddr),
}

impl Place<'_> {
    /// The time in UTC, with microseconds if it has any.
    pub(super) fn timestamp(&self) -> Option<impl fmt::Display + use<>> {
        const YEAR_10000: u64 = 253_402_300_800;
        let since = self.time.filter(|time| time.as_secs() < YEAR_10000)?;
        let time = SystemTime::UNIX_EPOCH.checked_add(since)?;
        Some(match since.subsec_micros() {
            0 => humantime::format_rfc3339_seconds(time),
            _ => humantime::format_rfc3339_micros(time),
        })
    }
}

/// The frame, the ends and the offset.
impl fmt::Display for Place<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (self.from, self.to) {
            (Some(from), Some(to)) => write!(f, "{from} > {to}, ")?,
            (Some(from), None) => write!(f, "{from}, ")?,
            (None, _) => {}
        }
        match self.frame {
            Some(frame) => write!(f, "frame {frame}, stream offset {}", self.offset),
            None => write!(f, "offset {}", self.offset),
        }
    }
}

impl fmt::Display for End {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Peer(peer) => peer.fmt(f),
            Self::Socket(address) => address.fmt(f),
        }
    }
}

/// The name of a state in RFC 6396 §4.4.1. Some routers log further ones, which stay numbers.
pub(super) fn state_name(state: u16) -> impl fmt::Display {
    const NAMES: [&str; 6] =
        ["Idle", "Connect", "Active", "OpenSent", "OpenConfirm", "Established"];
    fmt::from_fn(move |f| match NAMES.get(usize::from(state).wrapping_sub(1)) {
        Some(name) => f.write_str(name),
        None => write!(f, "{state}"),
    })
}

/// What a speaker does, in words.
pub(super) fn remedy(verdict: Verdict) -> &'static str {
    match verdict {
        Verdict::Accept => "a speaker accepts it",
        Verdict::DiscardAttribute => "a speaker discards the attribute",
        Verdict::TreatAsWithdraw => "a speaker treats the routes as withdrawn",
        Verdict::DisableFamily => "a speaker disables the family",
        Verdict::Reset => "a speaker resets the session",
    }
}
