//! A configuration as a trace holds it.

use bgp_rib::Config;
use bgp_rib::policy::Filter;
use serde::{Deserialize, Serialize};

/// A policy that a thousand peers share may hold a hundred thousand prefixes, so each distinct
/// one is written once.
#[derive(Serialize, Deserialize)]
pub(super) struct StoredConfig {
    /// Its peers have no policies.
    config: Config,
    policies: Vec<Filter>,
    /// For each peer, the positions of its import and export policies.
    uses: Vec<[Option<usize>; 2]>,
}

impl StoredConfig {
    pub(super) fn new(mut config: Config) -> Self {
        let mut policies = Vec::new();
        let mut position = |policy: Filter| {
            policies.iter().position(|known| *known == policy).unwrap_or_else(|| {
                policies.push(policy);
                policies.len() - 1
            })
        };
        let taken = config.peers.iter_mut().map(|peer| [peer.import.take(), peer.export.take()]);
        let uses = taken.map(|pair| pair.map(|policy| policy.map(&mut position))).collect();
        Self { config, policies, uses }
    }

    pub(super) fn restore(mut self) -> Result<Config, &'static str> {
        let find =
            |position: usize| self.policies.get(position).cloned().ok_or("a policy is missing");
        for (peer, [import, export]) in self.config.peers.iter_mut().zip(self.uses) {
            (peer.import, peer.export) =
                (import.map(find).transpose()?, export.map(find).transpose()?);
        }
        Ok(self.config)
    }
}

#[cfg(test)]
mod tests {
    use std::net::IpAddr;

    use bgp_fsm::RemoteAsn;
    use bgp_rib::PeerConfig;

    use super::*;

    #[test]
    fn shared_policy_is_stored_once_and_comes_back_to_each_peer() {
        let mut config = Config::new(bgp_wire::Asn(1), [10, 0, 0, 1].into());
        for (host, export) in [(2, None), (3, Some(Filter::Accept)), (4, Some(Filter::Reject))] {
            let mut peer = PeerConfig::new(IpAddr::from([127, 0, 0, host]), RemoteAsn::Internal);
            (peer.import, peer.export) = (Some(Filter::Reject), export);
            config.peers.push(peer);
        }
        let stored = StoredConfig::new(config.clone());
        assert_eq!(stored.policies, [Filter::Reject, Filter::Accept]);
        assert_eq!(stored.restore(), Ok(config));
    }
}
