//! What a client can say about itself.

use alloc::string::String;
use core::fmt;

use bgp_wire::rtr::{Intervals, Version};

use crate::Time;

/// What a [`Client`](super::Client) is doing. It prints in lower case.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum State {
    /// It waits to try again after a failure, or it has been stopped.
    Idle,
    /// It dials.
    Connecting,
    /// It waits for the first whole answer on its connection, or for a cache that has no data.
    Loading,
    /// Its last query has succeeded, and the connection is open.
    Established,
}

/// A client at one moment.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Status {
    /// What it is doing.
    pub state: State,
    /// The version that the records came by, while it can ask for what has changed since.
    pub version: Option<Version>,
    /// Their Session ID, likewise.
    pub session: Option<u16>,
    /// Their Serial Number, likewise.
    pub serial: Option<u32>,
    /// The intervals in force: the cache's, kept within the ranges of RFC 8210 §6.
    pub intervals: Intervals,
    /// When the cache last confirmed the records. `None` means that the client holds none.
    pub updated: Option<Time>,
    /// When they expire, unless a query succeeds first.
    pub expires: Option<Time>,
    /// How many IPv4 payloads it holds.
    pub ipv4: usize,
    /// How many IPv6 payloads it holds.
    pub ipv6: usize,
    /// How many ASPA records it holds.
    pub aspas: usize,
    /// How many queries have succeeded.
    pub updates: u64,
    /// How many times something has gone wrong.
    pub failures: u64,
    /// What went wrong last, if no query has succeeded since.
    pub error: Option<String>,
}

impl fmt::Display for State {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Idle => "idle",
            Self::Connecting => "connecting",
            Self::Loading => "loading",
            Self::Established => "established",
        })
    }
}
