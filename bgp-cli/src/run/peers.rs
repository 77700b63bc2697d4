//! Adding peers to a running speaker, and removing them.

use std::collections::BTreeSet;

use anyhow::{Result, bail};
use bgp_rib::{Change, Command, PeerAddress};

use super::changes::Changes;
use super::service::Service;
use super::threads::lock;
use crate::config::{Addition, PeerFile};

/// Adds every peer of `file`, or none.
pub(super) fn add(service: &Service, file: PeerFile) -> Result<Changes> {
    let mut added = lock(&service.added);
    let configured = service.handle.inspect(|speaker, _| {
        let all = speaker.config().peers.iter().map(|peer| peer.address.clone());
        let mut configured: BTreeSet<_> = all.collect();
        speaker.added_peers().for_each(|peer| _ = configured.remove(&peer.address));
        configured
    })?;
    let Addition { peers, warnings, next } = added.add(file, &configured)?;
    let changes = carry_out(service, Command::AddPeers(peers))?;
    *added = next;
    let done = Changes { changes, warnings: warnings.iter().map(ToString::to_string).collect() };
    done.log(&service.log, "command", "add-peer");
    Ok(done)
}

/// Removes a peer or a range, whether it was added or configured.
pub(super) fn remove(service: &Service, peer: PeerAddress) -> Result<Changes> {
    let mut added = lock(&service.added);
    let address = peer.clone();
    if let Some(range) = service.handle.inspect(move |speaker, _| speaker.peer(&address)?.range)? {
        bail!("peer {peer} came from the range {range}; remove the range, or disable the peer");
    }
    let changes = carry_out(service, Command::remove_peer(peer.clone()))?;
    added.forget(&[peer].into());
    let done = Changes { changes, warnings: Vec::new() };
    done.log(&service.log, "command", "remove-peer");
    Ok(done)
}

fn carry_out(service: &Service, command: Command) -> Result<Vec<Change>> {
    service.names.changing(&service.handle, || Ok(service.handle.command(command)?.changes))
}
