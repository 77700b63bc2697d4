//! Plays a scenario in the simulator, and remembers what the checkers need to know of it.

mod act;
mod caches;
mod lock_step;
mod script;
mod terms;
mod twin;
mod wire;

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;
use std::time::Duration;

use bgp_rib::sim::{NodeId, RecordKind, Sim, Socket};
use bgp_rib::{Command, PeerAddress, Routes};
use bgp_wire::{Family, Nlri, Open, RtMembership};

pub(crate) use lock_step::RESTLESS;
pub(crate) use terms::Terms;
pub(crate) use wire::{Flow, Wire, WireRoute};

use crate::Coverage;
use crate::check::{self, Checked, Watcher};
use crate::scenario::{Network, RecordSet};

/// A VRF or the global table, a family, and the key of an NLRI.
pub(crate) type Destination = (Option<String>, Family, Nlri);

pub(crate) struct World {
    pub(crate) sim: Sim,
    /// As it is configured now.
    pub(crate) network: Network,
    pub(crate) wire: Wire,
    pub(crate) caches: caches::Caches,
    /// In the order of `network.routers`, which is that of the simulator's nodes.
    pub(crate) operators: Vec<Operator>,
    pub(crate) coverage: Coverage,
    /// Something has happened that makes the tables depend on the way that routes take.
    pub(crate) irregular: bool,
    /// The whole transcript, if it was asked for.
    pub(crate) log: Option<String>,
}

/// What a router has been told, beyond its configuration.
#[derive(Default)]
pub(crate) struct Operator {
    /// Each holds one destination.
    pub(crate) announced: BTreeMap<Destination, Routes>,
    /// Configured routes that are withdrawn until the next reload.
    pub(crate) withdrawn: BTreeSet<Destination>,
    pub(crate) costs: BTreeMap<IpAddr, Option<u32>>,
    pub(crate) watcher: Option<Watcher>,
    /// The RPKI records that it has been given by a command.
    pub(crate) supplied: Option<RecordSet>,
    /// The peers and families to enable again.
    disabled: Vec<(u8, Option<Family>)>,
    /// It was told to stop for good.
    stopped: bool,
    /// A script's connection with each peer.
    sockets: BTreeMap<u8, Socket>,
    /// All that a script has sent on each of them, but for KEEPALIVEs.
    scripted: BTreeMap<u8, Vec<u8>>,
    /// The OPEN of a script, and the answer to it.
    script_opens: Option<(Open, Open)>,
}

impl World {
    pub(crate) fn new(seed: u64, network: Network) -> Self {
        let mut world = Self::bare(seed, network);
        for node in world.speakers() {
            world.watch(node);
            for (peer, _) in world.peers(node).collect::<Vec<_>>() {
                let (own, peer) = (world.id(node), world.id(peer));
                world.set_cost(node, peer, Some((own ^ peer) % 3));
            }
        }
        world
    }

    /// Without readers of the feeds, and without interior costs.
    fn bare(seed: u64, mut network: Network) -> Self {
        network.repair();
        let mut sim = Sim::new(seed);
        for router in &network.routers {
            let host = network.host(router.id);
            if router.script {
                sim.add_script(host);
            } else {
                let node = sim.add_speaker(host, network.config(router)).expect("it is valid");
                sim.set_end_of_rib(node, router.end_of_rib.timing());
                sim.set_lag(node, Duration::from_millis(router.lag_ms.into()));
            }
        }
        let mut world = Self {
            caches: caches::Caches::start(&mut sim, &network),
            sim,
            wire: Wire::new(&network),
            operators: network.routers.iter().map(|_| Operator::default()).collect(),
            irregular: !network.routers.iter().all(|router| router.is_regular()),
            network,
            coverage: Coverage::default(),
            log: None,
        };
        for session in &world.network.sessions {
            let [a, b] = session.ends.each_ref().map(|end| world.node(end.router));
            world.sim.set_link(a, b, session.link());
        }
        world
    }

    /// The node of a router that exists.
    pub(crate) fn node(&self, id: u8) -> NodeId {
        let index = self.network.routers.iter().position(|router| router.id == id);
        index.and_then(|index| self.sim.nodes().nth(index)).expect("the router exists")
    }

    pub(crate) fn id(&self, node: NodeId) -> u8 {
        self.network.routers[node.index()].id
    }

    /// The nodes of the routers, whether they run or not.
    pub(crate) fn routers(&self) -> Vec<NodeId> {
        self.sim.nodes().take(self.network.routers.len()).collect()
    }

    /// The nodes on which a speaker runs.
    pub(crate) fn speakers(&self) -> Vec<NodeId> {
        self.sim.nodes().filter(|node| self.sim.is_running(*node)).collect()
    }

    /// Each peer of a node, and what the node calls it.
    pub(crate) fn peers(&self, node: NodeId) -> impl Iterator<Item = (NodeId, PeerAddress)> {
        let id = self.id(node);
        self.network.sessions_of(id).map(move |(session, _, other)| {
            (self.node(other.router), self.network.transport(session).peer_name(id, other.router))
        })
    }

    /// Lets time pass, and makes the checks that hold at every moment.
    pub(crate) fn run_for(&mut self, duration: Duration) -> Checked {
        self.sim.run_for(duration);
        self.observe()
    }

    pub(crate) fn observe(&mut self) -> Checked {
        let mut checked = Ok(());
        for record in self.sim.records().iter().filter(|record| !self.caches.concerns(record)) {
            self.coverage.note_record(record);
            if let RecordKind::Sent { socket, message, .. } = &record.kind
                && checked.is_ok()
            {
                checked = check::legal(&self.sim, &self.wire, *socket, message);
            }
            self.wire.observe(record);
        }
        match &mut self.log {
            Some(log) => log.push_str(&self.sim.transcript().with_events().to_string()),
            None => drop(self.sim.take_records()),
        }
        checked?;
        check::always(self)
    }

    /// The memberships that a speaker's operator has given it, each with its family.
    pub(crate) fn memberships(&self, node: NodeId) -> Vec<(Family, RtMembership)> {
        let operator = &self.operators[node.index()];
        let configured = self.sim.speaker(node).config().routes.iter().flat_map(|routes| {
            let keys = routes.nlri.iter().map(|nlri| (None, routes.family, nlri.clone()));
            keys.filter(|key| !operator.withdrawn.contains(key))
        });
        let all = configured.chain(operator.announced.keys().cloned());
        all.filter_map(|(_, family, nlri)| Some((family, RtMembership::try_from(nlri).ok()?)))
            .collect()
    }

    /// Gives a command that the speaker has no reason to refuse.
    pub(crate) fn command(&mut self, node: NodeId, command: Command) {
        if let Err(error) = self.sim.command(node, command) {
            panic!("{} refuses a command: {error}", self.sim.name(node));
        }
    }

    /// Every other router has a reader of its changes, since a reader changes how slots are reused.
    fn watch(&mut self, node: NodeId) {
        let watched = self.id(node) % 2 == 1;
        self.operators[node.index()].watcher = watched.then(|| Watcher::open(&mut self.sim, node));
    }
}
