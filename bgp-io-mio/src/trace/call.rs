//! One call into the speaker, as a record of a trace.
//!
//! A connection is its index. A poll holds what it returned. Rare and large values are JSON, so
//! a field that is added later must have a default for older traces to open.

use std::borrow::Cow;
use std::net::IpAddr;

use bgp_fsm::Time;
use bgp_rib::{Action, Command, Endpoints, FeedId, FeedOptions};
use serde::{Deserialize, Serialize};

use super::stored::StoredConfig;

/// The numbers of the kinds of record. None is ever used for something else.
pub(super) mod kind {
    pub(crate) const START: u8 = 1;
    pub(super) const ACCEPT: u8 = 2;
    pub(super) const CONNECTED: u8 = 3;
    pub(super) const BYTES: u8 = 4;
    pub(super) const CLOSED: u8 = 5;
    pub(super) const TIMEOUT: u8 = 6;
    pub(super) const COMMAND: u8 = 7;
    pub(super) const POLL_ACTION: u8 = 8;
    pub(super) const POLL_TRANSMIT: u8 = 9;
    pub(super) const POLL_EVENT: u8 = 10;
    pub(super) const POLL_TIMEOUT: u8 = 11;
    pub(super) const OPEN_FEED: u8 = 12;
    pub(super) const POLL_FEED: u8 = 13;
    pub(super) const CLOSE_FEED: u8 = 14;
    pub(super) const RELOAD: u8 = 15;
}

/// The payload of the first record, whose number is the seed.
#[derive(Serialize, Deserialize)]
pub(super) struct Start {
    /// The version of the program that recorded.
    pub(super) program: String,
    /// The start, in microseconds since 1970.
    pub(super) unix_micros: u64,
    pub(super) config: StoredConfig,
}

pub(crate) enum Call<'a> {
    Accept(Endpoints),
    Connected(usize, Endpoints),
    Bytes(usize, &'a [u8]),
    Closed(usize, &'a str),
    Timeout,
    Command(Command),
    /// The action as [`Call::describe`] gives it.
    PollAction(&'a str),
    PollTransmit {
        conn: usize,
        budget: usize,
        more: bool,
        bytes: &'a [u8],
    },
    /// Whether there was an event. Its wording may change, so that is left out.
    PollEvent(bool),
    PollTimeout(Option<Time>),
    OpenFeed(FeedOptions),
    /// Whether there was an item.
    PollFeed(FeedId, bool),
    CloseFeed(FeedId),
}

/// The recorded actions that still matter once a replay differs.
pub(super) enum RecordedAction {
    /// The index, and the address of the peer or cache.
    Connect(usize, String),
    Close(usize),
    Untrack(IpAddr),
}

impl RecordedAction {
    /// Reads a line of [`Call::describe`].
    pub(super) fn parse(line: &str) -> Option<Self> {
        let mut words = line.split(' ');
        Some(match (words.next()?, words.next()?) {
            ("connect", index) => Self::Connect(index.parse().ok()?, words.next()?.to_owned()),
            ("close", index) => Self::Close(index.parse().ok()?),
            ("untrack", address) => Self::Untrack(address.parse().ok()?),
            _ => return None,
        })
    }
}

impl<'a> Call<'a> {
    /// An action as a line that holds no secret. No action is the empty line.
    pub(crate) fn describe(action: Option<&Action>) -> String {
        match action {
            None => String::new(),
            Some(Action::Connect { conn, remote, .. }) => {
                format!("connect {} {remote}", conn.index())
            }
            Some(Action::ConnectCache { conn, address, .. }) => {
                format!("connect {} {address}", conn.index())
            }
            Some(Action::Listen { ports, .. }) => format!("listen {ports:?}"),
            Some(Action::WantsWrite { conn, .. }) => format!("write {}", conn.index()),
            Some(Action::Close { conn, farewell, .. }) => {
                format!("close {} {farewell:x}", conn.index())
            }
            Some(Action::Track { address, .. }) => format!("track {address}"),
            Some(Action::Untrack { address, .. }) => format!("untrack {address}"),
            Some(_) => "other".to_owned(),
        }
    }

    /// Whether it is recorded before it is made, and not after.
    pub(super) fn is_input(&self) -> bool {
        use Call::*;
        matches!(self, Accept(_) | Connected(..) | Bytes(..) | Closed(..) | Timeout | Command(_))
    }

    /// The record's kind, number and payload.
    pub(super) fn encode(&self) -> serde_json::Result<(u8, u64, Cow<'a, [u8]>)> {
        fn json(value: &impl Serialize) -> serde_json::Result<Cow<'static, [u8]>> {
            serde_json::to_vec(value).map(Cow::Owned)
        }
        let empty = Cow::Borrowed(&[][..]);
        Ok(match *self {
            Self::Accept(ref ends) => (kind::ACCEPT, 0, json(ends)?),
            Self::Connected(conn, ref ends) => (kind::CONNECTED, conn as u64, json(ends)?),
            Self::Bytes(conn, bytes) => (kind::BYTES, conn as u64, bytes.into()),
            Self::Closed(conn, cause) => (kind::CLOSED, conn as u64, cause.as_bytes().into()),
            Self::Timeout => (kind::TIMEOUT, 0, empty),
            Self::Command(Command::Reload(ref config)) => {
                (kind::RELOAD, 0, json(&StoredConfig::new((**config).clone()))?)
            }
            Self::Command(ref command) => (kind::COMMAND, 0, json(command)?),
            Self::PollAction(action) => (kind::POLL_ACTION, 0, action.as_bytes().into()),
            Self::PollTransmit { conn, budget, more, bytes } => {
                let payload = [&(budget as u32).to_be_bytes()[..], &[more.into()], bytes].concat();
                (kind::POLL_TRANSMIT, conn as u64, payload.into())
            }
            Self::PollEvent(some) => (kind::POLL_EVENT, some.into(), empty),
            Self::PollTimeout(due) => {
                (kind::POLL_TIMEOUT, due.map_or(0, |due| due.as_micros().wrapping_add(1)), empty)
            }
            Self::OpenFeed(ref options) => (kind::OPEN_FEED, 0, json(options)?),
            Self::PollFeed(ref feed, some) => (kind::POLL_FEED, some.into(), json(feed)?),
            Self::CloseFeed(ref feed) => (kind::CLOSE_FEED, 0, json(feed)?),
        })
    }

    pub(super) fn decode(
        kind: u8,
        number: u64,
        payload: &'a [u8],
    ) -> Result<Self, Box<dyn std::error::Error>> {
        use serde_json::from_slice as json;
        let conn = || usize::try_from(number);
        Ok(match kind {
            kind::ACCEPT => Self::Accept(json(payload)?),
            kind::CONNECTED => Self::Connected(conn()?, json(payload)?),
            kind::BYTES => Self::Bytes(conn()?, payload),
            kind::CLOSED => Self::Closed(conn()?, str::from_utf8(payload)?),
            kind::TIMEOUT => Self::Timeout,
            kind::COMMAND => Self::Command(json(payload)?),
            kind::RELOAD => {
                Self::Command(Command::Reload(Box::new(json::<StoredConfig>(payload)?.restore()?)))
            }
            kind::POLL_ACTION => Self::PollAction(str::from_utf8(payload)?),
            kind::POLL_TRANSMIT => {
                let (&[a, b, c, d, more], bytes) =
                    payload.split_first_chunk().ok_or("it is too short")?;
                let budget = u32::from_be_bytes([a, b, c, d]) as usize;
                Self::PollTransmit { conn: conn()?, budget, more: more != 0, bytes }
            }
            kind::POLL_EVENT => Self::PollEvent(number != 0),
            kind::POLL_TIMEOUT => Self::PollTimeout(number.checked_sub(1).map(Time::from_micros)),
            kind::OPEN_FEED => Self::OpenFeed(json(payload)?),
            kind::POLL_FEED => Self::PollFeed(json(payload)?, number != 0),
            kind::CLOSE_FEED => Self::CloseFeed(json(payload)?),
            _ => return Err(format!("no call has kind {kind}").into()),
        })
    }
}
