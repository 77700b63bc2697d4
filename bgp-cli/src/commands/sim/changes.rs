//! What a failure changed: sessions that went down, and best paths that went, came or differ.

use std::collections::BTreeMap;
use std::io::{self, Write};

use anyhow::Result;
use bgp_rib::{PeerStatus, RouteView};
use serde::Serialize;

use super::diagnosis::is_up;
use super::network::Network;
use super::tables::{Line, Peer, write_heading, write_problem};
use crate::exit::note;
use crate::output::{Format, Output};
use crate::view::{RouteJson, RouteTable};

/// Some speakers as they were before the failure.
pub(super) struct Snapshot(Vec<Before>);

struct Before {
    speaker: usize,
    /// The peers that had a session.
    peers: Vec<PeerStatus>,
    routes: Vec<RouteView>,
}

#[derive(Serialize)]
struct Change<T> {
    change: &'static str,
    /// As it is now, or else as it was.
    #[serde(flatten)]
    item: T,
    #[serde(skip_serializing_if = "Option::is_none")]
    before: Option<T>,
}

impl Snapshot {
    pub(super) fn take(network: &Network, speakers: &[usize]) -> Result<Self> {
        let before = |&speaker: &usize| {
            let peers = network.peers(speaker).into_iter().filter(is_up).collect();
            Ok(Before { speaker, peers, routes: network.routes(speaker, false)? })
        };
        speakers.iter().map(before).collect::<Result<_>>().map(Self)
    }

    pub(super) fn write_changes(
        self,
        out: &mut Output,
        network: &Network,
        format: Format,
    ) -> Result<()> {
        let mut changed = 0;
        for before in self.0 {
            let speaker = network.files[before.speaker].name.as_str();
            let stopped = !network.is_running(before.speaker);
            let (peers, routes) = match stopped {
                true => (Vec::new(), Vec::new()),
                false => (before.lost_peers(network), before.route_changes(network)?),
            };
            if !stopped && peers.is_empty() && routes.is_empty() {
                continue;
            }
            changed += 1;
            if format.json {
                if stopped {
                    out.json(&Line { speaker, kind: "speaker", item: Change::new("stopped", ()) })?;
                }
                for peer in &peers {
                    out.json(&Line { speaker, kind: "peer", item: Change::new("down", peer) })?;
                }
                routes
                    .iter()
                    .try_for_each(|item| out.json(&Line { speaker, kind: "route", item }))?;
                continue;
            }
            write!(out, "{}", if changed > 1 { "\n" } else { "" })?;
            write_heading(out, network, before.speaker)?;
            write!(out, "{}", if stopped { "stopped\n" } else { "" })?;
            peers.iter().try_for_each(|peer| write_problem(out, peer))?;
            let removed = |route: &&Change<_>| route.change == "removed";
            let old = routes.iter().filter_map(|route| {
                route.before.as_ref().or(removed(&route).then_some(&route.item))
            });
            write_routes(out, "before", old)?;
            write_routes(
                out,
                "after",
                routes.iter().filter(|route| !removed(route)).map(|route| &route.item),
            )?;
            if !routes.is_empty() && routes.iter().all(|route| removed(&route)) {
                writeln!(out, "\nafter: no route to these")?;
            }
        }
        if changed == 0 {
            note("nothing changed");
        }
        Ok(())
    }
}

impl<T> Change<T> {
    fn new(change: &'static str, item: T) -> Self {
        Self { change, item, before: None }
    }
}

impl Before {
    fn lost_peers<'a>(&self, network: &'a Network) -> Vec<Peer<'a>> {
        let now: BTreeMap<_, _> = network
            .peers(self.speaker)
            .into_iter()
            .map(|peer| (peer.address.clone(), peer))
            .collect();
        let lost = |old: &PeerStatus| {
            // A peer from a range goes with its session.
            let mut gone = old.clone();
            (gone.sessions, gone.families) = (Vec::new(), Vec::new());
            let status = now.get(&old.address).unwrap_or(&gone);
            (!is_up(status)).then(|| Peer::new(network, self.speaker, status))
        };
        self.peers.iter().filter_map(lost).collect()
    }

    fn route_changes(&self, network: &Network) -> Result<Vec<Change<RouteJson>>> {
        let now = network.routes(self.speaker, false)?;
        let mut both = BTreeMap::<_, [Option<&RouteView>; 2]>::new();
        for (side, routes) in [&self.routes, &now].into_iter().enumerate() {
            for route in routes {
                both.entry((&route.vrf, route.family.index(), route.nlri.key())).or_default()
                    [side] = Some(route);
            }
        }
        let differing = both.into_values().filter(|[old, new]| old != new);
        let change =
            |sides: [Option<&RouteView>; 2]| match sides.map(|side| side.map(RouteJson::new)) {
                [None, new] => Some(Change::new("added", new?)),
                [old, None] => Some(Change::new("removed", old?)),
                [before, Some(item)] => Some(Change { change: "changed", item, before }),
            };
        Ok(differing.filter_map(change).collect())
    }
}

fn write_routes<'a>(
    out: &mut Output,
    title: &str,
    routes: impl Iterator<Item = &'a RouteJson>,
) -> io::Result<()> {
    let mut table = RouteTable::default();
    for (position, route) in routes.enumerate() {
        if position == 0 {
            write!(out, "\n{title}: ")?;
        }
        table.row(out, route)?;
    }
    Ok(())
}
