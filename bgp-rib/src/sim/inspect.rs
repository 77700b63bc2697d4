//! Questions about a running simulation: its hosts, sockets and tables.

use alloc::borrow::ToOwned;
use alloc::format;
use alloc::string::{String, ToString};
use alloc::vec::Vec;
use core::fmt::Write;

use bgp_wire::Family;
use ipnet::IpNet;

use super::tcp::State;
use super::{Host, NodeId, NodeState, Sim, Socket};
use crate::{Destination, Endpoints, RouteQuery, RouteSource, RouteView, Speaker};

impl Sim {
    /// Every host, in the order in which they were added.
    pub fn nodes(&self) -> impl ExactSizeIterator<Item = NodeId> + use<> {
        (0..self.nodes.len() as u32).map(NodeId)
    }

    /// The first host of this name.
    pub fn node(&self, name: &str) -> Option<NodeId> {
        self.nodes().find(|node| self.name(*node) == name)
    }

    /// A host's name.
    pub fn name(&self, node: NodeId) -> &str {
        self.host(node).name()
    }

    /// A host, with the addresses that it was given by default.
    pub fn host(&self, node: NodeId) -> &Host {
        &self.nodes[node.index()].host
    }

    /// Whether a speaker is running on the host.
    pub fn is_running(&self, node: NodeId) -> bool {
        matches!(self.nodes[node.index()].state, NodeState::Running(_))
    }

    /// The speaker of a host.
    #[track_caller]
    pub fn speaker(&self, node: NodeId) -> &Speaker {
        match &self.nodes[node.index()].state {
            NodeState::Running(process) => &process.speaker,
            _ => panic!("no speaker is running on {}", self.name(node)),
        }
    }

    /// The best paths of a speaker's global tables.
    pub fn routes(&self, node: NodeId) -> Vec<RouteView> {
        self.query(node, &RouteQuery::default())
    }

    /// The best path to a prefix, from the first global table that has one.
    pub fn best(&self, node: NodeId, prefix: IpNet) -> Option<RouteView> {
        let query =
            RouteQuery { destination: Some(Destination::Prefix(prefix)), ..Default::default() };
        self.query(node, &query).into_iter().find(|route| route.status == crate::PathStatus::Best)
    }

    /// Every path of a speaker, those of its VRFs too, as sorted lines for a snapshot.
    pub fn table(&self, node: NodeId) -> String {
        let vrfs = self.speaker(node).config().vrfs.iter().map(|vrf| Some(vrf.name.clone()));
        let mut text = String::new();
        for vrf in [None].into_iter().chain(vrfs) {
            let mut routes =
                self.query(node, &RouteQuery { vrf, all_paths: true, ..Default::default() });
            routes.sort_by_cached_key(|route| {
                let best = route.status == crate::PathStatus::Best;
                (route.family, route.nlri.key(), !best, describe(route))
            });
            for route in &routes {
                let _ = writeln!(text, "{}", describe(route));
            }
        }
        text
    }

    /// The open sockets of `a` that lead to `b`, oldest first.
    pub fn sockets(&self, a: NodeId, b: NodeId) -> Vec<Socket> {
        let mut sockets = self.sockets_where(|pair| pair == (a, b));
        sockets.retain(|socket| self.is_open(*socket));
        sockets
    }

    /// The newest of [`sockets`](Self::sockets) on which both OPENs offer a family.
    pub fn socket(&self, a: NodeId, b: NodeId, family: Family) -> Option<Socket> {
        self.sockets(a, b).into_iter().rfind(|socket| self.carries(*socket, family))
    }

    /// Whether a socket is connected, and its owner has not yet seen or made its end.
    pub fn is_open(&self, socket: Socket) -> bool {
        self.end(socket).state == State::Open
    }

    /// The addresses of a socket.
    pub fn endpoints(&self, socket: Socket) -> &Endpoints {
        &self.end(socket).endpoints
    }

    fn query(&self, node: NodeId, query: &RouteQuery) -> Vec<RouteView> {
        self.speaker(node).routes(query).expect("the query names no peer, and only VRFs that exist")
    }
}

fn describe(route: &RouteView) -> String {
    let vrf = route.vrf.as_ref().map_or(String::new(), |name| format!("vrf {name} "));
    let path_id = if route.path_id == 0 { String::new() } else { format!(" #{}", route.path_id) };
    let next_hop = route.next_hop.map_or("self".to_owned(), |next_hop| next_hop.to_string());
    let source = match &route.source {
        RouteSource::Configured => "configured".to_owned(),
        RouteSource::Announced => "announced".to_owned(),
        RouteSource::Connected => "connected".to_owned(),
        RouteSource::Kernel => "kernel".to_owned(),
        RouteSource::Aggregate => "aggregate".to_owned(),
        RouteSource::DefaultRoute => "default-route".to_owned(),
        RouteSource::Peer { peer, .. } => format!("from {peer}"),
    };
    let stale = if route.stale { ", stale" } else { "" };
    let RouteView { family, nlri, status, attributes, .. } = route;
    format!("{vrf}{family} {nlri}{path_id} via {next_hop} [{attributes}] {source}{stale}, {status}")
}
