//! The settings of origin validation and ASPA verification.

use alloc::format;
use alloc::vec::Vec;
use core::time::Duration;

use bgp_wire::Asn;
use ipnet::IpNet;

use super::{CacheConfig, Config, ConfigError, ConfigItem};
use crate::api::Records;
use crate::policy::Filter;
use crate::rpki::States;

/// Gives routes a validation state. Only a policy acts on it (RFC 8481 §5).
#[derive(Clone, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize), serde(default))]
#[non_exhaustive]
pub struct RpkiConfig {
    /// The caches to fetch records from, at most [`MAX_CACHES`](crate::MAX_CACHES). All are used at once.
    pub caches: Vec<CacheConfig>,
    /// Local exceptions to the records of every source.
    pub slurm: Slurm,
    /// A new speaker whose policies read a validation state passes no route on until its first
    /// records are in force, or for this long. The default is 30 s.
    pub startup_wait: Duration,
}

/// Local exceptions (RFC 8416). The filters do not apply to the assertions.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize), serde(default))]
#[non_exhaustive]
pub struct Slurm {
    /// The payloads to ignore.
    pub prefix_filters: Vec<PrefixFilter>,
    /// The customers whose ASPA records to ignore.
    pub aspa_filters: Vec<Asn>,
    /// The records to add.
    pub assertions: Records,
}

/// The payloads within a prefix, those of an AS, or those that are both (RFC 8416 §3.3.1).
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub struct PrefixFilter {
    /// The prefix.
    pub prefix: Option<IpNet>,
    /// The AS.
    pub asn: Option<Asn>,
}

impl Config {
    /// How long a new speaker may wait for its first records, if anything depends on them.
    pub(crate) fn wait_for_records(&self) -> Option<Duration> {
        let wait = self.rpki.as_ref()?.startup_wait;
        (!wait.is_zero() && self.reads_states()).then_some(wait)
    }

    /// Names the settings that read a state which no route can have.
    pub(super) fn rpki_warnings(&self) -> Vec<ConfigError> {
        let mut warnings = Vec::new();
        let has_roles = self.peers.iter().any(|peer| peer.session.role.is_some());
        let verifies =
            |filter: &Filter| !filter.is_custom() && filter.reading().reads(States::ASPA);
        for (index, peer) in self.peers.iter().enumerate() {
            let policies = [
                ("import", &peer.import, peer.session.role.is_some(), "the peer has no role"),
                ("export", &peer.export, has_roles, "no peer has a role"),
            ];
            for (key, policy, has_role, cause) in policies {
                if !has_role && policy.as_ref().is_some_and(verifies) {
                    let message = format!(
                        "peer {}: its {key} policy has an aspa condition, but {cause}, so no path is verified and no route has that state; set role to what we are to the external peer that sends the routes",
                        peer.address
                    );
                    warnings.push(ConfigError { item: ConfigItem::Peer(index), key, message });
                }
            }
        }
        if self.rpki.is_none() && self.reads_states() {
            let message = "a policy or rpki-community reads a validation state, but there is no [rpki] table, so no route is validated; add one with a cache or a file".into();
            warnings.push(ConfigError { item: ConfigItem::Speaker, key: "rpki", message });
        }
        warnings
    }

    fn reads_states(&self) -> bool {
        self.filters().any(Filter::reads_rpki) || self.peers.iter().any(|peer| peer.rpki_community)
    }

    fn filters(&self) -> impl Iterator<Item = &Filter> {
        let of_peers = self.peers.iter().flat_map(|peer| peer.import.iter().chain(&peer.export));
        of_peers
            .chain(self.vrfs.iter().flat_map(|vrf| [&vrf.import, &vrf.export]))
            .chain(self.redistribute.iter().map(|rule| &rule.policy))
            .chain(self.redistribute_host.iter().map(|rule| &rule.policy))
            .chain([&self.kernel_export])
    }
}

impl Default for RpkiConfig {
    fn default() -> Self {
        Self { caches: Vec::new(), slurm: Slurm::default(), startup_wait: Duration::from_secs(30) }
    }
}

impl PrefixFilter {
    /// The filter, or `None` if neither a prefix nor an AS is given.
    pub fn new(prefix: Option<IpNet>, asn: Option<Asn>) -> Option<Self> {
        (prefix.is_some() || asn.is_some()).then_some(Self { prefix, asn })
    }
}
