//! What differs between the running configuration and a new one.

use alloc::collections::{BTreeMap, BTreeSet};
use alloc::format;
use alloc::string::String;
use alloc::vec::Vec;

use bgp_wire::{Family, FamilySet, Nlri};

use crate::api::Change;
use crate::config::{Config, ConfigError, ConfigItem, MAX_PEERS, PeerAddress, PeerConfig, Routes};
use crate::rib::Rib;
use crate::sessions::{Peer, Peers};

/// Finds each running peer's settings in a new configuration.
pub(crate) struct Succession<'a> {
    config: &'a Config,
    by_address: BTreeMap<&'a PeerAddress, &'a PeerConfig>,
}

impl<'a> Succession<'a> {
    pub(crate) fn new(config: &'a Config) -> Self {
        Self { config, by_address: config.peers.iter().map(|peer| (&peer.address, peer)).collect() }
    }

    /// The peer's new settings, and the range that gives them. With none, the peer goes.
    pub(crate) fn of(&self, peer: &Peer) -> Option<(PeerConfig, Option<PeerAddress>)> {
        if let Some(&config) = self.by_address.get(peer.address()) {
            return Some((config.clone(), None));
        }
        let range = self.config.range_holding(peer.address().ip()?)?;
        Some((range.member(peer.address().clone()), Some(range.address.clone())))
    }
}

/// Every change, for a `new` that has been validated.
pub(crate) fn plan(
    old: &Config,
    new: &Config,
    peers: &Peers,
    rib: &Rib,
) -> Result<Vec<Change>, ConfigError> {
    let settings = [
        ("asn", old.asn != new.asn),
        ("confederation", old.confederation != new.confederation),
        ("router-id", old.router_id != new.router_id),
        ("cluster-id", old.cluster() != new.cluster()),
        ("deferral-time", old.deferral_time != new.deferral_time),
        ("label-range", old.label_range != new.label_range),
        ("track-next-hops", old.track_next_hops != new.track_next_hops),
        ("track-vpn-next-hops", old.track_vpn_next_hops != new.track_vpn_next_hops),
        ("rpki", old.rpki != new.rpki),
        ("aggregate", old.aggregates != new.aggregates),
        ("kernel.export", old.kernel_export != new.kernel_export),
        (
            "redistribute",
            old.redistribute != new.redistribute || old.redistribute_host != new.redistribute_host,
        ),
    ];
    let differing = settings.iter().filter(|(_, differs)| *differs);
    let mut changes: Vec<_> = differing.map(|(key, _)| Change::Setting(key)).collect();
    plan_vrfs(old, new, &mut changes);
    changes.extend(plan_peers(old, new, peers)?);
    let announced =
        destinations(new).filter(|(routes, nlri)| !rib.is_configured(routes, nlri)).count();
    changes.extend((announced > 0).then_some(Change::RoutesAnnounced(announced)));
    let withdrawn = dropped_routes(old, new).len();
    changes.extend((withdrawn > 0).then_some(Change::RoutesWithdrawn(withdrawn)));
    Ok(changes)
}

/// The changes to the peers alone.
pub(crate) fn plan_peers(
    old: &Config,
    new: &Config,
    peers: &Peers,
) -> Result<Vec<Change>, ConfigError> {
    let (before, after) = (Succession::new(old).by_address, Succession::new(new));
    check_peer_count(&after, peers)?;
    let (old_identity, identity, mut changes) = (old.identity(), new.identity(), Vec::new());
    for peer in peers.in_order_of_address() {
        let (running, address) = (peer.config(), peer.address().clone());
        let Some((config, _)) = after.of(peer) else {
            changes.push(Change::PeerRemoved(address));
            continue;
        };
        let whole = peer.meets_another_speaker(&old_identity, &identity, &config)
            || running.vrf != config.vrf
            || running.transport != config.transport
            || config.disabled && !running.disabled;
        let resets: FamilySet =
            if whole { running.session.families.clone() } else { peer.resets(&identity, &config) };
        if !resets.is_empty() {
            changes.push(Change::PeerReset(address, resets));
        } else if *running != config {
            changes.push(Change::PeerChanged(address));
        }
    }
    let removed =
        before.values().filter(|it| it.is_range() && !after.by_address.contains_key(&it.address));
    changes.extend(removed.map(|range| Change::PeerRemoved(range.address.clone())));
    for (&address, config) in
        after.by_address.iter().filter(|(address, _)| peers.find(address).is_none())
    {
        match before.get(address) {
            None => changes.push(Change::PeerAdded(address.clone())),
            Some(old) if old != config => changes.push(Change::PeerChanged(address.clone())),
            Some(_) => {}
        }
    }
    Ok(changes)
}

/// The configured destinations of `old` that `new` does not have.
pub(crate) fn dropped_routes<'a>(old: &'a Config, new: &'a Config) -> Vec<(&'a Routes, &'a Nlri)> {
    let key = |(routes, nlri): (&'a Routes, &Nlri)| -> (Family, &'a Option<String>, Nlri) {
        (routes.family, &routes.vrf, nlri.key())
    };
    let kept: BTreeSet<_> = destinations(new).map(key).collect();
    destinations(old).filter(|&destination| !kept.contains(&key(destination))).collect()
}

/// The peers that came from ranges stay, and count with the configured ones.
fn check_peer_count(new: &Succession<'_>, peers: &Peers) -> Result<(), ConfigError> {
    let members =
        peers.iter().filter(|peer| new.of(peer).is_some_and(|(_, range)| range.is_some())).count();
    if new.config.peers.iter().filter(|peer| !peer.is_range()).count() + members <= MAX_PEERS {
        return Ok(());
    }
    let message = format!("with the {members} from ranges there are more than {MAX_PEERS} peers");
    Err(ConfigError { item: ConfigItem::Speaker, key: "peer", message })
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
