//! The shape of a peer.

use std::net::{IpAddr, Ipv4Addr};

use bgp_fsm::{Negotiated, SessionStatus, Time};
use bgp_rib::{FamilyStatus, PeerStatus};
use serde::{Deserialize, Serialize};

use super::{is_default, texts};

/// One peer.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct PeerJson {
    pub(crate) address: String,
    #[serde(skip_serializing_if = "is_default")]
    pub(crate) name: Option<String>,
    #[serde(skip_serializing_if = "is_default")]
    pub(crate) remote: Option<IpAddr>,
    #[serde(skip_serializing_if = "is_default")]
    pub(crate) asn: Option<u32>,
    #[serde(skip_serializing_if = "is_default")]
    pub(crate) description: Option<String>,
    #[serde(skip_serializing_if = "is_default")]
    pub(crate) vrf: Option<String>,
    #[serde(skip_serializing_if = "is_default")]
    pub(crate) range: Option<String>,
    pub(crate) disabled: bool,
    pub(crate) draining: bool,
    pub(crate) sessions: Vec<SessionJson>,
    pub(crate) families: Vec<FamilyJson>,
}

/// One session of a peer, up or down.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct SessionJson {
    pub(crate) state: String,
    pub(crate) families: Vec<String>,
    #[serde(skip_serializing_if = "is_default")]
    pub(crate) disabled_families: Vec<DisabledJson>,
    /// How long it has been in this state.
    pub(crate) since_seconds: u64,
    #[serde(flatten)]
    pub(crate) negotiated: NegotiatedJson,
    #[serde(skip_serializing_if = "is_default")]
    pub(crate) last_error: Option<String>,
    pub(crate) messages_in: u64,
    pub(crate) messages_out: u64,
    pub(crate) updates_in: u64,
    pub(crate) updates_out: u64,
    pub(crate) times_established: u64,
}

/// What the two OPENs settled. All of it is left out while there are none.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct NegotiatedJson {
    #[serde(skip_serializing_if = "is_default")]
    pub(crate) router_id: Option<Ipv4Addr>,
    #[serde(skip_serializing_if = "is_default")]
    pub(crate) host_name: Option<String>,
    #[serde(skip_serializing_if = "is_default")]
    pub(crate) role: Option<String>,
    #[serde(skip_serializing_if = "is_default")]
    pub(crate) hold_time: Option<u64>,
    #[serde(skip_serializing_if = "is_default")]
    pub(crate) multisession: Option<bool>,
    #[serde(skip_serializing_if = "is_default")]
    pub(crate) capabilities: Vec<String>,
    #[serde(skip_serializing_if = "is_default")]
    pub(crate) extended_next_hop: Vec<String>,
    #[serde(skip_serializing_if = "is_default")]
    pub(crate) add_path_send: Vec<String>,
    #[serde(skip_serializing_if = "is_default")]
    pub(crate) add_path_receive: Vec<String>,
    #[serde(skip_serializing_if = "is_default")]
    pub(crate) restart_time: Option<u64>,
}

/// A family that an error has put out of use for the rest of a session.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct DisabledJson {
    pub(crate) family: String,
    pub(crate) reason: String,
}

/// The counts of one family of a peer.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct FamilyJson {
    pub(crate) family: String,
    pub(crate) active: bool,
    #[serde(skip_serializing_if = "is_default")]
    pub(crate) disabled: bool,
    pub(crate) received: u64,
    pub(crate) accepted: u64,
    pub(crate) stale: u64,
    pub(crate) sent: u64,
    pub(crate) pending: u64,
    pub(crate) end_of_rib: bool,
    #[serde(skip_serializing_if = "is_default")]
    pub(crate) governed_by: Option<String>,
    pub(crate) held_back: u64,
}

impl PeerJson {
    pub(crate) fn new(peer: &PeerStatus, now: Time) -> Self {
        Self {
            address: peer.address.to_string(),
            name: peer.name.clone(),
            remote: peer.remote,
            asn: peer.asn.map(|asn| asn.0),
            description: peer.description.clone(),
            vrf: peer.vrf.clone(),
            range: peer.range.as_ref().map(ToString::to_string),
            disabled: peer.disabled,
            draining: peer.draining,
            sessions: peer.sessions.iter().map(|session| SessionJson::new(session, now)).collect(),
            families: peer.families.iter().map(FamilyJson::new).collect(),
        }
    }
}

impl SessionJson {
    pub(crate) fn is_established(&self) -> bool {
        self.state == "established"
    }

    fn new(session: &SessionStatus, now: Time) -> Self {
        let disabled = session.disabled.iter().map(|(family, reason)| DisabledJson {
            family: family.to_string(),
            reason: reason.clone(),
        });
        Self {
            state: session.state.to_string(),
            families: texts(session.families.iter()),
            disabled_families: disabled.collect(),
            since_seconds: now.saturating_duration_since(session.since).as_secs(),
            negotiated: session.negotiated.as_ref().map(NegotiatedJson::new).unwrap_or_default(),
            last_error: session.last_error.as_ref().map(ToString::to_string),
            messages_in: session.counters.messages_in,
            messages_out: session.counters.messages_out,
            updates_in: session.counters.updates_in,
            updates_out: session.counters.updates_out,
            times_established: session.counters.established,
        }
    }
}

impl NegotiatedJson {
    fn new(agreed: &Negotiated) -> Self {
        let capabilities = [
            (agreed.four_octet_as, "four-octet-as"),
            (agreed.route_refresh, "route-refresh"),
            (agreed.enhanced_refresh, "enhanced-refresh"),
            (agreed.max_send_len > bgp_wire::MAX_LEN, "extended-messages"),
            (agreed.restart.is_some(), "graceful-restart"),
            (agreed.multisession, "multisession"),
        ];
        Self {
            router_id: Some(agreed.remote_id),
            host_name: agreed.remote_host_name.clone(),
            role: agreed.remote_role.map(|role| role.to_string()),
            hold_time: Some(agreed.hold_time.as_secs()),
            multisession: Some(agreed.multisession),
            capabilities: texts(capabilities.iter().filter_map(|&(on, name)| on.then_some(name))),
            extended_next_hop: texts(agreed.extended_next_hop.iter()),
            add_path_send: texts(agreed.add_path_send.iter()),
            add_path_receive: texts(agreed.add_path_receive.iter()),
            restart_time: agreed.restart.as_ref().map(|restart| restart.restart_time.as_secs()),
        }
    }
}

impl FamilyJson {
    fn new(status: &FamilyStatus) -> Self {
        Self {
            family: status.family.to_string(),
            active: status.active,
            disabled: status.disabled,
            received: status.received,
            accepted: status.accepted,
            stale: status.stale,
            sent: status.sent,
            pending: status.pending,
            end_of_rib: status.end_of_rib,
            governed_by: status.governed_by.map(|family| family.to_string()),
            held_back: status.held_back,
        }
    }
}
