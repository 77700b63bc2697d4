//! Origin validation and ASPA verification, with records that the test supplies.

mod aspa;
mod community;
mod copies;
mod export;
mod origin;
mod start;

use std::time::Duration;

use bgp_rib::policy::{Condition, Edit, Filter, Rule, RulePolicy};
use bgp_rib::{
    AspaState, Command, Config, OriginState, PeerConfig, RecordSource, RecordUpdate, Records,
    RpkiConfig,
};
use bgp_wire::Community;

use super::lab::*;

/// A configuration with RPKI, which does not wait for its first records.
pub(crate) fn validating(mut config: Config) -> Config {
    config.rpki = Some(with(RpkiConfig::default(), |rpki| rpki.startup_wait = Duration::ZERO));
    config
}

/// Payloads such as `10.0.0.0/8-24 AS1`, and ASPA records such as `1 => 2, 3`.
pub(crate) fn records(texts: &[&str]) -> Records {
    let (aspas, vrps): (Vec<&str>, Vec<&str>) = texts.iter().partition(|text| text.contains("=>"));
    Records::new(
        vrps.iter().map(|text| text.parse().unwrap()).collect(),
        aspas.iter().map(|text| text.parse().unwrap()).collect(),
    )
}

pub(crate) fn rejecting_invalid() -> Filter {
    unless(Condition::Rpki(vec![OriginState::Invalid]))
}

/// Adds the community 0:666 to invalid routes.
fn tagging_invalid() -> Filter {
    let tag = Edit::AddCommunities(vec![Community::new(0, 666)]);
    let rule = Rule::accept().when(Condition::Rpki(vec![OriginState::Invalid])).then(tag);
    RulePolicy::accepting("tag").with_rule(rule).into()
}

fn unless(condition: Condition) -> Filter {
    RulePolicy::accepting("rpki").with_rule(Rule::reject().when(condition)).into()
}

fn importing(peer: PeerConfig, filter: Filter) -> PeerConfig {
    with(peer, |peer| peer.import = Some(filter))
}

fn exporting(peer: PeerConfig, filter: Filter) -> PeerConfig {
    with(peer, |peer| peer.export = Some(filter))
}

fn lab(peers: impl IntoIterator<Item = PeerConfig>) -> Lab {
    Lab::up(validating(config(peers)))
}

fn source() -> RecordSource {
    RecordSource::Other("test".to_owned())
}

impl Lab {
    /// Makes these all the records.
    pub(crate) fn supply(&mut self, texts: &[&str]) {
        self.command(Command::update_records(source(), RecordUpdate::Replace(records(texts))));
    }

    fn origin_state(&self, prefix: &str) -> Option<OriginState> {
        self.paths(prefix, None)[0].rpki
    }

    fn aspa_state(&self, prefix: &str) -> Option<AspaState> {
        self.paths(prefix, None)[0].aspa
    }
}
