//! What an operator or the host tells a running speaker.

use alloc::boxed::Box;
use alloc::string::String;
use alloc::vec;
use alloc::vec::Vec;
use core::fmt;
use core::net::{IpAddr, Ipv6Addr};
use core::time::Duration;

use bgp_wire::{Family, FamilySet};
use ipnet::IpNet;

use super::{HostChange, LabelState, RecordSource, RecordUpdate};
use crate::config::{Config, ConfigError, PeerAddress, PeerConfig, Routes};

/// An order for [`Speaker::handle_command`](crate::Speaker::handle_command). A variant with named
/// fields may gain more, so build it with the function of the same name.
#[derive(Clone, Debug, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub enum Command {
    /// Originates routes. They win over configured ones, and survive a reload.
    Announce(Routes),
    /// Stops originating routes, announced or configured; only their destinations are read.
    /// A reload brings configured ones back.
    Withdraw(Routes),
    /// Takes back an [`Announce`](Self::Announce), and leaves configured routes alone.
    Retract(Routes),
    /// Applies the difference to a new configuration, or refuses it whole.
    Reload(Box<Config>),
    /// Ends sessions with Cease 6/4 and lets them come back.
    #[non_exhaustive]
    Reset {
        /// The peer.
        peer: PeerAddress,
        /// Only the session that carries this family.
        family: Option<Family>,
        /// Text for the peer's operator (RFC 9003).
        message: Option<String>,
    },
    /// Asks the peer to send its routes again.
    #[non_exhaustive]
    Refresh {
        /// The peer.
        peer: PeerAddress,
        /// Only this family.
        family: Option<Family>,
    },
    /// Sends our routes to the peer again.
    #[non_exhaustive]
    Resend {
        /// The peer.
        peer: PeerAddress,
        /// Only this family.
        family: Option<Family>,
    },
    /// Ends sessions with Cease 6/2 and keeps them down.
    #[non_exhaustive]
    Disable {
        /// The peer.
        peer: PeerAddress,
        /// Stops offering only this family, which resets the session that carries it.
        family: Option<Family>,
        /// Text for the peer's operator (RFC 9003).
        message: Option<String>,
    },
    /// Undoes [`Disable`](Self::Disable) and [`Drain`](Self::Drain).
    #[non_exhaustive]
    Enable {
        /// The peer.
        peer: PeerAddress,
        /// Only this family.
        family: Option<Family>,
    },
    /// Moves traffic off sessions before they are shut down (RFC 8326): routes in both
    /// directions get GRACEFUL_SHUTDOWN and the lowest preference.
    #[non_exhaustive]
    Drain {
        /// The peer, or all of them, also those that come later.
        peer: Option<PeerAddress>,
        /// `false` ends the draining.
        drain: bool,
    },
    /// Ends every session with Cease 6/2, for good.
    #[non_exhaustive]
    Shutdown {
        /// Text for the peers' operators (RFC 9003).
        message: Option<String>,
    },
    /// Closes every connection without a NOTIFICATION, so that peers keep our routes (RFC 4724).
    StopForRestart,
    /// Says, before any connection is up, that this speaker replaces one that stopped: it sets
    /// the Restart State bit and holds its routes back until the peers have sent theirs.
    #[non_exhaustive]
    Restarted {
        /// The families whose forwarding state was kept.
        forwarding: FamilySet,
        /// The least time to hold the routes back, so that the programs which had announced some can
        /// do so again before End-of-RIB.
        #[cfg_attr(feature = "serde", serde(default))]
        grace: Duration,
    },
    /// Gives the host's interfaces. They decide third-party and link-local next hops and, with
    /// their [carrier](Interface::carrier), which sessions and next hops have lost their link.
    SetInterfaces(Vec<Interface>),
    /// Gives the neighbour that was found on the interface of a [`PeerAddress::Interface`] peer.
    #[non_exhaustive]
    SetNeighbor {
        /// The interface's name.
        interface: String,
        /// The neighbour's link-local address.
        address: Ipv6Addr,
    },
    /// Answers [`Action::Track`](crate::Action::Track).
    #[non_exhaustive]
    SetNextHop {
        /// The next hop.
        address: IpAddr,
        /// The interior cost to it, or `None` if it is unreachable.
        cost: Option<u32>,
    },
    /// Adds peers or ranges to the running speaker, all of them or none. Like announced routes,
    /// they survive a reload; but a configuration with the same address takes such a peer over.
    /// Adding a peer again changes its settings, and a configured peer's address is refused.
    /// A [`ConfigItem::Peer`](crate::ConfigItem::Peer) in the error is a position in this list.
    AddPeers(Vec<PeerConfig>),
    /// Ends the sessions of a peer or a range with Cease 6/3, and forgets it. A reload brings a
    /// configured one back.
    #[non_exhaustive]
    RemovePeer {
        /// The peer or range.
        peer: PeerAddress,
    },
    /// Runs [custom policies](crate::policy::Policy) again, after data of their own has changed.
    /// No route refresh is needed. The earlier answers are not kept, so a peer with a custom export
    /// policy may be sent routes that it has already.
    #[non_exhaustive]
    RerunPolicies {
        /// Only those of this peer. `None` is those of all peers and of redistribution.
        peer: Option<PeerAddress>,
    },
    /// Changes the speaker's copy of the host's routes. From the first of these on, even an empty
    /// one, the speaker resolves next hops itself and asks for no [`Track`](crate::Action::Track).
    /// The work is in proportion to the changes, so give a few thousand at a time.
    UpdateHost(Vec<HostChange>),
    /// Gives, before any connection is up, the labels that the last run stored. Each goes back to
    /// its route, and no other route gets one that a peer may still hold. From here on, a new label
    /// is bound only after a state that reserves it [is stored](Self::LabelsStored).
    RestoreLabels(LabelState),
    /// Says that a [`LabelState`] is stored, and would be found after a crash.
    #[non_exhaustive]
    LabelsStored {
        /// The number that [`LabelState::apply`] returned.
        serial: u64,
    },
    /// Changes the RPKI records of one source, in a speaker that has [`Config::rpki`]. A large update is
    /// applied over the next slices of work, and comes into force whole. Sources survive a reload.
    #[non_exhaustive]
    UpdateRecords {
        /// Whose records they are.
        source: RecordSource,
        /// What becomes of them.
        update: RecordUpdate,
    },
}

/// One of the host's network interfaces.
#[derive(Clone, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub struct Interface {
    /// Its name.
    pub name: String,
    /// Its addresses, each with the length of its subnet.
    pub addresses: Vec<IpNet>,
    /// Whether its link works, if the driver reports that. Such a driver lists every interface that
    /// is enabled, with or without addresses, so one that is missing has lost its link too.
    /// A disabled one whose addresses are still the host's is listed without carrier.
    #[cfg_attr(feature = "serde", serde(default))]
    pub carrier: Option<bool>,
    /// IPv6 is turned off on it, so it reaches no IPv6 gateway, whatever routes the host has kept.
    #[cfg_attr(feature = "serde", serde(default))]
    pub ipv6_disabled: bool,
    /// The other ends of its point-to-point addresses. They share its link, though on none of its subnets.
    #[cfg_attr(feature = "serde", serde(default))]
    pub far_ends: Vec<IpNet>,
}

/// What a command did.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Outcome {
    /// How many routes were announced, or were there to be withdrawn.
    pub routes: usize,
    /// What a reload changed, or the adding or removing of peers.
    pub changes: Vec<Change>,
    /// The command did nothing: it is a [`Command::SetNextHop`] for an address that is not tracked.
    /// No accepted path has that next hop, or [`Config::track_next_hops`] is off, or the speaker
    /// [resolves it](Command::UpdateHost) itself.
    pub ignored: bool,
}

/// One difference between the running configuration and a new one.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Change {
    /// A new peer is started.
    PeerAdded(PeerAddress),
    /// A peer's sessions end with Cease 6/3.
    PeerRemoved(PeerAddress),
    /// A peer's settings change, and no session ends.
    PeerChanged(PeerAddress),
    /// The sessions that carry these families end with Cease 6/6, and come back.
    PeerReset(PeerAddress, FamilySet),
    /// This many configured routes are new or different.
    RoutesAnnounced(usize),
    /// This many configured routes go.
    RoutesWithdrawn(usize),
    /// A new VRF.
    VrfAdded(String),
    /// A VRF goes, with its routes.
    VrfRemoved(String),
    /// A VRF's targets, label, families or distinguisher change.
    VrfChanged(String),
    /// Another setting changes, named by its key.
    Setting(&'static str),
}

/// A caller's mistake. The speaker is unchanged.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum CommandError {
    /// No peer has this name.
    #[error("there is no peer {0}")]
    UnknownPeer(PeerAddress),
    /// No VRF has this name.
    #[error("there is no vrf {0:?}")]
    UnknownVrf(String),
    /// The new configuration is faulty.
    #[error(transparent)]
    Config(#[from] ConfigError),
    /// The command cannot be carried out, for the reason given.
    #[error("{0}")]
    Refused(String),
}

impl Command {
    /// A [`Reset`](Self::Reset).
    pub fn reset(peer: PeerAddress, family: Option<Family>, message: Option<String>) -> Self {
        Self::Reset { peer, family, message }
    }

    /// A [`Refresh`](Self::Refresh).
    pub fn refresh(peer: PeerAddress, family: Option<Family>) -> Self {
        Self::Refresh { peer, family }
    }

    /// A [`Resend`](Self::Resend).
    pub fn resend(peer: PeerAddress, family: Option<Family>) -> Self {
        Self::Resend { peer, family }
    }

    /// A [`Disable`](Self::Disable).
    pub fn disable(peer: PeerAddress, family: Option<Family>, message: Option<String>) -> Self {
        Self::Disable { peer, family, message }
    }

    /// An [`Enable`](Self::Enable).
    pub fn enable(peer: PeerAddress, family: Option<Family>) -> Self {
        Self::Enable { peer, family }
    }

    /// A [`Drain`](Self::Drain) that begins, for one peer or for all.
    pub fn drain(peer: Option<PeerAddress>) -> Self {
        Self::Drain { peer, drain: true }
    }

    /// A [`Drain`](Self::Drain) that ends.
    pub fn undrain(peer: Option<PeerAddress>) -> Self {
        Self::Drain { peer, drain: false }
    }

    /// A [`Shutdown`](Self::Shutdown).
    pub const fn shutdown(message: Option<String>) -> Self {
        Self::Shutdown { message }
    }

    /// A [`Restarted`](Self::Restarted).
    pub fn restarted(forwarding: FamilySet) -> Self {
        Self::restarted_with_grace(forwarding, Duration::ZERO)
    }

    /// A [`Restarted`](Self::Restarted) that holds the routes back for at least `grace`.
    pub fn restarted_with_grace(forwarding: FamilySet, grace: Duration) -> Self {
        Self::Restarted { forwarding, grace }
    }

    /// A [`SetNeighbor`](Self::SetNeighbor).
    pub fn set_neighbor(interface: String, address: Ipv6Addr) -> Self {
        Self::SetNeighbor { interface, address }
    }

    /// A [`SetNextHop`](Self::SetNextHop).
    pub fn set_next_hop(address: IpAddr, cost: Option<u32>) -> Self {
        Self::SetNextHop { address, cost }
    }

    /// An [`AddPeers`](Self::AddPeers) for one peer.
    pub fn add_peer(peer: PeerConfig) -> Self {
        Self::AddPeers(vec![peer])
    }

    /// A [`RemovePeer`](Self::RemovePeer).
    pub fn remove_peer(peer: PeerAddress) -> Self {
        Self::RemovePeer { peer }
    }

    /// A [`RerunPolicies`](Self::RerunPolicies).
    pub fn rerun_policies(peer: Option<PeerAddress>) -> Self {
        Self::RerunPolicies { peer }
    }

    /// An [`UpdateRecords`](Self::UpdateRecords).
    pub fn update_records(source: RecordSource, update: RecordUpdate) -> Self {
        Self::UpdateRecords { source, update }
    }

    /// A [`LabelsStored`](Self::LabelsStored).
    pub const fn labels_stored(serial: u64) -> Self {
        Self::LabelsStored { serial }
    }
}

impl Interface {
    /// An interface and its addresses.
    pub fn new(name: impl Into<String>, addresses: Vec<IpNet>) -> Self {
        Self {
            name: name.into(),
            addresses,
            carrier: None,
            ipv6_disabled: false,
            far_ends: Vec::new(),
        }
    }

    /// Reports whether its link works.
    #[must_use]
    pub fn with_carrier(mut self, carrier: bool) -> Self {
        self.carrier = Some(carrier);
        self
    }
}

impl fmt::Display for Change {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::PeerAdded(peer) => write!(f, "add peer {peer}"),
            Self::PeerRemoved(peer) => write!(f, "remove peer {peer}"),
            Self::PeerChanged(peer) => write!(f, "change peer {peer}, with no reset"),
            Self::PeerReset(peer, families) => write!(f, "reset peer {peer} for {families}"),
            Self::RoutesAnnounced(count) => write!(f, "announce {count} route(s)"),
            Self::RoutesWithdrawn(count) => write!(f, "withdraw {count} route(s)"),
            Self::VrfAdded(name) => write!(f, "add vrf {name:?}"),
            Self::VrfRemoved(name) => write!(f, "remove vrf {name:?}"),
            Self::VrfChanged(name) => write!(f, "change vrf {name:?}"),
            Self::Setting(key) => write!(f, "change {key}"),
        }
    }
}
