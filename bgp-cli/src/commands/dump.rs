//! `bgp dump`.

use std::net::Ipv4Addr;
use std::path::PathBuf;

use anyhow::Result;
use bgp_wire::mrt::{Peer, TableRoute};
use bgp_wire::{Asn, Family, Nlri};
use serde::Deserialize;

use crate::control::{Client, Query, RawRoute, Request, Target, parse};
use crate::exit::note;
use crate::mrt::Dump;
use crate::view::PeerJson;

/// Write every accepted path as an MRT TABLE_DUMP_V2 file
#[derive(clap::Args)]
#[command(after_help = "Example:\n  bgp dump table.mrt.gz")]
pub(crate) struct Args {
    /// The file; .gz and .bz2 compress, and - is standard output
    file: PathBuf,
    /// Only this family
    #[arg(long)]
    family: Option<Family>,
    /// This VRF instead of the global tables
    #[arg(long, value_name = "NAME")]
    vrf: Option<String>,
    /// Only the best path of each destination
    #[arg(long)]
    best: bool,
    #[command(flatten)]
    target: Target,
}

#[derive(Deserialize)]
struct Identity {
    asn: Asn,
    router_id: Ipv4Addr,
}

impl Args {
    pub(crate) fn run(self) -> Result<()> {
        let mut client = self.target.connect()?;
        let status = client.ask(&Request::Status {})?.status;
        let Identity { asn, router_id } = serde_json::from_value(status.into())?;
        let ourselves = Peer::new(Ipv4Addr::UNSPECIFIED.into(), asn, router_id);
        let mut dump = Dump::create(&self.file, router_id, peers(&mut client, ourselves)?)?;

        let query =
            Query { family: self.family, vrf: self.vrf, all: !self.best, ..Query::default() };
        let reply = client.list(&Request::Dump(query), |line, _| {
            let raw: RawRoute = parse(line)?;
            let peer = match (raw.peer_address, raw.peer_asn, raw.peer_router_id) {
                (Some(address), Some(asn), Some(router_id)) => Peer::new(address, asn, router_id),
                _ => ourselves,
            };
            let nlri = Nlri::parse(raw.family, &raw.nlri)?;
            let mut route =
                TableRoute::new(dump.position(peer)?, raw.family, nlri, raw.attributes.view());
            route.next_hop = raw.next_hop;
            route.path_id = Some(raw.path_id).filter(|&id| id != 0);
            dump.push(&route)
        })?;
        dump.finish()?;
        note(format!("wrote {} path(s)", reply.count.unwrap_or_default()));
        Ok(())
    }
}

/// The sources that routes are likely to have.
fn peers(client: &mut Client, ourselves: Peer) -> Result<Vec<Peer>> {
    let mut peers = vec![ourselves];
    client.list(&Request::Peers { peer: None }, |line, _| {
        let peer: PeerJson = parse(line)?;
        let router_id = peer.sessions.iter().find_map(|session| session.negotiated.router_id);
        if let (Some(address), Some(asn), Some(router_id)) = (peer.remote, peer.asn, router_id) {
            peers.push(Peer::new(address, Asn(asn), router_id));
        }
        Ok(())
    })?;
    Ok(peers)
}
