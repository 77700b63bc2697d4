//! The sessions and the tables of each speaker, in the forms of `bgp show`.

use std::io::{self, Write};

use anyhow::Result;
use bgp_rib::PeerStatus;
use serde::Serialize;

use super::diagnosis;
use super::network::Network;
use crate::output::{Format, Output, Tone, plain};
use crate::view::{PeerJson, RouteJson, RouteTable, write_peers};

/// One line of JSON: a peer or a route, and whose it is.
#[derive(Serialize)]
pub(super) struct Line<'a, T> {
    pub(super) speaker: &'a str,
    #[serde(rename = "type")]
    pub(super) kind: &'static str,
    #[serde(flatten)]
    pub(super) item: T,
}

/// A peer, with what only the simulator knows about it.
#[derive(Serialize)]
pub(super) struct Peer<'a> {
    #[serde(flatten)]
    pub(super) shown: PeerJson,
    #[serde(skip_serializing_if = "Option::is_none")]
    remote_speaker: Option<&'a str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) problem: Option<String>,
}

impl<'a> Peer<'a> {
    pub(super) fn new(network: &'a Network, speaker: usize, status: &PeerStatus) -> Self {
        let other = network.far_end(speaker, &status.address);
        Self {
            shown: PeerJson::new(status, network.sim.now()),
            remote_speaker: other.map(|other| network.files[other].name.as_str()),
            problem: diagnosis::problem(network, speaker, status),
        }
    }

    /// Its address, and whose that is.
    pub(super) fn title(&self) -> String {
        let address = &self.shown.address;
        self.remote_speaker.map_or_else(|| address.clone(), |name| format!("{address} ({name})"))
    }
}

pub(super) fn write(
    out: &mut Output,
    network: &Network,
    shown: &[usize],
    all_paths: bool,
    format: Format,
) -> Result<()> {
    for (position, &index) in shown.iter().enumerate() {
        let speaker = network.files[index].name.as_str();
        let peers: Vec<_> =
            network.peers(index).iter().map(|peer| Peer::new(network, index, peer)).collect();
        let routes = network.routes(index, all_paths)?;
        let mut routes = routes.iter().map(RouteJson::new);
        if format.json {
            peers.iter().try_for_each(|item| out.json(&Line { speaker, kind: "peer", item }))?;
            routes.try_for_each(|item| out.json(&Line { speaker, kind: "route", item }))?;
            continue;
        }
        if position > 0 {
            writeln!(out)?;
        }
        write_heading(out, network, index)?;
        let titled =
            peers.iter().map(|peer| PeerJson { address: peer.title(), ..peer.shown.clone() });
        write_peers(out, &Vec::from_iter(titled))?;
        for peer in &peers {
            write_problem(out, peer)?;
        }
        writeln!(out, "{}", if routes.len() == 0 { "\nno routes" } else { "" })?;
        let mut table = RouteTable::default();
        routes.try_for_each(|route| table.row(out, &route))?;
    }
    Ok(())
}

pub(super) fn write_heading(out: &mut Output, network: &Network, speaker: usize) -> io::Result<()> {
    let file = &network.files[speaker];
    let heading = format!(
        "== {}: AS {}, router id {}",
        plain(&file.name),
        file.config.asn,
        file.config.router_id
    );
    let heading = out.paint(Tone::Heading, &heading);
    writeln!(out, "{heading}")
}

pub(super) fn write_problem(out: &mut Output, peer: &Peer<'_>) -> io::Result<()> {
    let Some(problem) = &peer.problem else { return Ok(()) };
    let line = format!("peer {} is down: {problem}", peer.title());
    let line = plain(&line);
    let line = out.paint(Tone::Bad, &line);
    writeln!(out, "{line}")
}
