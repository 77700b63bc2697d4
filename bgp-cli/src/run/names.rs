//! The names of peers: a request may give one for an address, and events show them.

use std::collections::BTreeMap;
use std::mem;
use std::sync::Mutex;

use anyhow::{Result, bail};
use bgp_io_mio::Handle;
use bgp_rib::{Config, PeerAddress};
use serde_json::json;

use super::threads::lock;
use crate::config::nearest;
use crate::view::EventJson;

type ByAddress = BTreeMap<PeerAddress, Option<String>>;

/// The names of a running speaker's peers.
pub(super) struct PeerNames(Mutex<Known>);

struct Known {
    current: ByAddress,
    /// Those before the last change, since a removed peer's session is logged after it has gone.
    former: ByAddress,
}

impl PeerNames {
    pub(super) fn new(config: &Config) -> Self {
        Self(Mutex::new(Known { current: by_address(config), former: ByAddress::new() }))
    }

    /// Runs what may change the peers. Its events wait for the new names.
    pub(super) fn changing<T>(
        &self,
        handle: &Handle,
        change: impl FnOnce() -> Result<T>,
    ) -> Result<T> {
        let mut known = lock(&self.0);
        let outcome = change()?;
        // A speaker that has stopped has no more events.
        if let Ok(new) = handle.inspect(|speaker, _| by_address(speaker.config())) {
            known.former = mem::replace(&mut known.current, new);
        }
        Ok(outcome)
    }

    /// Replaces a name, which has the form of an interface's, by its peer's address.
    pub(super) fn resolve(&self, peer: &mut PeerAddress) -> Result<()> {
        let PeerAddress::Interface(word) = &*peer else { return Ok(()) };
        let known = lock(&self.0);
        if known.current.contains_key(peer) {
            return Ok(());
        }
        let named =
            || known.current.iter().filter_map(|(address, name)| Some((address, name.as_deref()?)));
        if let Some((address, _)) = named().find(|(_, name)| name.eq_ignore_ascii_case(word)) {
            *peer = address.clone();
        } else if let Some(near) = nearest(word, named().map(|(_, name)| name)) {
            bail!("there is no peer {word}; did you mean {near}?");
        }
        Ok(())
    }

    /// Gives an event that concerns a named peer the key `peer_name`, and that name in its sentence.
    pub(super) fn label(&self, mut event: EventJson, peer: Option<&PeerAddress>) -> EventJson {
        let Some(peer) = peer else { return event };
        let known = lock(&self.0);
        let Some(Some(name)) = known.current.get(peer).or(known.former.get(peer)) else {
            return event;
        };
        event.message =
            event.message.replacen(&format!("peer {peer}:"), &format!("peer {peer} ({name}):"), 1);
        event.with(json!({ "peer_name": name }))
    }
}

fn by_address(config: &Config) -> ByAddress {
    config.peers.iter().map(|peer| (peer.address.clone(), peer.name.clone())).collect()
}
