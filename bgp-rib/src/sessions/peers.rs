//! The table of peers: by number, by address and by their next deadline.

use alloc::collections::{BTreeMap, BTreeSet};
use alloc::vec::Vec;
use core::net::IpAddr;

use bgp_fsm::{Rng, Time};
use bgp_wire::FamilySet;
use slab::Slab;

use super::peer::Peer;
use crate::api::{CommandError, Endpoints};
use crate::config::{Config, MAX_PEERS, PeerAddress, PeerConfig};
use crate::link::is_link_local;
use crate::peer_id::PeerId;

pub(crate) struct Peers {
    slots: Slab<Peer>,
    by_address: BTreeMap<PeerAddress, PeerId>,
    timers: BTreeSet<(Time, PeerId)>,
    /// It seeds each peer's jitter.
    rng: Rng,
    /// While we are the restarting speaker: the families whose forwarding state was kept.
    restarting: Option<FamilySet>,
    /// All peers are being drained, so a new one is too.
    draining: bool,
    /// The global addresses of the peers that have come or gone, and whether each is there now.
    news: Vec<(IpAddr, bool)>,
}

impl Peers {
    /// The peers in the order of their numbers.
    pub(crate) fn iter(&self) -> impl Iterator<Item = &Peer> {
        self.slots.iter().map(|(_, peer)| peer)
    }

    pub(crate) fn in_order_of_address(&self) -> impl Iterator<Item = &Peer> {
        self.by_address.values().map(|id| &self.slots[id.0])
    }

    pub(crate) fn ids(&self) -> Vec<PeerId> {
        self.iter().map(Peer::id).collect()
    }

    pub(crate) fn get(&self, id: PeerId) -> Option<&Peer> {
        self.slots.get(id.0)
    }

    pub(crate) fn find(&self, address: &PeerAddress) -> Option<&Peer> {
        self.by_address.get(address).map(|id| &self.slots[id.0])
    }

    /// The same, for a peer that a caller has named.
    pub(crate) fn named(&self, address: &PeerAddress) -> Result<&Peer, CommandError> {
        self.find(address).ok_or_else(|| CommandError::UnknownPeer(address.clone()))
    }

    /// The peers whose deadline has come.
    pub(crate) fn due(&self, now: Time) -> Vec<PeerId> {
        self.timers.iter().take_while(|(deadline, _)| *deadline <= now).map(|&(_, id)| id).collect()
    }

    pub(crate) fn next_deadline(&self) -> Option<Time> {
        self.timers.first().map(|&(deadline, _)| deadline)
    }

    pub(crate) fn timer_count(&self) -> usize {
        self.timers.len()
    }

    pub(super) fn new(rng: Rng) -> Self {
        let (slots, by_address, timers) = Default::default();
        Self { slots, by_address, timers, rng, restarting: None, draining: false, news: Vec::new() }
    }

    #[inline]
    pub(super) fn get_mut(&mut self, id: PeerId) -> &mut Peer {
        &mut self.slots[id.0]
    }

    /// Adds a peer, and starts it unless it is disabled.
    pub(super) fn add(
        &mut self,
        now: Time,
        speaker: &Config,
        config: PeerConfig,
        range: Option<PeerAddress>,
    ) -> PeerId {
        let mut fsm =
            bgp_fsm::Peer::new(speaker.identity(), config.session.clone(), self.rng.next_u64());
        fsm.set_restart_state(
            self.restarting.is_some(),
            self.restarting.clone().unwrap_or_default(),
        );
        if !config.disabled {
            fsm.start(now);
        }
        self.note(&config.address, true);
        let id = PeerId(self.slots.vacant_key());
        self.by_address.insert(config.address.clone(), id);
        self.slots.insert(Peer::new(id, speaker, config, range, fsm));
        self.slots[id.0].set_draining(self.draining);
        id
    }

    pub(super) fn remove(&mut self, id: PeerId) {
        self.note(&self.slots[id.0].address().clone(), false);
        self.set_deadline(id, None);
        self.by_address.remove(self.slots.remove(id.0).address());
    }

    pub(super) fn take_news(&mut self) -> Vec<(IpAddr, bool)> {
        core::mem::take(&mut self.news)
    }

    fn note(&mut self, address: &PeerAddress, exists: bool) {
        if let PeerAddress::Ip(address) = address {
            self.news.push((*address, exists));
        }
    }

    pub(super) fn set_deadline(&mut self, id: PeerId, deadline: Option<Time>) {
        let old = core::mem::replace(&mut self.slots[id.0].deadline, deadline);
        if old != deadline {
            if let Some(old) = old {
                self.timers.remove(&(old, id));
            }
            self.timers.extend(deadline.map(|deadline| (deadline, id)));
        }
    }

    pub(super) fn set_restarting(&mut self, forwarding: Option<FamilySet>) {
        for (_, peer) in &mut self.slots {
            peer.fsm
                .set_restart_state(forwarding.is_some(), forwarding.clone().unwrap_or_default());
        }
        self.restarting = forwarding;
    }

    pub(super) fn drain_new_peers(&mut self, draining: bool) {
        self.draining = draining;
    }

    /// The peer that a connection comes from. One from a configured range is added.
    pub(super) fn identify(
        &mut self,
        now: Time,
        config: &Config,
        endpoints: &Endpoints,
    ) -> Result<PeerId, &'static str> {
        let (name, remote) = (name_of(endpoints), endpoints.remote.ip());
        let interface = endpoints.interface.clone().filter(|_| is_link_local(remote));
        let on_interface = || self.by_address.get(&PeerAddress::Interface(interface?));
        if let Some(&id) = self.by_address.get(&name).or_else(on_interface) {
            return Ok(id);
        }
        let range = config.range_holding(remote).ok_or("it is no configured peer")?;
        let members = self.iter().filter(|peer| peer.range() == Some(&range.address));
        if members.count() >= range.max_peers as usize || self.slots.len() >= MAX_PEERS {
            return Err("its range has reached max-peers");
        }
        Ok(self.add(now, config, range.member(name), Some(range.address.clone())))
    }
}

fn name_of(endpoints: &Endpoints) -> PeerAddress {
    match (endpoints.remote.ip(), &endpoints.interface) {
        (IpAddr::V6(address), Some(interface)) if address.is_unicast_link_local() => {
            PeerAddress::Scoped(address, interface.clone())
        }
        (address, _) => address.into(),
    }
}
