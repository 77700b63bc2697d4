//! One neighbour: its state machines, its connections, and a channel for each family in use.

use std::net::IpAddr;

use bgp_fsm::{LinkId, RemoteAsn, SessionConfig, Time};
use bgp_wire::{Asn, Family, FamilySet, Notification};
use smallvec::SmallVec;

use super::Speaker;
use super::channel::Channel;
use crate::api::{CommandError, ConnId};
use crate::config::{PeerAddress, PeerConfig};
use crate::families::Afis;
use crate::store::{Neighbor, Owner};

pub(super) struct Peer {
    pub(super) owner: Owner,
    pub(super) config: PeerConfig,
    /// The range that it came from.
    pub(super) range: Option<PeerAddress>,
    /// Unknown for a peer on an interface, until it is found.
    pub(super) remote: Option<IpAddr>,
    pub(super) asn: Option<Asn>,
    pub(super) fsm: bgp_fsm::Peer,
    pub(super) links: SmallVec<[(LinkId, ConnId); 2]>,
    pub(super) channels: Vec<Channel>,
    pub(super) deadline: Option<Time>,
    pub(super) disabled: bool,
    pub(super) disabled_families: FamilySet,
    pub(super) draining: bool,
    /// The families in which a restarting speaker no longer waits for this peer.
    pub(super) converged: FamilySet,
    /// The need that it has for being unfiltered, as the tables hold it.
    pub(super) unfiltered: Option<(Neighbor, Afis)>,
}

impl Peer {
    pub(super) fn channel(&self, family: Family) -> Option<&Channel> {
        self.channels.iter().find(|channel| channel.family == family)
    }

    pub(super) fn position(&self, family: Family) -> Option<usize> {
        self.channels.iter().position(|channel| channel.family == family)
    }

    pub(super) fn conn(&self, link: LinkId) -> Option<ConnId> {
        self.links.iter().find(|(other, _)| *other == link).map(|&(_, conn)| conn)
    }

    /// A peer from a range lasts only as long as it has a connection or routes, or is kept out by
    /// the operator or after a fault.
    pub(super) fn is_finished(&self) -> bool {
        let is_kept_out = || {
            self.disabled && !self.config.disabled
                || !self.disabled_families.is_empty()
                || self.fsm.poll_timeout().is_some()
        };
        self.range.is_some() && self.links.is_empty() && self.channels.is_empty() && !is_kept_out()
    }

    /// The session settings of `config`, less the families that the operator has disabled.
    pub(super) fn session_config(&self, config: &PeerConfig) -> SessionConfig {
        let mut session = config.session.clone();
        let families = session.families.difference(&self.disabled_families);
        if !families.is_empty() {
            session.families = families;
        }
        session
    }

    pub(super) fn is_held_down(&self) -> bool {
        self.disabled || self.config.session.families.is_subset(&self.disabled_families)
    }
}

impl Speaker {
    pub(super) fn find_peer(&self, address: &PeerAddress) -> Result<usize, CommandError> {
        self.by_address
            .get(address)
            .copied()
            .ok_or_else(|| CommandError::UnknownPeer(address.clone()))
    }

    pub(super) fn add_configured_peers(&mut self) {
        let is_new = |peer: &&PeerConfig| {
            !matches!(peer.address, PeerAddress::Range(_))
                && !self.by_address.contains_key(&peer.address)
        };
        for config in self.config.peers.iter().filter(is_new).cloned().collect::<Vec<_>>() {
            self.add_peer(config, None);
        }
    }

    pub(super) fn add_peer(&mut self, config: PeerConfig, range: Option<PeerAddress>) -> usize {
        let mut fsm =
            bgp_fsm::Peer::new(self.config.identity(), config.session.clone(), self.rng.next_u64());
        fsm.set_restart_state(self.deferral.is_some(), self.forwarding.clone());
        if !config.disabled {
            fsm.start(self.now);
        }
        let index = self.peers.vacant_key();
        self.by_address.insert(config.address.clone(), index);
        self.peers.insert(Peer {
            owner: Owner::of_peer(index),
            range,
            remote: config.address.ip(),
            asn: self.configured_asn(&config),
            fsm,
            links: SmallVec::new(),
            channels: Vec::new(),
            deadline: None,
            disabled: config.disabled,
            disabled_families: FamilySet::default(),
            draining: self.draining,
            converged: FamilySet::default(),
            unfiltered: None,
            config,
        });
        self.follow_fsm(index);
        index
    }

    pub(super) fn configured_asn(&self, config: &PeerConfig) -> Option<Asn> {
        match config.session.remote_asn {
            RemoteAsn::Exact(asn) => Some(asn),
            RemoteAsn::Internal => Some(self.config.asn),
            _ => None,
        }
    }

    /// Ends the peer's sessions and drops its routes, stale ones too.
    pub(super) fn stop_peer(&mut self, index: usize, notification: Option<Notification>) {
        self.peers[index].fsm.stop(self.now, notification);
        self.follow_fsm(index);
        self.drop_idle_channels(index, |_| true);
    }

    pub(super) fn remove_peer(&mut self, index: usize) {
        self.stop_peer(index, Some(Notification::peer_deconfigured()));
        let peer = self.peers.remove(index);
        self.by_address.remove(&peer.config.address);
        if let Some(deadline) = peer.deadline {
            self.timers.remove(&(deadline, index));
        }
    }
}

/// The settings of a peer that connected from a range.
pub(super) fn member_of(range: &PeerConfig, address: PeerAddress) -> PeerConfig {
    let mut config = PeerConfig { address, ..range.clone() };
    config.session.passive = true;
    config
}
