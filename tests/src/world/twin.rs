//! A second world that starts cold with what a first one has been told, to compare the two.

use std::net::SocketAddr;
use std::time::Duration;

use bgp_rib::sim::NodeId;
use bgp_rib::{Command, Routes};

use super::{RESTLESS, World};
use crate::scenario::{Marker, Network};

/// Long enough for every session to come up over links that are not slow.
const START: Duration = Duration::from_secs(3);
/// As long as [`settle`](bgp_rib::sim::Sim::settle) waits.
const QUIET: Duration = Duration::from_secs(10);

impl World {
    /// The network as it is configured now, with one more `change`, from a cold start until it is at
    /// rest. Its operators and scripts do only what is still in force here.
    pub(crate) fn twin(&self, change: impl FnOnce(&mut Network)) -> Self {
        let mut network = self.network.clone();
        change(&mut network);
        // Only the tables at the end matter, so the twin takes the cheapest way there.
        for session in &mut network.sessions {
            (session.split, session.capacity, session.dial_jitter_s) = (0, 0, 0);
        }
        for router in &mut network.routers {
            router.end_of_rib = Marker::Prompt;
        }
        let mut twin = Self::bare(0, network);
        twin.sim.set_recording(false);
        for node in twin.routers() {
            twin.repeat_commands(node, self);
            twin.repeat_script(node, self);
        }
        twin.sim.run_for(START);
        for node in twin.speakers() {
            twin.repeat_drains(node, self);
        }
        if !twin.sim.run_until_quiet(QUIET, RESTLESS) {
            twin.break_lock_step();
            twin.sim.settle();
        }
        twin
    }

    fn repeat_commands(&mut self, node: NodeId, first: &Self) {
        let operator = &first.operators[node.index()];
        for (vrf, family, nlri) in &operator.withdrawn {
            let mut routes = Routes::new(*family, [nlri.clone()]);
            routes.vrf = vrf.clone();
            self.command(node, Command::Withdraw(routes));
        }
        for routes in operator.announced.values() {
            self.command(node, Command::Announce(routes.clone()));
        }
        if operator.supplied.is_some() {
            self.supply(node, operator.supplied.clone());
        }
        for (&address, &cost) in &operator.costs {
            self.sim.set_cost(node, address, cost);
        }
    }

    /// A peer from a range can be drained only once it is there.
    fn repeat_drains(&mut self, node: NodeId, first: &Self) {
        for peer in first.sim.speaker(node).peers().into_iter().filter(|peer| peer.draining) {
            let _ = self.sim.command(node, Command::drain(Some(peer.address)));
        }
    }

    fn repeat_script(&mut self, node: NodeId, first: &Self) {
        let operator = &first.operators[node.index()];
        for (peer, &old) in operator.sockets.iter().filter(|(_, old)| first.sim.is_open(**old)) {
            let remote: SocketAddr = first.sim.endpoints(old).remote;
            let socket = self.sim.dial(node, remote).expect("the speaker listens");
            self.sim.send(socket, &operator.scripted[peer]);
            self.sim.keep_alive(socket, Some(Duration::from_secs(10)));
        }
    }
}
