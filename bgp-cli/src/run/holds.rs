//! Routes that last only as long as the connection that announced them.
//!
//! Several clients may hold one destination, as when a health checker is replaced by its
//! successor. The latest one's version is announced, and the destination goes with the last.

use std::collections::BTreeMap;
use std::sync::Mutex;
use std::sync::atomic::{AtomicU64, Ordering};

use bgp_io_mio::Handle;
use bgp_rib::{Command, Routes};
use bgp_wire::{Family, Nlri};

use super::threads::lock;

/// The most destinations that can be held. All that a client holds is withdrawn in one turn of
/// the speaker's loop, so this bounds that turn.
const MAX_HELD: usize = 65_536;

type Key = (Family, Option<String>, Nlri);

/// Each held destination's holders and their versions, the latest last.
#[derive(Default)]
pub(super) struct Holds(BTreeMap<Key, Vec<(u64, Routes)>>);

/// One client of the control socket. Dropping it withdraws the routes that it holds.
pub(super) struct Holder<'a> {
    holds: &'a Mutex<Holds>,
    handle: &'a Handle,
    id: u64,
}

impl Holds {
    pub(super) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// A destination that is held already takes no more room.
    pub(super) fn has_room<'a>(&self, all: impl Iterator<Item = &'a Routes>) -> bool {
        let keys = all.flat_map(|routes| routes.nlri.iter().map(move |nlri| key(routes, nlri)));
        self.0.len() + keys.filter(|key| !self.0.contains_key(key)).count() <= MAX_HELD
    }

    pub(super) fn hold(&mut self, holder: &Holder<'_>, routes: &Routes) {
        for nlri in &routes.nlri {
            let mut one = Routes::new(routes.family, [nlri.clone()]);
            (one.vrf, one.next_hop) = (routes.vrf.clone(), routes.next_hop);
            (one.attributes, one.kernel) = (routes.attributes.clone(), routes.kernel);
            let holders = self.0.entry(key(routes, nlri)).or_default();
            holders.retain(|(id, _)| *id != holder.id);
            holders.push((holder.id, one));
        }
    }

    /// A plain announcement or withdrawal has taken these destinations over.
    pub(super) fn forget(&mut self, routes: &Routes) {
        routes.nlri.iter().for_each(|nlri| _ = self.0.remove(&key(routes, nlri)));
    }

    /// Ends one client's hold on these destinations, and gives what the speaker must be told.
    pub(super) fn release(&mut self, holder: &Holder<'_>, routes: &Routes) -> Vec<Command> {
        routes
            .nlri
            .iter()
            .filter_map(|nlri| self.release_one(holder.id, &key(routes, nlri)))
            .collect()
    }

    fn release_one(&mut self, holder: u64, key: &Key) -> Option<Command> {
        let holders = self.0.get_mut(key)?;
        let (_, released) = holders.remove(holders.iter().position(|(id, _)| *id == holder)?);
        if let Some((_, latest)) = holders.last() {
            return Some(Command::Announce(latest.clone()));
        }
        self.0.remove(key);
        Some(Command::Retract(released))
    }
}

impl<'a> Holder<'a> {
    pub(super) fn new(holds: &'a Mutex<Holds>, handle: &'a Handle) -> Self {
        static NEXT: AtomicU64 = AtomicU64::new(0);
        Self { holds, handle, id: NEXT.fetch_add(1, Ordering::Relaxed) }
    }
}

impl Drop for Holder<'_> {
    fn drop(&mut self) {
        let mut holds = lock(self.holds);
        let held =
            holds.0.iter().filter(|(_, holders)| holders.iter().any(|(id, _)| *id == self.id));
        let keys: Vec<Key> = held.map(|(key, _)| key.clone()).collect();
        let commands: Vec<_> =
            keys.iter().filter_map(|key| holds.release_one(self.id, key)).collect();
        if !commands.is_empty() {
            // It fails only if the speaker has stopped, and its routes with it.
            let _ = self.handle.commands(commands);
        }
    }
}

fn key(routes: &Routes, nlri: &Nlri) -> Key {
    (routes.family, routes.vrf.clone(), nlri.key())
}
