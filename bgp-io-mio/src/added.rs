//! The peers of [`Command::AddPeers`], as the driver must reckon with them.
//!
//! The host has to accept the passwords and interfaces of all peers together, before the speaker
//! is told of a change. And a reload may bring new settings for added peers, which the speaker
//! takes as a command of their own.

use std::collections::{BTreeMap, BTreeSet};

use bgp_rib::{Command, CommandError, Config, Outcome, PeerConfig, Speaker};

use crate::engine::Engine;

/// `config`, with each of `peers` whose address it does not have yet.
pub(crate) fn joined<'a>(
    mut config: Config,
    peers: impl IntoIterator<Item = &'a PeerConfig>,
) -> Config {
    let mut taken: BTreeSet<_> = config.peers.iter().map(|peer| peer.address.clone()).collect();
    config.peers.extend(peers.into_iter().filter(|it| taken.insert(it.address.clone())).cloned());
    config
}

/// The speaker's settings and all its peers, once it has taken `peers`. It has no routes.
pub(crate) fn after_adding(speaker: &Speaker, peers: &[PeerConfig]) -> Config {
    let current = speaker.config();
    let mut config = Config::new(current.asn, current.router_id);
    config.track_next_hops = current.track_next_hops;
    joined(config, peers.iter().chain(&current.peers))
}

/// Reloads `new` and adds `peers`, so that both happen or neither does. No socket is served in
/// between, so no peer is sent anything under a mixture of old and new settings.
pub(crate) fn reload(
    engine: &mut Engine,
    new: Box<Config>,
    mut peers: Vec<PeerConfig>,
) -> Result<Outcome, CommandError> {
    if peers.is_empty() {
        return engine.handle_command(Command::Reload(new));
    }
    // Checking the final state first leaves no reason to refuse one of the steps towards it.
    let mut whole = (*new).clone();
    whole.peers.extend(peers.iter().cloned());
    let changes = engine.speaker().plan_reload(&whole)?;

    let old: BTreeMap<_, _> = engine.speaker().added_peers().map(|it| (&it.address, it)).collect();
    peers.retain(|peer| old.get(&peer.address) != Some(&peer));
    let replaced = peers.iter().filter_map(|peer| old.get(&peer.address).copied());
    let mut trial = Config::new(new.asn, new.router_id);
    trial.vrfs.clone_from(&new.vrfs);
    trial.confederation.clone_from(&new.confederation);
    let is_unfit = |peer: &&PeerConfig| {
        trial.peers = vec![(*peer).clone()];
        trial.validate().is_err()
    };
    let unfit: Vec<_> = replaced.filter(is_unfit).map(|old| stand_in(old, &new)).collect();

    if !unfit.is_empty() {
        engine.handle_command(Command::AddPeers(unfit))?;
    }
    let mut outcome = engine.handle_command(Command::Reload(new))?;
    if !peers.is_empty() {
        engine.handle_command(Command::AddPeers(peers))?;
    }
    outcome.changes = changes;
    Ok(outcome)
}

/// Settings that suit any configuration, for a peer whose old ones would make the speaker refuse
/// the reload: its VRF goes, or our ASes change. Either resets its sessions anyway. Unlike removing
/// the peer and adding it again, this keeps it disabled or draining if an operator made it so.
fn stand_in(old: &PeerConfig, new: &Config) -> PeerConfig {
    let mut peer = old.clone();
    (peer.vrf, peer.session.role, peer.session.strict_role) = (None, None, false);
    (peer.route_reflector_client, peer.route_server_client) = (false, false);
    (peer.session.local_asn, peer.as_override) = (None, false);
    if new.confederation.as_ref().is_some_and(|ours| old.session.remote_asn == ours.id.into()) {
        peer.session.remote_asn = new.asn.into();
    }
    peer
}
