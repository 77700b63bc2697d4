//! The state of peers and of the speaker's memory, as numbers.

use alloc::string::String;
use alloc::vec::Vec;
use core::net::IpAddr;

use bgp_fsm::SessionStatus;
use bgp_wire::{Asn, Family};

use crate::config::PeerAddress;

/// One peer.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct PeerStatus {
    /// Where it is, which names it in commands and events.
    pub address: PeerAddress,
    /// What the operator calls it.
    pub name: Option<String>,
    /// Its address, once that is known.
    pub remote: Option<IpAddr>,
    /// Its AS, as configured or as its last OPEN gave it.
    pub asn: Option<Asn>,
    /// The operator's text.
    pub description: Option<String>,
    /// Its VRF.
    pub vrf: Option<String>,
    /// The range that it came from.
    pub range: Option<PeerAddress>,
    /// It is kept down by the operator.
    pub disabled: bool,
    /// It is being drained (RFC 8326).
    pub draining: bool,
    /// Each session, up or down.
    pub sessions: Vec<SessionStatus>,
    /// Each configured family.
    pub families: Vec<FamilyStatus>,
}

/// One family of one peer.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct FamilyStatus {
    /// The family.
    pub family: Family,
    /// An established session carries it, and it is not disabled there.
    pub active: bool,
    /// The operator has [disabled](crate::Command::Disable) this family alone.
    pub disabled: bool,
    /// Paths held from the peer, stale ones included.
    pub received: u64,
    /// Those of them that passed the checks and the import policy, and whose next hop is not known
    /// to be unreachable.
    pub accepted: u64,
    /// Those of them that are stale.
    pub stale: u64,
    /// Destinations that the peer holds from us.
    pub sent: u64,
    /// Destinations that wait to be looked at for this peer.
    pub pending: u64,
    /// The peer has sent its End-of-RIB.
    pub end_of_rib: bool,
    /// For a VPN family: the RTC family that governs it.
    pub governed_by: Option<Family>,
    /// For a VPN family: destinations that are not sent because no membership matches.
    pub held_back: u64,
}

/// What a speaker holds. Once every peer and route is gone, all of it is zero.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Usage {
    /// Destinations, with those that wait only for a withdrawal to be sent.
    pub slots: u64,
    /// Paths.
    pub paths: u64,
    /// Distinct attribute sets.
    pub attribute_sets: u64,
    /// Distinct next hops.
    pub next_hops: u64,
    /// Sessions, present or past, that paths still refer to.
    pub sources: u64,
    /// Connections.
    pub connections: u64,
    /// Peers with a timer running.
    pub timers: u64,
    /// Table walks that are not finished.
    pub jobs: u64,
    /// Actions that wait to be polled.
    pub actions: u64,
    /// Events that wait to be polled: at most 4,096.
    pub events: u64,
}
