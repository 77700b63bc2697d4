//! Requests and replies. A request is one line. Its answer is any number of data lines and then
//! one [`Reply`], the only line that has the key `ok`.

use std::net::{IpAddr, Ipv4Addr};

use bgp_rib::{PeerAddress, Routes};
use bgp_wire::{Asn, AttributesBuf, Family, NextHop};
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use super::Query;
use crate::config::{PeerFile, RouteSpec};

/// Keys and commands are added without changing it.
pub(crate) const VERSION: u64 = 1;
/// The longest request line, in bytes.
pub(crate) const MAX_REQUEST: usize = 4 << 20;

#[derive(Serialize, Deserialize)]
#[serde(tag = "command", rename_all = "kebab-case", deny_unknown_fields)]
pub(crate) enum Request {
    Status {},
    Peers {
        peer: Option<PeerAddress>,
    },
    Routes(Query),
    /// Like `routes`, but each line is a [`RawRoute`], and rejected paths are left out.
    Dump(Query),
    NextHops {},
    Labels {},
    Kernel {},
    Rpki(RpkiQuery),
    Announce(RouteBatch),
    Withdraw(RouteBatch),
    Watch(Watch),
    Reload {
        #[serde(default)]
        dry_run: bool,
        message: Option<String>,
    },
    AddPeer(PeerFile),
    RemovePeer {
        peer: PeerAddress,
    },
    Reset(PeerOrder),
    Refresh(PeerOrder),
    Resend(PeerOrder),
    Disable(PeerOrder),
    Enable(PeerOrder),
    Drain {
        peer: Option<PeerAddress>,
        #[serde(default)]
        undo: bool,
    },
    Stop {
        #[serde(default)]
        restart: bool,
        message: Option<String>,
    },
}

/// The routes of an `announce` or a `withdraw`. Each element stands or falls alone.
#[derive(Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct RouteBatch {
    /// With the keys of `[[route]]`.
    pub(crate) routes: Vec<RouteSpec>,
    /// With their attributes as bytes. Their indices follow those of `routes`.
    pub(crate) encoded: Vec<Routes>,
    /// Ties the routes to this connection.
    pub(crate) hold: bool,
}

/// With neither, the answer is the sources of records and their counts.
#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct RpkiQuery {
    pub(crate) prefix: Option<ipnet::IpNet>,
    pub(crate) asn: Option<Asn>,
}

/// What to follow.
#[derive(Clone, Default, clap::Args, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Watch {
    /// Start with the established sessions and every best route, then miss no change
    #[arg(long)]
    pub(crate) snapshot: bool,
    /// Only the routes of this family
    #[arg(long)]
    pub(crate) family: Option<Family>,
    /// The routes of this VRF instead of the global tables
    #[arg(long)]
    pub(crate) vrf: Option<String>,
    /// Leave routes out
    #[arg(long, conflicts_with_all = ["family", "vrf"])]
    pub(crate) no_routes: bool,
}

/// The arguments of an order that concerns one peer.
#[derive(clap::Args, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct PeerOrder {
    /// The peer, by its address or its name
    pub(crate) peer: PeerAddress,
    /// Only this family, or the session that carries it
    #[arg(long)]
    pub(crate) family: Option<Family>,
    /// A note for the log; a reset or disabled peer is sent it too (at most 255 bytes)
    #[arg(long, value_name = "TEXT")]
    pub(crate) message: Option<String>,
}

/// The last line of an answer.
#[derive(Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Reply {
    /// It comes first, so that a client can tell the line without parsing it.
    pub(crate) ok: bool,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) error: Option<String>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub(crate) refused: Vec<Refusal>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub(crate) warnings: Vec<String>,
    /// How many routes were announced or withdrawn, or how many things were listed or counted.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) count: Option<u64>,
    /// What `status` tells.
    #[serde(flatten)]
    pub(crate) status: Map<String, Value>,
}

/// An element of a [`RouteBatch`] that was not applied.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Refusal {
    pub(crate) index: usize,
    pub(crate) error: String,
}

/// A path with nothing left out, for writing MRT.
#[derive(Serialize, Deserialize)]
pub(crate) struct RawRoute {
    pub(crate) family: Family,
    /// As text, which has a meaning only within the family.
    pub(crate) nlri: String,
    pub(crate) path_id: u32,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) next_hop: Option<NextHop>,
    pub(crate) attributes: AttributesBuf,
    /// With the next two, only on a path from a peer.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) peer_address: Option<IpAddr>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) peer_asn: Option<Asn>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) peer_router_id: Option<Ipv4Addr>,
}

/// The line of a request.
pub(crate) struct Encoded(pub(crate) Vec<u8>);

#[derive(Serialize, Deserialize)]
struct Envelope<T> {
    version: Option<u64>,
    #[serde(flatten)]
    request: T,
}

impl Request {
    /// Reads one line. The error is for the client.
    pub(crate) fn parse(line: &[u8]) -> Result<Self, String> {
        let line = line.strip_prefix("\u{feff}".as_bytes()).unwrap_or(line);
        let parsed = serde_json::from_slice::<Envelope<Self>>(line);
        // Another version's request may not parse at all, and the version is the better reason.
        let version = match &parsed {
            Ok(envelope) => envelope.version,
            Err(_) => serde_json::from_slice(line).ok().and_then(|it: Envelope<()>| it.version),
        };
        match version.filter(|&version| version != VERSION) {
            Some(other) => Err(format!("this speaker speaks version {VERSION}, not {other}")),
            None => parsed.map(|it| it.request).map_err(|error| format!("bad request: {error}")),
        }
    }

    /// The one peer that an order concerns.
    pub(crate) fn peer(&self) -> Option<&PeerAddress> {
        match self {
            Self::Reset(order)
            | Self::Refresh(order)
            | Self::Resend(order)
            | Self::Disable(order)
            | Self::Enable(order) => Some(&order.peer),
            Self::Drain { peer, .. } => peer.as_ref(),
            _ => None,
        }
    }

    /// Every peer that it names.
    pub(crate) fn peers_mut(&mut self) -> impl Iterator<Item = &mut PeerAddress> {
        let peers = match self {
            Self::Reset(order)
            | Self::Refresh(order)
            | Self::Resend(order)
            | Self::Disable(order)
            | Self::Enable(order) => [Some(&mut order.peer), None],
            Self::Peers { peer } | Self::Drain { peer, .. } => [peer.as_mut(), None],
            Self::RemovePeer { peer } => [Some(peer), None],
            Self::Routes(query) | Self::Dump(query) => [query.from.as_mut(), query.to.as_mut()],
            _ => [None, None],
        };
        peers.into_iter().flatten()
    }

    /// Whether it is too long is for the speaker to say.
    pub(crate) fn encode(&self) -> serde_json::Result<Encoded> {
        let mut line = serde_json::to_vec(&Envelope { version: Some(VERSION), request: self })?;
        line.push(b'\n');
        Ok(Encoded(line))
    }
}

impl Reply {
    /// How every reply's line begins.
    pub(super) const START: &[u8] = br#"{"ok":"#;

    pub(crate) fn success() -> Self {
        Self { ok: true, ..Self::default() }
    }

    pub(crate) fn failure(error: impl ToString) -> Self {
        Self { error: Some(error.to_string()), ..Self::default() }
    }
}

/// Well under the limit of a request, and short work for the speaker's loop.
pub(crate) const BATCH_BYTES: usize = 512 * 1024;

/// Roughly the bytes that `routes` takes in a request, for keeping a batch small.
pub(crate) fn encoded_size(routes: &Routes) -> usize {
    128 + 2 * routes.attributes.view().as_bytes().len() + 64 * routes.nlri.len()
}
