//! The RPKI caches of a world, and the steps that change a router's records.

use std::collections::BTreeSet;

use bgp_fsm::Time;
use bgp_rib::sim::{NodeId, Record, RecordKind, Sim, Socket};
use bgp_rib::{Command, RecordSource, RecordUpdate};

use super::World;
use crate::scenario::{Act, CacheFault, Network, RecordSet};

/// Their nodes come after those of the routers.
#[derive(Default)]
pub(crate) struct Caches {
    nodes: Vec<NodeId>,
    down: BTreeSet<NodeId>,
    /// Both ends of every connection with a cache.
    sockets: BTreeSet<Socket>,
    has_failed: bool,
    /// When the last fault of a cache ended.
    pub(crate) healed: Option<Time>,
}

impl Caches {
    pub(super) fn start(sim: &mut Sim, network: &Network) -> Self {
        let nodes = network.cache_hosts().map(|(host, cache)| sim.add_cache(host, cache)).collect();
        Self { nodes, ..Self::default() }
    }

    /// Whether a record is about RTR, of which the checkers of the wire know nothing.
    pub(super) fn concerns(&mut self, record: &Record) -> bool {
        let is_at_cache = self.nodes.contains(&record.node);
        match &record.kind {
            RecordKind::Opened { socket, other, .. }
                if is_at_cache || self.nodes.contains(other) =>
            {
                self.sockets.extend([*socket, socket.other_end()]);
                true
            }
            RecordKind::Sent { socket, .. }
            | RecordKind::Received { socket, .. }
            | RecordKind::Closed { socket, .. } => self.sockets.contains(socket),
            _ => is_at_cache,
        }
    }
}

impl World {
    /// Carries out a step, if it is one that concerns a cache.
    pub(super) fn act_on_cache(&mut self, router: NodeId, act: &Act) {
        let (Act::SetRecords(number, _) | Act::FailCache(number, _)) = *act else { return };
        let Some(&cache) = self.caches.nodes.get(usize::from(number)) else { return };
        match act {
            Act::SetRecords(_, records) => {
                self.network.caches[usize::from(number)] = records.clone();
                self.sim.set_records(cache, records.build());
            }
            Act::FailCache(_, fault) => self.fail_cache(router, cache, *fault),
            _ => {}
        }
    }

    pub(super) fn heal_caches(&mut self) {
        if !std::mem::take(&mut self.caches.has_failed) {
            return;
        }
        for cache in std::mem::take(&mut self.caches.down) {
            self.sim.restart(cache);
        }
        for router in self.routers() {
            for &cache in &self.caches.nodes {
                self.sim.heal(router, cache);
            }
        }
        self.caches.healed = Some(self.sim.now());
    }

    /// Has the operator give a router these records, as an embedder would, or take theirs back.
    pub(super) fn supply(&mut self, node: NodeId, records: Option<RecordSet>) {
        if self.network.routers[node.index()].rpki.is_some() {
            let update = records
                .as_ref()
                .map_or(RecordUpdate::Forget, |it| RecordUpdate::Replace(it.build()));
            self.command(
                node,
                Command::update_records(RecordSource::Other("operator".into()), update),
            );
            self.operators[node.index()].supplied = records;
        }
    }

    fn fail_cache(&mut self, router: NodeId, cache: NodeId, fault: CacheFault) {
        self.caches.has_failed = true;
        match fault {
            CacheFault::Restart => {
                self.caches.down.remove(&cache);
                self.sim.restart(cache);
            }
            CacheFault::Crash if self.caches.down.insert(cache) => self.sim.crash(cache),
            CacheFault::PowerOff if self.caches.down.insert(cache) => self.sim.power_off(cache),
            CacheFault::Crash | CacheFault::PowerOff => {}
            CacheFault::Cut => self.sim.cut(router, cache),
            CacheFault::Stall => self.sim.stall(router, cache),
            CacheFault::ResetTcp => self.sim.reset(router, cache),
        }
    }
}
