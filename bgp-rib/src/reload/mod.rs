//! The configuration in force, and the ways in which it changes: a reload, and adding or removing
//! peers. Each is checked as a whole before anything is applied.

mod plan;

use alloc::borrow::Cow;
use alloc::collections::BTreeSet;
use alloc::format;
use alloc::vec::Vec;
use core::ops::Deref;

pub(crate) use self::plan::{Succession, dropped_routes, plan, plan_peers};
use crate::api::CommandError;
use crate::config::{Config, ConfigError, ConfigItem, PeerAddress, PeerConfig};

/// The last configuration that was loaded, with the peers that were added or removed since.
pub(crate) struct RunningConfig {
    config: Config,
    /// The peers that came by command.
    added: BTreeSet<PeerAddress>,
}

/// A valid configuration that may come into force.
pub(crate) struct Candidate<'a> {
    pub(crate) config: Cow<'a, Config>,
    added: BTreeSet<PeerAddress>,
}

impl RunningConfig {
    pub(crate) fn new(config: Config) -> Result<Self, ConfigError> {
        config.validate()?;
        Ok(Self { config, added: BTreeSet::new() })
    }

    pub(crate) fn added_peers(&self) -> impl Iterator<Item = &PeerConfig> {
        self.config.peers.iter().filter(|peer| self.added.contains(&peer.address))
    }

    /// A new configuration, with the added peers that it does not take over.
    pub(crate) fn reloaded<'a>(
        &self,
        mut config: Cow<'a, Config>,
    ) -> Result<Candidate<'a>, ConfigError> {
        let (own, mut added) = (config.peers.len(), self.added.clone());
        for peer in &config.peers {
            added.remove(&peer.address);
        }
        for peer in self.added_peers().filter(|peer| added.contains(&peer.address)) {
            config.to_mut().peers.push(peer.clone());
        }
        config.validate().map_err(|mut error| {
            if matches!(error.item, ConfigItem::Peer(index) if index >= own) {
                error.item = ConfigItem::Speaker;
                error.message +=
                    " (this peer was added to the running speaker, and can be removed first)";
            }
            error
        })?;
        Ok(Candidate { config, added })
    }

    /// Brings a reload into force, and returns the old configuration.
    pub(crate) fn replace(&mut self, new: Candidate<'_>) -> Config {
        self.added = new.added;
        core::mem::replace(&mut self.config, new.config.into_owned())
    }

    /// The running peers and these, for [`replace_peers`](Self::replace_peers). An error's item is a
    /// position in `peers`.
    pub(crate) fn with_peers(
        &mut self,
        peers: Vec<PeerConfig>,
    ) -> Result<Candidate<'static>, ConfigError> {
        let new: BTreeSet<_> = peers.iter().map(|peer| peer.address.clone()).collect();
        let mut config = self.without_routes();
        config
            .peers
            .retain(|peer| !(new.contains(&peer.address) && self.added.contains(&peer.address)));
        let configured: BTreeSet<_> = config.peers.iter().map(|peer| &peer.address).collect();
        if let Some(index) = peers.iter().position(|peer| configured.contains(&peer.address)) {
            let message = format!(
                "peer {}: it is configured already; change it by a reload, or remove it first",
                peers[index].address
            );
            return Err(ConfigError { item: ConfigItem::Peer(index), key: "address", message });
        }
        let kept = config.peers.len();
        config.peers.extend(peers);
        config.validate().map_err(|mut error| {
            if let ConfigItem::Peer(index) = error.item {
                error.item = index.checked_sub(kept).map_or(ConfigItem::Speaker, ConfigItem::Peer);
            }
            error
        })?;
        Ok(Candidate { config: Cow::Owned(config), added: &self.added | &new })
    }

    /// The running peers less this one, for [`replace_peers`](Self::replace_peers).
    pub(crate) fn without_peer(
        &mut self,
        address: &PeerAddress,
    ) -> Result<Candidate<'static>, CommandError> {
        let position = self.config.peers.iter().position(|peer| peer.address == *address);
        let position = position.ok_or_else(|| CommandError::UnknownPeer(address.clone()))?;
        let (mut config, mut added) = (self.without_routes(), self.added.clone());
        config.peers.remove(position);
        added.remove(address);
        Ok(Candidate { config: Cow::Owned(config), added })
    }

    /// Brings a candidate's peers into force, and nothing else of it.
    pub(crate) fn replace_peers(&mut self, new: Candidate<'_>) {
        (self.config.peers, self.added) = (new.config.into_owned().peers, new.added);
    }

    /// A copy without the configured routes, of which there can be a million.
    fn without_routes(&mut self) -> Config {
        let routes = core::mem::take(&mut self.config.routes);
        let copy = self.config.clone();
        self.config.routes = routes;
        copy
    }
}

impl Deref for RunningConfig {
    type Target = Config;

    fn deref(&self) -> &Config {
        &self.config
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::api::Change;
    use crate::fixture::*;

    #[test]
    fn added_peer_is_planned_once_and_outlives_a_reload_that_drops_a_configured_one() {
        let fixture = Fixture::new([peer(2, &[V4])]);
        let mut running = RunningConfig::new(fixture.config.clone()).unwrap();
        let new = running.with_peers(vec![peer(3, &[V4])]).unwrap();
        let planned = plan_peers(&running, &new.config, fixture.sessions.peers());
        assert_eq!(planned, Ok(vec![Change::PeerAdded(ip(3).into())]));
        running.replace_peers(new);
        let new = running.reloaded(Cow::Owned(Fixture::new([]).config)).unwrap();
        let planned = plan(&running, &new.config, fixture.sessions.peers(), &fixture.rib);
        assert_eq!(planned, Ok(vec![Change::PeerRemoved(ip(2).into())]));
        assert_eq!(new.config.peers, [peer(3, &[V4])]);
    }
}
