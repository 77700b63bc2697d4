//! Runs many speakers in virtual time, joined by simulated TCP.
//!
//! A [`Sim`] holds real [`Speaker`]s and uses only their public API. It jumps from event to
//! event, so an hour of a quiet network takes a millisecond, and one seed always gives one run.
//!
//! # Two speakers
//!
//! Hosts find each other by address. One that is given none has its router id.
//!
//! ```
//! use std::net::{IpAddr, Ipv4Addr};
//! use std::time::Duration;
//!
//! use bgp_fsm::RemoteAsn;
//! use bgp_rib::sim::Sim;
//! use bgp_rib::{Config, PeerConfig, Routes};
//! use bgp_wire::Asn;
//!
//! let config = |own, other| {
//!     let peer = PeerConfig::new(IpAddr::from([192, 0, 2, other]), RemoteAsn::Internal);
//!     Config::new(Asn(65000), Ipv4Addr::new(192, 0, 2, own)).with_peer(peer)
//! };
//! let prefix = "203.0.113.0/24".parse()?;
//!
//! let mut sim = Sim::new(1);
//! let a = sim.add_speaker("a", config(1, 2).with_routes(Routes::unicast(prefix)))?;
//! let b = sim.add_speaker("b", config(2, 1))?;
//! sim.settle();
//! assert!(sim.best(b, prefix).is_some());
//!
//! // A transcript says what went over the wire, and suits a snapshot test.
//! let transcript = sim.transcript().updates_only().to_string();
//! assert!(transcript.contains("a > b  UPDATE ipv4-unicast +203.0.113.0/24"));
//!
//! // A black hole is noticed only when the hold timer of 90 s expires.
//! sim.cut(a, b);
//! sim.run_for(Duration::from_secs(45));
//! assert!(sim.best(b, prefix).is_some());
//! sim.run_for(Duration::from_secs(45));
//! assert!(sim.best(b, prefix).is_none());
//!
//! sim.heal(a, b);
//! sim.run_for(Duration::from_secs(180));
//! assert!(sim.best(b, prefix).is_some());
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! # A scripted peer
//!
//! A script is a host with no speaker. It sends any bytes, and reads what it was sent.
//!
//! ```
//! # use std::net::{IpAddr, Ipv4Addr};
//! # use bgp_fsm::RemoteAsn;
//! # use bgp_rib::{Config, PeerConfig};
//! # use bgp_wire::Asn;
//! use bgp_rib::sim::{Host, Sim};
//!
//! let address = IpAddr::from([192, 0, 2, 2]);
//! let peer = PeerConfig::new(address, RemoteAsn::Internal);
//! let config = Config::new(Asn(65000), Ipv4Addr::new(192, 0, 2, 1)).with_peer(peer);
//!
//! let mut sim = Sim::new(1);
//! sim.add_speaker("router", config)?;
//! let script = sim.add_script(Host::new("script").address(address));
//! let socket = sim.dial(script, "192.0.2.1:179".parse()?)?;
//! sim.send(socket, b"GET / HTTP/1.1\r\nHost: router\r\n\r\n");
//! sim.settle();
//!
//! let answer = sim.receive(socket).pop().unwrap();
//! assert_eq!(answer[18..], [3, 1, 1]); // NOTIFICATION: connection not synchronized
//! assert!(!sim.is_open(socket));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! # Where to look next
//!
//! | To | Use |
//! |---|---|
//! | give addresses, links and ports | [`Host`] |
//! | run a router of your own, with its own timers | [`Router`], [`Sim::add_router`] |
//! | serve RPKI records | [`Cache`], [`Sim::set_records`], [`Sim::report_error`] |
//! | delay, split or throttle bytes | [`Link`], [`Sim::set_lag`] |
//! | behave as other implementations may | [`Sim::set_end_of_rib`], [`Link::dial_jitter`] |
//! | break the network | [`Sim::cut`], [`Sim::refuse`], [`Sim::stall`], [`Sim::reset`], [`Sim::heal`] |
//! | break a host | [`Sim::crash`], [`Sim::power_off`], [`Sim::restart`] |
//! | forward packets over links that can be cut | [`Sim::with_links`], [`Sim::cut_link`], [`Sim::walk`] |
//! | act as the operator | [`Sim::command`], [`Sim::reconfigure`] |
//! | see the result | [`Sim::speaker`], [`Sim::table`], [`Sim::records`], [`Sim::dial_errors`] |
//!
//! # Panics
//!
//! The simulator is a test tool, so a mistake in a test panics: a [`NodeId`] or [`Socket`] of
//! another simulation, a question to a speaker that is not running, an interface that the host
//! lacks, or a call about links in a simulation without them. So does a speaker or a router that
//! asks for a million turns in a row.

mod agenda;
mod cache;
mod dial;
mod driver;
mod end_of_rib;
mod faults;
mod host;
mod inspect;
mod links;
mod record;
mod router;
mod run;
mod script;
mod state_file;
mod tcp;
mod timer;
mod transcript;

use alloc::boxed::Box;
use alloc::collections::BTreeMap;
use alloc::vec::Vec;
use core::net::IpAddr;
use core::time::Duration;

use bgp_fsm::{Rng, Time};

pub use cache::Cache;
pub use dial::DialError;
pub use end_of_rib::EndOfRib;
pub use faults::Link;
pub use host::Host;
pub use links::{Cut, Fate, ForwardingRoute, Hop, Labels, Protocol, Walk};
pub use record::{Record, RecordKind};
pub use router::{Router, RouterIo};
pub use tcp::Socket;
pub use transcript::Transcript;

use crate::{
    Command, CommandError, Config, ConfigError, LabelState, Outcome, PeerAddress, Speaker,
};
use agenda::Agenda;
use driver::Process;
use end_of_rib::Markers;
use faults::Network;
use links::Links;
use record::Recorder;
use router::{Build, RouterProcess};
use tcp::End;
use timer::Timer;

/// A network of speakers, scripted peers and routers of your own, and its clock.
pub struct Sim {
    now: Time,
    rng: Rng,
    agenda: Agenda,
    nodes: Vec<Node>,
    /// The hosts that have each address.
    owners: BTreeMap<IpAddr, Vec<NodeId>>,
    /// Indexed by [`Socket`].
    ends: Vec<End>,
    network: Network,
    markers: Markers,
    /// `None` where every address reaches every other.
    links: Option<Links>,
    dial_errors: BTreeMap<(NodeId, PeerAddress), DialError>,
    caches: BTreeMap<NodeId, cache::Disk>,
    recorder: Recorder,
    /// When a route last moved, or a session came or went.
    last_activity: Time,
}

/// One host of a [`Sim`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct NodeId(u32);

struct Node {
    host: Host,
    state: NodeState,
    timer: Timer,
    /// The most that a wake-up or a write comes late.
    lag: Duration,
    /// The answers to `Action::Track`, where they are not the default.
    costs: BTreeMap<IpAddr, Option<u32>>,
    /// What the host's state file holds, if it has one.
    stored: LabelState,
}

enum NodeState {
    Running(Box<Process>),
    Router(RouterProcess),
    /// A host without power does not even refuse connections.
    Stopped {
        program: Program,
        powered: bool,
    },
    Script {
        accepted: Vec<Socket>,
    },
}

/// What a stopped host runs when it is restarted.
enum Program {
    Speaker(Box<Config>),
    Router(Build),
}

impl Sim {
    /// An empty network at time zero, in which every global address reaches every other. The seed
    /// decides every jitter and every split.
    pub fn new(seed: u64) -> Self {
        Self {
            now: Time::ZERO,
            rng: Rng::new(seed),
            agenda: Agenda::default(),
            nodes: Vec::new(),
            owners: BTreeMap::new(),
            ends: Vec::new(),
            network: Network::default(),
            markers: Markers::default(),
            links: None,
            dial_errors: BTreeMap::new(),
            caches: BTreeMap::new(),
            recorder: Recorder::new(),
            last_activity: Time::ZERO,
        }
    }

    /// Starts a speaker. Besides the host's addresses it has each peer's `local_address` and, if
    /// the host has none, its router id. It listens on port 179 unless the host says otherwise.
    /// In a simulation [with links](Self::with_links), those addresses are on its loopback.
    pub fn add_speaker(
        &mut self,
        host: impl Into<Host>,
        config: Config,
    ) -> Result<NodeId, ConfigError> {
        let add: fn(Host, IpAddr) -> Host =
            if self.links.is_some() { Host::loopback } else { Host::address };
        let host = host.into().for_speaker(&config, add);
        let speaker = Speaker::new(config, self.rng.next_u64(), self.now)?;
        let node = self.add_node(host, NodeState::Running(Process::new(speaker)));
        self.boot(node);
        Ok(node)
    }

    /// Adds a host with no speaker, for [`dial`](Self::dial) and [`accept`](Self::accept). It
    /// listens only where [`Host::listen`] says.
    pub fn add_script(&mut self, host: impl Into<Host>) -> NodeId {
        self.add_node(host.into(), NodeState::Script { accepted: Vec::new() })
    }

    /// Gives a speaker a command. No time passes.
    pub fn command(&mut self, node: NodeId, command: Command) -> Result<Outcome, CommandError> {
        // A real speaker exits after these two, and only for a restart does it leave its routes.
        if let Command::StopForRestart | Command::Shutdown { .. } = command {
            self.end_feed(node);
        }
        if let Command::Shutdown { .. } = command {
            self.flush_table(node);
        }
        let outcome =
            self.with_speaker(node, |speaker, now| speaker.handle_command(now, command))?;
        if !outcome.changes.is_empty() {
            self.open_label_feeds(node);
            self.serve(node);
        }
        Ok(outcome)
    }

    /// Reloads a speaker with a changed copy of its configuration.
    pub fn reconfigure(
        &mut self,
        node: NodeId,
        change: impl FnOnce(&mut Config),
    ) -> Result<Outcome, CommandError> {
        let mut config = self.speaker(node).config().clone();
        change(&mut config);
        let outcome = self.command(node, Command::Reload(Box::new(config)))?;
        self.discover_neighbors(node);
        Ok(outcome)
    }

    /// Calls a speaker directly, with the present time, and then does what it asks.
    pub fn with_speaker<T>(
        &mut self,
        node: NodeId,
        call: impl FnOnce(&mut Speaker, Time) -> T,
    ) -> T {
        let now = self.now;
        let result = call(&mut self.process(node).speaker, now);
        self.serve(node);
        result
    }

    /// Sets the interior cost from a speaker to a next hop, or `None` for unreachable. It counts
    /// only with [`Config::track_next_hops`]. By default every next hop costs zero. In a
    /// simulation [with links](Self::with_links) it does nothing, as the host's routes decide.
    pub fn set_cost(&mut self, node: NodeId, address: IpAddr, cost: Option<u32>) {
        self.nodes[node.index()].costs.insert(address, cost);
        if self.is_running(node) && self.process(node).tracked.contains(&address) {
            self.report_cost(node, address);
            self.serve(node);
        }
    }

    fn add_node(&mut self, host: Host, state: NodeState) -> NodeId {
        let node = NodeId(self.nodes.len() as u32);
        self.nodes.push(Node {
            host,
            state,
            timer: Timer::default(),
            lag: Duration::ZERO,
            costs: BTreeMap::new(),
            stored: LabelState::default(),
        });
        self.plug_in(node);
        self.list_addresses(node);
        // A speaker hears of the links as it boots.
        if !self.is_running(node) {
            self.follow_links();
        }
        node
    }

    /// Lets dials and neighbours find a host's addresses.
    fn list_addresses(&mut self, node: NodeId) {
        for address in self.nodes[node.index()].host.addresses() {
            self.owners.entry(address).or_default().push(node);
        }
        for link in self.host(node).link_local_links() {
            let members = self.network.members.entry(link).or_default();
            let others = members.clone();
            members.insert(members.partition_point(|other| *other < node), node);
            for neighbor in others {
                self.discover_neighbors(neighbor);
            }
        }
    }

    fn unlist_addresses(&mut self, node: NodeId) {
        for hosts in self.owners.values_mut().chain(self.network.members.values_mut()) {
            hosts.retain(|other| *other != node);
        }
    }

    /// A random time up to `most`.
    fn up_to(&mut self, most: Duration) -> Duration {
        Duration::from_micros(self.rng.below(most.as_micros().try_into().unwrap_or(u64::MAX)))
    }
}

impl core::fmt::Debug for Sim {
    fn fmt(&self, f: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
        let names: Vec<_> = self.nodes().map(|node| self.name(node)).collect();
        f.debug_struct("Sim").field("now", &self.now).field("nodes", &names).finish_non_exhaustive()
    }
}

impl NodeId {
    /// How many hosts were added before this one.
    pub fn index(self) -> usize {
        self.0 as usize
    }
}
