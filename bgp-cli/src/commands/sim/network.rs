//! The simulated network: built from the files, run until it is quiet, and broken on request.

use std::collections::BTreeSet;
use std::time::Duration;

use anyhow::{Result, bail};
use bgp_rib::sim::{Host, Link, NodeId, Sim};
use bgp_rib::{PeerAddress, PeerConfig, PeerStatus, RouteQuery, RouteView};

use super::addresses::Addresses;
use super::hosts;
use super::unnumbered::{Cables, Port};
use crate::config::Loaded;
use crate::exit::WrongCall;

/// A fixed seed makes the output a function of the files.
const SEED: u64 = 1;
const LINK_DELAY: Duration = Duration::from_millis(10);

/// Speakers are known by their position among the files.
pub(super) struct Network {
    pub(super) sim: Sim,
    pub(super) files: Vec<Loaded>,
    pub(super) nodes: Vec<NodeId>,
    pub(super) addresses: Addresses,
    pub(super) cables: Cables,
    /// Each cut link, in both directions.
    pub(super) cut: BTreeSet<(usize, usize)>,
}

#[derive(Clone, Copy)]
pub(super) enum Failure {
    Speaker(usize),
    Link(usize, usize),
}

impl Network {
    pub(super) fn new(mut files: Vec<Loaded>, links: &[[Port; 2]]) -> Result<Self> {
        files.iter_mut().for_each(hosts::drop_redistribution);
        files.iter_mut().for_each(super::rpki::drop_caches);
        let addresses = Addresses::assign(&mut files);
        let cables = Cables::lay(&files, links);
        let mut sim = Sim::new(SEED);
        sim.set_recording(false);
        let mut link = Link::default();
        link.delay = LINK_DELAY;
        sim.set_default_link(link);
        let mut nodes = Vec::new();
        for (speaker, file) in files.iter().enumerate() {
            let mut host = Host::new(&file.name).listen(file.listen.iter().copied());
            for &address in addresses.of(speaker) {
                // No file can name an interface with a space in it.
                host = host.interface("the network", "network", [address.into()]);
            }
            let node = sim.add_speaker(cables.plug(&files, speaker, host), file.config.clone())?;
            hosts::assume_dual_stack(&mut sim, node, file)?;
            super::rpki::supply(&mut sim, node, file)?;
            nodes.push(node);
        }
        Ok(Self { sim, files, nodes, addresses, cables, cut: BTreeSet::new() })
    }

    /// Runs until nothing has changed for longer than any timer takes. Returns `false` if things
    /// still change after `limit`.
    pub(super) fn converge(&mut self, limit: Duration) -> bool {
        // The wait between dials grows to two minutes.
        let least = Duration::from_secs(120);
        let peers = self.files.iter().flat_map(|file| &file.config.peers);
        let quiet = peers.map(longest_timer).fold(least, Duration::max) + Duration::from_secs(5);
        self.sim.run_until_quiet(quiet, limit + quiet)
    }

    /// Both failures are silent, so peers learn of them from their hold timers.
    pub(super) fn fail(&mut self, failures: &[Failure]) -> Result<()> {
        for &failure in failures {
            if let Failure::Link(a, b) = failure {
                if !self.are_peers(a, b) && !self.are_peers(b, a) {
                    let (a, b) = (&self.files[a].name, &self.files[b].name);
                    bail!(WrongCall(format!(
                        "{a} and {b} are not peers, so there is no link to cut"
                    )));
                }
                self.sim.cut(self.nodes[a], self.nodes[b]);
                self.cut.extend([(a, b), (b, a)]);
            }
        }
        for &failure in failures {
            match failure {
                Failure::Speaker(speaker) if self.is_running(speaker) => {
                    self.sim.power_off(self.nodes[speaker])
                }
                _ => {}
            }
        }
        Ok(())
    }

    pub(super) fn is_running(&self, speaker: usize) -> bool {
        self.sim.is_running(self.nodes[speaker])
    }

    /// None for a speaker that is stopped.
    pub(super) fn peers(&self, speaker: usize) -> Vec<PeerStatus> {
        if self.is_running(speaker) {
            self.sim.speaker(self.nodes[speaker]).peers()
        } else {
            Vec::new()
        }
    }

    /// The routes of the global tables and then of each VRF, in the order of their destinations.
    pub(super) fn routes(&self, speaker: usize, all_paths: bool) -> Result<Vec<RouteView>> {
        let vrfs = self.files[speaker].config.vrfs.iter().map(|vrf| Some(vrf.name.clone()));
        let mut all = Vec::new();
        for vrf in [None].into_iter().chain(vrfs).filter(|_| self.is_running(speaker)) {
            let mut query = RouteQuery::default();
            (query.vrf, query.all_paths) = (vrf, all_paths);
            let mut routes = self.sim.speaker(self.nodes[speaker]).routes(&query)?;
            routes.sort_by_cached_key(|route| (route.family.index(), route.nlri.key()));
            all.append(&mut routes);
        }
        Ok(all)
    }

    /// A peer's settings, unless it comes from a range.
    pub(super) fn settings(&self, speaker: usize, peer: &PeerAddress) -> Option<&PeerConfig> {
        self.files[speaker].config.peers.iter().find(|config| config.address == *peer)
    }

    /// The speaker that a peer stands for.
    pub(super) fn far_end(&self, speaker: usize, peer: &PeerAddress) -> Option<usize> {
        match peer.interface() {
            Some(interface) => self.cables.far_end(speaker, interface).map(|port| port.0),
            None => {
                let port = self.settings(speaker, peer).map_or(0, |config| config.session.port);
                self.addresses.owner(&self.files, speaker, peer.ip()?, port)
            }
        }
    }

    fn are_peers(&self, a: usize, b: usize) -> bool {
        self.files[a].config.peers.iter().any(|peer| self.far_end(a, &peer.address) == Some(b))
    }
}

fn longest_timer(peer: &PeerConfig) -> Duration {
    let session = &peer.session;
    let restart = session
        .graceful_restart
        .as_ref()
        .map(|restart| restart.restart_time.max(restart.stale_time));
    let timers =
        [session.hold_time, session.connect_retry, peer.advertisement_interval, peer.rtc_wait];
    timers.into_iter().chain(restart).chain(session.delay_open).max().unwrap_or_default()
}
