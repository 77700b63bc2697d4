//! A new configuration: what differs, and applying only that.

use std::collections::{BTreeMap, BTreeSet};

use bgp_wire::{Family, FamilySet, Nlri, Notification};

use super::Speaker;
use super::peer::{Peer, member_of};
use crate::api::{Change, CommandError};
use crate::config::{Config, ConfigError, ConfigItem, MAX_PEERS, PeerAddress, PeerConfig, Routes};
use crate::rib::CopyRules;
use crate::store::{Owner, SourceId};

type PeersByAddress<'a> = BTreeMap<&'a PeerAddress, &'a PeerConfig>;

impl Speaker {
    /// What [`Command::Reload`](crate::Command::Reload) would change. It changes nothing itself.
    pub fn plan_reload(&self, new: &Config) -> Result<Vec<Change>, ConfigError> {
        new.validate()?;
        self.check_peer_count(new)?;
        let old = &self.config;
        let settings = [
            ("asn", old.asn != new.asn),
            ("router-id", old.router_id != new.router_id),
            ("cluster-id", old.cluster() != new.cluster()),
            ("deferral-time", old.deferral_time != new.deferral_time),
            ("track-next-hops", old.track_next_hops != new.track_next_hops),
            ("redistribute", old.redistribute != new.redistribute),
        ];
        let mut changes: Vec<_> = settings
            .iter()
            .filter(|(_, differs)| *differs)
            .map(|(key, _)| Change::Setting(key))
            .collect();
        plan_vrfs(old, new, &mut changes);
        self.plan_peers(new, &mut changes);
        let differing =
            destinations(new).filter(|(routes, nlri)| !self.rib.is_configured(routes, nlri));
        changes.extend(
            Some(differing.count()).filter(|&count| count > 0).map(Change::RoutesAnnounced),
        );
        changes.extend(
            Some(dropped(old, new).len()).filter(|&count| count > 0).map(Change::RoutesWithdrawn),
        );
        Ok(changes)
    }

    pub(super) fn reload(&mut self, new: Config) -> Result<Vec<Change>, CommandError> {
        self.check_running()?;
        let changes = self.plan_reload(&new)?;
        let old = std::mem::replace(&mut self.config, new);
        let new_identity = old.identity() != self.config.identity();

        for (routes, nlri) in dropped(&old, &self.config) {
            self.rib.retract(Owner::CONFIGURED, routes, nlri);
        }
        self.rib.configure(Some(CopyRules::new(&self.config)));
        self.config
            .routes
            .iter()
            .for_each(|routes| self.rib.originate(SourceId::CONFIGURED, routes));

        self.listen_for_redirects();
        let configured = by_address(&self.config);
        let successors: Vec<_> = self
            .peers
            .iter()
            .map(|(index, peer)| (index, successor(peer, &self.config, &configured)))
            .collect();
        for (index, successor) in successors {
            match successor {
                Some((config, range)) => self.reconfigure_peer(index, config, range, new_identity),
                None => self.remove_peer(index),
            }
        }
        self.add_configured_peers();
        Ok(changes)
    }

    /// The peers that came from ranges stay, and count with the configured ones.
    fn check_peer_count(&self, new: &Config) -> Result<(), ConfigError> {
        let configured = by_address(new);
        let stays =
            |peer| successor(peer, new, &configured).is_some_and(|(_, range)| range.is_some());
        let members = self.peers.iter().filter(|&(_, peer)| stays(peer)).count();
        let own = new.peers.iter().filter(|peer| !matches!(peer.address, PeerAddress::Range(_)));
        if own.count() + members <= MAX_PEERS {
            return Ok(());
        }
        let message =
            format!("with the {members} from ranges there are more than {MAX_PEERS} peers");
        Err(ConfigError { item: ConfigItem::Speaker, key: "peer", message })
    }

    fn reconfigure_peer(
        &mut self,
        index: usize,
        config: PeerConfig,
        range: Option<PeerAddress>,
        new_identity: bool,
    ) {
        let asn = self.configured_asn(&config);
        let peer = &mut self.peers[index];
        let old = std::mem::replace(&mut peer.config, config);
        let (moved, redial) = (old.vrf != peer.config.vrf, old.transport != peer.config.transport);
        (peer.range, peer.asn) = (range, asn.or(peer.asn));
        peer.disabled_families = peer.disabled_families.intersection(&peer.config.session.families);
        if old.disabled != peer.config.disabled {
            peer.disabled = peer.config.disabled;
        }
        if moved || new_identity {
            // Its routes are in another table, or were judged for another speaker.
            self.stop_peer(index, Some(Notification::configuration_change()));
        } else if redial {
            peer.fsm.reset(self.now, None, Notification::configuration_change());
        }
        let peer = &mut self.peers[index];
        if old.session.allow_as_set != peer.config.session.allow_as_set {
            // Such routes are judged as they arrive, and those that fail are not kept.
            peer.channels.iter().for_each(|channel| _ = peer.fsm.request_refresh(channel.family));
        }
        self.apply_session_config(index, Notification::administrative_shutdown(""));
        self.update_rules(index);
        self.reconsider_memberships(index);
    }

    fn plan_peers(&self, new: &Config, changes: &mut Vec<Change>) {
        let (before, after) = (by_address(&self.config), by_address(new));
        let new_identity = self.config.identity() != new.identity();
        for peer in self.by_address.values().map(|&index| &self.peers[index]) {
            let (old, address) = (&peer.config, peer.config.address.clone());
            let Some((config, _)) = successor(peer, new, &after) else {
                changes.push(Change::PeerRemoved(address));
                continue;
            };
            let whole = new_identity
                || old.vrf != config.vrf
                || old.transport != config.transport
                || config.disabled && !old.disabled;
            let resets: FamilySet = match whole {
                true => old.session.families.clone(),
                false => peer.fsm.resets(&self.config.identity(), &peer.session_config(&config)),
            };
            if !resets.is_empty() {
                changes.push(Change::PeerReset(address, resets));
            } else if *old != config {
                changes.push(Change::PeerChanged(address));
            }
        }
        let is_range = |address: &PeerAddress| matches!(address, PeerAddress::Range(_));
        let removed =
            before.keys().filter(|address| is_range(address) && !after.contains_key(*address));
        changes.extend(removed.map(|&address| Change::PeerRemoved(address.clone())));
        for (&address, config) in
            after.iter().filter(|(address, _)| !self.by_address.contains_key(**address))
        {
            match before.get(address) {
                None => changes.push(Change::PeerAdded(address.clone())),
                Some(old) if old != config => changes.push(Change::PeerChanged(address.clone())),
                Some(_) => {}
            }
        }
    }
}

/// A running peer's settings under a new configuration, and the range that gives them.
fn successor(
    peer: &Peer,
    config: &Config,
    configured: &PeersByAddress<'_>,
) -> Option<(PeerConfig, Option<PeerAddress>)> {
    let address = &peer.config.address;
    if let Some(&config) = configured.get(address) {
        return Some((config.clone(), None));
    }
    let range = Speaker::range_holding(&config.peers, address.ip()?)?;
    Some((member_of(range, address.clone()), Some(range.address.clone())))
}

fn by_address(config: &Config) -> PeersByAddress<'_> {
    config.peers.iter().map(|peer| (&peer.address, peer)).collect()
}

fn plan_vrfs(old: &Config, new: &Config, changes: &mut Vec<Change>) {
    let mut before: BTreeMap<_, _> = old.vrfs.iter().map(|vrf| (&vrf.name, vrf)).collect();
    for vrf in &new.vrfs {
        match before.remove(&vrf.name) {
            None => changes.push(Change::VrfAdded(vrf.name.clone())),
            Some(old) if old != vrf => changes.push(Change::VrfChanged(vrf.name.clone())),
            Some(_) => {}
        }
    }
    changes.extend(before.into_keys().cloned().map(Change::VrfRemoved));
}

fn destinations(config: &Config) -> impl Iterator<Item = (&Routes, &Nlri)> {
    config.routes.iter().flat_map(|routes| routes.nlri.iter().map(move |nlri| (routes, nlri)))
}

/// The configured destinations of `old` that `new` does not have.
fn dropped<'a>(old: &'a Config, new: &'a Config) -> Vec<(&'a Routes, &'a Nlri)> {
    let key = |(routes, nlri): (&'a Routes, &Nlri)| -> (Family, &'a Option<String>, Nlri) {
        (routes.family, &routes.vrf, nlri.key())
    };
    let kept: BTreeSet<_> = destinations(new).map(key).collect();
    destinations(old).filter(|&destination| !kept.contains(&key(destination))).collect()
}
