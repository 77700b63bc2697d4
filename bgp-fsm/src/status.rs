//! What a session looks like from outside.

use alloc::string::String;
use alloc::vec::Vec;
use core::fmt;

use bgp_wire::{Family, FamilySet};

use crate::{CloseReason, LinkId, Negotiated, Time};

/// One session, or one group of families that is waiting for a session.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct SessionStatus {
    /// Its connection, if it has one.
    pub link: Option<LinkId>,
    /// How far it has come.
    pub state: State,
    /// The families that it carries or, before the OPENs, wants.
    pub families: FamilySet,
    /// The families that it ignores since an error, each with that error in words.
    pub disabled: Vec<(Family, String)>,
    /// When it came up or, if it is not up, when it went down or was started.
    pub since: Time,
    /// What the OPENs settled.
    pub negotiated: Option<Negotiated>,
    /// Why it last ended or failed.
    pub last_error: Option<CloseReason>,
    /// Totals over all its connections so far.
    pub counters: Counters,
}

/// The states of RFC 4271 §8.2.2, and the one that multisession adds.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum State {
    /// Stopped or held down: connections are refused.
    Idle,
    /// Dialling.
    Connect,
    /// Waiting for the neighbour to dial, or for the time to dial again.
    Active,
    /// Our OPEN is out, and the neighbour's has not come.
    OpenSent,
    /// The neighbour dialled, and our OPEN depends on its OPEN.
    WaitForOpen,
    /// The OPENs agree, and the first KEEPALIVE has not come.
    OpenConfirm,
    /// Routes flow.
    Established,
}

/// What a session has done so far.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Counters {
    /// Messages of all types received.
    pub messages_in: u64,
    /// Messages of all types sent.
    pub messages_out: u64,
    /// UPDATEs received.
    pub updates_in: u64,
    /// UPDATEs sent, as told to [`Peer::note_sent`](crate::Peer::note_sent).
    pub updates_out: u64,
    /// Times that it reached Established.
    pub established: u64,
}

impl Counters {
    pub(crate) fn plus(self, other: Self) -> Self {
        Self {
            messages_in: self.messages_in + other.messages_in,
            messages_out: self.messages_out + other.messages_out,
            updates_in: self.updates_in + other.updates_in,
            updates_out: self.updates_out + other.updates_out,
            established: self.established + other.established,
        }
    }
}

impl fmt::Display for State {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Idle => "idle",
            Self::Connect => "connect",
            Self::Active => "active",
            Self::OpenSent => "open-sent",
            Self::WaitForOpen => "wait-for-open",
            Self::OpenConfirm => "open-confirm",
            Self::Established => "established",
        })
    }
}
